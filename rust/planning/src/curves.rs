//! Piecewise linear lower bounds on a user's convex costs, if it had its station's band and every link to itself.

use crate::path_bounds::PathBounds;
use crate::tuning::TUNING;
use coopmec_model::tolerances::{BITS_ROUNDING, MAX_COST_J, PRIMAL_FEASIBILITY};
use coopmec_model::user::{Uplink, User};
use std::f64::consts::LN_2;

const BISECTIONS: usize = 50;
/// The range of the logarithm of an upload's time.
const MAX_LOG_SECONDS: f64 = 400.0;
/// Keeps `e^y` finite.
const MAX_EXPONENT: f64 = 700.0;

#[derive(Clone, Copy)]
struct Tangent {
    x: f64,
    value: f64,
    slope: f64,
}

impl Tangent {
    fn at(&self, x: f64) -> f64 {
        self.value + self.slope * (x - self.x)
    }
}

/// The vertices of the envelope of tangents that rise in `x`, from `start` to the last of them. Both ends of an edge
/// lie on or below one tangent, however the intersections are rounded.
fn envelope(tangents: &[Tangent], start: f64) -> impl Iterator<Item = (f64, f64)> {
    let inner = tangents.windows(2).map(|pair| {
        let (left, right) = (pair[0], pair[1]);
        let x = left.x + (left.value - right.at(left.x)) / (right.slope - left.slope);
        let x = x.max(left.x).min(right.x);
        (x, left.at(x).min(right.at(x)))
    });
    let first = tangents.first().map(|first| (start, first.at(start)));
    first.into_iter().chain(inner).chain(tangents.last().map(|last| (last.x, last.value)))
}

/// The least `x` in a range at which a rising `slope` is not negative, from above.
fn minimiser(mut low: f64, mut high: f64, slope: impl Fn(f64) -> f64) -> f64 {
    for _ in 0..BISECTIONS {
        let middle = 0.5 * (low + high);
        if slope(middle) < 0.0 { low = middle } else { high = middle }
    }
    high
}

/// A deadline, with the most by which a solution may pass it.
fn latest_s(user: &User) -> f64 {
    user.deadline_s * (1.0 + PRIMAL_FEASIBILITY)
}

pub struct Server {
    pub hz: f64,
    pub max_task_hz: f64,
    pub joules_per_cycle: f64,
}

impl Server {
    fn fee(&self, user: &User, bounds: &PathBounds) -> f64 {
        bounds.joules_per_bit + self.joules_per_cycle * user.cycles_per_bit
    }
}

/// The cost of a whole task on its phone or dropped, whichever is less.
pub fn unsent_j(user: &User) -> f64 {
    let local = (user.may_stay_local() && user.cpu.max_hz > 0.0).then(|| user.run_locally(user.bits));
    local.filter(|local| local.seconds <= latest_s(user)).map_or(f64::INFINITY, |run| run.cost_j).min(user.drop_cost_j)
}

/// The upload of a whole task. In `t` seconds it costs `weight t (e^(unit / t) - 1) / snr + delay_weight t`.
pub struct Upload<'a> {
    user: &'a User,
    unit_s: f64,
    weighted_noise_w: f64,
    fastest_s: f64,
    cheapest_s: f64,
}

impl<'a> Upload<'a> {
    /// None if the user may not send, or cannot.
    pub fn new(user: &'a User, uplink: &Uplink) -> Option<Self> {
        let (unit_s, weighted_noise_w) = (user.bits * LN_2 / uplink.bandwidth_hz, user.weight / uplink.snr_per_watt);
        let seconds = |power_w: f64| unit_s / (power_w * uplink.snr_per_watt).ln_1p();
        let (fastest_s, slowest_s) = (seconds(uplink.max_power_w), seconds(uplink.min_power_w));
        let mut upload = Self { user, unit_s, weighted_noise_w, fastest_s, cheapest_s: slowest_s };
        if user.delay_weight > 0.0 && fastest_s < slowest_s {
            let best_s = minimiser(-MAX_LOG_SECONDS, MAX_LOG_SECONDS, |log_s| upload.slope(log_s.exp())).exp();
            upload.cheapest_s = best_s.max(fastest_s).min(slowest_s);
        }
        (uplink.works() && user.max_sent >= user.bits * (1.0 - BITS_ROUNDING)).then_some(upload)
    }

    fn cost_j(&self, seconds: f64) -> f64 {
        (self.weighted_noise_w * (self.unit_s / seconds).exp_m1() + self.user.delay_weight) * seconds
    }

    fn slope(&self, seconds: f64) -> f64 {
        let y = (self.unit_s / seconds).min(MAX_EXPONENT);
        // `(y - 1) e^y + 1`, which cancels for a small `y`.
        let q = if y < 1e-4 { y * y * (0.5 + y / 3.0) } else { (y - 1.0) * y.exp_m1() + y };
        self.user.delay_weight - self.weighted_noise_w * q
    }

    /// Calls `add` on (share of the server, cost) points whose convex hull lies below the route's trade-off. Returns
    /// whether there is no trade-off, so that a point is the route itself.
    pub fn points(&self, bounds: &PathBounds, server: &Server, tangents: usize, mut add: impl FnMut(f64, f64)) -> bool {
        let user = self.user;
        let waiting_weight = user.delay_weight + user.weight * user.uplink.idle_power_w;
        let (cycles, transit_s) = (user.bits * user.cycles_per_bit, bounds.latency_s + user.bits / bounds.rate_bps);
        let (window_s, fixed_j) =
            (latest_s(user) - transit_s, user.bits * server.fee(user, bounds) + waiting_weight * transit_s);
        // Times on the server. Its share is `alone_s` over that time.
        let (alone_s, shortest_s, longest_s) =
            (cycles / server.hz, cycles / server.max_task_hz, window_s - self.fastest_s);
        if longest_s.is_nan() || shortest_s > longest_s {
            return true;
        }
        let best_s = if waiting_weight > 0.0 { shortest_s } else { (window_s - self.cheapest_s).max(shortest_s) };
        let tangent = |server_s: f64| {
            let upload_s = (window_s - server_s).max(self.fastest_s).min(self.cheapest_s);
            let slope = waiting_weight - if upload_s < self.cheapest_s { self.slope(upload_s) } else { 0.0 };
            let value = fixed_j + waiting_weight * server_s + self.cost_j(upload_s);
            let share = if alone_s > 0.0 { alone_s / server_s } else { 0.0 };
            Tangent { x: share, value, slope: -slope * server_s / share }
        };
        let (best, least_share) = (tangent(best_s), if alone_s > 0.0 { alone_s / longest_s } else { 0.0 });
        if best.x <= least_share || !(best.value < MAX_COST_J && best.slope.is_finite()) {
            add(least_share, if best.value.is_nan() { 0.0 } else { best.value.min(MAX_COST_J) });
            return true;
        }
        let above_least = |index: usize| TUNING.share_ratio.powf(-(index as f64) / (tangents - 1) as f64);
        let shares = (1..tangents).rev().map(|index| least_share + (best.x - least_share) * above_least(index));
        let others = shares.map(|share| tangent(alone_s / share));
        let is_moderate = |other: &Tangent| other.value <= TUNING.cost_ratio * best.value && other.slope.is_finite();
        let all: Vec<_> = others.filter(is_moderate).chain([best]).collect();
        envelope(&all, least_share).for_each(|(share, cost_j)| add(share, cost_j.max(0.0)));
        false
    }
}

/// Calls `add` on the pieces of a split task, each with its bits and with what sending them saves. That is infinite for
/// bits that must be sent. Returns the cost, without fees, if all pieces are sent.
pub fn pieces(user: &User, tangents: usize, mut add: impl FnMut(f64, f64)) -> f64 {
    let (uplink, cpu, seconds) = (&user.uplink, &user.cpu, latest_s(user));
    let (threshold, drop_price) = (user.drop_threshold(), user.drop_cost_j / user.bits);
    let nats_per_bit = LN_2 / (uplink.bandwidth_hz * seconds);
    // The phone and the dropped bits, and an upload that takes until the deadline.
    let tangent = |sent: f64| {
        let (kept, dropped) = ((user.bits - sent).min(threshold), user.bits - sent - threshold);
        let local = user.run_locally(kept);
        let growth = if local.hz > cpu.min_hz { 3.0 } else { 1.0 };
        let local_price = growth * user.weight * cpu.capacitance * user.cycles_per_bit * local.hz * local.hz;
        let (mut value, mut slope) = match dropped > 0.0 {
            true => (local.cost_j + dropped * drop_price, -drop_price),
            false => (local.cost_j, -local_price.min(drop_price)),
        };
        if uplink.works() {
            let noise_j = user.weight * seconds / uplink.snr_per_watt;
            value += noise_j * (sent * nats_per_bit).exp_m1();
            slope += noise_j * nats_per_bit * (sent * nats_per_bit).exp();
        }
        Tangent { x: sent, value, slope }
    };
    let (least, most) = (user.min_sent, (uplink.max_rate_bps() * seconds).min(user.max_sent).max(user.min_sent));
    let best = minimiser(least, most, |sent| tangent(sent).slope);
    let forced = (tangents as f64 * least / best).ceil();
    (0..forced as usize).for_each(|_| add(least / forced, f64::INFINITY));

    let steps = tangents.saturating_sub(forced as usize + 1).max(1);
    let sent = |step: usize| best - (best - least) * (steps - step) as f64 / steps as f64;
    let all: Vec<_> = (0..=steps).map(|step| tangent(sent(step))).collect();
    let vertices: Vec<_> = envelope(&all, least).collect();
    if !all.iter().all(|tangent| tangent.value < MAX_COST_J && tangent.slope.is_finite()) {
        return 0.0;
    }
    let mut cost_j = all[steps].value;
    for pair in vertices.windows(2) {
        let (bits, saving_j) = (pair[1].0 - pair[0].0, pair[0].1 - pair[1].1);
        if saving_j > 0.0 && bits > 0.0 { add(bits, saving_j) } else { cost_j += saving_j.min(0.0) }
    }
    cost_j
}

/// The share of the server and the cost of some bits of a split task. They are computed until the deadline, once
/// `ahead` bits have been uploaded and forwarded.
pub fn piece_point(user: &User, bits: f64, ahead: f64, bounds: &PathBounds, server: &Server) -> Option<(f64, f64)> {
    let window_s = latest_s(user) - bounds.latency_s;
    let transfer_s = if ahead > 0.0 { ahead / user.uplink.max_rate_bps() + ahead / bounds.rate_bps } else { 0.0 };
    let server_s = window_s - transfer_s.min(TUNING.max_upload_share * window_s);
    let point = (bits * user.cycles_per_bit / server_s / server.hz, bits * server.fee(user, bounds));
    (window_s > 0.0 && user.uplink.works()).then_some(point)
}
