//! Minimises one cell's Lagrangian over its frame, with proof: the stretch with the lowest bound
//! is halved, and a fresh anchor dropped in its middle, until no stretch can hide a lower value.

use super::anchor::{Anchor, Prices};
use crate::blocks::Block;
use crate::kernel::routes::{Demand, Market};
use crate::kernel::user::User;
use coopmec_floor::kernel::radio::Efficiency;
use coopmec_floor::kernel::root::TimePriceSearch;
use coopmec_floor::lanes::{Lanes, WIDTH};

const MOST_ANCHORS: usize = 400;

/// One cell, with its users across all lanes.
struct Cell<V> {
    users: Vec<User<V>>,
    /// The most that each user's routes could carry if it had their servers to itself. The prices
    /// alone miss this limit where a deadline closes in and a server is almost free.
    top_flows: Vec<V>,
    radios: Vec<Efficiency<V>>,
    market: Market<V>,
    per_bandwidth: V,
    /// In joules.
    tolerance: f64,
    anchors: Vec<Anchor<V>>,
}

/// An end of a stretch, and the anchor there if it has one.
type End = (f64, Option<usize>);

struct Stretch {
    ends: [End; 2],
    bound: f64,
}

impl<V: Lanes> Block<V> {
    #[inline(always)]
    fn isolate(&self, lane: usize, tolerance: f64) -> Cell<V> {
        let mut users = Vec::new();
        for rows in self.users.chunks(WIDTH / self.spread) {
            let mut packed = User::nobody();
            for (index, row) in rows.iter().enumerate() {
                packed = packed.zip(row, |own: V, other: V| {
                    V::from_fn(|at| {
                        if at / self.spread == index { other.lane(lane + at % self.spread) } else { own.lane(at) }
                    })
                });
            }
            users.push(packed);
        }
        let mut market = Market::with_capacity(self.links.len());
        market.clear();
        let mut top_flows = vec![V::zero(); users.len()];
        for link in self.links.iter().filter(|link| link.rate.lane(lane) > 0.0) {
            market.add(V::splat(link.rate.lane(lane)), V::splat(link.price.lane(lane)));
            for (top_flow, user) in top_flows.iter_mut().zip(&users) {
                *top_flow += V::one() / (user.cycles * (1.0 / link.capacity.lane(lane)) + link.per_rate.lane(lane));
            }
        }
        let radios = vec![Efficiency::at(V::zero()); users.len()];
        Cell {
            users,
            top_flows,
            radios,
            market,
            per_bandwidth: V::splat(self.cell.per_bandwidth.lane(lane)),
            tolerance,
            anchors: Vec::new(),
        }
    }

    /// Updates the proof of the cell whose first lane is `lane`.
    #[inline(always)]
    pub fn scan_frames(&mut self, lane: usize, tolerance: f64) {
        let mut cell = self.isolate(lane, tolerance);
        let (proof, frame) = (&self.proof, self.proof.anchor.frame.lane(lane));
        let ends = [(self.proof_low().lane(lane), None), (self.cell.high.lane(lane), None)];
        let whole = Stretch { ends, bound: proof.bound.lane(lane) };
        let (bound, best) = cell.minimise(whole, frame, proof.anchor.time_price.lane(lane));
        let (first, best) = (&cell.anchors[0], &cell.anchors[best]);
        let proof = &mut self.proof;
        proof.bound.as_array_mut()[lane] = bound;
        proof.better_frame.as_array_mut()[lane] = best.frame.lane(0);
        proof.gain.as_array_mut()[lane] = first.value.lane(0) - best.value.lane(0);
    }
}

impl<V: Lanes> Cell<V> {
    /// Returns the bound, and the anchor with the lowest value.
    #[inline(always)]
    fn minimise(&mut self, mut stretch: Stretch, mut frame: f64, mut time_price: f64) -> (f64, usize) {
        let (mut open, mut best) = (Vec::<Stretch>::new(), 0);
        loop {
            let middle = (frame, Some(self.anchors.len()));
            self.drop_anchor(V::splat(frame), V::splat(time_price));
            if self.anchors[self.anchors.len() - 1].value.lane(0) < self.anchors[best].value.lane(0) {
                best = self.anchors.len() - 1;
            }
            for ends in [[stretch.ends[0], middle], [middle, stretch.ends[1]]] {
                open.push(Stretch { ends, bound: self.bound(ends).max(stretch.bound) });
            }
            let lowest = (0..open.len()).min_by(|&i, &j| open[i].bound.total_cmp(&open[j].bound)).unwrap_or_default();
            stretch = open.swap_remove(lowest);
            let [(low, left), (high, right)] = stretch.ends;
            frame = 0.5 * (low + high);
            let proved = stretch.bound >= self.anchors[best].value.lane(0) - self.tolerance;
            if proved || self.anchors.len() == MOST_ANCHORS || frame <= low || frame >= high {
                return (stretch.bound, best);
            }
            time_price = self.anchors[right.or(left).unwrap_or_default()].time_price.lane(0);
        }
    }

    #[inline(always)]
    fn bound(&self, [(low, left), (high, right)]: [End; 2]) -> f64 {
        let (users, mut bound) = (&self.users[..], f64::MIN);
        if let Some(index) = left {
            let (anchor, end) = (&self.anchors[index], V::splat(high));
            bound = bound.max(anchor.by_curvature::<true>(users, WIDTH, end).lane(0));
            bound = bound.max(anchor.by_tangent(users, WIDTH, end).lane(0));
            bound = bound.max(anchor.with_free_airtime(users, WIDTH, self.per_bandwidth, anchor.frame).lane(0));
        }
        if let Some(index) = right {
            let (anchor, end) = (&self.anchors[index], V::splat(low));
            bound = bound.max(anchor.by_curvature::<false>(users, WIDTH, end).lane(0));
            bound = bound.max(anchor.by_tangent(users, WIDTH, end).lane(0));
        }
        bound
    }

    /// Adds the anchor that is best at `frame`: the time price at which the slots fill it.
    #[inline(always)]
    fn drop_anchor(&mut self, frame: V, mut time_price: V) {
        let (mut anchor, mut search) = (Anchor::new(self.users.len()), TimePriceSearch::default());
        let mut tolls = V::zero();
        for round in 1..=TimePriceSearch::<V>::MOST_ROUNDS {
            let (slots, slope);
            (slots, slope, tolls) = self.respond(&mut anchor.rows, frame, time_price);
            // A sliver of idle time keeps a root when nobody sends.
            let idle = time_price.recip() * (0.01 * self.tolerance).max(1e-250);
            let step = search.step(slots + idle, slope + idle, frame);
            let loss = (time_price * (slots + idle - frame)).abs() * (step.abs() * 2.0).at_most(1.0);
            if round == TimePriceSearch::<V>::MOST_ROUNDS
                || !loss.any_above(0.1 * self.tolerance)
                || !step.abs().any_above(1e-11)
            {
                break;
            }
            time_price = search.take(step, time_price);
        }
        anchor.drop_at(&self.users, &self.market, WIDTH, frame, time_price, tolls);
        self.anchors.push(anchor);
    }

    /// Every user's best response. Returns `sum t` its fall per unit of `ln lambda`, and the tolls.
    #[inline(always)]
    fn respond(&mut self, rows: &mut [Prices<V>], frame: V, time_price: V) -> (V, V, V) {
        let (mut slots, mut slope, mut tolls) = (V::zero(), V::zero(), V::zero());
        for (((user, radio), prices), &top_flow) in
            self.users.iter().zip(&mut self.radios).zip(rows).zip(&self.top_flows)
        {
            *radio = radio.settle(user.q(time_price));
            prices.radio =
                user.most.if_positive(Prices::radio(user, *radio, time_price, self.per_bandwidth), V::zero());
            let window = (user.deadline - frame).max(user.deadline * 1e-20);
            let level =
                self.market.level(user, Demand { radio_price: prices.radio, window, softness: 0.0 }, prices.level);
            prices.level = user.most.if_positive(level, V::zero());
            let top_bits = (top_flow * window).max(user.least);
            let toll = ((user.saving(top_bits) - prices.radio) * window - user.cycles * level).at_least(0.0);
            let toll = top_bits.if_less(user.most, toll, V::zero());
            prices.route = user.cycles.mul_add(prices.level, toll);
            tolls = toll.mul_add(top_flow, tolls);
            let nu = prices.route / window;
            let kept = user.worth_keeping(prices.radio + nu);
            let (bits, seconds_per_bit) = (user.offloaded(kept), self.per_bandwidth * radio.nats.recip());
            // `-du/dpi`: the local CPU and the finite routes give way in series.
            let by_cpu = (prices.radio + nu) * 2.0 / kept;
            let by_routes = level.if_less(
                self.market.ceiling,
                nu * 2.0 / (self.market.supply(level.sqrt().recip()).1 * window),
                V::zero(),
            );
            let give =
                (bits - user.least).min(user.most - bits).if_positive(V::one() / (by_cpu + by_routes), V::zero());
            let give = toll.if_positive(V::zero(), give);
            slots = bits.mul_add(seconds_per_bit, slots);
            slope +=
                seconds_per_bit * (bits * user.elasticity(*radio, time_price) + give * time_price * seconds_per_bit);
        }
        (slots.group_sum(WIDTH), slope.group_sum(WIDTH), tolls)
    }
}
