//! Complementarity pairs, and the Newton step that they all take alike. `eps` is the barrier parameter.

use coopmec_numerics::lanes::Lanes;

/// A slack and its multiplier. A pair that does not exist has slack 0.
#[derive(Clone, Copy, Default)]
pub struct Pair<V> {
    pub slack: V,
    pub dual: V,
}

/// The two pairs of a variable with two bounds, or their steps.
#[derive(Clone, Copy, Default)]
pub struct BoundPairs<Side> {
    pub lower: Side,
    pub upper: Side,
}

/// A pair's Newton step, as shares of its current values. So -1 reaches the boundary.
#[derive(Clone, Copy, Default)]
pub struct RelativeStep<V> {
    pub slack: V,
    pub dual: V,
}

impl<V: Lanes> RelativeStep<V> {
    /// The ratio test.
    #[inline(always)]
    pub fn min(self, other: Self) -> Self {
        Self { slack: self.slack.min(other.slack), dual: self.dual.min(other.dual) }
    }
}

/// How far to go along the Newton direction: in the whole network, or in each lane.
#[derive(Clone, Copy)]
pub struct StepLength<Length> {
    pub primal: Length,
    pub dual: Length,
    /// The fraction to the boundary: no slack or multiplier loses more than this share of itself.
    pub fraction: f64,
}

impl StepLength<f64> {
    /// Shortens the primal step in each lane by that lane's lowest relative step of a slack.
    #[inline(always)]
    pub fn within<V: Lanes>(self, min_step: V) -> StepLength<V> {
        let primal = ((-min_step).at_least(1e-9).recip() * self.fraction).at_most(self.primal);
        StepLength { primal, dual: V::splat(self.dual), fraction: self.fraction }
    }
}

impl<V: Lanes> StepLength<V> {
    /// The factor by which a slack changes.
    #[inline(always)]
    pub fn factor(self, step: RelativeStep<V>) -> V {
        step.slack.mul_add(self.primal, V::one())
    }

    /// The factor for a relative step that may overshoot 0. The further it does, the less it says about how small the
    /// value should be.
    #[inline(always)]
    pub fn safe_factor(self, step: V) -> V {
        let linear = step + 1.0;
        linear.max((linear * -0.125).at_most(0.2)).at_least(1.0 - self.fraction)
    }
}

impl<V: Lanes> Pair<V> {
    #[inline(always)]
    pub fn complementarity(self) -> V {
        self.slack * self.dual
    }

    /// Sets the multiplier so that the pair is on the central path.
    #[inline(always)]
    pub fn centre(&mut self, eps: V) {
        self.dual = eps * self.slack.recip_or_zero();
    }

    /// Completes a step of the slack by the linearised `slack * dual = eps`.
    #[inline(always)]
    pub fn step(self, slack_step: V, eps: V) -> RelativeStep<V> {
        let inverse = self.complementarity().recip_or_zero();
        let slack = self.dual * inverse * slack_step;
        RelativeStep { slack, dual: (eps - self.complementarity()).mul_add(inverse, -slack) }
    }

    /// The same, from a step of the multiplier.
    #[inline(always)]
    pub fn step_from_dual(self, dual_step: V, eps: V) -> RelativeStep<V> {
        let mirrored = Self { slack: self.dual, dual: self.slack }.step(dual_step, eps);
        RelativeStep { slack: mirrored.dual, dual: mirrored.slack }
    }

    /// Scales the slack by `factor`. The multiplier follows its own step as far as it may.
    #[inline(always)]
    pub fn advance(self, factor: V, step: RelativeStep<V>, length: StepLength<V>) -> Self {
        Self { slack: self.slack * factor, dual: self.dual * length.safe_factor(step.dual * length.dual) }
    }
}

impl<V: Lanes> BoundPairs<Pair<V>> {
    /// A variable that is `above` its lower bound, in a range of this `width`, with no multipliers yet.
    #[inline(always)]
    pub fn at(above: V, width: V) -> Self {
        Self { lower: Pair { slack: above, dual: V::zero() }, upper: Pair { slack: width - above, dual: V::zero() } }
    }

    #[inline(always)]
    pub fn complementarity(self) -> V {
        self.lower.complementarity() + self.upper.complementarity()
    }

    #[inline(always)]
    pub fn step(self, step: V, eps: V) -> BoundPairs<RelativeStep<V>> {
        BoundPairs { lower: self.lower.step(step, eps), upper: self.upper.step(-step, eps) }
    }

    /// Also returns the factors by which the two slacks change.
    #[inline(always)]
    pub fn advance(self, step: BoundPairs<RelativeStep<V>>, length: StepLength<V>) -> (Self, BoundPairs<V>) {
        let factors = BoundPairs { lower: length.factor(step.lower), upper: length.factor(step.upper) };
        let lower = self.lower.advance(factors.lower, step.lower, length);
        (Self { lower, upper: self.upper.advance(factors.upper, step.upper, length) }, factors)
    }
}
