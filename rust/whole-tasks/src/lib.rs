//! Whole tasks, by branch and bound with Lagrangian bounds. `docs/method-whole.md` explains the method.
//!
//! Each module imports only those before it here: `tuning`, `cost`, `component`, `presolve`, `dual`, `search`,
//! `packing`, `export`.

mod component;
mod cost;
mod dual;
mod export;
mod packing;
mod presolve;
mod search;
mod tuning;

use component::Routes;
use coopmec_model::allocation::Allocation;
use coopmec_model::model::Model;
use coopmec_model::progress::Progress;
use coopmec_model::settings::{Failure, Settings, Termination};
use coopmec_model::solution::{Reason, Solution, gap_is_closed};
use coopmec_model::tolerances::MAX_COST_J;
use coopmec_numerics::thread_pool::ThreadPool;
use packing::Packings;
use presolve::Presolve;
use search::{GAP_SHARE, Search};
use tuning::TUNING;

/// Nothing is kept from one solve to the next: the components depend on the problem's numbers.
pub fn solve(
    model: &Model,
    settings: &Settings,
    termination: Termination,
    warm_start: Option<&Allocation>,
) -> Result<Solution, Failure> {
    let routes = warm_start.map(|allocation| {
        let mut routes = vec![None; model.network.users];
        for (flow, path) in allocation.flows_with_paths(model.network) {
            let user = flow.user as usize;
            routes[user] = Some((model.network.station(user, allocation.users[user].via), path));
        }
        routes
    });
    let mut solution = match search(model, settings, termination, routes.as_deref(), None) {
        Err(Failure::Interrupted) => unsolved(model, settings, 0.0, Reason::TimeLimit),
        result => result?,
    };
    let is_stopped = solution.reason == Reason::TimeLimit;
    // A search that hit a limit may not have tried the warm start, or found anything. One assignment takes little time.
    let is_empty = solution.allocation.cost_j == f64::INFINITY && (is_stopped || solution.reason == Reason::NodeLimit);
    let starts = [routes.filter(|_| is_stopped), is_empty.then(|| presolve::nearest_routes(model))];
    for only in starts.iter().flatten().filter(|_| !(termination.interrupted)()) {
        let allocation = search(model, settings, termination.without_time_limit(), None, Some(only))?.allocation;
        if allocation.cost_j < solution.allocation.cost_j {
            let Solution { lower_bound_j, reason, certificate, iterations, nodes, .. } = solution;
            let better = Solution::with_status(allocation, lower_bound_j, settings.gap, reason);
            solution = Solution { certificate, iterations, nodes, ..better };
        }
    }
    Ok(solution)
}

fn unsolved(model: &Model, settings: &Settings, bound: f64, reason: Reason) -> Solution {
    Solution::with_status(Allocation::none(model.network), bound, settings.gap, reason)
}

/// With `only`, the problem is restricted to those routes.
fn search(
    model: &Model,
    settings: &Settings,
    termination: Termination,
    warm_start: Option<&Routes>,
    only: Option<&Routes>,
) -> Result<Solution, Failure> {
    let presolve = match Presolve::new(model, only, &|| termination.should_stop()) {
        Ok(presolve) => presolve,
        Err(reason) => return Ok(unsolved(model, settings, 0.0, reason)),
    };
    let is_packing = |component: &_| !presolve.hit_numerical_limit && packing::is_packing(component);
    let (packings, components): (Vec<_>, Vec<_>) = presolve.components().into_iter().partition(is_packing);
    let sizes = components.iter().map(|own| own.options.len());
    let outside_largest = sizes.clone().sum::<usize>() - sizes.max().unwrap_or(0);
    let pool = ThreadPool::new(settings.threads.min(1 + outside_largest / TUNING.options_per_thread));
    let searches = components.into_iter().map(|component| Search::new(component, settings, termination));
    let mut searches = searches.collect::<Result<Vec<_>, _>>()?;
    let dominant =
        |route: &Option<(usize, usize)>| route.map(|(cell, path)| (cell, presolve.dominant_path(cell, path)));
    let warm_start = warm_start.map(|routes| Vec::from_iter(routes.iter().map(dominant)));
    let offset_j = (searches.len() == 1 && packings.is_empty()).then_some(presolve.offset_j);
    pool.each(&mut searches, |_, search| search.solve_root(warm_start.as_deref(), offset_j));
    let others = progress(&searches);
    let packings = if others.bound_j == f64::INFINITY { Vec::new() } else { packings };
    let packings = Packings::solve(packings, presolve.offset_j, warm_start.as_deref(), others, (settings, termination));
    let reason = if packings.cost_j == f64::INFINITY {
        export::packing_failure(model, &packings, settings, termination)
    } else {
        match run_rounds(&mut searches, &packings, settings, termination, &pool) {
            Reason::Stalled => packings.reason.clone(),
            reason => reason,
        }
    };

    let Progress { bound_j: dual_bound, nodes, iterations, .. } = packings.plus(progress(&searches));
    let solution = if packings.cost_j.is_finite() && searches.iter().all(|search| search.tree.incumbent.exists()) {
        Solution::with_status(export::allocation(model, &searches, &packings), dual_bound, settings.gap, reason)
    } else {
        let reason = match searches.iter_mut().find(|search| search.dual_bound() == f64::INFINITY) {
            Some(search) if !presolve.hit_numerical_limit => export::infeasibility(model, &mut search.tree),
            _ if dual_bound >= MAX_COST_J && packings.cost_j.is_finite() => Reason::NumericalLimit,
            _ => reason,
        };
        unsolved(model, settings, dual_bound, reason)
    };
    let certificate = export::root_bound(model, &searches, &packings);
    // One node means that the certificate proves the bound. What reduced-cost fixing adds to it counts as a second.
    let proved_j = certificate.bound_j.max(solution.certificate.bound_j);
    let is_searched = dual_bound > proved_j * (1.0 + (1.0 - GAP_SHARE) * settings.gap);
    let nodes = nodes.max(1 + usize::from(is_searched));
    Ok(Solution { iterations, nodes, ..solution.with_certificate(certificate) })
}

/// The sums over the searches. The roots of all components count as one node.
fn progress(searches: &[Search]) -> Progress {
    Progress {
        iterations: searches.iter().map(|search| search.tree.solver.effort.newton_steps).sum(),
        nodes: 1 + searches.iter().map(|search| search.tree.nodes.saturating_sub(1)).sum::<usize>(),
        cost_j: searches.iter().map(|search| search.tree.incumbent.cost_j).sum(),
        bound_j: searches.iter().map(Search::dual_bound).sum(),
        ..Progress::UNKNOWN
    }
}

/// Searches until the gap on the total is closed, and returns what else ended it. The components share the limits in
/// rounds of fixed work, so the result does not depend on any thread's speed. Each round is a line of the log.
fn run_rounds(
    searches: &mut [Search],
    packings: &Packings,
    settings: &Settings,
    termination: Termination,
    pool: &ThreadPool,
) -> Reason {
    let (mut round_work, mut gaps) = (TUNING.first_round_work, Vec::new());
    loop {
        let total @ Progress { cost_j, bound_j: dual_bound, .. } = packings.plus(progress(searches));
        termination.report(total);
        let is_done = dual_bound == f64::INFINITY || gap_is_closed(cost_j, dual_bound, GAP_SHARE * settings.gap);
        let open = searches.iter().filter(|search| !search.is_finished()).count();
        if !is_done && termination.should_stop() {
            return Reason::TimeLimit;
        } else if is_done || open == 0 {
            // No limit was reached. The reason is reported only if the gap is open.
            return Reason::Stalled;
        }
        let work: u64 = searches.iter().map(Search::work).sum();
        gaps.push((work, cost_j - dual_bound));
        let (work_left, nodes_left) = match settings.max_nodes {
            Some(max_nodes) => (u64::MAX, max_nodes.saturating_sub(total.nodes)),
            None if has_stalled(&gaps) => (0, 0),
            None => (TUNING.work_limit.saturating_sub(work), usize::MAX),
        };
        if work_left == 0 || nodes_left == 0 {
            return Reason::NodeLimit;
        }
        let mut served: Vec<_> = searches.iter_mut().filter(|search| !search.is_finished()).take(nodes_left).collect();
        // With few components, the threads work within each. The result is the same either way.
        let is_within = work > TUNING.min_parallel_work && served.len() < settings.threads;
        let work = round_work.min(work_left.min(TUNING.max_round_work).div_ceil(open as u64));
        let (nodes, mean_gap_j) =
            (nodes_left / served.len(), served.iter().map(|own| own.gap_j()).sum::<f64>() / open as f64);
        let advance = |search: &mut Search, pool: &ThreadPool| {
            let ratio = Some(search.gap_j() / mean_gap_j).filter(|_| mean_gap_j.is_normal()).unwrap_or(1.0);
            let share = TUNING.equal_round_share + (1.0 - TUNING.equal_round_share) * ratio.max(0.0);
            search.advance((share * work as f64).ceil() as u64, nodes, pool);
        };
        if is_within {
            let pool = ThreadPool::new(settings.threads);
            served.iter_mut().for_each(|search| advance(search, &pool));
        } else {
            pool.each(&mut served, |_, search| advance(search, &ThreadPool::new(1)));
        }
        round_work = (2 * round_work).min(TUNING.max_round_work);
    }
}

/// Whether the gap has stopped falling. `gaps` has the work and the gap after each round.
fn has_stalled(gaps: &[(u64, f64)]) -> bool {
    let ((min_work, share), (work, gap_j)) = (TUNING.stall, gaps[gaps.len() - 1]);
    let halfway = gaps.iter().rfind(|earlier| 2 * earlier.0 <= work);
    work >= min_work && halfway.is_some_and(|earlier| gap_j > share * earlier.1)
}
