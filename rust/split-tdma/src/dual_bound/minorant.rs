//! What every kind of anchor tells the scan. An anchor is a choice of a cell's own multipliers; it
//! gives a function `B(T)` below the cell's Lagrangian, which is sharp at the anchor's frame.

use crate::instance::block::Block;
use coopmec_blocks::lane_map::LaneMap;
use coopmec_numerics::lanes::WIDTH;

/// Bounds give away this share of their terms' size, which covers the rounding in them.
pub const ROUNDING: f64 = 2e-14;

#[derive(Clone, Copy, Default)]
pub struct Sample<V> {
    pub frame: V,
    pub time_price: V,
    /// `B` and `dB/dT` at `frame`.
    pub value: V,
    pub slope: V,
}

/// The airtime that the users want at a time price.
#[derive(Clone, Copy, Default)]
pub struct AirtimeDemand<V> {
    /// `sum t`, and its fall per unit of `ln lambda`.
    pub slots: V,
    pub slope: V,
}

/// What an anchor proves from its frame to another.
#[derive(Clone, Copy, Default)]
pub struct IntervalBound<V> {
    pub bound: V,
    /// The value at the far end of a concave function under `B` that meets it at the anchor.
    pub concave: V,
}

/// One anchor in each cell of a block, which a scan moves about.
pub trait Minorant<V> {
    fn at(&self) -> &Sample<V>;

    /// `respond` must follow.
    fn move_to(&mut self, lane_map: &LaneMap, block: &Block<V>, frame: V);

    /// Moves to the users' best response at a time price.
    fn respond(&mut self, block: &Block<V>, time_price: V) -> AirtimeDemand<V>;

    fn reach(&self, block: &Block<V>, end: V) -> IntervalBound<V>;

    /// Looks for better multipliers in the cells whose value is under `threshold`. False if it has none to try.
    fn improve(&mut self, _: &LaneMap, _: &Block<V>, _threshold: V) -> bool {
        false
    }

    /// Whether two anchors together prove more than each alone.
    fn has_chords(&self) -> bool {
        false
    }

    /// Keeps the anchor as an end of later chords, under the next number.
    fn record(&mut self) {}

    /// Of the chord from the last recorded anchor to `other`, which in each lane has the number in `numbers`.
    fn secant_error(&mut self, _: &Block<V>, _other: &Sample<V>, _numbers: &[usize; WIDTH]) -> Option<V> {
        None
    }
}
