//! Follows one central path, and finishes and proves where it ends.

use super::Search;
use super::runaway::Runaway;
use crate::certificate::overload::Question;
use crate::certificate::{Rival, Seat};
use crate::finish::Prune;
use crate::interior::Path;
use coopmec_floor::lanes::Lanes;
use coopmec_floor::model::solution::{Reason, closed};

/// The path's first goal, as a share of the gap. Each failed proof lowers it.
const FIRST_SHARE: f64 = 0.3;
const MOST_ROUNDS: usize = 12;
/// From this round on, the prices are taken to have settled whatever the path says.
const SETTLED_ROUND: usize = 4;
/// A frame crawls where its cell is concave in it. So many steps at a small error show that.
const CRAWLING_STEPS: usize = 25;
/// From this many cells on, some will be in the wrong valley if they have two, and ties between routes will matter to the bound.
const MANY_CELLS: usize = 12;
/// The error at which such a network first looks for better frames.
const GLANCE: f64 = 3e-4;
/// The finishes to fall back on, each with the round from which it is tried.
const FALLBACKS: [(usize, Prune); 3] = [(2, Prune::GENTLY), (4, Prune::USERS), (6, Prune::NOTHING)];

pub enum Verdict {
    /// The node holds nothing better than the best allocation, within the gap.
    Closed,
    /// The prices have settled, and these cells would rather have other frames.
    Split(Vec<(Seat, Rival)>),
    /// The node has no allocation.
    Empty(Reason),
    Stalled,
    Halted,
}

impl<V: Lanes> Search<'_, V> {
    /// Raises `bound` as far as this path allows.
    pub fn follow(&mut self, mut path: Path, bound: &mut f64) -> Verdict {
        let (mut share, mut round, mut lingered) = (FIRST_SHARE, 0, 0);
        let is_large = self.instance.problem.network.cells >= MANY_CELLS;
        let mut may_glance =
            is_large && self.nodes == 1 && !self.is_spent() && self.instance.blocks.iter().any(|block| block.pinches);
        let mut runaway = Runaway::watch(&self.instance, &self.work.state.resources.price);
        for _ in 0..path.policy.most_steps {
            if self.watch.halted() {
                self.salvage(bound);
                return Verdict::Halted;
            }
            let goal = self.goal(&path, share, round);
            let moved = self.work.interior.iterate(&self.instance, &mut self.work.state, &mut path, goal);
            self.iterations += 1;
            if may_glance && path.has_reached(GLANCE * path.tally.cost) {
                may_glance = false;
                if let Some(rivals) = self.glance(&path) {
                    return Verdict::Split(rivals);
                }
            }
            lingered = if path.is_within(1e-4) { lingered + 1 } else { 0 };
            let crawls = lingered == CRAWLING_STEPS;
            if path.has_reached(goal) || crawls || (!moved && path.is_within(1e-3)) {
                (round, lingered) = ((round + 1).max(if crawls { SETTLED_ROUND } else { 0 }), 0);
                match self.conclude(&path, round, bound) {
                    Verdict::Stalled if round < MOST_ROUNDS => share = (share * 0.2).max(1e-4),
                    verdict => return verdict,
                }
            }
            let question = Question { instance: &self.instance, ranges: &self.work.ranges };
            if let Some(reason) = runaway.check(question, &self.work.state.resources.price, moved) {
                return Verdict::Empty(reason);
            }
            if !moved {
                break;
            }
        }
        if runaway.saw_absurd_power() {
            return Verdict::Empty(Reason::AbsurdPower);
        }
        self.salvage(bound);
        if self.is_closed(*bound) { Verdict::Closed } else { Verdict::Stalled }
    }

    /// The cells that are clearly in the wrong valley, if there are several. Moving them now saves converging there.
    fn glance(&mut self, path: &Path) -> Option<Vec<(Seat, Rival)>> {
        let (Search { instance, work, watch, .. }, tolerance) = (self, 0.1 * GLANCE * path.tally.cost);
        work.prover.prove_quickly(instance, &work.state, &work.ranges);
        work.prover.prove_fully(instance, &work.ranges, tolerance, &|| watch.halted());
        let mut rivals = work.prover.rivals(instance, tolerance / instance.problem.network.cells as f64);
        rivals.retain(|(_, rival)| rival.is_apart());
        (rivals.len() > 1).then_some(rivals)
    }

    /// The duality gap to aim at, in joules.
    fn goal(&self, path: &Path, share: f64, round: usize) -> f64 {
        let cost = path.tally.cost;
        // A node that is clearly worse than the best allocation needs only a rough bound.
        let behind = if round < 1 { 0.1 * (cost - self.best_cost()) } else { 0.0 };
        ((share * self.gap).max(1e-14) * cost).max(behind)
    }

    /// Finishes and proves a point that looks converged, for the `round`-th time on this path.
    fn conclude(&mut self, path: &Path, round: usize, bound: &mut f64) -> Verdict {
        let quick = self.work.prover.prove_quickly(&self.instance, &self.work.state, &self.work.ranges);
        *bound = bound.max(quick.global);
        let mut cost = self.offer(Prune::ALL);
        for (from_round, prune) in FALLBACKS {
            if round >= from_round && !closed(cost, quick.local, self.gap) {
                cost = cost.min(self.offer(prune));
            }
        }
        if self.is_closed(*bound) {
            return Verdict::Closed;
        }
        // Another step is cheaper than a search over frames that is bound to fail.
        let reference = cost.min(self.best_cost());
        if !reference.is_finite() || (round < 3 && !closed(reference, quick.local, 0.7 * self.gap)) {
            return Verdict::Stalled;
        }
        let is_uneven = self.instance.blocks.iter().any(|block| block.uneven);
        let lures_first = is_uneven && self.instance.problem.network.cells >= MANY_CELLS;
        if lures_first {
            *bound = bound.max(self.prove_lured(path, reference));
            if self.is_closed(*bound) {
                return Verdict::Closed;
            }
            self.work.prover.prove_quickly(&self.instance, &self.work.state, &self.work.ranges);
        }
        *bound = bound.max(self.prove_fully(reference, quick.local));
        if self.is_closed(*bound) {
            return Verdict::Closed;
        }
        let least_gain = 0.1 * self.gap * reference / self.instance.problem.network.cells as f64;
        let rivals = self.work.prover.rivals(&self.instance, least_gain);
        if is_uneven && !lures_first && rivals.first().is_some_and(|first| !first.1.is_apart()) {
            *bound = bound.max(self.prove_lured(path, reference));
            if self.is_closed(*bound) {
                return Verdict::Closed;
            }
        }
        // A better frame right beside the current one may only mean that the path has further to go.
        let is_due = |rival: &Rival| {
            round >= SETTLED_ROUND
                || rival.is_apart()
                || rival.gain() > 20.0 * (cost - quick.local).max(0.1 * self.gap * cost)
        };
        match rivals.first() {
            Some((_, rival))
                if is_due(rival) && (closed(cost, quick.local, 1e-3) || closed(reference, quick.local, self.gap)) =>
            {
                Verdict::Split(rivals)
            }
            _ => Verdict::Stalled,
        }
    }

    /// Scans the frames as exactly as it takes to prove `reference`, given the `local` bound.
    pub fn prove_fully(&mut self, reference: f64, local: f64) -> f64 {
        let allowed = self.gap * reference;
        // Where no cell is likely to have a better frame, the scan may have most of the gap that is left.
        let is_hopeful = self.nodes == 1 && self.instance.problem.network.cells < MANY_CELLS;
        let unused = if is_hopeful { 0.8 * (allowed - (reference - local).max(0.0)) } else { 0.0 };
        let (tolerance, watch) = ((0.2 * allowed).max(unused).max(0.1 * (local - reference)), self.watch);
        self.work.prover.prove_fully(&self.instance, &self.work.ranges, tolerance, &|| watch.halted()).global
    }

    /// The full bound at prices that are shifted to suit the ties between routes.
    fn prove_lured(&mut self, path: &Path, reference: f64) -> f64 {
        let lured = self.work.interior.lured_prices(&self.instance, &self.work.state, path);
        let own = std::mem::replace(&mut self.work.state.resources.price, lured);
        let local = self.work.prover.prove_quickly(&self.instance, &self.work.state, &self.work.ranges).local;
        let bound = self.prove_fully(reference, local);
        self.work.state.resources.price = own;
        bound
    }

    /// Takes what an unfinished path has to give.
    fn salvage(&mut self, bound: &mut f64) {
        if (self.watch.interrupted)() {
            return;
        }
        self.offer(Prune::ALL);
        self.offer(Prune::NOTHING);
        *bound = bound.max(self.work.prover.prove_quickly(&self.instance, &self.work.state, &self.work.ranges).global);
    }

    /// Finishes the current point, and keeps it if it is the best so far.
    fn offer(&mut self, prune: Prune) -> f64 {
        let cost = self.work.finish.run(&self.instance, &self.work.state, prune);
        // Dust is worth keeping only if it makes a real difference.
        let margin = if prune.routes { 1.0 } else { 1.0 + 0.1 * self.gap };
        if cost * margin < self.best_cost() {
            self.best = Some(self.work.finish.export(&self.instance, &self.work.state));
        }
        cost
    }
}
