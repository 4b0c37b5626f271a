//! The first point of a path: a guess that users and resources haggle over, or an earlier solution.

use crate::loads::Loads;
use crate::pair::{Demand, Pair, per};
use crate::point::{Flow, Part, Point, Row, sent};
use crate::quotes::Offer;
use crate::scene::Scene;
use crate::sheet::Sheet;
use crate::user::User;
use coopmec_numerics::lanes::Lanes;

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
fn balance<V: Lanes>(own: &Row<V>, user: &User<V>, flows: &mut [Flow<V>]) {
    let (offloaded, per_total) = (own.offloaded(user), per(sent(flows)));
    for flow in flows {
        flow.bits = flow.bits * per_total * offloaded;
    }
}

/// Without `margin`, spreads half of what each user may send evenly. With it, keeps the bits in `point` that far
/// inside their bounds.
#[inline(always)]
pub fn seat<V: Lanes>(sheet: &Sheet<V>, point: &mut Point<V>, margin: Option<f64>) {
    for (row, user) in sheet.users.iter().enumerate() {
        let (own, flows) = point.row_mut(sheet, row);
        let free = sent(flows) - user.phone.min_sent;
        place(own, user, [free, free - user.widths[0]], [margin.unwrap_or(0.5); 2]);
        let least = own.offloaded(user) * user.per_routes * margin.unwrap_or(1.0);
        for (flow, per_window) in flows.iter_mut().zip(&sheet.per_windows[sheet.routes_of(row)]) {
            flow.bits = per_window.only_if_positive(flow.bits.max(least));
        }
        balance(own, user, flows);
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
    for row in 0..sheet.users.len() {
        let (own, flows) = point.row_mut(sheet, row);
        own.band.price = if sheet.dedicated { own.band.price } else { common };
        let power = sheet.users[row].draw.only_if_positive(stakes.users[row]);
        for (pair, weight) in [(&mut own.band, stakes.bands[row]), (&mut own.power, power)] {
            pair.price = weight.only_if_positive(pair.price.max(weight * share));
        }
        let weight = stakes.weights(sheet, row).flow * share;
        for (offer, flow) in scene.offers(row).zip(flows) {
            flow.rate.price = offer.if_open(weight) * offer.path.per_rate;
        }
    }
}

/// Each user moves halfway to its best reply to the quotes.
#[inline(always)]
pub fn reply<V: Lanes>(scene: Scene<V>, point: &mut Point<V>) {
    let Scene { sheet, quotes, .. } = scene;
    for (row, user) in sheet.users.iter().enumerate() {
        let ((own, flows), phone) = (point.row_mut(sheet, row), &user.phone);
        let cheapest = quotes.cheapest(sheet, row).at_least(sheet.least_stake * 1e-3).at_most(1e300);
        let cubic = phone.bits - (cheapest * phone.inv_triple_cubic).sqrt().min(phone.bits) - phone.min_sent;
        let mut wanted = [cubic, user.widths[1] * (phone.linear_slope() * per(phone.linear_slope() + cheapest))];
        // A user whose routes are dear keeps sending so few bits that they cost a small share of its phone's energy.
        let least = (phone.marginal_energy(phone.min_sent) * per(cheapest)).at_most(1.0) * 0.035;
        for (part, wanted) in wanted.iter_mut().enumerate() {
            if sheet.parts[part] {
                let width = user.widths[part];
                *wanted = wanted.max(width * least).min(width * 0.9).sqrt() * own.parts[part].lower.slack.sqrt();
            }
        }
        place(own, user, wanted, [1e-20, 0.1]);
        let least = sent(flows) * user.per_routes * 0.05;
        for (flow, quote) in flows.iter_mut().zip(&quotes.all[sheet.routes_of(row)]) {
            let bargain = (cheapest * per(quote.cost)).at_most(1.0).at_least(1e-10);
            flow.bits = flow.bits.only_if_positive(flow.bits.max(least) * bargain * bargain);
        }
        balance(own, user, flows);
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
    let longest = 1.0 - share.sqrt();
    for row in 0..scene.sheet.users.len() {
        let ((own, flows), weight) = (point.row_mut(scene.sheet, row), scene.stakes.weights(scene.sheet, row).flow);
        for (offer @ Offer { path, per_window, toll, quote }, flow) in scene.offers(row).zip(flows) {
            if !path.rated {
                continue;
            }
            let [server, links, upload] = quote.stages(&offer.prices(own, flow));
            // The links' share of the window, and with it the ratio of their root to that of the other stages.
            let time = (flow.bits * path.per_rate * per_window).at_most(longest);
            let others = (server + upload) * time * (V::one() - time).recip();
            let price = others * per((server + links + upload) * per_window) * others - toll.links;
            let least = offer.if_open(weight * share) * path.per_rate;
            flow.rate.price = least.only_if_positive(price.max(least));
        }
    }
}

/// Sets the levels the share `discount` below the cheapest quotes, and completes every pair.
#[inline(always)]
pub fn centre<V: Lanes>(scene: Scene<V>, point: &mut Point<V>, target: f64, discount: f64) {
    let Scene { sheet, quotes, stakes, .. } = scene;
    for (row, user) in sheet.users.iter().enumerate() {
        let ((own, flows), stake) = (point.row_mut(sheet, row), stakes.users[row] * target);
        let (cheapest, least_gap) = (quotes.cheapest(sheet, row), stake * per(user.phone.max_sent) * discount);
        own.level = user.phone.max_sent.only_if_positive(cheapest - (cheapest * discount).max(least_gap));
        own.band.centre(Demand::share(V::zero(), stakes.bands[row]), target);
        own.power.centre(Demand::share(V::zero(), stakes.powers[row]), target);
        for part in 0..2 {
            let gain = own.saving(user, part).0 - own.level;
            let Part { lower, upper } = &mut own.parts[part];
            for (pair, gain) in [(lower, -gain), (upper, gain)] {
                pair.price = user.widths[part].only_if_positive(stake * per(pair.slack) + gain.at_least(0.0));
            }
        }
        let weights = stakes.weights(sheet, row);
        for (offer, flow) in scene.offers(row).zip(flows) {
            // A flow that is dear but not yet small begins on the path, with a residual in place of a large product.
            let central = weights.flow * target * per(flow.bits);
            flow.regret = offer.per_window.if_positive((offer.quote.cost - own.level).min(central), V::one());
            flow.rate.centre(weights.of_rate(offer, flow), target);
        }
    }
}
