//! Split tasks under frequency division.

use coopmec_floor::layout::Layout;
use coopmec_floor::memory::Memory;
use coopmec_floor::model::allocation::Allocation;
use coopmec_floor::model::problem::Problem;
use coopmec_floor::model::solution::{Reason, Solution};
use coopmec_floor::settings::{Settings, Watch};

/// `memory` must only ever be used with this layout.
pub fn solve(
    problem: &Problem,
    _layout: &Layout,
    _memory: &mut Memory,
    settings: &Settings,
    _watch: Watch,
    _warm_start: Option<&Allocation>,
) -> Solution {
    Solution::judge(Allocation::none(problem.network), 0.0, settings.gap, Reason::Stalled)
}
