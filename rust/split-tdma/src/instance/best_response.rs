//! One user's subproblem in the extended model: each route's best response to the multiplier `nu` of the flow balance,
//! and the `nu` at which the routes carry what the user wants to send.
//!
//! At a level `z = (nu - fee) tau` a route carries nothing below `P = (sqrt K + sqrt(c mu))^2`, and
//! above it `v = d (1 - sqrt(c mu / z))`, but no more than its resources could give one flow.

use super::block::{Route, RouteDuals, UNLIMITED_BPS};
use super::user::User;
use coopmec_blocks::phone::Phone;
use coopmec_numerics::lanes::Lanes;

/// Stands for the cost of a bit on a route that is missing or closed.
pub const CLOSED_ROUTE_COST: f64 = 1e250;
/// Levels are raised by this share, and thresholds lowered by twice it, to cover rounding.
const GUARD: f64 = 1e-15;
const MIN_ROOT: f64 = 1e-120;
const MAX_ROUNDS: usize = 100;

/// The square roots of a route's duals, never quite 0.
#[inline(always)]
pub fn roots<V: Lanes>(duals: RouteDuals<V>) -> RouteDuals<V> {
    RouteDuals { server: duals.server.at_least(MIN_ROOT * MIN_ROOT).sqrt(), links: duals.links.at_least(0.0).sqrt() }
}

#[derive(Clone, Copy, Default)]
pub struct RouteResponse<V> {
    /// `sqrt(c mu)` and `sqrt K`
    cpu: V,
    links: V,
    /// `d`, or 0 for a route that is missing or infinite.
    rate: V,
    /// The most that it can carry, and the `sqrt z` from which it does.
    max_flow: V,
    max_root: V,
    pub fee: V,
    /// `Tk - T - latency`, which may be negative.
    pub window: V,
    /// The `nu` from which it carries bits: `fee + P / tau`, rounded down.
    pub threshold: V,
    /// Whether any lane has a `rate`. Without one, supply is a single step.
    is_curved: bool,
}

impl<V: Lanes> RouteResponse<V> {
    /// With `farkas`, without fees and without the limit that its resources put on a flow.
    #[inline(always)]
    pub fn new(
        route: &Route<V>,
        roots: RouteDuals<V>,
        (user, root_cycles): (&User<V>, V),
        frame: V,
        farkas: bool,
    ) -> Self {
        let (cpu, links, exists) = (root_cycles * roots.server, roots.links, route.rate.min(user.phone.max_sent));
        let rate = route.rate.only_if_less(V::splat(UNLIMITED_BPS), exists.only_if_positive(route.rate));
        let alone = if farkas { V::splat(1e60) } else { route.server_hz * user.cycles.recip() * (1.0 + 1e-14) };
        let slowest = rate.if_positive(rate, route.min_capacity.at_most(1e60));
        let slowest = if farkas { rate.if_positive(rate, V::splat(1e60)) } else { slowest };
        let max_flow = exists.only_if_positive(alone * (slowest * (alone + slowest).recip()));
        // With a free server, supply is a single step.
        let rate = V::splat(2.0 * MIN_ROOT).only_if_less(roots.server, rate);
        let max_root = (cpu * alone * rate.recip_or_zero() + cpu).max(cpu + links);
        let (fee, window) =
            (if farkas { V::zero() } else { route.fee(user.cycles) }, user.deadline - frame - route.latency);
        let threshold = ((cpu + links) * (cpu + links)).mul_add(window.recip(), fee) * (1.0 - 2.0 * GUARD);
        let threshold =
            exists.min(window).if_positive(threshold.at_most(CLOSED_ROUTE_COST), V::splat(CLOSED_ROUTE_COST));
        Self { cpu, links, rate, max_flow, max_root, fee, window, threshold, is_curved: rate.any_above(0.0) }
    }

    /// A `nu` at which it carries `bits` alone, or `CLOSED_ROUTE_COST`.
    #[inline(always)]
    pub fn nu_for(&self, bits: V) -> V {
        let mut root = self.cpu + self.links;
        if self.is_curved {
            let max_bits = self.rate * self.window;
            root = (max_bits - bits).if_positive(root.max(self.cpu * max_bits * (max_bits - bits).recip()), root);
        }
        let nu = (root * root).mul_add(self.window.recip(), self.fee) * (1.0 + 1e-12);
        (self.max_flow * self.window - bits).if_positive(nu, V::splat(CLOSED_ROUTE_COST))
    }

    /// `P`, or `CLOSED_ROUTE_COST` for a missing route.
    #[inline(always)]
    pub fn threshold_level(&self) -> V {
        self.max_flow.if_positive((self.cpu + self.links) * (self.cpu + self.links), V::splat(CLOSED_ROUTE_COST))
    }

    /// `z` at `nu`, rounded up.
    #[inline(always)]
    pub fn level(&self, nu: V) -> V {
        (nu * (1.0 + GUARD) - self.fee).at_least(0.0) * self.window.at_least(0.0)
    }

    /// `max over v of (z v - cost(v))`, which is convex in `z` and the prices together.
    #[inline(always)]
    pub fn conjugate(&self, level: V) -> V {
        let beyond = (level - self.max_root * self.max_root).at_least(0.0);
        if !self.is_curved {
            return self.max_flow * beyond;
        }
        let margin = (level.at_least(0.0).sqrt().min(self.max_root) - self.cpu - self.links).at_least(0.0);
        self.max_flow.mul_add(beyond, self.rate * margin * (margin + self.links + self.links))
    }

    /// `xi` of a flow at `nu`.
    #[inline(always)]
    pub fn time_ratio(&self, nu: V) -> V {
        (self.level(nu).sqrt().min(self.max_root) - self.cpu).max(self.links) * self.cpu.recip()
    }

    /// The bits that it carries just above `nu`, and their rise per unit of `ln nu`.
    #[inline(always)]
    pub fn supply(&self, nu: V) -> (V, V) {
        let open = nu.if_less(self.threshold, V::zero(), self.window);
        if !(self.is_curved && open.any_above(0.0)) {
            return (open.only_if_positive(self.max_flow * open), V::zero());
        }
        let net = (nu - self.fee).max(nu * 1e-13);
        let root = (net * self.window).sqrt().max(self.cpu + self.links);
        let (ratio, rises) = (self.cpu * root.recip(), self.max_root - root);
        let flow = rises.if_positive(self.rate - self.rate * ratio, self.max_flow);
        let slope = rises.only_if_positive(self.rate * ratio * 0.5 * nu * net.recip());
        (open.only_if_positive(flow * open), open.only_if_positive(slope * open))
    }
}

/// A user's `nu`, and the bits that it sends there.
#[derive(Clone, Copy)]
pub struct UserDual<V> {
    pub nu: V,
    pub bits: V,
    /// `-du / dpi`
    pub sensitivity: V,
}

/// Demand less supply is convex between the points where a route enters or the phone's cost has a
/// kink. So Newton's method climbs to the root from the left, and stops at each such point.
#[inline(always)]
pub fn solve_user_dual<V: Lanes>(routes: &[RouteResponse<V>], phone: &Phone<V>, radio_cost: V) -> UserDual<V> {
    let (zero, closed) = (V::zero(), V::splat(CLOSED_ROUTE_COST));
    let min_kept = phone.breakpoint.max(phone.bits - phone.max_sent);
    // Raised a little, so that the bits there are those just above the kink.
    let kinks = [
        phone.linear_slope() * (1.0 + 1e-14) - radio_cost,
        phone.cubic * min_kept * min_kept * (3.0 + 3e-14) - radio_cost,
        phone.drop_price * (1.0 + 1e-14) - radio_cost,
    ];
    // A user who may keep everything needs no higher `nu` than makes it do so.
    let mut nu =
        phone.min_sent.if_positive(closed, (phone.marginal_energy(zero) * (1.0 + 1e-14) - radio_cost).at_least(0.0));
    for route in routes {
        nu = nu.min(route.threshold);
    }
    nu = phone.max_sent.if_positive(nu.at_most(1e200), zero);
    let (mut dual, mut moving) = (UserDual { nu, bits: zero, sensitivity: zero }, V::one());
    for _ in 0..MAX_ROUNDS + routes.len() {
        let (mut carried, mut rise, mut jumps, mut stop) = (zero, zero, zero, V::splat(1e200));
        for route in routes {
            let (bits, slope) = route.supply(nu);
            (carried, rise) = (carried + bits, rise + slope);
            jumps += route.threshold.if_less(nu, zero, bits);
            stop = nu.if_less(route.threshold, stop.min(route.threshold), stop);
        }
        for kink in kinks {
            stop = nu.if_less(kink, stop.min(kink), stop);
        }
        let kept = phone.best_local_bits(radio_cost + nu);
        let wanted = phone.offloaded(kept);
        let by_cpu = (wanted - phone.min_sent)
            .min(phone.drop_threshold - kept)
            .min(nu - kinks[1] + nu * 1e-16)
            .if_positive(kept * 0.5 * (radio_cost + nu).recip(), zero);
        let by_routes = rise * nu.recip_or_zero();
        // At its threshold a route takes whatever is asked. Elsewhere phone and routes respond in series.
        let sensitivity = jumps.if_positive(by_cpu, by_cpu * by_routes * (by_cpu + by_routes).recip_or_zero());
        dual = UserDual { nu, bits: wanted.max(carried - jumps).min(phone.max_sent), sensitivity };
        let excess = wanted - carried;
        let step = excess / (by_cpu + by_routes);
        let next = (nu + step).min(stop);
        // What is left to gain is about `excess * step`.
        let gain = (excess * step - wanted * (nu + radio_cost) * 1e-13).min(excess).min(next - nu);
        moving = gain.if_positive(moving, zero);
        if !moving.any_above(0.0) {
            break;
        }
        nu = moving.if_positive(next, nu);
    }
    dual
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::instance::tests::{V, example, with_instance};

    #[test]
    fn nu_maximises_the_dual_function() {
        let problem = example(3).with("drop_cost_j", &[f64::INFINITY, 1e-2, 1e-3]);
        let problem = problem.with("min_cpu_hz", &[0.0, 5e7, 2e8, 4e8]).with("joules_per_bit", &[2e-8]);
        let problem = problem.with("rate_bps", &[1e5, 2e6]).with("capacity_bps", &[1e6, 5e4, f64::INFINITY]);
        with_instance(&problem.with("server_hz", &[2e8]).with("latency_s", &[0.02, 0.01, 0.07]), |instance| {
            let (block, radio_cost) = (&instance.blocks[0], V::splat(1e-8));
            let (user, phone) = (&block.users[0], &block.users[0].phone);
            let respond = |(route, links): (&Route<V>, f64)| {
                let duals = RouteDuals { server: V::splat(1e-12), links: V::splat(links) };
                RouteResponse::new(route, roots(duals), (user, user.cycles.sqrt()), V::splat(0.01), false)
            };
            let routes: Vec<_> = block.routes.iter().zip([0.0, 1e-9, 4e-9, 1e-8]).map(respond).collect();
            let value = |nu: V| {
                let cost = phone.cost(radio_cost + nu, phone.best_local_bits(radio_cost + nu));
                routes.iter().fold(cost, |value, route| value - route.conjugate(route.level(nu)))
            };
            let highest = (0..30_000).map(|step| value(V::splat(f64::from(step) * 1e-10))).reduce(V::max).unwrap();
            assert!((highest - value(solve_user_dual(&routes, phone, radio_cost).nu)).largest() < 1e-13);
        })
    }
}
