//! Prices, what every open choice costs at them, and the lower bound that follows.

use super::quote::Quoter;
use super::scope::Scope;
use crate::model::part::{Choice, Part, Term};
use crate::offer::Offer;
use coopmec_model::problem::Access;

/// The share of the terms' size that rounding and the roots' tolerances may have added to a bound.
const ALLOWANCE: f64 = 2e-14;

pub struct Point {
    pub prices: Vec<f64>,
    /// By choice. An offer also starts the search for the next.
    pub offers: Vec<Offer>,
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

impl Point {
    pub fn new(part: &Part) -> Self {
        let start = |choice: &Choice| Offer {
            urgency: choice.route.map_or(0.0, |route| route.urgency),
            upload: part.users[choice.user as usize].task.relaxed,
            cost: choice.fixed_j,
            ..Offer::default()
        };
        Self {
            prices: vec![0.0; part.prices()],
            offers: part.choices.iter().map(start).collect(),
            shares: vec![1.0; part.terms.len()],
            least: vec![0.0; part.users.len()],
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
    pub fn payments<'a>(&'a self, part: &'a Part, choice: u32) -> impl Iterator<Item = (&'a Term, f64)> + 'a {
        let (terms, offer) = (part.choices[choice as usize].terms.clone(), &self.offers[choice as usize]);
        let shared = part.terms[terms.clone()].iter().zip(&self.shares[terms]);
        shared.map(|(term, share)| (term, share * offer.pay[term.stage as usize]))
    }

    /// Deadlines are met to within `tolerance`. The bound holds at any, and lacks about its square.
    pub fn evaluate(&mut self, part: &Part, scope: &Scope, tolerance: f64) {
        if part.has_frames() {
            self.price_airtime(part);
        }
        let Self { prices, offers, shares, least, .. } = self;
        let mut quoter = Quoter { part, prices, offers, shares, tolerance, work: 0 };
        let folded = scope.fold.cost(part, prices);
        let (mut cheapest, mut size) = (folded, folded.abs());
        for (index, cell) in part.cells.iter().enumerate() {
            let price = if part.access == Access::Dedicated { 0.0 } else { prices[cell.rows[0] as usize] };
            for (user, choices) in cell.users.clone().map(|user| (user, scope.of(user))).filter(|own| !own.1.is_empty())
            {
                match part.has_frames() {
                    true => quoter.with_slots(user, choices, price, scope.limits.frames[index]),
                    false => quoter.with_bands(&part.users[user].task, choices, price),
                }
                choices.iter().filter(|_| part.tallies() > 0).for_each(|&choice| quoter.add_tallies(choice));
                least[user] =
                    choices.iter().map(|&choice| quoter.offers[choice as usize].cost).fold(f64::NAN, f64::min);
                (cheapest, size) = (cheapest + least[user], size + least[user].abs());
            }
        }
        self.work = quoter.work;
        let (worth, worth_size) = self.worth(part, scope);
        (self.value, self.size) = (cheapest - worth, size + worth_size);
    }

    /// The frame drops out of the bound when airtime costs what is paid for the frame.
    fn price_airtime(&mut self, part: &Part) {
        for (index, cell) in part.cells.iter().enumerate() {
            let timing: f64 = self.prices[part.timing_prices(cell)].iter().sum();
            self.prices[cell.rows[0] as usize] = self.prices[part.frame_price(index)] + timing;
        }
    }

    /// The price of all that there is to buy, and the size of that sum's terms.
    fn worth(&self, part: &Part, scope: &Scope) -> (f64, f64) {
        let bought = scope.unknowns.iter().map(|&price| price as usize).take_while(|&price| price < part.room_price(0));
        bought.fold((0.0, 0.0), |(sum, size), price| {
            let amount = match price.checked_sub(part.rows.len()) {
                Some(cell) => scope.limits.frames[cell].most_s,
                None => scope.capacity(part, price),
            };
            (sum + self.prices[price] * amount, size + self.prices[price] * amount.abs())
        })
    }
}
