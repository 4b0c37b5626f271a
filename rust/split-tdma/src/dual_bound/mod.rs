//! The Lagrangian dual bound: at any prices, the sum over cells of `min over T of B(T)`, less `sum of price * capacity`.
//! `docs/method-tdma-bound.md` has the mathematics.
//!
//! A `minorant` (`base` or `extended`) bounds a cell's Lagrangian on an interval of frames, and the `scan` covers all
//! `intervals` with them. `network_prices` and `frame_dependent_prices` deal with ties between routes.

mod base;
mod extended;
mod frame_dependent_prices;
mod intervals;
mod minorant;
mod network_prices;
mod scan;
#[cfg(test)]
mod tests;

use crate::instance::block::{Block, FrameRange};
use crate::instance::{CellIndex, Instance};
use crate::iterate::Iterate;
use crate::iterate::block::BlockIterate;
use crate::tuning::TUNING;
use coopmec_blocks::lane_map::LaneMap;
use coopmec_model::resource::Resource;
use coopmec_model::settings::Interrupt;
use coopmec_model::solution::Certificate;
use coopmec_model::tolerances::BOUND_ROUNDING;
use coopmec_numerics::adjacency::NONE;
use coopmec_numerics::lanes::{Lanes, WIDTH};
use coopmec_numerics::sort_key::descending;
use frame_dependent_prices::FrameDependentPrices;
pub use frame_dependent_prices::Tie;
pub use intervals::BetterFrame;
use network_prices::NetworkPrices;
use scan::{BlockBound, work_of};

/// An iterate, and by block the frames that the bound must cover.
#[derive(Clone, Copy)]
pub struct Context<'a, V> {
    pub instance: &'a Instance<'a, V>,
    pub iterate: &'a Iterate<V>,
    pub ranges: &'a [FrameRange<V>],
    pub should_stop: Interrupt<'a>,
}

impl<'a, V> Context<'a, V> {
    #[inline(always)]
    fn block(&self, at: usize) -> (&'a LaneMap, &'a Block<V>, &'a BlockIterate<V>) {
        (&self.instance.lane_maps()[at], &self.instance.blocks[at], &self.iterate.blocks[at])
    }
}

#[derive(Default)]
pub struct DualBound<V> {
    prices: NetworkPrices<V>,
    /// At those prices, and at frame-dependent ones.
    blocks: Vec<BlockBound<V>>,
    trial: Vec<BlockBound<V>>,
}

impl<V: Lanes> DualBound<V> {
    /// Evaluates each cell at its current frame and at `prices`, by resource. Returns the bound that this alone gives,
    /// which in the base model mostly suffices.
    pub fn begin(&mut self, context: Context<V>, prices: &[f64]) -> f64 {
        self.prices.split(context, prices);
        self.begin_blocks(context)
    }

    fn begin_blocks(&mut self, context: Context<V>) -> f64 {
        self.blocks.resize_with(context.instance.blocks.len(), BlockBound::default);
        context.instance.pool.each(&mut self.blocks, |at, block| block.begin(context, &self.prices, at, None));
        self.bound(context.instance)
    }

    /// The same for one block whose ranges have changed.
    pub fn begin_again(&mut self, context: Context<V>, at: usize) {
        self.blocks[at].begin(context, &self.prices, at, None);
    }

    /// After `begin`: what the bound would be if no cell had a better frame than its current one.
    pub fn at_fixed_frames(&self, instance: &Instance<V>) -> f64 {
        let values = instance.cell_indices().map(|cell| self.blocks[cell.block].at_iterate.value.lane(cell.lane));
        values.fold(-self.prices.capacity_value, |sum, value| sum + value)
    }

    /// After `begin`: minimises over all frames, to `tolerance` joules in all, and returns the bound.
    pub fn scan(&mut self, context: Context<V>, tolerance: f64) -> f64 {
        let each = [tolerance / context.instance.model.network.cells as f64; WIDTH];
        context.instance.pool.each(&mut self.blocks, |at, block| block.scan(context, at, each));
        self.bound(context.instance)
    }

    /// After `scan`: the cells that gain more than `min_gain` from another frame, by falling gain.
    pub fn better_frames(&self, context: Context<V>, min_gain: f64) -> Vec<BetterFrame> {
        let cells = context.instance.cell_indices().zip(self.blocks.iter().flat_map(|block| &block.cells));
        let found = cells.filter_map(|(cell @ CellIndex { block, lane }, intervals)| {
            // The iterate's range is narrower than the node's only where the cost jumps.
            let (own, range) = (context.iterate.blocks[block].cell.range, context.ranges[block]);
            let ends = [own.low, own.high].map(|end| end.lane(lane)).into_iter();
            intervals.better_frame(cell, ends.filter(|&end| range.low.lane(lane) < end && end < range.high.lane(lane)))
        });
        let mut found: Vec<_> = found.filter(|found| found.gain() > min_gain).collect();
        found.sort_by_cached_key(|item| descending(item.gain()));
        found
    }

    /// After `scan`: tries to prove `goal` at prices that depend on the frames of the cells with these ties, in
    /// about `max_work`. Returns the bound, and the joules that it is known to lose by each tie.
    pub fn with_frame_dependent_prices(
        &mut self,
        context: Context<V>,
        ties: &[Tie],
        goal: f64,
        max_work: u64,
    ) -> (f64, Vec<f64>) {
        let (instance, prices) = (context.instance, &self.prices);
        let (slack, needed) = (self.at_fixed_frames(instance) - goal, goal + prices.capacity_value);
        let goal = needed + (goal - self.less_capacity_value(instance, needed));
        self.trial.resize_with(instance.blocks.len(), BlockBound::default);
        let work_limit = work_of(&self.trial).saturating_add(max_work);
        let (total, losses) =
            FrameDependentPrices { context, prices, ties, goal, slack, work_limit }.bound(&mut self.trial);
        (self.less_capacity_value(instance, total), losses)
    }

    /// Writes the prices of the last `begin`, local multipliers included, and the cells' time prices.
    pub fn write_certificate(&self, instance: &Instance<V>, bound_j: f64, certificate: &mut Certificate) {
        let (first_radio, resources) = (instance.model.network.row(Resource::Radio(0)), instance.layout.resources);
        certificate.bound_j = bound_j;
        certificate.prices.resize(first_radio + instance.model.network.cells, 0.0);
        certificate.prices[..resources].copy_from_slice(&self.prices.given[..resources]);
        for CellIndex { block, lane } in instance.cell_indices() {
            let row = first_radio + instance.lane_maps()[block].cells[lane] as usize;
            certificate.prices[row] = self.blocks[block].at_iterate.time_price.lane(lane);
        }
    }

    /// A certificate does not hold the local multipliers. So where they add much to the `bound` of the last `begin` or
    /// `scan`, this is the bound at the given prices alone; and elsewhere `bound` itself.
    pub fn without_local_multipliers(&mut self, context: Context<V>, bound: f64) -> f64 {
        let (instance, allowed) = (context.instance, TUNING.max_uncertified_share * bound);
        if self.prices.exclusive_to.iter().all(|&cell| cell == NONE) {
            return bound;
        }
        let mut fixed = Self { blocks: std::mem::take(&mut self.trial), ..Self::default() };
        fixed.prices.set(instance, &self.prices.given);
        fixed.begin_blocks(context);
        let certified = fixed.scan(context, allowed);
        self.trial = fixed.blocks;
        if certified >= bound - 2.0 * allowed { bound } else { certified.max(0.0) }
    }

    /// Of all scans since `reset_work`.
    pub fn work(&self) -> u64 {
        work_of(&self.blocks) + work_of(&self.trial)
    }

    pub fn reset_work(&mut self) {
        self.blocks.iter_mut().chain(&mut self.trial).for_each(|block| block.work = 0);
    }

    fn bound(&self, instance: &Instance<V>) -> f64 {
        let bounds = instance.cell_indices().map(|CellIndex { block, lane }| self.blocks[block].bound.lane(lane));
        self.less_capacity_value(instance, bounds.sum())
    }

    /// The dual bound, given one on the sum of the cells' Lagrangians.
    fn less_capacity_value(&self, instance: &Instance<V>, total: f64) -> f64 {
        let value = self.prices.capacity_value * (1.0 + BOUND_ROUNDING);
        // Long sums round too.
        let bound = total - value - ((total - value).abs() + value) * instance.layout.resources as f64 * f64::EPSILON;
        if bound.is_finite() { bound } else { f64::MIN }
    }
}
