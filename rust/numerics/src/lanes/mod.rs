//! Eight doubles at a time. The mathematics is written once against [`Lanes`]; each instruction
//! set supplies the type, and [`Simd`] picks one at run time.

use std::ops::{Add, AddAssign, Div, Mul, Neg, Sub, SubAssign};

pub const WIDTH: usize = 8;

/// 2^52: a double of this size holds an integer in its low bits.
const INTEGER_CARRIER: f64 = 4_503_599_627_370_496.0;
const EXPONENT_BIAS: f64 = 1023.0;

pub trait Lanes:
    Copy
    + Default
    + Send
    + Sync
    + 'static
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + Add<f64, Output = Self>
    + Sub<f64, Output = Self>
    + Mul<f64, Output = Self>
    + Neg<Output = Self>
    + AddAssign
    + SubAssign
{
    const SIMD: Simd;

    /// Runs `work` compiled for this instruction set. Whatever is not inlined into it is
    /// still correct, but slow: hence `#[inline(always)]` on all lane code.
    fn enabled<R>(work: impl FnOnce() -> R) -> R;

    fn from_array(values: [f64; WIDTH]) -> Self;
    fn as_array(&self) -> &[f64; WIDTH];
    fn as_array_mut(&mut self) -> &mut [f64; WIDTH];
    /// `self * factor + term`, fused where the hardware can.
    fn mul_add(self, factor: Self, term: Self) -> Self;
    fn sqrt(self) -> Self;
    /// The smaller one; `other` if either is NaN.
    fn min(self, other: Self) -> Self;
    /// The larger one; `other` if either is NaN.
    fn max(self, other: Self) -> Self;
    /// `if self < other { then } else { otherwise }`, lane by lane.
    fn if_less(self, other: Self, then: Self, otherwise: Self) -> Self;
    fn any_less(self, other: Self) -> bool;
    /// Moves the low 12 bits into the sign and exponent.
    fn low_bits_to_exponent(self) -> Self;
    /// `2^52` plus the sign and exponent bits, read as an integer.
    fn exponent_to_low_bits(self) -> Self;
    /// Lane `i` takes the value of lane `i ^ DISTANCE`, for a distance of 1, 2 or 4.
    fn swap<const DISTANCE: usize>(self) -> Self;

    /// Evaluates a long formula that is used in many places. Only the portable code makes that a call.
    #[inline(always)]
    fn long_formula<R>(work: impl FnOnce() -> R) -> R {
        work()
    }

    /// Lane `i` takes the value of lane `from[i]`, or 0 if that is `WIDTH`.
    #[inline(always)]
    fn shuffle(self, from: [u8; WIDTH]) -> Self {
        let mut padded = [0.0; 2 * WIDTH];
        padded[..WIDTH].copy_from_slice(self.as_array());
        Self::from_fn(|lane| padded[usize::from(from[lane]) % (2 * WIDTH)])
    }

    /// `term - self * factor`, fused where the hardware can.
    #[inline(always)]
    fn neg_mul_add(self, factor: Self, term: Self) -> Self {
        (-self).mul_add(factor, term)
    }

    /// `1 / self` to about one ulp, for finite values other than zero.
    #[inline(always)]
    fn recip(self) -> Self {
        Self::splat(1.0) / self
    }

    /// `1 / sqrt(self)` to about two ulps, for normal values above zero.
    #[inline(always)]
    fn recip_sqrt(self) -> Self {
        Self::splat(1.0) / self.sqrt()
    }

    #[inline(always)]
    fn splat(value: f64) -> Self {
        Self::from_array([value; WIDTH])
    }

    #[inline(always)]
    fn zero() -> Self {
        Self::splat(0.0)
    }

    #[inline(always)]
    fn one() -> Self {
        Self::splat(1.0)
    }

    #[inline(always)]
    fn from_fn(mut value: impl FnMut(usize) -> f64) -> Self {
        let mut values = [0.0; WIDTH];
        for (lane, slot) in values.iter_mut().enumerate() {
            *slot = value(lane);
        }
        Self::from_array(values)
    }

    #[inline(always)]
    fn lane(&self, index: usize) -> f64 {
        self.as_array()[index]
    }

    #[inline(always)]
    fn abs(self) -> Self {
        self.max(-self)
    }

    #[inline(always)]
    fn at_least(self, low: f64) -> Self {
        self.max(Self::splat(low))
    }

    #[inline(always)]
    fn at_most(self, high: f64) -> Self {
        self.min(Self::splat(high))
    }

    #[inline(always)]
    fn if_positive(self, then: Self, otherwise: Self) -> Self {
        Self::zero().if_less(self, then, otherwise)
    }

    /// `then` where `self < other`, and 0 elsewhere.
    #[inline(always)]
    fn only_if_less(self, other: Self, then: Self) -> Self {
        self.if_less(other, then, Self::zero())
    }

    #[inline(always)]
    fn only_if_positive(self, then: Self) -> Self {
        Self::zero().only_if_less(self, then)
    }

    /// 1 where positive, 0 elsewhere.
    #[inline(always)]
    fn indicator(self) -> Self {
        self.only_if_positive(Self::one())
    }

    #[inline(always)]
    fn any_above(self, limit: f64) -> bool {
        Self::splat(limit).any_less(self)
    }

    /// `1 / self` where positive, 0 elsewhere.
    #[inline(always)]
    fn recip_or_zero(self) -> Self {
        self.only_if_positive(self.recip())
    }

    /// Gives every lane the sum over its aligned group of `lanes_per_group` lanes (1, 2, 4 or 8).
    #[inline(always)]
    fn group_sum(self, lanes_per_group: usize) -> Self {
        fold_groups!(self, lanes_per_group, Add::add)
    }

    #[inline(always)]
    fn group_min(self, lanes_per_group: usize) -> Self {
        fold_groups!(self, lanes_per_group, Self::min)
    }

    #[inline(always)]
    fn sum(self) -> f64 {
        self.group_sum(WIDTH).lane(0)
    }

    #[inline(always)]
    fn largest(self) -> f64 {
        fold_groups!(self, WIDTH, Self::max).lane(0)
    }
}

/// The instruction sets that the solver is compiled for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Simd(InstructionSet);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum InstructionSet {
    #[cfg(target_arch = "x86_64")]
    Avx512,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    Portable,
}

impl Simd {
    /// What this CPU can run, fastest first. Every `Simd` is one of these.
    pub fn available() -> Vec<Self> {
        let mut sets = Vec::new();
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma") {
            if is_x86_feature_detected!("avx512f") {
                sets.push(Self(InstructionSet::Avx512));
            }
            sets.push(Self(InstructionSet::Avx2));
        }
        sets.push(Self(InstructionSet::Portable));
        #[cfg(feature = "avx2-only")]
        sets.retain(|simd| simd.0 == InstructionSet::Avx2);
        sets
    }

    /// The instance of `G` for this instruction set. There is no other way to get at its lane type.
    #[inline]
    pub fn dispatch<G: Generic>(self) -> G::Function {
        match self.0 {
            #[cfg(all(target_arch = "x86_64", not(feature = "avx2-only")))]
            InstructionSet::Avx512 => G::instance::<avx512::Avx512>(),
            #[cfg(target_arch = "x86_64")]
            InstructionSet::Avx2 => G::instance::<avx2::Avx2>(),
            #[cfg(not(feature = "avx2-only"))]
            InstructionSet::Portable => G::instance::<portable::Portable>(),
            #[cfg(feature = "avx2-only")]
            _ => unreachable!("this build is for AVX2 only"),
        }
    }

    pub fn name(self) -> &'static str {
        match self.0 {
            #[cfg(target_arch = "x86_64")]
            InstructionSet::Avx512 => "avx512",
            #[cfg(target_arch = "x86_64")]
            InstructionSet::Avx2 => "avx2",
            InstructionSet::Portable => "portable",
        }
    }
}

/// A function that is generic over the lane type.
pub trait Generic {
    type Function;

    fn instance<V: Lanes>() -> Self::Function;
}

/// Evaluates `$body` with `V` naming the lane type of `$simd`. The variables that it uses are listed with their types.
#[macro_export]
macro_rules! with_lanes {
    ($simd:expr, || $body:block) => { $crate::with_lanes!($simd, | | -> () $body) };
    ($simd:expr, |$($name:ident: $type:ty),* $(,)?| -> $result:ty $body:block) => {{
        struct Body;
        impl $crate::lanes::Generic for Body {
            type Function = fn($($type),*) -> $result;

            fn instance<V: $crate::lanes::Lanes>() -> Self::Function {
                |$($name),*| $body
            }
        }
        $simd.dispatch::<Body>()($($name),*)
    }};
}
pub use with_lanes;

/// Evaluates `$work` in the instruction set of the lane type `V`.
#[macro_export]
macro_rules! on_lanes {
    ($work:expr) => {
        V::enabled(
            #[inline(always)]
            || $work,
        )
    };
}
pub use on_lanes;

/// Evaluates `$work` by [`Lanes::long_formula`].
#[macro_export]
macro_rules! long_formula {
    ($work:expr) => {
        V::long_formula(
            #[inline(always)]
            || $work,
        )
    };
}
pub use long_formula;

macro_rules! fold_groups {
    ($value:expr, $lanes_per_group:expr, $combine:path) => {{
        let mut value = $value;
        if $lanes_per_group > 1 {
            value = $combine(value, value.swap::<1>());
            if $lanes_per_group > 2 {
                value = $combine(value, value.swap::<2>());
                if $lanes_per_group > 4 {
                    value = $combine(value, value.swap::<4>());
                }
            }
        }
        value
    }};
}
use fold_groups;

/// Derives every operator of a lane type from `$apply!(operation, left, right)`.
macro_rules! operators {
    ($type:ty, $apply:ident: $add:tt, $sub:tt, $mul:tt, $div:tt) => {
        $crate::lanes::operators!(@one $type, $apply, Add, add, $add);
        $crate::lanes::operators!(@one $type, $apply, Sub, sub, $sub);
        $crate::lanes::operators!(@one $type, $apply, Mul, mul, $mul);
        $crate::lanes::operators!(@one $type, $apply, Div, div, $div);
        impl Default for $type {
            #[inline(always)]
            fn default() -> Self {
                Self::zero()
            }
        }
        impl std::ops::Neg for $type {
            type Output = Self;
            #[inline(always)]
            fn neg(self) -> Self {
                Self::splat(-0.0) - self
            }
        }
        impl std::ops::AddAssign for $type {
            #[inline(always)]
            fn add_assign(&mut self, other: Self) {
                *self = *self + other;
            }
        }
        impl std::ops::SubAssign for $type {
            #[inline(always)]
            fn sub_assign(&mut self, other: Self) {
                *self = *self - other;
            }
        }
    };
    (@one $type:ty, $apply:ident, $trait:ident, $method:ident, $operation:tt) => {
        impl std::ops::$trait for $type {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                $apply!($operation, self, other)
            }
        }
        impl std::ops::$trait<f64> for $type {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: f64) -> Self {
                std::ops::$trait::$method(self, Self::splat(other))
            }
        }
    };
}
use operators;

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(all(target_arch = "x86_64", not(feature = "avx2-only")))]
mod avx512;
pub mod math;
pub mod memory;
pub mod portable;
