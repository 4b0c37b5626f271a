//! A planning problem and its solution.

use coopmec_blocks::layout::Layouts;
use coopmec_model::problem::{Column, Problem};
use coopmec_model::solution::{Reason, Solution, Status};

pub struct Planning<'a> {
    /// At least one, all on one network, with every server at its full size.
    pub scenarios: &'a [Problem<'a>],
    pub layouts: &'a Layouts,
    /// The weights of the scenarios, which add up to 1.
    pub shares: &'a [f64],
    /// For each cell. A server that costs 0 is always built, and one that costs infinity never.
    pub build_cost: &'a [f64],
    pub budget: f64,
    /// Sites to start from, if they are within the budget.
    pub warm_start: Option<&'a [bool]>,
}

pub struct Plan {
    pub status: Status,
    pub reason: Reason,
    pub built: Vec<bool>,
    /// One for each scenario. Without a feasible plan, they are those of the first attempt.
    pub solutions: Vec<Solution>,
    pub cost_j: f64,
    pub lower_bound_j: f64,
}

/// Sums of build costs that pass the budget by this share do so by rounding alone.
const BUDGET_ROUNDING: f64 = 1e-12;

impl Planning<'_> {
    /// The sites of every plan.
    pub fn existing(&self) -> Vec<bool> {
        self.build_cost.iter().map(|&cost| cost == 0.0).collect()
    }

    /// The sites that there is a decision about.
    pub fn candidates(&self) -> Vec<usize> {
        let has_server = |site: usize| self.scenarios.iter().any(|one| one.columns[Column::ServerHz][site] > 0.0);
        let budget = self.budget_left(&[]);
        let may_be_built = |cost: f64| cost > 0.0 && cost <= budget && cost.is_finite();
        (0..self.build_cost.len()).filter(|&site| may_be_built(self.build_cost[site]) && has_server(site)).collect()
    }

    pub fn budget_left(&self, built: &[bool]) -> f64 {
        let spent: f64 = built.iter().zip(self.build_cost).filter(|(built, _)| **built).map(|(_, cost)| cost).sum();
        self.budget * (1.0 + BUDGET_ROUNDING) - spent
    }

    /// Also builds those of `sites` that the budget allows, in their order.
    pub fn filled(&self, mut built: Vec<bool>, sites: impl IntoIterator<Item = usize>) -> Vec<bool> {
        let mut left = self.budget_left(&built);
        for site in sites {
            if !built[site] && self.build_cost[site] <= left {
                (built[site], left) = (true, left - self.build_cost[site]);
            }
        }
        built
    }

    /// Of one value for each scenario. It is infinite if any is, even one without a share.
    pub fn mean(&self, values: impl Iterator<Item = f64>) -> f64 {
        values.zip(self.shares).map(|(value, share)| if value.is_finite() { share * value } else { value }).sum()
    }
}

/// The plan in which each of the `changed` sites is built if it was not, and the other way round.
pub fn toggled(built: &[bool], changed: &[usize]) -> Vec<bool> {
    let mut built = built.to_vec();
    changed.iter().for_each(|&site| built[site] ^= true);
    built
}
