//! Finds the *exclusive* resources: those that are full, and that only one cell would use. The network's price for one
//! need only keep the other cells out. The rest is a local multiplier, which its cell may set anew for each frame.

use super::Context;
use crate::instance::Instance;
use crate::instance::block::{Block, RouteDuals, gather_route_duals};
use crate::iterate::block::BlockIterate;
use crate::tuning::TUNING;
use coopmec_numerics::adjacency::NONE;
use coopmec_numerics::lanes::Lanes;

/// The vectors are by resource.
#[derive(Default)]
pub struct NetworkPrices<V> {
    /// The price that was given, the network's part of it, and the cell that it is exclusive to, or `NONE`.
    pub given: Vec<f64>,
    pub network: Vec<f64>,
    pub exclusive_to: Vec<u32>,
    /// `sum of network * capacity`
    pub capacity_value: f64,
    /// The two highest shares of the price that different cells would pay.
    shares: Vec<[f64; 2]>,
    route_duals: Vec<RouteDuals<V>>,
}

/// The highest share of a route's price that any of a cell's users would pay.
#[inline(always)]
fn max_share<V: Lanes>(block: &Block<V>, iterate: &BlockIterate<V>, path_index: usize, duals: &RouteDuals<V>) -> V {
    let (route, mut max) = (&block.routes[path_index], V::zero());
    for (user, own) in block.users.iter().zip(&iterate.users) {
        let level = (own.nu - route.fee(user.cycles)) * route.window(user.deadline - iterate.frame());
        // One that cannot use the route now still may at another frame.
        let share = (level * duals.threshold(user.cycles).recip_or_zero()).at_least(f64::MIN_POSITIVE);
        max = user.phone.max_sent.min(route.rate).if_positive(max.max(share), max);
    }
    -(-max).group_min(block.lanes_per_cell)
}

impl<V: Lanes> NetworkPrices<V> {
    /// With no exclusive resource.
    pub fn set(&mut self, instance: &Instance<V>, prices: &[f64]) {
        prices.clone_into(&mut self.network);
        prices.clone_into(&mut self.given);
        self.exclusive_to.clear();
        self.exclusive_to.resize(prices.len(), NONE);
        self.capacity_value = instance.capacity_value(prices);
    }

    pub fn split(&mut self, context: Context<V>, prices: &[f64]) {
        let Context { instance, iterate, .. } = context;
        self.set(instance, prices);
        if instance.is_heterogeneous() && !instance.model.features.representative_paths {
            self.shares.clear();
            self.shares.resize(prices.len(), [0.0; 2]);
            (0..instance.blocks.len()).for_each(|at| self.add_shares(context, at));
            for (resource, (cell, &[_, second])) in self.exclusive_to.iter_mut().zip(&self.shares).enumerate() {
                if second >= TUNING.using_share || !iterate.coupling.is_full(resource, instance.capacity) {
                    *cell = NONE;
                } else if *cell != NONE {
                    self.network[resource] *= if second > 0.0 { 0.5 * (1.0 + second) } else { 0.0 };
                }
            }
            self.capacity_value = instance.capacity_value(&self.network);
        }
    }

    fn add_shares(&mut self, context: Context<V>, at: usize) {
        let (lane_map, block, iterate) = context.block(at);
        on_lanes!(gather_route_duals(lane_map, context.instance.by_kind(&self.given), &mut self.route_duals));
        for (path_index, duals) in self.route_duals.iter().enumerate() {
            let shares = on_lanes!(max_share(block, iterate, path_index, duals));
            for lane in lane_map.first_lanes() {
                let (cell, share) = (lane_map.cells[lane], shares.lane(lane));
                for local in lane_map.local_resources(lane, path_index) {
                    let resource = lane_map.resources[local][lane] as usize;
                    let (first_cell, [first, second]) = (&mut self.exclusive_to[resource], &mut self.shares[resource]);
                    if *first_cell != cell {
                        *second = second.max(share.min(*first));
                    }
                    if share > *first {
                        (*first_cell, *first) = (cell, share);
                    }
                }
            }
        }
    }
}
