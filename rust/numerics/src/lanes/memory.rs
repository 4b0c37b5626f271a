//! Moves doubles between plain arrays and lanes.

use super::{Lanes, WIDTH};

#[inline(always)]
pub fn gather<V: Lanes>(values: &[f64], indices: &[u32; WIDTH]) -> V {
    V::from_fn(|lane| values[indices[lane] as usize])
}

/// As [`gather`], with `missing` in the lanes whose index is out of range.
#[inline(always)]
pub fn gather_or<V: Lanes>(values: &[f64], indices: &[u32; WIDTH], missing: f64) -> V {
    V::from_fn(|lane| *values.get(indices[lane] as usize).unwrap_or(&missing))
}

/// Gives each lane its own value in the row that it names, or 0 if that is out of range.
#[inline(always)]
pub fn pick<V: Lanes>(rows: &[V], indices: &[u32; WIDTH]) -> V {
    V::from_fn(|lane| rows.get(indices[lane] as usize).map_or(0.0, |row| row.lane(lane)))
}

/// The `chunk`-th eight of `values`.
#[inline(always)]
pub fn read<V: Lanes>(values: &[f64], chunk: usize) -> V {
    V::from_array(values.as_chunks().0[chunk])
}

#[inline(always)]
pub fn write<V: Lanes>(values: &mut [f64], chunk: usize, lanes: V) {
    values.as_chunks_mut().0[chunk] = *lanes.as_array();
}
