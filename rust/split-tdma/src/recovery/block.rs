//! Recovery within a block. At an optimum any shift of load costs only to second order, so after purification each
//! constraint is repaired in turn by scaling: servers and links, deadlines, airtime.

use super::Purification;
use crate::instance::block::{Block, RouteDuals};
use crate::iterate::block::{BlockIterate, RouteLoad, resize, sum_by_cell};
use crate::tuning::TUNING;
use coopmec_model::tolerances::DEADLINE_ROUNDING;
use coopmec_numerics::lambert::SpectralEfficiency;
use coopmec_numerics::lanes::Lanes;

#[derive(Clone, Copy, Default)]
pub struct RecoveredUser<V> {
    /// The bits that it must send, or is better off sending than dropping.
    required: V,
    pub bits: V,
    pub slot: V,
    /// `e^y - 1`, and the iterate's `pi`.
    pub snr: V,
    pub radio_cost: V,
}

#[derive(Clone, Copy, Default)]
pub struct RecoveredFlow<V> {
    /// `v`, and at the end `x`; then `f` and `b`.
    pub amount: V,
    pub hz: V,
    pub rate: V,
}

#[derive(Default)]
pub struct BlockRecovery<V> {
    pub users: Vec<RecoveredUser<V>>,
    pub flows: Vec<RecoveredFlow<V>>,
    pub loads: Vec<RouteLoad<V>>,
    /// The prices for `purify`, and the resources' scales for `repair`.
    pub by_route: Vec<RouteDuals<V>>,
    /// Of each lane's users.
    pub cost: V,
}

impl<V: Lanes> BlockRecovery<V> {
    /// Copies the point's flows without the idle ones, scaled to carry each user's bits exactly.
    #[inline(always)]
    pub fn purify(&mut self, block: &Block<V>, point: &BlockIterate<V>, purification: Purification) {
        resize(&mut self.users, point.users.len(), true);
        resize(&mut self.flows, point.routes.len(), true);
        resize(&mut self.loads, block.routes.len(), true);
        self.loads.fill(RouteLoad::default());
        let idle_share = if purification.routes { TUNING.max_idle_share } else { 0.0 };
        for (row, (user, own)) in block.users.iter().zip(&point.users).enumerate() {
            let (phone, mut required) = (&user.phone, user.phone.min_sent);
            if block.drops && purification.users {
                // As with idle routes below. What is left of a dropped bit may cost more than all the others.
                let at = block.segments_of(row).end - 1;
                let (segment, dropped) = (block.linear_segments[at], point.linear_segments[at].upper);
                let limit = segment.width * dropped.dual.min(segment.slope * TUNING.max_dropped_share);
                required = (dropped.slack * segment.slope).if_less(limit, user.served, required);
            }
            let mut sent = (phone.min_sent + own.optional).max(required);
            self.users[row].required = required;
            let (mut carried, mut min_nu) = (V::zero(), V::splat(f64::INFINITY));
            for ((at, route), duals) in block.routes_of(row).zip(&block.routes).zip(&self.by_route) {
                let (flow, window) = (point.routes[at], route.window(user.deadline - point.frame()));
                let level = route.fee(user.cycles).mul_add(window, route.marginal_level(V::zero(), duals, user.cycles));
                min_nu = route.rate.min(window).if_positive(min_nu.min(level * window.recip()), min_nu);
                // Idle: its share of the bits is below both the limit and its relative reduced cost.
                let limit = sent * flow.dual.min(level * idle_share);
                let kept = window.only_if_positive((flow.slack * window * level).if_less(limit, V::zero(), flow.slack));
                (self.flows[at].amount, carried) = (kept, kept.mul_add(window, carried));
            }
            self.users[row].radio_cost = block.radio_cost(row, own.radio, point.cell.airtime.dual);
            if purification.users {
                let mut gain = phone.marginal_energy(V::zero()) - min_nu - self.users[row].radio_cost;
                for at in block.segments_of(row) {
                    // On a linear segment a user may be indifferent, and still have bits to send.
                    let (segment, bits) = (block.linear_segments[at], point.linear_segments[at].lower);
                    let limit = segment.width * bits.dual.min(segment.slope * TUNING.max_idle_share);
                    gain = gain.max(bits.slack * segment.slope - limit);
                }
                sent = gain.max(required).only_if_positive(sent);
            }
            if !purification.flows_grow {
                sent = sent.min(carried.max(required));
            }
            let scale = sent * carried.recip_or_zero();
            for ((at, route), load) in block.routes_of(row).zip(&block.routes).zip(&mut self.loads) {
                let amount = (self.flows[at].amount * scale).min(route.rate * (1.0 - 1e-12));
                let (mut speed, mut rate) = (route.speed_factor(amount), route.rate);
                if route.shares_links {
                    let shared_rate = point.time_splits[at].rate(amount).min(route.rate);
                    (speed, load.links) = (speed + point.time_splits[at].time_ratio, load.links + shared_rate);
                    rate = route.shared.if_positive(shared_rate, rate);
                }
                self.flows[at] = RecoveredFlow { amount, hz: user.cycles * amount * speed, rate };
                load.server += self.flows[at].hz;
            }
        }
        sum_by_cell(&mut self.loads, block);
    }

    /// Scales the flows' resources, and fits all else to that.
    #[inline(always)]
    pub fn repair(&mut self, block: &Block<V>, point: &BlockIterate<V>, purification: Purification) {
        let frame = self.scale_flows(block, point.frame());
        let mut min_frame = block.cell.frames.low;
        if block.drops {
            let mut airtime = V::zero();
            for (user, own) in block.users.iter().zip(&self.users) {
                airtime = own.required.mul_add(user.inv_capped_nats, airtime);
            }
            min_frame = airtime.group_sum(block.lanes_per_cell) * block.cell.inv_bandwidth;
        }
        // If the flows need a shorter frame than that by more than rounding, the last guard says so.
        let frame = frame.max(min_frame.min(point.frame()));
        let (available, optional) = (frame - min_frame, self.choose_bits(block, point, frame, purification));
        let shrink = optional.if_positive((available / optional).at_most(1.0).at_least(0.0), V::one());
        let (mut flexible, time_price) = (V::zero(), point.cell.airtime.dual);
        for ((user, own), next) in block.users.iter().zip(&point.users).zip(&mut self.users) {
            let (forced, inv_cap) = (next.required, user.inv_capped_nats);
            next.bits = shrink.if_less(V::one(), (next.bits - forced).mul_add(shrink, forced), next.bits);
            // The time beyond the least that the power cap allows; never quite 0, so that it can grow.
            next.slot = next.bits * (user.inv_nats(own.radio, time_price) - inv_cap).max(inv_cap * 1e-14);
            flexible += next.slot;
        }
        let left = (available - optional * shrink).at_least(0.0);
        let slot_scale = left * flexible.group_sum(block.lanes_per_cell).recip_or_zero();
        let overrun = block.cell.active.only_if_positive(min_frame - frame * (1.0 + 1e-13));
        self.cost = overrun.only_if_positive(V::splat(f64::INFINITY));
        for row in 0..block.users.len() {
            self.finish_user(block, row, frame, slot_scale);
        }
    }

    /// Returns the longest frame, up to the current one, that lets the scaled flows carry the required bits.
    #[inline(always)]
    fn scale_flows(&mut self, block: &Block<V>, current: V) -> V {
        let mut frame = current;
        for (row, user) in block.users.iter().enumerate() {
            let (mut carried, mut backlog) = (V::zero(), self.users[row].required);
            for ((flow, route), scale) in
                self.flows[block.routes_of(row)].iter_mut().zip(&block.routes).zip(&self.by_route)
            {
                let (hz, mut inv_rate) = (flow.hz * scale.server, route.inv_rate);
                if route.shares_links {
                    let divisor = route.shared * scale.links;
                    flow.rate = (flow.rate * divisor.if_positive(divisor.recip(), V::one())).min(route.rate);
                    inv_rate += route.shared.only_if_positive(flow.rate.recip_or_zero());
                }
                // The inverse of f(v), which stays exact however full the link is.
                (flow.amount, flow.hz) = (hz / hz.mul_add(inv_rate, user.cycles), hz);
                (carried, backlog) = (carried + flow.amount, flow.amount.mul_add(route.latency, backlog));
            }
            let mut required = self.users[row].required;
            if block.has_infinite_server {
                // An instantaneous route in use takes what the others leave.
                let missing = (required * (1.0 + 1e-15) - self.throughput(block, row, current)[0]).at_least(0.0);
                for (flow, route) in self.flows[block.routes_of(row)].iter_mut().zip(&block.routes) {
                    let takes = route.fixed_window.min(flow.amount).min(required);
                    flow.amount += takes.only_if_positive(missing / route.fixed_window);
                    required = takes.if_positive(V::zero(), required);
                }
            }
            frame = required.if_positive(frame.min(user.deadline - backlog / carried), frame);
        }
        frame.group_min(block.lanes_per_cell)
    }

    /// The bits that a row's flows can carry after a frame, the fees on those, and `sum v`.
    #[inline(always)]
    fn throughput(&self, block: &Block<V>, row: usize, frame: V) -> [V; 3] {
        let (user, [mut carried, mut fees, mut flows]) = (&block.users[row], [V::zero(); 3]);
        for (flow, route) in self.flows[block.routes_of(row)].iter().zip(&block.routes) {
            let bits = flow.amount * route.window(user.deadline - frame);
            (carried, fees, flows) = (carried + bits, bits.mul_add(route.fee(user.cycles), fees), flows + flow.amount);
        }
        [carried, fees, flows]
    }

    /// Sets each user's bits, and returns the least airtime of the optional ones.
    #[inline(always)]
    fn choose_bits(&mut self, block: &Block<V>, point: &BlockIterate<V>, frame: V, purification: Purification) -> V {
        let mut optional = V::zero();
        for (row, (user, own)) in block.users.iter().zip(&point.users).enumerate() {
            let ([carried, fees, _], phone, next) =
                (self.throughput(block, row, frame), &user.phone, &mut self.users[row]);
            // Flows that grew carry more bits only for a user who gains by that.
            let sent = phone.min_sent + own.optional;
            let gain = (phone.marginal_energy(sent.max(carried)) - next.radio_cost) * carried - fees;
            let wanted = if purification.flows_grow { gain.if_positive(phone.max_sent, sent) } else { sent };
            next.bits = carried.min(wanted.min(phone.max_sent)).max(next.required);
            optional = (next.bits - next.required).mul_add(user.inv_capped_nats, optional);
        }
        optional.group_sum(block.lanes_per_cell) * block.cell.inv_bandwidth
    }

    /// Fixes a row's slots and powers, divides its bits among its flows, and adds its cost.
    #[inline(always)]
    fn finish_user(&mut self, block: &Block<V>, row: usize, frame: V, slot_scale: V) {
        let ([carried, _, flows], user, next) =
            (self.throughput(block, row, frame), &block.users[row], &mut self.users[row]);
        let nat_seconds = next.bits * block.cell.inv_bandwidth;
        next.slot = next.slot.mul_add(slot_scale, nat_seconds * user.inv_capped_nats);
        next.snr = SpectralEfficiency::at(nat_seconds * next.slot.recip_or_zero()).snr;
        let mut cost = (user.noise * next.snr).mul_add(next.slot, user.phone.energy(user.phone.bits - next.bits));
        // A window that rounds to 0 still carries the forced bits that it was made for.
        let floor = carried.if_positive(V::zero(), user.deadline * 1e-20);
        let share = next.bits * floor.mul_add(flows, carried).recip_or_zero();
        for (flow, route) in self.flows[block.routes_of(row)].iter_mut().zip(&block.routes) {
            flow.amount = flow.amount * (route.window(user.deadline - frame) + floor) * share;
            flow.hz = flow.hz * share.at_most(1.0);
            cost = flow.amount.mul_add(route.fee(user.cycles), cost);
            if route.shares_links {
                flow.rate = route.shared.if_positive(flow.rate * share.at_most(1.0), flow.rate);
            }
            if route.has_infinite_server {
                flow.hz = route.infinite_server.if_positive(V::splat(f64::INFINITY), flow.hz);
                flow.rate = route.min_capacity.if_less(V::splat(f64::INFINITY), flow.rate, route.rate);
            }
        }
        // The last guard. It is written so that a NaN anywhere above fails it.
        let max_bits = (flows * user.deadline).mul_add(V::splat(DEADLINE_ROUNDING), carried) + f64::MIN_POSITIVE;
        self.cost += next.bits.if_less(max_bits, cost, V::splat(f64::INFINITY));
    }
}
