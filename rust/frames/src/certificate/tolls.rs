//! A cell's own prices for the resources that it owns, at frames other than its current one.
//!
//! Any prices above the network's give a true bound. The first guess keeps each user who splits
//! indifferent; where that is not enough, each price is moved against its resource's spare capacity.

use super::owners::Owners;
use crate::instance::block::{Block, Tariff};
use crate::state::point::{Point, Usage};
use coopmec_floor::lanes::Lanes;
use coopmec_floor::layout::Shape;

/// A flow with less of its user's bits is dust.
const DUST: f64 = 1e-4;

#[derive(Clone, Copy, Default)]
struct Slot {
    /// The point's price for the cell, the network's, and the cell's at the frame in hand.
    usual: f64,
    floor: f64,
    price: f64,
    /// 0 unless the cell owns it.
    capacity: f64,
    is_set: bool,
    /// For the search: its load, its last step in `ln price`, and its best price so far.
    load: f64,
    step: f64,
    best: f64,
}

/// A route in use at the point.
#[derive(Clone, Copy, Default)]
struct Flow {
    rank: usize,
    user: usize,
    cycles: f64,
    bits: f64,
    /// Highest for a flow that takes half of its user's bits.
    tie: f64,
    nu: f64,
    fee: f64,
    window: f64,
    is_tolled: bool,
    /// The position of a flow of its user that is not.
    other: Option<usize>,
}

impl Flow {
    /// The factor on its price per bit when the frame grows by `shift`, if its resources' prices stay.
    fn growth(&self, shift: f64) -> f64 {
        let window = (self.window - shift).max(1e-2 * self.window);
        (self.fee + (self.nu - self.fee) * self.window / window) / self.nu
    }
}

#[derive(Default)]
pub struct Tolls {
    lane: usize,
    frame: f64,
    slots: Vec<Slot>,
    /// The closest ties first. Empty if the cell owns nothing.
    flows: Vec<Flow>,
    /// The positions of those that set prices, and the flow whose pace they follow if their user has no other.
    setters: Vec<usize>,
    typical: Flow,
    best_value: f64,
}

impl Tolls {
    pub fn owns_any(&self) -> bool {
        !self.flows.is_empty()
    }

    /// `usual` and `capacity` are by resource.
    pub fn open<V: Lanes>(
        &mut self,
        (shape, block, lane): (&Shape, &Block<V>, usize),
        point: &Point<V>,
        owners: &Owners<V>,
        usual: &[f64],
        capacity: &[f64],
    ) {
        (self.lane, self.frame) = (lane, point.cell.range.low.lane(lane) + point.cell.frame.lower.slack.lane(lane));
        self.slots.clear();
        self.slots.extend(shape.resources[..shape.resource_counts[lane] as usize].iter().map(|resources| {
            let (resource, floor) = (resources[lane] as usize, owners.prices[resources[lane] as usize]);
            let (usual, capacity) = if owners.cells[resource] == shape.cells[lane] {
                (usual[resource], capacity[resource])
            } else {
                (floor, 0.0)
            };
            Slot { usual, floor, price: usual, capacity, ..Slot::default() }
        }));
        self.flows.clear();
        if self.slots.iter().any(|slot| slot.capacity > 0.0) {
            (0..block.users.len()).for_each(|row| {
                (lane..lane + block.spread).for_each(|lane| self.add_flows(shape, block, point, row, lane))
            });
            self.flows.sort_unstable_by(|first, second| second.tie.total_cmp(&first.tie));
            self.choose_setters(shape);
        }
    }

    /// Each owned resource is priced by the closest tie that goes through it.
    fn choose_setters(&mut self, shape: &Shape) {
        // The tolled flows set the pace only if there are no others.
        let weight = |flow: &&Flow| flow.bits * flow.window * flow.window * if flow.is_tolled { 1e-9 } else { 1.0 };
        self.typical = self
            .flows
            .iter()
            .max_by(|first, second| weight(first).total_cmp(&weight(second)))
            .copied()
            .unwrap_or_default();
        self.setters.clear();
        for index in 0..self.flows.len() {
            let Flow { rank, user, .. } = self.flows[index];
            let slots = shape.slots(self.lane, rank);
            if slots.clone().any(|slot| self.slots[slot].capacity > 0.0 && !self.slots[slot].is_set) {
                slots.for_each(|slot| self.slots[slot].is_set = true);
                self.flows[index].other = self.flows.iter().position(|other| other.user == user && !other.is_tolled);
                self.setters.push(index);
            }
        }
    }

    fn add_flows<V: Lanes>(&mut self, shape: &Shape, block: &Block<V>, point: &Point<V>, row: usize, lane: usize) {
        let (user, own) = (&block.users[row], &point.users[row]);
        let (sent, cycles, nu) =
            (user.phone.least.lane(lane) + own.optional.lane(lane), user.cycles.lane(lane), own.nu.lane(lane));
        for (rank, (flow, route)) in point.routes[block.routes_of(row)].iter().zip(&block.routes).enumerate() {
            let window = user.deadline.lane(lane) - self.frame - route.latency.lane(lane);
            let (bits, fee) = (
                flow.slack.lane(lane) * window,
                route.joules_per_bit.lane(lane) + cycles * route.joules_per_cycle.lane(lane),
            );
            if bits > DUST * sent.max(0.01 * user.phone.most.lane(lane)) && nu > fee {
                let is_tolled = shape.slots(lane, rank).any(|slot| self.slots[slot].capacity > 0.0);
                let tie = bits * (1.01 - bits / sent);
                self.flows.push(Flow {
                    rank,
                    user: row * block.spread + lane,
                    cycles,
                    bits,
                    tie,
                    nu,
                    fee,
                    window,
                    is_tolled,
                    other: None,
                });
            }
        }
    }

    /// Sets the prices at which each tolled route keeps pace with its users' other routes.
    pub fn guess(&mut self, shape: &Shape, frame: f64) {
        let (shift, flows) = (frame - self.frame, &self.flows);
        let step = (0.3 * shift.abs() / self.typical.window).min(0.5);
        self.slots
            .iter_mut()
            .for_each(|slot| *slot = Slot { price: slot.usual, is_set: slot.capacity == 0.0, step, ..*slot });
        let typical = self.typical.growth(shift);
        for flow in self.setters.iter().filter(|_| shift != 0.0).map(|&index| &flows[index]) {
            let nu = flow.nu * flow.other.map_or(typical, |other| flows[other].growth(shift));
            let level = (nu - flow.fee).max(0.0) * (flow.window - shift).max(0.0);
            let rise = level.sqrt() - ((flow.nu - flow.fee) * flow.window).sqrt();
            raise_route(&mut self.slots, (shape, self.lane), flow, rise);
        }
        self.best_value = f64::MIN;
    }

    /// Given the `value` and `usage` at the present prices, tries others. Steps halve when they turn.
    pub fn adjust<V: Lanes>(&mut self, shape: &Shape, usage: &[Usage<V>], value: f64) {
        let is_best = value > self.best_value;
        self.best_value = self.best_value.max(value);
        self.slots.iter_mut().for_each(|slot| slot.load = 0.0);
        for (rank, used) in usage[..shape.route_counts[self.lane] as usize].iter().enumerate() {
            self.slots[shape.routes[rank].server_slot[self.lane] as usize].load += used.server.lane(self.lane);
            shape.link_slots(self.lane, rank).for_each(|slot| self.slots[slot].load += used.links.lane(self.lane));
        }
        for slot in self.slots.iter_mut().filter(|slot| slot.capacity > 0.0) {
            let excess = slot.load / slot.capacity - 1.0;
            slot.best = if is_best { slot.price } else { slot.best };
            slot.step *= if excess * slot.step < 0.0 { -0.45 } else { 1.25 };
            let from = if excess > 0.0 { slot.price.max(1e-2 * slot.usual) } else { slot.price };
            slot.price = (from * slot.step.clamp(-2.0, 2.0).exp()).max(slot.floor);
        }
    }

    /// Goes back to the best prices that `adjust` has seen.
    pub fn take_best(&mut self) {
        if self.best_value > f64::MIN {
            self.slots.iter_mut().filter(|slot| slot.capacity > 0.0).for_each(|slot| slot.price = slot.best);
        }
    }

    /// Writes the cell's lanes of `tariffs`, and returns what its tolls come to on all its resources' capacity.
    pub fn publish<V: Lanes>(&self, shape: &Shape, tariffs: &mut [Tariff<V>]) -> f64 {
        let lanes = self.lane..self.lane + shape.spread;
        for (rank, tariff) in tariffs[..shape.route_counts[self.lane] as usize].iter_mut().enumerate() {
            let links = shape.link_slots(self.lane, rank).map(|slot| self.slots[slot].price).sum();
            tariff.server.as_array_mut()[lanes.clone()]
                .fill(self.slots[shape.routes[rank].server_slot[self.lane] as usize].price);
            tariff.links.as_array_mut()[lanes.clone()].fill(links);
        }
        self.slots.iter().map(|slot| (slot.price - slot.floor) * slot.capacity).sum()
    }
}

/// Scales the prices on a flow's route that are not yet set, so that `sqrt P` is its usual value plus `rise`.
fn raise_route(slots: &mut [Slot], (shape, lane): (&Shape, usize), flow: &Flow, rise: f64) {
    let server = slots[shape.routes[flow.rank].server_slot[lane] as usize];
    let links = |part: fn(&Slot) -> f64| shape.link_slots(lane, flow.rank).map(|slot| part(&slots[slot])).sum::<f64>();
    let (set, free) = (
        links(|slot| if slot.is_set { slot.price } else { 0.0 }),
        links(|slot| if slot.is_set { 0.0 } else { slot.price }),
    );
    let wanted = (flow.cycles * server.usual).sqrt() + links(|slot| slot.usual).sqrt() + rise;
    let cpu = (flow.cycles * server.price).sqrt();
    let scale = if server.is_set {
        ((wanted - cpu).max(0.0).powi(2) - set) / free
    } else {
        ((wanted - set.sqrt()).max(0.0) / (cpu + (set + free).sqrt() - set.sqrt())).powi(2)
    };
    for slot in shape.slots(lane, flow.rank) {
        let slot = &mut slots[slot];
        if !std::mem::replace(&mut slot.is_set, true) && scale.is_finite() {
            slot.price = (slot.price * scale).max(slot.floor);
        }
    }
}
