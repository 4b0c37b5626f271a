//! A block's trial point along the Newton direction, and the change of the merit function there. That is the cost, plus
//! the barrier, plus an exact (l1) penalty on the residuals of the constraints.

use super::airtime::{frame_weight, solve_time_price};
use super::back_substitution::Direction;
use super::central_path::{CentralPath, Residuals};
use super::elastic::shortfall_price;
use crate::instance::block::{Block, Route};
use crate::iterate::block::{BlockIterate, RouteLoad, TimeSplit, UserIterate, sum_by_cell};
use crate::iterate::pair::{Pair, StepLength};
use crate::tuning::TUNING;
use coopmec_numerics::lanes::Lanes;
use coopmec_numerics::lanes::math::ln;

/// The slack factors of so many routes can be multiplied, for one logarithm, without leaving the range of doubles.
const ROUTES_PER_LOGARITHM: usize = 8;

/// The factor for a relative step that is linear in a value when it rises, and in its reciprocal when it falls.
#[inline(always)]
fn positive_factor<V: Lanes>(step: V) -> V {
    let step = step.at_least(-20.0).at_most(20.0);
    step.if_positive(step + 1.0, (-step + 1.0).recip())
}

struct TrialStep<'a, V> {
    block: &'a Block<V>,
    now: &'a BlockIterate<V>,
    direction: &'a Direction<V>,
    length: StepLength<V>,
    sums: Residuals<V>,
    fees: V,
}

/// Each cell goes as far towards `length` as its own ratio test allows, so that one cell does not hold up the network.
#[inline(always)]
pub fn try_step<V: Lanes, const EXTENDED: bool>(
    block: &Block<V>,
    now: &BlockIterate<V>,
    direction: &Direction<V>,
    run: &CentralPath,
    length: StepLength<f64>,
    trial: &mut BlockIterate<V>,
) -> Residuals<V> {
    let (eps, mut length) = (run.barrier_parameter, length.within(direction.min_step.slack));
    let dual_decrease = (-direction.min_step.dual.group_min(block.lanes_per_cell)).at_least(1e-9);
    length.dual = length.dual.min(dual_decrease.recip() * run.policy.ratios.cell_dual);
    let mut step = TrialStep { block, now, direction, length, sums: Residuals::default(), fees: V::zero() };
    let (frame, factors) = now.cell.frame.advance(direction.frame, length);
    (trial.cell.range, trial.cell.frame, trial.penalty_j) = (now.cell.range, frame, now.penalty_j);
    trial.loads.fill(RouteLoad::default());
    for row in 0..block.users.len() {
        step.move_user::<EXTENDED>(row, eps, trial);
    }
    sum_by_cell(&mut trial.loads, block);

    // `lambda` moves over decades, so it never limits the step: Newton's value is only the guess for solving anew.
    let (airtime, own) = (now.cell.airtime, direction.airtime);
    let factor = length.factor(own).at_least(1.0 - length.fraction);
    let linear = airtime.advance(factor, own, StepLength { dual: length.primal, ..length });
    let guess = airtime.dual * positive_factor(own.dual * length.primal);
    // The slots' demand for time is close to a power of `lambda`, but a long idle time makes its equation linear.
    let guess = (now.frame() * TUNING.long_idle_time).if_less(airtime.slack, guess.min(linear.dual), guess);
    let product = (linear.slack * linear.dual.min(guess)).at_least(eps * TUNING.min_airtime_product);
    solve_time_price(block, trial, &[guess, product, step.fees], run.policy.accuracy);

    let (weight, next, mut sums) = (block.cell_weight(), &trial.cell, step.sums);
    let idle = block.cell.active.if_positive(next.airtime.slack * airtime.slack.recip(), V::one());
    let barrier = ln(factors.lower * idle) + frame_weight(block) * ln(factors.upper);
    sums.merit += weight * (next.cost - now.cell.cost - barrier * eps);
    sums.complementarity += weight * (next.frame.complementarity() + next.airtime.complementarity());
    // Radio energy is so curved in `T` that even a full step leaves some of the way to go.
    let moved = (now.cell.frame.lower.slack * direction.frame.lower.slack * now.frame().recip()).abs().at_most(1.0);
    let left = (moved * moved + (-length.primal + 1.0)).at_most(1.0);
    let predicted_decrease = weight * next.airtime.dual * now.frame() * moved * moved * left;
    Residuals { cost: next.cost * block.lane_share(), predicted_decrease, ..sums }
}

impl<V: Lanes> TrialStep<'_, V> {
    #[inline(always)]
    fn move_user<const EXTENDED: bool>(&mut self, row: usize, eps: f64, trial: &mut BlockIterate<V>) {
        let (now, step, length) = (&self.now.users[row], &self.direction.users[row], self.length);
        let (cubic_segment, factors) = now.cubic_segment.advance(step.cubic_segment, length);
        let (mut optional, mut factor) = (cubic_segment.lower.slack, factors.lower * factors.upper);
        for at in self.block.segments_of(row) {
            let (linear, factors) = self.now.linear_segments[at].advance(self.direction.linear_segments[at], length);
            (optional, factor) = (optional + linear.lower.slack, factor * factors.lower * factors.upper);
            trial.linear_segments[at] = linear;
            self.sums.complementarity += linear.complementarity();
        }
        let mut shortfall = V::zero();
        if self.now.penalty_j > 0.0 {
            let (before, step) = (self.now.shortfalls[row], self.direction.shortfalls[row]);
            let next = before.advance(length.factor(step), step, length);
            (trial.shortfalls[row], shortfall, factor) = (next, next.slack, factor * length.factor(step));
            self.sums.complementarity += next.complementarity();
            self.sums.merit += shortfall_price(&self.block.users[row], self.now.penalty_j) * (shortfall - before.slack);
        }
        let (carried, barrier) = self.move_flows::<EXTENDED>(row, factor, trial);
        let (nu, flow_residual) =
            (step.nu.mul_add(length.dual, now.nu), self.block.routed_bits(row, optional) - carried - shortfall);
        trial.users[row] = UserIterate { optional, cubic_segment, nu, flow_residual, radio: now.radio };
        let penalty = (now.nu + step.nu).abs() * TUNING.penalty;
        self.sums.merit += penalty * (flow_residual.abs() - now.flow_residual.abs()) - barrier * eps;
        self.sums.complementarity += cubic_segment.complementarity();
        self.sums.infeasibility += (nu * flow_residual).abs();
    }

    /// Returns the bits that the row's routes carry, and the logarithm of `factors` times those of their slacks.
    #[inline(always)]
    fn move_flows<const EXTENDED: bool>(&mut self, row: usize, mut factors: V, trial: &mut BlockIterate<V>) -> (V, V) {
        let (user, length, range) = (&self.block.users[row], self.length, self.block.routes_of(row));
        let (time_before, time_after) = (user.deadline - self.now.frame(), user.deadline - trial.frame());
        let (nu, [mut complementarity, mut barrier, mut carried]) = (self.now.users[row].nu, [V::zero(); 3]);
        let flows = self.now.routes[range.clone()].iter().zip(&self.direction.routes[range.clone()]);
        let outputs = trial.routes[range.clone()].iter_mut().zip(&mut trial.loads);
        for (index, (((flow, &step), (next, load)), route)) in flows.zip(outputs).zip(&self.block.routes).enumerate() {
            let (before, after) = (route.window_in::<EXTENDED>(time_before), route.window_in::<EXTENDED>(time_after));
            let mut rise = step.slack * length.primal;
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
            let mut factor = rise.if_positive(rising, length.safe_factor(rise));
            *next = flow.advance(factor, step, length);
            if EXTENDED && route.has_latency && before.any_less(V::splat(f64::MIN_POSITIVE)) {
                // A closed route may have any flow. As it opens, its bits must start from almost nothing.
                let tiny = flow.dual * nu.abs().max(route.fee(user.cycles)).recip_or_zero();
                let shrink = tiny.min(after).if_positive(tiny * (tiny + after).recip(), V::one());
                let shrink = before.if_positive(V::one(), shrink);
                *next = Pair { slack: next.slack * shrink, dual: next.dual * shrink.recip() };
                factor = factor * shrink;
            }
            let mut speed = if EXTENDED && !route.has_fixed_rate { V::one() } else { route.speed_factor(next.slack) };
            if EXTENDED && route.shares_links {
                let split = self.move_time_split(route, range.start + index, next.slack, &mut factors);
                (trial.time_splits[range.start + index], speed) = (split, speed + split.time_ratio);
                load.links += split.rate(next.slack);
            }
            load.server = (user.cycles * next.slack).mul_add(speed, load.server);
            if EXTENDED {
                self.fees = (next.slack * after).mul_add(route.fee(user.cycles), self.fees);
            }
            complementarity = next.slack.mul_add(next.dual, complementarity);
            (carried, factors) = (carried + next.slack * after, factors * factor);
            if (index + 1) % ROUTES_PER_LOGARITHM == 0 {
                barrier += ln(std::mem::replace(&mut factors, V::one()));
            }
        }
        self.sums.complementarity += complementarity;
        (carried, barrier + ln(factors))
    }

    /// For the flow `at`, which becomes `flow`. Multiplies `factors` by that of the cap's slack.
    #[inline(always)]
    fn move_time_split(&mut self, route: &Route<V>, at: usize, flow: V, factors: &mut V) -> TimeSplit<V> {
        let (now, step, length) = (self.now.time_splits[at], self.direction.time_splits[at], self.length);
        let time_ratio = now.time_ratio * positive_factor(-(step.log_inv_ratio * length.primal));
        let time_ratio = route.infinite_server.if_positive(now.time_ratio, time_ratio);
        if !route.has_rate_cap {
            return TimeSplit { time_ratio, cap: Pair::default() };
        }
        let next = TimeSplit { time_ratio, cap: now.cap.advance(length.factor(step.cap), step.cap, length) };
        let (before, after) =
            (now.cap_residual(self.now.routes[at].slack, route), next.cap_residual(flow, route).abs());
        self.sums.merit += now.cap.dual * (step.cap.dual + 1.0).abs() * TUNING.penalty * (after - before.abs());
        self.sums.complementarity += next.cap.complementarity();
        self.sums.infeasibility += next.cap.dual * after;
        *factors = *factors * length.factor(step.cap);
        next
    }
}
