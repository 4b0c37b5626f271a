//! Searches for plans on the surrogate: a greedy plan, and simulated annealing by exchanges of sites.

use crate::limits::Limits;
use crate::problem::{Planning, toggled};
use crate::surrogate::{Surrogate, Workspace};
use crate::tuning::TUNING;
use coopmec_numerics::random::Random;
use coopmec_numerics::sort_key::ascending;
use coopmec_numerics::thread_pool::ThreadPool;

/// The sites that a move changes. Those that it removes come first.
pub type Move = Vec<usize>;

pub struct LocalSearch<'a> {
    planning: &'a Planning<'a>,
    candidates: &'a [usize],
    pool: ThreadPool,
    /// Only the calling thread draws numbers.
    random: Random,
}

impl<'a> LocalSearch<'a> {
    pub fn new(planning: &'a Planning<'a>, candidates: &'a [usize], threads: usize) -> Self {
        Self { planning, candidates, pool: ThreadPool::new(threads), random: Random(0) }
    }

    fn pick<T: Copy>(&mut self, items: &[T]) -> Option<T> {
        items.get(self.random.below(items.len())).copied()
    }

    /// What each move adds to the cost, or at least `limit_j`. It is infinite if the time ran out.
    pub fn increases(&mut self, plan: &Surrogate, moves: &[Move], limit_j: f64, limits: &mut Limits) -> Vec<f64> {
        let (first, mut increases) = (self.random.below(plan.relaxations.len()), vec![f64::INFINITY; moves.len()]);
        let mut jobs: Vec<_> = increases.chunks_mut(TUNING.moves_per_job).map(|increases| (increases, 0.0)).collect();
        self.pool.each(&mut jobs, |job, (increases, work)| {
            let mut workspace = Workspace::default();
            for (index, increase) in
                (TUNING.moves_per_job * job..).zip(increases.iter_mut()).filter(|_| !limits.should_stop())
            {
                *increase = plan.increase_j(&moves[index], first + index, limit_j, &mut workspace);
            }
            *work = workspace.work;
        });
        limits.work += jobs.iter().map(|job| job.1).sum::<f64>();
        increases
    }

    /// Adds the site that saves most for its cost, until the budget is spent. Savings mostly fall as sites are added,
    /// so only those at the top are computed again.
    pub fn greedy(&mut self, mut plan: Surrogate<'a>, mut limits: Limits) -> Surrogate<'a> {
        let (planning, mut workspace) = (self.planning, Workspace::default());
        // Each site with its increase for each unit of cost, and whether that is up to date.
        let mut queue: Vec<_> = self.candidates.iter().map(|&site| (site, f64::NEG_INFINITY, false)).collect();
        while limits.allows(workspace.work) {
            let left = planning.budget_left(&plan.built);
            queue.retain(|&(site, ..)| !plan.built[site] && planning.build_cost[site] <= left);
            let stale: Vec<_> = queue
                .iter()
                .take_while(|entry| !entry.2)
                .take(TUNING.greedy_batch)
                .map(|entry| vec![entry.0])
                .collect();
            if queue.is_empty() {
                return plan;
            } else if stale.is_empty() {
                plan.change(&[queue[0].0], &mut workspace);
                queue.iter_mut().for_each(|entry| entry.2 = false);
            }
            for (entry, increase) in queue.iter_mut().zip(self.increases(&plan, &stale, f64::INFINITY, &mut limits)) {
                (entry.1, entry.2) = (increase / planning.build_cost[entry.0], true);
            }
            queue.sort_by_cached_key(|item| ascending(item.1));
        }
        let built = planning.filled(plan.built, queue.iter().map(|entry| entry.0));
        Surrogate::new(plan.relaxations, planning.shares, built, &mut workspace)
    }

    /// A site that could serve a task of `near`, or else a task that costs much more than it might.
    fn draw_site(&mut self, plan: &Surrogate, near: Option<usize>) -> Option<usize> {
        let scenario = self.random.below(plan.relaxations.len());
        let (one, assignment) = (&plan.relaxations[scenario], &plan.assignments[scenario]);
        let excess_j = |&task: &usize| assignment.task_cost_j(one, task) - one.tasks[task].min_cost_j;
        let task = match near {
            Some(site) => self.pick(one.at(site))?.task as usize,
            None => {
                let tasks = (0..one.tasks.len().min(TUNING.batch)).map(|_| self.random.below(one.tasks.len()));
                tasks.max_by(|a, b| excess_j(a).total_cmp(&excess_j(b)))?
            }
        };
        Some(one.options[self.pick(one.by_task.of(task))? as usize].site as usize)
    }

    /// Random moves, each of which builds a site, removes others until the budget holds, and spends what is left.
    pub fn draw_moves(&mut self, plan: &Surrogate, count: usize) -> Vec<Move> {
        let (built, unbuilt): (Vec<_>, Vec<_>) = self.candidates.iter().partition(|&&site| plan.built[site]);
        let (costs, budget_left) = (self.planning.build_cost, self.planning.budget_left(&plan.built));
        let draw = |_| {
            let first = self.pick(&built)?;
            let near = (self.random.uniform() < TUNING.near_moves).then_some(first);
            let drawn =
                (0..TUNING.site_draws).find_map(|_| self.draw_site(plan, near).filter(|&site| !plan.built[site]));
            let added = drawn.or_else(|| self.pick(&unbuilt))?;
            let (mut changed, mut left) = (vec![first], budget_left + costs[first] - costs[added]);
            for site in built.iter().cycle().skip(self.random.below(built.len())).take(built.len()) {
                if left < 0.0 && *site != first {
                    left += costs[*site];
                    changed.push(*site);
                }
            }
            changed.push(added);
            for site in unbuilt.iter().cycle().skip(self.random.below(unbuilt.len())).take(unbuilt.len()) {
                if costs[*site] <= left && *site != added {
                    left -= costs[*site];
                    changed.push(*site);
                }
            }
            Some(changed)
        };
        (0..count).filter_map(draw).collect()
    }

    /// Returns the best different plans that it visited, the cheapest first.
    pub fn anneal(&mut self, mut plan: Surrogate<'a>, mut limits: Limits) -> Vec<Surrogate<'a>> {
        let built = self.candidates.iter().filter(|&&site| plan.built[site]).count();
        let batches =
            (TUNING.moves_per_pair * (built * (self.candidates.len() - built)) as f64 / TUNING.batch as f64).ceil();
        let (mut elite, mut workspace) = (vec![plan.clone()], Workspace::default());
        let (mut temperature_j, mut scale_j, mut period) = (0.0, 0.0, 1.0);
        for batch in 0..batches as usize {
            if !limits.allows(0.0) {
                break;
            }
            let moves = self.draw_moves(&plan, TUNING.batch);
            let limit_j = if temperature_j > 0.0 { TUNING.rejection * temperature_j } else { f64::INFINITY };
            let increases = self.increases(&plan, &moves, limit_j, &mut limits);
            let before = plan.built.clone();
            for (changed, &increase_j) in moves.iter().zip(&increases) {
                let allowed_j = (-temperature_j * (1.0 - self.random.uniform()).ln()).min(limit_j);
                // An earlier move of the batch may have changed what this one costs.
                let is_accepted = increase_j < allowed_j
                    && changed.iter().all(|&site| plan.built[site] == before[site])
                    && (plan.built == before || plan.increase_j(changed, 0, f64::INFINITY, &mut workspace) < allowed_j)
                    && self.planning.budget_left(&toggled(&plan.built, changed)) >= 0.0;
                if is_accepted && !limits.should_stop() {
                    plan.change(changed, &mut workspace);
                    update_elite(&mut elite, &plan);
                }
            }
            limits.work += std::mem::take(&mut workspace.work);
            if scale_j == 0.0 {
                let mut rises: Vec<_> = increases.into_iter().filter(|rise| *rise > 0.0 && rise.is_finite()).collect();
                rises.sort_by_cached_key(|&value| ascending(value));
                scale_j = rises.get(rises.len() / 2).copied().unwrap_or(0.0);
            }
            let used = limits.share_used().max(batch as f64 / batches);
            temperature_j =
                scale_j * TUNING.first_temperature * (TUNING.last_temperature / TUNING.first_temperature).powf(used);
            if used * TUNING.periods >= period {
                (plan, period) = (elite[0].clone(), period + 1.0);
            }
        }
        elite
    }
}

fn update_elite<'a>(elite: &mut Vec<Surrogate<'a>>, plan: &Surrogate<'a>) {
    let rank = elite.partition_point(|other| other.cost_j() <= plan.cost_j());
    if rank < TUNING.elite && elite[..rank].iter().all(|other| other.built != plan.built) {
        elite.retain(|other| other.built != plan.built);
        elite.insert(rank, plan.clone());
        elite.truncate(TUNING.elite);
    }
}
