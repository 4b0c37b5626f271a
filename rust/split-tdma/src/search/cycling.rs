//! A path can circle for ever between frames. This notices that, and finds a cut that ends it:
//! the narrower a cell's range of frames, the nearer to convex is its problem.

use super::node::Branching;
use crate::instance::block::FrameRange;
use crate::instance::{CellIndex, Instance};
use crate::interior::CentralPath;
use crate::iterate::Iterate;
use coopmec_numerics::lanes::Lanes;

/// A path is watched after this many steps without progress, and given up after as many more.
const PATIENCE: usize = 40;
/// Less movement than this share of a frame is rounding.
const MIN_SWAY: f64 = 1e-9;

#[derive(Default)]
pub struct CycleDetector<V> {
    /// The path's error and cost when it last made progress, and the steps since.
    error: f64,
    cost: f64,
    idle_steps: usize,
    /// By block, the frames that were visited while it was watched.
    visited: Vec<FrameRange<V>>,
}

impl<V: Lanes> CycleDetector<V> {
    /// After each step: whether the path is going nowhere.
    #[inline(always)]
    pub fn is_cycling(&mut self, path: &CentralPath, iterate: &Iterate<V>) -> bool {
        // On the way to an absurd power the error stays as large as the cost, which moves by decades.
        let cost = path.residuals.cost;
        if path.gap_estimate() < 0.5 * self.error || !(0.7 * self.cost..1.4 * self.cost).contains(&cost) {
            (self.error, self.cost, self.idle_steps) = (path.gap_estimate(), cost, 0);
        }
        self.idle_steps += 1;
        if self.idle_steps >= PATIENCE {
            self.record(iterate);
        }
        self.idle_steps == 2 * PATIENCE
    }

    #[inline(never)]
    fn record(&mut self, iterate: &Iterate<V>) {
        if self.idle_steps == PATIENCE {
            self.visited =
                iterate.blocks.iter().map(|point| FrameRange { low: point.frame(), high: point.frame() }).collect();
        }
        for (visited, point) in self.visited.iter_mut().zip(&iterate.blocks) {
            *visited = FrameRange { low: visited.low.min(point.frame()), high: visited.high.max(point.frame()) };
        }
    }

    /// The two halves of the frames of the cell whose swaying matters most.
    pub fn branchings(&self, instance: &Instance<V>, iterate: &Iterate<V>) -> Option<[Branching; 2]> {
        let ends =
            |CellIndex { block, lane }| (self.visited[block].low.lane(lane), self.visited[block].high.lane(lane));
        let sway = |&cell_index @ CellIndex { block, lane }: &CellIndex| {
            let ((low, high), longest) = (ends(cell_index), instance.blocks[block].cell.frames.high.lane(lane));
            let joules = (high - low) / high.min(longest - low) * iterate.blocks[block].cell.cost.lane(lane);
            if high - low > MIN_SWAY * high { joules * instance.blocks[block].cell.active.lane(lane) } else { 0.0 }
        };
        let swaying = instance.cell_indices().filter(|cell_index| !self.visited.is_empty() && sway(cell_index) > 0.0);
        let cell_index = swaying.max_by(|first, second| sway(first).total_cmp(&sway(second)))?;
        Some(Branching::at(cell_index, 0.5 * (ends(cell_index).0 + ends(cell_index).1), true))
    }
}
