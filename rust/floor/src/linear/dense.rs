//! `L D L^T` on the stack, for a handful of rows.

use super::sound_pivot;

pub const MOST_ROWS: usize = 24;

/// The lower triangle is packed by rows.
#[inline(always)]
pub fn entry(row: usize, column: usize) -> usize {
    let (low, high) = (row.min(column), row.max(column));
    high * (high + 1) / 2 + low
}

pub fn size(rows: usize) -> usize {
    entry(rows, 0)
}

#[inline(always)]
pub fn solve(matrix: &mut [f64], vector: &mut [f64]) {
    match vector.len() {
        // The paper's size, unrolled by the compiler.
        4 => solve_up_to::<4>(&mut matrix[..10], &mut vector[..4]),
        _ => solve_up_to::<MOST_ROWS>(matrix, vector),
    }
}

#[inline(always)]
fn solve_up_to<const ROWS: usize>(matrix: &mut [f64], vector: &mut [f64]) {
    let (mut per_pivot, mut scaled) = ([0.0; ROWS], [0.0; ROWS]);
    for row in 0..vector.len() {
        let diagonal = matrix[entry(row, row)].abs();
        let mut pivot = diagonal;
        for column in 0..row {
            let known: f64 = (0..column).map(|k| scaled[k] * matrix[entry(column, 0) + k]).sum();
            scaled[column] = matrix[entry(row, column)] - known;
            let factor = scaled[column] * per_pivot[column];
            matrix[entry(row, column)] = factor;
            pivot -= factor * scaled[column];
            vector[row] -= factor * vector[column];
        }
        per_pivot[row] = 1.0 / sound_pivot(pivot, diagonal);
    }
    for row in (0..vector.len()).rev() {
        let known: f64 = (row + 1..vector.len()).map(|k| matrix[entry(k, row)] * vector[k]).sum();
        vector[row] = vector[row] * per_pivot[row] - known;
    }
}
