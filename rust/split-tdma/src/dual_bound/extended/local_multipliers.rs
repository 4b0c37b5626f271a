//! One cell's own prices, as its frame varies.
//!
//! The capacity row of an exclusive resource stays in the cell's subproblem, with a local multiplier. So any price
//! above the network's gives a valid bound. It is first predicted, and a bundle method then improves it.

use super::bundle::{Bundle, Multiplier};
use super::predictor::Predictor;
use crate::dual_bound::Context;
use crate::dual_bound::minorant::Sample;
use crate::dual_bound::network_prices::NetworkPrices;
use crate::instance::block::RouteDuals;
use crate::iterate::block::{RouteLoad, loads_by_local_resource};
use crate::tuning::TUNING;
use coopmec_blocks::lane_map::LaneMap;
use coopmec_numerics::lanes::Lanes;

/// A change of a resource's price: for a cell, and for the network. They differ only if it is exclusive to the cell.
#[derive(Clone, Copy, Default)]
pub struct Shift {
    pub own: f64,
    pub network: f64,
}

/// A resource that the cell reaches.
#[derive(Clone, Copy, Default)]
pub struct LocalPrice {
    /// The cell's price and the network's, at the iterate and at the sample.
    pub own_at_iterate: f64,
    network_at_iterate: f64,
    pub own: f64,
    network: f64,
    /// 0 unless it is exclusive to the cell.
    capacity: f64,
    /// Whether the predictor has settled `own`.
    pub is_set: bool,
    /// The shift by another cell's rule, and those at the two ends of the cell's own.
    by_other: Shift,
    by_rule: [Shift; 2],
    /// The cell's load on it.
    load: f64,
}

impl LocalPrice {
    pub fn is_exclusive(&self) -> bool {
        self.capacity > 0.0
    }

    pub fn min_over_frames(&self) -> f64 {
        let by_rule = self.by_rule[0].network.min(self.by_rule[1].network).min(0.0);
        (self.network_at_iterate + self.by_other.network + by_rule).max(0.0)
    }
}

#[derive(Default)]
pub struct LocalMultipliers {
    /// The cell's first lane.
    pub lane: usize,
    pub differs_from_network: bool,
    /// By local resource.
    prices: Vec<LocalPrice>,
    predictor: Predictor,
    /// Of the cell's rule for frame-dependent prices, towards shorter and longer frames.
    radii: [f64; 2],
    compensations: [f64; 2],
    /// At the sample.
    compensation: f64,
    /// The ascent at the sample, over the exclusive resources' prices and then the time price.
    pub is_ascending: bool,
    bundle: Bundle,
    multipliers: Vec<Multiplier>,
}

impl LocalMultipliers {
    /// For the cell in `lane` of the block `at`.
    pub fn begin<V: Lanes>(&mut self, context: Context<V>, prices: &NetworkPrices<V>, at: usize, lane: usize) {
        let lane_map = context.block(at).0;
        self.prices.clear();
        self.prices.extend(lane_map.resources[..lane_map.resource_counts[lane] as usize].iter().map(|resources| {
            let resource = resources[lane] as usize;
            let (given, network_at_iterate) = (prices.given[resource], prices.network[resource]);
            let is_exclusive = prices.exclusive_to[resource] == lane_map.cells[lane];
            let (own_at_iterate, capacity) =
                if is_exclusive { (given, context.instance.capacity[resource]) } else { (network_at_iterate, 0.0) };
            LocalPrice { own_at_iterate, network_at_iterate, capacity, ..LocalPrice::default() }
        }));
        self.predictor.begin(context.block(at), lane, &mut self.prices);
        self.differs_from_network = self.prices.iter().any(LocalPrice::is_exclusive);
        (self.lane, self.radii, self.compensations) = (lane, [0.0; 2], [0.0; 2]);
    }

    /// After `begin`: lets the prices change by `shift`, by side and local resource, as the frame moves by `radii`.
    pub fn set_rule(
        &mut self,
        map: &LaneMap,
        [radii, compensations]: [[f64; 2]; 2],
        shift: impl Fn(usize, usize) -> Shift,
    ) {
        for (side, change) in [-radii[0], radii[1]].into_iter().enumerate() {
            // The predictor makes a part of each shift already.
            self.predictor.predict((map, self.lane), &mut self.prices, change);
            for (local, price) in self.prices.iter_mut().enumerate() {
                let shift = shift(side, local);
                price.by_rule[side] = Shift { own: shift.own - (price.own - price.own_at_iterate), ..shift };
            }
        }
        (self.radii, self.compensations, self.differs_from_network) = (radii, compensations, true);
    }

    /// After `begin`: changes the prices at all frames by `shift`, by local resource.
    pub fn shift_by(&mut self, shift: impl Fn(usize) -> Shift) {
        self.prices.iter_mut().enumerate().for_each(|(local, price)| price.by_other = shift(local));
        self.differs_from_network = true;
    }

    /// Sets the prices for a frame.
    pub fn move_to(&mut self, lane_map: &LaneMap, frame: f64) {
        let (change, side) = (frame - self.predictor.frame, usize::from(frame > self.predictor.frame));
        let share = if self.radii[side] > 0.0 { (change.abs() / self.radii[side]).min(1.0) } else { 0.0 };
        self.predictor.predict((lane_map, self.lane), &mut self.prices, change);
        for price in &mut self.prices {
            let (by_other, by_rule) = (price.by_other, price.by_rule[side]);
            price.network = (price.network_at_iterate + by_other.network + share * by_rule.network).max(0.0);
            // On a free link the loads are not a subgradient, so an ascent could not leave a price of 0.
            let own = (price.own + by_other.own + share * by_rule.own).max(0.1 * price.own_at_iterate);
            price.own = if price.is_exclusive() { own.max(price.network) } else { price.network };
        }
        self.compensation = share * self.compensations[side];
    }

    /// After `move_to`: starts an ascent if it `is_wanted`, and if the cell has an exclusive resource.
    pub fn begin_ascent(&mut self, frame: f64, is_wanted: bool) {
        self.is_ascending = is_wanted && self.prices.iter().any(LocalPrice::is_exclusive);
        let distance = (frame / self.predictor.frame).ln().abs();
        self.bundle.begin((TUNING.first_bundle_step * distance).clamp(1e-6, TUNING.full_bundle_step));
    }

    /// One step of the ascent from the `sample`, with its `loads` and `airtime`. Returns the next time price. It ends at
    /// the best multipliers, once they are as good as `accuracy` asks of their value.
    pub fn ascend<V: Lanes>(
        &mut self,
        lane_map: &LaneMap,
        (sample, loads, airtime): (&Sample<V>, &[RouteLoad<V>], f64),
        accuracy: impl Fn(f64) -> f64,
    ) -> f64 {
        let [frame, time_price, value] = [sample.frame, sample.time_price, sample.value].map(|all| all.lane(self.lane));
        self.prices.iter_mut().for_each(|price| price.load = 0.0);
        loads_by_local_resource(lane_map, self.lane, loads).for_each(|(local, load)| self.prices[local].load += load);
        self.multipliers.clear();
        self.multipliers.extend(self.prices.iter().filter(|price| price.is_exclusive()).map(|price| Multiplier {
            price: price.own,
            min_price: price.network,
            min_scale: 0.1 * price.own_at_iterate,
            load: price.load,
            capacity: price.capacity,
        }));
        self.multipliers.push(Multiplier {
            price: time_price,
            load: airtime,
            capacity: frame,
            ..Multiplier::default()
        });
        self.is_ascending = self.bundle.step(&mut self.multipliers, value, accuracy(value.max(self.bundle.value())));
        for (price, next) in self.prices.iter_mut().filter(|price| price.is_exclusive()).zip(&self.multipliers) {
            price.own = next.price;
        }
        self.multipliers[self.multipliers.len() - 1].price
    }

    /// What the cell's bound subtracts: its compensation, and each local multiplier times its capacity.
    pub fn constant(&self) -> f64 {
        self.compensation + self.prices.iter().map(|price| (price.own - price.network) * price.capacity).sum::<f64>()
    }

    /// Writes the cell's lanes of `routes`, with this `part` of each price.
    pub fn write_prices<V: Lanes>(
        &self,
        map: &LaneMap,
        routes: &mut [RouteDuals<V>],
        part: impl Fn(&LocalPrice) -> f64,
    ) {
        let (lane, price) = (self.lane, |local: usize| part(&self.prices[local]));
        for (path_index, duals) in routes[..map.route_counts[lane] as usize].iter_mut().enumerate() {
            let server = price(map.routes[path_index].local_server[lane] as usize);
            let links = map.local_links(lane, path_index).map(price).sum();
            duals.server.as_array_mut()[lane..][..map.lanes_per_cell].fill(server);
            duals.links.as_array_mut()[lane..][..map.lanes_per_cell].fill(links);
        }
    }
}
