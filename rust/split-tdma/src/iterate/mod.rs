//! A point of the whole problem: what the methods move, and what the finish and the proof read.

pub mod block;
pub mod pair;

use crate::instance::Instance;
use block::{BlockIterate, resize, scatter_loads};
use coopmec_numerics::lanes::Lanes;

/// One value per resource, padded to whole lanes. One that nobody can use has no price and nothing spare.
#[derive(Clone, Default)]
pub struct CouplingRows {
    /// `mu` and `kappa`
    pub price: Vec<f64>,
    /// `sigma`
    pub slack: Vec<f64>,
    pub load: Vec<f64>,
}

impl CouplingRows {
    /// One that is not has no price to speak of.
    pub fn is_full(&self, resource: usize, capacity: &[f64]) -> bool {
        self.slack[resource] < 1e-3 * capacity[resource]
    }
}

#[derive(Default)]
pub struct Iterate<V> {
    pub blocks: Vec<BlockIterate<V>>,
    pub coupling: CouplingRows,
}

impl<V: Lanes> Iterate<V> {
    pub fn resize(&mut self, instance: &Instance<V>) {
        resize(&mut self.blocks, instance.blocks.len(), true);
        for (point, block) in self.blocks.iter_mut().zip(instance.blocks) {
            point.resize(block, instance.model.features);
        }
        let CouplingRows { price, slack: spare, load } = &mut self.coupling;
        [price, spare, load].into_iter().for_each(|values| resize(values, instance.capacity.len(), true));
    }

    /// Adds up the points' usage, in a fixed order.
    #[inline(never)]
    pub fn collect_loads(&mut self, instance: &Instance<V>) {
        self.coupling.load.fill(0.0);
        for (point, lane_map) in self.blocks.iter().zip(instance.lane_maps()) {
            scatter_loads(lane_map, &point.loads, &mut self.coupling.load);
        }
    }
}
