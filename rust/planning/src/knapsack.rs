//! The linear relaxation of a multiple-choice knapsack, by Dantzig's rule on the concave hull of each group.

use coopmec_assignment::knapsack::Item;
use coopmec_numerics::adjacency::NONE;

/// The step from one item of a group's hull to the next.
#[derive(Clone, Copy)]
pub struct Step {
    pub group: u32,
    /// The item before it, or `NONE`, and the item that it leads to.
    pub from: u32,
    pub to: Item,
    pub weight: f64,
    pub profit: f64,
    pub efficiency: f64,
}

#[derive(Default)]
pub struct LinearKnapsack {
    steps: Vec<Step>,
    weight: f64,
    groups: usize,
}

impl LinearKnapsack {
    pub fn clear(&mut self) {
        self.steps.clear();
        (self.weight, self.groups) = (0.0, 0);
    }

    /// Adds items of which at most one may be taken, in the order of rising profit.
    #[inline(always)]
    pub fn add_group(&mut self, group: u32, items: impl Iterator<Item = Item>) {
        let first = self.steps.len();
        for to in items.filter(|item| item.profit > 0.0) {
            loop {
                let last = self.steps[first..].last();
                let from = last.map_or(Item { id: NONE, weight: 0.0, profit: 0.0 }, |last| last.to);
                let (weight, profit) = (to.weight - from.weight, to.profit - from.profit);
                let efficiency = profit / weight;
                if last.is_none_or(|last| weight > 0.0 && efficiency < last.efficiency) {
                    break self.steps.push(Step { group, from: from.id, to, weight, profit, efficiency });
                }
                self.steps.pop();
            }
        }
        if let Some(last) = self.steps[first..].last() {
            (self.weight, self.groups) = (self.weight + last.to.weight, self.groups + 1);
        }
    }

    /// The steps in an order in which to take them: by falling efficiency, unless all fit.
    pub fn steps(&mut self, capacity: f64, max_groups: f64) -> &[Step] {
        if self.weight > capacity || self.groups as f64 > max_groups {
            self.steps.sort_unstable_by(|a, b| b.efficiency.total_cmp(&a.efficiency));
        }
        &self.steps
    }
}
