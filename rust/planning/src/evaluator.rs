//! Solves the scenarios for sets of sites, caches the results, and keeps the best plan.

use crate::limits::Limits;
use crate::path_bounds::path_bounds;
use crate::problem::Planning;
use crate::relaxation::Relaxation;
use crate::surrogate::{Assignment, Surrogate, Workspace};
use crate::tuning::TUNING;
use coopmec_core::Solver;
use coopmec_model::allocation::{Allocation, Flow, FlowResult};
use coopmec_model::problem::{Access, Column, Problem, Tasks};
use coopmec_model::settings::{Failure, Settings};
use coopmec_model::solution::{Reason, Solution, Status};
use coopmec_numerics::thread_pool::ThreadPool;
use std::collections::HashMap;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

/// What the solver has found out about a set of sites.
#[derive(Clone, Copy)]
pub struct Outcome {
    pub bound_j: f64,
    /// Whether more nodes or time would change nothing.
    pub is_final: bool,
    max_nodes: usize,
    work: f64,
}

#[derive(Default)]
pub struct Incumbent {
    pub built: Vec<bool>,
    pub solutions: Vec<Solution>,
    pub cost_j: f64,
}

pub struct Evaluator<'a> {
    planning: &'a Planning<'a>,
    pub estimates: &'a [Relaxation],
    settings: Settings,
    /// The solver will use branch and price, whose nodes are few and long.
    is_packing: bool,
    pub outcomes: HashMap<Vec<bool>, Outcome>,
    /// Until a feasible plan is found, it is the first attempt.
    pub incumbent: Incumbent,
    /// Of the latest set that was solved for the first time.
    first_work: f64,
}

impl<'a> Evaluator<'a> {
    pub fn new(planning: &'a Planning<'a>, estimates: &'a [Relaxation], settings: &Settings) -> Self {
        let settings = Settings { gap: TUNING.gap_share * settings.gap, ..*settings };
        let incumbent = Incumbent { cost_j: f64::INFINITY, ..Incumbent::default() };
        let Problem { access, columns, .. } = planning.scenarios[0];
        let is_packing =
            access == Access::Dedicated && !columns.shares_links() && estimates.iter().all(|one| one.is_integer);
        Self { planning, estimates, settings, is_packing, outcomes: HashMap::new(), incumbent, first_work: 0.0 }
    }

    /// An estimate for the next solve of a set.
    pub fn next_work(&self, built: &[bool]) -> f64 {
        self.outcomes.get(built).map_or(self.first_work, |outcome| outcome.work * TUNING.node_factor as f64)
    }

    /// Solves different sets, each with more nodes than it had before. One beyond the budget only gives a bound. If
    /// there is a `start`, it is for the only set.
    pub fn solve(&mut self, sets: &[Vec<bool>], start: Option<&Surrogate>, limits: &mut Limits) -> Result<(), Failure> {
        let (planning, count) = (self.planning, self.planning.scenarios.len());
        let first_nodes = if self.is_packing { TUNING.first_packing_nodes } else { TUNING.first_nodes };
        let more_nodes = |outcome: &Outcome| outcome.max_nodes.saturating_mul(TUNING.node_factor);
        let max_nodes: Vec<_> = sets.iter().map(|set| self.outcomes.get(set).map_or(first_nodes, more_nodes)).collect();
        let mut results: Vec<_> = (0..sets.len() * count).map(|_| Err(Failure::Interrupted)).collect();
        let (threads, waiting) = (self.settings.threads.min(results.len()), AtomicUsize::new(results.len()));
        ThreadPool::new(threads).each(&mut results, |index, result| {
            let seconds = limits.seconds_left() / waiting.fetch_sub(1, Relaxed).div_ceil(threads) as f64;
            let settings = Settings {
                time_limit: Duration::try_from_secs_f64(seconds).ok(),
                max_nodes: Some(max_nodes[index / count]),
                threads: if threads == 1 { self.settings.threads } else { 1 },
                ..self.settings
            };
            *result = self.solve_scenario(&sets[index / count], index % count, start, &settings, limits);
        });
        let mut results = results.into_iter();
        for (built, max_nodes) in sets.iter().zip(max_nodes) {
            let (solutions, works): (Vec<_>, Vec<f64>) = results.by_ref().take(count).collect::<Result<_, _>>()?;
            let cost_j = planning.mean(solutions.iter().map(|solution| solution.allocation.cost_j));
            let bound_j = planning.mean(solutions.iter().map(|solution| solution.lower_bound_j));
            let is_final = bound_j == f64::INFINITY || solutions.iter().all(is_final);
            let (work, earlier) = (works.iter().sum(), self.outcomes.get(built));
            self.first_work = if earlier.is_none() { work } else { self.first_work };
            let bound_j = earlier.map_or(bound_j, |earlier| earlier.bound_j.max(bound_j));
            self.outcomes.insert(built.clone(), Outcome { bound_j, is_final, max_nodes, work });
            limits.work += work;
            let Incumbent { built: best, cost_j: best_j, .. } = &self.incumbent;
            if (cost_j < *best_j || best == built || best.is_empty()) && planning.budget_left(built) >= 0.0 {
                self.incumbent = Incumbent { built: built.clone(), solutions, cost_j };
            }
        }
        Ok(())
    }

    /// With an estimate of its work.
    fn solve_scenario(
        &self,
        built: &[bool],
        scenario: usize,
        start: Option<&Surrogate>,
        settings: &Settings,
        limits: &Limits,
    ) -> Result<(Solution, f64), Failure> {
        let known = self.incumbent.solutions.get(scenario).filter(|_| self.incumbent.built == built);
        if let Some(known) = known.filter(|known| is_final(known)) {
            return Ok((known.clone(), 0.0));
        }
        let (problem, relaxation) = (self.planning.scenarios[scenario], &self.estimates[scenario]);
        let as_built = |(&hz, &built): (&f64, &bool)| if built { hz } else { 0.0 };
        let server_hz: Vec<_> = problem.columns[Column::ServerHz].iter().zip(built).map(as_built).collect();
        let problem = problem.with_column(Column::ServerHz, &server_hz);
        let (known, mut workspace) = (known.filter(|known| known.status == Status::Feasible), Workspace::default());
        let guess = (known.is_none() && problem.tasks == Tasks::Whole).then(|| match start {
            Some(start) => allocation(&problem, built, relaxation, &start.assignments[scenario]),
            None => {
                let own = Surrogate::new(std::slice::from_ref(relaxation), &[1.0], built.to_vec(), &mut workspace);
                allocation(&problem, built, relaxation, &own.assignments[0])
            }
        });
        let warm_start = known.map(|known| &known.allocation).or(guess.as_ref());
        let solution =
            Solver::default().solve(&problem, self.planning.layouts, settings, warm_start, limits.interrupted, None)?;

        let options: usize = (0..built.len()).filter(|&site| built[site]).map(|site| relaxation.at(site).len()).sum();
        let work = match self.is_packing {
            true => TUNING.packing_work * (options * solution.nodes.saturating_sub(1)) as f64,
            false => TUNING.newton_work * (problem.network.routes.max(options) * solution.iterations) as f64,
        } + TUNING.set_up_work * (problem.network.users + problem.network.cells) as f64;
        let is_worse = |known: &&Solution| {
            solution.status != Status::Optimal && solution.allocation.cost_j > known.allocation.cost_j
        };
        Ok((known.filter(is_worse).cloned().unwrap_or(solution), work + workspace.work))
    }
}

fn is_final(solution: &Solution) -> bool {
    !matches!(solution.reason, Reason::NodeLimit | Reason::TimeLimit)
}

/// The stations and paths of an assignment of whole tasks, as a warm start.
fn allocation(problem: &Problem, built: &[bool], relaxation: &Relaxation, assignment: &Assignment) -> Allocation {
    let (path_bounds, mut allocation) = (path_bounds(problem, built), Allocation::none(problem.network));
    for option in assignment.options.iter().filter_map(|&option| relaxation.options.get(option as usize)) {
        let user = relaxation.tasks[option.task as usize].user;
        let bounds = path_bounds[option.station as usize].iter().find(|bounds| bounds.site == option.site as usize);
        let links = bounds.map_or(&[][..], |bounds| &bounds.links);
        let result = FlowResult { bits: problem.columns[Column::TaskBits][user], ..FlowResult::default() };
        allocation.flows.push(Flow { user: user as u32, server: option.site, hops: links.len() as u32, result });
        allocation.path_links.extend(links);
        allocation.users[user].via = option.station.into();
    }
    allocation
}
