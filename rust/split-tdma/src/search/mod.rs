//! The default solver: best-first branch and bound on the cells' frames, the only source of
//! non-convexity. Most problems end at the root.

mod conclude;
mod follow;
mod node;
mod restless;
mod runaway;

use crate::certificate::faults::local_fault;
use crate::certificate::{Rival, Scene};
use crate::instance::{CellIndex, Instance};
use crate::interior::{Policy, WarmStart};
use crate::workspace::Workspace;
use coopmec_model::allocation::Allocation;
use coopmec_model::settings::{Settings, Termination};
use coopmec_model::solution::{Reason, Solution, gap_is_closed};
use coopmec_numerics::lanes::Lanes;
use coopmec_numerics::node_queue::NodeQueue;
use node::{Cut, Node, Start, Verdict};
use std::rc::Rc;

/// The default budget, in vectors of routes summed over all steps: several seconds.
const WORK_BUDGET: usize = 15_000_000;
/// The same where ties can call for cuts in many cells at once.
const TIED_WORK_BUDGET: usize = 3 * WORK_BUDGET;
/// Rounding hides any smaller gap, so no work is spent on one.
const FINEST_GAP: f64 = 1e-11;
/// What a step costs beside its routes, in the same unit.
const STEP_OVERHEAD: usize = 30;
const MIN_NODES: usize = 16;
/// The most times that cells move to better frames before the search starts to branch.
const MAX_HOPS: usize = 8;

pub struct Search<'a, V> {
    instance: Instance<'a, V>,
    work: &'a mut Workspace<V>,
    termination: Termination<'a>,
    gap: f64,
    best: Option<Allocation>,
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
        best: None,
        iterations: 0,
        nodes: 0,
        scanned: 0,
        max_nodes: settings.max_nodes,
    };
    let (bound, reason) = match local_fault(&instance) {
        Some(reason) => (0.0, reason),
        None => search.run(warm.filter(|earlier| earlier.cost_j.is_finite())),
    };
    let allocation = search.best.unwrap_or_else(|| Allocation::none(instance.problem.network));
    Solution {
        iterations: search.iterations,
        nodes: search.nodes,
        ..Solution::with_status(allocation, bound, settings.gap, reason)
    }
}

impl<V: Lanes> Search<'_, V> {
    fn best_cost(&self) -> f64 {
        self.best.as_ref().map_or(f64::INFINITY, |best| best.cost_j)
    }

    fn is_closed(&self, bound: f64) -> bool {
        gap_is_closed(self.best_cost(), bound, self.gap)
    }

    fn is_spent(&self) -> bool {
        // A node's start and finish cost about as much as five steps, and an anchor half as much as one.
        let work = (self.iterations + 5 * self.nodes) * (self.instance.layout.work + STEP_OVERHEAD) + self.scanned / 2;
        let budget = if self.has_ties() { TIED_WORK_BUDGET } else { WORK_BUDGET };
        self.max_nodes.map_or(self.nodes >= MIN_NODES && work >= budget, |most| self.nodes >= most)
    }

    /// Returns the proved bound, and the reason to give if the gap is open.
    fn run(&mut self, warm: Option<&Allocation>) -> (f64, Reason) {
        let (mut queue, mut cuts, mut bound) = (NodeQueue::default(), Vec::new(), 0.0);
        let seed = warm.map(|earlier| (WarmStart::from_allocation(&self.instance, earlier), Policy::WARM));
        let mut verdict = self.solve_node(seed, &mut bound);
        verdict = self.hop(verdict, &mut bound);
        loop {
            match verdict {
                Verdict::Empty(fault) if cuts.is_empty() && self.best.is_none() => return (bound, fault),
                Verdict::Empty(Reason::Infeasible(_)) => {}
                Verdict::Split(rivals) => self.branch(cuts, bound, &rivals, &mut queue),
                Verdict::Circled(halves) if self.best.is_some() => {
                    for half in halves {
                        queue.push(bound, Node { cuts: [&cuts[..], &[half]].concat(), start: None });
                    }
                }
                Verdict::Halted => return (queue.bound().min(bound), Reason::TimeLimit),
                Verdict::Closed | Verdict::Circled(_) | Verdict::Stalled | Verdict::Empty(_) => queue.prune(bound),
            }
            let lowest = queue.bound();
            let Some((own, node)) = queue.pop().filter(|(own, _)| !self.is_closed(*own)) else {
                return (lowest, Reason::Stalled);
            };
            if self.is_spent() {
                return (lowest, Reason::NodeLimit);
            }
            (cuts, bound) = (node.cuts, own);
            self.work.widen(&self.instance);
            cuts.iter().for_each(|cut| cut.apply(&self.instance, &mut self.work.ranges));
            verdict = self.solve_node(node.start.map(|start| start.prepare(&self.instance)), &mut bound);
        }
    }

    /// Tries the starts in turn, from the fastest to the safest.
    fn solve_node(&mut self, seed: Option<(WarmStart<V>, Policy)>, bound: &mut f64) -> Verdict {
        (self.nodes, self.scanned) = (self.nodes + 1, self.scanned + self.work.prover.take_work());
        let mut failure = Verdict::Stalled;
        let warm = seed.iter().map(|(seed, policy)| (Some(seed), *policy));
        for (seed, policy) in warm.chain(Policy::cold(&self.instance).map(|policy| (None, policy))) {
            let Workspace { initial_point, ranges, iterate, .. } = &mut *self.work;
            let path = match seed {
                Some(seed) => initial_point.warm(&self.instance, ranges, seed, policy, iterate),
                None => initial_point.cold(&self.instance, ranges, policy, iterate),
            };
            match self.follow(path, bound) {
                Verdict::Stalled => {}
                circled @ Verdict::Circled(_) => failure = circled,
                verdict => return verdict,
            }
        }
        failure
    }

    /// Moves all cells that have a better frame at once, for as long as several do. A cell that
    /// has moved goes back only if that gains more than coming did, and then stays.
    fn hop(&mut self, mut verdict: Verdict, bound: &mut f64) -> Verdict {
        let mut moved: Vec<(CellIndex, f64)> = Vec::new();
        for _ in 0..MAX_HOPS {
            let Verdict::Split(rivals) = &verdict else { break };
            let is_free = |(cell_index, rival): &&(CellIndex, Rival)| {
                let mut earlier = moved.iter().filter(|earlier| earlier.0 == *cell_index);
                rival.is_apart()
                    && earlier.next().is_none_or(|first| first.1 < rival.gain())
                    && earlier.next().is_none()
            };
            let moves: Vec<(CellIndex, Rival)> = rivals.iter().filter(is_free).copied().collect();
            if moves.is_empty() || (moved.is_empty() && moves.len() < 2) || self.is_spent() {
                break;
            }
            moved.extend(moves.iter().map(|(cell_index, rival)| (*cell_index, rival.gain())));
            let start = Start { seed: Rc::new(WarmStart::from_iterate(&self.instance, &self.work.iterate)), moves };
            verdict = self.solve_node(Some(start.prepare(&self.instance)), bound);
        }
        verdict
    }

    /// Splits off each rival's better frames as a node. The side that holds the current point needs
    /// no solve: the same prices prove more there.
    fn branch(
        &mut self,
        mut cuts: Vec<Cut>,
        mut bound: f64,
        rivals: &[(CellIndex, Rival)],
        queue: &mut NodeQueue<Node<V>>,
    ) {
        let seed = Rc::new(WarmStart::from_iterate(&self.instance, &self.work.iterate));
        let start = |moves| Some(Start { seed: Rc::clone(&seed), moves });
        for &(cell_index, rival) in rivals {
            let [away, home] = Cut::both(cell_index, &rival);
            queue.push(bound, Node { cuts: [&cuts[..], &[away]].concat(), start: start(vec![(cell_index, rival)]) });
            cuts.push(home);
            if !rival.is_apart() {
                break;
            }
            home.apply(&self.instance, &mut self.work.ranges);
            let scene = Scene { instance: &self.instance, iterate: &self.work.iterate, ranges: &self.work.ranges };
            let local = self.work.prover.reopen(scene, cell_index.block);
            bound = bound.max(self.prove_fully(self.best_cost(), local));
            if self.is_closed(bound) {
                break;
            }
        }
        queue.push(bound, Node { cuts, start: start(Vec::new()) });
    }
}
