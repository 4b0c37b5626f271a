//! Quantities that must stay positive, each with its multiplier, and the steps that they all take alike.

use coopmec_numerics::lanes::Lanes;

/// A pair that does not exist has slack 0.
#[derive(Clone, Copy, Default)]
pub struct Pair<V> {
    pub slack: V,
    pub dual: V,
}

/// The two pairs of a variable with two bounds, or their steps.
#[derive(Clone, Copy, Default)]
pub struct Bounds<Side> {
    pub lower: Side,
    pub upper: Side,
}

/// A pair's Newton step, relative to its current values.
#[derive(Clone, Copy, Default)]
pub struct RelativeStep<V> {
    pub slack: V,
    pub dual: V,
}

impl<V: Lanes> RelativeStep<V> {
    /// Keeps the steepest fall of each side.
    #[inline(always)]
    pub fn min(self, other: Self) -> Self {
        Self { slack: self.slack.min(other.slack), dual: self.dual.min(other.dual) }
    }
}

/// How far to go along the Newton direction: one pair of lengths for all, or one for each lane.
#[derive(Clone, Copy)]
pub struct StepLength<Length> {
    pub primal: Length,
    pub dual: Length,
    /// No slack or multiplier loses more than this share of itself.
    pub fraction: f64,
    /// See the policy's fields of these names.
    pub cell_dual_ratio: f64,
    pub max_price_rise: f64,
    /// The product that every pair aims at.
    pub barrier_parameter: f64,
    /// How exactly `ln lambda` is solved for.
    pub accuracy: f64,
}

impl StepLength<f64> {
    /// Shortens the step in the lanes where some slack falls by the share `-min_step`.
    #[inline(always)]
    pub fn within<V: Lanes>(self, min_step: V) -> StepLength<V> {
        let Self { primal, dual, fraction, cell_dual_ratio, max_price_rise, barrier_parameter, accuracy } = self;
        let own = ((-min_step).at_least(1e-9).recip() * fraction).at_most(primal);
        StepLength {
            primal: own,
            dual: V::splat(dual),
            fraction,
            cell_dual_ratio,
            max_price_rise,
            barrier_parameter,
            accuracy,
        }
    }
}

impl<V: Lanes> StepLength<V> {
    /// The factor by which a slack changes.
    #[inline(always)]
    pub fn ratio(self, change: RelativeStep<V>) -> V {
        change.slack.mul_add(self.primal, V::one())
    }

    /// The factor for a relative step that may overshoot zero. The further it does, the less it says
    /// about how small the value should be.
    #[inline(always)]
    pub fn falling(self, step: V) -> V {
        let wanted = step + 1.0;
        wanted.max((wanted * -0.125).at_most(0.2)).at_least(1.0 - self.fraction)
    }
}

impl<V: Lanes> Pair<V> {
    #[inline(always)]
    pub fn product(self) -> V {
        self.slack * self.dual
    }

    /// The pair with this slack on the central path.
    #[inline(always)]
    pub fn centred(slack: V, barrier_parameter: V) -> Self {
        Self { slack, dual: barrier_parameter * slack.recip_or_zero() }
    }

    /// Completes a step of the slack by the linearised `slack * price = barrier_parameter`.
    #[inline(always)]
    pub fn change(self, slack_step: V, barrier_parameter: V) -> RelativeStep<V> {
        let product = self.product();
        let inverse = product.recip_or_zero();
        let slack = self.dual * inverse * slack_step;
        RelativeStep { slack, dual: (barrier_parameter - product).mul_add(inverse, -slack) }
    }

    /// The same, from a step of the multiplier.
    #[inline(always)]
    pub fn change_by_price(self, price_step: V, barrier_parameter: V) -> RelativeStep<V> {
        let mirrored = Self { slack: self.dual, dual: self.slack }.change(price_step, barrier_parameter);
        RelativeStep { slack: mirrored.dual, dual: mirrored.slack }
    }

    /// Scales the slack by `ratio`; the multiplier follows its own step as far as it may.
    #[inline(always)]
    pub fn advance(self, ratio: V, change: RelativeStep<V>, length: StepLength<V>) -> Self {
        Self { slack: self.slack * ratio, dual: self.dual * length.falling(change.dual * length.dual) }
    }
}

impl<V: Lanes> Bounds<Pair<V>> {
    /// At `above` its lower bound, with no multipliers yet.
    #[inline(always)]
    pub fn at(above: V, room: V) -> Self {
        Self { lower: Pair { slack: above, dual: V::zero() }, upper: Pair { slack: room - above, dual: V::zero() } }
    }

    #[inline(always)]
    pub fn centred(self, barrier_parameter: V) -> Self {
        Self {
            lower: Pair::centred(self.lower.slack, barrier_parameter),
            upper: Pair::centred(self.upper.slack, barrier_parameter),
        }
    }

    #[inline(always)]
    pub fn complementarity(self) -> V {
        self.lower.product() + self.upper.product()
    }

    /// For a variable whose cost has this `curvature` and falls at the rate `gain`: how far it
    /// moves per unit of price, and its residual with the barriers.
    #[inline(always)]
    pub fn eliminate(self, curvature: V, gain: V, barrier_parameter: f64) -> (V, V) {
        let (inv_lower, inv_upper) = (self.lower.slack.recip_or_zero(), self.upper.slack.recip_or_zero());
        let curvature = self.lower.dual.mul_add(inv_lower, self.upper.dual.mul_add(inv_upper, curvature));
        (
            inv_lower.only_if_positive(curvature.recip()),
            (inv_lower - inv_upper).mul_add(V::splat(barrier_parameter), gain),
        )
    }

    #[inline(always)]
    pub fn change(self, step: V, barrier_parameter: V) -> Bounds<RelativeStep<V>> {
        Bounds { lower: self.lower.change(step, barrier_parameter), upper: self.upper.change(-step, barrier_parameter) }
    }

    /// Also returns the factors by which the two slacks change.
    #[inline(always)]
    pub fn advance(self, change: Bounds<RelativeStep<V>>, length: StepLength<V>) -> (Self, Bounds<V>) {
        let ratios = Bounds { lower: length.ratio(change.lower), upper: length.ratio(change.upper) };
        let lower = self.lower.advance(ratios.lower, change.lower, length);
        (Self { lower, upper: self.upper.advance(ratios.upper, change.upper, length) }, ratios)
    }
}

impl<V: Lanes> Bounds<RelativeStep<V>> {
    #[inline(always)]
    pub fn min_step(self) -> RelativeStep<V> {
        self.lower.min(self.upper)
    }
}
