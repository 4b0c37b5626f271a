//! The entry point for one problem at a time.

use coopmec_blocks::layout::Layouts;
use coopmec_model::allocation::Allocation;
use coopmec_model::export::Export;
use coopmec_model::model::{Model, ModelStorage, PathStages};
use coopmec_model::problem::{Access, Problem, Tasks};
use coopmec_model::progress::Monitor;
use coopmec_model::settings::{Failure, Interrupt, Settings, Termination};
use coopmec_model::solution::{Reason, Solution};
use coopmec_model::user::{Placement, User};
use coopmec_numerics::cache::WorkspaceCache;
use coopmec_numerics::failure::check_memory;

/// About what the solver for whole tasks keeps for a route.
const BYTES_PER_OPTION: usize = 1000;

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
        let solution = self.solve_listed(problem, layouts, settings, warm_start, termination)?;
        if interrupted() { Err(Failure::Interrupted) } else { Ok(solution) }
    }

    /// Solves on the paths that the problem's network lists.
    fn solve_listed(
        &mut self,
        problem: &Problem,
        layouts: &Layouts,
        settings: &Settings,
        warm_start: Option<&Allocation>,
        termination: Termination,
    ) -> Result<Solution, Failure> {
        let network = problem.network;
        check_memory(network.users * size_of::<User>() + network.paths.count() * size_of::<PathStages>(), "the model")?;
        let model = &self.model.load(problem);
        let mut solve = || {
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
        };
        match solve() {
            Err(Failure::Interrupted) => {
                Ok(Solution::with_status(all_local(model), 0.0, settings.gap, Reason::TimeLimit))
            }
            result => result,
        }
    }
}

/// The allocation in which nobody sends, if that is feasible. It is the answer of a solve that is stopped in its set-up.
fn all_local(model: &Model) -> Allocation {
    let mut export = Export::new(model, 0, None);
    for user in model.users {
        let may_stay = matches!(user.placement, Placement::Anywhere | Placement::Local) && user.min_sent == 0.0;
        match model.tasks {
            _ if user.bits == 0.0 => export.add_user(0.0, []),
            Tasks::Split if may_stay => export.add_user(0.0, []),
            Tasks::Whole
                if may_stay && user.cpu.max_hz > 0.0 && user.run_locally(user.bits).seconds <= user.deadline_s =>
            {
                export.add_user(0.0, [])
            }
            Tasks::Whole if user.drop_cost_j.is_finite() => export.add_dropped(),
            _ => return Allocation::none(model.network),
        }
    }
    export.finish()
}
