//! Lower bounds on a cell's Lagrangian over a stretch of frames.
//!
//! For any time price `lambda` and levels `w` (the anchor), the cell's Lagrangian is at least
//! `B(T) = sum [L(pi + c w / (Tk - T)) - c surplus(w)] - lambda T`.

use crate::kernel::routes::Market;
use crate::kernel::user::User;
use coopmec_floor::kernel::radio::{Efficiency, MOST_Q};
use coopmec_floor::lanes::Lanes;

/// Bounds give away this share of their terms' size, which covers the rounding in them.
pub const ROUNDING: f64 = 2e-14;

/// A row's part of an anchor.
#[derive(Clone, Copy)]
pub struct Prices<V> {
    /// `pi`
    pub radio: V,
    /// `w`
    pub level: V,
    /// `c w`, plus the toll on a user who would otherwise pass its top flow.
    pub route: V,
    /// The bits worth keeping at the anchor's own frame.
    pub kept: V,
}

impl<V: Lanes> Prices<V> {
    /// `radio` must be the best efficiency at `time_price`.
    #[inline(always)]
    pub fn radio(user: &User<V>, radio: Efficiency<V>, time_price: V, per_bandwidth: V) -> V {
        // Past the solver's own limit on y the price is frozen, which keeps it below the true one.
        user.radio_price(radio, time_price.min(user.noise * MOST_Q), per_bandwidth * radio.nats.recip())
    }
}

#[derive(Clone)]
pub struct Anchor<V> {
    pub rows: Vec<Prices<V>>,
    pub frame: V,
    pub time_price: V,
    /// `sum c surplus(w)`, plus the allowance for rounding.
    pub deduction: V,
    /// `B` and `dB/dT` at `frame`.
    pub value: V,
    pub slope: V,
}

#[inline(always)]
fn per_window<V: Lanes>(user: &User<V>, frame: V) -> V {
    (user.deadline - frame).max(user.deadline * 1e-20).recip()
}

impl<V: Lanes> Anchor<V> {
    pub fn new(rows: usize) -> Self {
        let zero = V::zero();
        let rows = vec![Prices { radio: zero, level: zero, route: zero, kept: zero }; rows];
        Self { rows, frame: zero, time_price: zero, deduction: zero, value: zero, slope: zero }
    }

    /// Completes an anchor whose rows hold their prices. `tolls` is `sum toll * top flow`.
    #[inline(always)]
    pub fn drop_at(&mut self, users: &[User<V>], market: &Market<V>, spread: usize, frame: V, time_price: V, tolls: V) {
        let (mut cost, mut surplus, mut slope) = (V::zero(), tolls, V::zero());
        for (user, prices) in users.iter().zip(&mut self.rows) {
            surplus = user.cycles.mul_add(market.surplus(prices.level), surplus);
            let theta = per_window(user, frame);
            let price = prices.route.mul_add(theta, prices.radio);
            prices.kept = user.worth_keeping(price);
            cost += user.cost(price, prices.kept);
            slope = (user.offloaded(prices.kept) * prices.route).mul_add(theta * theta, slope);
        }
        let cost = cost.group_sum(spread);
        (self.frame, self.time_price) = (frame, time_price);
        self.deduction = surplus.group_sum(spread) + time_price.mul_add(frame, cost) * ROUNDING;
        self.value = cost - self.deduction - time_price * frame;
        self.slope = slope.group_sum(spread) - time_price;
    }

    /// A bound on `B` between the anchor's frame and `end`, from a floor under its curvature:
    /// each user adds `nu theta^2 (2 u - nu (D - u) / (2 p))`, `theta = 1 / tau`, the second term only
    /// while `u` is off its bounds. The bracket is least at the longer frame.
    #[inline(always)]
    pub fn by_curvature<const LONGER: bool>(&self, users: &[User<V>], spread: usize, end: V) -> V {
        let mut curvature = V::zero();
        for (user, prices) in users.iter().zip(&self.rows) {
            let theta = per_window(user, end);
            let there = (theta, user.worth_keeping(prices.route.mul_add(theta, prices.radio)));
            let here = (per_window(user, self.frame), prices.kept);
            let ((short, kept_short), (long, kept_long)) = if LONGER { (here, there) } else { (there, here) };
            let nu = prices.route * long;
            let (fewest, fullest) = (user.offloaded(kept_long), user.offloaded(kept_short));
            let retreat = nu * (nu + prices.radio).recip_or_zero() * (user.bits - fewest) * 0.5;
            let moves = (fullest - user.least).min(user.most - fewest);
            let bracket = fewest + fewest - moves.if_positive(retreat, V::zero());
            let theta = bracket.if_positive(short, long);
            curvature = (prices.route * theta).mul_add(theta * theta * bracket, curvature);
        }
        let curvature = curvature.group_sum(spread);
        let (length, slope) = if LONGER { (end - self.frame, self.slope) } else { (self.frame - end, -self.slope) };
        let lowest_at = curvature.if_positive((-slope / curvature).at_least(0.0).min(length), length);
        self.value + (lowest_at * (curvature * 0.5).mul_add(lowest_at, slope)).at_most(0.0).max(V::splat(f64::MIN))
    }

    /// The same from the tangent of `1 / (Tk - T)`, which makes `B` concave and no larger: its
    /// minimum is then at an end. This one stays sharp where a deadline closes in.
    #[inline(always)]
    pub fn by_tangent(&self, users: &[User<V>], spread: usize, end: V) -> V {
        let (mut cost, mut size) = (V::zero(), V::zero());
        for (user, prices) in users.iter().zip(&self.rows) {
            let theta = per_window(user, self.frame);
            let price = (prices.route * theta).mul_add(theta.mul_add(end - self.frame, V::one()), prices.radio);
            let term =
                user.cost(price, user.worth_keeping(price.at_least(0.0)).min(price.if_positive(user.bits, V::zero())));
            cost += term;
            size += term.abs();
        }
        let airtime = self.time_price * end;
        let rounding = (size.group_sum(spread) + airtime) * ROUNDING;
        self.value.min(cost.group_sum(spread) - self.deduction - airtime - rounding)
    }

    /// A bound for every frame from `start` on: with `lambda = 0`, `B` only rises.
    #[inline(always)]
    pub fn with_free_airtime(&self, users: &[User<V>], spread: usize, per_bandwidth: V, start: V) -> V {
        let mut cost = V::zero();
        for (user, prices) in users.iter().zip(&self.rows) {
            let price = prices.route.mul_add(per_window(user, start), user.noise * per_bandwidth);
            cost += user.cost(price, user.worth_keeping(price));
        }
        cost.group_sum(spread) * (1.0 - ROUNDING) - self.deduction
    }
}
