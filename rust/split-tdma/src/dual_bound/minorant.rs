//! Any choice of a cell's own multipliers gives a minorant `B(T)` of its Lagrangian. The best ones for one frame give
//! a minorant that touches it there.

use super::Context;
use super::extended::PriceHook;
use super::network_prices::NetworkPrices;
use crate::instance::block::Block;
use crate::tuning::TUNING;
use coopmec_blocks::lane_map::LaneMap;
use coopmec_numerics::lanes::WIDTH;

/// The frame and the time price `lambda` of a minorant, with `B` and `dB/dT` there.
#[derive(Clone, Copy, Default)]
pub struct Sample<T> {
    pub frame: T,
    pub time_price: T,
    pub value: T,
    pub slope: T,
}

/// What a scan needs of a cell's next sample.
#[derive(Clone, Copy)]
pub struct Goal {
    pub cutoff: f64,
    pub tolerance: f64,
    /// Whether a chord from the best sample has failed, and this one is to give the next.
    pub is_beside_best: bool,
}

impl Goal {
    pub fn needs_ascent(&self, value: f64) -> bool {
        self.is_beside_best || value < self.cutoff
    }

    /// How much of the Lagrangian a sample of this `value` may miss. A chord that rises by `margin` from a minimum, and
    /// ends `e` too low, dips by about `e^2 / (4 margin)`.
    pub fn accuracy(&self, value: f64) -> f64 {
        let margin = value - self.cutoff;
        let allowed = if self.is_beside_best { (margin.max(0.0) * self.tolerance).sqrt() } else { margin };
        allowed.max(-TUNING.gain_accuracy * margin).max(0.1 * self.tolerance)
    }
}

/// One minorant for each cell of a block, which a scan moves from frame to frame.
pub trait Minorant<V> {
    /// Takes the iterate's frames and multipliers. Returns the bound that they give on the whole range of frames.
    fn begin(&mut self, context: Context<V>, prices: &NetworkPrices<V>, at: usize, hook: Option<PriceHook>) -> V;

    fn sample(&self) -> &Sample<V>;

    /// `respond` must follow.
    fn move_to(&mut self, lane_map: &LaneMap, block: &Block<V>, frame: V);

    /// Takes the users' best multipliers for a time price. Returns their airtime `sum t`, and its fall per unit of
    /// `ln lambda`.
    fn respond(&mut self, block: &Block<V>, time_price: V) -> (V, V);

    /// A bound on the interval from the sample's frame to `end`; and the value at `end` of a concave minorant through
    /// the sample, so that the line between those two points is a bound too.
    fn bound_to(&self, block: &Block<V>, end: V) -> (V, V);

    /// Improves the local multipliers of the cells that have a goal, by first lane. Returns the number of rounds.
    fn improve(&mut self, _: &LaneMap, _: &Block<V>, _goals: &[Option<Goal>; WIDTH]) -> usize {
        0
    }

    /// Whether two samples together prove more than each alone. If not, the next two do nothing.
    fn has_chords(&self) -> bool {
        false
    }

    /// Keeps the sample as an end of later chords, under the next number.
    fn record(&mut self) {}

    /// At the share `s` of the way from the last recorded sample to `other`, which in each lane has the number in
    /// `numbers`, the Lagrangian is above their chord less `s (1 - s)` times this.
    fn chord_error(&mut self, _: &Block<V>, _other: &Sample<V>, _numbers: &[usize; WIDTH]) -> Option<V> {
        None
    }
}
