//! The entry point for one problem at a time.

use coopmec_blocks::layout::Layouts;
use coopmec_model::allocation::Allocation;
use coopmec_model::model::ModelStorage;
use coopmec_model::problem::{Access, Problem, Tasks};
use coopmec_model::progress::Monitor;
use coopmec_model::settings::{Failure, Interrupt, Settings, Termination};
use coopmec_model::solution::Solution;
use coopmec_numerics::cache::WorkspaceCache;

/// Solves problems on one network, and keeps its memory from one to the next.
#[derive(Default)]
pub struct Solver {
    /// For split tasks without and with shared links, which have different layouts.
    split: [WorkspaceCache; 2],
    whole: WorkspaceCache,
    model: ModelStorage,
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
        monitor: Option<&Monitor>,
    ) -> Result<Solution, Failure> {
        let termination = Termination::start(settings, interrupted, monitor);
        let model = &self.model.load(problem);
        let solution = if problem.tasks == Tasks::Whole {
            coopmec_whole_tasks::solve(model, &mut self.whole, settings, termination, warm_start)?
        } else {
            let layout = layouts.get(problem.network, &problem.columns).map_err(Failure::TooLarge)?;
            let memory = &mut self.split[usize::from(layout.resources > problem.network.cells)];
            match problem.access {
                Access::Tdma => coopmec_split_tdma::solve(model, layout, memory, settings, termination, warm_start),
                _ => coopmec_split_fdma::solve(model, layout, memory, settings, termination, warm_start),
            }
        };
        if interrupted() { Err(Failure::Interrupted) } else { Ok(solution) }
    }
}
