//! The primal-dual interior-point method, which finds a local optimum with each frame in a given range.
//! [`Interior::iterate`] is one Newton step. `eps` stands for the barrier parameter throughout.

mod airtime;
mod aitken;
mod back_substitution;
mod central_path;
mod elastic;
mod initial_point;
mod line_search;
mod newton;
mod schur;
#[cfg(test)]
mod tests;

use crate::instance::{CellIndex, Instance};
use crate::iterate::Iterate;
use crate::iterate::pair::StepLength;
use crate::tuning::TUNING;
use aitken::Aitken;
use back_substitution::{Direction, StepContext};
pub use central_path::CentralPath;
use central_path::Residuals;
use coopmec_numerics::lanes::Lanes;
pub use initial_point::{InitialPoint, WarmStart};
use newton::{Assembly, BlockSystem};
use schur::SchurComplement;

/// Runs `$work` on lanes. The base model is compiled apart, since the extended one's terms would spill its registers.
macro_rules! by_model {
    ($instance:expr, $extended:ident => $work:expr) => {
        if $instance.is_extended() {
            const $extended: bool = true;
            on_lanes!($work)
        } else {
            const $extended: bool = false;
            on_lanes!($work)
        }
    };
}

/// The memory of a Newton step. The vectors have an entry for each block.
#[derive(Default)]
pub struct Interior<V> {
    systems: Vec<BlockSystem<V>>,
    schur: SchurComplement,
    directions: Vec<Direction<V>>,
    trial: Iterate<V>,
    residuals: Vec<Residuals<V>>,
    extrapolations: Vec<Aitken<V>>,
}

impl<V: Lanes> Interior<V> {
    pub fn resize(&mut self, instance: &Instance<V>) {
        self.systems.resize_with(instance.blocks.len(), Default::default);
        self.directions.resize_with(instance.blocks.len(), Default::default);
        self.residuals.resize_with(instance.blocks.len(), Default::default);
        self.extrapolations.resize_with(instance.blocks.len(), Default::default);
        self.trial.resize(instance);
    }

    /// One Newton step towards a duality gap of `goal` joules. False if no step lowers the merit function.
    pub fn iterate(&mut self, instance: &Instance<V>, now: &mut Iterate<V>, run: &mut CentralPath, goal: f64) -> bool {
        elastic::update(instance, now, run);
        let eps = run.update_barrier_parameter(goal);
        self.eliminate(instance, now, Assembly { eps, extrapolates: run.converges_slowly(), ..Assembly::default() });
        if !self.schur.solve(instance, &now.coupling) {
            return false;
        }
        self.back_substitute(instance, now, run);
        let mut length = self.ratio_test(instance, now, run);
        for halvings in 0..TUNING.max_halvings {
            let residuals = self.try_step(instance, now, run, length);
            if run.accepts(&residuals, halvings) {
                let was_slow = run.converges_slowly();
                run.advance(residuals, length);
                if run.converges_slowly() {
                    self.extrapolate(now, was_slow);
                }
                std::mem::swap(now, &mut self.trial);
                return true;
            }
            length.primal *= 0.5;
        }
        false
    }

    /// Eliminates every cell's own variables, which leaves the Schur complement in the prices.
    fn eliminate(&mut self, instance: &Instance<V>, now: &Iterate<V>, assembly: Assembly) {
        let (prices, extrapolations) = (instance.by_kind(&now.coupling.price), &self.extrapolations);
        instance.pool.each(&mut self.systems, |at, system| {
            let (lane_map, block) = (&instance.lane_maps()[at], &instance.blocks[at]);
            let assembly = Assembly { fixed: assembly.fixed.filter(|cell| cell.block == at), ..assembly };
            by_model!(instance, EXTENDED => {
                let frame_step = if assembly.extrapolates { extrapolations[at].frame_step } else { V::zero() };
                system.eliminate::<EXTENDED>(lane_map, block, &now.blocks[at], prices, assembly, frame_step)
            })
        });
        self.schur.assemble(instance, &now.coupling, &self.systems, assembly.eps);
    }

    /// Finds the step of every other variable from those of the prices.
    fn back_substitute(&mut self, instance: &Instance<V>, now: &Iterate<V>, run: &CentralPath) {
        let (systems, steps) = (&self.systems, &self.schur.steps);
        instance.pool.each(&mut self.directions, |at, direction| {
            let (lane_map, by_kind) = (&instance.lane_maps()[at], instance.by_kind(steps));
            let from = StepContext { block: &instance.blocks[at], now: &now.blocks[at], system: &systems[at], run };
            by_model!(instance, EXTENDED => direction.back_substitute::<EXTENDED>(lane_map, from, steps, by_kind))
        });
    }

    fn ratio_test(&self, instance: &Instance<V>, now: &Iterate<V>, run: &CentralPath) -> StepLength<f64> {
        on_lanes!({
            let of_rows = self.schur.min_step::<V>(instance, &now.coupling, run.barrier_parameter);
            let mut of_all = of_rows;
            for direction in &self.directions {
                of_all = of_all.min(direction.min_step);
            }
            run.step_length((-of_all.slack).largest(), (-of_all.dual).largest(), (-of_rows.dual).largest())
        })
    }

    /// Sets `trial` to the point at `length` along the direction, and measures it.
    fn try_step(
        &mut self,
        instance: &Instance<V>,
        now: &Iterate<V>,
        run: &CentralPath,
        length: StepLength<f64>,
    ) -> Residuals<f64> {
        let directions = &self.directions;
        instance.pool.each_pair(&mut self.trial.blocks, &mut self.residuals, |at, trial, residuals| {
            let (block, now) = (&instance.blocks[at], &now.blocks[at]);
            by_model!(instance, EXTENDED => {
                *residuals = line_search::try_step::<V, EXTENDED>(block, now, &directions[at], run, length, trial)
            })
        });
        self.trial.collect_loads(instance);
        let trial = &mut self.trial.coupling;
        on_lanes!(self.schur.try_step(instance, &now.coupling, run, length, trial).total(&self.residuals))
    }

    /// Observes the frames' step from `now` to `trial`, as the first of a series unless it `continues` one.
    #[inline(never)]
    fn extrapolate(&mut self, now: &Iterate<V>, continues: bool) {
        on_lanes!(for (at, aitken) in self.extrapolations.iter_mut().enumerate() {
            let earlier = if continues { *aitken } else { Aitken::default() };
            *aitken = earlier.next(&now.blocks[at], &self.trial.blocks[at], self.directions[at].frame.lower.slack);
        })
    }

    /// Prices close to the iterate's, at which ties between routes cost the dual bound least: see [`newton::ties`].
    pub fn perturbed_prices(&mut self, instance: &Instance<V>, now: &Iterate<V>, run: &CentralPath) -> Vec<f64> {
        let eps = run.mean_complementarity();
        self.eliminate(instance, now, Assembly { eps, perturbs: true, ..Assembly::default() });
        self.schur.solve(instance, &now.coupling);
        let steps = now.coupling.price.iter().zip(&self.schur.steps);
        steps.map(|(price, step)| (price + step).clamp(0.5 * price, 2.0 * price)).collect()
    }

    /// The change of each price, per second of a cell's frame, at which the ties of its users hold.
    pub fn tie_sensitivity(
        &mut self,
        instance: &Instance<V>,
        now: &Iterate<V>,
        run: &CentralPath,
        cell: CellIndex,
    ) -> Vec<f64> {
        let (eps, at, lane_map) = (run.mean_complementarity(), cell.block, &instance.lane_maps()[cell.block]);
        self.eliminate(instance, now, Assembly { eps, fixed: Some(cell), ..Assembly::default() });
        let loads = on_lanes!(self.systems[at].tie_loads(lane_map, cell.lane, &instance.blocks[at], &now.blocks[at]));
        self.schur.steps.fill(0.0);
        for (resources, load) in lane_map.resources.iter().zip(loads) {
            self.schur.steps[resources[cell.lane] as usize] = load;
        }
        self.schur.solve(instance, &now.coupling);
        self.schur.steps.clone()
    }
}
