//! The inner step of Algorithm 1: the allocation that the KKT conditions give at fixed prices.

use crate::blocks::Block;
use crate::blocks::point::Pair;
use crate::kernel::routes::{Demand, stretch};
use coopmec_floor::lanes::Lanes;

/// Sums over a block's lanes, not yet added up by cell.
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

impl<V: Lanes> Block<V> {
    /// Sets the current point to the users' best response. `levels` carries `w` from step to step.
    #[inline(always)]
    pub fn respond(&mut self, softness: f64, levels: &mut [V]) -> Response<V> {
        self.open_market();
        self.now.loads.fill(V::zero());
        let (frame, time_price, zero) = (self.frame(), self.now.cell.airtime.price, V::zero());
        let mut sums =
            Response { local_energy: zero, radio_energy: zero, mismatch: zero, slots: zero, frame_cost: zero };
        for (row, level) in levels.iter_mut().enumerate() {
            let (user, point) = (self.users[row], &mut self.now.users[row]);
            point.radio = point.radio.follow(user.q(time_price));
            let seconds_per_bit = self.cell.per_bandwidth * point.radio.nats.recip();
            let (radio_price, window) =
                (user.radio_price(point.radio, time_price, seconds_per_bit), user.deadline - frame);
            *level = self.market.level(&user, Demand { radio_price, window, softness }, *level);
            let nu = user.most.if_positive(user.cycles * *level * window.recip(), zero);
            let offloaded = user.offloaded(user.worth_keeping(radio_price + nu));
            point.lower.slack = offloaded - user.least;
            sums.local_energy += user.local_energy(offloaded);
            sums.radio_energy += user.noise * point.radio.snr * offloaded * seconds_per_bit;
            sums.slots += offloaded * seconds_per_bit;
            let flow = self.fill_routes(row, *level, (offloaded - nu * softness).at_least(0.0) * window.recip());
            sums.mismatch += (offloaded - flow * window).abs();
            sums.frame_cost += nu * flow;
        }
        for load in &mut self.now.loads {
            *load = load.group_sum(self.spread);
        }
        sums
    }

    /// Fills the finite routes to `level`; the cheapest infinite one takes the rest of `wanted`.
    /// Returns `sum v`.
    #[inline(always)]
    fn fill_routes(&mut self, row: usize, level: V, wanted: V) -> V {
        let (user, market, z) = (&self.users[row], &self.market, level.sqrt().recip());
        let finite = wanted.if_positive(market.supply(z).0, V::zero());
        let mut rest = level.if_less(market.ceiling, V::zero(), (wanted - finite).at_least(0.0));
        let total = finite + rest;
        let routes = self.now.routes[row * self.links.len()..].iter_mut().zip(&mut self.now.loads);
        for (((route, load), link), offer) in routes.zip(&self.links).zip(&market.offers) {
            let infinite = link.rate.if_positive(market.ceiling.if_less(link.price, V::zero(), rest), V::zero());
            let flow = offer
                .rate
                .if_positive(wanted.if_positive(offer.flow(z), V::zero()).min(link.rate * (1.0 - 1e-12)), infinite);
            rest = offer.rate.if_positive(rest, rest - infinite);
            *route = Pair { slack: flow, price: V::zero() };
            *load += user.cycles * flow * stretch(flow, link.per_rate);
        }
        total
    }
}
