//! The quotes of a block's routes, kept up with the prices.

use crate::point::{Flow, Point, Row};
use crate::quote::{Advice, Four, Quote, Terms};
use crate::seen::Seen;
use crate::sheet::{Path, Sheet};
use crate::user::User;
use coopmec_blocks::incidence::{Reduction, ServerAndLinks};
use coopmec_blocks::lane_map::LaneMap;
use coopmec_numerics::lambert::SpectralEfficiency;
use coopmec_numerics::lanes::Lanes;
use std::ops::Range;

/// How closely the efficiencies follow the prices.
#[derive(Clone, Copy)]
pub struct Accuracy {
    miss: f64,
    /// If not, the efficiencies take one step, and the costs and uses are those from before it.
    settled: bool,
}

const MAX_ROUNDS: usize = 12;

impl Accuracy {
    pub const GUESS: Self = Self { miss: 0.1, settled: false };
    pub const PROOF: Self = Self { miss: 1e-9, settled: true };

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
fn rows_at_once(lane_map: &LaneMap) -> usize {
    16usize.div_ceil(lane_map.routes.len()).min(lane_map.users.len())
}

/// A row's route: all that is known of it besides its flow.
#[derive(Clone, Copy)]
pub struct Offer<'a, V> {
    pub path: &'a Path<V>,
    pub per_window: V,
    pub toll: &'a ServerAndLinks<V>,
    pub quote: &'a Quote<V>,
}

impl<V: Lanes> Offer<'_, V> {
    #[inline(always)]
    pub fn terms(&self, user: &User<V>) -> Terms<V> {
        let (fee, per_window) = (self.path.fee(user), self.per_window);
        Terms { cycles: user.cycles, airtime: user.airtime, energy: user.energy, draw: user.draw, fee, per_window }
    }

    #[inline(always)]
    pub fn prices(&self, own: &Row<V>, flow: &Flow<V>) -> Four<V> {
        [self.toll.server, self.toll.links + flow.rate.price, own.band.price, own.power.price]
    }

    /// `value` where the route is open, and 0 elsewhere.
    #[inline(always)]
    pub fn if_open(&self, value: V) -> V {
        self.per_window.only_if_positive(value)
    }
}

impl<V: Lanes> Quotes<V> {
    pub fn new(lane_map: &LaneMap) -> Self {
        let all = Vec::with_capacity(lane_map.users.len() * lane_map.routes.len());
        Self {
            tolls: Seen::new(lane_map),
            all,
            advice: vec![Advice::default(); rows_at_once(lane_map) * lane_map.routes.len()],
        }
    }

    /// Forgets all prices: a bit then costs only its least energy.
    #[inline(always)]
    pub fn reset(&mut self, sheet: &Sheet<V>) {
        let radio = SpectralEfficiency::at(V::one());
        self.all.clear();
        for user in &sheet.users {
            self.all
                .resize(self.all.len() + sheet.paths.len(), Quote { radio, cost: user.energy, uses: [V::zero(); 4] });
        }
    }

    /// Slices are cut once for a row: an index for each value would take more instructions than the arithmetic.
    #[inline(always)]
    pub fn offers<'a>(&'a self, sheet: &'a Sheet<V>, row: usize) -> impl Iterator<Item = Offer<'a, V>> {
        let (tolls, places) = (&self.tolls.by_route[..sheet.paths.len()], sheet.routes_of(row));
        let own = sheet.per_windows[places.clone()].iter().zip(&self.all[places]);
        sheet.paths.iter().zip(tolls).zip(own).map(
            #[inline(always)]
            |((path, toll), (&per_window, quote))| Offer { path, per_window, toll, quote },
        )
    }

    /// Follows the prices until each efficiency is close to the best.
    #[inline(always)]
    pub fn update(
        &mut self,
        sheet: &Sheet<V>,
        lane_map: &LaneMap,
        point: &Point<V>,
        prices: &[f64],
        accuracy: Accuracy,
    ) {
        self.tolls.gather(lane_map, prices, Reduction::Sum);
        let (mut first, at_once) = (0, rows_at_once(lane_map));
        while first < sheet.users.len() {
            let (rows, mut miss) = (first..sheet.users.len().min(first + at_once), 1.0);
            for round in 1.. {
                // A Newton step squares the miss, which spares the last check.
                let last = round == MAX_ROUNDS || miss * miss <= accuracy.miss;
                miss = self.requote(sheet, point, rows.clone(), !last).largest();
                if miss <= accuracy.miss {
                    break;
                }
                for (quote, &advice) in self.all[sheet.routes_of(first).start..].iter_mut().zip(&self.advice) {
                    quote.radio = quote.better_radio(advice);
                }
                if !accuracy.settled {
                    break;
                }
            }
            first = rows.end;
        }
    }

    /// If it is to `advise`, it returns the widest miss; otherwise 0.
    #[inline(always)]
    fn requote(&mut self, sheet: &Sheet<V>, point: &Point<V>, rows: Range<usize>, advise: bool) -> V {
        let (mut widest, mut advice) = (V::zero(), self.advice.iter_mut());
        let routes = sheet.paths.iter().zip(&self.tolls.by_route[..sheet.paths.len()]);
        for row in rows {
            let (user, (own, flows), places) = (&sheet.users[row], point.row(sheet, row), sheet.routes_of(row));
            let places = sheet.per_windows[places.clone()].iter().zip(&mut self.all[places]).zip(flows);
            for ((path, toll), ((&per_window, quote), flow)) in routes.clone().zip(places) {
                let offer = Offer { path, per_window, toll, quote };
                let prices = offer.prices(own, flow);
                *quote = Quote::at(quote.radio, &offer.terms(user), &prices);
                if advise && let Some(advice) = advice.next() {
                    *advice = quote.anatomy(user.energy, &prices).advice();
                    widest = advice.miss.abs().max(widest);
                }
            }
        }
        widest
    }

    /// The cost of a bit on each user's cheapest route; infinite without one.
    #[inline(always)]
    pub fn cheapest(&self, sheet: &Sheet<V>, row: usize) -> V {
        let mut cheapest = V::splat(f64::INFINITY);
        for (per_window, quote) in sheet.per_windows[sheet.routes_of(row)].iter().zip(&self.all[sheet.routes_of(row)]) {
            cheapest = per_window.if_positive(cheapest.min(quote.cost), cheapest);
        }
        cheapest
    }
}
