//! What a longer frame does to users who are indifferent: between two routes of different latency
//! or fee, or between a route and a phone at its lowest speed.

use super::BlockSystem;
use crate::instance::block::Block;
use crate::iterate::block::{BlockIterate, RouteLoad, loads_by_local_resource};
use coopmec_blocks::lane_map::LaneMap;
use coopmec_numerics::lanes::Lanes;

/// A user whose bits respond to their price with this elasticity counts as half indifferent.
const HALF_INDIFFERENT: f64 = 100.0;

impl<V: Lanes> BlockSystem<V> {
    /// The load that such users of the cell in `lane` would move to each slot, per second of its frame.
    #[inline(always)]
    pub fn tie_drift(&self, (lane_map, lane): (&LaneMap, usize), block: &Block<V>, now: &BlockIterate<V>) -> Vec<f64> {
        let (mut free_step, mut airtime) = (vec![RouteLoad::<V>::default(); block.routes.len()], V::zero());
        for (row, (user, terms)) in block.users.iter().zip(&self.users).enumerate() {
            let (nu, after_frame) = (now.users[row].nu, user.deadline - now.frame());
            let routes = || block.routes_of(row).zip(&block.routes);
            let mut by_routes = V::zero();
            for (at, route) in routes() {
                by_routes += self.routes[at].theta * route.window(after_frame) * route.window(after_frame);
            }
            let theta = terms.inv_pivot * terms.theta * by_routes;
            let indifference = theta * nu * (theta * nu + user.phone.max_sent * HALF_INDIFFERENT).recip_or_zero();
            // The rise of `nu` that the routes need, less what the phone does not let it have.
            let held = indifference * terms.pace;
            let pace = terms.pace - held * terms.inv_pivot * terms.theta;
            airtime -= theta * held * terms.seconds_per_bit;
            for ((at, route), free_step) in routes().zip(&mut free_step) {
                let (window, net) = (route.window(after_frame), nu - route.fee(user.cycles));
                let flow = window.only_if_positive(self.routes[at].theta * (pace * window - net));
                free_step.server += (flow * self.routes[at].slope).group_sum(block.lanes_per_cell);
                if route.shares_links {
                    free_step.links += (flow * self.shared[at].slope).group_sum(block.lanes_per_cell);
                }
            }
        }
        let time_price = -(airtime.group_sum(block.lanes_per_cell) * self.cell.airtime).lane(lane);
        let couplings = self.couplings[..lane_map.resource_counts[lane] as usize].iter();
        let mut loads: Vec<f64> = couplings.map(|coupling| coupling.airtime.lane(lane) * time_price).collect();
        loads_by_local_resource(lane_map, lane, &free_step).for_each(|(slot, load)| loads[slot] += load);
        loads
    }
}
