//! The primal-dual interior-point method, for frames within given stretches.

mod airtime;
mod central_path;
mod crawl;
mod direction;
mod newton;
mod policy;
mod prices;
mod residuals;
mod start;
mod step;

use crate::instance::{CellIndex, Instance};
use crate::iterate::Iterate;
use crate::iterate::pair::{RelativeStep, StepLength};
pub use central_path::CentralPath;
use coopmec_numerics::lanes::Lanes;
use crawl::Crawl;
use direction::{Direction, Eliminated};
use newton::{Aim, Newton};
pub use policy::Policy;
use prices::PriceSystem;
use residuals::Residuals;
pub use start::{InitialPoint, WarmStart};

/// The most by which a route is made to look cheaper, as a share of its price.
const MAX_LURE: f64 = 1e-3;
const MAX_HALVINGS: usize = 30;

/// Runs `$work` on lanes. The paper's model gets code of its own, which the wider one's would crowd out of the registers.
macro_rules! by_model {
    ($block:expr, $wide:ident => $work:expr) => {
        if $block.features.extended {
            const $wide: bool = true;
            on_lanes!($work)
        } else {
            const $wide: bool = false;
            on_lanes!($work)
        }
    };
}

/// The memory of a Newton step.
#[derive(Default)]
pub struct Interior<V> {
    newtons: Vec<Newton<V>>,
    prices: PriceSystem,
    directions: Vec<Direction<V>>,
    crawls: Vec<Crawl<V>>,
    trial: Iterate<V>,
    block_residuals: Vec<Residuals<V>>,
}

impl<V: Lanes> Interior<V> {
    pub fn resize(&mut self, instance: &Instance<V>) {
        self.newtons.resize_with(instance.blocks.len(), Newton::default);
        self.directions.resize_with(instance.blocks.len(), Direction::default);
        self.block_residuals.resize_with(instance.blocks.len(), Default::default);
        self.crawls.resize_with(instance.blocks.len(), Crawl::default);
        self.trial.resize(instance);
    }

    /// One Newton step. False if no step lowers the merit function.
    pub fn iterate(&mut self, instance: &Instance<V>, now: &mut Iterate<V>, path: &mut CentralPath, goal: f64) -> bool {
        let target = path.target(goal);
        self.assemble(instance, now, Aim { target, leaps: path.lingers(), ..Aim::default() });
        if !self.solve_for_prices(instance, now, target) {
            return false;
        }
        let (fall, price_fall) = self.find_direction(instance, now, target, path.policy.leads.flow);
        let mut stride = path.stride(target, fall, price_fall);
        for halvings in 0..MAX_HALVINGS {
            let residuals = self.try_step(instance, now, stride);
            if path.accepts(&residuals, halvings) {
                path.advance(residuals, stride);
                std::mem::swap(now, &mut self.trial);
                if path.lingers() {
                    self.note_crawls(now, path);
                }
                return true;
            }
            stride.primal *= 0.5;
        }
        false
    }

    /// After a step to `now`, when `trial` holds the point before.
    #[inline(never)]
    fn note_crawls(&mut self, now: &Iterate<V>, path: &CentralPath) {
        if path.begins_to_linger() {
            self.crawls.fill(Crawl::default());
        }
        on_lanes!(for (at, crawl) in self.crawls.iter_mut().enumerate() {
            let before = &self.trial.blocks[at];
            crawl.note(before, &now.blocks[at], before.cell.frame.lower.slack * self.directions[at].frame.lower.slack);
        })
    }

    /// The prices at which the bound loses least by ties between routes of different latency or fee.
    pub fn lured_prices(&mut self, instance: &Instance<V>, now: &Iterate<V>, path: &CentralPath) -> Vec<f64> {
        self.assemble(instance, now, Aim { target: path.level(), lure: MAX_LURE, ..Aim::default() });
        let solved = self.solve_for_prices(instance, now, path.level());
        let steps = self.prices.steps.iter().map(|&step| if solved { step } else { 0.0 });
        now.coupling
            .price
            .iter()
            .zip(steps)
            .map(|(price, step)| (price + step).clamp(0.5 * price, 2.0 * price))
            .collect()
    }

    /// The change of each price, per second of a cell's frame, that keeps its indifferent users so.
    pub fn tie_pace(
        &mut self,
        instance: &Instance<V>,
        now: &Iterate<V>,
        path: &CentralPath,
        cell_index: CellIndex,
    ) -> Vec<f64> {
        let (CellIndex { block, lane }, lane_map) = (cell_index, &instance.lane_maps()[cell_index.block]);
        self.assemble(instance, now, Aim { target: path.level(), held: Some(cell_index), ..Aim::default() });
        self.assemble_prices(instance, now, 0.0);
        self.prices.steps.fill(0.0);
        let drift =
            on_lanes!(self.newtons[block].tie_drift((lane_map, lane), &instance.blocks[block], &now.blocks[block]));
        for (resources, load) in lane_map.resources.iter().zip(drift) {
            self.prices.steps[resources[lane] as usize] = load;
        }
        if !on_lanes!(self.prices.solve(instance, &now.coupling)) {
            self.prices.steps.fill(0.0);
        }
        self.prices.steps.clone()
    }

    #[inline(never)]
    fn assemble_prices(&mut self, instance: &Instance<V>, now: &Iterate<V>, target: f64) {
        on_lanes!(self.prices.assemble(instance, &now.coupling, &self.newtons, target))
    }

    #[inline(never)]
    fn solve_for_prices(&mut self, instance: &Instance<V>, now: &Iterate<V>, target: f64) -> bool {
        self.assemble_prices(instance, now, target);
        on_lanes!(self.prices.solve(instance, &now.coupling))
    }

    fn assemble(&mut self, instance: &Instance<V>, now: &Iterate<V>, aim: Aim) {
        let (lane_maps, blocks, prices) =
            (instance.lane_maps(), instance.blocks, instance.by_kind(&now.coupling.price));
        let crawls = &self.crawls;
        instance.pool.each(&mut self.newtons, |at, newton| {
            let (block, aim) = (&blocks[at], Aim { held: aim.held.filter(|held| held.block == at), ..aim });
            by_model!(block, EXTENDED => {
                let leap = if aim.leaps { crawls[at].leap } else { V::zero() };
                newton.assemble::<EXTENDED>(&lane_maps[at], block, &now.blocks[at], prices, aim, leap)
            })
        });
    }

    /// Returns the steepest relative fall of any slack and of any multiplier, and that of any price.
    fn find_direction(
        &mut self,
        instance: &Instance<V>,
        now: &Iterate<V>,
        target: f64,
        flow_lead: f64,
    ) -> (RelativeStep<f64>, f64) {
        let (lane_maps, blocks, newtons, steps) =
            (instance.lane_maps(), instance.blocks, &self.newtons, &self.prices.steps);
        let by_kind = instance.by_kind(steps);
        instance.pool.each(&mut self.directions, |at, direction| {
            let from = Eliminated { block: &blocks[at], now: &now.blocks[at], newton: &newtons[at], target, flow_lead };
            by_model!(blocks[at], EXTENDED => direction.find::<EXTENDED>(&lane_maps[at], from, steps, by_kind))
        });
        on_lanes!({
            let prices = self.prices.steepest::<V>(instance, &now.coupling, target);
            let mut steepest = prices;
            for direction in &self.directions {
                steepest = steepest.min(direction.steepest);
            }
            (
                RelativeStep { slack: (-steepest.slack).largest(), dual: (-steepest.dual).largest() },
                (-prices.dual).largest(),
            )
        })
    }

    fn try_step(&mut self, instance: &Instance<V>, now: &Iterate<V>, stride: StepLength<f64>) -> Residuals<f64> {
        on_lanes!(self.prices.advance(instance, &now.coupling, stride, &mut self.trial.coupling));

        let (blocks, directions) = (instance.blocks, &self.directions);
        instance.pool.each_pair(&mut self.trial.blocks, &mut self.block_residuals, |at, trial, residuals| {
            by_model!(blocks[at], EXTENDED => {
                *residuals = step::try_step::<V, EXTENDED>(&blocks[at], &now.blocks[at], &directions[at], stride, trial)
            })
        });
        self.trial.collect_loads(instance);
        on_lanes!({
            let mut residuals = self.prices.residuals(instance, &now.coupling, stride, &self.trial.coupling);
            for block in &self.block_residuals {
                residuals.add(block);
            }
            residuals.total()
        })
    }
}
