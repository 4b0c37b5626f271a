//! Proofs of infeasibility in closed form, for split tasks: of one user by itself, and of the users of one band.

use crate::model::Model;
use crate::problem::Access;
use crate::solution::{Cause, Reason};
use crate::tolerances::INFEASIBILITY_MARGIN;
use crate::user::User;
use std::f64::consts::LN_2;

/// The fixed-point iteration for a share of the band: its start as a share of the nats, and its most steps.
const FIRST_SHARE: f64 = 1e-6;
const MAX_STEPS: usize = 1000;

/// The first user that cannot send what it must even if it is alone, or else the first overloaded band.
pub fn infeasibility(model: &Model) -> Option<Reason> {
    let alone = (0..model.network.users).find_map(|user| user_alone(model, user));
    let shared_bands = 0..if model.access == Access::Fdma { model.network.cells } else { 0 };
    alone.or_else(|| shared_bands.into_iter().find_map(|cell| shared_band(model, cell)))
}

/// The longest time that a path leaves the user, and the bits that its paths' rates carry in their times.
fn window_and_bits(model: &Model, index: usize) -> (f64, f64) {
    let paths = model.paths(model.network.user_cell[index] as usize).iter().filter(|path| path.works());
    let windows = paths.map(|path| (model.users[index].deadline_s - path.latency_s, path.rate_bps));
    let open = windows.filter(|&(window_s, _)| window_s > 0.0);
    open.fold((0.0, 0.0), |(longest_s, bits), (window_s, rate_bps)| {
        (window_s.max(longest_s), bits + rate_bps * window_s)
    })
}

/// The spectral efficiency at which the forced bits take the whole band for `window_s`.
fn nats(user: &User, window_s: f64) -> f64 {
    user.min_sent * LN_2 / (user.uplink.bandwidth_hz * window_s)
}

/// Why a user cannot send its forced bits, even with the whole band for its longest window.
pub fn user_alone(model: &Model, index: usize) -> Option<Reason> {
    let user = Some(&model.users[index]).filter(|user| user.min_sent > 0.0)?;
    let (window_s, carried) = window_and_bits(model, index);
    let allowed = if user.uplink.works() { user.max_sent } else { 0.0 };
    if user.min_sent > allowed || user.min_sent > carried * (1.0 + INFEASIBILITY_MARGIN) {
        return Some(Reason::infeasible(Cause::User, vec![index as u32], user.min_sent, allowed.min(carried)));
    }
    let (watts, cap) = (nats(user, window_s).exp_m1() / user.uplink.snr_per_watt, user.uplink.max_power_w);
    (watts > cap * (1.0 + INFEASIBILITY_MARGIN))
        .then(|| Reason::infeasible(Cause::Power, vec![index as u32], watts, cap))
}

/// The share `w` of the band that a user needs at its cap: the root of `nats = w ln(1 + snr / w)`.
fn min_band_share(model: &Model, index: usize) -> f64 {
    let user = &model.users[index];
    let (snr, nats) = (user.uplink.snr_per_watt * user.uplink.max_power_w, nats(user, window_and_bits(model, index).0));
    // The fixed-point iteration rises to the root from below, so each of its values is a valid lower bound.
    let next = |share: f64| nats / (snr / share).ln_1p();
    let rising = |&share: &f64| Some(next(share)).filter(|&next| next > share * (1.0 + INFEASIBILITY_MARGIN));
    let shares = std::iter::successors(Some((nats * FIRST_SHARE).min(next(nats * FIRST_SHARE))), rising);
    shares.take(MAX_STEPS).fold(0.0, f64::max)
}

fn shared_band(model: &Model, cell: usize) -> Option<Reason> {
    let members = model.network.members.of(cell).iter().map(|&user| user as usize);
    let senders = members.filter(|&user| model.users[user].min_sent > 0.0);
    let share: f64 = senders.clone().map(|user| min_band_share(model, user)).sum();
    let band_hz = model.users[senders.min()?].uplink.bandwidth_hz;
    (share > 1.0 + INFEASIBILITY_MARGIN)
        .then(|| Reason::infeasible(Cause::Band, vec![cell as u32], share * band_hz, band_hz))
}
