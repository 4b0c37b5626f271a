//! `exp` and `ln` on lanes.

use super::{EXPONENT_BIAS, INTEGER_CARRIER, Lanes};
use std::f64::consts::{LN_2, LOG2_E, SQRT_2};

/// ln 2 in two parts. The first ends in 21 zero bits, so its integer multiples are exact.
const LN_2_HIGH: f64 = f64::from_bits(0x3FE6_2E42_FEE0_0000);
const LN_2_LOW: f64 = 1.908_214_929_270_587_7e-10;

/// 1/2!, 1/3!, ..., 1/13!
const EXP_SERIES: [f64; 12] = {
    let mut series = [0.5; 12];
    let mut i = 1;
    while i < series.len() {
        series[i] = series[i - 1] / (i + 2) as f64;
        i += 1;
    }
    series
};

/// The pair `(c[0] + c[1] x) + (c[2] + c[3] x) x^2`, a piece of Estrin's scheme.
#[inline(always)]
fn cubic<V: Lanes>(c: &[f64], x: V, square: V) -> V {
    let high = x.mul_add(V::splat(c[3]), V::splat(c[2]));
    high.mul_add(square, x.mul_add(V::splat(c[1]), V::splat(c[0])))
}

/// Writes `x = n ln 2 + r` and returns `(2^n, r, e^r - 1 - r)`.
#[inline(always)]
fn reduce<V: Lanes>(x: V) -> (V, V, V) {
    let carrier = INTEGER_CARRIER + EXPONENT_BIAS;
    let rounded = x.mul_add(V::splat(LOG2_E), V::splat(carrier));
    let n = rounded - carrier;
    let r = n.mul_add(V::splat(-LN_2_LOW), n.mul_add(V::splat(-LN_2_HIGH), x));
    let square = r * r;
    let fourth = square * square;
    let series = cubic(&EXP_SERIES[8..], r, square)
        .mul_add(fourth, cubic(&EXP_SERIES[4..], r, square))
        .mul_add(fourth, cubic(&EXP_SERIES, r, square));
    (rounded.low_bits_to_exponent(), r, series * square)
}

/// `e^x` for `|x| <= 700`.
#[inline(always)]
pub fn exp<V: Lanes>(x: V) -> V {
    long_formula!({
        let (scale, r, rest) = reduce(x);
        scale.mul_add(r + rest, scale)
    })
}

/// `e^x - 1 - x` for `0 <= x <= 700`, with full relative accuracy near 0.
#[inline(always)]
pub fn exp_remainder<V: Lanes>(x: V) -> V {
    long_formula!({
        let (scale, r, rest) = reduce(x);
        scale.mul_add(rest, scale.mul_add(r, (scale - 1.0) - x))
    })
}

/// `ln x` for normal `x > 0`, to 1e-12 of the mantissa's logarithm: for guesses and line searches.
#[inline(always)]
pub fn ln<V: Lanes>(x: V) -> V {
    long_formula!({
        const ARTANH: [f64; 8] = [2.0, 2.0 / 3.0, 2.0 / 5.0, 2.0 / 7.0, 2.0 / 9.0, 2.0 / 11.0, 2.0 / 13.0, 2.0 / 15.0];
        let biased = (x * SQRT_2).exponent_to_low_bits();
        let power = biased.low_bits_to_exponent();
        let z = (x - power) * (x + power).recip();
        let square = z * z;
        let fourth = square * square;
        let series = cubic(&ARTANH[4..], square, fourth).mul_add(fourth * fourth, cubic(&ARTANH, square, fourth));
        (biased - (INTEGER_CARRIER + EXPONENT_BIAS)).mul_add(V::splat(LN_2), z * series)
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::lanes::Simd;

    fn check<V: Lanes>() {
        for step in -7000..7000 {
            let x = f64::from(step) * 0.0999;
            assert!((exp(V::splat(x)).lane(0) / x.exp() - 1.0).abs() < 1e-15, "exp {x}");
            assert!((ln(V::splat(x.exp())).lane(3) - x).abs() < 1e-12, "ln {x}");
            assert!((V::splat(x.exp()).recip_sqrt().lane(5) * x.exp().sqrt() - 1.0).abs() < 5e-16, "root {x}");
        }
        let tiny = 1e-9;
        assert!((exp_remainder(V::splat(tiny)).lane(7) / (tiny * tiny) - (0.5 + tiny / 6.0)).abs() < 1e-15);
        let counting = V::from_fn(|lane| lane as f64);
        assert_eq!(counting.group_sum(2).as_array(), &[1.0, 1.0, 5.0, 5.0, 9.0, 9.0, 13.0, 13.0]);
        assert_eq!(counting.group_min(4).as_array(), &[0.0, 0.0, 0.0, 0.0, 4.0, 4.0, 4.0, 4.0]);
        assert_eq!((counting + 1.0).shuffle([8, 0, 8, 8, 7, 2, 2, 8]).as_array(), &[0., 1., 0., 0., 8., 3., 3., 0.]);
        assert_eq!((counting.sum(), counting.largest()), (28.0, 7.0));
    }

    #[test]
    fn every_instruction_set_agrees_with_the_standard_library() {
        for simd in Simd::available() {
            with_lanes!(simd, || { check::<V>() });
        }
    }
}
