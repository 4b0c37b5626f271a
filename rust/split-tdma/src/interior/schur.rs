//! The coupling rows' side of a Newton step: `load + slack = capacity` and `slack * price = eps` for each server and
//! shared link. With the cells eliminated, they are a positive definite system in the steps of the prices.

use super::central_path::{CentralPath, Residuals};
use super::newton::BlockSystem;
use crate::instance::Instance;
use crate::iterate::CouplingRows;
use crate::iterate::block::resize;
use crate::iterate::pair::{Pair, RelativeStep, StepLength};
use crate::tuning::TUNING;
use coopmec_numerics::lanes::math::ln;
use coopmec_numerics::lanes::memory::{read, write};
use coopmec_numerics::lanes::{Lanes, WIDTH};
use coopmec_numerics::linear::System;

#[derive(Default)]
pub struct SchurComplement {
    /// The right-hand side, and after `solve` the step of each price.
    pub steps: Vec<f64>,
    system: Option<System>,
}

#[inline(always)]
fn pair<V: Lanes>(rows: &CouplingRows, chunk: usize) -> Pair<V> {
    Pair { slack: read(&rows.slack, chunk), dual: read(&rows.price, chunk) }
}

impl SchurComplement {
    /// Adds up the blocks' parts in a fixed order, so that the result does not depend on the threads.
    #[inline(never)]
    pub fn assemble<V: Lanes>(
        &mut self,
        instance: &Instance<V>,
        now: &CouplingRows,
        parts: &[BlockSystem<V>],
        eps: f64,
    ) {
        let pattern = &instance.layout.pattern;
        let system = self.system.get_or_insert_with(|| System::new(pattern));
        system.clear(instance.should_stop);
        let matrix = &mut system.matrix;
        resize(&mut self.steps, instance.capacity.len(), true);
        on_lanes!({
            for chunk in instance.chunks() {
                let Pair { slack, dual: price } = pair::<V>(now, chunk);
                let residual = price.recip() * eps + read::<V>(&now.load, chunk) - read::<V>(instance.capacity, chunk);
                write(&mut self.steps, chunk, slack.only_if_positive(residual));
                // The price of a row that nobody can use must not move.
                let diagonal = slack.if_positive(slack * price.recip(), V::splat(1e300));
                for (row, &value) in (chunk * WIDTH..instance.layout.resources).zip(diagonal.as_array()) {
                    matrix[pattern.diagonal(row)] = value;
                }
            }
            for (part, lane_map) in parts.iter().zip(instance.lane_maps()) {
                lane_map.scatter(&part.right_side, &mut self.steps);
                lane_map.scatter_matrix(&part.matrix, matrix);
            }
        })
    }

    /// Factorises, and turns the right-hand side into the steps. On a breakdown they are 0, and it returns false.
    #[inline(never)]
    pub fn solve<V: Lanes>(&mut self, instance: &Instance<V>, now: &CouplingRows) -> bool {
        let (pattern, system) = (&instance.layout.pattern, self.system.as_mut().expect("assembled before"));
        let solved = on_lanes!(system.solve::<V>(
            pattern,
            &mut self.steps[..instance.layout.resources],
            instance.pool,
            instance.should_stop
        ));
        // Exact zeros, since arithmetic on subnormal numbers is slow.
        for (step, &slack) in self.steps.iter_mut().zip(&now.slack) {
            *step = if solved && slack > 0.0 { *step } else { 0.0 };
        }
        solved
    }

    #[inline(always)]
    pub fn min_step<V: Lanes>(&self, instance: &Instance<V>, now: &CouplingRows, eps: f64) -> RelativeStep<V> {
        let mut min_step = RelativeStep::default();
        for chunk in instance.chunks() {
            min_step = min_step.min(pair(now, chunk).step_from_dual(read(&self.steps, chunk), V::splat(eps)));
        }
        min_step
    }

    /// Moves the slacks and prices of `trial`, whose loads are known, and returns the rows' part of its residuals.
    #[inline(always)]
    pub fn try_step<V: Lanes>(
        &self,
        instance: &Instance<V>,
        now: &CouplingRows,
        run: &CentralPath,
        length: StepLength<f64>,
        trial: &mut CouplingRows,
    ) -> Residuals<V> {
        let (eps, mut sums) = (run.barrier_parameter, Residuals::default());
        for chunk in instance.chunks() {
            let (pair, price_step): (Pair<V>, V) = (pair(now, chunk), read(&self.steps, chunk));
            let step = pair.step_from_dual(price_step, V::splat(eps));
            let (length, capacity) = (length.within(step.slack), read::<V>(instance.capacity, chunk));
            let mut next = pair.advance(length.factor(step), step, length);
            next.dual = next.dual.min(pair.dual * run.policy.max_price_rise);
            write(&mut trial.price, chunk, next.dual);
            write(&mut trial.slack, chunk, next.slack);
            let before = (read::<V>(&now.load, chunk) + pair.slack - capacity).abs();
            let after = (read::<V>(&trial.load, chunk) + next.slack - capacity).abs();
            let penalty = (pair.dual + price_step).abs() * TUNING.penalty;
            sums.merit += penalty * (after - before) - ln(length.factor(step)) * eps;
            sums.complementarity += next.complementarity();
            sums.infeasibility += next.dual * after;
        }
        sums
    }
}
