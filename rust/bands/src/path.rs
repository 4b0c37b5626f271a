//! Follows the central path. The figures were fitted to step counts on the paper's drops and wide-range
//! draws; they bear on speed alone, since every answer is proved afterwards.

use crate::pair::Stride;
use crate::stakes::Tally;
use crate::workspace::Job;
use coopmec_floor::lanes::Lanes;

#[derive(Clone, Copy)]
pub struct Policy {
    /// The rounds of haggling in a cold start, and the target there.
    pub rounds: usize,
    pub first_target: f64,
    /// The target is the larger of these shares of the mean product, and of the mean residual.
    pub shrink: f64,
    pub residual_share: f64,
    /// See [`Stride::apart`].
    pub apart: bool,
    pub most_steps: usize,
}

impl Policy {
    pub const BOLD: Self =
        Self { rounds: 2, first_target: 0.1, shrink: 0.1, residual_share: 0.1, apart: true, most_steps: 50 };
    pub const WARM: Self = Self { first_target: 1e-3, most_steps: 25, ..Self::BOLD };
    /// Absurd powers cost a step for each few factors of e, hence the many steps.
    pub const CAREFUL: Self =
        Self { rounds: 6, shrink: 0.3, residual_share: 0.3, apart: false, most_steps: 600, ..Self::BOLD };

    /// The cold starts after the bold one. Paths that stall do so by chance, so it pays to have a few that differ.
    pub const FALLBACKS: [Self; 3] = [
        Self::CAREFUL,
        Self { rounds: 20, shrink: 0.5, residual_share: 1.0, most_steps: 400, ..Self::BOLD },
        Self { rounds: 0, shrink: 0.6, residual_share: 1.0, most_steps: 1500, ..Self::CAREFUL },
    ];
}

/// Products below this share of their weights are lost in rounding.
const LEAST_TARGET: f64 = 1e-16;
/// Beyond this many joules, products of prices overflow.
pub const MOST_STAKES: f64 = 1e230;

pub struct Path {
    policy: Policy,
    pub tally: Tally<f64>,
    pub first_stakes: f64,
    pub steps: usize,
}

impl Path {
    /// Begins at the point that `job` holds.
    pub fn begin<V: Lanes>(job: &mut Job<V>, policy: Policy) -> Self {
        let tally = job.measure(None);
        Self { policy, tally, first_stakes: tally.stakes, steps: 0 }
    }

    fn target(&self) -> f64 {
        let Tally { products, residuals, weights, .. } = self.tally;
        let (shrink, residual_share) = (self.policy.shrink, self.policy.residual_share);
        ((products * shrink).max(residuals * residual_share) / weights).min(0.1)
    }

    /// One Newton step. False if the path has come to its end.
    pub fn step<V: Lanes>(&mut self, job: &mut Job<V>) -> bool {
        let target = self.target();
        let sound = self.tally.stakes < MOST_STAKES && self.tally.gap().is_finite() && target > LEAST_TARGET;
        if self.steps >= self.policy.most_steps || !sound || !job.find_direction(target) {
            return false;
        }
        let mut stride = Stride { target, length: 1.0, apart: self.policy.apart };
        if !stride.apart {
            stride.length = (0.9 / job.advance(Stride { length: 0.0, ..stride })).min(1.0);
        }
        job.advance(stride);
        self.tally = job.measure(Some(target.max(1e-13)));
        self.steps += 1;
        true
    }
}
