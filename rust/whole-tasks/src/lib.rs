//! Whole tasks, by branch and bound on the prices of shared resources. Each module imports only
//! those listed before it here: `offer`, `model`, `meter`, `dual`, `search`, `budget`, `export`, `shortage`.

mod budget;
mod dual;
mod export;
mod meter;
mod model;
mod offer;
mod search;
mod shortage;

use coopmec_model::allocation::Allocation;
use coopmec_model::problem::Problem;
use coopmec_model::settings::{Failure, Settings, Termination};
use coopmec_model::solution::{Reason, Solution};
use coopmec_numerics::cache::WorkspaceCache;
use coopmec_numerics::thread_pool::ThreadPool;
use dual::ABSURD_J;
use model::menu::Menu;
use model::part::Part;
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
    let menu = match Menu::new(problem) {
        Ok(menu) => menu,
        Err(reason) => return Ok(Solution::with_status(Allocation::none(problem.network), 0.0, settings.gap, reason)),
    };
    let parts = model::split::split(problem, &menu);
    let spare = menu.choices.len() - parts.iter().map(|part| part.choices.len()).max().unwrap_or(0);
    let searches: Result<Vec<_>, _> = parts.into_iter().map(|part| Search::new(part, settings, termination)).collect();
    let mut searches = searches.map_err(Failure::TooLarge)?;
    let pool = ThreadPool::new(settings.threads.min(1 + spare / CHOICES_PER_THREAD));
    let ranks = warm_start.map(|allocation| ranks(problem, allocation));
    pool.each(&mut searches, |_, search| {
        search.begin(ranks.as_ref().map(|ranks| hint(&search.part, ranks)).as_deref())
    });
    let reason = budget::spend(&mut searches, menu.settled_j, settings, termination, &pool);
    let solution = conclude(problem, &menu, &searches, settings.gap, reason);
    let iterations = searches.iter().map(|search| search.meter.steps).sum();
    Ok(Solution { iterations, nodes: budget::nodes(&searches), ..solution })
}

/// By user: the rank of the path that it takes in `allocation`.
fn ranks(problem: &Problem, allocation: &Allocation) -> Vec<Option<u32>> {
    let mut ranks = vec![None; problem.network.users];
    allocation.flows_with_paths(problem.network).for_each(|(flow, rank)| ranks[flow.user as usize] = Some(rank as u32));
    ranks
}

/// Each user's choice of that rank, or else its last, which is its phone if it may stay.
fn hint(part: &Part, ranks: &[Option<u32>]) -> Vec<u32> {
    let rank = |choice: usize| part.choices[choice].route.map(|route| route.rank);
    let chosen = part.users.iter().map(|user| {
        let same = user.choices.clone().find(|&choice| rank(choice) == ranks[user.task.index as usize]);
        same.unwrap_or(user.choices.end - 1) as u32
    });
    chosen.collect()
}

fn conclude(problem: &Problem, menu: &Menu, searches: &[Search], gap: f64, reason: Reason) -> Solution {
    let bound = menu.settled_j + searches.iter().map(Search::bound).sum::<f64>();
    if searches.iter().all(|search| search.best.exists()) {
        let allocation = export::export(problem, searches.iter().map(|search| (&search.part, &search.best)));
        return Solution::with_status(allocation, bound, gap, reason);
    }
    let reason = match searches.iter().find(|search| search.bound() == f64::INFINITY) {
        Some(search) if !menu.lacks_absurd => shortage::explain(problem, &search.part, search.overload.as_ref()),
        _ if bound >= ABSURD_J => Reason::NumericalLimit,
        _ => reason,
    };
    Solution::with_status(Allocation::none(problem.network), bound, gap, reason)
}
