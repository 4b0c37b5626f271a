//! Split tasks under frequency division. `docs/method-bands.md` has the mathematics and its symbols.
//!
//! From the bottom up: `sheet` holds a block's constants and `point` its iterate; `quote` prices a bit on a route;
//! `loads` and `stakes` measure a point, and `newton` moves it; `bound`, `claims` and `finish` conclude from it.
//! `workspace` runs those stages on all blocks. Start reading at `search`.

#[macro_use(on_lanes)]
extern crate coopmec_numerics;

mod bound;
mod claims;
mod crowding;
mod export;
mod finish;
mod guess;
mod idle;
mod loads;
mod lone;
mod market;
mod newton;
mod pair;
mod path;
mod point;
mod quote;
mod quotes;
mod scene;
mod search;
mod seen;
mod sheet;
mod stakes;
mod start;
mod tally;
mod user;
mod workspace;

use coopmec_blocks::layout::Layout;
use coopmec_model::allocation::Allocation;
use coopmec_model::problem::Problem;
use coopmec_model::settings::{Settings, Termination};
use coopmec_model::solution::Solution;
use coopmec_numerics::cache::WorkspaceCache;
use coopmec_numerics::lanes::with_lanes;
use coopmec_numerics::thread_pool::ThreadPool;
use workspace::{Job, Workspace};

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
        search::solve(Job { problem, layout, pool: &pool, termination, space }, settings.gap, warm_start)
    })
}
