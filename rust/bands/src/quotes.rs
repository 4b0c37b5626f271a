//! The quotes of a block's routes, kept up with the prices.

use crate::point::Point;
use crate::quote::{Advice, Four, Quote, Terms};
use crate::sheet::Sheet;
use crate::wiring::{Along, Seen};
use coopmec_floor::kernel::radio::Efficiency;
use coopmec_floor::lanes::Lanes;
use coopmec_floor::layout::Shape;
use std::ops::Range;

/// How closely the efficiencies follow the prices.
#[derive(Clone, Copy)]
pub struct Accuracy {
    miss: f64,
    rounds: usize,
}

impl Accuracy {
    pub const GUESS: Self = Self { miss: 0.1, rounds: 2 };
    pub const PROOF: Self = Self { miss: 1e-9, rounds: 12 };

    /// Enough for a Newton step whose products aim at `target`.
    pub fn of_step(target: f64) -> Self {
        Self { miss: (target * 30.0).clamp(1e-13, Self::GUESS.miss), ..Self::PROOF }
    }
}

pub struct Quotes<V> {
    /// `mu` or `kappa` of each resource that the cells reach, and `mu` and `K` of each route.
    pub tolls: Seen<V>,
    /// For each row and route.
    pub all: Vec<Quote<V>>,
    advice: Vec<Advice<V>>,
}

/// Each part of a round takes about 16 routes in one loop, so that their long chains of arithmetic overlap.
#[inline(always)]
fn rows_at_once(shape: &Shape) -> usize {
    16usize.div_ceil(shape.routes.len()).min(shape.users.len())
}

#[inline(always)]
pub fn terms<V: Lanes>(sheet: &Sheet<V>, row: usize, route: usize) -> Terms<V> {
    let user = &sheet.users[row];
    let (fee, per_window) = (sheet.paths[route].fee(user), sheet.per_windows[row * sheet.paths.len() + route]);
    Terms { cycles: user.cycles, airtime: user.airtime, energy: user.energy, draw: user.draw, fee, per_window }
}

impl<V: Lanes> Quotes<V> {
    pub fn new(shape: &Shape) -> Self {
        let all = Vec::with_capacity(shape.users.len() * shape.routes.len());
        Self { tolls: Seen::new(shape), all, advice: Vec::with_capacity(rows_at_once(shape) * shape.routes.len()) }
    }

    /// Forgets all prices: a bit then costs only its least energy.
    #[inline(always)]
    pub fn reset(&mut self, sheet: &Sheet<V>) {
        let radio = Efficiency::at(V::one());
        self.all.clear();
        for user in &sheet.users {
            self.all
                .resize(self.all.len() + sheet.paths.len(), Quote { radio, cost: user.energy, uses: [V::zero(); 4] });
        }
    }

    #[inline(always)]
    pub fn prices(&self, point: &Point<V>, row: usize, route: usize) -> Four<V> {
        let links = self.tolls.by_route.links[route] + point.rates[row * self.tolls.by_route.links.len() + route].price;
        [self.tolls.by_route.servers[route], links, point.rows[row].band.price, point.rows[row].power.price]
    }

    /// Follows the prices until each efficiency is close to the best.
    #[inline(always)]
    pub fn update(&mut self, sheet: &Sheet<V>, shape: &Shape, point: &Point<V>, prices: &[f64], accuracy: Accuracy) {
        sheet.wiring.spread(shape, prices, Along::Sum, &mut self.tolls);
        let (rows, at_once) = (sheet.users.len(), rows_at_once(shape));
        for first in (0..rows).step_by(at_once) {
            let rows = first..rows.min(first + at_once);
            let mut miss = 1.0;
            for round in 1.. {
                self.requote(sheet, point, rows.clone());
                // A Newton step squares the miss, which spares the last check.
                if round == accuracy.rounds || miss * miss <= accuracy.miss {
                    break;
                }
                miss = self.advise(sheet, point, rows.clone()).largest();
                if miss <= accuracy.miss {
                    break;
                }
                for (quote, &advice) in self.all[sheet.routes_of(first).start..].iter_mut().zip(&self.advice) {
                    quote.radio = quote.better_radio(advice);
                }
            }
        }
    }

    #[inline(always)]
    fn requote(&mut self, sheet: &Sheet<V>, point: &Point<V>, rows: Range<usize>) {
        for row in rows {
            for (route, place) in sheet.routes_of(row).enumerate() {
                self.all[place] =
                    Quote::at(self.all[place].radio, &terms(sheet, row, route), &self.prices(point, row, route));
            }
        }
    }

    /// Returns the widest miss.
    #[inline(always)]
    fn advise(&mut self, sheet: &Sheet<V>, point: &Point<V>, rows: Range<usize>) -> V {
        let mut widest = V::zero();
        self.advice.clear();
        for row in rows {
            for (route, place) in sheet.routes_of(row).enumerate() {
                let advice = self.all[place].anatomy(sheet.users[row].energy, &self.prices(point, row, route)).advice();
                widest = advice.miss.abs().max(widest);
                self.advice.push(advice);
            }
        }
        widest
    }

    /// The cost of a bit on each user's cheapest route; infinite without one.
    #[inline(always)]
    pub fn cheapest(&self, sheet: &Sheet<V>, row: usize) -> V {
        let mut cheapest = V::splat(f64::INFINITY);
        for place in sheet.routes_of(row) {
            cheapest = sheet.per_windows[place].if_positive(cheapest.min(self.all[place].cost), cheapest);
        }
        cheapest
    }
}
