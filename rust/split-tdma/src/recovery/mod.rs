//! Turns an almost feasible point into an allocation that meets every constraint, with exact zeros.

mod purify;
mod repair;
mod zero_capacity;

use crate::instance::{Instance, each_block};
use crate::iterate::block::{resize, scatter_loads};
use crate::iterate::{CouplingRows, Iterate};
use coopmec_model::allocation::{Allocation, FlowResult};
use coopmec_model::export::Export;
use coopmec_model::resource::Resource;
use coopmec_numerics::lanes::{Lanes, WIDTH};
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
        let cost = self.drafts.iter().map(|draft| draft.cost.as_array().iter().sum::<f64>()).sum::<f64>();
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
            *load = if resource >= instance.model.network.cells {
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

    /// The allocation of the last `run`, which was given the same iterate.
    pub fn export(&self, instance: &Instance<V>, iterate: &Iterate<V>) -> Allocation {
        let (model, coupling) = (instance.model, &iterate.coupling);
        let mut export = Export::new(model, 4 * model.users.len(), None);
        for (index, (user, &(at, place))) in model.users.iter().zip(&instance.layout.positions).enumerate() {
            let (at, row, lane) = (at as usize, place as usize / WIDTH, place as usize % WIDTH);
            let (block, recovered) = (&instance.blocks[at], &self.drafts[at]);
            let (own, first) = (&recovered.users[row], block.routes_of(row).start);
            let (slot_s, power_w) = (own.slot.lane(lane), own.snr.lane(lane) / user.uplink.snr_per_watt);
            let flows = block.routes.iter().zip(&recovered.flows[first..]).enumerate();
            let flows =
                flows.filter(|(_, (_, flow))| flow.amount.lane(lane) > 0.0).map(|(path_index, (route, flow))| {
                    let is_shared = route.shares_links && route.shared.lane(lane) > 0.0;
                    let rate_bps =
                        if is_shared { &recovered.rates[first + path_index] } else { &route.rate }.lane(lane);
                    let (bits, hz, bandwidth_hz) =
                        (flow.amount.lane(lane), flow.hz.lane(lane), user.uplink.bandwidth_hz);
                    (path_index, FlowResult { bits, hz, rate_bps, slot_s, bandwidth_hz, power_w })
                });
            export.add_user(own.bits.lane(lane), flows);
            if own.bits.lane(lane) > 0.0 {
                let time_price = iterate.blocks[at].cell.airtime.dual.lane(lane);
                export.set_price(Resource::Radio(model.network.user_cell[index]), time_price);
            }
        }
        for (row, resource) in model.network.resources().enumerate().take(instance.layout.resources) {
            export
                .set_price(resource, if coupling.is_full(row, instance.capacity) { coupling.price[row] } else { 0.0 });
        }
        let mut allocation = export.finish();
        if model.capacities.contains(&0.0) {
            on_lanes!(zero_capacity::set_prices(instance, iterate, &mut allocation));
        }
        allocation
    }
}
