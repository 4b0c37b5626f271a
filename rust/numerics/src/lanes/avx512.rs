//! Eight lanes in one AVX-512 register.
//!
//! Safety, for the whole file: the intrinsics touch no memory and need only AVX-512F. The type is private, and
//! only `Simd::dispatch` gives it out, for a `Simd` that detected it.

use super::{INTEGER_CARRIER, InstructionSet, Lanes, Simd, WIDTH};
use std::arch::x86_64::*;

#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Avx512(__m512d);

macro_rules! apply {
    ($intrinsic:ident, $($argument:expr),+) => {
        Avx512(unsafe { $intrinsic($($argument.0),+) })
    };
}

operators!(Avx512, apply: _mm512_add_pd, _mm512_sub_pd, _mm512_mul_pd, _mm512_div_pd);

impl Lanes for Avx512 {
    const SIMD: Simd = Simd(InstructionSet::Avx512);

    #[inline(always)]
    fn enabled<R>(work: impl FnOnce() -> R) -> R {
        #[target_feature(enable = "avx512f,avx2,fma")]
        fn run<R>(work: impl FnOnce() -> R) -> R {
            work()
        }
        unsafe { run(work) }
    }

    #[inline(always)]
    fn from_array(values: [f64; WIDTH]) -> Self {
        Self(bytemuck::cast(values))
    }

    #[inline(always)]
    fn as_array(&self) -> &[f64; WIDTH] {
        bytemuck::cast_ref(&self.0)
    }

    #[inline(always)]
    fn as_array_mut(&mut self) -> &mut [f64; WIDTH] {
        bytemuck::cast_mut(&mut self.0)
    }

    #[inline(always)]
    fn mul_add(self, factor: Self, term: Self) -> Self {
        apply!(_mm512_fmadd_pd, self, factor, term)
    }

    #[inline(always)]
    fn sqrt(self) -> Self {
        apply!(_mm512_sqrt_pd, self)
    }

    #[inline(always)]
    fn min(self, other: Self) -> Self {
        apply!(_mm512_min_pd, self, other)
    }

    #[inline(always)]
    fn max(self, other: Self) -> Self {
        apply!(_mm512_max_pd, self, other)
    }

    #[inline(always)]
    fn if_less(self, other: Self, then: Self, otherwise: Self) -> Self {
        Self(unsafe { _mm512_mask_blend_pd(_mm512_cmp_pd_mask::<_CMP_LT_OQ>(self.0, other.0), otherwise.0, then.0) })
    }

    #[inline(always)]
    fn any_less(self, other: Self) -> bool {
        unsafe { _mm512_cmp_pd_mask::<_CMP_LT_OQ>(self.0, other.0) != 0 }
    }

    #[inline(always)]
    fn low_bits_to_exponent(self) -> Self {
        Self(unsafe { _mm512_castsi512_pd(_mm512_slli_epi64::<52>(_mm512_castpd_si512(self.0))) })
    }

    #[inline(always)]
    fn exponent_to_low_bits(self) -> Self {
        Self(unsafe {
            let carrier = _mm512_set1_epi64(INTEGER_CARRIER.to_bits() as i64);
            _mm512_castsi512_pd(_mm512_or_si512(_mm512_srli_epi64::<52>(_mm512_castpd_si512(self.0)), carrier))
        })
    }

    #[inline(always)]
    fn swap<const DISTANCE: usize>(self) -> Self {
        Self(unsafe {
            match DISTANCE {
                1 => _mm512_permute_pd::<0b0101_0101>(self.0),
                2 => _mm512_permutex_pd::<0b0100_1110>(self.0),
                _ => _mm512_shuffle_f64x2::<0b0100_1110>(self.0, self.0),
            }
        })
    }

    #[inline(always)]
    fn shuffle(self, from: [u8; WIDTH]) -> Self {
        Self(unsafe {
            let from = _mm512_cvtepu8_epi64(_mm_cvtsi64_si128(i64::from_le_bytes(from)));
            _mm512_permutex2var_pd(self.0, from, _mm512_setzero_pd())
        })
    }

    /// A 14-bit estimate `r` times `(1 + e)(1 + e^2)`, `e = 1 - x r`: a quarter of a division's cost.
    #[inline(always)]
    fn recip(self) -> Self {
        let estimate = apply!(_mm512_rcp14_pd, self);
        let error = apply!(_mm512_fnmadd_pd, self, estimate, Self::one());
        let better = estimate.mul_add(error, estimate);
        better.mul_add(error * error, better)
    }

    /// Likewise from 14 bits, with the series of `1 / sqrt(1 - error)`.
    #[inline(always)]
    fn recip_sqrt(self) -> Self {
        let estimate = apply!(_mm512_rsqrt14_pd, self);
        let error = apply!(_mm512_fnmadd_pd, self * estimate, estimate, Self::one());
        let series = error.mul_add(Self::splat(0.3125), Self::splat(0.375)).mul_add(error, Self::splat(0.5));
        (estimate * error).mul_add(series, estimate)
    }
}
