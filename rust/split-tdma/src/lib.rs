//! Split tasks under TDMA. `docs/method.md` and `docs/method-tdma-bound.md` have the mathematics and its symbols.
//!
//! Each module imports only those on earlier lines:
//! - `tuning`: the fitted constants;
//! - `instance`: the problem in lanes;
//! - `iterate`: a point of it;
//! - `interior`, `recovery` and `dual_bound`: the stages, each with its own memory;
//! - `presolve` and `farkas`: the proofs of infeasibility;
//! - `workspace`, then `search` and `subgradient`: the methods.

#[macro_use(on_lanes)]
extern crate coopmec_numerics;

mod dual_bound;
mod farkas;
mod instance;
mod interior;
mod iterate;
mod presolve;
mod recovery;
mod search;
mod subgradient;
mod time_price;
mod tuning;
mod workspace;

use coopmec_blocks::layout::Layout;
use coopmec_model::allocation::Allocation;
use coopmec_model::model::Model;
use coopmec_model::settings::{Interrupt, Settings, Termination};
use coopmec_model::solution::{Certificate, Solution};
use coopmec_numerics::cache::WorkspaceCache;
use coopmec_numerics::lanes::{Simd, with_lanes};
use coopmec_numerics::thread_pool::ThreadPool;
use dual_bound::Context;
use instance::{Instance, InstanceData};
use interior::WarmStart;
pub use subgradient::{Record, Round, StepRule, Subgradient};
use tuning::TUNING;
use workspace::Workspace;

/// `memory` must only ever be used with this layout.
pub fn solve(
    model: &Model,
    layout: &Layout,
    memory: &mut WorkspaceCache,
    settings: &Settings,
    termination: Termination,
    warm_start: Option<&Allocation>,
) -> Solution {
    // A route over shared links takes about four times as long.
    let work = layout.work * if layout.resources > model.network.cells { 4 } else { 1 };
    let pool = &ThreadPool::new(settings.threads.min(work / TUNING.work_per_thread).min(layout.lane_maps.len()));
    with_lanes!(settings.simd, |model: &Model,
                                layout: &Layout,
                                memory: &mut WorkspaceCache,
                                pool: &ThreadPool,
                                settings: &Settings,
                                termination: Termination,
                                warm_start: Option<&Allocation>|
     -> Solution {
        let (store, workspace) = memory.get(<(InstanceData<V>, Workspace<V>)>::default);
        let instance = Instance { should_stop: &|| termination.should_stop(), ..store.load(model, layout, pool) };
        search::solve(instance, workspace, settings, termination, warm_start)
    })
}

/// The Lagrangian bound at the `given` prices of the servers and links, to within `tolerance` joules. The scan of the
/// frames starts from those of the allocation `near`.
pub fn dual_bound(
    model: &Model,
    layout: &Layout,
    simd: Simd,
    should_stop: Interrupt,
    near: &Allocation,
    given: &[f64],
    tolerance: f64,
) -> Certificate {
    with_lanes!(simd, |model: &Model,
                       layout: &Layout,
                       should_stop: Interrupt,
                       near: &Allocation,
                       given: &[f64],
                       tolerance: f64|
     -> Certificate {
        let (mut store, mut work, pool) = (InstanceData::<V>::default(), Workspace::default(), ThreadPool::new(1));
        let (instance, mut certificate) = (&store.load(model, layout, &pool), Certificate::default());
        if presolve::infeasibility(instance).is_none() {
            work.resize(instance);
            let start = WarmStart::from_allocation(instance, near);
            work.initial_point.warm(instance, &work.ranges, &start, TUNING.warm, &mut work.iterate);
            let mut prices = given[..layout.resources].to_vec();
            prices.resize(instance.capacity.len(), 0.0);
            let context = Context { instance, iterate: &work.iterate, ranges: &work.ranges, should_stop };
            work.dual_bound.begin(context, &prices);
            let bound = work.dual_bound.scan(context, tolerance);
            work.dual_bound.write_certificate(instance, bound, &mut certificate);
        }
        certificate
    })
}
