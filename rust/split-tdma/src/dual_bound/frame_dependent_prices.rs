//! A bound at prices that depend on some cells' frames, so that the ties in those cells hold as their frames move.
//!
//! Each such cell has a *rule*: it shifts the prices in proportion to its move, and pays a *compensation*. That must
//! cover what the shift takes off the rest of the bound, which scans of the other cells confirm.

use super::Context;
use super::extended::{LocalMultipliers, Shift};
use super::intervals::BetterFrame;
use super::network_prices::NetworkPrices;
use super::scan::{BlockBound, work_of};
use crate::instance::CellIndex;
use crate::iterate::block::loads_by_local_resource;
use crate::tuning::TUNING;
use coopmec_model::tolerances::BOUND_ROUNDING;
use coopmec_numerics::adjacency::NONE;
use coopmec_numerics::lanes::{Lanes, WIDTH};

/// A cell that seems to gain by another frame, and the change of each price per second that keeps its users indifferent.
pub struct Tie {
    pub candidate: BetterFrame,
    pub sensitivity: Vec<f64>,
}

/// What earlier attempts have shown of a rule: a factor on its radii, and its compensations.
type Revision = (f64, Option<[f64; 2]>);

/// Pairs are for shorter and for longer frames.
struct Rule {
    cell: CellIndex,
    /// How far the frame moves before the prices stop following, and their shifts there by resource.
    radii: [f64; 2],
    shifts: [Vec<Shift>; 2],
    compensations: [f64; 2],
    /// The part of those that is for the other cells' response.
    margin: f64,
    /// By block and lane, `theta`: a cell is scanned at `shift / theta`. 0 if the shifts do not touch it.
    weights: Vec<[f64; WIDTH]>,
}

impl Rule {
    fn weight(&self, cell: CellIndex) -> f64 {
        self.weights[cell.block][cell.lane]
    }
}

pub struct FrameDependentPrices<'a, V> {
    pub context: Context<'a, V>,
    pub prices: &'a NetworkPrices<V>,
    pub ties: &'a [Tie],
    /// What the cells' bounds must add up to, and by how much their values at the iterate exceed that.
    pub goal: f64,
    pub slack: f64,
    /// The blocks' work at which it gives up.
    pub work_limit: u64,
}

impl<V: Lanes> FrameDependentPrices<'_, V> {
    /// A bound on the sum of the cells' Lagrangians, or `f64::MIN`, and what each tie takes off the best try.
    pub fn bound(&self, blocks: &mut [BlockBound<V>]) -> (f64, Vec<f64>) {
        let (mut revisions, mut best_losses, mut best) = (vec![(1.0, None); self.ties.len()], Vec::new(), f64::MIN);
        for leeway in TUNING.rule_leeways {
            let (total, losses, is_complete) = self.attempt(&mut revisions, leeway * self.slack, blocks);
            if best_losses.is_empty() || total > best {
                best_losses = losses;
            }
            if !is_complete || total <= best || total.is_nan() {
                break;
            }
            best = total;
            if best >= self.goal {
                break;
            }
        }
        (best, best_losses)
    }

    /// The same for one set of rules, which it revises. The total is a bound only if the attempt is complete: it ends
    /// early once the goal is more than `leeway` out of reach, or the work or time is spent.
    fn attempt(&self, revisions: &mut [Revision], leeway: f64, blocks: &mut [BlockBound<V>]) -> (f64, Vec<f64>, bool) {
        let instance = self.context.instance;
        let mut rules: Vec<_> = self.ties.iter().zip(&*revisions).map(|(tie, &known)| self.rule(tie, known)).collect();
        for cell in instance.cell_indices() {
            let total = rules.iter().map(|rule| rule.weight(cell)).sum::<f64>() * (1.0 + BOUND_ROUNDING);
            for rule in rules.iter_mut().filter(|rule| rule.weight(cell) > 0.0) {
                rule.weights[cell.block][cell.lane] /= total;
            }
        }
        let tolerance = [TUNING.scan_share * self.slack / instance.model.network.cells as f64; WIDTH];
        instance.pool.each(blocks, |at, block| self.scan(&rules, None, (at, block), tolerance));
        let alone: Vec<V> = blocks.iter().map(|block| block.bound).collect();
        let value = |cell: CellIndex| alone[cell.block].lane(cell.lane);
        let (candidates, mut total) =
            (self.ties.iter().map(|tie| &tie.candidate), instance.cell_indices().map(value).sum());
        let mut losses: Vec<f64> = candidates.clone().map(|own| own.current.value - value(own.cell)).collect();
        for (index, (candidate, revision)) in candidates.clone().zip(revisions).enumerate() {
            // With smaller radii a rule never need lose more than its cell's gain.
            let avoidable = candidates.clone().zip(&losses).map(|(own, loss)| (loss - own.gain()).max(0.0));
            let reach = total + if leeway > 0.0 { leeway + avoidable.sum::<f64>() } else { 0.0 };
            if reach < self.goal || work_of(blocks) >= self.work_limit || (self.context.should_stop)() {
                return (total, losses, false);
            }
            let (shortfall, enough) = self.shortfall(&rules, &rules[index], &alone, blocks);
            // What a rule saves goes with its radii, and what it must compensate with their square.
            let gain = candidate.gain();
            let scale = if losses[index] > gain * 1.1 { 0.25 } else { (0.5 * gain / shortfall).max(0.1) };
            *revision = if scale < 0.8 { (revision.0 * scale, None) } else { (revision.0, Some(enough)) };
            (total, losses[index]) = (total - shortfall, losses[index] + shortfall);
        }
        (total, losses, true)
    }

    /// Its weights are not yet normalised.
    fn rule(&self, tie: &Tie, (scale, compensations): Revision) -> Rule {
        let (Context { instance, iterate, ranges, .. }, candidate) = (self.context, &tie.candidate);
        let (BetterFrame { cell, current, .. }, slack) = (*candidate, self.slack / self.ties.len() as f64);
        let (gain, change, range) = (candidate.gain(), candidate.change(), &ranges[cell.block]);
        let rooms = [current.frame - range.low.lane(cell.lane), range.high.lane(cell.lane) - current.frame];
        // The gain comes of a kink at the current frame, less the cell's quadratic `rise`. At a minimum that has taken
        // back as much as is left; the radio alone gives a curvature of about `lambda / T`.
        let is_minimum = change.abs() < 0.7 * rooms[usize::from(change > 0.0)] && gain > 4.0 * slack;
        let rise = if is_minimum { gain } else { (current.time_price / current.frame * change * change).min(gain) };
        let share = TUNING.radius_factor * gain / (gain + rise);
        let (radius, rise) = (share * change.abs() * scale, rise * share * share * scale * scale);
        // A compensation that grows along a parabola of height `rise` lowers its minimum by `loss`.
        let (radii, loss) = (rooms.map(|room| room.clamp(0.0, radius)), TUNING.compensation_share * slack);
        let margin = if loss < rise { 2.0 * (loss * rise).sqrt() } else { loss + rise };
        let changes = [-radii[0], radii[1]];
        let shifts = changes.map(|change| self.shifts(tie, change, TUNING.min_shift_share * slack));
        let first_guess = [0, 1].map(|side| {
            // The change in value of the capacity that the other cells leave to this one.
            let spare = instance.capacity.iter().zip(&iterate.coupling.load).map(|(capacity, load)| capacity - load);
            let left = self.loads(cell).chain(spare.enumerate().take(instance.layout.resources));
            left.map(|(resource, amount)| shifts[side][resource].network * amount).sum::<f64>()
                + margin * radii[side] / radius.min(rooms[0].max(rooms[1]))
                + (0.5 * current.slope * changes[side]).max(0.0)
        });
        // A weight is the root of what that cell would lose by the shifts, if its loads went with `1 / price`.
        let loss = |(resource, load): (usize, f64)| {
            let shift = shifts[0][resource].network.abs().max(shifts[1][resource].network.abs());
            let value = shift * (load + 1e-3 * instance.capacity[resource]);
            if shift > 0.0 { (value * (shift / self.prices.network[resource])).clamp(1e-200, 1e200) } else { 0.0 }
        };
        let mut weights = vec![[0.0; WIDTH]; ranges.len()];
        for other in instance.cell_indices().filter(|&other| other != cell) {
            weights[other.block][other.lane] = self.loads(other).map(loss).sum::<f64>().sqrt();
        }
        Rule { cell, radii, shifts, compensations: compensations.unwrap_or(first_guess), margin, weights }
    }

    /// Each resource on each of a cell's routes, with that route's load on it.
    fn loads(&self, CellIndex { block, lane }: CellIndex) -> impl Iterator<Item = (usize, f64)> {
        let (lane_map, _, iterate) = self.context.block(block);
        let loads = loads_by_local_resource(lane_map, lane, &iterate.loads);
        loads.map(move |(local, load)| (lane_map.resources[local][lane] as usize, load))
    }

    /// By resource, for a `change` of the frame. All rules together take no price below 0.
    fn shifts(&self, tie: &Tie, change: f64, min_value: f64) -> Vec<Shift> {
        let shift = |resource: usize| {
            let (given, price) = (self.prices.given[resource], self.prices.network[resource]);
            let own = tie.sensitivity[resource] * change;
            let own = if own.abs() * self.context.instance.capacity[resource] > min_value { own } else { 0.0 };
            // A local multiplier takes up what it can.
            let is_exclusive = self.prices.exclusive_to[resource] != NONE;
            let network = if is_exclusive { (own + 0.7 * (given - price)).min(0.0) } else { own };
            Shift { own, network: network.max(-price / self.ties.len().max(2) as f64) }
        };
        (0..self.context.instance.layout.resources).map(shift).collect()
    }

    /// `shift / theta` of a local resource of another cell, and the most that keeping its price above 0 can hide.
    fn shift_for(&self, (rule, side): (&Rule, usize), cell: CellIndex, local: usize) -> (Shift, f64) {
        let resource = self.context.block(cell.block).0.resources[local][cell.lane] as usize;
        let (shift, weight) = (rule.shifts[side][resource], rule.weight(cell));
        let network = (shift.network / weight).max(-0.5 * self.prices.network[resource]);
        let hidden = (network - shift.network / weight) * self.context.instance.capacity[resource];
        (Shift { own: shift.own / weight, network }, hidden)
    }

    /// By how much a rule's compensations fall short, and some that would do, given by block the cells' bounds `alone`.
    fn shortfall(&self, rules: &[Rule], rule: &Rule, alone: &[V], blocks: &mut [BlockBound<V>]) -> (f64, [f64; 2]) {
        let (instance, mut shortfall, mut enough) = (self.context.instance, 0.0_f64, rule.compensations);
        let touched = || instance.cell_indices().filter(|&cell| rule.weight(cell) > 0.0);
        let each = 0.3 * rule.margin / touched().count() as f64;
        for side in (0..2).filter(|&side| rule.radii[side] > 0.0) {
            instance.pool.each(blocks, |at, block| {
                let (weights, width) = (rule.weights[at], instance.blocks[at].lanes_per_cell);
                if weights != [0.0; WIDTH] {
                    let tolerance = std::array::from_fn(|lane| (each / weights[lane / width * width]).min(1e200));
                    self.scan(rules, Some((rule, side)), (at, block), tolerance);
                }
            });
            let values = rule.shifts[side].iter().zip(instance.capacity).map(|(shift, size)| shift.network * size);
            let mut needed: f64 = values.map(|value| value + value.abs() * BOUND_ROUNDING).sum();
            for cell @ CellIndex { block, lane } in touched() {
                let locals = 0..instance.lane_maps()[block].resource_counts[lane] as usize;
                let hidden: f64 = locals.map(|local| self.shift_for((rule, side), cell, local).1).sum();
                needed -= rule.weight(cell) * (blocks[block].bound.lane(lane) - alone[block].lane(lane) - hidden);
            }
            // A NaN must read as "nothing proved".
            shortfall = shortfall.max((needed - rule.compensations[side]).min(f64::MAX));
            enough[side] = needed + 0.1 * (needed - rule.compensations[side]).abs();
        }
        (shortfall, enough)
    }

    /// Scans a block with each cell's own rule, and perhaps shifted by one side of an `other`.
    fn scan(
        &self,
        rules: &[Rule],
        other: Option<(&Rule, usize)>,
        (at, block): (usize, &mut BlockBound<V>),
        tolerance: [f64; WIDTH],
    ) {
        let lane_map = self.context.block(at).0;
        let hook = |lane: usize, multipliers: &mut LocalMultipliers| {
            let cell = CellIndex { block: at, lane };
            if let Some(own) = rules.iter().find(|rule| rule.cell == cell) {
                let shift = |side: usize, local: usize| own.shifts[side][lane_map.resources[local][lane] as usize];
                multipliers.set_rule(lane_map, [own.radii, own.compensations], shift);
            }
            if let Some(other) = other.filter(|(rule, _)| rule.weight(cell) > 0.0) {
                multipliers.shift_by(|local| self.shift_for(other, cell, local).0);
            }
        };
        block.begin(self.context, self.prices, at, Some(&hook));
        block.scan(self.context, at, tolerance);
    }
}
