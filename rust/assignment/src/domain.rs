//! The bounds on the variables at a node, and their propagation.

use crate::model::ReducedProblem;
use crate::problem::CAPACITY;
use crate::tuning::TUNING;

#[derive(Clone)]
pub struct Domain {
    pub lower: Vec<u32>,
    pub upper: Vec<u32>,
}

impl Domain {
    pub fn new(model: &ReducedProblem) -> Self {
        let demands = model.options.iter().map(|option| model.demands[option.task as usize]);
        Self { lower: vec![0; model.variables()], upper: demands.chain(model.limits.iter().copied()).collect() }
    }

    pub fn is_fixed(&self, variable: usize) -> bool {
        self.lower[variable] == self.upper[variable]
    }

    /// What the lower bounds leave of a knapsack.
    pub fn room(&self, model: &ReducedProblem, knapsack: usize) -> f64 {
        let load = |&option: &u32| f64::from(self.lower[option as usize]) * model.options[option as usize].share;
        CAPACITY - model.in_knapsack.of(knapsack).iter().map(load).sum::<f64>()
    }

    /// Tightens the bounds by each constraint in turn. False if the node is infeasible.
    pub fn propagate(&mut self, model: &ReducedProblem) -> bool {
        for _ in 0..TUNING.propagation_passes {
            let before: u32 = self.lower.iter().fold(0, |sum, &lower| sum.wrapping_add(lower));
            for task in 0..model.tasks() {
                let demand = model.demands[task];
                if self.propagate_sum(model.options_of(task), demand, demand).is_none() {
                    return false;
                }
            }
            for (count, variable) in (model.options.len()..model.variables()).enumerate() {
                let options = model.in_count.of(count).iter().map(|&option| option as usize);
                match self.propagate_sum(options, self.lower[variable], self.upper[variable]) {
                    Some(range) => (self.lower[variable], self.upper[variable]) = range,
                    None => return false,
                }
            }
            for knapsack in 0..model.knapsacks() {
                let room = self.room(model, knapsack);
                if room < 0.0 {
                    return false;
                }
                for option in model.in_knapsack.of(knapsack).iter().map(|&option| option as usize) {
                    let share = model.options[option].share;
                    if f64::from(self.upper[option] - self.lower[option]) * share > room {
                        self.upper[option] = self.lower[option] + (room / share) as u32;
                    }
                }
            }
            if before == self.lower.iter().fold(0, |sum: u32, &lower| sum.wrapping_add(lower)) {
                break;
            }
        }
        true
    }

    /// Propagates `least <= sum of the options <= most`, and returns the range of that sum unless it is empty.
    fn propagate_sum(
        &mut self,
        options: impl Iterator<Item = usize> + Clone,
        least: u32,
        most: u32,
    ) -> Option<(u32, u32)> {
        let sum = |bounds: &[u32]| options.clone().map(|option| i64::from(bounds[option])).sum::<i64>();
        let (low, high, least, most) = (sum(&self.lower), sum(&self.upper), i64::from(least), i64::from(most));
        if low.max(least) > high.min(most) {
            return None;
        }
        for option in options {
            let (lower, upper) = (i64::from(self.lower[option]), i64::from(self.upper[option]));
            self.upper[option] = upper.min(lower + most - low) as u32;
            self.lower[option] = lower.max(upper + least - high) as u32;
        }
        Some((low.max(least) as u32, high.min(most) as u32))
    }
}
