//! The primal-dual interior-point method, for frames within given stretches.

mod airtime;
mod barrier;
mod direction;
mod guess;
pub mod newton;
mod path;
mod policy;
pub mod servers;
mod start;
mod step;
mod tally;
mod warm;

use crate::blocks::scatter;
use crate::lanes::Lanes;
use crate::tune;
use crate::workspace::{Pass, each_block};
use barrier::{Change, Stride};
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
        let fall = self.find_direction(target);
        let mut stride = path.stride(target, fall);
        for halvings in 0..MOST_HALVINGS {
            let tally = self.try_step(stride);
            if tune(99, 0.0) > 0.0 {
                if tune(99, 0.0) > 1.0 {
                    for b in self.blocks.iter() {
                        let f = |v: V| v.as_array().iter().step_by(b.spread).map(|x| format!("{x:9.2e}")).collect::<String>();
                        let (c, d) = (b.now.cell, b.newton.cell_change);
                        eprintln!("     lo{} up{} dlo{} dup{} steep{}\n     lam{} dlam{} idle{} room{} piv{}", f(c.lower.slack), f(c.upper.slack), f(d.lower.slack), f(d.upper.slack), f(d.steepest), f(c.airtime.price), f(d.airtime.price), f(c.airtime.slack), f(b.room(&b.now)), f(b.newton.cell.frame));
                        if tune(99, 0.0) > 2.0 { for (r, (u, p)) in b.users.iter().zip(&b.now.users).enumerate() { for l in 0..8 { if u.most.lane(l) > 0.0 {
                            let ch = b.newton.user_changes[r];
                            let n = b.links.len();
                            eprintln!("        {r}.{l} least {:.1e} lo {:.2e} ({:.1e}) up {:.2e} ({:.1e}) y {:.3} cap {:.4} nu {:.1e} ({:.1e}) unc {:.1e} v {}", u.least.lane(l), p.lower.slack.lane(l), ch.lower.slack.lane(l), p.upper.slack.lane(l), ch.upper.slack.lane(l), p.radio.nats.lane(l), p.radio.nats.lane(l) * u.per_capped_nats.lane(l), p.nu.lane(l), ch.nu.lane(l), p.uncarried.lane(l), (0..n).filter(|k| b.now.routes[r*n+k].slack.lane(l) > 0.0).map(|k| format!("{:.1e}({:.0e}) ", b.now.routes[r*n+k].slack.lane(l), b.newton.route_changes[r*n+k].slack.lane(l))).collect::<String>());
                        }}}}
                    }
                }
                eprintln!(
                    "  target {:.2e} a {:.3} {:.3} fall {:.1e} {:.1e} E {:.9e} prod {:.2e} res {:.2e} merit {:.2e} worth {:.2e}",
                    target,
                    stride.primal,
                    stride.dual,
                    fall.slack,
                    fall.price,
                    tally.energy,
                    tally.products,
                    tally.residual,
                    tally.merit,
                    self.servers.worth()
                );
            }
            if path.accepts(&tally, halvings) {
                path.advance(tally, stride);
                self.accept();
                return true;
            }
            crate::count(50);
            stride.primal *= 0.5;
        }
        false
    }

    fn solve_for_prices(&mut self, target: f64) -> bool {
        V::enabled(
            #[inline(always)]
            || self.servers.solve(self.network, self.blocks, target),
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
        for (block, shape) in self.blocks.iter().zip(&self.network.shapes) {
            scatter(&mut self.servers.trial.load, shape, &block.trial.loads);
        }
    }

    /// Makes the trial point the current one.
    pub fn accept(&mut self) {
        std::mem::swap(&mut self.servers.now, &mut self.servers.trial);
        V::enabled(
            #[inline(always)]
            || {
                for (block, shape) in self.blocks.iter_mut().zip(&self.network.shapes) {
                    std::mem::swap(&mut block.now, &mut block.trial);
                    block.set_prices(shape, &self.servers.now.price);
                }
            },
        );
    }
}
