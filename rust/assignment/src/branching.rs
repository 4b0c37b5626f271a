//! Branching decisions, with orbital branching on identical knapsacks, and pseudocosts.

use crate::domain::Domain;
use crate::model::{ReducedProblem, TaskOption};
use crate::tuning::TUNING;

/// One side of a branching on a variable with a fractional value.
#[derive(Clone, Copy)]
pub struct Branch {
    pub variable: usize,
    pub value: f64,
    pub is_up: bool,
}

impl Branch {
    /// How far the variable must move.
    fn distance(&self) -> f64 {
        if self.is_up { self.value.ceil() - self.value } else { self.value - self.value.floor() }
    }

    /// The child's domain, unless it is infeasible.
    pub fn apply(&self, model: &ReducedProblem, parent: &Domain) -> Option<Domain> {
        let (mut domain, floor) = (parent.clone(), self.value as u32);
        if self.is_up {
            domain.lower[self.variable] = floor + 1;
        } else {
            domain.upper[self.variable] = floor;
            // If an interchangeable knapsack held more of the task, exchanging the two would give the other side.
            if let Some(option) = model.options.get(self.variable) {
                let others = model.options_of(option.task as usize);
                others
                    .filter(|&other| are_symmetric(model, parent, self.variable, other))
                    .for_each(|other| domain.upper[other] = floor);
            }
        }
        domain.propagate(model).then_some(domain)
    }
}

/// Whether exchanging the knapsacks of two options maps one to the other, and the node to itself.
fn are_symmetric(model: &ReducedProblem, domain: &Domain, first: usize, second: usize) -> bool {
    let key =
        |index: usize| (TaskOption { knapsack: 0, ..model.options[index] }, domain.lower[index], domain.upper[index]);
    let keys = |knapsack| model.in_knapsack.of(knapsack).iter().map(|&option| key(option as usize));
    let knapsacks = model.options[first].knapsack().zip(model.options[second].knapsack());
    key(first) == key(second) && knapsacks.is_some_and(|(first, second)| keys(first).eq(keys(second)))
}

/// For each variable and side, the mean rise of the bound for each unit that the variable moved.
#[derive(Clone, Default)]
pub struct Pseudocosts {
    /// Sums and numbers of observations. The last is over all variables.
    sides: Vec<[(f64, f64); 2]>,
}

impl Pseudocosts {
    pub fn new(model: &ReducedProblem) -> Self {
        Self { sides: vec![[(0.0, 0.0); 2]; model.variables() + 1] }
    }

    pub fn update(&mut self, branch: Branch, gain: f64) {
        for variable in [branch.variable, self.sides.len() - 1] {
            let (sum, number) = &mut self.sides[variable][usize::from(branch.is_up)];
            *sum += gain / branch.distance().max(TUNING.min_branch_distance);
            *number += 1.0;
        }
    }

    pub fn observations(&self, variable: usize) -> f64 {
        self.sides[variable][0].1.min(self.sides[variable][1].1)
    }

    pub fn estimate(&self, branch: Branch) -> f64 {
        let sides = [branch.variable, self.sides.len() - 1].map(|at| self.sides[at][usize::from(branch.is_up)]);
        branch.distance() * sides.iter().find(|side| side.1 > 0.0).map_or(1.0, |(sum, number)| sum / number)
    }
}
