//! Solves a node's relaxation: maximises the Lagrangian dual function by a primal-dual barrier method.
//!
//! The function is concave, and a line search makes every step raise the barrier function, so the iteration converges
//! from anywhere. Every iterate gives a valid bound. With all users fixed, the subproblems' solutions at the last
//! iterate are the allocation: the barrier leaves each resource just short of full.

mod domain;
mod farkas;
mod initial_point;
mod iterate;
mod newton;
mod primal;

pub use domain::{Bounds, Domain};
use iterate::Iterate;

use crate::component::Component;
use crate::tuning::TUNING;
use coopmec_model::progress::Progress;
use coopmec_model::settings::{Failure, Termination};
use coopmec_model::tolerances::{MAX_COST_J, PRIMAL_FEASIBILITY};
use coopmec_numerics::lanes::Simd;
use farkas::Farkas;
use newton::Newton;
use primal::{Residuals, Shares};

/// When to stop.
#[derive(Clone, Copy)]
pub struct StopRule {
    /// A bound that prunes the node.
    pub cutoff: f64,
    /// The bound is never needed more exactly than this share of it.
    pub tolerance: f64,
    /// With free users, the gap may be this share of the bound's distance from the cutoff.
    pub early_gap: f64,
    /// That distance counts as at most this share of the bound.
    pub max_distance: f64,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum NodeStatus {
    /// The bound reached the cutoff. It is infinite if the node is infeasible.
    Cutoff,
    Converged,
    Stalled,
    /// By the time limit or an interrupt.
    Stopped,
}

/// All that a Newton step reads.
pub struct DualState {
    pub component: Component,
    pub domain: Domain,
    pub iterate: Iterate,
    pub shares: Shares,
    pub residuals: Residuals,
    pub barrier_parameter: f64,
}

/// What a component's search has used, and when it must stop. Unlike time, work units are the same on every machine.
#[derive(Clone, Copy)]
pub struct Effort<'a> {
    pub termination: Termination<'a>,
    pub work: u64,
    pub newton_steps: usize,
}

impl Effort<'_> {
    /// For work that is counted apart.
    pub fn fresh(self) -> Self {
        Self { work: 0, newton_steps: 0, ..self }
    }

    pub fn since(self, before: Self) -> Self {
        Self { work: self.work - before.work, newton_steps: self.newton_steps - before.newton_steps, ..self }
    }

    pub fn add(&mut self, other: Self) {
        (self.work, self.newton_steps) = (self.work + other.work, self.newton_steps + other.newton_steps);
    }
}

pub struct DualSolver<'a> {
    pub state: DualState,
    pub effort: Effort<'a>,
    pub farkas: Farkas,
    pub newton: Newton,
    /// The best bound of the last solve, and an estimate of how far that is below the relaxation's value.
    pub dual_bound: f64,
    pub gap_j: f64,
    /// If set, it keeps the multipliers that gave `dual_bound`.
    pub best_duals: Option<Vec<f64>>,
    /// If set, each iteration is reported, with these as the cost outside the component and the incumbent's.
    pub log: Option<(f64, f64)>,
    /// The multipliers at the start of the line search.
    origin: Vec<f64>,
    /// The barrier function at the iterate.
    merit: f64,
}

impl<'a> DualSolver<'a> {
    pub fn new(component: Component, simd: Simd, effort: Effort<'a>) -> Result<Self, Failure> {
        let (newton, origin) =
            (Newton::new(&component, simd, &|| effort.termination.should_stop())?, vec![0.0; component.duals()]);
        let (iterate, residuals) = (Iterate::new(&component), Residuals::new(&component));
        let (domain, shares) = (Domain::new(&component), Shares::new(component.options.len()));
        let state = DualState { component, domain, iterate, shares, residuals, barrier_parameter: 0.0 };
        let (farkas, best_duals, log) = Default::default();
        Ok(Self { state, effort, farkas, newton, dual_bound: 0.0, gap_j: 0.0, best_duals, log, origin, merit: 0.0 })
    }

    pub fn set_domain(&mut self, options: impl IntoIterator<Item = usize>, bounds: &Bounds) {
        self.state.domain.set(&self.state.component, options, bounds);
    }

    /// Starts from the multipliers that `warm_start` has, whose gap is thought to be `gap_j`.
    pub fn solve(&mut self, warm_start: &[f64], gap_j: Option<f64>, rule: StopRule) -> NodeStatus {
        let DualState { component, domain, .. } = &self.state;
        if domain.is_fixed() && !component.keeps_limits(&domain.options) {
            self.dual_bound = f64::INFINITY;
            return NodeStatus::Cutoff;
        }
        self.initialise(warm_start, gap_j, rule);
        if self.dual_bound >= rule.cutoff {
            return NodeStatus::Cutoff;
        }
        let mut barrier_factor = self.initialise_barrier(gap_j, rule);
        let mut farkas_magnitude = self.state.iterate.magnitude;
        let (mut final_steps, mut last_residual_j) = (0, f64::INFINITY);
        for _ in 0..TUNING.max_newton_steps {
            let DualState { component, domain, iterate, shares, residuals, .. } = &mut self.state;
            residuals.update(component, domain, iterate, shares);
            self.report();
            if let Some(status) = self.check_termination(rule, &mut farkas_magnitude) {
                return status;
            }
            self.effort.newton_steps += 1;
            self.effort.work += self.newton.work(self.state.domain.options.len());
            let Some(decrement) = self.newton.solve(&self.state, &|| self.effort.termination.should_stop()) else {
                break;
            };
            let DualState { component, domain, iterate, shares, .. } = &mut self.state;
            let slack_fraction = shares.back_substitute(component, domain, iterate, &self.newton.step);
            if !domain.is_fixed() && self.is_gap_small(decrement, rule) {
                return NodeStatus::Converged;
            }
            let Some(length) = self.line_search(slack_fraction, rule) else { break };
            self.lower_barrier(&mut barrier_factor, length, decrement, rule);
            if self.complementarity().max(decrement) <= self.tolerance_j(rule) {
                // A price that is decades too low gains nothing visible at first, but its residual grows with it.
                let residual_j = self.residual_j();
                final_steps += usize::from(residual_j <= TUNING.residual_growth * last_residual_j);
                last_residual_j = residual_j;
            }
            if final_steps > TUNING.max_final_steps {
                break;
            }
        }
        if self.should_stop() { NodeStatus::Stopped } else { NodeStatus::Stalled }
    }

    /// Of the relaxation's value, after a solve.
    pub fn estimate(&self) -> f64 {
        self.dual_bound + TUNING.estimate_share * self.gap_j
    }

    /// Evaluates some options at given multipliers, for a heuristic.
    pub fn evaluate_at(&mut self, options: impl Iterator<Item = usize>, bounds: &Bounds, duals: &[f64]) {
        self.set_domain(options, bounds);
        self.state.iterate.duals.copy_from_slice(duals);
        self.evaluate(TUNING.deadline_tolerances.1);
    }

    /// Evaluates all options in the root's ranges, each by itself: none is summed into the aggregate.
    pub fn evaluate_all(&mut self, duals: &[f64]) {
        let is_quadratic = std::mem::take(&mut self.state.component.is_quadratic);
        self.evaluate_at(0..self.state.component.options.len(), &Bounds::root(&self.state.component), duals);
        self.state.component.is_quadratic = is_quadratic;
    }

    pub fn should_stop(&self) -> bool {
        self.effort.termination.should_stop()
    }

    fn evaluate(&mut self, tolerance: f64) {
        let DualState { component, domain, iterate, .. } = &mut self.state;
        iterate.evaluate(component, domain, tolerance);
        self.effort.work += iterate.work;
        if iterate.dual_bound() > self.dual_bound {
            self.dual_bound = iterate.dual_bound();
            self.best_duals.iter_mut().for_each(|duals| duals.clone_from(&iterate.duals));
        }
    }

    fn report(&self) {
        let Some((offset_j, cost_j)) = self.log else { return };
        self.effort.termination.report(Progress {
            iterations: self.effort.newton_steps,
            nodes: 0,
            cost_j: offset_j + cost_j,
            bound_j: offset_j + self.dual_bound,
            objective_j: offset_j + self.state.iterate.value,
            complementarity_j: self.complementarity(),
            residual_j: self.residual_j(),
        });
    }

    /// The sum of the multipliers times the excess over their capacities.
    fn residual_j(&self) -> f64 {
        self.state.residuals.central.iter().map(|residual| residual.max(0.0)).sum()
    }

    fn centre(&mut self) {
        let DualState { component, domain, iterate, shares, barrier_parameter, .. } = &mut self.state;
        self.merit = shares.centre(component, domain, iterate, *barrier_parameter);
    }

    fn initialise(&mut self, warm_start: &[f64], gap_j: Option<f64>, rule: StopRule) {
        (self.dual_bound, self.gap_j) = (0.0, 0.0);
        let mean_cost_j = self.state.component.min_cost_j / self.state.component.users.len() as f64;
        initial_point::set(&mut self.state, warm_start, gap_j.unwrap_or(TUNING.initial_count_price * mean_cost_j));
        for round in 0..=TUNING.max_rescalings {
            self.evaluate(TUNING.deadline_tolerances.1);
            if round == TUNING.max_rescalings
                || self.dual_bound >= rule.cutoff
                || !initial_point::rescale(&mut self.state, &mut self.origin)
            {
                break;
            }
        }
    }

    /// Returns the first factor by which a full step lowers the barrier parameter.
    fn initialise_barrier(&mut self, gap_j: Option<f64>, rule: StopRule) -> f64 {
        let DualState { domain, iterate, .. } = &self.state;
        let (is_fixed, payments_j) = (domain.is_fixed(), iterate.magnitude - iterate.value.abs());
        let complementarity = gap_j.unwrap_or(TUNING.initial_complementarity[usize::from(is_fixed)] * payments_j);
        self.set_complementarity(complementarity, rule);
        self.state.shares.reset(&self.state.domain);
        if is_fixed { TUNING.fixed_barrier_factors[0] } else { TUNING.barrier_factor }
    }

    /// After a step of this `length`. With all users fixed, each full step also lowers the next `full_factor`.
    fn lower_barrier(&mut self, full_factor: &mut f64, length: f64, decrement: f64, rule: StopRule) {
        let partial_factor = if length >= TUNING.partial_step.0 { TUNING.partial_step.1 } else { 1.0 };
        let (factor, old) = (if length == 1.0 { *full_factor } else { partial_factor }, self.complementarity());
        self.set_complementarity((old * factor).max(old.min(TUNING.min_complementarity.0 * factor * decrement)), rule);
        if self.state.domain.is_fixed() {
            let [first, decrease, min] = TUNING.fixed_barrier_factors;
            *full_factor = if length == 1.0 { (decrease * *full_factor).max(min) } else { 2.0 * first };
        }
    }

    fn complementarity(&self) -> f64 {
        self.state.barrier_parameter * self.state.domain.pairs()
    }

    fn set_complementarity(&mut self, total_j: f64, rule: StopRule) {
        let min_j = TUNING.min_complementarity.1 * self.tolerance_j(rule);
        self.state.barrier_parameter = total_j.max(min_j) / self.state.domain.pairs();
        self.centre();
    }

    fn scale_j(&self) -> f64 {
        self.dual_bound.max(self.state.component.min_cost_j)
    }

    /// The smallest gap that is ever wanted, or that rounding allows.
    fn tolerance_j(&self, rule: StopRule) -> f64 {
        (rule.tolerance * self.scale_j()).max(1e-13 * self.state.iterate.magnitude)
    }

    /// `farkas_magnitude` is the iterate's magnitude at the last Farkas test.
    fn check_termination(&mut self, rule: StopRule, farkas_magnitude: &mut f64) -> Option<NodeStatus> {
        let DualState { domain, iterate, residuals, .. } = &self.state;
        if self.dual_bound >= rule.cutoff.min(MAX_COST_J) {
            return Some(NodeStatus::Cutoff);
        }
        if domain.is_fixed() && self.is_primal_feasible() {
            // The allocation costs the dual function plus the complementarity of the rows and of the deadlines.
            let rows: f64 = domain.unknowns.iter().map(|&dual| -residuals.central[dual]).sum();
            self.gap_j = rows + domain.options.iter().map(|&option| iterate.costs[option].complementarity).sum::<f64>();
            if self.gap_j <= self.tolerance_j(rule) {
                return Some(NodeStatus::Converged);
            }
        }
        // With an incumbent, the bound of an infeasible node soon passes the cutoff anyway.
        if rule.cutoff >= MAX_COST_J && iterate.magnitude >= TUNING.farkas_growth * *farkas_magnitude {
            *farkas_magnitude = iterate.magnitude;
            self.effort.work += iterate.work;
            if self.farkas.excess(&self.state, &[]) > 0.0 {
                self.dual_bound = f64::INFINITY;
                return Some(NodeStatus::Cutoff);
            }
        }
        self.should_stop().then_some(NodeStatus::Stopped)
    }

    /// Whether the fixed users' subproblem solutions keep every row and deadline.
    fn is_primal_feasible(&self) -> bool {
        let DualState { component, domain, iterate, residuals, .. } = &self.state;
        let is_on_time = |cell: usize, user: usize| {
            let (option, cost) = (&component.options[domain.options[user]], &iterate.costs[domain.options[user]]);
            let upload_s = residuals.airtime_s.get(cell).unwrap_or(&cost.upload.seconds);
            let allowance_s = PRIMAL_FEASIBILITY * component.users[user].deadline_s;
            option
                .route()
                .is_none_or(|route| upload_s + cost.stage_s[0] + cost.stage_s[1] <= route.window_s + allowance_s)
        };
        (0..component.rows()).all(|row| residuals.central[row] <= PRIMAL_FEASIBILITY * iterate.duals[row])
            && component
                .cells
                .iter()
                .enumerate()
                .all(|(index, cell)| cell.users.clone().all(|user| is_on_time(index, user)))
    }

    fn is_gap_small(&mut self, decrement: f64, rule: StopRule) -> bool {
        let DualState { domain, iterate, shares, barrier_parameter, .. } = &self.state;
        self.gap_j = shares.complementarity + barrier_parameter * domain.unknowns.len() as f64 + decrement;
        let distance = (rule.cutoff - iterate.dual_bound()).min(rule.max_distance * self.scale_j());
        self.gap_j <= (rule.early_gap * distance).max(self.tolerance_j(rule))
    }

    /// Backtracks until the barrier function does not fall, and returns the step length.
    fn line_search(&mut self, slack_fraction: f64, rule: StopRule) -> Option<f64> {
        self.origin.copy_from_slice(&self.state.iterate.duals);
        let mut length = (TUNING.max_slack_step / slack_fraction).min(1.0);
        // The loads need be no more exact than the barrier leaves them.
        let (fine, coarse) = TUNING.deadline_tolerances;
        let fine = if self.state.domain.is_fixed() { 0.1 * PRIMAL_FEASIBILITY } else { fine };
        let tolerance = (TUNING.deadline_accuracy * self.complementarity() / self.scale_j()).min(coarse).max(fine);
        let min_merit = self.merit - 1e-14 * self.state.iterate.magnitude;
        for _ in 0..TUNING.max_backtracks {
            let DualState { component, domain, iterate, residuals, .. } = &mut self.state;
            for &dual in &domain.unknowns {
                let (value, step) = (self.origin[dual], length * self.newton.step[dual]);
                let overload = if dual < component.resources.len() {
                    residuals.central[dual] / (value * component.capacity(dual))
                } else {
                    0.0
                };
                iterate.duals[dual] = apply_step(value, step, component.max_dual(dual), overload);
            }
            self.evaluate(tolerance);
            self.centre();
            if self.merit >= min_merit || self.dual_bound >= rule.cutoff {
                return Some(length);
            }
            length *= TUNING.backtracking_factor;
        }
        None
    }
}

/// A multiplier after a relative `step`, kept inside its bounds. The step is linear, which keeps sums such as a path's
/// price where Newton's method put them. Only an overloaded resource steps in `price^(-1/2)`, in which its load is
/// linear. A step that passes 0 by far is trusted less than one that just reaches it.
fn apply_step(value: f64, step: f64, max: f64, overload: f64) -> f64 {
    if step < 0.0 {
        value * (1.0 + step).max(TUNING.dual_factors.0 * (-step).clamp(1.0, TUNING.max_overshoot).powi(2))
    } else if max.is_finite() {
        (value * (1.0 + step)).min(max - (max - value) * TUNING.boundary_margin).min(max.next_down())
    } else if overload > TUNING.overloaded_step.0 {
        value / (1.0 - 0.5 * step.min(TUNING.overloaded_step.1)).powi(2)
    } else {
        value * (1.0 + step).min(TUNING.dual_factors.1)
    }
}
