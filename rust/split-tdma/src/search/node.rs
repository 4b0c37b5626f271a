//! Solves one node: follows a central path, and checks the iterate whenever it looks converged.

use super::cycling::CycleDetector;
use super::{NodeStatus, Search};
use crate::dual_bound::BetterFrame;
use crate::farkas::RayDetector;
use crate::interior::{CentralPath, WarmStart};
use crate::tuning::{Policy, TUNING};
use crate::workspace::Workspace;
use coopmec_model::progress::Progress;
use coopmec_model::solution::Reason;
use coopmec_numerics::lanes::Lanes;

impl<V: Lanes> Search<'_, V> {
    /// Tries the starts in turn, from the fastest to the safest.
    pub(super) fn solve_node(&mut self, start: Option<(WarmStart<V>, Policy)>) -> NodeStatus {
        self.nodes += 1;
        let mut failure = NodeStatus::Stalled;
        let warm = start.iter().map(|(start, policy)| (Some(start), *policy));
        for (start, policy) in warm.chain(Policy::cold(&self.instance).map(|policy| (None, policy))) {
            let Workspace { initial_point, ranges, iterate, .. } = &mut *self.work;
            let central_path = match start {
                Some(start) => initial_point.warm(&self.instance, ranges, start, policy, iterate),
                None => initial_point.cold(&self.instance, ranges, policy, iterate),
            };
            match self.follow(central_path) {
                NodeStatus::Stalled => {}
                cycling @ NodeStatus::Cycling(_) => failure = cycling,
                status => return status,
            }
        }
        failure
    }

    fn follow(&mut self, mut central_path: CentralPath) -> NodeStatus {
        let mut share = if self.perturbs_prices() { TUNING.perturbed_gap_share } else { TUNING.first_gap_share };
        let (mut checks, mut slow_steps, is_large_root) = (0, 0, self.instance.is_large() && self.nodes == 1);
        let mut scans_early = is_large_root && !self.is_at_work_limit() && self.instance.mixed_deadlines();
        self.failed_slack = 0.0;
        let (mut rays, mut cycles) = (RayDetector::new(context!(self)), CycleDetector::default());
        for _ in 0..central_path.policy.max_steps {
            let is_spent = self.nodes > TUNING.min_nodes && self.work_left() == 0;
            if is_spent || (self.should_stop)() {
                self.check_unconverged(&central_path);
                return NodeStatus::Stopped(if is_spent { Reason::NodeLimit } else { Reason::TimeLimit });
            }
            // The duality gap to aim at. A node that is clearly worse than the incumbent needs only a rough bound.
            let cost = central_path.residuals.cost;
            let rough = if checks == 0 { 0.1 * (cost - self.incumbent_cost()) } else { 0.0 };
            let goal = ((share * self.gap).max(1e-14) * cost).max(rough);
            let moved = self.step(&mut central_path, goal);
            if self.costs_nothing(&central_path) {
                return NodeStatus::Pruned;
            }
            if scans_early && central_path.has_reached(TUNING.early_scan_gap * central_path.residuals.cost, 1.0) {
                scans_early = false;
                let candidates = self.scan_early(central_path.residuals.cost);
                if candidates.len() > 1 {
                    return NodeStatus::Branch(candidates);
                }
            }
            let is_overloaded = self.nodes > 1 && self.work.iterate.coupling.any_is_overloaded(self.instance.capacity);
            slow_steps = if central_path.is_within(TUNING.small_gap) && !is_overloaded { slow_steps + 1 } else { 0 };
            let is_slow = slow_steps == TUNING.max_slow_steps;
            let residual_share = if checks == 0 && !self.has_ties() { TUNING.first_residual_share } else { 1.0 };
            let has_converged = central_path.has_reached(goal, residual_share) && !is_overloaded;
            if has_converged || is_slow || (!moved && central_path.is_within(1e-3)) {
                (checks, slow_steps) = ((checks + 1).max(if is_slow { TUNING.converged_check } else { 0 }), 0);
                match self.check(&central_path, checks) {
                    NodeStatus::Stalled if checks < TUNING.max_checks => {}
                    status => return status,
                }
                share = (share * 0.2).max(TUNING.min_gap_shares[usize::from(2 * checks >= TUNING.max_checks)]);
            }
            if let Some(reason) = rays.check(context!(self), moved, central_path.is_elastic()) {
                return NodeStatus::Infeasible(reason);
            }
            if !moved || cycles.is_cycling(&central_path, &self.work.iterate) {
                break;
            }
        }
        if rays.saw_numerical_limit() {
            return NodeStatus::Infeasible(Reason::NumericalLimit);
        }
        if self.check_unconverged(&central_path) {
            return NodeStatus::Pruned;
        }
        cycles.branchings(&self.instance, &self.work.iterate).map_or(NodeStatus::Stalled, NodeStatus::Cycling)
    }

    /// One Newton step. False if it could not move.
    fn step(&mut self, central_path: &mut CentralPath, goal: f64) -> bool {
        let moved = self.work.interior.iterate(&self.instance, &mut self.work.iterate, central_path, goal);
        self.iterations += 1;
        if self.is_root {
            let at = &central_path.residuals;
            let (objective_j, complementarity_j, residual_j) = (at.cost, at.complementarity, at.infeasibility);
            self.termination.report(Progress {
                objective_j,
                complementarity_j,
                residual_j,
                ..self.progress(self.bound)
            });
        }
        moved
    }

    /// The cells that are clearly in the wrong basin. Moving them now saves converging there.
    fn scan_early(&mut self, cost: f64) -> Vec<BetterFrame> {
        let (context, dual_bound, tolerance) =
            (context!(self), &mut self.work.dual_bound, 0.03 * TUNING.early_scan_gap * cost);
        dual_bound.begin(context, &context.iterate.coupling.price);
        dual_bound.scan(context, tolerance);
        let candidates = dual_bound.better_frames(context, tolerance / self.instance.model.network.cells as f64);
        candidates.into_iter().filter(BetterFrame::is_in_other_basin).collect()
    }
}
