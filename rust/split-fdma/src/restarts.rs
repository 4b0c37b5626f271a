//! Runs the method under one policy after another, until an allocation is proved optimal or shown not to exist.

use crate::block::Objective;
use crate::central_path::CentralPath;
use crate::recovery::KeptFlows::{self, Active, All, Forced};
use crate::routes::Accuracy;
use crate::solver::Solver;
use crate::tuning::{Policy, TUNING};
use crate::{export, phase_one};
use coopmec_model::solution::{Certificate, Reason, Solution, gap_is_closed};
use coopmec_model::tolerances::{MAX_COST_J, MIN_GAP, UNPHYSICAL_COST_J};
use coopmec_model::{allocation::Allocation, presolve};
use coopmec_numerics::lanes::Lanes;

#[derive(Clone, Copy, PartialEq)]
pub enum Goal {
    /// An allocation that is proved within the gap, or a proof that there is none.
    Optimum,
    /// A round of column generation, whose new paths promise to save this share of the warm start's cost. A rough one
    /// needs only prices, so it ends without primal recovery once the residuals are within the gap.
    Round { gain: f64, is_rough: bool },
    /// Only phase one.
    Infeasibility,
}

pub struct Outcome {
    pub solution: Solution,
    /// Where a rough round ended: the flows, prices and objective of a point that is not feasible.
    pub iterate: Option<Allocation>,
}

/// The best allocation and the best bound of all runs, and the relative gap that is asked of them.
struct Incumbent {
    allocation: Option<Allocation>,
    certificate: Certificate,
    gap: f64,
    goal: Goal,
    iterate: Option<Allocation>,
}

impl Incumbent {
    fn cost(&self) -> f64 {
        self.allocation.as_ref().map_or(f64::INFINITY, |allocation| allocation.cost_j)
    }

    fn is_optimal(&self) -> bool {
        gap_is_closed(self.cost(), self.certificate.bound_j, self.gap)
    }

    /// Takes the iterate's dual bound, and recovers these allocations from it while the gap is open.
    fn update<V: Lanes>(&mut self, solver: &mut Solver<V>, recoveries: &[KeptFlows]) {
        let (dual_bound, before) = (solver.dual_bound().value(), (self.cost(), self.certificate.bound_j));
        if dual_bound > self.certificate.bound_j {
            self.certificate.bound_j = dual_bound;
            export::multipliers(solver, &mut self.certificate);
        }
        for &kept in recoveries {
            if solver.recover(kept) < self.cost() {
                self.allocation = Some(export::allocation(solver, self.allocation.take()));
            }
            if self.is_optimal() {
                break;
            }
        }
        if (self.cost(), self.certificate.bound_j) != before {
            (solver.progress.cost_j, solver.progress.bound_j) = (self.cost(), self.certificate.bound_j);
            solver.termination.report(solver.progress);
        }
    }
}

pub fn solve<V: Lanes>(mut solver: Solver<V>, goal: Goal, gap: f64, warm_start: Option<&Allocation>) -> Outcome {
    let mut incumbent = Incumbent { allocation: None, certificate: Certificate::default(), gap, goal, iterate: None };
    let reason = match goal {
        Goal::Infeasibility => phase_one::infeasibility(&mut solver).unwrap_or(Reason::Stalled),
        _ => solver.run_policies(&mut incumbent, warm_start),
    };
    let Incumbent { allocation, certificate, iterate, .. } = incumbent;
    let allocation = allocation.unwrap_or_else(|| Allocation::none(solver.model.network));
    let solution = Solution::with_status(allocation, certificate.bound_j, gap, reason).with_certificate(certificate);
    Outcome { solution: Solution { iterations: solver.progress.iterations, nodes: 1, ..solution }, iterate }
}

impl<V: Lanes> Solver<'_, V> {
    fn is_done(&self, incumbent: &Incumbent) -> bool {
        let is_closed = gap_is_closed(incumbent.cost(), incumbent.certificate.bound_j, incumbent.gap.max(MIN_GAP));
        is_closed || incumbent.iterate.is_some() || incumbent.certificate.bound_j > MAX_COST_J || self.should_stop()
    }

    /// Returns why the gap is open, if it is.
    fn run_policies(&mut self, incumbent: &mut Incumbent, warm_start: Option<&Allocation>) -> Reason {
        self.load(Objective::Cost);
        if self.space.blocks.iter().any(|work| work.block.has_crossed_bounds) {
            return presolve::infeasibility(self.model).unwrap_or(Reason::NumericalLimit);
        }
        let may_be_infeasible = self.model.users.iter().any(|user| user.min_sent > 0.0);
        let divergence = if may_be_infeasible { TUNING.divergence } else { f64::INFINITY };
        let [mut warm, cold] =
            if self.model.network.lists_all_paths { [TUNING.warm, TUNING.cold] } else { TUNING.restricted };
        if let Goal::Round { gain, .. } = incumbent.goal {
            let (factor, least, most) = TUNING.round_barrier;
            warm.initial_barrier = (factor * gain).max(least).min(most);
        }
        if let Some(earlier) = warm_start {
            self.start_warm(warm, earlier);
            self.run(incumbent, warm, divergence);
        }
        if warm_start.is_none() || !self.is_done(incumbent) {
            self.start_cold(cold);
            self.run(incumbent, cold, divergence);
        }
        if incumbent.allocation.is_none() && incumbent.iterate.is_none() && !self.should_stop() {
            if let Some(reason) = presolve::infeasibility(self.model).or_else(|| phase_one::infeasibility(self)) {
                return reason;
            }
            self.load(Objective::Cost);
        }
        for policy in TUNING.restarts {
            if !self.is_done(incumbent) {
                self.start_cold(policy);
                self.run(incumbent, policy, f64::INFINITY);
            }
        }
        if self.should_stop() { Reason::TimeLimit } else { Reason::Stalled }
    }

    /// Follows the central path until the gap is closed, the run stalls, or the priced cost has grown by `divergence`.
    fn run(&mut self, incumbent: &mut Incumbent, policy: Policy, divergence: f64) {
        let (mut central_path, dropping) = (CentralPath::new(self, policy), self.model.features.dropping);
        let max_priced_cost = central_path.residuals.priced_cost * divergence;
        // The optimal cost may be 0, which no iterate comes close to in relative terms.
        let min_cost = self.space.min_cost;
        while !incumbent.is_optimal() {
            let residuals = central_path.residuals;
            self.termination.report(residuals.added_to(self.progress));
            let target_gap = incumbent.gap.max(MIN_GAP) * residuals.cost().max(min_cost);
            if let Goal::Round { is_rough: true, .. } = incumbent.goal {
                if residuals.complementarity + TUNING.rough_infeasibility * residuals.infeasibility <= target_gap {
                    incumbent.update(self, &[]);
                    let iterate = export::iterate(self, TUNING.min_exported_flow * incumbent.gap);
                    incumbent.iterate = Some(Allocation { cost_j: residuals.cost(), ..iterate });
                    return;
                }
            } else if residuals.gap() <= TUNING.recovery_gap * target_gap {
                central_path.recoveries += 1;
                let has_failed = central_path.recoveries > TUNING.active_set_tries[usize::from(dropping)];
                incumbent.update(self, if has_failed { &[Active, All] } else { &[Active] });
            }
            if residuals.priced_cost > UNPHYSICAL_COST_J {
                incumbent.update(self, &[]);
            }
            let gives_up = residuals.priced_cost > max_priced_cost || self.should_stop();
            if !incumbent.is_optimal() && (gives_up || !central_path.step(self, target_gap)) {
                // Makes the most of the last iterate.
                if !(self.termination.interrupted)() {
                    self.update_blocks(Some(Accuracy::PROOF), None);
                    // All the flows would drop a trace of every task, so they wait for the last run.
                    let waits = dropping && policy.componentwise && !self.should_stop();
                    incumbent.update(self, if waits { &[Active, Forced] } else { &[Active, All, Forced] });
                }
                return;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::solver::Workspace;
    use coopmec_blocks::layout::Layout;
    use coopmec_model::problem::{Access, Tasks};
    use coopmec_model::settings::{Settings, Termination};
    use coopmec_model::{example::Example, progress::Progress, solution::Status};
    use coopmec_numerics::lanes::{Simd, portable::Portable};
    use coopmec_numerics::thread_pool::ThreadPool;

    #[test]
    fn a_spent_budget_leaves_an_allocation_and_a_bound() {
        Example::ring(3, 5, 1, Access::Fdma, Tasks::Split).with_model(|model| {
            let simd = Simd::available()[0];
            let settings = Settings { gap: 1e-6, time_limit: None, max_nodes: None, threads: 1, simd };
            let (layout, pool) = (&Layout::new(model.network, false, &|| false).unwrap(), &ThreadPool::new(1));
            let termination = Termination::start(&settings, &|| false, None);
            let [short, full] = [1, crate::default_steps(layout)].map(|max_steps| {
                let (space, progress) = (&mut Workspace::<Portable>::new(layout), Progress::UNKNOWN);
                let solver = Solver { model, layout, pool, termination, max_steps, space, progress };
                solve(solver, Goal::Optimum, 1e-6, None).solution
            });
            assert_eq!((short.status, short.reason, short.iterations), (Status::Feasible, Reason::TimeLimit, 1));
            assert_eq!(full.status, Status::Optimal);
            assert!(0.0 < short.lower_bound_j && short.lower_bound_j < full.allocation.cost_j);
        });
    }
}
