//! Prices a cell's airtime so that the slots fill the frame.

use crate::blocks::Block;
use crate::blocks::point::{Pair, Point};
use coopmec_floor::kernel::root::TimePriceSearch;
use coopmec_floor::lanes::Lanes;

/// The idle time may differ from its plan by this factor before the price has to move.
const IDLE_PLAY: f64 = 20.0;

impl<V: Lanes> Block<V> {
    /// The airtime that would be left if every user sent at its power cap.
    #[inline(always)]
    pub fn room(&self, point: &Point<V>) -> V {
        let mut needed = V::zero();
        for (user, point) in self.users.iter().zip(&point.users) {
            needed = point.lower.slack.mul_add(user.per_capped_nats, needed);
        }
        let optional = (self.cell.low - self.cell.shortest_usable) + point.cell.lower.slack;
        (optional - needed.group_sum(self.spread) * self.cell.per_bandwidth).max(optional * 1e-16)
    }

    /// Solves `sum t(lambda) + product / lambda = T` at the trial point, to `accuracy` in
    /// `ln lambda`, and records the cell's energy there.
    #[inline(always)]
    pub fn fill_frame(&mut self, guess: V, product: V, accuracy: f64) {
        let (spread, live) = (self.spread, self.cell.live);
        let frame = self.cell.low + self.trial.cell.lower.slack;
        // The idle time cannot pass what the power caps leave, which puts a floor under the price.
        let floor = live.if_positive(product * self.room(&self.trial).recip() * 0.17, V::zero());
        let (mut search, mut time_price) = (TimePriceSearch::default(), guess.max(floor));
        for round in 1..=TimePriceSearch::<V>::MOST_ROUNDS {
            let (mut slots, mut slope, mut energy) = (V::zero(), V::zero(), V::zero());
            for (user, point) in self.users.iter().zip(&mut self.trial.users) {
                point.radio = point.radio.follow(user.q(time_price));
                let offloaded = user.least + point.lower.slack;
                let slot = offloaded * self.cell.per_bandwidth * user.per_nats(point.radio, time_price);
                slots += slot;
                slope = slot.mul_add(user.elasticity(point.radio, time_price), slope);
                energy += (user.noise * point.radio.snr).mul_add(slot, user.local_energy(offloaded));
            }
            // Where power caps leave the slots no give, the idle time adapts rather than the price.
            let (slots, planned) = (slots.group_sum(spread), product * time_price.recip());
            let left = frame - slots;
            let idle = (left * IDLE_PLAY).if_less(planned, planned, (planned * IDLE_PLAY).if_less(left, planned, left));
            let demand = slots + idle;
            let step = live.if_positive(search.step(demand, slope.group_sum(spread) + idle, frame), V::zero());
            if round == TimePriceSearch::<V>::MOST_ROUNDS || !step.abs().any_above(accuracy) {
                // What the remaining overrun would cost, to second order.
                let overrun = live * time_price * (demand - frame) * (step * 0.5 + 1.0);
                self.trial.cell.airtime = Pair { slack: idle, price: time_price };
                self.trial.cell.energy = energy.group_sum(spread) + overrun;
                return;
            }
            time_price = search.take(step, time_price);
        }
    }
}
