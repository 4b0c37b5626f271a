//! The starting point: a guess at the allocation, then multipliers that put it near the central path.

use super::servers::{Servers, read, write};
use super::{Path, Tally};
use crate::blocks::Block;
use crate::blocks::point::Pair;
use crate::blocks::scatter;
use crate::lanes::Lanes;
use crate::model::solution::Allocation;
use crate::tune;
use crate::workspace::{Pass, each_block};

impl<V: Lanes> Pass<'_, V> {
    pub fn start_cold(&mut self, careful: bool) -> Path {
        each_block!(self, |block, _| block.claim_servers());
        self.collect_loads();
        let (capacity, claims) = (&self.servers.capacity, &self.servers.trial.load);
        each_block!(self, |block, shape| block.guess(shape, capacity, claims));
        self.begin(if careful { 3.0 } else { tune(16, 0.04) }, if careful { 0.5 } else { tune(17, 0.05) }, careful)
    }

    /// `earlier` must have this network's numbers of users and cells; any values will do.
    pub fn start_warm(&mut self, earlier: &Allocation) -> Path {
        self.place_flows(earlier);
        let prices = earlier.cells.iter().zip(&self.servers.capacity);
        let stake: f64 =
            prices.map(|(cell, capacity)| cell.server_price * capacity + cell.time_price * cell.frame_s).sum();
        let target = (tune(50, 1e-4) * stake / (8 * self.network.work() + 1) as f64).max(1e-250);
        each_block!(self, |block, shape| block.resume(shape, &earlier.cells, target));
        self.centre(target, tune(51, 0.01), false)
    }

    /// Starts from the trial point's slacks, with a duality gap of `share` times what is at stake.
    fn begin(&mut self, share: f64, centring: f64, careful: bool) -> Path {
        let (pairs, stake) = V::enabled(
            #[inline(always)]
            || {
                let (mut pairs, mut stake) = (V::zero(), V::zero());
                for block in self.blocks.iter() {
                    pairs += block.pairs();
                    stake += block.stake();
                }
                (pairs.sum(), stake.sum())
            },
        );
        self.centre((share * stake / pairs.max(1.0)).max(1e-250), centring, careful)
    }

    fn centre(&mut self, target: f64, centring: f64, careful: bool) -> Path {
        each_block!(self, |block, _| block.centre(target));
        let (tally, pairs) = V::enabled(
            #[inline(always)]
            || {
                self.collect_loads();
                self.servers.trial.price.fill(0.0);
                let mut pairs = V::zero();
                for (block, shape) in self.blocks.iter().zip(&self.network.shapes) {
                    scatter(&mut self.servers.trial.price, shape, &block.newton.gradient);
                    pairs += block.pairs();
                }
                let mut tally = self.tally();
                let pairs = pairs.sum() + self.servers.centre(target, &mut tally);
                (tally.total(), pairs)
            },
        );
        self.accept();
        Path { tally: Tally { products: pairs * target, ..tally }, pairs: pairs.max(1.0), centring, careful }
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
            stake += point.nu * offloaded + gain.at_least(0.0) * point.upper.slack * tune(49, 0.5);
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
    pub fn centre(&mut self, target: f64) {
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
        self.fill_frame(cell.airtime.price + aim / (self.cell.low + cell.lower.slack), aim, tune(10, 0.5));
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
                load.if_positive((V::splat(target) / price).max((capacity - load) * tune(14, 1.0)), V::zero()),
            );
            tally.residual += load.if_positive(price * (load - capacity).at_least(0.0), V::zero());
            used += load.indicator();
        }
        used.sum()
    }
}
