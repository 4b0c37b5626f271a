//! A node of the search: limits on some cells' frames, and where its solve starts.

use crate::certificate::{Rival, Seat};
use crate::instance::Instance;
use crate::instance::block::Range;
use crate::interior::Seed;
use coopmec_floor::lanes::Lanes;
use std::rc::Rc;

/// One side of a split of a cell's frames.
#[derive(Clone, Copy)]
pub struct Cut {
    pub seat: Seat,
    frame: f64,
    keeps_longer: bool,
}

fn set<V: Lanes>(instance: &Instance<V>, seat: Seat, lanes: &mut V, value: f64) {
    lanes.as_array_mut()[seat.lane..seat.lane + instance.blocks[seat.block].spread].fill(value);
}

impl Cut {
    /// The side with the better frame, and the side with the current one.
    pub fn both(seat: Seat, rival: &Rival) -> [Self; 2] {
        let frame = rival.divide();
        let longer = rival.better.frame > rival.home.frame;
        [longer, !longer].map(|keeps_longer| Self { seat, frame, keeps_longer })
    }

    pub fn apply<V: Lanes>(&self, instance: &Instance<V>, ranges: &mut [Range<V>]) {
        let range = &mut ranges[self.seat.block];
        set(instance, self.seat, if self.keeps_longer { &mut range.low } else { &mut range.high }, self.frame);
    }
}

/// An earlier point, and the cells that move to their better frames from there.
pub struct Start<V> {
    pub seed: Rc<Seed<V>>,
    pub moves: Vec<(Seat, Rival)>,
}

impl<V: Lanes> Start<V> {
    pub fn into_seed(self, instance: &Instance<V>) -> Seed<V> {
        let mut seed = Rc::unwrap_or_clone(self.seed);
        for (seat, rival) in self.moves {
            let sprout = &mut seed.blocks[seat.block];
            set(instance, seat, &mut sprout.frame, rival.better.frame);
            set(instance, seat, &mut sprout.time_price, rival.better.time_price);
        }
        seed
    }
}

pub struct Node<V> {
    pub cuts: Vec<Cut>,
    pub start: Option<Start<V>>,
}
