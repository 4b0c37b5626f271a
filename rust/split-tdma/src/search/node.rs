//! A node of the search: limits on some cells' frames, and where its solve starts.

use crate::dual_bound::BetterFrame;
use crate::instance::block::FrameRange;
use crate::instance::{CellIndex, Instance};
use crate::interior::WarmStart;
use crate::tuning::Policy;
use coopmec_model::solution::Reason;
use coopmec_numerics::lanes::Lanes;
use std::rc::Rc;

/// How the solve of a node ended.
pub enum NodeStatus {
    /// The node holds nothing better than the best allocation, within the gap.
    Pruned,
    /// The prices have settled, and these cells would rather have other frames.
    Branch(Vec<(CellIndex, BetterFrame)>),
    /// The node has no allocation.
    Infeasible(Reason),
    /// The path went in circles, which these two halves of the node may not.
    Cycling([Branching; 2]),
    Stalled,
    Stopped,
}

/// One side of a split of a cell's frames.
#[derive(Clone, Copy)]
pub struct Branching {
    pub cell_index: CellIndex,
    frame: f64,
    keeps_longer: bool,
}

fn set<V: Lanes>(instance: &Instance<V>, cell_index: CellIndex, lanes: &mut V, value: f64) {
    lanes.as_array_mut()[cell_index.lane..cell_index.lane + instance.blocks[cell_index.block].lanes_per_cell]
        .fill(value);
}

impl Branching {
    /// The side with the better frame, and the side with the current one.
    pub fn both(cell_index: CellIndex, candidate: &BetterFrame) -> [Self; 2] {
        Self::at(cell_index, candidate.branching_point(), candidate.better.frame > candidate.at_iterate.frame)
    }

    /// Both sides of `frame`, the `longer` first or last.
    pub fn at(cell_index: CellIndex, frame: f64, longer: bool) -> [Self; 2] {
        [longer, !longer].map(|keeps_longer| Self { cell_index, frame, keeps_longer })
    }

    pub fn apply<V: Lanes>(&self, instance: &Instance<V>, ranges: &mut [FrameRange<V>]) {
        let range = &mut ranges[self.cell_index.block];
        set(instance, self.cell_index, if self.keeps_longer { &mut range.low } else { &mut range.high }, self.frame);
    }
}

/// An earlier point, and the cells that move to their better frames from there.
pub struct Start<V> {
    pub seed: Rc<WarmStart<V>>,
    pub moves: Vec<(CellIndex, BetterFrame)>,
}

impl<V: Lanes> Start<V> {
    pub fn prepare(self, instance: &Instance<V>) -> (WarmStart<V>, Policy) {
        let policy = Policy::after_moving(self.moves.len().max(1) as f64 / instance.model.network.cells as f64);
        let mut seed = Rc::unwrap_or_clone(self.seed);
        for (cell_index, candidate) in self.moves {
            let sprout = &mut seed.blocks[cell_index.block];
            set(instance, cell_index, &mut sprout.frame, candidate.better.frame);
            set(instance, cell_index, &mut sprout.time_price, candidate.better.time_price);
        }
        (seed, policy)
    }
}

pub struct Node<V> {
    pub branchings: Vec<Branching>,
    pub start: Option<Start<V>>,
}
