//! An assignment that fits but may leave tasks out, with rounding and local search by ejection chains.

use crate::meter::Meter;
use crate::model::ReducedProblem;
use crate::problem::CAPACITY;
use crate::tuning::TUNING;
use coopmec_numerics::sort_key::descending;

#[derive(Clone)]
pub struct Packing<'a> {
    model: &'a ReducedProblem,
    pub amounts: Vec<u32>,
    /// For each task, the part of its demand that has no option.
    pub missing: Vec<u32>,
    pub loads: Vec<f64>,
    pub counts: Vec<u32>,
}

/// The state of the search for one ejection chain.
struct Chain {
    /// For each knapsack and then each count, the last chain that ejected from it.
    visits: Vec<u32>,
    number: u32,
    steps_left: usize,
}

impl<'a> Packing<'a> {
    pub fn empty(model: &'a ReducedProblem) -> Self {
        Self {
            model,
            amounts: vec![0; model.options.len()],
            missing: model.demands.clone(),
            loads: vec![0.0; model.knapsacks()],
            counts: vec![0; model.limits.len()],
        }
    }

    /// Takes what fits of the options' values, rounded, with the largest first. Local search does the rest.
    pub fn rounded(model: &'a ReducedProblem, values: &[f64], meter: &mut Meter) -> Self {
        let mut packing = Self::empty(model);
        let is_used = |&option: &usize| values[option] > 1.0 - TUNING.rounding_slacks[1];
        let mut order: Vec<usize> = (0..model.options.len()).filter(is_used).collect();
        order.sort_by_cached_key(|&item| descending(values[item]));
        for slack in TUNING.rounding_slacks {
            for &option in &order {
                while f64::from(packing.amounts[option]) + 1.0 <= values[option] + slack && packing.try_add(option) {}
            }
        }
        meter.add(30 * model.options.len());
        packing.improve(meter);
        packing
    }

    /// How many tasks are left out, and the cost of the others. Less is better.
    pub fn score(&self) -> (u32, f64) {
        let costs =
            self.model.options.iter().zip(&self.amounts).map(|(option, &amount)| option.cost * f64::from(amount));
        (self.missing.iter().sum(), costs.sum())
    }

    /// How many tasks are left out, and how many take the dearest class.
    pub fn dropped(&self) -> (u32, u32) {
        (self.missing.iter().sum(), self.counts.get(self.model.first_class).copied().unwrap_or(0))
    }

    /// Infinite if a task is left out.
    pub fn cost(&self) -> f64 {
        let (missing, cost) = self.score();
        if missing == 0 { cost } else { f64::INFINITY }
    }

    /// The first constraint that one more of an option would break: a knapsack, or a count after all knapsacks.
    fn obstacle(&self, option: usize) -> Option<usize> {
        let option = &self.model.options[option];
        let full = || option.counts().find(|&count| self.counts[count] >= self.model.limits[count]);
        let overloaded = option.knapsack().filter(|&knapsack| self.loads[knapsack] + option.share > CAPACITY);
        overloaded.or_else(|| full().map(|count| self.loads.len() + count))
    }

    /// Adds one of an option, if its task needs it and it fits.
    pub fn try_add(&mut self, option: usize) -> bool {
        let fits = self.missing[self.model.options[option].task as usize] > 0 && self.obstacle(option).is_none();
        if fits {
            self.change(option, 1);
        }
        fits
    }

    /// Removes one of an option, if there is one.
    pub fn try_remove(&mut self, option: usize) -> bool {
        let is_there = self.amounts[option] > 0;
        if is_there {
            self.change(option, -1);
        }
        is_there
    }

    pub fn change(&mut self, index: usize, by: i32) {
        let option = &self.model.options[index];
        self.amounts[index] = self.amounts[index].wrapping_add_signed(by);
        self.missing[option.task as usize] = self.missing[option.task as usize].wrapping_add_signed(-by);
        option.counts().for_each(|count| self.counts[count] = self.counts[count].wrapping_add_signed(by));
        if let Some(knapsack) = option.knapsack() {
            self.loads[knapsack] += f64::from(by) * option.share;
        }
    }

    /// Places the tasks that are left out, and then moves tasks to cheaper options. Every task that has a place by
    /// itself gets one, whatever the meter says.
    pub fn improve(&mut self, meter: &mut Meter) {
        let model = self.model;
        let mut chain = Chain { visits: vec![0; self.loads.len() + self.counts.len()], number: 0, steps_left: 0 };
        let mut place = |packing: &mut Self, task: usize, budget: f64, meter: &mut Meter| {
            (chain.number, chain.steps_left) = (chain.number + 1, TUNING.chain_steps);
            let depth = if meter.is_spent() { 0 } else { TUNING.chain_depth };
            let is_placed = packing.place(task, budget, depth, &mut chain);
            meter.add(30 + 8 * (TUNING.chain_steps - chain.steps_left));
            is_placed
        };
        // First the tasks that lose most for each share that they do not get.
        let urgency = |task: usize| {
            let options = || model.options[model.options_of(task)].iter();
            let unpacked = options().filter(|option| option.knapsack().is_none()).map(|option| option.cost);
            let share = options().filter(|option| option.knapsack().is_some()).map(|option| option.share);
            let share = share.fold(1.0, f64::min).max(1e-9);
            unpacked.reduce(f64::min).map_or((1, share), |cost| (0, (cost - model.cheapest[task]) / share))
        };
        let mut left_out: Vec<_> =
            (0..model.tasks()).filter(|&task| self.missing[task] > 0).map(|task| (urgency(task), task)).collect();
        left_out.sort_by(|(a, _), (b, _)| b.0.cmp(&a.0).then(b.1.total_cmp(&a.1)));
        for (_, task) in left_out {
            while self.missing[task] > 0 && place(self, task, f64::INFINITY, meter) {}
        }
        for _ in 0..TUNING.local_search_passes {
            let mut has_moved = false;
            for (index, option) in model.options.iter().enumerate() {
                let (task, budget) =
                    (option.task as usize, option.cost - 1e-9 * model.cost_scale - 1e-13 * option.cost.abs());
                while self.amounts[index] > 0 && budget > model.cheapest[task] && !meter.is_spent() {
                    self.change(index, -1);
                    if !place(self, task, budget, meter) {
                        self.change(index, 1);
                        break;
                    }
                    has_moved = true;
                }
            }
            if !has_moved {
                break;
            }
        }
        self.recompute_loads();
    }

    /// Removes the rounding errors of many changes.
    pub fn recompute_loads(&mut self) {
        for (knapsack, load) in self.loads.iter_mut().enumerate() {
            let options = self.model.in_knapsack.of(knapsack).iter().map(|&option| option as usize);
            *load = options.map(|option| f64::from(self.amounts[option]) * self.model.options[option].share).sum();
        }
    }

    /// Places one of a task for less than `budget` in all, ejecting up to `depth` others in turn.
    fn place(&mut self, task: usize, budget: f64, depth: usize, chain: &mut Chain) -> bool {
        let model = self.model;
        let affordable = model.options_of(task).filter(|&option| model.cost(option) < budget);
        chain.steps_left = chain.steps_left.saturating_sub(model.options_of(task).len());
        let fitting = affordable.clone().filter(|&option| self.obstacle(option).is_none());
        if let Some(option) = fitting.min_by(|&a, &b| model.cost(a).total_cmp(&model.cost(b))) {
            self.change(option, 1);
            return true;
        }
        for option in affordable.filter(|_| depth > 0) {
            let Some(obstacle) = self.obstacle(option).filter(|&at| chain.visits[at] != chain.number) else { continue };
            chain.visits[obstacle] = chain.number;
            let (members, excess) = match obstacle.checked_sub(self.loads.len()) {
                None => (model.in_knapsack.of(obstacle), self.loads[obstacle] + model.options[option].share - CAPACITY),
                Some(count) => (model.in_count.of(count), 0.0),
            };
            for ejected in members.iter().map(|&member| member as usize) {
                let Some(steps_left) = chain.steps_left.checked_sub(1) else { return false };
                chain.steps_left = steps_left;
                let other = &model.options[ejected];
                let rest = budget - model.cost(option) + other.cost;
                let next = other.task as usize;
                if self.amounts[ejected] == 0 || other.share < excess || next == task || rest <= model.cheapest[next] {
                    continue;
                }
                self.change(ejected, -1);
                if self.try_add(option) {
                    if self.place(next, rest, depth - 1, chain) {
                        return true;
                    }
                    self.change(option, -1);
                }
                self.change(ejected, 1);
            }
        }
        false
    }
}
