//! A first allocation. Each server is split among the cells that reach it; each cell then treats
//! its users as one, and finds the frame at which airtime and CPU time are worth the same.

use crate::blocks::{Block, gather};
use crate::kernel::routes::stretch;
use crate::kernel::user::User;
use coopmec_floor::kernel::radio::Efficiency;
use coopmec_floor::lanes::Lanes;
use coopmec_floor::layout::Shape;

/// A claim on a neighbour's server counts this many times less than one on the home server,
const NEIGHBOUR_DISCOUNT: f64 = 3.0;
/// and less again by this much for each link that a user's flow would fill.
const SLOW_LINK_DISCOUNT: f64 = 50.0;
/// The spectral efficiency that the forced bits, and that the optional ones, may need at the start.
const SANE_NATS: f64 = 5.5;
const MOST_FIRST_NATS: f64 = 14.0;

/// A cell's users added up, as they would act if servers were free.
struct Crowd<V> {
    /// The cycles that they would offload, must offload, and would keep.
    wanted: V,
    forced: V,
    kept: V,
    /// `sum c sqrt(c / (3 A))`: the cycles kept, per `sqrt(mu / tau)`.
    relief: V,
    nats_per_cycle: V,
    noise: V,
    deadline: V,
}

impl<V: Lanes> Crowd<V> {
    /// The time price, and the server price that clears `capacity`, at a frame.
    #[inline(always)]
    fn prices(&self, frame: V, capacity: V) -> (V, V) {
        let window = self.deadline - frame;
        let served = (capacity * window).min(self.wanted);
        let nats = (served.max(self.forced) * self.nats_per_cycle * frame.recip()).at_most(300.0);
        let kept = self.kept + self.wanted - served;
        let clearing = (kept - self.kept) * self.relief * ((kept + self.kept) * self.relief) * window;
        (self.noise * Efficiency::at(nats).q, clearing)
    }
}

impl<V: Lanes> Block<V> {
    /// The radio price of a bit when airtime is free.
    #[inline(always)]
    fn usual_radio_price(&self, user: &User<V>) -> V {
        user.noise * self.cell.per_bandwidth
    }

    /// Leaves each cell's claim on each of its servers in `trial.loads`: its demand, less on a slow link.
    #[inline(always)]
    pub fn claim_servers(&mut self) {
        let (mut hz, mut bits_per_second, mut senders) = (V::zero(), V::zero(), V::zero());
        for user in &self.users {
            let flow = user.most * user.deadline.recip();
            hz = flow.mul_add(user.cycles, hz);
            bits_per_second += flow;
            senders += flow.indicator();
        }
        let flow = bits_per_second.group_sum(self.spread) * senders.group_sum(self.spread).recip_or_zero();
        let hz = hz.group_sum(self.spread);
        for (route, (claim, link)) in self.trial.loads.iter_mut().zip(&self.links).enumerate() {
            let share =
                (flow * link.per_rate * SLOW_LINK_DISCOUNT + if route == 0 { 1.0 } else { NEIGHBOUR_DISCOUNT }).recip();
            *claim = link.rate.if_positive(hz * share, V::zero());
        }
    }

    #[inline(always)]
    fn crowd(&self) -> Crowd<V> {
        let mut sums = [V::zero(); 7];
        for user in &self.users {
            let radio_price = self.usual_radio_price(user);
            let bits = user.offloaded(user.worth_keeping(radio_price)).max(user.most * 0.02);
            let flexible = (user.most - user.least).if_positive(user.cycles, V::zero());
            let relief = flexible.if_positive((user.cycles * user.per_triple_local).sqrt().at_most(1e100), V::zero());
            let cycles = bits * user.cycles;
            let terms = [
                cycles,
                user.least * user.cycles,
                flexible * (user.bits - bits),
                flexible * relief,
                bits,
                bits * user.noise.sqrt(),
                cycles * user.deadline.recip(),
            ];
            for (sum, term) in sums.iter_mut().zip(terms) {
                *sum += term;
            }
        }
        for sum in &mut sums {
            *sum = sum.group_sum(self.spread).at_least(1e-100);
        }
        let [wanted, forced, kept, relief, bits, root_noise, hz] = sums;
        let root_noise = root_noise * bits.recip();
        Crowd {
            wanted,
            forced,
            kept,
            relief: V::splat(1e-99).if_less(relief, relief.recip(), V::zero()),
            nats_per_cycle: bits * self.cell.per_bandwidth * wanted.recip(),
            noise: root_noise * root_noise,
            deadline: (wanted * hz.recip()).max(self.cell.high),
        }
    }

    /// The shortest frame in which the forced bits need no absurd power.
    #[inline(always)]
    fn sane_frame(&self) -> V {
        let mut nat_seconds = V::zero();
        for user in &self.users {
            nat_seconds = user.least.mul_add(user.per_capped_nats.at_least(1.0 / SANE_NATS), nat_seconds);
        }
        nat_seconds.group_sum(self.spread) * self.cell.per_bandwidth
    }

    /// Bisects on `lambda tau = mu F`. Returns `T - low`, `lambda` and `mu`.
    #[inline(always)]
    fn balance(&self, crowd: &Crowd<V>, capacity: V, least_frame: f64) -> (V, V, V) {
        let span = self.cell.high - self.cell.low;
        // Bisecting the square root of the share resolves short frames better.
        let (mut root, mut step) = (V::splat(0.5), 0.23);
        for _ in 0..4 {
            let frame = (root * root).mul_add(span, self.cell.low);
            let (time_price, clearing) = crowd.prices(frame, capacity);
            let window = crowd.deadline - frame;
            let longer =
                (clearing * capacity).if_less(time_price * window, capacity * window - crowd.forced, V::zero());
            root = longer.if_positive(root + step, root - step);
            step *= 0.5;
        }
        // An overloaded server is a better start than an absurd power.
        let sane = (self.sane_frame() - self.cell.low).min(span * 0.7);
        let lower = ((root * root).at_least(least_frame) * span).max(sane);
        let frame = self.cell.low + lower;
        let (time_price, clearing) = crowd.prices(frame, capacity);
        let by_airtime = time_price * (crowd.deadline - frame) * capacity.recip();
        (lower, time_price, by_airtime.max(clearing * 0.05))
    }

    /// Sets the trial point's slacks. Leaves in `newton.gradient` what the cell would pay on each route.
    #[inline(always)]
    pub fn guess(&mut self, shape: &Shape, capacity: &[f64], claims: &[f64], least_frame: f64) {
        let mut granted = V::splat(1e-100);
        for (grant, servers) in self.trial.loads.iter_mut().zip(&shape.resources) {
            *grant = *grant * gather::<V>(claims, servers).recip_or_zero() * gather::<V>(capacity, servers);
            granted += *grant;
        }
        let (lower, time_price, level) = self.balance(&self.crowd(), granted, least_frame);
        self.trial.cell.lower.slack = lower;
        self.trial.cell.upper.slack = self.cell.high - self.cell.low - lower;
        self.trial.cell.airtime.price = self.cell.live.if_positive(time_price.at_least(1e-200), V::one());
        self.guess_bits(level);
        let per_granted = granted.recip();
        for (row, (user, point)) in self.users.iter().zip(&self.trial.users).enumerate() {
            let flow = (user.least + point.lower.slack) * (user.deadline - self.cell.low - lower).recip() * per_granted;
            let routes = self.trial.routes[row * self.links.len()..].iter_mut();
            for ((route, link), &grant) in routes.zip(&self.links).zip(&self.trial.loads) {
                route.slack = (flow * grant).min(link.rate * 0.7);
            }
        }
        self.settle_flows();
        for (payment, &load) in self.newton.gradient.iter_mut().zip(&self.trial.loads) {
            *payment = load * level;
        }
    }

    /// Each user's best response, kept off its bounds and within a sane share of the airtime.
    #[inline(always)]
    fn guess_bits(&mut self, level: V) {
        let frame = self.cell.low + self.trial.cell.lower.slack;
        for row in 0..self.users.len() {
            let user = &self.users[row];
            let nu = user.most.if_positive(user.cycles * level * (user.deadline - frame).recip(), V::zero());
            let best = user.bits - user.worth_keeping(nu + self.usual_radio_price(user)) - user.least;
            let room = user.most - user.least;
            self.trial.users[row].lower.slack = best.max(room * 0.015).min(room * 0.99);
            self.trial.users[row].nu = nu;
        }
        self.fit_airtime(MOST_FIRST_NATS, 0.7);
    }

    /// Shrinks the optional bits until they fit the frame at `nats`, and at a `share` of the power caps.
    #[inline(always)]
    pub fn fit_airtime(&mut self, nats: f64, share: f64) {
        let mut needed = V::zero();
        for (user, point) in self.users.iter().zip(&self.trial.users) {
            needed = point.lower.slack.mul_add((user.per_capped_nats * (1.0 / share)).at_least(1.0 / nats), needed);
        }
        let room = (self.cell.low - self.cell.shortest_usable) + self.trial.cell.lower.slack;
        let scale = (room / (needed.group_sum(self.spread) * self.cell.per_bandwidth)).at_most(1.0);
        for (user, point) in self.users.iter().zip(&mut self.trial.users) {
            point.lower.slack = point.lower.slack * scale;
            point.upper.slack = user.most - user.least - point.lower.slack;
            point.radio = Efficiency { nats: V::zero(), snr: V::zero(), q: V::zero() };
        }
    }

    /// Works out the trial point's loads and uncarried bits from its flows.
    #[inline(always)]
    pub fn settle_flows(&mut self) {
        let frame = self.cell.low + self.trial.cell.lower.slack;
        self.trial.loads.fill(V::zero());
        let rows = self.trial.routes.chunks_exact(self.links.len());
        for ((user, point), routes) in self.users.iter().zip(&mut self.trial.users).zip(rows) {
            let mut carried = V::zero();
            for ((route, link), load) in routes.iter().zip(&self.links).zip(&mut self.trial.loads) {
                *load = (user.cycles * route.slack).mul_add(stretch(route.slack, link.per_rate), *load);
                carried += route.slack;
            }
            point.uncarried = user.least + point.lower.slack - carried * (user.deadline - frame);
        }
        for load in &mut self.trial.loads {
            *load = load.group_sum(self.spread);
        }
    }
}
