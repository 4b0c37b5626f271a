//! Back substitution, in one pass with the step: each variable moves as soon as its change is known.

use super::Newton;
use super::elimination::{LOCAL, NU, RHS, eliminate_flow, minus_dot};
use crate::block::SEGMENTS;
use crate::iterate::{Iterate, Segment};
use crate::pair::{Pair, StepLength, Usage, inv};
use crate::residuals::View;
use crate::tuning::TUNING;
use crate::unit_cost::{BAND, LINKS, POWER};
use coopmec_blocks::incidence::Reduction;
use coopmec_numerics::lanes::Lanes;

/// Of the bits of a flow, or of the local bits of a segment. A user's changes keep its task whole.
#[derive(Clone, Copy, Default)]
pub struct BitChange<V> {
    change: V,
    /// The size of its derivative in `nu`.
    theta: V,
    /// The distances to its bounds.
    below: V,
    above: V,
}

/// Clips the changes that would pass a bound, and moves their bits to the others as a change of `nu` would.
/// Otherwise one vanishing flow would shorten the whole user's step.
#[inline(always)]
fn project<V: Lanes>(changes: &mut [BitChange<V>]) {
    let (mut surplus, mut theta, reach) = (V::zero(), V::zero(), 1.0 - TUNING.min_kept);
    for bits in changes.iter_mut() {
        let clipped = bits.change.max(bits.below * -reach).min(bits.above * reach);
        bits.theta = (clipped - bits.change).abs().if_positive(bits.theta * 1e-3, bits.theta);
        (surplus, theta, bits.change) = (surplus + (clipped - bits.change), theta + bits.theta, clipped);
    }
    let inv_theta = inv(theta);
    for bits in changes {
        bits.change -= bits.theta * inv_theta * surplus;
    }
}

/// The ratio test on a user's bits. Returns its step length.
#[inline(always)]
fn ratio_test<V: Lanes>(changes: &[BitChange<V>], step: StepLength, max_fall: &mut V) -> V {
    let mut fall = V::zero();
    for bits in changes {
        fall = (bits.change.abs() * inv(bits.change.if_positive(bits.above, bits.below))).max(fall);
    }
    *max_fall = fall.max(*max_fall);
    (inv(fall) * (1.0 - TUNING.min_kept * 0.5)).at_most(step.alpha)
}

/// The change of a multiplier, from linearised complementarity.
#[inline(always)]
fn multiplier_change<V: Lanes>(multiplier: V, slack: V, slack_change: V, target: V) -> V {
    let inv_slack = inv(slack);
    target * inv_slack - multiplier * (slack_change * inv_slack + 1.0)
}

impl<V: Lanes> Newton<V> {
    /// The change of a local unknown, from those of the `earlier` ones.
    #[inline(always)]
    fn back_substitute(&self, unknown: usize, row: usize, earlier: &[V]) -> V {
        let factors = &self.factors[unknown - BAND][row * self.rhs.len()..];
        self.eliminated[unknown - BAND][row].back_substitute(factors, &self.price_changes.by_resource, earlier)
    }

    /// Moves a row's reduced costs and the caps on its rates, and lists the changes of its flows.
    #[inline(always)]
    fn step_flows(&mut self, view: View<V>, iterate: &mut Iterate<V>, row: usize, local: [V; LOCAL], step: StepLength) {
        let ((vars, flows), weights) = (iterate.row_mut(view.block, row), view.weights.of_flows(view.block, row));
        let (nu, mut max_fall) = (vars.nu, self.max_fall);
        let routes = self.price_changes.by_route.iter().zip(&mut self.bit_changes).zip(view.block.routes_of(row));
        for ((route, flow), ((coupling, listed), index)) in view.routes(row).zip(flows).zip(routes) {
            let (bits, target) = (flow.bits, route.if_open(weights.flow * step.barrier));
            let mut changes = [coupling.server, coupling.links, local[0], local[1], local[2]];
            if route.path.has_rate_cap {
                let change = minus_dot(self.rate_caps[index][RHS], &self.rate_caps[index], &changes);
                flow.rate.step(change, weights.rate_usage(route, flow), step, &mut max_fall);
                changes[LINKS] += change;
            }
            let (offset, theta) = eliminate_flow(flow, nu, route.cost.value, target);
            let change = theta.mul_add(minus_dot(changes[NU], &route.cost.gradient, &changes), offset);
            let dual_change = bits.only_if_positive(multiplier_change(flow.reduced_cost, bits, change, target));
            flow.reduced_cost = step.apply(flow.reduced_cost, dual_change, &mut max_fall);
            *listed = BitChange { change, theta, below: bits, above: V::splat(1e200) };
        }
        self.max_fall = max_fall;
    }

    /// Moves a row's `nu`, its segments and its bits, once `step_flows` has listed the changes of the flows.
    #[inline(always)]
    fn step_bits(&mut self, view: View<V>, iterate: &mut Iterate<V>, row: usize, nu_change: V, step: StepLength) {
        let (block, user, (vars, flows)) = (view.block, &view.block.users[row], iterate.row_mut(view.block, row));
        let (segments, mut count) = ((0..SEGMENTS).filter(|&segment| block.has_segment[segment]), flows.len());
        for segment in segments.clone() {
            let target = user.widths[segment].only_if_positive(view.weights.users[row] * step.barrier);
            let (offset, theta) = vars.eliminate_segment(user, segment, target);
            let (change, Segment { lower, upper }) = (theta * nu_change - offset, &mut vars.segments[segment]);
            self.bit_changes[count] = BitChange { change, theta, below: upper.slack, above: lower.slack };
            count += 1;
            for (pair, change) in [(lower, -change), (upper, change)] {
                let change = multiplier_change(pair.multiplier, pair.slack, change, target);
                pair.multiplier = step.apply(pair.multiplier, change, &mut self.max_fall);
            }
        }
        vars.nu += nu_change * step.alpha;
        let changes = &mut self.bit_changes[..count];
        if step.componentwise {
            project(changes);
        }
        let alpha = ratio_test(changes, step, &mut self.max_fall);
        for (segment, local) in segments.zip(&changes[flows.len()..]) {
            vars.segments[segment].lower.slack -= alpha * local.change;
            vars.segments[segment].upper.slack += alpha * local.change;
        }
        let min_share = if step.componentwise { step.barrier * TUNING.min_centrality } else { 0.0 };
        let min_product = view.weights.of_flows(block, row).flow * min_share;
        for ((flow, sent), inv_window) in flows.iter_mut().zip(changes).zip(&block.inv_windows[block.routes_of(row)]) {
            flow.bits = alpha.mul_add(sent.change, flow.bits);
            flow.reduced_cost = flow.reduced_cost.max(inv_window.only_if_positive(min_product) * inv(flow.bits));
        }
    }

    /// Moves the iterate, given the changes of the coupling prices. A step of length 0 only finds `max_fall`.
    #[inline(always)]
    pub fn step(&mut self, view: View<V>, iterate: &mut Iterate<V>, price_changes: &[f64], step: StepLength) {
        let View { block, loads, weights, .. } = view;
        self.price_changes.gather(view.lane_map, price_changes, Reduction::Sum);
        self.max_fall = V::zero();
        let (mut band, mut local) = (Pair::absent(), [V::zero(); LOCAL]);
        for row in 0..block.users.len() {
            if block.dedicated || row == 0 {
                let usage = Usage::scaled(loads.bands[row], weights.bands[row]);
                band = iterate.users[row].band;
                local[0] = band.step(self.back_substitute(BAND, row, &[]), usage, step, &mut self.max_fall);
            }
            iterate.users[row].band = band;
            if block.has_power_cap {
                let usage = Usage::scaled(loads.powers[row], weights.powers[row]);
                let change = self.back_substitute(POWER, row, &local[..1]);
                local[1] = iterate.users[row].power.step(change, usage, step, &mut self.max_fall);
            }
            local[2] = self.back_substitute(NU, row, &local[..2]);
            self.step_flows(view, iterate, row, local, step);
            self.step_bits(view, iterate, row, local[2], step);
        }
    }
}
