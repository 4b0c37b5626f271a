//! The Dantzig-Wolfe master problem, by column generation: each knapsack takes a convex combination of its patterns.
//!
//! Each row has artificial columns, whose costs keep its dual in a box (the boxstep method). The box grows while they
//! are used, so an infeasible node's bound rises beyond any cutoff. Pricing uses smoothed duals (Wentges).

use crate::domain::Domain;
use crate::lagrangian::{Lagrangian, Pattern, Pricer};
use crate::meter::Meter;
use crate::model::ReducedProblem;
use crate::simplex::{Entry, Simplex, pseudo_random, sparse_dot};
use crate::subgradient::SubgradientAscent;
use crate::tuning::TUNING;
use std::sync::Arc;

/// Values this near to an integer count as that integer.
pub const INTEGRALITY_TOLERANCE: f64 = 1e-5;
/// The demands are lowered by about this, against degeneracy.
const PERTURBATION: f64 = 1e-8;

/// A pattern as a column.
#[derive(Clone)]
pub struct PatternColumn {
    pub knapsack: usize,
    pub amounts: Arc<[(u32, u32)]>,
}

impl PatternColumn {
    /// Returns the cost.
    fn write_entries(&self, model: &ReducedProblem, entries: &mut Vec<Entry>) -> f64 {
        entries.clear();
        entries.push(((model.priced_rows() + self.knapsack) as u32, 1.0));
        let mut cost = 0.0;
        for &(option, amount) in self.amounts.iter() {
            cost += f64::from(amount) * model.options[option as usize].cost;
            model.for_each_entry(option as usize, |row, _| {
                let is_count = row >= model.tasks();
                match is_count.then(|| entries.iter_mut().find(|entry| entry.0 as usize == row)).flatten() {
                    Some(entry) => entry.1 += amount as f32,
                    None => entries.push((row as u32, amount as f32)),
                }
            });
        }
        cost
    }
}

/// What an open node keeps of its parent's master problem.
pub struct WarmStart {
    artificial_costs: Vec<f64>,
    patterns: Vec<PatternColumn>,
    basis: Vec<usize>,
    centre: Vec<f64>,
    objective: f64,
}

impl WarmStart {
    pub fn at_root(model: &ReducedProblem, ascent: SubgradientAscent) -> Self {
        let centre = ascent.multipliers;
        let least = |row: usize| model.cheapest.get(row).copied().unwrap_or(0.0);
        let width = TUNING.box_width * model.cost_range.max(model.cost_scale);
        let shortages = (0..model.priced_rows()).map(|row| least(row) + width);
        // Taking a task out of a pattern saves at least its least cost, so its dual need never be lower.
        let surplus = |row| if row < model.tasks() { 1e-3 * model.cost_scale - least(row) } else { width };
        let artificial_costs = shortages
            .chain((0..model.knapsacks()).map(|_| width))
            .chain((0..model.priced_rows()).map(surplus))
            .collect();
        let mut patterns: Vec<_> =
            ascent.patterns.into_iter().map(|(knapsack, pattern)| (knapsack, pattern.amounts)).collect();
        patterns.sort_unstable();
        patterns.dedup();
        let patterns =
            patterns.into_iter().map(|(knapsack, amounts)| PatternColumn { knapsack, amounts: amounts.into() });
        let is_count = |&variable: &usize| variable >= model.options.len();
        let first_explicit = model.rows() + model.priced_rows();
        let basis = (first_explicit..).zip(&model.explicit).filter(|(_, variable)| is_count(variable));
        let basis = basis.map(|(column, _)| column).chain((0..model.tasks()).chain(model.priced_rows()..model.rows()));
        Self { artificial_costs, patterns: patterns.collect(), basis: basis.collect(), centre, objective: ascent.bound }
    }
}

/// The columns are the artificial ones, the model's explicit variables, and then the patterns.
#[derive(Clone)]
pub struct Master<'a> {
    model: &'a ReducedProblem,
    lp: Simplex,
    patterns: Vec<PatternColumn>,
    /// The multipliers with the best bound.
    pub centre: Vec<f64>,
    /// The value of the restricted master problem, which estimates the bound from above.
    pub objective: f64,
}

impl<'a> Master<'a> {
    pub fn new(model: &'a ReducedProblem, start: &WarmStart, meter: &mut Meter) -> Self {
        let demands = model
            .demands
            .iter()
            .enumerate()
            .map(|(task, &d)| f64::from(d) - PERTURBATION * (1.0 + pseudo_random(task)));
        let others = (model.tasks()..model.rows()).map(|row| f64::from(row >= model.priced_rows()));
        let (mut lp, mut entries) = (Simplex::new(demands.chain(others).collect()), Vec::new());
        for (column, &cost) in start.artificial_costs.iter().enumerate() {
            lp.push(cost, &[((column % model.rows()) as u32, if column < model.rows() { 1.0 } else { -1.0 })]);
        }
        for &variable in &model.explicit {
            entries.clear();
            model.for_each_entry(variable, |row, entry| entries.push((row as u32, entry as f32)));
            lp.push(model.cost(variable), &entries);
        }
        for pattern in &start.patterns {
            lp.push(pattern.write_entries(model, &mut entries), &entries);
        }
        meter.add(40 * lp.columns.len());
        lp.set_basis(&start.basis, meter);
        Self { model, lp, patterns: start.patterns.clone(), centre: start.centre.clone(), objective: start.objective }
    }

    pub fn warm_start(&mut self) -> Arc<WarmStart> {
        self.remove_patterns(TUNING.stored_patterns);
        Arc::new(WarmStart {
            artificial_costs: self.lp.columns[..self.first_explicit()].iter().map(|column| column.cost).collect(),
            patterns: self.patterns.clone(),
            basis: self.lp.basis().to_vec(),
            centre: self.centre.clone(),
            objective: self.objective,
        })
    }

    fn first_explicit(&self) -> usize {
        self.model.rows() + self.model.priced_rows()
    }

    fn first_pattern(&self) -> usize {
        self.first_explicit() + self.model.explicit.len()
    }

    /// The patterns that are in use, with their weights.
    pub fn support(&self) -> impl Iterator<Item = (&PatternColumn, f64)> {
        let weights = (self.first_pattern()..).map(|column| self.lp.value(column));
        self.patterns.iter().zip(weights).filter(|&(_, weight)| weight > 0.0)
    }

    /// The value of each of the model's variables.
    pub fn values(&self) -> Vec<f64> {
        let mut values = vec![0.0; self.model.variables()];
        for (column, &variable) in (self.first_explicit()..).zip(&self.model.explicit) {
            values[variable] = self.lp.value(column);
        }
        for (pattern, weight) in self.support() {
            pattern.amounts.iter().for_each(|&(option, amount)| values[option as usize] += weight * f64::from(amount));
        }
        values
    }

    /// Returns a bound on the domain, which must lie within the last one. It stops early if that reaches `cutoff`, or
    /// if little more can be gained. `None` if the simplex method failed.
    pub fn solve(&mut self, domain: &Domain, cutoff: f64, pricer: &mut Pricer, meter: &mut Meter) -> Option<f64> {
        let model = self.model;
        self.restrict(domain, meter);
        let known = self.objective;
        let mut is_solved = self.lp.solve(self.tolerance(), meter);
        let (mut bound, mut patterns) = (f64::NEG_INFINITY, vec![Pattern::default(); model.knapsacks()]);
        while is_solved {
            self.objective = self.lp.objective();
            let perturbations = self.lp.duals[..model.tasks()].iter().enumerate();
            self.objective +=
                perturbations.map(|(task, dual)| dual * PERTURBATION * (1.0 + pseudo_random(task))).sum::<f64>();
            let enough =
                (TUNING.tailing_off * (cutoff - self.objective)).min(TUNING.bound_accuracy * self.objective.abs());
            let mut has_new_columns = false;
            for smoothing in [TUNING.smoothing, 0.0] {
                let blend = |(centre, dual): (&f64, &f64)| dual + smoothing * (centre - dual);
                let multipliers: Vec<f64> = self.centre.iter().zip(&self.lp.duals).map(blend).collect();
                let gap = if smoothing > 0.0 {
                    (self.objective - bound).min(self.objective - known + enough).max(0.0)
                } else {
                    enough.max(0.0)
                };
                let tolerance = TUNING.pricing_accuracy * gap / model.knapsacks().max(1) as f64;
                let value = Lagrangian { model, domain, multipliers: &multipliers, tolerance }.evaluate(
                    pricer,
                    &mut patterns,
                    meter,
                );
                if value > bound {
                    (bound, self.centre) = (value, multipliers);
                }
                if bound >= cutoff || meter.is_spent() {
                    return Some(bound);
                }
                if self.objective - bound <= enough {
                    break;
                }
                has_new_columns = self.add_patterns(&patterns, meter);
                if has_new_columns {
                    break;
                }
            }
            if !has_new_columns && !self.widen_box() {
                return Some(bound);
            }
            is_solved = self.lp.solve_primal(self.tolerance(), meter);
            if self.patterns.len() as f64 > TUNING.spare_patterns + TUNING.max_patterns * model.rows() as f64 {
                self.remove_patterns(TUNING.stored_patterns);
            }
        }
        meter.is_spent().then_some(bound)
    }

    /// Smaller reduced costs are rounding errors, or too small to matter.
    fn tolerance(&self) -> f64 {
        let largest = self.lp.duals.iter().chain(&self.centre).fold(0.0, |largest, dual| dual.abs().max(largest));
        1e-12 * largest + 1e-9 * self.model.cost_scale.min(largest.max(1e-3 * self.model.cost_scale))
    }

    fn restrict(&mut self, domain: &Domain, meter: &mut Meter) {
        let (model, first_explicit, first_pattern) = (self.model, self.first_explicit(), self.first_pattern());
        for (column, &variable) in self.lp.columns[first_explicit..].iter_mut().zip(&model.explicit) {
            let (lower, upper) = (domain.lower[variable], domain.upper[variable]);
            // An upper bound that the task's row implies would only make the duals less certain.
            let is_implied =
                model.options.get(variable).is_some_and(|option| upper >= model.demands[option.task as usize]);
            (column.lower, column.upper) = (lower.into(), if is_implied { f64::INFINITY } else { upper.into() });
        }
        let forced =
            |knapsack| model.in_knapsack.of(knapsack).iter().map(|&option| domain.lower[option as usize]).sum();
        let forced: Vec<u32> = (0..model.knapsacks()).map(forced).collect();
        for (column, pattern) in self.lp.columns[first_pattern..].iter_mut().zip(&self.patterns) {
            let amounts = || pattern.amounts.iter().map(|&(option, amount)| (option as usize, amount));
            if amounts().any(|(option, amount)| amount > domain.upper[option])
                || amounts().map(|(option, amount)| amount.min(domain.lower[option])).sum::<u32>()
                    < forced[pattern.knapsack]
            {
                column.upper = 0.0;
            }
        }
        self.remove_patterns(f64::INFINITY);
        meter.add(20 * (model.variables() + self.lp.columns.len()));
    }

    /// Adds the patterns whose reduced cost is negative. False if there are none.
    fn add_patterns(&mut self, patterns: &[Pattern], meter: &mut Meter) -> bool {
        let (before, tolerance, mut entries) = (self.patterns.len(), self.tolerance(), Vec::new());
        for (knapsack, pattern) in patterns.iter().enumerate() {
            let pattern = PatternColumn { knapsack, amounts: pattern.amounts.as_slice().into() };
            let cost = pattern.write_entries(self.model, &mut entries);
            if cost - sparse_dot(&entries, &self.lp.duals) < -4.0 * tolerance {
                self.lp.push(cost, &entries);
                self.patterns.push(pattern);
            }
        }
        meter.add(100 * patterns.len() + 5 * self.lp.columns.len());
        self.patterns.len() > before
    }

    /// Removes the nonbasic patterns that are forbidden, and all but the best `per_row` for each row.
    fn remove_patterns(&mut self, per_row: f64) {
        let (first, most) = (self.first_pattern(), (per_row * self.model.rows() as f64) as usize);
        let columns = &self.lp.columns;
        let mut keep: Vec<bool> =
            columns.iter().enumerate().map(|(at, column)| at < first || column.is_basic()).collect();
        let mut others: Vec<usize> =
            (first..columns.len()).filter(|&at| !keep[at] && columns[at].upper > 0.0).collect();
        if others.len() > most {
            others.select_nth_unstable_by(most, |&a, &b| columns[a].reduced_cost.total_cmp(&columns[b].reduced_cost));
        }
        others.iter().take(most).for_each(|&column| keep[column] = true);
        self.lp.retain(&keep);
        let mut keep = keep[first..].iter();
        self.patterns.retain(|_| keep.next() == Some(&true));
    }

    /// Raises the costs of the artificial columns that are in use. False if there are none, or they can rise no more.
    fn widen_box(&mut self) -> bool {
        let (mut has_grown, most) = (false, 1e9 * (self.model.ceiling.abs() + self.model.cost_scale));
        for column in 0..self.first_explicit() {
            let is_used = self.lp.value(column) > 0.2 * INTEGRALITY_TOLERANCE;
            let cost = &mut self.lp.columns[column].cost;
            if is_used && *cost < most {
                *cost += TUNING.box_growth * cost.abs() + self.model.cost_range.max(self.model.cost_scale);
                has_grown = true;
            }
        }
        has_grown
    }
}
