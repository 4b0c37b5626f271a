//! The entry point for one problem at a time.

use coopmec_floor::layout::Layouts;
use coopmec_floor::memory::Memory;
use coopmec_floor::model::allocation::Allocation;
use coopmec_floor::model::problem::{Access, Problem, Tasks};
use coopmec_floor::model::solution::Solution;
use coopmec_floor::settings::{Failure, Interrupt, Settings, Watch};

/// Solves problems on one network, and keeps its memory from one to the next.
#[derive(Default)]
pub struct Solver {
    /// For split tasks without and with shared links, which have different layouts.
    split: [Memory; 2],
    whole: Memory,
}

impl Solver {
    /// The network and its `layouts` must be the same in every call. `warm_start` must have as
    /// many cells and users; any values, and any links, will do.
    pub fn solve(
        &mut self,
        problem: &Problem,
        layouts: &Layouts,
        settings: &Settings,
        warm_start: Option<&Allocation>,
        interrupted: Interrupt,
    ) -> Result<Solution, Failure> {
        let watch = Watch::start(settings, interrupted);
        let solution = if problem.tasks == Tasks::Whole {
            coopmec_whole::solve(problem, &mut self.whole, settings, watch, warm_start)?
        } else {
            let layout = layouts.get(problem.network, &problem.columns).map_err(Failure::TooLarge)?;
            let memory = &mut self.split[usize::from(layout.resources > problem.network.cells)];
            let solve = if problem.access == Access::Tdma { coopmec_frames::solve } else { coopmec_bands::solve };
            solve(problem, layout, memory, settings, watch, warm_start)
        };
        if interrupted() { Err(Failure::Interrupted) } else { Ok(solution) }
    }
}
