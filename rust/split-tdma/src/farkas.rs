//! Proofs that the servers and shared links cannot carry what must be offloaded.
//!
//! With the shortest frames and `u = umin`, what is left is a routing question. Prices at which
//! the cheapest routing costs more than the resources are worth show that it has no answer.

use crate::instance::Instance;
use crate::instance::best_response::{RouteResponse, roots, solve_user_dual};
use crate::instance::block::{Block, FrameRange, gather_route_duals};
use crate::presolve::MARGIN;
use coopmec_blocks::lane_map::LaneMap;
use coopmec_blocks::phone::Phone;
use coopmec_model::solution::{Cause, Reason};
use coopmec_numerics::lanes::{Lanes, WIDTH};

/// Equal prices on a few resources of one kind make the plainest proof: their demand passes their
/// supply. Each trial keeps the prices above a share of the highest, and may make them equal.
const TRIALS: [(bool, f64); 7] =
    [(true, -1.0), (true, 0.5), (true, 1e-2), (true, 1e-4), (false, 1e-2), (false, 1e-6), (false, 0.0)];

pub fn has_forced_load<V: Lanes>(instance: &Instance<V>) -> bool {
    instance.blocks.iter().any(|block| block.cell.frames.low.as_array() != &[0.0; WIDTH])
}

/// A lower bound on the cost of routing a block's forced bits after a frame of the given length.
#[inline(always)]
fn routing_cost<V: Lanes>(lane_map: &LaneMap, block: &Block<V>, prices: (&[f64], &[f64]), frame: V) -> f64 {
    let (mut route_duals, mut offers, mut cost) = (Vec::new(), Vec::new(), V::zero());
    gather_route_duals(lane_map, prices, &mut route_duals);
    for user in &block.users {
        let least = user.phone.min_sent;
        if least.any_above(0.0) {
            offers.clear();
            for (route, &duals) in block.routes.iter().zip(&route_duals) {
                offers.push(RouteResponse::new(route, roots(duals), (user, user.cycles.sqrt()), frame, true));
            }
            let price = solve_user_dual(
                &offers,
                &Phone { bits: least, min_sent: least, max_sent: least, ..Phone::padding() },
                V::zero(),
            )
            .nu;
            let mut value = price * least * (1.0 - MARGIN);
            for offer in &offers {
                value -= offer.conjugate(offer.level(price));
            }
            cost += least.only_if_positive(value);
        }
    }
    cost.sum()
}

/// The frames in hand, which the proof is about.
pub struct Question<'a, V> {
    pub instance: &'a Instance<'a, V>,
    pub ranges: &'a [FrameRange<V>],
}

impl<V: Lanes> Question<'_, V> {
    /// The cost of the forced load at `prices`, over what the resources are worth. Above 1 it is a
    /// proof: for any power, or with `usable` only for powers that can be computed with.
    fn overload(&self, prices: &[f64], usable: bool) -> f64 {
        let (instance, worth) = (self.instance, self.instance.capacity_value(prices));
        let mut cost = 0.0;
        for ((block, lane_map), &range) in instance.blocks.iter().zip(instance.lane_maps()).zip(self.ranges) {
            cost += on_lanes!(routing_cost(
                lane_map,
                block,
                instance.by_kind(prices),
                if usable { range.low } else { block.min_frame_for_bound(range) }
            ));
        }
        if worth > 0.0 && cost.is_finite() { cost / (worth * (1.0 + MARGIN)) } else { 0.0 }
    }

    /// Tries `prices`, and plainer ones made from them, as a proof that there is no allocation.
    pub fn fault(&self, prices: &[f64]) -> Option<Reason> {
        let (cells, resources) = (self.instance.model.network.cells, self.instance.layout.resources);
        if self.overload(&self.rounded(prices, 0..resources, (false, 0.0)), true) <= 1.0 {
            return None;
        }
        let kinds = [(Cause::Servers, 0..cells), (Cause::Links, cells..resources)]
            .into_iter()
            .filter(|(_, rows)| !rows.is_empty());
        let apart = TRIALS.iter().flat_map(|&trial| kinds.clone().map(move |(cause, rows)| (cause, rows, trial)));
        // That all links together are too few would not say which to widen.
        let apart = apart.filter(|&(cause, _, (_, cut))| cause == Cause::Servers || cut >= 0.0);
        let together = TRIALS
            .iter()
            .filter(|trial| !trial.0 && resources > cells)
            .map(|&trial| (Cause::Together, 0..resources, trial));
        let proof = apart.chain(together).find_map(|(cause, rows, trial)| {
            let (first, prices) = (rows.start, self.rounded(prices, rows, trial));
            let overload = Some(self.overload(&prices, false)).filter(|&overload| overload > 1.0)?;
            let rows = (0..resources).filter(|&row| prices[row] > 0.0);
            let available =
                if cause == Cause::Together { 1.0 } else { rows.clone().map(|row| self.instance.capacity[row]).sum() };
            Some(Reason::infeasible(
                cause,
                rows.map(|row| (row - first) as u32).collect(),
                overload * available,
                available,
            ))
        });
        proof.or(Some(Reason::NumericalLimit))
    }

    /// One trial's prices on `rows`, with the highest at 1. Across kinds, what counts is a resource's worth.
    fn rounded(&self, prices: &[f64], rows: std::ops::Range<usize>, (equal, cut): (bool, f64)) -> Vec<f64> {
        let (capacity, cells) = (self.instance.capacity, self.instance.model.network.cells);
        let weight =
            |row: usize| if rows.start < cells && rows.end > cells { prices[row] * capacity[row] } else { prices[row] };
        let (heaviest, highest) =
            rows.clone().fold((0.0, 0.0), |most, row| (weight(row).max(most.0), prices[row].max(most.1)));
        // A link without a capacity can have no price.
        let counts =
            |row: usize| rows.contains(&row) && weight(row) > cut * heaviest && (row < cells || capacity[row] > 0.0);
        (0..prices.len())
            .map(|row| {
                if !counts(row) {
                    0.0
                } else if equal {
                    1.0
                } else {
                    prices[row] / highest
                }
            })
            .collect()
    }
}
