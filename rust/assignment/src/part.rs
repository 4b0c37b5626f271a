//! The search of one connected part. It hands out jobs that any thread can do, and takes their results in a fixed
//! order.

use crate::branching::Pseudocosts;
use crate::domain::Domain;
use crate::lagrangian::{Lagrangian, Pricer};
use crate::master::WarmStart;
use crate::meter::Meter;
use crate::model::ReducedProblem;
use crate::neighbourhood::Neighbourhood;
use crate::packing::Packing;
use crate::problem::{Solution, Status};
use crate::relaxation;
use crate::subgradient::ascend;
use crate::tree::{Cutoff, Node, Outcome, Plunge, Quota};
use crate::tuning::TUNING;
use coopmec_numerics::node_queue::NodeQueue;
use coopmec_numerics::random::Random;
use coopmec_numerics::thread_pool::ThreadPool;
use std::sync::Arc;

pub enum Job {
    /// With a bound that is already known.
    Root(f64),
    Plunge(Node, Quota),
    Neighbourhood(Neighbourhood),
}

pub enum Report<'a> {
    Tree(Outcome<'a>),
    Neighbourhood(Neighbourhood, Solution),
}

impl Report<'_> {
    /// By how much it lowers the cost of a neighbourhood.
    pub fn gain(&self) -> f64 {
        match self {
            Self::Tree(_) => 0.0,
            Self::Neighbourhood(neighbourhood, solution) => {
                neighbourhood.problem.cost_of(&neighbourhood.start) - solution.cost
            }
        }
    }
}

/// The work that each kind of job has had.
#[derive(Default)]
struct WorkByJob {
    tree: u64,
    diving: u64,
    plateau: u64,
    neighbourhoods: u64,
    /// That of the neighbourhoods when one last gave an improvement.
    at_last_success: u64,
}

pub struct Part<'a> {
    pub model: &'a ReducedProblem,
    pub incumbent: Packing<'a>,
    pub cost: f64,
    /// The plateau search's packing, which drops as many tasks as the incumbent but may cost more.
    current: Packing<'a>,
    pub cutoff: Cutoff,
    pub nodes: usize,
    /// Those of the linear relaxation, once the root is solved.
    pub prices: Vec<f64>,
    /// It holds one entry without a node until the root is solved.
    queue: NodeQueue<Option<Node>>,
    open: usize,
    /// Heuristics wait while branching on the counts of the dearest class leaves one child, which raises the bound
    /// most.
    is_branching_on_class: bool,
    has_branched: bool,
    pseudocosts: Pseudocosts,
    effort: WorkByJob,
    /// In tasks. 0 if neighbourhoods are not searched.
    neighbourhood_size: f64,
    random: Random,
}

impl<'a> Part<'a> {
    /// `start` has options to begin with.
    pub fn new(
        model: &'a ReducedProblem,
        start: &[usize],
        mut cutoff: Cutoff,
        has_neighbourhoods: bool,
        meter: &mut Meter,
    ) -> Self {
        let mut incumbent = Packing::empty(model);
        start.iter().for_each(|&option| _ = incumbent.try_add(option));
        incumbent.improve(meter);
        cutoff.tighten(incumbent.cost());
        let mut queue = NodeQueue::default();
        queue.push(model.least_cost, None);
        Self {
            model,
            cost: incumbent.cost(),
            current: incumbent.clone(),
            incumbent,
            cutoff,
            nodes: 0,
            prices: Vec::new(),
            queue,
            open: 1,
            is_branching_on_class: false,
            has_branched: false,
            pseudocosts: Pseudocosts::new(model),
            effort: WorkByJob::default(),
            neighbourhood_size: if has_neighbourhoods { TUNING.neighbourhood_size } else { 0.0 },
            random: Random(0),
        }
    }

    /// Infinite if the part is infeasible.
    pub fn bound(&self) -> f64 {
        let bound = self.queue.bound();
        self.cost.min(if bound >= self.model.ceiling { f64::INFINITY } else { bound })
    }

    fn has_master(&self) -> bool {
        self.model.rows() <= TUNING.max_rows
    }

    /// The jobs of the next round, with at most `nodes` nodes. None if the search is over.
    pub fn jobs(&mut self, nodes: usize) -> Vec<Job> {
        let best_bound = self.queue.bound();
        if best_bound >= self.cutoff.value || (self.open == 0 && self.has_master()) {
            return Vec::new();
        }
        if self.neighbourhood_size > 0.0 && self.nodes > 0 && !self.is_branching_on_class {
            let is_plateau = self.wants_plateau_search();
            if is_plateau || self.wants_neighbourhoods() {
                return self.neighbourhoods(nodes, is_plateau);
            }
        }
        let width = (1 + self.nodes / TUNING.nodes_per_job).min(TUNING.max_jobs).min(nodes).min(self.open);
        let may_dive = self.effort.diving as f64 <= TUNING.diving_share * self.effort.tree as f64;
        let mut jobs = Vec::new();
        while let Some((bound, node)) = (jobs.len() < width).then(|| self.queue.pop()).flatten() {
            self.open -= 1;
            let quota = Quota {
                nodes: nodes / width,
                work: TUNING.plunge_work,
                best_bound,
                may_dive: may_dive && jobs.is_empty(),
                may_add_regions: !self.has_branched && self.model.first_region == self.model.limits.len(),
            };
            match node {
                _ if bound >= self.cutoff.value => self.queue.prune(bound),
                Some(node) => jobs.push(Job::Plunge(node, quota)),
                None => jobs.push(Job::Root(bound)),
            }
        }
        jobs
    }

    /// While the bound allows for dropping one task fewer, that matters more than all other costs.
    fn wants_plateau_search(&self) -> bool {
        let WorkByJob { tree, plateau, neighbourhoods, .. } = self.effort;
        let room = self.cutoff.value - self.queue.bound();
        let others = if self.open == 0 { neighbourhoods } else { tree.saturating_sub(TUNING.neighbourhood_work) };
        (self.cost == f64::INFINITY || room > TUNING.plateau_room * self.model.class_cost)
            && (plateau as f64) < TUNING.plateau_share * others as f64
    }

    /// Neighbourhoods get more work where they succeed, and in a large part, whose tree can do little.
    fn wants_neighbourhoods(&self) -> bool {
        let WorkByJob { tree, neighbourhoods, at_last_success, .. } = self.effort;
        let tree = tree.saturating_sub(TUNING.neighbourhood_work) as f64;
        let allowance = (self.model.rows() as f64 / TUNING.rows_for_equal_shares).powi(2) * tree
            + TUNING.success_allowance * at_last_success as f64;
        self.open == 0
            || (self.model.knapsacks() > TUNING.neighbourhood_knapsacks
                && (neighbourhoods as f64) < allowance.min(tree))
    }

    fn neighbourhoods(&mut self, nodes: usize, is_plateau: bool) -> Vec<Job> {
        let (model, random) = (self.model, &mut self.random);
        let (packing, size) = match is_plateau {
            true => (&self.current, (TUNING.plateau_size * (0.5 + random.uniform())) as usize),
            false => (&self.incumbent, self.neighbourhood_size as usize),
        };
        // They lie around tasks that are drawn by how much they cost beyond their least, or else evenly.
        let mut total = 0.0;
        let add_excess = |task: usize| {
            let excess =
                |option: usize| f64::from(packing.amounts[option]) * (model.cost(option) - model.cheapest[task]);
            total +=
                model.options_of(task).map(excess).sum::<f64>() + f64::from(packing.missing[task]) * model.penalty();
            total
        };
        let sums: Vec<f64> = (0..model.tasks()).map(add_excess).collect();
        let mut taken = vec![false; model.knapsacks()];
        // Neighbourhoods are disjoint where there is room for that, so that all their results can be used.
        let is_large = model.tasks() >= TUNING.neighbourhood_jobs.0 * size;
        let job = |index: usize| {
            let point = total * random.uniform();
            let is_even = !is_plateau && random.below(TUNING.costly_seed_ratio) > 0;
            let seed = if is_even { random.below(model.tasks()) } else { sums.partition_point(|&sum| sum < point) };
            if !is_large {
                taken.fill(false);
            }
            let mut neighbourhood = Neighbourhood::around(model, packing, seed, size, &mut taken, random);
            if is_plateau {
                neighbourhood.count_dropped_tasks(model, random);
            }
            let is_useful = index == 0 || model.knapsacks() == 0 || neighbourhood.problem.knapsacks > 1;
            is_useful.then_some(Job::Neighbourhood(neighbourhood))
        };
        (0..(model.tasks() / size).clamp(TUNING.neighbourhood_jobs.0, TUNING.neighbourhood_jobs.1).min(nodes))
            .filter_map(job)
            .collect()
    }

    /// Bounds the part by subgradient ascent, and rounds the result.
    pub fn solve_root(&self, known: f64, pool: &ThreadPool, meter: &mut Meter) -> Outcome<'a> {
        let (model, mut domain, mut cutoff) = (self.model, Domain::new(self.model), self.cutoff);
        if !domain.propagate(model) {
            return Outcome::default();
        }
        meter.limit = meter.limit.min(TUNING.default_work);
        let prices =
            if self.has_master() { relaxation::solve(model, meter) } else { relaxation::estimate(model, meter) };
        let ascent = ascend(model, &domain, relaxation::multipliers(model, &prices), cutoff.value, pool, meter);
        let (bound, packing) = (ascent.bound.max(known), Packing::rounded(model, &ascent.values, meter));
        cutoff.tighten(packing.cost());
        let mut outcome = Outcome { packing: Some(packing), prices: Some(prices), ..Outcome::default() };
        if self.has_master() && bound < cutoff.value {
            let relaxation = Lagrangian { model, domain: &domain, multipliers: &ascent.multipliers, tolerance: 0.0 };
            domain = relaxation.fix_by_reduced_cost(bound, cutoff.value, &mut Pricer::default(), meter);
            outcome.pruned.push(cutoff.value);
            if !domain.propagate(model) {
                return outcome;
            }
            outcome.open.push(Node { bound, domain, start: Arc::new(WarmStart::at_root(model, ascent)), origin: None });
        } else {
            (outcome.pruned, outcome.nodes) = (vec![bound], 1);
        }
        outcome
    }

    pub fn plunge(&self, node: Node, quota: Quota, meter: &mut Meter) -> Outcome<'a> {
        meter.limit = meter.limit.min(TUNING.max_job_work.max(self.effort.tree));
        Plunge::new(self.model, self.cutoff, self.pseudocosts.clone(), meter).run(node, quota)
    }

    pub fn take(&mut self, report: Report<'a>, work: u64) {
        match report {
            Report::Tree(Outcome { regions: Some(regions), open, .. }) => self.restart(&regions, &open),
            Report::Tree(outcome) => {
                self.is_branching_on_class =
                    outcome.branched_on.is_some_and(|variable| self.model.counts_dearest(variable))
                        && self.open + outcome.open.len() == 1;
                self.has_branched |= outcome.branched_on.is_some();
                self.effort.tree += work;
                outcome.prices.into_iter().for_each(|prices| self.prices = prices);
                self.effort.diving += outcome.diving_work;
                self.nodes += outcome.nodes;
                self.open += outcome.open.len();
                outcome.open.into_iter().for_each(|node| self.queue.push(node.bound, Some(node)));
                outcome.pruned.into_iter().for_each(|bound| self.queue.prune(bound));
                outcome.observations.into_iter().for_each(|(branch, gain)| self.pseudocosts.update(branch, gain));
                if let Some(packing) = outcome.packing.filter(|packing| packing.score() < self.incumbent.score()) {
                    self.incumbent = packing;
                }
            }
            Report::Neighbourhood(neighbourhood, solution) if neighbourhood.is_plateau => {
                self.effort.plateau += work;
                self.nodes += 1;
                if let Some(assignment) = solution.assignment {
                    neighbourhood.apply(&assignment, &mut self.current);
                }
            }
            Report::Neighbourhood(neighbourhood, solution) => {
                self.effort.neighbourhoods += work;
                self.nodes += 1;
                let before = neighbourhood.problem.cost_of(&neighbourhood.start);
                let better = solution.assignment.filter(|_| solution.cost < before - 1e-12 * before.abs());
                if better.is_some_and(|assignment| neighbourhood.apply(&assignment, &mut self.incumbent)) {
                    self.effort.at_last_success = self.effort.neighbourhoods;
                } else {
                    let factor = if solution.status == Status::Optimal {
                        TUNING.neighbourhood_growth
                    } else {
                        TUNING.neighbourhood_growth.powi(-TUNING.shrinking_steps)
                    };
                    let ((min, max), tasks) = (TUNING.neighbourhood_sizes, self.model.demands.iter().sum::<u32>());
                    let max = (TUNING.max_neighbourhood_share * f64::from(tasks)).clamp(min, max);
                    self.neighbourhood_size = (self.neighbourhood_size * factor).clamp(min, max);
                }
            }
        }
    }

    /// Starts again from the root, which is the one open node, on the model with these regions.
    fn restart(&mut self, regions: &[Vec<usize>], open: &[Node]) {
        self.model = self.model.with_regions(regions);
        let mut incumbent = Packing::empty(self.model);
        self.incumbent.amounts.iter().enumerate().for_each(|(option, &amount)| incumbent.change(option, amount as i32));
        (self.current, self.incumbent) = (incumbent.clone(), incumbent);
        self.pseudocosts = Pseudocosts::new(self.model);
        open.iter().for_each(|root| self.queue.push(root.bound, None));
        self.open = open.len();
    }

    /// Called when all of a round's reports are taken.
    pub fn end_round(&mut self, meter: &mut Meter) {
        self.current.recompute_loads();
        if self.current.dropped() < self.incumbent.dropped() {
            let mut packing = self.current.clone();
            packing.improve(meter);
            if packing.score() < self.incumbent.score() {
                self.incumbent = packing;
            }
        }
        if self.current.dropped() > self.incumbent.dropped() {
            self.current = self.incumbent.clone();
        }
        self.incumbent.recompute_loads();
        self.cost = self.incumbent.cost();
        meter.add(10 * self.model.options.len());
        self.cutoff.tighten(self.cost);
    }
}
