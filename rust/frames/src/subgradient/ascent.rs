//! The subgradient loop: moves `ln mu`, `ln lambda` and `logit(T / Tmax)` against their residuals.

use super::steps::{Coordinate, StepRule};
use super::{Record, Round};
use crate::blocks::{Block, scatter};
use crate::interior::servers::{read, write};
use crate::workspace::Pass;
use coopmec_floor::kernel::radio::Efficiency;
use coopmec_floor::lanes::Lanes;

/// Prices stay within this factor of their start, and frames this share off their ends.
const PRICE_RANGE: f64 = 1e40;
const FRAME_MARGIN: f64 = 1e-12;
/// Where users must offload most of their bits, a frame and its server's price circle the optimum
/// for ever. Looking ahead damps that.
const FRAME_LEAD: f64 = 2.0;

struct CellState<V> {
    levels: Vec<V>,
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
    pub fn start(pass: &mut Pass<V>, rule: StepRule, step: f64) -> Self {
        let users = pass.blocks.iter().flat_map(|block| &block.users);
        let stake = 0.1 * users.map(|user| user.local_energy(V::zero()).sum()).sum::<f64>() + 1e-100;
        let first_price = stake / pass.servers.capacity.iter().sum::<f64>().max(1e-100);
        pass.servers.now.price.fill(first_price);
        let coordinate = Coordinate::new(step, 0.0);
        let start = |block: &mut Block<V>| {
            let span = block.cell.high - block.cell.low;
            (block.now.cell.lower.slack, block.now.cell.upper.slack) = (span * 0.25, span * 0.75);
            block.now.cell.airtime.price = block.cell.high.recip() * (stake / pass.network.cells as f64);
            block.now.users.iter_mut().for_each(|point| point.radio = Efficiency::at(V::zero()));
            CellState {
                levels: vec![V::zero(); block.users.len()],
                time_price: coordinate,
                frame: Coordinate::new(step, FRAME_LEAD),
                residuals: (V::zero(), V::zero()),
            }
        };
        let cells = pass.blocks.iter_mut().map(start).collect();
        let servers = vec![coordinate; pass.servers.chunks().len()];
        Self { cells, servers, price_level: coordinate, rule, first_price, count: 0 }
    }

    /// One step. Returns its record, and whether the prices have settled to the round's tolerance.
    #[inline(always)]
    pub fn step(&mut self, pass: &mut Pass<V>, round: &Round) -> (Record, bool) {
        if self.count > 0 {
            self.move_prices(pass);
        }
        self.count += 1;
        pass.servers.now.load.fill(0.0);
        let [mut local, mut radio, mut mismatch, mut error, mut overrun] = [V::zero(); 5];
        for ((block, shape), state) in pass.blocks.iter_mut().zip(&pass.layout.shapes).zip(&mut self.cells) {
            block.set_prices(shape, &pass.servers.now.price);
            let response = block.respond(0.5 / round.rho, &mut state.levels);
            scatter(&mut pass.servers.now.load, shape, &block.now.loads);
            let (cell, frame, live) = (block.now.cell, block.frame(), block.cell.live);
            let filled = live.if_positive(response.slots.group_sum(block.spread) / frame - 1.0, V::zero());
            let pull = live
                .if_positive(V::one() - response.frame_cost.group_sum(block.spread) / cell.airtime.price, V::zero());
            state.residuals = (filled, pull);
            let travel = pull.if_positive(cell.upper.slack, cell.lower.slack);
            error += block.once() * cell.airtime.price * (filled.abs() * frame + pull.abs() * travel);
            overrun = overrun.max(filled);
            (local, radio, mismatch) =
                (local + response.local_energy, radio + response.radio_energy, mismatch + response.mismatch);
        }
        for chunk in pass.servers.chunks() {
            let capacity: V = read(&pass.servers.capacity, chunk);
            let spare = capacity - read::<V>(&pass.servers.now.load, chunk);
            write(&mut pass.servers.now.spare, chunk, spare);
            error += read::<V>(&pass.servers.now.price, chunk) * spare.abs();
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
    fn common_factor(&mut self, pass: &Pass<V>) -> V {
        if !matches!(self.rule, StepRule::Adaptive) {
            return V::one();
        }
        let now = &pass.servers.now;
        let idle_worth: f64 = now.price.iter().zip(&now.spare).map(|(price, spare)| price * spare).sum();
        let excess = V::splat(-idle_worth) * V::splat(pass.servers.worth()).recip_or_zero();
        self.price_level.factor(excess, self.rule, self.count)
    }

    #[inline(always)]
    fn move_prices(&mut self, pass: &mut Pass<V>) {
        let (rule, count, common) = (self.rule, self.count, self.common_factor(pass));
        for (chunk, coordinate) in self.servers.iter_mut().enumerate() {
            let excess =
                -read::<V>(&pass.servers.now.spare, chunk) * read::<V>(&pass.servers.capacity, chunk).recip_or_zero();
            let price = read::<V>(&pass.servers.now.price, chunk) * coordinate.factor(excess, rule, count) * common;
            let price = price.at_least(self.first_price / PRICE_RANGE).at_most(self.first_price * PRICE_RANGE);
            write(&mut pass.servers.now.price, chunk, price);
        }
        for (block, state) in pass.blocks.iter_mut().zip(&mut self.cells) {
            let (cell, span) = (&mut block.now.cell, block.cell.high - block.cell.low);
            let time_price = cell.airtime.price * state.time_price.factor(state.residuals.0, rule, count);
            cell.airtime.price = time_price.at_least(1e-200).at_most(1e200);
            let odds = cell.lower.slack / cell.upper.slack * state.frame.factor(state.residuals.1, rule, count).sqrt();
            let odds = odds.at_least(FRAME_MARGIN).at_most(1.0 / FRAME_MARGIN);
            cell.upper.slack = span / (odds + 1.0);
            cell.lower.slack = cell.upper.slack * odds;
        }
    }
}
