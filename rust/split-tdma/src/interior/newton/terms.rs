//! The elimination of one route, and of one user. The symbols are those of `docs/method.md`.

use crate::instance::block::{Block, Route, RouteDuals};
use crate::iterate::block::{BlockIterate, TimeSplit};
use crate::iterate::pair::Pair;
use coopmec_numerics::lanes::Lanes;

/// What the way back down needs of a route.
#[derive(Clone, Copy, Default)]
pub struct RouteTerms<V> {
    /// `Dv`
    pub theta: V,
    /// `Dv rv`
    pub free_step: V,
    /// `f'`: the Hz that one more bit per second takes.
    pub slope: V,
}

impl<V: Lanes> RouteTerms<V> {
    /// For a flow at a fixed rate. `value` is `(nu - fee) tau`.
    #[inline(always)]
    pub fn new(flow: Pair<V>, route: &Route<V>, price: V, cycles: V, value: V, barrier_parameter: f64) -> Self {
        let stretch = route.speed_factor(flow.slack);
        let slope = cycles * stretch * stretch;
        let cost = price * slope;
        // v (mu f'' + s / v), with v f'' = 2 f' (stretch - 1)
        let curvature = (cost + cost).mul_add((stretch - 1.0).at_least(0.0), flow.dual);
        Self::from_curvature(flow.slack, curvature, value - cost, slope, barrier_parameter)
    }

    /// The same at an infinite rate.
    #[inline(always)]
    pub fn unlimited(flow: Pair<V>, price: V, cycles: V, value: V, barrier_parameter: f64) -> Self {
        Self::from_curvature(flow.slack, flow.dual, value - price * cycles, cycles, barrier_parameter)
    }

    #[inline(always)]
    fn from_curvature(flow: V, curvature: V, gain: V, slope: V, barrier_parameter: f64) -> Self {
        let inverse = flow.only_if_positive(curvature.recip());
        Self { theta: flow * inverse, free_step: flow.mul_add(gain, V::splat(barrier_parameter)) * inverse, slope }
    }
}

/// The same for a flow over a shared link, whose other variable is `l = ln(1 / t)`:
/// `dl = shift + by_server dmu - by_links dK - by_flow dv`. All are 0 for any other flow.
#[derive(Clone, Copy, Default)]
pub struct SharedTerms<V> {
    /// The bit/s that one more bit per second takes.
    pub slope: V,
    pub shift: V,
    pub by_server: V,
    pub by_links: V,
    pub by_flow: V,
}

impl<V: Lanes> SharedTerms<V> {
    /// Also replaces `terms` in the lanes that share a link.
    ///
    /// The flow pays `v (c mu (1 + t) + K (1 + 1 / t))`. Its curvature in `l` is taken as the sum of
    /// the two terms that must balance, so that one step can never change `t` by too much.
    #[inline(always)]
    pub fn new(
        (flow, sharing): (Pair<V>, TimeSplit<V>),
        (route, duals): (&Route<V>, RouteDuals<V>),
        (cycles, value, barrier_parameter): (V, V, f64),
        terms: &mut RouteTerms<V>,
    ) -> Self {
        let (spare, waiting) = (sharing.time_ratio.recip_or_zero(), cycles * sharing.time_ratio);
        let (speed, mut inv_pivot, mut on_links) = (spare + 1.0, V::zero(), duals.links);
        if route.has_rate_cap {
            let inv_cap = sharing.cap.slack.recip_or_zero();
            inv_pivot = sharing.cap.dual * inv_cap;
            on_links += inv_pivot.mul_add(sharing.overrun(flow.slack, route), inv_cap * barrier_parameter);
        }
        let balance = (duals.links + sharing.cap.dual).mul_add(spare, duals.server * waiting);
        let lean = inv_pivot * flow.slack * spare;
        let bend = sharing.time_ratio.only_if_positive(lean.mul_add(spare, balance).recip_or_zero());
        let (shift, by_server) = ((duals.server * waiting - on_links * spare) * bend, waiting * bend);
        let slope = speed * balance * bend;
        let curvature = (inv_pivot * flow.slack * speed).mul_add(slope, flow.dual);
        let gain = value - duals.server * (cycles + waiting) - speed * lean.mul_add(shift, on_links);
        let hz = (lean * speed).mul_add(by_server, cycles + waiting);
        let own = RouteTerms::from_curvature(flow.slack, curvature, gain, hz, barrier_parameter);
        *terms = if route.all_share {
            own
        } else {
            RouteTerms {
                theta: route.shared.if_positive(own.theta, terms.theta),
                free_step: route.shared.if_positive(own.free_step, terms.free_step),
                slope: route.shared.if_positive(own.slope, terms.slope),
            }
        };
        Self { slope, shift, by_server, by_links: spare * bend, by_flow: inv_pivot * spare * speed * bend }
    }
}

/// A user's sums over its routes, with `n = nu - fee` on those that are open.
#[derive(Clone, Copy, Default)]
pub struct RouteSums<V> {
    /// `V = sum v`
    pub flow: V,
    /// `sum Dv tau^2` and `sum Dv rv tau`
    pub theta: V,
    pub free_step: V,
    /// `sum n v`: what a longer frame costs.
    pub worth: V,
    /// `sum Dv n tau / sum Dv tau^2`. Taking `n = pace tau` in the Hessian leaves out the concavity
    /// between routes of different latency, which the prices cancel, but a cell alone would not.
    pub pace: V,
}

/// `Du` and `ru` of one part of a user's optional bits.
#[derive(Clone, Copy, Default)]
pub struct SegmentTerms<V> {
    pub theta: V,
    pub residual: V,
}

/// What the way back down needs of a user.
#[derive(Clone, Copy, Default)]
pub struct UserTerms<V> {
    pub curved: SegmentTerms<V>,
    /// `Du` of all its bits.
    pub theta: V,
    /// `Dn`, `bT`, `b0`
    pub inv_pivot: V,
    pub by_frame: V,
    pub base: V,
    pub pace: V,
    /// `1 / r`
    pub seconds_per_bit: V,
}

/// The cell's 2 x 2 block. After elimination the two diagonal entries hold reciprocal pivots.
#[derive(Clone, Copy, Default)]
pub struct CellSystem<V> {
    pub frame: V,
    pub mixed: V,
    pub airtime: V,
    pub frame_gradient: V,
    pub airtime_gradient: V,
}

impl<V: Lanes> UserTerms<V> {
    /// Adds the row to `cell`, and sets its entry of `linear_segments` if there is one. Products are ordered
    /// so that no factor is a squared energy, which could overflow.
    #[inline(always)]
    pub fn new(
        (block, now, row): (&Block<V>, &BlockIterate<V>, usize),
        sums: &RouteSums<V>,
        barrier_parameter: f64,
        linear_segments: &mut [SegmentTerms<V>],
        cell: &mut CellSystem<V>,
    ) -> Self {
        let (user, point, time_price) = (&block.users[row], &now.users[row], now.cell.airtime.dual);
        let seconds_per_bit = block.cell.inv_bandwidth * user.inv_nats(point.radio, time_price);
        let price = user.radio_cost(point.radio, time_price, seconds_per_bit) + point.nu;
        let kept =
            if !linear_segments.is_empty() { user.kept_at_breakpoint() } else { user.phone.bits - user.phone.max_sent }
                + point.cubic_segment.upper.slack;
        let bend = user.phone.cubic * 3.0 * kept;
        let (mut theta, residual) =
            point.cubic_segment.eliminate(bend + bend, bend.mul_add(kept, -price), barrier_parameter);
        let (curved, mut push) = (SegmentTerms { theta, residual }, theta * residual);
        if let Some(flat) = linear_segments.get_mut(row) {
            (flat.theta, flat.residual) =
                now.linear_segments[row].eliminate(V::zero(), user.phone.linear_slope() - price, barrier_parameter);
            (theta, push) = (theta + flat.theta, flat.theta.mul_add(flat.residual, push));
        }

        let inv_pivot = (sums.theta + theta).recip_or_zero();
        let by_frame = sums.theta.mul_add(sums.pace, sums.flow);
        let base = inv_pivot * (push + point.flow_residual - sums.free_step);
        let (share, offloaded) = (inv_pivot * theta, user.phone.min_sent + point.optional);
        let slot = offloaded * seconds_per_bit;
        cell.frame +=
            inv_pivot * sums.flow * (by_frame + by_frame - sums.flow) - sums.pace * sums.theta * share * sums.pace;
        cell.mixed -= share * by_frame * seconds_per_bit;
        // A slot stiffens as it nears its power cap, as it would under a barrier.
        let slot_give = slot * user.elasticity(point.radio, time_price);
        let clear = (slot - offloaded * block.cell.inv_bandwidth * user.inv_capped_nats).at_least(0.0);
        let clear = clear * clear;
        cell.airtime -=
            slot_give * clear * (time_price * clear + slot_give * (barrier_parameter * 0.5)).recip_or_zero()
                + share * sums.theta * seconds_per_bit * seconds_per_bit;
        cell.frame_gradient += sums.pace.mul_add(sums.free_step, base.mul_add(by_frame, sums.worth));
        cell.airtime_gradient += (push - theta * base).mul_add(seconds_per_bit, slot);
        Self { curved, theta, inv_pivot, by_frame, base, pace: sums.pace, seconds_per_bit }
    }
}
