//! Eight lanes in two AVX2 registers.
//!
//! Safety, for the whole file: the intrinsics touch no memory and need only AVX2 and FMA. The type is private, and
//! only `Simd::dispatch` gives it out, for a `Simd` that detected them.

use super::{INTEGER_CARRIER, InstructionSet, Lanes, Simd, WIDTH};
use std::arch::x86_64::*;

#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Avx2([__m256d; 2]);

macro_rules! apply {
    ($intrinsic:expr, $($argument:expr),+) => {
        Avx2(unsafe { [$intrinsic($($argument.0[0]),+), $intrinsic($($argument.0[1]),+)] })
    };
}

operators!(Avx2, apply: _mm256_add_pd, _mm256_sub_pd, _mm256_mul_pd, _mm256_div_pd);

#[inline]
#[target_feature(enable = "avx2")]
fn shift_left(value: __m256d) -> __m256d {
    _mm256_castsi256_pd(_mm256_slli_epi64::<52>(_mm256_castpd_si256(value)))
}

#[inline]
#[target_feature(enable = "avx2")]
fn shift_right(value: __m256d) -> __m256d {
    _mm256_castsi256_pd(_mm256_srli_epi64::<52>(_mm256_castpd_si256(value)))
}

impl Lanes for Avx2 {
    const SIMD: Simd = Simd(InstructionSet::Avx2);

    #[inline(always)]
    fn enabled<R>(work: impl FnOnce() -> R) -> R {
        #[target_feature(enable = "avx2,fma")]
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
        apply!(_mm256_fmadd_pd, self, factor, term)
    }

    #[inline(always)]
    fn sqrt(self) -> Self {
        apply!(_mm256_sqrt_pd, self)
    }

    #[inline(always)]
    fn min(self, other: Self) -> Self {
        apply!(_mm256_min_pd, self, other)
    }

    #[inline(always)]
    fn max(self, other: Self) -> Self {
        apply!(_mm256_max_pd, self, other)
    }

    #[inline(always)]
    fn if_less(self, other: Self, then: Self, otherwise: Self) -> Self {
        let less = apply!(_mm256_cmp_pd::<_CMP_LT_OQ>, self, other);
        apply!(_mm256_blendv_pd, otherwise, then, less)
    }

    #[inline(always)]
    fn only_if_less(self, other: Self, then: Self) -> Self {
        let less = apply!(_mm256_cmp_pd::<_CMP_LT_OQ>, self, other);
        apply!(_mm256_and_pd, less, then)
    }

    #[inline(always)]
    fn abs(self) -> Self {
        apply!(_mm256_andnot_pd, Self::splat(-0.0), self)
    }

    #[inline(always)]
    fn any_less(self, other: Self) -> bool {
        let [low, high] = apply!(_mm256_cmp_pd::<_CMP_LT_OQ>, self, other).0;
        unsafe { _mm256_movemask_pd(_mm256_or_pd(low, high)) != 0 }
    }

    #[inline(always)]
    fn low_bits_to_exponent(self) -> Self {
        apply!(shift_left, self)
    }

    #[inline(always)]
    fn exponent_to_low_bits(self) -> Self {
        let shifted = apply!(shift_right, self);
        apply!(_mm256_or_pd, shifted, Self::splat(INTEGER_CARRIER))
    }

    #[inline(always)]
    fn swap<const DISTANCE: usize>(self) -> Self {
        match DISTANCE {
            1 => apply!(_mm256_permute_pd::<0b0101>, self),
            2 => apply!(_mm256_permute4x64_pd::<0b0100_1110>, self),
            _ => Self([self.0[1], self.0[0]]),
        }
    }
}
