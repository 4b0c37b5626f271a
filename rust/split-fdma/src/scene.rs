//! What the later stages read of a block, besides its point.

use crate::quotes::{Offer, Quotes};
use crate::sheet::Sheet;
use crate::stakes::Stakes;
use coopmec_blocks::lane_map::LaneMap;
use coopmec_numerics::lanes::Lanes;

#[derive(Clone, Copy)]
pub struct Scene<'a, V> {
    pub lane_map: &'a LaneMap,
    pub sheet: &'a Sheet<V>,
    pub quotes: &'a Quotes<V>,
    pub stakes: &'a Stakes<V>,
}

impl<'a, V: Lanes> Scene<'a, V> {
    #[inline(always)]
    pub fn offers(self, row: usize) -> impl Iterator<Item = Offer<'a, V>> {
        self.quotes.offers(self.sheet, row)
    }
}
