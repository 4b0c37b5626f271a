//! The entry point for one problem at a time.

use crate::listed::{Request, Workspaces};
use crate::paths;
use coopmec_blocks::layout::Layouts;
use coopmec_model::allocation::Allocation;
use coopmec_model::export::Export;
use coopmec_model::model::{Model, ModelStorage};
use coopmec_model::problem::{Problem, Tasks};
use coopmec_model::progress::Monitor;
use coopmec_model::settings::{Failure, Interrupt, Settings, Termination};
use coopmec_model::solution::{Reason, Solution};
use coopmec_model::user::Placement;

/// Solves problems on one network, and keeps its memory from one to the next.
#[derive(Default)]
pub struct Solver(Workspaces);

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
        let request = Request {
            settings: *settings,
            warm_start,
            termination: Termination::start(settings, interrupted, monitor),
        };
        let result = match problem.network.lists_all_paths {
            true => self.0.solve(problem, layouts, request),
            false => paths::solve(problem, request),
        };
        match result {
            _ if interrupted() => Err(Failure::Interrupted),
            Err(Failure::Interrupted) => {
                let allocation = all_local(&ModelStorage::default().load(problem));
                Ok(Solution::with_status(allocation, 0.0, settings.gap, Reason::TimeLimit))
            }
            result => result,
        }
    }
}

/// The allocation in which nobody sends, if that is feasible. It is the answer of a solve that is stopped in its
/// set-up.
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
