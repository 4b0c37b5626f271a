//! A user's constants, and the closed forms for its radio in a frame.

use coopmec_blocks::phone::Phone;
use coopmec_numerics::lambert::{MAX_Q, SpectralEfficiency};
use coopmec_numerics::lanes::Lanes;

/// Eight users. Energies are weighted. A user that cannot offload has `min_sent = max_sent = 0`.
#[derive(Clone, Copy)]
pub struct User<V> {
    pub phone: Phone<V>,
    /// The least `u` that drops as few bits as possible: `umin` if none may be dropped.
    pub served: V,
    /// `c`
    pub cycles: V,
    /// `Tk`
    pub deadline: V,
    /// `a = beta N / h`, in watts, and its reciprocal. Where energy is free, `a = 0` and every slot is at the power cap.
    pub noise: V,
    pub inv_noise: V,
    /// The `q` at which the power cap is reached, and the `1 / y` there.
    pub capped_q: V,
    pub inv_capped_nats: V,
}

/// A range of `u` on which each bit that is not sent costs the same: it is dropped, or run at the lowest speed.
#[derive(Clone, Copy)]
pub struct LinearSegment<V> {
    pub width: V,
    pub slope: V,
}

impl<V: Lanes> User<V> {
    /// `q = lambda / a`, clipped at the power cap.
    #[inline(always)]
    pub fn q(&self, time_price: V) -> V {
        (time_price * self.inv_noise).min(self.capped_q)
    }

    /// `1 / y`. It is exact at the power cap even if `radio` is not, since no price could make up for an error there.
    #[inline(always)]
    pub fn inv_nats(&self, radio: SpectralEfficiency<V>, time_price: V) -> V {
        let free = radio.nats.recip().max(self.inv_capped_nats);
        (time_price * self.inv_noise).if_less(self.capped_q, free, self.inv_capped_nats)
    }

    /// `d ln y / d ln lambda`: 0 at the power cap.
    #[inline(always)]
    pub fn elasticity(&self, radio: SpectralEfficiency<V>, time_price: V) -> V {
        (time_price * self.inv_noise).only_if_less(self.capped_q, radio.elasticity())
    }

    /// `pi = (a (e^y - 1) + lambda) / r`: what sending one bit costs, at `1 / r` seconds a bit.
    #[inline(always)]
    pub fn radio_cost(&self, radio: SpectralEfficiency<V>, time_price: V, seconds_per_bit: V) -> V {
        self.noise.mul_add(radio.snr, time_price) * seconds_per_bit
    }

    /// `pi` at the best efficiency for `time_price`, and 0 for a user who cannot send. Past the
    /// solver's own limit on `y` it is frozen, which keeps it below the true cost.
    #[inline(always)]
    pub fn min_radio_cost(&self, radio: SpectralEfficiency<V>, time_price: V, inv_bandwidth: V) -> V {
        let cost = self.radio_cost(radio, time_price.min(self.max_time_price()), inv_bandwidth * radio.nats.recip());
        self.phone.max_sent.only_if_positive(cost)
    }

    /// Where a user without a power cap reaches the solver's own limit on `y`.
    #[inline(always)]
    pub fn max_time_price(&self) -> V {
        self.noise.if_positive(self.noise * MAX_Q, V::splat(f64::INFINITY))
    }

    /// `1 / (Tk - T)`, finite even at the deadline.
    #[inline(always)]
    pub fn inv_window(&self, frame: V) -> V {
        (self.deadline - frame).max(self.deadline * 1e-20).recip()
    }

    /// The bits that the phone keeps when it is down to its lowest speed, within the bounds on `u`.
    #[inline(always)]
    pub fn kept_at_breakpoint(&self) -> V {
        let Phone { breakpoint, bits, max_sent, .. } = self.phone;
        breakpoint.min(bits - self.served).max(bits - max_sent)
    }

    /// The part of `umax - umin` on which the phone runs at its lowest speed.
    #[inline(always)]
    pub fn linear_range(&self) -> V {
        let Phone { breakpoint, bits, max_sent, .. } = self.phone;
        let (range, linear) = (max_sent - self.served, (breakpoint - (bits - max_sent)).at_least(0.0));
        // A tiny segment on either side of the breakpoint is rounding, and joins the other.
        linear.if_less(range * 1e-12, V::zero(), linear.if_less(range - bits * 1e-12, linear, range))
    }
}
