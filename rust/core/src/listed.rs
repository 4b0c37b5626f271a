//! Solves a problem on the paths that its network lists, by the solver for its kind.

use coopmec_blocks::layout::Layouts;
use coopmec_model::allocation::Allocation;
use coopmec_model::model::{ModelStorage, PathStages};
use coopmec_model::problem::{Access, Problem, Tasks};
use coopmec_model::settings::{Failure, Settings, Termination};
use coopmec_model::solution::Solution;
use coopmec_model::user::User;
use coopmec_numerics::cache::WorkspaceCache;
use coopmec_numerics::failure::check_memory;

/// About what the solver for whole tasks keeps for a route.
const BYTES_PER_OPTION: usize = 1500;

/// What is asked of a solve, whichever paths it works on.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub settings: Settings,
    pub warm_start: Option<&'a Allocation>,
    pub termination: Termination<'a>,
}

/// The memory for problems on one network.
#[derive(Default)]
pub struct Workspaces {
    /// For split tasks without and with shared links, which have different layouts.
    split: [WorkspaceCache; 2],
    whole: WorkspaceCache,
    model: ModelStorage,
}

impl Workspaces {
    /// It fails as interrupted if the time runs out in the set-up.
    pub fn solve(&mut self, problem: &Problem, layouts: &Layouts, request: Request) -> Result<Solution, Failure> {
        let (network, Request { ref settings, warm_start, termination }) = (problem.network, request);
        check_memory(network.users * size_of::<User>() + network.paths.count() * size_of::<PathStages>(), "the model")?;
        let model = &self.model.load(problem);
        if problem.tasks == Tasks::Whole {
            check_memory(network.routes * BYTES_PER_OPTION, "the options of the tasks")?;
            return coopmec_whole_tasks::solve(model, &mut self.whole, settings, termination, warm_start);
        }
        let layout = layouts.get(network, &problem.columns, &|| termination.should_stop())?;
        let memory = &mut self.split[usize::from(layout.resources > network.cells)];
        if memory.is_empty() {
            check_memory(layout.workspace_bytes(), "the solver's workspace")?;
        }
        Ok(match problem.access {
            Access::Tdma => coopmec_split_tdma::solve(model, layout, memory, settings, termination, warm_start),
            _ => coopmec_split_fdma::solve(model, layout, memory, settings, termination, warm_start),
        })
    }
}

/// For a network that is used once.
pub fn solve(problem: &Problem, request: Request) -> Result<Solution, Failure> {
    Workspaces::default().solve(problem, &Layouts::default(), request)
}
