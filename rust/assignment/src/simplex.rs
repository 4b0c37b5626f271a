//! The primal and dual simplex methods for `min c x` with `A x = b` and bounds on `x`. They keep a dense inverse of the
//! basis, and use Devex pricing and Harris's ratio test.
//!
//! No proof rests on this file: its duals only propose multipliers, and its values a branching or a rounding.

use crate::meter::Meter;
use crate::tuning::TUNING;
use coopmec_numerics::adjacency::NONE;

const FEASIBILITY_TOLERANCE: f64 = 1e-10;
const PIVOT_TOLERANCE: f64 = 1e-7;
/// Smaller entries of the inverse are rounding errors.
const ZERO: f64 = 1e-13;

/// A row and a coefficient, which is a small integer.
pub type Entry = (u32, f32);

#[derive(Clone, Copy)]
pub struct LpColumn {
    pub cost: f64,
    /// Finite.
    pub lower: f64,
    pub upper: f64,
    pub reduced_cost: f64,
    entries: (u32, u32),
    /// Its place in the basis, or `NONE`.
    position: u32,
    /// The way that a nonbasic column can move: 1 from its lower bound, -1 from its upper. 0 if it is fixed or basic.
    direction: f32,
    devex_weight: f64,
}

impl LpColumn {
    pub fn is_basic(&self) -> bool {
        self.position != NONE
    }

    fn nonbasic_value(&self) -> f64 {
        if self.direction < 0.0 { self.upper } else { self.lower }
    }

    fn leave_basis(&mut self, at_upper: bool) {
        self.position = NONE;
        self.direction = if self.lower == self.upper { 0.0 } else { 1.0 - 2.0 * f32::from(at_upper) };
    }
}

/// The first columns must be the identity matrix, and the constraints feasible.
#[derive(Clone)]
pub struct Simplex {
    pub columns: Vec<LpColumn>,
    pub duals: Vec<f64>,
    entries: Vec<Entry>,
    rhs: Vec<f64>,
    basis: Vec<usize>,
    basic_values: Vec<f64>,
    /// By columns.
    inverse: Vec<f64>,
    updates: usize,
    /// The entering column in terms of the basis.
    pivot_column: Vec<f64>,
    nonzero_rows: Vec<usize>,
    /// The leaving row of the inverse, and its nonzero products with the columns that can move.
    inverse_row: Vec<f64>,
    nonzero_columns: Vec<usize>,
    pivot_row: Vec<(usize, f64)>,
    /// The candidates of a ratio test.
    blocking: Vec<(usize, f64, f64)>,
}

impl Simplex {
    pub fn new(rhs: Vec<f64>) -> Self {
        let zeros = vec![0.0; rhs.len()];
        Self {
            columns: Vec::new(),
            duals: zeros.clone(),
            entries: Vec::new(),
            rhs,
            basis: Vec::new(),
            basic_values: zeros.clone(),
            inverse: Vec::new(),
            updates: 0,
            pivot_column: zeros.clone(),
            inverse_row: zeros,
            pivot_row: Vec::new(),
            nonzero_rows: Vec::new(),
            nonzero_columns: Vec::new(),
            blocking: Vec::new(),
        }
    }

    /// Adds a nonbasic column with the bounds 0 and infinity.
    pub fn push(&mut self, cost: f64, entries: &[Entry]) {
        let first = self.entries.len() as u32;
        self.entries.extend_from_slice(entries);
        self.columns.push(LpColumn {
            cost,
            lower: 0.0,
            upper: f64::INFINITY,
            reduced_cost: 0.0,
            entries: (first, self.entries.len() as u32),
            position: NONE,
            direction: 1.0,
            devex_weight: 1.0,
        });
    }

    /// Removes the columns that are not marked, which must be nonbasic and 0.
    pub fn retain(&mut self, keep: &[bool]) {
        let mut keep = keep.iter();
        self.columns.retain(|_| keep.next() == Some(&true));
        let mut end = 0;
        for (index, column) in self.columns.iter_mut().enumerate() {
            let (first, last) = column.entries;
            self.entries.copy_within(first as usize..last as usize, end as usize);
            column.entries = (end, end + last - first);
            end = column.entries.1;
            if column.is_basic() {
                self.basis[column.position as usize] = index;
            }
        }
        self.entries.truncate(end as usize);
    }

    pub fn basis(&self) -> &[usize] {
        &self.basis
    }

    pub fn value(&self, column: usize) -> f64 {
        let column = &self.columns[column];
        if column.is_basic() { self.basic_values[column.position as usize] } else { column.nonbasic_value() }
    }

    pub fn objective(&self) -> f64 {
        self.columns.iter().enumerate().map(|(index, column)| column.cost * self.value(index)).sum()
    }

    /// Inverts a basis of as many of these columns as are independent, and columns of the identity.
    pub fn set_basis(&mut self, wanted: &[usize], meter: &mut Meter) {
        let rows = self.rhs.len();
        self.inverse.clear();
        self.inverse.resize(rows * rows, 0.0);
        self.inverse.iter_mut().step_by(rows + 1).for_each(|diagonal| *diagonal = 1.0);
        self.basis = (0..rows).collect();
        let mut is_open = vec![true; rows];
        let (identity, mut others): (Vec<usize>, Vec<usize>) = wanted.iter().partition(|&&column| column < rows);
        identity.iter().for_each(|&row| is_open[row] = false);
        others.sort_by_key(|&column| self.entries_of(&self.columns[column]).len());
        for column in others {
            self.compute_pivot_column(column, meter);
            let size = |row: &usize| self.pivot_column[*row].abs();
            let open = self.nonzero_rows.iter().copied().filter(|row| is_open[*row] && size(row) > PIVOT_TOLERANCE);
            if let Some(row) = open.max_by(|a, b| size(a).total_cmp(&size(b))).filter(|_| !meter.is_spent()) {
                self.compute_inverse_row(row);
                self.update_inverse(row, meter);
                (self.basis[row], is_open[row]) = (column, false);
            }
        }
        self.columns.iter_mut().for_each(|column| column.leave_basis(column.direction < 0.0));
        for (position, &column) in self.basis.iter().enumerate() {
            (self.columns[column].position, self.columns[column].direction) = (position as u32, 0.0);
        }
        self.updates = 0;
        meter.add(rows * rows / 4);
    }

    /// Optimises after any change. Reduced costs count as 0 within `tolerance`. False if it did not finish.
    pub fn solve(&mut self, tolerance: f64, meter: &mut Meter) -> bool {
        for attempt in 0..3 {
            if attempt > 0 || self.updates > self.max_updates() {
                let basis = if attempt < 2 { self.basis.clone() } else { Vec::new() };
                self.set_basis(&basis, meter);
            }
            self.compute_duals(meter);
            for column in self.columns.iter_mut().filter(|column| !column.is_basic()) {
                let stays = column.direction < 0.0 && column.reduced_cost <= tolerance;
                column.leave_basis(column.upper.is_finite() && (stays || column.reduced_cost < -tolerance));
            }
            self.compute_values(meter);
            if self.dual(tolerance, meter) && self.primal(tolerance, meter) {
                return true;
            }
            if meter.is_spent() {
                break;
            }
        }
        false
    }

    /// Optimises when columns were only added, or costs changed, since the last solve.
    pub fn solve_primal(&mut self, tolerance: f64, meter: &mut Meter) -> bool {
        (self.updates <= self.max_updates() && self.primal(tolerance, meter)) || self.solve(tolerance, meter)
    }

    fn max_pivots(&self) -> usize {
        TUNING.max_pivots.0 + TUNING.max_pivots.1 * self.rhs.len()
    }

    fn max_updates(&self) -> usize {
        TUNING.max_updates.0 + TUNING.max_updates.1 * self.rhs.len()
    }

    fn primal(&mut self, tolerance: f64, meter: &mut Meter) -> bool {
        self.compute_duals(meter);
        self.columns.iter_mut().for_each(|column| column.devex_weight = 1.0);
        for _ in 0..self.max_pivots() {
            let (mut entering, mut best) = (None, 0.0);
            for (index, column) in self.columns.iter().enumerate() {
                // Written so that the branch is rarely taken.
                let slope = (column.reduced_cost * f64::from(column.direction) + tolerance).min(0.0);
                if slope * slope > best * column.devex_weight {
                    (entering, best) = (Some(index), slope * slope / column.devex_weight);
                }
            }
            let Some(entering) = entering else { return true };
            if meter.is_spent() {
                break;
            }
            self.compute_pivot_column(entering, meter);
            let LpColumn { lower, upper, direction, devex_weight, .. } = self.columns[entering];
            let sign = f64::from(direction);
            self.blocking.clear();
            self.blocking.extend(self.nonzero_rows.iter().map(|&row| {
                let (basic, rate) = (&self.columns[self.basis[row]], sign * self.pivot_column[row]);
                let slacks = [basic.upper - self.basic_values[row], self.basic_values[row] - basic.lower];
                (row, slacks[usize::from(rate > 0.0)], rate.abs())
            }));
            match harris_ratio_test(&self.blocking, FEASIBILITY_TOLERANCE).filter(|&(_, step)| step < upper - lower) {
                Some((row, step)) => {
                    self.compute_pivot_row(row, meter);
                    let scale = devex_weight / self.pivot_column[row].powi(2);
                    for &(index, entry) in &self.pivot_row {
                        let weight = &mut self.columns[index].devex_weight;
                        *weight = weight.max(entry * entry * scale);
                    }
                    self.columns[self.basis[row]].devex_weight = scale.max(1.0);
                    self.pivot(row, entering, sign * step, sign * self.pivot_column[row] < 0.0, meter);
                }
                None if upper.is_finite() => {
                    subtract(&mut self.basic_values, sign * (upper - lower), &self.pivot_column);
                    self.columns[entering].direction = -direction;
                }
                None => break,
            }
        }
        false
    }

    /// Makes the basis feasible. Costs are shifted as far as dual feasibility needs, and perturbed against cycling.
    fn dual(&mut self, tolerance: f64, meter: &mut Meter) -> bool {
        for (index, column) in self.columns.iter_mut().enumerate() {
            let sign = f64::from(column.direction);
            column.reduced_cost = sign * (sign * column.reduced_cost).max(tolerance * (1.0 + pseudo_random(index)));
        }
        let mut weights = vec![1.0; self.rhs.len()];
        for _ in 0..self.max_pivots() {
            let (mut leaving, mut best) = (None, 0.0);
            for (row, (&value, &column)) in self.basic_values.iter().zip(&self.basis).enumerate() {
                let LpColumn { lower, upper, .. } = self.columns[column];
                let excess = if value < lower { value - lower } else { (value - upper).max(0.0) };
                if excess.abs() > 10.0 * FEASIBILITY_TOLERANCE && excess * excess > best * weights[row] {
                    (leaving, best) = (Some((row, excess)), excess * excess / weights[row]);
                }
            }
            let Some((row, excess)) = leaving else { return true };
            self.compute_pivot_row(row, meter);
            self.blocking.clear();
            self.blocking.extend(self.pivot_row.iter().map(|&(index, entry)| {
                let (column, sign) = (&self.columns[index], f64::from(self.columns[index].direction));
                (index, sign * column.reduced_cost, sign * entry * excess.signum())
            }));
            let Some((entering, _)) = harris_ratio_test(&self.blocking, 0.5 * tolerance) else { break };
            self.compute_pivot_column(entering, meter);
            let pivot = self.pivot_column[row];
            if pivot.abs() < 0.5 * PIVOT_TOLERANCE || meter.is_spent() {
                break;
            }
            let scale = weights[row] / (pivot * pivot);
            for (weight, entry) in weights.iter_mut().zip(&self.pivot_column) {
                *weight = f64::max(*weight, entry * entry * scale);
            }
            weights[row] = scale.max(1.0);
            let column = &mut self.columns[entering];
            if column.reduced_cost * f64::from(column.direction) < 0.0 {
                column.reduced_cost = 0.0;
            }
            self.pivot(row, entering, excess / pivot, excess > 0.0, meter);
        }
        false
    }

    /// Moves the entering column by `step`, and exchanges it for the basic column of `row`.
    fn pivot(&mut self, row: usize, entering: usize, step: f64, leaves_at_upper: bool, meter: &mut Meter) {
        let dual_step = self.columns[entering].reduced_cost / self.pivot_column[row];
        self.pivot_row.iter().for_each(|&(index, entry)| self.columns[index].reduced_cost -= dual_step * entry);
        subtract(&mut self.duals, -dual_step, &self.inverse_row);
        subtract(&mut self.basic_values, step, &self.pivot_column);
        self.basic_values[row] = self.columns[entering].nonbasic_value() + step;
        let leaving = &mut self.columns[std::mem::replace(&mut self.basis[row], entering)];
        leaving.leave_basis(leaves_at_upper);
        leaving.reduced_cost = -dual_step;
        let column = &mut self.columns[entering];
        (column.position, column.direction, column.reduced_cost) = (row as u32, 0.0, 0.0);
        self.update_inverse(row, meter);
    }

    fn entries_of(&self, column: &LpColumn) -> &[Entry] {
        &self.entries[column.entries.0 as usize..column.entries.1 as usize]
    }

    fn compute_duals(&mut self, meter: &mut Meter) {
        let costs: Vec<f64> = self.basis.iter().map(|&column| self.columns[column].cost).collect();
        for (dual, column) in self.duals.iter_mut().zip(self.inverse.chunks_exact(costs.len())) {
            *dual = dot(column, &costs);
        }
        for index in 0..self.columns.len() {
            let column = &self.columns[index];
            self.columns[index].reduced_cost = column.cost - sparse_dot(self.entries_of(column), &self.duals);
        }
        meter.add(self.inverse.len() / 4 + self.entries.len() + 4 * self.columns.len());
    }

    fn compute_values(&mut self, meter: &mut Meter) {
        let mut rest = self.rhs.clone();
        for column in self.columns.iter().filter(|column| !column.is_basic() && column.nonbasic_value() != 0.0) {
            for &(row, entry) in self.entries_of(column) {
                rest[row as usize] -= f64::from(entry) * column.nonbasic_value();
            }
        }
        self.basic_values.fill(0.0);
        for (value, column) in rest.iter().zip(self.inverse.chunks_exact(rest.len())) {
            subtract(&mut self.basic_values, -value, column);
        }
        meter.add(self.inverse.len() / 4 + 4 * self.columns.len());
    }

    fn compute_pivot_column(&mut self, column: usize, meter: &mut Meter) {
        let (rows, (first, last)) = (self.rhs.len(), self.columns[column].entries);
        self.pivot_column.fill(0.0);
        for &(row, entry) in &self.entries[first as usize..last as usize] {
            subtract(&mut self.pivot_column, -f64::from(entry), &self.inverse[row as usize * rows..][..rows]);
        }
        list_nonzeros(&self.pivot_column, &mut self.nonzero_rows);
        meter.add(rows * (16 + (last - first) as usize) / 4);
    }

    fn compute_inverse_row(&mut self, row: usize) {
        for (entry, column) in self.inverse_row.iter_mut().zip(self.inverse.chunks_exact(self.rhs.len())) {
            *entry = column[row];
        }
    }

    fn compute_pivot_row(&mut self, row: usize, meter: &mut Meter) {
        self.compute_inverse_row(row);
        let mut products = std::mem::take(&mut self.pivot_row);
        products.resize(self.columns.len(), (0, 0.0));
        let mut count = 0;
        for (index, column) in self.columns.iter().enumerate().filter(|(_, column)| column.direction != 0.0) {
            products[count] = (index, sparse_dot(self.entries_of(column), &self.inverse_row));
            count += usize::from(products[count].1.abs() > ZERO);
        }
        products.truncate(count);
        self.pivot_row = products;
        meter.add(self.entries.len() + 5 * self.columns.len());
    }

    fn update_inverse(&mut self, row: usize, meter: &mut Meter) {
        let (rows, reciprocal) = (self.rhs.len(), 1.0 / self.pivot_column[row]);
        let (nonzeros, pivot_column) = (&self.nonzero_rows, &self.pivot_column[..rows]);
        list_nonzeros(&self.inverse_row, &mut self.nonzero_columns);
        for &index in &self.nonzero_columns {
            let (column, factor) = (&mut self.inverse[index * rows..][..rows], self.inverse_row[index] * reciprocal);
            if 3 * nonzeros.len() < rows {
                nonzeros.iter().for_each(|&row| column[row] -= factor * pivot_column[row]);
            } else {
                subtract(column, factor, pivot_column);
            }
            column[row] = factor;
        }
        meter.add(self.nonzero_columns.len() * (4 + nonzeros.len().min(rows / 4)));
        self.updates += 1;
    }
}

/// Among `(index, slack, rate)` whose slack runs out first, within `tolerance`, the one with the greatest rate, and its
/// step.
fn harris_ratio_test(blocking: &[(usize, f64, f64)], tolerance: f64) -> Option<(usize, f64)> {
    let mut longest = 1e300;
    for &(_, slack, rate) in blocking {
        if slack + tolerance < longest * rate && rate > PIVOT_TOLERANCE {
            longest = (slack + tolerance).max(0.0) / rate;
        }
    }
    let near = blocking.iter().filter(|&&(_, slack, rate)| slack <= longest * rate && rate > PIVOT_TOLERANCE);
    near.max_by(|a, b| a.2.total_cmp(&b.2)).map(|&(index, slack, rate)| (index, slack.max(0.0) / rate))
}

fn list_nonzeros(values: &[f64], indices: &mut Vec<usize>) {
    indices.resize(values.len(), 0);
    let mut count = 0;
    for (index, value) in values.iter().enumerate() {
        indices[count] = index;
        count += usize::from(value.abs() > ZERO);
    }
    indices.truncate(count);
}

/// A number between 0 and 1 that looks random: the fractional part of a multiple of the golden ratio.
pub fn pseudo_random(index: usize) -> f64 {
    f64::from((index as u32).wrapping_mul(0x9E37_79B9)) / f64::from(u32::MAX)
}

pub fn sparse_dot(entries: &[Entry], dense: &[f64]) -> f64 {
    entries.iter().map(|&(row, entry)| f64::from(entry) * dense[row as usize]).sum()
}

fn dot(left: &[f64], right: &[f64]) -> f64 {
    let ((left, left_rest), (right, right_rest)) = (left.as_chunks::<8>(), right.as_chunks::<8>());
    let mut sums = [0.0; 8];
    for (left, right) in left.iter().zip(right) {
        (0..8).for_each(|lane| sums[lane] += left[lane] * right[lane]);
    }
    sums.iter().sum::<f64>() + left_rest.iter().zip(right_rest).map(|(a, b)| a * b).sum::<f64>()
}

fn subtract(target: &mut [f64], factor: f64, source: &[f64]) {
    target.iter_mut().zip(source).for_each(|(target, source)| *target -= factor * source);
}
