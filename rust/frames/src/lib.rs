//! Split tasks under TDMA. `docs/method.md` has the mathematics and its symbols.

mod blocks;
mod certificate;
mod finish;
mod interior;
mod kernel;
mod search;
mod subgradient;
mod workspace;

use coopmec_floor::lanes::with_lanes;
use coopmec_floor::layout::Layout;
use coopmec_floor::memory::Memory;
use coopmec_floor::model::allocation::Allocation;
use coopmec_floor::model::problem::{Column, Problem};
use coopmec_floor::model::solution::{Reason, Solution};
use coopmec_floor::settings::{Settings, Watch};
use coopmec_floor::team::Team;
pub use subgradient::{Record, Round, StepRule, Subgradient};
use workspace::Workspace;

/// Vectors of routes per thread below which waking a thread costs more than it saves.
const WORK_PER_THREAD: usize = 1500;

/// `memory` must only ever be used with this layout.
pub fn solve(
    problem: &Problem,
    layout: &Layout,
    memory: &mut Memory,
    settings: &Settings,
    watch: Watch,
    warm_start: Option<&Allocation>,
) -> Solution {
    let (network, columns) = (problem.network, &problem.columns);
    let unused = |column: Column| columns[column].iter().all(|&value| value == 0.0);
    let one_hop = (0..network.cells).all(|cell| network.paths.of(cell).iter().all(|path| path.hops < 2));
    if columns.shares_links()
        || !one_hop
        || ![Column::JoulesPerCycle, Column::MinCpuHz, Column::LatencyS, Column::JoulesPerBit].into_iter().all(unused)
    {
        return Solution::judge(Allocation::none(network), 0.0, settings.gap, Reason::Stalled);
    }
    let team = Team::new(settings.threads.min(layout.work / WORK_PER_THREAD).min(layout.shapes.len()));
    with_lanes!(settings.simd, V => {
        let pass = memory.get(|| Workspace::<V>::new(layout)).load(network, layout, columns, &team);
        search::solve(pass, settings, watch, warm_start)
    })
}
