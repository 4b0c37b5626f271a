//! The primal-dual interior-point method, for frames within given stretches.

mod airtime;
mod barrier;
mod direction;
mod guess;
mod newton;
mod path;
mod policy;
pub mod scratch;
pub mod servers;
mod start;
mod step;
mod tally;
mod warm;

use crate::blocks::scatter;
use crate::workspace::{Pass, each_block};
use barrier::{Change, Stride};
use coopmec_floor::lanes::Lanes;
pub use path::Path;
pub use policy::Policy;
use tally::Tally;

const MOST_HALVINGS: usize = 30;

impl<V: Lanes> Pass<'_, V> {
    /// One Newton step. False if no step lowers the merit function.
    pub fn iterate(&mut self, path: &mut Path, goal: f64) -> bool {
        let target = path.target(goal);
        each_block!(self, |block, _| block.assemble(target));
        if !self.solve_for_prices(target) {
            return false;
        }
        let mut stride = path.stride(target, self.find_direction(target));
        for halvings in 0..MOST_HALVINGS {
            let tally = self.try_step(stride);
            if path.accepts(&tally, halvings) {
                path.advance(tally, stride);
                self.accept();
                return true;
            }
            stride.primal *= 0.5;
        }
        false
    }

    fn solve_for_prices(&mut self, target: f64) -> bool {
        V::enabled(
            #[inline(always)]
            || self.servers.solve(self.layout, self.blocks, target),
        )
    }

    /// Returns the steepest relative fall of any slack, and of any multiplier.
    fn find_direction(&mut self, target: f64) -> Change<f64> {
        let steps = &self.servers.steps;
        each_block!(self, |block, shape| block.find_direction(shape, steps, target));
        V::enabled(
            #[inline(always)]
            || {
                let mut steepest = self.servers.steepest::<V>(target);
                for block in self.blocks.iter() {
                    steepest = steepest.min(block.newton.steepest);
                }
                Change { slack: (-steepest.slack).largest(), price: (-steepest.price).largest() }
            },
        )
    }

    fn try_step(&mut self, stride: Stride<f64>) -> Tally<f64> {
        each_block!(self, |block, _| block.try_step(stride));
        V::enabled(
            #[inline(always)]
            || {
                self.collect_loads();
                let mut tally = self.tally();
                self.servers.try_step(stride, &mut tally);
                tally.total()
            },
        )
    }

    #[inline(always)]
    fn tally(&self) -> Tally<V> {
        let mut tally = Tally::zero();
        for block in self.blocks.iter() {
            tally.add(&block.newton.tally);
        }
        tally
    }

    /// Adds up the trial point's load on each server.
    #[inline(always)]
    pub fn collect_loads(&mut self) {
        self.servers.trial.load.fill(0.0);
        for (block, shape) in self.blocks.iter().zip(&self.layout.shapes) {
            scatter(&mut self.servers.trial.load, shape, &block.trial.loads);
        }
    }

    /// Makes the trial point the current one.
    pub fn accept(&mut self) {
        std::mem::swap(&mut self.servers.now, &mut self.servers.trial);
        V::enabled(
            #[inline(always)]
            || {
                for (block, shape) in self.blocks.iter_mut().zip(&self.layout.shapes) {
                    std::mem::swap(&mut block.now, &mut block.trial);
                    block.set_prices(shape, &self.servers.now.price);
                }
            },
        );
    }
}
