//! Follows one central path, until it is concluded or given up.

use super::Search;
use super::conclude::SETTLED_ROUND;
use super::cycling::CycleDetector;
use super::dual_ray::RayDetector;
use super::node::NodeStatus;
use crate::dual_bound::{BetterFrame, Context};
use crate::farkas::Question;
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
    pub fn follow(&mut self, mut path: CentralPath, bound: &mut f64) -> NodeStatus {
        let (mut share, mut round, mut lingered) =
            (if self.perturbs_prices() { LURED_SHARE } else { FIRST_SHARE }, 0, 0);
        let mut may_glance =
            self.instance.is_large() && self.nodes == 1 && !self.is_at_work_limit() && self.instance.mixed_deadlines();
        let mut rays = RayDetector::new(&self.instance, &self.work.iterate.coupling.price);
        let mut cycles = CycleDetector::default();
        for _ in 0..path.policy.max_steps {
            if self.termination.should_stop() {
                self.salvage(&path, bound);
                return NodeStatus::Stopped;
            }
            let goal = self.goal(&path, share, round);
            let moved = self.work.interior.iterate(&self.instance, &mut self.work.iterate, &mut path, goal);
            self.iterations += 1;
            if may_glance && path.has_reached(GLANCE * path.residuals.cost, 1.0) {
                may_glance = false;
                if let Some(candidates) = self.scan_early(&path) {
                    return NodeStatus::Branch(candidates);
                }
            }
            lingered = if path.is_within(1e-4) { lingered + 1 } else { 0 };
            let crawls = lingered == CRAWLING_STEPS;
            let residual_share = if round == 0 && !self.has_ties() { FIRST_RESIDUAL_SHARE } else { 1.0 };
            if path.has_reached(goal, residual_share) || crawls || (!moved && path.is_within(1e-3)) {
                (round, lingered) = ((round + 1).max(if crawls { SETTLED_ROUND } else { 0 }), 0);
                match self.conclude(&path, round, bound) {
                    NodeStatus::Stalled if round < MAX_ROUNDS => {
                        share = (share * 0.2).max(MIN_SHARES[usize::from(2 * round >= MAX_ROUNDS)]);
                    }
                    status => return status,
                }
            }
            let question = Question { instance: &self.instance, ranges: &self.work.ranges };
            if let Some(reason) = rays.check(question, &self.work.iterate.coupling.price, moved) {
                return NodeStatus::Infeasible(reason);
            }
            if !moved || cycles.is_cycling(&path, &self.work.iterate) {
                break;
            }
        }
        if rays.saw_absurd_power() {
            return NodeStatus::Infeasible(Reason::NumericalLimit);
        }
        self.salvage(&path, bound);
        if self.can_prune(*bound) {
            return NodeStatus::Pruned;
        }
        cycles.branchings(&self.instance, &self.work.iterate).map_or(NodeStatus::Stalled, NodeStatus::Cycling)
    }

    /// The cells that are clearly in the wrong valley, if there are several. Moving them now saves converging there.
    fn scan_early(&mut self, path: &CentralPath) -> Option<Vec<(CellIndex, BetterFrame)>> {
        let (Search { instance, work, termination, .. }, tolerance) = (self, 0.03 * GLANCE * path.residuals.cost);
        let context = Context { instance, iterate: &work.iterate, ranges: &work.ranges };
        work.dual_bound.begin(context, &work.iterate.coupling.price);
        work.dual_bound.scan(context, tolerance, &|| termination.should_stop());
        let mut candidates = work.dual_bound.candidates(instance, tolerance / instance.model.network.cells as f64);
        candidates.retain(|(_, candidate)| candidate.changes_basin());
        (candidates.len() > 1).then_some(candidates)
    }

    /// The duality gap to aim at, in joules.
    fn goal(&self, path: &CentralPath, share: f64, round: usize) -> f64 {
        let cost = path.residuals.cost;
        // A node that is clearly worse than the best allocation needs only a rough bound.
        let behind = if round < 1 { 0.1 * (cost - self.incumbent_cost()) } else { 0.0 };
        ((share * self.gap).max(1e-14) * cost).max(behind)
    }
}
