//! The equations of a row's own unknowns: the prices of its band and its power, and its level.

use super::route::RIGHT;
use crate::pair::inv;
use crate::unit_cost::BAND;
use coopmec_numerics::lanes::Lanes;

/// The own unknowns are `BAND`, `POWER` and `NU`, counted from 0.
pub const OWN: usize = RIGHT - BAND;
/// A value for each of them, and then the right side.
pub type Tail<V> = [V; OWN + 1];

/// What is left of an own unknown's equation once it is divided by its pivot, besides the factors of the shared prices.
#[derive(Clone, Copy, Default)]
pub struct Solved<V> {
    earlier: [V; OWN - 1],
    right: V,
}

/// One row's part of the matrix, or that of a shared band.
pub struct Own<'a, V> {
    /// Among the own unknowns. Only the lower triangle and the right sides count.
    pub tails: [Tail<V>; OWN],
    /// Between them and each shared resource.
    pub by_resource: &'a mut [Tail<V>],
}

impl<V: Lanes> Own<'_, V> {
    /// Adds the `barrier` to the equation of the last unknown that is left, and takes that unknown out of the earlier
    /// ones' equations and of the cell's `triangle`. The equation's `factors` are left divided by its pivot.
    #[inline(always)]
    pub fn eliminate<const UNKNOWN: usize>(
        &mut self,
        barrier: (V, V),
        factors: &mut [V],
        triangle: &mut [V],
    ) -> Solved<V> {
        let tail = self.tails[UNKNOWN];
        // The routes' part of the pivot is never negative, except by rounding.
        let inv_pivot = inv(tail[UNKNOWN].at_least(0.0) + barrier.0);
        let mut solved = Solved { earlier: [V::zero(); OWN - 1], right: (tail[OWN] + barrier.1) * inv_pivot };
        for (other, &value) in tail[..UNKNOWN].iter().enumerate() {
            solved.earlier[other] = value * inv_pivot;
            solved.take_from::<UNKNOWN>(&mut self.tails[other], value);
        }
        let (mut entries, factors) = (triangle.iter_mut(), &mut factors[..self.by_resource.len()]);
        for (slot, values) in self.by_resource.iter_mut().enumerate() {
            let value = values[UNKNOWN];
            factors[slot] = value * inv_pivot;
            solved.take_from::<UNKNOWN>(values, value);
            for (&factor, entry) in factors[..=slot].iter().zip(&mut entries) {
                *entry = value.neg_mul_add(factor, *entry);
            }
        }
        solved
    }
}

impl<V: Lanes> Solved<V> {
    #[inline(always)]
    fn take_from<const UNKNOWN: usize>(&self, tail: &mut Tail<V>, times: V) {
        for (value, &factor) in tail[..UNKNOWN].iter_mut().zip(&self.earlier) {
            *value = times.neg_mul_add(factor, *value);
        }
        tail[OWN] = times.neg_mul_add(self.right, tail[OWN]);
    }

    /// The unknown that follows from the changes of the `shared` prices and of the `earlier` own unknowns.
    #[inline(always)]
    pub fn back_substitute(&self, factors: &[V], shared: &[V], earlier: &[V]) -> V {
        less_products(less_products(self.right, factors, shared), &self.earlier, earlier)
    }
}

#[inline(always)]
pub fn less_products<V: Lanes>(mut value: V, factors: &[V], changes: &[V]) -> V {
    for (&factor, &change) in factors.iter().zip(changes) {
        value = factor.neg_mul_add(change, value);
    }
    value
}
