//! Gaussian elimination of one flow's unknowns, and of one user's.

use crate::iterate::{FlowVariables, UserVariables};
use crate::pair::{Pair, inv};
use crate::routes::Route;
use crate::unit_cost::{BAND, BitData, Hessian, LINKS};
use coopmec_numerics::lanes::Lanes;

/// After a route's four prices come the user's `nu`, and the right side.
pub const NU: usize = 4;
pub const RHS: usize = 5;
/// The number of local unknowns: `BAND`, `POWER` and `NU`.
pub const LOCAL: usize = RHS - BAND;
/// An equation's entry for each of them, and then its right side.
pub type LocalEntries<V> = [V; LOCAL + 1];

/// This share of the unit cost is added to a reduced cost, as a proximal term. Eliminating `nu` cancels terms of the
/// size of its reciprocal, and near the edge of feasibility a curvature of 1e-6 must survive that.
const REGULARISATION: f64 = 1e-8;

/// Eliminates `s` and `z`: a step sends `offset + theta * (d nu - d g)` more bits. Returns `(offset, theta)`.
#[inline(always)]
pub fn eliminate_flow<V: Lanes>(flow: &FlowVariables<V>, nu: V, cost: V, target: V) -> (V, V) {
    let inv_reduced_cost = inv(cost.mul_add(V::splat(REGULARISATION), flow.reduced_cost));
    (flow.bits.mul_add(nu - cost, target) * inv_reduced_cost, flow.bits * inv_reduced_cost)
}

/// One flow's terms: a symmetric matrix over its prices and `nu`, whose last row is the right side.
pub struct FlowSystem<V> {
    hessian: Hessian<V>,
    /// `z + offset`: the bits after a step in which no multiplier changes.
    bits: V,
}

impl<V: Lanes> FlowSystem<V> {
    #[inline(always)]
    pub fn new(route: Route<V>, bit: &BitData<V>, vars: &UserVariables<V>, flow: &FlowVariables<V>, target: V) -> Self {
        let (offset, theta) = eliminate_flow(flow, vars.nu, route.cost.value, target);
        let derivatives = route.cost.derivatives(bit, &route.duals(vars, flow));
        Self { hessian: derivatives.hessian(route.cost.gradient, flow.bits, theta), bits: flow.bits + offset }
    }

    #[inline(always)]
    pub fn at(&self, row: usize, column: usize) -> V {
        match (row.min(column), row.max(column)) {
            (NU, NU) => self.hessian.theta,
            (NU, _) => -self.bits,
            (price, NU) => -(self.hessian.gradient[price] * self.hessian.theta),
            (price, RHS) => self.hessian.gradient[price] * self.bits,
            (price, other) => self.hessian.at(price, other),
        }
    }

    /// The equation of `rho`, and the same over its pivot. `rho` adds to the links' price, so it has their entries.
    #[inline(always)]
    pub fn rate_cap(&self, pair: Pair<V>, rate: V, target: V) -> ([V; RHS + 1], [V; RHS + 1]) {
        let (diagonal, rhs) = pair.barrier_terms(rate, target);
        let inv_pivot = pair.multiplier.only_if_positive(inv(self.at(LINKS, LINKS).at_least(0.0) + diagonal));
        let (mut entries, mut divided) = ([V::zero(); RHS + 1], [V::zero(); RHS + 1]);
        for column in 0..RHS + 1 {
            entries[column] = if column == RHS { self.at(LINKS, RHS) + rhs } else { self.at(LINKS, column) };
            divided[column] = entries[column] * inv_pivot;
        }
        (entries, divided)
    }
}

/// The equations of one row's local unknowns, or that of a shared band.
pub struct LocalSystem<'a, V> {
    /// Among themselves. Only the lower triangle and the right sides count.
    pub local: [LocalEntries<V>; LOCAL],
    /// Between them and each coupling row.
    pub by_resource: &'a mut [LocalEntries<V>],
}

/// A local unknown's equation over its pivot, without the factors of the coupling prices.
#[derive(Clone, Copy, Default)]
pub struct Eliminated<V> {
    earlier: [V; LOCAL - 1],
    rhs: V,
}

impl<V: Lanes> LocalSystem<'_, V> {
    /// Adds `terms` to the diagonal and the right side of unknown `K`, the last one left, and eliminates it from the
    /// earlier ones and from `schur`. Its entries for the coupling prices, over its pivot, are left in `factors`.
    #[inline(always)]
    pub fn eliminate<const K: usize>(&mut self, terms: (V, V), factors: &mut [V], schur: &mut [V]) -> Eliminated<V> {
        let pivot_row = self.local[K];
        // The flows' part of the pivot is never negative, except by rounding.
        let inv_pivot = inv(pivot_row[K].at_least(0.0) + terms.0);
        let mut divided = Eliminated { earlier: [V::zero(); LOCAL - 1], rhs: (pivot_row[LOCAL] + terms.1) * inv_pivot };
        for (other, &value) in pivot_row[..K].iter().enumerate() {
            divided.earlier[other] = value * inv_pivot;
            divided.subtract_from::<K>(&mut self.local[other], value);
        }
        let (mut schur, factors) = (schur.iter_mut(), &mut factors[..self.by_resource.len()]);
        for (resource, entries) in self.by_resource.iter_mut().enumerate() {
            let value = entries[K];
            factors[resource] = value * inv_pivot;
            divided.subtract_from::<K>(entries, value);
            for (&factor, entry) in factors[..=resource].iter().zip(&mut schur) {
                *entry = value.neg_mul_add(factor, *entry);
            }
        }
        divided
    }
}

impl<V: Lanes> Eliminated<V> {
    #[inline(always)]
    fn subtract_from<const K: usize>(&self, entries: &mut LocalEntries<V>, times: V) {
        for (entry, &factor) in entries[..K].iter_mut().zip(&self.earlier) {
            *entry = times.neg_mul_add(factor, *entry);
        }
        entries[LOCAL] = times.neg_mul_add(self.rhs, entries[LOCAL]);
    }

    /// The unknown's change, from those of the `coupling` prices and of the `earlier` local unknowns.
    #[inline(always)]
    pub fn back_substitute(&self, factors: &[V], coupling: &[V], earlier: &[V]) -> V {
        minus_dot(minus_dot(self.rhs, factors, coupling), &self.earlier, earlier)
    }
}

#[inline(always)]
pub fn minus_dot<V: Lanes>(mut value: V, factors: &[V], changes: &[V]) -> V {
    for (&factor, &change) in factors.iter().zip(changes) {
        value = factor.neg_mul_add(change, value);
    }
    value
}
