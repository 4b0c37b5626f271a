//! The measures of a point that steer the iteration.

use coopmec_floor::lanes::Lanes;

/// Sums over a point, in joules.
#[derive(Clone, Copy)]
pub struct Tally<V> {
    pub energy: V,
    /// `sum slack * multiplier`
    pub products: V,
    /// The constraints' residuals, each at its price.
    pub residual: V,
    /// The change of the merit function on the way to the point.
    pub merit: V,
    /// What the frames have yet to gain, judging by their last step.
    pub travel: V,
}

impl<V: Lanes> Tally<V> {
    #[inline(always)]
    pub fn zero() -> Self {
        Self { energy: V::zero(), products: V::zero(), residual: V::zero(), merit: V::zero(), travel: V::zero() }
    }

    #[inline(always)]
    pub fn add(&mut self, other: &Self) {
        self.energy += other.energy;
        self.products += other.products;
        self.residual += other.residual;
        self.merit += other.merit;
        self.travel += other.travel;
    }

    #[inline(always)]
    pub fn total(&self) -> Tally<f64> {
        Tally {
            energy: self.energy.sum(),
            products: self.products.sum(),
            residual: self.residual.sum(),
            merit: self.merit.sum(),
            travel: self.travel.sum(),
        }
    }
}
