//! The initial point: a rough allocation strictly inside its bounds, and multipliers that put it near the central path.

mod cold;
mod warm;

use super::airtime::{frame_weight, solve_time_price};
use super::central_path::{CentralPath, Residuals};
use crate::instance::block::{Block, FrameRange, MAX_TIME_RATIO, Route, RouteDuals, gather_route_duals};
use crate::instance::{Instance, each_block};
use crate::iterate::block::{BlockIterate, TimeSplit, resize, scatter_loads};
use crate::iterate::pair::{BoundPairs, Pair};
use crate::iterate::{CouplingRows, Iterate};
use crate::tuning::{Policy, TUNING};
use cold::ColdStart;
use coopmec_numerics::lambert::SpectralEfficiency;
use coopmec_numerics::lanes::memory::{read, write};
use coopmec_numerics::lanes::{Lanes, WIDTH};
pub use warm::WarmStart;

const MIN_BARRIER_PARAMETER: f64 = 1e-250;

#[derive(Default)]
pub struct InitialPoint<V> {
    /// By block.
    cold_starts: Vec<ColdStart<V>>,
    route_duals: Vec<Vec<RouteDuals<V>>>,
    /// By coupling row: a cold start's demand over the capacity, and then the first price.
    by_row: Vec<f64>,
}

impl<V: Lanes> InitialPoint<V> {
    pub fn resize(&mut self, instance: &Instance<V>) {
        self.cold_starts.resize_with(instance.blocks.len(), Default::default);
        self.route_duals.resize_with(instance.blocks.len(), Default::default);
        resize(&mut self.by_row, instance.capacity.len(), true);
    }

    pub fn cold(
        &mut self,
        instance: &Instance<V>,
        ranges: &[FrameRange<V>],
        policy: Policy,
        iterate: &mut Iterate<V>,
    ) -> CentralPath {
        let (lane_maps, blocks, pool) = (instance.lane_maps(), instance.blocks, instance.pool);
        each_block!(pool, &mut self.cold_starts, |at, start| start.set_demands(&lane_maps[at], &blocks[at]));
        self.add_up_per_unit(instance, instance.capacity);
        for (congestion, capacity) in
            self.by_row.iter_mut().zip(&instance.model.capacities[..instance.model.network.cells])
        {
            *congestion = if capacity.is_finite() { *congestion } else { TUNING.infinite_server_congestion };
        }
        let congestion = instance.by_kind(&self.by_row);
        pool.each_pair(&mut self.cold_starts, &mut iterate.blocks, |at, start, point| {
            gather_route_duals(&lane_maps[at], congestion, &mut start.congestion);
            on_lanes!(start.allocate(&blocks[at], ranges[at], policy.min_first_frame, point))
        });
        let pairs = sum(instance, iterate, count_pairs).max(1.0);
        // Where nothing has a cost, any scale will do.
        let scale = Some(sum(instance, iterate, cold::cost_scale)).filter(|&scale| scale > 1e-150).unwrap_or(1.0);
        let mut eps = policy.first_gap * scale / pairs;
        centre(instance, eps, TUNING.first_accuracy, iterate);
        // At huge transmit powers the radio is most of the cost, which only the true time prices show.
        let airtime_value = sum(instance, iterate, |block, point| {
            on_lanes!((block.cell_weight() * point.cell.airtime.dual * point.frame()).sum())
        });
        if policy.first_gap.min(1.0) * airtime_value / pairs > 100.0 * eps {
            eps = policy.first_gap.min(1.0) * airtime_value / pairs;
            centre(instance, eps, TUNING.first_accuracy, iterate);
        }
        each_block!(pool, &mut self.cold_starts, |at, start| start.set_payments(&blocks[at], &iterate.blocks[at]));
        self.add_up_per_unit(instance, &iterate.coupling.load);
        self.begin(instance, eps, pairs, policy, iterate)
    }

    pub fn warm(
        &mut self,
        instance: &Instance<V>,
        ranges: &[FrameRange<V>],
        start: &WarmStart<V>,
        policy: Policy,
        iterate: &mut Iterate<V>,
    ) -> CentralPath {
        let routes = (WIDTH * instance.layout.work + 1) as f64;
        let eps = (policy.first_gap * start.cost_scale(instance) / routes).max(MIN_BARRIER_PARAMETER);
        for ((price, &earlier), &capacity) in self.by_row.iter_mut().zip(&start.prices).zip(instance.capacity) {
            *price = if capacity > 0.0 { earlier.max(eps / capacity) } else { 0.0 };
        }
        let prices = instance.by_kind(&self.by_row);
        instance.pool.each_pair(&mut self.route_duals, &mut iterate.blocks, |at, route_duals, point| {
            gather_route_duals(&instance.lane_maps()[at], prices, route_duals);
            on_lanes!(start.blocks[at].allocate(&instance.blocks[at], route_duals, ranges[at], eps, point))
        });
        // The earlier time prices are kept: they are better than any that fill the frames exactly.
        centre(instance, eps, f64::INFINITY, iterate);
        self.begin(instance, eps, sum(instance, iterate, count_pairs), policy, iterate)
    }

    /// Sets `by_row` to the cold starts' totals on each row, over its entry in `units`.
    fn add_up_per_unit(&mut self, instance: &Instance<V>, units: &[f64]) {
        self.by_row.fill(0.0);
        for (start, lane_map) in self.cold_starts.iter().zip(instance.lane_maps()) {
            scatter_loads(lane_map, &start.by_route, &mut self.by_row);
        }
        for (total, &unit) in self.by_row.iter_mut().zip(units) {
            *total = if unit > 0.0 { *total / unit } else { 0.0 };
        }
    }

    /// Prices the coupling rows at about `by_row`. The blocks, with their `pairs`, are already centred on `eps`.
    fn begin(&self, instance: &Instance<V>, eps: f64, pairs: f64, policy: Policy, now: &mut Iterate<V>) -> CentralPath {
        let cost = sum(instance, now, |block, point| on_lanes!(point.cell.cost.sum() * block.lane_share()));
        let CouplingRows { price, slack, load } = &mut now.coupling;
        let (infeasibility, pairs) = on_lanes!({
            let (mut infeasibility, mut used, eps) = (V::zero(), V::zero(), V::splat(eps));
            for chunk in instance.chunks() {
                let (load, capacity): (V, V) = (read(load, chunk), read(instance.capacity, chunk));
                let (in_use, first) = (load.min(capacity), read::<V>(&self.by_row, chunk).max(eps / capacity));
                write(price, chunk, in_use.only_if_positive(first));
                write(slack, chunk, in_use.only_if_positive((eps / first).max((capacity - load) * TUNING.first_slack)));
                infeasibility += in_use.only_if_positive(first * (load - capacity).at_least(0.0));
                used += in_use.indicator();
            }
            (infeasibility.sum(), pairs + used.sum())
        });
        let residuals = Residuals { cost, complementarity: pairs * eps, infeasibility, ..Residuals::default() };
        CentralPath::new(policy, residuals, pairs)
    }
}

#[inline(always)]
fn sum<V>(instance: &Instance<V>, iterate: &Iterate<V>, measure: impl Fn(&Block<V>, &BlockIterate<V>) -> f64) -> f64 {
    instance.blocks.iter().zip(&iterate.blocks).map(|(block, point)| measure(block, point)).sum()
}

/// The complementarity pairs, counted by weight.
fn count_pairs<V: Lanes>(block: &Block<V>, point: &BlockIterate<V>) -> f64 {
    on_lanes!({
        let mut pairs = block.cell_weight() * (frame_weight(block) + 2.0);
        for segment in point.users.iter().map(|user| &user.cubic_segment).chain(&point.linear_segments) {
            pairs += segment.lower.slack.indicator() * 2.0;
        }
        for pair in point.routes.iter().chain(point.time_splits.iter().map(|split| &split.cap)) {
            pairs += pair.slack.indicator();
        }
        pairs.sum()
    })
}

/// Gives the blocks' slacks the multipliers that put them on the central path. `accuracy` is that of `ln lambda`.
fn centre<V: Lanes>(instance: &Instance<V>, eps: f64, accuracy: f64, iterate: &mut Iterate<V>) {
    each_block!(instance.pool, &mut iterate.blocks, |at, point| {
        let (block, product) = (&instance.blocks[at], V::splat(eps));
        point.penalty_j = 0.0;
        if block.drops {
            open_drop_segments(block, point, eps);
        }
        for pair in point.routes.iter_mut().chain(point.time_splits.iter_mut().map(|split| &mut split.cap)) {
            pair.centre(product);
        }
        for segment in point.users.iter_mut().map(|user| &mut user.cubic_segment).chain(&mut point.linear_segments) {
            segment.lower.centre(product);
            segment.upper.centre(product);
        }
        point.cell.frame.lower.centre(block.cell.active * eps);
        point.cell.frame.upper.centre(frame_weight(block) * eps);
        let (fees, guess) = (point.evaluate_flows(block), point.cell.airtime.dual + product / point.frame());
        solve_time_price(block, point, &[guess, product, fees], accuracy)
    });
    iterate.collect_loads(instance);
}

/// Shrinks each user's `optional` bits until they fit the frame at `max_nats`, and at a `share` of the power caps.
/// Then divides them between the segments: the share `margin` evenly, and the rest at least cost.
#[inline(always)]
fn set_segments<V: Lanes>(block: &Block<V>, point: &mut BlockIterate<V>, max_nats: f64, share: V, margin: f64) {
    let mut needed = V::zero();
    for (user, own) in block.users.iter().zip(&point.users) {
        needed = own.optional.mul_add((user.inv_capped_nats * share.recip()).at_least(1.0 / max_nats), needed);
    }
    let needed = needed.group_sum(block.lanes_per_cell) * block.cell.inv_bandwidth;
    let scale = (point.optional_airtime(block) / needed).at_most(1.0);
    for (row, (user, own)) in block.users.iter().zip(&mut point.users).enumerate() {
        let (mut optional, range) = (own.optional * scale, user.phone.max_sent - user.served);
        let (segments, mut not_dropped) = (&mut point.linear_segments[block.segments_of(row)], V::zero());
        if block.drops {
            let width = user.served - user.phone.min_sent;
            let rest = width.if_less(optional, (optional - width).min(range * (1.0 - 1e-9)), V::zero());
            let rest = rest.if_positive(rest, optional.min(range) * (0.1 * margin));
            (not_dropped, optional) = ((optional - rest).min(width), rest);
            segments[segments.len() - 1] = BoundPairs::at(not_dropped, width);
        }
        (own.cubic_segment, own.radio) = (BoundPairs::at(optional, range), SpectralEfficiency::default());
        if block.has_min_speed {
            let (linear, even) = (user.linear_range(), optional * range.recip_or_zero() * margin);
            let (cubic, rest) = (range - linear, 1.0 - margin);
            segments[0] =
                BoundPairs::at(even.mul_add(linear, (optional - cubic).at_least(0.0).min(linear) * rest), linear);
            own.cubic_segment = BoundPairs::at(even.mul_add(cubic, optional.min(cubic) * rest), cubic);
            optional = own.cubic_segment.lower.slack + segments[0].lower.slack;
        }
        own.optional = optional + not_dropped;
    }
}

/// The `optional` bits nearest to `best` that stay these distances from the ends of the phone's own segments; or, if
/// `best` drops bits, this share of the way from dropping all.
#[inline(always)]
fn interior_bits<V: Lanes>(block: &Block<V>, row: usize, best: V, [lower, upper]: [V; 2], share: V) -> V {
    let (user, phone) = (&block.users[row], &block.users[row].phone);
    let optional = (best - user.served).max(lower).min(phone.max_sent - user.served - upper);
    if !block.drops {
        return optional;
    }
    let width = user.served - phone.min_sent;
    width.min(user.served - best).if_positive((best - phone.min_sent).max(width * share), optional + width)
}

/// A drop price may be many decades above all other costs, so a user who is served drops bits worth about `eps`.
#[inline(always)]
fn open_drop_segments<V: Lanes>(block: &Block<V>, point: &mut BlockIterate<V>, eps: f64) {
    for (row, own) in point.users.iter_mut().enumerate() {
        let at = block.segments_of(row).end - 1;
        let (segment, BoundPairs { lower, upper }) = (block.linear_segments[at], &mut point.linear_segments[at]);
        let central = (segment.slope.recip_or_zero() * eps).min(segment.width * 0.5);
        let more = (central - upper.slack).at_least(0.0);
        (lower.slack, upper.slack, own.optional) = (lower.slack - more, upper.slack + more, own.optional - more);
    }
}

/// The split nearest to `ratio` that leaves the share `margin` of what the route's cap allows beyond `flow`.
#[inline(always)]
fn time_split<V: Lanes>(route: &Route<V>, flow: V, ratio: V, margin: f64) -> TimeSplit<V> {
    let (exists, beyond) = (flow * route.shared, (route.cap() - flow).at_least(0.0));
    let ratio = ratio.at_least(1e-12).at_most(1e12).max(flow * (beyond * (1.0 - margin)).recip_or_zero());
    let slack = beyond.min(exists).only_if_positive((beyond - flow * ratio.recip()).max(beyond * margin));
    let ratio = route.infinite_server.if_positive(V::splat(MAX_TIME_RATIO), ratio);
    TimeSplit { time_ratio: exists.only_if_positive(ratio), cap: Pair { slack, dual: V::zero() } }
}
