//! One run of the interior-point method.

use crate::pair::StepLength;
use crate::residuals::Residuals;
use crate::solver::Solver;
use crate::tuning::{Policy, TUNING};
use coopmec_numerics::lanes::Lanes;

/// The range of the arithmetic: smaller targets are lost in rounding, and products of larger joules overflow.
const MIN_BARRIER: f64 = 1e-16;
const MAX_PRICED_COST: f64 = 1e200;

pub struct CentralPath {
    policy: Policy,
    barrier_parameter: f64,
    pub residuals: Residuals<f64>,
    /// Progress is a halving of the relative gap, or a doubling of the priced cost on the way to a high power.
    min_gap: f64,
    max_priced_cost: f64,
    stalled_steps: usize,
    /// The allocations that were recovered without closing the gap.
    pub recoveries: i32,
}

impl CentralPath {
    /// Begins at the solver's iterate.
    pub fn new<V: Lanes>(solver: &mut Solver<V>, policy: Policy) -> Self {
        let (barrier_parameter, residuals) = (policy.initial_barrier, solver.evaluate(policy.initial_barrier, true));
        let (min_gap, max_priced_cost) = (f64::INFINITY, residuals.priced_cost);
        Self { policy, barrier_parameter, residuals, min_gap, max_priced_cost, stalled_steps: 0, recoveries: 0 }
    }

    /// One Newton step, which need not take the gap below `target_gap` joules until a recovery has failed. False if the
    /// run cannot go on.
    pub fn step<V: Lanes>(&mut self, solver: &mut Solver<V>, target_gap: f64) -> bool {
        let aimed_gap = target_gap * TUNING.gap_decrease.powi(self.recoveries);
        self.update_barrier_parameter(aimed_gap, solver.space.min_cost * self.residuals.senders);
        if self.has_stalled() || !solver.solve_newton_system(self.barrier_parameter) {
            return false;
        }
        let step_length = self.step_length(solver);
        solver.take_step(step_length);
        self.update_weights(solver, target_gap);
        self.residuals = solver.evaluate(self.barrier_parameter, true);
        solver.progress.iterations += 1;
        true
    }

    fn update_weights<V: Lanes>(&self, solver: &mut Solver<V>, target_gap: f64) {
        let min_weight = if self.policy.equal_weights { self.residuals.mean_priced_cost() } else { 0.0 };
        // Rounding to the active set takes some users past their power caps, by a multiple of the barrier parameter. So
        // once that has failed, the caps keep the slack that the target gap allows, while all else converges.
        let cost_share = (self.residuals.cost() / solver.space.min_cost).min(1.0);
        let power_barrier = target_gap * cost_share / self.residuals.weights;
        let power_factor = if self.recoveries > 0 { (power_barrier / self.barrier_parameter).max(1.0) } else { 1.0 };
        solver.set_weights(min_weight, power_factor);
    }

    /// Also takes note of any progress.
    fn update_barrier_parameter(&mut self, target_gap: f64, min_cost: f64) {
        let (Residuals { priced_cost, complementarity, infeasibility, weights, .. }, policy) =
            (self.residuals, self.policy);
        let user_gap = self.residuals.user_gaps / self.residuals.senders;
        let gap = user_gap + self.residuals.gap() / weights;
        let is_rising = priced_cost > 2.0 * self.max_priced_cost;
        self.stalled_steps += 1;
        if is_rising || gap < 0.5 * self.min_gap {
            (self.max_priced_cost, self.min_gap, self.stalled_steps) = (priced_cost.max(self.max_priced_cost), gap, 0);
        }
        let by_totals = (complementarity * policy.centring).max(infeasibility * policy.infeasibility_share) / weights;
        // It also waits, less strictly, for users whose costs are too small to show in the totals.
        let by_users = TUNING.user_centring * user_gap * policy.centring;
        // Past the target gap only those users have yet to converge, and a slow fall serves them best.
        let by_target = TUNING.min_gap_share * target_gap / weights;
        let max_barrier = self.barrier_parameter * if is_rising { 1.0 } else { policy.max_ratio };
        // Weights rise with the prices. Where little room is left, a barrier that rose with them would drive them on.
        let max_gap = if self.recoveries > 0 && policy.jumps_to_target {
            target_gap
        } else {
            self.residuals.cost().max(min_cost)
        };
        self.barrier_parameter = by_totals.max(by_users).max(by_target).min(max_barrier).min(max_gap / weights);
    }

    fn has_stalled(&self) -> bool {
        let is_in_range = self.residuals.priced_cost < MAX_PRICED_COST && self.barrier_parameter > MIN_BARRIER;
        self.stalled_steps > self.policy.max_stalled_steps || !is_in_range || !self.residuals.gap().is_finite()
    }

    /// A whole step that each variable shortens for itself, or else one length by the fraction-to-the-boundary rule.
    fn step_length<V: Lanes>(&self, solver: &mut Solver<V>) -> StepLength {
        let Policy { componentwise, price_curvature, .. } = self.policy;
        let mut step = StepLength { barrier: self.barrier_parameter, alpha: 1.0, componentwise, price_curvature };
        if !step.componentwise {
            step.alpha = (TUNING.fraction_to_boundary / solver.take_step(StepLength { alpha: 0.0, ..step })).min(1.0);
        }
        step
    }
}
