//! Turns prices into one user's offers.

use crate::cost::{Frame, OptionCost, Request, Stage, TermKind, Upload};
use crate::model::component::{Component, Route, Task, TaskOption, Term};

/// What an offer takes, in the units of a meter: in a plain part, with a slot, and with a band
/// when its deadline is slack and when it binds.
const PLAIN_WORK: u64 = 25;
const SLOT_WORK: u64 = 130;
const BAND_WORK: [u64; 2] = [70, 330];

pub struct Evaluator<'a> {
    pub component: &'a Component,
    pub prices: &'a [f64],
    pub costs: &'a mut [OptionCost],
    pub shares: &'a mut [f64],
    pub tolerance: f64,
    pub work: u64,
}

/// An undecided user may not take more than all of a resource for a share of its task. The limits
/// hold a decided user to that anyway, and its cost is smoother without the cap.
fn is_capped(options: &[u32]) -> bool {
    options.len() > 1
}

impl Evaluator<'_> {
    /// `price` is that of the cell's band.
    #[inline(always)]
    pub fn with_bands(&mut self, task: &Task, options: &[u32], price: f64) {
        let (component, capped) = (self.component, is_capped(options));
        if component.is_quadratic && capped {
            return self.on_servers(task, options);
        }
        let price = if task.radio.is_instant() { 0.0 } else { price };
        let upload = |time_weight, near: &Upload| task.radio.on_slice(time_weight, price, capped, near.efficiency);
        let mut unconstrained = (price == 0.0 || task.delay_weight == 0.0).then_some(task.unconstrained);
        for &id in options {
            let option = &component.options[id as usize];
            let Some(route) = &option.route else { continue };
            let request = self.request(task, option, route, capped);
            let offer = &mut self.costs[id as usize];
            let unconstrained = unconstrained.get_or_insert_with(|| upload(task.delay_weight, &offer.upload));
            offer.with_band(&request, (&task.radio, price), unconstrained, upload);
            self.work += BAND_WORK[usize::from(offer.time_weight > task.delay_weight)];
        }
    }

    #[inline(always)]
    fn on_servers(&mut self, task: &Task, options: &[u32]) {
        for &id in options {
            let option = &self.component.options[id as usize];
            if let Some(route) = &option.route {
                let price = self.prices[self.component.terms[option.terms.start].price as usize];
                self.costs[id as usize].on_server(route.unshared_j, route.root, price, task.delay_weight);
                self.work += PLAIN_WORK;
            }
        }
    }

    /// `price` is that of a second of airtime.
    pub fn with_slots(&mut self, user: usize, options: &[u32], price: f64, frame: Frame) {
        let (component, capped) = (self.component, is_capped(options));
        let (room, wait) = (self.prices[component.room_price(user)], self.prices[component.wait_price(user)]);
        let (task, max_s, mut slot) =
            (&component.users[user].task, if capped { frame.max_s } else { f64::INFINITY }, None);
        for &id in options {
            let option = &component.options[id as usize];
            let Some(route) = &option.route else {
                self.costs[id as usize].on_phone(option.fixed_j, frame, room, wait);
                continue;
            };
            let request = self.request(task, option, route, capped);
            let offer = &mut self.costs[id as usize];
            let slot = slot.get_or_insert_with(|| task.radio.on_full_band(price, max_s, offer.upload.efficiency));
            offer.after_frame(&request, frame, room);
            offer.add_slot((&task.radio, price), slot);
            offer.add_wait(task.delay_weight, frame, wait);
            self.work += SLOT_WORK;
        }
    }

    /// Their terms come last.
    pub fn add_tallies(&mut self, option: u32) {
        let (terms, offer) = (&self.component.terms, &mut self.costs[option as usize]);
        offer.gradient[TermKind::Cardinality as usize] = 1.0;
        let places = self.component.options[option as usize].terms.clone().rev();
        for place in places.take_while(|&place| terms[place].stage == TermKind::Cardinality) {
            self.shares[place] = self.prices[terms[place].price as usize] * terms[place].work_s;
            offer.cost += self.shares[place];
        }
    }

    /// The server's term comes first, and then the links'.
    #[inline(always)]
    fn request(&mut self, task: &Task, option: &TaskOption, route: &Route, capped: bool) -> Request {
        let (own, shares) = (&self.component.terms[option.terms.clone()], &mut self.shares[option.terms.clone()]);
        let pay_s = |term: &Term| self.prices[term.price as usize] * term.work_s;
        let links = own[1..].iter().take_while(|term| term.stage == TermKind::Links);
        let (count, links_s) = links.fold((0, 0.0), |(count, sum), term| (count + 1, sum + pay_s(term)));
        if count > 1 && links_s > 0.0 {
            (1..=count).for_each(|link| shares[link] = pay_s(&own[link]) / links_s);
        }
        let min_s = if capped { route.min_s } else { [route.rate_s, 0.0] };
        Request {
            stages: [Stage { min_s: min_s[0], pay_s: links_s }, Stage { min_s: min_s[1], pay_s: pay_s(&own[0]) }],
            window_s: route.window_s,
            delay_weight: task.delay_weight,
            fixed_j: option.fixed_j,
            tolerance: self.tolerance,
        }
    }
}
