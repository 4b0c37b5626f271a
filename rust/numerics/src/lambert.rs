//! The best spectral efficiency at a time price `lambda`.
//!
//! Sending `u` bits in `t` seconds costs `a t (e^y - 1) + lambda t`, with `y = u / (B t)` nats
//! and `B = W / ln 2`. The best `y` solves `e^y (y - 1) + 1 = q`, where `q = lambda / a`: that is
//! `y = 1 + W0((q - 1) / e)`, the paper's Proposition 2 corrected. Forming `q - 1` would lose
//! every digit of a small `q`, so the equation is solved as it stands.

use crate::lanes::math::{exp_remainder, ln};
use crate::lanes::{Lanes, Simd, long_formula, with_lanes};

/// No user is given more than this many nats. `e^500` is 1e217, which leaves room for products.
pub const MAX_NATS: f64 = 500.0;
/// The `q` at which `y` reaches [`MAX_NATS`].
pub const MAX_Q: f64 = 7.003_925_167_085_66e219;
/// Keeps `y^3` a normal number.
const MIN_Q: f64 = 1e-180;
/// Relative errors in `q`: up to which `refine` and `solve` start from the last value rather than from a new guess, and
/// from which one step reaches full precision.
const REFINE_RADIUS: f64 = 0.5;
const SOLVE_RADIUS: f64 = 0.2;
const LAST_STEP_RADIUS: f64 = 1e-5;

/// A spectral efficiency with its exponential.
#[derive(Clone, Copy, Default)]
pub struct SpectralEfficiency<V> {
    /// `y`
    pub nats: V,
    /// `e^y - 1`
    pub snr: V,
    /// `e^y (y - 1) + 1`: the `q` at which this `y` is the best.
    pub q: V,
}

impl<V: Lanes> SpectralEfficiency<V> {
    #[inline(always)]
    pub fn at(nats: V) -> Self {
        let remainder = exp_remainder(nats);
        let snr = nats + remainder;
        Self { nats, snr, q: nats.mul_add(snr, -remainder) }
    }

    /// Within 0.08 nats and 2%: a Pade form in `p = sqrt(2 q)` below 1, Winitzki's formula above.
    #[inline(always)]
    fn guess(q: V) -> Self {
        let p = (q.at_most(1.0) * 2.0).sqrt();
        let below = p * (p * (p * (-1.0 / 24.0) + 1.0 / 3.0) + 1.0).recip();
        let log = ln((q - 1.0) * (-1.0f64).exp() + 1.0);
        let above = log - log * ln(log + 1.0) * (log + 2.0).recip() + 1.0;
        Self::at(q.if_less(V::one(), below, above))
    }

    /// One step of Halley's method, which cubes the error.
    #[inline(always)]
    fn halley(self, q: V) -> Self {
        let (y, excess) = (self.nats, self.q - q);
        let slope = y * y * (self.snr + 1.0) - excess * (y * 0.5 + 0.5);
        Self::at(y - excess * slope.recip() * y)
    }

    #[inline(always)]
    fn differs_from(self, q: V, share: f64) -> bool {
        (q * share).any_less((self.q - q).abs())
    }

    /// One step from the last value towards the root for `q`: good to 1e-2 at worst, and exact once `q` stops changing.
    #[inline(always)]
    pub fn refine(self, q: V) -> Self {
        long_formula!({
            let q = q.at_least(MIN_Q);
            let near = if self.differs_from(q, REFINE_RADIUS) { Self::guess(q) } else { self };
            near.halley(q)
        })
    }

    /// The root for `q` to full precision, starting from the last value.
    #[inline(always)]
    pub fn solve(self, q: V) -> Self {
        long_formula!({
            let q = q.at_least(MIN_Q);
            let mut near = if self.differs_from(q, SOLVE_RADIUS) { Self::guess(q) } else { self };
            for _ in 0..3 {
                let last = !near.differs_from(q, LAST_STEP_RADIUS);
                near = near.halley(q);
                if last {
                    break;
                }
            }
            near
        })
    }

    /// `d ln y / d ln q`, between 0 and 1/2.
    #[inline(always)]
    pub fn elasticity(self) -> V {
        self.q * (self.nats * self.nats * (self.snr + 1.0)).recip()
    }
}

/// `1 + W0((q - 1) / e)`, for `0 < q <= MAX_Q`.
pub fn best_nats(simd: Simd, q: f64) -> f64 {
    with_lanes!(simd, |q: f64| -> f64 { SpectralEfficiency::at(V::one()).solve(V::splat(q)).nats.lane(0) })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::lanes::portable::Portable;

    #[test]
    fn inverts_its_defining_equation() {
        for simd in Simd::available() {
            for step in -600..=27 {
                let nats = 10f64.powf(f64::from(step) / 10.0).min(MAX_NATS);
                let q = SpectralEfficiency::at(Portable::splat(nats)).q.lane(0);
                assert!((best_nats(simd, q) / nats - 1.0).abs() < 1e-14, "{nats} on {}", simd.name());
            }
        }
    }

    #[test]
    fn the_two_limits_match() {
        assert!((MAX_NATS.exp() * (MAX_NATS - 1.0) / MAX_Q - 1.0).abs() < 1e-14);
    }
}
