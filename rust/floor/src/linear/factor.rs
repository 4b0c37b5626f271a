//! Sparse `L L^T` in place, panel by panel: each takes the updates of the earlier ones that reach it.

use super::sound_pivot;
use super::symbolic::{Analysis, Panel};
use crate::groups::NONE;
use crate::lanes::{Lanes, WIDTH};

/// A tile of a product is so many vectors high and columns wide, which fits the registers.
const TILE: (usize, usize) = (2, 4);
/// Tiles read this far past the end of a panel; what they compute from that is not used.
pub const PADDING: usize = TILE.0 * WIDTH;

pub struct Factoriser {
    /// The matrix's own diagonal, then the reciprocals of the factor's.
    pivots: Vec<f64>,
    /// Each row's place in the panel in hand.
    places: Vec<u32>,
    /// For each panel, the first of those waiting to update it, the next in its own queue, and its first unused row.
    queues: Vec<u32>,
    next: Vec<u32>,
    cursors: Vec<usize>,
    ordered: Vec<f64>,
}

#[inline(always)]
fn load<V: Lanes>(values: &[f64]) -> V {
    V::from_array(*values.first_chunk().unwrap_or(&[0.0; WIDTH]))
}

/// The products of a panel's rows from `row` on with those from `column` on, over its first `depth` columns.
#[inline(always)]
fn tile<V: Lanes>(panel: &[f64], height: usize, depth: usize, row: usize, column: usize) -> [[V; TILE.0]; TILE.1] {
    let mut sums = [[V::zero(); TILE.0]; TILE.1];
    for start in (0..depth).map(|step| step * height) {
        let (left, right) = (&panel[start + row..][..PADDING], &panel[start + column..][..TILE.1]);
        let left: [V; TILE.0] = [load(left), load(&left[WIDTH..])];
        for (sums, &factor) in sums.iter_mut().zip(right) {
            *sums = [left[0].mul_add(V::splat(factor), sums[0]), left[1].mul_add(V::splat(factor), sums[1])];
        }
    }
    sums
}

impl Factoriser {
    pub fn new(analysis: &Analysis) -> Self {
        let (rows, panels) = (analysis.ranks.len(), analysis.panels.len());
        Self {
            pivots: vec![0.0; rows],
            places: vec![0; rows],
            queues: vec![NONE; panels],
            next: vec![NONE; panels],
            cursors: vec![0; panels],
            ordered: vec![0.0; rows],
        }
    }

    #[inline(always)]
    pub fn factorise<V: Lanes>(&mut self, analysis: &Analysis, matrix: &mut [f64]) {
        for (pivot, &place) in self.pivots.iter_mut().zip(&analysis.diagonals) {
            *pivot = matrix[place as usize].abs();
        }
        for (index, &panel) in analysis.panels.iter().enumerate() {
            let rows = analysis.rows.of(index);
            rows.iter().zip(0..).for_each(|(&row, place)| self.places[row as usize] = place);
            let mut source = std::mem::replace(&mut self.queues[index], NONE);
            while source != NONE {
                let following = self.next[source as usize];
                let used = self.update::<V>(analysis, source as usize, panel, rows.len(), matrix);
                self.enqueue(analysis, source as usize, used);
                source = following;
            }
            self.factorise_panel::<V>(panel, rows.len(), &mut matrix[panel.start..]);
            self.enqueue(analysis, index, panel.width);
        }
    }

    /// Queues a panel for the one that owns its row at `cursor`.
    #[inline(always)]
    fn enqueue(&mut self, analysis: &Analysis, panel: usize, cursor: usize) {
        if let Some(&row) = analysis.rows.of(panel).get(cursor) {
            self.cursors[panel] = cursor;
            self.next[panel] =
                std::mem::replace(&mut self.queues[analysis.owners[row as usize] as usize], panel as u32);
        }
    }

    /// Subtracts the part of `source` that falls in `target`, and returns the source's first row beyond it.
    #[inline(always)]
    fn update<V: Lanes>(
        &self,
        analysis: &Analysis,
        source: usize,
        target: Panel,
        height: usize,
        matrix: &mut [f64],
    ) -> usize {
        let (from, rows, first) = (analysis.panels[source], analysis.rows.of(source), self.cursors[source]);
        let end = first + rows[first..].iter().take_while(|&&row| (row as usize) < target.first + target.width).count();
        for column in (first..end).step_by(TILE.1) {
            for row in (column..rows.len()).step_by(PADDING) {
                let sums = tile::<V>(&matrix[from.start..], rows.len(), from.width, row, column);
                let reached = &rows[row..rows.len().min(row + PADDING)];
                let top = self.places[reached[0] as usize] as usize;
                let unbroken = self.places[reached[reached.len() - 1] as usize] as usize == top + PADDING - 1
                    && reached.len() == PADDING;
                for (sums, &into) in sums.iter().zip(&rows[column..end]) {
                    let into = &mut matrix[target.start + (into as usize - target.first) * height..];
                    if unbroken {
                        subtract(&mut into[top..top + PADDING], sums);
                    } else {
                        for (sum, &row) in sums.iter().flat_map(|sum| sum.as_array()).zip(reached) {
                            into[self.places[row as usize] as usize] -= sum;
                        }
                    }
                }
            }
        }
        end
    }

    #[inline(always)]
    fn factorise_panel<V: Lanes>(&mut self, panel: Panel, height: usize, values: &mut [f64]) {
        for first in (0..panel.width).step_by(TILE.1) {
            let columns = first..panel.width.min(first + TILE.1);
            for row in (first..if first > 0 { height } else { 0 }).step_by(PADDING) {
                let sums = tile::<V>(values, height, first, row, first);
                for (sums, column) in sums.iter().zip(columns.clone()) {
                    subtract(&mut values[column * height..][row..height.min(row + PADDING)], sums);
                }
            }
            for column in columns {
                let (earlier, own) = values.split_at_mut(column * height);
                let own = &mut own[column..height];
                for earlier in (first..column).map(|other| &earlier[other * height..][column..height]) {
                    own.iter_mut().zip(earlier).for_each(|(value, other)| *value -= other * earlier[0]);
                }
                let pivot = &mut self.pivots[panel.first + column];
                *pivot = 1.0 / sound_pivot(own[0], *pivot).sqrt();
                own.iter_mut().for_each(|value| *value *= *pivot);
            }
        }
    }

    /// Forward and back substitution.
    #[inline(always)]
    pub fn solve(&mut self, analysis: &Analysis, factor: &[f64], vector: &mut [f64]) {
        let ordered = &mut self.ordered[..];
        analysis.ranks.iter().zip(&*vector).for_each(|(&rank, &value)| ordered[rank as usize] = value);
        let below = |column: usize| {
            let owner = analysis.owners[column] as usize;
            let rows = &analysis.rows.of(owner)[column + 1 - analysis.panels[owner].first..];
            rows.iter().zip(&factor[analysis.diagonals[column] as usize + 1..])
        };
        for column in 0..ordered.len() {
            let value = ordered[column] * self.pivots[column];
            ordered[column] = value;
            below(column).for_each(|(&row, entry)| ordered[row as usize] -= entry * value);
        }
        for column in (0..ordered.len()).rev() {
            let known: f64 = below(column).map(|(&row, entry)| entry * ordered[row as usize]).sum();
            ordered[column] = (ordered[column] - known) * self.pivots[column];
        }
        analysis.ranks.iter().zip(vector).for_each(|(&rank, value)| *value = ordered[rank as usize]);
    }
}

#[inline(always)]
fn subtract<V: Lanes>(values: &mut [f64], sums: &[V; TILE.0]) {
    for (values, sum) in values.chunks_mut(WIDTH).zip(sums) {
        match values.first_chunk_mut() {
            Some(whole) => *whole = *(V::from_array(*whole) - *sum).as_array(),
            None => values.iter_mut().zip(sum.as_array()).for_each(|(value, sum)| *value -= sum),
        }
    }
}
