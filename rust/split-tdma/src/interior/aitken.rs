//! Where a user is indifferent, the Newton system misjudges its cell's curvature in the frame, and the frame's steps
//! form a geometric series. Aitken extrapolation then jumps to the limit.

use crate::iterate::block::BlockIterate;
use crate::tuning::TUNING;
use coopmec_numerics::lanes::Lanes;

#[derive(Clone, Copy, Default)]
pub struct Aitken<V> {
    /// The frames' last step if it was Newton's and taken in full, and its ratio to the one before.
    last_step: V,
    ratio: V,
    /// The step that a frame must take next, or 0 to leave that to Newton's method.
    pub frame_step: V,
}

impl<V: Lanes> Aitken<V> {
    /// After the move from `before` to `after`, for which the Newton step of `T - low` was `relative_step`.
    #[inline(always)]
    pub fn next(self, before: &BlockIterate<V>, after: &BlockIterate<V>, relative_step: V) -> Self {
        let start = before.cell.frame.lower.slack;
        let moved = after.cell.frame.lower.slack - start;
        let is_full = moved.abs() - ((start * relative_step).abs() * 0.9).max(before.frame() * 1e-11);
        let last_step = self.frame_step.abs().if_positive(V::zero(), is_full.only_if_positive(moved));
        let ratio = last_step * self.last_step * (self.last_step * self.last_step).recip_or_zero();
        let is_geometric = (ratio.abs() - TUNING.min_aitken_ratio).min(ratio.abs() * 0.25 - (ratio - self.ratio).abs());
        let rest = last_step * ratio * (-ratio + 1.0).at_least(1.0 / TUNING.max_aitken_steps).recip();
        Self { last_step, ratio, frame_step: is_geometric.only_if_positive(rest) }
    }
}
