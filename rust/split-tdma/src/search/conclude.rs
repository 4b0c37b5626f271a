//! Finishes and proves a point that looks converged.

use super::Search;
use super::node::NodeStatus;
use crate::dual_bound::{BetterFrame, Context, Tie};
use crate::instance::CellIndex;
use crate::interior::CentralPath;
use crate::recovery::Purification;
use coopmec_model::solution::gap_is_closed;
use coopmec_numerics::lanes::Lanes;

/// From this round on, the prices are taken to have settled whatever the path says.
pub const SETTLED_ROUND: usize = 4;
/// The finishes to fall back on, each with the round from which it is tried.
const FALLBACKS: [(usize, Purification); 3] =
    [(2, Purification::FIXED_FLOWS), (4, Purification::USERS), (6, Purification::NOTHING)];
/// Each cell whose frame the prices follow costs two scans of the others.
const MAX_TIES: usize = 24;
/// The share of the gap that a scan may lose, and the same where many small ties need the rest.
const SCAN_SHARE: f64 = 0.2;
const TIGHT_SCAN_SHARE: f64 = 0.1;

impl<V: Lanes> Search<'_, V> {
    /// Whether users can be indifferent in a way that depends on the frame.
    pub fn has_ties(&self) -> bool {
        self.instance.is_heterogeneous() || self.instance.model.features.min_speed
    }

    /// Whether the first proof is at lured prices.
    pub fn perturbs_prices(&self) -> bool {
        self.instance.is_large() && self.instance.is_heterogeneous() && self.nodes == 1
    }

    /// For the `round`-th time on this path. Raises `bound`.
    pub fn conclude(&mut self, path: &CentralPath, round: usize, bound: &mut f64) -> NodeStatus {
        let context = Context { instance: &self.instance, iterate: &self.work.iterate, ranges: &self.work.ranges };
        let quick = self.work.dual_bound.begin(context, &context.iterate.coupling.price);
        let (mut cost, local) = (self.recover_primal(Purification::ALL), quick.local);
        for (from_round, prune) in FALLBACKS {
            if round >= from_round && !gap_is_closed(cost, local, self.gap) {
                cost = cost.min(self.recover_primal(prune));
            }
        }
        if self.raise(bound, quick.global) {
            return NodeStatus::Pruned;
        }
        // Another step is cheaper than a search over frames that is bound to fail.
        let reference = cost.min(self.incumbent_cost());
        if !reference.is_finite() || (round < 3 && !gap_is_closed(reference, local, 0.7 * self.gap)) {
            return NodeStatus::Stalled;
        }
        let is_settled = gap_is_closed(reference, local, self.gap);
        let perturbed =
            if self.perturbs_prices() && is_settled { self.perturbed_bound(path, reference) } else { f64::MIN };
        if self.raise(bound, perturbed) {
            return NodeStatus::Pruned;
        }
        let full = self.scan(reference, local);
        if self.raise(bound, full) {
            return NodeStatus::Pruned;
        }
        let min_gain = 0.1 * self.gap * reference / self.instance.model.network.cells as f64;
        let mut candidates = self.work.dual_bound.candidates(&self.instance, min_gain);
        if is_settled && !candidates.is_empty() && self.has_ties() {
            let trial = self.frame_dependent_bound(path, &mut candidates, reference, local);
            if self.raise(bound, trial) {
                return NodeStatus::Pruned;
            }
        }
        // A better frame right beside the current one may only mean that the path has further to go.
        let is_due = |(_, candidate): &(CellIndex, BetterFrame)| {
            round >= SETTLED_ROUND
                || (candidate.changes_basin() && candidate.gain() > 0.5 * (reference - local))
                || candidate.gain() > 20.0 * (cost - local).max(0.1 * self.gap * cost)
        };
        // Only settled prices show which gains are ties, and need no cut.
        let waits = self.instance.is_heterogeneous() && round <= SETTLED_ROUND;
        if candidates.first().is_some_and(is_due) && (is_settled || (!waits && gap_is_closed(cost, local, 1e-3))) {
            NodeStatus::Branch(candidates)
        } else {
            NodeStatus::Stalled
        }
    }

    /// Takes what an unfinished path has to give.
    pub fn salvage(&mut self, path: &CentralPath, bound: &mut f64) {
        if (self.termination.interrupted)() {
            return;
        }
        self.recover_primal(Purification::ALL);
        self.recover_primal(Purification::NOTHING);
        let (context, termination) = (
            Context { instance: &self.instance, iterate: &self.work.iterate, ranges: &self.work.ranges },
            self.termination,
        );
        self.work.dual_bound.begin(context, &context.iterate.coupling.price);
        let tolerance = path.gap_estimate().max(SCAN_SHARE * self.gap * path.residuals.cost);
        *bound = bound.max(self.work.dual_bound.scan(context, tolerance, &|| termination.should_stop()));
    }

    /// Raises `bound` to what has been `proved`. True if that closes the node.
    fn raise(&self, bound: &mut f64, proved: f64) -> bool {
        *bound = bound.max(proved);
        self.can_prune(*bound)
    }

    /// Scans the frames as exactly as it takes to prove `reference`, given the `local` bound.
    pub fn scan(&mut self, reference: f64, local: f64) -> f64 {
        let allowed = self.gap * reference;
        let left = allowed - (reference - local).max(0.0);
        let usual = allowed * if self.instance.is_large() { TIGHT_SCAN_SHARE } else { SCAN_SHARE };
        // Where no cell is likely to have a better frame, the scan may have most of the gap that is left.
        let most = if self.nodes == 1 && !self.instance.is_large() { f64::INFINITY } else { usual };
        let tolerance = if left > 0.0 { (0.8 * left).max(0.1 * usual).min(most) } else { usual };
        let (tolerance, termination) = (tolerance.max(0.1 * (local - reference)), self.termination);
        let context = Context { instance: &self.instance, iterate: &self.work.iterate, ranges: &self.work.ranges };
        self.work.dual_bound.scan(context, tolerance, &|| termination.should_stop())
    }

    /// The full bound at prices that are shifted to where the ties between routes cost least.
    fn perturbed_bound(&mut self, path: &CentralPath, reference: f64) -> f64 {
        let Search { instance, work, termination, gap, .. } = self;
        let context = Context { instance, iterate: &work.iterate, ranges: &work.ranges };
        work.perturbed.begin(context, &work.interior.perturbed_prices(instance, &work.iterate, path));
        work.perturbed.scan(context, TIGHT_SCAN_SHARE * *gap * reference, &|| termination.should_stop())
    }

    /// The full bound at prices that follow the frames of the cells that gain most. It leaves in
    /// `candidates` those that are worth a cut, the one whose gain it removes least first.
    fn frame_dependent_bound(
        &mut self,
        path: &CentralPath,
        candidates: &mut Vec<(CellIndex, BetterFrame)>,
        reference: f64,
        local: f64,
    ) -> f64 {
        let (goal, Search { instance, work, termination, .. }) = (reference * (1.0 - self.gap), self);
        let (mut left, mut ties) = (candidates.iter().map(|(_, candidate)| candidate.gain()).sum::<f64>(), Vec::new());
        for &(cell_index, candidate) in candidates.iter().take(MAX_TIES) {
            ties.push(Tie {
                cell_index,
                candidate,
                sensitivity: work.interior.tie_sensitivity(instance, &work.iterate, path, cell_index),
            });
            left -= candidate.gain();
            if left < 0.3 * (local - goal) {
                break;
            }
        }
        let context = Context { instance, iterate: &work.iterate, ranges: &work.ranges };
        let (bound, losses) =
            work.dual_bound.frame_dependent_bound(context, &ties, goal, &|| termination.should_stop());
        let left = losses
            .iter()
            .zip(candidates.iter())
            .map(|(loss, &(cell_index, candidate))| (loss.min(candidate.gain()), cell_index, candidate));
        let mut ranked: Vec<_> = left.collect();
        ranked.sort_by(|first, second| second.0.total_cmp(&first.0));
        let count = ranked.iter().filter(|(loss, ..)| *loss > local - goal).count().max(1);
        // With so many rivals, most of them must move.
        if ties.len() < MAX_TIES {
            *candidates = ranked[..count].iter().map(|&(_, cell_index, candidate)| (cell_index, candidate)).collect();
        }
        bound
    }

    /// Finishes the current point, and keeps it if it is the best so far.
    fn recover_primal(&mut self, prune: Purification) -> f64 {
        let cost = self.work.recovery.run(&self.instance, &self.work.iterate, prune);
        // Dust is worth keeping only if it makes a real difference.
        let margin = if prune.routes { 1.0 } else { 1.0 + 0.1 * self.gap };
        if cost * margin < self.incumbent_cost() {
            self.incumbent = Some(self.work.recovery.export(&self.instance, &self.work.iterate));
        }
        cost
    }
}
