//! The arithmetic of `L L^T` on one panel: it takes the updates of the earlier ones that reach it, and is factorised.

use super::regularised_pivot;
use super::symbolic::{MAX_COLUMNS, Panel, Symbolic, Update};
use crate::lanes::{Lanes, WIDTH};
use std::ops::Range;

pub type Vector = [f64; WIDTH];

/// `then` in the lanes past `lane`, and `otherwise` in the rest.
#[inline(always)]
fn if_past<V: Lanes>(lane: usize, then: V, otherwise: V) -> V {
    V::splat(lane as f64).if_less(V::from_fn(|lane| lane as f64), then, otherwise)
}

/// The products of one row tile's rows with each row of another, over the columns that both slices have.
#[inline(always)]
fn tile_product<V: Lanes>(left: &[Vector], right: &[Vector]) -> [V; WIDTH] {
    let mut sums = [V::zero(); WIDTH];
    for (&left, right) in left.iter().zip(right) {
        for (sum, &factor) in sums.iter_mut().zip(right) {
            *sum = V::from_array(left).mul_add(V::splat(factor), *sum);
        }
    }
    sums
}

/// Some row tiles of the current panel.
pub struct TargetTiles<'a> {
    pub panel: Panel,
    pub row_tiles: Range<usize>,
    pub values: &'a mut [Vector],
    /// Each row's place in the panel.
    pub places: &'a [u32],
}

/// The finished panels, from the matrix's vector at `start` on.
#[derive(Clone, Copy)]
pub struct Finished<'a> {
    pub start: usize,
    pub values: &'a [Vector],
}

impl TargetTiles<'_> {
    /// Subtracts the earlier panels' products with themselves.
    #[inline(never)]
    pub fn update<V: Lanes>(&mut self, symbolic: &Symbolic, index: usize, finished: Finished) {
        crate::on_lanes!({
            let mut sums = [[V::zero(); WIDTH]; MAX_COLUMNS / WIDTH + 1];
            for update in symbolic.updates(index) {
                let source = &symbolic.panels[update.source];
                let (rows, values) =
                    (symbolic.rows(source).as_flattened(), &finished.values[source.start - finished.start..]);
                self.subtract(update, &rows[..source.height], (values, source.width), &mut sums);
            }
        })
    }

    /// The places of the source's `rows` from `first` on that fall in these row tiles.
    #[inline(always)]
    fn reached(&self, rows: &[u32], first: usize) -> Range<usize> {
        if self.row_tiles.len() == self.panel.row_tiles() {
            return first..rows.len();
        }
        let before = |row_tile| {
            first + rows[first..].partition_point(|&row| (self.places[row as usize] as usize) < row_tile * WIDTH)
        };
        before(self.row_tiles.start)..before(self.row_tiles.end)
    }

    #[inline(always)]
    fn subtract<V: Lanes>(
        &mut self,
        update: &Update,
        rows: &[u32],
        (values, width): (&[Vector], usize),
        sums: &mut [[V; WIDTH]],
    ) {
        let (first, Range { start: mut row, end }) = (update.columns.start, self.reached(rows, update.columns.start));
        while row < end {
            let (row_tile, next) = (row / WIDTH, end.min((row / WIDTH + 1) * WIDTH));
            let columns = first..update.columns.end.min((row_tile + 1) * WIDTH);
            for (sums, other) in sums.iter_mut().zip(first / WIDTH..columns.end.div_ceil(WIDTH)) {
                *sums = tile_product(&values[row_tile * width..][..width], &values[other * width..][..width]);
            }
            self.scatter(&sums.as_flattened()[first % WIDTH..], &rows[columns], &rows[row..next], row % WIDTH);
            row = next;
        }
    }

    /// Subtracts a vector from each of the `columns`. Its lanes from `lane` on belong to the `rows`.
    #[inline(always)]
    fn scatter<V: Lanes>(&mut self, sums: &[V], columns: &[u32], rows: &[u32], mut lane: usize) {
        const NOWHERE: u64 = u64::from_le_bytes([WIDTH as u8; WIDTH]);
        let mut places = rows.iter().map(|&row| self.places[row as usize] as usize).peekable();
        while let Some(row_tile) = places.peek().map(|place| place / WIDTH) {
            let mut from = NOWHERE;
            while let Some(place) = places.next_if(|place| place / WIDTH == row_tile) {
                from ^= ((lane ^ WIDTH) as u64) << (8 * (place % WIDTH));
                lane += 1;
            }
            let values = &mut self.values[(row_tile - self.row_tiles.start) * self.panel.width..];
            for (sum, &column) in sums.iter().zip(columns) {
                let value = &mut values[column as usize - self.panel.first];
                *value = *(V::from_array(*value) - sum.shuffle(from.to_le_bytes())).as_array();
            }
        }
    }
}

/// Keeps the size of a panel's diagonal entries in the place of its pivots, before any update changes them.
#[inline(always)]
pub fn save_diagonal(panel: &Panel, values: &mut [Vector]) {
    let (row_tiles, pivots) = values.split_at_mut(panel.size());
    for (column, pivot) in pivots.as_flattened_mut()[..panel.width].iter_mut().enumerate() {
        *pivot = row_tiles[column / WIDTH * panel.width + column][column % WIDTH].abs();
    }
}

/// A row tile's vector in the column at `lane` of a block of eight, less the products of the `earlier` ones there.
#[inline(always)]
fn reduced<V: Lanes>(value: Vector, earlier: &[Vector], diagonal: &[Vector], lane: usize) -> V {
    let mut value = V::from_array(value);
    for (&earlier, factors) in earlier.iter().zip(diagonal) {
        value = V::from_array(earlier).neg_mul_add(V::splat(factors[lane % WIDTH]), value);
    }
    value
}

/// Eight columns at a time. The row tile that holds their diagonal is left with zeros on and above it.
#[inline(never)]
pub fn factorise<V: Lanes>(panel: &Panel, values: &mut [Vector]) {
    let (width, (row_tiles, pivots)) = (panel.width, values.split_at_mut(panel.size()));
    crate::on_lanes!(for (block, pivots) in pivots[..width.div_ceil(WIDTH)].iter_mut().enumerate() {
        let (first, mut below) = (block * WIDTH, &mut row_tiles[block * width..]);
        let (count, Some(top)) = (WIDTH.min(width - first), below.split_off_mut(..width)) else { return };
        let (left, diagonal) = top[..first + count].split_at_mut(first);
        subtract_product::<V>(diagonal, left, left);
        for lane in 0..count {
            let value = reduced::<V>(diagonal[lane], &diagonal[..lane], diagonal, lane);
            pivots[lane] = 1.0 / regularised_pivot(value.lane(lane), pivots[lane]).sqrt();
            diagonal[lane] = *if_past(lane, value * pivots[lane], V::zero()).as_array();
        }
        while let Some(row_tile) = below.split_off_mut(..width) {
            let (done, own) = row_tile[..first + count].split_at_mut(first);
            subtract_product::<V>(own, done, left);
            for lane in 0..count {
                own[lane] = *(reduced::<V>(own[lane], &own[..lane], diagonal, lane) * pivots[lane]).as_array();
            }
        }
    })
}

#[inline(always)]
fn subtract_product<V: Lanes>(values: &mut [Vector], left: &[Vector], right: &[Vector]) {
    if !left.is_empty() {
        for (value, sum) in values.iter_mut().zip(&tile_product::<V>(left, right)) {
            *value = *(V::from_array(*value) - *sum).as_array();
        }
    }
}
