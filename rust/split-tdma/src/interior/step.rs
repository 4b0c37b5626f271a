//! A trial point along the Newton direction, and how it changes the merit function: the cost,
//! plus the barrier, plus a penalty on the constraints' residuals.

use super::airtime::{AirtimeEquation, frame_weight, solve_time_price};
use super::direction::{Direction, TimeSplitStep};
use super::residuals::Residuals;
use crate::instance::block::{Block, Route};
use crate::iterate::block::{BlockIterate, RouteLoad, TimeSplit};
use crate::iterate::pair::{Pair, StepLength};
use coopmec_numerics::lanes::Lanes;
use coopmec_numerics::lanes::math::ln;

/// A constraint's residual costs this many times its multiplier, which makes the penalty exact.
pub const PENALTY: f64 = 1.5;
/// The slack ratios of so many routes can be multiplied, for one logarithm, without leaving the range of doubles.
const ROUTES_PER_LOGARITHM: usize = 8;

/// The factor for a relative step that is linear in a value when it rises, and in its reciprocal when it falls.
#[inline(always)]
fn either_way<V: Lanes>(step: V) -> V {
    let rise = step.at_least(-20.0).at_most(20.0);
    rise.if_positive(rise + 1.0, (-rise + 1.0).recip())
}

/// A block's step in the making.
struct Step<'a, V> {
    block: &'a Block<V>,
    now: &'a BlockIterate<V>,
    direction: &'a Direction<V>,
    length: StepLength<V>,
    residuals: Residuals<V>,
    fees: V,
}

/// Each cell goes as far along `length` as its own slacks allow, so one cell does not hold up a city.
#[inline(always)]
pub fn try_step<V: Lanes, const EXTENDED: bool>(
    block: &Block<V>,
    now: &BlockIterate<V>,
    direction: &Direction<V>,
    length: StepLength<f64>,
    trial: &mut BlockIterate<V>,
) -> Residuals<V> {
    let mut length = length.within(direction.min_step.slack);
    length.dual = length.dual.min(
        (-direction.min_step.dual.group_min(block.lanes_per_cell)).at_least(1e-9).recip() * length.cell_dual_ratio,
    );
    let mut step = Step { block, now, direction, length, residuals: Residuals::default(), fees: V::zero() };
    let (frame, ratios) = now.cell.frame.advance(direction.frame, length);
    (trial.cell.range, trial.cell.frame) = (now.cell.range, frame);
    trial.loads.fill(RouteLoad::default());
    for row in 0..block.users.len() {
        step.move_user::<EXTENDED>(row, trial);
    }
    trial.sum_loads_by_cell(block);
    step.move_airtime(trial);

    let (once, next, mut residuals) = (block.cell_weight(), &trial.cell, step.residuals);
    let idle = block.cell.active.if_positive(next.airtime.slack * now.cell.airtime.slack.recip(), V::one());
    let barrier = ln(ratios.lower * idle) + frame_weight(block) * ln(ratios.upper);
    residuals.merit += once * (next.cost - now.cell.cost - barrier * length.barrier_parameter);
    // Radio energy is so curved in `T` that even a full step leaves some of the way to go.
    let moved = (now.cell.frame.lower.slack * direction.frame.lower.slack * now.frame().recip()).abs().at_most(1.0);
    let left = (moved * moved + (-length.primal + 1.0)).at_most(1.0);
    residuals.predicted_decrease += once * next.airtime.dual * now.frame() * moved * moved * left;
    residuals.add_cells(block, next);
    residuals
}

impl<V: Lanes> Step<'_, V> {
    /// `lambda` moves over decades, so it never limits the step: Newton's value is only a guess.
    #[inline(always)]
    fn move_airtime(&self, trial: &mut BlockIterate<V>) {
        let (now, change, length) = (self.now.cell.airtime, self.direction.airtime, self.length);
        let ratio = length.ratio(change).at_least(1.0 - length.fraction);
        let linear = now.advance(ratio, change, StepLength { dual: length.primal, ..length });
        let guess = now.dual * either_way(change.dual * length.primal);
        let product = (linear.slack * linear.dual.min(guess)).at_least(length.barrier_parameter * 0.17);
        solve_time_price(
            self.block,
            trial,
            &AirtimeEquation { guess, product, accuracy: length.accuracy, fees: self.fees },
        );
    }

    #[inline(always)]
    fn move_user<const EXTENDED: bool>(&mut self, row: usize, trial: &mut BlockIterate<V>) {
        let (now, change, length) = (&self.now.users[row], &self.direction.users[row], self.length);
        let (curved, ratios) = now.cubic_segment.advance(change.curved, length);
        let (mut optional, mut ratio) = (curved.lower.slack, ratios.lower * ratios.upper);
        if let Some(flat) = self.now.linear_segments.get(row) {
            let (flat, ratios) = flat.advance(self.direction.linear_segments[row], length);
            (optional, ratio, trial.linear_segments[row]) =
                (optional + flat.lower.slack, ratio * ratios.lower * ratios.upper, flat);
            self.residuals.complementarity += flat.complementarity();
        }
        let (carried, barrier) = self.move_routes::<EXTENDED>(row, ratio, trial);
        let next = &mut trial.users[row];
        (next.cubic_segment, next.optional, next.radio) = (curved, optional, now.radio);
        next.nu = change.nu.mul_add(length.dual, now.nu);
        let flow_residual = self.block.routed_bits(row, optional) - carried;
        trial.users[row].flow_residual = flow_residual;
        let penalty = (now.nu + change.nu).abs() * PENALTY;
        self.residuals.merit +=
            penalty * (flow_residual.abs() - now.flow_residual.abs()) - barrier * length.barrier_parameter;
        self.residuals.complementarity += curved.complementarity();
        self.residuals.residual += (trial.users[row].nu * flow_residual).abs();
    }

    /// Returns the bits that the row's routes carry, and the logarithm of `ratios` times those of their slacks.
    #[inline(always)]
    fn move_routes<const EXTENDED: bool>(&mut self, row: usize, mut ratios: V, trial: &mut BlockIterate<V>) -> (V, V) {
        let (user, length, range) = (&self.block.users[row], self.length, self.block.routes_of(row));
        let (before_frame, mut complementarity) = (user.deadline - self.now.frame(), V::zero());
        let (after_frame, mut barrier, mut carried) = (user.deadline - trial.frame(), V::zero(), V::zero());
        let flows = self.now.routes[range.clone()].iter().zip(&self.direction.routes[range.clone()]);
        let outputs = trial.routes[range.clone()].iter_mut().zip(&mut trial.loads);
        for (path_index, (((flow, &change), (next, used)), route)) in
            flows.zip(outputs).zip(&self.block.routes).enumerate()
        {
            let (mut rise, nu) = (change.slack * length.primal, self.now.users[row].nu);
            let (before, after) = (route.window_in::<EXTENDED>(before_frame), route.window_in::<EXTENDED>(after_frame));
            if EXTENDED && route.has_fee {
                let growth = (after - before) * before.recip_or_zero();
                rise = rise * growth.mul_add(route.fee_share(user.cycles, nu), V::one()).at_least(0.25).recip();
            }
            // A rising flow follows a straight line in f(v), which never reaches v = d.
            let mut rising = rise + 1.0;
            if !EXTENDED || route.has_fixed_rate {
                let filled = flow.slack * route.inv_rate;
                let free = (-filled + (1.0 - 1e-14)).at_least(1e-30);
                rising = (rise * free).mul_add(rise.mul_add(filled, free).recip(), V::one());
            }
            let mut ratio = rise.if_positive(rising, length.falling(rise));
            *next = flow.advance(ratio, change, length);
            if EXTENDED && route.has_latency && before.any_less(V::splat(f64::MIN_POSITIVE)) {
                // A closed route may have any flow. As it opens, its bits must start from nothing.
                let dust = flow.dual * nu.abs().max(route.fee(user.cycles)).recip_or_zero();
                let shrink = dust.min(after).if_positive(dust * (dust + after).recip(), V::one());
                let shrink = before.if_positive(V::one(), shrink);
                (*next, ratio) =
                    (Pair { slack: next.slack * shrink, dual: next.dual * shrink.recip() }, ratio * shrink);
            }
            let mut stretch = route.speed_factor_in::<EXTENDED>(next.slack);
            if EXTENDED && route.shares_links {
                let at = range.start + path_index;
                let (now, own) = (self.now.time_splits[at], self.direction.time_splits[at]);
                let (sharing, cap_ratio) = self.move_sharing(route, (flow.slack, next.slack), now, own);
                let excess = sharing.time_ratio;
                (trial.time_splits[at], ratios, stretch) = (sharing, ratios * cap_ratio, stretch + excess);
                used.links += sharing.rate(next.slack);
            }
            used.server = (user.cycles * next.slack).mul_add(stretch, used.server);
            let bits = next.slack * after;
            if EXTENDED {
                self.fees = bits.mul_add(route.fee(user.cycles), self.fees);
            }
            complementarity = next.slack.mul_add(next.dual, complementarity);
            (carried, ratios) = (carried + bits, ratios * ratio);
            if (path_index + 1) % ROUTES_PER_LOGARITHM == 0 {
                barrier += ln(std::mem::replace(&mut ratios, V::one()));
            }
        }
        self.residuals.complementarity += complementarity;
        (carried, barrier + ln(ratios))
    }

    /// `flows` are `v` before and after. Also returns the ratio of the cap's slack.
    #[inline(always)]
    fn move_sharing(
        &mut self,
        route: &Route<V>,
        flows: (V, V),
        now: TimeSplit<V>,
        TimeSplitStep { spare, cap: change }: TimeSplitStep<V>,
    ) -> (TimeSplit<V>, V) {
        let excess = now.time_ratio * either_way(-(spare * self.length.primal));
        if !route.has_rate_cap {
            return (TimeSplit { time_ratio: excess, cap: Pair::default() }, V::one());
        }
        let ratio = self.length.ratio(change);
        let next = TimeSplit { time_ratio: excess, cap: now.cap.advance(ratio, change, self.length) };
        let (before, after) = (now.overrun(flows.0, route).abs(), next.overrun(flows.1, route).abs());
        self.residuals.merit += now.cap.dual * (change.dual + 1.0).abs() * PENALTY * (after - before);
        self.residuals.complementarity += next.cap.product();
        self.residuals.residual += next.cap.dual * after;
        (next, ratio)
    }
}
