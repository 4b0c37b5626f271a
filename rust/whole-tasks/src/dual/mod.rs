//! Raises the lower bound of one scope by Newton's method on its prices.
//!
//! The bound is concave in the prices, and every step must raise its smoothed form, so the
//! iteration converges from anywhere. When every user is decided, the offers at the last prices
//! are the allocation: the barrier leaves each resource just short of full.

mod barrier;
mod block;
mod fold;
mod mix;
mod newton;
mod point;
mod proof;
mod quote;
mod scope;
mod start;

pub use point::Point;
pub use proof::Overload;
pub use scope::{Limits, Scope};

use crate::meter::Meter;
use crate::model::part::Part;
use barrier::{Barrier, moved};
use coopmec_numerics::lanes::Simd;
use mix::{Mix, TOLERANCE};
use newton::{Newton, State};
use proof::Prover;

/// A cost that only powers beyond the range of the arithmetic would give.
pub const ABSURD_J: f64 = 1e150;
/// How exactly deadlines are met far from the optimum.
const ROUGH: f64 = 1e-3;
/// Ten are usual. Prices that must grow by a hundred decades take hundreds.
const MAX_STEPS: usize = 600;
const MAX_RETREATS: usize = 30;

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
    /// The smoothed bound.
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
        let mut barrier = self.first_barrier(part, lacking, goal);
        for _ in 0..MAX_STEPS {
            self.mix.tally(part, &self.scope, &self.point);
            if let Some(end) = self.verdict(part, goal, meter) {
                return end;
            }
            let state = State { part, scope: &self.scope, point: &self.point, mix: &self.mix, eps: barrier.eps };
            meter.count_step(self.scope.choices.len(), self.newton.entries());
            let Some(slope) = self.newton.solve(state) else { break };
            let closing = self.mix.follow(part, &self.scope, &self.point, &self.newton.step);
            if !self.scope.is_decided() && self.is_close_enough(part, &barrier, slope, goal) {
                return End::Converged;
            }
            let Some(length) = self.search_line(part, &barrier, closing, goal, meter) else { break };
            barrier.lower(length, slope, 0.25 * self.precision_j(part, goal));
            self.merit = self.mix.centre(part, &self.scope, &self.point, barrier.eps);
        }
        End::Stalled
    }

    pub fn simd(&self) -> Simd {
        self.newton.simd
    }

    /// Of the relaxation's value, after a run.
    pub fn estimate(&self) -> f64 {
        self.bound + 0.3 * self.lacking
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
        self.evaluate(part, ROUGH, meter);
    }

    fn evaluate(&mut self, part: &Part, tolerance: f64, meter: &mut Meter) {
        self.point.evaluate(part, &self.scope, tolerance);
        meter.count_offers(self.point.work);
        self.bound = self.bound.max(self.point.bound());
    }

    fn begin(&mut self, part: &Part, goal: Goal, meter: &mut Meter) {
        (self.bound, self.lacking) = (0.0, 0.0);
        self.evaluate(part, ROUGH, meter);
        for _ in 0..2 {
            if self.bound >= goal.cutoff || !start::lift(part, &self.scope, &mut self.point, &mut self.origin) {
                break;
            }
            self.evaluate(part, ROUGH, meter);
        }
        self.prover.restart(self.point.size);
    }

    fn scale(&self, part: &Part) -> f64 {
        self.bound.max(part.least_j)
    }

    /// How exactly the bound is ever wanted.
    fn precision_j(&self, part: &Part, goal: Goal) -> f64 {
        (goal.accuracy * self.scale(part)).max(1e-13 * self.point.size)
    }

    fn first_barrier(&mut self, part: &Part, lacking: Option<f64>, goal: Goal) -> Barrier {
        let (paid, is_decided) = (self.point.size - self.point.value.abs(), self.scope.is_decided());
        let total_j = lacking.unwrap_or(if is_decided { 1e-3 * paid } else { 0.1 * paid });
        let barrier = Barrier::new(total_j.max(0.25 * self.precision_j(part, goal)), self.scope.pairs(), is_decided);
        self.merit = self.mix.centre(part, &self.scope, &self.point, barrier.eps);
        self.mix.restart(part, &self.scope);
        barrier
    }

    fn verdict(&mut self, part: &Part, goal: Goal, meter: &mut Meter) -> Option<End> {
        if self.bound >= goal.cutoff.min(ABSURD_J) {
            return Some(End::Cut);
        }
        if self.scope.is_decided() && self.mix.is_allocation(part, &self.scope, &self.point) {
            self.lacking = self.mix.waste_j(&self.scope, &self.point);
            if self.lacking <= self.precision_j(part, goal) {
                return Some(End::Converged);
            }
        }
        if goal.cutoff >= ABSURD_J && self.prover.refutes(part, &self.scope, &self.point, meter) {
            self.bound = f64::INFINITY;
            return Some(End::Cut);
        }
        meter.should_stop().then_some(End::Halted)
    }

    fn is_close_enough(&mut self, part: &Part, barrier: &Barrier, slope: f64, goal: Goal) -> bool {
        self.lacking = self.mix.regret + barrier.eps * self.scope.unknowns.len() as f64 + slope;
        let distance = (goal.cutoff - self.point.value).min(0.02 * self.scale(part));
        self.lacking <= (goal.patience * distance).max(self.precision_j(part, goal))
    }

    /// Takes as much of the step as raises the smoothed bound, and returns that share.
    fn search_line(
        &mut self,
        part: &Part,
        barrier: &Barrier,
        closing: f64,
        goal: Goal,
        meter: &mut Meter,
    ) -> Option<f64> {
        self.origin.copy_from_slice(&self.point.prices);
        let mut length = (1.5 / closing).min(1.0);
        // The loads need be no more exact than the barrier leaves them.
        let finest = if self.scope.is_decided() { 0.1 * TOLERANCE } else { 1e-6 };
        let tolerance = (0.02 * barrier.total_j() / self.scale(part)).min(ROUGH).max(finest);
        let enough = self.merit - 1e-14 * self.point.size;
        for _ in 0..MAX_RETREATS {
            for price in self.scope.unknowns.iter().map(|&price| price as usize) {
                let (from, step) = (self.origin[price], length * self.newton.step[price]);
                let overload = if price < part.resources { self.mix.excess[price] / from } else { 0.0 };
                self.point.prices[price] = moved(from, step, part.ceiling(price), overload);
            }
            self.evaluate(part, tolerance, meter);
            self.merit = self.mix.centre(part, &self.scope, &self.point, barrier.eps);
            if self.merit >= enough || self.bound >= goal.cutoff {
                return Some(length);
            }
            length *= 0.4;
        }
        None
    }
}
