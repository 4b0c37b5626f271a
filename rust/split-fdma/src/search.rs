//! Tries one path after another, until an allocation is proved or shown not to exist.

use crate::active_set::Dropped;
use crate::block::Objective;
use crate::central_path::{CentralPath, Policy};
use crate::routes::Accuracy;
use crate::workspace::Solver;
use crate::{export, phase_one, presolve};
use coopmec_model::allocation::Allocation;
use coopmec_model::solution::{Reason, Solution, gap_is_closed};
use coopmec_numerics::lanes::Lanes;

/// Stakes that grow by this factor suggest that the forced bits cannot be sent.
const RUNAWAY: f64 = 1e5;
/// A proved cost of this many joules explains why no allocation was found; at the second, no more paths are tried.
const ABSURD_J: f64 = 1e40;
const HOPELESS_J: f64 = 1e190;
/// No path closes a smaller gap than this, unless by luck.
const MIN_GAP: f64 = 1e-11;
/// A finish removes part of a point's gap, so it is tried at this multiple of the gap that is asked for.
const WORTH_FINISHING: f64 = 10.0;
/// The finishes that may fail before idle flows are left in.
const CLEAN_FINISHES: i32 = 8;

struct Search<'a, V> {
    solver: Solver<'a, V>,
    gap: f64,
    incumbent: Option<Allocation>,
    bound: f64,
    steps: usize,
}

pub fn solve<V: Lanes>(solver: Solver<V>, gap: f64, warm_start: Option<&Allocation>) -> Solution {
    let mut search = Search { solver, gap, incumbent: None, bound: 0.0, steps: 0 };
    let reason = search.run(warm_start);
    let allocation = search.incumbent.unwrap_or_else(|| Allocation::none(search.solver.problem.network));
    Solution { iterations: search.steps, nodes: 1, ..Solution::with_status(allocation, search.bound, gap, reason) }
}

impl<V: Lanes> Search<'_, V> {
    fn cost(&self) -> f64 {
        self.incumbent.as_ref().map_or(f64::INFINITY, |incumbent| incumbent.cost_j)
    }

    fn is_over(&self) -> bool {
        gap_is_closed(self.cost(), self.bound, self.gap.max(MIN_GAP))
            || self.bound > HOPELESS_J
            || self.solver.termination.should_stop()
    }

    /// Returns why the gap is open, if it is.
    fn run(&mut self, warm_start: Option<&Allocation>) -> Reason {
        self.solver.load(Objective::Cost);
        let forced = self.solver.space.blocks.iter().any(|work| work.block.forced);
        if self.solver.space.blocks.iter().any(|work| work.block.stuck) {
            return presolve::shortage(&self.solver).unwrap_or(Reason::NumericalLimit);
        }
        let runaway = if forced { RUNAWAY } else { f64::INFINITY };
        if let Some(earlier) = warm_start {
            self.solver.start_warm(Policy::WARM.first_target, earlier);
            self.follow(Policy::WARM, runaway);
        }
        if warm_start.is_none() || !self.is_over() {
            self.follow_cold(Policy::BOLD, runaway);
        }
        if self.incumbent.is_none() && !self.solver.termination.should_stop() {
            let shortage = presolve::shortage(&self.solver);
            if let Some(reason) = shortage.or_else(|| phase_one::shortage(&mut self.solver, &mut self.steps)) {
                return reason;
            }
            self.solver.load(Objective::Cost);
        }
        for policy in Policy::FALLBACKS {
            if !self.is_over() {
                self.follow_cold(policy, f64::INFINITY);
            }
        }
        match self.solver.termination.should_stop() {
            true => Reason::TimeLimit,
            false if self.bound > ABSURD_J && self.incumbent.is_none() => Reason::NumericalLimit,
            false => Reason::Stalled,
        }
    }

    fn follow_cold(&mut self, policy: Policy, runaway: f64) {
        self.solver.start_cold(policy.first_target, policy.rounds);
        self.follow(policy, runaway);
    }

    /// Follows a path until the gap is closed, or the stakes have grown by `runaway`.
    fn follow(&mut self, policy: Policy, runaway: f64) {
        let (mut path, mut finishes) = (CentralPath::begin(&mut self.solver, policy), 0);
        while !self.is_closed() {
            let enough = self.gap.max(MIN_GAP) * path.tally.cost();
            if path.tally.gap() <= WORTH_FINISHING * enough {
                finishes += 1;
                self.conclude(if finishes > CLEAN_FINISHES {
                    &[Dropped::Idle, Dropped::Nothing]
                } else {
                    &[Dropped::Idle]
                });
            }
            if path.tally.stakes > ABSURD_J {
                self.conclude(&[]);
            }
            let given_up = path.tally.stakes > path.first_stakes * runaway || self.solver.termination.should_stop();
            if !self.is_closed() && (given_up || !path.step(&mut self.solver, enough * 0.3f64.powi(finishes))) {
                self.salvage();
                break;
            }
        }
        self.steps += path.steps;
    }

    /// Makes the most of a path's last point.
    fn salvage(&mut self) {
        if !(self.solver.termination.interrupted)() {
            self.solver.unit_cost(Accuracy::PROOF);
            self.conclude(&[Dropped::Idle, Dropped::Nothing, Dropped::Voluntary]);
        }
    }

    fn is_closed(&self) -> bool {
        gap_is_closed(self.cost(), self.bound, self.gap)
    }

    /// Takes the bound of the point in hand, and its allocations by these cuts while the gap is open.
    fn conclude(&mut self, cuts: &[Dropped]) {
        self.bound = self.bound.max(self.solver.bound().value());
        for &dropped_flows in cuts {
            let cost = self.solver.recovery(dropped_flows);
            if cost < self.cost() {
                self.incumbent = Some(export::allocation(&mut self.solver, cost, self.incumbent.take()));
            }
            if self.is_closed() {
                return;
            }
        }
    }
}
