//! Fills a block from the model, and fixes the bits of users who have no choice to make.

use super::block::{Block, Cell, FrameRange, Route, UNLIMITED_HZ};
use super::user::{LinearSegment, User};
use crate::tuning::TUNING;
use coopmec_blocks::lane_map::LaneMap;
use coopmec_blocks::{field, gather};
use coopmec_model::model::Model;
use coopmec_model::tolerances::{BITS_ROUNDING, MIN_SNR};
use coopmec_numerics::lambert::{MAX_NATS, MAX_Q, SpectralEfficiency};
use coopmec_numerics::lanes::{Lanes, WIDTH};
use std::f64::consts::LN_2;

impl<V: Lanes> User<V> {
    /// `min_latency` is that to the nearest server. Users who must offload but cannot get `min_sent > max_sent`.
    #[inline(always)]
    fn load(model: &Model, indices: &[u32; WIDTH], inv_bandwidth: V, min_latency: V) -> Self {
        let users = gather::users(model, indices);
        let (deadline, snr_per_watt) =
            (field!(users, deadline_s), field!(users, uplink.snr_per_watt).at_least(MIN_SNR));
        let noise = field!(users, weight) / snr_per_watt;
        let mut phone = gather::phones(&users, gather::usable_uplinks::<V>(&users).min(deadline - min_latency));
        // Even with a free server and an endless slot, a bit costs this much.
        let (cheapest, mut served) = (noise * inv_bandwidth, phone.min_sent);
        phone.max_sent = phone.max_profitable(cheapest);
        if model.features.dropping {
            served = (phone.bits - phone.drop_threshold).min(phone.max_sent).max(served);
            let profit =
                (phone.marginal_energy(served) - cheapest).min(phone.max_sent * (1.0 - BITS_ROUNDING) - served);
            phone.max_sent = profit.if_positive(phone.max_sent, served.min(phone.max_sent));
        }
        let (capped_q, inv_capped_nats) = power_cap(field!(users, uplink.max_power_w) * snr_per_watt);
        let inv_noise = phone.max_sent.only_if_positive(noise.at_least(1e-300).recip());
        Self {
            phone,
            served,
            cycles: field!(users, cycles_per_bit),
            deadline,
            noise,
            inv_noise,
            capped_q,
            inv_capped_nats,
        }
    }
}

/// The `q` and the `1 / y` at a signal-to-noise ratio that must not be passed.
#[inline(always)]
fn power_cap<V: Lanes>(snr: V) -> (V, V) {
    if !snr.any_less(V::splat(MAX_Q)) {
        return (V::splat(MAX_Q), V::splat(1.0 / MAX_NATS));
    }
    let nats = V::from_fn(|lane| snr.lane(lane).ln_1p()).at_least(MIN_SNR).at_most(MAX_NATS);
    (nats.if_less(V::splat(MAX_NATS), SpectralEfficiency::at(nats).q, V::splat(MAX_Q)), nats.recip())
}

impl<V: Lanes> Route<V> {
    #[inline(always)]
    fn load(model: &Model, lane_map: &LaneMap, path_index: usize) -> Self {
        let (paths, infinity) = (gather::paths(model, lane_map, path_index), V::splat(f64::INFINITY));
        let (rate, min_capacity, server_hz) =
            (field!(paths, rate_bps), field!(paths, capacity_bps), field!(paths, server_hz));
        let rate = rate.min(server_hz).min(min_capacity).only_if_positive(rate);
        let infinite_server = server_hz.if_less(infinity, V::zero(), rate.indicator());
        let shared = min_capacity.if_less(infinity, rate.indicator(), rate.only_if_less(infinity, infinite_server));
        let mut route = Self {
            rate: rate.if_less(min_capacity, rate, rate.only_if_positive(infinity)),
            inv_rate: shared.if_positive(V::zero(), rate.only_if_positive(V::one() / rate)),
            shared,
            min_capacity,
            server_hz: server_hz.at_most(UNLIMITED_HZ),
            infinite_server,
            has_infinite_server: infinite_server.any_above(0.0),
            shares_links: shared.any_above(0.0),
            all_share: !shared.any_less(V::one()),
            ..Self::default()
        };
        (route.has_fixed_rate, route.has_rate_cap) = (route.inv_rate.any_above(0.0), route.cap().any_above(0.0));
        if model.features.latency || model.features.fees {
            (route.latency, route.joules_per_bit) = (field!(paths, latency_s), field!(paths, joules_per_bit));
            route.joules_per_cycle = field!(paths, joules_per_cycle);
            route.has_latency = route.latency.any_above(0.0);
            route.has_fee = (route.joules_per_bit + route.joules_per_cycle).any_above(0.0);
        }
        route
    }
}

impl<V: Lanes> Block<V> {
    /// The least time after the frame in which the routes pass on `bits`: the root of
    /// `sum d max(0, time - latency) = bits`, by Newton's method from the right.
    #[inline(always)]
    pub fn transit_time(&self, bits: V) -> V {
        let mut time = V::splat(f64::INFINITY);
        for _ in 0..self.routes.len() {
            let (mut rate, mut backlog, before) = (V::zero(), bits, time);
            for route in &self.routes {
                let open = route.latency.only_if_less(before, route.rate.at_most(1e100));
                (rate, backlog) = (rate + open, open.mul_add(route.latency, backlog));
            }
            time = (backlog / rate).min(before);
            if !(backlog - bits).any_above(0.0) || !time.any_less(before) {
                break;
            }
        }
        bits.only_if_positive(time)
    }

    #[inline(always)]
    pub fn load(&mut self, model: &Model, lane_map: &LaneMap) {
        let (lanes, mut min_latency) = (lane_map.lanes_per_cell, V::splat(f64::INFINITY));
        (self.lanes_per_cell, self.balance_relaxation) = (lanes, if model.features.latency { 1e-13 } else { 0.0 });
        self.routes.clear();
        for path_index in 0..lane_map.routes.len() {
            let route: Route<V> = Route::load(model, lane_map, path_index);
            min_latency = route.rate.if_positive(min_latency.min(route.latency), min_latency);
            self.routes.push(route);
        }
        // A cell's first lane always holds a user, and the others hold the same band or 0.
        let first_row = gather::users(model, &lane_map.users[0]);
        let bandwidth = -(-field!(first_row, uplink.bandwidth_hz)).group_min(lanes);
        let inv_bandwidth = bandwidth.if_positive(V::splat(LN_2) / bandwidth, V::one());
        let [mut sent, mut capped_airtime, mut airtime, mut last_deadline] = [V::zero(); 4];
        let mut max_frame = V::splat(1e60);
        self.users.clear();
        self.users.reserve_exact(lane_map.users.len());
        for indices in &lane_map.users {
            let user = User::load(model, indices, inv_bandwidth, min_latency);
            let (forced, max_sent) = (user.phone.min_sent, user.phone.max_sent);
            sent += max_sent;
            last_deadline = max_sent.if_positive(last_deadline.max(user.deadline), last_deadline);
            airtime += forced * user.inv_capped_nats;
            capped_airtime += user.capped_q.only_if_less(V::splat(MAX_Q), forced * user.inv_capped_nats);
            let transit = if forced.any_above(0.0) { self.transit_time(forced.min(max_sent)) } else { V::zero() };
            max_frame = max_frame.min(user.deadline - transit);
            self.users.push(user);
        }
        self.cell = Cell {
            inv_bandwidth,
            active: sent.group_sum(lanes).indicator(),
            min_frame: capped_airtime.group_sum(lanes) * inv_bandwidth,
            frames: FrameRange { low: airtime.group_sum(lanes) * inv_bandwidth, high: max_frame.group_min(lanes) },
        };
        self.mixed_deadlines = (self.cell.frames.high * TUNING.mixed_deadline_ratio).any_less(last_deadline);
        self.has_infinite_server = false;
        for route in self.routes.iter_mut().filter(|route| route.has_infinite_server) {
            let longest = route.latency + self.cell.frames.high.abs();
            route.fixed_window = (route.infinite_server - route.shared).only_if_positive(longest);
            self.has_infinite_server = true;
        }
        self.load_segments(model);
    }

    #[inline(always)]
    fn load_segments(&mut self, model: &Model) {
        (self.has_min_speed, self.drops) = (model.features.min_speed, false);
        self.linear_segments.clear();
        if model.features.dropping {
            for user in &self.users {
                self.drops |= user.phone.drop_threshold.any_less(user.phone.bits);
            }
        }
        for user @ User { phone, served, .. } in &self.users {
            if self.has_min_speed {
                self.linear_segments.push(LinearSegment { width: user.linear_range(), slope: phone.linear_slope() });
            }
            if self.drops {
                let width = *served - phone.min_sent;
                self.linear_segments.push(LinearSegment { width, slope: width.only_if_positive(phone.drop_price) });
            }
        }
    }
}
