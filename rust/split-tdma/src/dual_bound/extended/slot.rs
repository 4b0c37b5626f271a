//! A resource that a cell reaches, and the price that the cell puts on it.

/// A change of a resource's price: for a cell, and for the network. They differ only for its owner.
#[derive(Clone, Copy, Default)]
pub struct Shift {
    pub own: f64,
    pub network: f64,
}

#[derive(Clone, Copy, Default)]
pub struct CellPrice {
    /// The point's price for the cell, and the network's.
    pub given: f64,
    pub network: f64,
    /// The same two at the frame in hand.
    pub price: f64,
    pub floor: f64,
    /// 0 unless the cell owns it.
    pub capacity: f64,
    /// Whether `price` is settled for the frame in hand.
    pub is_set: bool,
    /// The shift by another cell's swing, and those at the two ends of the cell's own.
    pub external: Shift,
    pub rule: [Shift; 2],
    /// For the search: its load, its last step in `ln price`, and its best price so far.
    pub load: f64,
    pub step: f64,
    pub best: f64,
}

impl CellPrice {
    pub fn is_owned(&self) -> bool {
        self.capacity > 0.0
    }

    /// Adds the lean, and this `share` of the swing to one side.
    pub fn shift(&mut self, side: usize, share: f64) {
        self.floor = (self.network + self.external.network + share * self.rule[side].network).max(0.0);
        let price = self.price + self.external.own + share * self.rule[side].own;
        self.price = if self.is_owned() { price.max(self.floor) } else { self.floor };
    }

    /// At any frame.
    pub fn min_price(&self) -> f64 {
        (self.network + self.external.network + self.rule[0].network.min(self.rule[1].network).min(0.0)).max(0.0)
    }
}
