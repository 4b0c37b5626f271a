//! The unit cost `g`: the least cost of sending one bit along a route at given prices, with its derivatives.
//!
//! Radio, links and server each cost `a / time`, so they share the window `tau` in proportion to `sqrt(a)`, and
//! together cost `(sum of sqrt(a))^2 / tau`. The radio's `a` depends on the spectral efficiency `y`, which is found
//! by Newton's method in `ln y`.

use crate::pair::{TINY, inv};
use coopmec_numerics::lambert::{MAX_NATS, MAX_Q, SpectralEfficiency};
use coopmec_numerics::lanes::Lanes;

/// The four prices that a route pays. That of its links includes the price of the cap on its rate.
pub type RouteDuals<V> = [V; 4];
pub const SERVER: usize = 0;
pub const LINKS: usize = 1;
pub const BAND: usize = 2;
pub const POWER: usize = 3;

/// What a user's bit needs on any route.
#[derive(Clone, Copy)]
pub struct BitData<V> {
    pub cycles: V,
    pub root_cycles: V,
    /// `b = ln 2 / W`: it takes `b / y` seconds of the whole band.
    pub airtime: V,
    /// `beta b N / h` and `b N / (h Pmax)`. Times `(e^y - 1) / y` they are its joules, and its seconds at the cap.
    pub energy: V,
    pub power: V,
}

#[derive(Clone, Copy, Default)]
pub struct UnitCost<V> {
    pub efficiency: SpectralEfficiency<V>,
    /// `g`, which is concave in the prices.
    pub value: V,
    /// What the bit uses: Hz, bit/s, and shares of the band and of the power cap. 0 where the stage is free.
    pub gradient: [V; 4],
}

/// The terms of a unit cost, and its derivatives in `ln y`.
pub struct Derivatives<V> {
    /// What is paid for the server, the links and the radio; for all three; and for the band.
    pub payments: [V; 3],
    pub paid: V,
    band_paid: V,
    /// What a rise of `ln y` costs in energy and power. At the best `y` it equals `band_paid`, which the rise saves.
    marginal: V,
    /// `d ln((e^y - 1) / y) / d ln y`, and `-d ln a / d ln y` of the radio at the best `y`.
    energy_elasticity: V,
    radio_elasticity: V,
    /// One over the slope `d ln(marginal / band_paid) / d ln y` there, which is at least 3/2.
    inv_slope: V,
}

/// The residual of the equation for the best `y`, and its Newton step in `ln y`.
#[derive(Clone, Copy, Default)]
pub struct Correction<V> {
    pub residual: V,
    step: V,
}

/// `sqrt(value)`, and its reciprocal or 0.
#[inline(always)]
pub fn root<V: Lanes>(value: V) -> (V, V) {
    let inv_root = value.only_if_positive(value.at_least(TINY).recip_sqrt());
    (value * inv_root, inv_root)
}

/// The terms of a unit cost that do not depend on `y`, and so are kept while it is corrected.
#[derive(Clone, Copy, Default)]
pub struct FixedTerms<V> {
    fee: V,
    inv_window: V,
    /// The sum of the links' and the server's roots; and the Hz and bit/s that a bit uses, times `tau / sum of roots`.
    roots: V,
    hz: V,
    rate: V,
}

impl<V: Lanes> FixedTerms<V> {
    #[inline(always)]
    pub fn new(bit: &BitData<V>, fee: V, inv_window: V, duals: &RouteDuals<V>) -> Self {
        Self::from_roots(bit, fee, inv_window, root(duals[SERVER]), root(duals[LINKS]))
    }

    /// Takes the [`root`] of the server's price and of the links', which many routes may share.
    #[inline(always)]
    pub fn from_roots(bit: &BitData<V>, fee: V, inv_window: V, server: (V, V), links: (V, V)) -> Self {
        let (roots, hz) = (server.0.mul_add(bit.root_cycles, links.0), server.1 * bit.root_cycles);
        Self { fee, inv_window, roots, hz, rate: links.1 }
    }
}

impl<V: Lanes> UnitCost<V> {
    /// The cost at this efficiency, which need not be the best.
    #[inline(always)]
    pub fn at(efficiency: SpectralEfficiency<V>, bit: &BitData<V>, fixed: &FixedTerms<V>, duals: &[V; 4]) -> Self {
        let inv_nats = efficiency.nats.recip();
        let snr_per_nat = efficiency.snr * inv_nats;
        let (band, power) = (bit.airtime * inv_nats, bit.power * snr_per_nat);
        let (radio, inv_radio) = root(duals[BAND].mul_add(band, duals[POWER] * power));
        let roots = radio + fixed.roots;
        // A stage lasts its root over this.
        let scale = roots * fixed.inv_window;
        let (hz, rate, inv_upload) = (fixed.hz * scale, fixed.rate * scale, inv_radio * scale);
        let value = roots.mul_add(scale, bit.energy.mul_add(snr_per_nat, fixed.fee));
        Self { efficiency, value, gradient: [hz, rate, band * inv_upload, power * inv_upload] }
    }

    /// What is paid for the server, the links and the radio.
    #[inline(always)]
    pub fn payments(&self, duals: &RouteDuals<V>) -> [V; 3] {
        let radio = self.gradient[BAND] * duals[BAND] + self.gradient[POWER] * duals[POWER];
        [self.gradient[SERVER] * duals[SERVER], self.gradient[LINKS] * duals[LINKS], radio]
    }

    #[inline(always)]
    pub fn derivatives(&self, bit: &BitData<V>, duals: &RouteDuals<V>) -> Derivatives<V> {
        let (band_paid, power_paid) = (self.gradient[BAND] * duals[BAND], self.gradient[POWER] * duals[POWER]);
        let payments @ [server, links, radio] = self.payments(duals);
        let (paid, SpectralEfficiency { nats, snr, q }) = (server + links + radio, self.efficiency);
        let (energy_elasticity, energy) = (q * snr.recip(), bit.energy * snr * nats.recip());
        let (marginal, mut energy_share, mut radio_elasticity) =
            (energy_elasticity * (energy + power_paid), V::one(), V::one());
        if power_paid.any_above(0.0) {
            energy_share = energy * inv(energy + power_paid);
            radio_elasticity = energy_share * (band_paid * inv(radio));
        }
        let through_time = radio_elasticity * energy_share * ((server + links) * inv(paid)) * 0.5;
        let inv_slope = q * (nats * nats * (snr + 1.0) - through_time * q).recip();
        Derivatives { payments, paid, band_paid, marginal, energy_elasticity, radio_elasticity, inv_slope }
    }

    /// A step towards the best efficiency: by the Lambert function from afar, and otherwise Newton's.
    #[inline(always)]
    pub fn corrected(&self, Correction { residual, step }: Correction<V>) -> SpectralEfficiency<V> {
        if residual.abs().any_above(0.6) {
            let ratio = (residual + 1.0).at_least(1e-15) * (V::one() - residual).at_least(1e-15).recip();
            return self.efficiency.refine((self.efficiency.q * ratio).at_least(1e-150).at_most(MAX_Q));
        }
        SpectralEfficiency::at((self.efficiency.nats * (step * (step * 0.25 + 1.0) + 1.0)).at_most(MAX_NATS))
    }

    /// A cost that no efficiency beats.
    #[inline(always)]
    pub fn lower_bound(&self, bit: &BitData<V>, fee: V, duals: &RouteDuals<V>) -> V {
        let terms = self.derivatives(bit, duals);
        let (residual, wired) = (terms.residual().abs(), terms.payments[0] + terms.payments[1]);
        // The cost is convex in `ln y`, and lies `2 band_paid residual^2 / slope` above its minimum: allow thrice that.
        let near = self.value - terms.band_paid * residual * residual * 4.0;
        let instant_upload = bit.energy + fee + wired * (wired * inv(terms.paid));
        residual.if_less(V::splat(0.11), near, instant_upload)
    }
}

impl<V: Lanes> Derivatives<V> {
    /// `tanh(ln(band_paid / marginal) / 2)`, which is 0 at the best efficiency.
    #[inline(always)]
    fn residual(&self) -> V {
        (self.band_paid - self.marginal) * inv(self.band_paid + self.marginal)
    }

    /// A closed route pays nothing, and is not corrected.
    #[inline(always)]
    pub fn correction(&self) -> Correction<V> {
        let residual = self.band_paid.only_if_positive(self.residual());
        Correction { residual, step: residual * 2.0 * self.inv_slope }
    }

    #[inline(always)]
    pub fn hessian(&self, gradient: [V; 4], bits: V, theta: V) -> Hessian<V> {
        let (inv_paid, direct) = (inv(self.paid), self.radio_elasticity * 0.5);
        let all = direct * (self.payments[2] * inv_paid);
        let (band, power) = (direct - all - 1.0, direct - all + self.energy_elasticity);
        let mixed = [-all * gradient[SERVER], -all * gradient[LINKS], band * gradient[BAND], power * gradient[POWER]];
        let inv_second = self.band_paid.only_if_positive(inv(self.band_paid) * self.inv_slope);
        let inv_payments = [inv(self.payments[0]), inv(self.payments[1]), inv(self.payments[2])];
        Hessian { gradient, mixed, inv_second, inv_payments, inv_paid, bits, theta }
    }
}

/// `theta grad g grad g' - bits hess g`. Entries are computed on demand, so those of absent prices cost nothing.
pub struct Hessian<V> {
    pub gradient: [V; 4],
    pub theta: V,
    bits: V,
    /// The cost's second derivatives in `ln y` and each price, and one over that in `ln y` twice.
    mixed: [V; 4],
    inv_second: V,
    inv_payments: [V; 3],
    inv_paid: V,
}

impl<V: Lanes> Hessian<V> {
    /// For `row <= column`.
    #[inline(always)]
    pub fn at(&self, row: usize, column: usize) -> V {
        let (used, stage, half) = (self.gradient[row], row.min(BAND), self.bits * 0.5);
        let mut factor = (used * self.inv_paid).neg_mul_add(half, used * self.theta);
        if stage == column.min(BAND) {
            factor = (used * self.inv_payments[stage]).mul_add(half, factor);
        }
        factor.mul_add(self.gradient[column], self.mixed[row] * self.inv_second * self.bits * self.mixed[column])
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use coopmec_numerics::lanes::portable::Portable as V;

    const DUALS: [[f64; 4]; 3] = [[1e-11, 2e-9, 3e-3, 1e-4], [1e-14, 1e-7, 0.5, 1e-9], [1e-9, 1e-12, 1e-6, 1e-2]];
    const FEE: f64 = 1e-8;

    fn bit() -> BitData<V> {
        let [cycles, airtime, power] = [900.0, 2e-7, 3e-7].map(V::splat);
        BitData {
            cycles,
            root_cycles: cycles.sqrt(),
            airtime,
            energy: V::from_fn(|lane| 1e-12 * 9f64.powi(lane as i32)),
            power,
        }
    }

    fn at(nats: V, duals: &[V; 4]) -> UnitCost<V> {
        let fixed = FixedTerms::new(&bit(), V::splat(FEE), V::splat(11.0), duals);
        UnitCost::at(SpectralEfficiency::at(nats), &bit(), &fixed, duals)
    }

    fn best(duals: &[V; 4]) -> UnitCost<V> {
        let step = |cost: UnitCost<V>, _| at(cost.corrected(cost.derivatives(&bit(), duals).correction()).nats, duals);
        (0..40).fold(at(V::one(), duals), step)
    }

    #[test]
    fn gradient_and_hessian_match_finite_differences() {
        for duals in DUALS.map(|duals| duals.map(V::splat)) {
            let cost = best(&duals);
            let hessian = cost.derivatives(&bit(), &duals).hessian(cost.gradient, V::one(), V::zero());
            for row in 0..4 {
                let scaled =
                    |factor| std::array::from_fn(|index| duals[index] * if index == row { factor } else { 1. });
                let (up, down) = (best(&scaled(1.0001)), best(&scaled(0.9999)));
                let error = (up.value - down.value) * 5e3 - cost.gradient[row] * duals[row];
                assert!((error / cost.value).abs().sum() < 1e-8);
                for column in 0..=row {
                    let error =
                        (down.gradient[column] - up.gradient[column]) * 5e3 - hessian.at(column, row) * duals[row];
                    assert!((error / cost.gradient[column]).abs().sum() < 1e-7);
                }
            }
        }
    }

    #[test]
    fn the_lower_bound_at_any_efficiency_is_below_the_cost_at_every_other() {
        for duals in DUALS.map(|duals| duals.map(V::splat)) {
            let best = best(&duals);
            let factors = (-2000..=2000).map(|step| (f64::from(step) / 1e3).powi(3).exp2());
            let samples = factors.map(|factor| at((best.efficiency.nats * factor).at_most(MAX_NATS), &duals));
            let min_cost = samples.clone().map(|cost| cost.value).reduce(V::min).unwrap();
            let max_bound = samples.map(|cost| cost.lower_bound(&bit(), V::splat(FEE), &duals)).reduce(V::max).unwrap();
            assert!((max_bound / min_cost - 1.0).abs().sum() + (best.value / min_cost - 1.0).sum() < 1e-13);
        }
    }
}
