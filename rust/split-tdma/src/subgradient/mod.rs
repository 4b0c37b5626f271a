//! The paper's Algorithm 1, repaired. The caller raises the penalty `rho` between rounds.

mod ascent;
mod respond;

use crate::dual_bound::Context;
use crate::farkas::{self, has_forced_load};
use crate::instance::InstanceData;
use crate::presolve;
use crate::recovery::Purification;
use crate::tuning::TUNING;
use crate::workspace::Workspace;
use ascent::Ascent;
pub use ascent::{Record, Round, StepRule};
use coopmec_blocks::layout::Layout;
use coopmec_model::allocation::Allocation;
use coopmec_model::model::Model;
use coopmec_model::settings::{Failure, Interrupt};
use coopmec_model::solution::{Reason, Solution, gap_is_closed};
use coopmec_numerics::lanes::{Lanes, Simd, with_lanes};
use coopmec_numerics::thread_pool::ThreadPool;

/// Every call must be given the problem that the run was started with, which must be of the paper's model.
pub trait Subgradient: Send + Sync {
    /// Appends to `history`, and returns whether the prices settled. `should_stop` ends the round early.
    fn run(
        &mut self,
        model: &Model,
        layout: &Layout,
        round: &Round,
        history: &mut Vec<Record>,
        should_stop: Interrupt,
    ) -> bool;

    /// Makes the last point feasible, and proves what its prices can prove.
    fn conclude(
        &mut self,
        model: &Model,
        layout: &Layout,
        gap: f64,
        interrupted: Interrupt,
    ) -> Result<Solution, Failure>;
}

struct Run<V> {
    store: InstanceData<V>,
    work: Workspace<V>,
    ascent: Ascent<V>,
    fault: Option<Reason>,
}

impl dyn Subgradient {
    pub fn start(model: &Model, layout: &Layout, simd: Simd, rule: StepRule, step: f64) -> Box<Self> {
        with_lanes!(simd, |model: &Model, layout: &Layout, rule: StepRule, step: f64| -> Box<dyn Subgradient> {
            let (mut store, mut work, pool) = (InstanceData::<V>::default(), Workspace::default(), ThreadPool::new(1));
            let instance = store.load(model, layout, &pool);
            work.resize(&instance);
            let (fault, ascent) =
                (presolve::infeasibility(&instance), Ascent::start(&instance, rule, step, &mut work.iterate));
            Box::new(Run { store, work, ascent, fault })
        })
    }
}

impl<V: Lanes> Subgradient for Run<V> {
    fn run(
        &mut self,
        model: &Model,
        layout: &Layout,
        round: &Round,
        history: &mut Vec<Record>,
        should_stop: Interrupt,
    ) -> bool {
        let pool = ThreadPool::new(1);
        let instance = &self.store.loaded(model, layout, &pool);
        for _ in 0..if self.fault.is_none() { round.max_steps } else { 0 } {
            let (record, settled) = on_lanes!(self.ascent.step(instance, round, &mut self.work.iterate));
            history.push(record);
            if self.ascent.count.is_multiple_of(TUNING.steps_per_farkas_test) && has_forced_load(instance) {
                let context = Context { instance, iterate: &self.work.iterate, ranges: &self.work.ranges, should_stop };
                self.fault = farkas::infeasibility(context).filter(|fault| *fault != Reason::NumericalLimit);
            }
            if settled || self.fault.is_some() || should_stop() {
                return settled;
            }
        }
        false
    }

    fn conclude(
        &mut self,
        model: &Model,
        layout: &Layout,
        gap: f64,
        interrupted: Interrupt,
    ) -> Result<Solution, Failure> {
        let (pool, Workspace { ranges, iterate, recovery, dual_bound, .. }) = (ThreadPool::new(1), &mut self.work);
        let instance = &self.store.loaded(model, layout, &pool);
        let cost =
            if self.ascent.count > 0 { recovery.run(instance, iterate, Purification::USERS) } else { f64::INFINITY };
        let context = Context { instance, iterate, ranges, should_stop: interrupted };
        let solution = if cost.is_finite() {
            let mut bound = dual_bound.begin(context, &iterate.coupling.price);
            if !gap_is_closed(cost, bound, gap) {
                bound = dual_bound.scan(context, 0.2 * gap.max(1e-9) * cost);
            }
            let mut solution = Solution::with_status(recovery.export(instance, iterate), bound, gap, Reason::Stalled);
            if bound > 0.0 {
                dual_bound.write_certificate(instance, bound, &mut solution.certificate);
            }
            solution
        } else {
            let reason = self.fault.clone().or_else(|| farkas::infeasibility(context));
            Solution::with_status(Allocation::none(model.network), 0.0, gap, reason.unwrap_or(Reason::Stalled))
        };
        if interrupted() {
            Err(Failure::Interrupted)
        } else {
            Ok(Solution { iterations: self.ascent.count, ..solution })
        }
    }
}
