//! The primal-dual interior-point method, for frames within given stretches.

mod airtime;
mod aitken;
mod central_path;
mod direction;
mod initial_point;
mod newton;
mod residuals;
mod schur;
mod step;

use crate::instance::{CellIndex, Instance};
use crate::iterate::Iterate;
use crate::iterate::pair::{RelativeStep, StepLength};
use aitken::Aitken;
pub use central_path::CentralPath;
use coopmec_numerics::lanes::Lanes;
use direction::{Direction, Eliminated};
pub use initial_point::{InitialPoint, WarmStart};
use newton::{Assembly, BlockSystem};
use residuals::Residuals;
use schur::SchurComplement;

/// The most by which a route is made to look cheaper, as a share of its price.
const MAX_LURE: f64 = 1e-3;
const MAX_HALVINGS: usize = 30;

/// Runs `$work` on lanes. The paper's model gets code of its own, which the wider one's would crowd out of the registers.
macro_rules! by_model {
    ($instance:expr, $wide:ident => $work:expr) => {
        if $instance.is_extended() {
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
    systems: Vec<BlockSystem<V>>,
    schur: SchurComplement,
    directions: Vec<Direction<V>>,
    extrapolations: Vec<Aitken<V>>,
    trial: Iterate<V>,
    block_residuals: Vec<Residuals<V>>,
}

impl<V: Lanes> Interior<V> {
    pub fn resize(&mut self, instance: &Instance<V>) {
        self.systems.resize_with(instance.blocks.len(), BlockSystem::default);
        self.directions.resize_with(instance.blocks.len(), Direction::default);
        self.block_residuals.resize_with(instance.blocks.len(), Default::default);
        self.extrapolations.resize_with(instance.blocks.len(), Aitken::default);
        self.trial.resize(instance);
    }

    /// One Newton step. False if no step lowers the merit function.
    pub fn iterate(&mut self, instance: &Instance<V>, now: &mut Iterate<V>, path: &mut CentralPath, goal: f64) -> bool {
        let barrier_parameter = path.barrier_parameter(goal);
        self.assemble(
            instance,
            now,
            Assembly { barrier_parameter, extrapolates: path.converges_slowly(), ..Assembly::default() },
        );
        if !self.solve_for_prices(instance, now, barrier_parameter) {
            return false;
        }
        let (fall, price_fall) = self.back_substitute(instance, now, barrier_parameter, path.policy.ratios.flow);
        let mut length = path.length(barrier_parameter, fall, price_fall);
        for halvings in 0..MAX_HALVINGS {
            let residuals = self.try_step(instance, now, length);
            if path.accepts(&residuals, halvings) {
                path.advance(residuals, length);
                std::mem::swap(now, &mut self.trial);
                if path.converges_slowly() {
                    self.update_extrapolations(now, path);
                }
                return true;
            }
            length.primal *= 0.5;
        }
        false
    }

    /// After a step to `now`, when `trial` holds the point before.
    #[inline(never)]
    fn update_extrapolations(&mut self, now: &Iterate<V>, path: &CentralPath) {
        if path.begins_to_linger() {
            self.extrapolations.fill(Aitken::default());
        }
        on_lanes!(for (at, crawl) in self.extrapolations.iter_mut().enumerate() {
            let before = &self.trial.blocks[at];
            crawl.note(before, &now.blocks[at], before.cell.frame.lower.slack * self.directions[at].frame.lower.slack);
        })
    }

    /// The prices at which the bound loses least by ties between routes of different latency or fee.
    pub fn perturbed_prices(&mut self, instance: &Instance<V>, now: &Iterate<V>, path: &CentralPath) -> Vec<f64> {
        self.assemble(
            instance,
            now,
            Assembly { barrier_parameter: path.level(), lure: MAX_LURE, ..Assembly::default() },
        );
        let solved = self.solve_for_prices(instance, now, path.level());
        let steps = self.schur.steps.iter().map(|&step| if solved { step } else { 0.0 });
        now.coupling
            .price
            .iter()
            .zip(steps)
            .map(|(price, step)| (price + step).clamp(0.5 * price, 2.0 * price))
            .collect()
    }

    /// The change of each price, per second of a cell's frame, that keeps its indifferent users so.
    pub fn tie_sensitivity(
        &mut self,
        instance: &Instance<V>,
        now: &Iterate<V>,
        path: &CentralPath,
        cell_index: CellIndex,
    ) -> Vec<f64> {
        let (CellIndex { block, lane }, lane_map) = (cell_index, &instance.lane_maps()[cell_index.block]);
        self.assemble(
            instance,
            now,
            Assembly { barrier_parameter: path.level(), held: Some(cell_index), ..Assembly::default() },
        );
        self.assemble_prices(instance, now, 0.0);
        self.schur.steps.fill(0.0);
        let free_step =
            on_lanes!(self.systems[block].tie_drift((lane_map, lane), &instance.blocks[block], &now.blocks[block]));
        for (resources, load) in lane_map.resources.iter().zip(free_step) {
            self.schur.steps[resources[lane] as usize] = load;
        }
        if !on_lanes!(self.schur.solve(instance, &now.coupling)) {
            self.schur.steps.fill(0.0);
        }
        self.schur.steps.clone()
    }

    #[inline(never)]
    fn assemble_prices(&mut self, instance: &Instance<V>, now: &Iterate<V>, barrier_parameter: f64) {
        on_lanes!(self.schur.assemble(instance, &now.coupling, &self.systems, barrier_parameter))
    }

    #[inline(never)]
    fn solve_for_prices(&mut self, instance: &Instance<V>, now: &Iterate<V>, barrier_parameter: f64) -> bool {
        self.assemble_prices(instance, now, barrier_parameter);
        on_lanes!(self.schur.solve(instance, &now.coupling))
    }

    fn assemble(&mut self, instance: &Instance<V>, now: &Iterate<V>, aim: Assembly) {
        let (lane_maps, blocks, prices) =
            (instance.lane_maps(), instance.blocks, instance.by_kind(&now.coupling.price));
        let extrapolations = &self.extrapolations;
        instance.pool.each(&mut self.systems, |at, system| {
            let (block, aim) = (&blocks[at], Assembly { held: aim.held.filter(|held| held.block == at), ..aim });
            by_model!(instance, EXTENDED => {
                let forced_step = if aim.extrapolates { extrapolations[at].forced_step } else { V::zero() };
                system.assemble::<EXTENDED>(&lane_maps[at], block, &now.blocks[at], prices, aim, forced_step)
            })
        });
    }

    /// Returns the steepest relative fall of any slack and of any multiplier, and that of any price.
    fn back_substitute(
        &mut self,
        instance: &Instance<V>,
        now: &Iterate<V>,
        barrier_parameter: f64,
        flow_ratio: f64,
    ) -> (RelativeStep<f64>, f64) {
        let (lane_maps, blocks, systems, steps) =
            (instance.lane_maps(), instance.blocks, &self.systems, &self.schur.steps);
        let by_kind = instance.by_kind(steps);
        instance.pool.each(&mut self.directions, |at, direction| {
            let from = Eliminated {
                block: &blocks[at],
                now: &now.blocks[at],
                system: &systems[at],
                barrier_parameter,
                flow_ratio,
            };
            by_model!(instance, EXTENDED => direction.find::<EXTENDED>(&lane_maps[at], from, steps, by_kind))
        });
        on_lanes!({
            let prices = self.schur.min_step::<V>(instance, &now.coupling, barrier_parameter);
            let mut min_step = prices;
            for direction in &self.directions {
                min_step = min_step.min(direction.min_step);
            }
            (
                RelativeStep { slack: (-min_step.slack).largest(), dual: (-min_step.dual).largest() },
                (-prices.dual).largest(),
            )
        })
    }

    fn try_step(&mut self, instance: &Instance<V>, now: &Iterate<V>, length: StepLength<f64>) -> Residuals<f64> {
        on_lanes!(self.schur.advance(instance, &now.coupling, length, &mut self.trial.coupling));

        let (blocks, directions) = (instance.blocks, &self.directions);
        instance.pool.each_pair(&mut self.trial.blocks, &mut self.block_residuals, |at, trial, residuals| {
            by_model!(instance, EXTENDED => {
                *residuals = step::try_step::<V, EXTENDED>(&blocks[at], &now.blocks[at], &directions[at], length, trial)
            })
        });
        self.trial.collect_loads(instance);
        on_lanes!({
            let mut residuals = self.schur.residuals(instance, &now.coupling, length, &self.trial.coupling);
            for block in &self.block_residuals {
                residuals.add(block);
            }
            residuals.total()
        })
    }
}
