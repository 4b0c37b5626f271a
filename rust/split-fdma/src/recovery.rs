//! Turns claims into an allocation that meets every constraint.
//!
//! Each resource is shared out in full, in proportion to the claims on it. An upload takes the time that links and
//! server leave, at the power that it then needs.

use crate::active_set::ActiveSet;
use crate::block::total;
use crate::gathered::{Gathered, zeros};
use crate::unit_cost::{BAND, LINKS, SERVER};
use crate::view::View;
use coopmec_blocks::incidence::Reduction;
use coopmec_blocks::lane_map::LaneMap;
use coopmec_model::allocation::{FLOW_FIELDS, FlowResult};
use coopmec_numerics::lambert::{MAX_NATS, SpectralEfficiency};
use coopmec_numerics::lanes::{Lanes, WIDTH};
use std::f64::consts::LN_2;

/// The share by which a rate or a deadline may be missed: a tenth of what counts as feasible.
const TOLERANCE: f64 = 1e-10;
/// An excess up to this share is worth a repair, which also guards those who are nearly at their caps.
const REPARABLE: f64 = 1e-2;
const NEAR_CAP: f64 = 1e-9;

pub struct Recovery<V> {
    utilisation: Gathered<V>,
    /// For each row: the bits sent, and the factor for its claims if the resources are shared out again.
    pub offloaded: Vec<V>,
    pub boosts: Vec<V>,
    /// One row's flows, in the order of [`FLOW_FIELDS`].
    shares: Vec<[V; FLOW_FIELDS.len()]>,
    /// The flows with their routes, by row and lane; and where each user's end.
    flows: Vec<(u32, FlowResult)>,
    ends: Vec<u32>,
    /// Infinite if the point is too far from feasible.
    pub cost: f64,
    /// Whether a user who may not send less is a little over its power cap.
    pub strained: bool,
}

impl<V: Lanes> Recovery<V> {
    pub fn new(lane_map: &LaneMap) -> Self {
        let (rows, routes, zero) = (lane_map.users.len(), lane_map.routes.len(), V::zero());
        Self {
            boosts: zeros(rows),
            offloaded: zeros(rows),
            utilisation: Gathered::new(lane_map),
            shares: vec![[zero; FLOW_FIELDS.len()]; routes],
            flows: Vec::with_capacity(2 * rows * WIDTH),
            ends: vec![0; rows * WIDTH + 1],
            cost: 0.0,
            strained: false,
        }
    }

    pub fn flow_count(&self) -> usize {
        self.flows.len()
    }

    /// The flows of the user at this row times the lane width plus its lane.
    pub fn flows_of(&self, place: usize) -> &[(u32, FlowResult)] {
        &self.flows[self.ends[place] as usize..self.ends[place + 1] as usize]
    }

    /// Fills `shares`. Returns the bits, the weighted energy of their uploads, its share of the power cap, and the fees.
    #[inline(always)]
    fn share_row(&mut self, view: View<V>, claims: &ActiveSet<V>, row: usize) -> [V; 4] {
        let (block, user, zero, endless) = (view.block, &view.block.users[row], V::zero(), V::splat(f64::INFINITY));
        let [mut sent, mut dropped, mut energy, mut power, mut fees] = [zero; 5];
        let dearest = user.phone.min_sent.if_positive(endless, user.phone.marginal_energy(zero) * 2.0);
        let claimed = total(&claims.bits[block.routes_of(row)]).at_least(f64::MIN_POSITIVE);
        for ((route, place), path) in block.routes_of(row).enumerate().zip(&block.paths) {
            let (claim, gradient) = (claims.bits[place], &view.unit_costs.all[place].gradient);
            let bits = claim / claimed * claims.wanted[row];
            self.shares[route][0] = bits;
            if !bits.any_above(0.0) {
                continue;
            }
            let utilisation = self.utilisation.by_route[route];
            let hz = claim * gradient[SERVER] / utilisation.server;
            let rate = utilisation.links.if_positive(claim * gradient[LINKS] / utilisation.links, endless);
            let rate = path.rate.if_positive(rate.min(path.rate), rate);
            let left = user.deadline - path.latency - bits / rate - bits * user.cycles / hz;
            // On an enormous band the best slot is lost in the rounding of that difference.
            let (slot, late) = (left.max(user.deadline * TOLERANCE), -left - user.deadline * TOLERANCE);
            let slice = claim * gradient[BAND] / claims.loads.bands[row];
            let nats = bits * user.airtime / (slot * slice);
            let snr = SpectralEfficiency::at(nats.at_least(0.0).at_most(MAX_NATS)).snr;
            // A flow that is left no time, or too little to pay, goes back to the phone.
            let pays = (user.energy * (snr / nats)).if_less(dearest, bits, zero);
            let (asked, bits) = (bits, late.if_less(zero, nats.if_less(V::splat(MAX_NATS), pays, zero), zero));
            (sent, dropped) = (sent + bits, dropped + (asked - bits));
            let effort = bits.if_positive(bits * (snr / nats), zero);
            energy += effort * user.energy;
            power += bits.if_positive(effort * user.draw / slot, zero);
            fees += bits * path.fee(user);
            self.shares[route] = [bits, hz, rate, slot, slice * LN_2 / user.airtime, slice * user.noise * snr];
        }
        [dropped.if_positive(sent, claims.wanted[row]), energy, power, fees]
    }

    #[inline(never)]
    fn list_flows(&mut self, row: usize, fewer_bits: &V, less_power: &V) {
        for lane in 0..WIDTH {
            for (route, values) in self.shares.iter().enumerate().filter(|(_, values)| values[0].lane(lane) > 0.0) {
                let mut share = FlowResult::from_fn(|field| values[field].lane(lane));
                share.bits *= fewer_bits.lane(lane);
                share.power_w *= less_power.lane(lane);
                self.flows.push((route as u32, share));
            }
            self.ends[row * WIDTH + lane + 1] = self.flows.len() as u32;
        }
    }

    /// `utilisation` is each shared resource's load under the claims, over its capacity. A user who is
    /// over its cap will claim more next time, by `urge` times the excess.
    #[inline(always)]
    pub fn share_out(&mut self, view: View<V>, claims: &ActiveSet<V>, utilisation: &[f64], urge: f64) {
        self.utilisation.gather(view.lane_map, utilisation, Reduction::Max);
        self.flows.clear();
        self.strained = false;
        let mut cost = V::zero();
        for (row, user) in view.block.users.iter().enumerate() {
            let [offloaded, energy, power, fees] = self.share_row(view, claims, row);
            // A rate is concave in the power, so a share of the power still sends that share of the bits.
            let less_power = V::one() / power.at_least(1.0);
            let fewer_bits = less_power.if_less(V::splat(1.0 - TOLERANCE), less_power, V::one());
            self.offloaded[row] = offloaded * fewer_bits;
            let spent =
                user.phone.energy(user.phone.bits - self.offloaded[row]) + energy * less_power + fees * fewer_bits;
            cost += self.offloaded[row].if_less(user.phone.min_sent, V::splat(f64::INFINITY), spent);
            let excess = (power - (1.0 - NEAR_CAP * urge)).at_least(0.0);
            let is_bound = user.phone.min_sent * (1.0 + REPARABLE) - offloaded;
            self.boosts[row] = is_bound.if_positive((excess * urge).at_most(0.1) + 1.0, V::one());
            self.strained |=
                (user.phone.min_sent - self.offloaded[row]).min(V::splat(1.0 + REPARABLE) - power).any_above(0.0);
            self.list_flows(row, &fewer_bits, &less_power);
        }
        self.cost = cost.sum();
    }
}
