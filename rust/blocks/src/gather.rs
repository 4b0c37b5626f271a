//! Gathers the model's users and paths into the lanes of a block.

use crate::lane_map::LaneMap;
use crate::phone::Phone;
use coopmec_model::model::{Model, PathStages};
use coopmec_model::tolerances::{BITS_ROUNDING, MIN_SNR};
use coopmec_model::user::User;
use coopmec_numerics::lanes::{Lanes, WIDTH};

/// One item of the model for each lane. [`field!`](crate::field) makes a vector of one of their numbers.
pub type PerLane<'a, T> = [&'a T; WIDTH];

/// `field!(users, cpu.min_hz)` is the vector of that number, in the lane type `V`.
#[macro_export]
macro_rules! field {
    ($items:expr, $($name:ident).+) => {
        V::from_fn(#[inline(always)] |lane| $items[lane].$($name).+)
    };
}

/// The users of a row. Lanes without one hold [`User::IDLE`].
#[inline(always)]
pub fn users<'a>(model: &Model<'a>, indices: &[u32; WIDTH]) -> PerLane<'a, User> {
    let mut users = [&User::IDLE; WIDTH];
    for (user, &index) in users.iter_mut().zip(indices) {
        *user = model.users.get(index as usize).unwrap_or(user);
    }
    users
}

/// Each cell's path with this index. Lanes without one hold [`PathStages::MISSING`].
#[inline(always)]
pub fn paths<'a>(model: &Model<'a>, lane_map: &LaneMap, path_index: usize) -> PerLane<'a, PathStages> {
    let mut paths = [&PathStages::MISSING; WIDTH];
    for lane in lane_map.first_lanes() {
        if let Some(path) = model.paths(lane_map.cells[lane] as usize).get(path_index) {
            paths.iter_mut().skip(lane).take(lane_map.lanes_per_cell).for_each(|own| *own = path);
        }
    }
    paths
}

/// Positive where the uplink works, with a signal that is strong enough to compute with.
#[inline(always)]
pub fn usable_uplinks<V: Lanes>(users: &PerLane<User>) -> V {
    let snr = field!(users, uplink.snr_per_watt) * field!(users, uplink.max_power_w).at_most(1.0);
    (snr - MIN_SNR).min(field!(users, uplink.bandwidth_hz))
}

/// Users send only where `connected` is positive. Those who must and cannot have `min_sent > max_sent`.
#[inline(always)]
pub fn phones<V: Lanes>(users: &PerLane<User>, connected: V) -> Phone<V> {
    let cycles = field!(users, cycles_per_bit);
    let hz_per_bit = cycles / field!(users, deadline_s);
    let cubic = field!(users, weight) * field!(users, cpu.capacitance) * cycles * hz_per_bit * hz_per_bit;
    let mut phone = Phone {
        cubic,
        inv_triple_cubic: V::one() / (cubic * 3.0),
        bits: field!(users, bits),
        breakpoint: field!(users, cpu.min_hz) / hz_per_bit,
        min_sent: field!(users, min_sent),
        max_sent: connected.only_if_positive(field!(users, max_sent)),
        ..Phone::padding()
    };
    let drop_cost = field!(users, drop_cost_j);
    if drop_cost.any_less(V::splat(f64::INFINITY)) {
        let mut thresholds = V::zero();
        drop_thresholds(users, thresholds.as_array_mut());
        phone.drop_price = thresholds.if_less(phone.bits, drop_cost / phone.bits, phone.drop_price);
        phone.drop_threshold = thresholds.if_less(phone.bits, thresholds, phone.drop_threshold);
    }
    phone
}

/// Moves each threshold by rounding errors alone, so that a high drop price does not multiply those.
#[inline(never)]
fn drop_thresholds(users: &PerLane<User>, thresholds: &mut [f64; WIDTH]) {
    for (threshold, user) in thresholds.iter_mut().zip(users) {
        let beyond = user.bits - user.drop_threshold();
        let is_met = |&bound: &f64| (0.0..=user.bits * BITS_ROUNDING).contains(&(beyond - bound));
        *threshold = user.bits - [0.0, user.min_sent, user.max_sent].into_iter().find(is_met).unwrap_or(beyond);
    }
}
