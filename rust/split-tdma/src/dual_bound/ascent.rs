//! Climbs to the time price at which an anchor's value is highest. The value is concave in that
//! price, and has kinks where phones at their lowest speed or power caps make the demand jump.

use super::minorant::{AirtimeDemand, Sample};
use crate::time_price::TimePriceSearch;
use coopmec_numerics::lanes::Lanes;
use coopmec_numerics::lanes::math::ln;

/// A price that was tried, with the value and its slope there. The slope is 0 if there is none yet.
#[derive(Clone, Copy, Default)]
struct Tangent<V> {
    price: V,
    value: V,
    slope: V,
}

impl<V: Lanes> Tangent<V> {
    #[inline(always)]
    fn replace_if_positive(&mut self, test: V, new: &Self) {
        self.price = test.if_positive(new.price, self.price);
        self.value = test.if_positive(new.value, self.value);
        self.slope = test.if_positive(new.slope, self.slope);
    }
}

pub struct TimePriceAscent<V> {
    search: TimePriceSearch<V>,
    below: Tangent<V>,
    above: Tangent<V>,
    round: usize,
}

impl<V: Lanes> TimePriceAscent<V> {
    pub const MAX_ROUNDS: usize = TimePriceSearch::<V>::MAX_ROUNDS;

    #[inline(always)]
    pub fn new() -> Self {
        Self { search: TimePriceSearch::default(), below: Tangent::default(), above: Tangent::default(), round: 0 }
    }

    /// The change of `ln lambda` to try next, and about the most that the value can still rise.
    #[inline(always)]
    pub fn step(&mut self, at: &Sample<V>, demand: AirtimeDemand<V>) -> (V, V) {
        let (sliver, excess) = (at.frame * 1e-30, demand.slots - at.frame);
        let here = Tangent { price: at.time_price, value: at.value, slope: excess };
        self.below.replace_if_positive(excess, &here);
        self.above.replace_if_positive(-excess, &here);
        self.round += 1;
        let step = self.search.step(demand.slots + sliver, demand.slope, at.frame);
        let by_newton = (excess / (demand.slope + sliver)).abs();
        // Far below the summit, a small price says nothing of what there is to gain.
        let most = (step - 0.5).if_positive(V::splat(f64::MAX), V::one());
        let gain = at.time_price * excess.abs() * by_newton.if_less(V::splat(0.5), by_newton * 2.0, most);
        let (below, above) = (&self.below, &self.above);
        let is_bracketed = below.slope.min(-above.slope);
        if !is_bracketed.any_above(0.0) {
            return (step, gain);
        }
        // Where the two tangents cross. That finds a kink at once, where Newton's method overshoots it.
        let width = above.price - below.price;
        let offset = (above.value - below.value - above.slope * width) / (below.slope - above.slope);
        let crossing = offset.at_least(0.0).min(width) + below.price;
        let ceiling = (crossing - below.price).mul_add(below.slope, below.value);
        let overshoots = is_bracketed.min(by_newton - step.abs() * 1.5);
        let step = if self.round.is_multiple_of(4) {
            step
        } else {
            overshoots.if_positive(ln(crossing / at.time_price), step)
        };
        (step, is_bracketed.if_positive((ceiling - at.value).min(gain), gain))
    }

    #[inline(always)]
    pub fn take(&mut self, step: V, time_price: V) -> V {
        self.search.take(step, time_price)
    }
}
