//! Finds the resources that only one cell uses. The network's price for such a resource need only
//! keep the others out; its owner can set the rest anew for each frame, as a toll.
//!
//! That matters where a user splits between routes of different latency or fee. At fixed prices any
//! change of the frame breaks the tie, and seems to gain by moving bits that the resources cannot take.

use crate::instance::Instance;
use crate::instance::block::{Block, RouteDuals, gather_route_duals};
use crate::iterate::Iterate;
use crate::iterate::block::BlockIterate;
use coopmec_numerics::adjacency::NONE;
use coopmec_numerics::lanes::Lanes;

/// A cell that would pay this share of a resource's price counts as using it.
const KEEN: f64 = 0.999;

#[derive(Default)]
pub struct NetworkPrices<V> {
    /// By resource: the price that was given, the network's part of it, and the cell that owns it or `NONE`.
    pub given: Vec<f64>,
    pub network: Vec<f64>,
    pub cells: Vec<u32>,
    /// The shares of its price that the keenest cell would pay, and the next keenest.
    bids: Vec<[f64; 2]>,
    route_duals: Vec<RouteDuals<V>>,
}

/// The highest share of a route's price that any of a cell's users would pay.
#[inline(always)]
fn willingness<V: Lanes>(block: &Block<V>, iterate: &BlockIterate<V>, path_index: usize, duals: &RouteDuals<V>) -> V {
    let (route, mut willingness) = (&block.routes[path_index], V::zero());
    for (user, own) in block.users.iter().zip(&iterate.users) {
        let level = (own.nu - route.fee(user.cycles)) * route.window(user.deadline - iterate.frame());
        // One that cannot use the route now still may at another frame.
        let share = (level * duals.threshold(user.cycles).recip_or_zero()).at_least(f64::MIN_POSITIVE);
        willingness = user.phone.max_sent.min(route.rate).if_positive(willingness.max(share), willingness);
    }
    -(-willingness).group_min(block.lanes_per_cell)
}

impl<V: Lanes> NetworkPrices<V> {
    pub fn find(&mut self, instance: &Instance<V>, iterate: &Iterate<V>, prices: &[f64]) {
        prices.clone_into(&mut self.network);
        prices.clone_into(&mut self.given);
        self.cells.clear();
        self.cells.resize(self.network.len(), NONE);
        if !instance.is_heterogeneous() {
            return;
        }
        self.collect_bids(instance, iterate);
        for (resource, (owner, &[_, next])) in self.cells.iter_mut().zip(&self.bids).enumerate() {
            if next >= KEEN || !iterate.coupling.is_full(resource, instance.capacity) {
                *owner = NONE;
            } else if *owner != NONE {
                self.network[resource] *= if next > 0.0 { 0.5 * (1.0 + next) } else { 0.0 };
            }
        }
    }

    fn collect_bids(&mut self, instance: &Instance<V>, iterate: &Iterate<V>) {
        self.bids.clear();
        self.bids.resize(self.network.len(), [0.0; 2]);
        for ((lane_map, block), iterate) in instance.lane_maps().iter().zip(instance.blocks).zip(&iterate.blocks) {
            on_lanes!(gather_route_duals(lane_map, instance.by_kind(&self.given), &mut self.route_duals));
            for (path_index, duals) in self.route_duals.iter().enumerate() {
                let willingness = on_lanes!(willingness(block, iterate, path_index, duals));
                for lane in lane_map.first_lanes() {
                    let (cell, bid) = (lane_map.cells[lane], willingness.lane(lane));
                    for resource in
                        lane_map.local_resources(lane, path_index).map(|slot| lane_map.resources[slot][lane] as usize)
                    {
                        let (owner, [first, next]) = (&mut self.cells[resource], &mut self.bids[resource]);
                        if *owner != cell {
                            *next = next.max(bid.min(*first));
                        }
                        if bid > *first {
                            (*owner, *first) = (cell, bid);
                        }
                    }
                }
            }
        }
    }
}
