//! The state of the branch and bound over one cell's frames: its samples, its open intervals, and where to sample next.

use super::minorant::{Goal, Sample};
use crate::instance::CellIndex;
use crate::tuning::TUNING;

/// Frames that may still hide a lower value. In each pair the shorter side comes first.
#[derive(Clone, Copy)]
pub struct FrameInterval {
    pub ends: [f64; 2],
    /// The number of the nearest sample on either side.
    pub neighbours: [Option<usize>; 2],
    pub bound: f64,
}

/// A frame at which a cell's Lagrangian is lower than at its current one.
#[derive(Clone, Copy)]
pub struct BetterFrame {
    pub cell: CellIndex,
    pub current: Sample<f64>,
    pub better: Sample<f64>,
    /// A frame between them at which the value jumps; or else that with the highest value, if it is above both.
    local_maximum: Option<f64>,
}

impl BetterFrame {
    pub fn gain(&self) -> f64 {
        self.current.value - self.better.value
    }

    /// The signed distance to it.
    pub fn change(&self) -> f64 {
        self.better.frame - self.current.frame
    }

    /// Whether the value rises on the way to it. From a frame that is held at an end of its range, it does so at once.
    pub fn is_in_other_basin(&self) -> bool {
        self.local_maximum.is_some() || self.current.slope * self.change().signum() > 0.3 * self.current.time_price
    }

    pub fn branching_point(&self) -> f64 {
        self.local_maximum.unwrap_or(self.current.frame + TUNING.branching_share * self.change())
    }
}

#[derive(Default)]
pub struct Intervals {
    /// One for each round. The first is at the cell's current frame.
    pub samples: Vec<Sample<f64>>,
    /// The interval of the newest sample, or `None` once the cell is done.
    pub active: Option<FrameInterval>,
    best: usize,
    open: Vec<FrameInterval>,
    /// The bound on all frames that are not open.
    pruned: f64,
    tolerance: f64,
}

impl Intervals {
    /// The cell is done at once if `bound` is within `tolerance` joules of the `value` at its current frame.
    pub fn begin(&mut self, ends: [f64; 2], bound: f64, value: f64, tolerance: f64) {
        self.samples.clear();
        self.open.clear();
        (self.best, self.tolerance) = (0, tolerance);
        self.active = (bound < value - tolerance).then_some(FrameInterval { ends, neighbours: [None; 2], bound });
        self.pruned = if self.active.is_some() { f64::INFINITY } else { bound };
    }

    /// After a first `record`: an interval is pruned once its bound reaches this.
    pub fn cutoff(&self) -> f64 {
        let best = self.samples[self.best].value;
        best - self.tolerance.max(TUNING.gain_accuracy * (self.samples[0].value - best))
    }

    /// For the sample in the active interval.
    pub fn goal(&self) -> Option<Goal> {
        let neighbours = self.active?.neighbours;
        let is_beside_best = self.samples.len() > TUNING.usual_samples
            && neighbours.contains(&Some(self.best))
            && !neighbours.contains(&None);
        Some(Goal { cutoff: self.cutoff(), tolerance: self.tolerance, is_beside_best })
    }

    pub fn record(&mut self, sample: Sample<f64>) {
        self.samples.push(sample);
        if sample.value < self.samples[self.best].value {
            self.best = self.samples.len() - 1;
        }
    }

    /// Prunes one side of the newest sample, or leaves it open from `reached` on. That side has `bound` throughout, and
    /// the cutoff up to `reached`.
    pub fn prune(&mut self, side: usize, bound: f64, reached: f64) {
        let Some(mut rest) = self.active else { return };
        let newest = self.samples.len() - 1;
        (rest.bound, rest.ends[1 - side], rest.neighbours[1 - side]) = (rest.bound.max(bound), reached, Some(newest));
        if rest.bound >= self.cutoff() {
            self.pruned = self.pruned.min(rest.bound);
        } else {
            if reached != self.samples[newest].frame {
                self.pruned = self.pruned.min(self.cutoff());
            }
            self.open.push(rest);
        }
    }

    /// Takes up the interval with the lowest bound. Returns a frame in it, and a guess at its time price.
    pub fn next(&mut self, has_chords: bool) -> Option<(f64, f64)> {
        self.active.take()?;
        let lowest = (0..self.open.len()).min_by(|&i, &j| self.open[i].bound.total_cmp(&self.open[j].bound))?;
        let FrameInterval { ends: ends @ [low, high], neighbours, bound } = self.open[lowest];
        let neighbours = neighbours.map(|number| Some(&self.samples[number?]));
        let frame = low + self.next_share(ends, neighbours, has_chords) * (high - low);
        if bound >= self.cutoff() || !(low < frame && frame < high) {
            return None;
        }
        self.active = Some(self.open.swap_remove(lowest));
        let time_price = match neighbours {
            [Some(short), Some(long)] => {
                let share = (frame - short.frame) / (long.frame - short.frame);
                short.time_price * (long.time_price / short.time_price).powf(share)
            }
            [Some(near), None] | [None, Some(near)] => near.time_price * (near.frame / frame).powi(2).min(1e3),
            [None, None] => 1.0,
        };
        Some((frame, time_price))
    }

    /// Where to sample in an interval, as a share of its length.
    fn next_share(&self, ends @ [low, high]: [f64; 2], neighbours: [Option<&Sample<f64>>; 2], has_chords: bool) -> f64 {
        let best = self.samples[self.best];
        // A slope counts only if it would change the value, and is not the rounding of a minimum's 0.
        let min_slope = if has_chords { 0.3 } else { 0.01 };
        let falls = |sample: &Sample<f64>, direction: f64| sample.slope * direction < -min_slope * sample.time_price;
        match neighbours {
            [Some(short), Some(long)]
                if short.slope < 0.0
                    && long.slope > 0.0
                    && (falls(short, 1.0) && falls(long, -1.0) || self.best > 0) =>
            {
                // A secant step towards the minimum between them, unless their slopes differ by decades.
                let root = short.frame + (long.frame - short.frame) * short.slope / (short.slope - long.slope);
                let share = (root - low) / (high - low);
                if (short.slope / long.slope).abs().ln().abs() < 7.0 { share.clamp(0.1, 0.9) } else { 0.5 }
            }
            [Some(short), None] if falls(short, 1.0) => TUNING.descent_share,
            _ if has_chords => {
                // As far out as the chord back towards the best frame can still be pruned. The value grows with the
                // square of the distance, and a chord's error with the cube of its length.
                let outer = usize::from(low + high > 2.0 * best.frame);
                let distance = |frame: f64| (frame - best.frame).abs();
                let (near, far) = (distance(ends[1 - outer]), distance(ends[outer]));
                let inner = neighbours[1 - outer].map_or(near, |sample| distance(sample.frame));
                let margin = (best.value - self.cutoff()) / (best.time_price * best.frame);
                let (wanted, min_share) = match neighbours[outer].map(|sample| distance(sample.frame)) {
                    Some(outermost) => ((inner * outermost).sqrt().max(0.35 * outermost), 0.15),
                    None => ((2.5 * best.frame * margin.cbrt()).max(7.0 * inner).max(2.0 * near), 1e-6),
                };
                let share = ((wanted - near) / (far - near)).max(min_share).min(0.45);
                if outer == 1 { share } else { 1.0 - share }
            }
            _ => {
                // At the geometric mean of the distances from the best frame: farther samples prune more.
                let [to_low, to_high] = ends.map(|end| (end - best.frame).abs().max(TUNING.min_distance * best.frame));
                (1.0 / (1.0 + (to_high / to_low).sqrt())).clamp(0.01, 0.99)
            }
        }
    }

    pub fn bound(&self) -> f64 {
        self.open.iter().chain(&self.active).fold(self.pruned, |bound, interval| bound.min(interval.bound))
    }

    /// `jumps` are frames at which the value is known to jump.
    pub fn better_frame(&self, cell: CellIndex, mut jumps: impl Iterator<Item = f64>) -> Option<BetterFrame> {
        let (current, better) = (*self.samples.first()?, *self.samples.get(self.best).filter(|_| self.best > 0)?);
        let between = self.samples.iter().filter(|at| (at.frame - current.frame) * (at.frame - better.frame) < 0.0);
        let highest = between.max_by(|first, second| first.value.total_cmp(&second.value));
        let local_maximum = highest.filter(|highest| highest.value > current.value).map(|highest| highest.frame);
        let jump = jumps.find(|jump| (jump - current.frame) * (jump - better.frame) <= 0.0);
        Some(BetterFrame { cell, current, better, local_maximum: jump.or(local_maximum) })
    }
}
