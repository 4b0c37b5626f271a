//! Raises the lower bound of one scope by Newton's method on its prices.
//!
//! The bound is concave in the prices, and every step must raise its smoothed form, so the
//! iteration converges from anywhere. When every user is decided, the offers at the last prices
//! are the allocation: the barrier leaves each resource just short of full.

mod block;
mod mix;
mod newton;
mod point;
mod proof;
mod scope;
mod start;

pub use point::Point;
pub use proof::Overload;
pub use scope::{Limits, Scope};

use crate::meter::Meter;
use crate::model::part::Part;

use coopmec_floor::lanes::Simd;
use mix::Mix;
use newton::{Newton, State};
use proof::Prover;

/// A cost that only powers beyond the range of the arithmetic would give.
pub const ABSURD_J: f64 = 1e150;
/// The share by which an allocation may overload a resource or miss a deadline.
const TOLERANCE: f64 = 1e-10;
const MOST_STEPS: usize = 300;
const MOST_CUTS: usize = 30;

/// When to stop.
#[derive(Clone, Copy)]
pub struct Goal {
    /// A bound that is high enough.
    pub cutoff: f64,
    /// The bound is never needed more exactly than this share of it.
    pub accuracy: f64,
    /// With undecided users: the bound may lack this share of its distance from the cutoff.
    pub patience: f64,
}

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum End {
    /// The bound passed the cutoff, and is infinite if there is no allocation.
    Cut,
    Converged,
    Stalled,
    Halted,
}

pub struct Dual {
    pub scope: Scope,
    pub point: Point,
    pub mix: Mix,
    pub prover: Prover,
    newton: Newton,
    /// The prices from which the step starts.
    origin: Vec<f64>,
    /// The barrier's weight, and the smoothed bound.
    eps: f64,
    merit: f64,
    /// The best bound of the last run, and an estimate of what it lacks.
    pub bound: f64,
    pub lacking: f64,
}

impl Dual {
    pub fn new(part: &Part, simd: Simd) -> Result<Self, String> {
        Ok(Self {
            scope: Scope::default(),
            point: Point::new(part),
            mix: Mix::new(part),
            prover: Prover::default(),
            newton: Newton::new(part, simd)?,
            origin: vec![0.0; part.prices()],
            eps: 0.0,
            merit: 0.0,
            bound: 0.0,
            lacking: 0.0,
        })
    }

    /// Starts from the `known` prices, whose bound is thought to lack `lacking` joules.
    pub fn run(&mut self, part: &Part, known: &[f64], lacking: Option<f64>, goal: Goal, meter: &mut Meter) -> End {
        start::start(part, &self.scope, known, lacking.unwrap_or(0.0), &mut self.point.prices);
        self.begin(part, goal, meter);
        if self.bound >= goal.cutoff {
            return End::Cut;
        }
        self.set_first_weight(part, lacking, goal);
        let mut shrink = if self.scope.is_decided() { 0.05 } else { 0.2 };
        for _ in 0..MOST_STEPS {
            self.mix.tally(part, &self.scope, &self.point);
            if let Some(end) = self.verdict(part, goal, meter) {
                return end;
            }
            let state = State { part, scope: &self.scope, point: &self.point, mix: &self.mix, eps: self.eps };
            meter.count_step(self.scope.choices.len(), self.newton.entries());
            let Some(slope) = self.newton.solve(state) else { break };
            let closing = self.mix.follow(part, &self.scope, &self.point, &self.newton.step);
            if self.is_close_enough(part, slope, goal) {
                return End::Converged;
            }
            let Some(length) = self.search_line(part, closing, goal, meter) else { break };
            #[cfg(feature = "trace")]
            eprintln!(
                "   value {:.12e} eps {:.1e} slope {slope:.1e} closing {closing:.1e} length {length:.1e} {:?}",
                self.point.value,
                self.eps,
                self.point.prices.iter().map(|p| format!("{p:.2e}")).collect::<Vec<_>>().join(" ")
            );
            let factor = if length == 1.0 {
                shrink
            } else if length > 0.3 {
                0.5
            } else {
                1.0
            };
            self.lower_weight(part, factor, slope, goal);
            if self.scope.is_decided() {
                shrink = if length == 1.0 { (shrink * 0.2).max(2e-3) } else { 0.1 };
            }
        }
        End::Stalled
    }

    pub fn simd(&self) -> Simd {
        self.newton.simd
    }

    /// Of the relaxation's value, after a run.
    pub fn estimate(&self) -> f64 {
        self.bound + crate::tune(16, 0.3) * self.lacking
    }

    /// Evaluates the offers of some choices at given prices.
    pub fn look(
        &mut self,
        part: &Part,
        choices: impl Iterator<Item = u32>,
        limits: &Limits,
        prices: &[f64],
        meter: &mut Meter,
    ) {
        self.scope.set(part, choices, limits);
        self.point.prices.copy_from_slice(prices);
        self.evaluate(part, meter);
    }

    fn evaluate(&mut self, part: &Part, meter: &mut Meter) {
        self.point.evaluate(part, &self.scope);
        meter.count_offers(self.point.work);
        self.bound = self.bound.max(self.point.bound());
    }

    fn begin(&mut self, part: &Part, goal: Goal, meter: &mut Meter) {
        (self.bound, self.lacking) = (0.0, 0.0);
        self.evaluate(part, meter);
        for _ in 0..2 {
            if self.bound >= goal.cutoff || !start::lift(part, &self.scope, &mut self.point, &mut self.origin) {
                break;
            }
            self.evaluate(part, meter);
        }
        self.prover.restart(self.point.size);
    }

    fn scale(&self, part: &Part) -> f64 {
        self.bound.max(part.least_j)
    }

    fn least_weight(&self, part: &Part, goal: Goal) -> f64 {
        0.25 * (goal.accuracy * self.scale(part)).max(1e-13 * self.point.size) / self.scope.pairs()
    }

    fn set_first_weight(&mut self, part: &Part, lacking: Option<f64>, goal: Goal) {
        let paid = self.point.size - self.point.value.abs();
        let lacking = lacking.unwrap_or(if self.scope.is_decided() { 1e-3 } else { 0.1 } * paid);
        self.eps = (lacking / self.scope.pairs()).max(self.least_weight(part, goal));
        self.merit = self.mix.centre(part, &self.scope, &self.point, self.eps);
        self.mix.restart(part, &self.scope);
    }

    /// The weight does not fall far below what the last step still had to gain.
    fn lower_weight(&mut self, part: &Part, factor: f64, slope: f64, goal: Goal) {
        let cautious = self.eps.min(0.1 * factor * slope / self.scope.pairs());
        let eps = (self.eps * factor).max(cautious).max(self.least_weight(part, goal));
        if eps != self.eps {
            (self.eps, self.merit) = (eps, self.mix.centre(part, &self.scope, &self.point, eps));
        }
    }

    fn verdict(&mut self, part: &Part, goal: Goal, meter: &mut Meter) -> Option<End> {
        if self.bound >= goal.cutoff.min(ABSURD_J) {
            return Some(End::Cut);
        }
        if self.scope.is_decided() && self.is_allocation(part) {
            self.lacking = -self.scope.unknowns.iter().map(|&price| self.mix.excess[price as usize]).sum::<f64>();
            if self.lacking <= 4.0 * self.scope.pairs() * self.least_weight(part, goal) {
                return Some(End::Converged);
            }
        }
        if goal.cutoff >= ABSURD_J && self.prover.refutes(part, &self.scope, &self.point, meter) {
            self.bound = f64::INFINITY;
            return Some(End::Cut);
        }
        meter.halted().then_some(End::Halted)
    }

    /// Whether the decided users' offers keep every limit.
    fn is_allocation(&self, part: &Part) -> bool {
        let fits = |row: usize| self.mix.excess[row] <= TOLERANCE * self.point.prices[row];
        (0..part.rows.len()).all(fits)
            && part.cells.iter().zip(&self.mix.airtime_s).all(|(cell, &frame_s)| {
                cell.users.clone().all(|user| {
                    let choice = self.scope.of(user)[0] as usize;
                    let (offer, spare_s) = (&self.point.offers[choice], TOLERANCE * part.users[user].task.deadline_s);
                    let upload_s = if part.has_frames() { frame_s } else { offer.upload.seconds };
                    let total_s = upload_s + offer.wire_s[0] + offer.wire_s[1];
                    part.choices[choice].route.is_none_or(|route| total_s <= route.window_s + spare_s)
                })
            })
    }

    fn is_close_enough(&mut self, part: &Part, slope: f64, goal: Goal) -> bool {
        if self.scope.is_decided() {
            return false;
        }
        self.lacking = self.mix.regret + self.eps * self.scope.unknowns.len() as f64 + slope;
        let distance = (goal.cutoff - self.point.value).min(0.02 * self.scale(part));
        self.lacking <= (goal.patience * distance).max(4.0 * self.scope.pairs() * self.least_weight(part, goal))
    }

    /// Takes as much of the step as raises the smoothed bound, and returns that share.
    fn search_line(&mut self, part: &Part, closing: f64, goal: Goal, meter: &mut Meter) -> Option<f64> {
        self.origin.copy_from_slice(&self.point.prices);
        let mut length = (1.5 / closing).min(1.0);
        let enough = self.merit - 1e-14 * self.point.size;
        for _ in 0..MOST_CUTS {
            for price in self.scope.unknowns.iter().map(|&price| price as usize) {
                self.point.prices[price] =
                    moved(self.origin[price], length * self.newton.step[price], part.ceiling(price));
            }
            self.evaluate(part, meter);
            self.merit = self.mix.centre(part, &self.scope, &self.point, self.eps);
            if self.merit >= enough || self.bound >= goal.cutoff {
                return Some(length);
            }
            length *= 0.4;
        }
        None
    }
}

/// A price after a relative step. Upwards it follows the square-root rule, under which a use is
/// linear in `price^(-1/2)`; downwards it is linear, as a barrier's slack is.
fn moved(price: f64, step: f64, ceiling: f64) -> f64 {
    const MOST_FALL: f64 = 2e-3;
    match step {
        ..0.0 => price * (1.0 + step).max(MOST_FALL * (-step).clamp(1.0, 5.0).powi(2)),
        _ if ceiling.is_finite() => {
            (price * (1.0 + step)).min(ceiling - (ceiling - price) * 0.01).min(ceiling.next_down())
        }
        _ => price / (1.0 - 0.5 * step.min(1.6)).powi(2),
    }
}
