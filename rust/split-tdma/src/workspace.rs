//! The memory of each stage. It holds nothing that one solve could pass on to the next.

use crate::certificate::Prover;
use crate::finish::Finish;
use crate::instance::Instance;
use crate::instance::block::Range;
use crate::interior::{Interior, Starter};
use crate::state::State;
use coopmec_numerics::lanes::Lanes;

#[derive(Default)]
pub struct Workspace<V> {
    /// By block, the frames being searched.
    pub ranges: Vec<Range<V>>,
    pub state: State<V>,
    pub starter: Starter<V>,
    pub interior: Interior<V>,
    pub finish: Finish<V>,
    /// At the point's own prices, and at lured ones.
    pub prover: Prover<V>,
    pub lured: Prover<V>,
}

impl<V: Lanes> Workspace<V> {
    pub fn fit(&mut self, instance: &Instance<V>) {
        self.widen(instance);
        self.state.fit(instance);
        self.starter.fit(instance);
        self.interior.fit(instance);
        self.prover.take_work();
    }

    /// Allows every frame.
    pub fn widen(&mut self, instance: &Instance<V>) {
        self.ranges.clear();
        self.ranges.extend(instance.blocks.iter().map(|block| block.cell.frames));
    }
}
