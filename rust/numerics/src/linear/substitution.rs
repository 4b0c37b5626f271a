//! Forward and back substitution with a sparse factor.

use super::panel::Vector;
use super::symbolic::{MAX_COLUMNS, Panel, Symbolic};
use crate::lanes::memory::gather;
use crate::lanes::{Lanes, WIDTH};

/// `ordered` is scratch, with one entry more than `vector`.
#[inline(always)]
pub fn solve<V: Lanes>(symbolic: &Symbolic, factor: &[Vector], ordered: &mut [f64], vector: &mut [f64]) {
    symbolic.permutation.iter().zip(&*vector).for_each(|(&permuted, &value)| ordered[permuted as usize] = value);
    ordered[vector.len()] = 0.0;
    for panel in &symbolic.panels {
        forward::<V>(panel, symbolic.rows(panel), &factor[panel.start..], ordered);
    }
    let mut known = [V::zero(); MAX_COLUMNS];
    for panel in symbolic.panels.iter().rev() {
        backward(panel, symbolic.rows(panel), &factor[panel.start..], &mut known[..panel.width], ordered);
    }
    symbolic.permutation.iter().zip(vector).for_each(|(&permuted, value)| *value = ordered[permuted as usize]);
}

#[inline(always)]
fn forward<V: Lanes>(panel: &Panel, rows: &[[u32; WIDTH]], values: &[Vector], ordered: &mut [f64]) {
    let pivots = values[panel.size()..].as_flattened();
    for (row_tile, rows) in rows.iter().enumerate() {
        let (done, own) = values[row_tile * panel.width..][..panel.width].split_at(panel.width.min(row_tile * WIDTH));
        let mut left = gather::<V>(ordered, rows);
        for (&column, &value) in done.iter().zip(&ordered[panel.first..]) {
            left = V::from_array(column).neg_mul_add(V::splat(value), left);
        }
        for ((lane, &column), &pivot) in (0..WIDTH).zip(own).zip(&pivots[done.len()..]) {
            let value = left.shuffle([lane as u8; WIDTH]) * pivot;
            let rest = V::from_array(column).neg_mul_add(value, left);
            left = with_lane(rest, lane, value);
        }
        rows.iter().zip(left.as_array()).for_each(|(&row, &value)| ordered[row as usize] = value);
    }
}

/// `known` is scratch for each column's products with the rows that are solved.
#[inline(always)]
fn backward<V: Lanes>(panel: &Panel, rows: &[[u32; WIDTH]], values: &[Vector], known: &mut [V], ordered: &mut [f64]) {
    let pivots = values[panel.size()..].as_flattened();
    known.fill(V::zero());
    for (row_tile, rows) in rows.iter().enumerate().rev() {
        let (columns, first) = (&values[row_tile * panel.width..][..panel.width], panel.width.min(row_tile * WIDTH));
        let mut solved = gather::<V>(ordered, rows);
        for column in (first..panel.width.min(first + WIDTH)).rev() {
            let (sum, own) = (V::from_array(columns[column]).mul_add(solved, known[column]), panel.first + column);
            let value = (V::splat(ordered[own]) - sum.group_sum(WIDTH)) * pivots[column];
            (ordered[own], solved) = (value.lane(0), with_lane(solved, column - first, value));
        }
        for (known, &column) in known.iter_mut().zip(&columns[..first]) {
            *known = V::from_array(column).mul_add(solved, *known);
        }
    }
}

/// `values`, with one lane taken from `other`.
#[inline(always)]
fn with_lane<V: Lanes>(values: V, lane: usize, other: V) -> V {
    (V::from_fn(|lane| lane as f64) - lane as f64).abs().if_positive(values, other)
}
