//! The first point of a path: a guess that users and resources haggle over, or an earlier solution.

use crate::block::Block;
use crate::iterate::{FlowVariables, Iterate, Segment, UserVariables, sent};
use crate::loads::Loads;
use crate::pair::{Pair, Usage, inv};
use crate::routes::Route;
use crate::user::User;
use crate::view::View;
use coopmec_numerics::lanes::Lanes;

/// Sends `sent` bits of each part, but keeps these shares of its width from the two ends.
#[inline(always)]
fn place<V: Lanes>(own: &mut UserVariables<V>, user: &User<V>, sent: [V; 2], margins: [f64; 2]) {
    for ((segment, width), sent) in own.segments.iter_mut().zip(user.widths).zip(sent) {
        let sent = sent.max(width * margins[0]).min(width * (1.0 - margins[1]));
        segment.lower = Pair { slack: width.if_positive(sent, V::one()), price: V::zero() };
        segment.upper = Pair { slack: width.if_positive(width - sent, V::one()), price: V::zero() };
    }
}

/// Scales a row's flows so that they add up to what it offloads.
#[inline(always)]
fn balance<V: Lanes>(own: &UserVariables<V>, user: &User<V>, flows: &mut [FlowVariables<V>]) {
    let (offloaded, inv_total) = (own.offloaded(user), inv(sent(flows)));
    for flow in flows {
        flow.bits = flow.bits * inv_total * offloaded;
    }
}

/// Without `margin`, spreads half of what each user may send evenly. With it, keeps the bits in `iterate` that far
/// inside their bounds.
#[inline(always)]
pub fn seat<V: Lanes>(block: &Block<V>, iterate: &mut Iterate<V>, margin: Option<f64>) {
    for (row, user) in block.users.iter().enumerate() {
        let (own, flows) = iterate.row_mut(block, row);
        let free = sent(flows) - user.phone.min_sent;
        place(own, user, [free, free - user.widths[0]], [margin.unwrap_or(0.5); 2]);
        let least = own.offloaded(user) * user.inv_routes * margin.unwrap_or(1.0);
        for (flow, inv_window) in flows.iter_mut().zip(&block.inv_windows[block.routes_of(row)]) {
            flow.bits = inv_window.only_if_positive(flow.bits.max(least));
        }
        balance(own, user, flows);
    }
}

/// Prices every band, power cap and rate at the share `share` of its weight, or keeps a higher price.
#[inline(always)]
pub fn open<V: Lanes>(view: View<V>, iterate: &mut Iterate<V>, share: f64) {
    let View { block, stakes, .. } = view;
    let mut common = V::zero();
    for own in &iterate.rows {
        common = common.min(-own.band.price);
    }
    // An earlier solution may have had other bands, but users of one band must agree on its price.
    let common = -common.group_min(block.lanes_per_cell);
    for row in 0..block.users.len() {
        let (own, flows) = iterate.row_mut(block, row);
        own.band.price = if block.dedicated { own.band.price } else { common };
        let power = block.users[row].draw.only_if_positive(stakes.users[row]);
        for (pair, weight) in [(&mut own.band, stakes.bands[row]), (&mut own.power, power)] {
            pair.price = weight.only_if_positive(pair.price.max(weight * share));
        }
        let weight = stakes.weights(block, row).flow * share;
        for (offer, flow) in view.offers(row).zip(flows) {
            flow.rate.price = offer.if_open(weight) * offer.path.inv_rate;
        }
    }
}

/// Each user moves halfway to its best reply to the quotes.
#[inline(always)]
pub fn reply<V: Lanes>(view: View<V>, iterate: &mut Iterate<V>) {
    let View { block, unit_costs, .. } = view;
    for (row, user) in block.users.iter().enumerate() {
        let ((own, flows), phone) = (iterate.row_mut(block, row), &user.phone);
        let cheapest = unit_costs.cheapest(block, row).at_least(block.least_stake * 1e-3).at_most(1e300);
        let cubic = phone.bits - (cheapest * phone.inv_triple_cubic).sqrt().min(phone.bits) - phone.min_sent;
        let mut wanted = [cubic, user.widths[1] * (phone.linear_slope() * inv(phone.linear_slope() + cheapest))];
        // A user whose routes are dear keeps sending so few bits that they cost a small share of its phone's energy.
        let least = (phone.marginal_energy(phone.min_sent) * inv(cheapest)).at_most(1.0) * 0.035;
        for (segment, wanted) in wanted.iter_mut().enumerate() {
            if block.segments[segment] {
                let width = user.widths[segment];
                *wanted = wanted.max(width * least).min(width * 0.9).sqrt() * own.segments[segment].lower.slack.sqrt();
            }
        }
        place(own, user, wanted, [1e-20, 0.1]);
        let least = sent(flows) * user.inv_routes * 0.05;
        for (flow, unit_cost) in flows.iter_mut().zip(&unit_costs.all[block.routes_of(row)]) {
            let bargain = (cheapest * inv(unit_cost.cost)).at_most(1.0).at_least(1e-10);
            flow.bits = flow.bits.only_if_positive(flow.bits.max(least) * bargain * bargain);
        }
        balance(own, user, flows);
    }
}

#[inline(always)]
pub fn haggle<V: Lanes>(loads: &Loads<V>, iterate: &mut Iterate<V>) {
    for (row, own) in iterate.rows.iter_mut().enumerate() {
        own.band.haggle(Usage::share(loads.bands[row], V::zero()));
        own.power.haggle(Usage::share(loads.powers[row], V::zero()));
    }
}

/// Gives each cap on a rate the price at which its flow would just meet it, but at least `share` of its weight.
#[inline(always)]
pub fn fit_rates<V: Lanes>(view: View<V>, iterate: &mut Iterate<V>, share: f64) {
    let longest = 1.0 - share.sqrt();
    for row in 0..view.block.users.len() {
        let ((own, flows), weight) = (iterate.row_mut(view.block, row), view.stakes.weights(view.block, row).flow);
        for (offer @ Route { path, inv_window, dual, unit_cost }, flow) in view.offers(row).zip(flows) {
            if !path.rated {
                continue;
            }
            let [server, links, upload] = unit_cost.stages(&offer.prices(own, flow));
            // The links' share of the window, and with it the ratio of their root to that of the other stages.
            let time = (flow.bits * path.inv_rate * inv_window).at_most(longest);
            let others = (server + upload) * time * (V::one() - time).recip();
            let price = others * inv((server + links + upload) * inv_window) * others - dual.links;
            let least = offer.if_open(weight * share) * path.inv_rate;
            flow.rate.price = least.only_if_positive(price.max(least));
        }
    }
}

/// Sets the levels the share `discount` below the cheapest quotes, and completes every pair.
#[inline(always)]
pub fn centre<V: Lanes>(view: View<V>, iterate: &mut Iterate<V>, target: f64, discount: f64) {
    let View { block, unit_costs, stakes, .. } = view;
    for (row, user) in block.users.iter().enumerate() {
        let ((own, flows), stake) = (iterate.row_mut(block, row), stakes.users[row] * target);
        let (cheapest, least_gap) = (unit_costs.cheapest(block, row), stake * inv(user.phone.max_sent) * discount);
        own.nu = user.phone.max_sent.only_if_positive(cheapest - (cheapest * discount).max(least_gap));
        own.band.centre(Usage::share(V::zero(), stakes.bands[row]), target);
        own.power.centre(Usage::share(V::zero(), stakes.powers[row]), target);
        for segment in 0..2 {
            let gain = own.saving(user, segment).0 - own.nu;
            let Segment { lower, upper } = &mut own.segments[segment];
            for (pair, gain) in [(lower, -gain), (upper, gain)] {
                pair.price = user.widths[segment].only_if_positive(stake * inv(pair.slack) + gain.at_least(0.0));
            }
        }
        let weights = stakes.weights(block, row);
        for (offer, flow) in view.offers(row).zip(flows) {
            // A flow that is dear but not yet small begins on the path, with a residual in place of a large product.
            let central = weights.flow * target * inv(flow.bits);
            flow.reduced_cost = offer.inv_window.if_positive((offer.unit_cost.cost - own.nu).min(central), V::one());
            flow.rate.centre(weights.of_rate(offer, flow), target);
        }
    }
}
