//! Finds a block's changes from those of the shared prices, and moves its point.

use super::Newton;
use super::moves::{self, Move};
use super::own::{OWN, less_products};
use super::route::{NU, RIGHT, response};
use crate::iterate::{FlowVariables, Iterate, Segment, UserVariables};
use crate::loads::Loads;
use crate::pair::{Pair, StepLength, Usage, inv};
use crate::unit_cost::{BAND, LINKS, POWER};
use crate::view::View;
use coopmec_blocks::incidence::Reduction;
use coopmec_numerics::lanes::Lanes;

/// A user who cuts its own step short keeps the products of its flows above this share of their target, lest one jam at its bound.
const MIN_PRODUCT: f64 = 0.33;

/// The change of a price that takes its product to `target`, when the slack changes by the share `widening`.
#[inline(always)]
fn repricing<V: Lanes>(price: V, inv_slack: V, widening: V, target: V) -> V {
    target * inv_slack - price * (widening + 1.0)
}

impl<V: Lanes> Newton<V> {
    /// The change of an own unknown, from those of the `earlier` ones.
    #[inline(always)]
    fn change(&self, unknown: usize, row: usize, earlier: &[V]) -> V {
        let factors = &self.factors[unknown - BAND][row * self.slots..];
        self.solved[unknown - BAND][row].back_substitute(factors, &self.changes.by_resource, earlier)
    }

    /// Moves a row's regrets and the caps on its rates, and lists the moves of its bits.
    #[inline(always)]
    fn reroute(
        &mut self,
        view: View<V>,
        row: usize,
        nu: V,
        flows: &mut [FlowVariables<V>],
        own: [V; OWN],
        stride: StepLength,
    ) {
        let (weights, mut steepest) = (view.stakes.weights(view.block, row), self.steepest);
        let routes = self.changes.by_route.iter().zip(&mut self.moves).zip(view.block.routes_of(row));
        for ((offer, flow), ((shared, moved), place)) in view.offers(row).zip(flows).zip(routes) {
            let (bits, target) = (flow.bits, offer.if_open(weights.flow * stride.target));
            let mut changes = [shared.server, shared.links, own[0], own[1], own[2]];
            if offer.path.rated {
                let change = less_products(self.rates[place][RIGHT], &self.rates[place], &changes);
                flow.rate.reprice(change, weights.of_rate(offer, flow), stride, &mut steepest);
                changes[LINKS] += change;
            }
            let gain = less_products(changes[NU], &offer.unit_cost.gradient, &changes);
            let (drift, give) = response(flow, nu, offer.unit_cost.cost, target);
            let (more, inv_bits) = (give.mul_add(gain, drift), inv(bits));
            let change = bits.only_if_positive(repricing(flow.reduced_cost, inv_bits, more * inv_bits, target));
            flow.reduced_cost = stride.shift(flow.reduced_cost, change, &mut steepest);
            *moved = Move { more, give, below: bits, above: V::splat(1e200) };
        }
        self.steepest = steepest;
    }

    /// Moves the prices of the ends of a row's parts, and lists the moves of their bits. Returns the number of moves.
    #[inline(always)]
    fn reprice_parts(
        &mut self,
        view: View<V>,
        row: usize,
        own: &mut UserVariables<V>,
        nu: V,
        stride: StepLength,
    ) -> usize {
        let (block, user, mut count) = (view.block, &view.block.users[row], view.block.paths.len());
        for segment in (0..2).filter(|&segment| block.segments[segment]) {
            let target = user.widths[segment].only_if_positive(view.stakes.users[row] * stride.target);
            let (drift, give) = own.response(user, segment, target);
            let (kept, Segment { lower, upper }) = (give * nu - drift, &mut own.segments[segment]);
            self.moves[count] = Move { more: kept, give, below: upper.slack, above: lower.slack };
            count += 1;
            for (pair, more) in [(lower, -kept), (upper, kept)] {
                let inv_slack = inv(pair.slack);
                let change = repricing(pair.price, inv_slack, more * inv_slack, target);
                pair.price = stride.shift(pair.price, change, &mut self.steepest);
            }
        }
        count
    }

    /// `changes` are those of the row's own unknowns.
    #[inline(always)]
    fn advance_row(
        &mut self,
        view: View<V>,
        iterate: &mut Iterate<V>,
        row: usize,
        changes: [V; OWN],
        stride: StepLength,
    ) {
        let (block, (own, flows), nu) = (view.block, iterate.row_mut(view.block, row), changes[NU - BAND]);
        self.reroute(view, row, own.nu, flows, changes, stride);
        let count = self.reprice_parts(view, row, own, nu, stride);
        own.nu += nu * stride.length;
        let length = moves::fit(&mut self.moves[..count], stride, &mut self.steepest);
        let (sent, kept) = self.moves.split_at(flows.len());
        for (segment, kept) in (0..2).filter(|&segment| block.segments[segment]).zip(kept) {
            own.segments[segment].lower.slack -= length * kept.more;
            own.segments[segment].upper.slack += length * kept.more;
        }
        let least = if stride.componentwise { stride.target * MIN_PRODUCT } else { 0.0 };
        let least = view.stakes.weights(block, row).flow * least;
        for ((flow, sent), inv_window) in flows.iter_mut().zip(sent).zip(&block.inv_windows[block.routes_of(row)]) {
            flow.bits = length.mul_add(sent.more, flow.bits);
            flow.reduced_cost = flow.reduced_cost.max(inv_window.only_if_positive(least) * inv(flow.bits));
        }
    }

    /// `changes` are those of the shared prices. A stride of length 0 only finds `steepest`.
    #[inline(always)]
    pub fn advance(
        &mut self,
        view: View<V>,
        loads: &Loads<V>,
        iterate: &mut Iterate<V>,
        changes: &[f64],
        stride: StepLength,
    ) {
        let View { block, stakes, .. } = view;
        self.changes.gather(view.lane_map, changes, Reduction::Sum);
        self.steepest = V::zero();
        let (mut band, mut own) = (Pair::absent(), [V::zero(); OWN]);
        for row in 0..block.users.len() {
            if block.dedicated || row == 0 {
                let usage = Usage::share(loads.bands[row], stakes.bands[row]);
                band = iterate.rows[row].band;
                own[0] = band.reprice(self.change(BAND, row, &[]), usage, stride, &mut self.steepest);
            }
            iterate.rows[row].band = band;
            if block.capped {
                let usage = Usage::share(loads.powers[row], stakes.powers[row]);
                let change = self.change(POWER, row, &own[..1]);
                own[1] = iterate.rows[row].power.reprice(change, usage, stride, &mut self.steepest);
            }
            own[2] = self.change(NU, row, &own[..2]);
            self.advance_row(view, iterate, row, own, stride);
        }
    }
}
