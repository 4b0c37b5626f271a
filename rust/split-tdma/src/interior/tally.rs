//! The measures of a point that steer the iteration.

use crate::instance::block::Block;
use crate::state::point::CellPoint;
use coopmec_numerics::lanes::Lanes;

/// Sums over a point, in joules.
#[derive(Clone, Copy, Default)]
pub struct Tally<V> {
    pub cost: V,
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
    pub fn add(&mut self, other: &Self) {
        self.cost += other.cost;
        self.products += other.products;
        self.residual += other.residual;
        self.merit += other.merit;
        self.travel += other.travel;
    }

    #[inline(always)]
    pub fn add_cells(&mut self, block: &Block<V>, cell: &CellPoint<V>) {
        self.products += block.once() * (cell.frame.products() + cell.airtime.product());
        self.cost += cell.cost * block.lane_share();
    }

    #[inline(always)]
    pub fn total(&self) -> Tally<f64> {
        Tally {
            cost: self.cost.sum(),
            products: self.products.sum(),
            residual: self.residual.sum(),
            merit: self.merit.sum(),
            travel: self.travel.sum(),
        }
    }
}
