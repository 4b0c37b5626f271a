//! Turns prices into one user's offers.

use crate::model::part::{Choice, Part, Route, Task, Term};
use crate::offer::{Frame, Offer, Request, Stage, Upload, Wire};

/// What an offer takes, in the units of a meter: in a plain part, with a slot, and with a band
/// when its deadline is slack and when it binds.
const PLAIN_WORK: u64 = 25;
const SLOT_WORK: u64 = 130;
const BAND_WORK: [u64; 2] = [70, 330];

pub struct Quoter<'a> {
    pub part: &'a Part,
    pub prices: &'a [f64],
    pub offers: &'a mut [Offer],
    pub shares: &'a mut [f64],
    pub tolerance: f64,
    pub work: u64,
}

/// An undecided user may not take more than all of a resource for a share of its task. The limits
/// hold a decided user to that anyway, and its cost is smoother without the cap.
fn is_capped(choices: &[u32]) -> bool {
    choices.len() > 1
}

impl Quoter<'_> {
    /// `price` is that of the cell's band.
    #[inline(always)]
    pub fn with_bands(&mut self, task: &Task, choices: &[u32], price: f64) {
        let (part, capped) = (self.part, is_capped(choices));
        if part.is_plain && capped {
            return self.on_servers(task, choices);
        }
        let price = if task.radio.is_instant() { 0.0 } else { price };
        let upload = |urgency, near: &Upload| task.radio.on_slice(urgency, price, capped, near.efficiency);
        let mut relaxed = (price == 0.0 || task.delay_weight == 0.0).then_some(task.relaxed);
        for &id in choices {
            let choice = &part.choices[id as usize];
            let Some(route) = &choice.route else { continue };
            let request = self.request(task, choice, route, capped);
            let offer = &mut self.offers[id as usize];
            let relaxed = relaxed.get_or_insert_with(|| upload(task.delay_weight, &offer.upload));
            offer.with_band(&request, (&task.radio, price), relaxed, upload);
            self.work += BAND_WORK[usize::from(offer.urgency > task.delay_weight)];
        }
    }

    #[inline(always)]
    fn on_servers(&mut self, task: &Task, choices: &[u32]) {
        for &id in choices {
            let choice = &self.part.choices[id as usize];
            if let Some(route) = &choice.route {
                let price = self.prices[self.part.terms[choice.terms.start].price as usize];
                self.offers[id as usize].on_server(route.unshared_j, route.root, price, task.delay_weight);
                self.work += PLAIN_WORK;
            }
        }
    }

    /// `price` is that of a second of airtime.
    pub fn with_slots(&mut self, user: usize, choices: &[u32], price: f64, frame: Frame) {
        let (part, capped) = (self.part, is_capped(choices));
        let (room, wait) = (self.prices[part.room_price(user)], self.prices[part.wait_price(user)]);
        let (task, most_s, mut slot) =
            (&part.users[user].task, if capped { frame.most_s } else { f64::INFINITY }, None);
        for &id in choices {
            let choice = &part.choices[id as usize];
            let Some(route) = &choice.route else {
                self.offers[id as usize].on_phone(choice.fixed_j, frame, room, wait);
                continue;
            };
            let request = self.request(task, choice, route, capped);
            let offer = &mut self.offers[id as usize];
            let slot = slot.get_or_insert_with(|| task.radio.on_full_band(price, most_s, offer.upload.efficiency));
            offer.after_frame(&request, frame, room);
            offer.add_slot((&task.radio, price), slot);
            offer.add_wait(task.delay_weight, frame, wait);
            self.work += SLOT_WORK;
        }
    }

    /// Their terms come last.
    pub fn add_tallies(&mut self, choice: u32) {
        let (terms, offer) = (&self.part.terms, &mut self.offers[choice as usize]);
        offer.pay[Stage::Tally as usize] = 1.0;
        let places = self.part.choices[choice as usize].terms.clone().rev();
        for place in places.take_while(|&place| terms[place].stage == Stage::Tally) {
            self.shares[place] = self.prices[terms[place].price as usize] * terms[place].work_s;
            offer.cost += self.shares[place];
        }
    }

    /// The server's term comes first, and then the links'.
    #[inline(always)]
    fn request(&mut self, task: &Task, choice: &Choice, route: &Route, capped: bool) -> Request {
        let (own, shares) = (&self.part.terms[choice.terms.clone()], &mut self.shares[choice.terms.clone()]);
        let pay_s = |term: &Term| self.prices[term.price as usize] * term.work_s;
        let links = own[1..].iter().take_while(|term| term.stage == Stage::Links);
        let (count, links_s) = links.fold((0, 0.0), |(count, sum), term| (count + 1, sum + pay_s(term)));
        if count > 1 && links_s > 0.0 {
            (1..=count).for_each(|link| shares[link] = pay_s(&own[link]) / links_s);
        }
        let least_s = if capped { route.least_s } else { [route.rate_s, 0.0] };
        Request {
            wires: [Wire { least_s: least_s[0], pay_s: links_s }, Wire { least_s: least_s[1], pay_s: pay_s(&own[0]) }],
            window_s: route.window_s,
            delay_weight: task.delay_weight,
            fixed_j: choice.fixed_j,
            tolerance: self.tolerance,
        }
    }
}
