//! The linear relaxation, in which tasks may be split. Its duals are a price on each knapsack and then on each limit.

use crate::meter::Meter;
use crate::model::{ReducedProblem, TaskOption};
use crate::simplex::{Entry, Simplex};
use crate::tuning::TUNING;

/// The knapsack and the limits that an option uses, by the index of their price, each with how much.
fn uses(model: &ReducedProblem, option: &TaskOption) -> impl Iterator<Item = (usize, f64)> {
    let limits = option.counts().filter(|&count| count < model.first_class);
    limits.map(|count| (model.knapsacks() + count, 1.0)).chain(option.knapsack().map(|at| (at, option.share)))
}

fn priced_cost(model: &ReducedProblem, option: &TaskOption, prices: &[f64]) -> f64 {
    uses(model, option).fold(option.cost, |sum, (at, amount)| sum + prices[at] * amount)
}

fn capacity(model: &ReducedProblem, at: usize) -> f64 {
    at.checked_sub(model.knapsacks()).map_or(1.0, |count| model.limits[count].into())
}

/// The Lagrangian multipliers that go with these prices: each task's is the least that it pays.
pub fn multipliers(model: &ReducedProblem, prices: &[f64]) -> Vec<f64> {
    let least = |task| {
        model.options[model.options_of(task)].iter().map(|own| priced_cost(model, own, prices)).fold(f64::MAX, f64::min)
    };
    let mut multipliers: Vec<f64> = (0..model.tasks()).map(least).collect();
    multipliers.extend(prices[model.knapsacks()..].iter().map(|price| -price));
    multipliers.resize(model.priced_rows(), 0.0);
    multipliers
}

/// The optimal prices, by the dual simplex method from every task's cheapest option.
pub fn solve(model: &ReducedProblem, meter: &mut Meter) -> Vec<f64> {
    let (tasks, priced) = (model.tasks(), model.knapsacks() + model.first_class);
    let demands = model.demands.iter().map(|&demand| f64::from(demand));
    let mut lp = Simplex::new(demands.chain((0..priced).map(|at| capacity(model, at))).collect());
    // A task may be left out at a high cost, and the other columns of the identity are slacks.
    let penalty = TUNING.box_width * model.cost_range.max(model.cost_scale);
    (0..tasks + priced)
        .for_each(|row| lp.push(model.cheapest.get(row).map_or(0.0, |cost| cost + penalty), &[(row as u32, 1.0)]));
    let (mut basis, mut entries): (Vec<usize>, Vec<Entry>) = ((0..tasks + priced).collect(), Vec::new());
    for option in &model.options {
        if option.cost == model.cheapest[option.task as usize] {
            basis[option.task as usize] = lp.columns.len();
        }
        entries.clear();
        entries.push((option.task, 1.0));
        entries.extend(uses(model, option).map(|(at, amount)| ((tasks + at) as u32, amount as f32)));
        lp.push(option.cost, &entries);
    }
    lp.set_basis(&basis, meter);
    lp.solve(1e-9 * model.cost_scale + 1e-14 * penalty, meter);
    lp.duals[tasks..].iter().map(|dual| (-dual).max(0.0)).collect()
}

/// An estimate, for models of any size. Each task spreads over its options in inverse proportion to a power of what
/// they cost, and each price follows its load, on a logarithmic scale and with momentum.
pub fn estimate(model: &ReducedProblem, meter: &mut Meter) -> Vec<f64> {
    let (least, most) =
        (TUNING.price_range.0 * model.cost_scale, TUNING.price_range.1 * model.cost_range.max(model.cost_scale));
    let mut prices = vec![least; model.knapsacks() + model.first_class];
    let (mut velocities, mut weights) = (vec![0.0; prices.len()], Vec::new());
    for step in 0..TUNING.price_steps {
        if meter.is_spent() {
            break;
        }
        // The power rises from 4 to 16.
        let (mut loads, squarings) = (vec![0.0; prices.len()], 2 + 3 * step / TUNING.price_steps);
        for (task, &demand) in model.demands.iter().enumerate() {
            let (options, base) = (
                &model.options[model.options_of(task)],
                model.cheapest[task] - TUNING.regret_share * model.regrets[task],
            );
            weights.clear();
            weights.extend(
                options.iter().map(|option| (priced_cost(model, option, &prices) - base).max(f64::MIN_POSITIVE)),
            );
            let paid = weights.iter().copied().fold(f64::MAX, f64::min);
            weights
                .iter_mut()
                .for_each(|weight| *weight = (0..squarings).fold(paid / *weight, |power, _| power * power));
            let scale = f64::from(demand) / weights.iter().sum::<f64>();
            for (option, weight) in options.iter().zip(&weights) {
                uses(model, option).for_each(|(at, amount)| loads[at] += amount * weight * scale);
            }
        }
        let length = TUNING.price_step / f64::from(1 << squarings);
        for (at, (price, velocity)) in prices.iter_mut().zip(&mut velocities).enumerate() {
            *velocity = TUNING.price_momentum * *velocity + length * (loads[at] / capacity(model, at) - 1.0).min(1.0);
            *price = (*price * velocity.exp()).min(most);
            if *price < least {
                (*price, *velocity) = (least, 0.0);
            }
        }
        meter.add(10 * model.options.len() + 20 * prices.len());
    }
    prices
}
