//! Fills a block from a problem's columns, and settles the users who have no choice to make.

use super::{Block, gather, gather_or};
use crate::kernel::user::User;
use coopmec_floor::kernel::radio::{Efficiency, MOST_NATS, MOST_Q};
use coopmec_floor::lanes::{Lanes, WIDTH};
use coopmec_floor::layout::Shape;
use coopmec_floor::model::problem::{Column, Columns};
use std::f64::consts::LN_2;

/// Bounds on `u` that miss each other by this share of the task differ by rounding alone.
const ROUNDING: f64 = 1e-13;
/// A radio with a lower signal-to-noise ratio, per watt or at its cap, counts as dead.
const DEAF: f64 = 1e-80;

/// What a user needs to know of its cell.
struct Home<V> {
    noise_w: V,
    per_bandwidth: V,
    /// Positive if the cell has a radio and reaches some server.
    connected: V,
}

/// Reads a row of users. Those who must offload but cannot are left with `least > most`.
#[inline(always)]
fn read_users<V: Lanes>(columns: &Columns, indices: &[u32; WIDTH], home: &Home<V>) -> User<V> {
    macro_rules! read {
        ($column:ident, $missing:expr) => {
            gather_or::<V>(&columns[Column::$column], indices, $missing)
        };
    }
    let (bits, cycles, deadline) = (read!(TaskBits, 0.0), read!(CyclesPerBit, 1.0), read!(DeadlineS, 1e60));
    let (weight, power) = (read!(Weight, 1.0), read!(MaxPowerW, f64::INFINITY));
    let snr_per_watt = read!(ChannelGain, 0.0) / home.noise_w;
    let hz_per_bit = cycles / deadline;
    let local = weight * read!(Capacitance, 0.0) * cycles * hz_per_bit * hz_per_bit;
    let noise = weight / snr_per_watt.at_least(DEAF);

    let beyond_cpu = bits - read!(MaxCpuHz, 0.0) / hz_per_bit;
    let most = read!(MaxOffloadBits, 0.0).min(bits);
    let audible = snr_per_watt.min(power * snr_per_watt.at_least(DEAF)) - DEAF;
    let most = audible.min(home.connected).if_positive(most, V::zero());
    let beyond_cpu = beyond_cpu.if_less((bits - most) * ROUNDING + most, beyond_cpu.min(most), beyond_cpu);
    let beyond_cpu = beyond_cpu.if_less(bits * ROUNDING, V::zero(), beyond_cpu);
    let least = beyond_cpu.max(read!(MinOffloadBits, 0.0));
    let (capped_q, per_capped_nats) = power_cap(power * snr_per_watt.at_least(DEAF));
    let mut user = User {
        local,
        per_triple_local: V::one() / (local * 3.0),
        bits,
        cycles,
        deadline,
        least,
        most,
        noise,
        per_noise: noise.recip(),
        capped_q,
        per_capped_nats,
    };
    // If even a free server and an endless slot would not pay, one more bit is never sent.
    let pays = user.saving(least) - noise * home.per_bandwidth;
    user.most = pays.min(most - least - most * ROUNDING).if_positive(most, least.min(most));
    user.per_noise = user.most.if_positive(user.per_noise, V::zero());
    user
}

/// The `q` and the `1 / y` at a signal-to-noise ratio that must not be passed.
#[inline(always)]
fn power_cap<V: Lanes>(snr: V) -> (V, V) {
    if !snr.any_less(V::splat(MOST_Q)) {
        return (V::splat(MOST_Q), V::splat(1.0 / MOST_NATS));
    }
    let nats = V::from_fn(|lane| snr.lane(lane).ln_1p()).at_least(DEAF).at_most(MOST_NATS);
    (nats.if_less(V::splat(MOST_NATS), Efficiency::at(nats).q, V::splat(MOST_Q)), nats.recip())
}

impl<V: Lanes> Block<V> {
    /// Returns the total rate of each cell's routes.
    #[inline(always)]
    fn load_links(&mut self, shape: &Shape, columns: &Columns) -> V {
        let mut total = V::zero();
        for (route, link) in self.links.iter_mut().enumerate() {
            let missing = if route == 0 { f64::INFINITY } else { 0.0 };
            let rate: V = gather_or(&columns[Column::RateBps], &shape.routes[route].link, missing);
            link.capacity = gather(&columns[Column::ServerHz], &shape.resources[route]);
            link.rate = link.capacity.if_positive(rate, V::zero());
            link.per_rate = link.rate.if_positive(V::one() / link.rate, V::zero());
            total += link.rate;
        }
        total
    }

    #[inline(always)]
    pub fn load(&mut self, shape: &Shape, columns: &Columns) {
        let total_rate = self.load_links(shape, columns);
        let bandwidth: V = gather_or(&columns[Column::BandwidthHz], &shape.cells, 0.0);
        let home = Home {
            noise_w: gather_or(&columns[Column::NoiseW], &shape.cells, 1.0),
            per_bandwidth: bandwidth.if_positive(V::splat(LN_2) / bandwidth, V::one()),
            connected: bandwidth.min(total_rate),
        };
        let per_total_rate = total_rate.if_positive(V::one() / total_rate, V::zero());
        let (mut live, mut capped, mut usable, mut longest) = (V::zero(), V::zero(), V::zero(), V::splat(1e60));
        for (user, indices) in self.users.iter_mut().zip(&shape.users) {
            *user = read_users(columns, indices, &home);
            let airtime = user.least * user.per_capped_nats;
            live += user.most;
            usable += airtime;
            capped += user.capped_q.if_less(V::splat(MOST_Q), airtime, V::zero());
            longest = longest.min(user.deadline - user.least * per_total_rate);
        }
        let cell = &mut self.cell;
        cell.per_bandwidth = home.per_bandwidth;
        cell.live = live.group_sum(self.spread).indicator();
        cell.shortest = capped.group_sum(self.spread) * home.per_bandwidth;
        cell.shortest_usable = usable.group_sum(self.spread) * home.per_bandwidth;
        cell.longest = longest.group_min(self.spread);
        (cell.low, cell.high) = (cell.shortest_usable, cell.longest);
    }
}
