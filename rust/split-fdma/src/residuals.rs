//! How far a point is from the optimum.

use crate::pair::{Pair, Usage};
use coopmec_numerics::lanes::Lanes;

macro_rules! tally {
    ($($(#[$meaning:meta])* $field:ident,)+) => {
        /// Sums over users and pairs.
        #[derive(Clone, Copy)]
        pub struct Residuals<V> { $($(#[$meaning])* pub $field: V,)+ }

        impl<V: Lanes> Residuals<V> {
            #[inline(always)]
            pub fn zero() -> Self {
                Self { $($field: V::zero()),+ }
            }

            #[inline(always)]
            pub fn add(&mut self, other: &Self) {
                $(self.$field += other.$field;)+
            }

            #[inline(always)]
            pub fn total(&self) -> Residuals<f64> {
                Residuals { $($field: self.$field.sum()),+ }
            }
        }
    };
}

tally! {
    /// In joules: the users' costs with what they pay for resources, and that payment.
    stakes,
    paid,
    /// In joules: the pairs' weights and products, and the residuals of the equations.
    weights,
    complementarity,
    residuals,
    /// The shares by which loads pass their capacities.
    excess,
    /// Each sender's own gap over its own weights, so that a small stake counts as much as a large one.
    lags,
    senders,
}

impl<V: Lanes> Residuals<V> {
    /// Counts a resource `times` times.
    #[inline(always)]
    pub fn count(&mut self, pair: Pair<V>, usage: Usage<V>, times: f64) {
        self.paid += pair.price * usage.load * times;
        self.weights += pair.price.only_if_positive(usage.weight * times);
        self.complementarity += pair.product() * times;
        self.residuals += pair.residual(usage) * times;
        self.excess += (usage.utilisation() - 1.0).at_least(0.0) * times;
    }
}

impl Residuals<f64> {
    /// The objective, as if the point were feasible.
    pub fn cost(&self) -> f64 {
        (self.stakes - self.paid).max(self.stakes * 1e-15)
    }

    /// About the distance between the cost and the bound.
    pub fn gap(&self) -> f64 {
        self.complementarity + self.residuals
    }
}
