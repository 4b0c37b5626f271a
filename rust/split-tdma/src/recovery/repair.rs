//! The finish within a block. At an optimum any shift of load costs only to second order, so
//! each constraint is mended in turn by plain scaling: servers and links, deadlines, airtime.

use super::purify::{BlockRecovery, Flow, Outcome, Purification};
use crate::instance::block::{Block, gather_along};
use crate::iterate::block::BlockIterate;
use coopmec_blocks::lane_map::LaneMap;
use coopmec_numerics::lambert::SpectralEfficiency;
use coopmec_numerics::lanes::Lanes;

/// What a row's flows can carry after a frame.
struct Throughput<V> {
    bits: V,
    /// `sum v`, and the fees on `bits`.
    flow: V,
    fees: V,
}

impl<V: Lanes> BlockRecovery<V> {
    /// Scales the flows' resources as `scales` say, and fits all else to that.
    #[inline(always)]
    pub fn repair(
        &mut self,
        lane_map: &LaneMap,
        block: &Block<V>,
        point: &BlockIterate<V>,
        scales: (&[f64], &[f64]),
        prune: Purification,
    ) {
        gather_along::<V, true>(lane_map, scales, &mut self.route_duals);
        let frame = self.scale_flows(block, point.frame());
        let (forced, optional) = (block.cell.frames.low, self.choose_bits(block, point, frame, prune));
        let room = frame - forced;
        let shrink = optional.if_positive((room / optional).at_most(1.0).at_least(0.0), V::one());
        let (mut flexible, time_price) = (V::zero(), point.cell.airtime.dual);
        for ((user, own), outcome) in block.users.iter().zip(&point.users).zip(&mut self.users) {
            let least = user.phone.min_sent;
            outcome.bits = shrink.if_less(V::one(), (outcome.bits - least).mul_add(shrink, least), outcome.bits);
            // The time beyond the least that the power cap allows; never quite 0, so that it can grow.
            let beyond =
                (user.inv_nats(own.radio, time_price) - user.inv_capped_nats).max(user.inv_capped_nats * 1e-14);
            outcome.slot = outcome.bits * beyond;
            flexible += outcome.slot;
        }
        let stretch =
            (room - optional * shrink).at_least(0.0) * flexible.group_sum(block.lanes_per_cell).recip_or_zero();
        self.cost = V::zero();
        for row in 0..block.users.len() {
            self.finish_user(block, row, frame, stretch);
        }
        let broken = block.cell.active.only_if_positive(forced - frame * (1.0 + 1e-13));
        self.cost = broken.if_positive(V::splat(f64::INFINITY), self.cost);
    }

    /// Returns the longest frame, up to the current one, that lets the scaled flows carry `umin`.
    #[inline(always)]
    fn scale_flows(&mut self, block: &Block<V>, mut frame: V) -> V {
        for (row, user) in block.users.iter().enumerate() {
            let (mut carried, mut backlog) = (V::zero(), user.phone.min_sent);
            for ((at, route), scale) in block.routes_of(row).zip(&block.routes).zip(&self.route_duals) {
                let (hz, mut inv_rate) = (self.flows[at].hz * scale.server, route.inv_rate);
                if route.shares_links {
                    self.rates[at] =
                        (self.rates[at] * scale.links.if_positive(scale.links.recip(), V::one())).min(route.rate);
                    inv_rate += self.rates[at].recip_or_zero();
                }
                // The inverse of f(v), which stays exact however full the link is.
                let amount = hz / hz.mul_add(inv_rate, user.cycles);
                self.flows[at] = Flow { amount, hz };
                (carried, backlog) = (carried + amount, amount.mul_add(route.latency, backlog));
            }
            frame = user.phone.min_sent.if_positive(frame.min(user.deadline - backlog / carried), frame);
        }
        frame.group_min(block.lanes_per_cell)
    }

    #[inline(always)]
    fn throughput(&self, block: &Block<V>, row: usize, frame: V) -> Throughput<V> {
        let (user, mut sums) = (&block.users[row], Throughput { bits: V::zero(), flow: V::zero(), fees: V::zero() });
        for (flow, route) in self.flows[block.routes_of(row)].iter().zip(&block.routes) {
            let bits = flow.amount * route.window(user.deadline - frame);
            sums = Throughput {
                bits: sums.bits + bits,
                flow: sums.flow + flow.amount,
                fees: bits.mul_add(route.fee(user.cycles), sums.fees),
            };
        }
        sums
    }

    /// Sets each user's bits, and returns the least airtime of the optional ones.
    #[inline(always)]
    fn choose_bits(&mut self, block: &Block<V>, point: &BlockIterate<V>, frame: V, prune: Purification) -> V {
        let mut optional = V::zero();
        for (row, (user, own)) in block.users.iter().zip(&point.users).enumerate() {
            let (phone, throughput) = (&user.phone, self.throughput(block, row, frame));
            // Flows that grew carry more bits only for a user who gains by that.
            let sent = phone.min_sent + own.optional;
            let radio_cost =
                user.radio_cost(own.radio, point.cell.airtime.dual, block.cell.inv_bandwidth * own.radio.nats.recip());
            let gain =
                (phone.marginal_energy(sent.max(throughput.bits)) - radio_cost) * throughput.bits - throughput.fees;
            let wanted = if prune.flows_grow { gain.if_positive(phone.max_sent, sent) } else { sent };
            let bits = throughput.bits.min(wanted.min(phone.max_sent)).max(phone.min_sent);
            self.users[row].bits = bits;
            optional = (bits - phone.min_sent).mul_add(user.inv_capped_nats, optional);
        }
        optional.group_sum(block.lanes_per_cell) * block.cell.inv_bandwidth
    }

    #[inline(always)]
    fn finish_user(&mut self, block: &Block<V>, row: usize, frame: V, slot_stretch: V) {
        let (user, Outcome { bits, slot, .. }) = (&block.users[row], self.users[row]);
        let nat_seconds = bits * block.cell.inv_bandwidth;
        let slot = slot.mul_add(slot_stretch, nat_seconds * user.inv_capped_nats);
        let snr = SpectralEfficiency::at(nat_seconds * slot.recip_or_zero()).snr;
        let energy = (user.noise * snr).mul_add(slot, user.phone.energy(user.phone.bits - bits));
        self.users[row] = Outcome { bits, slot, snr };

        let throughput = self.throughput(block, row, frame);
        // A window that rounds to 0 still carries the forced bits that it was made for.
        let floor = throughput.bits.if_positive(V::zero(), user.deadline * 1e-20);
        let share = bits * floor.mul_add(throughput.flow, throughput.bits).recip_or_zero();
        let mut fees = V::zero();
        for (at, route) in block.routes_of(row).zip(&block.routes) {
            let (flow, window) = (self.flows[at], route.window(user.deadline - frame) + floor);
            self.flows[at] = Flow { amount: flow.amount * window * share, hz: flow.hz * share.at_most(1.0) };
            fees = self.flows[at].amount.mul_add(route.fee(user.cycles), fees);
            if route.shares_links {
                self.rates[at] = self.rates[at] * share.at_most(1.0);
            }
        }
        // The last guard. It is written so that a NaN anywhere above fails it.
        let carriable = (throughput.flow * user.deadline).mul_add(V::splat(1e-12), throughput.bits) + f64::MIN_POSITIVE;
        self.cost += bits.if_less(carriable, energy + fees, V::splat(f64::INFINITY));
    }
}
