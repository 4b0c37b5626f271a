//! A user's constants, and the closed forms for its radio and its local CPU.

use coopmec_floor::kernel::radio::Efficiency;
use coopmec_floor::lanes::Lanes;

/// Eight users. Energies are weighted. A user that cannot offload has `least = most = 0`.
#[derive(Clone, Copy)]
pub struct User<V> {
    /// `A = beta alpha c^3 / Tk^2`: keeping `l` bits costs `A l^3` joules.
    pub local: V,
    /// `1 / (3 A)`; infinite where computing locally is free.
    pub per_triple_local: V,
    /// `D`
    pub bits: V,
    /// `c`
    pub cycles: V,
    /// `Tk`
    pub deadline: V,
    /// `umin` and `umax`, the bounds on the offloaded bits `u`.
    pub least: V,
    pub most: V,
    /// `a = beta N / h`, in watts, and its reciprocal.
    pub noise: V,
    pub per_noise: V,
    /// The `q` at which the power cap is reached, and the `1 / y` there.
    pub capped_q: V,
    pub per_capped_nats: V,
}

impl<V: Lanes> User<V> {
    /// A lane that holds nobody: every formula gives a finite value, and every energy is 0.
    #[inline(always)]
    pub fn nobody() -> Self {
        let (zero, one) = (V::zero(), V::one());
        Self {
            local: zero,
            per_triple_local: V::splat(f64::INFINITY),
            bits: zero,
            cycles: one,
            deadline: V::splat(1e60),
            least: zero,
            most: zero,
            noise: one,
            per_noise: zero,
            capped_q: one,
            per_capped_nats: one,
        }
    }

    /// Combines each constant with the same one of `other`.
    #[inline(always)]
    pub fn zip(&self, other: &Self, combine: impl Fn(V, V) -> V) -> Self {
        macro_rules! fields {
            ($($field:ident),+) => { Self { $($field: combine(self.$field, other.$field)),+ } };
        }
        fields!(
            local,
            per_triple_local,
            bits,
            cycles,
            deadline,
            least,
            most,
            noise,
            per_noise,
            capped_q,
            per_capped_nats
        )
    }

    /// `q = lambda / a`, clipped at the power cap.
    #[inline(always)]
    pub fn q(&self, time_price: V) -> V {
        (time_price * self.per_noise).min(self.capped_q)
    }

    /// `1 / y`. It is exact at the power cap even if `radio` is not, since no price could make up for an error there.
    #[inline(always)]
    pub fn per_nats(&self, radio: Efficiency<V>, time_price: V) -> V {
        let free = radio.nats.recip().max(self.per_capped_nats);
        (time_price * self.per_noise).if_less(self.capped_q, free, self.per_capped_nats)
    }

    /// `d ln y / d ln lambda`: 0 at the power cap.
    #[inline(always)]
    pub fn elasticity(&self, radio: Efficiency<V>, time_price: V) -> V {
        (time_price * self.per_noise).if_less(self.capped_q, radio.elasticity(), V::zero())
    }

    /// `pi = (a (e^y - 1) + lambda) / r`: what sending one bit costs, at `1 / r` seconds a bit.
    #[inline(always)]
    pub fn radio_price(&self, radio: Efficiency<V>, time_price: V, seconds_per_bit: V) -> V {
        self.noise.mul_add(radio.snr, time_price) * seconds_per_bit
    }

    /// `A (D - u)^3`
    #[inline(always)]
    pub fn local_energy(&self, offloaded: V) -> V {
        let kept = self.bits - offloaded;
        self.local * kept * kept * kept
    }

    /// `3 A (D - u)^2`: what offloading one more bit saves.
    #[inline(always)]
    pub fn saving(&self, offloaded: V) -> V {
        let kept = self.bits - offloaded;
        self.local * 3.0 * kept * kept
    }

    /// `sqrt(p / (3 A))`, at most `D`: the bits worth keeping at `p` joules per offloaded bit.
    #[inline(always)]
    pub fn worth_keeping(&self, price: V) -> V {
        (price * self.per_triple_local).sqrt().min(self.bits)
    }

    /// `u(p) = clip(D - kept, umin, umax)`, the paper's Proposition 3 corrected.
    #[inline(always)]
    pub fn offloaded(&self, kept: V) -> V {
        (self.bits - kept).max(self.least).min(self.most)
    }

    /// `L(p) = A (D - u)^3 + p u` at the best `u`: concave and increasing in `p`.
    #[inline(always)]
    pub fn cost(&self, price: V, kept: V) -> V {
        // `D - u` is clipped by itself: subtracting twice would lose a tiny `kept`.
        let local = kept.min(self.bits - self.least).max(self.bits - self.most);
        price.mul_add(self.offloaded(kept), self.local * local * local * local)
    }
}
