//! The subgradient loop: moves `ln mu`, `ln lambda` and `logit(T / Tmax)` against their residuals.

use super::respond::Responder;
use super::steps::{Coordinate, StepRule};
use crate::instance::Instance;
use crate::iterate::Iterate;
use crate::iterate::pair::Bounds;
use coopmec_numerics::lanes::Lanes;
use coopmec_numerics::lanes::memory::{read, write};

/// Prices stay within this factor of their start, and frames this share off their ends.
const PRICE_RANGE: f64 = 1e40;
const FRAME_MARGIN: f64 = 1e-12;
/// Where users must offload most of their bits, a frame and its server's price circle the optimum
/// for ever. Looking ahead damps that.
const FRAME_LEAD: f64 = 2.0;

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

struct CellState<V> {
    responder: Responder<V>,
    time_price: Coordinate<V>,
    frame: Coordinate<V>,
    /// The relative residuals of `lambda` and of `T`.
    residuals: (V, V),
}

pub struct Ascent<V> {
    cells: Vec<CellState<V>>,
    servers: Vec<Coordinate<V>>,
    /// A factor on all prices at once.
    price_level: Coordinate<V>,
    rule: StepRule,
    first_price: f64,
    pub count: usize,
}

impl<V: Lanes> Ascent<V> {
    /// Starts with a quarter of each frame, and prices that value the servers, and the airtime, at
    /// a tenth of the energy of computing everything locally.
    pub fn start(instance: &Instance<V>, rule: StepRule, step: f64, iterate: &mut Iterate<V>) -> Self {
        let users = instance.blocks.iter().flat_map(|block| &block.users);
        let stake = 0.1 * users.map(|user| user.phone.energy(user.phone.bits).sum()).sum::<f64>() + 1e-100;
        let first_price = stake / instance.capacity.iter().sum::<f64>().max(1e-100);
        iterate.coupling.price.fill(first_price);
        let coordinate = Coordinate::new(step, 0.0);
        let cells = instance.blocks.iter().zip(&mut iterate.blocks).map(|(block, point)| {
            let range = block.cell.frames;
            (point.cell.range, point.cell.frame) =
                (range, Bounds::at((range.high - range.low) * 0.25, range.high - range.low));
            point.cell.airtime.dual = range.high.recip() * (stake / instance.model.network.cells as f64);
            let frame = Coordinate::new(step, FRAME_LEAD);
            CellState {
                responder: Responder::new(block),
                time_price: coordinate,
                frame,
                residuals: (V::zero(), V::zero()),
            }
        });
        let servers = vec![coordinate; instance.chunks().len()];
        Self { cells: cells.collect(), servers, price_level: coordinate, rule, first_price, count: 0 }
    }

    /// One step. Returns its record, and whether the prices have settled to the round's tolerance.
    #[inline(always)]
    pub fn step(&mut self, instance: &Instance<V>, round: &Round, iterate: &mut Iterate<V>) -> (Record, bool) {
        if self.count > 0 {
            self.move_prices(instance, iterate);
        }
        self.count += 1;
        let [mut local, mut radio, mut mismatch, mut error, mut overrun] = [V::zero(); 5];
        for (((lane_map, block), point), own) in
            instance.lane_maps().iter().zip(instance.blocks).zip(&mut iterate.blocks).zip(&mut self.cells)
        {
            let response = own.responder.respond((lane_map, block), &iterate.coupling.price, 0.5 / round.rho, point);
            let (cell, frame, active) = (point.cell, point.frame(), block.cell.active);
            let filled = active.only_if_positive(response.slots.group_sum(block.lanes_per_cell) / frame - 1.0);
            let pull = active
                .only_if_positive(V::one() - response.frame_cost.group_sum(block.lanes_per_cell) / cell.airtime.dual);
            own.residuals = (filled, pull);
            let travel = pull.if_positive(cell.frame.upper.slack, cell.frame.lower.slack);
            error += block.cell_weight() * cell.airtime.dual * (filled.abs() * frame + pull.abs() * travel);
            overrun = overrun.max(filled);
            (local, radio, mismatch) =
                (local + response.local_energy, radio + response.radio_energy, mismatch + response.mismatch);
        }
        iterate.collect_loads(instance);
        for chunk in instance.chunks() {
            let capacity: V = read(instance.capacity, chunk);
            let spare = capacity - read::<V>(&iterate.coupling.load, chunk);
            write(&mut iterate.coupling.slack, chunk, spare);
            error += read::<V>(&iterate.coupling.price, chunk) * spare.abs();
            overrun = overrun.max(-spare * capacity.recip_or_zero());
        }
        let record = Record {
            local_energy_j: local.sum(),
            offload_energy_j: radio.sum(),
            rho: round.rho,
            mismatch_bits: mismatch.sum(),
        };
        let settled = error.sum() <= round.tolerance * (record.local_energy_j + record.offload_energy_j);
        (record, settled && overrun.largest() <= 10.0 * round.tolerance)
    }

    /// Fast links tie prices together, so that each alone can take only tiny steps. The adaptive
    /// rule therefore also moves them as one, by the residual `mu . load / mu . F - 1`.
    #[inline(always)]
    fn common_factor(&mut self, instance: &Instance<V>, iterate: &Iterate<V>) -> V {
        if !matches!(self.rule, StepRule::Adaptive) {
            return V::one();
        }
        let now = &iterate.coupling;
        let idle_worth: f64 = now.price.iter().zip(&now.slack).map(|(price, spare)| price * spare).sum();
        let excess = V::splat(-idle_worth) * V::splat(instance.capacity_value(&now.price)).recip_or_zero();
        self.price_level.factor(excess, self.rule, self.count)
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
            let (cell, span) = (point.cell, point.cell.range.high - point.cell.range.low);
            let time_price = cell.airtime.dual * own.time_price.factor(own.residuals.0, rule, count);
            point.cell.airtime.dual = time_price.at_least(1e-200).at_most(1e200);
            let odds =
                cell.frame.lower.slack / cell.frame.upper.slack * own.frame.factor(own.residuals.1, rule, count).sqrt();
            let odds = odds.at_least(FRAME_MARGIN).at_most(1.0 / FRAME_MARGIN);
            let upper = span / (odds + 1.0);
            (point.cell.frame.lower.slack, point.cell.frame.upper.slack) = (upper * odds, upper);
        }
    }
}
