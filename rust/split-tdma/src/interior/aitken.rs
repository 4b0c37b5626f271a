//! Where a user is indifferent, the Newton system misjudges its cell's curvature in the frame, and
//! the frame's steps form a geometric series. This sums the series, as Aitken's method does.

use crate::iterate::block::BlockIterate;
use coopmec_numerics::lanes::Lanes;

/// A series with a smaller ratio ends soon enough by itself.
const SLOW_RATIO: f64 = 0.5;
/// In steps.
const MAX_EXTRAPOLATION: f64 = 30.0;

/// A block's latest moves.
#[derive(Clone, Copy, Default)]
pub struct Aitken<V> {
    /// The frames' last step if it was taken in full, and its ratio to the one before.
    step: V,
    ratio: V,
    /// The step that a frame must take next, or 0 to leave that to Newton's method.
    pub forced_step: V,
}

impl<V: Lanes> Aitken<V> {
    /// After the move from `before` to `after`, for which the Newton step was `wanted`.
    #[inline(always)]
    pub fn note(&mut self, before: &BlockIterate<V>, after: &BlockIterate<V>, wanted: V) {
        let moved = after.cell.frame.lower.slack - before.cell.frame.lower.slack;
        let is_full = (moved.abs() - wanted.abs() * 0.9).min(moved.abs() - before.frame() * 1e-11);
        let step = self.forced_step.abs().if_positive(V::zero(), is_full.only_if_positive(moved));
        let ratio = step * self.step * (self.step * self.step).recip_or_zero();
        let is_steady = (ratio.abs() - SLOW_RATIO).min(ratio.abs() * 0.25 - (ratio - self.ratio).abs());
        let rest = step * ratio * (-ratio + 1.0).at_least(1.0 / MAX_EXTRAPOLATION).recip();
        *self = Self { step, ratio, forced_step: is_steady.only_if_positive(rest) };
    }
}
