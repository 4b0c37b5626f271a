//! One user's subproblem in the base model: water-filling over its routes.
//!
//! A route of rate `d` that carries `v` bits a second needs `f(v) = c v / (1 - v / d)` Hz. At a
//! level `w` (joules per Hz) it carries `v = d max(0, 1 - sqrt(mu / w))`; a route of infinite
//! rate holds `w` at or below its server's price `mu`.

use super::block::{Route, RouteDuals, UNLIMITED_BPS};
use super::user::User;
use coopmec_numerics::lanes::Lanes;

/// Stands for the price of a route that does not exist.
const NO_ROUTE_PRICE: f64 = 1e280;

/// A route as water-filling sees it.
#[derive(Clone, Copy)]
pub struct FiniteRoute<V> {
    /// `d`, or 0 for a route that is missing or infinite.
    pub rate: V,
    /// `sqrt(mu)`
    pub root_price: V,
}

/// The routes of a cell at given server prices.
#[derive(Default)]
pub struct WaterFilling<V> {
    pub routes: Vec<FiniteRoute<V>>,
    /// The lowest price of any route, and of any infinite one.
    pub min_price: V,
    pub max_level: V,
}

/// The terms of a user's flow balance, `u(pi + nu) - tau sum v = Delta`.
#[derive(Clone, Copy)]
pub struct FlowBalance<V> {
    /// `pi`
    pub radio_cost: V,
    /// `tau = Tk - T`
    pub window: V,
    /// `1 / (2 rho)`, so that `Delta = inv_penalty * nu`; 0 without a penalty.
    pub inv_penalty: f64,
}

impl<V: Lanes> WaterFilling<V> {
    #[inline(always)]
    pub fn set_prices(&mut self, routes: &[Route<V>], route_duals: &[RouteDuals<V>]) {
        let (missing, unlimited) = (V::splat(NO_ROUTE_PRICE), V::splat(UNLIMITED_BPS));
        self.routes.clear();
        (self.min_price, self.max_level) = (missing, missing);
        for (&Route { rate, .. }, duals) in routes.iter().zip(route_duals) {
            let price = rate.if_positive(duals.server.at_least(1.0 / NO_ROUTE_PRICE), missing);
            self.min_price = self.min_price.min(price);
            self.max_level = rate.if_less(unlimited, self.max_level, self.max_level.min(price));
            self.routes.push(FiniteRoute { rate: rate.only_if_less(unlimited, rate), root_price: price.sqrt() });
        }
    }

    /// `sum d max(0, sqrt(w) - sqrt(mu))^2`: times `c`, the conjugate of the routes' cost, at the level `w`.
    #[inline(always)]
    pub fn conjugate(&self, level: V) -> V {
        let root = level.sqrt();
        let mut total = V::zero();
        for route in &self.routes {
            let margin = (root - route.root_price).at_least(0.0);
            total = (route.rate * margin).mul_add(margin, total);
        }
        total
    }

    /// The finite routes' `sum v` at `z = 1 / sqrt(w)`, and `-z` times its slope from the left.
    #[inline(always)]
    pub fn supply(&self, z: V) -> (V, V) {
        let (mut flow, mut slope) = (V::zero(), V::zero());
        for route in &self.routes {
            let ratio = route.root_price * z;
            flow += route.flow(z);
            slope += ratio.only_if_less(V::splat(1.0 + 1e-15), route.rate * ratio);
        }
        (flow, slope)
    }

    /// The level `w` that solves the flow balance with `nu = c w / tau`, or `max_level` if an infinite route must help.
    ///
    /// In `z = 1 / sqrt(w)` the equation is the larger of two concave, increasing functions, one
    /// for `u` free and one for `u = umin`. Newton's method on each lands left of its root and
    /// then climbs to it, so the smaller of the two steps needs no bracket.
    #[inline(always)]
    pub fn water_level(&self, user: &User<V>, balance: FlowBalance<V>, guess: V) -> V {
        let FlowBalance { radio_cost, window, inv_penalty } = balance;
        // Under a penalty a user may pay less than any route asks, and have nothing carried.
        let floor = self.min_price * if inv_penalty > 0.0 { 1e-12 } else { 1.0 };
        let (lowest, highest) = (self.max_level.sqrt().recip(), floor.sqrt().recip());
        let nu_per_level = user.cycles / window;
        let mut z = guess.max(floor).min(self.max_level).sqrt().recip();
        let mut short_steps = 0;
        for _ in 0..200 {
            let nu = nu_per_level * (z * z).recip();
            let (flow, flow_slope) = self.supply(z);
            let carried = flow.mul_add(window, nu * inv_penalty);
            let slope = flow_slope.mul_add(window, nu * (2.0 * inv_penalty)) + 1e-200;
            let kept = ((radio_cost + nu) * user.phone.inv_triple_cubic).sqrt().at_most(1e100);
            let wanted = user.phone.bits - kept;
            let wanted_slope = wanted.only_if_less(user.phone.max_sent, kept * (nu / (radio_cost + nu)));
            let free = (carried - wanted.min(user.phone.max_sent)) / (slope + wanted_slope);
            let step = user.phone.min_sent.if_positive(free.min((carried - user.phone.min_sent) / slope), free);
            let next = (z * (step.at_least(-0.9) + 1.0)).min(highest).max(lowest);
            let next = user.phone.max_sent.if_positive(next, highest);
            // One short step may only be the way off a fast link's kink, so wait for two.
            short_steps = if (z * 1e-9).any_less((next - z).abs()) { 0 } else { short_steps + 1 };
            let still = !(next - z).abs().any_above(0.0);
            z = next;
            if still || short_steps == 2 {
                break;
            }
        }
        lowest.if_less(z, (z * z).recip().min(self.max_level), self.max_level)
    }
}

impl<V: Lanes> FiniteRoute<V> {
    /// `v = d max(0, 1 - sqrt(mu) z)`
    #[inline(always)]
    pub fn flow(&self, z: V) -> V {
        self.rate * (-self.root_price).mul_add(z, V::one()).at_least(0.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::instance::tests::{V, example, with_instance};

    #[test]
    fn the_level_solves_the_flow_balance() {
        with_instance(&example(1).with("min_offload_bits", &[0.0, 5e3, 1.7e4]), |instance| {
            let (user, mut routes) = (&instance.blocks[0].users[0], WaterFilling::default());
            let duals = [1e-12, 3e-12, 2e-11].map(|price| RouteDuals { server: V::splat(price), links: V::zero() });
            routes.set_prices(&[5e4, 2e6, 1e10].map(|rate| Route { rate: V::splat(rate), ..Route::default() }), &duals);
            for (inv_penalty, guess) in [(0.0, 0.0), (0.0, 1e-11), (0.0, 1.0), (1e9, 0.0), (1e9, 1e-11), (1e9, 1.0)] {
                let (radio_cost, window) = (V::splat(1e-8), V::splat(0.004));
                let level = routes.water_level(user, FlowBalance { radio_cost, window, inv_penalty }, V::splat(guess));
                let nu = user.cycles * level / window;
                let sent = user.phone.offloaded(user.phone.best_local_bits(radio_cost + nu));
                let delta = sent - routes.supply(level.sqrt().recip()).0 * window;
                assert!((delta - nu * inv_penalty).abs().largest() < 1e-6, "{inv_penalty} {guess}");
            }
        })
    }
}
