//! A first allocation. Each resource is split among the routes that claim it; each cell then
//! balances its frame against what it was granted, and its users respond to the prices there.

use super::crowd::AggregateUser;
use super::inside::{fit_airtime, sharing};
use crate::instance::block::{Block, FrameRange, RouteDuals, gather_route_duals};
use crate::iterate::block::{BlockIterate, RouteLoad, resize};
use crate::iterate::pair::Bounds;
use coopmec_blocks::lane_map::LaneMap;
use coopmec_numerics::lanes::{Lanes, WIDTH};

/// A claim on a neighbour's server counts this many times less than one on the home server,
const NEIGHBOUR_DISCOUNT: f64 = 5.0;
/// less again by this much for each link that a user's flow would fill,
const SLOW_LINK_DISCOUNT: f64 = 20.0;
/// and only by this share if the path has several hops.
const DETOUR_SHARE: f64 = 0.1;
/// A cell plans on this multiple of its grant, since some claims go unused.
const GRANT_PREMIUM: f64 = 1.13;
/// The price at which a cell's crowd balances is too high: its users and its resources start at these shares of it,
const USER_SHARE: f64 = 0.75;
const RESOURCE_SHARE: f64 = 0.5;
/// and links at this multiple of what that would give them.
const LINK_PREMIUM: f64 = 1.3;
/// The spectral efficiency that the optional bits may need at the start.
const MAX_FIRST_NATS: f64 = 14.0;

#[derive(Clone, Copy, Default)]
struct RouteShare<V> {
    /// The Hz that count, after the time on shared links; and `t` there.
    hz: V,
    excess: V,
    /// What a Hz there is worth, as a share of one at home.
    appeal: V,
}

#[derive(Default)]
pub struct ColdStart<V> {
    /// By route: what the cell claims, and later what it would pay.
    pub bids: Vec<RouteLoad<V>>,
    /// By route, the claims on its resources over their sizes.
    crowding: Vec<RouteDuals<V>>,
    grants: Vec<RouteShare<V>>,
    level: V,
}

impl<V: Lanes> ColdStart<V> {
    /// A cell claims its demand on each route, less on a slow one.
    #[inline(always)]
    pub fn claim(&mut self, lane_map: &LaneMap, block: &Block<V>) {
        let (mut hz, mut bits_per_second, mut senders) = (V::zero(), V::zero(), V::zero());
        for user in &block.users {
            let flow = user.phone.max_sent * user.deadline.recip();
            hz = flow.mul_add(user.cycles, hz);
            bits_per_second += flow;
            senders += flow.indicator();
        }
        let flow =
            bits_per_second.group_sum(block.lanes_per_cell) * senders.group_sum(block.lanes_per_cell).recip_or_zero();
        let hz = hz.group_sum(block.lanes_per_cell);
        resize(&mut self.bids, block.routes.len(), true);
        for (path_index, (bid, route)) in self.bids.iter_mut().zip(&block.routes).enumerate() {
            let inv_rate = route.shared.if_positive(route.rate.min(route.min_capacity).recip(), route.inv_rate);
            let mut share =
                (flow * inv_rate * SLOW_LINK_DISCOUNT + if path_index == 0 { 1.0 } else { NEIGHBOUR_DISCOUNT }).recip();
            if lane_map.routes[path_index].parent != [0; WIDTH] {
                share = share
                    * V::from_fn(|lane| if lane_map.routes[path_index].parent[lane] > 0 { DETOUR_SHARE } else { 1.0 });
            }
            let claim = route.rate.only_if_positive(hz * share);
            *bid = RouteLoad { server: claim, links: claim * route.shared };
        }
    }

    /// Returns the Hz that the cell was granted, and their mean fee per bit.
    #[inline(always)]
    fn grant(&mut self, block: &Block<V>, crowd: &AggregateUser<V>) -> (V, V) {
        let (mut granted, mut fees) = (V::splat(1e-100), V::zero());
        resize(&mut self.grants, block.routes.len(), true);
        for (((grant, bid), crowding), route) in
            self.grants.iter_mut().zip(&self.bids).zip(&self.crowding).zip(&block.routes)
        {
            let inv_congestion = crowding.server.recip_or_zero();
            *grant = RouteShare { hz: bid.server * inv_congestion, excess: V::zero(), appeal: V::one() };
            if route.has_latency || route.has_fee || route.shares_links {
                let (fee, in_time) = (route.fee(crowd.cycles), V::one() - route.latency * crowd.deadline.recip() * 1.2);
                grant.appeal = (in_time * (V::one() - fee * crowd.saving.recip() * 3.0).at_least(0.02)).at_least(1e-3);
                grant.excess = route.shared * crowding.links * inv_congestion * crowd.cycles.recip();
                grant.hz = grant.hz * grant.appeal * (grant.excess + 1.0).recip();
                fees = fee.mul_add(grant.hz, fees);
            }
            granted += grant.hz;
        }
        (granted, fees * granted.recip())
    }

    /// Sets the point's slacks. `crowding` has each resource's claims over its size.
    #[inline(always)]
    pub fn allocate(
        &mut self,
        (lane_map, block): (&LaneMap, &Block<V>),
        range: FrameRange<V>,
        crowding: (&[f64], &[f64]),
        least_frame: f64,
        point: &mut BlockIterate<V>,
    ) {
        gather_route_duals(lane_map, crowding, &mut self.crowding);
        let crowd = AggregateUser::new(block, range);
        let (granted, fee) = self.grant(block, &crowd);
        let balance = crowd.balance(block, range, granted * GRANT_PREMIUM, least_frame);
        (point.cell.range, point.cell.frame, self.level) =
            (range, Bounds::at(balance.above, range.high - range.low), balance.level);
        point.cell.airtime.dual = block.cell.active.if_positive(balance.time_price.at_least(1e-200), V::one());
        // Each user's best response, kept off its bounds and within a sane share of the airtime.
        let frame = point.frame();
        for (user, own) in block.users.iter().zip(&mut point.users) {
            let (phone, room) = (&user.phone, user.phone.max_sent - user.phone.min_sent);
            own.nu = phone
                .max_sent
                .only_if_positive(user.cycles * self.level * USER_SHARE * (user.deadline - frame).recip() + fee);
            let best =
                phone.bits - phone.best_local_bits(own.nu + user.noise * block.cell.inv_bandwidth) - phone.min_sent;
            let margin = if !point.linear_segments.is_empty() {
                user.linear_range().only_if_positive(V::splat(0.15))
            } else {
                V::zero()
            };
            own.optional = best.max(room * margin.at_least(0.03)).min(room * (-margin.at_least(0.015) + 1.0));
        }
        fit_airtime(block, point, MAX_FIRST_NATS, V::splat(0.7), 0.2);
        for row in 0..block.users.len() {
            self.route(block, row, granted, point);
        }
    }

    /// Spreads a row's bits over its routes as they were granted.
    #[inline(always)]
    fn route(&self, block: &Block<V>, row: usize, granted: V, point: &mut BlockIterate<V>) {
        let (user, mut cycles) = (&block.users[row], V::zero());
        let after_frame = user.deadline - point.frame();
        for (route, grant) in block.routes.iter().zip(&self.grants) {
            cycles = route.window(after_frame).mul_add(grant.hz, cycles);
        }
        let per_hz =
            (user.phone.min_sent + point.users[row].optional) * cycles.max(granted * after_frame * 0.01).recip();
        for ((at, route), grant) in block.routes_of(row).zip(&block.routes).zip(&self.grants) {
            let ever_open = route.window(user.deadline - point.cell.range.low);
            let flow = ever_open.only_if_positive((per_hz * grant.hz).min(route.rate * 0.7));
            point.routes[at].slack = flow;
            if !point.time_splits.is_empty() {
                point.time_splits[at] = sharing(route, flow, grant.excess, 0.1);
            }
        }
    }

    /// Turns the bids into what the cell would pay for its usage: of `P v`, the links get the share `t / (1 + t)`.
    #[inline(always)]
    pub fn pay(&mut self, point: &BlockIterate<V>) {
        for ((bid, used), grant) in self.bids.iter_mut().zip(&point.loads).zip(&self.grants) {
            let inv_speed_factor = (grant.excess + 1.0).recip();
            let server = used.server * self.level * RESOURCE_SHARE * grant.appeal * inv_speed_factor * inv_speed_factor;
            *bid = RouteLoad { server, links: server * grant.excess * LINK_PREMIUM };
        }
    }
}
