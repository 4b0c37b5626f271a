//! The servers' and links' values, as a block sees them.

use coopmec_floor::lanes::Lanes;
use coopmec_floor::lanes::memory::gather;
use coopmec_floor::layout::{Along, Ends, Shape};

/// Out of line, since copies of it would add seconds to the build.
#[inline(never)]
pub fn zeros<V: Lanes>(count: usize) -> Vec<V> {
    vec![V::zero(); count]
}

pub struct Seen<V> {
    pub by_slot: Vec<V>,
    pub by_route: Vec<Ends<V>>,
}

impl<V: Lanes> Seen<V> {
    pub fn new(shape: &Shape) -> Self {
        Self { by_slot: zeros(shape.resources.len()), by_route: vec![Ends::default(); shape.routes.len()] }
    }

    /// `values` has one for each resource.
    #[inline(never)]
    pub fn gather(&mut self, shape: &Shape, values: &[f64], along: Along) {
        let (by_slot, by_route) = (&mut self.by_slot[..], &mut self.by_route[..]);
        on_lanes!({
            for (value, resources) in by_slot.iter_mut().zip(&shape.resources) {
                *value = gather(values, resources);
            }
            shape.wiring().spread(by_slot, along, by_route);
        })
    }
}
