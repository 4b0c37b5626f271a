//! Primal recovery: turns an iterate into an allocation that meets every constraint.
//!
//! It identifies the active set, and shares out each resource in full, in proportion to the loads of the flows that
//! stay. An upload then takes the time that links and server leave, at the power that it needs.

use crate::block::{Block, CUBIC, DROPPED, LINEAR, SEGMENTS, UserData, total, zeros};
use crate::iterate::{Iterate, Segment, UserVariables};
use crate::pair::inv;
use crate::residuals::View;
use crate::routes::{Gathered, Loads};
use crate::tuning::TUNING;
use crate::unit_cost::{BAND, LINKS, POWER, SERVER};
use coopmec_blocks::{incidence::Reduction, lane_map::LaneMap};
use coopmec_model::allocation::{FLOW_FIELDS, FlowResult};
use coopmec_model::tolerances::PRIMAL_FEASIBILITY;
use coopmec_numerics::lambert::{MAX_NATS, SpectralEfficiency};
use coopmec_numerics::lanes::{Lanes, WIDTH};
use std::f64::consts::LN_2;

#[derive(Clone, Copy, PartialEq)]
pub enum KeptFlows {
    /// Those that do not tend to 0.
    Active,
    All,
    /// Only the bits that must be sent.
    Forced,
}

pub struct Recovery<V> {
    /// Of the coupling rows: first one over their capacities, and then their utilisation.
    coupling: Gathered<V>,
    /// For each row and route: the bits for which resources are reserved. A user's flows are in proportion to them.
    reserved: Vec<V>,
    pub loads: Loads<V>,
    /// For each row: the bits that it must send, or is better off sending than dropping; those that it sends before and
    /// after its power cap is applied; and its factor in a repair.
    required: Vec<V>,
    planned: Vec<V>,
    pub offloaded: Vec<V>,
    repair_factors: Vec<V>,
    /// One row's flows, in the order of [`FLOW_FIELDS`].
    row_flows: Vec<[V; FLOW_FIELDS.len()]>,
    /// All flows with their paths, by row and lane; and where each user's begin.
    pub flows: Vec<(usize, FlowResult)>,
    pub starts: Vec<usize>,
    /// Infinite if the iterate is too far from feasible.
    pub cost: f64,
    /// Whether a user who may not send less is a little over its power cap.
    pub needs_repair: bool,
}

/// Positive where a segment's bits tend to its upper bound, at which the user sends `end` bits.
#[inline(always)]
fn tends_to_upper<V: Lanes>(Segment { lower, upper }: Segment<V>, end: V, nu: V) -> V {
    upper.slack.only_if_less(lower.slack, upper.multiplier * end - upper.slack * nu.abs())
}

/// `sent`, or the bound or the breakpoint that the user's bits tend to.
#[inline(always)]
fn round_to_bound<V: Lanes>(block: &Block<V>, user: &UserData<V>, vars: &UserVariables<V>, sent: V) -> V {
    let breakpoint = user.widths[LINEAR].if_positive(user.served + user.widths[CUBIC], user.phone.max_sent);
    let ends = [user.phone.min_sent, user.served, breakpoint, user.phone.max_sent];
    let (mut bound, mut inside) = (ends[0], V::zero());
    for segment in (0..SEGMENTS).filter(|&segment| block.has_segment[segment]) {
        let (Segment { lower, upper }, end) = (vars.segments[segment], ends[segment + 1]);
        let at_lower = lower.multiplier * ends[segment] - lower.slack * vars.nu.abs();
        let at_upper = tends_to_upper(vars.segments[segment], end, vars.nu);
        bound = upper.slack.if_less(lower.slack, end, bound);
        inside += upper.slack.if_less(lower.slack, at_upper, at_lower).if_positive(V::zero(), user.widths[segment]);
    }
    inside.if_positive(sent, bound)
}

impl<V: Lanes> Recovery<V> {
    pub fn new(lane_map: &LaneMap) -> Self {
        let (rows, routes) = (lane_map.users.len(), lane_map.routes.len());
        Self {
            coupling: Gathered::new(lane_map),
            reserved: zeros(rows * routes),
            loads: Loads::new(lane_map),
            required: zeros(rows),
            planned: zeros(rows),
            offloaded: zeros(rows),
            repair_factors: zeros(rows),
            row_flows: vec![Default::default(); routes],
            flows: Vec::with_capacity(2 * rows * WIDTH),
            starts: vec![0; rows * WIDTH + 1],
            cost: 0.0,
            needs_repair: false,
        }
    }

    /// Keeps the flows that take a larger share of the task, or of some resource, than their relative reduced cost.
    #[inline(always)]
    fn keep_active(&mut self, view: View<V>, iterate: &Iterate<V>, row: usize) {
        let (phone, (vars, flows)) = (&view.block.users[row].phone, iterate.row(view.block, row));
        let (inv_task, mut largest) = (inv(phone.max_sent), V::zero());
        for flow in flows {
            largest = largest.max(flow.bits);
        }
        let reserved = self.reserved[view.block.routes_of(row)].iter_mut().zip(&self.coupling.by_route);
        for ((route, flow), (reserved, inv_capacity)) in view.routes(row).zip(flows).zip(reserved) {
            let (bits, used, inv_rate) = (flow.bits, &route.cost.gradient, inv_capacity.links.max(route.path.inv_rate));
            let [server, links, radio] = route.cost.payments(&route.duals(vars, flow));
            let wired = (used[SERVER] * inv_capacity.server * server).max(used[LINKS] * inv_rate * links);
            let share = (inv_task * route.cost.value).max(wired).max(used[BAND].max(used[POWER]) * radio);
            let forced = self.required[row].only_if_positive(bits.if_less(largest, V::zero(), bits));
            *reserved = flow.reduced_cost.if_less(share * bits, bits, forced);
        }
    }

    /// Chooses each flow's bits, and finds their loads.
    #[inline(always)]
    pub fn choose_flows(&mut self, view: View<V>, iterate: &Iterate<V>, inv_capacities: &[f64], kept: KeptFlows) {
        self.coupling.gather(view.lane_map, inv_capacities, Reduction::Max);
        self.reserved.iter_mut().zip(iterate.bits()).for_each(|(reserved, bits)| *reserved = *bits);
        for (row, user) in view.block.users.iter().enumerate() {
            let vars = &iterate.users[row];
            self.required[row] = user.phone.min_sent;
            if view.block.has_segment[DROPPED] && kept == KeptFlows::Active {
                let is_served = tends_to_upper(vars.segments[DROPPED], user.served, vars.nu);
                self.required[row] = is_served.if_positive(user.served, user.phone.min_sent);
            }
            if kept == KeptFlows::Active {
                self.keep_active(view, iterate, row);
            }
            let flows = &mut self.reserved[view.block.routes_of(row)];
            let sent = total(&*flows);
            let offloaded = match kept {
                KeptFlows::Active => sent.only_if_positive(round_to_bound(view.block, user, vars, sent)),
                KeptFlows::All => sent,
                KeptFlows::Forced => user.phone.min_sent,
            };
            self.planned[row] = offloaded.max(self.required[row]).min(user.phone.max_sent);
            for bits in flows {
                *bits = *bits / sent.at_least(f64::MIN_POSITIVE) * self.planned[row];
            }
        }
        self.loads.update(view.lane_map, view.block, view.costs, self.reserved.iter());
    }

    /// Reserves more for the users who are over their power caps.
    #[inline(always)]
    pub fn repair(&mut self, view: View<V>) {
        for (index, bits) in self.reserved.iter_mut().enumerate() {
            *bits = *bits * self.repair_factors[index / view.block.paths.len()];
        }
        self.loads.update(view.lane_map, view.block, view.costs, self.reserved.iter());
    }

    /// Fills `row_flows`. Returns the bits sent, their weighted energy, their share of the power cap, their fees, and
    /// about `-d ln resources / d ln power`.
    #[inline(always)]
    fn allocate_row(&mut self, View { block, costs, .. }: View<V>, row: usize) -> [V; 5] {
        let (user @ UserData { bit, deadline, .. }, zero, infinite) =
            (&block.users[row], V::zero(), V::splat(f64::INFINITY));
        let [mut sent, mut returned, mut energy, mut power, mut slope, mut fees] = [zero; 6];
        let max_energy = user.phone.min_sent.if_positive(infinite, user.phone.marginal_energy(zero) * 2.0);
        let all_reserved = total(&self.reserved[block.routes_of(row)]).at_least(f64::MIN_POSITIVE);
        for ((path_index, index), path) in block.routes_of(row).enumerate().zip(&block.paths) {
            let (reserved, used) = (self.reserved[index], &costs.all[index].gradient);
            let planned = reserved / all_reserved * self.planned[row];
            self.row_flows[path_index][0] = planned;
            if !planned.any_above(0.0) {
                continue;
            }
            let (utilisation, tolerance) = (self.coupling.by_route[path_index], *deadline * PRIMAL_FEASIBILITY);
            let (hz, band) =
                (reserved * used[SERVER] / utilisation.server, reserved * used[BAND] / self.loads.bands[row]);
            let hz = path.server_hz.if_less(infinite, hz, infinite);
            let rate = utilisation.links.if_positive(reserved * used[LINKS] / utilisation.links, infinite);
            let rate = path.rate.if_positive(rate.min(path.rate), rate);
            let time_left = *deadline - path.latency - planned / rate - planned * bit.cycles / hz;
            // On an enormous band the best upload time is lost in the rounding of that difference.
            let (upload, late) = (time_left.max(tolerance), -time_left - tolerance);
            let nats = planned * bit.airtime / (upload * band);
            let snr = SpectralEfficiency::at(nats.at_least(0.0).at_most(MAX_NATS)).snr;
            // A flow that is left no time, or too little to pay, returns to the phone.
            let paying = (bit.energy * (snr / nats)).only_if_less(max_energy, planned);
            let bits = late.only_if_less(zero, nats.only_if_less(V::splat(MAX_NATS), paying));
            let energy_factor = bits.only_if_positive(bits * (snr / nats));
            (sent, returned) = (sent + bits, returned + (planned - bits));
            energy += energy_factor * bit.energy;
            let own_power = bits.only_if_positive(energy_factor * bit.power / upload);
            // An upload that has a small part of the deadline gains many times what the other stages save.
            (power, slope) =
                (power + own_power, slope + bits.only_if_positive(own_power * (nats + 1.0) * *deadline / upload));
            fees += bits * path.fee(bit);
            self.row_flows[path_index] = [bits, hz, rate, upload, band * LN_2 / bit.airtime, band * user.noise * snr];
        }
        [returned.if_positive(sent, self.planned[row]), energy, power, fees, power * inv(slope)]
    }

    #[inline(never)]
    fn list_flows(&mut self, row: usize, bits_scale: &V, power_scale: &V) {
        for lane in 0..WIDTH {
            for (path_index, values) in
                self.row_flows.iter().enumerate().filter(|(_, values)| values[0].lane(lane) > 0.0)
            {
                let mut flow = FlowResult::from_fn(|field| values[field].lane(lane));
                (flow.bits, flow.power_w) = (flow.bits * bits_scale.lane(lane), flow.power_w * power_scale.lane(lane));
                self.flows.push((path_index, flow));
            }
            self.starts[row * WIDTH + lane + 1] = self.flows.len();
        }
    }

    /// `utilisation` is that of the coupling rows under the reserved bits. A user who is over its power cap will
    /// reserve more in a repair, by an over-relaxed Newton step.
    #[inline(always)]
    pub fn allocate(&mut self, view: View<V>, utilisation: &[f64]) {
        self.coupling.gather(view.lane_map, utilisation, Reduction::Max);
        self.flows.clear();
        self.needs_repair = false;
        let (mut cost, reparable) = (V::zero(), 1.0 + TUNING.max_reparable);
        for (row, UserData { phone, .. }) in view.block.users.iter().enumerate() {
            let [sent, energy, power, fees, inv_elasticity] = self.allocate_row(view, row);
            // A rate is concave in the power, so a share of the power still sends that share of the bits.
            let power_scale = V::one() / power.at_least(1.0);
            let bits_scale = power_scale.if_less(V::splat(1.0 - PRIMAL_FEASIBILITY), power_scale, V::one());
            self.offloaded[row] = sent * bits_scale;
            let own_cost = phone.energy(phone.bits - self.offloaded[row]) + energy * power_scale + fees * bits_scale;
            cost += self.offloaded[row].if_less(self.required[row], V::splat(f64::INFINITY), own_cost);
            let factor = ((power - 1.0).at_least(0.0) * inv_elasticity * TUNING.repair_gain).at_most(0.1) + 1.0;
            self.repair_factors[row] = sent.if_less(self.required[row] * reparable, factor, V::one());
            self.needs_repair |=
                (self.required[row] - self.offloaded[row]).min(V::splat(reparable) - power).any_above(0.0);
            self.list_flows(row, &bits_scale, &power_scale);
        }
        self.cost = cost.sum();
    }
}
