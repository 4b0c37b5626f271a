//! Components that are generalised assignment problems: only servers and limits on counts couple the users, and a task
//! costs the same on any share of its server that meets its deadline. `coopmec_assignment` searches them all together.

use crate::component::{Component, Route, Routes, TaskOption};
use crate::cost::{OptionCost, Upload};
use crate::search::{GAP_SHARE, Incumbent};
use coopmec_assignment::{self as assignment, Choice, Problem, Status};
use coopmec_model::progress::Progress;
use coopmec_model::resource::Resource;
use coopmec_model::settings::{Settings, Termination};
use coopmec_model::solution::{Cause, Reason};
use coopmec_model::tolerances::{BOUND_ROUNDING, MAX_COST_J};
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

/// The Lagrangian bound at prices on the knapsacks and then the limits. It is the general search's dual function.
fn dual_function(problem: &Problem, prices: &[f64]) -> f64 {
    let (servers, limits) = prices.split_at(problem.knapsacks);
    let priced = |choice: &Choice| {
        let counted: f64 = choice.limits.iter().flatten().map(|&limit| limits[limit]).sum();
        choice.cost + counted + choice.knapsack.map_or(0.0, |server| servers[server] * choice.share)
    };
    let tasks = problem.choices.chunk_by(|first, second| first.task == second.task);
    let paid: f64 = tasks.map(|choices| choices.iter().map(priced).fold(f64::INFINITY, f64::min)).sum();
    let supply = servers.iter().sum::<f64>()
        + limits.iter().zip(&problem.limits).map(|(price, &most)| price * most as f64).sum::<f64>();
    paid - supply - BOUND_ROUNDING * (paid + supply)
}

pub struct Packing {
    pub component: Component,
    pub incumbent: Incumbent,
    /// The prices of the linear relaxation.
    pub root_duals: Vec<f64>,
}

/// The result for all such components. Its costs include that of the users in no component.
pub struct Packings {
    pub parts: Vec<Packing>,
    /// Infinite if there is no assignment.
    pub cost_j: f64,
    pub dual_bound: f64,
    /// The bound that the parts' `root_duals` give.
    pub root_bound: f64,
    pub nodes: usize,
    /// What ended the search, if its gap is open.
    pub reason: Reason,
}

impl Packings {
    /// The totals, given those of the other components.
    pub fn plus(&self, others: Progress) -> Progress {
        let (cost_j, bound_j) = (self.cost_j + others.cost_j, self.dual_bound + others.bound_j);
        Progress { cost_j, bound_j, nodes: self.nodes + others.nodes - 1, ..others }
    }

    /// `routes` is a warm start. `others` has the cost and the bound of all other components, for the log.
    pub fn solve(
        components: Vec<Component>,
        offset_j: f64,
        routes: Option<&Routes>,
        others: Progress,
        (settings, termination): (&Settings, Termination),
    ) -> Self {
        let (cost_j, dual_bound, root_bound) = (offset_j, offset_j, offset_j);
        let mut result = Self { parts: Vec::new(), cost_j, dual_bound, root_bound, nodes: 1, reason: Reason::Stalled };
        if components.is_empty() {
            return result;
        }
        // The first task stands for the users in no component, whose cost counts in the relative gap.
        let (mut problem, mut start) =
            (Problem { tasks: 1, choices: vec![Choice::free(0, offset_j)], ..Problem::default() }, vec![0]);
        for component in &components {
            let options = routes.into_iter().flat_map(|routes| component.assignment(Some(routes)));
            start.extend(options.map(|option| problem.choices.len() + option));
            append(&mut problem, component);
        }
        let report = |assignment::Progress { cost, bound, nodes, .. }| {
            termination.report(Progress {
                nodes,
                cost_j: others.cost_j + cost,
                bound_j: others.bound_j + bound,
                ..others
            });
        };
        let defaults = assignment::Settings::default();
        let own_settings = assignment::Settings {
            gap: GAP_SHARE * settings.gap,
            warm_start: Some(&start),
            work_limit: settings.max_nodes.map_or(defaults.work_limit, |_| u64::MAX),
            node_limit: settings.max_nodes,
            should_stop: &|| termination.should_stop(),
            on_progress: &report,
            ..defaults
        };
        let solution = assignment::solve(&problem, &own_settings, &ThreadPool::new(settings.threads));

        // Prices that were only estimated, or cut short, may be worse than none.
        let priced = [solution.prices, vec![0.0; problem.knapsacks + problem.limits.len()]]
            .map(|own| (dual_function(&problem, &own), own));
        let (root_bound, prices) = &priced[usize::from(priced[1].0 > priced[0].0)];
        let (mut servers, mut limits) = (prices[..problem.knapsacks].iter(), prices[problem.knapsacks..].iter());
        let (mut choices, mut first_choice) = (solution.assignment.iter().flatten().skip(1), 1);
        for component in components {
            let mut root_duals: Vec<f64> = servers.by_ref().take(component.resources.len()).copied().collect();
            root_duals.extend(limits.by_ref().take(component.counts.len()).flat_map(|&price| [price, 0.0]));
            let mut incumbent = Incumbent::none(settings.gap);
            incumbent.options.extend(choices.by_ref().take(component.users.len()).map(|choice| choice - first_choice));
            incumbent.costs.extend(incumbent.options.iter().map(|&option| option_cost(&component, option)));
            // More of a server saves nothing while the assignment stays.
            incumbent.duals = vec![0.0; component.duals()];
            first_choice += component.options.len();
            result.parts.push(Packing { component, incumbent, root_duals });
        }
        let reason = match solution.status {
            Status::WorkLimit | Status::NodeLimit => Reason::NodeLimit,
            Status::Stopped => Reason::TimeLimit,
            Status::Infeasible => Reason::infeasible(Cause::Exhausted, Vec::new(), 0.0, 0.0),
            Status::Optimal | Status::Cutoff | Status::Stalled => Reason::Stalled,
        };
        let dual_bound = solution.bound.max(*root_bound);
        Self { cost_j: solution.cost, dual_bound, root_bound: *root_bound, nodes: solution.nodes, reason, ..result }
    }
}
