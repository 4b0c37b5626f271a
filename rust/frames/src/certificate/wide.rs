//! Anchors in the wider model. For any time price `lambda` and prices `nu` per bit, the cell's
//! Lagrangian at the frame `T` is at least `sum [L(pi + nu) - sum surplus((nu - fee) tau)] - lambda T`.

use super::anchor::{Demand, Mooring, ROUNDING, Reach};
use crate::instance::block::{Block, Tariff};
use crate::instance::offers::{NEVER, Offer, deal, roots};
use crate::state::point::{Point, Usage, fit};
use coopmec_floor::kernel::radio::Efficiency;
use coopmec_floor::lanes::{Lanes, WIDTH};

/// A step to a jump in the demand for airtime goes this much further, to land beyond it.
const OVERSHOOT: f64 = 1.001;

#[derive(Clone, Copy, Default)]
struct Row<V> {
    efficiency: Efficiency<V>,
    root_cycles: V,
    /// `pi`, `nu`, and the slope that `nu` is given in `T`.
    radio: V,
    price: V,
    pace: V,
    bits: V,
}

#[derive(Default)]
pub struct WideAnchor<V> {
    pub at: Mooring<V>,
    rows: Vec<Row<V>>,
    /// By route: the roots of the network's prices.
    roots: Vec<Tariff<V>>,
    offers: Vec<Offer<V>>,
    /// What the cell's resources are worth at its own prices, beyond their worth at the network's.
    tolls: V,
    /// The rows' `nu` of one recorded anchor after another.
    history: Vec<V>,
}

impl<V: Lanes> WideAnchor<V> {
    #[inline(always)]
    pub fn open(&mut self, block: &Block<V>, point: &Point<V>, tariffs: &[Tariff<V>]) {
        fit(&mut self.rows, block.users.len(), true);
        fit(&mut self.roots, tariffs.len(), true);
        fit(&mut self.offers, point.routes.len(), true);
        for (own, &tariff) in self.roots.iter_mut().zip(tariffs) {
            *own = roots(tariff);
        }
        for ((row, user), own) in self.rows.iter_mut().zip(&block.users).zip(&point.users) {
            (row.efficiency, row.root_cycles) = (own.radio, user.cycles.sqrt());
        }
    }

    /// `tariffs` are the cell's own prices at `frame`: none may be below the network's.
    #[inline(never)]
    pub fn move_to(&mut self, block: &Block<V>, frame: V, tariffs: &[Tariff<V>], tolls: V) {
        (self.at.frame, self.tolls) = (frame, tolls);
        on_lanes!(for (rank, (route, &tariff)) in block.routes.iter().zip(tariffs).enumerate() {
            let roots = roots(tariff);
            for (row, (user, own)) in block.users.iter().zip(&self.rows).enumerate() {
                self.offers[row * tariffs.len() + rank] =
                    Offer::new(route, roots, (user, own.root_cycles), frame, false);
            }
        })
    }

    /// Moves to the users' best response at a time price.
    #[inline(never)]
    pub fn respond(&mut self, block: &Block<V>, time_price: V) -> Demand<V> {
        on_lanes!({
            let [mut slots, mut slope, mut cost, mut surplus, mut tilt] = [V::zero(); 5];
            let (mut down, mut up) = (V::splat(1e4), V::splat(1e4));
            for ((user, row), offers) in
                block.users.iter().zip(&mut self.rows).zip(self.offers.chunks_exact(block.routes.len()))
            {
                row.efficiency = row.efficiency.settle(user.q(time_price));
                row.radio = user.least_radio_price(row.efficiency, time_price, block.cell.per_bandwidth);
                let (phone, deal, mut last_entry) = (&user.phone, deal(offers, &user.phone, row.radio), -V::one());
                (row.price, row.pace, row.bits) = (deal.price, V::zero(), deal.bits);
                for offer in offers {
                    surplus += offer.surplus(offer.level(deal.price));
                    // `nu` keeps pace with the route that came in last.
                    let later = deal.price.if_less(offer.entry, V::zero(), offer.entry - last_entry);
                    row.pace =
                        later.if_positive((deal.price - offer.fee).at_least(0.0) * offer.window.recip(), row.pace);
                    last_entry = later.if_positive(offer.entry, last_entry);
                }
                let (price, seconds_per_bit) =
                    (row.radio + deal.price, block.cell.per_bandwidth * row.efficiency.nats.recip());
                cost += phone.cost(price, phone.worth_keeping(price));
                tilt = deal.bits.mul_add(row.pace, tilt);
                slots = deal.bits.mul_add(seconds_per_bit, slots);
                slope += seconds_per_bit
                    * (deal.bits * user.elasticity(row.efficiency, time_price)
                        + deal.give * time_price * seconds_per_bit);
                if block.flat {
                    // A phone at its lowest speed changes its mind at one price, which then holds `nu` still.
                    let margin = phone.flat_price() - price;
                    let held = margin.abs().if_less(price * 1e-13, V::one(), V::zero());
                    let step = user
                        .flat_room()
                        .min(V::one() - held)
                        .if_positive(margin * (time_price * seconds_per_bit).recip() * OVERSHOOT, V::splat(1e4));
                    (down, up) = (step.if_positive(down, down.min(-step)), step.if_positive(up.min(step), up));
                    row.pace = held.if_positive(V::zero(), row.pace);
                }
            }
            let (spread, paid) = (block.spread, time_price.mul_add(self.at.frame, self.tolls));
            let (cost, surplus) = (cost.group_sum(spread), surplus.group_sum(spread) + paid);
            let value = (cost - surplus - (cost + surplus) * ROUNDING).max(V::splat(f64::MIN));
            self.at = Mooring { frame: self.at.frame, time_price, value, slope: tilt.group_sum(spread) - time_price };
            Demand {
                slots: slots.group_sum(spread),
                slope: slope.group_sum(spread),
                jumps: (-down.group_min(spread), up.group_min(spread)),
            }
        })
    }

    /// What the users take on each route at their last response.
    #[inline(never)]
    pub fn find_usage(&self, block: &Block<V>, usage: &mut Vec<Usage<V>>) {
        fit(usage, block.routes.len(), true);
        on_lanes!({
            usage.fill(Usage::default());
            for ((user, row), offers) in
                block.users.iter().zip(&self.rows).zip(self.offers.chunks_exact(block.routes.len()))
            {
                // The routes that are just entering take what the others leave.
                let mut rest = row.bits;
                for offer in offers {
                    rest -= offer.entry.if_less(row.price, offer.supply(row.price).0, V::zero());
                }
                for (offer, used) in offers.iter().zip(usage.iter_mut()) {
                    let most = offer.supply(row.price).0;
                    let bits = offer.entry.if_less(row.price, most, most.min(rest).at_least(0.0));
                    rest = offer.entry.if_less(row.price, rest, rest - bits);
                    let (flow, excess) = (bits * offer.window.recip_or_zero(), offer.excess(row.price));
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
            for ((user, row), offers) in
                block.users.iter().zip(&self.rows).zip(self.offers.chunks_exact(block.routes.len()))
            {
                let (mut price, mut surplus) = (row.pace.mul_add(shift, row.price), V::zero());
                for offer in offers {
                    let (net, least_level) = ((row.price - offer.fee).at_least(0.0), offer.least_level());
                    let tangent = net.mul_add(-(net * least_level.recip() * (offer.window - shift)) + 2.0, offer.fee);
                    let limits = least_level.if_less(
                        V::splat(NEVER),
                        offer.entry.if_less(row.price, V::zero(), V::one()),
                        V::zero(),
                    );
                    price = limits.if_positive(tangent.min(price), price);
                    if offer.entry.any_less(row.price) {
                        let level = (row.pace * offer.window - net).mul_add(shift, offer.level(row.price));
                        surplus += offer.entry.if_less(row.price, offer.surplus(level), V::zero());
                    }
                }
                // It may be far below 0, and must stay so: a floor would end the concavity.
                let price = price + row.radio;
                let cost = user.phone.cost(price, user.phone.worth_keeping(price));
                (value, size) = (value + cost - surplus, size + cost.abs() + surplus);
            }
            let paid = self.at.time_price.mul_add(end, self.tolls);
            let rounding = (size.group_sum(block.spread) + paid) * ROUNDING;
            let concave = (value.group_sum(block.spread) - paid - rounding).max(V::splat(f64::MIN));
            Reach { bound: concave.min(self.at.value), concave }
        })
    }

    /// Keeps the anchor's `nu` under the number `round`, and forgets those of later rounds.
    #[inline(always)]
    pub fn record(&mut self, round: usize) {
        self.history.truncate(round * self.rows.len());
        self.history.extend(self.rows.iter().map(|row| row.price));
    }

    /// Between two anchors all multipliers may follow straight lines, which keeps the ties between
    /// routes that one anchor alone would break. At the share `s` of the way, `B` is then above the
    /// chord less `s (1 - s)` times the sag that this returns.
    ///
    /// The sag comes from the products `lambda T` and `nu tau`. To keep the latter under its chord, `nu` is lowered.
    #[inline(never)]
    pub fn sag(&self, block: &Block<V>, other: &Mooring<V>, rounds: &[usize; WIDTH]) -> V {
        on_lanes!({
            let (shift, mut sag) = (other.frame - self.at.frame, V::zero());
            let (length, shorter) = (shift.abs(), other.frame.min(self.at.frame));
            for (index, (user, row)) in block.users.iter().zip(&self.rows).enumerate() {
                let theirs = V::from_fn(|lane| self.history[rounds[lane] * self.rows.len() + index].lane(lane));
                let (lower, higher) = (shift.if_positive(row.price, theirs), shift.if_positive(theirs, row.price));
                let mut narrowest = V::splat(f64::MAX);
                for (route, roots) in block.routes.iter().zip(&self.roots) {
                    let (window, root) =
                        (user.deadline - shorter - route.latency, row.root_cycles.mul_add(roots.server, roots.links));
                    let matters =
                        (higher * (1.0 + 1e-14) - route.fee(user.cycles)).at_least(0.0) * window - root * root;
                    narrowest = matters.min(route.rate).if_positive(narrowest.min(window - length), narrowest);
                }
                let most = user.phone.offloaded(
                    user.phone.worth_keeping(user.noise.mul_add(block.cell.per_bandwidth, lower) * (1.0 - 1e-12)),
                );
                let own = length.if_less(narrowest, most * (higher - lower) * (length / narrowest), V::splat(1e300));
                sag += (higher - lower).if_positive(own, V::zero());
            }
            sag.group_sum(block.spread) - (other.time_price - self.at.time_price) * shift
        })
    }
}
