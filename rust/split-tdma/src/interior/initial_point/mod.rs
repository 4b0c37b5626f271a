//! The starting point: a guess at the allocation, then multipliers that put it near the central path.

mod crowd;
mod guess;
mod inside;
mod seed;
mod warm;

use super::central_path::CentralPath;
use super::residuals::Residuals;
use crate::instance::block::{Block, FrameRange, RouteDuals, gather_route_duals};
use crate::instance::{Instance, each_block};
use crate::iterate::block::{BlockIterate, resize, scatter_loads};
use crate::iterate::{CouplingRows, Iterate};
use crate::tuning::Policy;
use coopmec_numerics::lanes::memory::{read, write};
use coopmec_numerics::lanes::{Lanes, WIDTH};
use guess::ColdStart;
pub use seed::WarmStart;
use warm::Warm;

/// Of `ln lambda`, at a cold start.
const FIRST_ACCURACY: f64 = 0.2;
const MIN_BARRIER_PARAMETER: f64 = 1e-250;

#[derive(Default)]
pub struct InitialPoint<V> {
    guesses: Vec<ColdStart<V>>,
    route_duals: Vec<Vec<RouteDuals<V>>>,
    block_residuals: Vec<Residuals<V>>,
    /// By resource.
    totals: Vec<f64>,
}

impl<V: Lanes> InitialPoint<V> {
    pub fn resize(&mut self, instance: &Instance<V>) {
        self.guesses.resize_with(instance.blocks.len(), ColdStart::default);
        self.route_duals.resize_with(instance.blocks.len(), Vec::new);
        resize(&mut self.block_residuals, instance.blocks.len(), true);
        resize(&mut self.totals, instance.capacity.len(), true);
    }

    pub fn cold(
        &mut self,
        instance: &Instance<V>,
        ranges: &[FrameRange<V>],
        policy: Policy,
        iterate: &mut Iterate<V>,
    ) -> CentralPath {
        let (lane_maps, blocks) = (instance.lane_maps(), instance.blocks);
        each_block!(instance.pool, &mut self.guesses, |at, guess| guess.claim(&lane_maps[at], &blocks[at]));
        self.add_up_bids(instance, instance.capacity);
        let crowding = instance.by_kind(&self.totals);
        instance.pool.each_pair(&mut self.guesses, &mut iterate.blocks, |at, guess, point| {
            on_lanes!(guess.allocate(
                (&lane_maps[at], &blocks[at]),
                ranges[at],
                crowding,
                policy.min_first_frame,
                point
            ))
        });
        let (pairs, stake) = (sum(instance, iterate, count_pairs).max(1.0), sum(instance, iterate, stake));
        let mut barrier_parameter = (policy.first_gap * stake / pairs).max(MIN_BARRIER_PARAMETER);
        self.centre(instance, barrier_parameter, FIRST_ACCURACY, iterate);
        // At an absurd power the radio is at stake too, which only the true time prices show.
        let by_airtime = policy.first_gap.min(1.0) * sum(instance, iterate, airtime_worth) / pairs;
        if by_airtime > 100.0 * barrier_parameter {
            barrier_parameter = by_airtime;
            self.centre(instance, barrier_parameter, FIRST_ACCURACY, iterate);
        }
        each_block!(instance.pool, &mut self.guesses, |at, guess| guess.pay(&iterate.blocks[at]));
        self.add_up_bids(instance, &iterate.coupling.load);
        self.begin(instance, barrier_parameter, pairs, policy, iterate)
    }

    pub fn warm(
        &mut self,
        instance: &Instance<V>,
        ranges: &[FrameRange<V>],
        seed: &WarmStart<V>,
        policy: Policy,
        iterate: &mut Iterate<V>,
    ) -> CentralPath {
        let (lane_maps, blocks) = (instance.lane_maps(), instance.blocks);
        let barrier_parameter = (policy.first_gap * seed.stake(instance) / (WIDTH * instance.layout.work + 1) as f64)
            .max(MIN_BARRIER_PARAMETER);
        for ((price, &earlier), &capacity) in self.totals.iter_mut().zip(&seed.prices).zip(instance.capacity) {
            *price = if capacity > 0.0 { earlier.max(barrier_parameter / capacity) } else { 0.0 };
        }
        let prices = instance.by_kind(&self.totals);
        instance.pool.each_pair(&mut self.route_duals, &mut iterate.blocks, |at, route_duals, point| {
            on_lanes!({
                gather_route_duals(&lane_maps[at], prices, route_duals);
                Warm { block: &blocks[at], earlier: &seed.blocks[at], route_duals, barrier_parameter }
                    .allocate(ranges[at], point)
            })
        });
        // The earlier time prices are kept: they are better than any that fill the frames exactly.
        self.centre(instance, barrier_parameter, f64::INFINITY, iterate);
        self.begin(instance, barrier_parameter, sum(instance, iterate, count_pairs), policy, iterate)
    }

    /// Sets `totals` to the bids on each resource, over its entry in `sizes`.
    fn add_up_bids(&mut self, instance: &Instance<V>, sizes: &[f64]) {
        self.totals.fill(0.0);
        for (guess, lane_map) in self.guesses.iter().zip(instance.lane_maps()) {
            scatter_loads(lane_map, &guess.bids, &mut self.totals);
        }
        self.totals
            .iter_mut()
            .zip(sizes)
            .for_each(|(total, &size)| *total = if size > 0.0 { *total / size } else { 0.0 });
    }

    fn centre(&mut self, instance: &Instance<V>, barrier_parameter: f64, accuracy: f64, iterate: &mut Iterate<V>) {
        let blocks = instance.blocks;
        instance.pool.each_pair(&mut iterate.blocks, &mut self.block_residuals, |at, point, residuals| {
            inside::centre(&blocks[at], point, barrier_parameter, accuracy, residuals)
        });
        iterate.collect_loads(instance);
    }

    /// Prices the resources at about `totals`. The blocks, with their `pairs`, are centred on `barrier_parameter`.
    fn begin(
        &self,
        instance: &Instance<V>,
        barrier_parameter: f64,
        pairs: f64,
        policy: Policy,
        iterate: &mut Iterate<V>,
    ) -> CentralPath {
        let CouplingRows { price, slack: spare, load } = &mut iterate.coupling;
        let (residuals, pairs) = on_lanes!({
            let (mut residuals, mut used, aim) = (Residuals::default(), V::zero(), V::splat(barrier_parameter));
            for block in &self.block_residuals {
                residuals.add(block);
            }
            for chunk in instance.chunks() {
                let (load, capacity): (V, V) = (read(load, chunk), read(instance.capacity, chunk));
                let (in_use, offered) = (load.min(capacity), read::<V>(&self.totals, chunk).max(aim / capacity));
                write(price, chunk, in_use.only_if_positive(offered));
                write(spare, chunk, in_use.only_if_positive((aim / offered).max((capacity - load) * 0.87)));
                residuals.residual += in_use.only_if_positive(offered * (load - capacity).at_least(0.0));
                used += in_use.indicator();
            }
            (residuals.total(), pairs + used.sum())
        });
        CentralPath::new(policy, Residuals { complementarity: pairs * barrier_parameter, ..residuals }, pairs)
    }
}

/// Adds up a measure of each block's point.
#[inline(always)]
fn sum<V: Lanes>(
    instance: &Instance<V>,
    iterate: &Iterate<V>,
    measure: impl Fn(&Block<V>, &BlockIterate<V>) -> f64,
) -> f64 {
    instance.blocks.iter().zip(&iterate.blocks).map(|(block, point)| measure(block, point)).sum()
}

fn count_pairs<V: Lanes>(block: &Block<V>, point: &BlockIterate<V>) -> f64 {
    on_lanes!(inside::pairs(block, point).sum())
}

/// `sum lambda T`
fn airtime_worth<V: Lanes>(block: &Block<V>, point: &BlockIterate<V>) -> f64 {
    on_lanes!((block.cell_weight() * point.cell.airtime.dual * point.frame()).sum())
}

/// The joules that hang on the decisions: what the routes would be paid, and a part of what users
/// would gain from the bits that the guess denies them.
fn stake<V: Lanes>(block: &Block<V>, point: &BlockIterate<V>) -> f64 {
    on_lanes!({
        let mut stake = V::zero();
        for (user, own) in block.users.iter().zip(&point.users) {
            let offloaded = user.phone.min_sent + own.optional;
            let gain = user.phone.marginal_energy(offloaded) - own.nu - user.noise * block.cell.inv_bandwidth;
            stake += own.nu * offloaded + gain.at_least(0.0) * (user.phone.max_sent - offloaded).at_least(0.0) * 0.44;
        }
        stake.sum()
    })
}
