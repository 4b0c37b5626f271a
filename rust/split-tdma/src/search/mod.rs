//! The default solver: best-first branch and bound on the cells' frames, the only source of non-convexity. Most
//! problems end at the root. This file has the tree, `node` solves a node, `check` bounds it, and `budget` ends the search.

/// The [`Context`](crate::dual_bound::Context) of a search. Unlike a method, this leaves its other fields free to change.
macro_rules! context {
    ($search:expr) => {{
        let (iterate, ranges) = (&$search.work.iterate, &$search.work.ranges);
        crate::dual_bound::Context { instance: &$search.instance, iterate, ranges, should_stop: $search.should_stop }
    }};
}

mod budget;
mod check;
mod cycling;
mod node;

use crate::dual_bound::BetterFrame;
use crate::instance::{CellIndex, Instance};
use crate::interior::WarmStart;
use crate::presolve;
use crate::tuning::{Policy, TUNING};
use crate::workspace::Workspace;
use budget::{StallDetector, step_work};
use coopmec_model::allocation::Allocation;
use coopmec_model::progress::Progress;
use coopmec_model::settings::{Interrupt, Settings, Termination};
use coopmec_model::solution::{Certificate, Reason, Solution, gap_is_closed};
use coopmec_model::tolerances::MIN_GAP;
use coopmec_numerics::lanes::Lanes;
use coopmec_numerics::node_queue::NodeQueue;
use std::rc::Rc;
use std::time::Instant;

/// One side of a split of a cell's frames.
#[derive(Clone, Copy)]
struct Branching {
    cell: CellIndex,
    frame: f64,
    keeps_longer: bool,
}

impl Branching {
    /// Both sides of `frame`, the `longer` first or last.
    fn both(cell: CellIndex, frame: f64, longer: bool) -> [Self; 2] {
        [longer, !longer].map(|keeps_longer| Self { cell, frame, keeps_longer })
    }
}

struct Node<V> {
    branchings: Vec<Branching>,
    /// Its parent's iterate, and the cell that moves from there.
    start: Option<(Rc<WarmStart<V>>, Option<BetterFrame>)>,
}

enum NodeStatus {
    /// It holds nothing better than the incumbent, within the gap.
    Pruned,
    /// The prices have converged, and these cells have better frames at them.
    Branch(Vec<BetterFrame>),
    /// It has no allocation, or none within the range of the arithmetic.
    Infeasible(Reason),
    /// The iteration cycled, which it may not in these two halves.
    Cycling([Branching; 2]),
    Stalled,
    Stopped(Reason),
}

struct Search<'a, V> {
    instance: Instance<'a, V>,
    work: &'a mut Workspace<V>,
    should_stop: Interrupt<'a>,
    termination: Termination<'a>,
    gap: f64,
    max_nodes: Option<usize>,
    incumbent: Option<Allocation>,
    /// Of the node that is being solved.
    bound: f64,
    /// Until the first branching, `certificate` follows the bound.
    is_root: bool,
    certificate: Certificate,
    iterations: usize,
    nodes: usize,
    /// Those of Newton systems that were solved for a bound's prices.
    sensitivities: usize,
    /// What the gap had to spare when frame-dependent prices last failed on this central path.
    failed_slack: f64,
}

pub fn solve<V: Lanes>(
    instance: Instance<V>,
    work: &mut Workspace<V>,
    settings: &Settings,
    termination: Termination,
    warm_start: Option<&Allocation>,
) -> Solution {
    work.resize(&instance);
    let mut search = Search {
        instance,
        work,
        should_stop: &|| termination.should_stop(),
        termination,
        gap: settings.gap.max(MIN_GAP),
        max_nodes: settings.max_nodes,
        incumbent: None,
        bound: 0.0,
        is_root: true,
        certificate: Certificate::default(),
        iterations: 0,
        nodes: 0,
        sensitivities: 0,
        failed_slack: 0.0,
    };
    let (bound, reason) = match presolve::infeasibility(&instance) {
        Some(reason) => (0.0, reason),
        None => search.run(warm_start.filter(|earlier| earlier.cost_j.is_finite())),
    };
    let Search { incumbent, certificate, iterations, nodes, .. } = search;
    // A root whose bound needed more than fixed prices counts twice, since its certificate proves less.
    let nodes = if bound > certificate.bound_j.max(0.0) { nodes.max(2) } else { nodes };
    let allocation = incumbent.unwrap_or_else(|| Allocation::none(instance.model.network));
    Solution {
        iterations,
        nodes,
        ..Solution::with_status(allocation, bound, settings.gap, reason).with_certificate(certificate)
    }
}

impl<V: Lanes> Search<'_, V> {
    /// Returns the global bound, and the reason to give if the gap is open.
    fn run(&mut self, warm_start: Option<&Allocation>) -> (f64, Reason) {
        let (mut queue, mut branchings, mut stall) = (NodeQueue::default(), Vec::new(), StallDetector::default());
        let (mut status, mut reported) = (self.solve_root(warm_start), None);
        self.is_root = false;
        loop {
            match status {
                NodeStatus::Infeasible(reason) if branchings.is_empty() && self.incumbent.is_none() => {
                    return (self.bound, reason);
                }
                NodeStatus::Infeasible(Reason::Infeasible(_)) => {}
                NodeStatus::Branch(candidates) => self.branch(branchings, &candidates, &mut queue),
                NodeStatus::Cycling(halves) if self.incumbent.is_some() => {
                    for half in halves {
                        queue.push(self.bound, Node { branchings: [&branchings[..], &[half]].concat(), start: None });
                    }
                }
                NodeStatus::Stopped(reason) => return (queue.bound().min(self.bound), reason),
                // A node that could not be solved leaves its bound as it is.
                _ => queue.prune(self.bound),
            }
            let global_bound = queue.bound();
            let next = queue.pop().filter(|&(bound, _)| !self.can_prune(bound));
            let is_exhausted = next.is_none();
            let has_stalled = self.max_nodes.is_none()
                && !is_exhausted
                && stall.has_stalled(self.work_done(), self.incumbent_cost() - global_bound);
            let Some((bound, node)) = next.filter(|_| !has_stalled && !self.is_at_work_limit()) else {
                self.termination.report(self.progress(global_bound));
                return (global_bound, if is_exhausted { Reason::Stalled } else { Reason::NodeLimit });
            };
            self.report_sometimes(global_bound, &mut reported);
            (branchings, self.bound) = (node.branchings, bound);
            self.work.reset_ranges(&self.instance);
            branchings.iter().for_each(|&branching| self.apply(branching));
            let start = node.start.map(|(parent, moved)| self.moved(Rc::unwrap_or_clone(parent), moved.as_slice()));
            status = self.solve_node(start);
        }
    }

    /// Solves the root, and again after moving all cells that have a better basin, for as long as several do. A cell
    /// that has moved goes back only if that gains more than coming did, and then stays.
    fn solve_root(&mut self, warm_start: Option<&Allocation>) -> NodeStatus {
        // A solution without prices gives no scale for the barrier parameter.
        let start = warm_start.map(|earlier| WarmStart::from_allocation(&self.instance, earlier));
        let start = start.filter(|start| start.cost_scale(&self.instance) > 0.0).map(|start| (start, TUNING.warm));
        let (mut status, mut history) = (self.solve_node(start), Vec::<BetterFrame>::new());
        for _ in 0..TUNING.max_basin_changes {
            let NodeStatus::Branch(candidates) = &status else { break };
            let may_move = |candidate: &BetterFrame| {
                let mut earlier = history.iter().filter(|earlier| earlier.cell == candidate.cell);
                earlier.next().is_none_or(|first| first.gain() < candidate.gain()) && earlier.next().is_none()
            };
            let moves: Vec<_> =
                candidates.iter().copied().filter(BetterFrame::is_in_other_basin).filter(may_move).collect();
            if moves.len() < if history.is_empty() { 2 } else { 1 } || self.is_at_work_limit() {
                break;
            }
            history.extend(&moves);
            status =
                self.solve_node(Some(self.moved(WarmStart::from_iterate(&self.instance, &self.work.iterate), &moves)));
        }
        status
    }

    /// Splits off each candidate's better frames as a child. The side that holds the iterate needs no new solve to be
    /// bounded: the same prices prove more on its narrower ranges.
    fn branch(&mut self, mut branchings: Vec<Branching>, candidates: &[BetterFrame], queue: &mut NodeQueue<Node<V>>) {
        let parent = Rc::new(WarmStart::from_iterate(&self.instance, &self.work.iterate));
        for &candidate in candidates {
            let [far, near] = Branching::both(candidate.cell, candidate.branching_point(), candidate.change() > 0.0);
            let start = Some((Rc::clone(&parent), Some(candidate)));
            queue.push(self.bound, Node { branchings: [&branchings[..], &[far]].concat(), start });
            branchings.push(near);
            if !candidate.is_in_other_basin() || self.work_left() == 0 {
                break;
            }
            self.apply(near);
            self.work.dual_bound.begin_again(context!(self), near.cell.block);
            if self.scan(self.incumbent_cost(), self.work.dual_bound.at_fixed_frames(&self.instance)) {
                break;
            }
        }
        queue.push(self.bound, Node { branchings, start: Some((parent, None)) });
    }

    fn apply(&mut self, Branching { cell, frame, keeps_longer }: Branching) {
        let range = &mut self.work.ranges[cell.block];
        let end = if keeps_longer { &mut range.low } else { &mut range.high };
        self.instance.blocks[cell.block].fill_cell(end, cell.lane, frame);
    }

    /// `start` with these cells at their better frames, and the policy for it.
    fn moved(&self, mut start: WarmStart<V>, moves: &[BetterFrame]) -> (WarmStart<V>, Policy) {
        for BetterFrame { cell, better, .. } in moves {
            let (block, own) = (&self.instance.blocks[cell.block], &mut start.blocks[cell.block]);
            block.fill_cell(&mut own.frame, cell.lane, better.frame);
            block.fill_cell(&mut own.time_price, cell.lane, better.time_price);
        }
        (start, Policy::after_moving(moves.len().max(1) as f64 / self.instance.model.network.cells as f64))
    }

    fn progress(&self, bound_j: f64) -> Progress {
        Progress {
            iterations: self.iterations,
            nodes: self.nodes,
            cost_j: self.incumbent_cost(),
            bound_j,
            ..Progress::UNKNOWN
        }
    }

    /// Reports a better incumbent, half as many nodes again as in the `last` report, or half a second's work.
    fn report_sometimes(&self, bound_j: f64, last: &mut Option<(Progress, Instant)>) {
        let now = self.progress(bound_j);
        if last.is_none_or(|(then, at)| {
            now.cost_j < then.cost_j * (1.0 - 0.1 * self.gap)
                || 2 * now.nodes > 3 * then.nodes
                || at.elapsed().as_millis() >= 500
        }) {
            self.termination.report(now);
            *last = Some((now, Instant::now()));
        }
    }

    fn incumbent_cost(&self) -> f64 {
        self.incumbent.as_ref().map_or(f64::INFINITY, |incumbent| incumbent.cost_j)
    }

    fn can_prune(&self, bound: f64) -> bool {
        gap_is_closed(self.incumbent_cost(), bound, self.gap)
    }

    /// Whether users can be indifferent in a way that depends on the frame.
    fn has_ties(&self) -> bool {
        self.instance.is_heterogeneous() || self.instance.has_linear_segments
    }

    fn work_done(&self) -> u64 {
        let steps = self.iterations + self.sensitivities + TUNING.steps_per_node * self.nodes;
        steps as u64 * step_work(&self.instance) + self.work.dual_bound.work() + self.work.perturbed.work()
    }

    /// `max_nodes` replaces the limit on work.
    fn work_left(&self) -> u64 {
        if self.max_nodes.is_some() { u64::MAX } else { TUNING.work_limit.saturating_sub(self.work_done()) }
    }

    fn is_at_work_limit(&self) -> bool {
        self.max_nodes.map_or_else(|| self.nodes >= TUNING.min_nodes && self.work_left() == 0, |max| self.nodes >= max)
    }
}
