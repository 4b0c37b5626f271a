//! Runs the parts' jobs in rounds, which neither the number nor the speed of the threads can change.

use crate::meter::Meter;
use crate::model::ReducedProblem;
use crate::part::{Job, Part, Report};
use crate::presolve::Presolved;
use crate::problem::{Problem, Progress, Settings, Solution, Status};
use crate::tree::Cutoff;
use crate::tuning::TUNING;
use coopmec_numerics::sort_key::descending;
use coopmec_numerics::thread_pool::ThreadPool;

/// Finds the cheapest assignment, and proves a bound. Unless `should_stop` ends it, the result is the same for any
/// pool.
pub fn solve(problem: &Problem, settings: &Settings, pool: &ThreadPool) -> Solution {
    search(problem, settings, pool, true)
}

fn search(problem: &Problem, settings: &Settings, pool: &ThreadPool, has_neighbourhoods: bool) -> Solution {
    let (cost, bound, prices) = (f64::INFINITY, f64::NEG_INFINITY, vec![0.0; problem.knapsacks + problem.limits.len()]);
    let mut best = Solution { status: Status::Stalled, assignment: None, cost, bound, prices, nodes: 1, work: 0 };
    let keep_if_better = |best: &mut Solution, assignment: Vec<usize>| {
        let cost = problem.cost_of(&assignment);
        if cost < best.cost {
            (best.cost, best.assignment) = (cost, Some(assignment));
        }
    };
    settings.warm_start.into_iter().for_each(|start| keep_if_better(&mut best, start.to_vec()));
    let mut max_excess = f64::INFINITY;
    loop {
        best.work += 100 * problem.choices.len() as u64;
        let Some(presolved) = Presolved::new(problem, max_excess) else {
            best.bound = f64::INFINITY;
            break;
        };
        let mut search = Search::new(&presolved, &best, settings, has_neighbourhoods);
        let ending = search.run(pool);
        Progress { bound: best.bound, nodes: best.nodes, work: best.work, .. } = search.progress();
        search.assignment().into_iter().for_each(|assignment| keep_if_better(&mut best, assignment));
        best.prices = presolved.prices(problem.knapsacks, |part| &search.parts[part].prices);
        match ending {
            Some(status) => break best.status = status,
            None => max_excess = 2.0 * search.excess(),
        }
    }
    best.bound = best.bound.min(best.cost);
    best.status = proved_status(best.cost, best.bound, settings).unwrap_or(match best.status {
        Status::Optimal | Status::Infeasible | Status::Cutoff => Status::Stalled,
        limit => limit,
    });
    best
}

/// What a cost and a bound prove.
fn proved_status(cost: f64, bound: f64, settings: &Settings) -> Option<Status> {
    if bound == f64::INFINITY {
        Some(Status::Infeasible)
    } else if cost.is_finite() && cost - bound <= settings.gap.max(TUNING.min_gap) * cost.abs() {
        Some(Status::Optimal)
    } else {
        (bound >= settings.cutoff).then_some(Status::Cutoff)
    }
}

struct Search<'a> {
    presolved: &'a Presolved,
    settings: &'a Settings<'a>,
    parts: Vec<Part<'a>>,
    /// What was known before a restart.
    earlier: Progress,
    work: u64,
}

impl<'a> Search<'a> {
    fn new(presolved: &'a Presolved, best: &Solution, settings: &'a Settings<'a>, has_neighbourhoods: bool) -> Self {
        let mut meter = Meter::new(settings.work_limit / TUNING.start_work_ratio, settings.should_stop);
        let start = best.assignment.as_deref().or(settings.warm_start);
        // A little less than the gap, so that rounding errors in the sums cannot leave it open.
        let gap = 0.9 * settings.gap.max(TUNING.min_gap);
        let offset = presolved.settled_cost / presolved.models.len() as f64;
        let part = |(index, model): (usize, &'a ReducedProblem)| {
            let start = start.map_or(Vec::new(), |assignment| presolved.restrict(index, assignment));
            Part::new(model, &start, Cutoff { value: model.ceiling, gap, offset }, has_neighbourhoods, &mut meter)
        };
        let parts = presolved.models.iter().enumerate().map(part).collect();
        let earlier = Progress { cost: best.cost, bound: best.bound, nodes: best.nodes, work: best.work };
        Self { presolved, settings, parts, earlier, work: best.work + meter.work }
    }

    fn total(&self, of_part: impl Fn(&Part<'a>) -> f64) -> f64 {
        self.presolved.settled_cost + self.parts.iter().map(of_part).sum::<f64>()
    }

    /// How much more the incumbent costs than every task's cheapest option.
    fn excess(&self) -> f64 {
        self.parts.iter().map(|part| (part.cost - part.model.least_cost).max(0.0)).sum()
    }

    fn progress(&self) -> Progress {
        Progress {
            cost: self.total(|part| part.cost).min(self.earlier.cost),
            bound: self.total(Part::bound).max(self.earlier.bound),
            nodes: self.earlier.nodes + self.parts.iter().map(|part| part.nodes.saturating_sub(1)).sum::<usize>(),
            work: self.work,
        }
    }

    fn assignment(&self) -> Option<Vec<usize>> {
        let amounts = self.parts.iter().map(|part| &part.incumbent.amounts[..]);
        self.total(|part| part.cost).is_finite().then(|| self.presolved.postsolve(amounts))
    }

    /// Returns what ended the search. `None` asks for a restart without the options that the incumbent rules out, which
    /// are so dear that the other costs would be lost in their rounding errors.
    fn run(&mut self, pool: &ThreadPool) -> Option<Status> {
        let settings = self.settings;
        loop {
            let (progress, excess) = (self.progress(), self.excess());
            (settings.on_progress)(progress);
            if let Some(status) = proved_status(progress.cost, progress.bound, settings) {
                return Some(status);
            } else if (settings.should_stop)() {
                return Some(Status::Stopped);
            } else if self.work >= settings.work_limit {
                return Some(Status::WorkLimit);
            } else if excess > 0.0
                && self.parts.iter().any(|part| part.model.cost_range > TUNING.restart_ratio * excess)
            {
                return None;
            }
            let nodes_left = settings.node_limit.map_or(usize::MAX, |most| most.saturating_sub(progress.nodes));
            let jobs = self.jobs(nodes_left);
            if jobs.is_empty() {
                return Some(if nodes_left == 0 { Status::NodeLimit } else { Status::Stalled });
            }
            self.work += run_round(&mut self.parts, jobs, settings.work_limit - self.work, settings, pool);
        }
    }

    /// The next round's jobs, each with its part.
    fn jobs(&mut self, mut nodes_left: usize) -> Vec<(usize, Job)> {
        let (bound, cutoff) = (self.total(Part::bound), self.settings.cutoff);
        let (mut jobs, nodes_each) = (Vec::new(), nodes_left.div_ceil(self.parts.len().max(1)));
        for (index, part) in self.parts.iter_mut().enumerate() {
            let own_cutoff = cutoff - (bound - part.bound());
            part.cutoff.value = part.cutoff.value.min(own_cutoff + 1e-14 * own_cutoff.abs().max(cutoff.abs()));
            let nodes = if part.nodes == 0 { 1 } else { nodes_each.min(nodes_left) };
            let own = if nodes > 0 { part.jobs(nodes) } else { Vec::new() };
            nodes_left -= if own.is_empty() || part.nodes == 0 { 0 } else { nodes };
            jobs.extend(own.into_iter().map(|job| (index, job)));
        }
        jobs
    }
}

/// Does the jobs, which share `work_left` by the sizes of their parts, and returns the work that they took.
fn run_round(
    parts: &mut [Part],
    jobs: Vec<(usize, Job)>,
    work_left: u64,
    settings: &Settings,
    pool: &ThreadPool,
) -> u64 {
    let size = |index: usize| parts[index].model.options.len() as f64;
    let work_per_option = work_left as f64 / jobs.iter().map(|&(index, _)| size(index)).sum::<f64>();
    let (gap, should_stop) = (settings.gap, settings.should_stop);
    let run = |index: usize, job: Job, pool: &ThreadPool| {
        let limit = ((work_per_option * size(index)) as u64).max(TUNING.min_job_work);
        let (part, mut meter) = (&parts[index], Meter::new(limit, should_stop));
        let report = match job {
            Job::Root(bound) => Report::Tree(part.solve_root(bound, pool, &mut meter)),
            Job::Plunge(node, quota) => Report::Tree(part.plunge(node, quota, &mut meter)),
            Job::Neighbourhood(neighbourhood) => {
                let (gap, work) = if neighbourhood.is_plateau {
                    (TUNING.plateau_gap, TUNING.plateau_work)
                } else {
                    (gap, TUNING.neighbourhood_work)
                };
                let (warm_start, work_limit) = (Some(&neighbourhood.start[..]), limit.min(work));
                let settings = Settings { gap, warm_start, work_limit, should_stop, ..Settings::default() };
                let solution = search(&neighbourhood.problem, &settings, pool, false);
                meter.work = solution.work;
                Report::Neighbourhood(neighbourhood, solution)
            }
        };
        (report, meter.work + 1000)
    };
    let mut slots: Vec<_> = jobs.into_iter().map(|(index, job)| (index, Some(job), None)).collect();
    match &mut slots[..] {
        [(index, job, result)] => *result = job.take().map(|job| run(*index, job, pool)),
        slots => pool.each(slots, |_, (index, job, result)| {
            *result = job.take().map(|job| run(*index, job, &ThreadPool::new(1)))
        }),
    }
    let mut total = 0;
    for own in slots.chunk_by_mut(|a, b| a.0 == b.0) {
        let part = &mut parts[own[0].0];
        let mut reports: Vec<_> =
            own.iter_mut().filter_map(|slot| slot.2.take()).map(|done| (done.0.gain(), done)).collect();
        // Of overlapping neighbourhoods only the first may fit.
        reports.sort_by_cached_key(|item| descending(item.0));
        for (_, (report, work)) in reports {
            part.take(report, work);
            total += work;
        }
        let mut meter = Meter::new(work_left, should_stop);
        part.end_round(&mut meter);
        total += meter.work;
    }
    total + 10 * parts.len() as u64
}
