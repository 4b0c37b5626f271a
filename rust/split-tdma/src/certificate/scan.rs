//! Minimises the Lagrangians of a block's cells over their frames, with proof. In each round every
//! cell drops an anchor in its lowest stretch, and clears as much of that as the anchor reaches.

use super::anchor::{Anchor, Mooring, Reach};
use super::climb::Climb;
use super::survey::{Probe, Stretch, Survey, under_chord};
use crate::instance::block::Block;
use coopmec_blocks::lane_map::LaneMap;
use coopmec_model::settings::Interrupt;
use coopmec_numerics::lanes::{Lanes, WIDTH};

const MAX_ANCHORS: usize = 400;
/// How often an anchor tries a nearer end, after one that it does not reach.
const RETREATS: usize = 1;

pub struct Scan<'a, V> {
    pub lane_map: &'a LaneMap,
    pub block: &'a Block<V>,
    /// At the cells' own frames to begin with.
    pub anchor: &'a mut dyn Anchor<V>,
    pub surveys: &'a mut [Survey],
    /// In joules.
    pub tolerance: V,
}

impl<V: Lanes> Scan<'_, V> {
    /// Returns the number of rounds. Even when halted it makes the first, so that there is a bound.
    #[inline(always)]
    pub fn run(mut self, should_stop: Interrupt) -> usize {
        let mut time_price = V::zero();
        for round in 0..MAX_ANCHORS {
            if self.surveys.iter().all(|survey| survey.current.is_none()) || (round % 8 == 1 && should_stop()) {
                return round;
            }
            if round > 0 {
                self.drop_anchor(time_price);
            }
            self.record(round);
            for side in 0..2 {
                self.clear(side);
            }
            time_price = self.move_on();
        }
        MAX_ANCHORS
    }

    /// Gives each lane a value of its cell's survey, or `idle` if that is over.
    #[inline(always)]
    fn spread(&self, idle: V, value: impl Fn(&Survey, &Stretch) -> f64) -> V {
        let mut values = idle;
        for (survey, lanes) in self.surveys.iter().zip(values.as_array_mut().chunks_mut(self.block.lanes_per_cell)) {
            if let Some(stretch) = &survey.current {
                lanes.fill(value(survey, stretch));
            }
        }
        values
    }

    #[inline(always)]
    fn thresholds(&self) -> V {
        self.spread(V::splat(f64::MIN), |survey, _| survey.threshold())
    }

    /// Takes the anchor to each cell's next frame, and returns a guess at the time price there.
    #[inline(always)]
    fn move_on(&mut self) -> V {
        let (Mooring { mut frame, mut time_price, .. }, spread) = (*self.anchor.at(), self.block.lanes_per_cell);
        for (survey, lane) in self.surveys.iter_mut().zip(self.lane_map.first_lanes()) {
            if let Some(next) = survey.next() {
                frame.as_array_mut()[lane..lane + spread].fill(next.0);
                time_price.as_array_mut()[lane..lane + spread].fill(next.1);
            }
        }
        if self.surveys.iter().any(|survey| survey.current.is_some()) {
            self.anchor.move_to(self.lane_map, self.block, frame);
        }
        time_price
    }

    /// Finds the multipliers for the anchor's frame, from a guess at the time price.
    #[inline(always)]
    fn drop_anchor(&mut self, mut time_price: V) {
        let threshold = self.thresholds();
        for attempt in 0..2 {
            self.fill_frame(time_price, threshold);
            if attempt > 0 || !self.anchor.improve(self.lane_map, self.block, threshold) {
                break;
            }
            time_price = self.anchor.at().time_price;
        }
    }

    /// Finds the time price at which the slots fill the frame, as exactly as the value needs.
    #[inline(always)]
    fn fill_frame(&mut self, mut time_price: V, threshold: V) {
        let (mut climb, mut moving) = (Climb::new(), self.spread(V::zero(), |_, _| 1.0));
        for _ in 0..Climb::<V>::MAX_ROUNDS {
            let demand = self.anchor.respond(self.block, time_price);
            let ((step, gain), margin) = (climb.step(self.anchor.at(), demand), self.anchor.at().value - threshold);
            let allowed = margin.if_positive(margin, -margin * 0.02).max(self.tolerance * 0.1);
            moving = (gain - allowed).min(step.abs() - 1e-13).only_if_positive(moving);
            if !moving.any_above(0.0) {
                break;
            }
            time_price = climb.take(moving.only_if_positive(step), time_price);
        }
    }

    #[inline(always)]
    fn record(&mut self, round: usize) {
        self.anchor.record();
        let at = self.anchor.at();
        let cells = self.surveys.iter_mut().zip(self.lane_map.first_lanes());
        for (survey, lane) in cells.filter(|(survey, _)| survey.current.is_some()) {
            let [frame, time_price, value, slope] =
                [&at.frame, &at.time_price, &at.value, &at.slope].map(|field| field.lane(lane));
            survey.record(Probe { frame, time_price, value: value.max(f64::MIN), slope, round });
        }
    }

    /// Clears what the anchor in hand can of the frames on one side of it.
    #[inline(always)]
    fn clear(&mut self, side: usize) {
        let (frame, sag) = (self.anchor.at().frame, self.sag(side));
        let (mut bound, mut reached) = (self.by_chord(side, sag, frame), frame);
        let threshold = self.thresholds();
        if bound.any_less(threshold) {
            let (whole, end) = self.by_reach(side, bound.if_less(threshold, threshold, V::splat(f64::MIN)));
            (bound, reached) = (bound.max(whole), end);
        }
        if bound.any_less(threshold) {
            bound = bound.max(self.by_chord(side, sag, reached));
        }
        for (survey, lane) in self.surveys.iter_mut().zip(self.lane_map.first_lanes()) {
            survey.settle(side, bound.lane(lane), reached.lane(lane));
        }
    }

    /// What the anchor alone proves on this side, and the frame up to which it proves `threshold`.
    #[inline(always)]
    fn by_reach(&self, side: usize, threshold: V) -> (V, V) {
        let at = *self.anchor.at();
        let end = self.spread(at.frame, |_, stretch| stretch.ends[side]);
        let (margin, length) = ((at.value - threshold).at_least(0.0), end - at.frame);
        // Chords clear more than a retreat would.
        let retreats = if self.anchor.has_chords() { 0 } else { RETREATS };
        let (mut share, mut reached, mut whole) = (V::one(), V::zero(), V::zero());
        for attempt in 0..=retreats {
            let there = if attempt == 0 { end } else { length.mul_add(share, at.frame) };
            let Reach { bound, concave } = self.anchor.reach(self.block, there);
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
    fn pairs(&self, side: usize) -> impl Iterator<Item = (&Survey, &Stretch, &Probe, usize)> {
        self.surveys.iter().zip(self.lane_map.first_lanes()).filter_map(move |(survey, lane)| {
            let stretch = survey.current.as_ref()?;
            Some((survey, stretch, stretch.neighbours[side].as_ref()?, lane))
        })
    }

    /// Of the chord from the anchor in hand to its neighbour, if there is one.
    #[inline(always)]
    fn sag(&mut self, side: usize) -> Option<V> {
        let (mut other, mut rounds, spread) = (*self.anchor.at(), [0; WIDTH], self.block.lanes_per_cell);
        self.pairs(side).next()?;
        for (_, _, probe, lane) in self.pairs(side) {
            other.frame.as_array_mut()[lane..lane + spread].fill(probe.frame);
            other.time_price.as_array_mut()[lane..lane + spread].fill(probe.time_price);
            rounds[lane..lane + spread].fill(probe.round);
        }
        self.anchor.sag(self.block, &other, &rounds)
    }

    /// The bound from that chord, given the threshold up to `reached`.
    #[inline(always)]
    fn by_chord(&self, side: usize, sag: Option<V>, reached: V) -> V {
        let (at, mut bound) = (self.anchor.at(), V::splat(f64::MIN));
        let Some(sag) = sag else { return bound };
        for (survey, stretch, probe, lane) in self.pairs(side) {
            let own = Probe { frame: at.frame.lane(lane), value: at.value.lane(lane), ..*probe };
            let rest = under_chord(&own, probe, sag.lane(lane), [reached.lane(lane), stretch.ends[side]]);
            let rest = if reached.lane(lane) == own.frame { rest } else { rest.min(survey.threshold()) };
            bound.as_array_mut()[lane..lane + self.block.lanes_per_cell].fill(rest);
        }
        bound
    }
}
