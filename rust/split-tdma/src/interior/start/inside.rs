//! Moves a rough allocation strictly inside its bounds, and onto the central path.

use crate::instance::block::{Block, Route};
use crate::interior::airtime::{Filling, fill_frame, frame_weight};
use crate::interior::tally::Tally;
use crate::state::pair::{Pair, Span};
use crate::state::point::{Point, Sharing};
use coopmec_numerics::lambert::SpectralEfficiency;
use coopmec_numerics::lanes::Lanes;

/// Shrinks each user's `optional` bits until they fit the frame at `nats`, and at a `share` of the
/// power caps. Then divides them at the phone's knee: the share `margin` evenly, the rest at its best.
#[inline(always)]
pub fn fit_airtime<V: Lanes>(block: &Block<V>, point: &mut Point<V>, nats: f64, share: V, margin: f64) {
    let mut needed = V::zero();
    for (user, point) in block.users.iter().zip(&point.users) {
        needed = point.optional.mul_add((user.per_capped_nats * share.recip()).at_least(1.0 / nats), needed);
    }
    let scale =
        (point.optional_airtime(block) / (needed.group_sum(block.spread) * block.cell.per_bandwidth)).at_most(1.0);
    for (row, (user, own)) in block.users.iter().zip(&mut point.users).enumerate() {
        let (optional, room) = (own.optional * scale, user.phone.max_sent - user.phone.min_sent);
        (own.optional, own.curved, own.radio) = (optional, Span::at(optional, room), SpectralEfficiency::default());
        if let Some(flat) = point.flats.get_mut(row) {
            let (flat_room, even) = (user.flat_room(), optional * room.recip_or_zero() * margin);
            let curved_room = room - flat_room;
            *flat = Span::at(
                even.mul_add(flat_room, (optional - curved_room).at_least(0.0).min(flat_room) * (1.0 - margin)),
                flat_room,
            );
            own.curved = Span::at(even.mul_add(curved_room, optional.min(curved_room) * (1.0 - margin)), curved_room);
            own.optional = own.curved.lower.slack + flat.lower.slack;
        }
    }
}

/// The sharing nearest to `excess` that leaves the share `margin` of the room under the route's cap.
#[inline(always)]
pub fn sharing<V: Lanes>(route: &Route<V>, flow: V, excess: V, margin: f64) -> Sharing<V> {
    let (exists, room) = (flow * route.shared, (route.cap() - flow).at_least(0.0));
    let excess = excess.at_least(1e-12).at_most(1e12).max(flow * (room * (1.0 - margin)).recip_or_zero());
    let slack = room.min(exists).only_if_positive((room - flow * excess.recip()).max(room * margin));
    Sharing { excess: exists.only_if_positive(excess), cap: Pair { slack, price: V::zero() } }
}

/// The number of barrier pairs, counted by weight.
#[inline(always)]
pub fn pairs<V: Lanes>(block: &Block<V>, point: &Point<V>) -> V {
    let mut pairs = block.once() * (frame_weight(block) + 2.0);
    for span in point.users.iter().map(|user| &user.curved).chain(&point.flats) {
        pairs += span.lower.slack.indicator() * 2.0;
    }
    for pair in point.routes.iter().chain(point.sharings.iter().map(|sharing| &sharing.cap)) {
        pairs += pair.slack.indicator();
    }
    pairs
}

/// Gives every slack the multiplier that makes its product `target`. `accuracy` is that of `ln lambda`.
#[inline(never)]
pub fn centre<V: Lanes>(block: &Block<V>, point: &mut Point<V>, target: f64, accuracy: f64, tally: &mut Tally<V>) {
    on_lanes!({
        let aim = V::splat(target);
        for pair in point.routes.iter_mut().chain(point.sharings.iter_mut().map(|sharing| &mut sharing.cap)) {
            *pair = Pair::centred(pair.slack, aim);
        }
        for span in point.users.iter_mut().map(|user| &mut user.curved).chain(&mut point.flats) {
            *span = span.centred(aim);
        }
        let Span { lower, upper } = &mut point.cell.frame;
        (*lower, *upper) = (
            Pair::centred(lower.slack, block.cell.live * target),
            Pair::centred(upper.slack, frame_weight(block) * target),
        );
        let (fees, guess) = (point.settle_flows(block), point.cell.airtime.price + aim / point.frame());
        fill_frame(block, point, &Filling { guess, product: aim, accuracy, fees });
        *tally = Tally::default();
        tally.add_cells(block, &point.cell);
    })
}
