//! The time price at which a cell's slots fill its frame.

use coopmec_numerics::lanes::Lanes;
use coopmec_numerics::lanes::math::exp;

const PRICE_RANGE: (f64, f64) = (1e-280, 1e280);

/// Safeguarded Newton in `ln lambda`, on a demand for time that falls as `lambda` rises.
pub struct TimePriceSearch<V> {
    /// The bracket, as offsets from the current `ln lambda`.
    below: V,
    above: V,
    /// The longest step while the bracket is open. It doubles: `lambda` moves over decades.
    max_step: f64,
}

impl<V: Lanes> Default for TimePriceSearch<V> {
    #[inline(always)]
    fn default() -> Self {
        Self { below: V::splat(-1e4), above: V::splat(1e4), max_step: 4.0 }
    }
}

impl<V: Lanes> TimePriceSearch<V> {
    pub const MAX_ROUNDS: usize = 60;

    /// The change of `ln lambda` to try next; `slope` is `-d demand / d ln lambda`.
    #[inline(always)]
    pub fn step(&mut self, demand: V, slope: V, frame: V) -> V {
        let (zero, excess) = (V::zero(), demand - frame);
        self.below = excess.if_positive(zero, self.below);
        self.above = excess.if_positive(self.above, zero);
        // Newton on ln(demand), with ln x taken as (x - 1) / sqrt(x).
        let newton = excess * (demand / frame).sqrt() / (slope + frame * 1e-30);
        let newton = newton.at_least(-self.max_step).at_most(self.max_step);
        let end = excess.if_positive(self.above, self.below);
        self.max_step = (self.max_step * 2.0).min(64.0);
        newton.abs().if_less(end.abs() * 0.75, newton, end * 0.5)
    }

    #[inline(always)]
    pub fn take(&mut self, step: V, time_price: V) -> V {
        self.below -= step;
        self.above -= step;
        (time_price * exp(step)).at_least(PRICE_RANGE.0).at_most(PRICE_RANGE.1)
    }
}
