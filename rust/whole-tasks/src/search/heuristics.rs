//! Primal heuristics: rounding, local search, repair and diving. Each assignment that they propose is solved exactly.

use super::branching;
use super::frame_scan::FrameScan;
use super::incumbent::Incumbent;
use super::least_shares::LeastShares;
use super::local_search::LocalSearch;
use super::node::{Node, Relaxation};
use crate::cost::Interval;
use crate::dual::{Bounds, DualSolver, DualState, NodeStatus};
use crate::tuning::TUNING;
use coopmec_numerics::sort_key::descending;

pub struct Heuristics<'s, 'a> {
    pub solver: &'s mut DualSolver<'a>,
    pub incumbent: &'s mut Incumbent,
    pub local_search: &'s mut LocalSearch,
}

impl Heuristics<'_, '_> {
    /// Rounds the relaxation that the solver holds, and improves that by local search. A thorough run always tries
    /// swaps, and does not give up at its first failure.
    pub fn round(&mut self, relaxation: &Relaxation, is_thorough: bool) {
        let Relaxation { node, rounded, airtime_s, value_j, .. } = relaxation;
        let (cutoff, is_quadratic) = (self.incumbent.improvement_cutoff(), self.solver.state.component.is_quadratic);
        let may_repair = is_thorough && self.incumbent.cost_j > TUNING.repair_gap * value_j;
        let rounded_j = self.local_search.start(&self.solver.state, airtime_s, TUNING.elasticities[0], rounded);
        let mut cost_j = self.local_search.descend(false, &mut self.solver.effort);
        if is_thorough || cost_j < cutoff {
            cost_j = self.local_search.descend(true, &mut self.solver.effort);
        }
        if !(cost_j < cutoff || may_repair) {
            return;
        }
        let mut proposal = self.local_search.assignment();
        let mut improved = self.incumbent.try_assignment(self.solver, &proposal, &node.duals)
            || (rounded_j < cutoff
                && proposal != *rounded
                && self.incumbent.try_assignment(self.solver, rounded, &node.duals));
        for &elasticity in TUNING.elasticities[1..].iter().filter(|_| is_thorough && !is_quadratic) {
            if improved || self.solver.should_stop() {
                break;
            }
            self.evaluate_node(node);
            self.local_search.start(&self.solver.state, airtime_s, elasticity, rounded);
            self.local_search.descend(true, &mut self.solver.effort);
            proposal = self.local_search.assignment();
            improved = self.incumbent.try_assignment(self.solver, &proposal, &node.duals);
        }
        if (improved || (may_repair && self.repair(proposal, &node.duals))) && !is_quadratic {
            self.polish();
        }
    }

    /// Dives while the incumbent is far above the node's value. At the root, it always dives on the frames.
    pub fn dive(&mut self, relaxation: &Relaxation, is_root: bool) {
        let max_j = TUNING.dive_cost_ratio * relaxation.value_j.max(relaxation.node.dual_bound);
        let narrows = self.solver.state.component.has_frames && (is_root || self.incumbent.cost_j > max_j);
        let narrowed = if narrows { self.dive_on_frames(relaxation) } else { None };
        if self.incumbent.cost_j > max_j {
            self.dive_on_users(narrowed.unwrap_or_else(|| relaxation.node.clone()));
        }
    }

    /// Under TDMA the shares mean little while the frames' ranges are wide. This narrows every range around its cell's
    /// best frame, step by step, and rounds the last relaxation, whose node it returns.
    fn dive_on_frames(&mut self, first: &Relaxation) -> Option<Node> {
        let mut deepest = None;
        for _ in 0..TUNING.dive_depth {
            let last = deepest.as_ref().unwrap_or(first);
            let mut node = last.node.clone();
            self.evaluate_node(&node);
            let frames_s = FrameScan::new(self.solver, &last.airtime_s, self.incumbent.cutoff()).best_frames_s();
            for (index, cell) in self.solver.state.component.frames() {
                let (frame, best_s) = (&mut node.bounds.frames[index], frames_s[index]);
                let radius_s = TUNING.dive_radius * frame.width();
                *frame = Interval { min: (best_s - radius_s).max(0.0), max: (best_s + radius_s).min(cell.max_frame_s) };
            }
            self.solver.set_domain(node.options.iter(), &node.bounds);
            if self.solver.solve(&node.duals, node.gap_j, self.incumbent.stop_rule(TUNING.dive_gap))
                != NodeStatus::Converged
            {
                break;
            }
            deepest = Some(Relaxation::new(self.solver, node));
        }
        let relaxation = deepest?;
        self.evaluate_node(&relaxation.node);
        self.round(&relaxation, true);
        Some(relaxation.node)
    }

    /// Fractional diving: fixes the fractional users with the largest shares, a part of them at a time, and rounds the
    /// last relaxation. The others stay free, to make room. A step that fails is halved, and at last reversed.
    fn dive_on_users(&mut self, mut node: Node) {
        let least_shares = LeastShares::new(&self.solver.state.component);
        let work_limit = self.solver.effort.work + TUNING.dive_work;
        let (mut deepest, mut fixings) = (None::<Relaxation>, Vec::new());
        for _ in 0..TUNING.max_dive_steps {
            let is_solved = least_shares.propagate(&self.solver.state.component, &mut node.options, &node.bounds) && {
                self.solver.set_domain(node.options.iter(), &node.bounds);
                if self.solver.state.domain.is_fixed() {
                    self.incumbent.try_domain(self.solver, &node.duals);
                    break;
                }
                self.solver.solve(&node.duals, node.gap_j, self.incumbent.stop_rule(TUNING.dive_gap))
                    == NodeStatus::Converged
            };
            let mut reversed = None;
            if is_solved {
                let relaxation = deepest.insert(Relaxation::new(self.solver, node));
                fixings = largest_shares(&self.solver.state, &relaxation.rounded);
            } else if fixings.len() > 1 {
                fixings.truncate(fixings.len() / 2);
            } else {
                reversed = fixings.pop();
            }
            let has_step = !fixings.is_empty() || reversed.is_some();
            let goes_on = has_step && self.solver.effort.work < work_limit && !self.solver.should_stop();
            let Some(last) = deepest.as_ref().filter(|_| goes_on) else { break };
            let component = &self.solver.state.component;
            node = last.node.clone();
            fixings
                .iter()
                .for_each(|&own| node.options.fix(component.users[component.options[own].user].options.clone(), own));
            reversed.into_iter().for_each(|option| node.options.remove(option));
        }
        if let Some(relaxation) = deepest.filter(|_| !self.solver.should_stop()) {
            self.evaluate_node(&relaxation.node);
            self.round(&relaxation, true);
        }
    }

    fn evaluate_node(&mut self, node: &Node) {
        self.solver.evaluate_at(node.options.iter(), &node.bounds, &node.duals);
    }

    /// Repairs an assignment that overloads some resources. True if that gives a new incumbent.
    fn repair(&mut self, mut options: Vec<usize>, warm_start: &[f64]) -> bool {
        for _ in 0..TUNING.max_repairs {
            if self.incumbent.try_assignment(self.solver, &options, warm_start) {
                return true;
            }
            if self.solver.should_stop() || !self.move_misplaced(&mut options) {
                break;
            }
        }
        false
    }

    /// At the diverged multipliers that the solver holds for `options`, moves the task of each server that saves most:
    /// to its phone, which overloads nothing, or else to its cheapest route. False if no task is worth moving.
    fn move_misplaced(&mut self, options: &mut [usize]) -> bool {
        let DualState { component, iterate, .. } = &self.solver.state;
        self.solver.evaluate_at(0..component.options.len(), &Bounds::root(component), &iterate.duals.clone());
        let DualState { component, domain, iterate, .. } = &self.solver.state;
        let cost = |option: usize| iterate.costs[option].without_frame_copies();
        let mut moves = vec![None::<(f64, usize, usize)>; component.resources.len()];
        for (user, &taken) in options.iter().enumerate() {
            let Some(row) = component.server_row(taken) else { continue };
            let cheapest =
                || component.users[user].options.clone().min_by(|&one, &other| cost(one).total_cmp(&cost(other)));
            let Some(other) = domain.unsent(component, user).or_else(cheapest) else { continue };
            let saving = cost(taken) - cost(other);
            if cost(taken) > TUNING.repair_cost_ratio * cost(other) && moves[row].is_none_or(|(max, ..)| saving > max) {
                moves[row] = Some((saving, user, other));
            }
        }
        moves.iter().flatten().for_each(|&(_, user, other)| options[user] = other);
        moves.iter().any(Option::is_some)
    }

    /// Local search from the incumbent, on surrogates at its own multipliers.
    fn polish(&mut self) {
        let (mut failures, work_limit) = (0, self.solver.effort.work + TUNING.polish_work);
        for _ in 0..TUNING.max_polishes {
            if failures == TUNING.elasticities.len()
                || self.solver.effort.work >= work_limit
                || self.solver.should_stop()
            {
                return;
            }
            let frames_s = self.evaluate_incumbent();
            self.local_search.start(
                &self.solver.state,
                &frames_s,
                TUNING.elasticities[failures],
                &self.incumbent.options,
            );
            self.local_search.descend(true, &mut self.solver.effort);
            let proposal = self.local_search.assignment();
            if proposal == self.incumbent.options {
                return;
            }
            failures +=
                usize::from(!self.incumbent.try_assignment(self.solver, &proposal, &self.incumbent.duals.clone()));
        }
    }

    /// Evaluates every option at the incumbent's prices, and returns its frames. Under TDMA every sender waits for the
    /// present frame, and airtime keeps its price.
    fn evaluate_incumbent(&mut self) -> Vec<f64> {
        let (component, Incumbent { options, costs, duals, .. }) = (&self.solver.state.component, &*self.incumbent);
        let (mut duals, mut bounds) = (duals.clone(), Bounds::root(component));
        for (index, cell) in component.frames() {
            let senders = cell.users.clone().filter(|&user| component.options[options[user]].sends());
            let frame_s: f64 = senders.map(|user| costs[user].upload.seconds).sum();
            let first_route = component.options[component.users[cell.users.start].options.start].route();
            let unused_price = first_route.map_or(0.0, |route| route.initial_time_weight);
            duals[component.psi(index)] = if frame_s > 0.0 { duals[cell.airtime_row()] } else { unused_price };
            duals[component.frame_copies(cell)].fill(0.0);
            bounds.frames[index] = Interval { min: frame_s, max: cell.max_frame_s.max(frame_s) };
        }
        self.solver.evaluate_at(0..component.options.len(), &bounds, &duals);
        bounds.frames.iter().map(|frame| frame.min).collect()
    }
}

/// The options that a step of a dive fixes: the largest of the fractional shares, but only one on each server.
fn largest_shares(state: &DualState, rounded: &[usize]) -> Vec<usize> {
    let fractional = rounded.iter().enumerate().filter(|&(user, &own)| branching::is_fractional(state, user, own));
    let mut options = Vec::from_iter(fractional.map(|(_, &option)| option));
    options.sort_by_cached_key(|&item| descending(state.shares.primal[item]));
    options.truncate(options.len().div_ceil(TUNING.dive_parts));
    let mut is_used = vec![false; state.component.resources.len()];
    options
        .retain(|&own| state.component.server_row(own).is_none_or(|row| !std::mem::replace(&mut is_used[row], true)));
    options
}
