//! Step sizes: each coordinate moves its logarithm by a step times its own relative residual.

use coopmec_numerics::lanes::Lanes;
use coopmec_numerics::lanes::math::exp;

#[derive(Clone, Copy, Debug)]
pub enum StepRule {
    /// Halves when the residual changes sign, and otherwise grows by 5% up to 1.
    Adaptive,
    /// The first step over the square root of the count, as the paper asks.
    Diminishing,
    Constant,
}

#[derive(Clone, Copy)]
pub struct Coordinate<V> {
    step: V,
    last_residual: V,
    /// The adaptive rule moves by the residual as extrapolated this many steps ahead.
    lead: f64,
}

impl<V: Lanes> Coordinate<V> {
    pub fn new(step: f64, lead: f64) -> Self {
        Self { step: V::splat(step), last_residual: V::zero(), lead }
    }

    /// The factor to move by, at the `count`-th step, from 1.
    #[inline(always)]
    pub fn factor(&mut self, residual: V, rule: StepRule, count: usize) -> V {
        let residual = residual.at_least(-1.0).at_most(1.0);
        let change = match rule {
            StepRule::Adaptive => {
                let turned = -(residual * self.last_residual);
                self.step = turned.if_positive(self.step * 0.5, (self.step * 1.05).at_most(1.0)).at_least(1e-14);
                self.step * (residual + (residual - self.last_residual) * self.lead)
            }
            StepRule::Diminishing => self.step * residual * (count as f64).sqrt().recip(),
            StepRule::Constant => self.step * residual,
        };
        self.last_residual = residual;
        exp(change)
    }
}
