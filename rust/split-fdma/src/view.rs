//! What the later stages read of a block, besides its point.

use crate::block::Block;
use crate::routes::{Route, UnitCosts};
use crate::weights::Weights;
use coopmec_blocks::lane_map::LaneMap;
use coopmec_numerics::lanes::Lanes;

#[derive(Clone, Copy)]
pub struct View<'a, V> {
    pub lane_map: &'a LaneMap,
    pub block: &'a Block<V>,
    pub unit_costs: &'a UnitCosts<V>,
    pub stakes: &'a Weights<V>,
}

impl<'a, V: Lanes> View<'a, V> {
    #[inline(always)]
    pub fn offers(self, row: usize) -> impl Iterator<Item = Route<'a, V>> {
        self.unit_costs.offers(self.block, row)
    }
}
