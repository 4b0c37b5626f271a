//! Where a run stands, and the rules for its next barrier parameter and step length.

use crate::instance::Instance;
use crate::iterate::pair::StepLength;
use crate::tuning::{BarrierSchedule, Policy, TUNING};
use coopmec_numerics::lanes::Lanes;

/// Sums over an iterate, in joules.
#[derive(Clone, Copy, Default)]
pub struct Residuals<V> {
    pub cost: V,
    /// `sum slack * multiplier`
    pub complementarity: V,
    /// `sum |residual * multiplier|` of the constraints.
    pub infeasibility: V,
    /// The change of the merit function in the step that led here.
    pub merit: V,
    /// What the frames have yet to gain, judging by that step.
    pub predicted_decrease: V,
}

impl<V: Lanes> Residuals<V> {
    /// Of these and the `others`, over all lanes.
    #[inline(always)]
    pub fn total(&self, others: &[Self]) -> Residuals<f64> {
        macro_rules! sum {
            ($($field:ident),+) => {{
                let mut total = *self;
                for other in others {
                    $(total.$field += other.$field;)+
                }
                Residuals { $($field: total.$field.sum()),+ }
            }};
        }
        sum!(cost, complementarity, infeasibility, merit, predicted_decrease)
    }
}

impl Policy {
    /// The policies for a cold start, in the order in which they are tried.
    pub fn cold<V>(instance: &Instance<V>) -> impl Iterator<Item = Self> + use<V> {
        let first = match instance.model.features {
            features if features.shared_links => TUNING.shared_links,
            _ if instance.has_linear_segments => TUNING.linear_segments,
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

/// One run along the central path.
pub struct CentralPath {
    pub residuals: Residuals<f64>,
    pub policy: Policy,
    /// The complementarity that each pair aims at in the current step.
    pub barrier_parameter: f64,
    /// The estimated gap at the start; and in elastic mode what it costs to leave out a user's forced bits, else 0.
    pub first_gap_j: f64,
    pub penalty_j: f64,
    /// The next barrier parameter over the estimated gap for each pair.
    centring: f64,
    /// The number of complementarity pairs, counted by weight.
    pairs: f64,
    /// The steps since the gap first became small, that one included.
    late_steps: usize,
}

impl CentralPath {
    pub fn new(policy: Policy, residuals: Residuals<f64>, pairs: f64) -> Self {
        let (centring, pairs) = (policy.first_centring, pairs.max(1.0));
        Self {
            residuals,
            policy,
            barrier_parameter: 0.0,
            first_gap_j: residuals.complementarity,
            penalty_j: 0.0,
            centring,
            pairs,
            late_steps: 0,
        }
    }

    /// Of the duality gap, in joules.
    pub fn gap_estimate(&self) -> f64 {
        self.residuals.complementarity + self.residuals.infeasibility
    }

    pub fn is_elastic(&self) -> bool {
        self.penalty_j > 0.0
    }

    pub fn is_within(&self, relative_gap: f64) -> bool {
        self.gap_estimate() <= relative_gap * self.residuals.cost
    }

    pub fn has_reached(&self, goal: f64, infeasibility_weight: f64) -> bool {
        let Residuals { complementarity, infeasibility, predicted_decrease, .. } = self.residuals;
        complementarity + infeasibility_weight * infeasibility + predicted_decrease <= goal
    }

    /// Whether Newton's method should have converged by now.
    pub fn converges_slowly(&self) -> bool {
        self.late_steps >= TUNING.late_steps
    }

    pub fn mean_complementarity(&self) -> f64 {
        self.residuals.complementarity / self.pairs
    }

    /// For the next step, when a gap of `goal` joules would do.
    pub fn update_barrier_parameter(&mut self, goal: f64) -> f64 {
        let Residuals { cost, complementarity, infeasibility, predicted_decrease, .. } = self.residuals;
        let gap = complementarity
            + TUNING.predicted_decrease_weight * predicted_decrease.min(cost)
            + self.policy.infeasibility_weight * infeasibility;
        let next_gap = (self.centring * gap).max(TUNING.min_goal_share * goal);
        self.barrier_parameter = next_gap.min(TUNING.max_barrier_growth * complementarity) / self.pairs;
        self.barrier_parameter
    }

    /// The first to try, given the largest relative decrease of any slack, of any multiplier, and of any price.
    pub fn step_length(&self, slack: f64, dual: f64, price: f64) -> StepLength<f64> {
        let Policy { schedule, boundary_margin, ratios, .. } = self.policy;
        let fraction = if schedule == BarrierSchedule::Adaptive { 1.0 - boundary_margin * self.centring } else { 0.95 };
        let length = |ratio: f64, decrease: f64| (ratio * fraction / decrease.max(1e-9)).min(1.0);
        let dual = length(ratios.dual, dual).min(length(ratios.price, price));
        StepLength { primal: length(ratios.primal, slack), dual, fraction }
    }

    /// The line search is non-monotone: the merit function may rise by an amount that vanishes with the gap.
    pub fn accepts(&self, trial: &Residuals<f64>, halvings: usize) -> bool {
        let tolerance = match self.policy.schedule {
            BarrierSchedule::Adaptive => self.policy.merit_tolerance * self.gap_estimate(),
            BarrierSchedule::Monotone if halvings < TUNING.strict_halvings => 0.01 * self.residuals.complementarity,
            BarrierSchedule::Monotone => self.residuals.complementarity,
        };
        let is_finite = (trial.complementarity + trial.infeasibility).is_finite();
        is_finite && trial.merit <= tolerance + 1e-14 * self.residuals.cost
    }

    /// Takes an accepted step, and centres more the shorter it was.
    pub fn advance(&mut self, mut next: Residuals<f64>, length: StepLength<f64>) {
        next.infeasibility += (-next.merit - TUNING.max_plausible_decrease * self.gap_estimate()).max(0.0);
        let Policy { schedule, stalled_centring, max_centring, .. } = self.policy;
        let shortfall = 1.0 - length.primal.min(length.dual);
        self.centring = if schedule == BarrierSchedule::Adaptive {
            let left = ((next.complementarity + next.infeasibility) / self.gap_estimate()).min(1.0);
            (4.0 * shortfall * shortfall).max(stalled_centring * left).clamp(TUNING.min_centring, max_centring)
        } else {
            let is_centred = shortfall < 0.5 && next.infeasibility.max(-next.merit / 3.0) < next.complementarity;
            TUNING.monotone_centring[usize::from(is_centred)]
        };
        self.residuals = next;
        self.late_steps += usize::from(self.late_steps > 0 || self.is_within(TUNING.small_gap));
    }
}
