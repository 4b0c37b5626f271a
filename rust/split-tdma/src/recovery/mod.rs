//! Primal recovery: turns an almost feasible iterate into an allocation that meets every constraint, with exact zeros.

mod block;
mod zero_capacity;

use crate::instance::block::{gather_along, gather_route_duals};
use crate::instance::{CellIndex, Instance, each_block};
use crate::iterate::block::{resize, scatter_loads};
use crate::iterate::{CouplingRows, Iterate};
use crate::tuning::TUNING;
use block::{BlockRecovery, RecoveredUser};
use coopmec_model::allocation::{Allocation, UserResult};
use coopmec_model::export::Export;
use coopmec_model::resource::Resource;
use coopmec_numerics::lanes::Lanes;

/// Which of the tiny values that an interior point has in place of zeros are set to 0.
#[derive(Clone, Copy, PartialEq)]
pub struct Purification {
    /// The bits of users who are better off local, and the dropped bits of those who are better off served.
    pub users: bool,
    /// The flows of idle routes. Moving flows can upset a problem that is barely feasible.
    pub routes: bool,
    /// Whether flows grow to carry the optional bits, or those bits shrink to fit the flows. Where a frame ends just
    /// before a deadline, a few bits more take a vast flow.
    pub flows_grow: bool,
}

impl Purification {
    pub const ALL: Self = Self { users: true, routes: true, flows_grow: true };
    pub const FIXED_FLOWS: Self = Self { flows_grow: false, ..Self::ALL };
    pub const USERS: Self = Self { routes: false, ..Self::ALL };
    pub const NOTHING: Self = Self { users: false, routes: false, flows_grow: false };
}

#[derive(Default)]
pub struct Recovery<V> {
    blocks: Vec<BlockRecovery<V>>,
    /// By coupling row: for a server the factor on its Hz, and for a link the divisor of its rates, or 0 if it has
    /// room.
    scales: Vec<f64>,
}

impl<V: Lanes> Recovery<V> {
    /// Returns the cost: infinite if the iterate is too far from feasible.
    pub fn run(&mut self, instance: &Instance<V>, iterate: &Iterate<V>, purification: Purification) -> f64 {
        let (lane_maps, blocks) = (instance.lane_maps(), instance.blocks);
        self.blocks.resize_with(blocks.len(), Default::default);
        each_block!(instance.pool, &mut self.blocks, |at, own| {
            gather_route_duals(&lane_maps[at], instance.by_kind(&iterate.coupling.price), &mut own.by_route);
            own.purify(&blocks[at], &iterate.blocks[at], purification)
        });
        self.find_scales(instance, &iterate.coupling);
        let scales = instance.by_kind(&self.scales);
        each_block!(instance.pool, &mut self.blocks, |at, own| {
            gather_along::<V, true>(&lane_maps[at], scales, &mut own.by_route);
            own.repair(&blocks[at], &iterate.blocks[at], purification)
        });
        let cost: f64 = self.blocks.iter().flat_map(|own| own.cost.as_array()).sum();
        if cost.is_nan() { f64::INFINITY } else { cost }
    }

    fn find_scales(&mut self, instance: &Instance<V>, before: &CouplingRows) {
        resize(&mut self.scales, instance.capacity.len(), true);
        self.scales.fill(0.0);
        for (own, lane_map) in self.blocks.iter().zip(instance.lane_maps()) {
            scatter_loads(lane_map, &own.loads, &mut self.scales);
        }
        for (row, (scale, &capacity)) in self.scales.iter_mut().zip(instance.capacity).enumerate() {
            // Only what has a price is worth using up: more of anything else would only draw bits to its fees.
            let (load, grown) = (*scale, *scale * (1.0 + TUNING.max_idle_share));
            let is_full = before.is_full(row, instance.capacity);
            let limit = before.load[row].max(load).min(if is_full { grown } else { load }).min(capacity);
            *scale = match row < instance.model.network.cells {
                true if load > 0.0 && capacity > 0.0 => limit / load,
                true => 1.0,
                false if limit > 0.0 && (is_full || grown > capacity) => load / limit,
                false => 0.0,
            };
        }
    }

    /// The allocation of the last `run`, which was given the same iterate.
    pub fn export(&self, instance: &Instance<V>, iterate: &Iterate<V>) -> Allocation {
        let (model, coupling) = (instance.model, &iterate.coupling);
        let mut export = Export::new(model, 4 * model.users.len(), None);
        self.add_users(instance, iterate, &mut export);
        for CellIndex { block, lane } in instance.cell_indices() {
            let (lane_map, cell) = (&instance.lane_maps()[block], &iterate.blocks[block].cell);
            let sends = |user: &RecoveredUser<V>| {
                user.bits.as_array()[lane..][..lane_map.lanes_per_cell].iter().any(|&bits| bits > 0.0)
            };
            if self.blocks[block].users.iter().any(sends) {
                export.set_price(Resource::Radio(lane_map.cells[lane]), cell.airtime.dual.lane(lane));
            }
        }
        for row in (0..instance.layout.resources).filter(|&row| coupling.is_full(row, instance.capacity)) {
            let link = row.checked_sub(model.network.cells);
            export.set_price(
                link.map_or(Resource::Server(row as u32), |link| Resource::Link(link as u32)),
                coupling.price[row],
            );
        }
        let mut allocation = export.finish();
        if model.capacities.contains(&0.0) {
            on_lanes!(zero_capacity::set_prices(instance, iterate, &mut allocation));
        }
        allocation
    }

    #[inline(never)]
    fn add_users(&self, instance: &Instance<V>, iterate: &Iterate<V>, export: &mut Export) {
        for (index, user) in instance.model.users.iter().enumerate() {
            let (at, row, lane) = instance.position(index);
            let (own, recovered) = (&self.blocks[at].users[row], &self.blocks[at]);
            let (offloaded_bits, slot_s) = (own.bits.lane(lane), own.slot.lane(lane));
            if offloaded_bits <= 0.0 {
                export.add_user(0.0, []);
                continue;
            }
            let power_w = own.snr.lane(lane) / user.uplink.snr_per_watt;
            let bit_price = own.radio_cost.lane(lane) + iterate.blocks[at].users[row].nu.lane(lane).max(0.0);
            let flows = recovered.flows[instance.blocks[at].routes_of(row)].iter().enumerate();
            let flows = flows.filter(|(_, flow)| flow.amount.lane(lane) > 0.0).map(|(path_index, flow)| {
                (path_index, [flow.amount.lane(lane), flow.hz.lane(lane), flow.rate.lane(lane)])
            });
            export.add_slot(UserResult { offloaded_bits, slot_s, power_w, bit_price, ..UserResult::default() }, flows);
        }
    }
}
