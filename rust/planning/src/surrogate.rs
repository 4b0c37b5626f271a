//! A fast estimate of a plan's cost: an assignment in each scenario's relaxation, kept up by repacking one site at a
//! time.

use crate::knapsack::LinearKnapsack;
use crate::problem::toggled;
use crate::relaxation::{Relaxation, TaskOption};
use crate::tuning::TUNING;
use coopmec_assignment::CAPACITY;
use coopmec_numerics::adjacency::NONE;

#[derive(Clone, Copy, Default)]
struct Site {
    load: f64,
    tasks: f64,
    /// What the best task that did not fit would pay for a whole server.
    price_j: f64,
}

#[derive(Clone, Default)]
pub struct Assignment {
    /// For each task, its option or `NONE`.
    pub options: Vec<u32>,
    sites: Vec<Site>,
    cost_j: f64,
}

#[derive(Default)]
pub struct Workspace {
    knapsack: LinearKnapsack,
    assigned: Vec<u32>,
    trial: Assignment,
    pub work: f64,
}

fn unsent_j(relaxation: &Relaxation, task: usize) -> f64 {
    relaxation.tasks[task].unsent_j.min(relaxation.penalty_j)
}

impl Assignment {
    fn new(relaxation: &Relaxation) -> Self {
        let (tasks, sites) = (relaxation.tasks.len(), relaxation.max_tasks.len());
        let cost_j = (0..tasks).map(|task| unsent_j(relaxation, task)).sum();
        Self { options: vec![NONE; tasks], sites: vec![Site::default(); sites], cost_j }
    }

    pub fn task_cost_j(&self, relaxation: &Relaxation, task: usize) -> f64 {
        relaxation.options.get(self.options[task] as usize).map_or_else(|| unsent_j(relaxation, task), |own| own.cost_j)
    }

    fn assign(&mut self, relaxation: &Relaxation, task: usize, option: u32) {
        let before_j = self.task_cost_j(relaxation, task);
        for (option, sign) in [(std::mem::replace(&mut self.options[task], option), -1.0), (option, 1.0)] {
            if let Some(own) = relaxation.options.get(option as usize) {
                let site = &mut self.sites[own.site as usize];
                (site.load, site.tasks) = (site.load + sign * own.share, site.tasks + sign);
            }
        }
        self.cost_j += self.task_cost_j(relaxation, task) - before_j;
    }

    /// With the `credit` times the price of its share.
    fn priced_j(&self, option: &TaskOption, credit: f64) -> f64 {
        option.cost_j + credit * self.sites[option.site as usize].price_j * option.share
    }

    /// The cheapest option of a task at another built site that has room for it.
    fn elsewhere(&self, relaxation: &Relaxation, task: usize, site: usize, built: &[bool]) -> u32 {
        let fits = |&&option: &&u32| {
            let TaskOption { site: other, share, .. } = relaxation.options[option as usize];
            let (other, Site { load, tasks, .. }) = (other as usize, self.sites[other as usize]);
            built[other] && other != site && load + share <= CAPACITY && tasks < relaxation.max_tasks[other]
        };
        *relaxation.by_task.of(task).iter().find(fits).unwrap_or(&NONE)
    }

    /// Fills a site, if it is built, with the tasks that gain most for their shares. The others go where there is room.
    /// Returns whether one of those found none.
    fn repack(
        &mut self,
        relaxation: &Relaxation,
        site: usize,
        built: &[bool],
        credit: f64,
        workspace: &mut Workspace,
    ) -> bool {
        let Workspace { knapsack, assigned, work, .. } = workspace;
        let option = |index: u32| relaxation.options.get(index as usize);
        let is_here = |index: u32| option(index).is_some_and(|own| own.site as usize == site);
        let outside_j = |task: usize| {
            let now = self.options[task];
            let other = if is_here(now) { self.elsewhere(relaxation, task, site, built) } else { now };
            option(other).map_or(f64::INFINITY, |other| self.priced_j(other, credit)).min(unsent_j(relaxation, task))
        };
        knapsack.clear();
        assigned.clear();
        for (task, items) in relaxation.groups(site, 1.0, outside_j) {
            assigned.extend(is_here(self.options[task as usize]).then_some(task));
            knapsack.add_group(task, items.filter(|item| built[site] && item.weight <= CAPACITY));
        }
        *work += TUNING.surrogate_work * (relaxation.at(site).len() + TUNING.knapsack_options) as f64;
        assigned.iter().for_each(|&task| self.assign(relaxation, task as usize, NONE));
        self.sites[site] = Site::default();
        for step in knapsack.steps(CAPACITY, relaxation.max_tasks[site]) {
            let own = &mut self.sites[site];
            let is_next = match step.from {
                NONE => own.tasks < relaxation.max_tasks[site],
                from => self.options[step.group as usize] == from,
            };
            if own.load + step.weight > CAPACITY {
                own.price_j = own.price_j.max(step.efficiency);
            } else if is_next {
                self.assign(relaxation, step.group as usize, step.to.id);
            }
        }
        let mut has_unassigned = false;
        for task in assigned.iter().map(|&task| task as usize) {
            if self.options[task] == NONE {
                self.assign(relaxation, task, self.elsewhere(relaxation, task, site, built));
                has_unassigned |= self.options[task] == NONE;
            }
        }
        has_unassigned
    }

    /// Repacks `sites` in a few passes. The credits let tasks leave a crowded site, and so make chains of moves.
    fn repack_region(&mut self, relaxation: &Relaxation, sites: &[usize], built: &[bool], workspace: &mut Workspace) {
        for (pass, credit) in TUNING.credits.into_iter().enumerate() {
            let mut is_crowded = false;
            for &site in sites.iter().filter(|&&site| pass == 0 || built[site]) {
                is_crowded |= self.sites[site].price_j > 0.0;
                // Several tasks may have counted on the same room elsewhere.
                if self.repack(relaxation, site, built, credit, workspace) && built[site] {
                    self.repack(relaxation, site, built, 0.0, workspace);
                }
                is_crowded |= self.sites[site].price_j > 0.0;
            }
            if !is_crowded {
                break;
            }
        }
    }
}

#[derive(Clone)]
pub struct Surrogate<'a> {
    pub relaxations: &'a [Relaxation],
    shares: &'a [f64],
    pub built: Vec<bool>,
    pub assignments: Vec<Assignment>,
}

impl<'a> Surrogate<'a> {
    pub fn new(relaxations: &'a [Relaxation], shares: &'a [f64], built: Vec<bool>, workspace: &mut Workspace) -> Self {
        let mut own =
            Self { relaxations, shares, built, assignments: relaxations.iter().map(Assignment::new).collect() };
        let sites: Vec<_> = (0..own.built.len()).filter(|&site| own.built[site]).collect();
        for (assignment, relaxation) in own.assignments.iter_mut().zip(relaxations) {
            (0..TUNING.first_repackings)
                .for_each(|_| assignment.repack_region(relaxation, &sites, &own.built, workspace));
        }
        own
    }

    /// Without the relaxations' offsets.
    pub fn cost_j(&self) -> f64 {
        self.assignments.iter().zip(self.shares).map(|(assignment, share)| share * assignment.cost_j).sum()
    }

    /// The plan with the `changed` sites toggled, and the sites to repack: those, and the built ones that share most
    /// tasks with them.
    fn changed(&self, changed: &[usize]) -> (Vec<bool>, Vec<usize>) {
        let (built, mut region) = (toggled(&self.built, changed), changed.to_vec());
        for &site in changed {
            let options: usize = self.relaxations.iter().map(|one| one.at(site).len()).sum();
            let mut overlaps: Vec<(usize, usize)> = Vec::new();
            for one in self.relaxations {
                for option in one.at(site).iter().step_by(1 + options / TUNING.region_samples) {
                    let others = one.by_task.of(option.task as usize).iter();
                    let others = others.map(|&other| one.options[other as usize].site as usize);
                    let others = others.filter(|other| built[*other] && !changed.contains(other));
                    for other in others.take(if one.is_integer { TUNING.region_sites } else { TUNING.region_samples }) {
                        match overlaps.iter_mut().find(|overlap| overlap.0 == other) {
                            Some(overlap) => overlap.1 += 1,
                            None => overlaps.push((other, 1)),
                        }
                    }
                }
            }
            overlaps.sort_by_cached_key(|overlap| -(overlap.1 as i64));
            overlaps.truncate(TUNING.region_sites);
            overlaps.retain(|overlap| !region.contains(&overlap.0));
            region.extend(overlaps.iter().map(|overlap| overlap.0));
        }
        (built, region)
    }

    /// What changing these sites adds to the cost. It starts at scenario `first`, and gives up above `limit_j`.
    pub fn increase_j(&self, changed: &[usize], first: usize, limit_j: f64, workspace: &mut Workspace) -> f64 {
        let (built, region) = self.changed(changed);
        let (mut trial, mut increase_j, count) = (std::mem::take(&mut workspace.trial), 0.0, self.relaxations.len());
        for scenario in (0..count).map(|offset| (first + offset) % count) {
            let now = &self.assignments[scenario];
            trial.options.clone_from(&now.options);
            trial.sites.clone_from(&now.sites);
            trial.cost_j = 0.0;
            workspace.work +=
                TUNING.copy_work * (now.options.len() + TUNING.copied_site_tasks * now.sites.len()) as f64;
            trial.repack_region(&self.relaxations[scenario], &region, &built, workspace);
            increase_j += self.shares[scenario] * trial.cost_j;
            if increase_j > limit_j {
                break;
            }
        }
        workspace.trial = trial;
        increase_j
    }

    pub fn change(&mut self, changed: &[usize], workspace: &mut Workspace) {
        let (built, region) = self.changed(changed);
        for (assignment, relaxation) in self.assignments.iter_mut().zip(self.relaxations) {
            assignment.repack_region(relaxation, &region, &built, workspace);
        }
        self.built = built;
    }
}
