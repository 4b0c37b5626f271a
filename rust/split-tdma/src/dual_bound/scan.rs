//! The *scan*: a one-dimensional branch and bound that minimises each cell's Lagrangian over its frames. In each round
//! every cell of a block samples its lowest interval, and prunes as much of that as the new minorant allows.

use super::Context;
use super::base::BaseMinorant;
use super::extended::{ExtendedMinorant, PriceHook};
use super::intervals::{FrameInterval, Intervals};
use super::minorant::{Minorant, Sample};
use super::network_prices::NetworkPrices;
use crate::instance::Instance;
use crate::instance::block::Block;
use crate::time_price::TimePriceSearch;
use crate::tuning::TUNING;
use coopmec_blocks::lane_map::LaneMap;
use coopmec_model::settings::Interrupt;
use coopmec_numerics::lanes::math::ln;
use coopmec_numerics::lanes::{Lanes, WIDTH};

/// The memory of both kinds, since it outlives a problem.
#[derive(Default)]
pub struct Minorants<V>(BaseMinorant<V>, ExtendedMinorant<V>);

impl<V: Lanes> Minorants<V> {
    pub fn of(&mut self, instance: &Instance<V>) -> &mut dyn Minorant<V> {
        if instance.is_extended() || instance.has_linear_segments { &mut self.1 } else { &mut self.0 }
    }
}

/// What is known of the Lagrangians of a block's cells at one set of prices.
#[derive(Default)]
pub struct BlockBound<V> {
    pub at_iterate: Sample<V>,
    /// No frame has a lower value.
    pub bound: V,
    /// As the last scan left them.
    pub cells: Vec<Intervals>,
    /// Of all its scans.
    pub work: u64,
    is_scanned: bool,
    minorants: Minorants<V>,
}

impl<V: Lanes> BlockBound<V> {
    #[inline(never)]
    pub fn begin(&mut self, context: Context<V>, prices: &NetworkPrices<V>, at: usize, hook: Option<PriceHook>) {
        let (minorant, active) = (self.minorants.of(context.instance), context.instance.blocks[at].cell.active);
        let bound = minorant.begin(context, prices, at, hook);
        (self.at_iterate, self.is_scanned) = (*minorant.sample(), false);
        self.bound = on_lanes!(active.if_positive(bound, self.at_iterate.value).max(V::splat(f64::MIN)));
    }

    /// Once after each `begin`: scans until no frame can be `tolerance` joules under the best sample.
    #[inline(never)]
    pub fn scan(&mut self, context: Context<V>, at: usize, tolerance: [f64; WIDTH]) {
        if std::mem::replace(&mut self.is_scanned, true) {
            return;
        }
        let ((lane_map, block, _), range) = (context.block(at), context.ranges[at]);
        let (minorant, Sample { frame, value, .. }) = (self.minorants.of(context.instance), self.at_iterate);
        self.cells.resize_with(lane_map.first_lanes().count(), Intervals::default);
        on_lanes!({
            let (low, high) = (block.min_frame_for_bound(range).min(frame), range.high.max(frame));
            for (cell, lane) in self.cells.iter_mut().zip(lane_map.first_lanes()) {
                cell.begin([low.lane(lane), high.lane(lane)], self.bound.lane(lane), value.lane(lane), tolerance[lane]);
            }
            let scan = Scan { lane_map, block, minorant, cells: &mut self.cells, tolerance: V::from_array(tolerance) };
            let vectors = block.users.len() * (block.routes.len() + TUNING.row_overhead) + TUNING.pass_overhead;
            self.work += (scan.run(context.should_stop) * vectors) as u64;
        });
        for (cell, lane) in self.cells.iter().zip(lane_map.first_lanes()) {
            self.bound.as_array_mut()[lane] = cell.bound();
        }
    }
}

pub fn work_of<V>(blocks: &[BlockBound<V>]) -> u64 {
    blocks.iter().map(|block| block.work).sum()
}

struct Scan<'a, V> {
    lane_map: &'a LaneMap,
    block: &'a Block<V>,
    minorant: &'a mut dyn Minorant<V>,
    cells: &'a mut [Intervals],
    tolerance: V,
}

impl<V: Lanes> Scan<'_, V> {
    /// Returns its work in passes over the routes. Even when stopped it makes a round, so that there is a bound.
    #[inline(always)]
    fn run(mut self, should_stop: Interrupt) -> usize {
        let Sample { mut frame, mut time_price, .. } = *self.minorant.sample();
        let mut passes = 0;
        for round in 0..TUNING.max_samples {
            if self.active().next().is_none() || (round % 8 == 1 && should_stop()) {
                break;
            }
            passes += TUNING.passes_per_sample;
            if round > 0 {
                self.minorant.move_to(self.lane_map, self.block, frame);
                passes += self.maximise_over_time_price(time_price);
                let mut goals = [None; WIDTH];
                for (cell, lane) in self.cells.iter().zip(self.lane_map.first_lanes()) {
                    goals[lane] = cell.goal();
                }
                passes += TUNING.passes_per_bundle_step * self.minorant.improve(self.lane_map, self.block, &goals);
            }
            self.record();
            for side in 0..2 {
                self.prune(side);
            }
            time_price = self.minorant.sample().time_price;
            for (cell, lane) in self.cells.iter_mut().zip(self.lane_map.first_lanes()) {
                if let Some(next) = cell.next(self.minorant.has_chords()) {
                    self.block.fill_cell(&mut frame, lane, next.0);
                    self.block.fill_cell(&mut time_price, lane, next.1);
                }
            }
        }
        passes
    }

    /// The cells that are not done, each with its active interval and its first lane.
    #[inline(always)]
    fn active(&self) -> impl Iterator<Item = (&Intervals, &FrameInterval, usize)> {
        let cells = self.cells.iter().zip(self.lane_map.first_lanes());
        cells.filter_map(|(cell, lane)| Some((cell, cell.active.as_ref()?, lane)))
    }

    /// A value for each of those cells in its lanes, and `idle` in the others.
    #[inline(always)]
    fn broadcast(&self, mut idle: V, value: impl Fn(&Intervals, &FrameInterval) -> f64) -> V {
        for (cell, interval, lane) in self.active() {
            self.block.fill_cell(&mut idle, lane, value(cell, interval));
        }
        idle
    }

    #[inline(always)]
    fn cutoffs(&self) -> V {
        self.broadcast(V::splat(f64::MIN), |cell, _| cell.cutoff())
    }

    /// Dual ascent in `lambda`, only as exact as the cutoff needs. The value is concave in `lambda`, and its slope is
    /// the excess of airtime. That jumps where a user on a linear segment changes its decision, or a power cap binds.
    /// Returns the number of steps.
    #[inline(always)]
    fn maximise_over_time_price(&mut self, mut time_price: V) -> usize {
        let (cutoff, mut moving) = (self.cutoffs(), self.broadcast(V::zero(), |_, _| 1.0));
        // The last price, value and slope on either side of the maximum. The slope is 0 while there is none.
        let (mut search, mut below, mut above) = (TimePriceSearch::default(), [V::zero(); 3], [V::zero(); 3]);
        for round in 1..=TimePriceSearch::<V>::MAX_ROUNDS {
            let (airtime, fall) = self.minorant.respond(self.block, time_price);
            let Sample { frame, value, .. } = *self.minorant.sample();
            let (tiny, excess) = (frame * 1e-30, airtime - frame);
            for ((below, above), new) in below.iter_mut().zip(&mut above).zip([time_price, value, excess]) {
                (*below, *above) = (excess.if_positive(new, *below), (-excess).if_positive(new, *above));
            }
            let (mut step, newton) = (search.step(airtime + tiny, fall, frame), (excess / (fall + tiny)).abs());
            // What the value can still gain. Far below the maximum, a small price says nothing of that.
            let far = (step - 0.5).if_positive(V::splat(f64::MAX), V::one());
            let mut gain = time_price * excess.abs() * newton.if_less(V::splat(0.5), newton * 2.0, far);
            let ([low, low_value, low_slope], [high, high_value, high_slope]) = (below, above);
            let is_bracketed = low_slope.min(-high_slope);
            if is_bracketed.any_above(0.0) {
                // Kelley's step, to where the two tangents cross, finds a kink that Newton's method would overshoot.
                let offset = (high_value - low_value - high_slope * (high - low)) / (low_slope - high_slope);
                let crossing = offset.at_least(0.0).min(high - low) + low;
                gain =
                    is_bracketed.if_positive(((crossing - low).mul_add(low_slope, low_value) - value).min(gain), gain);
                if !round.is_multiple_of(4) {
                    step = is_bracketed.min(newton - step.abs() * 1.5).if_positive(ln(crossing / time_price), step);
                }
            }
            let allowed =
                (value - cutoff).if_positive(value - cutoff, (cutoff - value) * 0.02).max(self.tolerance * 0.1);
            moving = (gain - allowed).min(step.abs() - 1e-13).only_if_positive(moving);
            if !moving.any_above(0.0) {
                return round;
            }
            time_price = search.take(moving.only_if_positive(step), time_price);
        }
        TimePriceSearch::<V>::MAX_ROUNDS
    }

    #[inline(always)]
    fn record(&mut self) {
        self.minorant.record();
        let Sample { frame, time_price, value, slope } = self.minorant.sample();
        for (cell, lane) in self.cells.iter_mut().zip(self.lane_map.first_lanes()) {
            if cell.active.is_some() {
                let [frame, time_price, value, slope] = [frame, time_price, value, slope].map(|field| field.lane(lane));
                cell.record(Sample { frame, time_price, value: value.max(f64::MIN), slope });
            }
        }
    }

    /// Prunes what it can on one side of the newest sample: by the chord, then by the minorant, then by both.
    #[inline(always)]
    fn prune(&mut self, side: usize) {
        let (mut reached, error, cutoff) = (self.minorant.sample().frame, self.chord_error(side), self.cutoffs());
        let mut bound = self.by_chord(side, error, reached);
        if bound.any_less(cutoff) {
            let (whole, end) = self.by_minorant(side, bound.if_less(cutoff, cutoff, V::splat(f64::MIN)));
            (bound, reached) = (bound.max(whole), end);
        }
        if bound.any_less(cutoff) {
            bound = bound.max(self.by_chord(side, error, reached));
        }
        for (cell, lane) in self.cells.iter_mut().zip(self.lane_map.first_lanes()) {
            cell.prune(side, bound.lane(lane), reached.lane(lane));
        }
    }

    /// The minorant's bound on this side, and the frame up to which it proves `cutoff`.
    #[inline(always)]
    fn by_minorant(&self, side: usize, cutoff: V) -> (V, V) {
        let at = *self.minorant.sample();
        let end = self.broadcast(at.frame, |_, interval| interval.ends[side]);
        let (margin, length) = ((at.value - cutoff).at_least(0.0), end - at.frame);
        let (whole, concave) = self.minorant.bound_to(self.block, end);
        let mut reached = proved_share(at.value, cutoff, (whole, concave));
        // Chords prune more than a second try would.
        if whole.any_less(cutoff) && !self.minorant.has_chords() {
            // It ends just short of where a parabola through the value that failed would meet the cutoff.
            let rise = at.slope * length;
            let fall = (at.value + rise - concave).at_least(1e-300);
            let root = ((rise / fall).mul_add(rise / fall, margin / fall * 4.0).sqrt() + rise / fall) * 0.45;
            let share = whole.if_less(cutoff, root.at_least(1e-6).at_most(0.7), V::one());
            let nearer = self.minorant.bound_to(self.block, length.mul_add(share, at.frame));
            reached = reached.max(share * proved_share(at.value, cutoff, nearer));
        }
        (whole, length.mul_add(reached, at.frame))
    }

    /// Of the chord from the newest sample to its neighbour on this side, if any cell has one.
    #[inline(always)]
    fn chord_error(&mut self, side: usize) -> Option<V> {
        let (mut other, mut numbers) = (*self.minorant.sample(), None);
        for (cell, interval, lane) in self.active() {
            let Some(number) = interval.neighbours[side] else { continue };
            self.block.fill_cell(&mut other.frame, lane, cell.samples[number].frame);
            self.block.fill_cell(&mut other.time_price, lane, cell.samples[number].time_price);
            numbers.get_or_insert([0; WIDTH])[lane..][..self.block.lanes_per_cell].fill(number);
        }
        self.minorant.chord_error(self.block, &other, &numbers?)
    }

    /// The bound from that chord, given the cutoff up to `reached`.
    #[inline(always)]
    fn by_chord(&self, side: usize, error: Option<V>, reached: V) -> V {
        let mut bound = V::splat(f64::MIN);
        let Some(error) = error else { return bound };
        for (cell, interval, lane) in self.active() {
            let (Some(number), Some(own)) = (interval.neighbours[side], cell.samples.last()) else { continue };
            let ends = [reached.lane(lane), interval.ends[side]];
            let rest = chord_bound(own, &cell.samples[number], error.lane(lane), ends);
            self.block.fill_cell(&mut bound, lane, if ends[0] == own.frame { rest } else { rest.min(cell.cutoff()) });
        }
        bound
    }
}

/// The share of an interval on which the result of [`Minorant::bound_to`], from a sample's `value`, proves `cutoff`.
#[inline(always)]
fn proved_share<V: Lanes>(value: V, cutoff: V, (bound, concave): (V, V)) -> V {
    let by_line = (value - cutoff).at_least(0.0) / (value - concave) * (1.0 - 1e-12);
    bound.if_less(cutoff, by_line.at_least(0.0).at_most(1.0), V::one())
}

/// The least value between `ends` of the chord between two samples, less `s (1 - s) error` at the share `s` of the way.
pub fn chord_bound(first: &Sample<f64>, second: &Sample<f64>, error: f64, ends: [f64; 2]) -> f64 {
    let [from, to] = ends.map(|end| (end - first.frame) / (second.frame - first.frame));
    let (rise, error) = (second.value - first.value, error.max(f64::MIN_POSITIVE));
    let share = (0.5 - 0.5 * rise / error).max(from.min(to)).min(from.max(to));
    let bound = first.value + share * (rise - error * (1.0 - share)) - 1e-15 * (first.value.abs() + second.value.abs());
    if bound.is_finite() { bound } else { f64::MIN }
}
