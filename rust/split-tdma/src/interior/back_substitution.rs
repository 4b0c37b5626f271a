//! From the steps of the prices to the step of every variable of a block, with the ratio test on the way.

use super::airtime::{frame_weight, max_idle_time};
use super::central_path::CentralPath;
use super::elastic;
use super::newton::BlockSystem;
use crate::instance::block::{Block, RouteDuals, gather_route_duals};
use crate::iterate::block::{BlockIterate, resize};
use crate::iterate::pair::{BoundPairs, RelativeStep};
use crate::tuning::TUNING;
use coopmec_blocks::lane_map::LaneMap;
use coopmec_numerics::lanes::Lanes;
use coopmec_numerics::lanes::memory::gather;

#[derive(Clone, Copy, Default)]
pub struct UserStep<V> {
    pub cubic_segment: BoundPairs<RelativeStep<V>>,
    pub nu: V,
}

#[derive(Clone, Copy, Default)]
pub struct TimeSplitStep<V> {
    /// `dl`, the step of `ln(1 / xi)`.
    pub log_inv_ratio: V,
    pub cap: RelativeStep<V>,
}

/// A block's Newton direction, laid out as its iterate.
#[derive(Default)]
pub struct Direction<V> {
    pub frame: BoundPairs<RelativeStep<V>>,
    pub airtime: RelativeStep<V>,
    pub users: Vec<UserStep<V>>,
    pub linear_segments: Vec<BoundPairs<RelativeStep<V>>>,
    pub routes: Vec<RelativeStep<V>>,
    pub shortfalls: Vec<RelativeStep<V>>,
    pub time_splits: Vec<TimeSplitStep<V>>,
    /// The lowest relative step of any slack in the cell, and of any multiplier in the lane.
    pub min_step: RelativeStep<V>,
    /// `dmu` and `dK` of each route.
    dual_steps: Vec<RouteDuals<V>>,
}

/// What a block's direction is found from.
#[derive(Clone, Copy)]
pub struct StepContext<'a, V> {
    pub block: &'a Block<V>,
    pub now: &'a BlockIterate<V>,
    pub system: &'a BlockSystem<V>,
    pub run: &'a CentralPath,
}

impl<V: Lanes> Direction<V> {
    /// `steps` has the step of each price, and `by_kind` the same for servers and links apart.
    #[inline(always)]
    pub fn back_substitute<const EXTENDED: bool>(
        &mut self,
        lane_map: &LaneMap,
        from: StepContext<V>,
        steps: &[f64],
        by_kind: (&[f64], &[f64]),
    ) {
        let StepContext { block, now, system, run } = from;
        let (cell, eps, lanes) = (&system.cell, run.barrier_parameter, block.lanes_per_cell);
        resize(&mut self.users, now.users.len(), true);
        resize(&mut self.linear_segments, now.linear_segments.len(), true);
        resize(&mut self.shortfalls, now.users.len(), true);
        resize(&mut self.routes, now.routes.len(), true);
        resize(&mut self.time_splits, now.time_splits.len(), true);
        gather_route_duals(lane_map, by_kind, &mut self.dual_steps);
        let (mut frame_row, mut airtime_row) = (V::zero(), cell.airtime_gradient);
        for (local, (resources, entries)) in lane_map.resources.iter().zip(&system.price_entries).enumerate() {
            let step = if EXTENDED { gather(steps, resources) } else { self.dual_steps[local].server };
            frame_row = entries.frame.mul_add(step, frame_row);
            airtime_row = entries.airtime.mul_add(step, airtime_row);
        }
        let frame_step = cell.free_step - frame_row * cell.inv_frame_pivot;
        let time_price_step = -(cell.mixed.mul_add(frame_step, airtime_row) * cell.inv_airtime_pivot);
        self.frame.lower = now.cell.frame.lower.step(frame_step, block.cell.active * eps);
        self.frame.upper = now.cell.frame.upper.step(-frame_step, frame_weight(block) * eps);
        self.airtime = now.cell.airtime.step_from_dual(time_price_step, V::splat(eps));
        let (mut min_step, [mut capped_step, mut slots_step]) =
            (self.frame.lower.min(self.frame.upper), [V::zero(); 2]);
        for (row, user) in block.users.iter().enumerate() {
            let bits_step = self.substitute_user::<EXTENDED>(from, row, [frame_step, time_price_step], &mut min_step);
            capped_step = bits_step.mul_add(user.inv_capped_nats, capped_step);
            slots_step = bits_step.mul_add(system.users[row].seconds_per_bit, slots_step);
            if block.mixed_deadlines {
                // Bits and `nu` are both bilinear in the window, so its own change is limited, if it is in use.
                let (mut sent, [shrink, grow]) = (user.phone.min_sent + now.users[row].optional, TUNING.window_limits);
                if EXTENDED && block.has_infinite_server {
                    sent = V::zero();
                    for (flow, route) in now.routes[block.routes_of(row)].iter().zip(&block.routes) {
                        sent += route.unless_instantaneous(flow.slack * route.window(user.deadline - now.frame()));
                    }
                }
                let negligible =
                    user.phone.marginal_energy(V::zero()).recip_or_zero() * (TUNING.negligible_worth * eps);
                let (in_use, loss) =
                    (sent * (sent + negligible).recip_or_zero(), (user.deadline - now.frame()).recip());
                min_step.slack =
                    min_step.slack.min((frame_step * loss * in_use * -shrink).min(frame_step * loss * grow));
            }
        }
        // Two more limits. The airtime that is left at the power caps must stay positive; and since radio energy is
        // exponential in the bits per second, those may grow only so much.
        let idle_step = frame_step - capped_step.group_sum(lanes) * block.cell.inv_bandwidth;
        let rate_limit = frame_step * TUNING.rate_limits[0] - slots_step.group_sum(lanes) * TUNING.rate_limits[1];
        let of_airtime = (idle_step * max_idle_time(block, now).recip()).min(rate_limit * now.frame().recip());
        self.min_step = RelativeStep { slack: min_step.slack.group_min(lanes).min(of_airtime), ..min_step };
    }

    /// `nu` of a row, then its bits, flows and time splits. Lowers `min_step`, and returns the step of the bits.
    #[inline(always)]
    fn substitute_user<const EXTENDED: bool>(
        &mut self,
        StepContext { block, now, system, run }: StepContext<V>,
        row: usize,
        [frame_step, time_price_step]: [V; 2],
        min_step: &mut RelativeStep<V>,
    ) -> V {
        let (user, eps, range) = (system.users[row], V::splat(run.barrier_parameter), block.routes_of(row));
        let (flows, steps) = (&system.flows[range.clone()], &mut self.routes[range.clone()]);
        let (after_frame, mut by_prices) = (block.users[row].deadline - now.frame(), V::zero());
        let routes = block.routes.iter().zip(&self.dual_steps).zip(flows);
        for (at, (((route, dual_step), flow), step)) in (range.start..).zip(routes.clone().zip(steps.iter_mut())) {
            // The rise of what a unit of flow pays, kept here until the second loop.
            step.dual = flow.hz_slope * dual_step.server;
            if EXTENDED && route.shares_links {
                step.dual = system.time_splits[at].rate_slope.mul_add(dual_step.links, step.dual);
            }
            by_prices = (flow.theta * route.window_in::<EXTENDED>(after_frame)).mul_add(step.dual, by_prices);
        }
        let radio_step = time_price_step * user.seconds_per_bit;
        let by_others = user.by_frame.mul_add(frame_step, by_prices - user.theta * radio_step);
        let nu = user.inv_pivot.mul_add(by_others, user.free_step);

        let mut bits_step = user.cubic_segment.theta * (user.cubic_segment.residual - radio_step - nu);
        let cubic_segment = now.users[row].cubic_segment.step(bits_step, eps);
        self.users[row] = UserStep { cubic_segment, nu };
        *min_step = min_step.min(cubic_segment.lower.min(cubic_segment.upper));
        for at in block.segments_of(row) {
            let linear = system.linear_segments[at];
            let step = linear.theta * (linear.residual - radio_step - nu);
            let own = now.linear_segments[at].step(step, eps);
            (self.linear_segments[at], bits_step) = (own, bits_step + step);
            *min_step = min_step.min(own.lower.min(own.upper));
        }

        let (net_step, inv_flow_ratio) = (nu - user.nu_slope * frame_step, run.policy.ratios.flow.recip());
        if now.penalty_j > 0.0 {
            let shortfall = elastic::eliminate(&block.users[row], now, row, run.barrier_parameter);
            self.shortfalls[row] =
                now.shortfalls[row].step(shortfall.theta.mul_add(net_step, shortfall.free_step), eps);
            *min_step = min_step.min(self.shortfalls[row]);
        }
        let pairs = now.routes[range.clone()].iter().zip(steps);
        for (at, (((route, dual_step), flow), (pair, step))) in (range.start..).zip(routes.zip(pairs)) {
            let window = route.window_in::<EXTENDED>(after_frame);
            let flow_step = flow.theta.mul_add(net_step * window - step.dual, flow.free_step);
            *step = pair.step(flow_step, eps);
            let mut slack = step.slack;
            if EXTENDED && route.has_fee {
                let growth = route.unless_instantaneous((-frame_step).at_least(0.0) * window.recip_or_zero());
                slack = growth.mul_add(route.fee_share(block.users[row].cycles, now.users[row].nu), slack);
            }
            if EXTENDED && route.has_latency {
                // A step that closed a route in use would lose its bits at once, and the frame would cycle.
                let net = (now.users[row].nu - route.fee(block.users[row].cycles)).at_least(0.0);
                let worth = route.unless_instantaneous(window.only_if_positive(pair.slack * net));
                let loss = frame_step * worth * worth.mul_add(window, eps * TUNING.negligible_worth).recip();
                min_step.slack = min_step.slack.min(loss * -TUNING.route_window_limit);
            }
            *min_step = min_step.min(RelativeStep { slack: slack * inv_flow_ratio, dual: step.dual });
            if EXTENDED && route.shares_links {
                let (split, before, own) = (&system.time_splits[at], &now.time_splits[at], &mut self.time_splits[at]);
                let by_prices = split.by_server * dual_step.server - split.by_links * dual_step.links;
                own.log_inv_ratio = split.free_step + by_prices - split.by_flow * flow_step;
                if route.has_rate_cap {
                    let inv_ratio = before.time_ratio.recip_or_zero();
                    let rate_step = pair.slack.mul_add(own.log_inv_ratio, flow_step).mul_add(inv_ratio, flow_step);
                    own.cap = before.cap.step(-(before.cap_residual(pair.slack, route) + rate_step), eps);
                    *min_step = min_step.min(own.cap);
                }
            }
        }
        bits_step
    }
}
