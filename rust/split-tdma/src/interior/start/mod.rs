//! The starting point: a guess at the allocation, then multipliers that put it near the central path.

mod crowd;
mod guess;
mod inside;
mod seed;
mod warm;

use super::path::Path;
use super::policy::Policy;
use super::tally::Tally;
use crate::instance::block::{Block, Range, Tariff, gather_tariffs};
use crate::instance::{Instance, each_block};
use crate::state::point::{Point, fit, scatter_usage};
use crate::state::{Resources, State};
use coopmec_numerics::lanes::memory::{read, write};
use coopmec_numerics::lanes::{Lanes, WIDTH};
use guess::Guess;
pub use seed::Seed;
use warm::Warm;

/// Of `ln lambda`, at a cold start.
const FIRST_ACCURACY: f64 = 0.2;
const MIN_TARGET: f64 = 1e-250;

#[derive(Default)]
pub struct Starter<V> {
    guesses: Vec<Guess<V>>,
    tariffs: Vec<Vec<Tariff<V>>>,
    tallies: Vec<Tally<V>>,
    /// By resource.
    totals: Vec<f64>,
}

impl<V: Lanes> Starter<V> {
    pub fn fit(&mut self, instance: &Instance<V>) {
        self.guesses.resize_with(instance.blocks.len(), Guess::default);
        self.tariffs.resize_with(instance.blocks.len(), Vec::new);
        fit(&mut self.tallies, instance.blocks.len(), true);
        fit(&mut self.totals, instance.capacity.len(), true);
    }

    pub fn cold(&mut self, instance: &Instance<V>, ranges: &[Range<V>], policy: Policy, state: &mut State<V>) -> Path {
        let (lane_maps, blocks) = (instance.lane_maps(), instance.blocks);
        each_block!(instance.pool, &mut self.guesses, |at, guess| guess.claim(&lane_maps[at], &blocks[at]));
        self.add_up_bids(instance, instance.capacity);
        let crowding = instance.by_kind(&self.totals);
        instance.pool.each_pair(&mut self.guesses, &mut state.points, |at, guess, point| {
            on_lanes!(guess.allocate(
                (&lane_maps[at], &blocks[at]),
                ranges[at],
                crowding,
                policy.least_first_frame,
                point
            ))
        });
        let (pairs, stake) = (sum(instance, state, count_pairs).max(1.0), sum(instance, state, stake));
        let mut target = (policy.first_gap * stake / pairs).max(MIN_TARGET);
        self.centre(instance, target, FIRST_ACCURACY, state);
        // At an absurd power the radio is at stake too, which only the true time prices show.
        let by_airtime = policy.first_gap.min(1.0) * sum(instance, state, airtime_worth) / pairs;
        if by_airtime > 100.0 * target {
            target = by_airtime;
            self.centre(instance, target, FIRST_ACCURACY, state);
        }
        each_block!(instance.pool, &mut self.guesses, |at, guess| guess.pay(&state.points[at]));
        self.add_up_bids(instance, &state.resources.load);
        self.begin(instance, target, pairs, policy, state)
    }

    pub fn warm(
        &mut self,
        instance: &Instance<V>,
        ranges: &[Range<V>],
        seed: &Seed<V>,
        policy: Policy,
        state: &mut State<V>,
    ) -> Path {
        let (lane_maps, blocks) = (instance.lane_maps(), instance.blocks);
        let target =
            (policy.first_gap * seed.stake(instance) / (WIDTH * instance.layout.work + 1) as f64).max(MIN_TARGET);
        for ((price, &earlier), &capacity) in self.totals.iter_mut().zip(&seed.prices).zip(instance.capacity) {
            *price = if capacity > 0.0 { earlier.max(target / capacity) } else { 0.0 };
        }
        let prices = instance.by_kind(&self.totals);
        instance.pool.each_pair(&mut self.tariffs, &mut state.points, |at, tariffs, point| {
            on_lanes!({
                gather_tariffs(&lane_maps[at], prices, tariffs);
                Warm { block: &blocks[at], sprout: &seed.blocks[at], tariffs, target }.allocate(ranges[at], point)
            })
        });
        // The earlier time prices are kept: they are better than any that fill the frames exactly.
        self.centre(instance, target, f64::INFINITY, state);
        self.begin(instance, target, sum(instance, state, count_pairs), policy, state)
    }

    /// Sets `totals` to the bids on each resource, over its entry in `sizes`.
    fn add_up_bids(&mut self, instance: &Instance<V>, sizes: &[f64]) {
        self.totals.fill(0.0);
        for (guess, lane_map) in self.guesses.iter().zip(instance.lane_maps()) {
            scatter_usage(lane_map, &guess.bids, &mut self.totals);
        }
        self.totals
            .iter_mut()
            .zip(sizes)
            .for_each(|(total, &size)| *total = if size > 0.0 { *total / size } else { 0.0 });
    }

    fn centre(&mut self, instance: &Instance<V>, target: f64, accuracy: f64, state: &mut State<V>) {
        let blocks = instance.blocks;
        instance.pool.each_pair(&mut state.points, &mut self.tallies, |at, point, tally| {
            inside::centre(&blocks[at], point, target, accuracy, tally)
        });
        state.collect_loads(instance);
    }

    /// Prices the resources at about `totals`. The blocks, with their `pairs`, are centred on `target`.
    fn begin(&self, instance: &Instance<V>, target: f64, pairs: f64, policy: Policy, state: &mut State<V>) -> Path {
        let Resources { price, spare, load } = &mut state.resources;
        let (tally, pairs) = on_lanes!({
            let (mut tally, mut used, aim) = (Tally::default(), V::zero(), V::splat(target));
            for block in &self.tallies {
                tally.add(block);
            }
            for chunk in instance.chunks() {
                let (load, capacity): (V, V) = (read(load, chunk), read(instance.capacity, chunk));
                let (in_use, offered) = (load.min(capacity), read::<V>(&self.totals, chunk).max(aim / capacity));
                write(price, chunk, in_use.only_if_positive(offered));
                write(spare, chunk, in_use.only_if_positive((aim / offered).max((capacity - load) * 0.87)));
                tally.residual += in_use.only_if_positive(offered * (load - capacity).at_least(0.0));
                used += in_use.indicator();
            }
            (tally.total(), pairs + used.sum())
        });
        Path::new(policy, Tally { products: pairs * target, ..tally }, pairs)
    }
}

/// Adds up a measure of each block's point.
#[inline(always)]
fn sum<V: Lanes>(instance: &Instance<V>, state: &State<V>, measure: impl Fn(&Block<V>, &Point<V>) -> f64) -> f64 {
    instance.blocks.iter().zip(&state.points).map(|(block, point)| measure(block, point)).sum()
}

fn count_pairs<V: Lanes>(block: &Block<V>, point: &Point<V>) -> f64 {
    on_lanes!(inside::pairs(block, point).sum())
}

/// `sum lambda T`
fn airtime_worth<V: Lanes>(block: &Block<V>, point: &Point<V>) -> f64 {
    on_lanes!((block.once() * point.cell.airtime.price * point.frame()).sum())
}

/// The joules that hang on the decisions: what the routes would be paid, and a part of what users
/// would gain from the bits that the guess denies them.
fn stake<V: Lanes>(block: &Block<V>, point: &Point<V>) -> f64 {
    on_lanes!({
        let mut stake = V::zero();
        for (user, own) in block.users.iter().zip(&point.users) {
            let offloaded = user.phone.min_sent + own.optional;
            let gain = user.phone.marginal_energy(offloaded) - own.nu - user.noise * block.cell.per_bandwidth;
            stake += own.nu * offloaded + gain.at_least(0.0) * (user.phone.max_sent - offloaded).at_least(0.0) * 0.44;
        }
        stake.sum()
    })
}
