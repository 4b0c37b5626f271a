//! Each user's shares of its choices, and what those shares ask of the resources.
//!
//! A barrier of weight `barrier_parameter` smooths the cheapest offer to the most of `nu + barrier_parameter sum ln(g - nu)`,
//! whose *central* shares are `barrier_parameter / (g - nu)`. The step's curvature takes its shares from the
//! last step's linear model instead, as a primal-dual method does.

use super::domain::Domain;
use super::iterate::Iterate;
use crate::model::component::Component;

/// The share by which an allocation may overload a resource or miss a deadline.
pub const TOLERANCE: f64 = 1e-10;
/// Keeps products of the slacks within range.
const HUGE: f64 = 1e100;

pub struct Residuals {
    /// By choice.
    pub central: Vec<f64>,
    /// By choice: `g - nu`.
    pub slack: Vec<f64>,
    /// By choice: the estimate of the shares.
    pub shares: Vec<f64>,
    /// By price: the joules that the central shares pay beyond what there is to buy.
    pub excess: Vec<f64>,
    /// The same for the estimated shares.
    pub expected: Vec<f64>,
    /// By cell, under TDMA: the central shares' airtime.
    pub airtime_s: Vec<f64>,
    /// What the central shares cost beyond the cheapest offers.
    pub reduced_cost: f64,
    /// By choice: what the step adds to its cost.
    rises: Vec<f64>,
}

/// A sum of logarithms, taken as seldom as possible.
struct LogSum {
    sum: f64,
    product: f64,
}

impl LogSum {
    #[inline(always)]
    fn add(&mut self, value: f64) {
        self.product *= value;
        if !(HUGE.recip()..HUGE).contains(&self.product) {
            (self.sum, self.product) = (self.total(), 1.0);
        }
    }

    fn total(&self) -> f64 {
        self.sum + self.product.ln()
    }
}

impl Residuals {
    pub fn new(component: &Component) -> Self {
        let (options, prices) = (vec![1.0; component.options.len()], vec![0.0; component.prices()]);
        Self {
            central: options.clone(),
            slack: options.clone(),
            rises: options.clone(),
            shares: options,
            excess: prices.clone(),
            expected: prices,
            airtime_s: vec![0.0; component.cells.len()],
            reduced_cost: 0.0,
        }
    }

    /// Finds the central shares, and returns the smoothed bound with the prices' barrier.
    pub fn centre(&mut self, component: &Component, domain: &Domain, iterate: &Iterate, barrier_parameter: f64) -> f64 {
        let (mut logs, mut lowered, inv_barrier) = (LogSum { sum: 0.0, product: 1.0 }, 0.0, barrier_parameter.recip());
        self.reduced_cost = 0.0;
        for user in (0..component.users.len()).filter(|&user| domain.of(user).len() > 1) {
            let options = domain.of(user);
            for &option in options {
                let above = iterate.costs[option as usize].cost - iterate.least[user];
                self.slack[option as usize] = (above * inv_barrier).min(HUGE);
            }
            let (depth, total) = self.depth(options);
            for option in options.iter().map(|&option| option as usize) {
                logs.add(self.slack[option] + depth);
                self.central[option] /= total;
                self.reduced_cost += self.central[option] * self.slack[option] * barrier_parameter;
                self.slack[option] = (self.slack[option] + depth) * barrier_parameter;
            }
            lowered += depth;
        }
        for &price in &domain.unknowns {
            let (value, ceiling) = (iterate.prices[price as usize], component.ceiling(price as usize));
            logs.add(if ceiling.is_finite() { value * (1.0 - value / ceiling) } else { value });
        }
        iterate.value + barrier_parameter * (logs.total() - lowered)
    }

    /// How far `nu` is below the cheapest offer, in units of `barrier_parameter`, and the sum of the shares there.
    #[inline(always)]
    fn depth(&mut self, options: &[u32]) -> (f64, f64) {
        let mut depth = 1.0;
        loop {
            let (mut total, mut squares) = (0.0, 0.0);
            for &option in options {
                let share = (self.slack[option as usize] + depth).recip();
                (self.central[option as usize], total, squares) = (share, total + share, squares + share * share);
            }
            // Newton's method on 1 / total, which is concave, rises to the root.
            match total - 1.0 > 1e-3 {
                true => depth += (total - 1.0) * total / squares,
                false => return (depth, total),
            }
        }
    }

    /// Starts the estimate at the central shares.
    pub fn restart(&mut self, component: &Component, domain: &Domain) {
        for user in 0..component.users.len() {
            if let &[only] = domain.of(user) {
                self.central[only as usize] = 1.0;
            }
        }
        domain.options.iter().for_each(|&option| self.shares[option as usize] = self.central[option as usize]);
    }

    pub fn tally(&mut self, component: &Component, domain: &Domain, iterate: &Iterate) {
        self.excess.fill(0.0);
        self.excess
            .iter_mut()
            .zip(domain.fold.payments(component, &iterate.prices))
            .for_each(|(sum, gradient)| *sum = gradient);
        self.expected.copy_from_slice(&self.excess);
        for &option in &domain.options {
            let central = self.central[option as usize];
            let share = &mut self.shares[option as usize];
            *share = share.max(0.1 * central).min(1e3 * central).min(1.0);
            for (term, gradient) in iterate.payments(component, option) {
                self.excess[term.price as usize] += central * gradient;
                self.expected[term.price as usize] += *share * gradient;
            }
        }
        for sums in [&mut self.expected, &mut self.excess] {
            for (index, cell) in component.cells.iter().enumerate().filter(|_| component.has_frames()) {
                let (row, longest) = (cell.rows[0] as usize, component.frame_price(index));
                let airtime_s = if iterate.prices[row] > 0.0 { sums[row] / iterate.prices[row] } else { 0.0 };
                component.timing_prices(cell).for_each(|price| sums[price] += iterate.prices[price] * airtime_s);
                if domain.is_unknown[longest] {
                    sums[longest] = iterate.prices[longest] * (airtime_s - domain.limits.frames[index].max_s);
                }
                (self.airtime_s[index], sums[row]) = (airtime_s, iterate.prices[row]);
            }
            (0..component.rows.len())
                .for_each(|row| sums[row] -= iterate.prices[row] * domain.capacity(component, row));
        }
    }

    /// Whether the decided users' offers keep every limit.
    pub fn is_allocation(&self, component: &Component, domain: &Domain, iterate: &Iterate) -> bool {
        let fits = |row: usize| self.excess[row] <= TOLERANCE * iterate.prices[row];
        (0..component.rows.len()).all(fits)
            && component.cells.iter().zip(&self.airtime_s).all(|(cell, &frame_s)| {
                cell.users.clone().all(|user| {
                    let option = domain.of(user)[0] as usize;
                    let (offer, spare_s) = (&iterate.costs[option], TOLERANCE * component.users[user].task.deadline_s);
                    let upload_s = if component.has_frames() { frame_s } else { offer.upload.seconds };
                    let total_s = upload_s + offer.stage_s[0] + offer.stage_s[1];
                    component.options[option].route.is_none_or(|route| total_s <= route.window_s + spare_s)
                })
            })
    }

    /// What the decided users' offers cost beyond the bound: the worth of the resources that they
    /// leave, and of the time that they leave before a binding deadline.
    pub fn complementarity(&self, domain: &Domain, iterate: &Iterate) -> f64 {
        let resources: f64 = domain.unknowns.iter().map(|&price| -self.excess[price as usize]).sum();
        resources + domain.options.iter().map(|&option| iterate.costs[option as usize].early_j).sum::<f64>()
    }

    /// Moves the estimate to the shares that the linear model gives after `step`. Returns the
    /// largest part of a slack that the step takes.
    pub fn follow(&mut self, component: &Component, domain: &Domain, iterate: &Iterate, step: &[f64]) -> f64 {
        let mut most = 0.0f64;
        for options in (0..component.users.len()).map(|user| domain.of(user)).filter(|options| options.len() > 1) {
            let (mut all, mut mean) = (0.0, 0.0);
            for &option in options {
                let rise: f64 = iterate
                    .payments(component, option)
                    .map(|(term, gradient)| gradient * step[term.price as usize])
                    .sum();
                let give = self.shares[option as usize] / self.slack[option as usize];
                (all, mean) = (all + give, mean + give * rise);
                self.rises[option as usize] = rise;
            }
            for option in options.iter().map(|&option| option as usize) {
                let (share, closing) = (self.shares[option], (mean / all - self.rises[option]) / self.slack[option]);
                most = most.max(closing);
                self.shares[option] = (self.central[option] + share * closing).max(0.05 * share);
            }
        }
        most
    }
}
