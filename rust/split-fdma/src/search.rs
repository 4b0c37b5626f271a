//! Tries one path after another, until an allocation is proved or shown not to exist.

use crate::claims::Cut;
use crate::path::{Path, Policy};
use crate::quotes::Accuracy;
use crate::sheet::Aim;
use crate::workspace::Job;
use crate::{crowding, export, lone};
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
    job: Job<'a, V>,
    gap: f64,
    best: Option<Allocation>,
    bound: f64,
    steps: usize,
}

pub fn solve<V: Lanes>(job: Job<V>, gap: f64, warm_start: Option<&Allocation>) -> Solution {
    let mut search = Search { job, gap, best: None, bound: 0.0, steps: 0 };
    let reason = search.run(warm_start);
    let allocation = search.best.unwrap_or_else(|| Allocation::none(search.job.problem.network));
    Solution { iterations: search.steps, nodes: 1, ..Solution::with_status(allocation, search.bound, gap, reason) }
}

impl<V: Lanes> Search<'_, V> {
    fn cost(&self) -> f64 {
        self.best.as_ref().map_or(f64::INFINITY, |best| best.cost_j)
    }

    fn is_over(&self) -> bool {
        gap_is_closed(self.cost(), self.bound, self.gap.max(MIN_GAP))
            || self.bound > HOPELESS_J
            || self.job.termination.should_stop()
    }

    /// Returns why the gap is open, if it is.
    fn run(&mut self, warm_start: Option<&Allocation>) -> Reason {
        self.job.load(Aim::Cost);
        let forced = self.job.space.blocks.iter().any(|block| block.sheet.forced);
        if self.job.space.blocks.iter().any(|block| block.sheet.stuck) {
            return lone::shortage(&self.job).unwrap_or(Reason::NumericalLimit);
        }
        let runaway = if forced { RUNAWAY } else { f64::INFINITY };
        if let Some(earlier) = warm_start {
            self.job.start_warm(Policy::WARM.first_target, earlier);
            self.follow(Policy::WARM, runaway);
        }
        if warm_start.is_none() || !self.is_over() {
            self.follow_cold(Policy::BOLD, runaway);
        }
        if self.best.is_none() && !self.job.termination.should_stop() {
            let shortage = lone::shortage(&self.job);
            if let Some(reason) = shortage.or_else(|| crowding::shortage(&mut self.job, &mut self.steps)) {
                return reason;
            }
            self.job.load(Aim::Cost);
        }
        for policy in Policy::FALLBACKS {
            if !self.is_over() {
                self.follow_cold(policy, f64::INFINITY);
            }
        }
        match self.job.termination.should_stop() {
            true => Reason::TimeLimit,
            false if self.bound > ABSURD_J && self.best.is_none() => Reason::NumericalLimit,
            false => Reason::Stalled,
        }
    }

    fn follow_cold(&mut self, policy: Policy, runaway: f64) {
        self.job.start_cold(policy.first_target, policy.rounds);
        self.follow(policy, runaway);
    }

    /// Follows a path until the gap is closed, or the stakes have grown by `runaway`.
    fn follow(&mut self, policy: Policy, runaway: f64) {
        let (mut path, mut finishes) = (Path::begin(&mut self.job, policy), 0);
        while !self.is_closed() {
            let enough = self.gap.max(MIN_GAP) * path.tally.cost();
            if path.tally.gap() <= WORTH_FINISHING * enough {
                finishes += 1;
                self.conclude(if finishes > CLEAN_FINISHES { &[Cut::Idle, Cut::Nothing] } else { &[Cut::Idle] });
            }
            if path.tally.stakes > ABSURD_J {
                self.conclude(&[]);
            }
            let given_up = path.tally.stakes > path.first_stakes * runaway || self.job.termination.should_stop();
            if !self.is_closed() && (given_up || !path.step(&mut self.job, enough * 0.3f64.powi(finishes))) {
                self.salvage();
                break;
            }
        }
        self.steps += path.steps;
    }

    /// Makes the most of a path's last point.
    fn salvage(&mut self) {
        if !(self.job.termination.interrupted)() {
            self.job.quote(Accuracy::PROOF);
            self.conclude(&[Cut::Idle, Cut::Nothing, Cut::Voluntary]);
        }
    }

    fn is_closed(&self) -> bool {
        gap_is_closed(self.cost(), self.bound, self.gap)
    }

    /// Takes the bound of the point in hand, and its allocations by these cuts while the gap is open.
    fn conclude(&mut self, cuts: &[Cut]) {
        self.bound = self.bound.max(self.job.bound().value());
        for &cut in cuts {
            let cost = self.job.finish(cut);
            if cost < self.cost() {
                self.best = Some(export::allocation(&mut self.job, cost, self.best.take()));
            }
            if self.is_closed() {
                return;
            }
        }
    }
}
