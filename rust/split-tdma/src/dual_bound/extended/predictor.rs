//! Predicts a cell's local multipliers at another frame, so that each user who splits between routes stays indifferent.

use super::local_multipliers::LocalPrice;
use crate::instance::block::Block;
use crate::iterate::block::BlockIterate;
use crate::tuning::TUNING;
use coopmec_blocks::lane_map::LaneMap;
use coopmec_numerics::lanes::Lanes;

/// A route in use at the iterate.
#[derive(Clone, Copy, Default)]
pub struct TiedFlow {
    path_index: usize,
    /// Its row and lane.
    user: (usize, usize),
    cycles: f64,
    bits: f64,
    /// Highest for a flow that takes half of its user's bits.
    tie: f64,
    nu: f64,
    fee: f64,
    window: f64,
    /// Whether it uses an exclusive resource.
    is_exclusive: bool,
}

impl TiedFlow {
    /// The factor on its cost per bit when the frame grows by `change`, if its resources' prices stay.
    fn growth(&self, change: f64) -> f64 {
        let window = (self.window - change).max(TUNING.min_predicted_window * self.window);
        (self.fee + (self.nu - self.fee) * self.window / window) / self.nu
    }
}

#[derive(Default)]
pub struct Predictor {
    /// At the iterate.
    pub frame: f64,
    /// The closest ties first. Empty if the cell has no exclusive resource.
    flows: Vec<TiedFlow>,
    /// The flows that set prices, each with the flow whose cost per bit it must follow.
    pairs: Vec<[TiedFlow; 2]>,
    /// The one to follow for a user whose own flows all use exclusive resources.
    typical: TiedFlow,
}

impl Predictor {
    pub fn begin<V: Lanes>(
        &mut self,
        at: (&LaneMap, &Block<V>, &BlockIterate<V>),
        lane: usize,
        prices: &mut [LocalPrice],
    ) {
        let (lane_map, block, BlockIterate { cell, .. }) = at;
        self.frame = cell.range.low.lane(lane) + cell.frame.lower.slack.lane(lane);
        self.flows.clear();
        self.pairs.clear();
        for row in 0..if prices.iter().any(LocalPrice::is_exclusive) { block.users.len() } else { 0 } {
            (lane..lane + block.lanes_per_cell).for_each(|lane| self.add_flows(at, prices, (row, lane)));
        }
        self.flows.sort_unstable_by(|first, second| second.tie.total_cmp(&first.tie));
        // A flow on shared resources is preferred, since its prices do not follow the frame.
        let rank = |flow: &TiedFlow| (!flow.is_exclusive, flow.bits * flow.window * flow.window);
        let heaviest = self.flows.iter().max_by(|a, b| rank(a).0.cmp(&rank(b).0).then(rank(a).1.total_cmp(&rank(b).1)));
        self.typical = heaviest.copied().unwrap_or_default();
        // Each exclusive resource is priced by the closest tie that goes through it.
        for flow in &self.flows {
            let locals = lane_map.local_resources(lane, flow.path_index);
            if locals.clone().any(|local| prices[local].is_exclusive() && !prices[local].is_set) {
                locals.for_each(|local| prices[local].is_set = true);
                let other = self.flows.iter().find(|other| other.user == flow.user && !other.is_exclusive);
                self.pairs.push([*flow, *other.unwrap_or(&self.typical)]);
            }
        }
    }

    fn add_flows<V: Lanes>(
        &mut self,
        at: (&LaneMap, &Block<V>, &BlockIterate<V>),
        prices: &[LocalPrice],
        user: (usize, usize),
    ) {
        let ((lane_map, block, iterate), (row, lane)) = (at, user);
        let (data, own, flows) = (&block.users[row], &iterate.users[row], &iterate.routes[block.routes_of(row)]);
        let sent = data.phone.min_sent.lane(lane) + own.optional.lane(lane);
        let (cycles, nu) = (data.cycles.lane(lane), own.nu.lane(lane));
        let [of_sent, of_max] = TUNING.min_tied_shares;
        let min_bits = of_sent * sent.max(of_max * data.phone.max_sent.lane(lane));
        for (path_index, (flow, route)) in flows.iter().zip(&block.routes).enumerate() {
            let window = data.deadline.lane(lane) - self.frame - route.latency.lane(lane);
            let bits = flow.slack.lane(lane) * window;
            let fee = route.joules_per_bit.lane(lane) + cycles * route.joules_per_cycle.lane(lane);
            if bits > min_bits && nu > fee {
                let is_exclusive = lane_map.local_resources(lane, path_index).any(|local| prices[local].is_exclusive());
                // Just over 1, so that flows which take all of a user's bits are still ranked by size.
                let tie = bits * (1.01 - bits / sent);
                self.flows.push(TiedFlow { path_index, user, cycles, bits, tie, nu, fee, window, is_exclusive });
            }
        }
    }

    /// Sets the cell's prices for a frame that is longer by `change`.
    pub fn predict(&self, cell: (&LaneMap, usize), prices: &mut [LocalPrice], change: f64) {
        for price in prices.iter_mut() {
            (price.own, price.is_set) = (price.own_at_iterate, !price.is_exclusive());
        }
        for [flow, other] in self.pairs.iter().filter(|_| change != 0.0) {
            let level = (flow.nu * other.growth(change) - flow.fee).max(0.0) * (flow.window - change).max(0.0);
            raise_route(prices, cell, flow, level.sqrt() - ((flow.nu - flow.fee) * flow.window).sqrt());
        }
    }
}

/// Scales the prices on a flow's route that are not yet set, so that `sqrt P` is that at the iterate plus `rise`.
fn raise_route(prices: &mut [LocalPrice], (lane_map, lane): (&LaneMap, usize), flow: &TiedFlow, rise: f64) {
    let server = prices[lane_map.routes[flow.path_index].local_server[lane] as usize];
    let (mut set, mut free, mut before) = (0.0_f64, 0.0, 0.0_f64);
    for link in lane_map.local_links(lane, flow.path_index).map(|local| &prices[local]) {
        *if link.is_set { &mut set } else { &mut free } += link.own;
        before += link.own_at_iterate;
    }
    let wanted = (flow.cycles * server.own_at_iterate).sqrt() + before.sqrt() + rise;
    let cpu = (flow.cycles * server.own).sqrt();
    let scale = if server.is_set {
        ((wanted - cpu).max(0.0).powi(2) - set) / free
    } else {
        ((wanted - set.sqrt()).max(0.0) / (cpu + (set + free).sqrt() - set.sqrt())).powi(2)
    };
    for local in lane_map.local_resources(lane, flow.path_index) {
        if !std::mem::replace(&mut prices[local].is_set, true) && scale.is_finite() {
            prices[local].own *= scale;
        }
    }
}
