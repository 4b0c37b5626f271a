//! Water-filling over a user's routes in the paper's model, and its Delta equation.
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
    pub responses: Vec<FiniteRoute<V>>,
    /// The lowest price of any route, and of any infinite one.
    pub min_price: V,
    pub max_level: V,
}

/// What a user's radio and CPU share must settle: the terms of the Delta equation.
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
        self.responses.clear();
        self.min_price = V::splat(NO_ROUTE_PRICE);
        self.max_level = self.min_price;
        for (route, duals) in routes.iter().zip(route_duals) {
            self.add(route.rate, duals.server);
        }
    }

    /// Adds a route; a rate of 0 means none.
    #[inline(always)]
    fn add(&mut self, rate: V, price: V) {
        let price = rate.if_positive(price.at_least(1.0 / NO_ROUTE_PRICE), V::splat(NO_ROUTE_PRICE));
        let unlimited = V::splat(UNLIMITED_BPS);
        self.min_price = self.min_price.min(price);
        self.max_level = rate.if_less(unlimited, self.max_level, self.max_level.min(price));
        self.responses.push(FiniteRoute { rate: rate.only_if_less(unlimited, rate), root_price: price.sqrt() });
    }

    /// `sum d max(0, sqrt(w) - sqrt(mu))^2`: times `c`, what the routes gain by selling at level `w`.
    #[inline(always)]
    pub fn conjugate(&self, level: V) -> V {
        let root = level.sqrt();
        let mut total = V::zero();
        for offer in &self.responses {
            let margin = (root - offer.root_price).at_least(0.0);
            total = (offer.rate * margin).mul_add(margin, total);
        }
        total
    }

    /// The finite routes' `sum v` at `z = 1 / sqrt(w)`, and `-z` times its slope from the left.
    #[inline(always)]
    pub fn supply(&self, z: V) -> (V, V) {
        let (mut flow, mut slope) = (V::zero(), V::zero());
        for offer in &self.responses {
            let ratio = offer.root_price * z;
            flow += offer.flow(z);
            slope += ratio.only_if_less(V::splat(1.0 + 1e-15), offer.rate * ratio);
        }
        (flow, slope)
    }

    /// The level `w` that solves `u(pi + nu) - tau sum v(w) = Delta`, `nu = c w / tau`, or the
    /// ceiling if an infinite route has to take the rest.
    ///
    /// In `z = 1 / sqrt(w)` the equation is the larger of two concave, increasing functions, one
    /// for `u` free and one for `u = umin`. Newton's method on each lands left of its root and
    /// then climbs to it, so the smaller of the two steps needs no bracket.
    #[inline(always)]
    pub fn water_level(&self, user: &User<V>, demand: FlowBalance<V>, guess: V) -> V {
        let FlowBalance { radio_cost, window, inv_penalty } = demand;
        // Under a penalty a user may pay less than any route asks, and have nothing carried.
        let floor = self.min_price * if inv_penalty > 0.0 { 1e-12 } else { 1.0 };
        let (lowest, highest) = (self.max_level.sqrt().recip(), floor.sqrt().recip());
        let price_per_level = user.cycles / window;
        let mut z = guess.max(floor).min(self.max_level).sqrt().recip();
        let mut short_steps = 0;
        for _ in 0..200 {
            let nu = price_per_level * (z * z).recip();
            let (flow, flow_slope) = self.supply(z);
            let carried = flow.mul_add(window, nu * inv_penalty);
            let slope = flow_slope.mul_add(window, nu * (2.0 * inv_penalty)) + 1e-200;
            let price = radio_cost + nu;
            let kept = (price * user.phone.inv_triple_cubic).sqrt().at_most(1e100);
            let wanted = user.phone.bits - kept;
            let wanted_slope = wanted.only_if_less(user.phone.max_sent, kept * (nu / price));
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
    use coopmec_blocks::phone::Phone;
    use coopmec_numerics::lanes::portable::Portable as V;

    #[test]
    fn the_level_solves_the_delta_equation() {
        let routes = [5e4, 2e6, 1e10].map(|rate| Route { rate: V::splat(rate), ..Route::default() });
        let mut water_filling = WaterFilling::default();
        water_filling.set_prices(
            &routes,
            &[1e-12, 3e-12, 2e-11].map(|price| RouteDuals { server: V::splat(price), links: V::zero() }),
        );
        let (bits, least) = (V::splat(2e4), V::from_fn(|lane| 2500.0 * lane as f64));
        let phone =
            Phone { inv_triple_cubic: V::splat(3e14), bits, min_sent: least, max_sent: bits, ..Phone::padding() };
        let user = User { phone, cycles: V::splat(1e3), ..User::padding() };
        for inv_penalty in [0.0, 1e9] {
            for guess in [0.0, 1e-11, 1.0] {
                let demand = FlowBalance { radio_cost: V::splat(1e-8), window: V::splat(0.004), inv_penalty };
                let level = water_filling.water_level(&user, demand, V::splat(guess));
                let nu = user.cycles * level / demand.window;
                let offloaded = phone.offloaded(phone.best_local_bits(demand.radio_cost + nu));
                let delta = offloaded - water_filling.supply(level.sqrt().recip()).0 * demand.window;
                assert!((delta - nu * inv_penalty).abs().largest() < 1e-6, "{inv_penalty} {guess}");
            }
        }
    }
}
