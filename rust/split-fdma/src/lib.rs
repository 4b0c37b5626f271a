//! Split tasks under frequency division. `docs/method-bands.md` has the mathematics and its symbols.
//!
//! From the bottom up: `block` holds a block's constants and `iterate` its iterate; `unit_cost` prices a bit on a route;
//! `loads` and `stakes` measure a point, and `newton` moves it; `bound`, `claims` and `recovery` conclude from it.
//! `workspace` runs those stages on all blocks. Start reading at `search`.

#[macro_use(on_lanes)]
extern crate coopmec_numerics;

mod active_set;
mod block;
mod central_path;
mod coupling_rows;
mod dual_bound;
mod export;
mod gathered;
mod guess;
mod initial_point;
mod iterate;
mod loads;
mod newton;
mod pair;
mod phase_one;
mod presolve;
mod recovery;
mod residuals;
mod routes;
mod search;
mod unit_cost;
mod user;
mod view;
mod weights;
mod workspace;
mod zero_capacity;

use coopmec_blocks::layout::Layout;
use coopmec_model::allocation::Allocation;
use coopmec_model::problem::Problem;
use coopmec_model::settings::{Settings, Termination};
use coopmec_model::solution::Solution;
use coopmec_numerics::cache::WorkspaceCache;
use coopmec_numerics::lanes::with_lanes;
use coopmec_numerics::thread_pool::ThreadPool;
use workspace::{Solver, Workspace};

/// Vectors of routes per thread below which waking a thread costs more than it saves.
const WORK_PER_THREAD: usize = 80;

/// `memory` must only ever be used with this layout.
pub fn solve(
    problem: &Problem,
    layout: &Layout,
    memory: &mut WorkspaceCache,
    settings: &Settings,
    termination: Termination,
    warm_start: Option<&Allocation>,
) -> Solution {
    let pool = ThreadPool::new(settings.threads.min(layout.work / WORK_PER_THREAD).min(layout.lane_maps.len()));
    with_lanes!(settings.simd, V => {
        let space = memory.get(|| Workspace::<V>::new(problem, layout));
        search::solve(Solver { problem, layout, pool: &pool, termination, space }, settings.gap, warm_start)
    })
}
