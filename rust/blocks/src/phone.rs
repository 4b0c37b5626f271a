//! A phone that keeps `l = D - u` bits of a split task, and runs them at `max(c l / Tk, min_cpu_hz)`.
//!
//! Its weighted energy is `A l max(l, l0)^2`: linear up to `l0`, cubic from there, and convex. If bits may be
//! dropped, it runs only the first `l1` of those that it keeps, and each further one costs `P`. That is convex too.

use coopmec_model::tolerances::BITS_ROUNDING;
use coopmec_numerics::lanes::Lanes;

#[derive(Clone, Copy)]
pub struct Phone<V> {
    /// `A = beta alpha c^3 / Tk^2`
    pub cubic: V,
    /// `1 / (3 A)`; infinite where computing locally is free.
    pub inv_triple_cubic: V,
    /// `D`
    pub bits: V,
    /// `l0 = min_cpu_hz Tk / c`, which may pass `D`.
    pub breakpoint: V,
    /// `l1`, and `P = drop_cost_j / D`. They are infinite and [`f64::MAX`] for a user who would drop nothing even if it
    /// kept its whole task. Otherwise `D - l1` is exact.
    pub drop_threshold: V,
    pub drop_price: V,
    /// `umin` and `umax`, the bounds on the offloaded bits `u`.
    pub min_sent: V,
    pub max_sent: V,
}

impl<V: Lanes> Phone<V> {
    /// A lane without a user: every formula gives a finite value, and every energy is 0.
    #[inline(always)]
    pub fn padding() -> Self {
        let zero = V::zero();
        Self {
            cubic: zero,
            inv_triple_cubic: V::splat(f64::INFINITY),
            bits: zero,
            breakpoint: zero,
            drop_threshold: V::splat(f64::INFINITY),
            drop_price: V::splat(f64::MAX),
            min_sent: zero,
            max_sent: zero,
        }
    }

    /// The cost of keeping `kept` bits: the weighted energy of those that are run, and the price of the others.
    #[inline(always)]
    pub fn energy(&self, kept: V) -> V {
        let run = self.drop_threshold.min(kept);
        let speed = run.max(self.breakpoint);
        self.drop_price.mul_add(kept - run, self.cubic * speed * speed * run)
    }

    /// `A l0^2`: what each bit costs at the lowest speed.
    #[inline(always)]
    pub fn linear_slope(&self) -> V {
        self.cubic * self.breakpoint * self.breakpoint
    }

    /// What offloading one bit more than `offloaded` saves.
    #[inline(always)]
    pub fn marginal_energy(&self, offloaded: V) -> V {
        let kept = self.bits - offloaded;
        let run = self.breakpoint.if_less(kept, self.cubic * 3.0 * kept * kept, self.linear_slope());
        self.drop_threshold.if_less(kept, self.drop_price, run)
    }

    /// `umax`, or `umin` if no more could pay when no bit is sent for less than `cheapest`.
    #[inline(always)]
    pub fn max_profitable(&self, cheapest: V) -> V {
        let profit = (self.marginal_energy(self.min_sent) - cheapest)
            .min(self.max_sent - self.min_sent - self.max_sent * BITS_ROUNDING);
        profit.if_positive(self.max_sent, self.min_sent.min(self.max_sent))
    }

    /// The best response: the bits to keep at `price` joules per offloaded bit, before the bounds on `u`.
    #[inline(always)]
    pub fn best_local_bits(&self, price: V) -> V {
        let cubic = (price * self.inv_triple_cubic).sqrt().min(self.bits);
        let run = price.if_less(self.linear_slope(), V::zero(), cubic.max(self.breakpoint.min(self.bits)));
        self.drop_price.if_less(price, self.bits, run.min(self.drop_threshold))
    }

    /// `u(p) = clip(D - kept, umin, umax)`, the paper's Proposition 3 corrected.
    #[inline(always)]
    pub fn offloaded(&self, kept: V) -> V {
        (self.bits - kept).max(self.min_sent).min(self.max_sent)
    }

    /// `L(p)`, the energy plus `p u` at the best `u`: concave and increasing in `p`.
    #[inline(always)]
    pub fn cost(&self, price: V, kept: V) -> V {
        // `D - u` is clipped by itself: subtracting twice would lose a tiny `kept`.
        let local = kept.min(self.bits - self.min_sent).max(self.bits - self.max_sent);
        price.mul_add(self.offloaded(kept), self.energy(local))
    }
}

#[cfg(test)]
mod tests {
    use crate::gather;
    use coopmec_model::user::{Cpu, User};
    use coopmec_numerics::lanes::{Lanes, WIDTH, portable::Portable as V};

    /// With `A = 2` and `D = 10`. The lanes differ in their lowest speeds.
    fn users(drop_price: f64, max_hz: f64, weight: f64) -> [User; WIDTH] {
        std::array::from_fn(|lane| User {
            bits: 10.0,
            deadline_s: 1.0,
            weight,
            min_sent: 1.0,
            max_sent: 9.0,
            drop_cost_j: 10.0 * drop_price,
            cpu: Cpu { capacitance: 2.0, min_hz: max_hz.min(2.0 * lane as f64), max_hz },
            ..User::IDLE
        })
    }

    #[test]
    fn the_cost_is_the_least_over_all_splits() {
        let kinds =
            [0.0, 6.0, 54.0, 150.0, 1e8].map(|price| [(price, 20.0, 1.0), (price, 4.0, 1.0), (price, 4.0, 0.0)]);
        for (drop_price, max_hz, weight) in kinds.into_iter().flatten().chain([(f64::INFINITY, 20.0, 1.0)]) {
            let users = users(drop_price, max_hz, weight);
            let phone = gather::phones(&users.each_ref(), V::one());
            let kept_cost = |user: &User, kept: u32| {
                let dropped = |run| if run == kept { 0.0 } else { drop_price * f64::from(kept - run) / 10.0 };
                let runs = (0..=kept).filter(|&run| f64::from(run) <= 10.0 * max_hz);
                runs.map(|run| user.run_locally(f64::from(run) / 10.0).cost_j + dropped(run)).fold(f64::MAX, f64::min)
            };
            let costs =
                (10..=90).map(|kept| (f64::from(kept) / 10.0, V::from_fn(|lane| kept_cost(&users[lane], kept))));
            let costs: Vec<(f64, V)> = costs.collect();
            for pair in costs.windows(2) {
                let [(less, lower), (kept, cost)] = [pair[0], pair[1]];
                assert!(((phone.energy(V::splat(kept)) - cost) / (cost + 1.0)).abs().largest() < 1e-12);
                let slope = phone.marginal_energy(V::splat(10.0 - 0.5 * (less + kept)));
                assert!((((cost - lower) * 10.0 - slope) / (slope + 1.0)).abs().largest() < 1e-3);
            }
            for price in [0.0, 6.0, 24.0, 96.0, 216.0, 1e3, 1e9] {
                let least = costs.iter().map(|&(kept, cost)| cost + price * (10.0 - kept)).reduce(V::min).unwrap();
                let cost = phone.cost(V::splat(price), phone.best_local_bits(V::splat(price)));
                assert!(((cost - least) / (least + 1.0)).abs().largest() < 1e-12);
            }
        }
    }

    #[test]
    fn rounding_drops_nothing() {
        // Just what the phone cannot run may be sent, but `10 - 9.7` is above 0.3.
        let users = users(1e30, 0.3, 1.0).map(|user| User { max_sent: 9.7, ..user });
        let phone = gather::phones(&users.each_ref(), V::one());
        assert!(phone.cost(V::one(), V::zero()).largest() < 10.0);
    }
}
