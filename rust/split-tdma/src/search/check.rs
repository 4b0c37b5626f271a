//! A *check* of an iterate: recover a feasible point, update the incumbent, raise the bound, and prune or branch.

use super::budget::step_work;
use super::{NodeStatus, Search};
use crate::dual_bound::{BetterFrame, Tie};
use crate::interior::CentralPath;
use crate::recovery::Purification;
use crate::tuning::TUNING;
use coopmec_model::solution::gap_is_closed;
use coopmec_numerics::lanes::Lanes;
use coopmec_numerics::sort_key::descending;

/// The recoveries to fall back on, each with the check from which it is tried.
const FALLBACKS: [(usize, Purification); 3] =
    [(2, Purification::FIXED_FLOWS), (4, Purification::USERS), (6, Purification::NOTHING)];

impl<V: Lanes> Search<'_, V> {
    /// The `count`-th check on this central path. `Stalled` asks for more steps.
    pub(super) fn check(&mut self, central_path: &CentralPath, count: usize) -> NodeStatus {
        let first_bound = self.work.dual_bound.begin(context!(self), &self.work.iterate.coupling.price);
        // No scan can prove more than this.
        let fixed = self.work.dual_bound.at_fixed_frames(&self.instance);
        let mut cost = self.recover_primal(Purification::ALL);
        for (from_check, purification) in FALLBACKS {
            if count >= from_check && !gap_is_closed(cost, fixed, self.gap) {
                cost = cost.min(self.recover_primal(purification));
            }
        }
        if self.raise_bound(first_bound, false) {
            return NodeStatus::Pruned;
        }
        // Another step is cheaper than a scan that cannot succeed.
        let upper = cost.min(self.incumbent_cost());
        if !upper.is_finite() || (count < 3 && !gap_is_closed(upper, fixed, 0.7 * self.gap)) {
            return NodeStatus::Stalled;
        }
        let is_converged = gap_is_closed(upper, fixed, self.gap);
        if (is_converged && self.perturbs_prices() && self.scan_perturbed(central_path, upper))
            || self.scan(upper, fixed)
        {
            return NodeStatus::Pruned;
        }
        let gap = self.gap;
        let min_gain = 0.1 * gap * upper / self.instance.model.network.cells as f64;
        let mut candidates = self.work.dual_bound.better_frames(context!(self), min_gain);
        if candidates.is_empty() {
            return NodeStatus::Stalled;
        }
        // A better frame right beside the current one may only mean that the iteration has further to go.
        let is_significant = |first: &BetterFrame| {
            count >= TUNING.converged_check
                || (first.is_in_other_basin() && first.gain() > 0.5 * (upper - fixed))
                || first.gain() > 20.0 * (cost - fixed).max(0.1 * gap * cost)
        };
        // Rules that have failed are tried again with more slack, or to choose where to branch.
        let slack = fixed - upper * (1.0 - gap);
        if is_converged && self.has_ties() && (slack > 1.2 * self.failed_slack || is_significant(&candidates[0])) {
            if self.scan_frame_dependent(central_path, &mut candidates, upper, fixed) {
                return NodeStatus::Pruned;
            }
            self.failed_slack = slack;
        }
        // Only converged prices show which gains come of ties, and need no branching.
        let must_converge = self.instance.is_heterogeneous() && count <= TUNING.converged_check;
        let is_accurate = is_converged || (!must_converge && gap_is_closed(cost, fixed, 1e-3));
        if is_significant(&candidates[0]) && is_accurate { NodeStatus::Branch(candidates) } else { NodeStatus::Stalled }
    }

    /// Takes what incumbent and bound an abandoned central path has to give. True if the node can be pruned.
    pub(super) fn check_unconverged(&mut self, central_path: &CentralPath) -> bool {
        if (self.termination.interrupted)() {
            return self.can_prune(self.bound);
        }
        self.recover_primal(Purification::ALL);
        self.recover_primal(Purification::NOTHING);
        self.work.dual_bound.begin(context!(self), &self.work.iterate.coupling.price);
        let tolerance = central_path.gap_estimate().max(TUNING.scan_share * self.gap * central_path.residuals.cost);
        let bound = self.work.dual_bound.scan(context!(self), tolerance);
        self.raise_bound(bound, false)
    }

    /// No relative gap is ever small on the way to a cost of 0. That needs no bound, so this just tries a recovery.
    pub(super) fn costs_nothing(&mut self, central_path: &CentralPath) -> bool {
        central_path.residuals.cost <= central_path.residuals.complementarity
            && self.work.recovery.run(&self.instance, &self.work.iterate, Purification::ALL) == 0.0
            && self.recover_primal(Purification::ALL) == self.incumbent_cost()
    }

    /// Makes the iterate feasible, updates the incumbent, and returns the cost.
    fn recover_primal(&mut self, purification: Purification) -> f64 {
        let cost = self.work.recovery.run(&self.instance, &self.work.iterate, purification);
        // Tiny flows are worth keeping only if they make a real difference.
        let margin = if purification.routes { 1.0 } else { 1.0 + 0.1 * self.gap };
        if cost * margin < self.incumbent_cost() {
            self.incumbent = Some(self.work.recovery.export(&self.instance, &self.work.iterate));
        }
        cost
    }

    /// Takes a bound at fixed network prices. This and the scans below return whether the node can now be pruned.
    fn raise_bound(&mut self, proved: f64, is_perturbed: bool) -> bool {
        if self.is_root && proved > self.bound {
            let context = context!(self);
            let source = if is_perturbed { &mut self.work.perturbed } else { &mut self.work.dual_bound };
            let certified = source.without_local_multipliers(context, proved);
            source.write_certificate(&self.instance, certified, &mut self.certificate);
        }
        self.bound = self.bound.max(proved);
        self.can_prune(self.bound)
    }

    /// At the iterate's prices, as exactly as it takes to prove `upper`, given the bound at `fixed` frames.
    pub(super) fn scan(&mut self, upper: f64, fixed: f64) -> bool {
        let (allowed, is_large) = (self.gap * upper, self.instance.is_large());
        let left = allowed - (upper - fixed).max(0.0);
        let usual = allowed * if is_large { TUNING.large_scan_share } else { TUNING.scan_share };
        // Where no cell is likely to have a better frame, the scan may have most of the gap that is left.
        let max = if self.nodes == 1 && !is_large { f64::INFINITY } else { usual };
        let tolerance = if left > 0.0 { (0.8 * left).max(0.1 * usual).min(max) } else { usual };
        let bound = self.work.dual_bound.scan(context!(self), tolerance.max(0.1 * (fixed - upper)));
        self.raise_bound(bound, false)
    }

    /// A large network has many small ties, and a rule of frame-dependent prices for each would take long.
    pub(super) fn perturbs_prices(&self) -> bool {
        self.instance.is_large() && self.instance.is_heterogeneous() && self.nodes == 1
    }

    /// At the fixed prices at which the ties cost least.
    fn scan_perturbed(&mut self, central_path: &CentralPath, upper: f64) -> bool {
        let prices = self.work.interior.perturbed_prices(&self.instance, &self.work.iterate, central_path);
        self.work.perturbed.begin(context!(self), &prices);
        let bound = self.work.perturbed.scan(context!(self), TUNING.large_scan_share * self.gap * upper);
        self.raise_bound(bound, true)
    }

    /// At prices that depend on the frames of the candidates that gain most. It leaves in `candidates` those that are
    /// worth branching on, by the gain that remains.
    fn scan_frame_dependent(
        &mut self,
        central_path: &CentralPath,
        candidates: &mut Vec<BetterFrame>,
        upper: f64,
        fixed: f64,
    ) -> bool {
        // Each rule needs a Newton system.
        let max_rules =
            TUNING.max_rules.min((self.work_left() / step_work(&self.instance)).try_into().unwrap_or(usize::MAX));
        if max_rules == 0 {
            return false;
        }
        let (context, goal, mut ties) = (context!(self), upper * (1.0 - self.gap), Vec::new());
        let mut left: f64 = candidates.iter().map(BetterFrame::gain).sum();
        for &candidate in candidates.iter().take(max_rules) {
            let sensitivity =
                self.work.interior.tie_sensitivity(context.instance, context.iterate, central_path, candidate.cell);
            ties.push(Tie { candidate, sensitivity });
            left -= candidate.gain();
            if left < 0.3 * (fixed - goal) {
                break;
            }
        }
        self.sensitivities += ties.len();
        let max_work = self.work_left();
        let (bound, losses) = self.work.dual_bound.with_frame_dependent_prices(context, &ties, goal, max_work);
        // With more candidates than that, most of them must move.
        if ties.len() < TUNING.max_rules {
            let mut ranked: Vec<_> =
                losses.iter().zip(&*candidates).map(|(loss, own)| (loss.min(own.gain()), *own)).collect();
            ranked.sort_by_cached_key(|item| descending(item.0));
            ranked.truncate(ranked.iter().filter(|(loss, _)| *loss > fixed - goal).count().max(1));
            *candidates = ranked.into_iter().map(|(_, candidate)| candidate).collect();
        }
        // No certificate holds the rules, so this counts as the search's work.
        self.bound = self.bound.max(bound);
        self.can_prune(self.bound)
    }
}
