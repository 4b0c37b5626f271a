//! The primal side: each user's shares of its options, and the residuals of the rows at those shares.
//!
//! With the barrier parameter `barrier`, the minimum of a user's costs `g` is smoothed to the maximum over `nu` of
//! `nu + barrier sum ln(g - nu)`. Its derivatives `barrier / (g - nu)` are the *central* shares, and they give the
//! gradient. As in any primal-dual method, the Hessian uses separate *primal* shares, which follow the last step.

use super::domain::Domain;
use super::iterate::Iterate;
use crate::component::Component;
use crate::tuning::TUNING;

/// Keeps products of the slacks within range.
const HUGE: f64 = 1e100;

/// By option.
pub struct Shares {
    pub central: Vec<f64>,
    pub primal: Vec<f64>,
    /// `g - nu`
    pub slack: Vec<f64>,
    /// What the step adds to `g`.
    cost_steps: Vec<f64>,
    /// The sum of central share times reduced cost.
    pub complementarity: f64,
}

impl Shares {
    pub fn new(options: usize) -> Self {
        let [central, primal, slack, cost_steps] = std::array::from_fn(|_| vec![1.0; options]);
        Self { central, primal, slack, cost_steps, complementarity: 0.0 }
    }

    /// Finds each `nu` and the central shares. Returns the barrier function: the smoothed dual function, plus the
    /// barriers on the multipliers' own bounds.
    pub fn centre(&mut self, component: &Component, domain: &Domain, iterate: &Iterate, barrier: f64) -> f64 {
        // Logarithms are slow, so they are taken of long products.
        let (mut logs, mut product, mut offsets, inv_barrier) = (0.0, 1.0, 0.0, barrier.recip());
        let mut add_log = |value: f64| {
            product *= value;
            if !(HUGE.recip()..HUGE).contains(&product) {
                (logs, product) = (logs + product.ln(), 1.0);
            }
        };
        self.complementarity = 0.0;
        for (options, min_cost) in domain.users().zip(&iterate.min_costs).filter(|(options, _)| options.len() > 1) {
            for &option in options {
                self.slack[option] = ((iterate.costs[option].value - min_cost) * inv_barrier).min(HUGE);
            }
            let (offset, total) = self.solve_nu(options);
            for &option in options {
                add_log(self.slack[option] + offset);
                self.central[option] /= total;
                self.complementarity += self.central[option] * self.slack[option] * barrier;
                self.slack[option] = (self.slack[option] + offset) * barrier;
            }
            offsets += offset;
        }
        for &dual in &domain.unknowns {
            let (value, max) = (iterate.duals[dual], component.max_dual(dual));
            add_log(if max.is_finite() { value * (1.0 - value / max) } else { value });
        }
        iterate.value + barrier * (logs + product.ln() - offsets)
    }

    /// `(min g - nu) / barrier` at which the shares add up to about 1, and their sum. `slack` holds `(g - min g) /
    /// barrier`.
    #[inline(always)]
    fn solve_nu(&mut self, options: &[usize]) -> (f64, f64) {
        let mut offset = 1.0;
        loop {
            let (mut total, mut squares) = (0.0, 0.0);
            for &option in options {
                let share = (self.slack[option] + offset).recip();
                (self.central[option], total, squares) = (share, total + share, squares + share * share);
            }
            // Newton's method on 1 / total, which is concave, rises to the root.
            match total - 1.0 > 1e-3 {
                true => offset += (total - 1.0) * total / squares,
                false => return (offset, total),
            }
        }
    }

    /// Starts the primal shares at the central ones.
    pub fn reset(&mut self, domain: &Domain) {
        domain.users().filter(|options| options.len() == 1).for_each(|options| self.central[options[0]] = 1.0);
        domain.options.iter().for_each(|&option| self.primal[option] = self.central[option]);
    }

    /// Back-substitutes the multipliers' `step` for that of each `nu`, and takes a full step in the primal shares.
    /// Returns the largest fraction of a slack that the step uses up.
    pub fn back_substitute(&mut self, component: &Component, domain: &Domain, iterate: &Iterate, step: &[f64]) -> f64 {
        let mut max_fraction = 0.0f64;
        for options in domain.users().filter(|options| options.len() > 1) {
            let (mut scalings, mut weighted) = (0.0, 0.0);
            for &option in options {
                let changes = iterate.gradient(component, option).map(|(term, slope)| slope * step[term.dual]);
                self.cost_steps[option] = changes.sum();
                let scaling = self.primal[option] / self.slack[option];
                (scalings, weighted) = (scalings + scaling, weighted + scaling * self.cost_steps[option]);
            }
            for &option in options {
                let (share, fraction) =
                    (self.primal[option], (weighted / scalings - self.cost_steps[option]) / self.slack[option]);
                max_fraction = max_fraction.max(fraction);
                self.primal[option] = (self.central[option] + share * fraction).max(TUNING.min_share_factor * share);
            }
        }
        max_fraction
    }
}

/// By multiplier: its value times the excess of its constraint's use over the capacity, in joules.
pub struct Residuals {
    /// At the central shares. This is the gradient of the smoothed dual function.
    pub central: Vec<f64>,
    pub primal: Vec<f64>,
    /// By cell, under TDMA: the sum of the slots, at the central shares.
    pub airtime_s: Vec<f64>,
}

impl Residuals {
    pub fn new(component: &Component) -> Self {
        let [central, primal] = std::array::from_fn(|_| vec![0.0; component.duals()]);
        Self { central, primal, airtime_s: component.frames().map(|_| 0.0).collect() }
    }

    /// Also keeps the primal shares near the central ones.
    pub fn update(&mut self, component: &Component, domain: &Domain, iterate: &Iterate, shares: &mut Shares) {
        let (duals, (min, max)) = (&iterate.duals, TUNING.share_range);
        self.central.fill(0.0);
        self.central.iter_mut().zip(domain.aggregate.gradient(component, duals)).for_each(|(sum, own)| *sum = own);
        self.primal.copy_from_slice(&self.central);
        for &option in &domain.options {
            let central = shares.central[option];
            let primal = shares.primal[option].max(min * central).min(max * central).min(1.0);
            shares.primal[option] = primal;
            for (term, slope) in iterate.gradient(component, option) {
                self.central[term.dual] += central * slope;
                self.primal[term.dual] += primal * slope;
            }
        }
        for sums in [&mut self.primal, &mut self.central] {
            // By the chain rule, airtime counts for each multiplier in its price, and its own row has no residual.
            for (index, cell) in component.frames() {
                let (row, psi) = (cell.airtime_row(), component.psi(index));
                let airtime_s = if duals[row] > 0.0 { sums[row] / duals[row] } else { 0.0 };
                component.frame_copies(cell).for_each(|dual| sums[dual] += duals[dual] * airtime_s);
                if domain.is_unknown[psi] {
                    sums[psi] = duals[psi] * (airtime_s - domain.bounds.frames[index].max);
                }
                (self.airtime_s[index], sums[row]) = (airtime_s, duals[row]);
            }
            (0..component.rows()).for_each(|row| sums[row] -= duals[row] * domain.capacity(component, row));
        }
    }
}
