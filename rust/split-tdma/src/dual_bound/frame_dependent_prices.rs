//! A bound at prices that follow some cells' frames, so that the ties in those cells hold.
//!
//! Each such cell may shift the prices along its *swing*, for a debt. The debt must make up for what
//! the shift does to the rest of the network, which scans of the other cells then confirm.
//! `docs/method.md` has the proof.

use super::block_bound::BlockBound;
use super::context::Priced;
use super::extended::{LocalMultipliers, Shift};
use super::intervals::BetterFrame;
use super::minorant::ROUNDING;
use crate::instance::CellIndex;
use crate::iterate::block::loads_by_local_resource;
use coopmec_model::settings::Interrupt;
use coopmec_numerics::adjacency::NONE;
use coopmec_numerics::lanes::{Lanes, WIDTH};

/// The shares of the slack that go to the margins on the debts, and to the cells' own scans.
const DEBT_SHARE: f64 = 0.25;
const SCAN_SHARE: f64 = 0.2;
/// A shift that changes its resource's worth by less than this share of a swing's slack is left out.
const NEGLIGIBLE: f64 = 1e-3;
/// The prices follow a frame this much further than its kink seems to need.
const KINK_MARGIN: f64 = 1.4;

/// A cell that seems to gain by another frame, and the change of each price per second of its frame.
pub struct Tie {
    pub cell_index: CellIndex,
    pub candidate: BetterFrame,
    pub sensitivity: Vec<f64>,
}

/// How a swing departs from the first guess at it.
#[derive(Clone, Copy)]
pub struct RuleParameters {
    /// The factor on its length.
    pub scale: f64,
    pub compensations: Option<[f64; 2]>,
}

impl RuleParameters {
    pub const FIRST: Self = Self { scale: 1.0, compensations: None };
}

/// Pairs are for shorter and for longer frames.
struct PriceRule {
    cell_index: CellIndex,
    /// How far the frame moves before the prices stop following, and their shifts there by resource.
    reach: [f64; 2],
    shifts: [Vec<Shift>; 2],
    compensations: [f64; 2],
    /// What the debts allow for the other cells' response.
    margin: f64,
    /// By block and lane, `theta`: a cell is scanned at `shift / theta`. 0 if the swing does not touch it.
    weights: Vec<[f64; WIDTH]>,
}

impl PriceRule {
    /// It is one of `count`, and may lose `slack` joules.
    fn new<V: Lanes>(context: Priced<V>, tie: &Tie, parameters: &RuleParameters, count: usize, slack: f64) -> Self {
        let (cell_index, at_iterate) = (tie.cell_index, tie.candidate.at_iterate);
        let (low, high) = (
            context.ranges[cell_index.block].low.lane(cell_index.lane),
            context.ranges[cell_index.block].high.lane(cell_index.lane),
        );
        let rooms = [at_iterate.frame - low, high - at_iterate.frame];
        let (width, bend) = kink(&tie.candidate, rooms, slack);
        let (width, bend) = (width * parameters.scale, bend * parameters.scale * parameters.scale);
        let reach = rooms.map(|room| room.clamp(0.0, width));
        // A debt that rises along a parabola of height `bend` lowers its minimum by `loss`.
        let loss = DEBT_SHARE * slack;
        let margin = if loss < bend { 2.0 * (loss * bend).sqrt() } else { loss + bend };
        let changes = [-reach[0], reach[1]];
        let shifts = changes.map(|change| shifts(context, tie, change, count, NEGLIGIBLE * slack));
        let compensations = [0, 1].map(|side| {
            let ascent = (0.5 * at_iterate.slope * changes[side]).max(0.0);
            left_by_others(context, cell_index, &shifts[side])
                + margin * reach[side] / width.min(rooms[0].max(rooms[1]))
                + ascent
        });
        let compensations = parameters.compensations.unwrap_or(compensations);
        let mut rule = Self { cell_index, reach, shifts, compensations, margin, weights: Vec::new() };
        rule.weights = (0..context.ranges.len()).map(|at| rule.influence(context, at)).collect();
        rule
    }

    /// The root of what each other cell of a block would lose by the shifts, if its loads went with `1 / price`.
    fn influence<V: Lanes>(&self, context: Priced<V>, at: usize) -> [f64; WIDTH] {
        let (lane_map, mut influence) = (&context.instance.lane_maps()[at], [0.0; WIDTH]);
        for lane in lane_map.first_lanes().filter(|&lane| (CellIndex { block: at, lane }) != self.cell_index) {
            let loss = |(slot, load): (usize, f64)| {
                let resource = lane_map.resources[slot][lane] as usize;
                let shift = self.shifts[0][resource].network.abs().max(self.shifts[1][resource].network.abs());
                let capacity_value = shift * (load + 1e-3 * context.instance.capacity[resource]);
                if shift > 0.0 {
                    (capacity_value * (shift / context.prices.network[resource])).clamp(1e-200, 1e200)
                } else {
                    0.0
                }
            };
            influence[lane] = loads_by_local_resource(lane_map, lane, &context.iterate.blocks[at].loads)
                .map(loss)
                .sum::<f64>()
                .sqrt();
        }
        influence
    }

    fn weight(&self, cell_index: CellIndex) -> f64 {
        self.weights[cell_index.block][cell_index.lane]
    }

    /// The shift of a slot's price in another cell's scan, and the most that keeping it above 0 can hide.
    fn external<V: Lanes>(&self, context: Priced<V>, side: usize, cell_index: CellIndex, slot: usize) -> (Shift, f64) {
        let resource = context.instance.lane_maps()[cell_index.block].resources[slot][cell_index.lane] as usize;
        let (shift, weight) = (self.shifts[side][resource], self.weight(cell_index));
        let network = (shift.network / weight).max(-0.5 * context.prices.network[resource]);
        let hidden = (network - shift.network / weight) * context.instance.capacity[resource];
        (Shift { own: shift.own / weight, network }, hidden)
    }
}

/// How far the prices must follow the frame to undo a gain that comes of a kink at the current
/// frame, and what the cell's curvature adds to its value over that width.
fn kink(candidate: &BetterFrame, rooms: [f64; 2], slack: f64) -> (f64, f64) {
    let (at_iterate, gain, change) =
        (candidate.at_iterate, candidate.gain(), candidate.better.frame - candidate.at_iterate.frame);
    // At a minimum the curvature has taken back as much as is left. The radio alone gives about `lambda / T`.
    let is_minimum = change.abs() < 0.7 * rooms[usize::from(change > 0.0)] && gain > 4.0 * slack;
    let bend = if is_minimum { gain } else { (at_iterate.time_price / at_iterate.frame * change * change).min(gain) };
    let share = KINK_MARGIN * gain / (gain + bend);
    (share * change.abs(), bend * share * share)
}

/// By resource, for a `change` of the frame. No `count` of them together take a price below 0.
fn shifts<V: Lanes>(context: Priced<V>, tie: &Tie, change: f64, count: usize, min_value: f64) -> Vec<Shift> {
    let shift = |resource: usize| {
        let (price, floor) = (context.prices.given[resource], context.prices.network[resource]);
        let own = tie.sensitivity[resource] * change;
        let own = if own.abs() * context.instance.capacity[resource] > min_value { own } else { 0.0 };
        // An owner's toll takes up what it can.
        let network = if context.prices.cells[resource] == NONE { own } else { (own + 0.7 * (price - floor)).min(0.0) };
        Shift { own, network: network.max(-floor / count.max(2) as f64) }
    };
    (0..context.instance.layout.resources).map(shift).collect()
}

/// The change in worth of the capacity that the other cells leave to this one.
fn left_by_others<V: Lanes>(
    Priced { instance, iterate, .. }: Priced<V>,
    cell_index: CellIndex,
    shifts: &[Shift],
) -> f64 {
    let lane_map = &instance.lane_maps()[cell_index.block];
    let own = loads_by_local_resource(lane_map, cell_index.lane, &iterate.blocks[cell_index.block].loads)
        .map(|(slot, load)| shifts[lane_map.resources[slot][cell_index.lane] as usize].network * load);
    let spare = instance.capacity.iter().zip(&iterate.coupling.load).map(|(capacity, load)| capacity - load);
    own.chain(shifts.iter().zip(spare).map(|(shift, spare)| shift.network * spare)).sum()
}

/// The scans of one attempt.
pub struct Rules<'a, V> {
    context: Priced<'a, V>,
    rules: Vec<PriceRule>,
    should_stop: Interrupt<'a>,
    slack: f64,
}

impl<'a, V: Lanes> Rules<'a, V> {
    /// The bound may lose `slack` joules.
    pub fn new(
        context: Priced<'a, V>,
        ties: &[Tie],
        parameters: &[RuleParameters],
        slack: f64,
        should_stop: Interrupt<'a>,
    ) -> Self {
        let each = slack / ties.len() as f64;
        let mut rules: Vec<PriceRule> = ties
            .iter()
            .zip(parameters)
            .map(|(tie, parameters)| PriceRule::new(context, tie, parameters, ties.len(), each))
            .collect();
        for cell_index in context.instance.cell_indices() {
            let total = rules.iter().map(|rule| rule.weight(cell_index)).sum::<f64>() * (1.0 + ROUNDING);
            for rule in rules.iter_mut().filter(|rule| rule.weight(cell_index) > 0.0) {
                rule.weights[cell_index.block][cell_index.lane] /= total;
            }
        }
        Self { context, rules, should_stop, slack }
    }

    /// Leaves in `blocks` each cell's bound, with its own swing and no other.
    pub fn scan_alone(&self, blocks: &mut [BlockBound<V>]) {
        let tolerance = [SCAN_SHARE * self.slack / self.context.instance.model.network.cells as f64; WIDTH];
        self.context.instance.pool.each(blocks, |at, block_bound| self.scan(at, block_bound, None, tolerance));
    }

    /// By how much a swing's debts fall short, and debts that would do, given by block the cells' bounds `alone`.
    pub fn shortfall(&self, index: usize, alone: &[V], blocks: &mut [BlockBound<V>]) -> (f64, [f64; 2]) {
        let (rule, instance) = (&self.rules[index], self.context.instance);
        let touched = || instance.cell_indices().filter(|&cell_index| rule.weight(cell_index) > 0.0);
        let (each, mut shortfall) = (0.3 * rule.margin / touched().count() as f64, 0.0_f64);
        let mut compensations = rule.compensations;
        for side in (0..2).filter(|&side| rule.reach[side] > 0.0) {
            instance.pool.each(blocks, |at, block_bound| {
                let (weights, width) = (rule.weights[at], instance.blocks[at].lanes_per_cell);
                if weights != [0.0; WIDTH] {
                    let tolerance = std::array::from_fn(|lane| (each / weights[lane / width * width]).min(1e200));
                    self.scan(at, block_bound, Some((rule, side)), tolerance);
                }
            });
            let worths = rule.shifts[side].iter().zip(instance.capacity).map(|(shift, size)| shift.network * size);
            let mut owed: f64 = worths.map(|capacity_value| capacity_value + capacity_value.abs() * ROUNDING).sum();
            for cell_index @ CellIndex { block, lane } in touched() {
                let slots = 0..instance.lane_maps()[block].resource_counts[lane] as usize;
                let hidden: f64 = slots.map(|slot| rule.external(self.context, side, cell_index, slot).1).sum();
                owed -= rule.weight(cell_index) * (blocks[block].bound.lane(lane) - alone[block].lane(lane) - hidden);
            }
            // A NaN must read as "nothing proved".
            shortfall = shortfall.max((owed - rule.compensations[side]).min(f64::MAX));
            compensations[side] = owed + 0.1 * (owed - rule.compensations[side]).abs();
        }
        (shortfall, compensations)
    }

    fn scan(
        &self,
        at: usize,
        block_bound: &mut BlockBound<V>,
        leaning: Option<(&PriceRule, usize)>,
        tolerance: [f64; WIDTH],
    ) {
        let (context, lane_map) = (self.context, &self.context.instance.lane_maps()[at]);
        let shift = |lane: usize, multipliers: &mut LocalMultipliers| {
            let (cell_index, resource) =
                (CellIndex { block: at, lane }, |slot: usize| lane_map.resources[slot][lane] as usize);
            if let Some(own) = self.rules.iter().find(|rule| rule.cell_index == cell_index) {
                multipliers.rule(lane_map, own.reach, own.compensations, |side, slot| own.shifts[side][resource(slot)]);
            }
            if let Some((other, side)) = leaning.filter(|(other, _)| other.weight(cell_index) > 0.0) {
                multipliers.external(|slot| other.external(context, side, cell_index, slot).0);
            }
        };
        block_bound.begin(context, at, Some(&shift));
        block_bound.scan(context, at, tolerance, self.should_stop);
    }
}
