//! Follows the central path. The figures here and in `pair.rs` were fitted to step counts on the paper's drops,
//! cities and wide-range draws; they bear on speed alone, since every answer is proved afterwards.

use crate::pair::StepLength;
use crate::residuals::Residuals;
use crate::workspace::Solver;
use coopmec_numerics::lanes::Lanes;

#[derive(Clone, Copy)]
pub struct Policy {
    /// The rounds of haggling in a cold start, and the target there.
    pub rounds: usize,
    pub first_target: f64,
    /// The target is the larger of these shares of the mean product, and of the mean residual...
    shrink: f64,
    residual_share: f64,
    /// ...but at most this share of the last one. Raising it would throw flows between routes of equal cost.
    slowest: f64,
    /// See [`StepLength::componentwise`].
    componentwise: bool,
    /// The steps that may pass without progress.
    patience: usize,
}

impl Policy {
    pub const BOLD: Self = Self {
        rounds: 4,
        first_target: 0.03,
        shrink: 0.007,
        residual_share: 0.012,
        slowest: 0.7,
        componentwise: true,
        patience: 15,
    };
    pub const WARM: Self = Self { first_target: 1e-3, patience: 6, ..Self::BOLD };
    const STEADY: Self = Self {
        rounds: 10,
        first_target: 0.1,
        shrink: 0.2,
        residual_share: 0.3,
        slowest: 1.0,
        patience: 30,
        ..Self::BOLD
    };
    const CAREFUL: Self = Self { componentwise: false, patience: 100, ..Self::STEADY };

    /// The cold starts after the bold one. Paths that stall do so by chance, so it pays to have a few that differ.
    pub const FALLBACKS: [Self; 3] = [
        Self::STEADY,
        Self::CAREFUL,
        Self { rounds: 1, shrink: 0.5, residual_share: 1.0, patience: 300, ..Self::CAREFUL },
    ];
}

/// Products below this share of their weights are lost in rounding.
const MIN_TARGET: f64 = 1e-16;
/// Beyond this many joules, products of prices overflow.
const MAX_STAKES: f64 = 1e200;
/// A careful step goes this share of the way to the nearest bound.
const TO_BOUND: f64 = 0.9;

pub struct CentralPath {
    policy: Policy,
    target: f64,
    pub tally: Residuals<f64>,
    pub first_stakes: f64,
    pub steps: usize,
    /// Progress is a halving of the least gap so far, or a doubling of the highest stakes on the way to a high power.
    least_gap: f64,
    highest_stakes: f64,
    idle_steps: usize,
}

impl CentralPath {
    /// Begins at the point that `solver` holds.
    pub fn begin<V: Lanes>(solver: &mut Solver<V>, policy: Policy) -> Self {
        let (target, least_gap) = (policy.first_target, f64::INFINITY);
        let tally = solver.measure(target, true);
        let (first_stakes, highest_stakes) = (tally.stakes, tally.stakes);
        Self { policy, target, tally, first_stakes, steps: 0, least_gap, highest_stakes, idle_steps: 0 }
    }

    /// Takes note of any progress, and lowers the target.
    fn objective(&mut self, enough: f64) {
        let (Residuals { stakes, complementarity, residuals, weights, .. }, policy) = (self.tally, self.policy);
        let lag = self.tally.lags / self.tally.senders;
        let gap = lag + self.tally.gap() / weights;
        let (climbing, closing) = (stakes > 2.0 * self.highest_stakes, gap < 0.5 * self.least_gap);
        if climbing || closing {
            (self.highest_stakes, self.least_gap) = (stakes.max(self.highest_stakes), gap);
        }
        self.idle_steps = if climbing || closing { 0 } else { self.idle_steps + 1 };
        let wanted = (complementarity * policy.shrink).max(residuals * policy.residual_share) / weights;
        // It also waits, less strictly, for users whose stakes are too small to show in those sums.
        let wanted = wanted.max(0.5 * lag * policy.shrink);
        // Past that gap, what is missing is the convergence of users with small stakes, and a slow fall serves it best.
        self.target =
            wanted.max(0.04 * enough / weights).min(self.target * if climbing { 1.0 } else { policy.slowest });
    }

    /// One Newton step, which need not take the gap below `enough` joules. False if the path has come to its end.
    pub fn step<V: Lanes>(&mut self, solver: &mut Solver<V>, enough: f64) -> bool {
        self.objective(enough);
        let sound = self.tally.stakes < MAX_STAKES && self.tally.gap().is_finite() && self.target > MIN_TARGET;
        if self.idle_steps > self.policy.patience || !sound || !solver.find_direction(self.target) {
            return false;
        }
        let mut stride = StepLength { target: self.target, length: 1.0, componentwise: self.policy.componentwise };
        if !stride.componentwise {
            stride.length = (TO_BOUND / solver.advance(StepLength { length: 0.0, ..stride })).min(1.0);
        }
        solver.advance(stride);
        self.tally = solver.measure(self.target, true);
        self.steps += 1;
        true
    }
}
