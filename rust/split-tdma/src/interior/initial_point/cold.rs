//! A heuristic allocation from nothing. Each resource is shared out in proportion to the cells' demands on it. A cell
//! then treats its users as one to choose a frame and prices, and each user gives its best response to those.

use super::{interior_bits, set_segments, time_split};
use crate::instance::block::{Block, FrameRange, RouteDuals};
use crate::iterate::block::{BlockIterate, RouteLoad, resize};
use crate::iterate::pair::BoundPairs;
use crate::tuning::TUNING;
use coopmec_blocks::lane_map::LaneMap;
use coopmec_numerics::lambert::SpectralEfficiency;
use coopmec_numerics::lanes::{Lanes, WIDTH};

/// What a cell gets on one route.
#[derive(Clone, Copy, Default)]
struct RouteShare<V> {
    /// The Hz that count, after the time on shared links; and `xi` there.
    hz: V,
    time_ratio: V,
    /// The value of a Hz there, as a share of one at home.
    value: V,
}

#[derive(Default)]
pub struct ColdStart<V> {
    /// The cell's demand on each route, and later its payment.
    pub by_route: Vec<RouteLoad<V>>,
    /// The demands on each route's resources, over their capacities.
    pub congestion: Vec<RouteDuals<V>>,
    shares: Vec<RouteShare<V>>,
    server_price: V,
    /// The mean of `c`.
    cycles: V,
}

impl<V: Lanes> ColdStart<V> {
    /// A cell demands the Hz for all that it could offload on each route, less on a distant or slow one.
    #[inline(always)]
    pub fn set_demands(&mut self, lane_map: &LaneMap, block: &Block<V>) {
        let (lanes, [mut hz, mut flows, mut senders]) = (block.lanes_per_cell, [V::zero(); 3]);
        for user in &block.users {
            let flow = user.phone.max_sent * user.deadline.recip();
            (hz, flows, senders) = (flow.mul_add(user.cycles, hz), flows + flow, senders + flow.indicator());
        }
        let (hz, mean_flow) = (hz.group_sum(lanes), flows.group_sum(lanes) * senders.group_sum(lanes).recip_or_zero());
        resize(&mut self.by_route, block.routes.len(), true);
        for (path_index, (load, route)) in self.by_route.iter_mut().zip(&block.routes).enumerate() {
            let inv_rate = route.shared.if_positive(route.rate.min(route.min_capacity).recip(), route.inv_rate);
            let discount = if path_index == 0 { 1.0 } else { TUNING.neighbour_discount };
            let mut share = (mean_flow * inv_rate * TUNING.slow_link_discount + discount).recip();
            let parents = &lane_map.routes[path_index].parent;
            if *parents != [0; WIDTH] {
                share = share * V::from_fn(|lane| if parents[lane] > 0 { TUNING.multi_hop_share } else { 1.0 });
            }
            let demand = route.rate.only_if_positive(hz * share);
            *load = RouteLoad { server: demand, links: demand * route.shared };
        }
    }

    /// Returns the Hz that the cell gets in all, and their mean fee per bit.
    #[inline(always)]
    fn set_shares(&mut self, block: &Block<V>, users: &AggregateUser<V>) -> (V, V) {
        let (mut hz, mut fees, [by_latency, by_fee]) = (V::splat(1e-100), V::zero(), TUNING.latency_and_fee_discounts);
        resize(&mut self.shares, block.routes.len(), true);
        for (path_index, (share, route)) in self.shares.iter_mut().zip(&block.routes).enumerate() {
            let (congestion, fee) = (self.congestion[path_index], route.fee(users.cycles));
            let served = congestion.server.recip_or_zero();
            *share =
                RouteShare { hz: self.by_route[path_index].server * served, time_ratio: V::zero(), value: V::one() };
            if route.has_latency || route.has_fee || route.shares_links {
                let in_time = V::one() - route.latency * users.deadline.recip() * by_latency;
                share.value =
                    (in_time * (V::one() - fee * users.saving.recip() * by_fee).at_least(0.02)).at_least(1e-3);
                share.time_ratio = route.shared * congestion.links * served * users.cycles.recip();
                share.hz = share.hz * share.value * (share.time_ratio + 1.0).recip();
                fees = fee.mul_add(share.hz, fees);
            }
            hz += share.hz;
        }
        (hz, fees * hz.recip())
    }

    /// Sets the point's slacks, once `congestion` is known. The frame takes at least `min_share` of its range.
    #[inline(always)]
    pub fn allocate(&mut self, block: &Block<V>, range: FrameRange<V>, min_share: f64, point: &mut BlockIterate<V>) {
        let range = block.continuous_range(range, (range.high - range.low) * min_share + range.low);
        let users = AggregateUser::new(block, range);
        self.cycles = users.cycles;
        let (hz, fee) = self.set_shares(block, &users);
        let capacity = hz * TUNING.share_premium;
        let above = users.choose_frame(block, range, capacity, min_share);
        (point.cell.range, point.cell.frame) = (range, BoundPairs::at(above, range.high - range.low));
        let (frame, (time_price, clearing_price)) = (point.frame(), users.prices(point.frame(), capacity));
        self.server_price = (time_price * (users.deadline - frame) * capacity.recip()).max(clearing_price * 0.05);
        point.cell.airtime.dual = block.cell.active.if_positive(time_price.at_least(1e-200), V::one());
        let ([lower, upper, linear], has_linear) = (TUNING.cold_margins, block.has_min_speed);
        for (row, (user, own)) in block.users.iter().zip(&mut point.users).enumerate() {
            let (phone, range) = (&user.phone, user.phone.max_sent - user.served);
            let level = user.cycles * self.server_price * TUNING.first_nu_share;
            own.nu = phone.max_sent.only_if_positive(level * (user.deadline - frame).recip() + fee);
            let best = phone.bits - phone.best_local_bits(own.nu + user.noise * block.cell.inv_bandwidth);
            let margin = if has_linear { user.linear_range().only_if_positive(V::splat(linear)) } else { V::zero() };
            let margins = [range * margin.at_least(lower), range * margin.at_least(upper)];
            own.optional = interior_bits(block, row, best, margins, V::splat(lower));
        }
        set_segments(block, point, TUNING.max_first_nats[1], V::splat(TUNING.max_first_use), 0.2);
        // Each user spreads its bits over the routes as the cell's Hz are.
        for (row, user) in block.users.iter().enumerate() {
            let (after_frame, mut cycles) = (user.deadline - frame, V::zero());
            for (route, share) in block.routes.iter().zip(&self.shares) {
                cycles = route.window(after_frame).mul_add(share.hz, cycles);
            }
            let scale = (user.phone.min_sent + point.users[row].optional) * cycles.max(hz * after_frame * 0.01).recip();
            for ((at, route), share) in block.routes_of(row).zip(&block.routes).zip(&self.shares) {
                let flow = (scale * share.hz).min(route.rate * TUNING.max_first_use);
                point.routes[at].slack = route.opens_above(range.low, user.deadline).only_if_positive(flow);
                if let Some(split) = point.time_splits.get_mut(at) {
                    *split = time_split(route, point.routes[at].slack, share.time_ratio, 0.1);
                }
            }
        }
    }

    /// What the cell would pay for its loads: of `P v`, the links get the share `xi / (1 + xi)`.
    #[inline(always)]
    pub fn set_payments(&mut self, block: &Block<V>, point: &BlockIterate<V>) {
        let routes = self.shares.iter().zip(&block.routes);
        for ((payment, load), (share, route)) in self.by_route.iter_mut().zip(&point.loads).zip(routes) {
            let hz =
                route.infinite_server.if_positive(load.links * self.cycles * (share.time_ratio + 1.0), load.server);
            let on_server = (share.time_ratio + 1.0).recip();
            let server = hz * self.server_price * TUNING.first_price_share * share.value * on_server * on_server;
            *payment = RouteLoad { server, links: server * share.time_ratio * TUNING.link_premium };
        }
    }
}

/// The joules that depend on the decisions: what the routes would be paid, and a part of what the users would gain
/// from the bits that they do not send.
pub fn cost_scale<V: Lanes>(block: &Block<V>, point: &BlockIterate<V>) -> f64 {
    on_lanes!({
        let mut joules = V::zero();
        for (user, own) in block.users.iter().zip(&point.users) {
            let sent = user.phone.min_sent + own.optional;
            let (bit_cost, served) = (own.nu + user.noise * block.cell.inv_bandwidth, sent.max(user.served));
            let gain = (user.phone.marginal_energy(served) - bit_cost).at_least(0.0);
            joules += own.nu * sent + gain * (user.phone.max_sent - served).at_least(0.0) * TUNING.unsent_weight;
            if block.drops {
                let (width, price) = (user.served - user.phone.min_sent, user.phone.drop_price);
                let unsent = (served - sent) * TUNING.unsent_weight;
                let unsent = user.noise.if_positive(unsent, unsent + width * TUNING.free_energy_weight);
                joules += width.only_if_positive((price - bit_cost).at_least(0.0) * unsent);
            }
        }
        joules.sum()
    })
}

/// A cell's users added up, as they would act if servers were free.
struct AggregateUser<V> {
    /// The cycles that they would offload, must offload, and would keep.
    wanted: V,
    forced: V,
    kept: V,
    /// The cycles that they would otherwise drop, and the harmonic mean of their prices.
    droppable: V,
    drop_price: V,
    /// `1 / sum c sqrt(c / (3 A))`, the reciprocal of the cycles kept per `sqrt(mu / tau)`.
    inv_slope: V,
    nats_per_cycle: V,
    /// Means of `a`, `Tk`, `c`, and what the first bit saves.
    noise: V,
    deadline: V,
    cycles: V,
    saving: V,
}

impl<V: Lanes> AggregateUser<V> {
    #[inline(always)]
    fn new(block: &Block<V>, range: FrameRange<V>) -> Self {
        let mut sums = [V::zero(); 8];
        for user in &block.users {
            let (phone, radio_cost) = (&user.phone, user.noise * block.cell.inv_bandwidth);
            let bits = phone.offloaded(phone.best_local_bits(radio_cost)).max(phone.max_sent * 0.02);
            let (cycles, flexible) = (bits * user.cycles, (phone.max_sent - user.served).only_if_positive(user.cycles));
            let slope =
                flexible * flexible.only_if_positive((user.cycles * phone.inv_triple_cubic).sqrt().at_most(1e100));
            let (forced, kept, hz) =
                (phone.min_sent * user.cycles, flexible * (phone.bits - bits), cycles * user.deadline.recip());
            let (root_noise, saved) = (bits * user.noise.sqrt(), bits * phone.marginal_energy(V::zero()));
            for (sum, term) in sums.iter_mut().zip([cycles, forced, kept, slope, bits, root_noise, hz, saved]) {
                *sum += term;
            }
        }
        for sum in &mut sums {
            *sum = sum.group_sum(block.lanes_per_cell).at_least(1e-100);
        }
        let [wanted, forced, kept, slope, bits, root_noise, hz, saved] = sums;
        let (root_noise, cycles, saving) = (root_noise * bits.recip(), wanted * bits.recip(), saved * bits.recip());
        let (noise, deadline) = (root_noise * root_noise, (wanted * hz.recip()).max(range.high));
        let inv_slope = V::splat(1e-99).only_if_less(slope, slope.recip());
        let nats_per_cycle = bits * block.cell.inv_bandwidth * wanted.recip();
        let [mut droppable, mut drop_price] = [V::zero(); 2];
        if block.drops {
            let mut weights = V::zero();
            for user in &block.users {
                let cycles = (user.served - user.phone.min_sent) * user.cycles;
                droppable += cycles;
                weights += cycles.only_if_positive(cycles * user.cycles / user.phone.drop_price);
            }
            droppable = droppable.group_sum(block.lanes_per_cell);
            drop_price = droppable * weights.group_sum(block.lanes_per_cell).recip_or_zero();
        }
        Self { wanted, forced, kept, droppable, drop_price, inv_slope, nats_per_cycle, noise, deadline, cycles, saving }
    }

    /// At a frame: the time price, and the server price at which the demand is `capacity`.
    #[inline(always)]
    fn prices(&self, frame: V, capacity: V) -> (V, V) {
        let window = self.deadline - frame;
        let served = (capacity * window).min(self.wanted);
        let nats = (served.max(self.forced) * self.nats_per_cycle * frame.recip()).at_most(300.0);
        let kept = self.kept + self.wanted - served;
        let clearing_price = (kept - self.kept) * self.inv_slope * ((kept + self.kept) * self.inv_slope) * window;
        let drops = (self.forced + self.droppable - capacity * window).min(self.droppable);
        let clearing_price = drops.if_positive(self.drop_price * window, clearing_price);
        // Unless they must send, they pay no more for the frame than their bits save.
        let worth = self.forced.if_less(
            V::splat(1e-99),
            self.saving * self.wanted * (self.cycles * frame).recip(),
            V::splat(f64::MAX),
        );
        ((self.noise * SpectralEfficiency::at(nats).q).min(worth), clearing_price)
    }

    /// `T - low` at which a second of airtime is worth one of CPU time, `lambda tau = mu F`, by a rough bisection.
    #[inline(always)]
    fn choose_frame(&self, block: &Block<V>, range: FrameRange<V>, capacity: V, min_share: f64) -> V {
        // Bisecting the square root of the share resolves short frames better.
        let (width, mut root, mut forced_airtime) = (range.high - range.low, V::splat(0.5), V::zero());
        for step in [0.23, 0.115, 0.0575, 0.02875] {
            let frame = (root * root).mul_add(width, range.low);
            let (window, (time_price, clearing_price)) = (self.deadline - frame, self.prices(frame, capacity));
            let cpu_value = clearing_price * capacity * TUNING.clearing_price_share;
            let longer = cpu_value.only_if_less(time_price * window, capacity * window - self.forced);
            root = longer.if_positive(root + step, root - step);
        }
        // An overloaded server is a better start than a huge transmit power.
        for user in &block.users {
            let inv_nats = user.inv_capped_nats.at_least(1.0 / TUNING.max_first_nats[0]);
            forced_airtime = user.served.mul_add(inv_nats, forced_airtime);
        }
        let needed = forced_airtime.group_sum(block.lanes_per_cell) * block.cell.inv_bandwidth - range.low;
        ((root * root).at_least(min_share) * width).max(needed.min(width * TUNING.max_first_use))
    }
}
