//! Subgradient ascent on the Lagrangian relaxation, along averaged directions as in the volume algorithm. It starts the
//! column generation, and gives the only bound where the master problem would be too large.

use crate::domain::Domain;
use crate::lagrangian::{Lagrangian, Pattern, Pricer};
use crate::meter::Meter;
use crate::model::ReducedProblem;
use crate::tuning::TUNING;
use coopmec_numerics::thread_pool::ThreadPool;

pub struct SubgradientAscent {
    pub bound: f64,
    pub multipliers: Vec<f64>,
    /// The average of the relaxation's solutions, which estimates that of the master problem.
    pub values: Vec<f64>,
    /// The patterns of the last steps.
    pub patterns: Vec<(usize, Pattern)>,
}

/// Starts from these multipliers. A larger model gets more steps, as far as the meter allows. It ends if the bound
/// reaches `cutoff`.
pub fn ascend(
    model: &ReducedProblem,
    domain: &Domain,
    mut multipliers: Vec<f64>,
    cutoff: f64,
    pool: &ThreadPool,
    meter: &mut Meter,
) -> SubgradientAscent {
    let (tasks, rows) = (model.tasks(), model.priced_rows());
    let steps =
        TUNING.max_steps.min(TUNING.first_steps + (model.rows() as f64 / TUNING.rows_for_steps).powi(2) as usize);
    // A task's multiplier lies between its least cost and that of using nothing. Costs span orders of magnitude, so
    // each moves in proportion to its distance from the least, plus the cost of its second choice.
    let lowest: Vec<f64> = model.cheapest.iter().copied().chain(model.limits.iter().map(|_| 0.0)).collect();
    let mut highest = vec![f64::INFINITY; tasks];
    for option in &model.options {
        if option.knapsack().is_none() && option.counts().all(|count| count >= model.first_class) {
            highest[option.task as usize] = option.cost;
        }
    }
    let values = vec![0.0; model.variables()];
    let mut best =
        SubgradientAscent { bound: model.least_cost, multipliers: lowest.clone(), values, patterns: Vec::new() };
    let (mut patterns, mut direction) = (vec![Pattern::default(); model.knapsacks()], vec![0.0; rows]);
    let (first_work, allowance) = (meter.work, meter.limit.saturating_sub(meter.work) as f64 * TUNING.ascent_share);
    for step in 0..steps {
        let progress = (step as f64 / steps as f64).max((meter.work - first_work) as f64 / allowance);
        let length = TUNING.first_step * (TUNING.last_step / TUNING.first_step).powf(progress);
        let profit: f64 =
            (0..tasks).map(|task| (multipliers[task] - lowest[task]) * f64::from(model.demands[task])).sum();
        let tolerance = TUNING.ascent_accuracy * length * profit / model.knapsacks().max(1) as f64;
        let relaxation = Lagrangian { model, domain, multipliers: &multipliers, tolerance };
        if progress >= 1.0 || best.bound >= cutoff || !solve_knapsacks(relaxation, &mut patterns, pool, meter) {
            break;
        }
        let bound = relaxation.bound(&patterns);
        if bound > best.bound {
            best.bound = bound;
            best.multipliers.clone_from(&multipliers);
        }
        if step + TUNING.kept_steps >= steps {
            best.patterns.extend(patterns.iter().cloned().enumerate());
        }

        let weight = TUNING.averaging.max(1.0 / (step + 1) as f64);
        best.values.iter_mut().for_each(|value| *value *= 1.0 - weight);
        let mut residuals: Vec<f64> = (0..rows).map(|row| model.demands.get(row).map_or(0.0, |&d| d.into())).collect();
        let packed =
            patterns.iter().flat_map(|pattern| &pattern.amounts).map(|&(at, amount)| (at as usize, amount.into()));
        for (variable, value) in packed.chain(model.explicit.iter().map(|&at| (at, relaxation.explicit_value(at)))) {
            best.values[variable] += weight * value;
            model.for_each_entry(variable, |row, entry| residuals[row] -= entry * value);
        }
        let mut next = multipliers.clone();
        for row in 0..tasks + model.first_class {
            let (size, low, high) = match row.checked_sub(tasks) {
                None => (model.demands[row], lowest[row], highest[row]),
                Some(count) => {
                    // Only at its limit can a count move its multiplier from 0.
                    let variable = model.options.len() + count;
                    residuals[row] += f64::from(domain.upper[variable]) - relaxation.explicit_value(variable);
                    (model.limits[count], f64::NEG_INFINITY, 0.0)
                }
            };
            direction[row] += TUNING.deflection
                * ((residuals[row] / f64::from(size)).clamp(-TUNING.max_residual, TUNING.max_residual)
                    - direction[row]);
            let unit = model.regrets.get(row).unwrap_or(&model.cost_scale) + (multipliers[row] - lowest[row]).abs();
            next[row] = (multipliers[row] + length * unit * direction[row]).clamp(low, high);
        }
        multipliers = next;
        meter.add(20 * rows + 2 * model.variables());
    }
    best
}

/// Solves the knapsacks' problems on all threads. False if the meter ran out.
fn solve_knapsacks(relaxation: Lagrangian, patterns: &mut [Pattern], pool: &ThreadPool, meter: &mut Meter) -> bool {
    let (mut chunks, should_stop): (Vec<_>, _) =
        (patterns.chunks_mut(TUNING.knapsacks_per_job).map(|chunk| (chunk, 0)).collect(), meter.should_stop);
    let fill = |index: usize, (chunk, work): &mut (&mut [Pattern], usize)| {
        let mut pricer = Pricer::default();
        if index == 0 || !should_stop() {
            let knapsacks = (index * TUNING.knapsacks_per_job..).zip(chunk.iter_mut());
            *work =
                knapsacks.map(|(knapsack, pattern)| relaxation.solve_knapsack(knapsack, &mut pricer, pattern)).sum();
        }
    };
    match &mut chunks[..] {
        [only] => fill(0, only),
        chunks => pool.each(chunks, fill),
    }
    chunks.iter().for_each(|&(_, work)| meter.add(work));
    chunks.iter().all(|&(_, work)| work > 0) && !meter.is_spent()
}
