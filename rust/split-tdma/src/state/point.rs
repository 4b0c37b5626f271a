//! The variables of a block: an allocation and its multipliers.

use super::pair::{Pair, Span};
use crate::instance::block::{Block, Range, Route, Tariff};
use crate::instance::user::User;
use coopmec_blocks::lane_map::LaneMap;
use coopmec_numerics::adjacency::NONE;
use coopmec_numerics::lambert::SpectralEfficiency;
use coopmec_numerics::lanes::{Lanes, WIDTH};

#[derive(Clone, Copy, Default)]
pub struct UserPoint<V> {
    /// `u - umin`
    pub optional: V,
    /// The part of that which slows the phone down, with `zl` and `zu`.
    pub curved: Span<Pair<V>>,
    /// The multiplier of `u = sum tau v`.
    pub nu: V,
    /// `u - sum tau v`
    pub uncarried: V,
    pub radio: SpectralEfficiency<V>,
}

#[derive(Clone, Copy, Default)]
pub struct CellPoint<V> {
    /// The frames being searched, and `T` within them.
    pub range: Range<V>,
    pub frame: Span<Pair<V>>,
    /// `(T - sum t, lambda)`
    pub airtime: Pair<V>,
    /// The weighted energy and the fees of the cell's users.
    pub cost: V,
}

/// How a flow over a shared link divides its window.
#[derive(Clone, Copy, Default)]
pub struct Sharing<V> {
    /// `t`, its time on the links over its time on the server; 0 where it shares none.
    pub excess: V,
    /// `d - b`, which is met only in the limit.
    pub cap: Pair<V>,
}

impl<V: Lanes> Sharing<V> {
    /// `b = v (1 + 1 / t)`, or 0 where the flow shares no link.
    #[inline(always)]
    pub fn rate(&self, flow: V) -> V {
        self.excess.only_if_positive(flow.mul_add(self.excess.recip(), flow))
    }

    /// `b + (d - b) - d`
    #[inline(always)]
    pub fn overrun(&self, flow: V, route: &Route<V>) -> V {
        self.cap.slack.only_if_positive(self.rate(flow) + self.cap.slack - route.cap())
    }
}

/// What a cell takes on a route: of its server, and of each of its links.
#[derive(Clone, Copy, Default)]
pub struct Usage<V> {
    pub server: V,
    pub links: V,
}

/// Adds each cell's usage to the totals of its resources.
#[inline(always)]
pub fn scatter_usage<V: Lanes>(lane_map: &LaneMap, usage: &[Usage<V>], totals: &mut [f64]) {
    let shares = lane_map.routes.last().is_some_and(|route| route.local_link != [NONE; WIDTH]);
    for lane in lane_map.first_lanes() {
        for (rank, (used, route)) in
            usage[..lane_map.route_counts[lane] as usize].iter().zip(&lane_map.routes).enumerate()
        {
            totals[route.server[lane] as usize] += used.server.lane(lane);
            if shares && rank > 0 {
                lane_map
                    .local_links(lane, rank)
                    .for_each(|slot| totals[lane_map.resources[slot][lane] as usize] += used.links.lane(lane));
            }
        }
    }
}

/// The same for the cell in one lane: each slot on each of its routes, with that route's usage of it.
pub fn usage_by_slot<V: Lanes>(
    lane_map: &LaneMap,
    lane: usize,
    usage: &[Usage<V>],
) -> impl Iterator<Item = (usize, f64)> {
    usage[..lane_map.route_counts[lane] as usize].iter().enumerate().flat_map(move |(rank, used)| {
        let links = lane_map.local_links(lane, rank).map(move |slot| (slot, used.links.lane(lane)));
        std::iter::once((lane_map.routes[rank].local_server[lane] as usize, used.server.lane(lane))).chain(links)
    })
}

#[derive(Clone, Default)]
pub struct Point<V> {
    pub cell: CellPoint<V>,
    pub users: Vec<UserPoint<V>>,
    /// By row, the optional bits that leave the phone at its lowest speed. Empty if none has one.
    pub flats: Vec<Span<Pair<V>>>,
    /// `(v, s)`, row by row and within a row route by route.
    pub routes: Vec<Pair<V>>,
    /// In the same order; empty without shared links.
    pub sharings: Vec<Sharing<V>>,
    /// By route.
    pub usage: Vec<Usage<V>>,
}

/// Gives `values` the length `length` if they are `needed`, and else none.
#[inline(always)]
pub fn fit<T: Default + Clone>(values: &mut Vec<T>, length: usize, needed: bool) {
    let length = if needed { length } else { 0 };
    if values.len() != length {
        refit(values, length);
    }
}

#[inline(never)]
fn refit<T: Default + Clone>(values: &mut Vec<T>, length: usize) {
    values.reserve_exact(length.saturating_sub(values.len()));
    values.resize(length, T::default());
}

impl<V: Lanes> Point<V> {
    #[inline(always)]
    pub fn fit(&mut self, block: &Block<V>) {
        let (rows, routes) = (block.users.len(), block.routes.len());
        fit(&mut self.users, rows, true);
        fit(&mut self.flats, rows, block.has.flat);
        fit(&mut self.routes, rows * routes, true);
        fit(&mut self.sharings, rows * routes, block.has.shares);
        fit(&mut self.usage, routes, true);
    }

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

    /// The phone's energy. Bits that are moved on the flat part first cost more than they need to.
    #[inline(always)]
    pub fn local_energy(&self, user: &User<V>, row: usize) -> V {
        let (phone, curved) = (&user.phone, self.users[row].curved.upper.slack);
        let Some(flat) = self.flats.get(row) else {
            let kept = (phone.bits - phone.max_sent) + curved;
            return phone.cubic * kept * kept * kept;
        };
        let knee = user.kept_at_knee();
        let above_knee = phone.cubic * curved * curved.mul_add(knee.mul_add(V::splat(3.0), curved), knee * knee * 3.0);
        above_knee + phone.energy((phone.bits - phone.max_sent) + flat.upper.slack)
    }

    /// The `nu` at which a row's users could have one more bit carried; infinite if no route is open.
    #[inline(always)]
    pub fn marginal_price(&self, block: &Block<V>, tariffs: &[Tariff<V>], row: usize) -> V {
        let (user, mut price) = (&block.users[row], V::splat(f64::INFINITY));
        for ((flow, route), tariff) in self.routes[block.routes_of(row)].iter().zip(&block.routes).zip(tariffs) {
            let window = route.window(user.deadline - self.frame());
            let own = route.level(flow.slack, tariff, user.cycles).mul_add(window.recip(), route.fee(user.cycles));
            price = route.rate.min(window).if_positive(price.min(own), price);
        }
        user.phone.max_sent.only_if_positive(price)
    }

    /// Works out the usage and the uncarried bits from the flows, and returns the users' fees.
    #[inline(always)]
    pub fn settle_flows(&mut self, block: &Block<V>) -> V {
        let (frame, mut fees) = (self.frame(), V::zero());
        self.usage.fill(Usage::default());
        for (row, user) in block.users.iter().enumerate() {
            let mut carried = V::zero();
            for ((at, route), used) in block.routes_of(row).zip(&block.routes).zip(&mut self.usage) {
                let (flow, mut stretch) = (self.routes[at].slack, route.stretch(self.routes[at].slack));
                if route.shares {
                    stretch += self.sharings[at].excess;
                    used.links += self.sharings[at].rate(flow);
                }
                used.server = (user.cycles * flow).mul_add(stretch, used.server);
                let bits = flow * route.window(user.deadline - frame);
                carried += bits;
                fees = bits.mul_add(route.fee(user.cycles), fees);
            }
            self.users[row].uncarried = block.routed(row, self.users[row].optional) - carried;
        }
        self.add_up_usage(block);
        fees
    }

    #[inline(always)]
    pub fn add_up_usage(&mut self, block: &Block<V>) {
        for used in &mut self.usage {
            used.server = used.server.group_sum(block.spread);
            if block.has.shares {
                used.links = used.links.group_sum(block.spread);
            }
        }
    }
}
