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
use coopmec_model::settings::{Settings, Termination};
use coopmec_model::solution::Solution;
use coopmec_numerics::cache::WorkspaceCache;
use coopmec_numerics::lanes::with_lanes;
use coopmec_numerics::thread_pool::ThreadPool;
use instance::{Instance, InstanceData};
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
