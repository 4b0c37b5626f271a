//! Split tasks under FDMA and dedicated bands, by a primal-dual interior-point method on the prices.
//! `docs/method-bands.md` has the mathematics and its symbols. Start reading at `CentralPath::step`.

#[macro_use(on_lanes)]
extern crate coopmec_numerics;

// Data: the fitted constants, the problem in lanes, and the variables.
mod block;
mod iterate;
mod pair;
mod tuning;
// What is computed on one block at an iterate.
mod dual_bound;
mod newton;
mod recovery;
mod residuals;
mod routes;
mod unit_cost;
// The method, on all blocks.
mod central_path;
mod export;
mod fixed_prices;
mod initial_point;
mod phase_one;
mod restarts;
mod solver;
mod zero_capacity;

use coopmec_blocks::layout::Layout;
use coopmec_model::settings::{Settings, Termination};
use coopmec_model::{allocation::Allocation, model::Model, progress::Progress, solution::Solution};
use coopmec_numerics::{cache::WorkspaceCache, lanes::with_lanes, linear::Pattern, thread_pool::ThreadPool};
pub use fixed_prices::dual_bound;
pub use restarts::{Goal, Outcome};
use solver::{Solver, Workspace};
use tuning::TUNING;

/// The budget without a time limit. It is counted in work, so that results repeat.
fn default_steps(layout: &Layout) -> usize {
    let blocks = layout.lane_maps.iter().map(|map| {
        map.users.len() * (TUNING.route_work * map.routes.len() + map.resources.len().pow(2)) + map.entries.len()
    });
    let factorisation: usize = match &layout.pattern {
        Pattern::Dense(_) => 0,
        Pattern::Sparse(factor) => factor.panels.iter().map(|panel| panel.size() * panel.height).sum(),
    };
    let work = blocks.sum::<usize>() + factorisation / 4;
    ((TUNING.max_work / work as f64) as usize).max(TUNING.min_steps)
}

/// `cache` must only ever be used with this layout.
pub fn solve(
    model: &Model,
    layout: &Layout,
    cache: &mut WorkspaceCache,
    settings: &Settings,
    termination: Termination,
    warm_start: Option<&Allocation>,
) -> Solution {
    solve_for(Goal::Optimum, model, layout, cache, settings, termination, warm_start).solution
}

/// [`solve`], with another `goal`.
pub fn solve_for(
    goal: Goal,
    model: &Model,
    layout: &Layout,
    cache: &mut WorkspaceCache,
    settings: &Settings,
    termination: Termination,
    warm_start: Option<&Allocation>,
) -> Outcome {
    let pool = &ThreadPool::new(settings.threads.min(layout.work / TUNING.work_per_thread).min(layout.lane_maps.len()));
    with_lanes!(settings.simd, |model: &Model,
                                layout: &Layout,
                                cache: &mut WorkspaceCache,
                                pool: &ThreadPool,
                                settings: &Settings,
                                termination: Termination,
                                goal: Goal,
                                warm_start: Option<&Allocation>|
     -> Outcome {
        let max_steps = if settings.time_limit.is_some() { usize::MAX } else { default_steps(layout) };
        let space = cache.get(|| Workspace::<V>::new(layout));
        let solver = Solver { model, layout, pool, termination, max_steps, space, progress: Progress::UNKNOWN };
        restarts::solve(solver, goal, settings.gap, warm_start)
    })
}
