//! The proof: at any prices, `sum over cells of min over T of B(T)`, less the worth of the resources,
//! is a lower bound on the global optimum. In the paper's model a quick bound from the current point
//! settles most cells; the rest get a search over their frames.

mod ascent;
mod base;
mod block_bound;
mod context;
mod extended;
mod frame_dependent_prices;
mod haggle;
mod intervals;
mod minorant;
mod network_prices;
mod scan;

use crate::instance::{CellIndex, Instance};
use block_bound::BlockBound;
pub use context::Context;
use coopmec_model::settings::Interrupt;
use coopmec_numerics::lanes::{Lanes, WIDTH};
pub use frame_dependent_prices::Tie;
use haggle::{Attempt, Refinement};
pub use intervals::BetterFrame;
use minorant::ROUNDING;
use network_prices::NetworkPrices;

#[derive(Clone, Copy)]
pub struct BoundPair {
    /// Proved.
    pub global: f64,
    /// What could be proved if no cell had a better frame than its current one.
    pub local: f64,
}

#[derive(Default)]
pub struct DualBound<V> {
    /// By block: at fixed prices, and at swung ones.
    blocks: Vec<BlockBound<V>>,
    trial: Vec<BlockBound<V>>,
    prices: NetworkPrices<V>,
    capacity_value: f64,
}

impl<V: Lanes> DualBound<V> {
    /// Begins a proof at `prices`, by resource.
    pub fn begin(&mut self, context: Context<V>, prices: &[f64]) -> BoundPair {
        let instance = context.instance;
        self.blocks.resize_with(instance.blocks.len(), BlockBound::default);
        self.prices.find(instance, context.iterate, prices);
        self.capacity_value = instance.capacity_value(&self.prices.network);
        let priced = context.priced(&self.prices);
        instance.pool.each(&mut self.blocks, |at, block_bound| block_bound.begin(priced, at, None));
        self.bounds(instance)
    }

    /// The same for one block whose ranges have changed. Returns the local bound.
    pub fn reopen(&mut self, context: Context<V>, at: usize) -> f64 {
        self.blocks[at].begin(context.priced(&self.prices), at, None);
        self.bounds(context.instance).local
    }

    /// After `begin`: searches the frames of the cells that it left open, to `tolerance` joules in all.
    pub fn scan(&mut self, context: Context<V>, tolerance: f64, should_stop: Interrupt) -> f64 {
        let (priced, each) = (context.priced(&self.prices), tolerance / context.instance.model.network.cells as f64);
        context.instance.pool.each(&mut self.blocks, |at, block_bound| {
            if !block_bound.scanned {
                block_bound.scan(priced, at, [each; WIDTH], should_stop)
            }
        });
        self.bounds(context.instance).global
    }

    /// After `scan`: tries to prove `goal` at prices that follow the frames of the cells with
    /// these ties. Returns the bound, and the joules that it is known to lose by each of them.
    pub fn frame_dependent_bound(
        &mut self,
        context: Context<V>,
        ties: &[Tie],
        goal: f64,
        should_stop: Interrupt,
    ) -> (f64, Vec<f64>) {
        let (instance, priced) = (context.instance, context.priced(&self.prices));
        let (slack, needed) = (self.bounds(instance).local - goal, goal + self.capacity_value);
        let goal = needed + (goal - self.minus_capacity_value(instance, needed));
        self.trial.resize_with(instance.blocks.len(), BlockBound::default);
        let Attempt { total, losses } =
            Refinement { context: priced, ties, goal, slack, should_stop }.run(&mut self.trial);
        (self.minus_capacity_value(instance, total), losses)
    }

    /// The vectors of routes that scans have gone over since this was last asked.
    pub fn take_work(&mut self) -> usize {
        self.blocks.iter_mut().chain(&mut self.trial).map(|block_bound| std::mem::take(&mut block_bound.work)).sum()
    }

    /// The bound, given one on the cells' Lagrangians together.
    fn minus_capacity_value(&self, instance: &Instance<V>, total: f64) -> f64 {
        let capacity_value = self.capacity_value * (1.0 + ROUNDING);
        // Long sums round too.
        let bound = total
            - capacity_value
            - ((total - capacity_value).abs() + capacity_value) * instance.layout.resources as f64 * f64::EPSILON;
        if bound.is_finite() { bound } else { f64::MIN }
    }

    fn bounds(&self, instance: &Instance<V>) -> BoundPair {
        let (mut global, mut local) = (0.0, -self.capacity_value);
        for (block_bound, lane_map) in self.blocks.iter().zip(instance.lane_maps()) {
            for lane in lane_map.first_lanes() {
                global += block_bound.bound.lane(lane);
                local += block_bound.at_iterate.value.lane(lane);
            }
        }
        BoundPair { global: self.minus_capacity_value(instance, global), local }
    }

    /// After `scan`: the cells that gain more than `min_gain` from another frame, those that gain most first.
    pub fn candidates(&self, instance: &Instance<V>, min_gain: f64) -> Vec<(CellIndex, BetterFrame)> {
        let mut candidates = Vec::new();
        for (block, (block_bound, lane_map)) in self.blocks.iter().zip(instance.lane_maps()).enumerate() {
            let cells = block_bound.cells.iter().zip(lane_map.first_lanes());
            candidates.extend(
                cells.filter_map(|(intervals, lane)| Some((CellIndex { block, lane }, intervals.candidate()?))),
            );
        }
        candidates.retain(|(_, candidate)| candidate.gain() > min_gain);
        candidates.sort_by(|first, second| second.1.gain().total_cmp(&first.1.gain()));
        candidates
    }
}
