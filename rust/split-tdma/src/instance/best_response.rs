//! What the routes of the wider model offer one user at given prices, and the price `nu` per bit
//! at which they carry what it wants to send.
//!
//! At a level `z = (nu - fee) tau` a route carries nothing below `P = (sqrt K + sqrt(c mu))^2`, and
//! above it `v = d (1 - sqrt(c mu / z))`, but no more than its resources could give one flow.

use super::block::{Route, RouteDuals, UNLIMITED_BPS};
use super::user::User;
use coopmec_blocks::phone::Phone;
use coopmec_numerics::lanes::Lanes;

/// Stands for the price of a route that is missing or closed.
pub const CLOSED_ROUTE_COST: f64 = 1e250;
/// Levels are raised by this share, and prices at an entry lowered by twice it, to cover rounding.
const GUARD: f64 = 1e-15;
const MAX_ROUNDS: usize = 100;

/// The square roots of a tariff, never quite 0.
#[inline(always)]
pub fn roots<V: Lanes>(duals: RouteDuals<V>) -> RouteDuals<V> {
    RouteDuals { server: duals.server.at_least(1e-240).sqrt(), links: duals.links.at_least(0.0).sqrt() }
}

#[derive(Clone, Copy, Default)]
pub struct RouteResponse<V> {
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
    pub threshold: V,
    /// Whether any lane has a `rate`. Without one, supply is a single step.
    is_curved: bool,
}

impl<V: Lanes> RouteResponse<V> {
    /// With `bare`, without fees and without the limit that its resources put on a flow.
    #[inline(always)]
    pub fn new(
        route: &Route<V>,
        roots: RouteDuals<V>,
        (user, root_cycles): (&User<V>, V),
        frame: V,
        bare: bool,
    ) -> Self {
        let (cpu, links, exists) = (root_cycles * roots.server, roots.links, route.rate.min(user.phone.max_sent));
        let rate = route.rate.only_if_less(V::splat(UNLIMITED_BPS), exists.only_if_positive(route.rate));
        let alone = if bare { V::splat(1e60) } else { route.server_hz * user.cycles.recip() * (1.0 + 1e-14) };
        let slowest = rate.if_positive(rate, route.min_capacity.at_most(1e60));
        let slowest = if bare { rate.if_positive(rate, V::splat(1e60)) } else { slowest };
        let top_flow = exists.only_if_positive(alone * (slowest * (alone + slowest).recip()));
        let top_root = (cpu * alone * rate.recip_or_zero() + cpu).max(cpu + links);
        let (fee, window) =
            (if bare { V::zero() } else { route.fee(user.cycles) }, user.deadline - frame - route.latency);
        let threshold = ((cpu + links) * (cpu + links)).mul_add(window.recip(), fee) * (1.0 - 2.0 * GUARD);
        let threshold =
            exists.min(window).if_positive(threshold.at_most(CLOSED_ROUTE_COST), V::splat(CLOSED_ROUTE_COST));
        Self { cpu, links, rate, top_flow, top_root, fee, window, threshold, is_curved: rate.any_above(0.0) }
    }

    /// A price at which it carries `bits` alone, or `CLOSED_ROUTE_COST`.
    #[inline(always)]
    pub fn nu_for(&self, bits: V) -> V {
        let mut root = self.cpu + self.links;
        if self.is_curved {
            let most = self.rate * self.window;
            root = (most - bits).if_positive(root.max(self.cpu * most * (most - bits).recip()), root);
        }
        let price = (root * root).mul_add(self.window.recip(), self.fee) * (1.0 + 1e-12);
        (self.top_flow * self.window - bits).if_positive(price, V::splat(CLOSED_ROUTE_COST))
    }

    /// `P`, or `CLOSED_ROUTE_COST` for a missing route.
    #[inline(always)]
    pub fn threshold_level(&self) -> V {
        self.top_flow.if_positive((self.cpu + self.links) * (self.cpu + self.links), V::splat(CLOSED_ROUTE_COST))
    }

    /// `z` at a price per bit, rounded up.
    #[inline(always)]
    pub fn level(&self, price: V) -> V {
        (price * (1.0 + GUARD) - self.fee).at_least(0.0) * self.window.at_least(0.0)
    }

    /// What the route gains by selling at the level `z`: convex in `z` and the prices together.
    #[inline(always)]
    pub fn conjugate(&self, level: V) -> V {
        let beyond = (level - self.top_root * self.top_root).at_least(0.0);
        if !self.is_curved {
            return self.top_flow * beyond;
        }
        let margin = (level.at_least(0.0).sqrt().min(self.top_root) - self.cpu - self.links).at_least(0.0);
        self.top_flow.mul_add(beyond, self.rate * margin * (margin + self.links + self.links))
    }

    /// `t` of a flow at `price`.
    #[inline(always)]
    pub fn time_ratio(&self, price: V) -> V {
        (self.level(price).sqrt().min(self.top_root) - self.cpu).max(self.links) * self.cpu.recip()
    }

    /// The bits that it carries just above `price`, and their rise per unit of `ln price`.
    #[inline(always)]
    pub fn supply(&self, price: V) -> (V, V) {
        let open = price.if_less(self.threshold, V::zero(), self.window);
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
pub struct UserDual<V> {
    /// `nu`
    pub nu: V,
    pub bits: V,
    /// `-du / dpi`
    pub sensitivity: V,
}

/// Demand less supply is convex between the points where a route enters or the phone's cost has a
/// kink. So Newton's method climbs to the root from the left, and stops at each such point.
#[inline(always)]
pub fn solve_user_dual<V: Lanes>(responses: &[RouteResponse<V>], phone: &Phone<V>, radio_cost: V) -> UserDual<V> {
    let (zero, never) = (V::zero(), V::splat(CLOSED_ROUTE_COST));
    let knee = phone.breakpoint.max(phone.bits - phone.max_sent);
    // Nudged, so that the bits there are those on the dear side.
    let kinks =
        [phone.linear_slope() * (1.0 + 1e-14) - radio_cost, phone.cubic * knee * knee * (3.0 + 3e-14) - radio_cost];
    // A user who may keep everything needs no higher price than makes it do so.
    let mut price =
        phone.min_sent.if_positive(never, (phone.marginal_energy(zero) * (1.0 + 1e-14) - radio_cost).at_least(0.0));
    for offer in responses {
        price = price.min(offer.threshold);
    }
    price = phone.max_sent.if_positive(price.at_most(1e200), zero);
    let (mut dual, mut moving) = (UserDual { nu: price, bits: zero, sensitivity: zero }, V::one());
    for _ in 0..MAX_ROUNDS + responses.len() {
        let (mut carried, mut rise, mut jumps, mut stop) = (zero, zero, zero, V::splat(1e200));
        for offer in responses {
            let (bits, slope) = offer.supply(price);
            (carried, rise) = (carried + bits, rise + slope);
            jumps += offer.threshold.if_less(price, zero, bits);
            stop = price.if_less(offer.threshold, stop.min(offer.threshold), stop);
        }
        for kink in kinks {
            stop = price.if_less(kink, stop.min(kink), stop);
        }
        let kept = phone.best_local_bits(radio_cost + price);
        let wanted = phone.offloaded(kept);
        let by_cpu = (wanted - phone.min_sent)
            .min(price - kinks[1] + price * 1e-16)
            .if_positive(kept * 0.5 * (radio_cost + price).recip(), zero);
        let by_routes = rise * price.recip_or_zero();
        // At an entry the route takes whatever is asked; elsewhere phone and routes give way in series.
        let sensitivity = jumps.if_positive(by_cpu, by_cpu * by_routes * (by_cpu + by_routes).recip_or_zero());
        dual = UserDual { nu: price, bits: wanted.max(carried - jumps).min(phone.max_sent), sensitivity };
        let excess = wanted - carried;
        let step = excess / (by_cpu + by_routes);
        let next = (price + step).min(stop);
        // What is left to gain is about `excess * step`.
        let worth = (excess * step - wanted * (price + radio_cost) * 1e-13).min(excess).min(next - price);
        moving = worth.if_positive(moving, zero);
        if !moving.any_above(0.0) {
            break;
        }
        price = moving.if_positive(next, price);
    }
    dual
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
        let responses = routes.map(|(rate, min_capacity, links, latency)| {
            let [rate, min_capacity, links, latency, server_hz] =
                [rate, min_capacity, links, latency, 1e9].map(V::splat);
            let route =
                Route { rate, min_capacity, latency, server_hz, joules_per_bit: V::splat(2e-8), ..Route::default() };
            RouteResponse::new(
                &route,
                roots(RouteDuals { server: V::splat(1e-12), links }),
                (&user, V::splat(30.0)),
                V::splat(0.01),
                false,
            )
        });
        let radio_cost = V::splat(1e-8);
        let value = |price: V| {
            let cost = phone.cost(radio_cost + price, phone.best_local_bits(radio_cost + price));
            responses.iter().fold(cost, |value, offer| value - offer.conjugate(offer.level(price)))
        };
        let highest = (0..30_000).map(|step| value(V::splat(f64::from(step) * 1e-10))).reduce(V::max).unwrap();
        assert!((highest - value(solve_user_dual(&responses, &phone, radio_cost).nu)).largest() < 1e-13);
    }
}
