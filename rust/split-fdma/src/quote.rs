//! What it costs to send one bit along a route at given prices, and what the bit then uses.
//!
//! Radio, links and server each cost `a / time`, so they share the window `tau` in proportion to
//! `sqrt(a)`, and together cost `(sum of sqrt(a))^2 / tau`. The radio's `a` depends on its efficiency
//! `y`, whose best value solves `e^y (y - 1) + 1 = band / (energy t + power)` at the upload time `t`.

use crate::pair::{per, root};
use coopmec_numerics::lambert::{MAX_NATS, MAX_Q, SpectralEfficiency};
use coopmec_numerics::lanes::Lanes;

/// The places of a route's four prices and uses. The links' price includes that of the cap on the rate.
pub const SERVER: usize = 0;
pub const LINKS: usize = 1;
pub const BAND: usize = 2;
pub const POWER: usize = 3;
pub type Four<V> = [V; 4];

/// The constants of a user and a route; see [`crate::user::User`].
#[derive(Clone, Copy)]
pub struct Terms<V> {
    pub cycles: V,
    pub airtime: V,
    pub energy: V,
    pub draw: V,
    pub fee: V,
    pub per_window: V,
}

#[derive(Clone, Copy)]
pub struct Quote<V> {
    pub radio: SpectralEfficiency<V>,
    /// `g`, which is concave in the prices.
    pub cost: V,
    /// Its gradient: Hz, bit/s, and shares of the band and of the power cap. 0 where the stage is free.
    pub uses: Four<V>,
}

/// How a quote's cost is made up, and how it bends with `y`.
pub struct Anatomy<V> {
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
pub struct Advice<V> {
    pub miss: V,
    step: V,
}

impl<V: Lanes> Quote<V> {
    /// The quote at this efficiency, which need not be the best.
    #[inline(always)]
    pub fn at(radio: SpectralEfficiency<V>, terms: &Terms<V>, prices: &Four<V>) -> Self {
        let per_nats = radio.nats.recip();
        let effort = radio.snr * per_nats;
        let (band, power) = (terms.airtime * per_nats, terms.draw * effort);
        let (upload, per_upload) = root(prices[BAND].mul_add(band, prices[POWER] * power));
        let ((links, per_links), (server, per_server)) = (root(prices[LINKS]), root(prices[SERVER] * terms.cycles));
        let roots = upload + (links + server);
        let pace = roots * terms.per_window;
        let (hz, rate, per_slot) = (terms.cycles * per_server * pace, per_links * pace, per_upload * pace);
        let cost = roots.mul_add(pace, terms.energy.mul_add(effort, terms.fee));
        Self { radio, cost, uses: [hz, rate, band * per_slot, power * per_slot] }
    }

    /// What is paid for the server, the links and the radio.
    #[inline(always)]
    pub fn stages(&self, prices: &Four<V>) -> [V; 3] {
        let radio = self.uses[BAND] * prices[BAND] + self.uses[POWER] * prices[POWER];
        [self.uses[SERVER] * prices[SERVER], self.uses[LINKS] * prices[LINKS], radio]
    }

    #[inline(always)]
    pub fn anatomy(&self, energy: V, prices: &Four<V>) -> Anatomy<V> {
        let (for_band, for_power) = (self.uses[BAND] * prices[BAND], self.uses[POWER] * prices[POWER]);
        let stages = self.stages(prices);
        let paid = stages[0] + stages[1] + stages[2];
        let SpectralEfficiency { nats, snr, q } = self.radio;
        let (growth, spent) = (q * snr.recip(), energy * snr * nats.recip());
        let spent_share = spent * per(spent + for_power);
        let relief = spent_share * (for_band * per(stages[2]));
        let slowing = relief * spent_share * ((stages[0] + stages[1]) * per(paid)) * 0.5;
        let stiffness = nats * nats * (snr + 1.0) * q.recip() - slowing;
        Anatomy { stages, paid, for_band, growth, drag: growth * (spent + for_power), relief, stiffness }
    }

    /// A step towards the best efficiency.
    #[inline(always)]
    pub fn better_radio(&self, Advice { miss, step }: Advice<V>) -> SpectralEfficiency<V> {
        if miss.abs().any_above(0.6) {
            let ratio = (miss + 1.0).at_least(1e-15) * (V::one() - miss).at_least(1e-15).recip();
            return self.radio.refine((self.radio.q * ratio).at_least(1e-150).at_most(MAX_Q));
        }
        SpectralEfficiency::at((self.radio.nats * (step * (step * 0.25 + 1.0) + 1.0)).at_most(MAX_NATS))
    }

    /// A cost that no efficiency beats.
    #[inline(always)]
    pub fn least_cost(&self, terms: &Terms<V>, prices: &Four<V>) -> V {
        let anatomy = self.anatomy(terms.energy, prices);
        let (miss, wired) = (anatomy.miss().abs(), anatomy.stages[0] + anatomy.stages[1]);
        // The cost is convex in `ln y`, and lies `2 for_band miss^2 / stiffness` above its minimum: allow thrice that.
        let near = self.cost - anatomy.for_band * miss * miss * 4.0;
        let instant = terms.energy + terms.fee + wired * (wired * per(anatomy.paid));
        miss.if_less(V::splat(0.11), near, instant)
    }
}

impl<V: Lanes> Anatomy<V> {
    /// About half of `ln(for_band / drag)`, between -1 and 1: 0 at the best efficiency, and on a closed route.
    #[inline(always)]
    fn miss(&self) -> V {
        self.for_band.only_if_positive((self.for_band - self.drag) * per(self.for_band + self.drag))
    }

    #[inline(always)]
    pub fn advice(&self) -> Advice<V> {
        let miss = self.miss();
        Advice { miss, step: miss * 2.0 * self.stiffness.recip() }
    }

    /// `bits` times minus the Hessian of the cost, plus `give` times the square of its gradient.
    #[inline(always)]
    pub fn curvature(&self, uses: &Four<V>, bits: V, give: V) -> Curvature<V> {
        let (half, per_paid) = (bits * 0.5, per(self.paid));
        let (own, all) = (self.relief * 0.5, self.relief * 0.5 * (self.stages[2] * per_paid));
        let pulls = [
            -all * uses[SERVER],
            -all * uses[LINKS],
            (own - all - 1.0) * uses[BAND],
            (own - all + self.growth) * uses[POWER],
        ];
        let per_bend = self.for_band.only_if_positive(per(self.for_band * self.stiffness));
        let per_stages = [per(self.stages[0]), per(self.stages[1]), per(self.stages[2])];
        Curvature { uses: *uses, pulls, per_stages, per_paid, per_bend, bits, half, give }
    }
}

/// A symmetric matrix whose entries are worked out when asked for, so that those of unused prices cost nothing.
pub struct Curvature<V> {
    uses: Four<V>,
    /// How each price moves the best `y`.
    pulls: Four<V>,
    per_stages: [V; 3],
    per_paid: V,
    per_bend: V,
    bits: V,
    half: V,
    give: V,
}

impl<V: Lanes> Curvature<V> {
    /// For `row <= column`.
    #[inline(always)]
    pub fn at(&self, row: usize, column: usize) -> V {
        let (used, stage) = (self.uses[row], row.min(BAND));
        let mut share = (used * self.per_paid).neg_mul_add(self.half, used * self.give);
        if stage == column.min(BAND) {
            share = (used * self.per_stages[stage]).mul_add(self.half, share);
        }
        share.mul_add(self.uses[column], self.pulls[row] * self.per_bend * self.bits * self.pulls[column])
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use coopmec_numerics::lanes::portable::Portable as V;

    fn terms() -> Terms<V> {
        let [cycles, airtime, draw, fee, per_window] = [900.0, 2e-7, 3e-7, 1e-8, 11.0].map(V::splat);
        Terms { cycles, airtime, energy: V::from_fn(|lane| 1e-12 * 9f64.powi(lane as i32)), draw, fee, per_window }
    }

    fn best(prices: &Four<V>) -> Quote<V> {
        (0..40).fold(Quote::at(SpectralEfficiency::at(V::one()), &terms(), prices), |quote, _| {
            let anatomy = quote.anatomy(terms().energy, prices);
            Quote::at(quote.better_radio(anatomy.advice()), &terms(), prices)
        })
    }

    const PRICES: [Four<f64>; 3] = [[1e-11, 2e-9, 3e-3, 1e-4], [1e-14, 1e-7, 0.5, 1e-9], [1e-9, 1e-12, 1e-6, 1e-2]];

    #[test]
    fn uses_and_curvature_match_finite_differences() {
        for prices in PRICES.map(|prices| prices.map(V::splat)) {
            let quote = best(&prices);
            let anatomy = quote.anatomy(terms().energy, &prices);
            let matrix = anatomy.curvature(&quote.uses, V::one(), V::zero());
            for row in 0..4 {
                let [up, down] = [1.0001, 0.9999].map(|factor| {
                    best(&std::array::from_fn(|index| prices[index] * if index == row { factor } else { 1.0 }))
                });
                let slope = (up.cost - down.cost) * 5e3 - quote.uses[row] * prices[row];
                assert!((slope / quote.cost).abs().largest() < 1e-8);
                for column in 0..=row {
                    let entry = matrix.at(column, row);
                    let found = (down.uses[column] - up.uses[column]) * 5e3;
                    assert!(((found - entry * prices[row]) / quote.uses[column]).abs().largest() < 1e-7);
                }
            }
        }
    }

    #[test]
    fn the_least_cost_holds_at_any_efficiency() {
        for prices in PRICES.map(|prices| prices.map(V::splat)) {
            let best = best(&prices);
            for step in -400..=400 {
                let nats = best.radio.nats * (f64::from(step) / 400.0).powi(3).exp2();
                let quote = Quote::at(SpectralEfficiency::at(nats), &terms(), &prices);
                assert!((quote.least_cost(&terms(), &prices) / best.cost).largest() < 1.0 + 1e-14);
                assert!((best.cost / quote.cost).largest() < 1.0 + 1e-14);
            }
        }
    }
}
