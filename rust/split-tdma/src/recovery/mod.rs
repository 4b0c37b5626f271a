//! Turns an almost feasible point into an allocation that meets every constraint, with exact zeros.

mod export;
mod purify;
mod repair;
mod zero_capacity;

use crate::instance::{Instance, each_block};
use crate::iterate::block::{resize, scatter_loads};
use crate::iterate::{CouplingRows, Iterate};
use coopmec_model::allocation::Allocation;
use coopmec_numerics::lanes::Lanes;
use purify::BlockRecovery;
pub use purify::Purification;

/// Flows grow by at most this share to take up what idle routes left.
const MAX_GROWTH: f64 = 1e-4;

#[derive(Default)]
pub struct Recovery<V> {
    drafts: Vec<BlockRecovery<V>>,
    /// By resource: its load, and then how that must change.
    loads: Vec<f64>,
}

impl<V: Lanes> Recovery<V> {
    /// Returns the cost: infinite if the point is too far from feasible.
    pub fn run(&mut self, instance: &Instance<V>, iterate: &Iterate<V>, prune: Purification) -> f64 {
        let (lane_maps, blocks, prices) =
            (instance.lane_maps(), instance.blocks, instance.by_kind(&iterate.coupling.price));
        self.drafts.resize_with(blocks.len(), BlockRecovery::default);
        each_block!(instance.pool, &mut self.drafts, |at, draft| draft.prune(
            &lane_maps[at],
            &blocks[at],
            &iterate.blocks[at],
            prices,
            prune
        ));
        self.find_scales(instance, &iterate.coupling);
        let scales = instance.by_kind(&self.loads);
        each_block!(instance.pool, &mut self.drafts, |at, draft| draft.repair(
            &lane_maps[at],
            &blocks[at],
            &iterate.blocks[at],
            scales,
            prune
        ));
        let cost = self.total(|draft| draft.cost);
        if cost.is_nan() { f64::INFINITY } else { cost }
    }

    /// For a server the factor on its shares, and for a link the divisor of its rates, or 0 if it has no say.
    fn find_scales(&mut self, instance: &Instance<V>, before: &CouplingRows) {
        resize(&mut self.loads, instance.capacity.len(), true);
        self.loads.fill(0.0);
        for (draft, lane_map) in self.drafts.iter().zip(instance.lane_maps()) {
            scatter_loads(lane_map, &draft.loads, &mut self.loads);
        }
        for (resource, (load, &capacity)) in self.loads.iter_mut().zip(instance.capacity).enumerate() {
            // Only what has a price is worth using up: more of anything else would only draw bits to its fees.
            let most = if before.is_full(resource, instance.capacity) { *load * (1.0 + MAX_GROWTH) } else { *load };
            *load = if resource >= instance.problem.network.cells {
                if capacity > 0.0 && (most > *load || *load * (1.0 + MAX_GROWTH) > capacity) {
                    *load / most.min(capacity)
                } else {
                    0.0
                }
            } else if *load > 0.0 {
                before.load[resource].max(*load).min(most).min(capacity) / *load
            } else {
                1.0
            };
        }
    }

    fn total(&self, part: fn(&BlockRecovery<V>) -> V) -> f64 {
        self.drafts.iter().map(|draft| part(draft).as_array().iter().sum::<f64>()).sum()
    }

    /// The allocation of the last `run`, which was given the same state.
    pub fn export(&self, instance: &Instance<V>, iterate: &Iterate<V>) -> Allocation {
        let mut allocation = export::allocation(instance, iterate, &self.drafts);
        (allocation.cost_j, allocation.energy_j) = (self.total(|draft| draft.cost), self.total(|draft| draft.energy));
        if zero_capacity::any(instance) {
            for (at, draft) in self.drafts.iter().enumerate() {
                on_lanes!(zero_capacity::price(instance, iterate, (at, draft), &mut allocation));
            }
        }
        allocation
    }
}
