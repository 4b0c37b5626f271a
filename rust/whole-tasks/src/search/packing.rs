//! Components that are generalised assignment problems: only servers and limits on counts couple the users, and a task
//! costs the same on any share of its server that meets its deadline. `coopmec_assignment` searches them all together.
//!
//! Their roots are still solved here, for the certificate's prices and for Farkas certificates.

use super::node::Node;
use super::{GAP_SHARE, Search};
use crate::component::{Component, Route, TaskOption};
use crate::cost::{OptionCost, Upload};
use crate::tuning::TUNING;
use coopmec_assignment::{Choice, Problem, Status};
use coopmec_model::progress::Progress;
use coopmec_model::resource::Resource;
use coopmec_model::settings::{Settings, Termination};
use coopmec_model::solution::Reason;
use coopmec_model::tolerances::MAX_COST_J;
use coopmec_numerics::thread_pool::ThreadPool;

pub fn is_packing(component: &Component) -> bool {
    let has_one_cost = |(index, option): (usize, &TaskOption)| {
        let is_constant = |route: &Route| {
            component.users[option.user].waiting_weight() == 0.0
                && component.channels[route.channel].radio.has_one_power()
        };
        cost_j(option) < MAX_COST_J && component.server_row(index).and(option.route()).is_none_or(is_constant)
    };
    !component.is_quadratic
        && component.resources.iter().all(|resource| matches!(resource, Resource::Server(_)))
        && component.options.len() > component.users.len()
        && component.options.iter().enumerate().all(has_one_cost)
}

fn cost_j(option: &TaskOption) -> f64 {
    option.route().map_or(option.fixed_j, |route| route.unshared_j)
}

fn upload(component: &Component, route: &Route) -> Upload {
    let channel = &component.channels[route.channel];
    channel.radio.within(channel.unconstrained, route.window_s - route.alone_s[0] - route.alone_s[1])
}

/// The longest time on a shared server with which an option meets its deadline.
fn server_s(component: &Component, option: usize) -> Option<f64> {
    let route = component.server_row(option).and(component.options[option].route())?;
    Some((route.window_s - upload(component, route).seconds - route.min_s[0]).max(route.alone_s[1]))
}

/// An option's allocation, as the export reads it.
fn option_cost(component: &Component, option: usize) -> OptionCost {
    let (own, value) = (&component.options[option], cost_j(&component.options[option]));
    let Some(route) = own.route() else { return OptionCost { value, ..OptionCost::default() } };
    let (user, channel, upload) =
        (&component.users[own.user], &component.channels[route.channel], upload(component, route));
    let server_s = server_s(component, option).unwrap_or(route.min_s[1]);
    let binding_weight = (upload.seconds < channel.unconstrained.seconds).then(|| channel.radio.time_weight(&upload));
    let time_weight = binding_weight.unwrap_or(user.delay_weight) + user.idle_weight;
    OptionCost {
        value,
        upload,
        stage_s: [route.min_s[0], server_s],
        time_weight,
        binding_weight,
        ..OptionCost::default()
    }
}

/// Adds a component's tasks, and its options as choices in the same order.
fn append(problem: &mut Problem, component: &Component) {
    for (index, option) in component.options.iter().enumerate() {
        let mut limits = component.counts_of(index).map(|count| problem.limits.len() + count);
        problem.choices.push(Choice {
            task: problem.tasks + option.user,
            cost: cost_j(option),
            knapsack: component.server_row(index).map(|row| problem.knapsacks + row),
            share: server_s(component, index).map_or(0.0, |seconds| component.terms_of(index)[0].coefficient / seconds),
            limits: [limits.next(), limits.next()],
        });
    }
    problem.tasks += component.users.len();
    problem.knapsacks += component.resources.len();
    problem.limits.extend(component.counts.iter().map(|range| range.max as usize));
}

/// Finishes the searches that have a `packing_start`, and returns the limit that ended that, if any. `offset_j` is the
/// cost of the users in no component.
pub fn solve_packings(
    searches: &mut [Search],
    offset_j: f64,
    settings: &Settings,
    termination: Termination,
) -> Option<Reason> {
    if searches.iter().all(|search| search.packing_start.is_none())
        || searches.iter().any(|search| search.dual_bound() == f64::INFINITY)
    {
        return None;
    }
    let options: usize = searches.iter().map(|search| search.solver.state.component.options.len()).sum();
    let iterations = searches.iter().map(|search| search.solver.effort.newton_steps).sum();
    let (mut packings, others): (Vec<_>, Vec<_>) =
        searches.iter_mut().partition(|search| search.packing_start.is_some());
    // The first task stands for the users in no component, whose cost counts in the relative gap.
    let (mut problem, mut start) =
        (Problem { tasks: 1, choices: vec![Choice::free(0, offset_j)], ..Problem::default() }, vec![0]);
    for search in &packings {
        start.extend(search.packing_start.iter().flatten().map(|option| problem.choices.len() + option));
        append(&mut problem, &search.solver.state.component);
    }
    let roots_j = offset_j + packings.iter().map(|search| search.dual_bound()).sum::<f64>();
    let others_cost_j: f64 = others.iter().map(|search| search.incumbent.cost_j).sum();
    let others_bound_j: f64 = others.iter().map(|search| search.dual_bound()).sum();
    let report = |progress: coopmec_assignment::Progress| {
        let (cost_j, bound_j) = (others_cost_j + progress.cost, others_bound_j + progress.bound.max(roots_j));
        termination.report(Progress { iterations, nodes: progress.nodes, cost_j, bound_j, ..Progress::UNKNOWN });
    };
    // The default budget is shared with the other components, by their sizes.
    let (defaults, budget_share) =
        (coopmec_assignment::Settings::default(), (problem.choices.len() - 1) as f64 / options as f64);
    let own_settings = coopmec_assignment::Settings {
        gap: GAP_SHARE * settings.gap,
        warm_start: Some(&start),
        work_limit: settings.max_nodes.map_or((budget_share * defaults.work_limit as f64) as u64, |_| u64::MAX),
        node_limit: settings.max_nodes.map(|nodes| (budget_share * nodes as f64).ceil() as usize),
        should_stop: &|| termination.should_stop(),
        on_progress: &report,
        ..defaults
    };
    let solution = coopmec_assignment::solve(&problem, &own_settings, &ThreadPool::new(settings.threads));

    let (mut first_task, mut first_choice) = (1, 1);
    for search in packings.iter_mut() {
        let Some(assignment) = &solution.assignment else { break };
        let component = &search.solver.state.component;
        let options =
            assignment[first_task..][..component.users.len()].iter().map(|choice| choice - first_choice).collect();
        (first_task, first_choice) = (first_task + component.users.len(), first_choice + component.options.len());
        search.take_packing(options);
    }
    // Only sums over the components are used, so the first one is credited with the whole search.
    let gain_j = solution.bound - offset_j - packings.iter().map(|search| search.dual_bound()).sum::<f64>();
    let first = packings.first_mut()?;
    first.set_bound(first.dual_bound() + gain_j.max(0.0));
    first.nodes = solution.nodes.max(1 + usize::from(solution.status == Status::Infeasible));
    first.solver.effort.work += (solution.work as f64 / defaults.work_limit as f64 * TUNING.work_limit as f64) as u64;
    match solution.status {
        Status::WorkLimit | Status::NodeLimit => Some(Reason::NodeLimit),
        Status::Stopped => Some(Reason::TimeLimit),
        _ => None,
    }
}

impl Search<'_> {
    /// Leaves no node open.
    pub(super) fn set_bound(&mut self, dual_bound: f64) {
        self.queue = Default::default();
        self.queue.prune(dual_bound);
    }

    /// Makes an assignment the incumbent. If the root's relaxation may prove it optimal, that is solved more exactly.
    fn take_packing(&mut self, options: Vec<usize>) {
        let Self { solver, incumbent, .. } = self;
        let component = &solver.state.component;
        incumbent.costs = options.iter().map(|&option| option_cost(component, option)).collect();
        incumbent.cost_j = incumbent.costs.iter().map(|cost| cost.value).sum();
        // More of a server saves nothing while the assignment stays.
        (incumbent.options, incumbent.duals) = (options, vec![0.0; component.duals()]);
        if (self.root_bound..self.root_bound + 2.0 * solver.gap_j).contains(&incumbent.cutoff()) {
            let (duals, gap_j) = (solver.state.iterate.duals.as_slice().into(), Some(solver.gap_j));
            let root = Node { duals, gap_j, ..Node::root(component, self.root_bound) };
            self.solve_relaxation(&root);
            self.update_root_bound();
            self.set_bound(self.dual_bound().max(self.root_bound));
        }
    }
}
