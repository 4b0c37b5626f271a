//! Prices, what every open choice costs at them, and the lower bound that follows.

use super::scope::Scope;
use crate::model::part::{Choice, Part, Route, Task, Term};
use crate::offer::{Frame, Offer, Request, Stage, Upload, Wire};
use coopmec_floor::model::problem::Access;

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

/// What a user's offers have in common.
struct Terms<'a> {
    task: &'a Task,
    /// The price of the band or of a second of airtime.
    radio_price: f64,
    /// An undecided user may not take more than all of a resource for a share of its task. The
    /// limits hold a decided user to that anyway, and its cost is smoother without the cap.
    capped: bool,
    tolerance: f64,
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

    /// No allocation within the scope costs less.
    pub fn bound(&self) -> f64 {
        let bound = self.value - ALLOWANCE * self.size;
        if bound.is_finite() { bound } else { 0.0 }
    }

    /// Each of a choice's terms, with the joules that it pays.
    #[inline(always)]
    pub fn payments<'a>(&'a self, part: &'a Part, choice: u32) -> impl Iterator<Item = (&'a Term, f64)> + 'a {
        let (terms, offer) = (part.choices[choice as usize].terms.clone(), &self.offers[choice as usize]);
        let shared = part.terms[terms.clone()].iter().zip(&self.shares[terms]);
        shared.map(|(term, share)| (term, share * offer.pay[term.stage as usize]))
    }

    pub fn evaluate(&mut self, part: &Part, scope: &Scope) {
        // A bound is of second order in the error of a deadline; an allocation is of first.
        let tolerance = if scope.is_decided() { 1e-11 } else { 1e-6 };
        let (mut offers, mut resources, mut size) = (0.0, 0.0, 0.0);
        for (index, cell) in part.cells.iter().enumerate() {
            let radio_price = match part.access {
                Access::Dedicated => 0.0,
                Access::Fdma => self.prices[cell.rows[0] as usize],
                Access::Tdma => self.price_airtime(part, index),
            };
            for user in cell.users.clone() {
                let (task, choices) = (&part.users[user].task, scope.of(user));
                let terms = Terms { task, radio_price, capped: choices.len() > 1, tolerance };
                match part.access {
                    Access::Tdma => self.offer_slots(part, &terms, choices, scope.limits.frames[index]),
                    _ => self.offer_bands(part, &terms, choices),
                }
                if part.tallies() > 0 {
                    choices.iter().for_each(|&choice| self.add_tallies(part, choice));
                }
                let least = choices.iter().map(|&choice| self.offers[choice as usize].cost).fold(f64::NAN, f64::min);
                (self.least[user], offers, size) = (least, offers + least, size + least.abs());
            }
            if part.has_frames() && scope.is_unknown[part.frame_price(index)] {
                resources += self.prices[part.frame_price(index)] * scope.limits.frames[index].most_s;
            }
        }
        let shared = scope.unknowns.iter().take_while(|&&price| (price as usize) < part.rows.len());
        resources +=
            shared.map(|&price| self.prices[price as usize] * scope.capacity(part, price as usize)).sum::<f64>();
        self.work = 100 * scope.choices.len() as u64;
        (self.value, self.size) = (offers - resources, size + resources.abs());
    }

    fn add_tallies(&mut self, part: &Part, choice: u32) {
        let offer = &mut self.offers[choice as usize];
        offer.pay[Stage::Tally as usize] = 1.0;
        for place in part.choices[choice as usize]
            .terms
            .clone()
            .rev()
            .take_while(|&place| part.terms[place].stage == Stage::Tally)
        {
            self.shares[place] = self.prices[part.terms[place].price as usize] * part.terms[place].work_s;
            offer.cost += self.shares[place];
        }
    }

    /// The frame drops out of the bound when airtime costs what is paid for the frame.
    fn price_airtime(&mut self, part: &Part, index: usize) -> f64 {
        let cell = &part.cells[index];
        let price = self.prices[part.frame_price(index)] + self.prices[part.timing_prices(cell)].iter().sum::<f64>();
        self.prices[cell.rows[0] as usize] = price;
        price
    }

    fn offer_bands(&mut self, part: &Part, terms: &Terms, choices: &[u32]) {
        let Terms { task, capped, .. } = *terms;
        let price = if task.radio.is_instant() { 0.0 } else { terms.radio_price };
        let upload = |urgency, near: &Upload| task.radio.on_slice(urgency, price, capped, near.efficiency);
        let mut relaxed = (price == 0.0 || task.delay_weight == 0.0).then_some(task.relaxed);
        for &id in choices {
            let choice = &part.choices[id as usize];
            let Some(route) = &choice.route else { continue };
            let request = self.request(part, choice, route, terms);
            let offer = &mut self.offers[id as usize];
            let relaxed = relaxed.get_or_insert_with(|| upload(task.delay_weight, &offer.upload));
            offer.with_band(&request, (&task.radio, price), relaxed, upload);
        }
    }

    fn offer_slots(&mut self, part: &Part, terms: &Terms, choices: &[u32], frame: Frame) {
        let (task, price) = (terms.task, terms.radio_price);
        let mut slot = None;
        for &id in choices {
            let choice = &part.choices[id as usize];
            let (room, wait) =
                [Part::room_price, Part::wait_price].map(|of| self.prices[of(part, choice.user as usize)]).into();
            let Some(route) = &choice.route else {
                self.offers[id as usize].on_phone(choice.fixed_j, frame, room, wait);
                continue;
            };
            let request = self.request(part, choice, route, terms);
            let offer = &mut self.offers[id as usize];
            let most_s = if terms.capped { frame.most_s } else { f64::INFINITY };
            let slot = slot.get_or_insert_with(|| task.radio.on_full_band(price, most_s, offer.upload.efficiency));
            offer.after_frame(&request, frame, room);
            offer.add_slot((&task.radio, price), slot);
            offer.add_wait(task.delay_weight, frame, wait);
        }
    }

    #[inline(always)]
    fn request(&mut self, part: &Part, choice: &Choice, route: &Route, terms: &Terms) -> Request {
        let (own, shares) = (&part.terms[choice.terms.clone()], &mut self.shares[choice.terms.clone()]);
        let pay_s = |term: &Term| self.prices[term.price as usize] * term.work_s;
        // The server's term comes first, and then the links'.
        let links = own[1..].iter().take_while(|term| term.stage == Stage::Links);
        let (count, links_s) = links.fold((0, 0.0), |(count, sum), term| (count + 1, sum + pay_s(term)));
        if count > 1 && links_s > 0.0 {
            (1..=count).for_each(|link| shares[link] = pay_s(&own[link]) / links_s);
        }
        let least_s = if terms.capped { route.least_s } else { [route.rate_s, 0.0] };
        Request {
            wires: [Wire { least_s: least_s[0], pay_s: links_s }, Wire { least_s: least_s[1], pay_s: pay_s(&own[0]) }],
            window_s: route.window_s,
            delay_weight: terms.task.delay_weight,
            fixed_j: choice.fixed_j,
            tolerance: terms.tolerance,
        }
    }
}
