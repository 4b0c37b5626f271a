//! Whole tasks, by branch and bound on the prices of shared resources. Each module imports only
//! those listed before it here: `offer`, `model`, `counter`, `dual`, `search`, `budget`, `export`, `shortage`.

mod budget;
mod cost;
mod dual;
mod export;
mod infeasibility;
mod model;
mod search;
mod work;

use coopmec_model::allocation::Allocation;
use coopmec_model::problem::Problem;
use coopmec_model::settings::{Failure, Settings, Termination};
use coopmec_model::solution::{Reason, Solution};
use coopmec_numerics::cache::WorkspaceCache;
use coopmec_numerics::thread_pool::ThreadPool;
use dual::ABSURD_J;
use model::component::Component;
use model::presolve::Presolve;
use search::Search;

/// Choices outside the largest part, for each thread, below which waking one costs more than it saves.
const CHOICES_PER_THREAD: usize = 200;

/// Nothing is kept in `memory`: the parts depend on the numbers.
pub fn solve(
    problem: &Problem,
    _memory: &mut WorkspaceCache,
    settings: &Settings,
    termination: Termination,
    warm_start: Option<&Allocation>,
) -> Result<Solution, Failure> {
    let presolve = match Presolve::new(problem) {
        Ok(presolve) => presolve,
        Err(reason) => return Ok(Solution::with_status(Allocation::none(problem.network), 0.0, settings.gap, reason)),
    };
    let components = model::decompose::split(problem, &presolve);
    let spare = presolve.options.len() - components.iter().map(|component| component.options.len()).max().unwrap_or(0);
    let searches: Result<Vec<_>, _> =
        components.into_iter().map(|component| Search::new(component, settings, termination)).collect();
    let mut searches = searches.map_err(Failure::TooLarge)?;
    let pool = ThreadPool::new(settings.threads.min(1 + spare / CHOICES_PER_THREAD));
    let ranks = warm_start.map(|allocation| ranks(problem, allocation));
    pool.each(&mut searches, |_, search| {
        search.begin(ranks.as_ref().map(|ranks| hint(&search.component, ranks)).as_deref())
    });
    let reason = budget::spend(&mut searches, presolve.settled_j, settings, termination, &pool);
    let solution = conclude(problem, &presolve, &searches, settings.gap, reason);
    let iterations = searches.iter().map(|search| search.counter.steps).sum();
    Ok(Solution { iterations, nodes: budget::nodes(&searches), ..solution })
}

/// By user: the rank of the path that it takes in `allocation`.
fn ranks(problem: &Problem, allocation: &Allocation) -> Vec<Option<u32>> {
    let mut ranks = vec![None; problem.network.users];
    allocation
        .flows_with_paths(problem.network)
        .for_each(|(flow, path_index)| ranks[flow.user as usize] = Some(path_index as u32));
    ranks
}

/// Each user's choice of that rank, or else its last, which is its phone if it may stay.
fn hint(component: &Component, ranks: &[Option<u32>]) -> Vec<u32> {
    let path_index = |option: usize| component.options[option].route.map(|route| route.path_index);
    let chosen = component.users.iter().map(|user| {
        let same = user.options.clone().find(|&option| path_index(option) == ranks[user.task.index as usize]);
        same.unwrap_or(user.options.end - 1) as u32
    });
    chosen.collect()
}

fn conclude(problem: &Problem, presolve: &Presolve, searches: &[Search], gap: f64, reason: Reason) -> Solution {
    let bound = presolve.settled_j + searches.iter().map(Search::bound).sum::<f64>();
    if searches.iter().all(|search| search.incumbent.exists()) {
        let allocation = export::export(problem, searches.iter().map(|search| (&search.component, &search.incumbent)));
        return Solution::with_status(allocation, bound, gap, reason);
    }
    let reason = match searches.iter().find(|search| search.bound() == f64::INFINITY) {
        Some(search) if !presolve.lacks_absurd => {
            infeasibility::explain(problem, &search.component, search.overload.as_ref())
        }
        _ if bound >= ABSURD_J => Reason::NumericalLimit,
        _ => reason,
    };
    Solution::with_status(Allocation::none(problem.network), bound, gap, reason)
}
