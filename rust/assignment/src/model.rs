//! One connected part of a presolved problem. Identical tasks are one task with a demand, so variables are integers.
//!
//! The variables are the amounts of the options, and then the counts. The rows are the tasks, the counts, and then the
//! knapsacks.

use crate::tuning::TUNING;
use coopmec_numerics::adjacency::{Adjacency, NONE};
use coopmec_numerics::sort_key::{ascending, descending};
use std::ops::Range;
use std::sync::OnceLock;

#[derive(Clone, Copy, PartialEq)]
pub struct TaskOption {
    pub task: u32,
    /// Or `NONE`.
    pub knapsack: u32,
    pub cost: f64,
    pub share: f64,
    /// Or `NONE`.
    pub counts: [u32; 2],
}

impl TaskOption {
    pub fn counts(&self) -> impl Iterator<Item = usize> + use<> {
        self.counts.into_iter().filter(|&count| count != NONE).map(|count| count as usize)
    }

    pub fn knapsack(&self) -> Option<usize> {
        (self.knapsack != NONE).then_some(self.knapsack as usize)
    }
}

pub struct ReducedProblem {
    pub demands: Vec<u32>,
    /// Sorted by task, and then by knapsack.
    pub options: Vec<TaskOption>,
    /// The most of each count: first the problem's limits, and then the classes, dearest first.
    pub limits: Vec<u32>,
    /// A class holds the options of like cost that use nothing, such as dropping a task. Its count is there to branch
    /// on.
    pub first_class: usize,
    /// The least cost in the dearest class, or infinity.
    pub class_cost: f64,
    /// The counts from here on are those of the dearest class in each congested region.
    pub first_region: usize,
    /// This model with such counts, if the search has asked for it.
    with_regions: OnceLock<Box<ReducedProblem>>,
    pub in_knapsack: Adjacency,
    pub in_count: Adjacency,
    /// The variables that are in no knapsack, and so are columns of the master problem themselves.
    pub explicit: Vec<usize>,
    /// Each task's least cost.
    pub cheapest: Vec<f64>,
    /// The cost if every task had its cheapest option.
    pub least_cost: f64,
    /// A typical difference between the costs of a task's options. It is positive.
    pub cost_scale: f64,
    /// For each task, how much more its second choice costs, but at most `cost_scale`.
    pub regrets: Vec<f64>,
    /// The greatest such difference, or 0.
    pub cost_range: f64,
    /// More than any assignment costs.
    pub ceiling: f64,
    starts: Vec<usize>,
}

impl ReducedProblem {
    pub fn new(demands: Vec<u32>, options: Vec<TaskOption>, knapsacks: usize, limits: Vec<u32>) -> Self {
        Self::build(demands, options, knapsacks, limits, &[])
    }

    /// The same model with a count for each of these sets of options. Only the first call chooses them.
    pub fn with_regions(&self, regions: &[Vec<usize>]) -> &Self {
        self.with_regions.get_or_init(|| {
            let limit = |count: u32| if (count as usize) < self.first_class { count } else { NONE };
            let options = self.options.iter().map(|option| TaskOption { counts: option.counts.map(limit), ..*option });
            let limits = self.limits[..self.first_class].to_vec();
            Box::new(Self::build(self.demands.clone(), options.collect(), self.knapsacks(), limits, regions))
        })
    }

    fn build(
        demands: Vec<u32>,
        mut options: Vec<TaskOption>,
        knapsacks: usize,
        mut limits: Vec<u32>,
        regions: &[Vec<usize>],
    ) -> Self {
        let starts: Vec<_> =
            (0..=demands.len() as u32).map(|task| options.partition_point(|option| option.task < task)).collect();
        let extremes = |pick: fn(f64, f64) -> f64| -> Vec<f64> {
            let costs = |range: &[usize]| options[range[0]..range[1]].iter().map(|option| option.cost);
            starts.windows(2).filter_map(|range| costs(range).reduce(pick)).collect()
        };
        let (cheapest, dearest) = (extremes(f64::min), extremes(f64::max));
        let excess = |option: &TaskOption| option.cost - cheapest[option.task as usize];
        let mut excesses: Vec<f64> = options.iter().map(excess).filter(|&excess| excess > 0.0).collect();
        excesses.sort_by_cached_key(|&value| ascending(value));
        let size = dearest.iter().fold(0.0, |size, cost| cost.abs().max(size));
        let cost_scale = excesses.get(excesses.len() / 2).map_or(if size > 0.0 { size } else { 1.0 }, |&median| median);
        let regret = |range: &[usize]| {
            options[range[0]..range[1]].iter().map(excess).filter(|&excess| excess > 0.0).fold(cost_scale, f64::min)
        };
        let regrets = starts.windows(2).map(regret).collect();
        let most = dearest.iter().zip(&demands).map(|(cost, &demand)| (cost + 1e-6 * size) * f64::from(demand));
        let ceiling = most.sum::<f64>() + cost_scale;

        let least_cost = cheapest.iter().zip(&demands).map(|(cost, &demand)| cost * f64::from(demand)).sum();

        let first_class = limits.len();
        let class_cost = add_classes(&mut options, &demands, &mut limits);
        let first_region = limits.len();
        for region in regions {
            region.iter().for_each(|&option| options[option].counts[1] = limits.len() as u32);
            limits.push(region.iter().map(|&option| demands[options[option].task as usize]).sum());
        }
        let indexed = || options.iter().zip(0u32..);
        let packed = indexed().filter(|(option, _)| option.knapsack != NONE);
        let in_knapsack = Adjacency::of_pairs(packed.map(|(option, index)| (option.knapsack, index)), knapsacks);
        let counted = indexed().flat_map(|(option, index)| option.counts.map(|count| (count, index)));
        let in_count = Adjacency::of_pairs(counted.filter(|&(count, _)| count != NONE), limits.len());
        let is_explicit = |&variable: &usize| options.get(variable).is_none_or(|option| option.knapsack == NONE);
        let explicit = (0..options.len() + limits.len()).filter(is_explicit).collect();
        Self {
            demands,
            options,
            limits,
            first_class,
            class_cost,
            first_region,
            with_regions: OnceLock::new(),
            in_knapsack,
            in_count,
            explicit,
            cheapest,
            least_cost,
            cost_scale,
            regrets,
            cost_range: excesses.last().copied().unwrap_or(0.0),
            ceiling,
            starts,
        }
    }

    pub fn tasks(&self) -> usize {
        self.demands.len()
    }

    pub fn knapsacks(&self) -> usize {
        self.in_knapsack.count()
    }

    pub fn variables(&self) -> usize {
        self.options.len() + self.limits.len()
    }

    /// The rows that the Lagrangian relaxation prices: those of the tasks and the counts.
    pub fn priced_rows(&self) -> usize {
        self.tasks() + self.limits.len()
    }

    pub fn rows(&self) -> usize {
        self.priced_rows() + self.knapsacks()
    }

    pub fn options_of(&self, task: usize) -> Range<usize> {
        self.starts[task]..self.starts[task + 1]
    }

    /// More than leaving a task out can save.
    pub fn penalty(&self) -> f64 {
        self.ceiling - self.least_cost
    }

    /// Whether an option is in the dearest class.
    pub fn is_dearest(&self, option: usize) -> bool {
        self.options[option].counts[0] as usize == self.first_class
    }

    /// Whether a variable counts the dearest class, in all or in a region.
    pub fn counts_dearest(&self, variable: usize) -> bool {
        let count = variable.checked_sub(self.options.len());
        count.is_some_and(|count| count == self.first_class || count >= self.first_region)
    }

    pub fn cost(&self, variable: usize) -> f64 {
        self.options.get(variable).map_or(0.0, |option| option.cost)
    }

    /// A variable's coefficients in the priced rows. A count's row is `sum of its options - count = 0`.
    #[inline]
    pub fn for_each_entry(&self, variable: usize, mut visit: impl FnMut(usize, f64)) {
        let Some(option) = self.options.get(variable) else {
            return visit(self.tasks() + variable - self.options.len(), -1.0);
        };
        visit(option.task as usize, 1.0);
        option.counts().for_each(|count| visit(self.tasks() + count, 1.0));
    }

    #[inline]
    pub fn reduced_cost(&self, variable: usize, multipliers: &[f64]) -> f64 {
        let mut cost = self.cost(variable);
        self.for_each_entry(variable, |row, entry| cost -= entry * multipliers[row]);
        cost
    }
}

/// Sorts the options that use nothing by cost, and starts a class wherever the cost falls by a large factor.
fn add_classes(options: &mut [TaskOption], demands: &[u32], limits: &mut Vec<u32>) -> f64 {
    let uses_nothing = |option: &&mut TaskOption| option.knapsack == NONE && option.counts == [NONE; 2];
    let mut free: Vec<_> = options.iter_mut().filter(uses_nothing).filter(|option| option.cost > 0.0).collect();
    free.sort_by_cached_key(|item| descending(item.cost));
    let classes = free.chunk_by_mut(|a, b| a.cost < TUNING.class_ratio * b.cost);
    let mut dearest = None;
    for class in classes.filter(|class| class.len() > 1).take(TUNING.max_classes) {
        class.iter_mut().for_each(|option| option.counts[0] = limits.len() as u32);
        limits.push(class.iter().map(|option| demands[option.task as usize]).sum());
        dearest = dearest.or(class.last().map(|option| option.cost));
    }
    dearest.unwrap_or(f64::INFINITY)
}
