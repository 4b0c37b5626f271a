//! Congested regions, each with its own count of dropped tasks to branch on. Every region then drops a whole number.

use crate::master::INTEGRALITY_TOLERANCE;
use crate::model::ReducedProblem;
use crate::tuning::TUNING;
use coopmec_numerics::union_find::UnionFind;

/// Groups the options of the dearest class by region, if rounding each region's count up gives more than rounding their
/// sum. A region joins the tasks with high multipliers that share a knapsack in the master's solution.
pub fn congested_regions(model: &ReducedProblem, values: &[f64], multipliers: &[f64]) -> Option<Vec<Vec<usize>>> {
    let mut sets = UnionFind::new(model.tasks() + model.knapsacks());
    for (option, &value) in model.options.iter().zip(values) {
        let task = option.task as usize;
        let is_congested = multipliers[task] - model.cheapest[task] > TUNING.congested_price * model.class_cost;
        if let Some(knapsack) = option.knapsack().filter(|_| is_congested && value > INTEGRALITY_TOLERANCE) {
            sets.join(task, model.tasks() + knapsack);
        }
    }
    // A task that is dropped altogether belongs with the knapsacks that it could use.
    let dearest = || (0..model.options.len()).filter(|&option| model.is_dearest(option));
    let mut keyed = Vec::new();
    for option in dearest() {
        let task = model.options[option].task as usize;
        let near = model.options[model.options_of(task)].iter().filter_map(|option| option.knapsack());
        let mut roots = std::iter::once(task).chain(near.map(|at| model.tasks() + at)).map(|at| sets.root(at));
        let own = roots.next().filter(|_| values[option] < 1.0 - INTEGRALITY_TOLERANCE);
        keyed.push((own.or(roots.min()).unwrap_or(task), option));
    }
    keyed.sort_unstable();
    let count = |region: &[(usize, usize)]| region.iter().map(|&(_, option)| values[option]).sum::<f64>();
    let rounding = |count: f64| (count - TUNING.count_tolerance).ceil() - count;
    let regions = keyed.chunk_by(|a, b| a.0 == b.0).filter(|region| rounding(count(region)) > TUNING.count_tolerance);
    let gain = regions.clone().map(|region| rounding(count(region))).sum::<f64>() - rounding(count(&keyed));
    (gain > TUNING.min_region_gain)
        .then(|| regions.map(|region| region.iter().map(|&(_, option)| option).collect()).collect())
}
