//! The lower bound. With a multiplier `nu` on "each task is served once", a site's value is the mean of its knapsacks,
//! and the budget is a knapsack over the sites. A deflected subgradient method raises the dual function.

use crate::knapsack::LinearKnapsack;
use crate::limits::Limits;
use crate::problem::Planning;
use crate::relaxation::{Relaxation, Task};
use crate::tuning::TUNING;
use coopmec_assignment::knapsack::{Item, Knapsack};
use coopmec_model::tolerances::PRIMAL_FEASIBILITY;
use coopmec_numerics::adjacency::NONE;
use coopmec_numerics::sort_key::descending;
use coopmec_numerics::thread_pool::ThreadPool;

/// A solution may pass a capacity by the tolerance.
const CAPACITY: f64 = 1.0 + PRIMAL_FEASIBILITY;
/// The dual function is lowered by this share of the size of its terms, which covers their rounding.
const ROUNDING: f64 = 1e-12;

/// By scenario, then by task.
pub type Multipliers = Vec<Vec<f64>>;

/// The plans that have all sites of `built`, and any of `free` that the budget allows.
#[derive(Clone)]
pub struct Domain {
    pub built: Vec<bool>,
    pub free: Vec<usize>,
}

#[derive(Default)]
pub struct Dual {
    pub bound_j: f64,
    pub nu: Multipliers,
    /// For each site, how often the recent iterations built it.
    pub usage: Vec<f64>,
    pub work: f64,
}

/// Solves the knapsacks of some sites in one scenario.
#[derive(Default)]
struct Job {
    scenario: usize,
    sites: Vec<usize>,
    /// For each site, its value and the end of its part of `taken`.
    values: Vec<(f64, usize)>,
    /// Tasks, with the amounts of them.
    taken: Vec<(u32, f64)>,
    linear: LinearKnapsack,
    /// Absent until the multipliers are good enough for it to pay.
    integer: Option<Knapsack>,
}

impl Job {
    /// An upper bound on a site's value: the lesser of those within its speed and within its `max_tasks`.
    fn solve(&mut self, relaxation: &Relaxation, site: usize, nu: &[f64], cost_factor: f64) -> f64 {
        let (groups, first) = (|| relaxation.groups(site, cost_factor, |task| nu[task]), self.taken.len());
        self.linear.clear();
        groups().for_each(|(task, items)| self.linear.add_group(task, items));
        let (mut room, mut value, mut is_fractional) = (CAPACITY, 0.0, false);
        for step in self.linear.steps(room, f64::INFINITY) {
            is_fractional = step.weight > room;
            let amount = if is_fractional { room / step.weight } else { 1.0 };
            (room, value) = (room - step.weight, value + amount * step.profit);
            self.taken.extend((step.from == NONE).then_some((step.group, amount)));
            if is_fractional {
                break;
            }
        }
        let is_small = self.taken.len() - first <= TUNING.max_integer_tasks;
        if let Some(integer) = self.integer.as_mut().filter(|_| is_fractional && relaxation.is_integer && is_small) {
            integer.clear();
            groups().for_each(|(_, items)| integer.add_group(items));
            value = integer.solve(CAPACITY);
            self.taken.truncate(first);
            self.taken.extend(integer.taken().iter().map(|&id| (relaxation.options[id as usize].task, 1.0)));
        }
        if (self.taken.len() - first) as f64 > relaxation.max_tasks[site] {
            let best_of = |(task, items)| (task, Iterator::fold(items, 0.0, |most, item: Item| item.profit.max(most)));
            let mut best: Vec<(u32, f64)> = groups().map(best_of).collect();
            best.sort_by_cached_key(|item| descending(item.1));
            best.truncate(relaxation.max_tasks[site] as usize);
            let counted: f64 = best.iter().map(|(_, profit)| profit).sum();
            if counted < value {
                value = counted;
                self.taken.truncate(first);
                self.taken.extend(best.iter().map(|&(task, _)| (task, 1.0)));
            }
        }
        value
    }
}

/// Up to this multiplier, neither staying unsent nor an unlisted option pays.
fn max_nu(task: &Task) -> f64 {
    task.unsent_j.min(task.unlisted_j)
}

pub struct Lagrangian<'a> {
    planning: &'a Planning<'a>,
    relaxations: &'a [Relaxation],
    domain: &'a Domain,
    pool: ThreadPool,
    jobs: Vec<Job>,
    budget: Knapsack,
    options: usize,
    evaluations: usize,
    /// At the last multipliers: the sites that are built, and by how much each task is served less than once.
    built: Vec<bool>,
    subgradient: Multipliers,
}

impl<'a> Lagrangian<'a> {
    pub fn new(planning: &'a Planning<'a>, relaxations: &'a [Relaxation], domain: &'a Domain, threads: usize) -> Self {
        let built = (0..domain.built.len()).filter(|&site| domain.built[site]);
        let sites: Vec<_> = built.chain(domain.free.iter().copied()).collect();
        let job = |scenario, sites: &[usize]| Job { scenario, sites: sites.to_vec(), ..Job::default() };
        let jobs =
            (0..relaxations.len()).flat_map(|one| sites.chunks(TUNING.sites_per_job).map(move |part| job(one, part)));
        let options: usize = relaxations
            .iter()
            .flat_map(|one| sites.iter().map(|&site| one.at(site).len() + TUNING.knapsack_options))
            .sum();
        Self {
            planning,
            relaxations,
            domain,
            pool: ThreadPool::new(if options < TUNING.min_parallel_options { 1 } else { threads }),
            jobs: jobs.collect(),
            budget: Knapsack::default(),
            options: options + relaxations.iter().map(|one| one.tasks.len()).sum::<usize>(),
            evaluations: 0,
            built: Vec::new(),
            subgradient: relaxations.iter().map(|one| vec![0.0; one.tasks.len()]).collect(),
        }
    }

    /// The dual function, with all costs times `cost_factor`.
    fn evaluate(&mut self, nu: &Multipliers, cost_factor: f64) -> f64 {
        let Self { planning, relaxations, domain, .. } = *self;
        self.evaluations += 1;
        self.pool.each(&mut self.jobs, |_, job| {
            job.values.clear();
            job.taken.clear();
            for index in 0..job.sites.len() {
                let value = job.solve(&relaxations[job.scenario], job.sites[index], &nu[job.scenario], cost_factor);
                job.values.push((value, job.taken.len()));
            }
        });
        let mut values = vec![0.0; domain.built.len()];
        for job in &self.jobs {
            let share = planning.shares[job.scenario];
            job.sites.iter().zip(&job.values).for_each(|(&site, (value, _))| values[site] += share * value);
        }
        self.budget.clear();
        for &site in &domain.free {
            self.budget.add_group([Item { id: site as u32, weight: planning.build_cost[site], profit: values[site] }]);
        }
        let free_j = self.budget.solve(planning.budget_left(&domain.built).clamp(0.0, f64::MAX));
        let site_values_j =
            free_j + values.iter().zip(&domain.built).filter(|own| *own.1).map(|own| own.0).sum::<f64>();
        self.built.clone_from(&domain.built);
        self.budget.taken().iter().for_each(|&site| self.built[site as usize] = true);

        self.subgradient.iter_mut().for_each(|own| own.fill(1.0));
        for job in &self.jobs {
            let (subgradient, mut start) = (&mut self.subgradient[job.scenario], 0);
            for (&site, &(_, end)) in job.sites.iter().zip(&job.values) {
                let taken = &job.taken[std::mem::replace(&mut start, end)..end];
                taken.iter().filter(|_| self.built[site]).for_each(|&(task, part)| subgradient[task as usize] -= part);
            }
        }
        let paid = relaxations.iter().zip(nu).map(|(one, nu)| cost_factor * one.offset_j + nu.iter().sum::<f64>());
        planning.mean(paid) * (1.0 - ROUNDING) - site_values_j * (1.0 + ROUNDING)
    }

    /// The root's bound: first with linear knapsacks, which are faster, and then with integer ones.
    pub fn solve_root(&mut self, target_j: f64, limits: &Limits) -> Dual {
        let least = self.relaxations.iter().map(|one| one.tasks.iter().map(|task| task.min_cost_j).collect()).collect();
        let linear = self.ascend(least, TUNING.root_iterations, target_j, f64::INFINITY, limits);
        if self.relaxations.iter().all(|one| !one.is_integer) || !limits.allows(self.work()) {
            return linear;
        }
        self.jobs.iter_mut().for_each(|job| job.integer = Some(Knapsack::default()));
        let integer = self.ascend(linear.nu.clone(), TUNING.root_iterations, target_j, f64::INFINITY, limits);
        if integer.bound_j > linear.bound_j { integer } else { linear }
    }

    /// A node's bound, from its parent's multipliers.
    pub fn solve_node(&mut self, nu: Multipliers, target_j: f64, cutoff_j: f64, limits: &Limits) -> Dual {
        self.jobs.iter_mut().for_each(|job| job.integer = Some(Knapsack::default()));
        self.ascend(nu, TUNING.node_iterations, target_j, cutoff_j, limits)
    }

    fn work(&self) -> f64 {
        let integer: u64 = self.jobs.iter().flat_map(|job| &job.integer).map(|knapsack| knapsack.work).sum();
        TUNING.bound_work * (self.evaluations * self.options) as f64 + (integer + self.budget.work) as f64
    }

    /// Raises the bound with steps that aim at a target, until it reaches a cutoff. If that is infinite, it also tries
    /// to prove that the domain has no feasible plan.
    fn ascend(
        &mut self,
        mut nu: Multipliers,
        iterations: usize,
        target_j: f64,
        cutoff_j: f64,
        limits: &Limits,
    ) -> Dual {
        let Self { planning, relaxations, .. } = *self;
        let mut bound_j = self.evaluate(&nu, 1.0);
        let (mut direction, mut best_nu) = (self.subgradient.clone(), nu.clone());
        let mut usage: Vec<f64> = self.built.iter().map(|&built| f64::from(built)).collect();
        let tasks = planning.mean(relaxations.iter().map(|one| one.tasks.len() as f64));
        let (mut step, mut failures) = (TUNING.first_step, 0);
        for iteration in 0..iterations {
            if bound_j >= cutoff_j || step < TUNING.min_step || !limits.allows(self.work()) {
                break;
            }
            // Multipliers differ by decades, so each moves in proportion to its excess over the task's least cost.
            let gap_j = (target_j - bound_j)
                .max(if cutoff_j.is_finite() { TUNING.min_target_gap } else { 1.0 } * bound_j.abs());
            let scale = |task: &Task, nu: f64| nu - task.min_cost_j + TUNING.min_scale * gap_j / tasks;
            let norm = planning.mean(relaxations.iter().zip(&nu).zip(&direction).map(|((one, nu), direction)| {
                let all = one.tasks.iter().zip(nu).zip(direction);
                let movable =
                    all.filter(|&((task, &nu), &d)| if d > 0.0 { nu < max_nu(task) } else { nu > task.min_cost_j });
                movable.map(|((task, &nu), d)| scale(task, nu) * d * d).sum()
            }));
            if !norm.is_normal() {
                break;
            }
            for ((one, nu), direction) in relaxations.iter().zip(&mut nu).zip(&direction) {
                for ((task, nu), d) in one.tasks.iter().zip(nu).zip(direction) {
                    let change = scale(task, *nu) * (step * gap_j / norm * d).clamp(-TUNING.max_fall, TUNING.max_rise);
                    *nu = (*nu + change).max(task.min_cost_j).min(max_nu(task));
                }
            }
            let value_j = self.evaluate(&nu, 1.0);
            let weight = TUNING.averaging.max(1.0 / (iteration + 2) as f64);
            let average = |mean: &mut f64, latest: f64| *mean += weight * (latest - *mean);
            for (direction, latest) in direction.iter_mut().zip(&self.subgradient) {
                direction.iter_mut().zip(latest).for_each(|(mean, &latest)| average(mean, latest));
            }
            usage.iter_mut().zip(&self.built).for_each(|(mean, &built)| average(mean, built.into()));
            failures += 1;
            if value_j > bound_j && value_j.is_finite() {
                best_nu.clone_from(&nu);
                (bound_j, step, failures) = (value_j, (step * TUNING.step_growth).min(TUNING.max_step), 0);
            } else if failures % TUNING.failures_per_decay == 0 {
                step *= TUNING.step_decay;
            }
        }
        if cutoff_j == f64::INFINITY && self.is_farkas_ray(&best_nu) {
            bound_j = f64::INFINITY;
        }
        Dual { bound_j, nu: best_nu, usage, work: self.work() }
    }

    /// Whether the dual function rises without end along the multipliers of the tasks that must be sent.
    fn is_farkas_ray(&mut self, nu: &Multipliers) -> bool {
        let of_forced = |(task, &nu): (&Task, &f64)| if max_nu(task).is_finite() { 0.0 } else { nu };
        let ray = self.relaxations.iter().zip(nu).map(|(one, nu)| one.tasks.iter().zip(nu).map(of_forced).collect());
        self.evaluate(&ray.collect(), 0.0) > 0.0
    }
}
