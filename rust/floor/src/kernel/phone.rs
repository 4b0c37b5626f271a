//! A phone that keeps `l = D - u` bits of a split task, and runs them at `max(c l / Tk, min_cpu_hz)`.
//!
//! Its weighted energy is `A l max(l, l0)^2`: linear up to `l0`, cubic from there, and convex.

use crate::lanes::Lanes;

/// Bounds on `u` that miss each other by this share of the task differ by rounding alone.
pub const ROUNDING: f64 = 1e-13;

#[derive(Clone, Copy)]
pub struct Phone<V> {
    /// `A = beta alpha c^3 / Tk^2`
    pub local: V,
    /// `1 / (3 A)`; infinite where computing locally is free.
    pub per_triple_local: V,
    /// `D`
    pub bits: V,
    /// `l0 = min_cpu_hz Tk / c`, which may pass `D`.
    pub slowest: V,
    /// `umin` and `umax`, the bounds on the offloaded bits `u`.
    pub least: V,
    pub most: V,
}

impl<V: Lanes> Phone<V> {
    /// A lane that holds nobody: every formula gives a finite value, and every energy is 0.
    #[inline(always)]
    pub fn nobody() -> Self {
        let zero = V::zero();
        Self {
            local: zero,
            per_triple_local: V::splat(f64::INFINITY),
            bits: zero,
            slowest: zero,
            least: zero,
            most: zero,
        }
    }

    /// The weighted energy of keeping `kept` bits.
    #[inline(always)]
    pub fn energy(&self, kept: V) -> V {
        let pace = kept.max(self.slowest);
        self.local * pace * pace * kept
    }

    /// `A l0^2`: what each bit costs at the lowest speed.
    #[inline(always)]
    pub fn flat_price(&self) -> V {
        self.local * self.slowest * self.slowest
    }

    /// What offloading one bit more than `offloaded` saves.
    #[inline(always)]
    pub fn saving(&self, offloaded: V) -> V {
        let kept = self.bits - offloaded;
        self.slowest.if_less(kept, self.local * 3.0 * kept * kept, self.flat_price())
    }

    /// `umax`, or `umin` if no more could pay when no bit is sent for less than `cheapest`.
    #[inline(always)]
    pub fn most_that_pays(&self, cheapest: V) -> V {
        let pays = (self.saving(self.least) - cheapest).min(self.most - self.least - self.most * ROUNDING);
        pays.if_positive(self.most, self.least.min(self.most))
    }

    /// The bits worth keeping at `price` joules per offloaded bit, before the bounds on `u`.
    #[inline(always)]
    pub fn worth_keeping(&self, price: V) -> V {
        let cubic = (price * self.per_triple_local).sqrt().min(self.bits);
        price.if_less(self.flat_price(), V::zero(), cubic.max(self.slowest.min(self.bits)))
    }

    /// `u(p) = clip(D - kept, umin, umax)`, the paper's Proposition 3 corrected.
    #[inline(always)]
    pub fn offloaded(&self, kept: V) -> V {
        (self.bits - kept).max(self.least).min(self.most)
    }

    /// `L(p)`, the energy plus `p u` at the best `u`: concave and increasing in `p`.
    #[inline(always)]
    pub fn cost(&self, price: V, kept: V) -> V {
        // `D - u` is clipped by itself: subtracting twice would lose a tiny `kept`.
        let local = kept.min(self.bits - self.least).max(self.bits - self.most);
        price.mul_add(self.offloaded(kept), self.energy(local))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::lanes::portable::Portable as V;

    #[test]
    fn the_cost_is_the_least_over_all_splits() {
        let (local, bits) = (V::splat(2.0), V::splat(10.0));
        let (per_triple_local, slowest) = (V::splat(1.0 / 6.0), V::from_fn(|lane| 2.0 * lane as f64));
        let phone = Phone { local, per_triple_local, bits, slowest, least: V::one(), most: V::splat(9.0) };
        for price in [0.0, 5.0, 20.0, 100.0, 250.0, 1e3].map(V::splat) {
            let splits = (1000..=9000).map(|step| V::splat(f64::from(step) / 1e3));
            let least = splits.map(|sent| phone.energy(bits - sent) + price * sent).reduce(V::min).unwrap();
            assert!((phone.cost(price, phone.worth_keeping(price)) - least).abs().largest() < 1e-4);
        }
    }
}
