//! Moves a rough allocation strictly inside its bounds, and onto the central path.

use crate::instance::block::{Block, Route};
use crate::interior::airtime::{AirtimeEquation, frame_weight, solve_time_price};
use crate::interior::residuals::Residuals;
use crate::iterate::block::{BlockIterate, TimeSplit};
use crate::iterate::pair::{Bounds, Pair};
use coopmec_numerics::lambert::SpectralEfficiency;
use coopmec_numerics::lanes::Lanes;

/// Shrinks each user's `optional` bits until they fit the frame at `nats`, and at a `share` of the
/// power caps. Then divides them at the phone's knee: the share `margin` evenly, the rest at its best.
#[inline(always)]
pub fn fit_airtime<V: Lanes>(block: &Block<V>, point: &mut BlockIterate<V>, nats: f64, share: V, margin: f64) {
    let mut needed = V::zero();
    for (user, point) in block.users.iter().zip(&point.users) {
        needed = point.optional.mul_add((user.inv_capped_nats * share.recip()).at_least(1.0 / nats), needed);
    }
    let scale = (point.optional_airtime(block) / (needed.group_sum(block.lanes_per_cell) * block.cell.inv_bandwidth))
        .at_most(1.0);
    for (row, (user, own)) in block.users.iter().zip(&mut point.users).enumerate() {
        let (optional, room) = (own.optional * scale, user.phone.max_sent - user.phone.min_sent);
        (own.optional, own.cubic_segment, own.radio) =
            (optional, Bounds::at(optional, room), SpectralEfficiency::default());
        if let Some(flat) = point.linear_segments.get_mut(row) {
            let (linear_range, even) = (user.linear_range(), optional * room.recip_or_zero() * margin);
            let curved_room = room - linear_range;
            *flat = Bounds::at(
                even.mul_add(linear_range, (optional - curved_room).at_least(0.0).min(linear_range) * (1.0 - margin)),
                linear_range,
            );
            own.cubic_segment =
                Bounds::at(even.mul_add(curved_room, optional.min(curved_room) * (1.0 - margin)), curved_room);
            own.optional = own.cubic_segment.lower.slack + flat.lower.slack;
        }
    }
}

/// The sharing nearest to `excess` that leaves the share `margin` of the room under the route's cap.
#[inline(always)]
pub fn sharing<V: Lanes>(route: &Route<V>, flow: V, excess: V, margin: f64) -> TimeSplit<V> {
    let (exists, room) = (flow * route.shared, (route.cap() - flow).at_least(0.0));
    let excess = excess.at_least(1e-12).at_most(1e12).max(flow * (room * (1.0 - margin)).recip_or_zero());
    let slack = room.min(exists).only_if_positive((room - flow * excess.recip()).max(room * margin));
    TimeSplit { time_ratio: exists.only_if_positive(excess), cap: Pair { slack, dual: V::zero() } }
}

/// The number of barrier pairs, counted by weight.
#[inline(always)]
pub fn pairs<V: Lanes>(block: &Block<V>, point: &BlockIterate<V>) -> V {
    let mut pairs = block.cell_weight() * (frame_weight(block) + 2.0);
    for span in point.users.iter().map(|user| &user.cubic_segment).chain(&point.linear_segments) {
        pairs += span.lower.slack.indicator() * 2.0;
    }
    for pair in point.routes.iter().chain(point.time_splits.iter().map(|sharing| &sharing.cap)) {
        pairs += pair.slack.indicator();
    }
    pairs
}

/// Gives every slack the multiplier that makes its product `barrier_parameter`. `accuracy` is that of `ln lambda`.
#[inline(never)]
pub fn centre<V: Lanes>(
    block: &Block<V>,
    point: &mut BlockIterate<V>,
    barrier_parameter: f64,
    accuracy: f64,
    residuals: &mut Residuals<V>,
) {
    on_lanes!({
        let aim = V::splat(barrier_parameter);
        for pair in point.routes.iter_mut().chain(point.time_splits.iter_mut().map(|sharing| &mut sharing.cap)) {
            *pair = Pair::centred(pair.slack, aim);
        }
        for span in point.users.iter_mut().map(|user| &mut user.cubic_segment).chain(&mut point.linear_segments) {
            *span = span.centred(aim);
        }
        let Bounds { lower, upper } = &mut point.cell.frame;
        (*lower, *upper) = (
            Pair::centred(lower.slack, block.cell.active * barrier_parameter),
            Pair::centred(upper.slack, frame_weight(block) * barrier_parameter),
        );
        let (fees, guess) = (point.evaluate_flows(block), point.cell.airtime.dual + aim / point.frame());
        solve_time_price(block, point, &AirtimeEquation { guess, product: aim, accuracy, fees });
        *residuals = Residuals::default();
        residuals.add_cells(block, &point.cell);
    })
}
