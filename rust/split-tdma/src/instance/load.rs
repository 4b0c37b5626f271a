//! Fills a block from a problem's columns, and settles the users who have no choice to make.

use super::block::{Block, Features, FrameRange, Route};
use super::user::User;
use coopmec_blocks::lane_map::LaneMap;
use coopmec_blocks::phone::Phone;
use coopmec_blocks::task::Task;
use coopmec_model::problem::{Column, Columns};
use coopmec_numerics::lambert::{MAX_NATS, MAX_Q, SpectralEfficiency};
use coopmec_numerics::lanes::memory::{gather, gather_or};
use coopmec_numerics::lanes::{Lanes, WIDTH};
use std::f64::consts::LN_2;

/// A radio with a lower signal-to-noise ratio, per watt or at its cap, counts as dead.
const MIN_SNR: f64 = 1e-80;

/// What a user needs to know of its cell.
struct Home<V> {
    noise_w: V,
    inv_bandwidth: V,
    /// The least latency to any server; infinite if there is none, or no radio.
    nearest: V,
}

/// Reads a row of users. Those who must offload but cannot are left with `least > most`.
#[inline(always)]
fn read_users<V: Lanes>(columns: &Columns, indices: &[u32; WIDTH], home: &Home<V>) -> User<V> {
    let task @ Task { cycles, deadline, weight } = Task::read(columns, indices, 1e60);
    let power: V = gather_or(&columns[Column::MaxPowerW], indices, f64::INFINITY);
    let snr_per_watt = gather_or::<V>(&columns[Column::ChannelGain], indices, 0.0) / home.noise_w;
    let noise = weight / snr_per_watt.at_least(MIN_SNR);
    let audible = snr_per_watt.min(power * snr_per_watt.at_least(MIN_SNR)) - MIN_SNR;
    let mut phone = task.phone(columns, indices, audible.min(deadline - home.nearest));
    // Even with a free server and an endless slot, a bit costs this much.
    phone.max_sent = phone.max_profitable(noise * home.inv_bandwidth);
    let (capped_q, inv_capped_nats) = power_cap(power * snr_per_watt.at_least(MIN_SNR));
    let inv_noise = phone.max_sent.only_if_positive(noise.recip());
    User { phone, cycles, deadline, noise, inv_noise, capped_q, inv_capped_nats }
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

/// Each route as its path gives it, even if a resource on it has size 0.
#[inline(always)]
pub fn read_paths<V: Lanes>(lane_map: &LaneMap, columns: &Columns, wide: bool, routes: &mut Vec<Route<V>>) {
    routes.clear();
    for place in &lane_map.routes {
        macro_rules! link {
            ($column:ident, $missing:expr) => {
                gather_or::<V>(&columns[Column::$column], &place.link, $missing)
            };
        }
        macro_rules! before {
            ($field:ident) => {
                V::from_fn(|lane| routes[place.parent[lane] as usize].$field.lane(lane))
            };
        }
        let (server_hz, endless) = (gather(&columns[Column::ServerHz], &place.server), V::splat(f64::INFINITY));
        let rate = if routes.is_empty() { endless } else { link!(RateBps, 0.0) };
        let mut route = Route { rate, min_capacity: endless, server_hz, ..Route::default() };
        if wide {
            route.joules_per_cycle = gather(&columns[Column::JoulesPerCycle], &place.server);
        }
        if wide && !routes.is_empty() {
            route.rate = rate.min(before!(rate));
            route.min_capacity = link!(CapacityBps, f64::INFINITY).min(before!(min_capacity));
            route.latency = link!(LatencyS, 0.0) + before!(latency);
            route.joules_per_bit = link!(JoulesPerBit, 0.0) + before!(joules_per_bit);
        }
        routes.push(route);
    }
}

impl<V: Lanes> Block<V> {
    /// Returns the least latency of each cell's routes.
    #[inline(always)]
    fn load_routes(&mut self, lane_map: &LaneMap, columns: &Columns) -> V {
        read_paths(lane_map, columns, self.features.extended, &mut self.routes);
        let endless = V::splat(f64::INFINITY);
        let mut nearest = endless;
        for route in &mut self.routes {
            let rate = route.rate.min(route.server_hz).min(route.min_capacity).only_if_positive(route.rate);
            route.shared = route.min_capacity.only_if_less(endless, rate.indicator());
            (route.shares_links, route.all_share) = (route.shared.any_above(0.0), !route.shared.any_less(V::one()));
            route.rate = rate.if_less(route.min_capacity, rate, rate.if_positive(endless, rate));
            route.inv_rate = route.shared.if_positive(V::zero(), rate.only_if_positive(V::one() / rate));
            route.has_fixed_rate = route.inv_rate.any_above(0.0);
            if self.features.extended {
                (route.has_rate_cap, route.has_latency) = (route.cap().any_above(0.0), route.latency.any_above(0.0));
                route.has_fee = (route.joules_per_bit + route.joules_per_cycle).any_above(0.0);
            }
            nearest = rate.if_positive(nearest.min(route.latency), nearest);
        }
        nearest
    }

    /// The least time after the frame in which the routes pass on `bits`: the root of
    /// `sum d max(0, time - latency) = bits`, by Newton's method from the right.
    #[inline(always)]
    pub fn transit_time(&self, bits: V) -> V {
        let mut time = V::splat(f64::INFINITY);
        for _ in 0..if self.features.extended { self.routes.len() } else { 1 } {
            let (mut rate, mut backlog, before) = (V::zero(), bits, time);
            for route in &self.routes {
                let open = route.latency.only_if_less(before, route.rate.at_most(1e100));
                (rate, backlog) = (rate + open, open.mul_add(route.latency, backlog));
            }
            time = (backlog / rate).min(before);
            if !time.any_less(before) {
                break;
            }
        }
        bits.only_if_positive(time)
    }

    #[inline(always)]
    pub fn load(&mut self, lane_map: &LaneMap, columns: &Columns, features: Features) {
        (self.lanes_per_cell, self.features) = (lane_map.lanes_per_cell, features);
        let bandwidth: V = gather_or(&columns[Column::BandwidthHz], &lane_map.cells, 0.0);
        let home = Home {
            noise_w: gather_or(&columns[Column::NoiseW], &lane_map.cells, 1.0),
            inv_bandwidth: bandwidth.if_positive(V::splat(LN_2) / bandwidth, V::one()),
            nearest: bandwidth.if_positive(self.load_routes(lane_map, columns), V::splat(f64::INFINITY)),
        };
        let (mut active, mut capped, mut usable, mut longest) = (V::zero(), V::zero(), V::zero(), V::splat(1e60));
        let mut latest = V::zero();
        self.users.clear();
        self.users.reserve_exact(lane_map.users.len());
        for indices in &lane_map.users {
            let user = read_users(columns, indices, &home);
            let Phone { min_sent: least, max_sent: most, .. } = user.phone;
            let airtime = least * user.inv_capped_nats;
            active += most;
            latest = most.if_positive(latest.max(user.deadline), latest);
            usable += airtime;
            capped += user.capped_q.only_if_less(V::splat(MAX_Q), airtime);
            let transit_time = if least.any_above(0.0) { self.transit_time(least.min(most)) } else { V::zero() };
            longest = longest.min(user.deadline - transit_time);
            self.users.push(user);
        }
        let cell = &mut self.cell;
        cell.inv_bandwidth = home.inv_bandwidth;
        cell.active = active.group_sum(self.lanes_per_cell).indicator();
        cell.min_frame = capped.group_sum(self.lanes_per_cell) * home.inv_bandwidth;
        self.mixed_deadlines = (longest.group_min(self.lanes_per_cell) * 1.5).any_less(latest);
        cell.frames = FrameRange {
            low: usable.group_sum(self.lanes_per_cell) * home.inv_bandwidth,
            high: longest.group_min(self.lanes_per_cell),
        };
    }
}
