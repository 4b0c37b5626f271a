//! A point of the whole problem: what the methods move, and what the finish and the proof read.

pub mod pair;
pub mod point;

use crate::instance::Instance;
use coopmec_numerics::lanes::Lanes;
use point::{Point, fit, scatter_usage};

/// One value per resource, padded to whole lanes. One that nobody can use has no price and nothing spare.
#[derive(Clone, Default)]
pub struct Resources {
    /// `mu` and `kappa`
    pub price: Vec<f64>,
    /// `sigma`
    pub spare: Vec<f64>,
    pub load: Vec<f64>,
}

impl Resources {
    /// One that is not has no price to speak of.
    pub fn is_full(&self, resource: usize, capacity: &[f64]) -> bool {
        self.spare[resource] < 1e-3 * capacity[resource]
    }
}

#[derive(Default)]
pub struct State<V> {
    pub points: Vec<Point<V>>,
    pub resources: Resources,
}

impl<V: Lanes> State<V> {
    /// Sizes all but the insides of the points.
    pub fn fit(&mut self, instance: &Instance<V>) {
        fit(&mut self.points, instance.blocks.len(), true);
        let Resources { price, spare, load } = &mut self.resources;
        [price, spare, load].into_iter().for_each(|values| fit(values, instance.capacity.len(), true));
    }

    /// Adds up the points' usage, in a fixed order.
    #[inline(never)]
    pub fn collect_loads(&mut self, instance: &Instance<V>) {
        self.resources.load.fill(0.0);
        for (point, lane_map) in self.points.iter().zip(instance.lane_maps()) {
            scatter_usage(lane_map, &point.usage, &mut self.resources.load);
        }
    }
}
