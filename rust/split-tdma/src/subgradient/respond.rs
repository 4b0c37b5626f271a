//! The inner step of Algorithm 1: the allocation that the KKT conditions give at fixed prices.

use crate::instance::block::{Block, RouteDuals, gather_route_duals};
use crate::instance::water_filling::{FlowBalance, WaterFilling};
use crate::iterate::block::{BlockIterate, RouteLoad, sum_by_cell};
use crate::iterate::pair::Pair;
use coopmec_blocks::lane_map::LaneMap;
use coopmec_numerics::lanes::Lanes;

/// Sums over a block's lanes, not yet added up by cell.
#[derive(Default)]
pub struct ResponseSums<V> {
    pub local_energy: V,
    pub radio_energy: V,
    /// `sum |Delta|`
    pub mismatch: V,
    /// `sum t`
    pub slots: V,
    /// `sum nu X / tau`: what a longer frame costs in CPU time.
    pub frame_cost: V,
}

pub struct Responder<V> {
    route_duals: Vec<RouteDuals<V>>,
    routes: WaterFilling<V>,
    /// By row, `w` at the last step.
    levels: Vec<V>,
}

impl<V: Lanes> Responder<V> {
    pub fn new(block: &Block<V>) -> Self {
        Self { route_duals: Vec::new(), routes: WaterFilling::default(), levels: vec![V::zero(); block.users.len()] }
    }

    /// Sets the point's users and flows to their best response.
    #[inline(always)]
    pub fn respond(
        &mut self,
        (lane_map, block): (&LaneMap, &Block<V>),
        prices: &[f64],
        inv_penalty: f64,
        point: &mut BlockIterate<V>,
    ) -> ResponseSums<V> {
        gather_route_duals(lane_map, (prices, &[]), &mut self.route_duals);
        self.routes.set_prices(&block.routes, &self.route_duals);
        point.loads.fill(RouteLoad::default());
        let (frame, time_price, mut sums) = (point.frame(), point.cell.airtime.dual, ResponseSums::default());
        for (row, user) in block.users.iter().enumerate() {
            let (phone, own) = (&user.phone, &mut point.users[row]);
            own.radio = own.radio.refine(user.q(time_price));
            let seconds_per_bit = block.cell.inv_bandwidth * own.radio.nats.recip();
            let (radio_cost, window) = (user.radio_cost(own.radio, time_price, seconds_per_bit), user.deadline - frame);
            self.levels[row] =
                self.routes.water_level(user, FlowBalance { radio_cost, window, inv_penalty }, self.levels[row]);
            let nu = phone.max_sent.only_if_positive(user.cycles * self.levels[row] * window.recip());
            let offloaded = phone.offloaded(phone.best_local_bits(radio_cost + nu));
            (own.optional, own.nu) = (offloaded - phone.min_sent, nu);
            sums.local_energy += phone.energy(phone.bits - offloaded);
            sums.radio_energy += user.noise * own.radio.snr * offloaded * seconds_per_bit;
            sums.slots += offloaded * seconds_per_bit;
            let flow =
                self.fill_routes(block, row, (offloaded - nu * inv_penalty).at_least(0.0) * window.recip(), point);
            sums.mismatch += (offloaded - flow * window).abs();
            sums.frame_cost += nu * flow;
        }
        sum_by_cell(&mut point.loads, block);
        sums
    }

    /// Fills the finite routes to the row's level; the cheapest infinite one takes the rest of `wanted`.
    /// Returns `sum v`.
    #[inline(always)]
    fn fill_routes(&self, block: &Block<V>, row: usize, wanted: V, point: &mut BlockIterate<V>) -> V {
        let (routes, level) = (&self.routes, self.levels[row]);
        let z = level.sqrt().recip();
        let finite = wanted.only_if_positive(routes.supply(z).0);
        let mut rest = level.if_less(routes.max_level, V::zero(), (wanted - finite).at_least(0.0));
        let total = finite + rest;
        let outputs = point.routes[block.routes_of(row)].iter_mut().zip(&mut point.loads);
        for ((((pair, load), route), duals), finite_route) in
            outputs.zip(&block.routes).zip(&self.route_duals).zip(&routes.routes)
        {
            let infinite = route.rate.only_if_positive(routes.max_level.if_less(duals.server, V::zero(), rest));
            let flow = finite_route
                .rate
                .if_positive(wanted.only_if_positive(finite_route.flow(z)).min(route.rate * (1.0 - 1e-12)), infinite);
            rest = finite_route.rate.if_positive(rest, rest - infinite);
            *pair = Pair { slack: flow, dual: V::zero() };
            load.server += block.users[row].cycles * flow * route.speed_factor(flow);
        }
        total
    }
}
