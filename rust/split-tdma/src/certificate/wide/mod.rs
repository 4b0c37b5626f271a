//! Anchors in the wider model: the users' response, at prices that each cell may set anew for each frame.

mod chord;
mod pacing;
mod slot;
mod tolls;
mod users;

use super::anchor::{Anchor, FlowBalance, Mooring, Reach};
use super::scene::Priced;
use crate::instance::block::{Block, RouteDuals};
use crate::iterate::block::RouteLoad;
use chord::Chords;
use coopmec_blocks::lane_map::LaneMap;
use coopmec_numerics::lanes::{Lanes, WIDTH};
pub use slot::Shift;
pub use tolls::Tolls;
use users::Users;

/// A toll that is off shows a gain that is not there, and a branch costs far more than these rounds.
const TOLL_ROUNDS: usize = 32;

/// Changes the prices of the cell in a lane.
pub type Shifter<'a> = &'a dyn Fn(usize, &mut Tolls);

#[derive(Default)]
pub struct WideAnchor<V> {
    users: Users<V>,
    chords: Chords<V>,
    /// One for each cell, or none if all keep the network's prices.
    tolls: Vec<Tolls>,
    /// By route, at the frame in hand.
    route_duals: Vec<RouteDuals<V>>,
    loads: Vec<RouteLoad<V>>,
}

impl<V: Lanes> WideAnchor<V> {
    /// Takes the point's frame and time price. `route_duals` are the network's.
    #[inline(never)]
    pub fn drop_at_point(
        &mut self,
        scene: Priced<V>,
        at: usize,
        route_duals: &[RouteDuals<V>],
        shifter: Option<Shifter>,
    ) {
        let (lane_map, block, point) =
            (&scene.instance.lane_maps()[at], &scene.instance.blocks[at], &scene.iterate.blocks[at]);
        let has_tolls = block.features.heterogeneous || shifter.is_some();
        self.tolls.resize_with(if has_tolls { lane_map.first_lanes().count() } else { 0 }, Tolls::default);
        route_duals.clone_into(&mut self.route_duals);
        for (tolls, lane) in self.tolls.iter_mut().zip(lane_map.first_lanes()) {
            tolls.open(scene, at, lane);
            if let Some(shift) = shifter {
                shift(lane, tolls);
                tolls.publish_floors(lane_map, &mut self.route_duals);
            }
        }
        on_lanes!({
            self.chords.open(&self.route_duals);
            self.users.open(block, point);
            self.move_to(lane_map, block, point.frame());
            self.users.respond(block, point.cell.airtime.dual * block.cell.active);
            // At a tie the anchor's own slope is that of one side only.
            self.users.at.slope = point.cell.frame.lower.dual - point.cell.frame.upper.dual;
        })
    }

    fn charge_tolls(&mut self, lane_map: &LaneMap, block: &Block<V>, frame: V) {
        let mut total = [0.0; WIDTH];
        for (tolls, lane) in self.tolls.iter().zip(lane_map.first_lanes()).filter(|(tolls, _)| tolls.move_prices()) {
            total[lane..lane + block.lanes_per_cell].fill(tolls.publish(lane_map, &mut self.route_duals));
        }
        self.users.move_to(block, frame, &self.route_duals, V::from_array(total));
    }
}

impl<V: Lanes> Anchor<V> for WideAnchor<V> {
    fn at(&self) -> &Mooring<V> {
        &self.users.at
    }

    #[inline(never)]
    fn move_to(&mut self, lane_map: &LaneMap, block: &Block<V>, frame: V) {
        for (tolls, lane) in self.tolls.iter_mut().zip(lane_map.first_lanes()).filter(|(tolls, _)| tolls.move_prices())
        {
            tolls.guess(lane_map, frame.lane(lane));
        }
        self.charge_tolls(lane_map, block, frame);
    }

    fn respond(&mut self, block: &Block<V>, time_price: V) -> FlowBalance<V> {
        self.users.respond(block, time_price)
    }

    fn reach(&self, block: &Block<V>, end: V) -> Reach<V> {
        self.users.reach(block, end)
    }

    /// Searches for better tolls.
    fn improve(&mut self, lane_map: &LaneMap, block: &Block<V>, threshold: V) -> bool {
        let Mooring { frame, time_price, .. } = self.users.at;
        for round in 0..=TOLL_ROUNDS {
            let mut is_any_low = false;
            for (tolls, lane) in self.tolls.iter_mut().zip(lane_map.first_lanes()) {
                let value = self.users.at.value.lane(lane);
                if tolls.owns_any() && value < threshold.lane(lane) {
                    if !std::mem::replace(&mut is_any_low, true) {
                        self.users.find_usage(block, &mut self.loads);
                    }
                    tolls.adjust(lane_map, &self.loads, value);
                    if round == TOLL_ROUNDS {
                        tolls.take_best();
                    }
                }
            }
            if !is_any_low {
                return round > 0;
            }
            self.charge_tolls(lane_map, block, frame);
            self.users.respond(block, time_price);
        }
        true
    }

    fn has_chords(&self) -> bool {
        true
    }

    fn record(&mut self) {
        self.chords.record(&self.users.responses);
    }

    fn sag(&mut self, block: &Block<V>, other: &Mooring<V>, numbers: &[usize; WIDTH]) -> Option<V> {
        Some(self.chords.sag(block, &self.users.at, other, numbers))
    }
}
