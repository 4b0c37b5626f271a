//! One flow's part of the Newton equations.

use crate::iterate::{FlowVariables, UserVariables};
use crate::pair::{Pair, inv};
use crate::routes::Route;
use crate::unit_cost::{Hessian, LINKS, RouteDuals};
use coopmec_numerics::lanes::Lanes;

/// After the four prices come the user's level, and the right side.
pub const NU: usize = 4;
pub const RIGHT: usize = 5;

/// A regret below this share of the cost would leave the other terms of the equations no digits.
const MIN_REDUCED_COST: f64 = 1e-13;

/// A step sends `drift + give * (change of nu - change of the cost)` more bits. Returns `(drift, give)`.
#[inline(always)]
pub fn response<V: Lanes>(flow: &FlowVariables<V>, nu: V, cost: V, target: V) -> (V, V) {
    let (bits, inv_regret) = (flow.bits, inv(cost.mul_add(V::splat(MIN_REDUCED_COST), flow.reduced_cost)));
    (bits.mul_add(nu - cost, target) * inv_regret, bits * inv_regret)
}

/// A symmetric matrix over the prices and the level, whose last row is the right side.
pub struct Equations<V> {
    prices: Hessian<V>,
    gradient: RouteDuals<V>,
    give: V,
    /// The bits after a step in which no price changes.
    asked: V,
}

/// The equation of the cap on the flow's rate, and the same over its pivot.
pub struct Cap<V> {
    factors: [V; RIGHT + 1],
    pub divided: [V; RIGHT + 1],
}

impl<V: Lanes> Equations<V> {
    #[inline(always)]
    pub fn new(offer: Route<V>, energy: V, own: &UserVariables<V>, flow: &FlowVariables<V>, target: V) -> Self {
        let (unit_cost, (drift, give)) = (offer.unit_cost, response(flow, own.nu, offer.unit_cost.cost, target));
        let prices =
            unit_cost.derivatives(energy, &offer.prices(own, flow)).hessian(&unit_cost.gradient, flow.bits, give);
        Self { prices, gradient: unit_cost.gradient, give, asked: flow.bits + drift }
    }

    #[inline(always)]
    pub fn at(&self, row: usize, column: usize) -> V {
        match (row.min(column), row.max(column)) {
            (NU, NU) => self.give,
            (NU, _) => -self.asked,
            (price, NU) => -(self.gradient[price] * self.give),
            (price, RIGHT) => self.gradient[price] * self.asked,
            (price, other) => self.prices.at(price, other),
        }
    }

    /// The cap's price adds to the links', so its equation is theirs with a barrier.
    #[inline(always)]
    pub fn cap(&self, pair: Pair<V>, rate: V, target: V) -> Cap<V> {
        let (diagonal, right) = pair.equation(rate, target);
        let inv_pivot = pair.price.only_if_positive(inv(self.at(LINKS, LINKS).at_least(0.0) + diagonal));
        let mut cap = Cap { factors: [V::zero(); RIGHT + 1], divided: [V::zero(); RIGHT + 1] };
        for unknown in 0..RIGHT + 1 {
            cap.factors[unknown] =
                if unknown == RIGHT { self.at(LINKS, RIGHT) + right } else { self.at(LINKS, unknown) };
            cap.divided[unknown] = cap.factors[unknown] * inv_pivot;
        }
        cap
    }

    /// An entry once the cap's price is eliminated.
    #[inline(always)]
    pub fn without(&self, cap: &Cap<V>, row: usize, column: usize) -> V {
        cap.divided[row.max(column)].neg_mul_add(cap.factors[row.min(column)], self.at(row, column))
    }
}
