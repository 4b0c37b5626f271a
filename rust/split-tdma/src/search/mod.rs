//! The default solver: best-first branch and bound on the cells' frames, the only source of
//! non-convexity. Most problems end at the root.

mod conclude;
mod cycling;
mod dual_ray;
mod follow;
mod node;

use crate::dual_bound::{BetterFrame, Context};
use crate::instance::{CellIndex, Instance};
use crate::interior::WarmStart;
use crate::presolve::infeasibility;
use crate::tuning::{Policy, TUNING};
use crate::workspace::Workspace;
use coopmec_model::allocation::Allocation;
use coopmec_model::settings::{Settings, Termination};
use coopmec_model::solution::{Reason, Solution, gap_is_closed};
use coopmec_numerics::lanes::Lanes;
use coopmec_numerics::node_queue::NodeQueue;
use node::{Branching, Node, NodeStatus, Start};
use std::rc::Rc;

/// The default budget, in vectors of routes summed over all steps: several seconds.
const WORK_LIMIT: usize = 15_000_000;
/// The same where ties can call for cuts in many cells at once.
const TIED_WORK_LIMIT: usize = 3 * WORK_LIMIT;
/// Rounding hides any smaller gap, so no work is spent on one.
const FINEST_GAP: f64 = 1e-11;
/// What a step costs beside its routes, in the same unit.
const STEP_OVERHEAD: usize = 30;
const MIN_NODES: usize = 16;
/// The most times that cells move to better frames before the search starts to branch.
const MAX_BASIN_CHANGES: usize = 8;

pub struct Search<'a, V> {
    instance: Instance<'a, V>,
    work: &'a mut Workspace<V>,
    termination: Termination<'a>,
    gap: f64,
    incumbent: Option<Allocation>,
    iterations: usize,
    nodes: usize,
    /// The vectors of routes that the scans of finished nodes went over.
    scanned: usize,
    max_nodes: Option<usize>,
}

pub fn solve<V: Lanes>(
    instance: Instance<V>,
    work: &mut Workspace<V>,
    settings: &Settings,
    termination: Termination,
    warm: Option<&Allocation>,
) -> Solution {
    work.resize(&instance);
    let mut search = Search {
        instance,
        work,
        termination,
        gap: settings.gap.max(FINEST_GAP),
        incumbent: None,
        iterations: 0,
        nodes: 0,
        scanned: 0,
        max_nodes: settings.max_nodes,
    };
    let (bound, reason) = match infeasibility(&instance) {
        Some(reason) => (0.0, reason),
        None => search.run(warm.filter(|earlier| earlier.cost_j.is_finite())),
    };
    let allocation = search.incumbent.unwrap_or_else(|| Allocation::none(instance.model.network));
    Solution {
        iterations: search.iterations,
        nodes: search.nodes,
        ..Solution::with_status(allocation, bound, settings.gap, reason)
    }
}

impl<V: Lanes> Search<'_, V> {
    fn incumbent_cost(&self) -> f64 {
        self.incumbent.as_ref().map_or(f64::INFINITY, |incumbent| incumbent.cost_j)
    }

    fn can_prune(&self, bound: f64) -> bool {
        gap_is_closed(self.incumbent_cost(), bound, self.gap)
    }

    fn is_at_work_limit(&self) -> bool {
        // A node's start and finish cost about as much as five steps, and an anchor half as much as one.
        let work = (self.iterations + 5 * self.nodes) * (self.instance.layout.work + STEP_OVERHEAD) + self.scanned / 2;
        let budget = if self.has_ties() { TIED_WORK_LIMIT } else { WORK_LIMIT };
        self.max_nodes.map_or(self.nodes >= MIN_NODES && work >= budget, |most| self.nodes >= most)
    }

    /// Returns the proved bound, and the reason to give if the gap is open.
    fn run(&mut self, warm: Option<&Allocation>) -> (f64, Reason) {
        let (mut queue, mut branchings, mut bound) = (NodeQueue::default(), Vec::new(), 0.0);
        let seed = warm.map(|earlier| (WarmStart::from_allocation(&self.instance, earlier), TUNING.warm));
        let mut status = self.solve_node(seed, &mut bound);
        status = self.change_basins(status, &mut bound);
        loop {
            match status {
                NodeStatus::Infeasible(fault) if branchings.is_empty() && self.incumbent.is_none() => {
                    return (bound, fault);
                }
                NodeStatus::Infeasible(Reason::Infeasible(_)) => {}
                NodeStatus::Branch(candidates) => self.branch(branchings, bound, &candidates, &mut queue),
                NodeStatus::Cycling(halves) if self.incumbent.is_some() => {
                    for half in halves {
                        queue.push(bound, Node { branchings: [&branchings[..], &[half]].concat(), start: None });
                    }
                }
                NodeStatus::Stopped => return (queue.bound().min(bound), Reason::TimeLimit),
                NodeStatus::Pruned | NodeStatus::Cycling(_) | NodeStatus::Stalled | NodeStatus::Infeasible(_) => {
                    queue.prune(bound)
                }
            }
            let lowest = queue.bound();
            let Some((own, node)) = queue.pop().filter(|(own, _)| !self.can_prune(*own)) else {
                return (lowest, Reason::Stalled);
            };
            if self.is_at_work_limit() {
                return (lowest, Reason::NodeLimit);
            }
            (branchings, bound) = (node.branchings, own);
            self.work.reset_ranges(&self.instance);
            branchings.iter().for_each(|branching| branching.apply(&self.instance, &mut self.work.ranges));
            status = self.solve_node(node.start.map(|start| start.prepare(&self.instance)), &mut bound);
        }
    }

    /// Tries the starts in turn, from the fastest to the safest.
    fn solve_node(&mut self, seed: Option<(WarmStart<V>, Policy)>, bound: &mut f64) -> NodeStatus {
        (self.nodes, self.scanned) = (self.nodes + 1, self.scanned + self.work.dual_bound.take_work());
        let mut failure = NodeStatus::Stalled;
        let warm = seed.iter().map(|(seed, policy)| (Some(seed), *policy));
        for (seed, policy) in warm.chain(Policy::cold(&self.instance).map(|policy| (None, policy))) {
            let Workspace { initial_point, ranges, iterate, .. } = &mut *self.work;
            let path = match seed {
                Some(seed) => initial_point.warm(&self.instance, ranges, seed, policy, iterate),
                None => initial_point.cold(&self.instance, ranges, policy, iterate),
            };
            match self.follow(path, bound) {
                NodeStatus::Stalled => {}
                cycling @ NodeStatus::Cycling(_) => failure = cycling,
                status => return status,
            }
        }
        failure
    }

    /// Moves all cells that have a better frame at once, for as long as several do. A cell that
    /// has moved goes back only if that gains more than coming did, and then stays.
    fn change_basins(&mut self, mut status: NodeStatus, bound: &mut f64) -> NodeStatus {
        let mut moved: Vec<(CellIndex, f64)> = Vec::new();
        for _ in 0..MAX_BASIN_CHANGES {
            let NodeStatus::Branch(candidates) = &status else { break };
            let is_free = |(cell_index, candidate): &&(CellIndex, BetterFrame)| {
                let mut earlier = moved.iter().filter(|earlier| earlier.0 == *cell_index);
                candidate.changes_basin()
                    && earlier.next().is_none_or(|first| first.1 < candidate.gain())
                    && earlier.next().is_none()
            };
            let moves: Vec<(CellIndex, BetterFrame)> = candidates.iter().filter(is_free).copied().collect();
            if moves.is_empty() || (moved.is_empty() && moves.len() < 2) || self.is_at_work_limit() {
                break;
            }
            moved.extend(moves.iter().map(|(cell_index, candidate)| (*cell_index, candidate.gain())));
            let start = Start { seed: Rc::new(WarmStart::from_iterate(&self.instance, &self.work.iterate)), moves };
            status = self.solve_node(Some(start.prepare(&self.instance)), bound);
        }
        status
    }

    /// Splits off each rival's better frames as a node. The side that holds the current point needs
    /// no solve: the same prices prove more there.
    fn branch(
        &mut self,
        mut branchings: Vec<Branching>,
        mut bound: f64,
        candidates: &[(CellIndex, BetterFrame)],
        queue: &mut NodeQueue<Node<V>>,
    ) {
        let seed = Rc::new(WarmStart::from_iterate(&self.instance, &self.work.iterate));
        let start = |moves| Some(Start { seed: Rc::clone(&seed), moves });
        for &(cell_index, candidate) in candidates {
            let [away, at_iterate] = Branching::both(cell_index, &candidate);
            queue.push(
                bound,
                Node { branchings: [&branchings[..], &[away]].concat(), start: start(vec![(cell_index, candidate)]) },
            );
            branchings.push(at_iterate);
            if !candidate.changes_basin() {
                break;
            }
            at_iterate.apply(&self.instance, &mut self.work.ranges);
            let context = Context { instance: &self.instance, iterate: &self.work.iterate, ranges: &self.work.ranges };
            let local = self.work.dual_bound.reopen(context, cell_index.block);
            bound = bound.max(self.scan(self.incumbent_cost(), local));
            if self.can_prune(bound) {
                break;
            }
        }
        queue.push(bound, Node { branchings, start: start(Vec::new()) });
    }
}
