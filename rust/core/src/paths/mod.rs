//! Problems with too many paths to list at once. `docs/method-paths.md` explains the choice made here, and why each
//! bound holds for all paths.

mod demand;
mod generation;
mod labels;
mod pricing;
mod tuning;
mod zero_capacity;

use crate::listed::{self, Request};
use coopmec_model::allocation::Allocation;
use coopmec_model::alone;
use coopmec_model::model::ModelStorage;
use coopmec_model::network::{FEW_PATHS, Network, too_many_routes};
use coopmec_model::paths::{Chain, MAX_ROUTES};
use coopmec_model::problem::{Access, Column, Problem, Tasks};
use coopmec_model::progress::Progress;
use coopmec_model::settings::{Failure, Interrupt};
use coopmec_model::solution::{Reason, Solution, Status};
use coopmec_numerics::failure::{Poller, check_memory};
use labels::LabelSetting;
use tuning::TUNING;

pub fn solve(problem: &Problem, request: Request) -> Result<Solution, Failure> {
    let (network, should_stop) = (problem.network, &|| request.termination.should_stop());
    let listing = if problem.tasks == Tasks::Whole {
        undominated(problem, should_stop)
    } else if each_link(problem, |rate, capacity| f64::from(rate > 0.0 && rate < capacity)).contains(&1.0) {
        // Each further path brings a user a further cap, so none dominates another.
        network.with_all_paths(network.max_hops, MAX_ROUTES)?.ok_or_else(too_many_routes)
    } else {
        return without_caps(problem, request);
    };
    match listing.and_then(|network| listed::solve(&Problem { network: &network, ..*problem }, request)) {
        Err(Failure::TooLarge(_)) => by_relaxation(problem, request),
        result => result,
    }
}

/// A function of each link's rate and capacity.
fn each_link(problem: &Problem, value: fn(f64, f64) -> f64) -> Vec<f64> {
    let (rates, capacities) = (&problem.columns[Column::RateBps], &problem.columns[Column::CapacityBps]);
    rates.iter().zip(capacities).map(|(&rate, &capacity)| value(rate, capacity)).collect()
}

fn unlimited_rates(problem: &Problem) -> Vec<f64> {
    each_link(problem, |rate, _| if rate > 0.0 { f64::INFINITY } else { 0.0 })
}

/// Adds the paths of an allocation's flows with at least `min_share` of their user's bits, as far as `network` has them.
fn add_flows(network: &Network, allocation: &Allocation, min_share: f64, chains: &mut [Vec<Chain>]) {
    for (flow, links) in allocation.flows_with_links() {
        let own = allocation.users.get(flow.user as usize);
        let own = own.filter(|own| min_share == 0.0 || flow.result.bits >= min_share * own.offloaded_bits);
        let station = own.map(|own| network.station(flow.user as usize, own.via));
        if let Some(cell) = station.filter(|&cell| network.is_path(cell, links)) {
            chains[cell].push(links.to_vec());
        }
    }
}

/// Split tasks, with no cap on any flow's rate.
fn without_caps(problem: &Problem, request: Request) -> Result<Solution, Failure> {
    let (network, rates) = (problem.network, unlimited_rates(problem));
    let problem = &problem.with_column(Column::RateBps, &rates);
    let is_heterogeneous = [Column::LatencyS, Column::JoulesPerBit, Column::JoulesPerCycle]
        .iter()
        .any(|&column| problem.columns[column].iter().any(|&value| value > 0.0));
    // Ties under TDMA need the solver's own proof, which holds only if it sees all paths.
    let few = if is_heterogeneous && problem.access == Access::Tdma {
        TUNING.few_heterogeneous_paths * network.users
    } else {
        0
    };
    if let Some(network) = &network.with_all_paths(network.max_hops, few)? {
        return listed::solve(&Problem { network, ..*problem }, request);
    }
    let first = generation::solve(problem, request)?;
    let is_open = matches!(first.reason, Reason::PathLimit | Reason::Stalled | Reason::NumericalLimit);
    let Some(network) = &network.with_all_paths(network.max_hops, if is_open { TUNING.max_retry_routes } else { 0 })?
    else {
        return Ok(first);
    };
    let warm_start = Some(&first.allocation).filter(|earlier| earlier.cost_j.is_finite());
    match listed::solve(&Problem { network, ..*problem }, Request { warm_start, ..request }) {
        Ok(second) => {
            let iterations = first.iterations + second.iterations;
            let gap_j = |own: &Solution| (own.allocation.cost_j - own.lower_bound_j).min(f64::INFINITY);
            Ok(Solution {
                iterations,
                ..if gap_j(&first) < gap_j(&second) && second.status != Status::Optimal {
                    Solution { reason: second.reason, ..first }
                } else {
                    second
                }
            })
        }
        Err(Failure::Interrupted) => Ok(Solution { reason: Reason::TimeLimit, ..first }),
        Err(Failure::TooLarge(_)) => Ok(first),
        failure => failure,
    }
}

/// The network with each path to a server that no other path to it matches in every respect. A whole task takes just
/// one path, so it needs no others.
fn undominated(problem: &Problem, should_stop: Interrupt) -> Result<Network, Failure> {
    let (network, mut search) = (problem.network, LabelSetting::new(problem, None, Poller::new(should_stop)));
    let (mut chains, mut routes) = (vec![Vec::new(); network.cells], 0);
    let few = TUNING.max_shared_routes.max(FEW_PATHS * network.senders.iter().sum::<usize>());
    let max_routes = if problem.columns.shares_links() { few } else { MAX_ROUTES };
    for cell in (0..network.cells).filter(|&cell| network.senders[cell] > 0) {
        search.run(cell, |_| false)?;
        let to_servers =
            || search.undominated().filter(|label| problem.columns[Column::ServerHz][label.cell as usize] > 0.0);
        let links: usize = to_servers().map(|label| search.links(label).count()).sum();
        routes += to_servers().count() * network.senders[cell];
        if routes > max_routes {
            return Err(too_many_routes());
        }
        check_memory(4 * links + 100 * routes, "the paths")?;
        chains[cell] = to_servers().map(|label| search.chain(label)).collect();
    }
    network.with_chains(&mut chains)
}

/// The last resort. The bound is that of a relaxation in which dominance leaves few paths: split tasks lose the caps on
/// their rates, and a whole task has each link to itself. The allocation uses its paths, and the short ones.
fn by_relaxation(problem: &Problem, request: Request) -> Result<Solution, Failure> {
    let (network, first) = (problem.network, Request { termination: request.termination.part(0.5), ..request });
    let relaxed = if problem.tasks == Tasks::Whole {
        let (rates, capacities) = (each_link(problem, f64::min), vec![f64::INFINITY; network.links]);
        let unshared = problem.with_column(Column::RateBps, &rates).with_column(Column::CapacityBps, &capacities);
        let network = &undominated(&unshared, &|| first.termination.should_stop())?;
        listed::solve(&Problem { network, ..unshared }, first)?
    } else {
        without_caps(problem, first)?
    };
    if relaxed.status == Status::Infeasible {
        return Ok(relaxed);
    }
    let max_routes = TUNING.short_routes.max(FEW_PATHS * network.senders.iter().sum::<usize>());
    let short = (2..network.max_hops).map_while(|hops| network.with_all_paths(hops, max_routes).ok()?).last();
    let mut chains = short.as_ref().unwrap_or(network).paths.chains();
    request
        .warm_start
        .into_iter()
        .chain([&relaxed.allocation])
        .for_each(|earlier| add_flows(network, earlier, 0.0, &mut chains));
    let (network, termination) = (&network.with_chains(&mut chains)?, request.termination.part(1.0));
    let restricted = listed::solve(&Problem { network, ..*problem }, Request { termination, ..request })?;
    let reason = if [&relaxed, &restricted].iter().any(|own| own.reason == Reason::TimeLimit) {
        Reason::TimeLimit
    } else {
        Reason::PathLimit
    };
    let (iterations, nodes, bound_j) =
        (relaxed.iterations + restricted.iterations, relaxed.nodes, relaxed.lower_bound_j);
    request.termination.report(Progress {
        iterations,
        nodes,
        cost_j: restricted.allocation.cost_j,
        bound_j,
        ..Progress::UNKNOWN
    });
    let solution = Solution::with_status(restricted.allocation, bound_j, request.settings.gap, reason);
    Ok(Solution { iterations, nodes, ..solution.with_certificate(relaxed.certificate) })
}

/// For each user, [`alone::can_be_served`] over all paths.
pub fn can_be_served(problem: &Problem, should_stop: Interrupt) -> Result<Vec<Option<bool>>, Failure> {
    let answers = |problem: &Problem| {
        let mut storage = ModelStorage::default();
        let model = storage.load(problem);
        (0..problem.network.users).map(|user| alone::can_be_served(&model, user)).collect::<Vec<_>>()
    };
    if problem.network.lists_all_paths {
        return Ok(answers(problem));
    }
    let unshared = vec![f64::INFINITY; problem.network.links];
    let at_rates = |rates: Vec<f64>| {
        let problem = problem.with_column(Column::RateBps, &rates).with_column(Column::CapacityBps, &unshared);
        undominated(&problem, should_stop).map(|network| answers(&Problem { network: &network, ..problem }))
    };
    let on_one_path = at_rates(each_link(problem, f64::min))?;
    if problem.tasks == Tasks::Whole {
        return Ok(on_one_path);
    }
    // A split task may add up the rates of dominated paths, so it surely fails only if it does at any rates.
    let at_any_rates =
        at_rates(each_link(problem, |rate, capacity| if rate.min(capacity) > 0.0 { f64::INFINITY } else { 0.0 }))?;
    Ok(on_one_path
        .into_iter()
        .zip(at_any_rates)
        .map(|(one, any)| one.filter(|&can| can).or(any.filter(|&can| !can)))
        .collect())
}
