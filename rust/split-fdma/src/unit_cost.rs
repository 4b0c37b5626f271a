//! What it costs to send one bit along a route at given prices, and what the bit then uses.
//!
//! Radio, links and server each cost `a / time`, so they share the window `tau` in proportion to
//! `sqrt(a)`, and together cost `(sum of sqrt(a))^2 / tau`. The radio's `a` depends on its efficiency
//! `y`, whose best value solves `e^y (y - 1) + 1 = band / (energy t + power)` at the upload time `t`.

use crate::pair::{inv, root};
use coopmec_numerics::lambert::{MAX_NATS, MAX_Q, SpectralEfficiency};
use coopmec_numerics::lanes::Lanes;

/// The places of a route's four prices and uses. The links' price includes that of the cap on the rate.
pub const SERVER: usize = 0;
pub const LINKS: usize = 1;
pub const BAND: usize = 2;
pub const POWER: usize = 3;
pub type RouteDuals<V> = [V; 4];

/// The constants of a user and a route; see [`crate::user::User`].
#[derive(Clone, Copy)]
pub struct RouteData<V> {
    pub cycles: V,
    pub airtime: V,
    pub energy: V,
    pub draw: V,
    pub fee: V,
    pub inv_window: V,
}

#[derive(Clone, Copy)]
pub struct UnitCost<V> {
    pub radio: SpectralEfficiency<V>,
    /// `g`, which is concave in the prices.
    pub cost: V,
    /// Its gradient: Hz, bit/s, and shares of the band and of the power cap. 0 where the stage is free.
    pub gradient: RouteDuals<V>,
}

/// How a quote's cost is made up, and how it bends with `y`.
pub struct Derivatives<V> {
    /// What is paid for the server, the links and the radio, and for all three.
    pub stages: [V; 3],
    pub paid: V,
    pub for_band: V,
    /// `d ln((e^y - 1) / y) / d ln y`
    pub growth: V,
    /// What a rise of `ln y` costs in energy and power. At the best `y` it equals `for_band`, which the rise saves.
    pub drag: V,
    /// `-d ln a / d ln y` of the radio, at the best `y`.
    pub relief: V,
    /// `d ln(drag / for_band) / d ln y` there: at least 3/2.
    pub stiffness: V,
}

/// How far a quote's efficiency is from the best: its anatomy's miss, and Newton's change of `ln y`.
#[derive(Clone, Copy, Default)]
pub struct Correction<V> {
    pub miss: V,
    step: V,
}

impl<V: Lanes> UnitCost<V> {
    /// The quote at this efficiency, which need not be the best.
    #[inline(always)]
    pub fn at(radio: SpectralEfficiency<V>, terms: &RouteData<V>, prices: &RouteDuals<V>) -> Self {
        let inv_nats = radio.nats.recip();
        let effort = radio.snr * inv_nats;
        let (band, power) = (terms.airtime * inv_nats, terms.draw * effort);
        let (upload, inv_upload) = root(prices[BAND].mul_add(band, prices[POWER] * power));
        let ((links, inv_links), (server, inv_server)) = (root(prices[LINKS]), root(prices[SERVER] * terms.cycles));
        let roots = upload + (links + server);
        let pace = roots * terms.inv_window;
        let (hz, rate, inv_slot) = (terms.cycles * inv_server * pace, inv_links * pace, inv_upload * pace);
        let cost = roots.mul_add(pace, terms.energy.mul_add(effort, terms.fee));
        Self { radio, cost, gradient: [hz, rate, band * inv_slot, power * inv_slot] }
    }

    /// What is paid for the server, the links and the radio.
    #[inline(always)]
    pub fn stages(&self, prices: &RouteDuals<V>) -> [V; 3] {
        let radio = self.gradient[BAND] * prices[BAND] + self.gradient[POWER] * prices[POWER];
        [self.gradient[SERVER] * prices[SERVER], self.gradient[LINKS] * prices[LINKS], radio]
    }

    #[inline(always)]
    pub fn derivatives(&self, energy: V, prices: &RouteDuals<V>) -> Derivatives<V> {
        let (for_band, for_power) = (self.gradient[BAND] * prices[BAND], self.gradient[POWER] * prices[POWER]);
        let stages = self.stages(prices);
        let paid = stages[0] + stages[1] + stages[2];
        let SpectralEfficiency { nats, snr, q } = self.radio;
        let (growth, spent) = (q * snr.recip(), energy * snr * nats.recip());
        let spent_share = spent * inv(spent + for_power);
        let relief = spent_share * (for_band * inv(stages[2]));
        let slowing = relief * spent_share * ((stages[0] + stages[1]) * inv(paid)) * 0.5;
        let stiffness = nats * nats * (snr + 1.0) * q.recip() - slowing;
        Derivatives { stages, paid, for_band, growth, drag: growth * (spent + for_power), relief, stiffness }
    }

    /// A step towards the best efficiency.
    #[inline(always)]
    pub fn better_radio(&self, Correction { miss, step }: Correction<V>) -> SpectralEfficiency<V> {
        if miss.abs().any_above(0.6) {
            let ratio = (miss + 1.0).at_least(1e-15) * (V::one() - miss).at_least(1e-15).recip();
            return self.radio.refine((self.radio.q * ratio).at_least(1e-150).at_most(MAX_Q));
        }
        SpectralEfficiency::at((self.radio.nats * (step * (step * 0.25 + 1.0) + 1.0)).at_most(MAX_NATS))
    }

    /// A cost that no efficiency beats.
    #[inline(always)]
    pub fn least_cost(&self, terms: &RouteData<V>, prices: &RouteDuals<V>) -> V {
        let derivatives = self.derivatives(terms.energy, prices);
        let (miss, wired) = (derivatives.miss().abs(), derivatives.stages[0] + derivatives.stages[1]);
        // The cost is convex in `ln y`, and lies `2 for_band miss^2 / stiffness` above its minimum: allow thrice that.
        let near = self.cost - derivatives.for_band * miss * miss * 4.0;
        let instant = terms.energy + terms.fee + wired * (wired * inv(derivatives.paid));
        miss.if_less(V::splat(0.11), near, instant)
    }
}

impl<V: Lanes> Derivatives<V> {
    /// About half of `ln(for_band / drag)`, between -1 and 1: 0 at the best efficiency, and on a closed route.
    #[inline(always)]
    fn miss(&self) -> V {
        self.for_band.only_if_positive((self.for_band - self.drag) * inv(self.for_band + self.drag))
    }

    #[inline(always)]
    pub fn correction(&self) -> Correction<V> {
        let miss = self.miss();
        Correction { miss, step: miss * 2.0 * self.stiffness.recip() }
    }

    /// `bits` times minus the Hessian of the cost, plus `give` times the square of its gradient.
    #[inline(always)]
    pub fn hessian(&self, gradient: &RouteDuals<V>, bits: V, give: V) -> Hessian<V> {
        let (half, inv_paid) = (bits * 0.5, inv(self.paid));
        let (own, all) = (self.relief * 0.5, self.relief * 0.5 * (self.stages[2] * inv_paid));
        let pulls = [
            -all * gradient[SERVER],
            -all * gradient[LINKS],
            (own - all - 1.0) * gradient[BAND],
            (own - all + self.growth) * gradient[POWER],
        ];
        let inv_bend = self.for_band.only_if_positive(inv(self.for_band * self.stiffness));
        let inv_stages = [inv(self.stages[0]), inv(self.stages[1]), inv(self.stages[2])];
        Hessian { gradient: *gradient, pulls, inv_stages, inv_paid, inv_bend, bits, half, give }
    }
}

/// A symmetric matrix whose entries are worked out when asked for, so that those of unused prices cost nothing.
pub struct Hessian<V> {
    gradient: RouteDuals<V>,
    /// How each price moves the best `y`.
    pulls: RouteDuals<V>,
    inv_stages: [V; 3],
    inv_paid: V,
    inv_bend: V,
    bits: V,
    half: V,
    give: V,
}

impl<V: Lanes> Hessian<V> {
    /// For `row <= column`.
    #[inline(always)]
    pub fn at(&self, row: usize, column: usize) -> V {
        let (used, stage) = (self.gradient[row], row.min(BAND));
        let mut share = (used * self.inv_paid).neg_mul_add(self.half, used * self.give);
        if stage == column.min(BAND) {
            share = (used * self.inv_stages[stage]).mul_add(self.half, share);
        }
        share.mul_add(self.gradient[column], self.pulls[row] * self.inv_bend * self.bits * self.pulls[column])
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use coopmec_numerics::lanes::portable::Portable as V;

    fn terms() -> RouteData<V> {
        let [cycles, airtime, draw, fee, inv_window] = [900.0, 2e-7, 3e-7, 1e-8, 11.0].map(V::splat);
        RouteData { cycles, airtime, energy: V::from_fn(|lane| 1e-12 * 9f64.powi(lane as i32)), draw, fee, inv_window }
    }

    fn incumbent(prices: &RouteDuals<V>) -> UnitCost<V> {
        (0..40).fold(UnitCost::at(SpectralEfficiency::at(V::one()), &terms(), prices), |unit_cost, _| {
            let derivatives = unit_cost.derivatives(terms().energy, prices);
            UnitCost::at(unit_cost.better_radio(derivatives.correction()), &terms(), prices)
        })
    }

    const PRICES: [RouteDuals<f64>; 3] =
        [[1e-11, 2e-9, 3e-3, 1e-4], [1e-14, 1e-7, 0.5, 1e-9], [1e-9, 1e-12, 1e-6, 1e-2]];

    #[test]
    fn uses_and_curvature_match_finite_differences() {
        for prices in PRICES.map(|prices| prices.map(V::splat)) {
            let unit_cost = incumbent(&prices);
            let derivatives = unit_cost.derivatives(terms().energy, &prices);
            let matrix = derivatives.hessian(&unit_cost.gradient, V::one(), V::zero());
            for row in 0..4 {
                let [up, down] = [1.0001, 0.9999].map(|factor| {
                    incumbent(&std::array::from_fn(|index| prices[index] * if index == row { factor } else { 1.0 }))
                });
                let slope = (up.cost - down.cost) * 5e3 - unit_cost.gradient[row] * prices[row];
                assert!((slope / unit_cost.cost).abs().largest() < 1e-8);
                for column in 0..=row {
                    let entry = matrix.at(column, row);
                    let found = (down.gradient[column] - up.gradient[column]) * 5e3;
                    assert!(((found - entry * prices[row]) / unit_cost.gradient[column]).abs().largest() < 1e-7);
                }
            }
        }
    }

    #[test]
    fn the_least_cost_holds_at_any_efficiency() {
        for prices in PRICES.map(|prices| prices.map(V::splat)) {
            let incumbent = incumbent(&prices);
            for step in -400..=400 {
                let nats = incumbent.radio.nats * (f64::from(step) / 400.0).powi(3).exp2();
                let unit_cost = UnitCost::at(SpectralEfficiency::at(nats), &terms(), &prices);
                assert!((unit_cost.least_cost(&terms(), &prices) / incumbent.cost).largest() < 1.0 + 1e-14);
                assert!((incumbent.cost / unit_cost.cost).largest() < 1.0 + 1e-14);
            }
        }
    }
}
