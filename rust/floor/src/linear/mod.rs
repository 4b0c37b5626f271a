//! The price system: symmetric and positive definite, with an entry wherever two rows share a clique.

mod dense;
mod factor;
mod symbolic;

use crate::groups::Groups;
use crate::lanes::Lanes;
use factor::Factoriser;
use symbolic::Analysis;

/// The pivot to use. One that is tiny beside its diagonal entry is rounding noise, and is replaced.
#[inline(always)]
fn sound_pivot(pivot: f64, diagonal: f64) -> f64 {
    if pivot > 1e-15 * diagonal { pivot } else { 1e-12 * diagonal }
}

/// Where the entries of the matrix are stored.
pub enum Pattern {
    Dense(usize),
    Sparse(Box<Analysis>),
}

impl Pattern {
    pub fn analyse(rows: usize, cliques: &Groups) -> Result<Self, String> {
        Ok(match rows {
            ..=dense::MOST_ROWS => Self::Dense(rows),
            _ => Self::Sparse(Box::new(Analysis::new(rows, cliques)?)),
        })
    }

    /// The place of the entry for two rows of one clique, in either order.
    #[inline]
    pub fn entry(&self, row: usize, column: usize) -> usize {
        match self {
            Self::Dense(_) => dense::entry(row, column),
            Self::Sparse(analysis) => analysis.entry(row, column),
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
            Self::Sparse(analysis) => analysis.diagonals[analysis.ranks[row] as usize] as usize,
        }
    }
}

/// The matrix's values, and the memory to factorise it.
pub struct System {
    pub matrix: Vec<f64>,
    sparse: Option<Factoriser>,
}

impl System {
    pub fn new(pattern: &Pattern) -> Self {
        match pattern {
            Pattern::Dense(rows) => Self { matrix: vec![0.0; dense::size(*rows)], sparse: None },
            Pattern::Sparse(analysis) => {
                Self { matrix: vec![0.0; analysis.size + factor::PADDING], sparse: Some(Factoriser::new(analysis)) }
            }
        }
    }

    /// Overwrites `vector` with the solution, and spoils the matrix. False if it is not finite.
    #[inline(never)]
    pub fn solve<V: Lanes>(&mut self, pattern: &Pattern, vector: &mut [f64]) -> bool {
        V::enabled(
            #[inline(always)]
            || {
                match (pattern, &mut self.sparse) {
                    (Pattern::Sparse(analysis), Some(factoriser)) => {
                        factoriser.factorise::<V>(analysis, &mut self.matrix);
                        factoriser.solve(analysis, &self.matrix, vector);
                    }
                    _ => dense::solve::<V>(&mut self.matrix, vector),
                }
                vector.iter().all(|value| value.is_finite())
            },
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::lanes::{Simd, with_lanes};

    /// Each clique adds a term of rank one, and the solution is `0, 1, 2, ...`.
    fn recovers_a_known_solution<V: Lanes>(rows: usize, cliques: &Groups) {
        let pattern = Pattern::analyse(rows, cliques).unwrap();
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
        assert!(system.solve::<V>(&pattern, &mut vector));
        assert!(vector.iter().enumerate().all(|(row, value)| (value - row as f64).abs() < 1e-8), "{rows} rows");
    }

    #[test]
    fn solves_grids_with_a_hub_and_full_matrices() {
        for side in [1u32, 2, 3, 4, 5, 12, 40] {
            let (mut grid, mut full, hub) = (Groups::default(), Groups::default(), side * side);
            for cell in 0..hub.saturating_sub(side + 1) {
                grid.push([cell, hub, cell + 1, cell + side]);
            }
            (0..3).for_each(|first| full.push(first..3 * side + 1));
            for simd in Simd::available() {
                with_lanes!(simd, V => recovers_a_known_solution::<V>(hub as usize + 1, &grid));
                with_lanes!(simd, V => recovers_a_known_solution::<V>(3 * side as usize + 2, &full));
            }
        }
    }
}
