//! What a block's flows take of each resource.

use crate::quote::{BAND, LINKS, POWER, SERVER};
use crate::quotes::Quotes;
use crate::sheet::Sheet;
use crate::wiring::{ByRoute, zeros};
use coopmec_floor::lanes::Lanes;
use coopmec_floor::layout::Shape;

pub struct Loads<V> {
    by_route: ByRoute<V>,
    /// Each cell's Hz or bit/s, on each resource that it reaches.
    pub shared: Vec<V>,
    /// For each row: the used shares of the band and of the power cap.
    pub bands: Vec<V>,
    pub powers: Vec<V>,
}

/// Replaces `by_slot` with each cell's totals of `by_route`.
#[inline(always)]
pub fn total_by_slot<V: Lanes>(sheet: &Sheet<V>, by_route: &mut ByRoute<V>, by_slot: &mut [V]) {
    by_slot.fill(V::zero());
    sheet.wiring.drain(by_route, by_slot);
    for total in by_slot {
        *total = total.group_sum(sheet.spread);
    }
}

impl<V: Lanes> Loads<V> {
    pub fn new(shape: &Shape) -> Self {
        let by_row = zeros(shape.users.len());
        let shared = zeros(shape.resources.len());
        Self { by_route: ByRoute::new(shape), shared, bands: by_row.clone(), powers: by_row }
    }

    /// `bits` has an entry for each row and route.
    #[inline(never)]
    pub fn measure(&mut self, sheet: &Sheet<V>, quotes: &Quotes<V>, bits: &[V]) {
        on_lanes!({
            for row in 0..sheet.users.len() {
                let (mut band, mut power) = (V::zero(), V::zero());
                for (route, place) in sheet.routes_of(row).enumerate() {
                    let (uses, bits) = (&quotes.all[place].uses, bits[place]);
                    self.by_route.add(route, bits * uses[SERVER], bits * uses[LINKS]);
                    (band, power) = (bits.mul_add(uses[BAND], band), bits.mul_add(uses[POWER], power));
                }
                (self.bands[row], self.powers[row]) = (band, power);
            }
            sheet.pool(&mut self.bands);
            total_by_slot(sheet, &mut self.by_route, &mut self.shared);
        })
    }
}
