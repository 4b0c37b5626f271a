//! The servers' and links' values, as a block sees them.

use coopmec_blocks::incidence::{Reduction, ServerAndLinks};
use coopmec_blocks::lane_map::LaneMap;
use coopmec_numerics::lanes::Lanes;
use coopmec_numerics::lanes::memory::gather;

/// Out of line, since copies of it would add seconds to the build.
#[inline(never)]
pub fn zeros<V: Lanes>(count: usize) -> Vec<V> {
    vec![V::zero(); count]
}

pub struct Gathered<V> {
    pub by_resource: Vec<V>,
    pub by_route: Vec<ServerAndLinks<V>>,
}

impl<V: Lanes> Gathered<V> {
    pub fn new(lane_map: &LaneMap) -> Self {
        Self {
            by_resource: zeros(lane_map.resources.len()),
            by_route: vec![ServerAndLinks::default(); lane_map.routes.len()],
        }
    }

    /// `values` has one for each resource.
    #[inline(never)]
    pub fn gather(&mut self, lane_map: &LaneMap, values: &[f64], reduction: Reduction) {
        let (by_resource, by_route) = (&mut self.by_resource[..], &mut self.by_route[..]);
        on_lanes!({
            for (value, resources) in by_resource.iter_mut().zip(&lane_map.resources) {
                *value = gather(values, resources);
            }
            lane_map.incidence().gather(by_resource, reduction, by_route);
        })
    }
}
