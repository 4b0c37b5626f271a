//! A problem laid out in lanes. Nothing here changes during a solve.

pub mod best_response;
pub mod block;
pub mod load;
pub mod user;
pub mod water_filling;

use block::{Block, Features};
use coopmec_blocks::lane_map::LaneMap;
use coopmec_blocks::layout::Layout;
use coopmec_model::problem::{Column, Problem};
use coopmec_numerics::lanes::{Lanes, WIDTH};
use coopmec_numerics::thread_pool::ThreadPool;

/// From this many cells on, some will lag, some will be in the wrong valley if they have two, and many will have ties.
const MANY_CELLS: usize = 12;

/// Runs `$work` on each block's entry of `$items`, on the team's threads and in the lanes' instruction set.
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
    pub problem: &'a Problem<'a>,
    pub layout: &'a Layout,
    pub pool: &'a ThreadPool,
    pub blocks: &'a [Block<V>],
    /// Of each resource, padded to whole lanes. A link without a capacity has 0, as it takes no price.
    pub capacity: &'a [f64],
}

fn features(problem: &Problem, layout: &Layout) -> Features {
    let used = |column: Column| problem.columns[column].iter().any(|&value| value > 0.0);
    let shares_links = layout.resources > problem.network.cells;
    let has_fee = [Column::JoulesPerCycle, Column::LatencyS, Column::JoulesPerBit].into_iter().any(used);
    Features {
        extended: shares_links || has_fee || problem.network.paths.longest > 1,
        heterogeneous: has_fee,
        shares_links,
        min_speed: used(Column::MinCpuHz),
    }
}

impl<V: Lanes> InstanceData<V> {
    pub fn load(&mut self, problem: &Problem, layout: &Layout, pool: &ThreadPool) {
        let (columns, features) = (&problem.columns, features(problem, layout));
        let links =
            columns[Column::CapacityBps].iter().map(|&capacity| if capacity.is_finite() { capacity } else { 0.0 });
        self.capacity.clear();
        self.capacity.extend(columns[Column::ServerHz].iter().copied().chain(links).take(layout.resources));
        self.capacity.resize(layout.resources.next_multiple_of(WIDTH), 0.0);
        self.blocks.resize_with(layout.lane_maps.len(), Block::default);
        each_block!(pool, &mut self.blocks, |index, block| block.load(&layout.lane_maps[index], columns, features));
    }

    /// The problem that was loaded last.
    pub fn instance<'a>(
        &'a self,
        problem: &'a Problem<'a>,
        layout: &'a Layout,
        pool: &'a ThreadPool,
    ) -> Instance<'a, V> {
        Instance { problem, layout, pool, blocks: &self.blocks, capacity: &self.capacity }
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

    pub fn features(&self) -> Features {
        self.blocks.first().map_or_else(Features::default, |block| block.features)
    }

    pub fn is_large(&self) -> bool {
        self.problem.network.cells >= MANY_CELLS
    }

    /// Whether some cell's frame may leave a user no time.
    pub fn mixed_deadlines(&self) -> bool {
        self.blocks.iter().any(|block| block.mixed_deadlines)
    }

    /// The positions of the resources, eight at a time.
    #[inline(always)]
    pub fn chunks(&self) -> std::ops::Range<usize> {
        0..self.capacity.len() / WIDTH
    }

    /// The servers' and the links' part of a value for each resource.
    #[inline(always)]
    pub fn by_kind<'b>(&self, values: &'b [f64]) -> (&'b [f64], &'b [f64]) {
        values[..self.layout.resources].split_at(self.problem.network.cells)
    }

    /// `sum of price * capacity`
    pub fn capacity_value(&self, prices: &[f64]) -> f64 {
        prices.iter().zip(self.capacity).map(|(price, capacity)| price * capacity).sum()
    }
}
