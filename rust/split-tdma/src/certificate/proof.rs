//! What is known of the Lagrangians of a block's cells at one set of prices.

use super::anchor::{Anchor, Mooring};
use super::plain::PlainAnchor;
use super::scan::Scan;
use super::scene::Priced;
use super::survey::{Stretch, Survey};
use super::wide::{Shifter, WideAnchor};
use crate::instance::block::{Block, FrameRange, RouteDuals, gather_route_duals};
use coopmec_model::settings::Interrupt;
use coopmec_numerics::lanes::{Lanes, WIDTH};

#[derive(Default)]
pub struct Proof<V> {
    /// At the cells' own frames.
    pub home: Mooring<V>,
    /// No frame has a lower value.
    pub bound: V,
    /// One for each cell, as the last scan left it.
    pub surveys: Vec<Survey>,
    /// Whether there has been a scan since `begin`.
    pub scanned: bool,
    /// The vectors of routes that anchors have gone over, for the caller to take.
    pub work: usize,
    route_duals: Vec<RouteDuals<V>>,
    plain: PlainAnchor<V>,
    wide: WideAnchor<V>,
}

fn is_plain<V>(block: &Block<V>) -> bool {
    !(block.features.extended || block.features.min_speed)
}

impl<V: Lanes> Proof<V> {
    /// Drops the anchor at the point. In the paper's model that alone gives a bound.
    #[inline(never)]
    pub fn begin(&mut self, scene: Priced<V>, at: usize, shifter: Option<Shifter>) {
        let (instance, block) = (scene.instance, &scene.instance.blocks[at]);
        on_lanes!({
            gather_route_duals(
                &instance.lane_maps()[at],
                instance.by_kind(&scene.owners.prices),
                &mut self.route_duals,
            );
            let bound = if is_plain(block) {
                let range = FrameRange { low: block.min_frame_for_bound(scene.ranges[at]), ..scene.ranges[at] };
                let bound = self.plain.drop_at_point(block, &scene.iterate.blocks[at], &self.route_duals, range);
                self.home = *self.plain.at();
                bound
            } else {
                self.wide.drop_at_point(scene, at, &self.route_duals, shifter);
                self.home = *self.wide.at();
                V::splat(f64::MIN)
            };
            self.bound = block.cell.active.if_positive(bound, self.home.value).max(V::splat(f64::MIN));
            self.scanned = false;
        })
    }

    /// After `begin`: searches each cell's frames until none can be `tolerance` joules under the best that is known.
    #[inline(never)]
    pub fn scan(&mut self, scene: Priced<V>, at: usize, tolerance: [f64; WIDTH], should_stop: Interrupt) {
        let (lane_map, block, range) = (&scene.instance.lane_maps()[at], &scene.instance.blocks[at], scene.ranges[at]);
        let anchor: &mut dyn Anchor<V> = if is_plain(block) { &mut self.plain } else { &mut self.wide };
        self.surveys.resize_with(lane_map.first_lanes().count(), Survey::default);
        on_lanes!({
            let (low, high) = (block.min_frame_for_bound(range).min(self.home.frame), range.high.max(self.home.frame));
            for (survey, lane) in self.surveys.iter_mut().zip(lane_map.first_lanes()) {
                let (ends, bound) = ([low.lane(lane), high.lane(lane)], self.bound.lane(lane));
                let whole = Stretch { ends, neighbours: [None; 2], bound };
                survey.begin(whole, self.home.value.lane(lane), tolerance[lane], anchor.has_chords());
            }
            let scan =
                Scan { lane_map, block, anchor, surveys: &mut self.surveys, tolerance: V::from_array(tolerance) };
            self.work += scan.run(should_stop) * block.users.len() * block.routes.len();
        });
        for (survey, lane) in self.surveys.iter().zip(lane_map.first_lanes()) {
            self.bound.as_array_mut()[lane] = survey.bound();
        }
        self.scanned = true;
    }
}
