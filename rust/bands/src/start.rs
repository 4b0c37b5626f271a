//! The first point of a path: a guess that users and resources haggle over, or an earlier solution.

use crate::loads::Loads;
use crate::pair::{Demand, Pair, per};
use crate::point::{Part, Point, Row};
use crate::scene::Scene;
use crate::sheet::{Sheet, total};
use crate::user::User;
use coopmec_floor::lanes::Lanes;

/// Sends `sent` bits of each part, but keeps these shares of its width from the two ends.
#[inline(always)]
fn place<V: Lanes>(own: &mut Row<V>, user: &User<V>, sent: [V; 2], margins: [f64; 2]) {
    for ((part, width), sent) in own.parts.iter_mut().zip(user.widths).zip(sent) {
        let sent = sent.max(width * margins[0]).min(width * (1.0 - margins[1]));
        part.lower = Pair { slack: width.if_positive(sent, V::one()), price: V::zero() };
        part.upper = Pair { slack: width.if_positive(width - sent, V::one()), price: V::zero() };
    }
}

/// Scales a row's flows so that they add up to what it offloads.
#[inline(always)]
fn balance<V: Lanes>(sheet: &Sheet<V>, point: &mut Point<V>, row: usize) {
    let (offloaded, flows) = (point.rows[row].offloaded(&sheet.users[row]), &mut point.bits[sheet.routes_of(row)]);
    let per_total = per(total(flows));
    for bits in flows {
        *bits = *bits * per_total * offloaded;
    }
}

/// Without `margin`, spreads half of what each user may send evenly. With it, keeps the bits in `point` that far
/// inside their bounds.
#[inline(always)]
pub fn seat<V: Lanes>(sheet: &Sheet<V>, point: &mut Point<V>, margin: Option<f64>) {
    for (row, user) in sheet.users.iter().enumerate() {
        let free = total(&point.bits[sheet.routes_of(row)]) - user.phone.least;
        let own = &mut point.rows[row];
        place(own, user, [free, free - user.widths[0]], [margin.unwrap_or(0.5); 2]);
        let least = own.offloaded(user) * user.per_routes * margin.unwrap_or(1.0);
        for place in sheet.routes_of(row) {
            let bits = if margin.is_some() { point.bits[place].max(least) } else { least };
            point.bits[place] = sheet.per_windows[place].if_positive(bits, V::zero());
            (point.regrets[place], point.rates[place]) = (V::one(), Pair::absent());
        }
        balance(sheet, point, row);
    }
}

/// Prices every band, power cap and rate at the share `share` of its weight, or keeps a higher price.
#[inline(always)]
pub fn open<V: Lanes>(scene: Scene<V>, point: &mut Point<V>, share: f64) {
    let Scene { sheet, stakes, .. } = scene;
    let mut common = V::zero();
    for own in &point.rows {
        common = common.min(-own.band.price);
    }
    // An earlier solution may have had other bands, but users of one band must agree on its price.
    let common = -common.group_min(sheet.spread);
    for (row, own) in point.rows.iter_mut().enumerate() {
        own.band.price = if sheet.dedicated { own.band.price } else { common };
        let power = sheet.users[row].draw.if_positive(stakes.users[row], V::zero());
        for (pair, weight) in [(&mut own.band, stakes.bands[row]), (&mut own.power, power)] {
            pair.price = weight.if_positive(pair.price.max(weight * share), V::zero());
        }
        for (place, path) in sheet.routes_of(row).zip(&sheet.paths) {
            point.rates[place].price = stakes.of_route(sheet, row, place) * share * path.rate.recip_or_zero();
        }
    }
}

/// Each user moves halfway to its best reply to the quotes.
#[inline(always)]
pub fn reply<V: Lanes>(scene: Scene<V>, point: &mut Point<V>) {
    let Scene { sheet, quotes, .. } = scene;
    for (row, user) in sheet.users.iter().enumerate() {
        let (own, phone) = (&mut point.rows[row], &user.phone);
        let cheapest = quotes.cheapest(sheet, row).at_least(sheet.least_stake * 1e-3).at_most(1e300);
        let cubic = phone.bits - (cheapest * phone.per_triple_local).sqrt().min(phone.bits) - phone.least;
        let mut sent = [cubic, user.widths[1] * (phone.flat_price() * per(phone.flat_price() + cheapest))];
        // A dear route keeps so few bits that they cost about a tenth of a cheap one's.
        let least = (phone.saving(phone.least) * per(cheapest)).at_most(1.0) * 0.1;
        for ((sent, width), part) in sent.iter_mut().zip(user.widths).zip(own.parts) {
            *sent = sent.max(width * least).min(width * 0.9).sqrt() * part.lower.slack.sqrt();
        }
        place(own, user, sent, [1e-20, 0.1]);
        let least = total(&point.bits[sheet.routes_of(row)]) * user.per_routes * 0.03;
        for place in sheet.routes_of(row) {
            let bits = point.bits[place];
            let bargain = (cheapest * per(quotes.all[place].cost)).at_most(1.0).at_least(1e-20);
            point.bits[place] = bits.if_positive((bits * bargain).max(least * bargain), V::zero());
        }
        balance(sheet, point, row);
    }
}

#[inline(always)]
pub fn haggle<V: Lanes>(loads: &Loads<V>, point: &mut Point<V>) {
    for (row, own) in point.rows.iter_mut().enumerate() {
        own.band.haggle(Demand::share(loads.bands[row], V::zero()));
        own.power.haggle(Demand::share(loads.powers[row], V::zero()));
    }
}

/// Gives each cap on a rate the price at which its flow would just meet it, but at least `share` of its weight.
#[inline(always)]
pub fn fit_rates<V: Lanes>(scene: Scene<V>, point: &mut Point<V>, share: f64) {
    let Scene { sheet, quotes, stakes, .. } = scene;
    for (row, user) in sheet.users.iter().enumerate() {
        for ((route, place), path) in sheet.routes_of(row).enumerate().zip(&sheet.paths).filter(|(_, path)| path.rated)
        {
            let anatomy = quotes.all[place].anatomy(user.energy, &quotes.prices(point, row, route));
            let (per_rate, per_window) = (path.rate.recip_or_zero(), sheet.per_windows[place]);
            // The links' share of the window, and with it the ratio of their root to that of the other stages.
            let time = (point.bits[place] * per_rate * per_window).at_most(1.0 - share.sqrt());
            let others = (anatomy.stages[0] + anatomy.stages[2]) * time * (V::one() - time).recip();
            let price = others * per(anatomy.paid * per_window) * others - quotes.tolls.by_route.links[route];
            let least = stakes.of_route(sheet, row, place) * share * per_rate;
            point.rates[place].price = least.if_positive(price.max(least), V::zero());
        }
    }
}

/// Sets the levels the share `discount` below the cheapest quotes, and completes every pair.
#[inline(always)]
pub fn centre<V: Lanes>(scene: Scene<V>, point: &mut Point<V>, target: f64, discount: f64) {
    let Scene { sheet, quotes, stakes, .. } = scene;
    for (row, user) in sheet.users.iter().enumerate() {
        let (own, stake) = (&mut point.rows[row], stakes.users[row] * target);
        let (cheapest, least_gap) = (quotes.cheapest(sheet, row), stake * per(user.phone.most) * discount);
        own.level = user.phone.most.if_positive(cheapest - (cheapest * discount).max(least_gap), V::zero());
        own.band.centre(Demand::share(V::zero(), stakes.bands[row]), target);
        own.power.centre(Demand::share(V::zero(), stakes.powers[row]), target);
        for part in 0..2 {
            let gain = own.saving(user, part).0 - own.level;
            let Part { lower, upper } = &mut own.parts[part];
            for (pair, gain) in [(lower, -gain), (upper, gain)] {
                pair.price = user.widths[part].if_positive(stake * per(pair.slack) + gain.at_least(0.0), V::zero());
            }
        }
        for (route, place) in sheet.routes_of(row).enumerate() {
            let demand = stakes.of_rate(sheet, point, quotes, (row, route));
            point.regrets[place] =
                sheet.per_windows[place].if_positive(quotes.all[place].cost - point.rows[row].level, V::one());
            point.rates[place].centre(demand, target);
            let central = stakes.of_route(sheet, row, place) * target * per(point.regrets[place]);
            point.bits[place] = point.bits[place].max(central.min(user.phone.most * user.per_routes) * 0.01);
        }
    }
}
