//! The finish within a block. At an optimum any shift of load costs only to second order, so
//! each constraint is mended in turn by plain scaling: servers, deadlines, airtime.

use super::{Outcome, Prune};
use crate::blocks::point::Pair;
use crate::blocks::{Block, gather};
use crate::kernel::routes::stretch;
use coopmec_floor::kernel::radio::Efficiency;
use coopmec_floor::lanes::Lanes;
use coopmec_floor::layout::Shape;

/// A route with more of its user's bits than this is never taken for idle.
const IDLE_SHARE: f64 = 1e-4;

impl<V: Lanes> Block<V> {
    /// Copies the current flows to the trial point, without the idle ones, and carrying `u` exactly.
    #[inline(always)]
    pub fn prune(&mut self, prune: Prune) {
        self.open_market();
        let (frame, time_price, routes) = (self.frame(), self.now.cell.airtime.price, self.links.len());
        let idle_share = if prune.routes { IDLE_SHARE } else { 0.0 };
        self.trial.cell = self.now.cell;
        self.trial.users.copy_from_slice(&self.now.users);
        for (row, (user, point)) in self.users.iter().zip(&self.now.users).enumerate() {
            let per_window = (user.deadline - frame).recip();
            let mut wanted = (user.least + point.lower.slack) * per_window;
            if prune.users {
                let radio_price =
                    user.radio_price(point.radio, time_price, self.cell.per_bandwidth * point.radio.nats.recip());
                let gain =
                    user.saving(V::zero()) - (user.cycles * per_window).mul_add(self.market.cheapest, radio_price);
                wanted = user.least.max(gain).if_positive(wanted, V::zero());
            }
            let (now, kept) =
                (&self.now.routes[row * routes..][..routes], &mut self.trial.routes[row * routes..][..routes]);
            let mut carried = V::zero();
            for ((route, kept), link) in now.iter().zip(kept.iter_mut()).zip(&self.links) {
                // Idle: its share of the flow is below both the limit and its relative excess price.
                let cost = link.price * user.cycles;
                let idle =
                    (route.slack * cost).if_less(wanted * route.price.min(cost * idle_share), V::one(), V::zero());
                kept.slack = idle.if_positive(V::zero(), route.slack);
                carried += kept.slack;
            }
            if !prune.flows_grow {
                wanted = wanted.min(carried.max(user.least * per_window));
            }
            let scale = wanted * carried.recip_or_zero();
            for (kept, link) in kept.iter_mut().zip(&self.links) {
                kept.slack = (kept.slack * scale).min(link.rate * (1.0 - 1e-12));
            }
        }
        self.settle_flows();
    }

    /// Scales the CPU shares on each server by its entry in `scales`, and fits all else to that.
    /// Leaves the bits of each route in `trial.routes[..].slack` and its Hz in `.price`.
    #[inline(always)]
    pub fn repair(&mut self, shape: &Shape, scales: &[f64], prune: Prune) {
        let frame = self.scale_flows(shape, scales);
        let (forced, optional) = self.choose_bits(frame, prune);
        let room = frame - forced;
        let shrink = optional.if_positive((room / optional).at_most(1.0).at_least(0.0), V::one());
        let (mut flexible, time_price) = (V::zero(), self.now.cell.airtime.price);
        for ((user, point), outcome) in self.users.iter().zip(&self.now.users).zip(&mut self.outcomes) {
            outcome.bits =
                shrink.if_less(V::one(), (outcome.bits - user.least).mul_add(shrink, user.least), outcome.bits);
            // The time beyond the least that the power cap allows; never quite 0, so that it can grow.
            let beyond =
                (user.per_nats(point.radio, time_price) - user.per_capped_nats).max(user.per_capped_nats * 1e-14);
            outcome.slot = outcome.bits * beyond;
            flexible += outcome.slot;
        }
        let stretch = (room - optional * shrink).at_least(0.0) * flexible.group_sum(self.spread).recip_or_zero();
        let mut energy = V::zero();
        for row in 0..self.users.len() {
            energy += self.finish_user(row, frame, stretch);
        }
        let broken = self.cell.live.if_positive(forced - frame * (1.0 + 1e-13), V::zero());
        self.trial.cell.energy = broken.if_positive(V::splat(f64::INFINITY), energy);
    }

    /// Returns the longest frame, up to the current one, that lets the scaled flows carry `umin`.
    #[inline(always)]
    fn scale_flows(&mut self, shape: &Shape, scales: &[f64]) -> V {
        for (scale, servers) in self.trial.loads.iter_mut().zip(&shape.resources) {
            *scale = gather(scales, servers);
        }
        let mut frame = self.frame();
        let rows = self.trial.routes.chunks_exact_mut(self.links.len());
        for ((user, routes), outcome) in self.users.iter().zip(rows).zip(&mut self.outcomes) {
            let mut carried = V::zero();
            for ((route, link), &scale) in routes.iter_mut().zip(&self.links).zip(&self.trial.loads) {
                route.price = user.cycles * route.slack * stretch(route.slack, link.per_rate) * scale;
                // The inverse of f(v), which stays exact however full the link is.
                route.slack = route.price / route.price.mul_add(link.per_rate, user.cycles);
                carried += route.slack;
            }
            // Parked here until `finish_user` needs it.
            outcome.snr = carried;
            frame = user.least.if_positive(frame.min(user.deadline - user.least / carried), frame);
        }
        frame.group_min(self.spread)
    }

    /// Sets each user's bits, and returns the least airtime of the forced and of the optional bits.
    #[inline(always)]
    fn choose_bits(&mut self, frame: V, prune: Prune) -> (V, V) {
        let (mut optional, time_price) = (V::zero(), self.now.cell.airtime.price);
        for ((user, point), outcome) in self.users.iter().zip(&self.now.users).zip(&mut self.outcomes) {
            // Flows that grew carry more bits only for a user who gains by that.
            let sent = user.least + point.lower.slack;
            let radio_price =
                user.radio_price(point.radio, time_price, self.cell.per_bandwidth * point.radio.nats.recip());
            let gain = if prune.flows_grow { user.saving(sent) - radio_price } else { V::zero() };
            let wanted = gain.if_positive(user.most, sent.min(user.most));
            outcome.bits = (outcome.snr * (user.deadline - frame)).min(wanted).max(user.least);
            optional = (outcome.bits - user.least).mul_add(user.per_capped_nats, optional);
        }
        (self.cell.shortest_usable, optional.group_sum(self.spread) * self.cell.per_bandwidth)
    }

    #[inline(always)]
    fn finish_user(&mut self, row: usize, frame: V, slot_stretch: V) -> V {
        let (user, Outcome { bits, slot, snr: carried, .. }) = (&self.users[row], self.outcomes[row]);
        let nat_seconds = bits * self.cell.per_bandwidth;
        let slot = slot.mul_add(slot_stretch, nat_seconds * user.per_capped_nats);
        let snr = Efficiency::at(nat_seconds * slot.recip_or_zero()).snr;
        let energy = (user.noise * snr).mul_add(slot, user.local_energy(bits));
        self.outcomes[row] = Outcome { bits, slot, snr, energy };

        let (share, window) = (bits * carried.recip_or_zero(), user.deadline - frame);
        let cpu_share = (share * window.recip_or_zero()).at_most(1.0);
        for route in &mut self.trial.routes[row * self.links.len()..][..self.links.len()] {
            *route = Pair { slack: route.slack * share, price: route.price * cpu_share };
        }
        // The last guard. It is written so that a NaN anywhere above fails it.
        let carriable = carried * user.deadline.mul_add(V::splat(1e-12), window) + f64::MIN_POSITIVE;
        bits.if_less(carriable, energy, V::splat(f64::INFINITY))
    }
}
