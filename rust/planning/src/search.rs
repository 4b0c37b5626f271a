//! The phases of the search, which ends with branch and bound on the sites.

use crate::annealing::LocalSearch;
use crate::evaluator::{Evaluator, Incumbent};
use crate::lagrangian::{Domain, Dual, Lagrangian, Multipliers};
use crate::limits::Limits;
use crate::problem::{Plan, Planning, toggled};
use crate::relaxation::{Purpose, Relaxation};
use crate::surrogate::{Surrogate, Workspace};
use crate::tuning::{PhaseLimit, TUNING};
use coopmec_model::problem::{Access, Problem, Tasks};
use coopmec_model::settings::{Failure, Interrupt, Settings};
use coopmec_model::solution::{Reason, Status, gap_is_closed};
use coopmec_numerics::failure::check_memory;
use coopmec_numerics::node_queue::NodeQueue;
use coopmec_numerics::sort_key::{ascending, descending};
use coopmec_numerics::thread_pool::ThreadPool;
use std::sync::Arc;

/// A bound that passes a plan's cost by this share is wrong, and not just rounded.
const CONTRADICTION: f64 = 1e-6;
/// With the copy that sorts it.
const BYTES_PER_OPTION: usize = 64;

/// `report` is told the best cost and the bound now and then. `settings.max_nodes` is not read.
pub fn plan(
    planning: &Planning,
    settings: &Settings,
    interrupted: Interrupt,
    report: &dyn Fn(f64, f64),
) -> Result<Plan, Failure> {
    let (limits, candidates) = (Limits::new(settings.time_limit, interrupted), planning.candidates());
    let root = Domain { built: planning.existing(), free: candidates.clone() };
    let relax = |purpose| relax(planning, &all_sites(&root), purpose, settings.threads, &limits.phase(TUNING.set_up));
    let Problem { access, tasks, .. } = planning.scenarios[0];
    let estimates = ((access, tasks) != (Access::Dedicated, Tasks::Whole)).then(|| relax(Purpose::Estimate));
    let (estimates, relaxations) = (estimates.transpose()?, &relax(Purpose::Bound)?);
    let estimates = estimates.as_ref().unwrap_or(relaxations);
    let surrogate = |built| Surrogate::new(estimates, planning.shares, built, &mut Workspace::default());
    let mut local_search = LocalSearch::new(planning, &candidates, settings.threads);

    let greedy = local_search.greedy(surrogate(planning.existing()), limits.phase(TUNING.greedy));
    let relaxed = Surrogate::new(relaxations, planning.shares, greedy.built.clone(), &mut Workspace::default());
    let target_j = relaxed.cost_j() + planning.mean(relaxations.iter().map(|one| one.offset_j));
    let mut lagrangian = Lagrangian::new(planning, relaxations, &root, settings.threads);
    let dual = lagrangian.solve_root(target_j, &limits.phase(TUNING.root));
    report(f64::INFINITY, dual.bound_j);

    let mut by_usage = candidates.clone();
    by_usage.sort_by_cached_key(|&item| descending(dual.usage[item]));
    let completed = |built| planning.filled(built, by_usage.iter().copied());
    let given = planning.warm_start.map(|given| {
        completed(planning.filled(planning.existing(), by_usage.iter().copied().filter(|&site| given[site])))
    });
    let others = [Some(completed(planning.existing())), given.clone()].into_iter().flatten().map(surrogate);
    let start = others.fold(greedy, |best, other| if other.cost_j() < best.cost_j() { other } else { best });
    let elite = local_search.anneal(start, limits.phase(TUNING.annealing));

    let mut search = Search {
        planning,
        relaxations,
        settings,
        candidates: &candidates,
        evaluator: Evaluator::new(planning, estimates, settings),
        queue: NodeQueue::default(),
        stored_multipliers: 0,
        report,
    };
    search.queue.push(dual.bound_j, Node { domain: root, nu: Arc::new(dual.nu) });
    let mut phase = limits.phase(TUNING.candidates);
    for (rank, plan) in elite.into_iter().chain(given.map(surrogate)).enumerate() {
        let built = completed(plan.built.clone());
        let is_new = !search.evaluator.outcomes.contains_key(&built);
        if rank == 0 || (is_new && search.should_continue(&phase, search.evaluator.next_work(&built))) {
            search.evaluator.solve(&[built], Some(&plan), &mut phase)?;
        }
    }
    search.exchange(&mut local_search, limits.phase(TUNING.exchanges))?;
    search.refine(limits.phase(TUNING.refinement))?;
    let reason = search.branch_and_bound(limits.phase(TUNING.tree))?;
    search.refine(limits.phase(PhaseLimit { time_share: 1.0, ..TUNING.refinement }))?;
    if interrupted() { Err(Failure::Interrupted) } else { Ok(search.finish(dual.bound_j, reason)) }
}

fn relax(
    planning: &Planning,
    sites: &[bool],
    purpose: Purpose,
    threads: usize,
    limits: &Limits,
) -> Result<Vec<Relaxation>, Failure> {
    let count = planning.scenarios.len();
    check_memory(
        BYTES_PER_OPTION * (count * planning.scenarios[0].network.routes).min(TUNING.max_options),
        "the options of the tasks",
    )?;
    let mut relaxations: Vec<_> = (0..count).map(|_| Relaxation::default()).collect();
    ThreadPool::new(threads).each(&mut relaxations, |scenario, relaxation| {
        *relaxation = Relaxation::new(&planning.scenarios[scenario], sites, count, purpose, limits);
    });
    Ok(relaxations)
}

/// No plan of a domain costs less than this set, since a further server never does harm.
fn all_sites(domain: &Domain) -> Vec<bool> {
    toggled(&domain.built, &domain.free)
}

/// It is a leaf if no site is free.
struct Node {
    domain: Domain,
    nu: Arc<Multipliers>,
}

struct Search<'a> {
    planning: &'a Planning<'a>,
    relaxations: &'a [Relaxation],
    settings: &'a Settings,
    candidates: &'a [usize],
    evaluator: Evaluator<'a>,
    queue: NodeQueue<Node>,
    stored_multipliers: usize,
    report: &'a dyn Fn(f64, f64),
}

impl Search<'_> {
    fn is_exact(&self) -> bool {
        self.relaxations.iter().all(|one| one.is_exact)
    }

    /// Whether no plan with this bound is worth looking for.
    fn prunes(&self, bound_j: f64) -> bool {
        bound_j == f64::INFINITY || gap_is_closed(self.evaluator.incumbent.cost_j, bound_j, self.settings.gap)
    }

    /// Reports, and tells whether the gap is open and this much more `work` is allowed.
    fn should_continue(&self, limits: &Limits, work: f64) -> bool {
        (self.report)(self.evaluator.incumbent.cost_j, self.queue.bound());
        !self.prunes(self.queue.bound()) && limits.allows(work)
    }

    /// Local search on the solver's own costs, for what the surrogate misses. It tries the surrogate's best moves
    /// first.
    fn exchange(&mut self, local_search: &mut LocalSearch, mut limits: Limits) -> Result<(), Failure> {
        let mut centre = Vec::new();
        while centre != self.evaluator.incumbent.built && self.should_continue(&limits, self.evaluator.next_work(&[])) {
            centre.clone_from(&self.evaluator.incumbent.built);
            let plan = Surrogate::new(
                self.evaluator.estimates,
                self.planning.shares,
                centre.clone(),
                &mut Workspace::default(),
            );
            let mut moves = local_search.draw_moves(&plan, TUNING.sampled_exchanges.min(self.candidates.len().pow(2)));
            moves.sort();
            moves.dedup();
            let increases = local_search.increases(&plan, &moves, f64::INFINITY, &mut limits);
            let mut ranked: Vec<_> = increases.into_iter().zip(moves).collect();
            ranked.sort_by_cached_key(|item| ascending(item.0));
            for built in ranked.iter().map(|(_, changed)| toggled(&centre, changed)) {
                if centre != self.evaluator.incumbent.built
                    || !self.should_continue(&limits, self.evaluator.next_work(&[]))
                {
                    break;
                } else if !self.evaluator.outcomes.contains_key(&built) {
                    self.evaluator.solve(&[built], None, &mut limits)?;
                }
            }
        }
        Ok(())
    }

    /// Gives the incumbent's scenarios more nodes.
    fn refine(&mut self, mut limits: Limits) -> Result<(), Failure> {
        let built = [self.evaluator.incumbent.built.clone()];
        while !self.evaluator.outcomes[&built[0]].is_final && limits.allows(self.evaluator.next_work(&built[0])) {
            self.evaluator.solve(&built, None, &mut limits)?;
            (self.report)(self.evaluator.incumbent.cost_j, self.queue.bound());
        }
        Ok(())
    }

    /// Best first, in rounds of a fixed size, so that the threads cannot change the order. Returns what ended it.
    fn branch_and_bound(&mut self, mut limits: Limits) -> Result<Reason, Failure> {
        while self.should_continue(&limits, 0.0) {
            let (mut nodes, mut leaves) = (Vec::new(), 0);
            while nodes.len() < TUNING.round_nodes && leaves < TUNING.round_leaves {
                let Some((bound_j, node)) = self.queue.pop() else { break };
                if self.prunes(bound_j) {
                    self.queue.prune(bound_j);
                } else {
                    leaves += usize::from(node.domain.free.is_empty());
                    nodes.push((node, Dual { bound_j, ..Dual::default() }));
                }
            }
            if nodes.is_empty() {
                return Ok(Reason::Stalled);
            }
            self.bound_by_relaxation(&mut nodes, &mut limits);
            let is_allowed = self.bound_by_solver(&nodes, &mut limits)?;
            nodes.into_iter().for_each(|(node, dual)| self.branch(node, dual));
            if !is_allowed {
                break;
            }
        }
        Ok(if limits.should_stop() { Reason::TimeLimit } else { Reason::NodeLimit })
    }

    fn bound_by_relaxation(&self, nodes: &mut [(Node, Dual)], limits: &mut Limits) {
        let (&Self { planning, relaxations, settings, .. }, cost_j) = (self, self.evaluator.incumbent.cost_j);
        let threads = if nodes.len() == 1 { settings.threads } else { 1 };
        ThreadPool::new(settings.threads.min(nodes.len())).each(nodes, |_, (node, dual)| {
            let target_j = if cost_j.is_finite() { cost_j } else { relaxations[0].penalty_j };
            let mut lagrangian = Lagrangian::new(planning, relaxations, &node.domain, threads);
            let own = lagrangian.solve_node(
                node.nu.to_vec(),
                target_j,
                cost_j * (1.0 - TUNING.gap_share * settings.gap),
                limits,
            );
            *dual = Dual { bound_j: own.bound_j.max(dual.bound_j), ..own };
        });
        limits.work += nodes.iter().map(|(_, dual)| dual.work).sum::<f64>();
    }

    /// Solves the leaves, and other nodes with all their sites if that may tell more than the relaxation. Returns false
    /// if the limits do not allow it.
    fn bound_by_solver(&mut self, nodes: &[(Node, Dual)], limits: &mut Limits) -> Result<bool, Failure> {
        let solves_all = !self.is_exact() || self.evaluator.incumbent.cost_j == f64::INFINITY;
        let mut sets = Vec::new();
        for (node, _) in nodes.iter().filter(|(_, dual)| !self.prunes(dual.bound_j)) {
            let (sites, is_leaf) = (all_sites(&node.domain), node.domain.free.is_empty());
            let is_needed = match self.evaluator.outcomes.get(&sites) {
                Some(outcome) => is_leaf && !outcome.is_final && !self.prunes(outcome.bound_j),
                None => is_leaf || solves_all,
            };
            sets.extend(is_needed.then_some(sites));
        }
        let is_allowed = limits.allows(sets.iter().map(|set| self.evaluator.next_work(set)).sum());
        if is_allowed {
            self.evaluator.solve(&sets, None, limits)?;
        }
        Ok(is_allowed)
    }

    /// Branches on the most fractional site. A leaf that more nodes may solve is queued again.
    fn branch(&mut self, node: Node, dual: Dual) {
        let outcome = self.evaluator.outcomes.get(&all_sites(&node.domain));
        let bound_j = outcome.map_or(dual.bound_j, |outcome| outcome.bound_j.max(dual.bound_j));
        let fractionality = |site: usize| dual.usage[site] * (TUNING.branching_bias - dual.usage[site]);
        let site = node.domain.free.iter().copied().max_by(|&a, &b| fractionality(a).total_cmp(&fractionality(b)));
        if self.prunes(bound_j) || (site.is_none() && outcome.is_some_and(|outcome| outcome.is_final)) {
            return self.queue.prune(bound_j);
        }
        self.stored_multipliers += dual.nu.iter().map(Vec::len).sum::<usize>();
        let nu = if self.stored_multipliers < TUNING.max_stored_multipliers { Arc::new(dual.nu) } else { node.nu };
        let Some(site) = site else { return self.queue.push(bound_j, Node { domain: node.domain, nu }) };
        for built in [node.domain.built.clone(), toggled(&node.domain.built, &[site])] {
            let free = node.domain.free.iter().copied().filter(|&other| other != site).collect();
            if let Some(domain) = self.propagated(Domain { built, free }) {
                self.queue.push(bound_j, Node { domain, nu: Arc::clone(&nu) });
            }
        }
    }

    /// Removes the free sites that cost too much, and builds the rest if all fit. None if even then a further site
    /// would fit, since that larger plan is in another node.
    fn propagated(&self, mut domain: Domain) -> Option<Domain> {
        let (costs, left) = (self.planning.build_cost, self.planning.budget_left(&domain.built));
        domain.free.retain(|&site| costs[site] <= left);
        let built = all_sites(&domain);
        let left = self.planning.budget_left(&built);
        if left < 0.0 {
            return Some(domain);
        }
        let is_maximal = self.candidates.iter().all(|&site| built[site] || costs[site] > left);
        is_maximal.then_some(Domain { built, free: Vec::new() })
    }

    fn finish(self, root_bound_j: f64, reason: Reason) -> Plan {
        let Incumbent { built, solutions, cost_j } = self.evaluator.incumbent;
        let bound_j = self.queue.bound().max(0.0);
        let (status, reason, lower_bound_j) = match cost_j {
            f64::INFINITY if bound_j == f64::INFINITY => (Status::Infeasible, Reason::None, bound_j),
            f64::INFINITY => (Status::Unsolved, reason, bound_j),
            _ if root_bound_j.max(bound_j) > cost_j * (1.0 + CONTRADICTION) => {
                (Status::Feasible, Reason::InvalidBound, 0.0)
            }
            _ if gap_is_closed(cost_j, bound_j, self.settings.gap) => {
                (Status::Optimal, Reason::None, bound_j.min(cost_j))
            }
            _ => (Status::Feasible, reason, bound_j),
        };
        Plan { status, reason, built, solutions, cost_j, lower_bound_j }
    }
}
