//! The users' side of an anchor. For any time price `lambda` and prices `nu` per bit, the cell's
//! Lagrangian at the frame `T` is at least `sum [L(pi + nu) - sum surplus((nu - fee) tau)] - lambda T`.

use super::chord::Response;
use crate::certificate::anchor::{Demand, Mooring, ROUNDING, Reach};
use crate::instance::block::{Block, Tariff};
use crate::instance::offers::{NEVER, Offer, deal, roots};
use crate::state::point::{Point, Usage, fit};
use coopmec_numerics::lambert::SpectralEfficiency;
use coopmec_numerics::lanes::Lanes;

#[derive(Clone, Copy, Default)]
struct Row<V> {
    efficiency: SpectralEfficiency<V>,
    root_cycles: V,
    /// The slope that `nu` is given in `T`.
    pace: V,
    bits: V,
    /// `nu` is at most this. Only the row's first `keen` offers can enter below it.
    ceiling: V,
    keen: usize,
}

/// With so few routes, sorting out the keen ones costs more than it saves.
const FEW_ROUTES: usize = 8;

#[derive(Default)]
pub struct Users<V> {
    pub at: Mooring<V>,
    rows: Vec<Row<V>>,
    pub responses: Vec<Response<V>>,
    /// Row by row, and each one's route.
    offers: Vec<Offer<V>>,
    ranks: Vec<usize>,
    /// What the cell's resources are worth at its own prices, beyond their worth at the network's.
    tolls: V,
}

impl<V: Lanes> Users<V> {
    #[inline(always)]
    pub fn open(&mut self, block: &Block<V>, point: &Point<V>) {
        fit(&mut self.rows, block.users.len(), true);
        fit(&mut self.responses, block.users.len(), true);
        fit(&mut self.offers, point.routes.len(), true);
        fit(&mut self.ranks, point.routes.len(), true);
        for ((row, user), own) in self.rows.iter_mut().zip(&block.users).zip(&point.users) {
            (row.efficiency, row.root_cycles) = (own.radio, user.cycles.sqrt());
            (row.ceiling, row.keen) = (V::splat(NEVER), block.routes.len());
        }
    }

    /// `tariffs` are the cell's own prices at `frame`, for which it pays `tolls`.
    #[inline(never)]
    pub fn move_to(&mut self, block: &Block<V>, frame: V, tariffs: &[Tariff<V>], tolls: V) {
        (self.at.frame, self.tolls) = (frame, tolls);
        on_lanes!(for (rank, (route, &tariff)) in block.routes.iter().zip(tariffs).enumerate() {
            let roots = roots(tariff);
            for (row, (user, own)) in block.users.iter().zip(&self.rows).enumerate() {
                self.offers[row * tariffs.len() + rank] =
                    Offer::new(route, roots, (user, own.root_cycles), frame, false);
                self.ranks[row * tariffs.len() + rank] = rank;
            }
        });
        if tariffs.len() > FEW_ROUTES {
            self.put_keen_first(block);
        }
    }

    /// Most of a user's routes are too dear ever to be used, whatever the time price.
    #[inline(never)]
    fn put_keen_first(&mut self, block: &Block<V>) {
        on_lanes!(for (row, (user, own)) in block.users.iter().zip(&mut self.rows).enumerate() {
            let (offers, ranks) = (&mut self.offers[block.routes_of(row)], &mut self.ranks[block.routes_of(row)]);
            let mut ceiling =
                user.phone.min_sent.if_positive(V::splat(NEVER), user.phone.marginal_energy(V::zero()) * (1.0 + 1e-12));
            for offer in offers.iter() {
                if offer.entry.any_less(ceiling) {
                    ceiling = ceiling.min(offer.price_for(user.phone.max_sent));
                }
            }
            (own.ceiling, own.keen) = (user.phone.max_sent.only_if_positive(ceiling), 0);
            for at in 0..offers.len() {
                if offers[at].entry.any_less(own.ceiling) {
                    offers.swap(own.keen, at);
                    ranks.swap(own.keen, at);
                    own.keen += 1;
                }
            }
        })
    }

    /// Moves to the users' best response at a time price.
    #[inline(never)]
    pub fn respond(&mut self, block: &Block<V>, time_price: V) -> Demand<V> {
        on_lanes!({
            let [mut slots, mut slope, mut cost, mut surplus, mut tilt] = [V::zero(); 5];
            let rows = block.users.iter().zip(&mut self.rows).zip(&mut self.responses);
            for (((user, row), response), offers) in rows.zip(self.offers.chunks_exact(block.routes.len())) {
                row.efficiency = row.efficiency.solve(user.q(time_price));
                let radio = user.least_radio_price(row.efficiency, time_price, block.cell.per_bandwidth);
                let (phone, offers, mut last_entry) = (&user.phone, &offers[..row.keen], -V::one());
                let mut deal = deal(offers, phone, radio);
                deal.price = deal.price.min(row.ceiling);
                (row.pace, row.bits) = (V::zero(), deal.bits);
                for offer in offers {
                    surplus += offer.surplus(offer.level(deal.price));
                    // `nu` keeps pace with the route that came in last.
                    let later = deal.price.if_less(offer.entry, V::zero(), offer.entry - last_entry);
                    row.pace =
                        later.if_positive((deal.price - offer.fee).at_least(0.0) * offer.window.recip(), row.pace);
                    last_entry = later.if_positive(offer.entry, last_entry);
                }
                let (price, seconds_per_bit) =
                    (radio + deal.price, block.cell.per_bandwidth * row.efficiency.nats.recip());
                let kept = phone.best_local_bits(price);
                *response = Response { price: deal.price, radio, seconds_per_bit, cost: phone.cost(price, kept), kept };
                cost += response.cost;
                tilt = deal.bits.mul_add(row.pace, tilt);
                slots = deal.bits.mul_add(seconds_per_bit, slots);
                slope += seconds_per_bit
                    * (deal.bits * user.elasticity(row.efficiency, time_price)
                        + deal.give * time_price * seconds_per_bit);
                if block.has.flat {
                    // A phone at its lowest speed changes its mind at one price, which then holds `nu` still.
                    row.pace = (phone.linear_slope() - price).abs().if_less(price * 1e-13, V::zero(), row.pace);
                }
            }
            let (spread, paid) = (block.spread, time_price.mul_add(self.at.frame, self.tolls));
            let (cost, surplus) = (cost.group_sum(spread), surplus.group_sum(spread) + paid);
            let value = (cost - surplus - (cost + surplus) * ROUNDING).max(V::splat(f64::MIN));
            self.at = Mooring { frame: self.at.frame, time_price, value, slope: tilt.group_sum(spread) - time_price };
            Demand { slots: slots.group_sum(spread), slope: slope.group_sum(spread) }
        })
    }

    /// What the users take on each route at their last response.
    #[inline(never)]
    pub fn find_usage(&self, block: &Block<V>, usage: &mut Vec<Usage<V>>) {
        fit(usage, block.routes.len(), true);
        on_lanes!({
            usage.fill(Usage::default());
            let rows = block.users.iter().zip(&self.rows).zip(&self.responses);
            for (index, ((user, row), own)) in rows.enumerate() {
                let (offers, ranks) =
                    (&self.offers[block.routes_of(index)][..row.keen], &self.ranks[block.routes_of(index)]);
                // The routes that are just entering take what the others leave.
                let mut rest = row.bits;
                for offer in offers {
                    rest -= offer.entry.only_if_less(own.price, offer.supply(own.price).0);
                }
                for (offer, &rank) in offers.iter().zip(ranks) {
                    let (most, used) = (offer.supply(own.price).0, &mut usage[rank]);
                    let bits = offer.entry.if_less(own.price, most, most.min(rest).at_least(0.0));
                    rest = offer.entry.if_less(own.price, rest, rest - bits);
                    let (flow, excess) = (bits * offer.window.recip_or_zero(), offer.excess(own.price));
                    used.server += user.cycles * flow * (excess + 1.0);
                    used.links += flow.mul_add(excess.recip_or_zero(), flow);
                }
            }
            for used in usage {
                *used =
                    Usage { server: used.server.group_sum(block.spread), links: used.links.group_sum(block.spread) };
            }
        })
    }

    /// Lets `nu` follow a line in `T`, but stay under a tangent to the entry price of each route
    /// that has no surplus. The others' levels are then under their tangents, so `B` is concave.
    #[inline(never)]
    pub fn reach(&self, block: &Block<V>, end: V) -> Reach<V> {
        on_lanes!({
            let (shift, mut value, mut size) = (end - self.at.frame, V::zero(), V::zero());
            let rows = block.users.iter().zip(&self.rows).zip(&self.responses);
            for (((user, row), own), offers) in rows.zip(self.offers.chunks_exact(block.routes.len())) {
                let (mut price, mut surplus) = (row.pace.mul_add(shift, own.price), V::zero());
                for offer in offers {
                    let (net, least_level) = ((own.price - offer.fee).at_least(0.0), offer.least_level());
                    let tangent = net.mul_add(-(net * least_level.recip() * (offer.window - shift)) + 2.0, offer.fee);
                    let limits =
                        least_level.only_if_less(V::splat(NEVER), offer.entry.if_less(own.price, V::zero(), V::one()));
                    price = limits.if_positive(tangent.min(price), price);
                    if offer.entry.any_less(own.price) {
                        let level = (row.pace * offer.window - net).mul_add(shift, offer.level(own.price));
                        surplus += offer.entry.only_if_less(own.price, offer.surplus(level));
                    }
                }
                // It may be far below 0, and must stay so: a floor would end the concavity.
                let price = price + own.radio;
                let cost = user.phone.cost(price, user.phone.best_local_bits(price));
                (value, size) = (value + cost - surplus, size + cost.abs() + surplus);
            }
            let paid = self.at.time_price.mul_add(end, self.tolls);
            let rounding = (size.group_sum(block.spread) + paid) * ROUNDING;
            let concave = (value.group_sum(block.spread) - paid - rounding).max(V::splat(f64::MIN));
            Reach { bound: concave.min(self.at.value), concave }
        })
    }
}
