//! A complementary pair: an inequality's slack and multiplier. Their product is driven to a *target*, which is the
//! barrier parameter times the pair's weight.

use crate::tuning::TUNING;
use coopmec_numerics::lanes::Lanes;

/// Keeps a divisor a normal number.
pub const TINY: f64 = 1e-300;

/// `1 / value`, and finite at 0.
#[inline(always)]
pub fn inv<V: Lanes>(value: V) -> V {
    value.at_least(TINY).recip()
}

/// How much is taken of the Newton direction for this barrier parameter.
#[derive(Clone, Copy)]
pub struct StepLength {
    pub barrier: f64,
    pub alpha: f64,
    /// Whether each price and each user shortens its own step. If not, `alpha` must be safe for all.
    pub componentwise: bool,
    /// The second-order term of a price's step.
    pub price_curvature: f64,
}

impl StepLength {
    /// Moves a positive variable, and notes its relative fall in `max_fall` for the ratio test.
    #[inline(always)]
    pub fn apply<V: Lanes>(self, value: V, change: V, max_fall: &mut V) -> V {
        if !self.componentwise {
            *max_fall = (-change * inv(value)).max(*max_fall);
        }
        let kept = if self.componentwise { TUNING.min_partner_kept } else { TUNING.min_kept };
        (change * self.alpha + value).max(value * kept)
    }
}

/// A resource's constraint `load <= capacity`, with the weight of its pair in joules.
#[derive(Clone, Copy)]
pub struct Usage<V> {
    pub load: V,
    pub capacity: V,
    pub weight: V,
}

impl<V: Lanes> Usage<V> {
    /// Bands and power caps are scaled to a capacity of 1.
    #[inline(always)]
    pub fn scaled(load: V, weight: V) -> Self {
        Self { load, capacity: V::one(), weight }
    }

    #[inline(always)]
    pub fn utilisation(self) -> V {
        self.capacity.only_if_positive(self.load * inv(self.capacity))
    }
}

/// An absent inequality has the multiplier 0. The methods are for resources, whose multipliers are prices.
#[derive(Clone, Copy, Default)]
pub struct Pair<V> {
    pub slack: V,
    pub multiplier: V,
}

impl<V: Lanes> Pair<V> {
    #[inline(always)]
    pub fn absent() -> Self {
        Self { slack: V::one(), multiplier: V::zero() }
    }

    #[inline(always)]
    pub fn complementarity(self) -> V {
        self.slack * self.multiplier
    }

    /// With the slack eliminated, the resource's Newton equation is `diagonal * d price - (load + d load) = rhs`.
    /// Returns `(diagonal, rhs)`.
    #[inline(always)]
    pub fn barrier_terms(self, capacity: V, target: V) -> (V, V) {
        let (price, inv_price) = (self.multiplier, self.multiplier.recip_or_zero());
        (price.if_positive(self.slack * inv_price, V::one()), price.only_if_positive(target * inv_price - capacity))
    }

    /// Moves the price by about `change`, and the slack with it. Returns `change` as clipped.
    #[inline(always)]
    pub fn step(&mut self, change: V, usage: Usage<V>, step: StepLength, max_fall: &mut V) -> V {
        let (price, inv_price) = (self.multiplier, self.multiplier.recip_or_zero());
        // Where a resource makes up the whole price of a stage, costs and loads follow the root of its price. So a
        // relative change `x` may multiply the price by `1 + x + curvature x^2`, part of the way to `(1 + x / 2)^2`.
        let curvature = (price * usage.load * inv(usage.weight)).at_most(1.0) * step.price_curvature;
        let mut relative = change * inv_price;
        if step.componentwise {
            let lowest = (curvature * -TUNING.curved_fall - 1.0) * (1.0 - TUNING.min_kept);
            relative = relative.max(lowest).at_most(TUNING.max_rise);
        } else {
            let (rise, fall) = TUNING.price_step_weights;
            *max_fall = (relative * rise).max(relative * -fall).max(*max_fall);
        }
        let slack_change = usage.weight * step.barrier * inv_price - self.slack * (relative + 1.0);
        self.slack = step.apply(self.slack, price.only_if_positive(slack_change), max_fall);
        let taken = relative * step.alpha;
        self.multiplier = price * taken.mul_add(taken.mul_add(curvature, V::one()), V::one());
        price * relative
    }

    /// Raises a price that is far too low for the target, and sets the slack that meets the target.
    #[inline(always)]
    pub fn centre(&mut self, Usage { capacity, weight, .. }: Usage<V>, barrier: f64) {
        let min_price = weight * (barrier * TUNING.centred_price) * inv(capacity);
        let price = self.multiplier.only_if_positive(self.multiplier.max(min_price));
        self.slack = price.if_positive((weight * barrier * inv(price)).min(capacity), V::one());
        self.multiplier = price;
    }

    /// Moves the price halfway, in logarithms, to where the present flows would fill the resource.
    #[inline(always)]
    pub fn adjust(&mut self, usage: Usage<V>) {
        let factor = usage.utilisation().at_least(1.0 / TUNING.max_adjustment).at_most(TUNING.max_adjustment);
        self.multiplier = self.multiplier * factor;
    }
}
