//! Raises the lower bound of one scope by Newton's method on its prices.
//!
//! The bound is concave in the prices, and every step must raise its smoothed form, so the
//! iteration converges from anywhere. When every user is decided, the offers at the last prices
//! are the allocation: the barrier leaves each resource just short of full.

mod aggregate;
mod barrier;
mod cell_system;
mod domain;
mod evaluator;
mod farkas;
mod iterate;
mod newton;
mod residuals;
mod start;

pub use domain::{Bounds, Domain};
pub use farkas::Overload;
pub use iterate::Iterate;

use crate::model::component::Component;
use crate::work::WorkCounter;
use barrier::{Barrier, moved};
use coopmec_numerics::lanes::Simd;
use farkas::Farkas;
use newton::{Newton, State};
use residuals::{Residuals, TOLERANCE};

/// A cost that only powers beyond the range of the arithmetic would give.
pub const ABSURD_J: f64 = 1e150;
/// How exactly deadlines are met far from the optimum.
const ROUGH: f64 = 1e-3;
/// Ten are usual. Prices that must grow by a hundred decades take hundreds.
const MAX_STEPS: usize = 600;
const MAX_RETREATS: usize = 30;

/// When to stop.
#[derive(Clone, Copy)]
pub struct Target {
    /// A bound that is high enough.
    pub cutoff: f64,
    /// The bound is never needed more exactly than this share of it.
    pub accuracy: f64,
    /// With undecided users: the bound may lack this share of its distance from the cutoff.
    pub patience: f64,
}

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum NodeStatus {
    /// The bound passed the cutoff, and is infinite if there is no allocation.
    Cutoff,
    Converged,
    Stalled,
    Stopped,
}

pub struct DualSolver {
    pub domain: Domain,
    pub iterate: Iterate,
    pub residuals: Residuals,
    pub farkas: Farkas,
    newton: Newton,
    /// The prices from which the step starts.
    origin: Vec<f64>,
    /// The smoothed bound.
    merit: f64,
    /// The best bound of the last run, and an estimate of what it lacks.
    pub bound: f64,
    pub gap_j: f64,
}

impl DualSolver {
    pub fn new(component: &Component, simd: Simd) -> Result<Self, String> {
        Ok(Self {
            domain: Domain::default(),
            iterate: Iterate::new(component),
            residuals: Residuals::new(component),
            farkas: Farkas::default(),
            newton: Newton::new(component, simd)?,
            origin: vec![0.0; component.prices()],
            merit: 0.0,
            bound: 0.0,
            gap_j: 0.0,
        })
    }

    /// Starts from the `known` prices, whose bound is thought to lack `gap_j` joules.
    pub fn run(
        &mut self,
        component: &Component,
        known: &[f64],
        gap_j: Option<f64>,
        target: Target,
        counter: &mut WorkCounter,
    ) -> NodeStatus {
        start::start(component, &self.domain, known, gap_j.unwrap_or(0.0), &mut self.iterate.prices);
        self.begin(component, target, counter);
        if self.bound >= target.cutoff {
            return NodeStatus::Cutoff;
        }
        let mut barrier = self.first_barrier(component, gap_j, target);
        for _ in 0..MAX_STEPS {
            self.residuals.tally(component, &self.domain, &self.iterate);
            if let Some(end) = self.verdict(component, target, counter) {
                return end;
            }
            let state = State {
                component,
                domain: &self.domain,
                iterate: &self.iterate,
                residuals: &self.residuals,
                barrier_parameter: barrier.barrier_parameter,
            };
            counter.count_step(self.domain.options.len(), self.newton.entries());
            let Some(slope) = self.newton.solve(state) else { break };
            let closing = self.residuals.follow(component, &self.domain, &self.iterate, &self.newton.step);
            if !self.domain.is_fixed() && self.is_close_enough(component, &barrier, slope, target) {
                return NodeStatus::Converged;
            }
            let Some(length) = self.search_line(component, &barrier, closing, target, counter) else { break };
            barrier.lower(length, slope, 0.25 * self.precision_j(component, target));
            self.merit = self.residuals.centre(component, &self.domain, &self.iterate, barrier.barrier_parameter);
        }
        NodeStatus::Stalled
    }

    pub fn simd(&self) -> Simd {
        self.newton.simd
    }

    /// Of the relaxation's value, after a run.
    pub fn estimate(&self) -> f64 {
        self.bound + 0.3 * self.gap_j
    }

    /// Evaluates the offers of some choices at given prices.
    pub fn look(
        &mut self,
        component: &Component,
        options: impl Iterator<Item = u32>,
        limits: &Bounds,
        prices: &[f64],
        counter: &mut WorkCounter,
    ) {
        self.domain.set(component, options, limits);
        self.iterate.prices.copy_from_slice(prices);
        self.evaluate(component, ROUGH, counter);
    }

    fn evaluate(&mut self, component: &Component, tolerance: f64, counter: &mut WorkCounter) {
        self.iterate.evaluate(component, &self.domain, tolerance);
        counter.count_offers(self.iterate.work);
        self.bound = self.bound.max(self.iterate.bound());
    }

    fn begin(&mut self, component: &Component, target: Target, counter: &mut WorkCounter) {
        (self.bound, self.gap_j) = (0.0, 0.0);
        self.evaluate(component, ROUGH, counter);
        for _ in 0..2 {
            if self.bound >= target.cutoff || !start::lift(component, &self.domain, &mut self.iterate, &mut self.origin)
            {
                break;
            }
            self.evaluate(component, ROUGH, counter);
        }
        self.farkas.restart(self.iterate.size);
    }

    fn scale(&self, component: &Component) -> f64 {
        self.bound.max(component.least_j)
    }

    /// How exactly the bound is ever wanted.
    fn precision_j(&self, component: &Component, target: Target) -> f64 {
        (target.accuracy * self.scale(component)).max(1e-13 * self.iterate.size)
    }

    fn first_barrier(&mut self, component: &Component, gap_j: Option<f64>, target: Target) -> Barrier {
        let (paid, is_fixed) = (self.iterate.size - self.iterate.value.abs(), self.domain.is_fixed());
        let total_j = gap_j.unwrap_or(if is_fixed { 1e-3 * paid } else { 0.1 * paid });
        let barrier =
            Barrier::new(total_j.max(0.25 * self.precision_j(component, target)), self.domain.pairs(), is_fixed);
        self.merit = self.residuals.centre(component, &self.domain, &self.iterate, barrier.barrier_parameter);
        self.residuals.restart(component, &self.domain);
        barrier
    }

    fn verdict(&mut self, component: &Component, target: Target, counter: &mut WorkCounter) -> Option<NodeStatus> {
        if self.bound >= target.cutoff.min(ABSURD_J) {
            return Some(NodeStatus::Cutoff);
        }
        if self.domain.is_fixed() && self.residuals.is_allocation(component, &self.domain, &self.iterate) {
            self.gap_j = self.residuals.complementarity(&self.domain, &self.iterate);
            if self.gap_j <= self.precision_j(component, target) {
                return Some(NodeStatus::Converged);
            }
        }
        if target.cutoff >= ABSURD_J && self.farkas.refutes(component, &self.domain, &self.iterate, counter) {
            self.bound = f64::INFINITY;
            return Some(NodeStatus::Cutoff);
        }
        counter.should_stop().then_some(NodeStatus::Stopped)
    }

    fn is_close_enough(&mut self, component: &Component, barrier: &Barrier, slope: f64, target: Target) -> bool {
        self.gap_j =
            self.residuals.reduced_cost + barrier.barrier_parameter * self.domain.unknowns.len() as f64 + slope;
        let distance = (target.cutoff - self.iterate.value).min(0.02 * self.scale(component));
        self.gap_j <= (target.patience * distance).max(self.precision_j(component, target))
    }

    /// Takes as much of the step as raises the smoothed bound, and returns that share.
    fn search_line(
        &mut self,
        component: &Component,
        barrier: &Barrier,
        closing: f64,
        target: Target,
        counter: &mut WorkCounter,
    ) -> Option<f64> {
        self.origin.copy_from_slice(&self.iterate.prices);
        let mut length = (1.5 / closing).min(1.0);
        // The loads need be no more exact than the barrier leaves them.
        let finest = if self.domain.is_fixed() { 0.1 * TOLERANCE } else { 1e-6 };
        let tolerance = (0.02 * barrier.total_j() / self.scale(component)).min(ROUGH).max(finest);
        let enough = self.merit - 1e-14 * self.iterate.size;
        for _ in 0..MAX_RETREATS {
            for price in self.domain.unknowns.iter().map(|&price| price as usize) {
                let (from, step) = (self.origin[price], length * self.newton.step[price]);
                let overload = if price < component.resources { self.residuals.excess[price] / from } else { 0.0 };
                self.iterate.prices[price] = moved(from, step, component.ceiling(price), overload);
            }
            self.evaluate(component, tolerance, counter);
            self.merit = self.residuals.centre(component, &self.domain, &self.iterate, barrier.barrier_parameter);
            if self.merit >= enough || self.bound >= target.cutoff {
                return Some(length);
            }
            length *= 0.4;
        }
        None
    }
}
