//! A block's allocation while it is being finished, and the first step: sweeping away the dust.

use crate::instance::block::{Block, RouteDuals, gather_route_duals};
use crate::iterate::block::{BlockIterate, RouteLoad, resize};
use coopmec_blocks::lane_map::LaneMap;
use coopmec_numerics::lanes::Lanes;

/// A route with more of its user's bits than this is never taken for idle.
const IDLE_SHARE: f64 = 1e-4;

/// How much of an interior point's dust is swept away.
#[derive(Clone, Copy, PartialEq)]
pub struct Purification {
    /// Users who are better off local.
    pub users: bool,
    /// Idle routes. Moving flows can upset a problem that is barely feasible.
    pub routes: bool,
    /// Whether flows grow to carry the optional bits, or those bits shrink to fit the flows. Where
    /// a frame ends just before a deadline, a few bits more take a vast flow.
    pub flows_grow: bool,
}

impl Purification {
    pub const ALL: Self = Self { users: true, routes: true, flows_grow: true };
    pub const FIXED_FLOWS: Self = Self { flows_grow: false, ..Self::ALL };
    pub const USERS: Self = Self { routes: false, ..Self::ALL };
    pub const NOTHING: Self = Self { users: false, routes: false, flows_grow: false };
}

/// A row of finished users.
#[derive(Clone, Copy, Default)]
pub struct Outcome<V> {
    pub bits: V,
    pub slot: V,
    /// `e^y - 1`
    pub snr: V,
}

#[derive(Clone, Copy, Default)]
pub struct Flow<V> {
    /// `v`, and at the end `x`.
    pub amount: V,
    pub hz: V,
}

#[derive(Default)]
pub struct BlockRecovery<V> {
    pub users: Vec<Outcome<V>>,
    pub flows: Vec<Flow<V>>,
    /// Each flow's `b` where it shares a link; empty without shared links.
    pub rates: Vec<V>,
    pub loads: Vec<RouteLoad<V>>,
    /// By route: the prices, and later the scales of its resources.
    pub route_duals: Vec<RouteDuals<V>>,
    /// The sums over each lane's users.
    pub cost: V,
}

impl<V: Lanes> BlockRecovery<V> {
    /// Copies the point's flows, without the idle ones, and carrying `u` exactly.
    #[inline(always)]
    pub fn prune(
        &mut self,
        lane_map: &LaneMap,
        block: &Block<V>,
        point: &BlockIterate<V>,
        prices: (&[f64], &[f64]),
        prune: Purification,
    ) {
        resize(&mut self.users, point.users.len(), true);
        resize(&mut self.flows, point.routes.len(), true);
        resize(&mut self.rates, point.time_splits.len(), true);
        resize(&mut self.loads, block.routes.len(), true);
        self.loads.fill(RouteLoad::default());
        gather_route_duals(lane_map, prices, &mut self.route_duals);
        for (row, user) in block.users.iter().enumerate() {
            let (carried, min_price) =
                self.drop_idle_routes(block, point, row, if prune.routes { IDLE_SHARE } else { 0.0 });
            let (phone, own) = (&user.phone, &point.users[row]);
            let mut wanted = phone.min_sent + own.optional;
            if prune.users {
                let radio_cost = user.radio_cost(
                    own.radio,
                    point.cell.airtime.dual,
                    block.cell.inv_bandwidth * own.radio.nats.recip(),
                );
                // A phone at its lowest speed may be indifferent, and still have bits to send.
                let indifferent = if !point.linear_segments.is_empty() {
                    user.linear_range().min(wanted - phone.max_sent * IDLE_SHARE)
                } else {
                    V::zero()
                };
                let gain = phone.marginal_energy(V::zero()) - min_price - radio_cost;
                wanted = phone.min_sent.max(gain).max(indifferent).only_if_positive(wanted);
            }
            if !prune.flows_grow {
                wanted = wanted.min(carried.max(phone.min_sent));
            }
            self.scale_routes(block, point, row, wanted * carried.recip_or_zero());
        }
        for used in &mut self.loads {
            *used = RouteLoad {
                server: used.server.group_sum(block.lanes_per_cell),
                links: used.links.group_sum(block.lanes_per_cell),
            };
        }
    }

    /// Returns the bits that the other routes carry, and the least that any route asks for a first bit.
    #[inline(always)]
    fn drop_idle_routes(&mut self, block: &Block<V>, point: &BlockIterate<V>, row: usize, idle_share: f64) -> (V, V) {
        let (user, mut carried, mut min_price) = (&block.users[row], V::zero(), V::splat(f64::INFINITY));
        let sent = user.phone.min_sent + point.users[row].optional;
        for ((at, route), duals) in block.routes_of(row).zip(&block.routes).zip(&self.route_duals) {
            let (flow, window) = (point.routes[at], route.window(user.deadline - point.frame()));
            let entry = route.fee(user.cycles).mul_add(window, route.marginal_level(V::zero(), duals, user.cycles));
            min_price = route.rate.min(window).if_positive(min_price.min(entry * window.recip()), min_price);
            // Idle: its share of the bits is below both the limit and its relative excess price.
            let kept =
                (flow.slack * window * entry).if_less(sent * flow.dual.min(entry * idle_share), V::zero(), flow.slack);
            self.flows[at].amount = window.only_if_positive(kept);
            carried = kept.mul_add(window, carried);
        }
        (carried, min_price)
    }

    #[inline(always)]
    fn scale_routes(&mut self, block: &Block<V>, point: &BlockIterate<V>, row: usize, scale: V) {
        for ((at, route), used) in block.routes_of(row).zip(&block.routes).zip(&mut self.loads) {
            let amount = (self.flows[at].amount * scale).min(route.rate * (1.0 - 1e-12));
            let mut stretch = route.speed_factor(amount);
            if route.shares_links {
                self.rates[at] = point.time_splits[at].rate(amount).min(route.rate);
                (stretch, used.links) = (stretch + point.time_splits[at].time_ratio, used.links + self.rates[at]);
            }
            self.flows[at] = Flow { amount, hz: block.users[row].cycles * amount * stretch };
            used.server += self.flows[at].hz;
        }
    }
}
