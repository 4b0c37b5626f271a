//! How far a point is from the optimum.

use crate::pair::{Demand, Pair};
use coopmec_floor::lanes::Lanes;

/// Sums over users and pairs, in joules.
#[derive(Clone, Copy, Default)]
pub struct Tally<V> {
    /// The users' costs, with what they pay for resources; and that payment.
    pub stakes: V,
    pub paid: V,
    pub weights: V,
    pub products: V,
    pub residuals: V,
    /// The shares by which loads pass their capacities.
    pub excess: V,
}

impl<V: Lanes> Tally<V> {
    #[inline(always)]
    pub fn zero() -> Self {
        let zero = V::zero();
        Self { stakes: zero, paid: zero, weights: zero, products: zero, residuals: zero, excess: zero }
    }

    /// Counts a resource `times` times.
    #[inline(always)]
    pub fn count(&mut self, pair: Pair<V>, demand: Demand<V>, times: f64) {
        self.paid += pair.price * demand.load * times;
        self.weights += pair.price.if_positive(demand.weight * times, V::zero());
        self.products += pair.product() * times;
        self.residuals += pair.residual(demand) * times;
        self.excess += (demand.fullness() - 1.0).at_least(0.0) * times;
    }

    #[inline(always)]
    pub fn add(&mut self, other: &Self) {
        self.stakes += other.stakes;
        self.paid += other.paid;
        self.weights += other.weights;
        self.products += other.products;
        self.residuals += other.residuals;
        self.excess += other.excess;
    }

    #[inline(always)]
    pub fn total(&self) -> Tally<f64> {
        let (stakes, paid, weights) = (self.stakes.sum(), self.paid.sum(), self.weights.sum());
        Tally {
            stakes,
            paid,
            weights,
            products: self.products.sum(),
            residuals: self.residuals.sum(),
            excess: self.excess.sum(),
        }
    }
}

impl Tally<f64> {
    /// The objective, as if the point were feasible.
    pub fn cost(&self) -> f64 {
        (self.stakes - self.paid).max(self.stakes * 1e-15)
    }

    /// About the distance between the cost and the bound.
    pub fn gap(&self) -> f64 {
        self.products + self.residuals
    }
}
