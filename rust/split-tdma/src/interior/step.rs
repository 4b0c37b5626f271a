//! A trial point along the Newton direction, and how it changes the merit function: the cost,
//! plus the barrier, plus a penalty on the constraints' residuals.

use super::airtime::{Filling, fill_frame, frame_weight};
use super::direction::{Direction, SharingChange};
use super::tally::Tally;
use crate::instance::block::{Block, Route};
use crate::state::pair::{Pair, Stride};
use crate::state::point::{Point, Sharing, Usage};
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
    now: &'a Point<V>,
    direction: &'a Direction<V>,
    stride: Stride<V>,
    tally: Tally<V>,
    fees: V,
}

/// Each cell goes as far along `stride` as its own slacks allow, so one cell does not hold up a city.
#[inline(always)]
pub fn try_step<V: Lanes, const WIDE: bool>(
    block: &Block<V>,
    now: &Point<V>,
    direction: &Direction<V>,
    stride: Stride<f64>,
    trial: &mut Point<V>,
) -> Tally<V> {
    let mut stride = stride.within(direction.steepest.slack);
    stride.dual = stride
        .dual
        .min((-direction.steepest.price.group_min(block.spread)).at_least(1e-9).recip() * stride.cell_dual_lead);
    let mut step = Step { block, now, direction, stride, tally: Tally::default(), fees: V::zero() };
    let (frame, ratios) = now.cell.frame.advance(direction.frame, stride);
    trial.fit(block);
    (trial.cell.range, trial.cell.frame) = (now.cell.range, frame);
    trial.usage.fill(Usage::default());
    for row in 0..block.users.len() {
        step.move_user::<WIDE>(row, trial);
    }
    trial.add_up_usage(block);
    step.move_airtime(trial);

    let (once, next, mut tally) = (block.once(), &trial.cell, step.tally);
    let idle = block.cell.live.if_positive(next.airtime.slack * now.cell.airtime.slack.recip(), V::one());
    let barrier = ln(ratios.lower * idle) + frame_weight(block) * ln(ratios.upper);
    tally.merit += once * (next.cost - now.cell.cost - barrier * stride.target);
    // Radio energy is so curved in `T` that even a full step leaves some of the way to go.
    let moved = (now.cell.frame.lower.slack * direction.frame.lower.slack * now.frame().recip()).abs().at_most(1.0);
    let left = (moved * moved + (-stride.primal + 1.0)).at_most(1.0);
    tally.travel += once * next.airtime.price * now.frame() * moved * moved * left;
    tally.add_cells(block, next);
    tally
}

impl<V: Lanes> Step<'_, V> {
    /// `lambda` moves over decades, so it never limits the step: Newton's value is only a guess.
    #[inline(always)]
    fn move_airtime(&self, trial: &mut Point<V>) {
        let (now, change, stride) = (self.now.cell.airtime, self.direction.airtime, self.stride);
        let ratio = stride.ratio(change).at_least(1.0 - stride.fraction);
        let linear = now.advance(ratio, change, Stride { dual: stride.primal, ..stride });
        let guess = now.price * either_way(change.price * stride.primal);
        let product = (linear.slack * linear.price.min(guess)).at_least(stride.target * 0.17);
        fill_frame(self.block, trial, &Filling { guess, product, accuracy: stride.accuracy, fees: self.fees });
    }

    #[inline(always)]
    fn move_user<const WIDE: bool>(&mut self, row: usize, trial: &mut Point<V>) {
        let (now, change, stride) = (&self.now.users[row], &self.direction.users[row], self.stride);
        let (curved, ratios) = now.curved.advance(change.curved, stride);
        let (mut optional, mut ratio) = (curved.lower.slack, ratios.lower * ratios.upper);
        if let Some(flat) = self.now.flats.get(row) {
            let (flat, ratios) = flat.advance(self.direction.flats[row], stride);
            (optional, ratio, trial.flats[row]) =
                (optional + flat.lower.slack, ratio * ratios.lower * ratios.upper, flat);
            self.tally.products += flat.products();
        }
        let (carried, barrier) = self.move_routes::<WIDE>(row, ratio, trial);
        let next = &mut trial.users[row];
        (next.curved, next.optional, next.radio) = (curved, optional, now.radio);
        next.nu = change.nu.mul_add(stride.dual, now.nu);
        let uncarried = self.block.routed(row, optional) - carried;
        trial.users[row].uncarried = uncarried;
        let penalty = (now.nu + change.nu).abs() * PENALTY;
        self.tally.merit += penalty * (uncarried.abs() - now.uncarried.abs()) - barrier * stride.target;
        self.tally.products += curved.products();
        self.tally.residual += (trial.users[row].nu * uncarried).abs();
    }

    /// Returns the bits that the row's routes carry, and the logarithm of `ratios` times those of their slacks.
    #[inline(always)]
    fn move_routes<const WIDE: bool>(&mut self, row: usize, mut ratios: V, trial: &mut Point<V>) -> (V, V) {
        let (user, stride, range) = (&self.block.users[row], self.stride, self.block.routes_of(row));
        let (before_frame, mut products) = (user.deadline - self.now.frame(), V::zero());
        let (after_frame, mut barrier, mut carried) = (user.deadline - trial.frame(), V::zero(), V::zero());
        let flows = self.now.routes[range.clone()].iter().zip(&self.direction.routes[range.clone()]);
        let outputs = trial.routes[range.clone()].iter_mut().zip(&mut trial.usage);
        for (rank, (((flow, &change), (next, used)), route)) in flows.zip(outputs).zip(&self.block.routes).enumerate() {
            let (mut rise, nu) = (change.slack * stride.primal, self.now.users[row].nu);
            let (before, after) = (route.window_in::<WIDE>(before_frame), route.window_in::<WIDE>(after_frame));
            if WIDE && route.charges {
                let growth = (after - before) * before.recip_or_zero();
                rise = rise * growth.mul_add(route.fee_share(user.cycles, nu), V::one()).at_least(0.25).recip();
            }
            // A rising flow follows a straight line in f(v), which never reaches v = d.
            let mut rising = rise + 1.0;
            if !WIDE || route.is_fixed {
                let filled = flow.slack * route.per_rate;
                let free = (-filled + (1.0 - 1e-14)).at_least(1e-30);
                rising = (rise * free).mul_add(rise.mul_add(filled, free).recip(), V::one());
            }
            let mut ratio = rise.if_positive(rising, stride.falling(rise));
            *next = flow.advance(ratio, change, stride);
            if WIDE && route.is_late && before.any_less(V::splat(f64::MIN_POSITIVE)) {
                // A closed route may have any flow. As it opens, its bits must start from nothing.
                let dust = flow.price * nu.abs().max(route.fee(user.cycles)).recip_or_zero();
                let shrink = dust.min(after).if_positive(dust * (dust + after).recip(), V::one());
                let shrink = before.if_positive(V::one(), shrink);
                (*next, ratio) =
                    (Pair { slack: next.slack * shrink, price: next.price * shrink.recip() }, ratio * shrink);
            }
            let mut stretch = route.stretch_in::<WIDE>(next.slack);
            if WIDE && route.shares {
                let at = range.start + rank;
                let (now, own) = (self.now.sharings[at], self.direction.sharings[at]);
                let (sharing, cap_ratio) = self.move_sharing(route, (flow.slack, next.slack), now, own);
                let excess = sharing.excess;
                (trial.sharings[at], ratios, stretch) = (sharing, ratios * cap_ratio, stretch + excess);
                used.links += sharing.rate(next.slack);
            }
            used.server = (user.cycles * next.slack).mul_add(stretch, used.server);
            let bits = next.slack * after;
            if WIDE {
                self.fees = bits.mul_add(route.fee(user.cycles), self.fees);
            }
            products = next.slack.mul_add(next.price, products);
            (carried, ratios) = (carried + bits, ratios * ratio);
            if (rank + 1) % ROUTES_PER_LOGARITHM == 0 {
                barrier += ln(std::mem::replace(&mut ratios, V::one()));
            }
        }
        self.tally.products += products;
        (carried, barrier + ln(ratios))
    }

    /// `flows` are `v` before and after. Also returns the ratio of the cap's slack.
    #[inline(always)]
    fn move_sharing(
        &mut self,
        route: &Route<V>,
        flows: (V, V),
        now: Sharing<V>,
        SharingChange { spare, cap: change }: SharingChange<V>,
    ) -> (Sharing<V>, V) {
        let excess = now.excess * either_way(-(spare * self.stride.primal));
        if !route.is_capped {
            return (Sharing { excess, cap: Pair::default() }, V::one());
        }
        let ratio = self.stride.ratio(change);
        let next = Sharing { excess, cap: now.cap.advance(ratio, change, self.stride) };
        let (before, after) = (now.overrun(flows.0, route).abs(), next.overrun(flows.1, route).abs());
        self.tally.merit += now.cap.price * (change.price + 1.0).abs() * PENALTY * (after - before);
        self.tally.products += next.cap.product();
        self.tally.residual += next.cap.price * after;
        (next, ratio)
    }
}
