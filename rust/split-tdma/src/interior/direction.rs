//! The way back down: from the steps of the prices to the step of every other variable of a block.

use super::airtime::{frame_weight, room};
use super::newton::BlockSystem;
use crate::instance::block::{Block, RouteDuals, gather_route_duals};
use crate::instance::user::User;
use crate::iterate::block::{BlockIterate, resize};
use crate::iterate::pair::{Bounds, RelativeStep};
use coopmec_blocks::lane_map::LaneMap;
use coopmec_numerics::lanes::Lanes;
use coopmec_numerics::lanes::memory::gather;

#[derive(Clone, Copy, Default)]
pub struct UserStep<V> {
    pub curved: Bounds<RelativeStep<V>>,
    pub nu: V,
}

#[derive(Clone, Copy, Default)]
pub struct TimeSplitStep<V> {
    /// The step of `ln(1 / t)`.
    pub spare: V,
    pub cap: RelativeStep<V>,
}

#[derive(Default)]
pub struct Direction<V> {
    pub frame: Bounds<RelativeStep<V>>,
    pub airtime: RelativeStep<V>,
    pub users: Vec<UserStep<V>>,
    pub linear_segments: Vec<Bounds<RelativeStep<V>>>,
    pub routes: Vec<RelativeStep<V>>,
    pub time_splits: Vec<TimeSplitStep<V>>,
    /// The steepest relative fall of any slack in the cell, and of any multiplier in the lane.
    pub min_step: RelativeStep<V>,
    dual_steps: Vec<RouteDuals<V>>,
}

/// What a block's direction is found from.
#[derive(Clone, Copy)]
pub struct Eliminated<'a, V> {
    pub block: &'a Block<V>,
    pub now: &'a BlockIterate<V>,
    pub system: &'a BlockSystem<V>,
    pub barrier_parameter: f64,
    /// See the policy's lead of a flow.
    pub flow_ratio: f64,
}

/// A limit on the step, as a relative fall. Bits and their price both go with the product of the
/// window and another variable, so a window that is in use may only halve, and any may grow only tenfold.
#[inline(always)]
fn window_fall<V: Lanes>(
    user: &User<V>,
    now: &BlockIterate<V>,
    row: usize,
    frame_step: V,
    barrier_parameter: f64,
) -> V {
    let (sent, dust) = (
        user.phone.min_sent + now.users[row].optional,
        user.phone.marginal_energy(V::zero()).recip_or_zero() * (10.0 * barrier_parameter),
    );
    let (in_use, shrink) = (sent * (sent + dust).recip_or_zero(), frame_step * (user.deadline - now.frame()).recip());
    (shrink * in_use * -1.9).min(shrink * 0.1)
}

impl<V: Lanes> Direction<V> {
    /// `steps` has the step of each resource's price, and `by_kind` the same for servers and links apart.
    #[inline(always)]
    pub fn find<const EXTENDED: bool>(
        &mut self,
        lane_map: &LaneMap,
        from: Eliminated<V>,
        steps: &[f64],
        by_kind: (&[f64], &[f64]),
    ) {
        let Eliminated { block, now, system, barrier_parameter, .. } = from;
        resize(&mut self.users, now.users.len(), true);
        resize(&mut self.linear_segments, now.linear_segments.len(), true);
        resize(&mut self.routes, now.routes.len(), true);
        resize(&mut self.time_splits, now.time_splits.len(), true);
        gather_route_duals(lane_map, by_kind, &mut self.dual_steps);
        let (mut on_frame, mut on_airtime) = (system.cell.frame_gradient, system.cell.airtime_gradient);
        for (slot, (resources, coupling)) in lane_map.resources.iter().zip(&system.couplings).enumerate() {
            let step = if EXTENDED { gather(steps, resources) } else { self.dual_steps[slot].server };
            on_frame = coupling.frame.mul_add(step, on_frame);
            on_airtime = coupling.airtime.mul_add(step, on_airtime);
        }
        let frame_step = system.forced_step - on_frame * system.cell.frame;
        let time_price_step = -(system.cell.mixed.mul_add(frame_step, on_airtime) * system.cell.airtime);
        self.frame.lower = now.cell.frame.lower.change(frame_step, block.cell.active * barrier_parameter);
        self.frame.upper = now.cell.frame.upper.change(-frame_step, frame_weight(block) * barrier_parameter);
        self.airtime = now.cell.airtime.change_by_price(time_price_step, V::splat(barrier_parameter));
        let (mut min_step, mut needed_step, mut slots_step) = (self.frame.min_step(), V::zero(), V::zero());
        for (row, user) in block.users.iter().enumerate() {
            let (bits_step, fall) = self.back_substitute_user::<EXTENDED>(from, row, frame_step, time_price_step);
            min_step = min_step.min(fall);
            if block.mixed_deadlines {
                min_step.slack = min_step.slack.min(window_fall(user, now, row, frame_step, barrier_parameter));
            }
            needed_step = bits_step.mul_add(user.inv_capped_nats, needed_step);
            slots_step = bits_step.mul_add(system.users[row].seconds_per_bit, slots_step);
        }
        // Two more limits. The airtime left over at the power caps must stay positive; and since
        // radio energy is exponential in bits per second, those may grow only so much.
        let room_step = frame_step - needed_step.group_sum(block.lanes_per_cell) * block.cell.inv_bandwidth;
        let crowding = frame_step * 2.7 - slots_step.group_sum(block.lanes_per_cell) * 0.6;
        let airtime_fall = (room_step * room(block, now).recip()).min(crowding * now.frame().recip());
        self.min_step =
            RelativeStep { slack: min_step.slack.group_min(block.lanes_per_cell).min(airtime_fall), ..min_step };
    }

    /// Returns the step of the row's bits, and the steepest relative fall of its slacks and of its multipliers.
    #[inline(always)]
    fn back_substitute_user<const EXTENDED: bool>(
        &mut self,
        from: Eliminated<V>,
        row: usize,
        frame_step: V,
        time_price_step: V,
    ) -> (V, RelativeStep<V>) {
        let Eliminated { block, now, system, .. } = from;
        let (user, barrier_parameter, after_frame) =
            (system.users[row], V::splat(from.barrier_parameter), block.users[row].deadline - now.frame());
        let range = block.routes_of(row);
        let (terms, changes) = (&system.routes[range.clone()], &mut self.routes[range.clone()]);
        let mut pushed = V::zero();
        for (path_index, (((route, step), terms), change)) in
            block.routes.iter().zip(&self.dual_steps).zip(terms).zip(changes.iter_mut()).enumerate()
        {
            // The rise of what a unit of flow pays, kept here until the second loop.
            change.dual = terms.slope * step.server;
            if EXTENDED && route.shares_links {
                change.dual = system.shared[range.start + path_index].slope.mul_add(step.links, change.dual);
            }
            pushed = (terms.theta * route.window_in::<EXTENDED>(after_frame)).mul_add(change.dual, pushed);
        }
        let radio_step = time_price_step * user.seconds_per_bit;
        let nu = user.inv_pivot.mul_add(user.by_frame.mul_add(frame_step, pushed - user.theta * radio_step), user.base);
        let mut bits_step = user.curved.theta * (user.curved.residual - radio_step - nu);
        self.users[row] = UserStep { curved: now.users[row].cubic_segment.change(bits_step, barrier_parameter), nu };
        let mut min_step = self.users[row].curved.min_step();
        if let Some(flat) = system.linear_segments.get(row) {
            let step = flat.theta * (flat.residual - radio_step - nu);
            self.linear_segments[row] = now.linear_segments[row].change(step, barrier_parameter);
            (bits_step, min_step) = (bits_step + step, min_step.min(self.linear_segments[row].min_step()));
        }

        let (flows, inv_lead) = (&now.routes[range.clone()], from.flow_ratio.recip());
        let value_step = nu - user.pace * frame_step;
        for (path_index, (((flow, route), terms), change)) in
            flows.iter().zip(&block.routes).zip(terms).zip(changes).enumerate()
        {
            let flow_step = terms
                .theta
                .mul_add(value_step * route.window_in::<EXTENDED>(after_frame) - change.dual, terms.free_step);
            *change = flow.change(flow_step, barrier_parameter);
            let mut fall = change.slack;
            if EXTENDED && route.has_fee {
                let growth = (-frame_step).at_least(0.0) * route.window(after_frame).recip_or_zero();
                fall = growth.mul_add(route.fee_share(block.users[row].cycles, now.users[row].nu), fall);
            }
            min_step = min_step.min(RelativeStep { slack: fall * inv_lead, dual: change.dual });
            if EXTENDED && route.shares_links {
                let at = range.start + path_index;
                let (shared, sharing, flow) = (&system.shared[at], &now.time_splits[at], flow.slack);
                let step = self.dual_steps[path_index];
                let spare = shared.by_server * step.server + shared.shift
                    - shared.by_links * step.links
                    - shared.by_flow * flow_step;
                self.time_splits[at].spare = spare;
                if route.has_rate_cap {
                    let rate_step =
                        flow.mul_add(spare, flow_step).mul_add(sharing.time_ratio.recip_or_zero(), flow_step);
                    let cap = sharing.cap.change(-(sharing.overrun(flow, route) + rate_step), barrier_parameter);
                    (self.time_splits[at].cap, min_step) = (cap, min_step.min(cap));
                }
            }
        }
        (bits_step, min_step)
    }
}
