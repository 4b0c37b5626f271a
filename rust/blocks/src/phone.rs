//! A phone that keeps `l = D - u` bits of a split task, and runs them at `max(c l / Tk, min_cpu_hz)`.
//!
//! Its weighted energy is `A l max(l, l0)^2`: linear up to `l0`, cubic from there, and convex.

use coopmec_model::tolerances::BITS_ROUNDING;
use coopmec_numerics::lanes::Lanes;

#[derive(Clone, Copy)]
pub struct Phone<V> {
    /// `A = beta alpha c^3 / Tk^2`
    pub cubic: V,
    /// `1 / (3 A)`; infinite where computing locally is free.
    pub inv_triple_cubic: V,
    /// `D`
    pub bits: V,
    /// `l0 = min_cpu_hz Tk / c`, which may pass `D`.
    pub breakpoint: V,
    /// `umin` and `umax`, the bounds on the offloaded bits `u`.
    pub min_sent: V,
    pub max_sent: V,
}

impl<V: Lanes> Phone<V> {
    /// A lane without a user: every formula gives a finite value, and every energy is 0.
    #[inline(always)]
    pub fn padding() -> Self {
        let zero = V::zero();
        Self {
            cubic: zero,
            inv_triple_cubic: V::splat(f64::INFINITY),
            bits: zero,
            breakpoint: zero,
            min_sent: zero,
            max_sent: zero,
        }
    }

    /// The weighted energy of keeping `kept` bits.
    #[inline(always)]
    pub fn energy(&self, kept: V) -> V {
        let speed = kept.max(self.breakpoint);
        self.cubic * speed * speed * kept
    }

    /// `A l0^2`: what each bit costs at the lowest speed.
    #[inline(always)]
    pub fn linear_slope(&self) -> V {
        self.cubic * self.breakpoint * self.breakpoint
    }

    /// What offloading one bit more than `offloaded` saves.
    #[inline(always)]
    pub fn marginal_energy(&self, offloaded: V) -> V {
        let kept = self.bits - offloaded;
        self.breakpoint.if_less(kept, self.cubic * 3.0 * kept * kept, self.linear_slope())
    }

    /// `umax`, or `umin` if no more could pay when no bit is sent for less than `cheapest`.
    #[inline(always)]
    pub fn max_profitable(&self, cheapest: V) -> V {
        let profit = (self.marginal_energy(self.min_sent) - cheapest)
            .min(self.max_sent - self.min_sent - self.max_sent * BITS_ROUNDING);
        profit.if_positive(self.max_sent, self.min_sent.min(self.max_sent))
    }

    /// The best response: the bits to keep at `price` joules per offloaded bit, before the bounds on `u`.
    #[inline(always)]
    pub fn best_local_bits(&self, price: V) -> V {
        let cubic = (price * self.inv_triple_cubic).sqrt().min(self.bits);
        price.if_less(self.linear_slope(), V::zero(), cubic.max(self.breakpoint.min(self.bits)))
    }

    /// `u(p) = clip(D - kept, umin, umax)`, the paper's Proposition 3 corrected.
    #[inline(always)]
    pub fn offloaded(&self, kept: V) -> V {
        (self.bits - kept).max(self.min_sent).min(self.max_sent)
    }

    /// `L(p)`, the energy plus `p u` at the best `u`: concave and increasing in `p`.
    #[inline(always)]
    pub fn cost(&self, price: V, kept: V) -> V {
        // `D - u` is clipped by itself: subtracting twice would lose a tiny `kept`.
        let local = kept.min(self.bits - self.min_sent).max(self.bits - self.max_sent);
        price.mul_add(self.offloaded(kept), self.energy(local))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use coopmec_numerics::lanes::portable::Portable as V;

    #[test]
    fn the_cost_is_the_least_over_all_splits() {
        let (cubic, bits) = (V::splat(2.0), V::splat(10.0));
        let (inv_triple_cubic, breakpoint) = (V::splat(1.0 / 6.0), V::from_fn(|lane| 2.0 * lane as f64));
        let phone = Phone { cubic, inv_triple_cubic, bits, breakpoint, min_sent: V::one(), max_sent: V::splat(9.0) };
        for price in [0.0, 5.0, 20.0, 100.0, 250.0, 1e3].map(V::splat) {
            let splits = (1000..=9000).map(|step| V::splat(f64::from(step) / 1e3));
            let min_sent = splits.map(|sent| phone.energy(bits - sent) + price * sent).reduce(V::min).unwrap();
            assert!((phone.cost(price, phone.best_local_bits(price)) - min_sent).abs().largest() < 1e-4);
        }
    }
}
