//! The proximal bundle method (Kiwiel 1990), for the few multipliers of one cell at one frame.
//!
//! The dual function is concave, with a ridge wherever a user is tied, on which a gradient or coordinate ascent stalls.
//! Each evaluation gives a cutting plane above it. The next point maximises the least of those planes, less
//! `sum of capacity * change^2 / (2 t price)`. At `t = 2` that is the curvature of a link whose users stay on it.

use crate::tuning::TUNING;

/// A multiplier, and its constraint `load <= capacity`.
#[derive(Clone, Copy, Default)]
pub struct Multiplier {
    pub price: f64,
    pub min_price: f64,
    /// Steps are in proportion to the price, or to this if it is more.
    pub min_scale: f64,
    pub load: f64,
    pub capacity: f64,
}

#[derive(Default)]
pub struct Bundle {
    /// The best prices so far, and their value.
    centre: Vec<f64>,
    value: f64,
    /// Plane by plane: the subgradient, and the height above `value` at the centre.
    slopes: Vec<f64>,
    errors: Vec<f64>,
    /// `t`, and the rise that the planes predicted for the last step.
    step_size: f64,
    predicted: f64,
    /// By multiplier: the unit of its change in the master problem.
    units: Vec<f64>,
    master: NonnegativeLeastSquares,
}

impl Bundle {
    pub fn begin(&mut self, step_size: f64) {
        self.slopes.clear();
        self.errors.clear();
        self.master.weights.clear();
        (self.value, self.step_size, self.predicted) = (f64::MIN, step_size, f64::INFINITY);
    }

    /// Takes the `value` and the loads at the multipliers' prices, and sets the next prices. Once no more than
    /// `accuracy` is left to gain, it sets the best ones and returns false.
    pub fn step(&mut self, multipliers: &mut [Multiplier], value: f64, accuracy: f64) -> bool {
        if value > f64::MIN {
            self.add_plane(multipliers, value);
            loop {
                self.solve_master(multipliers);
                if self.predicted > accuracy {
                    return true;
                }
                // A short step says nothing of what a long one would gain.
                if self.step_size >= TUNING.full_bundle_step {
                    break;
                }
                self.step_size *= TUNING.bundle_step_growth;
            }
        }
        if !self.errors.is_empty() {
            multipliers.iter_mut().zip(&self.centre).for_each(|(own, &best)| own.price = best);
        }
        false
    }

    /// The best value so far.
    pub fn value(&self) -> f64 {
        self.value
    }

    fn add_plane(&mut self, multipliers: &[Multiplier], value: f64) {
        self.slopes.extend(multipliers.iter().map(|own| own.load - own.capacity));
        let rise = |slopes: &[f64]| -> f64 {
            slopes
                .iter()
                .zip(multipliers)
                .zip(&self.centre)
                .map(|((slope, own), from)| slope * (own.price - from))
                .sum()
        };
        let gain = value - self.value;
        if gain <= 0.0 {
            self.errors.push((gain - rise(&self.slopes[self.slopes.len() - multipliers.len()..])).max(0.0));
            return;
        }
        for (error, slopes) in self.errors.iter_mut().zip(self.slopes.chunks_exact(multipliers.len())) {
            *error = (*error + rise(slopes) - gain).max(0.0);
        }
        if !self.errors.is_empty() && gain > 0.7 * self.predicted {
            self.step_size *= TUNING.bundle_step_growth;
        }
        self.errors.push(0.0);
        self.centre.clear();
        self.centre.extend(multipliers.iter().map(|own| own.price));
        self.value = value;
    }

    /// Through its dual, which has a weight for each lower bound and each plane. A last row holds the sum of the planes'
    /// weights near 1; its error only scales `t`.
    fn solve_master(&mut self, multipliers: &mut [Multiplier]) {
        let (count, master) = (multipliers.len(), &mut self.master);
        let scales =
            || multipliers.iter().zip(&self.centre).map(|(own, price)| (price.max(own.min_scale), own.capacity));
        let joules = self.step_size * scales().map(|(scale, capacity)| scale * capacity).sum::<f64>();
        self.units.clear();
        self.units.extend(scales().map(|(scale, capacity)| (self.step_size * scale / capacity * joules).sqrt()));
        // A load is far from linear in a price that falls to 0.
        let lowest = |own: &Multiplier, centre: f64| own.min_price.max(0.1 * centre);
        master.begin(count + 1);
        for (at, (own, &centre)) in multipliers.iter().zip(&self.centre).enumerate() {
            master.push((0..=count).map(|row| f64::from(row == at)), (centre - lowest(own, centre)) / self.units[at]);
        }
        for (slopes, error) in self.slopes.chunks_exact(count).zip(&self.errors) {
            let column = slopes.iter().zip(&self.units).map(|(slope, unit)| slope * unit / joules);
            master.push(column.chain([1.0]), error / joules - 1.0);
        }
        master.solve();
        for (at, (own, &centre)) in multipliers.iter_mut().zip(&self.centre).enumerate() {
            own.price = (centre + master.sum[at] * self.units[at]).max(lowest(own, centre));
        }
        let changes = || multipliers.iter().zip(&self.centre).map(|(own, centre)| own.price - centre);
        let heights = self.slopes.chunks_exact(count).zip(&self.errors);
        let heights =
            heights.map(|(slopes, error)| error + slopes.iter().zip(changes()).map(|(a, b)| a * b).sum::<f64>());
        self.predicted = heights.fold(f64::INFINITY, f64::min);
        if !self.predicted.is_finite() {
            self.predicted = 0.0;
        }
    }
}

/// Minimises `|sum of weight * column|^2 / 2 + sum of weight * cost` over weights of at least 0, by the active-set
/// method of Lawson and Hanson. It starts from the last weights.
#[derive(Default)]
struct NonnegativeLeastSquares {
    columns: Vec<f64>,
    costs: Vec<f64>,
    weights: Vec<f64>,
    /// `sum of weight * column`
    sum: Vec<f64>,
    /// The columns whose weights are free, and the augmented matrix of their normal equations.
    free: Vec<usize>,
    matrix: Vec<f64>,
}

fn dot(first: &[f64], second: &[f64]) -> f64 {
    first.iter().zip(second).map(|(a, b)| a * b).sum()
}

impl NonnegativeLeastSquares {
    fn begin(&mut self, rows: usize) {
        self.columns.clear();
        self.costs.clear();
        self.sum.resize(rows, 0.0);
    }

    fn push(&mut self, column: impl Iterator<Item = f64>, cost: f64) {
        self.columns.extend(column);
        self.costs.push(cost);
    }

    fn solve(&mut self) {
        let rows = self.sum.len();
        self.weights.resize(self.costs.len(), 0.0);
        self.free.clear();
        self.free.extend((0..self.weights.len()).filter(|&at| self.weights[at] > 0.0));
        for _ in 0..2 * rows {
            while !self.step_on_free_columns() {}
            self.sum.fill(0.0);
            for &at in &self.free {
                let column = &self.columns[at * rows..][..rows];
                self.sum.iter_mut().zip(column).for_each(|(sum, entry)| *sum += self.weights[at] * entry);
            }
            let fixed = self.columns.chunks_exact(rows).enumerate().filter(|&(at, _)| self.weights[at] == 0.0);
            let gradients = fixed.map(|(at, column)| (dot(column, &self.sum) + self.costs[at], at));
            match gradients.min_by(|first, second| first.0.total_cmp(&second.0)) {
                Some((gradient, at)) if gradient < -1e-13 => self.free.push(at),
                _ => break,
            }
        }
    }

    /// Moves towards the minimum over the free weights. False if one reaches 0 on the way, and is fixed there.
    fn step_on_free_columns(&mut self) -> bool {
        let (rows, size, matrix) = (self.sum.len(), self.free.len(), &mut self.matrix);
        let (column, width) = (|at: usize| &self.columns[at * rows..][..rows], size + 1);
        matrix.resize(size * width, 0.0);
        for (row, &at) in self.free.iter().enumerate() {
            for (entry, &other) in matrix[row * width..][row..size].iter_mut().zip(&self.free[row..]) {
                *entry = dot(column(at), column(other));
            }
            // The columns may be dependent.
            matrix[row * width + row] *= 1.0 + 1e-13;
            matrix[row * width + size] = -self.costs[at];
        }
        // Gaussian elimination on the upper triangle, which leaves the solution in the last column.
        for pivot in 0..size {
            let (done, rest) = matrix.split_at_mut((pivot + 1) * width);
            let above = &done[pivot * width..];
            for (row, entries) in (pivot + 1..).zip(rest.chunks_exact_mut(width)) {
                let factor = above[row] / above[pivot];
                entries[row..].iter_mut().zip(&above[row..]).for_each(|(entry, above)| *entry -= factor * above);
            }
        }
        for row in (0..size).rev() {
            let known: f64 = (row + 1..size).map(|at| matrix[row * width + at] * matrix[at * width + size]).sum();
            matrix[row * width + size] = (matrix[row * width + size] - known) / matrix[row * width + row];
        }
        let moves = || self.free.iter().enumerate().map(|(row, &at)| (at, matrix[row * width + size]));
        let limits = moves().filter(|&(_, to)| to <= 0.0 || to.is_nan());
        let limits = limits.map(|(at, to)| ((self.weights[at] / (self.weights[at] - to)).max(0.0), at));
        let blocking = limits.min_by(|first, second| first.0.total_cmp(&second.0));
        for (at, to) in moves() {
            self.weights[at] =
                (self.weights[at] + blocking.map_or(1.0, |(share, _)| share) * (to - self.weights[at])).max(0.0);
        }
        let Some((_, blocked)) = blocking else { return true };
        self.weights[blocked] = 0.0;
        self.free.retain(|&at| at != blocked);
        false
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// One unit of load takes the cheapest of three resources, and is worth 2 at most. No single price can rise.
    #[test]
    fn it_follows_a_ridge_to_the_maximum() {
        let (mut bundle, premiums) = (Bundle::default(), [0.0, 0.25, 0.5]);
        let mut multipliers =
            premiums.map(|premium| Multiplier { price: 1.0 - premium, capacity: 0.2, ..Multiplier::default() });
        multipliers[2].min_price = 0.5;
        bundle.begin(0.01);
        let steps = (0..40).position(|_| {
            let costs = [0, 1, 2].map(|at| multipliers[at].price + premiums[at]);
            let least = costs.into_iter().fold(2.0, f64::min);
            multipliers.iter_mut().for_each(|own| own.load = 0.0);
            if let Some(at) = costs.iter().position(|&cost| cost == least) {
                multipliers[at].load = 1.0;
            }
            let value = least - multipliers.iter().map(|own| own.price * own.capacity).sum::<f64>();
            !bundle.step(&mut multipliers, value, 1e-9)
        });
        assert!(steps.is_some() && (bundle.value() - 0.95).abs() < 1e-8, "{steps:?}: {}", bundle.value());
        assert!(multipliers.iter().zip(premiums).all(|(own, premium)| (own.price + premium - 2.0).abs() < 1e-6));
    }
}
