//! Solves a problem on the paths that its network lists, by the solver for its kind.

use coopmec_blocks::layout::{Layout, Layouts};
use coopmec_model::allocation::Allocation;
use coopmec_model::model::{Model, ModelStorage, PathStages};
use coopmec_model::problem::{Access, Problem, Tasks};
use coopmec_model::settings::{Failure, Settings, Termination};
use coopmec_model::solution::{Reason, Solution, Status};
use coopmec_model::tolerances::INFEASIBILITY_MARGIN;
use coopmec_model::user::User;
use coopmec_numerics::cache::WorkspaceCache;
use coopmec_numerics::failure::check_memory;
use coopmec_split_fdma::{Goal, Outcome};
use std::f64::consts::LN_2;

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
    model: ModelStorage,
}

impl Workspaces {
    /// It fails as interrupted if the time runs out in the set-up.
    pub fn solve(&mut self, problem: &Problem, layouts: &Layouts, request: Request) -> Result<Solution, Failure> {
        let (network, Request { ref settings, warm_start, termination }) = (problem.network, request);
        let model = &load(&mut self.model, problem)?;
        if problem.tasks == Tasks::Whole {
            check_memory(network.routes * BYTES_PER_OPTION, "the options of the tasks")?;
            return coopmec_whole_tasks::solve(model, settings, termination, warm_start);
        }
        let layout = layouts.get(network, &problem.columns, &|| termination.should_stop())?;
        let memory = &mut self.split[usize::from(layout.resources > network.cells)];
        if memory.is_empty() {
            check_memory(layout.workspace_bytes(), "the solver's workspace")?;
        }
        if problem.access != Access::Tdma {
            return Ok(coopmec_split_fdma::solve(model, layout, memory, settings, termination, warm_start));
        }
        let solution = coopmec_split_tdma::solve(model, layout, memory, settings, termination, warm_start);
        if solution.status != Status::Unsolved || !matches!(solution.reason, Reason::NumericalLimit | Reason::Stalled) {
            return Ok(solution);
        }
        check_memory(layout.workspace_bytes(), "phase one")?;
        let proof = phase_one_under_tdma(model, layout, settings, termination.part(1.0));
        let (iterations, nodes) = (solution.iterations + proof.iterations, solution.nodes);
        Ok(Solution { iterations, nodes, ..if proof.status == Status::Infeasible { proof } else { solution } })
    }
}

/// Tasks fit under TDMA only if they can be routed after the shortest frames. That is a problem with bands, whose
/// deadlines are shorter by those frames, and whose uploads take no time. Unlike the TDMA solver, its phase one has no
/// limit on the powers.
#[cold]
fn phase_one_under_tdma(model: &Model, layout: &Layout, settings: &Settings, termination: Termination) -> Solution {
    let mut users = model.users.to_vec();
    for cell in 0..model.network.cells {
        let members = model.network.members.of(cell).iter().map(|&user| user as usize);
        let senders = members.filter(|&user| model.users[user].min_sent > 0.0);
        let min_slot_s = |&User { min_sent, uplink, .. }: &User| {
            min_sent * LN_2 / (uplink.bandwidth_hz * (uplink.max_power_w * uplink.snr_per_watt).ln_1p())
        };
        let frame_s: f64 = senders.clone().map(|user| min_slot_s(&model.users[user])).sum();
        for user in senders {
            users[user].deadline_s -= frame_s * (1.0 - INFEASIBILITY_MARGIN);
            users[user].uplink.max_power_w = f64::INFINITY;
        }
    }
    let mut routing = *model;
    (routing.users, routing.access) = (&users, Access::Dedicated);
    let memory = &mut WorkspaceCache::default();
    coopmec_split_fdma::solve_for(Goal::Infeasibility, &routing, layout, memory, settings, termination, None).solution
}

/// For a network that is used once.
pub fn solve(problem: &Problem, request: Request) -> Result<Solution, Failure> {
    Workspaces::default().solve(problem, &Layouts::default(), request)
}

/// The same for split tasks. Only the solver for bands heeds the `goal`.
pub fn solve_for(goal: Goal, problem: &Problem, request: Request) -> Result<Outcome, Failure> {
    if problem.access == Access::Tdma {
        return Ok(Outcome { solution: solve(problem, request)?, iterate: None });
    }
    let (Request { ref settings, warm_start, termination }, mut storage) = (request, ModelStorage::default());
    let model = &load(&mut storage, problem)?;
    let layout = &Layout::new(problem.network, model.features.shared_links, &|| termination.should_stop())?;
    check_memory(layout.workspace_bytes(), "the solver's workspace")?;
    let memory = &mut WorkspaceCache::default();
    Ok(coopmec_split_fdma::solve_for(goal, model, layout, memory, settings, termination, warm_start))
}

fn load<'a>(storage: &'a mut ModelStorage, problem: &'a Problem) -> Result<Model<'a>, Failure> {
    let network = problem.network;
    check_memory(network.users * size_of::<User>() + network.paths.count() * size_of::<PathStages>(), "the model")?;
    Ok(storage.load(problem))
}
