//! Prices a cell's airtime so that the slots fill the frame.

use crate::instance::block::Block;
use crate::iterate::block::BlockIterate;
use crate::iterate::pair::Pair;
use crate::time_price::TimePriceSearch;
use coopmec_numerics::lanes::Lanes;

/// The idle time may differ from its plan by this factor before the price has to move.
const IDLE_TOLERANCE: f64 = 20.0;
/// The same where the slots hardly respond to the price.
const RIGID_TOLERANCE: f64 = 1e4;
/// See [`frame_weight`].
const WEIGHT_PER_ROUTE: f64 = 0.21;
const PINCHED_WEIGHT_PER_ROUTE: f64 = 0.05;

/// The barrier weight of `high - T`. Barriers on `v = x / tau` push the frame up, once for
/// each route; this pushes back, or idle cells would drift to `Tmax` and stay.
#[inline(always)]
pub fn frame_weight<V: Lanes>(block: &Block<V>) -> V {
    let per_route = if block.mixed_deadlines { PINCHED_WEIGHT_PER_ROUTE } else { WEIGHT_PER_ROUTE };
    block.cell.active * (1.0 + per_route * (block.users.len() * block.lanes_per_cell * block.routes.len()) as f64)
}

/// The airtime that would be left if every user sent at its power cap.
#[inline(always)]
pub fn room<V: Lanes>(block: &Block<V>, point: &BlockIterate<V>) -> V {
    let mut needed = V::zero();
    for (user, point) in block.users.iter().zip(&point.users) {
        needed = point.optional.mul_add(user.inv_capped_nats, needed);
    }
    let optional = point.optional_airtime(block);
    (optional - needed.group_sum(block.lanes_per_cell) * block.cell.inv_bandwidth).max(optional * 1e-16)
}

/// What to solve for: `sum t(lambda) + product / lambda = T`, to `accuracy` in `ln lambda`.
pub struct AirtimeEquation<V> {
    pub guess: V,
    pub product: V,
    pub accuracy: f64,
    /// Of the users, which go into the cell's cost.
    pub fees: V,
}

/// Sets the point's time price and radios, and the cell's cost there.
#[inline(never)]
pub fn solve_time_price<V: Lanes>(block: &Block<V>, point: &mut BlockIterate<V>, equation: &AirtimeEquation<V>) {
    on_lanes!({
        let (lanes_per_cell, active, frame, product) =
            (block.lanes_per_cell, block.cell.active, point.frame(), equation.product);
        let mut fixed = equation.fees;
        for (row, user) in block.users.iter().enumerate() {
            fixed += point.local_energy(user, row);
        }
        // The idle time cannot pass what the power caps leave, which puts a floor under the price.
        let floor = active.only_if_positive(product * room(block, point).recip() * 0.17);
        let (mut search, mut time_price) = (TimePriceSearch::default(), equation.guess.max(floor));
        for round in 1..=TimePriceSearch::<V>::MAX_ROUNDS {
            let (mut slots, mut slope, mut cost) = (V::zero(), V::zero(), fixed);
            for (user, point) in block.users.iter().zip(&mut point.users) {
                point.radio = point.radio.refine(user.q(time_price));
                let offloaded = user.phone.min_sent + point.optional;
                let slot = offloaded * block.cell.inv_bandwidth * user.inv_nats(point.radio, time_price);
                slots += slot;
                slope = slot.mul_add(user.elasticity(point.radio, time_price), slope);
                cost = (user.noise * point.radio.snr).mul_add(slot, cost);
            }
            // Where power caps leave the slots no give, the idle time adapts rather than the price.
            let (slots, slope) = (slots.group_sum(lanes_per_cell), slope.group_sum(lanes_per_cell));
            let (left, planned) = (frame - slots, product * time_price.recip());
            let most = planned * slope.if_less(left, V::splat(RIGID_TOLERANCE), V::splat(IDLE_TOLERANCE));
            let idle = (left * IDLE_TOLERANCE).if_less(planned, planned, most.if_less(left, planned, left));
            let demand = slots + idle;
            // A slight misfit there is left to the next Newton step, which can change the bits as well.
            let is_left =
                (frame * 1e-3 - slope - idle).min(product * RIGID_TOLERANCE - time_price * (demand - frame).abs());
            let moves = is_left.if_positive(V::zero(), active);
            let step = moves.only_if_positive(search.step(demand, slope + idle, frame));
            if round == TimePriceSearch::<V>::MAX_ROUNDS || !step.abs().any_above(equation.accuracy) {
                // What the remaining overrun would cost, to second order.
                let overrun = active * time_price * (demand - frame) * (step * 0.5 + 1.0);
                point.cell.airtime = Pair { slack: idle, dual: time_price };
                point.cell.cost = cost.group_sum(lanes_per_cell) + overrun;
                return;
            }
            time_price = search.take(step, time_price);
        }
    })
}
