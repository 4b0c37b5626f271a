//! The first guess at a cell's tolls for another frame: each user who splits stays indifferent.

use super::slot::CellPrice;
use crate::instance::block::Block;
use crate::iterate::block::BlockIterate;
use coopmec_blocks::lane_map::LaneMap;
use coopmec_numerics::lanes::Lanes;

/// A flow with less of its user's bits is dust.
const DUST: f64 = 1e-4;

/// A route in use at the point.
#[derive(Clone, Copy, Default)]
struct Flow {
    path_index: usize,
    user: usize,
    cycles: f64,
    bits: f64,
    /// Highest for a flow that takes half of its user's bits.
    tie: f64,
    nu: f64,
    fee: f64,
    window: f64,
    is_exclusive: bool,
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
pub struct Predictor {
    /// The cell's first lane, and its frame at the point.
    pub lane: usize,
    pub frame: f64,
    /// The closest ties first. Empty if the cell owns nothing.
    flows: Vec<Flow>,
    /// The positions of those that set prices, and the flow whose pace they follow if their user has no other.
    setters: Vec<usize>,
    typical: Flow,
}

impl Predictor {
    pub fn open<V: Lanes>(
        &mut self,
        at: (&LaneMap, &Block<V>, &BlockIterate<V>),
        lane: usize,
        slots: &mut [CellPrice],
    ) {
        let (lane_map, block, iterate) = at;
        (self.lane, self.frame) = (lane, iterate.cell.range.low.lane(lane) + iterate.cell.frame.lower.slack.lane(lane));
        self.flows.clear();
        self.setters.clear();
        if slots.iter().any(CellPrice::is_owned) {
            for row in 0..block.users.len() {
                (lane..lane + block.lanes_per_cell).for_each(|lane| self.add_flows(at, slots, row, lane));
            }
            self.flows.sort_unstable_by(|first, second| second.tie.total_cmp(&first.tie));
            self.choose_setters(lane_map, slots);
        }
    }

    pub fn has_flows(&self) -> bool {
        !self.flows.is_empty()
    }

    /// Each owned resource is priced by the closest tie that goes through it.
    fn choose_setters(&mut self, lane_map: &LaneMap, slots: &mut [CellPrice]) {
        // The tolled flows set the pace only if there are no others.
        let weight = |flow: &&Flow| flow.bits * flow.window * flow.window * if flow.is_exclusive { 1e-9 } else { 1.0 };
        self.typical = self
            .flows
            .iter()
            .max_by(|first, second| weight(first).total_cmp(&weight(second)))
            .copied()
            .unwrap_or_default();
        for index in 0..self.flows.len() {
            let Flow { path_index, user, .. } = self.flows[index];
            let own = lane_map.local_resources(self.lane, path_index);
            if own.clone().any(|slot| slots[slot].is_owned() && !slots[slot].is_set) {
                own.for_each(|slot| slots[slot].is_set = true);
                self.flows[index].other = self.flows.iter().position(|other| other.user == user && !other.is_exclusive);
                self.setters.push(index);
            }
        }
    }

    fn add_flows<V: Lanes>(
        &mut self,
        (lane_map, block, iterate): (&LaneMap, &Block<V>, &BlockIterate<V>),
        slots: &[CellPrice],
        row: usize,
        lane: usize,
    ) {
        let (user, own) = (&block.users[row], &iterate.users[row]);
        let (sent, cycles, nu) =
            (user.phone.min_sent.lane(lane) + own.optional.lane(lane), user.cycles.lane(lane), own.nu.lane(lane));
        for (path_index, (flow, route)) in iterate.routes[block.routes_of(row)].iter().zip(&block.routes).enumerate() {
            let window = user.deadline.lane(lane) - self.frame - route.latency.lane(lane);
            let (bits, fee) = (
                flow.slack.lane(lane) * window,
                route.joules_per_bit.lane(lane) + cycles * route.joules_per_cycle.lane(lane),
            );
            if bits > DUST * sent.max(0.01 * user.phone.max_sent.lane(lane)) && nu > fee {
                let is_exclusive = lane_map.local_resources(lane, path_index).any(|slot| slots[slot].is_owned());
                let tie = bits * (1.01 - bits / sent);
                self.flows.push(Flow {
                    path_index,
                    user: row * block.lanes_per_cell + lane,
                    cycles,
                    bits,
                    tie,
                    nu,
                    fee,
                    window,
                    is_exclusive,
                    other: None,
                });
            }
        }
    }

    /// Sets the prices at which each tolled route keeps pace with its users' other routes, as the frame grows by `shift`.
    pub fn keep_pace(&self, lane_map: &LaneMap, slots: &mut [CellPrice], shift: f64) {
        let step = (0.3 * shift.abs() / self.typical.window).min(0.5);
        for slot in slots.iter_mut() {
            (slot.price, slot.is_set, slot.step) = (slot.given, !slot.is_owned(), step);
        }
        let typical = self.typical.growth(shift);
        for flow in self.setters.iter().filter(|_| shift != 0.0).map(|&index| &self.flows[index]) {
            let nu = flow.nu * flow.other.map_or(typical, |other| self.flows[other].growth(shift));
            let level = (nu - flow.fee).max(0.0) * (flow.window - shift).max(0.0);
            let rise = level.sqrt() - ((flow.nu - flow.fee) * flow.window).sqrt();
            raise_route(slots, (lane_map, self.lane), flow, rise);
        }
    }
}

/// Scales the prices on a flow's route that are not yet set, so that `sqrt P` is its usual value plus `rise`.
fn raise_route(slots: &mut [CellPrice], (lane_map, lane): (&LaneMap, usize), flow: &Flow, rise: f64) {
    let server = slots[lane_map.routes[flow.path_index].local_server[lane] as usize];
    let links = |part: fn(&CellPrice) -> f64| {
        lane_map.local_links(lane, flow.path_index).map(|slot| part(&slots[slot])).sum::<f64>()
    };
    let (set, free) = (
        links(|slot| if slot.is_set { slot.price } else { 0.0 }),
        links(|slot| if slot.is_set { 0.0 } else { slot.price }),
    );
    let wanted = (flow.cycles * server.given).sqrt() + links(|slot| slot.given).sqrt() + rise;
    let cpu = (flow.cycles * server.price).sqrt();
    let scale = if server.is_set {
        ((wanted - cpu).max(0.0).powi(2) - set) / free
    } else {
        ((wanted - set.sqrt()).max(0.0) / (cpu + (set + free).sqrt() - set.sqrt())).powi(2)
    };
    for slot in lane_map.local_resources(lane, flow.path_index) {
        let slot = &mut slots[slot];
        if !std::mem::replace(&mut slot.is_set, true) && scale.is_finite() {
            slot.price *= scale;
        }
    }
}
