//! The default solver: best-first branch and bound on the cells' frames, the only source of
//! non-convexity. Most problems end at the root.

mod node;
mod runaway;

use crate::certificate::Rival;
use crate::interior::Policy;
use crate::workspace::Pass;
use coopmec_floor::lanes::Lanes;
use coopmec_floor::model::allocation::Allocation;
use coopmec_floor::model::solution::{Reason, Solution, closed};
use coopmec_floor::settings::{Settings, Watch};
use node::Verdict;

/// The default budget, in vectors of routes summed over all nodes: some tens of seconds.
const WORK_BUDGET: usize = 20_000_000;
/// Rounding hides any smaller gap, so no work is spent on one.
const FINEST_GAP: f64 = 1e-11;
const NODE_RANGE: (usize, usize) = (16, 20_000);

/// One side of a split of a cell's frames.
#[derive(Clone, Copy)]
struct Cut {
    block: usize,
    lane: usize,
    frame: f64,
    keeps_longer: bool,
}

struct Node {
    cuts: Vec<Cut>,
    bound: f64,
}

pub struct Search<'a, V> {
    pass: Pass<'a, V>,
    watch: Watch<'a>,
    gap: f64,
    best: Option<Allocation>,
    iterations: usize,
    nodes: usize,
}

impl Rival {
    fn cut(&self, towards_better: bool) -> Cut {
        let keeps_longer = (self.better_frame > self.frame) == towards_better;
        Cut { block: self.block, lane: self.lane, frame: 0.5 * (self.frame + self.better_frame), keeps_longer }
    }
}

pub fn solve<V: Lanes>(pass: Pass<V>, settings: &Settings, watch: Watch, warm: Option<&Allocation>) -> Solution {
    let (network, layout) = (pass.network, pass.layout);
    let budget =
        settings.max_nodes.unwrap_or_else(|| (WORK_BUDGET / (20 * layout.work + 1)).clamp(NODE_RANGE.0, NODE_RANGE.1));
    let mut search = Search { pass, watch, gap: settings.gap.max(FINEST_GAP), best: None, iterations: 0, nodes: 0 };
    let (bound, reason) = match search.pass.local_fault() {
        Some(reason) => (0.0, reason),
        None => search.run(budget, warm),
    };
    let allocation = search.best.unwrap_or_else(|| Allocation::none(network));
    Solution {
        iterations: search.iterations,
        nodes: search.nodes,
        ..Solution::judge(allocation, bound, settings.gap, reason)
    }
}

impl<V: Lanes> Search<'_, V> {
    fn best_energy(&self) -> f64 {
        self.best.as_ref().map_or(f64::INFINITY, |best| best.energy_j)
    }

    fn is_closed(&self, bound: f64) -> bool {
        closed(self.best_energy(), bound, self.gap)
    }

    /// Returns the proved bound, and the reason to give if the gap is open.
    fn run(&mut self, budget: usize, mut warm: Option<&Allocation>) -> (f64, Reason) {
        let (mut open, mut node) = (Vec::<Node>::new(), Node { cuts: Vec::new(), bound: 0.0 });
        let (mut settled, mut reason) = (f64::INFINITY, Reason::Stalled);
        loop {
            match self.solve_node(&mut node, warm.take()) {
                Verdict::Empty(fault) if node.cuts.is_empty() && self.best.is_none() => return (node.bound, fault),
                Verdict::Empty(Reason::Short(_)) => {}
                Verdict::Split(rival) => open.extend([false, true].map(|towards_better| Node {
                    cuts: [&node.cuts[..], &[rival.cut(towards_better)]].concat(),
                    bound: node.bound,
                })),
                Verdict::Halted => (settled, reason) = (settled.min(node.bound), Reason::TimeLimit),
                Verdict::Closed | Verdict::Stalled | Verdict::Empty(_) => settled = settled.min(node.bound),
            }
            // Of equals, the newest: it leads towards the better frame.
            let Some(lowest) = (0..open.len()).rev().min_by(|&i, &j| open[i].bound.total_cmp(&open[j].bound)) else {
                return (settled, reason);
            };
            node = open.remove(lowest);
            if reason == Reason::TimeLimit || self.is_closed(node.bound) {
                return (settled.min(node.bound), reason);
            }
            if self.nodes >= budget {
                return (settled.min(node.bound), Reason::NodeLimit);
            }
        }
    }

    /// Tries the starts in turn, from the fastest to the safest.
    fn solve_node(&mut self, node: &mut Node, warm: Option<&Allocation>) -> Verdict {
        self.nodes += 1;
        if !node.cuts.is_empty() {
            self.restrict(&node.cuts);
        }
        if let Some(earlier) = warm.filter(|earlier| earlier.energy_j.is_finite()) {
            let path = self.pass.start_warm(earlier);
            match self.follow(path, &mut node.bound) {
                Verdict::Stalled => {}
                verdict => return verdict,
            }
        }
        for policy in Policy::COLD {
            let path = self.pass.start_cold(policy);
            match self.follow(path, &mut node.bound) {
                Verdict::Stalled => {}
                verdict => return verdict,
            }
        }
        Verdict::Stalled
    }

    fn restrict(&mut self, cuts: &[Cut]) {
        for block in self.pass.blocks.iter_mut() {
            (block.cell.low, block.cell.high) = (block.cell.shortest_usable, block.cell.longest);
        }
        for cut in cuts {
            let block = &mut self.pass.blocks[cut.block];
            let end = if cut.keeps_longer { &mut block.cell.low } else { &mut block.cell.high };
            end.as_array_mut()[cut.lane..cut.lane + block.spread].fill(cut.frame);
        }
    }
}
