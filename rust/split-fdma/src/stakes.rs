//! The joules that each user has at stake.
//!
//! The targets of a user's pairs are weighted by its stake, so one with a millionth of another's cost follows the
//! same path. A resource's target is weighted by what its flows pay for that stage: costs follow the root of a
//! price, so a heavier barrier on a cheap link would bend the whole path.

use crate::loads::{Loads, Totals};
use crate::pair::Demand;
use crate::point::{Flow, Part, Point, Row};
use crate::quote::LINKS;
use crate::quotes::{Offer, Quotes};
use crate::seen::zeros;
use crate::sheet::Sheet;
use crate::tally::Tally;
use coopmec_blocks::lane_map::LaneMap;
use coopmec_numerics::lanes::Lanes;

pub struct Stakes<V> {
    /// For each row: the user's stake, and the weights of its band and of its power cap.
    pub users: Vec<V>,
    pub bands: Vec<V>,
    pub powers: Vec<V>,
    /// The share of a user's stake that each of its resources weighs at least.
    floor: f64,
    /// The weights of the servers and links.
    pub shared: Totals<V>,
    pub tally: Tally<V>,
}

/// The weight of each of a user's flows on an open route, and the least that its resources weigh.
#[derive(Clone, Copy)]
pub struct Weights<V> {
    pub flow: V,
    least: V,
}

impl<V: Lanes> Weights<V> {
    /// What is asked of the cap on a flow's rate.
    #[inline(always)]
    pub fn of_rate(self, offer: Offer<V>, flow: &Flow<V>) -> Demand<V> {
        let load = flow.bits * offer.quote.uses[LINKS];
        let weight = load.mul_add(offer.toll.links + flow.rate.price, offer.if_open(self.least));
        Demand { load, capacity: offer.path.rate, weight }
    }
}

/// A row's stakes and its own pairs.
#[inline(always)]
fn tally_users<V: Lanes>(
    sheet: &Sheet<V>,
    quotes: &Quotes<V>,
    own: &Row<V>,
    flows: &[Flow<V>],
    row: usize,
) -> (V, Tally<V>) {
    let user = &sheet.users[row];
    let (mut stakes, mut unsent) = (user.phone.energy(own.kept(user)), own.offloaded(user));
    let (mut products, mut residuals, mut pairs) = (V::zero(), V::zero(), V::one());
    for (&Flow { bits, regret, .. }, quote) in flows.iter().zip(&quotes.all[sheet.routes_of(row)]) {
        (stakes, unsent) = (bits.mul_add(quote.cost, stakes), unsent - bits);
        products = bits.mul_add(regret, products);
        residuals = bits.mul_add((quote.cost - own.level - regret).abs(), residuals);
    }
    residuals += (unsent * own.level).abs();
    for part in 0..2 {
        if sheet.parts[part] {
            let (Part { lower, upper }, live) = (own.parts[part], user.widths[part].indicator());
            let residual = (own.saving(user, part).0 - own.level + lower.price - upper.price).abs();
            pairs += live * 2.0;
            products += lower.product() + upper.product();
            residuals += live * residual * lower.slack.min(upper.slack);
        }
    }
    let stake = user.phone.max_sent.only_if_positive(stakes + sheet.least_stake);
    let (weights, senders) = (stake * pairs, user.phone.max_sent.indicator());
    let lags = (products + residuals) * weights.recip_or_zero();
    (stake, Tally { stakes, weights, products, residuals, lags, senders, ..Tally::zero() })
}

impl<V: Lanes> Stakes<V> {
    pub fn new(lane_map: &LaneMap) -> Self {
        let (by_row, shared) = (zeros(lane_map.users.len()), Totals::new(lane_map));
        Self { users: by_row.clone(), bands: by_row.clone(), powers: by_row, floor: 1.0, shared, tally: Tally::zero() }
    }

    #[inline(always)]
    pub fn weights(&self, sheet: &Sheet<V>, row: usize) -> Weights<V> {
        let flow = self.users[row] * sheet.users[row].per_routes;
        Weights { flow, least: flow * self.floor }
    }

    #[inline(always)]
    pub fn weigh(
        &mut self,
        (lane_map, sheet): (&LaneMap, &Sheet<V>),
        point: &Point<V>,
        quotes: &Quotes<V>,
        loads: &Loads<V>,
        target: f64,
    ) {
        // While only the unsent bits count, nothing is paid for what is ample, and the barrier alone keeps loads low.
        self.floor = target.max(sheet.least_stake);
        let mut tally = Tally::zero();
        for (row, user) in sheet.users.iter().enumerate() {
            let (own, flows) = point.row(sheet, row);
            let (stake, own_tally) = tally_users(sheet, quotes, own, flows, row);
            tally.add(&own_tally);
            self.users[row] = stake;
            let (weights, mut radio) = (self.weights(sheet, row), stake * self.floor);
            for ((offer, flow), totals) in quotes.offers(sheet, row).zip(flows).zip(&mut self.shared.by_route) {
                let [server, _, upload] = offer.quote.stages(&offer.prices(own, flow));
                let rate = weights.of_rate(offer, flow);
                radio = flow.bits.mul_add(upload, radio);
                totals.add(flow.bits.mul_add(server, offer.if_open(weights.least)), rate.weight);
                if offer.path.rated {
                    tally.count(flow.rate, rate, 1.0);
                }
            }
            let radio = user.airtime.only_if_positive(radio);
            (self.bands[row], self.powers[row]) = (radio, radio);
            if sheet.capped {
                tally.count(own.power, Demand::share(loads.powers[row], radio), 1.0);
            }
        }
        sheet.pool(&mut self.bands);
        let (rows, times) = if sheet.dedicated { (sheet.users.len(), 1.0) } else { (1, 1.0 / sheet.spread as f64) };
        for (row, own) in point.rows[..rows].iter().enumerate() {
            tally.count(own.band, Demand::share(loads.bands[row], self.bands[row]), times);
        }
        self.tally = tally;
        self.shared.close(lane_map);
    }
}
