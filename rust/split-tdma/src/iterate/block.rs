//! The variables of a block: an allocation and its multipliers.

use super::pair::{BoundPairs, Pair};
use crate::instance::block::{Block, FrameRange, Route, RouteDuals};
use coopmec_blocks::incidence::ServerAndLinks;
use coopmec_blocks::lane_map::LaneMap;
use coopmec_model::tolerances::FULL_LOAD;
use coopmec_numerics::adjacency::NONE;
use coopmec_numerics::lambert::SpectralEfficiency;
use coopmec_numerics::lanes::{Lanes, WIDTH};

#[derive(Clone, Copy, Default)]
pub struct UserIterate<V> {
    /// `u - umin`: the bits that it sends beyond the forced ones.
    pub optional: V,
    /// The part of that which slows the phone down, with `zl` and `zu`.
    pub cubic_segment: BoundPairs<Pair<V>>,
    /// The multiplier of `u = sum tau v`.
    pub nu: V,
    /// `u - sum tau v - e`
    pub flow_residual: V,
    pub radio: SpectralEfficiency<V>,
}

#[derive(Clone, Copy, Default)]
pub struct CellIterate<V> {
    /// The frames being searched, and `T` within them.
    pub range: FrameRange<V>,
    pub frame: BoundPairs<Pair<V>>,
    /// `(T - sum t, lambda)`
    pub airtime: Pair<V>,
    /// The weighted energy and the fees of the cell's users.
    pub cost: V,
}

/// How a flow over a shared link divides its window.
#[derive(Clone, Copy, Default)]
pub struct TimeSplit<V> {
    /// `xi`, its time on the links over its time on the server; 0 where it shares none.
    pub time_ratio: V,
    /// The slack of `b <= d`, which equals `d - b` only at convergence.
    pub cap: Pair<V>,
}

impl<V: Lanes> TimeSplit<V> {
    /// `b = v (1 + 1 / xi)`, or 0 where the flow shares no link.
    #[inline(always)]
    pub fn rate(&self, flow: V) -> V {
        self.time_ratio.only_if_positive(flow.mul_add(self.time_ratio.recip(), flow))
    }

    /// `b + (d - b) - d`
    #[inline(always)]
    pub fn cap_residual(&self, flow: V, route: &Route<V>) -> V {
        self.cap.slack.only_if_positive(self.rate(flow) + self.cap.slack - route.cap())
    }
}

/// What a cell takes on a route: of its server, and of each of its links.
pub type RouteLoad<V> = ServerAndLinks<V>;

/// Gives each lane the sum over its cell.
#[inline(always)]
pub fn sum_by_cell<V: Lanes>(loads: &mut [RouteLoad<V>], block: &Block<V>) {
    for (load, route) in loads.iter_mut().zip(&block.routes) {
        load.server = load.server.group_sum(block.lanes_per_cell);
        if route.shares_links {
            load.links = load.links.group_sum(block.lanes_per_cell);
        }
    }
}

/// Adds each cell's loads to the totals of the coupling rows.
#[inline(always)]
pub fn scatter_loads<V: Lanes>(lane_map: &LaneMap, loads: &[RouteLoad<V>], totals: &mut [f64]) {
    let shares_links = lane_map.routes.last().is_some_and(|route| route.local_link != [NONE; WIDTH]);
    for lane in lane_map.first_lanes() {
        let routes = loads[..lane_map.route_counts[lane] as usize].iter().zip(&lane_map.routes);
        for (path_index, (load, route)) in routes.enumerate() {
            totals[route.server[lane] as usize] += load.server.lane(lane);
            if shares_links && path_index > 0 {
                let rows = lane_map.local_links(lane, path_index).map(|local| lane_map.resources[local][lane]);
                rows.for_each(|row| totals[row as usize] += load.links.lane(lane));
            }
        }
    }
}

/// For the cell in one lane: each local resource on each of its routes, with that route's load on it.
pub fn loads_by_local_resource<V: Lanes>(
    lane_map: &LaneMap,
    lane: usize,
    loads: &[RouteLoad<V>],
) -> impl Iterator<Item = (usize, f64)> {
    loads[..lane_map.route_counts[lane] as usize].iter().enumerate().flat_map(move |(path_index, load)| {
        let links = lane_map.local_links(lane, path_index).map(move |local| (local, load.links.lane(lane)));
        std::iter::once((lane_map.routes[path_index].local_server[lane] as usize, load.server.lane(lane))).chain(links)
    })
}

#[derive(Clone, Default)]
pub struct BlockIterate<V> {
    pub cell: CellIterate<V>,
    pub users: Vec<UserIterate<V>>,
    /// The other optional bits, laid out as the block's linear segments.
    pub linear_segments: Vec<BoundPairs<Pair<V>>>,
    /// `(v, s)`, row by row and within a row route by route.
    pub routes: Vec<Pair<V>>,
    /// In the same order; empty if every rate is fixed.
    pub time_splits: Vec<TimeSplit<V>>,
    /// By row, the shortfall `e` of the flow balance with `M - nu`. They exist only while `penalty_j` is above 0.
    pub shortfalls: Vec<Pair<V>>,
    pub penalty_j: f64,
    /// By route.
    pub loads: Vec<RouteLoad<V>>,
}

/// Gives `values` the length `length` if they are `needed`, and else none.
#[inline(always)]
pub fn resize<T: Default + Clone>(values: &mut Vec<T>, length: usize, needed: bool) {
    let length = if needed { length } else { 0 };
    if values.len() != length {
        reallocate(values, length);
    }
}

#[inline(never)]
fn reallocate<T: Default + Clone>(values: &mut Vec<T>, length: usize) {
    values.reserve_exact(length.saturating_sub(values.len()));
    values.resize(length, T::default());
}

impl<V: Lanes> BlockIterate<V> {
    /// `T`
    #[inline(always)]
    pub fn frame(&self) -> V {
        self.cell.range.low + self.cell.frame.lower.slack
    }

    /// The frame beyond what the forced bits need at their power caps.
    #[inline(always)]
    pub fn optional_airtime(&self, block: &Block<V>) -> V {
        (self.cell.range.low - block.cell.frames.low) + self.cell.frame.lower.slack
    }

    /// The cost of a row's unsent bits. While its segments are not filled in order, that is more than they need cost.
    #[inline(always)]
    pub fn local_cost(&self, block: &Block<V>, row: usize) -> V {
        let (user, unsent) = (&block.users[row], self.users[row].cubic_segment.upper.slack);
        let (phone, min_kept) = (&user.phone, user.phone.bits - user.phone.max_sent);
        if self.linear_segments.is_empty() {
            let kept = min_kept + unsent;
            return phone.cubic * kept * kept * kept;
        }
        let start = user.kept_at_breakpoint();
        let cubic = phone.cubic * unsent * unsent.mul_add(start.mul_add(V::splat(3.0), unsent), start * start * 3.0);
        let mut cost = cubic + phone.energy(min_kept);
        for at in block.segments_of(row) {
            cost = block.linear_segments[at].slope.mul_add(self.linear_segments[at].upper.slack, cost);
        }
        cost
    }

    /// The `nu` at which a row's users could have one more bit carried; infinite if no route is open.
    #[inline(always)]
    pub fn marginal_nu(&self, block: &Block<V>, route_duals: &[RouteDuals<V>], row: usize) -> V {
        let (user, mut nu) = (&block.users[row], V::splat(f64::INFINITY));
        for ((flow, route), duals) in self.routes[block.routes_of(row)].iter().zip(&block.routes).zip(route_duals) {
            let (window, fee) = (route.window(user.deadline - self.frame()), route.fee(user.cycles));
            let mut own = route.marginal_level(flow.slack, duals, user.cycles).mul_add(window.recip(), fee);
            if route.has_infinite_server {
                // No price shows what a flow at its full rate is worth there.
                let is_full = route.infinite_server.min(flow.slack - route.rate * FULL_LOAD);
                own = is_full.if_positive(own.max(self.users[row].nu), own);
            }
            nu = route.rate.min(window).if_positive(nu.min(own), nu);
        }
        user.phone.max_sent.only_if_positive(nu)
    }

    /// Works out the loads and the flow residuals from the flows, and returns the users' fees.
    #[inline(always)]
    pub fn evaluate_flows(&mut self, block: &Block<V>) -> V {
        let (frame, mut fees) = (self.frame(), V::zero());
        self.loads.fill(RouteLoad::default());
        for (row, user) in block.users.iter().enumerate() {
            let mut carried = V::zero();
            for ((at, route), load) in block.routes_of(row).zip(&block.routes).zip(&mut self.loads) {
                let (flow, mut speed) = (self.routes[at].slack, route.speed_factor(self.routes[at].slack));
                if route.shares_links {
                    speed += self.time_splits[at].time_ratio;
                    load.links += self.time_splits[at].rate(flow);
                }
                load.server = (user.cycles * flow).mul_add(speed, load.server);
                let bits = flow * route.window(user.deadline - frame);
                carried += bits;
                fees = bits.mul_add(route.fee(user.cycles), fees);
            }
            self.users[row].flow_residual = block.routed_bits(row, self.users[row].optional) - carried;
        }
        sum_by_cell(&mut self.loads, block);
        fees
    }
}
