//! The resources' side of a Newton step: the price system, and the steps of prices and spare capacity.

use super::newton::BlockSystem;
use super::residuals::Residuals;
use super::step::PENALTY;
use crate::instance::Instance;
use crate::iterate::CouplingRows;
use crate::iterate::block::resize;
use crate::iterate::pair::{Pair, RelativeStep, StepLength};
use coopmec_numerics::lanes::Lanes;
use coopmec_numerics::lanes::math::ln;
use coopmec_numerics::lanes::memory::{read, write};
use coopmec_numerics::linear::System;

/// The diagonal entry of a resource whose price does not move.
const RIGID: f64 = 1e300;

#[derive(Default)]
pub struct SchurComplement {
    /// The right-hand side, then the step of each price.
    pub steps: Vec<f64>,
    diagonal: Vec<f64>,
    system: Option<System>,
}

#[inline(always)]
fn pair<V: Lanes>(resources: &CouplingRows, chunk: usize) -> Pair<V> {
    Pair { slack: read(&resources.slack, chunk), dual: read(&resources.price, chunk) }
}

impl SchurComplement {
    /// Adds up the blocks' shares in a fixed order.
    #[inline(always)]
    pub fn assemble<V: Lanes>(
        &mut self,
        instance: &Instance<V>,
        now: &CouplingRows,
        systems: &[BlockSystem<V>],
        barrier_parameter: f64,
    ) {
        resize(&mut self.steps, instance.capacity.len(), true);
        resize(&mut self.diagonal, instance.capacity.len(), true);
        for chunk in instance.chunks() {
            let pair: Pair<V> = pair(now, chunk);
            let inv_price = pair.dual.recip();
            let gradient =
                inv_price * barrier_parameter + read::<V>(&now.load, chunk) - read::<V>(instance.capacity, chunk);
            write(&mut self.steps, chunk, pair.slack.only_if_positive(gradient));
            write(&mut self.diagonal, chunk, pair.slack.if_positive(pair.slack * inv_price, V::splat(RIGID)));
        }
        let (pattern, resources) = (&instance.layout.pattern, instance.layout.resources);
        let system = self.system.get_or_insert_with(|| System::new(pattern));
        system.matrix.fill(0.0);
        for (resource, &value) in self.diagonal[..resources].iter().enumerate() {
            system.matrix[pattern.diagonal(resource)] = value;
        }
        for (block, lane_map) in systems.iter().zip(instance.lane_maps()) {
            lane_map.scatter(&block.gradient, &mut self.steps);
            lane_map.scatter_matrix(&block.matrix, &mut system.matrix);
        }
    }

    /// Turns the right-hand side into the steps. False on a breakdown.
    #[inline(always)]
    pub fn solve<V: Lanes>(&mut self, instance: &Instance<V>, now: &CouplingRows) -> bool {
        let (pattern, steps) = (&instance.layout.pattern, &mut self.steps[..instance.layout.resources]);
        let solved = self.system.as_mut().is_some_and(|system| system.solve::<V>(pattern, steps, instance.pool));
        // Exact zeros, since arithmetic on subnormal numbers is slow.
        for chunk in instance.chunks() {
            let step = read::<V>(&now.slack, chunk).only_if_positive(read(&self.steps, chunk));
            write(&mut self.steps, chunk, step);
        }
        solved
    }

    #[inline(always)]
    fn change<V: Lanes>(&self, now: &CouplingRows, chunk: usize, barrier_parameter: f64) -> RelativeStep<V> {
        pair(now, chunk).change_by_price(read(&self.steps, chunk), V::splat(barrier_parameter))
    }

    #[inline(always)]
    pub fn min_step<V: Lanes>(
        &self,
        instance: &Instance<V>,
        now: &CouplingRows,
        barrier_parameter: f64,
    ) -> RelativeStep<V> {
        let mut min_step = RelativeStep::default();
        for chunk in instance.chunks() {
            min_step = min_step.min(self.change(now, chunk, barrier_parameter));
        }
        min_step
    }

    /// Moves the prices and the spare capacity of `trial`.
    #[inline(always)]
    pub fn advance<V: Lanes>(
        &self,
        instance: &Instance<V>,
        now: &CouplingRows,
        length: StepLength<f64>,
        trial: &mut CouplingRows,
    ) {
        for chunk in instance.chunks() {
            let change = self.change::<V>(now, chunk, length.barrier_parameter);
            let own = length.within(change.slack);
            let mut next = pair(now, chunk).advance(own.ratio(change), change, own);
            next.dual = next.dual.min(read::<V>(&now.price, chunk) * length.max_price_rise);
            write(&mut trial.price, chunk, next.dual);
            write(&mut trial.slack, chunk, next.slack);
        }
    }

    /// The resources' part of the tally, once the loads of `trial` are known too.
    #[inline(always)]
    pub fn residuals<V: Lanes>(
        &self,
        instance: &Instance<V>,
        now: &CouplingRows,
        length: StepLength<f64>,
        trial: &CouplingRows,
    ) -> Residuals<V> {
        let mut residuals = Residuals::default();
        for chunk in instance.chunks() {
            let (pair, next, capacity) =
                (pair::<V>(now, chunk), pair::<V>(trial, chunk), read::<V>(instance.capacity, chunk));
            let before = (read::<V>(&now.load, chunk) + pair.slack - capacity).abs();
            let after = (read::<V>(&trial.load, chunk) + next.slack - capacity).abs();
            let penalty = (pair.dual + read::<V>(&self.steps, chunk)).abs() * PENALTY;
            let ratio = pair.slack.if_positive(next.slack * pair.slack.recip(), V::one());
            residuals.merit += penalty * (after - before) - ln(ratio) * length.barrier_parameter;
            residuals.complementarity += next.product();
            residuals.residual += next.dual * after;
        }
        residuals
    }
}
