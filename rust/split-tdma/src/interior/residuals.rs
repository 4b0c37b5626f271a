//! The measures of a point that steer the iteration.

use crate::instance::block::Block;
use crate::iterate::block::CellIterate;
use coopmec_numerics::lanes::Lanes;

/// Sums over a point, in joules.
#[derive(Clone, Copy, Default)]
pub struct Residuals<V> {
    pub cost: V,
    /// `sum slack * multiplier`
    pub complementarity: V,
    /// The constraints' residuals, each at its price.
    pub residual: V,
    /// The change of the merit function on the way to the point.
    pub merit: V,
    /// What the frames have yet to gain, judging by their last step.
    pub predicted_decrease: V,
}

impl<V: Lanes> Residuals<V> {
    #[inline(always)]
    pub fn add(&mut self, other: &Self) {
        self.cost += other.cost;
        self.complementarity += other.complementarity;
        self.residual += other.residual;
        self.merit += other.merit;
        self.predicted_decrease += other.predicted_decrease;
    }

    #[inline(always)]
    pub fn add_cells(&mut self, block: &Block<V>, cell: &CellIterate<V>) {
        self.complementarity += block.cell_weight() * (cell.frame.complementarity() + cell.airtime.product());
        self.cost += cell.cost * block.lane_share();
    }

    #[inline(always)]
    pub fn total(&self) -> Residuals<f64> {
        Residuals {
            cost: self.cost.sum(),
            complementarity: self.complementarity.sum(),
            residual: self.residual.sum(),
            merit: self.merit.sum(),
            predicted_decrease: self.predicted_decrease.sum(),
        }
    }
}
