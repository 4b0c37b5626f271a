//! Finishes and proves a point that looks converged.

use super::Search;
use super::node::Verdict;
use crate::certificate::{Rival, Scene, Tie};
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
        self.instance.features().heterogeneous || self.instance.features().min_speed
    }

    /// Whether the first proof is at lured prices.
    pub fn lures(&self) -> bool {
        self.instance.is_large() && self.instance.features().heterogeneous && self.nodes == 1
    }

    /// For the `round`-th time on this path. Raises `bound`.
    pub fn conclude(&mut self, path: &CentralPath, round: usize, bound: &mut f64) -> Verdict {
        let scene = Scene { instance: &self.instance, iterate: &self.work.iterate, ranges: &self.work.ranges };
        let quick = self.work.prover.prove_quickly(scene, &scene.iterate.coupling.price);
        let (mut cost, local) = (self.offer(Purification::ALL), quick.local);
        for (from_round, prune) in FALLBACKS {
            if round >= from_round && !gap_is_closed(cost, local, self.gap) {
                cost = cost.min(self.offer(prune));
            }
        }
        if self.raise(bound, quick.global) {
            return Verdict::Closed;
        }
        // Another step is cheaper than a search over frames that is bound to fail.
        let reference = cost.min(self.best_cost());
        if !reference.is_finite() || (round < 3 && !gap_is_closed(reference, local, 0.7 * self.gap)) {
            return Verdict::Stalled;
        }
        let is_settled = gap_is_closed(reference, local, self.gap);
        let lured = if self.lures() && is_settled { self.prove_lured(path, reference) } else { f64::MIN };
        if self.raise(bound, lured) {
            return Verdict::Closed;
        }
        let full = self.prove_fully(reference, local);
        if self.raise(bound, full) {
            return Verdict::Closed;
        }
        let least_gain = 0.1 * self.gap * reference / self.instance.problem.network.cells as f64;
        let mut rivals = self.work.prover.rivals(&self.instance, least_gain);
        if is_settled && !rivals.is_empty() && self.has_ties() {
            let swung = self.prove_swung(path, &mut rivals, reference, local);
            if self.raise(bound, swung) {
                return Verdict::Closed;
            }
        }
        // A better frame right beside the current one may only mean that the path has further to go.
        let is_due = |(_, rival): &(CellIndex, Rival)| {
            round >= SETTLED_ROUND
                || (rival.is_apart() && rival.gain() > 0.5 * (reference - local))
                || rival.gain() > 20.0 * (cost - local).max(0.1 * self.gap * cost)
        };
        // Only settled prices show which gains are ties, and need no cut.
        let waits = self.instance.features().heterogeneous && round <= SETTLED_ROUND;
        if rivals.first().is_some_and(is_due) && (is_settled || (!waits && gap_is_closed(cost, local, 1e-3))) {
            Verdict::Split(rivals)
        } else {
            Verdict::Stalled
        }
    }

    /// Takes what an unfinished path has to give.
    pub fn salvage(&mut self, path: &CentralPath, bound: &mut f64) {
        if (self.termination.interrupted)() {
            return;
        }
        self.offer(Purification::ALL);
        self.offer(Purification::NOTHING);
        let (scene, termination) = (
            Scene { instance: &self.instance, iterate: &self.work.iterate, ranges: &self.work.ranges },
            self.termination,
        );
        self.work.prover.prove_quickly(scene, &scene.iterate.coupling.price);
        let tolerance = path.gap_estimate().max(SCAN_SHARE * self.gap * path.residuals.cost);
        *bound = bound.max(self.work.prover.prove_fully(scene, tolerance, &|| termination.should_stop()));
    }

    /// Raises `bound` to what has been `proved`. True if that closes the node.
    fn raise(&self, bound: &mut f64, proved: f64) -> bool {
        *bound = bound.max(proved);
        self.is_closed(*bound)
    }

    /// Scans the frames as exactly as it takes to prove `reference`, given the `local` bound.
    pub fn prove_fully(&mut self, reference: f64, local: f64) -> f64 {
        let allowed = self.gap * reference;
        let left = allowed - (reference - local).max(0.0);
        let usual = allowed * if self.instance.is_large() { TIGHT_SCAN_SHARE } else { SCAN_SHARE };
        // Where no cell is likely to have a better frame, the scan may have most of the gap that is left.
        let most = if self.nodes == 1 && !self.instance.is_large() { f64::INFINITY } else { usual };
        let tolerance = if left > 0.0 { (0.8 * left).max(0.1 * usual).min(most) } else { usual };
        let (tolerance, termination) = (tolerance.max(0.1 * (local - reference)), self.termination);
        let scene = Scene { instance: &self.instance, iterate: &self.work.iterate, ranges: &self.work.ranges };
        self.work.prover.prove_fully(scene, tolerance, &|| termination.should_stop())
    }

    /// The full bound at prices that are shifted to where the ties between routes cost least.
    fn prove_lured(&mut self, path: &CentralPath, reference: f64) -> f64 {
        let Search { instance, work, termination, gap, .. } = self;
        let scene = Scene { instance, iterate: &work.iterate, ranges: &work.ranges };
        work.lured.prove_quickly(scene, &work.interior.lured_prices(instance, &work.iterate, path));
        work.lured.prove_fully(scene, TIGHT_SCAN_SHARE * *gap * reference, &|| termination.should_stop())
    }

    /// The full bound at prices that follow the frames of the cells that gain most. It leaves in
    /// `rivals` those that are worth a cut, the one whose gain it removes least first.
    fn prove_swung(
        &mut self,
        path: &CentralPath,
        rivals: &mut Vec<(CellIndex, Rival)>,
        reference: f64,
        local: f64,
    ) -> f64 {
        let (goal, Search { instance, work, termination, .. }) = (reference * (1.0 - self.gap), self);
        let (mut left, mut ties) = (rivals.iter().map(|(_, rival)| rival.gain()).sum::<f64>(), Vec::new());
        for &(cell_index, rival) in rivals.iter().take(MAX_TIES) {
            ties.push(Tie {
                cell_index,
                rival,
                pace: work.interior.tie_pace(instance, &work.iterate, path, cell_index),
            });
            left -= rival.gain();
            if left < 0.3 * (local - goal) {
                break;
            }
        }
        let scene = Scene { instance, iterate: &work.iterate, ranges: &work.ranges };
        let (bound, losses) = work.prover.prove_swung(scene, &ties, goal, &|| termination.should_stop());
        let left = losses
            .iter()
            .zip(rivals.iter())
            .map(|(loss, &(cell_index, rival))| (loss.min(rival.gain()), cell_index, rival));
        let mut ranked: Vec<_> = left.collect();
        ranked.sort_by(|first, second| second.0.total_cmp(&first.0));
        let count = ranked.iter().filter(|(loss, ..)| *loss > local - goal).count().max(1);
        // With so many rivals, most of them must move.
        if ties.len() < MAX_TIES {
            *rivals = ranked[..count].iter().map(|&(_, cell_index, rival)| (cell_index, rival)).collect();
        }
        bound
    }

    /// Finishes the current point, and keeps it if it is the best so far.
    fn offer(&mut self, prune: Purification) -> f64 {
        let cost = self.work.recovery.run(&self.instance, &self.work.iterate, prune);
        // Dust is worth keeping only if it makes a real difference.
        let margin = if prune.routes { 1.0 } else { 1.0 + 0.1 * self.gap };
        if cost * margin < self.best_cost() {
            self.best = Some(self.work.recovery.export(&self.instance, &self.work.iterate));
        }
        cost
    }
}
