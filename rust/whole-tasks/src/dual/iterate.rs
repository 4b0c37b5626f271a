//! Prices, what every open choice costs at them, and the lower bound that follows.

use super::domain::Domain;
use super::evaluator::Evaluator;
use crate::cost::OptionCost;
use crate::model::component::{Component, TaskOption, Term};
use coopmec_model::problem::Access;

/// The share of the terms' size that rounding and the roots' tolerances may have added to a bound.
const ALLOWANCE: f64 = 2e-14;

pub struct Iterate {
    pub prices: Vec<f64>,
    /// By choice. An offer also starts the search for the next.
    pub costs: Vec<OptionCost>,
    /// By term: its price's share of what the stage pays.
    pub shares: Vec<f64>,
    /// By user: the cheapest offer.
    pub least: Vec<f64>,
    /// The cheapest offers, less the price of all resources.
    pub value: f64,
    /// The sum of the sizes of the value's terms.
    pub size: f64,
    /// What the last evaluation took, in the units of a meter.
    pub work: u64,
}

impl Iterate {
    pub fn new(component: &Component) -> Self {
        let start = |option: &TaskOption| OptionCost {
            time_weight: option.route.map_or(0.0, |route| route.time_weight),
            upload: component.users[option.user as usize].task.unconstrained,
            cost: option.fixed_j,
            ..OptionCost::default()
        };
        Self {
            prices: vec![0.0; component.prices()],
            costs: component.options.iter().map(start).collect(),
            shares: vec![1.0; component.terms.len()],
            least: vec![0.0; component.users.len()],
            value: 0.0,
            size: 0.0,
            work: 0,
        }
    }

    /// No allocation within the scope costs less. Never NaN.
    pub fn bound(&self) -> f64 {
        if self.value == f64::INFINITY {
            self.value
        } else {
            (self.value - ALLOWANCE * self.size).max(f64::NEG_INFINITY)
        }
    }

    /// Each of a choice's terms, with the joules that it pays.
    #[inline(always)]
    pub fn payments<'a>(&'a self, component: &'a Component, option: u32) -> impl Iterator<Item = (&'a Term, f64)> + 'a {
        let (terms, offer) = (component.options[option as usize].terms.clone(), &self.costs[option as usize]);
        let shared = component.terms[terms.clone()].iter().zip(&self.shares[terms]);
        shared.map(|(term, share)| (term, share * offer.gradient[term.stage as usize]))
    }

    /// Deadlines are met to within `tolerance`. The bound holds at any, and lacks about its square.
    pub fn evaluate(&mut self, component: &Component, domain: &Domain, tolerance: f64) {
        if component.has_frames() {
            self.price_airtime(component);
        }
        let Self { prices, costs, shares, least, .. } = self;
        let mut evaluator = Evaluator { component, prices, costs, shares, tolerance, work: 0 };
        let folded = domain.fold.cost(component, prices);
        let (mut cheapest, mut size) = (folded, folded.abs());
        for (index, cell) in component.cells.iter().enumerate() {
            let price = if component.access == Access::Dedicated { 0.0 } else { prices[cell.rows[0] as usize] };
            for (user, options) in
                cell.users.clone().map(|user| (user, domain.of(user))).filter(|own| !own.1.is_empty())
            {
                match component.has_frames() {
                    true => evaluator.with_slots(user, options, price, domain.limits.frames[index]),
                    false => evaluator.with_bands(&component.users[user].task, options, price),
                }
                options.iter().filter(|_| component.tallies() > 0).for_each(|&option| evaluator.add_tallies(option));
                least[user] =
                    options.iter().map(|&option| evaluator.costs[option as usize].cost).fold(f64::NAN, f64::min);
                (cheapest, size) = (cheapest + least[user], size + least[user].abs());
            }
        }
        self.work = evaluator.work;
        let (worth, worth_size) = self.worth(component, domain);
        (self.value, self.size) = (cheapest - worth, size + worth_size);
    }

    /// The frame drops out of the bound when airtime costs what is paid for the frame.
    fn price_airtime(&mut self, component: &Component) {
        for (index, cell) in component.cells.iter().enumerate() {
            let timing: f64 = self.prices[component.timing_prices(cell)].iter().sum();
            self.prices[cell.rows[0] as usize] = self.prices[component.frame_price(index)] + timing;
        }
    }

    /// The price of all that there is to buy, and the size of that sum's terms.
    fn worth(&self, component: &Component, domain: &Domain) -> (f64, f64) {
        let bought =
            domain.unknowns.iter().map(|&price| price as usize).take_while(|&price| price < component.room_price(0));
        bought.fold((0.0, 0.0), |(sum, size), price| {
            let amount = match price.checked_sub(component.rows.len()) {
                Some(cell) => domain.limits.frames[cell].max_s,
                None => domain.capacity(component, price),
            };
            (sum + self.prices[price] * amount, size + self.prices[price] * amount.abs())
        })
    }
}
