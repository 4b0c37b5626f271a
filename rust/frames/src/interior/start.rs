//! The starting point: a guess at the allocation, then multipliers that put it near the central path.

use super::servers::{Servers, read, write};
use super::{Path, Policy, Tally};
use crate::blocks::Block;
use crate::blocks::point::Pair;
use crate::blocks::scatter;
use crate::workspace::{Pass, each_block};
use coopmec_floor::lanes::{Lanes, WIDTH};
use coopmec_floor::model::allocation::Allocation;

/// Of `ln lambda`, at a cold start.
const FIRST_ACCURACY: f64 = 0.2;
const LEAST_TARGET: f64 = 1e-250;

impl<V: Lanes> Pass<'_, V> {
    pub fn start_cold(&mut self, policy: Policy) -> Path {
        each_block!(self, |block, _| block.claim_servers());
        self.collect_loads();
        let (capacity, claims) = (&self.servers.capacity, &self.servers.trial.load);
        each_block!(self, |block, shape| block.guess(shape, capacity, claims, policy.least_first_frame));
        let (pairs, stake) = self.pairs_and_stake();
        let mut target = (policy.first_gap * stake / pairs).max(LEAST_TARGET);
        each_block!(self, |block, _| block.centre(target, FIRST_ACCURACY));
        // At an absurd power the radio is at stake too, which only the true time prices show.
        let by_airtime = policy.first_gap.min(1.0) * self.airtime_worth() / pairs;
        if by_airtime > 100.0 * target {
            target = by_airtime;
            each_block!(self, |block, _| block.centre(target, FIRST_ACCURACY));
        }
        self.begin(target, policy)
    }

    /// `earlier` must have this network's numbers of users and cells; any values will do.
    pub fn start_warm(&mut self, earlier: &Allocation) -> Path {
        self.place_flows(earlier);
        let (prices, policy) = (earlier.cells.iter().zip(&self.servers.capacity), Policy::WARM);
        let stake: f64 =
            prices.map(|(cell, capacity)| cell.server_price * capacity + cell.time_price * cell.frame_s).sum();
        let target = (policy.first_gap * stake / (WIDTH * self.layout.work + 1) as f64).max(LEAST_TARGET);
        // The earlier time prices are kept: they are better than any that fill the frames exactly.
        each_block!(self, |block, shape| {
            block.resume(shape, &earlier.cells, target);
            block.centre(target, f64::INFINITY)
        });
        self.begin(target, policy)
    }

    fn pairs_and_stake(&self) -> (f64, f64) {
        V::enabled(
            #[inline(always)]
            || {
                let (mut pairs, mut stake) = (V::zero(), V::zero());
                for block in self.blocks.iter() {
                    pairs += block.pairs();
                    stake += block.stake();
                }
                (pairs.sum().max(1.0), stake.sum())
            },
        )
    }

    /// `sum lambda T` at the trial point.
    fn airtime_worth(&self) -> f64 {
        V::enabled(
            #[inline(always)]
            || {
                let mut worth = V::zero();
                for block in self.blocks.iter() {
                    let cell = block.trial.cell;
                    worth += block.once() * cell.airtime.price * (block.cell.low + cell.lower.slack);
                }
                worth.sum()
            },
        )
    }

    /// Prices the servers, and starts from the trial point, whose blocks are centred on `target`.
    fn begin(&mut self, target: f64, policy: Policy) -> Path {
        let (tally, pairs) = V::enabled(
            #[inline(always)]
            || {
                self.collect_loads();
                self.servers.trial.price.fill(0.0);
                let mut pairs = V::zero();
                for (block, shape) in self.blocks.iter().zip(&self.layout.shapes) {
                    scatter(&mut self.servers.trial.price, shape, &block.newton.gradient);
                    pairs += block.pairs();
                }
                let mut tally = self.tally();
                let pairs = pairs.sum() + self.servers.centre(target, &mut tally);
                (tally.total(), pairs)
            },
        );
        self.accept();
        Path::new(policy, Tally { products: pairs * target, ..tally }, pairs)
    }
}

impl<V: Lanes> Block<V> {
    /// The joules that hang on the decisions: what the servers would be paid, and a part of what
    /// users would gain from the bits that the guess denies them.
    #[inline(always)]
    fn stake(&self) -> V {
        let mut stake = V::zero();
        for (user, point) in self.users.iter().zip(&self.trial.users) {
            let offloaded = user.least + point.lower.slack;
            let gain = user.saving(offloaded) - point.nu - user.noise * self.cell.per_bandwidth;
            stake += point.nu * offloaded + gain.at_least(0.0) * point.upper.slack * 0.7;
        }
        stake
    }

    /// The number of barrier pairs at the trial point, counted by weight.
    #[inline(always)]
    pub fn pairs(&self) -> V {
        let mut pairs = self.once() * (self.frame_weight() + 2.0);
        for point in &self.trial.users {
            pairs += point.lower.slack.indicator() * 2.0;
        }
        for route in &self.trial.routes {
            pairs += route.slack.indicator();
        }
        pairs
    }

    /// Gives every slack of the trial point the multiplier that makes its product `target`.
    #[inline(always)]
    pub fn centre(&mut self, target: f64, accuracy: f64) {
        let mut tally = Tally::zero();
        let aim = V::splat(target);
        for route in &mut self.trial.routes {
            *route = Pair::centred(route.slack, aim);
        }
        for point in &mut self.trial.users {
            point.lower = Pair::centred(point.lower.slack, aim);
            point.upper = Pair::centred(point.upper.slack, aim);
        }
        let cell = self.trial.cell;
        self.trial.cell.lower = Pair::centred(cell.lower.slack, self.cell.live * target);
        self.trial.cell.upper = Pair::centred(cell.upper.slack, self.frame_weight() * target);
        self.fill_frame(cell.airtime.price + aim / (self.cell.low + cell.lower.slack), aim, accuracy);
        self.tally_cell(&mut tally);
        self.newton.tally = tally;
    }
}

impl Servers {
    /// Turns the payments in `trial.price` into prices. Returns the number of servers in use.
    #[inline(always)]
    fn centre<V: Lanes>(&mut self, target: f64, tally: &mut Tally<V>) -> f64 {
        let mut used = V::zero();
        for chunk in self.chunks() {
            let (load, capacity): (V, V) = (read(&self.trial.load, chunk), read(&self.capacity, chunk));
            let offered = read::<V>(&self.trial.price, chunk) / load;
            let price = offered.max(V::splat(target) / capacity);
            write(&mut self.trial.price, chunk, load.if_positive(price, V::zero()));
            write(
                &mut self.trial.spare,
                chunk,
                load.if_positive((V::splat(target) / price).max((capacity - load) * 0.7), V::zero()),
            );
            tally.residual += load.if_positive(price * (load - capacity).at_least(0.0), V::zero());
            used += load.indicator();
        }
        used.sum()
    }
}
