//! Cholesky factorisation of the solvers' Schur complements: symmetric and positive definite, with an entry wherever
//! two rows share a clique. Small ones are dense; the others are supernodal, in an approximate minimum degree order.

mod dense;
mod factor;
mod ordering;
mod panel;
pub mod reference;
mod schedule;
mod substitution;
mod symbolic;

use crate::adjacency::Adjacency;
use crate::failure::{Failure, Interrupt};
use crate::lanes::{Lanes, Simd, WIDTH, with_lanes};
use crate::thread_pool::ThreadPool;
pub use dense::entry;
use factor::Factoriser;
use std::ops::{Deref, DerefMut};
use symbolic::Symbolic;

/// A pivot below this share of its diagonal entry is rounding noise, and the share that replaces it.
const MIN_PIVOT: f64 = 1e-15;
const REPLACED_PIVOT: f64 = 1e-12;
/// The entries that are zeroed between two polls.
const CLEARED_PER_POLL: usize = 1 << 22;

/// Dynamic regularisation.
#[inline(always)]
fn regularised_pivot(pivot: f64, diagonal: f64) -> f64 {
    if pivot > MIN_PIVOT * diagonal { pivot } else { REPLACED_PIVOT * diagonal }
}

/// Where the entries of the matrix are stored.
pub enum Pattern {
    Dense(usize),
    Sparse(Box<Symbolic>),
}

impl Pattern {
    pub fn analyse(rows: usize, cliques: &Adjacency, should_stop: Interrupt) -> Result<Self, Failure> {
        Ok(match rows {
            ..=dense::MAX_ROWS => Self::Dense(rows),
            _ => Self::Sparse(Box::new(Symbolic::analyse(rows, cliques, should_stop)?)),
        })
    }

    /// The memory of a [`System`].
    pub fn bytes(&self) -> usize {
        match self {
            Self::Dense(rows) => dense::size(*rows) * size_of::<f64>(),
            Self::Sparse(symbolic) => (symbolic.size() * WIDTH + 2 * symbolic.permutation.len()) * size_of::<f64>(),
        }
    }

    /// The place of the entry for two rows of one clique, in either order.
    #[inline]
    pub fn entry(&self, row: usize, column: usize) -> usize {
        match self {
            Self::Dense(_) => dense::entry(row, column),
            Self::Sparse(symbolic) => symbolic.entry(row, column),
        }
    }

    /// Appends the places of a clique's lower triangle, by rows.
    pub fn entries(&self, clique: &[u32], places: &mut Vec<u32>) {
        places.reserve(clique.len() * (clique.len() + 1) / 2);
        for (slot, &row) in clique.iter().enumerate() {
            places.extend(clique[..=slot].iter().map(|&column| self.entry(row as usize, column as usize) as u32));
        }
    }

    #[inline]
    pub fn diagonal(&self, row: usize) -> usize {
        match self {
            Self::Dense(_) => dense::entry(row, row),
            Self::Sparse(symbolic) => symbolic.diagonal(row),
        }
    }
}

/// Doubles that begin on a cache line, so that no vector of them straddles two.
pub struct Values {
    padded: Vec<f64>,
    first: usize,
}

impl Values {
    fn zeros(count: usize) -> Self {
        let mut padded = vec![0.0; count + WIDTH];
        let first = (padded.as_ptr().addr() / size_of::<f64>()).wrapping_neg() % WIDTH;
        padded.truncate(first + count);
        Self { padded, first }
    }
}

impl Deref for Values {
    type Target = [f64];

    #[inline(always)]
    fn deref(&self) -> &[f64] {
        &self.padded[self.first..]
    }
}

impl DerefMut for Values {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [f64] {
        &mut self.padded[self.first..]
    }
}

/// The matrix's values, and the memory to factorise it.
pub struct System {
    pub matrix: Values,
    factoriser: Factoriser,
    ordered: Vec<f64>,
}

impl System {
    pub fn new(pattern: &Pattern) -> Self {
        let (size, rows) = match pattern {
            Pattern::Dense(rows) => (dense::size(*rows), 0),
            Pattern::Sparse(symbolic) => (symbolic.size() * WIDTH, symbolic.permutation.len() + 1),
        };
        Self { matrix: Values::zeros(size), factoriser: Factoriser::default(), ordered: vec![0.0; rows] }
    }

    /// Zeroes the matrix. A large one may be left unfinished once `should_stop`, and `solve` then fails too.
    #[inline]
    pub fn clear(&mut self, should_stop: Interrupt) {
        for (index, part) in self.matrix.chunks_mut(CLEARED_PER_POLL).enumerate() {
            if index > 0 && should_stop() {
                return;
            }
            part.fill(0.0);
        }
    }

    /// Overwrites `vector` with the solution, and the matrix with its factor. False if it is not finite, or if a long
    /// factorisation was stopped.
    #[inline(always)]
    pub fn solve<V: Lanes>(
        &mut self,
        pattern: &Pattern,
        vector: &mut [f64],
        pool: &ThreadPool,
        should_stop: Interrupt,
    ) -> bool {
        self.solve_with(V::SIMD, pattern, vector, pool, should_stop)
    }

    /// Not generic, so that the factorisation is compiled here, and not again in each solver's crate.
    #[inline(never)]
    fn solve_with(
        &mut self,
        simd: Simd,
        pattern: &Pattern,
        vector: &mut [f64],
        pool: &ThreadPool,
        should_stop: Interrupt,
    ) -> bool {
        let system = self;
        with_lanes!(simd, |system: &mut System,
                           pattern: &Pattern,
                           vector: &mut [f64],
                           pool: &ThreadPool,
                           should_stop: Interrupt|
         -> bool { system.solve_on_lanes::<V>(pattern, vector, pool, should_stop) })
    }

    #[inline(always)]
    fn solve_on_lanes<V: Lanes>(
        &mut self,
        pattern: &Pattern,
        vector: &mut [f64],
        pool: &ThreadPool,
        should_stop: Interrupt,
    ) -> bool {
        crate::on_lanes!({
            match pattern {
                Pattern::Sparse(symbolic) => {
                    let matrix = self.matrix.as_chunks_mut().0;
                    if self.factoriser.factorise::<V>(symbolic, matrix, pool, should_stop).is_err() {
                        return false;
                    }
                    substitution::solve::<V>(symbolic, matrix, &mut self.ordered, vector);
                }
                Pattern::Dense(_) => dense::solve::<V>(&mut self.matrix, vector),
            }
            vector.iter().all(|value| value.is_finite())
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each clique adds a term of rank one, and the solution is `0, 1, 2, ...`.
    fn solved<V: Lanes>(rows: usize, cliques: &Adjacency, threads: usize) -> Vec<f64> {
        let pattern = Pattern::analyse(rows, cliques, &|| false).unwrap();
        let (mut system, mut vector) = (System::new(&pattern), (0..rows).map(|row| row as f64).collect::<Vec<_>>());
        (0..rows).for_each(|row| system.matrix[pattern.diagonal(row)] = 1.0);
        for clique in (0..cliques.count()).map(|clique| cliques.of(clique)) {
            let weight = |slot: usize| (slot as f64 + f64::from(clique[0])).sin();
            let product: f64 = clique.iter().enumerate().map(|(slot, &row)| weight(slot) * f64::from(row)).sum();
            for (slot, &row) in clique.iter().enumerate() {
                vector[row as usize] += weight(slot) * product;
                for (other, &column) in clique[..=slot].iter().enumerate() {
                    system.matrix[pattern.entry(row as usize, column as usize)] += weight(slot) * weight(other);
                }
            }
        }
        assert!(system.solve::<V>(&pattern, &mut vector, &ThreadPool::new(threads), &|| false));
        vector
    }

    fn recovers_a_known_solution<V: Lanes>(rows: usize, cliques: &Adjacency) {
        let vector = solved::<V>(rows, cliques, 1);
        assert!([2, 3].iter().all(|&threads| solved::<V>(rows, cliques, threads) == vector), "{rows} rows on threads");
        assert!(vector.iter().enumerate().all(|(row, value)| (value - row as f64).abs() < 1e-8), "{rows} rows");
    }

    #[test]
    fn solves_grids_with_a_hub_and_full_matrices() {
        for side in [1u32, 2, 3, 4, 5, 12, 40, 120] {
            let (mut grid, mut full, hub) = (Adjacency::default(), Adjacency::default(), side * side);
            for cell in 0..hub.saturating_sub(side + 1) {
                grid.push([cell, hub, cell + 1, cell + side]);
            }
            (0..3).for_each(|first| full.push(first..3 * side + 1));
            for simd in Simd::available() {
                for (rows, cliques) in [(hub as usize + 1, &grid), (3 * side as usize + 2, &full)] {
                    with_lanes!(simd, |rows: usize, cliques: &Adjacency| -> () {
                        recovers_a_known_solution::<V>(rows, cliques)
                    });
                }
            }
        }
    }

    /// Each row with three others at random, so that the factor is nearly full.
    fn random_graph(rows: u32) -> Adjacency {
        let (mut cliques, mut state) = (Adjacency::default(), 1u64);
        for row in 0..3 * rows {
            state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
            cliques.push([row / 3, (row / 3 + 1 + (state >> 33) as u32 % (rows - 1)) % rows]);
        }
        cliques
    }

    #[test]
    fn a_long_analysis_stops_on_request() {
        for rows in [3900, 30_000] {
            let analysed = Pattern::analyse(rows as usize, &random_graph(rows), &|| true);
            assert_eq!(analysed.err(), Some(Failure::Interrupted));
        }
    }

    #[test]
    fn a_long_factorisation_polls_often_and_stops_at_once() {
        use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
        let pattern = Pattern::analyse(3000, &random_graph(3000), &|| false).unwrap();
        for (threads, limit) in [(1, usize::MAX), (2, usize::MAX), (1, 5), (2, 5)] {
            let (mut system, polls) = (System::new(&pattern), AtomicUsize::new(0));
            (0..3000).for_each(|row| system.matrix[pattern.diagonal(row)] = 1.0);
            let should_stop = || polls.fetch_add(1, Relaxed) >= limit;
            let (simd, pool) = (Simd::available()[0], ThreadPool::new(threads));
            let solved = system.solve_with(simd, &pattern, &mut [1.0; 3000], &pool, &should_stop);
            assert_eq!((solved, polls.into_inner() > 12), (limit > 5, limit > 5), "{threads} threads");
        }
    }
}
