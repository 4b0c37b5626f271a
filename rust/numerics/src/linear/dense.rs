//! `L D L^T` on the stack, for a handful of rows.

use super::regularised_pivot;
use crate::lanes::memory::{read, write};
use crate::lanes::{Lanes, WIDTH};

pub const MAX_ROWS: usize = 3 * WIDTH;
/// Up to this many rows, lanes would be mostly empty.
const FEW_ROWS: usize = 6;

/// The place of an entry in a lower triangle that is packed by rows.
#[inline(always)]
pub fn entry(row: usize, column: usize) -> usize {
    let (low, high) = (row.min(column), row.max(column));
    high * (high + 1) / 2 + low
}

/// With room to read the last row in whole vectors.
pub fn size(rows: usize) -> usize {
    entry(rows, 0) + if rows > FEW_ROWS { WIDTH } else { 0 }
}

#[inline(always)]
pub fn solve<V: Lanes>(matrix: &mut [f64], vector: &mut [f64]) {
    match vector.len() {
        // The paper's size, unrolled by the compiler.
        4 => solve_few(&mut matrix[..10], &mut vector[..4]),
        ..=FEW_ROWS => solve_few(matrix, vector),
        _ => solve_on_lanes::<V>(matrix, vector),
    }
}

#[inline(always)]
fn solve_few(matrix: &mut [f64], vector: &mut [f64]) {
    let (mut inv_pivot, mut scaled) = ([0.0; FEW_ROWS], [0.0; FEW_ROWS]);
    for row in 0..vector.len() {
        let diagonal = matrix[entry(row, row)].abs();
        let mut pivot = diagonal;
        for column in 0..row {
            let known: f64 = (0..column).map(|k| scaled[k] * matrix[entry(column, 0) + k]).sum();
            scaled[column] = matrix[entry(row, column)] - known;
            let factor = scaled[column] * inv_pivot[column];
            matrix[entry(row, column)] = factor;
            pivot -= factor * scaled[column];
            vector[row] -= factor * vector[column];
        }
        inv_pivot[row] = 1.0 / regularised_pivot(pivot, diagonal);
    }
    for row in (0..vector.len()).rev() {
        let known: f64 = (row + 1..vector.len()).map(|k| matrix[entry(k, row)] * vector[k]).sum();
        vector[row] = vector[row] * inv_pivot[row] - known;
    }
}

/// Eliminates from the last row up. Those are the links, which few others touch.
#[inline(always)]
fn solve_on_lanes<V: Lanes>(matrix: &[f64], vector: &mut [f64]) {
    // Past its diagonal a row holds entries of the next, which nothing reads.
    let (mut rows, mut inv_pivot) = ([[0.0; MAX_ROWS]; MAX_ROWS], [0.0; MAX_ROWS]);
    for (row, values) in rows[..vector.len()].iter_mut().enumerate() {
        for chunk in 0..=row / WIDTH {
            write::<V>(values, chunk, read(&matrix[entry(row, 0)..], chunk));
        }
    }
    for last in (0..vector.len()).rev() {
        let (above, own) = rows.split_at_mut(last);
        inv_pivot[last] = 1.0 / regularised_pivot(own[0][last], matrix[entry(last, last)].abs());
        let (rest, known) = vector.split_at_mut(last);
        let pivot_row = (&own[0], -inv_pivot[last], known[0]);
        const { assert!(MAX_ROWS == 3 * WIDTH, "each vector of a row needs its call below") };
        eliminate::<V, 3>(above, rest, pivot_row);
        eliminate::<V, 2>(above, rest, pivot_row);
        eliminate::<V, 1>(above, rest, pivot_row);
    }
    for row in 0..vector.len() {
        let known: f64 = rows[row].iter().zip(&vector[..row]).map(|(entry, value)| entry * value).sum();
        vector[row] = (vector[row] - known) * inv_pivot[row];
    }
}

/// Adds multiples of the `own` row to those of the `rows` whose diagonal is in their `CHUNKS`-th vector.
#[inline(always)]
fn eliminate<V: Lanes, const CHUNKS: usize>(
    rows: &mut [[f64; MAX_ROWS]],
    vector: &mut [f64],
    (own, scale, known): (&[f64; MAX_ROWS], f64, f64),
) {
    let mut parts = [V::zero(); CHUNKS];
    for (chunk, part) in parts.iter_mut().enumerate() {
        *part = read(own, chunk);
    }
    for row in ((CHUNKS - 1) * WIDTH..rows.len().min(vector.len()).min(CHUNKS * WIDTH)).rev() {
        if own[row] != 0.0 {
            let factor = own[row] * scale;
            vector[row] += factor * known;
            for (chunk, part) in parts.iter().enumerate() {
                let sum = part.mul_add(V::splat(factor), read(&rows[row], chunk));
                write(&mut rows[row], chunk, sum);
            }
        }
    }
}
