//! Slots are not variables of the method: at each trial point the time price is solved for, so that they fill the
//! frame.

use crate::instance::block::Block;
use crate::iterate::block::BlockIterate;
use crate::iterate::pair::Pair;
use crate::time_price::TimePriceSearch;
use crate::tuning::TUNING;
use coopmec_numerics::lanes::Lanes;

/// The barrier weight of `high - T`. The barriers on `v = x / tau` push the frame up, once for each route. This pushes
/// back, or the frames of idle cells would go to `Tmax` and stay.
#[inline(always)]
pub fn frame_weight<V: Lanes>(block: &Block<V>) -> V {
    let routes = (block.users.len() * block.lanes_per_cell * block.routes.len()) as f64;
    block.cell.active * (1.0 + TUNING.frame_weight_per_route[usize::from(block.mixed_deadlines)] * routes)
}

/// The airtime that would be left if every user sent at its power cap.
#[inline(always)]
pub fn max_idle_time<V: Lanes>(block: &Block<V>, point: &BlockIterate<V>) -> V {
    let (available, mut needed) = (point.optional_airtime(block), V::zero());
    for (user, own) in block.users.iter().zip(&point.users) {
        needed = own.optional.mul_add(user.inv_capped_nats, needed);
    }
    (available - needed.group_sum(block.lanes_per_cell) * block.cell.inv_bandwidth).max(available * 1e-16)
}

/// Solves `sum t(lambda) + product / lambda = T` from a `guess`, to `accuracy` in `ln lambda`. Sets the point's airtime
/// pair, its users' spectral efficiencies, and the cell's cost, which includes the users' `fees`.
#[inline(never)]
pub fn solve_time_price<V: Lanes>(
    block: &Block<V>,
    point: &mut BlockIterate<V>,
    &[guess, product, fees]: &[V; 3],
    accuracy: f64,
) {
    on_lanes!({
        let (lanes, active, frame, mut fixed_cost) = (block.lanes_per_cell, block.cell.active, point.frame(), fees);
        let [tolerance, rigid_tolerance] = TUNING.idle_time_tolerance;
        for row in 0..block.users.len() {
            fixed_cost += point.local_cost(block, row);
        }
        // The idle time cannot pass what the power caps leave, which puts a floor under the price.
        let floor = active.only_if_positive(product * max_idle_time(block, point).recip() * TUNING.min_airtime_product);
        let (mut search, mut time_price) = (TimePriceSearch::default(), guess.max(floor));
        for round in 1..=TimePriceSearch::<V>::MAX_ROUNDS {
            let (mut slots, mut slope, mut cost) = (V::zero(), V::zero(), fixed_cost);
            for (user, own) in block.users.iter().zip(&mut point.users) {
                own.radio = own.radio.refine(user.q(time_price));
                let sent = user.phone.min_sent + own.optional;
                let slot = sent * block.cell.inv_bandwidth * user.inv_nats(own.radio, time_price);
                slots += slot;
                slope = slot.mul_add(user.elasticity(own.radio, time_price), slope);
                cost = (user.noise * own.radio.snr).mul_add(slot, cost);
            }
            // Within a tolerance the idle time adapts rather than the price; more so where power caps fix the slots.
            let (slots, slope) = (slots.group_sum(lanes), slope.group_sum(lanes));
            let (left, planned) = (frame - slots, product * time_price.recip());
            let max_idle = planned * slope.if_less(left, V::splat(rigid_tolerance), V::splat(tolerance));
            let idle = (left * tolerance).if_less(planned, planned, max_idle.if_less(left, planned, left));
            let demand = slots + idle;
            // A slight misfit there is left to the next Newton step, which can change the bits as well.
            let is_slight = product * rigid_tolerance - time_price * (demand - frame).abs();
            let moves = (frame * 1e-3 - slope - idle).min(is_slight).if_positive(V::zero(), active);
            let step = moves.only_if_positive(search.step(demand, slope + idle, frame));
            if round == TimePriceSearch::<V>::MAX_ROUNDS || !step.abs().any_above(accuracy) {
                // What the remaining overrun would cost, to second order.
                let overrun = active * time_price * (demand - frame) * (step * 0.5 + 1.0);
                point.cell.airtime = Pair { slack: idle, dual: time_price };
                point.cell.cost = cost.group_sum(lanes) + overrun;
                return;
            }
            time_price = search.take(step, time_price);
        }
    })
}
