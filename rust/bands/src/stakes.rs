//! The joules that each user has at stake.
//!
//! The targets of a user's pairs are weighted by its stake, so one with a millionth of another's cost follows the
//! same path. A resource's target is weighted by what its flows pay for that stage: costs follow the root of a
//! price, so a heavier barrier on a cheap link would bend the whole path.

use crate::loads::{Loads, total_by_slot};
use crate::pair::Demand;
use crate::point::{Part, Point};
use crate::quote::LINKS;
use crate::quotes::Quotes;
use crate::sheet::Sheet;
use crate::tally::Tally;
use crate::wiring::{ByRoute, zeros};
use coopmec_floor::lanes::Lanes;
use coopmec_floor::layout::Shape;

pub struct Stakes<V> {
    by_route: ByRoute<V>,
    /// For each row: the user's stake, and the weights of its band and of its power cap.
    pub users: Vec<V>,
    pub bands: Vec<V>,
    pub powers: Vec<V>,
    /// The share of a user's stake that each of its resources weighs at least.
    floor: f64,
    /// Each cell's weight on each resource that it reaches.
    pub shared: Vec<V>,
    pub tally: Tally<V>,
}

impl<V: Lanes> Stakes<V> {
    pub fn new(shape: &Shape) -> Self {
        let (by_row, shared) = (zeros(shape.users.len()), zeros(shape.resources.len()));
        Self {
            by_route: ByRoute::new(shape),
            users: by_row.clone(),
            bands: by_row.clone(),
            powers: by_row,
            floor: 1.0,
            shared,
            tally: Tally::zero(),
        }
    }

    /// The weight of a user's flow on an open route.
    #[inline(always)]
    pub fn of_route(&self, sheet: &Sheet<V>, row: usize, place: usize) -> V {
        sheet.per_windows[place].if_positive(self.users[row] * sheet.users[row].per_routes, V::zero())
    }

    /// What is asked of the cap on a flow's rate.
    #[inline(always)]
    pub fn of_rate(
        &self,
        sheet: &Sheet<V>,
        point: &Point<V>,
        quotes: &Quotes<V>,
        (row, route): (usize, usize),
    ) -> Demand<V> {
        let place = row * sheet.paths.len() + route;
        let load = point.bits[place] * quotes.all[place].uses[LINKS];
        let weight =
            load.mul_add(quotes.prices(point, row, route)[LINKS], self.of_route(sheet, row, place) * self.floor);
        Demand { load, capacity: sheet.paths[route].rate, weight }
    }

    #[inline(always)]
    fn weigh_user(&mut self, sheet: &Sheet<V>, point: &Point<V>, quotes: &Quotes<V>, row: usize) {
        let (user, own) = (&sheet.users[row], &point.rows[row]);
        let (mut stake, mut unsent) = (user.phone.energy(own.kept(user)), own.offloaded(user));
        let (mut products, mut residuals, mut pairs) = (V::zero(), V::zero(), V::one());
        for place in sheet.routes_of(row) {
            let (bits, regret, cost) = (point.bits[place], point.regrets[place], quotes.all[place].cost);
            (stake, unsent) = (bits.mul_add(cost, stake), unsent - bits);
            products += bits * regret;
            residuals += bits * (cost - own.level - regret).abs();
        }
        residuals += (unsent * own.level).abs();
        for part in (0..2).filter(|&part| sheet.parts[part]) {
            let (Part { lower, upper }, live) = (own.parts[part], user.widths[part].indicator());
            let residual = (own.saving(user, part).0 - own.level + lower.price - upper.price).abs();
            pairs += live * 2.0;
            products += lower.product() + upper.product();
            residuals += live * residual * lower.slack.min(upper.slack);
        }
        self.users[row] = user.phone.most.if_positive(stake + sheet.least_stake, V::zero());
        let (weights, senders) = (self.users[row] * pairs, user.phone.most.indicator());
        let lags = (products + residuals) * weights.recip_or_zero();
        self.tally.add(&Tally { stakes: stake, weights, products, residuals, lags, senders, ..Tally::zero() });
    }

    #[inline(always)]
    pub fn weigh(&mut self, sheet: &Sheet<V>, point: &Point<V>, quotes: &Quotes<V>, loads: &Loads<V>, target: f64) {
        // While only the unsent bits count, nothing is paid for what is ample, and the barrier alone keeps loads low.
        let floor = target.max(sheet.least_stake);
        (self.tally, self.floor) = (Tally::zero(), floor);
        for row in 0..sheet.users.len() {
            self.weigh_user(sheet, point, quotes, row);
            let mut radio = self.users[row] * floor;
            for ((route, place), path) in sheet.routes_of(row).enumerate().zip(&sheet.paths) {
                let [server, weight, upload] = quotes.all[place].stages(&quotes.prices(point, row, route));
                let (bits, least) = (point.bits[place], self.of_route(sheet, row, place) * floor);
                let weight = bits.mul_add(weight, least);
                radio = bits.mul_add(upload, radio);
                self.by_route.add(route, bits.mul_add(server, least), weight);
                if path.rated {
                    let load = point.bits[place] * quotes.all[place].uses[LINKS];
                    self.tally.count(point.rates[place], Demand { load, capacity: path.rate, weight }, 1.0);
                }
            }
            self.powers[row] = sheet.users[row].airtime.if_positive(radio, V::zero());
            self.bands[row] = self.powers[row];
        }
        sheet.pool(&mut self.bands);
        for (row, own) in point.rows.iter().enumerate() {
            self.tally.count(own.band, Demand::share(loads.bands[row], self.bands[row]), sheet.once());
            self.tally.count(own.power, Demand::share(loads.powers[row], self.powers[row]), 1.0);
        }
        total_by_slot(sheet, &mut self.by_route, &mut self.shared);
    }
}
