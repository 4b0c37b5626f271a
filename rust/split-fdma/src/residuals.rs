//! The weights of the pairs, and how far an iterate is from the optimum.
//!
//! A user's pairs are weighted by its *priced cost*, which is its cost plus what it pays for resources. So a user with
//! a millionth of another's cost converges alike. A resource's pair is weighted by what its flows pay for that stage:
//! costs follow the root of a price, so a heavier barrier on a cheap link would distort the central path.

use crate::block::{Block, SEGMENTS, zeros};
use crate::iterate::{FlowVariables, Iterate, Segment};
use crate::pair::{Pair, Usage};
use crate::routes::{Loads, ResourceSums, Route, UnitCosts};
use crate::unit_cost::LINKS;
use coopmec_blocks::lane_map::LaneMap;
use coopmec_model::progress::Progress;
use coopmec_numerics::lanes::Lanes;

macro_rules! sums {
    ($($(#[$meaning:meta])* $field:ident,)+) => {
        /// Sums over users and pairs.
        #[derive(Clone, Copy, Default)]
        pub struct Residuals<V> { $($(#[$meaning])* pub $field: V,)+ }

        impl<V: Lanes> Residuals<V> {
            #[inline(always)]
            pub fn add(&mut self, other: &Self) {
                $(self.$field += other.$field;)+
            }

            #[inline(always)]
            pub fn total(&self) -> Residuals<f64> {
                Residuals { $($field: self.$field.sum()),+ }
            }
        }
    };
}

sums! {
    /// In joules: the users' priced costs, and the part of them that pays for resources.
    priced_cost,
    paid,
    /// In joules: the pairs' weights and products, and each other equation's residual times its variable.
    weights,
    complementarity,
    infeasibility,
    /// The shares by which loads pass their capacities.
    overload,
    /// Each sender's own gap over its own weights, so that a small cost counts as much as a large one.
    user_gaps,
    senders,
}

impl<V: Lanes> Residuals<V> {
    /// Counts a resource `times` times.
    #[inline(always)]
    pub fn add_resource(&mut self, pair: Pair<V>, usage: Usage<V>, times: f64) {
        self.paid += pair.multiplier * usage.load * times;
        self.weights += pair.multiplier.only_if_positive(usage.weight * times);
        self.complementarity += pair.complementarity() * times;
        self.infeasibility += pair.multiplier * (usage.load + pair.slack - usage.capacity).abs() * times;
        self.overload += (usage.utilisation() - 1.0).at_least(0.0) * times;
    }

    /// Those of a row's flows and segments.
    #[inline(always)]
    fn of_users(block: &Block<V>, costs: &UnitCosts<V>, iterate: &Iterate<V>, row: usize) -> Self {
        let (user, (vars, flows)) = (&block.users[row], iterate.row(block, row));
        let (mut priced_cost, mut unsent) = (vars.unsent_cost(user), vars.offloaded(user));
        let (mut complementarity, mut infeasibility, mut pairs) = (V::zero(), V::zero(), V::one());
        for (&FlowVariables { bits, reduced_cost, .. }, cost) in flows.iter().zip(&costs.all[block.routes_of(row)]) {
            (priced_cost, unsent) = (bits.mul_add(cost.value, priced_cost), unsent - bits);
            complementarity = bits.mul_add(reduced_cost, complementarity);
            infeasibility = bits.mul_add((cost.value - vars.nu - reduced_cost).abs(), infeasibility);
        }
        infeasibility += (unsent * vars.nu).abs();
        for segment in 0..SEGMENTS {
            if block.has_segment[segment] {
                let (Segment { lower, upper }, present) = (vars.segments[segment], user.widths[segment].indicator());
                let residual = vars.energy_derivatives(user, segment).0 - vars.nu + lower.multiplier - upper.multiplier;
                pairs += present * 2.0;
                complementarity += lower.complementarity() + upper.complementarity();
                infeasibility += present * residual.abs() * lower.slack.min(upper.slack);
            }
        }
        let weight = user.phone.max_sent.only_if_positive(priced_cost + block.min_weight);
        let (weights, senders) = (weight * pairs, user.phone.max_sent.indicator());
        let (user_gaps, zero) = ((complementarity + infeasibility) * weights.recip_or_zero(), V::zero());
        Self { priced_cost, paid: zero, weights, complementarity, infeasibility, overload: zero, user_gaps, senders }
    }
}

impl Residuals<f64> {
    /// The objective, as if the iterate were feasible.
    pub fn cost(&self) -> f64 {
        (self.priced_cost - self.paid).max(self.priced_cost * 1e-15)
    }

    pub fn mean_priced_cost(&self) -> f64 {
        self.priced_cost / self.senders.max(1.0)
    }

    /// The iterate's line in the log.
    pub fn added_to(&self, progress: Progress) -> Progress {
        let (objective_j, complementarity_j, residual_j) = (self.cost(), self.complementarity, self.infeasibility);
        Progress { objective_j, complementarity_j, residual_j, ..progress }
    }

    /// An estimate of the duality gap.
    pub fn gap(&self) -> f64 {
        self.complementarity + self.infeasibility
    }
}

pub struct Weights<V> {
    /// For each row: of the user's segments, and of its band and its power cap.
    pub users: Vec<V>,
    pub bands: Vec<V>,
    pub powers: Vec<V>,
    pub coupling: ResourceSums<V>,
    /// Each resource weighs at least this share of its users' weights.
    min_share: f64,
}

/// The weight of each of a user's flows, and the least that such a flow adds to the weight of a resource.
#[derive(Clone, Copy)]
pub struct FlowWeights<V> {
    pub flow: V,
    min_resource: V,
}

impl<V: Lanes> FlowWeights<V> {
    /// Of the cap on a flow's rate.
    #[inline(always)]
    pub fn rate_usage(self, route: Route<V>, flow: &FlowVariables<V>) -> Usage<V> {
        let load = flow.bits * route.cost.gradient[LINKS];
        let weight = load.mul_add(route.prices.links + flow.rate.multiplier, route.if_open(self.min_resource));
        Usage { load, capacity: route.path.rate, weight }
    }
}

impl<V: Lanes> Weights<V> {
    pub fn new(lane_map: &LaneMap) -> Self {
        let (by_row, coupling) = (zeros(lane_map.users.len()), ResourceSums::new(lane_map));
        Self { users: by_row.clone(), bands: by_row.clone(), powers: by_row, coupling, min_share: 1.0 }
    }

    /// The least that a user adds to the weight of a resource. Where nothing is paid for one, the barrier alone keeps
    /// its load low.
    #[inline(always)]
    fn min_resource(&self, block: &Block<V>, row: usize) -> V {
        (self.users[row] * self.min_share).max(self.users[row].at_most(block.min_weight))
    }

    #[inline(always)]
    pub fn of_flows(&self, block: &Block<V>, row: usize) -> FlowWeights<V> {
        let flow = self.users[row] * block.users[row].inv_routes;
        FlowWeights { flow, min_resource: self.min_resource(block, row) * block.users[row].inv_routes }
    }

    /// Finds the weights, and in the same pass the block's residuals.
    #[inline(always)]
    pub fn update(
        &mut self,
        block: &Block<V>,
        iterate: &Iterate<V>,
        costs: &UnitCosts<V>,
        loads: &Loads<V>,
        barrier: f64,
    ) -> Residuals<V> {
        self.min_share = barrier;
        let mut residuals = Residuals::default();
        for (row, user) in block.users.iter().enumerate() {
            let ((vars, flows), own) = (iterate.row(block, row), Residuals::of_users(block, costs, iterate, row));
            residuals.add(&own);
            self.users[row] = user.phone.max_sent.only_if_positive(own.priced_cost + block.min_weight);
            let (weights, mut radio) = (self.of_flows(block, row), self.min_resource(block, row));
            for ((route, flow), sums) in costs.routes(block, row).zip(flows).zip(&mut self.coupling.by_route) {
                let ([server, _, upload], rate) =
                    (route.cost.payments(&route.duals(vars, flow)), weights.rate_usage(route, flow));
                radio = flow.bits.mul_add(upload, radio);
                sums.add(flow.bits.mul_add(server, route.if_open(weights.min_resource)), rate.weight);
                if route.path.has_rate_cap {
                    residuals.add_resource(flow.rate, rate, 1.0);
                }
            }
            let radio = user.bit.airtime.only_if_positive(radio);
            (self.bands[row], self.powers[row]) = (radio, radio * block.power_factor);
            if block.has_power_cap {
                residuals.add_resource(vars.power, Usage::scaled(loads.powers[row], radio), 1.0);
            }
        }
        block.sum_by_band(&mut self.bands);
        let (rows, lanes) = if block.dedicated { (block.users.len(), 1) } else { (1, block.lanes_per_cell) };
        for (row, vars) in iterate.users[..rows].iter().enumerate() {
            residuals.add_resource(vars.band, Usage::scaled(loads.bands[row], self.bands[row]), 1.0 / lanes as f64);
        }
        residuals
    }
}

/// A block's constants, with what has been evaluated at its iterate: all that later stages only read.
#[derive(Clone, Copy)]
pub struct View<'a, V> {
    pub lane_map: &'a LaneMap,
    pub block: &'a Block<V>,
    pub costs: &'a UnitCosts<V>,
    pub loads: &'a Loads<V>,
    pub weights: &'a Weights<V>,
}

impl<'a, V: Lanes> View<'a, V> {
    #[inline(always)]
    pub fn routes(self, row: usize) -> impl Iterator<Item = Route<'a, V>> {
        self.costs.routes(self.block, row)
    }
}
