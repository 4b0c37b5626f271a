//! Follows one central path, until it is concluded or given up.

use super::Search;
use super::conclude::SETTLED_ROUND;
use super::node::Verdict;
use super::restless::Restless;
use super::runaway::Runaway;
use crate::certificate::overload::Question;
use crate::certificate::{Rival, Scene};
use crate::instance::CellIndex;
use crate::interior::CentralPath;
use coopmec_model::solution::Reason;
use coopmec_numerics::lanes::Lanes;

/// The path's first goal, as a share of the gap. Each failed proof lowers it.
const FIRST_SHARE: f64 = 0.43;
/// The same where many small ties will need most of the gap.
const LURED_SHARE: f64 = 0.05;
/// Below the first share, slacks may drown in the rounding of the frames. So only the last rounds go on to the second.
const MIN_SHARES: [f64; 2] = [3e-3, 3e-5];
/// The finish repairs small residuals at almost no cost, so the first proof need not wait for them.
/// Where there are ties, one that comes too early costs more than the step that it might save.
const FIRST_RESIDUAL_SHARE: f64 = 0.05;
const MAX_ROUNDS: usize = 12;
/// A frame crawls where its cell is concave in it. So many steps at a small error show that.
const CRAWLING_STEPS: usize = 25;
/// The error at which a large network first looks for better frames.
const GLANCE: f64 = 1e-3;

impl<V: Lanes> Search<'_, V> {
    /// Raises `bound` as far as this path allows.
    pub fn follow(&mut self, mut path: CentralPath, bound: &mut f64) -> Verdict {
        let (mut share, mut round, mut lingered) = (if self.lures() { LURED_SHARE } else { FIRST_SHARE }, 0, 0);
        let mut may_glance =
            self.instance.is_large() && self.nodes == 1 && !self.is_spent() && self.instance.mixed_deadlines();
        let mut runaway = Runaway::termination(&self.instance, &self.work.iterate.coupling.price);
        let mut restless = Restless::default();
        for _ in 0..path.policy.max_steps {
            if self.termination.should_stop() {
                self.salvage(&path, bound);
                return Verdict::Halted;
            }
            let goal = self.goal(&path, share, round);
            let moved = self.work.interior.iterate(&self.instance, &mut self.work.iterate, &mut path, goal);
            self.iterations += 1;
            if may_glance && path.has_reached(GLANCE * path.residuals.cost, 1.0) {
                may_glance = false;
                if let Some(rivals) = self.glance(&path) {
                    return Verdict::Split(rivals);
                }
            }
            lingered = if path.is_within(1e-4) { lingered + 1 } else { 0 };
            let crawls = lingered == CRAWLING_STEPS;
            let residual_share = if round == 0 && !self.has_ties() { FIRST_RESIDUAL_SHARE } else { 1.0 };
            if path.has_reached(goal, residual_share) || crawls || (!moved && path.is_within(1e-3)) {
                (round, lingered) = ((round + 1).max(if crawls { SETTLED_ROUND } else { 0 }), 0);
                match self.conclude(&path, round, bound) {
                    Verdict::Stalled if round < MAX_ROUNDS => {
                        share = (share * 0.2).max(MIN_SHARES[usize::from(2 * round >= MAX_ROUNDS)]);
                    }
                    verdict => return verdict,
                }
            }
            let question = Question { instance: &self.instance, ranges: &self.work.ranges };
            if let Some(reason) = runaway.check(question, &self.work.iterate.coupling.price, moved) {
                return Verdict::Empty(reason);
            }
            if !moved || restless.circles(&path, &self.work.iterate) {
                break;
            }
        }
        if runaway.saw_absurd_power() {
            return Verdict::Empty(Reason::NumericalLimit);
        }
        self.salvage(&path, bound);
        if self.is_closed(*bound) {
            return Verdict::Closed;
        }
        restless.cuts(&self.instance, &self.work.iterate).map_or(Verdict::Stalled, Verdict::Circled)
    }

    /// The cells that are clearly in the wrong valley, if there are several. Moving them now saves converging there.
    fn glance(&mut self, path: &CentralPath) -> Option<Vec<(CellIndex, Rival)>> {
        let (Search { instance, work, termination, .. }, tolerance) = (self, 0.03 * GLANCE * path.residuals.cost);
        let scene = Scene { instance, iterate: &work.iterate, ranges: &work.ranges };
        work.prover.prove_quickly(scene, &work.iterate.coupling.price);
        work.prover.prove_fully(scene, tolerance, &|| termination.should_stop());
        let mut rivals = work.prover.rivals(instance, tolerance / instance.problem.network.cells as f64);
        rivals.retain(|(_, rival)| rival.is_apart());
        (rivals.len() > 1).then_some(rivals)
    }

    /// The duality gap to aim at, in joules.
    fn goal(&self, path: &CentralPath, share: f64, round: usize) -> f64 {
        let cost = path.residuals.cost;
        // A node that is clearly worse than the best allocation needs only a rough bound.
        let behind = if round < 1 { 0.1 * (cost - self.best_cost()) } else { 0.0 };
        ((share * self.gap).max(1e-14) * cost).max(behind)
    }
}
