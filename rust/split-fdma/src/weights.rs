//! The joules that each user has at stake.
//!
//! The targets of a user's pairs are weighted by its stake, so one with a millionth of another's cost follows the
//! same path. A resource's target is weighted by what its flows pay for that stage: costs follow the root of a
//! price, so a heavier barrier on a cheap link would bend the whole path.

use crate::block::Block;
use crate::gathered::zeros;
use crate::iterate::{FlowVariables, Iterate, Segment, UserVariables};
use crate::loads::{Accumulator, Loads};
use crate::pair::Usage;
use crate::residuals::Residuals;
use crate::routes::{Route, UnitCosts};
use crate::unit_cost::LINKS;
use coopmec_blocks::lane_map::LaneMap;
use coopmec_numerics::lanes::Lanes;

pub struct Weights<V> {
    /// For each row: the user's stake, and the weights of its band and of its power cap.
    pub users: Vec<V>,
    pub bands: Vec<V>,
    pub powers: Vec<V>,
    /// The share of a user's stake that each of its resources weighs at least.
    floor: f64,
    /// The weights of the servers and links.
    pub shared: Accumulator<V>,
    pub tally: Residuals<V>,
}

/// The weight of each of a user's flows on an open route, and the least that its resources weigh.
#[derive(Clone, Copy)]
pub struct FlowWeights<V> {
    pub flow: V,
    least: V,
}

impl<V: Lanes> FlowWeights<V> {
    /// What is asked of the cap on a flow's rate.
    #[inline(always)]
    pub fn of_rate(self, offer: Route<V>, flow: &FlowVariables<V>) -> Usage<V> {
        let load = flow.bits * offer.unit_cost.gradient[LINKS];
        let weight = load.mul_add(offer.dual.links + flow.rate.price, offer.if_open(self.least));
        Usage { load, capacity: offer.path.rate, weight }
    }
}

/// A row's stakes and its own pairs.
#[inline(always)]
fn tally_users<V: Lanes>(
    block: &Block<V>,
    unit_costs: &UnitCosts<V>,
    own: &UserVariables<V>,
    flows: &[FlowVariables<V>],
    row: usize,
) -> (V, Residuals<V>) {
    let user = &block.users[row];
    let (mut stakes, mut unsent) = (user.phone.energy(own.kept(user)), own.offloaded(user));
    let (mut complementarity, mut residuals, mut pairs) = (V::zero(), V::zero(), V::one());
    for (&FlowVariables { bits, reduced_cost, .. }, unit_cost) in
        flows.iter().zip(&unit_costs.all[block.routes_of(row)])
    {
        (stakes, unsent) = (bits.mul_add(unit_cost.cost, stakes), unsent - bits);
        complementarity = bits.mul_add(reduced_cost, complementarity);
        residuals = bits.mul_add((unit_cost.cost - own.nu - reduced_cost).abs(), residuals);
    }
    residuals += (unsent * own.nu).abs();
    for segment in 0..2 {
        if block.segments[segment] {
            let (Segment { lower, upper }, live) = (own.segments[segment], user.widths[segment].indicator());
            let residual = (own.saving(user, segment).0 - own.nu + lower.price - upper.price).abs();
            pairs += live * 2.0;
            complementarity += lower.product() + upper.product();
            residuals += live * residual * lower.slack.min(upper.slack);
        }
    }
    let stake = user.phone.max_sent.only_if_positive(stakes + block.least_stake);
    let (weights, senders) = (stake * pairs, user.phone.max_sent.indicator());
    let lags = (complementarity + residuals) * weights.recip_or_zero();
    (stake, Residuals { stakes, weights, complementarity, residuals, lags, senders, ..Residuals::zero() })
}

impl<V: Lanes> Weights<V> {
    pub fn new(lane_map: &LaneMap) -> Self {
        let (by_row, shared) = (zeros(lane_map.users.len()), Accumulator::new(lane_map));
        Self {
            users: by_row.clone(),
            bands: by_row.clone(),
            powers: by_row,
            floor: 1.0,
            shared,
            tally: Residuals::zero(),
        }
    }

    #[inline(always)]
    pub fn weights(&self, block: &Block<V>, row: usize) -> FlowWeights<V> {
        let flow = self.users[row] * block.users[row].inv_routes;
        FlowWeights { flow, least: flow * self.floor }
    }

    #[inline(always)]
    pub fn weigh(
        &mut self,
        (lane_map, block): (&LaneMap, &Block<V>),
        iterate: &Iterate<V>,
        unit_costs: &UnitCosts<V>,
        loads: &Loads<V>,
        target: f64,
    ) {
        // While only the unsent bits count, nothing is paid for what is ample, and the barrier alone keeps loads low.
        self.floor = target.max(block.least_stake);
        let mut tally = Residuals::zero();
        for (row, user) in block.users.iter().enumerate() {
            let (own, flows) = iterate.row(block, row);
            let (stake, own_tally) = tally_users(block, unit_costs, own, flows, row);
            tally.add(&own_tally);
            self.users[row] = stake;
            let (weights, mut radio) = (self.weights(block, row), stake * self.floor);
            for ((offer, flow), totals) in unit_costs.offers(block, row).zip(flows).zip(&mut self.shared.by_route) {
                let [server, _, upload] = offer.unit_cost.stages(&offer.prices(own, flow));
                let rate = weights.of_rate(offer, flow);
                radio = flow.bits.mul_add(upload, radio);
                totals.add(flow.bits.mul_add(server, offer.if_open(weights.least)), rate.weight);
                if offer.path.rated {
                    tally.count(flow.rate, rate, 1.0);
                }
            }
            let radio = user.airtime.only_if_positive(radio);
            (self.bands[row], self.powers[row]) = (radio, radio);
            if block.capped {
                tally.count(own.power, Usage::share(loads.powers[row], radio), 1.0);
            }
        }
        block.pool(&mut self.bands);
        let (rows, times) =
            if block.dedicated { (block.users.len(), 1.0) } else { (1, 1.0 / block.lanes_per_cell as f64) };
        for (row, own) in iterate.rows[..rows].iter().enumerate() {
            tally.count(own.band, Usage::share(loads.bands[row], self.bands[row]), times);
        }
        self.tally = tally;
        self.shared.close(lane_map);
    }
}
