//! What every kind of anchor tells the scan. An anchor is a choice of a cell's own multipliers; it
//! gives a function `B(T)` below the cell's Lagrangian, which is sharp at the anchor's frame.

/// Bounds give away this share of their terms' size, which covers the rounding in them.
pub const ROUNDING: f64 = 2e-14;

#[derive(Clone, Copy, Default)]
pub struct Mooring<V> {
    pub frame: V,
    pub time_price: V,
    /// `B` and `dB/dT` at `frame`.
    pub value: V,
    pub slope: V,
}

/// The airtime that the users want at a time price.
#[derive(Clone, Copy, Default)]
pub struct Demand<V> {
    /// `sum t`, and its fall per unit of `ln lambda`.
    pub slots: V,
    pub slope: V,
    /// The nearest changes of `ln lambda`, down and up, at which it jumps.
    pub jumps: (V, V),
}

/// What an anchor proves from its frame to another.
#[derive(Clone, Copy, Default)]
pub struct Reach<V> {
    pub bound: V,
    /// The value at the far end of a concave function under `B` that meets it at the anchor.
    pub concave: V,
}
