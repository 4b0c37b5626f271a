//! The subgradient loop: moves `ln mu`, `ln lambda` and `logit(T / Tmax)` against their residuals.

use super::respond::Responder;
use crate::instance::Instance;
use crate::iterate::Iterate;
use crate::iterate::pair::BoundPairs;
use crate::tuning::TUNING;
use coopmec_numerics::lanes::Lanes;
use coopmec_numerics::lanes::math::exp;
use coopmec_numerics::lanes::memory::{read, write};

/// Prices stay within this factor of their start, and frames this share off their ends.
const PRICE_RANGE: f64 = 1e40;
const FRAME_MARGIN: f64 = 1e-12;

/// Each coordinate moves its logarithm by a step size times its own relative residual.
#[derive(Clone, Copy, Debug)]
pub enum StepRule {
    /// Halves when the residual changes sign, and otherwise grows by 5% up to 1.
    Adaptive,
    /// The first step over the square root of the count, as the paper asks.
    Diminishing,
    Constant,
}

#[derive(Clone, Copy)]
struct Coordinate<V> {
    step: V,
    last_residual: V,
    /// The adaptive rule moves by the residual as extrapolated this many steps ahead.
    lookahead: f64,
}

impl<V: Lanes> Coordinate<V> {
    fn new(step: f64, lookahead: f64) -> Self {
        Self { step: V::splat(step), last_residual: V::zero(), lookahead }
    }

    /// The factor to move by, at the `count`-th step, from 1.
    #[inline(always)]
    fn factor(&mut self, residual: V, rule: StepRule, count: usize) -> V {
        let residual = residual.at_least(-1.0).at_most(1.0);
        let change = match rule {
            StepRule::Adaptive => {
                let turned = -(residual * self.last_residual);
                self.step = turned.if_positive(self.step * 0.5, (self.step * 1.05).at_most(1.0)).at_least(1e-14);
                self.step * (residual + (residual - self.last_residual) * self.lookahead)
            }
            StepRule::Diminishing => self.step * residual * (count as f64).sqrt().recip(),
            StepRule::Constant => self.step * residual,
        };
        self.last_residual = residual;
        exp(change)
    }
}

/// A run of steps at one penalty.
pub struct Round {
    pub rho: f64,
    /// The round ends when the residuals, at their prices, are this share of the energy.
    pub tolerance: f64,
    pub max_steps: usize,
}

/// One step of the history. Energies are weighted.
#[derive(Clone, Copy)]
pub struct Record {
    pub local_energy_j: f64,
    pub offload_energy_j: f64,
    pub rho: f64,
    /// `sum |Delta|`
    pub mismatch_bits: f64,
}

struct BlockAscent<V> {
    responder: Responder<V>,
    time_price: Coordinate<V>,
    frame: Coordinate<V>,
    /// The relative residuals of `lambda` and of `T`.
    residuals: (V, V),
}

pub struct Ascent<V> {
    cells: Vec<BlockAscent<V>>,
    servers: Vec<Coordinate<V>>,
    /// A factor on all prices at once.
    all_prices: Coordinate<V>,
    rule: StepRule,
    first_price: f64,
    pub count: usize,
}

impl<V: Lanes> Ascent<V> {
    /// Starts with a quarter of each frame, and prices that value the servers, and the airtime, at
    /// a tenth of the energy of computing everything locally.
    pub fn start(instance: &Instance<V>, rule: StepRule, step: f64, iterate: &mut Iterate<V>) -> Self {
        let users = instance.blocks.iter().flat_map(|block| &block.users);
        let joules = 0.1 * users.map(|user| user.phone.energy(user.phone.bits).sum()).sum::<f64>() + 1e-100;
        let first_price = joules / instance.capacity.iter().sum::<f64>().max(1e-100);
        iterate.coupling.price.fill(first_price);
        let coordinate = Coordinate::new(step, 0.0);
        let cells = instance.blocks.iter().zip(&mut iterate.blocks).map(|(block, point)| {
            let (range, width) = (block.cell.frames, block.cell.frames.high - block.cell.frames.low);
            (point.cell.range, point.cell.frame) = (range, BoundPairs::at(width * 0.25, width));
            point.cell.airtime.dual = range.high.recip() * (joules / instance.model.network.cells as f64);
            let (responder, frame) = (Responder::new(block), Coordinate::new(step, TUNING.frame_lookahead));
            BlockAscent { responder, time_price: coordinate, frame, residuals: Default::default() }
        });
        let servers = vec![coordinate; instance.chunks().len()];
        Self { cells: cells.collect(), servers, all_prices: coordinate, rule, first_price, count: 0 }
    }

    /// One step. Returns its record, and whether the prices have converged to the round's tolerance.
    #[inline(always)]
    pub fn step(&mut self, instance: &Instance<V>, round: &Round, iterate: &mut Iterate<V>) -> (Record, bool) {
        if self.count > 0 {
            self.move_prices(instance, iterate);
        }
        self.count += 1;
        let [mut local, mut radio, mut mismatch, mut error, mut overrun] = [V::zero(); 5];
        for (at, (point, own)) in iterate.blocks.iter_mut().zip(&mut self.cells).enumerate() {
            let (lane_map, block) = (&instance.lane_maps()[at], &instance.blocks[at]);
            let response = own.responder.respond((lane_map, block), &iterate.coupling.price, 0.5 / round.rho, point);
            let (cell, frame, active) = (point.cell, point.frame(), block.cell.active);
            let filled = active.only_if_positive(response.slots.group_sum(block.lanes_per_cell) / frame - 1.0);
            let gradient = active
                .only_if_positive(V::one() - response.frame_cost.group_sum(block.lanes_per_cell) / cell.airtime.dual);
            own.residuals = (filled, gradient);
            let distance = gradient.if_positive(cell.frame.upper.slack, cell.frame.lower.slack);
            error += block.cell_weight() * cell.airtime.dual * (filled.abs() * frame + gradient.abs() * distance);
            overrun = overrun.max(filled);
            (local, radio, mismatch) =
                (local + response.local_energy, radio + response.radio_energy, mismatch + response.mismatch);
        }
        iterate.collect_loads(instance);
        for chunk in instance.chunks() {
            let capacity: V = read(instance.capacity, chunk);
            let slack = capacity - read::<V>(&iterate.coupling.load, chunk);
            write(&mut iterate.coupling.slack, chunk, slack);
            error += read::<V>(&iterate.coupling.price, chunk) * slack.abs();
            overrun = overrun.max(-slack * capacity.recip_or_zero());
        }
        let record = Record {
            local_energy_j: local.sum(),
            offload_energy_j: radio.sum(),
            rho: round.rho,
            mismatch_bits: mismatch.sum(),
        };
        let converged = error.sum() <= round.tolerance * (record.local_energy_j + record.offload_energy_j);
        (record, converged && overrun.largest() <= 10.0 * round.tolerance)
    }

    /// Fast links tie prices together, so that each alone can take only tiny steps. The adaptive
    /// rule therefore also moves them as one, by the residual `mu . load / mu . F - 1`.
    #[inline(always)]
    fn common_factor(&mut self, instance: &Instance<V>, iterate: &Iterate<V>) -> V {
        if !matches!(self.rule, StepRule::Adaptive) {
            return V::one();
        }
        let now = &iterate.coupling;
        let idle_value: f64 = now.price.iter().zip(&now.slack).map(|(price, slack)| price * slack).sum();
        let excess = V::splat(-idle_value) * V::splat(instance.capacity_value(&now.price)).recip_or_zero();
        self.all_prices.factor(excess, self.rule, self.count)
    }

    #[inline(always)]
    fn move_prices(&mut self, instance: &Instance<V>, iterate: &mut Iterate<V>) {
        let (rule, count, common) = (self.rule, self.count, self.common_factor(instance, iterate));
        for (chunk, coordinate) in self.servers.iter_mut().enumerate() {
            let excess =
                -read::<V>(&iterate.coupling.slack, chunk) * read::<V>(instance.capacity, chunk).recip_or_zero();
            let price = read::<V>(&iterate.coupling.price, chunk) * coordinate.factor(excess, rule, count) * common;
            let price = price.at_least(self.first_price / PRICE_RANGE).at_most(self.first_price * PRICE_RANGE);
            write(&mut iterate.coupling.price, chunk, price);
        }
        for (point, own) in iterate.blocks.iter_mut().zip(&mut self.cells) {
            let (cell, width) = (point.cell, point.cell.range.high - point.cell.range.low);
            let time_price = cell.airtime.dual * own.time_price.factor(own.residuals.0, rule, count);
            point.cell.airtime.dual = time_price.at_least(1e-200).at_most(1e200);
            let odds =
                cell.frame.lower.slack / cell.frame.upper.slack * own.frame.factor(own.residuals.1, rule, count).sqrt();
            let odds = odds.at_least(FRAME_MARGIN).at_most(1.0 / FRAME_MARGIN);
            let upper = width / (odds + 1.0);
            (point.cell.frame.lower.slack, point.cell.frame.upper.slack) = (upper * odds, upper);
        }
    }
}
