//! The memory of each stage. It holds nothing that one solve could pass on to the next.

use crate::dual_bound::DualBound;
use crate::instance::Instance;
use crate::instance::block::FrameRange;
use crate::interior::{InitialPoint, Interior};
use crate::iterate::Iterate;
use crate::recovery::Recovery;
use coopmec_numerics::lanes::Lanes;

#[derive(Default)]
pub struct Workspace<V> {
    /// By block, the frames being searched.
    pub ranges: Vec<FrameRange<V>>,
    pub iterate: Iterate<V>,
    pub initial_point: InitialPoint<V>,
    pub interior: Interior<V>,
    pub recovery: Recovery<V>,
    /// At the iterate's own prices, and at perturbed ones.
    pub dual_bound: DualBound<V>,
    pub perturbed: DualBound<V>,
}

impl<V: Lanes> Workspace<V> {
    pub fn resize(&mut self, instance: &Instance<V>) {
        self.reset_ranges(instance);
        self.iterate.resize(instance);
        self.initial_point.resize(instance);
        self.interior.resize(instance);
        self.dual_bound.reset_work();
        self.perturbed.reset_work();
    }

    /// Allows every frame.
    pub fn reset_ranges(&mut self, instance: &Instance<V>) {
        self.ranges.clear();
        self.ranges.extend(instance.blocks.iter().map(|block| block.cell.frames));
    }
}
