//! A bound that keeps each server's tasks whole, by Lagrangian relaxation of "each user takes one option".
//!
//! All other multipliers stay at the root's. Each server gets a list of prices, and every option its cost `g` at each.
//! Whichever set of tasks a server runs, any of its prices gives a bound, and so does the best. With `nu` for each
//! user,
//!
//! ```text
//! bound = constant + sum of nu + sum over servers of  min over sets  max over prices  (sum of (g - nu) - price)
//! ```
//!
//! where `nu` is at most the cost of the user's options without a server. The inner problem is a knapsack with convex
//! costs. The `nu` are found by a deflected subgradient method with Polyak's step.

use super::branching::curvature;
use crate::dual::DualSolver;
use crate::tuning::{PRICES, TUNING};
use coopmec_model::resource::Resource;
use coopmec_model::tolerances::BOUND_ROUNDING;
use coopmec_numerics::sort_key::{ascending, descending};
use coopmec_numerics::thread_pool::ThreadPool;
use std::array::from_fn;

/// A number for each of a server's prices.
type ByPrice = [f64; PRICES];

fn add(first: &ByPrice, second: &ByPrice) -> ByPrice {
    from_fn(|price| first[price] + second[price])
}

/// In halves, which the compiler turns into vector instructions.
fn largest(values: &ByPrice) -> f64 {
    let larger = |first: f64, second: f64| if first > second { first } else { second };
    let half: [f64; PRICES / 2] = from_fn(|index| larger(values[index], values[index + PRICES / 2]));
    let quarter: [f64; PRICES / 4] = from_fn(|index| larger(half[index], half[index + PRICES / 4]));
    quarter.into_iter().fold(f64::NEG_INFINITY, larger)
}

/// A user who can reach a server, with the cost of its cheapest option there.
struct Candidate {
    user: usize,
    costs: ByPrice,
    is_taken: bool,
}

/// An item that is to be decided, with what leaving it and taking it add to the bound at each price.
struct OpenItem {
    item: usize,
    penalties: [ByPrice; 2],
}

#[derive(Default)]
struct Server {
    prices: ByPrice,
    items: Vec<Candidate>,
    /// The bound of the last solve, and its work.
    bound: f64,
    work: u64,
}

/// Depth-first branch and bound over at most 64 choices, whose sets are bits.
struct PricedKnapsack<'a> {
    choices: &'a [OpenItem],
    tolerance: f64,
    best: (f64, Option<u64>),
    /// The least bound of the nodes that were left.
    pruned: f64,
    nodes: u64,
}

impl PricedKnapsack<'_> {
    fn search(&mut self, depth: usize, set: u64, bounds: &ByPrice, bound: f64) {
        self.nodes += 1;
        if bound >= self.best.0 - self.tolerance || self.nodes > TUNING.max_knapsack_nodes {
            self.pruned = self.pruned.min(bound);
        } else if let Some(choice) = self.choices.get(depth) {
            let children = choice.penalties.each_ref().map(|penalties| add(bounds, penalties));
            let values = children.each_ref().map(largest);
            let first = usize::from(values[1] < values[0]);
            for side in [first, 1 - first] {
                self.search(depth + 1, set | (side as u64) << depth, &children[side], values[side]);
            }
        } else {
            self.best = (bound, Some(set));
        }
    }
}

impl Server {
    /// Finds the best set to within `tolerance`, from the last one.
    fn solve(&mut self, nu: &[f64], tolerance: f64) {
        let (mut bounds, mut last) = (self.prices.map(|price| -price), self.prices.map(|price| -price));
        let mut choices = Vec::with_capacity(self.items.len());
        for (index, item) in self.items.iter_mut().enumerate() {
            // The first price is 0.
            if item.costs[0] >= nu[item.user] {
                item.is_taken = false;
                continue;
            }
            let net = item.costs.map(|cost| cost - nu[item.user]);
            let gains = net.map(|net| if net < 0.0 { -net } else { 0.0 });
            bounds = from_fn(|price| bounds[price] - gains[price]);
            last = if item.is_taken { add(&last, &net) } else { last };
            choices.push(OpenItem { item: index, penalties: [gains, add(&net, &gains)] });
        }
        self.work = TUNING.knapsack_work * (4 * choices.len() + 1) as u64;
        let last_value = largest(&last);
        // A choice is made if its other side cannot beat the last set.
        let mut made = Vec::new();
        choices.retain(|OpenItem { item, penalties }| {
            let is_open = |side: usize| largest(&add(&bounds, &penalties[side])) < last_value;
            let Some(closed) = (0..2).find(|&side| !is_open(side)) else { return true };
            bounds = add(&bounds, &penalties[1 - closed]);
            made.push((*item, closed == 0));
            false
        });
        let bound = largest(&bounds);
        let price = bounds.iter().position(|&own| own == bound).unwrap_or(0);
        let margin = |choice: &OpenItem| choice.penalties[0][price] + choice.penalties[1][price];
        choices.sort_by_cached_key(|item| descending(margin(item)));
        if choices.len() > 64 {
            // The set is that of the relaxation.
            made.extend(choices.iter().map(|choice| (choice.item, choice.penalties[0][price] > 0.0)));
            self.bound = bound.min(last_value);
        } else {
            let mut knapsack = PricedKnapsack {
                choices: &choices,
                tolerance,
                best: (last_value, None),
                pruned: f64::INFINITY,
                nodes: 0,
            };
            knapsack.search(0, 0, &bounds, bound);
            (self.bound, self.work) =
                (knapsack.best.0.min(knapsack.pruned), self.work + TUNING.knapsack_work * knapsack.nodes);
            let Some(set) = knapsack.best.1 else { return };
            made.extend(choices.iter().enumerate().map(|(depth, choice)| (choice.item, set >> depth & 1 == 1)));
        }
        made.into_iter().for_each(|(item, is_taken)| self.items[item].is_taken = is_taken);
    }
}

#[derive(Clone, Copy)]
struct RelaxedUser {
    /// The cost of its cheapest option without a server.
    max_nu: f64,
    /// The unit of its steps, and their direction.
    scale: f64,
    direction: f64,
}

pub struct Decomposition {
    servers: Vec<Server>,
    users: Vec<RelaxedUser>,
    nu: Vec<f64>,
    /// The other multipliers' terms, and the size of all terms at the root.
    constant: f64,
    magnitude: f64,
    pub bound: f64,
    /// The share of Polyak's step that is taken, and the steps since the bound last rose.
    step_share: f64,
    failures: usize,
}

impl Decomposition {
    /// From the root's relaxation, which the solver holds.
    pub fn new(solver: &mut DualSolver) -> Self {
        let (state, component) = (&solver.state, &solver.state.component);
        let root_duals = state.iterate.duals.clone();
        let rows = Vec::from_iter(
            (0..component.resources.len()).filter(|&row| matches!(component.resources[row], Resource::Server(_))),
        );
        let mut servers = Vec::from_iter(component.resources.iter().map(|_| Server::default()));
        let (mut users, mut nu, mut places) = (Vec::new(), Vec::new(), Vec::new());
        let mut constant = state.iterate.dual_bound() + rows.iter().map(|&row| root_duals[row]).sum::<f64>();
        for (index, task) in component.users.iter().enumerate() {
            let (min_cost, mut user) =
                (state.iterate.min_costs[index], RelaxedUser { max_nu: f64::INFINITY, scale: 0.0, direction: 0.0 });
            let mut by_server = Vec::new();
            for option in task.options.clone() {
                let cost = state.iterate.costs[option].value;
                let Some(row) = component.server_row(option) else {
                    user.max_nu = user.max_nu.min(cost);
                    continue;
                };
                let items = &mut servers[row].items;
                if items.last().is_none_or(|item| item.user != index) {
                    items.push(Candidate { user: index, costs: [f64::INFINITY; PRICES], is_taken: false });
                }
                places.push((option, row, items.len() - 1));
                by_server.push((cost, row, option));
            }
            by_server.sort_by_cached_key(|item| ascending(item.0));
            // The relaxation's bound holds for any `nu` between the costs at the best two servers.
            let mut start = user.max_nu;
            if let Some(&(best, row, option)) = by_server.first() {
                user.scale = curvature(state, option);
                let second = by_server
                    .iter()
                    .find(|other| other.1 != row)
                    .map_or(best + TUNING.only_server_margin * user.scale, |other| other.0);
                start = start.min(0.5 * (best + second));
            }
            constant -= min_cost;
            users.push(user);
            nu.push(start);
        }
        let (magnitude, mut duals) = (state.iterate.magnitude, root_duals.clone());
        for (price, factor) in TUNING.price_factors.into_iter().enumerate() {
            for &row in &rows {
                duals[row] = factor * root_duals[row];
                servers[row].prices[price] = duals[row];
            }
            solver.evaluate_all(&duals);
            for &(option, row, item) in &places {
                let (cost, value) =
                    (&mut servers[row].items[item].costs[price], solver.state.iterate.costs[option].value);
                *cost = cost.min(value);
            }
        }
        servers.retain(|server| !server.items.is_empty());
        Self {
            servers,
            users,
            nu,
            constant,
            magnitude,
            bound: 0.0,
            step_share: TUNING.subgradient_steps.0,
            failures: 0,
        }
    }

    pub fn has_converged(&self) -> bool {
        self.servers.is_empty() || self.step_share < TUNING.subgradient_steps.1
    }

    /// One step towards the incumbent's cost. Returns its work.
    pub fn step(&mut self, cost_j: f64, pool: &ThreadPool) -> u64 {
        let tolerance = TUNING.knapsack_tolerance * (cost_j - self.bound.max((1.0 - TUNING.max_counted_gap) * cost_j))
            / self.servers.len() as f64;
        pool.each(&mut self.servers, |_, server| server.solve(&self.nu, tolerance));
        let terms = self.nu.iter().copied().chain(self.servers.iter().map(|server| server.bound));
        let magnitude = TUNING.price_factors[PRICES - 1] * self.magnitude + terms.clone().map(f64::abs).sum::<f64>();
        let value = self.constant + terms.sum::<f64>() - BOUND_ROUNDING * magnitude;
        self.failures = if value > self.bound { 0 } else { self.failures + 1 };
        self.bound = self.bound.max(value);
        if self.failures == TUNING.subgradient_patience {
            (self.step_share, self.failures) = (0.5 * self.step_share, 0);
        }
        let mut residuals = vec![1.0; self.users.len()];
        let taken = self.servers.iter().flat_map(|server| &server.items).filter(|item| item.is_taken);
        taken.for_each(|item| residuals[item.user] -= 1.0);
        let mut norm = 0.0;
        for ((user, nu), residual) in self.users.iter_mut().zip(&self.nu).zip(residuals) {
            let residual: f64 = if *nu >= user.max_nu { f64::min(residual, 0.0) } else { residual };
            user.direction = residual + TUNING.subgradient_deflection * user.direction;
            norm += user.scale * user.direction * user.direction;
        }
        let length = self.step_share * (cost_j - self.bound) / norm;
        if length.is_finite() && length > 0.0 {
            self.nu
                .iter_mut()
                .zip(&self.users)
                .for_each(|(nu, user)| *nu = user.max_nu.min(*nu + length * user.scale * user.direction));
        } else {
            self.step_share = 0.0;
        }
        self.servers.iter().map(|server| server.work).sum::<u64>() + TUNING.knapsack_work * self.users.len() as u64
    }
}
