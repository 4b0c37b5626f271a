//! What the dual bound needs of the Newton system where users are tied: indifferent between two routes of different
//! latency or fee, or between a route and a linear segment of their own cost. A Newton step uses none of this.

use super::BlockSystem;
use super::elimination::EliminatedCell;
use crate::instance::block::Block;
use crate::iterate::block::{BlockIterate, RouteLoad, loads_by_local_resource};
use crate::tuning::TUNING;
use coopmec_blocks::lane_map::LaneMap;
use coopmec_numerics::lanes::Lanes;

/// At fixed prices a tied user's cell could gain a little by sending everything on one route, and moving the frame to
/// suit. Crediting each route with that gain shifts the prices to where the bound loses least by it.
pub struct Perturbation<V> {
    /// `dnu / dT`, as a mean over the user's bits.
    nu_slope: V,
    /// `u` over twice the cell's curvature in its frame.
    scale: V,
}

impl<V: Lanes> Perturbation<V> {
    #[inline(always)]
    pub fn new((block, now, row): (&Block<V>, &BlockIterate<V>, usize), cell: &EliminatedCell<V>) -> Self {
        let (user, mut frame_cost, mut bits) = (&block.users[row], V::zero(), V::zero());
        for (flow, route) in now.routes[block.routes_of(row)].iter().zip(&block.routes) {
            let window = route.window(user.deadline - now.frame());
            let net = route.unless_instantaneous(now.users[row].nu - route.fee(user.cycles));
            frame_cost += window.only_if_positive(flow.slack * net);
            bits = flow.slack.mul_add(window, bits);
        }
        Self { nu_slope: frame_cost * bits.recip_or_zero(), scale: bits * cell.inv_frame_pivot * 0.5 }
    }

    /// The credit for each unit of `v` on a route where `nu - fee` is `net`.
    #[inline(always)]
    pub fn of_level(&self, net: V, window: V) -> V {
        let (deviation, limit) = (net - self.nu_slope * window, net.at_least(0.0) * window * TUNING.max_perturbation);
        (deviation * window.recip_or_zero() * self.scale * deviation).min(limit)
    }
}

impl<V: Lanes> BlockSystem<V> {
    /// The load that the tied users of the cell in `lane` would move to each local resource, per second of its frame.
    #[inline(always)]
    pub fn tie_loads(&self, lane_map: &LaneMap, lane: usize, block: &Block<V>, now: &BlockIterate<V>) -> Vec<f64> {
        let (lanes, mut airtime) = (block.lanes_per_cell, V::zero());
        let mut moved = vec![RouteLoad::<V>::default(); block.routes.len()];
        for (row, (user, own)) in block.users.iter().zip(&self.users).enumerate() {
            let (nu, after_frame, mut of_routes) = (now.users[row].nu, user.deadline - now.frame(), V::zero());
            for (flow, route) in self.flows[block.routes_of(row)].iter().zip(&block.routes) {
                of_routes += flow.theta * route.window(after_frame) * route.window(after_frame);
            }
            let theta = own.inv_pivot * own.theta * of_routes;
            let indifference = theta * nu * (theta * nu + user.phone.max_sent * TUNING.tie_elasticity).recip_or_zero();
            // `nu` rises as the routes need, less what an indifferent phone does not allow.
            let blocked = indifference * own.nu_slope;
            let nu_slope = own.nu_slope - blocked * own.inv_pivot * own.theta;
            airtime -= theta * blocked * own.seconds_per_bit;
            for ((at, route), load) in block.routes_of(row).zip(&block.routes).zip(&mut moved) {
                let (window, net) =
                    (route.window(after_frame), route.unless_instantaneous(nu - route.fee(user.cycles)));
                let flow = window.only_if_positive(self.flows[at].theta * (nu_slope * window - net));
                load.server += (flow * self.flows[at].hz_slope).group_sum(lanes);
                if route.shares_links {
                    load.links += (flow * self.time_splits[at].rate_slope).group_sum(lanes);
                }
            }
        }
        let time_price = -(airtime.group_sum(lanes) * self.cell.inv_airtime_pivot).lane(lane);
        let entries = self.price_entries[..lane_map.resource_counts[lane] as usize].iter();
        let mut loads: Vec<f64> = entries.map(|entries| entries.airtime.lane(lane) * time_price).collect();
        loads_by_local_resource(lane_map, lane, &moved).for_each(|(local, load)| loads[local] += load);
        loads
    }
}
