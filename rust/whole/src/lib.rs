//! Whole tasks.

use coopmec_floor::memory::Memory;
use coopmec_floor::model::allocation::Allocation;
use coopmec_floor::model::problem::Problem;
use coopmec_floor::model::solution::{Reason, Solution};
use coopmec_floor::settings::{Failure, Settings, Watch};

/// `memory` must only ever be used with this problem's network.
pub fn solve(
    problem: &Problem,
    _memory: &mut Memory,
    settings: &Settings,
    _watch: Watch,
    _warm_start: Option<&Allocation>,
) -> Result<Solution, Failure> {
    Ok(Solution::judge(Allocation::none(problem.network), 0.0, settings.gap, Reason::Stalled))
}
