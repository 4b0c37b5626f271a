//! Minimises the Lagrangians of a block's cells over their frames, with proof. In each round every
//! cell drops an anchor in its lowest stretch, and clears as much of that as the anchor reaches.

use super::ascent::TimePriceAscent;
use super::intervals::{Interval, Intervals, Probe, under_chord};
use super::minorant::{IntervalBound, Minorant, Sample};
use crate::instance::block::Block;
use coopmec_blocks::lane_map::LaneMap;
use coopmec_model::settings::Interrupt;
use coopmec_numerics::lanes::{Lanes, WIDTH};

const MAX_SAMPLES: usize = 400;
/// How often an anchor tries a nearer end, after one that it does not reach.
const RETREATS: usize = 1;

pub struct Scan<'a, V> {
    pub lane_map: &'a LaneMap,
    pub block: &'a Block<V>,
    /// At the cells' own frames to begin with.
    pub minorant: &'a mut dyn Minorant<V>,
    pub cells: &'a mut [Intervals],
    /// In joules.
    pub tolerance: V,
}

impl<V: Lanes> Scan<'_, V> {
    /// Returns the number of rounds. Even when halted it makes the first, so that there is a bound.
    #[inline(always)]
    pub fn run(mut self, should_stop: Interrupt) -> usize {
        let mut time_price = V::zero();
        for round in 0..MAX_SAMPLES {
            if self.cells.iter().all(|intervals| intervals.current.is_none()) || (round % 8 == 1 && should_stop()) {
                return round;
            }
            if round > 0 {
                self.maximise(time_price);
            }
            self.record(round);
            for side in 0..2 {
                self.clear(side);
            }
            time_price = self.move_on();
        }
        MAX_SAMPLES
    }

    /// Gives each lane a value of its cell's survey, or `idle` if that is over.
    #[inline(always)]
    fn width(&self, idle: V, value: impl Fn(&Intervals, &Interval) -> f64) -> V {
        let mut values = idle;
        for (intervals, lanes) in self.cells.iter().zip(values.as_array_mut().chunks_mut(self.block.lanes_per_cell)) {
            if let Some(interval) = &intervals.current {
                lanes.fill(value(intervals, interval));
            }
        }
        values
    }

    #[inline(always)]
    fn thresholds(&self) -> V {
        self.width(V::splat(f64::MIN), |intervals, _| intervals.threshold())
    }

    /// Takes the anchor to each cell's next frame, and returns a guess at the time price there.
    #[inline(always)]
    fn move_on(&mut self) -> V {
        let (Sample { mut frame, mut time_price, .. }, width) = (*self.minorant.at(), self.block.lanes_per_cell);
        for (intervals, lane) in self.cells.iter_mut().zip(self.lane_map.first_lanes()) {
            if let Some(next) = intervals.next() {
                frame.as_array_mut()[lane..lane + width].fill(next.0);
                time_price.as_array_mut()[lane..lane + width].fill(next.1);
            }
        }
        if self.cells.iter().any(|intervals| intervals.current.is_some()) {
            self.minorant.move_to(self.lane_map, self.block, frame);
        }
        time_price
    }

    /// Finds the multipliers for the anchor's frame, from a guess at the time price.
    #[inline(always)]
    fn maximise(&mut self, mut time_price: V) {
        let threshold = self.thresholds();
        for attempt in 0..2 {
            self.fill_frame(time_price, threshold);
            if attempt > 0 || !self.minorant.improve(self.lane_map, self.block, threshold) {
                break;
            }
            time_price = self.minorant.at().time_price;
        }
    }

    /// Finds the time price at which the slots fill the frame, as exactly as the value needs.
    #[inline(always)]
    fn fill_frame(&mut self, mut time_price: V, threshold: V) {
        let (mut ascent, mut moving) = (TimePriceAscent::new(), self.width(V::zero(), |_, _| 1.0));
        for _ in 0..TimePriceAscent::<V>::MAX_ROUNDS {
            let demand = self.minorant.respond(self.block, time_price);
            let ((step, gain), margin) =
                (ascent.step(self.minorant.at(), demand), self.minorant.at().value - threshold);
            let allowed = margin.if_positive(margin, -margin * 0.02).max(self.tolerance * 0.1);
            moving = (gain - allowed).min(step.abs() - 1e-13).only_if_positive(moving);
            if !moving.any_above(0.0) {
                break;
            }
            time_price = ascent.take(moving.only_if_positive(step), time_price);
        }
    }

    #[inline(always)]
    fn record(&mut self, round: usize) {
        self.minorant.record();
        let at = self.minorant.at();
        let cells = self.cells.iter_mut().zip(self.lane_map.first_lanes());
        for (intervals, lane) in cells.filter(|(intervals, _)| intervals.current.is_some()) {
            let [frame, time_price, value, slope] =
                [&at.frame, &at.time_price, &at.value, &at.slope].map(|field| field.lane(lane));
            intervals.record(Probe { frame, time_price, value: value.max(f64::MIN), slope, round });
        }
    }

    /// Clears what the anchor in hand can of the frames on one side of it.
    #[inline(always)]
    fn clear(&mut self, side: usize) {
        let (frame, secant_error) = (self.minorant.at().frame, self.secant_error(side));
        let (mut bound, mut reached) = (self.by_chord(side, secant_error, frame), frame);
        let threshold = self.thresholds();
        if bound.any_less(threshold) {
            let (whole, end) = self.by_minorant(side, bound.if_less(threshold, threshold, V::splat(f64::MIN)));
            (bound, reached) = (bound.max(whole), end);
        }
        if bound.any_less(threshold) {
            bound = bound.max(self.by_chord(side, secant_error, reached));
        }
        for (intervals, lane) in self.cells.iter_mut().zip(self.lane_map.first_lanes()) {
            intervals.settle(side, bound.lane(lane), reached.lane(lane));
        }
    }

    /// What the anchor alone proves on this side, and the frame up to which it proves `threshold`.
    #[inline(always)]
    fn by_minorant(&self, side: usize, threshold: V) -> (V, V) {
        let at = *self.minorant.at();
        let end = self.width(at.frame, |_, interval| interval.ends[side]);
        let (margin, length) = ((at.value - threshold).at_least(0.0), end - at.frame);
        // Chords clear more than a retreat would.
        let retreats = if self.minorant.has_chords() { 0 } else { RETREATS };
        let (mut share, mut reached, mut whole) = (V::one(), V::zero(), V::zero());
        for attempt in 0..=retreats {
            let there = if attempt == 0 { end } else { length.mul_add(share, at.frame) };
            let IntervalBound { bound, concave } = self.minorant.reach(self.block, there);
            whole = if attempt == 0 { bound } else { whole };
            let by_line = (margin / (at.value - concave) * (1.0 - 1e-12)).at_least(0.0).at_most(1.0);
            reached = reached.max(share * bound.if_less(threshold, by_line, V::one()));
            if !bound.any_less(threshold) {
                break;
            }
            // The next try is where a parabola through the value that failed would meet the threshold.
            let rise = at.slope * length * share;
            let fall = (at.value + rise - concave).at_least(1e-300);
            let root = ((rise / fall).mul_add(rise / fall, margin / fall * 4.0).sqrt() + rise / fall) * 0.45;
            share = bound.if_less(threshold, share * root.at_least(1e-6).at_most(0.7), share);
        }
        (whole, length.mul_add(reached, at.frame))
    }

    /// Each cell whose stretch has an anchor on this side: its survey, that stretch and anchor, and its lane.
    fn pairs(&self, side: usize) -> impl Iterator<Item = (&Intervals, &Interval, &Probe, usize)> {
        self.cells.iter().zip(self.lane_map.first_lanes()).filter_map(move |(intervals, lane)| {
            let interval = intervals.current.as_ref()?;
            Some((intervals, interval, interval.neighbours[side].as_ref()?, lane))
        })
    }

    /// Of the chord from the anchor in hand to its neighbour, if there is one.
    #[inline(always)]
    fn secant_error(&mut self, side: usize) -> Option<V> {
        let (mut other, mut rounds, width) = (*self.minorant.at(), [0; WIDTH], self.block.lanes_per_cell);
        self.pairs(side).next()?;
        for (_, _, probe, lane) in self.pairs(side) {
            other.frame.as_array_mut()[lane..lane + width].fill(probe.frame);
            other.time_price.as_array_mut()[lane..lane + width].fill(probe.time_price);
            rounds[lane..lane + width].fill(probe.round);
        }
        self.minorant.secant_error(self.block, &other, &rounds)
    }

    /// The bound from that chord, given the threshold up to `reached`.
    #[inline(always)]
    fn by_chord(&self, side: usize, secant_error: Option<V>, reached: V) -> V {
        let (at, mut bound) = (self.minorant.at(), V::splat(f64::MIN));
        let Some(secant_error) = secant_error else { return bound };
        for (intervals, interval, probe, lane) in self.pairs(side) {
            let own = Probe { frame: at.frame.lane(lane), value: at.value.lane(lane), ..*probe };
            let rest = under_chord(&own, probe, secant_error.lane(lane), [reached.lane(lane), interval.ends[side]]);
            let rest = if reached.lane(lane) == own.frame { rest } else { rest.min(intervals.threshold()) };
            bound.as_array_mut()[lane..lane + self.block.lanes_per_cell].fill(rest);
        }
        bound
    }
}
