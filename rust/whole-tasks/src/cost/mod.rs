//! The Lagrangian subproblem of one option: the least that it costs at given multipliers, with derivatives.
//!
//! An offloaded task passes three stages: the upload, the links and the server. They are coupled only by the *time
//! weight* `Om`, which is `delay_weight` plus the multiplier of the deadline, and after the upload the idle weight too.
//! The cost is concave in the multipliers. Derivatives are taken in relative changes of the multipliers, so all of them
//! are in joules.

mod efficiency;
mod radio;

pub use radio::{Radio, Upload};

/// What a multiplier in an option's cost belongs to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum TermKind {
    /// A cell's band, or under TDMA its airtime.
    Radio,
    Links,
    Server,
    /// TDMA: `theta`, on `frame <= the frame that the user's deadline allows for`.
    FrameDeadline,
    /// TDMA: `phi`, on `frame <= the frame whose delay the user is charged`.
    FrameDelay,
    Cardinality,
}

/// The cost is linear in the multipliers of all later kinds.
pub const NONLINEAR_KINDS: usize = TermKind::FrameDelay as usize;
/// The kinds of the stages after the upload, in the order of every array over them.
pub const STAGES: [TermKind; 2] = [TermKind::Links, TermKind::Server];

/// The largest `x = Om^(-1/2)`, which stands for a time weight of 0.
const MAX_X: f64 = 1e100;
pub const MIN_TIME_WEIGHT: f64 = 1.0 / (MAX_X * MAX_X);

#[derive(Clone, Copy, PartialEq)]
pub struct Interval {
    pub min: f64,
    pub max: f64,
}

impl Interval {
    pub fn at(value: f64) -> Self {
        Self { min: value, max: value }
    }

    pub fn width(&self) -> f64 {
        self.max - self.min
    }

    pub fn middle(&self) -> f64 {
        0.5 * (self.min + self.max)
    }
}

/// A stage after the upload. Done in `t >= min_s` seconds, it pays `priced_work / t` for its resources.
pub struct Stage {
    min_s: f64,
    /// The sum over its resources of price times the time with all of the resource.
    priced_work: f64,
    root: f64,
}

impl Stage {
    pub fn new(min_s: f64, priced_work: f64) -> Self {
        Self { min_s, priced_work, root: priced_work.sqrt() }
    }

    /// The square-root rule `t = sqrt(priced_work / Om)`, which is linear in `x = Om^(-1/2)`. Also `dt / d ln x`.
    #[inline(always)]
    fn time(&self, x: f64) -> (f64, f64) {
        let seconds = self.root * x;
        if seconds > self.min_s { (seconds, seconds) } else { (self.min_s, 0.0) }
    }
}

/// An offloading option at given prices, apart from its upload.
pub struct Subproblem {
    pub stages: [Stage; 2],
    /// The deadline, less the latency.
    pub window_s: f64,
    pub delay_weight: f64,
    /// What a second of the later stages costs besides.
    pub idle_weight: f64,
    /// Fees, and the cost of the latency.
    pub fixed_j: f64,
    /// How exactly a binding deadline is met.
    pub tolerance: f64,
}

impl Subproblem {
    /// Under TDMA every second of the frame and of the later stages costs the waiting weight.
    #[inline(always)]
    pub fn after_frame(self) -> Self {
        Self { delay_weight: self.delay_weight + self.idle_weight, idle_weight: 0.0, ..self }
    }

    /// The later stages' `x` at that of the upload, and the derivative of the one's logarithm in the other's.
    #[inline(always)]
    fn later(&self, x: f64) -> (f64, f64) {
        if self.idle_weight == 0.0 {
            return (x, 1.0);
        }
        let ratio = (1.0 + self.idle_weight * x * x).recip();
        (x * ratio.sqrt(), ratio)
    }

    /// The time of all stages at the upload's `x = Om^(-1/2)`, and its derivative in `ln x`.
    #[inline(always)]
    fn time(&self, x: f64, upload: &Upload) -> (f64, f64) {
        let (x, ratio) = self.later(x);
        let (links, server) = (self.stages[0].time(x), self.stages[1].time(x));
        (upload.seconds + links.0 + server.0, 2.0 * upload.time_by_weight + ratio * links.1 + ratio * server.1)
    }

    /// Otherwise a priced stage takes all the time that the deadline leaves.
    #[inline(always)]
    pub fn may_end_early(&self) -> bool {
        self.delay_weight + self.idle_weight > 0.0 || self.stages.iter().all(|stage| stage.root == 0.0)
    }

    /// Solves `time(x) = window_s` by Newton's method in a bracket below `max_x`. The last call of `time` is at the
    /// root.
    #[inline(always)]
    fn meet_deadline(&self, window_s: f64, x: f64, max_x: f64, mut time: impl FnMut(f64) -> (f64, f64)) -> f64 {
        // The first bracket keeps `Om` and its products within range.
        let (mut low, mut high) = (1e-115, max_x);
        let (mut x, mut max_factor) = (x.max(low).min(high), 4.0);
        for step in 1.. {
            let (seconds, slope_s) = time(x);
            let slack_s = window_s - seconds;
            *(if slack_s > 0.0 { &mut low } else { &mut high }) = x;
            let is_met = slack_s.abs() <= self.tolerance * slope_s + 1e-15 * window_s;
            if is_met || high <= low * (1.0 + 1e-15) || step == 200 {
                break;
            }
            let newton = x * (1.0 + slack_s / slope_s);
            // Where Newton's method is slow, every other step bisects instead.
            if low < newton && newton < high && (step < 8 || step % 2 == 0) {
                x = newton;
            } else {
                x = (low * high).sqrt().clamp(x / max_factor, x * max_factor);
                max_factor = (max_factor * max_factor).min(1e40);
            }
        }
        x
    }
}

/// A subproblem's solution. The next solve starts from it.
#[derive(Clone, Copy, Default)]
pub struct OptionCost {
    pub value: f64,
    /// By [`TermKind`]: multiplier times derivative, which for a resource is the payment for it.
    pub gradient: [f64; TermKind::Cardinality as usize + 1],
    /// Negated, and so positive semidefinite.
    pub hessian: [[f64; NONLINEAR_KINDS]; NONLINEAR_KINDS],
    pub upload: Upload,
    pub stage_s: [f64; 2],
    /// `Om` after the upload, and during it if a deadline binds.
    pub time_weight: f64,
    pub binding_weight: Option<f64>,
    /// The deadline's multiplier times its slack, which is not quite 0 since `Om` is inexact.
    pub complementarity: f64,
}

impl OptionCost {
    /// With bands. `upload` gives the best upload at any `Om`, and `unconstrained` is that at `delay_weight`.
    #[inline(always)]
    pub fn solve_with_band(
        &mut self,
        subproblem: &Subproblem,
        (radio, band_price): (&Radio, f64),
        unconstrained: &Upload,
        upload: impl Fn(f64, &Upload) -> Upload,
    ) {
        let Subproblem { window_s, delay_weight, .. } = *subproblem;
        let mut x = delay_weight.sqrt().recip().min(MAX_X);
        let binds = !subproblem.may_end_early() || subproblem.time(x, unconstrained).0 > window_s;
        if binds {
            let start = self.binding_weight.unwrap_or(self.time_weight).sqrt().recip();
            x = subproblem.meet_deadline(window_s, start, x, |x| {
                self.upload = upload((x * x).recip(), &self.upload);
                subproblem.time(x, &self.upload)
            });
        } else {
            self.upload = *unconstrained;
        }
        self.binding_weight = binds.then(|| (x * x).recip());
        let upload_weight = self.binding_weight.unwrap_or(delay_weight);
        self.time_weight = upload_weight + subproblem.idle_weight;
        self.set_stages(subproblem, subproblem.later(x).0);
        let Upload { seconds, share, share_by_price, time_by_price, time_by_weight, .. } = self.upload;
        (self.gradient[0], self.hessian[0][0]) = (band_price * share, band_price * share_by_price);
        self.value += self.gradient[0] + radio.weighted_energy(&self.upload) + delay_weight * seconds;
        if binds {
            let time_by_weight = time_by_weight * (self.time_weight / upload_weight);
            self.add_deadline(upload_weight - delay_weight, window_s - seconds, time_by_price, time_by_weight);
        }
    }

    /// The closed form of [`Self::solve_with_band`] in a quadratic component, for a user who is not fixed.
    /// `root` is `sqrt(weight * time with all of the server)`. The upload and the links' time are not set.
    #[inline(always)]
    pub fn solve_quadratic(&mut self, unshared_j: f64, root: f64, price: f64, weight: f64) {
        const SERVER: usize = TermKind::Server as usize;
        let (free, min) = (root * price.sqrt(), root * root);
        let (payment, delay, curvature) = if free > min { (free, free, 0.5 * free) } else { (price, min, 0.0) };
        (self.gradient[SERVER], self.hessian[SERVER][SERVER]) = (payment, curvature);
        (self.value, self.stage_s[1]) = (unshared_j + payment + delay, delay / weight);
    }

    /// Under TDMA, with the best `slot` at the price of airtime. The later stages wait for the user's own copy of the
    /// frame, which it chooses from `frame` and is paid `theta` a second for. The subproblem's `delay_weight` is the
    /// waiting weight, which is charged for all of the frame, so the slot costs only the `net_price`.
    pub fn solve_with_slot(
        &mut self,
        subproblem: &Subproblem,
        (radio, airtime_price, net_price): (&Radio, f64, f64),
        slot: &Upload,
        frame: Interval,
        [theta, phi]: [f64; 2],
    ) {
        let Subproblem { window_s, delay_weight, ref stages, .. } = *subproblem;
        let time = |x| subproblem.time(x, &Upload::default());
        // Unless the range clips the copy, the deadline's multiplier is `theta`.
        let [mut x, max_x] = [delay_weight + theta, delay_weight].map(|weight| weight.sqrt().recip().min(MAX_X));
        let unclipped_s = window_s - time(x).0;
        let frame_s = unclipped_s.max(frame.min).min(frame.max);
        let (left_s, is_clipped) = (window_s - frame_s, frame_s != unclipped_s);
        let binds = is_clipped && time(max_x).0 > left_s;
        if is_clipped {
            let start = if theta > 0.0 { x } else { self.time_weight.sqrt().recip() };
            x = if binds { subproblem.meet_deadline(left_s, start, max_x, time) } else { max_x };
        }
        self.time_weight = (x * x).recip();
        self.set_stages(subproblem, x);
        if binds {
            self.add_deadline(self.time_weight - delay_weight, left_s, 0.0, 0.0);
        }
        if is_clipped && left_s + 1e-9 * window_s < stages[0].min_s + stages[1].min_s {
            // Even the shortest frame is too long.
            self.value = f64::INFINITY;
        }
        if theta > 0.0 {
            const THETA: usize = TermKind::FrameDeadline as usize;
            (self.gradient[THETA], self.value) = (-theta * frame_s, self.value - theta * frame_s);
            let share = if is_clipped { 0.0 } else { theta / (delay_weight + theta) };
            for stage in STAGES.map(|kind| kind as usize) {
                let cross = -share * self.hessian[stage][stage];
                (self.hessian[stage][THETA], self.hessian[THETA][stage]) = (cross, cross);
                self.hessian[THETA][THETA] -= share * cross;
            }
        }
        let time_by_price =
            if slot.time_by_weight > 0.0 { slot.time_by_weight * (airtime_price / net_price) } else { 0.0 };
        (self.gradient[0], self.hessian[0][0]) = (airtime_price * slot.seconds, airtime_price * time_by_price);
        (self.upload, self.value) = (*slot, self.value + (net_price * slot.seconds + radio.weighted_energy(slot)));
        // `phi` is at most `delay_weight`, so the copy that is charged as delay is the shortest.
        self.gradient[TermKind::FrameDelay as usize] = -phi * frame.min.max(0.0);
        self.value += (delay_weight - phi) * frame.min.max(0.0);
    }

    /// Under TDMA, an option that sends nothing takes the longest frame for both copies.
    pub fn solve_without_slot(&mut self, fixed_j: f64, frame: Interval, multipliers: [f64; 2]) {
        let [deadline, delay] = multipliers.map(|own| if own > 0.0 { -own * frame.max } else { 0.0 });
        self.gradient[TermKind::FrameDeadline as usize] = deadline;
        self.gradient[TermKind::FrameDelay as usize] = delay;
        self.value = fixed_j + deadline + delay;
    }

    /// The value without what the user is paid for its copies of the frame.
    pub fn without_frame_copies(&self) -> f64 {
        self.value - self.gradient[TermKind::FrameDeadline as usize] - self.gradient[TermKind::FrameDelay as usize]
    }

    /// The time of the stage that uses a resource of this kind.
    pub fn seconds(&self, kind: TermKind) -> f64 {
        STAGES.iter().position(|&own| own == kind).map_or(self.upload.seconds, |stage| self.stage_s[stage])
    }

    /// The share that it takes of a resource which could do its stage in `work_s`.
    pub fn usage(&self, kind: TermKind, work_s: f64) -> f64 {
        if kind == TermKind::Radio { self.upload.share } else { work_s / self.seconds(kind) }
    }

    /// Resets the cost to that of the stages after the upload, at `x = Om^(-1/2)`.
    #[inline(always)]
    fn set_stages(&mut self, subproblem: &Subproblem, x: f64) {
        (self.gradient, self.hessian, self.complementarity) = Default::default();
        self.value = subproblem.fixed_j;
        for (index, stage) in subproblem.stages.iter().enumerate() {
            let (kind, (seconds, slope_s)) = (STAGES[index] as usize, stage.time(x));
            let payment = match slope_s > 0.0 {
                true => self.time_weight * seconds,
                false if stage.priced_work > 0.0 => stage.priced_work / seconds,
                false => 0.0,
            };
            (self.stage_s[index], self.gradient[kind]) = (seconds, payment);
            self.hessian[kind][kind] = 0.5 * self.time_weight * slope_s;
            self.value += payment + (subproblem.delay_weight + subproblem.idle_weight) * seconds;
        }
    }

    /// Adds a binding deadline's Lagrangian term, which makes the value a lower bound at any `Om`. A dearer stage
    /// now takes its time from the others: eliminating `Om` changes the Hessian by a term of rank one.
    fn add_deadline(&mut self, multiplier: f64, left_s: f64, time_by_price: f64, time_by_weight: f64) {
        let slack_s = left_s - self.stage_s[0] - self.stage_s[1];
        self.complementarity = multiplier * slack_s;
        self.value -= self.complementarity;
        let coupling = [self.time_weight * time_by_price, self.hessian[1][1], self.hessian[2][2]];
        let pivot = self.time_weight * time_by_weight + coupling[1] + coupling[2];
        for (row, own) in coupling.iter().enumerate().filter(|_| pivot > 0.0) {
            coupling.iter().enumerate().for_each(|(column, other)| self.hessian[row][column] -= own / pivot * other);
            self.hessian[row][row] = self.hessian[row][row].max(0.0);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The multipliers of the radio, the links, the server and `theta`. The radio's is a twentieth with bands.
    const DUALS: [f64; 4] = [0.02, 2e-6, 9e-6, 3e-3];
    const PHI: f64 = 1e-3;
    const DELAY_WEIGHT: f64 = 4e-3;
    const IDLE_WEIGHT: f64 = 2e-3;

    /// The frame's range under TDMA, the range of power, and the window.
    type Case = (Option<Interval>, (f64, f64), f64);

    fn cases() -> impl Iterator<Item = Case> {
        let frames = [None, Some(Interval { min: 0.0, max: 2.0 }), Some(Interval { min: 0.03, max: 0.04 })];
        let powers = [(0.0, f64::INFINITY), (0.0, 2e-3), (0.3, 0.5)];
        (0..27).map(move |index| (frames[index % 3], powers[index / 3 % 3], [0.06, 0.12, 1.0][index / 9]))
    }

    fn solve((frame, powers, window_s): Case, [price, links, server, theta]: [f64; 4]) -> OptionCost {
        let (radio, stages) = (Radio::new(5e-3, 0.02, 1.5, powers), [Stage::new(1e-3, links), Stage::new(0.0, server)]);
        let subproblem = Subproblem {
            stages,
            window_s,
            delay_weight: DELAY_WEIGHT,
            idle_weight: IDLE_WEIGHT,
            fixed_j: 0.0,
            tolerance: 1e-13,
        };
        let (mut cost, cold) = (OptionCost { time_weight: 1.0, ..OptionCost::default() }, Upload::default());
        if let Some(frame) = frame {
            let slot = radio.on_full_band(price - IDLE_WEIGHT, f64::INFINITY, cold.efficiency);
            let subproblem = Subproblem { delay_weight: DELAY_WEIGHT + IDLE_WEIGHT, idle_weight: 0.0, ..subproblem };
            cost.solve_with_slot(&subproblem, (&radio, price, price - IDLE_WEIGHT), &slot, frame, [theta, PHI]);
        } else {
            let upload = |weight, near: &Upload| radio.on_slice(weight, price / 20.0, false, near.efficiency);
            cost.solve_with_band(&subproblem, (&radio, price / 20.0), &upload(DELAY_WEIGHT, &cold), upload);
        }
        cost
    }

    /// The Lagrangian from the model's definition. The server is sped up as far as the deadline requires.
    fn lagrangian((frame, _, window_s): Case, [power_w, share, links_s, server_s]: [f64; 4]) -> f64 {
        let share = if frame.is_some() { 1.0 } else { share };
        let upload_s = 5e-3 / (share * (power_w / (0.02 * share)).ln_1p());
        let server_s = server_s.min(window_s - links_s - frame.map_or(upload_s, |frame| frame.min)).max(0.0);
        let later_s = links_s + server_s;
        let common = 1.5 * power_w * upload_s
            + DUALS[1] / links_s
            + DUALS[2] / server_s
            + (DELAY_WEIGHT + IDLE_WEIGHT) * later_s;
        let Some(Interval { min, max }) = frame else {
            return common + DUALS[0] / 20.0 * share + DELAY_WEIGHT * upload_s;
        };
        common + (DUALS[0] - IDLE_WEIGHT) * upload_s - DUALS[3] * max.min(window_s - later_s)
            + (DELAY_WEIGHT + IDLE_WEIGHT - PHI) * min
    }

    #[test]
    fn value_is_the_minimum_of_sampled_allocations() {
        for case @ (_, (min_w, max_w), _) in cases() {
            // A random search whose radius shrinks, from a feasible point.
            let (value, mut best) = (solve(case, DUALS).value, [max_w.min(1.0), 9.0, 1e-3, 1e-3]);
            let mut random = (1..).map(|count| (f64::from(count).sin() * 1e4).fract());
            for sample in 0..60_000 {
                let point = best.map(|own| own * (random.next().unwrap() * 0.99985f64.powi(sample)).exp());
                // Past the deadline the server's time has no effect, so it is also drawn afresh.
                let server_s = if sample % 2 == 0 { point[3] } else { case.2 * random.next().unwrap().abs() };
                let point = [point[0].clamp(min_w, max_w), point[1], point[2].max(1e-3), server_s.min(case.2)];
                assert!(lagrangian(case, point) >= value - 1e-15);
                best = if lagrangian(case, point) < lagrangian(case, best) { point } else { best };
            }
            assert!(lagrangian(case, best) < value + 1e-8, "{} {value}", lagrangian(case, best));
        }
    }

    #[test]
    fn derivatives_match_finite_differences() {
        for (case, kind) in cases().flat_map(|case| (0..4).map(move |kind| (case, kind))) {
            let scaled = |factor| std::array::from_fn(|own| DUALS[own] * if own == kind { factor } else { 1.0 });
            let [at, up, down] = [1.0, 1.001, 0.999].map(|factor| solve(case, scaled(factor)));
            let matches = |difference: f64, slope: f64| (difference / 0.002 - slope).abs() < 1e-4 * at.gradient[2];
            assert!(matches(up.value - down.value, at.gradient[kind]));
            for other in 0..4 {
                let own = if other == kind { at.gradient[kind] } else { 0.0 };
                assert!(matches(up.gradient[other] - down.gradient[other], own - at.hessian[kind][other]));
            }
        }
    }
}
