//! The iteration can cycle between frames. This detects that, and finds a branching that ends it: the narrower a
//! cell's range of frames, the nearer to convex is its problem.

use super::Branching;
use crate::instance::block::FrameRange;
use crate::instance::{CellIndex, Instance};
use crate::interior::CentralPath;
use crate::iterate::Iterate;
use crate::tuning::TUNING;
use coopmec_numerics::lanes::Lanes;

#[derive(Default)]
pub struct CycleDetector<V> {
    /// The estimated gap and the cost when there was last progress, and the steps since.
    gap: f64,
    cost: f64,
    idle_steps: usize,
    /// By block, the frames that were visited in the second half of those steps.
    visited: Vec<FrameRange<V>>,
}

impl<V: Lanes> CycleDetector<V> {
    /// To be called after each step.
    pub fn is_cycling(&mut self, central_path: &CentralPath, iterate: &Iterate<V>) -> bool {
        // On the way to a huge power the gap stays as large as the cost, which moves by decades.
        let (gap, cost) = (central_path.gap_estimate(), central_path.residuals.cost);
        if gap < 0.5 * self.gap || !(0.7 * self.cost..1.4 * self.cost).contains(&cost) {
            (self.gap, self.cost, self.idle_steps) = (gap, cost, 0);
        }
        self.idle_steps += 1;
        let frames = iterate.blocks.iter().map(|block| block.frame());
        if self.idle_steps == TUNING.max_idle_steps / 2 {
            self.visited = frames.map(|frame| FrameRange { low: frame, high: frame }).collect();
        } else if self.idle_steps > TUNING.max_idle_steps / 2 {
            for (visited, frame) in self.visited.iter_mut().zip(frames) {
                *visited = FrameRange { low: visited.low.min(frame), high: visited.high.max(frame) };
            }
        }
        self.idle_steps == TUNING.max_idle_steps
    }

    /// The two halves of the frames of the cell whose oscillation matters most.
    pub fn branchings(&self, instance: &Instance<V>, iterate: &Iterate<V>) -> Option<[Branching; 2]> {
        let oscillations = instance.cell_indices().filter_map(|cell @ CellIndex { block, lane }| {
            let (visited, data) = (self.visited.get(block)?, &instance.blocks[block].cell);
            let (low, high, longest) = (visited.low.lane(lane), visited.high.lane(lane), data.frames.high.lane(lane));
            let joules = (high - low) / high.min(longest - low) * iterate.blocks[block].cell.cost.lane(lane);
            // A smaller movement is rounding.
            (high - low > 1e-9 * high && joules * data.active.lane(lane) > 0.0).then_some((
                joules,
                cell,
                0.5 * (low + high),
            ))
        });
        let (_, cell, middle) = oscillations.max_by(|first, second| first.0.total_cmp(&second.0))?;
        Some(Branching::both(cell, middle, true))
    }
}
