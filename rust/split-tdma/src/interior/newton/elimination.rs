//! Eliminates one flow, one user and one cell from the Newton system; `docs/method.md` states its equations.
//!
//! Each struct holds what back-substitution needs. A `theta` is the inverse of a diagonal entry, barriers included, and
//! a `free_step` is the variable's step if nothing that is eliminated after it moves.

use crate::instance::block::{Block, Route, RouteDuals};
use crate::interior::airtime::frame_weight;
use crate::iterate::block::{BlockIterate, TimeSplit};
use crate::iterate::pair::{BoundPairs, Pair};
use crate::tuning::TUNING;
use coopmec_numerics::lanes::Lanes;

/// `dv = free_step + theta (tau (dnu - nu_slope dT) - hz_slope dmu - rate_slope dK)`
#[derive(Clone, Copy, Default)]
pub struct EliminatedFlow<V> {
    pub theta: V,
    pub free_step: V,
    /// `f'`: the Hz that one more bit per second takes.
    pub hz_slope: V,
}

impl<V: Lanes> EliminatedFlow<V> {
    /// For a flow at a fixed rate, from `mu f'(v) - s = level`, where `level = (nu - fee) tau`.
    #[inline(always)]
    pub fn new(flow: Pair<V>, route: &Route<V>, price: V, cycles: V, level: V, eps: f64) -> Self {
        let factor = route.speed_factor(flow.slack);
        let hz_slope = cycles * factor * factor;
        let cost = price * hz_slope;
        // v (mu f'' + s / v), with v f'' = 2 f' (factor - 1)
        let curvature = (cost + cost).mul_add((factor - 1.0).at_least(TUNING.regularisation), flow.dual);
        Self::from_curvature(flow.slack, curvature, level - cost, hz_slope, eps)
    }

    /// `curvature` is `v / theta`, and `gain` is minus the Lagrangian's slope in `v`, without the barrier.
    #[inline(always)]
    pub fn from_curvature(flow: V, curvature: V, gain: V, hz_slope: V, eps: f64) -> Self {
        let inverse = flow.only_if_positive(curvature.recip());
        Self { theta: flow * inverse, free_step: flow.mul_add(gain, V::splat(eps)) * inverse, hz_slope }
    }
}

/// A flow over a shared link has a second variable, `l = ln(1 / xi)`, with
/// `dl = free_step + by_server dmu - by_links dK - by_flow dv`. All are 0 for any other flow.
#[derive(Clone, Copy, Default)]
pub struct EliminatedTimeSplit<V> {
    /// The link rate that one more bit per second takes.
    pub rate_slope: V,
    pub free_step: V,
    pub by_server: V,
    pub by_links: V,
    pub by_flow: V,
}

impl<V: Lanes> EliminatedTimeSplit<V> {
    /// Eliminates the cap `b <= d` with its multiplier `zb`, then `l`, then the flow, which it returns too.
    ///
    /// The flow pays `v (c mu (1 + xi) + (K + zb) (1 + 1 / xi))`, so `l` must balance `c mu xi = (K + zb) / xi`. The
    /// curvature is the sum of those two terms, and the cross term in `v` and `l`, which is their difference, is left
    /// out.
    #[inline(always)]
    pub fn new(
        (flow, split): (Pair<V>, TimeSplit<V>),
        (route, duals): (&Route<V>, RouteDuals<V>),
        (cycles, level, eps): (V, V, f64),
    ) -> (Self, EliminatedFlow<V>) {
        let (inv_ratio, extra_hz) = (split.time_ratio.recip_or_zero(), cycles * split.time_ratio);
        // After the step, `K + zb` is `link_cost + dK + cap_curvature db`.
        let (rate_factor, mut cap_curvature, mut link_cost) = (inv_ratio + 1.0, V::zero(), duals.links);
        if route.has_rate_cap {
            let inv_slack = split.cap.slack.recip_or_zero();
            cap_curvature = split.cap.dual * inv_slack;
            link_cost += cap_curvature.mul_add(split.cap_residual(flow.slack, route), inv_slack * eps);
        }
        let own_curvature = (duals.links + split.cap.dual).mul_add(inv_ratio, duals.server * extra_hz);
        let cap_slope = cap_curvature * flow.slack * inv_ratio;
        let theta = split.time_ratio.only_if_positive(cap_slope.mul_add(inv_ratio, own_curvature).recip_or_zero());
        let (free_step, by_server) = ((duals.server * extra_hz - link_cost * inv_ratio) * theta, extra_hz * theta);
        let (by_links, by_flow) = (inv_ratio * theta, cap_curvature * inv_ratio * rate_factor * theta);
        let rate_slope = rate_factor * own_curvature * theta;
        let curvature = (cap_curvature * flow.slack * rate_factor)
            .mul_add(rate_slope, flow.dual.max(level * TUNING.regularisation));
        let gain = level - duals.server * (cycles + extra_hz) - rate_factor * cap_slope.mul_add(free_step, link_cost);
        let hz_slope = (cap_slope * rate_factor).mul_add(by_server, cycles + extra_hz);
        let flow = EliminatedFlow::from_curvature(flow.slack, curvature, gain, hz_slope, eps);
        (Self { rate_slope, free_step, by_server, by_links, by_flow }, flow)
    }
}

/// A user's sums over its open routes, with `n = nu - fee`.
#[derive(Clone, Copy, Default)]
pub struct FlowSums<V> {
    /// `sum v` where the window depends on `T`, `sum theta tau^2` and `sum free_step tau`
    pub flow: V,
    pub theta: V,
    pub free_step: V,
    /// `sum n v`: what a longer frame costs.
    pub frame_cost: V,
    /// `sum theta n tau / sum theta tau^2`. The Hessian takes `nu_slope tau` for `n`, which is exact in the base model.
    /// It leaves out a concavity between routes of different latency, which the prices cancel but a cell alone cannot.
    pub nu_slope: V,
}

/// One segment of a user's optional bits: `du = theta (residual - dpi - dnu)`.
#[derive(Clone, Copy, Default)]
pub struct EliminatedSegment<V> {
    pub theta: V,
    pub residual: V,
}

impl<V: Lanes> EliminatedSegment<V> {
    /// For bits whose cost has this `curvature`, and falls at the rate `gain`.
    #[inline(always)]
    fn new(BoundPairs { lower, upper }: BoundPairs<Pair<V>>, curvature: V, gain: V, eps: f64) -> Self {
        let (inv_lower, inv_upper) = (lower.slack.recip_or_zero(), upper.slack.recip_or_zero());
        let theta =
            inv_lower.only_if_positive(lower.dual.mul_add(inv_lower, upper.dual.mul_add(inv_upper, curvature)).recip());
        Self { theta, residual: (inv_lower - inv_upper).mul_add(V::splat(eps), gain) }
    }
}

/// `dnu = free_step + inv_pivot (by_frame dT - theta dpi + column . dprices)`, with `dpi = seconds_per_bit dlambda`.
#[derive(Clone, Copy, Default)]
pub struct EliminatedUser<V> {
    pub cubic_segment: EliminatedSegment<V>,
    /// Of all its segments together.
    pub theta: V,
    pub inv_pivot: V,
    pub by_frame: V,
    pub free_step: V,
    pub nu_slope: V,
    pub seconds_per_bit: V,
}

impl<V: Lanes> EliminatedUser<V> {
    /// Eliminates the segments of a row, and then `nu` by its flow balance, into `cell`. Products are ordered so that
    /// no factor is a squared energy, which could overflow.
    #[inline(always)]
    pub fn new(
        (block, now, row): (&Block<V>, &BlockIterate<V>, usize),
        sums: &FlowSums<V>,
        eps: f64,
        linear_segments: &mut [EliminatedSegment<V>],
        cell: &mut CellSystem<V>,
    ) -> Self {
        let (user, own, time_price) = (&block.users[row], &now.users[row], now.cell.airtime.dual);
        let seconds_per_bit = block.cell.inv_bandwidth * user.inv_nats(own.radio, time_price);
        let (phone, bit_cost) = (&user.phone, user.radio_cost(own.radio, time_price, seconds_per_bit) + own.nu);
        let min_kept = if block.has_min_speed { user.kept_at_breakpoint() } else { phone.bits - phone.max_sent };
        let kept = min_kept + own.cubic_segment.upper.slack;
        let half = phone.cubic * 3.0 * kept;
        let cubic_segment = EliminatedSegment::new(own.cubic_segment, half + half, half.mul_add(kept, -bit_cost), eps);
        let (mut theta, mut bits_step) = (cubic_segment.theta, cubic_segment.theta * cubic_segment.residual);
        for at in block.segments_of(row) {
            let gain = block.linear_segments[at].slope - bit_cost;
            let linear = EliminatedSegment::new(now.linear_segments[at], V::zero(), gain, eps);
            linear_segments[at] = linear;
            (theta, bits_step) = (theta + linear.theta, linear.theta.mul_add(linear.residual, bits_step));
        }
        let (inv_pivot, nu_slope) = ((sums.theta + theta).recip_or_zero(), sums.nu_slope);
        let by_frame = sums.theta.mul_add(nu_slope, sums.flow);
        let free_step = inv_pivot * (bits_step + own.flow_residual - sums.free_step);

        let (share, sent) = (inv_pivot * theta, phone.min_sent + own.optional);
        let slot = sent * seconds_per_bit;
        // `-dt / dlambda`, damped as the slot nears its power cap, as a barrier on `margin` would.
        let slope = slot * user.elasticity(own.radio, time_price);
        let margin = (slot - sent * block.cell.inv_bandwidth * user.inv_capped_nats).at_least(0.0);
        let slope = slope * (margin * margin) * (time_price * (margin * margin) + slope * (eps * 0.5)).recip_or_zero();
        cell.frame +=
            inv_pivot * sums.flow * (by_frame + by_frame - sums.flow) - nu_slope * sums.theta * share * nu_slope;
        cell.mixed -= share * by_frame * seconds_per_bit;
        cell.airtime -= slope + share * sums.theta * seconds_per_bit * seconds_per_bit;
        cell.frame_gradient += nu_slope.mul_add(sums.free_step, free_step.mul_add(by_frame, sums.frame_cost));
        cell.airtime_gradient += (bits_step - theta * free_step).mul_add(seconds_per_bit, slot);
        Self { cubic_segment, theta, inv_pivot, by_frame, free_step, nu_slope, seconds_per_bit }
    }
}

/// The users' part of a cell's symmetric system in `T` (frame) and `lambda` (airtime), not yet summed over its lanes.
#[derive(Clone, Copy, Default)]
pub struct CellSystem<V> {
    frame: V,
    mixed: V,
    airtime: V,
    frame_gradient: V,
    airtime_gradient: V,
}

/// `dT = free_step - inv_frame_pivot (frame row . dprices)`, and
/// `dlambda = -inv_airtime_pivot (airtime_gradient + mixed dT + airtime row . dprices)`.
#[derive(Clone, Copy, Default)]
pub struct EliminatedCell<V> {
    pub free_step: V,
    pub inv_frame_pivot: V,
    pub inv_airtime_pivot: V,
    pub airtime_gradient: V,
    pub mixed: V,
}

impl<V: Lanes> EliminatedCell<V> {
    /// Adds the cell's own pairs to its users' part, and eliminates `lambda` and then `T`.
    #[inline(always)]
    pub fn new(block: &Block<V>, now: &BlockIterate<V>, users: CellSystem<V>, eps: f64) -> Self {
        let (lanes, active, airtime) = (block.lanes_per_cell, block.cell.active, now.cell.airtime);
        let BoundPairs { lower, upper } = now.cell.frame;
        let (inv_lower, inv_upper, inv_price) = (lower.slack.recip(), upper.slack.recip(), airtime.dual.recip());
        let (barrier, mixed) = (lower.dual * inv_lower + upper.dual * inv_upper, users.mixed.group_sum(lanes) - 1.0);
        let airtime_pivot = users.airtime.group_sum(lanes) - airtime.slack * inv_price;
        let inv_airtime_pivot = active.only_if_positive(airtime_pivot.recip());
        let airtime_gradient = users.airtime_gradient.group_sum(lanes) + inv_price * eps - now.frame();
        let ratio = mixed * inv_airtime_pivot;
        let gradient = users.frame_gradient.group_sum(lanes) + (frame_weight(block) * inv_upper - inv_lower) * eps;
        // Inertia correction: a negative pivot means that the cell is concave in its frame. Its flip gives descent.
        let pivot = users.frame.group_sum(lanes) + barrier - ratio * mixed;
        let inv_frame_pivot = active.only_if_positive(pivot.abs().max(barrier).recip());
        let free_step = -inv_frame_pivot * (gradient - airtime.dual - ratio * airtime_gradient);
        Self { free_step, inv_frame_pivot, inv_airtime_pivot, airtime_gradient, mixed }
    }
}
