//! Large neighbourhood search: the tasks of a few adjacent knapsacks form a small problem, and all others stay.

use crate::model::ReducedProblem;
use crate::packing::Packing;
use crate::problem::{Choice, Problem};
use crate::tuning::TUNING;
use coopmec_numerics::random::Random;
use std::collections::{BTreeMap, BTreeSet};

pub struct Neighbourhood {
    pub problem: Problem,
    /// The choices that the tasks have now.
    pub start: Vec<usize>,
    /// The model's option for each choice. `None` leaves the task out, at a penalty.
    options: Vec<Option<usize>>,
    /// Whether its costs are those of the plateau search.
    pub is_plateau: bool,
}

impl Neighbourhood {
    /// About `size` tasks around one, on knapsacks that are not yet `taken`. Those it uses are marked.
    pub fn around(
        model: &ReducedProblem,
        packing: &Packing,
        seed: usize,
        size: usize,
        taken: &mut [bool],
        random: &mut Random,
    ) -> Self {
        let mut knapsacks = BTreeMap::new();
        // Each free task with its present option, and the options that lead to further knapsacks.
        let (mut tasks, mut frontier): (Vec<(usize, Option<usize>)>, Vec<usize>) =
            (Vec::new(), model.options_of(seed).collect());
        let mut seen = BTreeSet::new();
        let mut visit = |task: usize, tasks: &mut Vec<_>| {
            if seen.insert(task) {
                let unpacked = model.options_of(task).filter(|&option| model.options[option].knapsack().is_none());
                let amounts = unpacked
                    .map(|option| (Some(option), packing.amounts[option]))
                    .chain([(None, packing.missing[task])]);
                amounts.for_each(|(option, amount)| {
                    tasks.extend(std::iter::repeat_n((task, option), size.min(amount as usize)))
                });
            }
        };
        visit(seed, &mut tasks);
        while !frontier.is_empty() && (tasks.len() < size || knapsacks.len() < TUNING.neighbourhood_knapsacks) {
            let option = frontier.swap_remove(random.below(frontier.len()));
            let Some(knapsack) = model.options[option].knapsack().filter(|&knapsack| !taken[knapsack]) else {
                continue;
            };
            taken[knapsack] = true;
            knapsacks.insert(knapsack, (knapsacks.len(), 1.0 - packing.loads[knapsack]));
            for option in model.in_knapsack.of(knapsack).iter().map(|&option| option as usize) {
                let (task, amount) = (model.options[option].task as usize, packing.amounts[option] as usize);
                tasks.extend(std::iter::repeat_n((task, Some(option)), size.min(amount)));
                visit(task, &mut tasks);
                frontier.extend(model.options_of(task).filter(|&other| amount > 0 || packing.amounts[other] > 0));
            }
        }
        while tasks.len() > size + size / TUNING.size_excess_ratio {
            tasks.swap_remove(1 + random.below(tasks.len() - 1));
        }
        Self::of_tasks(model, packing, &tasks, knapsacks)
    }

    /// `knapsacks` has the new index and the room of each one that the tasks may use.
    fn of_tasks(
        model: &ReducedProblem,
        packing: &Packing,
        tasks: &[(usize, Option<usize>)],
        mut knapsacks: BTreeMap<usize, (usize, f64)>,
    ) -> Self {
        let present = || tasks.iter().filter_map(|&(_, option)| Some(&model.options[option?]));
        for option in present() {
            option
                .knapsack()
                .and_then(|knapsack| knapsacks.get_mut(&knapsack))
                .into_iter()
                .for_each(|(_, room)| *room += option.share);
        }
        let mut problem = Problem { tasks: tasks.len(), knapsacks: knapsacks.len(), ..Problem::default() };
        let (mut limits, mut start, mut options) = (BTreeMap::new(), Vec::new(), Vec::new());
        for (own, &(task, now)) in tasks.iter().enumerate() {
            for index in model.options_of(task) {
                let option = &model.options[index];
                let mut choice = match option.knapsack().map(|knapsack| knapsacks.get(&knapsack)) {
                    None => Choice::free(own, option.cost),
                    Some(Some(&(knapsack, room))) => {
                        Choice::packed(own, option.cost, knapsack, option.share / room.max(1e-12))
                    }
                    Some(None) => continue,
                };
                for (limit, count) in
                    choice.limits.iter_mut().zip(option.counts().filter(|&count| count < model.first_class))
                {
                    let own = *limits.entry(count).or_insert_with(|| {
                        problem.limits.push((model.limits[count] - packing.counts[count]) as usize);
                        problem.limits.len() - 1
                    });
                    problem.limits[own] += usize::from(now == Some(index));
                    *limit = Some(own);
                }
                start.extend((now == Some(index)).then_some(options.len()));
                problem.choices.push(choice);
                options.push(Some(index));
            }
            if now.is_none() {
                start.push(options.len());
                problem.choices.push(Choice::free(own, model.cheapest[task] + model.penalty()));
                options.push(None);
            }
        }
        Self { problem, start, options, is_plateau: false }
    }

    /// Replaces the costs: 1 for an option of the dearest class or a task left out, and 0 for others. Random terms make
    /// the best assignment a different one each time, and favour dropping small tasks, which are easier to place later.
    pub fn count_dropped_tasks(&mut self, model: &ReducedProblem, random: &mut Random) {
        let prices: Vec<f64> = (0..self.problem.knapsacks).map(|_| TUNING.knapsack_noise * random.uniform()).collect();
        let mut options = self.options.iter();
        for choices in self.problem.choices.chunk_by_mut(|a, b| a.task == b.task) {
            let shares = choices.iter().filter(|choice| choice.knapsack.is_some()).map(|choice| choice.share);
            let dropped = 1.0 + TUNING.task_noise * shares.fold(1.0, f64::min) * random.uniform();
            for (choice, option) in choices.iter_mut().zip(&mut options) {
                choice.cost = match option {
                    None => TUNING.left_out_cost * dropped,
                    Some(option) if model.is_dearest(*option) => dropped,
                    Some(_) => choice.knapsack.map_or(0.0, |knapsack| prices[knapsack] * choice.share),
                };
            }
        }
        self.is_plateau = true;
    }

    /// Makes the moves to `assignment`, unless the packing has since changed so that they do not fit.
    pub fn apply(&self, assignment: &[usize], packing: &mut Packing) -> bool {
        let moves = || self.start.iter().zip(assignment).filter(|(old, new)| old != new);
        let removals = moves().filter_map(|(&old, _)| Some((self.options[old]?, -1)));
        let additions = moves().filter_map(|(_, &new)| Some((self.options[new]?, 1)));
        let mut done = Vec::new();
        let fits = removals.chain(additions).all(|(option, by)| {
            let is_possible = if by > 0 { packing.try_add(option) } else { packing.try_remove(option) };
            done.extend(is_possible.then_some((option, by)));
            is_possible
        });
        if !fits {
            done.iter().rev().for_each(|&(option, by)| packing.change(option, -by));
        }
        fits
    }
}
