//! The Lagrangian relaxation of the tasks' and the counts' rows, which leaves one knapsack problem for each knapsack.
//! Every bound that the search proves is a value of it.

use crate::domain::Domain;
use crate::knapsack::{Item, Knapsack};
use crate::meter::Meter;
use crate::model::ReducedProblem;
use crate::tuning::TUNING;

/// What one knapsack holds: the solution of its pricing problem.
#[derive(Clone, Default)]
pub struct Pattern {
    /// Options with their amounts, sorted, and with those that the domain forces.
    pub amounts: Vec<(u32, u32)>,
    /// A lower bound on the reduced cost of any pattern.
    pub bound: f64,
    /// The upper bound on the profit of what is not forced.
    profit: f64,
}

/// The memory for knapsack problems.
#[derive(Default)]
pub struct Pricer {
    knapsack: Knapsack,
    /// The option and the amount of each item.
    items: Vec<(u32, u32)>,
}

/// The relaxation of one node at given multipliers.
#[derive(Clone, Copy)]
pub struct Lagrangian<'a> {
    pub model: &'a ReducedProblem,
    pub domain: &'a Domain,
    pub multipliers: &'a [f64],
    /// By how much each knapsack may miss its optimum. The bound allows for it.
    pub tolerance: f64,
}

impl Lagrangian<'_> {
    /// States a knapsack's problem over what the domain leaves open, without one task.
    fn load(&self, knapsack: usize, room: f64, without: Option<u32>, pricer: &mut Pricer) {
        let Self { model, domain, multipliers, .. } = *self;
        let Pricer { knapsack: solver, items } = pricer;
        solver.clear();
        items.clear();
        let mut item = |option: u32, amount: u32| {
            items.push((option, amount));
            let (weight, cost) =
                (model.options[option as usize].share, model.reduced_cost(option as usize, multipliers));
            Item { id: items.len() as u32 - 1, weight: f64::from(amount) * weight, profit: -f64::from(amount) * cost }
        };
        let (options, task_of) = (model.in_knapsack.of(knapsack), |option: u32| model.options[option as usize].task);
        solver.work += 12 * options.len() as u64;
        for options in options.chunk_by(|&a, &b| task_of(a) == task_of(b)) {
            let fits = |option: u32| model.options[option as usize].share <= room;
            let open = options.iter().copied().filter(|&option| !domain.is_fixed(option as usize) && fits(option));
            let task = task_of(options[0]);
            if model.demands[task as usize] > 1 {
                // Items of 1, 2, 4, ... copies add up to every amount.
                for option in open {
                    let (mut left, mut size) = (domain.upper[option as usize] - domain.lower[option as usize], 1);
                    while left > 0 {
                        solver.add_group([item(option, size.min(left))]);
                        (left, size) = (left.saturating_sub(size), 2 * size);
                    }
                }
            } else if Some(task) != without {
                solver.add_group(open.map(|option| item(option, 1)));
            }
        }
    }

    /// Solves one knapsack's problem, and returns the work.
    pub fn solve_knapsack(&self, knapsack: usize, pricer: &mut Pricer, pattern: &mut Pattern) -> usize {
        let Self { model, domain, multipliers, .. } = *self;
        let room = domain.room(model, knapsack);
        self.load(knapsack, room, None, pricer);
        pattern.profit = pricer.knapsack.solve_within(room, 0.0, self.tolerance);
        let Pattern { amounts, bound, profit } = pattern;
        amounts.clear();
        let lowers = model.in_knapsack.of(knapsack).iter().map(|&option| (option, domain.lower[option as usize]));
        amounts.extend(lowers.filter(|&(_, amount)| amount > 0));
        let cost =
            |&(option, amount): &(u32, u32)| f64::from(amount) * model.reduced_cost(option as usize, multipliers);
        *bound = amounts.iter().map(cost).sum::<f64>() - *profit;
        amounts.extend(pricer.knapsack.taken().iter().map(|&item| pricer.items[item as usize]));
        amounts.sort_unstable();
        amounts.dedup_by(|next, first| {
            first.1 += if next.0 == first.0 { next.1 } else { 0 };
            next.0 == first.0
        });
        std::mem::take(&mut pricer.knapsack.work) as usize
    }

    /// The best value of a variable that is in no knapsack.
    pub fn explicit_value(&self, variable: usize) -> f64 {
        let is_wanted = self.model.reduced_cost(variable, self.multipliers) < 0.0;
        f64::from(if is_wanted { self.domain.upper[variable] } else { self.domain.lower[variable] })
    }

    /// The bound, given every knapsack's pattern, less an allowance for rounding errors.
    pub fn bound(&self, patterns: &[Pattern]) -> f64 {
        let Self { model, multipliers, .. } = *self;
        let demands = model.demands.iter().zip(multipliers).map(|(&demand, price)| f64::from(demand) * price);
        let explicit = model.explicit.iter().map(|&at| self.explicit_value(at) * model.reduced_cost(at, multipliers));
        let terms = demands.chain(explicit).chain(patterns.iter().map(|pattern| pattern.bound));
        let (sum, size) = terms.fold((0.0, 0.0), |(sum, size), term| (sum + term, size + term.abs()));
        sum - 1e-14 * size
    }

    /// Solves all knapsacks' problems, and returns the bound: minus infinity if the meter ran out.
    pub fn evaluate(&self, pricer: &mut Pricer, patterns: &mut [Pattern], meter: &mut Meter) -> f64 {
        for (knapsack, pattern) in patterns.iter_mut().enumerate() {
            if meter.is_spent() {
                return f64::NEG_INFINITY;
            }
            meter.add(self.solve_knapsack(knapsack, pricer, pattern));
        }
        meter.add(10 * self.model.explicit.len());
        self.bound(patterns)
    }

    /// Reduced-cost fixing: the domain without the amounts that would raise the bound, now about `bound`, to `cutoff`.
    pub fn fix_by_reduced_cost(mut self, bound: f64, cutoff: f64, pricer: &mut Pricer, meter: &mut Meter) -> Domain {
        let Self { model, domain, multipliers, .. } = self;
        self.tolerance = TUNING.pricing_accuracy * (cutoff - bound) / model.knapsacks().max(1) as f64;
        let mut patterns = vec![Pattern::default(); model.knapsacks()];
        let (slack, mut fixed) = (cutoff - self.evaluate(pricer, &mut patterns, meter), domain.clone());
        for &variable in &model.explicit {
            let (cost, (lower, upper)) =
                (model.reduced_cost(variable, multipliers), (domain.lower[variable], domain.upper[variable]));
            let steps = ((slack / cost.abs()) as u32).min(upper - lower);
            if cost > 0.0 {
                fixed.upper[variable] = lower + steps;
            } else if cost < 0.0 {
                fixed.lower[variable] = upper - steps;
            }
        }
        for (knapsack, pattern) in patterns.iter().enumerate() {
            let room = domain.room(model, knapsack);
            for index in model.in_knapsack.of(knapsack).iter().map(|&option| option as usize) {
                // With one more of this option, the rest of the knapsack must gain more than this.
                let (option, needed) =
                    (&model.options[index], pattern.profit + model.reduced_cost(index, multipliers) - slack);
                let is_taken = || {
                    pattern
                        .amounts
                        .iter()
                        .any(|&(taken, amount)| taken as usize == index && amount > domain.lower[index])
                };
                if domain.is_fixed(index) || needed < 0.0 || is_taken() || meter.is_spent() {
                    continue;
                }
                let room = (room - option.share).max(0.0);
                if needed < pattern.profit {
                    self.load(knapsack, room, Some(option.task), pricer);
                }
                if needed >= pattern.profit
                    || pricer.knapsack.solve_within(room, needed - self.tolerance, self.tolerance) <= needed
                {
                    fixed.upper[index] = domain.lower[index];
                }
                meter.add(std::mem::take(&mut pricer.knapsack.work) as usize);
            }
        }
        fixed
    }
}
