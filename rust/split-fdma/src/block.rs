//! The model's constants, in the lanes of one block.

use crate::unit_cost::BitData;
use coopmec_blocks::gather::{self, PerLane};
use coopmec_blocks::{field, lane_map::LaneMap, phone::Phone};
use coopmec_model::model::{Model, PathStages};
use coopmec_model::{problem::Access, tolerances::BITS_ROUNDING, user::User};
use coopmec_numerics::lanes::Lanes;
use std::f64::consts::LN_2;

/// Bits that are not sent lie on a *segment*: an interval with a smooth convex cost. In the order in which they are
/// sent, they are dropped at a fixed price, run above the phone's lowest speed, or run at it.
pub const SEGMENTS: usize = 3;
pub const DROPPED: usize = 0;
pub const CUBIC: usize = 1;
pub const LINEAR: usize = 2;

#[derive(Clone, Copy, PartialEq)]
pub enum Objective {
    Cost,
    /// The shares of the users' forced bits that stay unsent.
    PhaseOne,
}

/// Eight users.
#[derive(Clone, Copy)]
pub struct UserData<V> {
    /// `max_sent` is 0 for a user who sends nothing.
    pub phone: Phone<V>,
    /// The bits between `min_sent` and `max_sent` on each segment.
    pub widths: [V; SEGMENTS],
    /// Where the segment `DROPPED` ends: sending more drops no fewer bits.
    pub served: V,
    pub bit: BitData<V>,
    pub deadline: V,
    /// `N / h`, in watts.
    pub noise: V,
    /// One over the number of its open routes.
    pub inv_routes: V,
}

/// One path of each cell.
pub struct PathData<V> {
    /// Infinite if the path is missing, or has a link that carries nothing.
    pub latency: V,
    /// `d` and its reciprocal, or 0 for no cap.
    pub rate: V,
    pub inv_rate: V,
    pub has_rate_cap: bool,
    pub server_hz: V,
    /// For a bit, and for a cycle.
    fees: (V, V),
}

#[derive(Default)]
pub struct Block<V> {
    pub lanes_per_cell: usize,
    pub paths: Vec<PathData<V>>,
    pub users: Vec<UserData<V>>,
    /// For each row and route: `1 / (Tk - latency)`, or 0 if the route is closed.
    pub inv_windows: Vec<V>,
    pub dedicated: bool,
    pub shares_links: bool,
    /// Whether some user has a power cap; has each segment; and must send more than it may.
    pub has_power_cap: bool,
    pub has_segment: [bool; SEGMENTS],
    pub has_crossed_bounds: bool,
    /// What a sender weighs besides its priced cost.
    pub min_weight: f64,
    /// The weight of a power cap over that of its user's band.
    pub power_factor: f64,
}

/// Out of line, since copies of it would add seconds to the build.
#[inline(never)]
pub fn zeros<V: Lanes>(count: usize) -> Vec<V> {
    vec![V::zero(); count]
}

#[inline(always)]
pub fn total<'a, V: Lanes>(values: impl IntoIterator<Item = &'a V>) -> V {
    let mut total = V::zero();
    for &value in values {
        total += value;
    }
    total
}

impl<V: Lanes> UserData<V> {
    #[inline(always)]
    pub fn new(users: &PerLane<User>, objective: Objective) -> Self {
        let (usable, zero) = (gather::usable_uplinks::<V>(users), V::zero());
        let noise = usable.only_if_positive(V::one() / field!(users, uplink.snr_per_watt));
        let airtime = usable.only_if_positive(V::splat(LN_2) / field!(users, uplink.bandwidth_hz));
        let power = usable.only_if_positive(noise * airtime / field!(users, uplink.max_power_w));
        let (cycles, energy) = (field!(users, cycles_per_bit), field!(users, weight) * noise * airtime);
        let mut bit = BitData { cycles, root_cycles: cycles.sqrt(), airtime, energy, power };
        let mut phone = gather::phones(users, usable);
        if objective == Objective::PhaseOne {
            // The phone charges 1 for all the forced bits, on its linear segment, and sending is free.
            let (bits, breakpoint) = (phone.min_sent, phone.min_sent.at_least(1.0));
            let cubic = bits.recip_or_zero() / (breakpoint * breakpoint);
            phone = Phone {
                cubic,
                inv_triple_cubic: zero,
                bits,
                breakpoint,
                min_sent: zero,
                max_sent: bits,
                ..Phone::padding()
            };
            // Without a cap on power, any bits can be sent in no time.
            bit = BitData { airtime: power.only_if_positive(airtime), energy: zero, ..bit };
        }
        let deadline = field!(users, deadline_s);
        Self { phone, widths: [zero; SEGMENTS], served: zero, bit, deadline, noise, inv_routes: zero }
    }
}

impl<V: Lanes> PathData<V> {
    #[inline(always)]
    fn new(paths: &PerLane<PathStages>, objective: Objective) -> Self {
        let (rate, infinite, charged) =
            (field!(paths, rate_bps), V::splat(f64::INFINITY), objective == Objective::Cost);
        let carries = rate.min(field!(paths, capacity_bps));
        let latency = carries.if_positive(field!(paths, latency_s), infinite);
        let rate = carries.only_if_positive(rate.only_if_less(infinite, rate));
        let (inv_rate, has_rate_cap) = (rate.recip_or_zero(), rate.any_above(0.0));
        let fees =
            if charged { (field!(paths, joules_per_bit), field!(paths, joules_per_cycle)) } else { <_>::default() };
        Self { latency, rate, inv_rate, has_rate_cap, server_hz: field!(paths, server_hz), fees }
    }

    #[inline(always)]
    pub fn fee(&self, bit: &BitData<V>) -> V {
        self.fees.1.mul_add(bit.cycles, self.fees.0)
    }
}

impl<V: Lanes> Block<V> {
    #[inline(always)]
    pub fn load(&mut self, lane_map: &LaneMap, model: &Model, objective: Objective) {
        let (rows, routes) = (lane_map.users.len(), lane_map.routes.len());
        *self = Self {
            lanes_per_cell: lane_map.lanes_per_cell,
            paths: emptied(&mut self.paths, routes),
            users: emptied(&mut self.users, rows),
            inv_windows: emptied(&mut self.inv_windows, rows * routes),
            dedicated: model.access == Access::Dedicated,
            shares_links: model.features.shared_links,
            ..Self::default()
        };
        for path_index in 0..routes {
            self.paths.push(PathData::new(&gather::paths(model, lane_map, path_index), objective));
        }
        for indices in &lane_map.users {
            self.add_row(UserData::new(&gather::users(model, indices), objective));
        }
    }

    /// Opens the users' routes, and lowers `max_sent` to where no route could pay any more.
    #[inline(always)]
    fn add_row(&mut self, mut user: UserData<V>) {
        let (first, infinite) = (self.inv_windows.len(), V::splat(f64::INFINITY));
        let (mut routes, mut cheapest) = (V::zero(), infinite);
        for path in &self.paths {
            let inv_window = path.server_hz.only_if_positive((user.deadline - path.latency).recip_or_zero());
            routes += inv_window.indicator();
            cheapest = inv_window.if_positive(cheapest.min(user.bit.energy + path.fee(&user.bit)), cheapest);
            self.inv_windows.push(inv_window);
        }
        let (phone, min_sent) = (&user.phone, user.phone.min_sent);
        let max_sent = cheapest.only_if_less(infinite, phone.max_profitable(cheapest));
        let served = (phone.bits - phone.drop_threshold).max(min_sent).min(max_sent);
        let max_sent = cheapest.if_less(phone.marginal_energy(served), max_sent, served);
        for inv_window in &mut self.inv_windows[first..] {
            *inv_window = max_sent.only_if_positive(*inv_window);
        }
        let breakpoint = (phone.bits - phone.breakpoint).min(max_sent).max(served);
        for (segment, width) in [served - min_sent, breakpoint - served, max_sent - breakpoint].into_iter().enumerate()
        {
            user.widths[segment] = (width - max_sent * (0.25 * BITS_ROUNDING)).only_if_positive(width);
            self.has_segment[segment] |= user.widths[segment].any_above(0.0);
        }
        (user.phone.max_sent, user.served, user.inv_routes) = (max_sent, served, routes.recip_or_zero());
        self.has_power_cap |= user.bit.power.min(max_sent).any_above(0.0);
        self.has_crossed_bounds |= max_sent.any_less(min_sent);
        self.users.push(user);
    }

    /// The indices of a row's routes, in a list of all rows' routes.
    #[inline(always)]
    pub fn routes_of(&self, row: usize) -> std::ops::Range<usize> {
        row * self.paths.len()..(row + 1) * self.paths.len()
    }

    /// Turns each user's value into the sum over all who share its band.
    #[inline(always)]
    pub fn sum_by_band(&self, by_row: &mut [V]) {
        if !self.dedicated {
            by_row.fill(total(&*by_row).group_sum(self.lanes_per_cell));
        }
    }
}

/// The cost of a sender whose energy is free can tend to 0. The smallest other cost in the problem then gives it a
/// scale.
pub fn min_cost(model: &Model) -> f64 {
    if model.users.iter().all(|user| user.weight > 0.0) {
        return 1e-250;
    }
    let costs = model.users.iter().zip(&model.network.user_cell).flat_map(|(user, &cell)| {
        let upload_j = user.weight * user.bits * LN_2 / (user.uplink.bandwidth_hz * user.uplink.snr_per_watt);
        let fees = model.paths(cell as usize).iter().map(|path| path.fee_per_bit(user) * user.bits);
        fees.chain([upload_j, user.drop_cost_j])
    });
    costs.filter(|&cost| cost > 1e-100).fold(1.0, f64::min)
}

/// Takes the memory of `values`, with room for `count` new ones.
fn emptied<T>(values: &mut Vec<T>, count: usize) -> Vec<T> {
    values.clear();
    values.reserve_exact(count);
    std::mem::take(values)
}
