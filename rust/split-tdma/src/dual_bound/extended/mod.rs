//! Anchors in the wider model: the users' response, at prices that each cell may set anew for each frame.

mod chord;
mod local_multipliers;
mod predictor;
mod slot;
mod users;

use super::context::Priced;
use super::minorant::{AirtimeDemand, IntervalBound, Minorant, Sample};
use crate::instance::block::{Block, RouteDuals};
use crate::iterate::block::RouteLoad;
use chord::Chords;
use coopmec_blocks::lane_map::LaneMap;
use coopmec_numerics::lanes::{Lanes, WIDTH};
pub use local_multipliers::LocalMultipliers;
pub use slot::Shift;
use users::Users;

/// A toll that is off shows a gain that is not there, and a branch costs far more than these rounds.
const TOLL_ROUNDS: usize = 32;

/// Changes the prices of the cell in a lane.
pub type PriceHook<'a> = &'a dyn Fn(usize, &mut LocalMultipliers);

#[derive(Default)]
pub struct ExtendedMinorant<V> {
    users: Users<V>,
    chords: Chords<V>,
    /// One for each cell, or none if all keep the network's prices.
    multipliers: Vec<LocalMultipliers>,
    /// By route, at the frame in hand.
    route_duals: Vec<RouteDuals<V>>,
    loads: Vec<RouteLoad<V>>,
}

impl<V: Lanes> ExtendedMinorant<V> {
    /// Takes the point's frame and time price. `route_duals` are the network's.
    #[inline(never)]
    pub fn begin(&mut self, context: Priced<V>, at: usize, route_duals: &[RouteDuals<V>], hook: Option<PriceHook>) {
        let (lane_map, block, iterate) =
            (&context.instance.lane_maps()[at], &context.instance.blocks[at], &context.iterate.blocks[at]);
        let has_multipliers = context.instance.is_heterogeneous() || hook.is_some();
        self.multipliers
            .resize_with(if has_multipliers { lane_map.first_lanes().count() } else { 0 }, LocalMultipliers::default);
        route_duals.clone_into(&mut self.route_duals);
        for (multipliers, lane) in self.multipliers.iter_mut().zip(lane_map.first_lanes()) {
            multipliers.open(context, at, lane);
            if let Some(shift) = hook {
                shift(lane, multipliers);
                multipliers.publish_floors(lane_map, &mut self.route_duals);
            }
        }
        on_lanes!({
            self.chords.open(&self.route_duals);
            self.users.open(block, iterate);
            self.move_to(lane_map, block, iterate.frame());
            self.users.respond(block, iterate.cell.airtime.dual * block.cell.active);
            // At a tie the anchor's own slope is that of one side only.
            self.users.at.slope = iterate.cell.frame.lower.dual - iterate.cell.frame.upper.dual;
        })
    }

    fn apply_multipliers(&mut self, lane_map: &LaneMap, block: &Block<V>, frame: V) {
        let mut total = [0.0; WIDTH];
        for (multipliers, lane) in
            self.multipliers.iter().zip(lane_map.first_lanes()).filter(|(multipliers, _)| multipliers.move_prices())
        {
            total[lane..lane + block.lanes_per_cell].fill(multipliers.publish(lane_map, &mut self.route_duals));
        }
        self.users.move_to(block, frame, &self.route_duals, V::from_array(total));
    }
}

impl<V: Lanes> Minorant<V> for ExtendedMinorant<V> {
    fn at(&self) -> &Sample<V> {
        &self.users.at
    }

    #[inline(never)]
    fn move_to(&mut self, lane_map: &LaneMap, block: &Block<V>, frame: V) {
        for (multipliers, lane) in
            self.multipliers.iter_mut().zip(lane_map.first_lanes()).filter(|(multipliers, _)| multipliers.move_prices())
        {
            multipliers.guess(lane_map, frame.lane(lane));
        }
        self.apply_multipliers(lane_map, block, frame);
    }

    fn respond(&mut self, block: &Block<V>, time_price: V) -> AirtimeDemand<V> {
        self.users.respond(block, time_price)
    }

    fn reach(&self, block: &Block<V>, end: V) -> IntervalBound<V> {
        self.users.reach(block, end)
    }

    /// Searches for better tolls.
    fn improve(&mut self, lane_map: &LaneMap, block: &Block<V>, threshold: V) -> bool {
        let Sample { frame, time_price, .. } = self.users.at;
        for round in 0..=TOLL_ROUNDS {
            let mut is_any_low = false;
            for (multipliers, lane) in self.multipliers.iter_mut().zip(lane_map.first_lanes()) {
                let value = self.users.at.value.lane(lane);
                if multipliers.owns_any() && value < threshold.lane(lane) {
                    if !std::mem::replace(&mut is_any_low, true) {
                        self.users.find_loads(block, &mut self.loads);
                    }
                    multipliers.adjust(lane_map, &self.loads, value);
                    if round == TOLL_ROUNDS {
                        multipliers.take_best();
                    }
                }
            }
            if !is_any_low {
                return round > 0;
            }
            self.apply_multipliers(lane_map, block, frame);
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

    fn secant_error(&mut self, block: &Block<V>, other: &Sample<V>, numbers: &[usize; WIDTH]) -> Option<V> {
        Some(self.chords.secant_error(block, &self.users.at, other, numbers))
    }
}
