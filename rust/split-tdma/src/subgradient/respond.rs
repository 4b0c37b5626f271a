//! The inner step of Algorithm 1: the allocation that the KKT conditions give at fixed prices.

use crate::instance::block::{Block, Tariff, gather_tariffs};
use crate::instance::market::{Demand, Market};
use crate::state::pair::Pair;
use crate::state::point::{Point, Usage};
use coopmec_blocks::lane_map::LaneMap;
use coopmec_numerics::lanes::Lanes;

/// Sums over a block's lanes, not yet added up by cell.
#[derive(Default)]
pub struct Response<V> {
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
    tariffs: Vec<Tariff<V>>,
    market: Market<V>,
    /// By row, `w` at the last step.
    levels: Vec<V>,
}

impl<V: Lanes> Responder<V> {
    pub fn new(block: &Block<V>) -> Self {
        Self { tariffs: Vec::new(), market: Market::default(), levels: vec![V::zero(); block.users.len()] }
    }

    /// Sets the point's users and flows to their best response.
    #[inline(always)]
    pub fn respond(
        &mut self,
        (lane_map, block): (&LaneMap, &Block<V>),
        prices: &[f64],
        softness: f64,
        point: &mut Point<V>,
    ) -> Response<V> {
        gather_tariffs(lane_map, (prices, &[]), &mut self.tariffs);
        self.market.open(&block.routes, &self.tariffs);
        point.usage.fill(Usage::default());
        let (frame, time_price, mut sums) = (point.frame(), point.cell.airtime.price, Response::default());
        for (row, user) in block.users.iter().enumerate() {
            let (phone, own) = (&user.phone, &mut point.users[row]);
            own.radio = own.radio.refine(user.q(time_price));
            let seconds_per_bit = block.cell.per_bandwidth * own.radio.nats.recip();
            let (radio_price, window) =
                (user.radio_price(own.radio, time_price, seconds_per_bit), user.deadline - frame);
            self.levels[row] = self.market.level(user, Demand { radio_price, window, softness }, self.levels[row]);
            let nu = phone.max_sent.only_if_positive(user.cycles * self.levels[row] * window.recip());
            let offloaded = phone.offloaded(phone.best_local_bits(radio_price + nu));
            own.optional = offloaded - phone.min_sent;
            sums.local_energy += phone.energy(phone.bits - offloaded);
            sums.radio_energy += user.noise * own.radio.snr * offloaded * seconds_per_bit;
            sums.slots += offloaded * seconds_per_bit;
            let flow = self.fill_routes(block, row, (offloaded - nu * softness).at_least(0.0) * window.recip(), point);
            sums.mismatch += (offloaded - flow * window).abs();
            sums.frame_cost += nu * flow;
        }
        point.add_up_usage(block);
        sums
    }

    /// Fills the finite routes to the row's level; the cheapest infinite one takes the rest of `wanted`.
    /// Returns `sum v`.
    #[inline(always)]
    fn fill_routes(&self, block: &Block<V>, row: usize, wanted: V, point: &mut Point<V>) -> V {
        let (market, level) = (&self.market, self.levels[row]);
        let z = level.sqrt().recip();
        let finite = wanted.only_if_positive(market.supply(z).0);
        let mut rest = level.if_less(market.ceiling, V::zero(), (wanted - finite).at_least(0.0));
        let total = finite + rest;
        let outputs = point.routes[block.routes_of(row)].iter_mut().zip(&mut point.usage);
        for ((((pair, used), route), tariff), offer) in
            outputs.zip(&block.routes).zip(&self.tariffs).zip(&market.offers)
        {
            let infinite = route.rate.only_if_positive(market.ceiling.if_less(tariff.server, V::zero(), rest));
            let flow = offer
                .rate
                .if_positive(wanted.only_if_positive(offer.flow(z)).min(route.rate * (1.0 - 1e-12)), infinite);
            rest = offer.rate.if_positive(rest, rest - infinite);
            *pair = Pair { slack: flow, price: V::zero() };
            used.server += block.users[row].cycles * flow * route.stretch(flow);
        }
        total
    }
}
