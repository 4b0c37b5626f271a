//! What the routes of the wider model offer one user at given prices, and the price `nu` per bit
//! at which they carry what it wants to send.
//!
//! At a level `z = (nu - fee) tau` a route carries nothing below `P = (sqrt K + sqrt(c mu))^2`, and
//! above it `v = d (1 - sqrt(c mu / z))`, but no more than its resources could give one flow.

use super::block::{Route, Tariff, UNLIMITED_BPS};
use super::user::User;
use coopmec_blocks::phone::Phone;
use coopmec_numerics::lanes::Lanes;

/// Stands for the price of a route that is missing or closed.
pub const NEVER: f64 = 1e250;
/// Levels are raised by this share, and prices at an entry lowered by twice it, to cover rounding.
const GUARD: f64 = 1e-15;
const MAX_ROUNDS: usize = 100;

/// The square roots of a tariff, never quite 0.
#[inline(always)]
pub fn roots<V: Lanes>(tariff: Tariff<V>) -> Tariff<V> {
    Tariff { server: tariff.server.at_least(1e-240).sqrt(), links: tariff.links.at_least(0.0).sqrt() }
}

#[derive(Clone, Copy, Default)]
pub struct Offer<V> {
    /// `sqrt(c mu)` and `sqrt K`
    cpu: V,
    links: V,
    /// `d`, or 0 for a route that is missing or infinite.
    rate: V,
    /// The most that it can carry, and the `sqrt z` from which it does.
    top_flow: V,
    top_root: V,
    pub fee: V,
    /// `Tk - T - latency`, which may be negative.
    pub window: V,
    /// `fee + P / tau`, rounded down.
    pub entry: V,
    /// Whether any lane has a `rate`. Without one, supply is a single step.
    is_curved: bool,
}

impl<V: Lanes> Offer<V> {
    /// With `bare`, without fees and without the limit that its resources put on a flow.
    #[inline(always)]
    pub fn new(route: &Route<V>, roots: Tariff<V>, (user, root_cycles): (&User<V>, V), frame: V, bare: bool) -> Self {
        let (cpu, links, exists) = (root_cycles * roots.server, roots.links, route.rate.min(user.phone.max_sent));
        let rate = route.rate.only_if_less(V::splat(UNLIMITED_BPS), exists.only_if_positive(route.rate));
        let alone = if bare { V::splat(1e60) } else { route.server_hz * user.cycles.recip() * (1.0 + 1e-14) };
        let slowest = rate.if_positive(rate, route.narrowest.at_most(1e60));
        let slowest = if bare { rate.if_positive(rate, V::splat(1e60)) } else { slowest };
        let top_flow = exists.only_if_positive(alone * (slowest * (alone + slowest).recip()));
        let top_root = (cpu * alone * rate.recip_or_zero() + cpu).max(cpu + links);
        let (fee, window) =
            (if bare { V::zero() } else { route.fee(user.cycles) }, user.deadline - frame - route.latency);
        let entry = ((cpu + links) * (cpu + links)).mul_add(window.recip(), fee) * (1.0 - 2.0 * GUARD);
        let entry = exists.min(window).if_positive(entry.at_most(NEVER), V::splat(NEVER));
        Self { cpu, links, rate, top_flow, top_root, fee, window, entry, is_curved: rate.any_above(0.0) }
    }

    /// A price at which it carries `bits` alone, or `NEVER`.
    #[inline(always)]
    pub fn price_for(&self, bits: V) -> V {
        let mut root = self.cpu + self.links;
        if self.is_curved {
            let most = self.rate * self.window;
            root = (most - bits).if_positive(root.max(self.cpu * most * (most - bits).recip()), root);
        }
        let price = (root * root).mul_add(self.window.recip(), self.fee) * (1.0 + 1e-12);
        (self.top_flow * self.window - bits).if_positive(price, V::splat(NEVER))
    }

    /// `P`, or `NEVER` for a missing route.
    #[inline(always)]
    pub fn least_level(&self) -> V {
        self.top_flow.if_positive((self.cpu + self.links) * (self.cpu + self.links), V::splat(NEVER))
    }

    /// `z` at a price per bit, rounded up.
    #[inline(always)]
    pub fn level(&self, price: V) -> V {
        (price * (1.0 + GUARD) - self.fee).at_least(0.0) * self.window.at_least(0.0)
    }

    /// What the route gains by selling at the level `z`: convex in `z` and the prices together.
    #[inline(always)]
    pub fn surplus(&self, level: V) -> V {
        let beyond = (level - self.top_root * self.top_root).at_least(0.0);
        if !self.is_curved {
            return self.top_flow * beyond;
        }
        let margin = (level.at_least(0.0).sqrt().min(self.top_root) - self.cpu - self.links).at_least(0.0);
        self.top_flow.mul_add(beyond, self.rate * margin * (margin + self.links + self.links))
    }

    /// `t` of a flow at `price`.
    #[inline(always)]
    pub fn excess(&self, price: V) -> V {
        (self.level(price).sqrt().min(self.top_root) - self.cpu).max(self.links) * self.cpu.recip()
    }

    /// The bits that it carries just above `price`, and their rise per unit of `ln price`.
    #[inline(always)]
    pub fn supply(&self, price: V) -> (V, V) {
        let open = price.if_less(self.entry, V::zero(), self.window);
        if !(self.is_curved && open.any_above(0.0)) {
            return (open.only_if_positive(self.top_flow * open), V::zero());
        }
        let net = (price - self.fee).max(price * 1e-13);
        let root = (net * self.window).sqrt().max(self.cpu + self.links);
        let (ratio, rises) = (self.cpu * root.recip(), self.top_root - root);
        let flow = rises.if_positive(self.rate - self.rate * ratio, self.top_flow);
        let slope = rises.only_if_positive(self.rate * ratio * 0.5 * price * net.recip());
        (open.only_if_positive(flow * open), open.only_if_positive(slope * open))
    }
}

/// Where a user's demand meets its routes' supply.
#[derive(Clone, Copy)]
pub struct Deal<V> {
    /// `nu`
    pub price: V,
    pub bits: V,
    /// `-du / dpi`
    pub give: V,
}

/// Demand less supply is convex between the points where a route enters or the phone's cost has a
/// kink. So Newton's method climbs to the root from the left, and stops at each such point.
#[inline(always)]
pub fn deal<V: Lanes>(offers: &[Offer<V>], phone: &Phone<V>, radio_price: V) -> Deal<V> {
    let (zero, never) = (V::zero(), V::splat(NEVER));
    let knee = phone.breakpoint.max(phone.bits - phone.max_sent);
    // Nudged, so that the bits there are those on the dear side.
    let kinks =
        [phone.linear_slope() * (1.0 + 1e-14) - radio_price, phone.cubic * knee * knee * (3.0 + 3e-14) - radio_price];
    // A user who may keep everything needs no higher price than makes it do so.
    let mut price =
        phone.min_sent.if_positive(never, (phone.marginal_energy(zero) * (1.0 + 1e-14) - radio_price).at_least(0.0));
    for offer in offers {
        price = price.min(offer.entry);
    }
    price = phone.max_sent.if_positive(price.at_most(1e200), zero);
    let (mut deal, mut moving) = (Deal { price, bits: zero, give: zero }, V::one());
    for _ in 0..MAX_ROUNDS + offers.len() {
        let (mut carried, mut rise, mut jumps, mut stop) = (zero, zero, zero, V::splat(1e200));
        for offer in offers {
            let (bits, slope) = offer.supply(price);
            (carried, rise) = (carried + bits, rise + slope);
            jumps += offer.entry.if_less(price, zero, bits);
            stop = price.if_less(offer.entry, stop.min(offer.entry), stop);
        }
        for kink in kinks {
            stop = price.if_less(kink, stop.min(kink), stop);
        }
        let kept = phone.best_local_bits(radio_price + price);
        let wanted = phone.offloaded(kept);
        let by_cpu = (wanted - phone.min_sent)
            .min(price - kinks[1] + price * 1e-16)
            .if_positive(kept * 0.5 * (radio_price + price).recip(), zero);
        let by_routes = rise * price.recip_or_zero();
        // At an entry the route takes whatever is asked; elsewhere phone and routes give way in series.
        let give = jumps.if_positive(by_cpu, by_cpu * by_routes * (by_cpu + by_routes).recip_or_zero());
        deal = Deal { price, bits: wanted.max(carried - jumps).min(phone.max_sent), give };
        let excess = wanted - carried;
        let step = excess / (by_cpu + by_routes);
        let next = (price + step).min(stop);
        // What is left to gain is about `excess * step`.
        let worth = (excess * step - wanted * (price + radio_price) * 1e-13).min(excess).min(next - price);
        moving = worth.if_positive(moving, zero);
        if !moving.any_above(0.0) {
            break;
        }
        price = moving.if_positive(next, price);
    }
    deal
}

#[cfg(test)]
mod tests {
    use super::*;
    use coopmec_numerics::lanes::portable::Portable as V;

    #[test]
    fn the_deal_has_the_highest_dual_value() {
        let (bits, slowest) = (V::splat(3e4), V::from_fn(|lane| 5e3 * lane as f64));
        let (local, inv_triple_cubic) = (V::splat(1e-15), V::splat(1.0 / 3e-15));
        let phone =
            Phone { cubic: local, inv_triple_cubic, bits, breakpoint: slowest, min_sent: V::zero(), max_sent: bits };
        let user = User { phone, cycles: V::splat(900.0), deadline: V::splat(0.1), ..User::padding() };
        let routes =
            [(1e5, 0.0, 1e-9, 0.0), (f64::INFINITY, 5e4, 4e-9, 0.02), (2e5, 1e6, 1e-8, 0.01), (1e9, 0.0, 0.0, 0.2)];
        let offers = routes.map(|(rate, narrowest, links, latency)| {
            let [rate, narrowest, links, latency, server_hz] = [rate, narrowest, links, latency, 1e9].map(V::splat);
            let route =
                Route { rate, narrowest, latency, server_hz, joules_per_bit: V::splat(2e-8), ..Route::default() };
            Offer::new(
                &route,
                roots(Tariff { server: V::splat(1e-12), links }),
                (&user, V::splat(30.0)),
                V::splat(0.01),
                false,
            )
        });
        let radio_price = V::splat(1e-8);
        let value = |price: V| {
            let cost = phone.cost(radio_price + price, phone.best_local_bits(radio_price + price));
            offers.iter().fold(cost, |value, offer| value - offer.surplus(offer.level(price)))
        };
        let highest = (0..30_000).map(|step| value(V::splat(f64::from(step) * 1e-10))).reduce(V::max).unwrap();
        assert!((highest - value(deal(&offers, &phone, radio_price).price)).largest() < 1e-13);
    }
}
