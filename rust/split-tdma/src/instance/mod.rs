//! The problem in SIMD lanes, and the closed forms of one user's subproblem. Nothing here changes during a solve.

pub mod best_response;
pub mod block;
pub mod load;
pub mod user;
pub mod water_filling;

use crate::tuning::TUNING;
use block::Block;
use coopmec_blocks::lane_map::LaneMap;
use coopmec_blocks::layout::Layout;
use coopmec_model::model::Model;
use coopmec_model::settings::Interrupt;
use coopmec_numerics::lanes::{Lanes, WIDTH};
use coopmec_numerics::thread_pool::ThreadPool;

/// Runs `$work` on each block's entry of `$items`, on the pool's threads and in the lanes' instruction set.
macro_rules! each_block {
    ($pool:expr, $items:expr, |$index:pat_param, $item:ident| $work:expr) => {
        $pool.each($items, |$index, $item| on_lanes!($work))
    };
}
pub(crate) use each_block;

/// A cell, by its block and its first lane.
#[derive(Clone, Copy, PartialEq)]
pub struct CellIndex {
    pub block: usize,
    pub lane: usize,
}

/// The memory behind an [`Instance`].
#[derive(Default)]
pub struct InstanceData<V> {
    blocks: Vec<Block<V>>,
    capacity: Vec<f64>,
}

#[derive(Clone, Copy)]
pub struct Instance<'a, V> {
    pub model: &'a Model<'a>,
    pub layout: &'a Layout,
    pub pool: &'a ThreadPool,
    /// Ends a long factorisation.
    pub should_stop: Interrupt<'a>,
    pub blocks: &'a [Block<V>],
    /// Of each coupling row, padded to whole vectors. An infinite one has 0, as it takes no price.
    pub capacity: &'a [f64],
    /// Whether any block has them.
    pub has_linear_segments: bool,
    pub has_infinite_server: bool,
}

impl<V: Lanes> InstanceData<V> {
    pub fn load<'a>(&'a mut self, model: &'a Model<'a>, layout: &'a Layout, pool: &'a ThreadPool) -> Instance<'a, V> {
        let capacities = model.capacities[..layout.resources].iter();
        self.capacity.clear();
        self.capacity.extend(capacities.map(|&capacity| if capacity.is_finite() { capacity } else { 0.0 }));
        self.capacity.resize(layout.resources.next_multiple_of(WIDTH), 0.0);
        self.blocks.resize_with(layout.lane_maps.len(), Block::default);
        each_block!(pool, &mut self.blocks, |index, block| block.load(model, &layout.lane_maps[index]));
        self.loaded(model, layout, pool)
    }

    /// `model` must be the one that was loaded last.
    pub fn loaded<'a>(&'a self, model: &'a Model<'a>, layout: &'a Layout, pool: &'a ThreadPool) -> Instance<'a, V> {
        let Self { blocks, capacity } = self;
        let has_linear_segments = blocks.iter().any(|block| !block.linear_segments.is_empty());
        let has_infinite_server = blocks.iter().any(|block| block.has_infinite_server);
        Instance {
            model,
            layout,
            pool,
            should_stop: &|| false,
            blocks,
            capacity,
            has_linear_segments,
            has_infinite_server,
        }
    }
}

impl<'a, V> Instance<'a, V> {
    #[inline(always)]
    pub fn lane_maps(&self) -> &'a [LaneMap] {
        &self.layout.lane_maps
    }

    pub fn cell_indices(&self) -> impl Iterator<Item = CellIndex> + 'a {
        let lane_maps = self.lane_maps().iter().enumerate();
        lane_maps.flat_map(|(block, lane_map)| lane_map.first_lanes().map(move |lane| CellIndex { block, lane }))
    }

    /// A user's block, row and lane.
    #[inline(always)]
    pub fn position(&self, user: usize) -> (usize, usize, usize) {
        let (block, place) = self.layout.positions[user];
        (block as usize, place as usize / WIDTH, place as usize % WIDTH)
    }

    /// Whether routes may differ in latency or fee.
    pub fn is_heterogeneous(&self) -> bool {
        self.model.features.latency || self.model.features.fees
    }

    /// The base model is the paper's: a route has at most one link, of a fixed rate, a finite server, and neither latency nor fee.
    pub fn is_extended(&self) -> bool {
        self.is_heterogeneous() || self.has_time_splits() || self.model.network.paths.longest > 1
    }

    /// Whether the rates of some flows may be variables.
    pub fn has_time_splits(&self) -> bool {
        self.model.features.shared_links || self.has_infinite_server
    }

    pub fn is_large(&self) -> bool {
        self.model.network.cells >= TUNING.many_cells
    }

    pub fn mixed_deadlines(&self) -> bool {
        self.blocks.iter().any(|block| block.mixed_deadlines)
    }

    /// The positions of the coupling rows, a vector at a time.
    #[inline(always)]
    pub fn chunks(&self) -> std::ops::Range<usize> {
        0..self.capacity.len() / WIDTH
    }

    /// The servers' and the links' part of a value for each coupling row.
    #[inline(always)]
    pub fn by_kind<'b>(&self, values: &'b [f64]) -> (&'b [f64], &'b [f64]) {
        values[..self.layout.resources].split_at(self.model.network.cells)
    }

    /// `sum price * capacity`, the constant term of the dual function.
    pub fn capacity_value(&self, prices: &[f64]) -> f64 {
        prices.iter().zip(self.capacity).map(|(price, capacity)| price * capacity).sum()
    }
}

#[cfg(test)]
pub mod tests {
    use super::*;
    use coopmec_model::example::Example;
    use coopmec_model::problem::{Access, Tasks};
    pub use coopmec_numerics::lanes::portable::Portable as V;

    /// One block of four cells in a ring, each with two rows of users.
    pub fn example(max_hops: usize) -> Example {
        Example::ring(4, 4, max_hops, Access::Tdma, Tasks::Split)
    }

    pub fn with_instance(example: &Example, work: impl FnOnce(&Instance<V>)) {
        example.with_model(|model| {
            let layout = Layout::new(model.network, model.features.shared_links, &|| false).expect("a small network");
            work(&InstanceData::default().load(model, &layout, &ThreadPool::new(1)))
        })
    }
}
