//! Keeps the moves of a user's bits within their bounds, and adding up to its task.

use crate::pair::{KEPT, StepLength, inv};
use coopmec_numerics::lanes::Lanes;

/// A change of the bits on a route, or of those kept on a part of the phone.
#[derive(Clone, Copy, Default)]
pub struct Move<V> {
    pub more: V,
    /// How many more it takes for each joule of `nu`.
    pub give: V,
    /// The room to its bounds.
    pub below: V,
    pub above: V,
}

/// Stops the moves that would pass a bound, and hands their bits to the others as a change of `nu` would.
/// Otherwise one vanishing flow would hold up the whole user.
#[inline(always)]
fn hand_over<V: Lanes>(moves: &mut [Move<V>]) {
    let (mut surplus, mut give) = (V::zero(), V::zero());
    for each in moves.iter_mut() {
        let allowed = each.more.max(each.below * (KEPT - 1.0)).min(each.above * (1.0 - KEPT));
        each.give = (allowed - each.more).abs().if_positive(each.give * 1e-3, each.give);
        (surplus, give, each.more) = (surplus + (allowed - each.more), give + each.give, allowed);
    }
    let inv_give = inv(give);
    for each in moves {
        each.more -= each.give * inv_give * surplus;
    }
}

/// Returns the share of all its moves that each user takes, and notes their steepest relative fall.
#[inline(always)]
pub fn fit<V: Lanes>(moves: &mut [Move<V>], stride: StepLength, steepest: &mut V) -> V {
    if stride.componentwise {
        hand_over(moves);
    }
    let mut fall = V::zero();
    for each in moves {
        fall = (each.more.abs() * inv(each.more.if_positive(each.above, each.below))).max(fall);
    }
    *steepest = fall.max(*steepest);
    (inv(fall) * (1.0 - KEPT * 0.5)).at_most(stride.length)
}
