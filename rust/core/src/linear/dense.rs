//! `L D L^T` on the stack, for a handful of servers.

use super::{NOISE_PIVOT, REPLACED_PIVOT};

pub const MOST_ROWS: usize = 24;

/// The lower triangle is packed by rows.
pub fn entry(row: usize, column: usize) -> usize {
    let (low, high) = (row.min(column), row.max(column));
    high * (high + 1) / 2 + low
}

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
        per_pivot[row] = 1.0 / if pivot > NOISE_PIVOT * diagonal { pivot } else { REPLACED_PIVOT * diagonal };
    }
    for row in (0..vector.len()).rev() {
        let known: f64 = (row + 1..vector.len()).map(|k| matrix[entry(k, row)] * vector[k]).sum();
        vector[row] = vector[row] * per_pivot[row] - known;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn recovers_a_known_solution() {
        for rows in [1, 4, 7, MOST_ROWS] {
            let value = |i: usize, j: usize| 1.0 / (1 + i + j) as f64 + f64::from(i == j);
            let mut matrix: Vec<f64> = (0..rows).flat_map(|i| (0..=i).map(move |j| value(i, j))).collect();
            let mut vector: Vec<f64> = (0..rows).map(|i| (0..rows).map(|j| value(i, j) * j as f64).sum()).collect();
            solve(&mut matrix, &mut vector);
            assert!(vector.iter().enumerate().all(|(j, x)| (x - j as f64).abs() < 1e-12));
        }
    }
}
