//! The quotes of a block's routes, kept up with the prices.

use crate::point::Point;
use crate::quote::{Four, Quote, Terms};
use crate::sheet::Sheet;
use crate::wiring::{Along, Seen};
use coopmec_floor::kernel::radio::Efficiency;
use coopmec_floor::lanes::Lanes;
use coopmec_floor::layout::Shape;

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
        Self { tolls: Seen::new(shape), all }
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
        for row in 0..sheet.users.len() {
            // A round takes all the row's routes, so that their long chains of arithmetic overlap.
            for round in 1.. {
                let mut settled = true;
                for (route, place) in sheet.routes_of(row).enumerate() {
                    let prices = self.prices(point, row, route);
                    let mut quote = Quote::at(self.all[place].radio, &terms(sheet, row, route), &prices);
                    let anatomy = quote.anatomy(sheet.users[row].energy, &prices);
                    let miss = anatomy.miss();
                    if round < accuracy.rounds && miss.abs().any_above(accuracy.miss) {
                        (quote.radio, settled) = (quote.better_radio(&anatomy, miss), false);
                    }
                    self.all[place] = quote;
                }
                if settled {
                    break;
                }
            }
        }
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
