//! The primal-dual interior-point method, for frames within given stretches.

mod airtime;
mod barrier;
mod direction;
mod guess;
pub mod newton;
pub mod servers;
mod start;
mod step;
mod warm;

use crate::blocks::scatter;
use crate::lanes::Lanes;
use crate::tune;
use crate::workspace::{Pass, each_block};
use barrier::Stride;

/// Sums over a point, in joules.
#[derive(Clone, Copy)]
pub struct Tally<V> {
    pub energy: V,
    /// `sum slack * multiplier`
    pub products: V,
    /// The constraints' residuals, each at its price.
    pub residual: V,
    /// The change of the merit function on the way to the point.
    pub merit: V,
    /// What the frames have yet to gain, judging by their last step.
    pub travel: V,
}

impl<V: Lanes> Tally<V> {
    #[inline(always)]
    pub fn zero() -> Self {
        Self { energy: V::zero(), products: V::zero(), residual: V::zero(), merit: V::zero(), travel: V::zero() }
    }

    #[inline(always)]
    fn add(&mut self, other: &Self) {
        self.energy += other.energy;
        self.products += other.products;
        self.residual += other.residual;
        self.merit += other.merit;
        self.travel += other.travel;
    }

    #[inline(always)]
    fn total(&self) -> Tally<f64> {
        Tally {
            energy: self.energy.sum(),
            products: self.products.sum(),
            residual: self.residual.sum(),
            merit: self.merit.sum(),
            travel: self.travel.sum(),
        }
    }
}

/// Where the iteration stands.
pub struct Path {
    pub tally: Tally<f64>,
    pairs: f64,
    /// The next target, as a share of the mean product.
    centring: f64,
    careful: bool,
}

impl Path {
    pub fn is_careful(&self) -> bool {
        self.careful
    }

    /// An estimate of the duality gap, in joules.
    pub fn error(&self) -> f64 {
        self.tally.products + self.tally.residual
    }
}

impl<V: Lanes> Pass<'_, V> {
    /// One Newton step. False if no step lowers the merit function.
    pub fn iterate(&mut self, path: &mut Path, goal: f64) -> bool {
        let mean = (path.tally.products + tune(58, 0.01) * path.tally.travel.min(path.tally.energy)
            + if path.careful { tune(40, 0.3) } else { tune(18, 0.02) } * path.tally.residual)
            / path.pairs;
        let target = (path.centring * mean).max(goal * 0.1 / path.pairs).min(tune(62, 100.0) * path.tally.products / path.pairs);
        each_block!(self, |block, _| block.assemble(target));
        if !V::enabled(
            #[inline(always)]
            || self.servers.solve(self.network, self.blocks, target),
        ) {
            return false;
        }
        let steps = &self.servers.steps;
        each_block!(self, |block, shape| block.find_direction(shape, steps, target));
        let (primal_fall, dual_fall) = V::enabled(
            #[inline(always)]
            || {
                let mut steepest = self.servers.steepest::<V>(target);
                for block in self.blocks.iter() {
                    steepest = steepest.min(block.newton.steepest);
                }
                ((-steepest.slack).largest(), (-steepest.price).largest())
            },
        );
        let fraction =
            if path.careful { tune(41, 0.95) } else { 1.0 - (tune(19, 0.2) * path.centring).min(tune(20, 0.2)) };
        let (bp, bd) = if path.careful { (1.0, 1e9) } else { (tune(21, 40.0), tune(22, 10.0)) };
        let mut stride = Stride {
            primal: (bp * fraction / primal_fall.max(1e-9)).min(1.0),
            dual: (bd * fraction / dual_fall.max(1e-9)).min(1.0),
            fraction,
            target,
            accuracy: if path.careful { 1e-4 } else { tune(24, 0.12) },
        };
        let allowance = if path.careful { tune(44, 0.01) * path.tally.products } else { tune(23, 2.0) * path.error() }
            + 1e-14 * path.tally.energy;
        for trial in 0..30 {
            let allowance = if trial >= 6 { allowance.max(path.tally.products) } else { allowance };
            let mut tally = self.try_step(stride);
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
                    target * path.pairs,
                    stride.primal,
                    stride.dual,
                    primal_fall,
                    dual_fall,
                    tally.energy,
                    tally.products,
                    tally.residual,
                    tally.merit,
                    self.servers.worth()
                );
            }
            if tally.merit <= allowance && (tally.products + tally.residual).is_finite() {
                // A gain far beyond the error that was estimated shows that the multipliers are off.
                tally.residual += (-tally.merit - tune(34, 10.0) * path.error()).max(0.0);
                let shortfall = 1.0 - stride.primal.min(stride.dual);
                let left = (tally.products + tally.residual) / path.error();
                path.centring = (tune(25, 0.9) * shortfall * shortfall)
                    .max(tune(26, 0.06) * left.min(1.0).powf(tune(27, 1.0)))
                    .clamp(tune(28, 0.003), tune(29, 0.7));
                if path.careful {
                    let centred = shortfall < 0.5
                        && tally.residual < tally.products
                        && -tally.merit < tune(42, 3.0) * tally.products;
                    path.centring = if centred { 0.2 } else { tune(43, 0.8) };
                }
                path.tally = tally;
                self.accept();
                return true;
            }
            crate::count(50);
            stride.primal *= 0.5;
        }
        false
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
