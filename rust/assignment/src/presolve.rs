//! Removes dominated options and redundant constraints, merges identical tasks, and splits the rest into connected
//! parts.

use crate::model::{ReducedProblem, TaskOption};
use crate::problem::{CAPACITY, Problem};
use crate::tuning::TUNING;
use coopmec_numerics::adjacency::{Adjacency, NONE};
use coopmec_numerics::union_find::UnionFind;

pub struct Presolved {
    pub models: Vec<ReducedProblem>,
    /// For each model, the problem's tasks that each of its own stands for.
    members: Vec<Adjacency>,
    /// For each of the problem's knapsacks and then limits: its model and its index among their kind there, or `NONE`.
    places: Vec<(usize, u32)>,
    /// The problem's choices, without the constraints that are redundant.
    options: Vec<TaskOption>,
    /// Each task's undominated choices, in the order of its options in its model.
    kept: Adjacency,
    /// The cost of the tasks that are in no model.
    pub settled_cost: f64,
}

impl Presolved {
    /// Choices that cost more than `max_excess` above their task's cheapest are left out. `None` if a task has no
    /// option.
    pub fn new(problem: &Problem, max_excess: f64) -> Option<Self> {
        let index = |index: Option<usize>| index.map_or(NONE, |index| index as u32);
        let options = problem.choices.iter().map(|choice| TaskOption {
            task: choice.task as u32,
            knapsack: index(choice.knapsack),
            cost: choice.cost,
            share: choice.knapsack.map_or(0.0, |_| choice.share),
            counts: choice.limits.map(index),
        });
        let mut options: Vec<_> = options.collect();
        let is_possible =
            |option: &TaskOption| option.share <= CAPACITY && option.counts().all(|count| problem.limits[count] > 0);
        let possible = options.iter().zip(0u32..).filter(|(option, _)| is_possible(option));
        let mut kept = Adjacency::of_pairs(possible.map(|(option, index)| (option.task, index)), problem.tasks);
        for pass in 0..TUNING.presolve_passes {
            if !remove_redundant_constraints(problem, &mut options, &kept) && pass > 0 {
                break;
            }
            kept = undominated(&options, &kept, max_excess);
        }
        if (0..problem.tasks).any(|task| kept.of(task).is_empty()) {
            return None;
        }
        let mut presolved =
            Self { models: Vec::new(), members: Vec::new(), places: Vec::new(), options, kept, settled_cost: 0.0 };
        presolved.split(problem);
        Some(presolved)
    }

    fn options_of(&self, task: u32) -> impl Iterator<Item = &TaskOption> {
        self.kept.of(task as usize).iter().map(|&choice| &self.options[choice as usize])
    }

    fn split(&mut self, problem: &Problem) {
        // The constraints are the knapsacks and then the limits.
        let mut sets = UnionFind::new(problem.knapsacks + problem.limits.len());
        let constraints =
            |option: &TaskOption| option.counts().map(|count| problem.knapsacks + count).chain(option.knapsack());
        let (mut coupled, mut settled_cost) = (Vec::new(), 0.0);
        for task in 0..problem.tasks as u32 {
            let Some(first) = self.options_of(task).flat_map(constraints).next() else {
                settled_cost += self.options_of(task).map(|option| option.cost).sum::<f64>();
                continue;
            };
            self.options_of(task).flat_map(constraints).for_each(|other| sets.join(first, other));
            coupled.push((first, task));
        }
        self.settled_cost = settled_cost;
        coupled.iter_mut().for_each(|(part, _)| *part = sets.root(*part));
        let key = |task| self.options_of(task).map(|o| (o.knapsack, o.counts, o.cost.to_bits(), o.share.to_bits()));
        coupled.sort_by(|a, b| a.0.cmp(&b.0).then_with(|| key(a.1).cmp(key(b.1))));

        let mut places = vec![(0, NONE); problem.knapsacks + problem.limits.len()];
        let parts = coupled.chunk_by(|a, b| a.0 == b.0).enumerate().map(|(index, part)| {
            let (mut members, mut demands, mut options) = (Adjacency::default(), Vec::new(), Vec::new());
            let (mut knapsacks, mut limits) = (0, Vec::new());
            for identical in part.chunk_by(|a, b| key(a.1).eq(key(b.1))) {
                for mut option in self.options_of(identical[0].1).copied() {
                    option.task = demands.len() as u32;
                    if let Some(knapsack) = option.knapsack() {
                        if places[knapsack].1 == NONE {
                            (places[knapsack], knapsacks) = ((index, knapsacks), knapsacks + 1);
                        }
                        option.knapsack = places[knapsack].1;
                    }
                    for count in option.counts.iter_mut().filter(|count| **count != NONE) {
                        let new = &mut places[problem.knapsacks + *count as usize];
                        if new.1 == NONE {
                            *new = (index, limits.len() as u32);
                            limits.push(problem.limits[*count as usize].min(problem.tasks) as u32);
                        }
                        *count = new.1;
                    }
                    options.push(option);
                }
                members.push(identical.iter().map(|&(_, task)| task));
                demands.push(identical.len() as u32);
            }
            (ReducedProblem::new(demands, options, knapsacks as usize, limits), members)
        });
        (self.models, self.members) = parts.unzip();
        self.places = places;
    }

    /// The options of a part that are at least as good as an assignment's choices, once for each task.
    pub fn restrict(&self, part: usize, assignment: &[usize]) -> Vec<usize> {
        let members = &self.members[part];
        let tasks = (0..members.count()).flat_map(|own| members.of(own).iter().map(move |&task| (own, task)));
        let option = |(own, task): (usize, u32)| {
            let given = self.options.get(*assignment.get(task as usize)?).filter(|given| given.task == task)?;
            let place = self.options_of(task).position(|option| dominates(option, given))?;
            Some(self.models[part].options_of(own).start + place)
        };
        tasks.filter_map(option).collect()
    }

    /// The prices of the problem's constraints, of which the first are its `knapsacks`, from those of each part.
    pub fn prices<'a>(&self, knapsacks: usize, of_part: impl Fn(usize) -> &'a [f64]) -> Vec<f64> {
        let price = |(constraint, &(part, index)): (usize, &(usize, u32))| {
            let first = if index == NONE {
                None
            } else {
                Some(if constraint < knapsacks { 0 } else { self.models[part].knapsacks() })
            };
            first.and_then(|first| of_part(part).get(first + index as usize).copied()).unwrap_or(0.0)
        };
        self.places.iter().enumerate().map(price).collect()
    }

    /// The assignment with these amounts of each part's options.
    pub fn postsolve<'a>(&self, amounts: impl Iterator<Item = &'a [u32]>) -> Vec<usize> {
        let mut assignment: Vec<_> = (0..self.kept.count()).map(|task| self.kept.of(task)[0] as usize).collect();
        for ((model, members), amounts) in self.models.iter().zip(&self.members).zip(amounts) {
            for own in 0..model.tasks() {
                let amounts = amounts[model.options_of(own)].iter().enumerate();
                let places = amounts.flat_map(|(place, &amount)| std::iter::repeat_n(place, amount as usize));
                for (&task, place) in members.of(own).iter().zip(places) {
                    assignment[task as usize] = self.kept.of(task as usize)[place] as usize;
                }
            }
        }
        assignment
    }
}

fn dominates(option: &TaskOption, other: &TaskOption) -> bool {
    option.cost <= other.cost
        && (option.knapsack == NONE || (option.knapsack == other.knapsack && option.share <= other.share))
        && option.counts().all(|count| other.counts.contains(&(count as u32)))
}

/// Sorts each task's choices by knapsack, and keeps those that no earlier one dominates.
fn undominated(options: &[TaskOption], choices: &Adjacency, max_excess: f64) -> Adjacency {
    let (mut result, mut sorted, mut kept) = (Adjacency::default(), Vec::new(), Vec::<u32>::new());
    for task in 0..choices.count() {
        choices.of(task).clone_into(&mut sorted);
        let cost = |&choice: &u32| options[choice as usize].cost;
        let cheapest = sorted.iter().map(cost).fold(f64::INFINITY, f64::min);
        sorted.retain(|choice| cost(choice) - cheapest <= max_excess);
        sorted.sort_by(|&a, &b| {
            let (a, b) = (&options[a as usize], &options[b as usize]);
            // NONE comes first.
            let by_knapsack = a.knapsack.wrapping_add(1).cmp(&b.knapsack.wrapping_add(1));
            by_knapsack.then(a.cost.total_cmp(&b.cost)).then(a.share.total_cmp(&b.share)).then(b.counts.cmp(&a.counts))
        });
        for &choice in &sorted {
            let option = &options[choice as usize];
            let earlier = || kept.iter().map(|&other| &options[other as usize]);
            let unpacked = earlier().take_while(|other| other.knapsack == NONE);
            let beside = earlier().rev().take_while(|other| other.knapsack == option.knapsack);
            if !unpacked.chain(beside).any(|other| dominates(other, option)) {
                kept.push(choice);
            }
        }
        result.push(kept.drain(..));
    }
    result
}

/// Takes the knapsacks and limits that all tasks together cannot exceed out of the options. True if there were any.
fn remove_redundant_constraints(problem: &Problem, options: &mut [TaskOption], kept: &Adjacency) -> bool {
    // For each constraint: its greatest use, the last task that was added, and that task's part.
    let mut uses = vec![(0.0, NONE, 0.0); problem.knapsacks + problem.limits.len()];
    for option in kept.csr().1.iter().map(|&choice| &options[choice as usize]) {
        let counts = option.counts().map(|count| (problem.knapsacks + count, 1.0));
        for (constraint, amount) in counts.chain(option.knapsack().map(|knapsack| (knapsack, option.share))) {
            let (total, task, part) = uses[constraint];
            let before = if task == option.task { part } else { 0.0 };
            uses[constraint] = (total + (amount - before).max(0.0), option.task, amount.max(before));
        }
    }
    let mut has_changed = false;
    for option in options {
        if option.knapsack().is_some_and(|knapsack| uses[knapsack].0 <= CAPACITY) {
            (option.knapsack, option.share, has_changed) = (NONE, 0.0, true);
        }
        for count in option.counts.iter_mut().filter(|count| **count != NONE) {
            if uses[problem.knapsacks + *count as usize].0 <= problem.limits[*count as usize] as f64 {
                (*count, has_changed) = (NONE, true);
            }
        }
    }
    has_changed
}
