//! Eight lanes as a plain array, which the compiler maps to the platform's baseline vectors.

use super::{INTEGER_CARRIER, InstructionSet, Lanes, Simd, WIDTH};

#[derive(Clone, Copy)]
#[repr(align(64))]
pub struct Portable([f64; WIDTH]);

/// Written out, not looped: thousands of inlined loops take the compiler minutes to unroll.
macro_rules! each_lane {
    (|$i:ident| $value:expr) => {
        each_lane!($i, $value, 0 1 2 3 4 5 6 7)
    };
    ($i:ident, $value:expr, $($lane:literal)*) => {
        [$({
            let $i: usize = $lane;
            $value
        }),*]
    };
}

macro_rules! apply {
    ($operator:tt, $left:expr, $right:expr) => {
        Portable(each_lane!(|i| $left.0[i] $operator $right.0[i]))
    };
}

operators!(Portable, apply: +, -, *, /);

impl Lanes for Portable {
    const SIMD: Simd = Simd(InstructionSet::Portable);

    /// A call, as in the other instruction sets: smaller functions compile faster.
    #[inline(never)]
    fn enabled<R>(work: impl FnOnce() -> R) -> R {
        work()
    }

    /// Each operation here is eight scalar ones, so a call costs little, and an inlined copy is slow to compile.
    #[inline(never)]
    fn long_formula<R>(work: impl FnOnce() -> R) -> R {
        work()
    }

    #[inline(always)]
    fn from_array(values: [f64; WIDTH]) -> Self {
        Self(values)
    }

    #[inline(always)]
    fn as_array(&self) -> &[f64; WIDTH] {
        &self.0
    }

    #[inline(always)]
    fn as_array_mut(&mut self) -> &mut [f64; WIDTH] {
        &mut self.0
    }

    #[inline(always)]
    fn mul_add(self, factor: Self, term: Self) -> Self {
        self * factor + term
    }

    #[inline(always)]
    fn sqrt(self) -> Self {
        Self(each_lane!(|i| self.0[i].sqrt()))
    }

    #[inline(always)]
    fn min(self, other: Self) -> Self {
        self.if_less(other, self, other)
    }

    #[inline(always)]
    fn max(self, other: Self) -> Self {
        other.if_less(self, self, other)
    }

    #[inline(always)]
    fn if_less(self, other: Self, then: Self, otherwise: Self) -> Self {
        Self(each_lane!(|i| if self.0[i] < other.0[i] { then.0[i] } else { otherwise.0[i] }))
    }

    #[inline(always)]
    fn any_less(self, other: Self) -> bool {
        let less = each_lane!(|i| self.0[i] < other.0[i]);
        less[0] | less[1] | less[2] | less[3] | less[4] | less[5] | less[6] | less[7]
    }

    #[inline(always)]
    fn low_bits_to_exponent(self) -> Self {
        Self(each_lane!(|i| f64::from_bits(self.0[i].to_bits() << 52)))
    }

    #[inline(always)]
    fn exponent_to_low_bits(self) -> Self {
        Self(each_lane!(|i| f64::from_bits(self.0[i].to_bits() >> 52 | INTEGER_CARRIER.to_bits())))
    }

    #[inline(always)]
    fn swap<const DISTANCE: usize>(self) -> Self {
        Self(each_lane!(|i| self.0[i ^ DISTANCE]))
    }
}
