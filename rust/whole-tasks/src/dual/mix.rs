//! Each user's shares of its choices, and what those shares ask of the resources.
//!
//! A barrier of weight `eps` smooths the cheapest offer to the most of `nu + eps sum ln(g - nu)`,
//! whose *central* shares are `eps / (g - nu)`. The step's curvature takes its shares from the
//! last step's linear model instead, as a primal-dual method does.

use super::point::Point;
use super::scope::Scope;
use crate::model::part::Part;

/// The share by which an allocation may overload a resource or miss a deadline.
pub const TOLERANCE: f64 = 1e-10;
/// Keeps products of the slacks within range.
const HUGE: f64 = 1e100;

pub struct Mix {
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
    pub regret: f64,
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

impl Mix {
    pub fn new(part: &Part) -> Self {
        let (choices, prices) = (vec![1.0; part.choices.len()], vec![0.0; part.prices()]);
        Self {
            central: choices.clone(),
            slack: choices.clone(),
            rises: choices.clone(),
            shares: choices,
            excess: prices.clone(),
            expected: prices,
            airtime_s: vec![0.0; part.cells.len()],
            regret: 0.0,
        }
    }

    /// Finds the central shares, and returns the smoothed bound with the prices' barrier.
    pub fn centre(&mut self, part: &Part, scope: &Scope, point: &Point, eps: f64) -> f64 {
        let (mut logs, mut lowered, per_eps) = (LogSum { sum: 0.0, product: 1.0 }, 0.0, eps.recip());
        self.regret = 0.0;
        for user in (0..part.users.len()).filter(|&user| scope.of(user).len() > 1) {
            let choices = scope.of(user);
            for &choice in choices {
                let above = point.offers[choice as usize].cost - point.least[user];
                self.slack[choice as usize] = (above * per_eps).min(HUGE);
            }
            let (depth, total) = self.depth(choices);
            for choice in choices.iter().map(|&choice| choice as usize) {
                logs.add(self.slack[choice] + depth);
                self.central[choice] /= total;
                self.regret += self.central[choice] * self.slack[choice] * eps;
                self.slack[choice] = (self.slack[choice] + depth) * eps;
            }
            lowered += depth;
        }
        for &price in &scope.unknowns {
            let (value, ceiling) = (point.prices[price as usize], part.ceiling(price as usize));
            logs.add(if ceiling.is_finite() { value * (1.0 - value / ceiling) } else { value });
        }
        point.value + eps * (logs.total() - lowered)
    }

    /// How far `nu` is below the cheapest offer, in units of `eps`, and the sum of the shares there.
    #[inline(always)]
    fn depth(&mut self, choices: &[u32]) -> (f64, f64) {
        let mut depth = 1.0;
        loop {
            let (mut total, mut squares) = (0.0, 0.0);
            for &choice in choices {
                let share = (self.slack[choice as usize] + depth).recip();
                (self.central[choice as usize], total, squares) = (share, total + share, squares + share * share);
            }
            // Newton's method on 1 / total, which is concave, rises to the root.
            match total - 1.0 > 1e-3 {
                true => depth += (total - 1.0) * total / squares,
                false => return (depth, total),
            }
        }
    }

    /// Starts the estimate at the central shares.
    pub fn restart(&mut self, part: &Part, scope: &Scope) {
        for user in 0..part.users.len() {
            if let &[only] = scope.of(user) {
                self.central[only as usize] = 1.0;
            }
        }
        scope.choices.iter().for_each(|&choice| self.shares[choice as usize] = self.central[choice as usize]);
    }

    pub fn tally(&mut self, part: &Part, scope: &Scope, point: &Point) {
        self.excess.fill(0.0);
        self.excess.iter_mut().zip(scope.fold.payments(part, &point.prices)).for_each(|(sum, pay)| *sum = pay);
        self.expected.copy_from_slice(&self.excess);
        for &choice in &scope.choices {
            let central = self.central[choice as usize];
            let share = &mut self.shares[choice as usize];
            *share = share.max(0.1 * central).min(1e3 * central).min(1.0);
            for (term, pay) in point.payments(part, choice) {
                self.excess[term.price as usize] += central * pay;
                self.expected[term.price as usize] += *share * pay;
            }
        }
        for sums in [&mut self.expected, &mut self.excess] {
            for (index, cell) in part.cells.iter().enumerate().filter(|_| part.has_frames()) {
                let (row, longest) = (cell.rows[0] as usize, part.frame_price(index));
                let airtime_s = if point.prices[row] > 0.0 { sums[row] / point.prices[row] } else { 0.0 };
                part.timing_prices(cell).for_each(|price| sums[price] += point.prices[price] * airtime_s);
                if scope.is_unknown[longest] {
                    sums[longest] = point.prices[longest] * (airtime_s - scope.limits.frames[index].most_s);
                }
                (self.airtime_s[index], sums[row]) = (airtime_s, point.prices[row]);
            }
            (0..part.rows.len()).for_each(|row| sums[row] -= point.prices[row] * scope.capacity(part, row));
        }
    }

    /// Whether the decided users' offers keep every limit.
    pub fn is_allocation(&self, part: &Part, scope: &Scope, point: &Point) -> bool {
        let fits = |row: usize| self.excess[row] <= TOLERANCE * point.prices[row];
        (0..part.rows.len()).all(fits)
            && part.cells.iter().zip(&self.airtime_s).all(|(cell, &frame_s)| {
                cell.users.clone().all(|user| {
                    let choice = scope.of(user)[0] as usize;
                    let (offer, spare_s) = (&point.offers[choice], TOLERANCE * part.users[user].task.deadline_s);
                    let upload_s = if part.has_frames() { frame_s } else { offer.upload.seconds };
                    let total_s = upload_s + offer.wire_s[0] + offer.wire_s[1];
                    part.choices[choice].route.is_none_or(|route| total_s <= route.window_s + spare_s)
                })
            })
    }

    /// What the decided users' offers cost beyond the bound: the worth of the resources that they
    /// leave, and of the time that they leave before a binding deadline.
    pub fn waste_j(&self, scope: &Scope, point: &Point) -> f64 {
        let resources: f64 = scope.unknowns.iter().map(|&price| -self.excess[price as usize]).sum();
        resources + scope.choices.iter().map(|&choice| point.offers[choice as usize].early_j).sum::<f64>()
    }

    /// Moves the estimate to the shares that the linear model gives after `step`. Returns the
    /// largest part of a slack that the step takes.
    pub fn follow(&mut self, part: &Part, scope: &Scope, point: &Point, step: &[f64]) -> f64 {
        let mut most = 0.0f64;
        for choices in (0..part.users.len()).map(|user| scope.of(user)).filter(|choices| choices.len() > 1) {
            let (mut all, mut mean) = (0.0, 0.0);
            for &choice in choices {
                let rise: f64 = point.payments(part, choice).map(|(term, pay)| pay * step[term.price as usize]).sum();
                let give = self.shares[choice as usize] / self.slack[choice as usize];
                (all, mean) = (all + give, mean + give * rise);
                self.rises[choice as usize] = rise;
            }
            for choice in choices.iter().map(|&choice| choice as usize) {
                let (share, closing) = (self.shares[choice], (mean / all - self.rises[choice]) / self.slack[choice]);
                most = most.max(closing);
                self.shares[choice] = (self.central[choice] + share * closing).max(0.05 * share);
            }
        }
        most
    }
}
