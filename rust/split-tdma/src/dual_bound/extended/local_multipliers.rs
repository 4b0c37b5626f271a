//! A cell's own prices at frames other than its current one.
//!
//! On a resource that it owns, any price above the network's gives a true bound. Where the first
//! guess is not enough, each price is moved against its resource's spare capacity.

use super::predictor::Predictor;
use super::slot::{CellPrice, Shift};
use crate::dual_bound::context::Priced;
use crate::instance::block::RouteDuals;
use crate::iterate::block::{RouteLoad, loads_by_local_resource};
use coopmec_blocks::lane_map::LaneMap;
use coopmec_numerics::lanes::Lanes;

#[derive(Default)]
pub struct LocalMultipliers {
    slots: Vec<CellPrice>,
    predictor: Predictor,
    is_shifted: bool,
    /// How far the cell's swing goes towards shorter and longer frames, and what it owes at those ends.
    reach: [f64; 2],
    compensations: [f64; 2],
    /// At the frame in hand: what it owes, and the best value that `adjust` has seen.
    compensation: f64,
    best_value: f64,
}

impl LocalMultipliers {
    /// For the cell in `lane` of the block `at`.
    pub fn open<V: Lanes>(&mut self, Priced { instance, iterate, prices, .. }: Priced<V>, at: usize, lane: usize) {
        let lane_map = &instance.lane_maps()[at];
        self.slots.clear();
        self.slots.extend(lane_map.resources[..lane_map.resource_counts[lane] as usize].iter().map(|resources| {
            let (resource, network) = (resources[lane] as usize, prices.network[resources[lane] as usize]);
            let is_owned = prices.cells[resource] == lane_map.cells[lane];
            let (given, capacity) =
                if is_owned { (prices.given[resource], instance.capacity[resource]) } else { (network, 0.0) };
            CellPrice { given, network, capacity, ..CellPrice::default() }
        }));
        self.predictor.open((lane_map, &instance.blocks[at], &iterate.blocks[at]), lane, &mut self.slots);
        self.is_shifted = self.slots.iter().any(CellPrice::is_owned);
        (self.reach, self.compensations) = ([0.0; 2], [0.0; 2]);
    }

    /// Whether it owns a resource, and has flows to set a toll by.
    pub fn owns_any(&self) -> bool {
        self.predictor.has_flows()
    }

    /// Whether its prices can differ from the network's.
    pub fn move_prices(&self) -> bool {
        self.is_shifted
    }

    /// After `open`: lets the prices change by `shifts`, by side and slot, as the frame moves by `reach`.
    pub fn rule(
        &mut self,
        lane_map: &LaneMap,
        reach: [f64; 2],
        compensations: [f64; 2],
        shifts: impl Fn(usize, usize) -> Shift,
    ) {
        for (side, change) in [-reach[0], reach[1]].into_iter().enumerate() {
            // The guess makes a part of each shift already.
            self.predictor.keep_pace(lane_map, &mut self.slots, change);
            for (index, slot) in self.slots.iter_mut().enumerate() {
                let shift = shifts(side, index);
                slot.rule[side] = Shift { own: shift.own - (slot.price - slot.given), ..shift };
            }
        }
        (self.reach, self.compensations, self.is_shifted) = (reach, compensations, true);
    }

    /// After `open`: changes the prices by `shifts`, by slot.
    pub fn external(&mut self, shifts: impl Fn(usize) -> Shift) {
        self.slots.iter_mut().enumerate().for_each(|(index, slot)| slot.external = shifts(index));
        self.is_shifted = true;
    }

    /// Sets the prices for a frame.
    pub fn guess(&mut self, lane_map: &LaneMap, frame: f64) {
        let (change, side) = (frame - self.predictor.frame, usize::from(frame > self.predictor.frame));
        let share = if self.reach[side] > 0.0 { (change.abs() / self.reach[side]).min(1.0) } else { 0.0 };
        self.predictor.keep_pace(lane_map, &mut self.slots, change);
        self.slots.iter_mut().for_each(|slot| slot.shift(side, share));
        (self.compensation, self.best_value) = (share * self.compensations[side], f64::MIN);
    }

    /// Given the `value` and `loads` at the present prices, tries others. Steps shrink when they turn.
    pub fn adjust<V: Lanes>(&mut self, lane_map: &LaneMap, loads: &[RouteLoad<V>], value: f64) {
        let is_best = value > self.best_value;
        self.best_value = self.best_value.max(value);
        self.slots.iter_mut().for_each(|slot| slot.load = 0.0);
        loads_by_local_resource(lane_map, self.predictor.lane, loads)
            .for_each(|(slot, load)| self.slots[slot].load += load);
        for slot in self.slots.iter_mut().filter(|slot| slot.is_owned()) {
            let excess = slot.load / slot.capacity - 1.0;
            slot.best = if is_best { slot.price } else { slot.best };
            slot.step *= if excess * slot.step < 0.0 { -0.45 } else { 1.5 };
            let from = if excess > 0.0 { slot.price.max(1e-2 * slot.given) } else { slot.price };
            slot.price = (from * slot.step.clamp(-2.0, 2.0).exp()).max(slot.floor);
        }
    }

    /// Goes back to the best prices that `adjust` has seen.
    pub fn take_best(&mut self) {
        if self.best_value > f64::MIN {
            self.slots.iter_mut().filter(|slot| slot.is_owned()).for_each(|slot| slot.price = slot.best);
        }
    }

    /// Writes the cell's lanes of `route_duals`. Returns its debt, and what its tolls come to on its resources' capacity.
    pub fn publish<V: Lanes>(&self, lane_map: &LaneMap, route_duals: &mut [RouteDuals<V>]) -> f64 {
        self.write(lane_map, route_duals, |slot| slot.price);
        self.compensation + self.slots.iter().map(|slot| (slot.price - slot.floor) * slot.capacity).sum::<f64>()
    }

    /// Writes the least prices that the cell can have at any frame.
    pub fn publish_floors<V: Lanes>(&self, lane_map: &LaneMap, route_duals: &mut [RouteDuals<V>]) {
        self.write(lane_map, route_duals, CellPrice::min_price);
    }

    fn write<V: Lanes>(
        &self,
        lane_map: &LaneMap,
        route_duals: &mut [RouteDuals<V>],
        price: impl Fn(&CellPrice) -> f64,
    ) {
        let lane = self.predictor.lane;
        let lanes = lane..lane + lane_map.lanes_per_cell;
        for (path_index, duals) in route_duals[..lane_map.route_counts[lane] as usize].iter_mut().enumerate() {
            let links = lane_map.local_links(lane, path_index).map(|slot| price(&self.slots[slot])).sum();
            duals.server.as_array_mut()[lanes.clone()]
                .fill(price(&self.slots[lane_map.routes[path_index].local_server[lane] as usize]));
            duals.links.as_array_mut()[lanes.clone()].fill(links);
        }
    }
}
