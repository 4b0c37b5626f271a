//! The primal and dual variables: what the methods move, and what recovery and the dual bound read.

pub mod block;
pub mod pair;

use crate::instance::Instance;
use crate::tuning::TUNING;
use block::{BlockIterate, resize, scatter_loads};
use coopmec_model::tolerances::FULL_LOAD;
use coopmec_numerics::lanes::Lanes;

/// The servers and then the shared links, padded to whole vectors. A row that nobody can use has no price and no slack.
#[derive(Clone, Default)]
pub struct CouplingRows {
    /// `mu` and `kappa`
    pub price: Vec<f64>,
    pub slack: Vec<f64>,
    pub load: Vec<f64>,
}

impl CouplingRows {
    /// The price of a row that is not full is only the barrier's.
    pub fn is_full(&self, row: usize, capacity: &[f64]) -> bool {
        self.slack[row] < (1.0 - FULL_LOAD) * capacity[row]
    }

    /// The estimated gap weighs a row's residual by its price, and so misses a cheap row that is far over its capacity.
    pub fn any_is_overloaded(&self, capacity: &[f64]) -> bool {
        self.load.iter().zip(capacity).any(|(&load, &capacity)| capacity > 0.0 && load > TUNING.max_load * capacity)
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
            let (rows, routes) = (block.users.len(), block.routes.len());
            resize(&mut point.users, rows, true);
            resize(&mut point.linear_segments, block.linear_segments.len(), true);
            resize(&mut point.routes, rows * routes, true);
            resize(&mut point.time_splits, rows * routes, instance.has_time_splits());
            resize(&mut point.shortfalls, rows, true);
            resize(&mut point.loads, routes, true);
        }
        let CouplingRows { price, slack, load } = &mut self.coupling;
        [price, slack, load].into_iter().for_each(|values| resize(values, instance.capacity.len(), true));
    }

    /// Adds up the blocks' loads, in a fixed order.
    #[inline(never)]
    pub fn collect_loads(&mut self, instance: &Instance<V>) {
        self.coupling.load.fill(0.0);
        for (point, lane_map) in self.blocks.iter().zip(instance.lane_maps()) {
            scatter_loads(lane_map, &point.loads, &mut self.coupling.load);
        }
    }
}
