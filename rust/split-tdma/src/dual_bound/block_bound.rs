//! What is known of the Lagrangians of a block's cells at one set of prices.

use super::base::BaseMinorant;
use super::context::Priced;
use super::extended::{ExtendedMinorant, PriceHook};
use super::intervals::{Interval, Intervals};
use super::minorant::{Minorant, Sample};
use super::scan::Scan;
use crate::instance::Instance;
use crate::instance::block::{FrameRange, RouteDuals, gather_route_duals};
use coopmec_model::settings::Interrupt;
use coopmec_numerics::lanes::{Lanes, WIDTH};

#[derive(Default)]
pub struct BlockBound<V> {
    /// At the cells' own frames.
    pub at_iterate: Sample<V>,
    /// No frame has a lower value.
    pub bound: V,
    /// One for each cell, as the last scan left it.
    pub cells: Vec<Intervals>,
    /// Whether there has been a scan since `begin`.
    pub scanned: bool,
    /// The vectors of routes that anchors have gone over, for the caller to take.
    pub work: usize,
    route_duals: Vec<RouteDuals<V>>,
    base: BaseMinorant<V>,
    extended: ExtendedMinorant<V>,
}

fn is_base<V>(instance: &Instance<V>) -> bool {
    !(instance.is_extended() || instance.model.features.min_speed)
}

impl<V: Lanes> BlockBound<V> {
    /// Drops the anchor at the point. In the paper's model that alone gives a bound.
    #[inline(never)]
    pub fn begin(&mut self, context: Priced<V>, at: usize, hook: Option<PriceHook>) {
        let (instance, block) = (context.instance, &context.instance.blocks[at]);
        on_lanes!({
            gather_route_duals(
                &instance.lane_maps()[at],
                instance.by_kind(&context.prices.network),
                &mut self.route_duals,
            );
            let bound = if is_base(context.instance) {
                let range = FrameRange { low: block.min_frame_for_bound(context.ranges[at]), ..context.ranges[at] };
                let bound = self.base.begin(block, &context.iterate.blocks[at], &self.route_duals, range);
                self.at_iterate = *self.base.at();
                bound
            } else {
                self.extended.begin(context, at, &self.route_duals, hook);
                self.at_iterate = *self.extended.at();
                V::splat(f64::MIN)
            };
            self.bound = block.cell.active.if_positive(bound, self.at_iterate.value).max(V::splat(f64::MIN));
            self.scanned = false;
        })
    }

    /// After `begin`: searches each cell's frames until none can be `tolerance` joules under the best that is known.
    #[inline(never)]
    pub fn scan(&mut self, context: Priced<V>, at: usize, tolerance: [f64; WIDTH], should_stop: Interrupt) {
        let (lane_map, block, range) =
            (&context.instance.lane_maps()[at], &context.instance.blocks[at], context.ranges[at]);
        let minorant: &mut dyn Minorant<V> =
            if is_base(context.instance) { &mut self.base } else { &mut self.extended };
        self.cells.resize_with(lane_map.first_lanes().count(), Intervals::default);
        on_lanes!({
            let (low, high) =
                (block.min_frame_for_bound(range).min(self.at_iterate.frame), range.high.max(self.at_iterate.frame));
            for (intervals, lane) in self.cells.iter_mut().zip(lane_map.first_lanes()) {
                let (ends, bound) = ([low.lane(lane), high.lane(lane)], self.bound.lane(lane));
                let whole = Interval { ends, neighbours: [None; 2], bound };
                intervals.begin(whole, self.at_iterate.value.lane(lane), tolerance[lane], minorant.has_chords());
            }
            let scan = Scan { lane_map, block, minorant, cells: &mut self.cells, tolerance: V::from_array(tolerance) };
            self.work += scan.run(should_stop) * block.users.len() * block.routes.len();
        });
        for (intervals, lane) in self.cells.iter().zip(lane_map.first_lanes()) {
            self.bound.as_array_mut()[lane] = intervals.bound();
        }
        self.scanned = true;
    }
}
