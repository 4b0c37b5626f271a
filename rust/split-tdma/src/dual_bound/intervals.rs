//! What is known of one cell's Lagrangian over its frames, and where to look next.

/// The nearest that a new anchor is put to the best one, as a share of that one's frame.
const FIRST_DISTANCE: f64 = 3e-4;
/// Where the value falls towards an end of the frames, the next anchor leaves this share of the way there.
const END_SHARE: f64 = 0.02;
/// A better frame's value is found to this share of what it gains.
const GAIN_SHARE: f64 = 0.02;
/// Where no ridge is known, frames are cut this share of the way to the better one.
const CUT_SHARE: f64 = 0.3;

/// What is kept of an anchor.
#[derive(Clone, Copy, Default)]
pub struct Probe {
    pub frame: f64,
    pub time_price: f64,
    pub value: f64,
    pub slope: f64,
    pub round: usize,
}

/// Frames that may still hide a lower value. Index 0 is for the shorter side, 1 for the longer.
#[derive(Clone, Copy, Default)]
pub struct Interval {
    pub ends: [f64; 2],
    /// The nearest anchor on either side.
    pub neighbours: [Option<Probe>; 2],
    pub bound: f64,
}

/// A frame that the cell would rather have at the current prices.
#[derive(Clone, Copy)]
pub struct BetterFrame {
    pub at_iterate: Probe,
    pub better: Probe,
    /// The frame with the highest value between them, if one is known to be above both.
    separator: Option<f64>,
}

impl BetterFrame {
    pub fn gain(&self) -> f64 {
        self.at_iterate.value - self.better.value
    }

    /// Whether it is in another valley.
    pub fn changes_basin(&self) -> bool {
        self.separator.is_some() || self.is_uphill()
    }

    /// Whether the way to it starts by climbing, as it does from a frame that is pinned to an end.
    fn is_uphill(&self) -> bool {
        self.at_iterate.slope * (self.better.frame - self.at_iterate.frame).signum() > 0.3 * self.at_iterate.time_price
    }

    /// A frame that parts the two.
    pub fn branching_point(&self) -> f64 {
        self.separator.unwrap_or(self.at_iterate.frame + CUT_SHARE * (self.better.frame - self.at_iterate.frame))
    }
}

#[derive(Default)]
pub struct Intervals {
    /// The first is at the cell's current frame.
    probes: Vec<Probe>,
    best: usize,
    open: Vec<Interval>,
    /// The bound on all frames that are not open.
    pruned: f64,
    tolerance: f64,
    has_chords: bool,
    /// The stretch that the anchor in hand was dropped in, unless the survey is over.
    pub current: Option<Interval>,
}

impl Intervals {
    /// `whole` is cleared at once if its bound is within `tolerance` joules of `value`.
    pub fn begin(&mut self, whole: Interval, value: f64, tolerance: f64, has_chords: bool) {
        self.probes.clear();
        self.open.clear();
        (self.best, self.tolerance, self.has_chords) = (0, tolerance, has_chords);
        self.current = Some(whole).filter(|whole| whole.bound < value - tolerance);
        self.pruned = if self.current.is_some() { f64::INFINITY } else { whole.bound };
    }

    /// The lowest value of any anchor.
    fn lowest(&self) -> f64 {
        self.probes.get(self.best).map_or(0.0, |best| best.value)
    }

    /// A stretch is cleared once its bound reaches this.
    pub fn threshold(&self) -> f64 {
        let best = self.lowest();
        best - self.tolerance.max(GAIN_SHARE * (self.probes.first().map_or(0.0, |at_iterate| at_iterate.value) - best))
    }

    pub fn record(&mut self, probe: Probe) {
        self.probes.push(probe);
        if probe.value < self.probes[self.best].value {
            self.best = self.probes.len() - 1;
        }
    }

    /// Settles one side of the anchor in hand: it has `bound` in all, and the threshold up to `reached`.
    pub fn settle(&mut self, side: usize, bound: f64, reached: f64) {
        let (Some(mut rest), Some(&probe)) = (self.current, self.probes.last()) else { return };
        rest.bound = rest.bound.max(bound);
        (rest.ends[1 - side], rest.neighbours[1 - side]) = (reached, Some(probe));
        if rest.bound >= self.threshold() {
            self.pruned = self.pruned.min(rest.bound);
        } else {
            if reached != probe.frame {
                self.pruned = self.pruned.min(self.threshold());
            }
            self.open.push(rest);
        }
    }

    /// Takes up the stretch with the lowest bound. Returns a frame in it, and a guess at its time price.
    pub fn next(&mut self) -> Option<(f64, f64)> {
        self.current.take()?;
        let lowest = (0..self.open.len()).min_by(|&i, &j| self.open[i].bound.total_cmp(&self.open[j].bound))?;
        let (interval, frame) = (self.open[lowest], self.propose(&self.open[lowest]));
        if interval.bound >= self.threshold() || !(interval.ends[0] < frame && frame < interval.ends[1]) {
            return None;
        }
        self.current = Some(self.open.swap_remove(lowest));
        let time_price = match interval.neighbours {
            [Some(short), Some(long)] => {
                let share = (frame - short.frame) / (long.frame - short.frame);
                short.time_price * (long.time_price / short.time_price).powf(share)
            }
            [Some(near), None] | [None, Some(near)] => near.time_price * (near.frame / frame).powi(2).min(1e3),
            [None, None] => 1.0,
        };
        Some((frame, time_price))
    }

    fn propose(&self, interval: &Interval) -> f64 {
        let ([low, high], best) = (interval.ends, self.probes[self.best]);
        // A slope counts only if it would change the value, and is not the rounding of a minimum's 0.
        let least_slope = if self.has_chords { 0.3 } else { 0.01 };
        let falls = |probe: &Probe, direction: f64| probe.slope * direction < -least_slope * probe.time_price;
        let share = match interval.neighbours {
            [Some(short), Some(long)]
                if short.slope < 0.0
                    && long.slope > 0.0
                    && (falls(&short, 1.0) && falls(&long, -1.0) || self.best > 0) =>
            {
                let level = short.frame + (long.frame - short.frame) * short.slope / (short.slope - long.slope);
                // Slopes that differ by decades say nothing of where they meet.
                let share = (level - low) / (high - low);
                if (short.slope / long.slope).abs().ln().abs() < 7.0 { share.clamp(0.1, 0.9) } else { 0.5 }
            }
            [Some(short), None] if falls(&short, 1.0) => 1.0 - END_SHARE,
            _ if self.has_chords => self.chord_share(interval),
            _ => {
                // The value grows with the distance from the best frame, and so does an anchor's reach.
                let [to_low, to_high] =
                    [low, high].map(|end| (end - best.frame).abs().max(FIRST_DISTANCE * best.frame));
                let ratio = (to_high / to_low).sqrt();
                (1.0 / (1.0 + ratio)).clamp(0.01, 0.99)
            }
        };
        low + share * (high - low)
    }

    /// Where to anchor so that the chord back towards the best frame just clears. The value grows with
    /// the square of the distance, and a chord's sag with the cube of its length.
    fn chord_share(&self, interval: &Interval) -> f64 {
        let best = self.probes[self.best];
        let outer = usize::from(interval.ends[0] + interval.ends[1] > 2.0 * best.frame);
        let distance = |frame: f64| (frame - best.frame).abs();
        let (near, far) = (distance(interval.ends[1 - outer]), distance(interval.ends[outer]));
        let inner = interval.neighbours[1 - outer].map_or(near, |probe| distance(probe.frame));
        let (wanted, least_share) = match interval.neighbours[outer].map(|probe| distance(probe.frame)) {
            Some(outermost) => ((inner * outermost).sqrt().max(0.35 * outermost), 0.15),
            None => {
                let margin = (best.value - self.threshold()) / (best.time_price * best.frame);
                ((2.5 * best.frame * margin.cbrt()).max(7.0 * inner).max(2.0 * near), 1e-6)
            }
        };
        let share = ((wanted - near) / (far - near)).max(least_share).min(0.45);
        if outer == 1 { share } else { 1.0 - share }
    }

    pub fn bound(&self) -> f64 {
        self.open.iter().chain(&self.current).fold(self.pruned, |bound, interval| bound.min(interval.bound))
    }

    pub fn candidate(&self) -> Option<BetterFrame> {
        let (at_iterate, better) = (*self.probes.first()?, *self.probes.get(self.best).filter(|_| self.best > 0)?);
        let between =
            self.probes.iter().filter(|probe| (probe.frame - at_iterate.frame) * (probe.frame - better.frame) < 0.0);
        let separator = between
            .max_by(|first, second| first.value.total_cmp(&second.value))
            .filter(|separator| separator.value > at_iterate.value);
        Some(BetterFrame { at_iterate, better, separator: separator.map(|separator| separator.frame) })
    }
}

/// The least value on `ends` of the chord between two anchors, less `s (1 - s) secant_error` at the share `s` of the way.
pub fn under_chord(first: &Probe, second: &Probe, secant_error: f64, ends: [f64; 2]) -> f64 {
    let [from, to] = ends.map(|end| (end - first.frame) / (second.frame - first.frame));
    let (rise, secant_error) = (second.value - first.value, secant_error.max(f64::MIN_POSITIVE));
    let share = (0.5 - 0.5 * rise / secant_error).max(from.min(to)).min(from.max(to));
    let bound =
        first.value + share * (rise - secant_error * (1.0 - share)) - 1e-15 * (first.value.abs() + second.value.abs());
    if bound.is_finite() { bound } else { f64::MIN }
}
