//! Where the iteration stands, and the rules that choose its next target and step.

use super::residuals::Residuals;
use crate::instance::Instance;
use crate::iterate::pair::{RelativeStep, StepLength};
use crate::tuning::{Policy, Schedule, TUNING};

/// An adaptive target is at least this share of the mean product.
const MIN_CENTRING: f64 = 0.002;
/// Frames that are still on their way hold the target up by this share of what they have yet to gain.
const PREDICTED_DECREASE_WEIGHT: f64 = 0.008;
/// A target far above the products would swamp the Newton system.
const MAX_GROWTH: f64 = 100.0;
/// After this many halvings a step may raise the merit function by the whole gap.
const STRICT_TRIALS: usize = 6;
/// From this share of the cost on, Newton's method mostly needs no more than so many steps.
const SMALL_ERROR: f64 = 1e-4;
const LATE_STEPS: usize = 2;

impl Policy {
    /// The policies for a cold start, in the order in which they are tried.
    pub fn cold<V>(instance: &Instance<V>) -> impl Iterator<Item = Self> + use<V> {
        let first = match instance.model.features {
            features if features.shared_links => TUNING.shared_links,
            features if features.min_speed => TUNING.min_speed,
            _ if instance.mixed_deadlines() => TUNING.mixed_deadlines,
            _ if instance.is_large() => TUNING.large_network,
            _ => TUNING.one_deadline,
        };
        std::iter::once(first).chain(TUNING.fallbacks)
    }

    /// For a start from this problem's own iterate, after this `share` of the cells has moved to other frames.
    pub fn after_moving(share: f64) -> Self {
        Self { first_gap: 3e-4 * (5.0 * share).min(1.0), first_centring: 0.05, max_steps: 60, ..TUNING.warm }
    }
}

pub struct CentralPath {
    pub residuals: Residuals<f64>,
    pub policy: Policy,
    /// The number of barrier pairs.
    pairs: f64,
    /// The next target, as a share of the mean product.
    share: f64,
    /// The steps that ended with a small error, and those after them.
    late_steps: usize,
}

impl CentralPath {
    pub fn new(policy: Policy, residuals: Residuals<f64>, pairs: f64) -> Self {
        Self { residuals, policy, pairs: pairs.max(1.0), share: policy.first_centring, late_steps: 0 }
    }

    /// An estimate of the duality gap, in joules.
    pub fn gap_estimate(&self) -> f64 {
        self.residuals.complementarity + self.residuals.residual
    }

    pub fn is_within(&self, share: f64) -> bool {
        self.gap_estimate() <= share * self.residuals.cost
    }

    /// Whether Newton's method should have converged by now.
    pub fn converges_slowly(&self) -> bool {
        self.late_steps >= LATE_STEPS
    }

    pub fn begins_to_linger(&self) -> bool {
        self.late_steps == LATE_STEPS
    }

    /// The mean of the products.
    pub fn level(&self) -> f64 {
        self.residuals.complementarity / self.pairs
    }

    /// With the residuals counted at `residual_share` of their worth.
    pub fn has_reached(&self, goal: f64, residual_share: f64) -> bool {
        self.residuals.complementarity + residual_share * self.residuals.residual + self.residuals.predicted_decrease
            <= goal
    }

    /// The product `eps` that the next step aims at, when a gap of `goal` joules would do.
    pub fn barrier_parameter(&self, goal: f64) -> f64 {
        let Residuals { cost, complementarity, residual, predicted_decrease, .. } = self.residuals;
        let gap = complementarity
            + PREDICTED_DECREASE_WEIGHT * predicted_decrease.min(cost)
            + self.policy.infeasibility_weight * residual;
        (self.share * gap).max(0.2 * goal).min(MAX_GROWTH * complementarity) / self.pairs
    }

    /// The first step to try, given the steepest relative fall of any slack and of any multiplier, and of any price.
    pub fn length(&self, barrier_parameter: f64, fall: RelativeStep<f64>, price_fall: f64) -> StepLength<f64> {
        let fraction = match self.policy.schedule {
            Schedule::Adaptive => 1.0 - self.policy.boundary_margin * self.share,
            Schedule::Monotone => 0.95,
        };
        let ratios = self.policy.ratios;
        let length = |lead: f64, fall: f64| (lead * fraction / fall.max(1e-9)).min(1.0);
        StepLength {
            primal: length(ratios.primal, fall.slack),
            dual: length(ratios.dual, fall.dual).min(length(ratios.price, price_fall)),
            cell_dual_ratio: ratios.cell_dual,
            max_price_rise: self.policy.max_price_rise,
            fraction,
            barrier_parameter,
            accuracy: self.policy.accuracy,
        }
    }

    /// The line search's test. It lets the merit function rise by an amount that vanishes with the gap.
    pub fn accepts(&self, trial: &Residuals<f64>, halvings: usize) -> bool {
        let merit_tolerance = match self.policy.schedule {
            Schedule::Adaptive => self.policy.merit_tolerance * self.gap_estimate(),
            Schedule::Monotone if halvings < STRICT_TRIALS => 0.01 * self.residuals.complementarity,
            Schedule::Monotone => self.residuals.complementarity,
        };
        trial.merit <= merit_tolerance + 1e-14 * self.residuals.cost
            && (trial.complementarity + trial.residual).is_finite()
    }

    pub fn advance(&mut self, mut reached: Residuals<f64>, length: StepLength<f64>) {
        // A gain far beyond the error that was estimated shows that the multipliers are off.
        reached.residual += (-reached.merit - 50.0 * self.gap_estimate()).max(0.0);
        let shortfall = 1.0 - length.primal.min(length.dual);
        self.share = match self.policy.schedule {
            Schedule::Adaptive => {
                let left = ((reached.complementarity + reached.residual) / self.gap_estimate()).min(1.0);
                (4.0 * shortfall * shortfall)
                    .max(self.policy.stalled_centring * left)
                    .clamp(MIN_CENTRING, self.policy.max_centring)
            }
            Schedule::Monotone => {
                let centred = shortfall < 0.5 && reached.residual.max(-reached.merit / 3.0) < reached.complementarity;
                if centred { 0.2 } else { 0.8 }
            }
        };
        self.residuals = reached;
        self.late_steps += usize::from(self.late_steps > 0 || self.is_within(SMALL_ERROR));
    }
}
