//! Minimises the Lagrangians of a block's cells over their frames, with proof. In each round every
//! cell drops an anchor in its lowest stretch, and clears as much of that as the anchor reaches.

use super::anchor::{Demand, Mooring, Reach};
use super::owners::Owners;
use super::plain::PlainAnchor;
use super::survey::{Probe, Stretch, Survey, under_chord};
use super::tolls::Tolls;
use super::wide::WideAnchor;
use crate::instance::Instance;
use crate::instance::block::{Block, Range, Tariff, gather_tariffs};
use crate::state::State;
use crate::state::point::Usage;
use coopmec_floor::kernel::root::TimePriceSearch;
use coopmec_floor::lanes::{Lanes, WIDTH};
use coopmec_floor::layout::Shape;

const MOST_ANCHORS: usize = 400;
const TOLL_ROUNDS: usize = 10;
/// How often an anchor tries a nearer end, after one that it does not reach.
const RETREATS: usize = 1;

/// What is known of the Lagrangians of a block's cells at the current prices.
#[derive(Default)]
pub struct Proof<V> {
    /// At the cells' own frames.
    pub home: Mooring<V>,
    /// No frame has a lower value.
    pub bound: V,
    /// One for each cell. Empty before a scan.
    pub surveys: Vec<Survey>,
    pub scanned: bool,
    /// One for each cell, where routes are uneven.
    tolls: Vec<Tolls>,
    usage: Vec<Usage<V>>,
    tariffs: Vec<Tariff<V>>,
    plain: PlainAnchor<V>,
    wide: WideAnchor<V>,
}

#[inline(always)]
fn is_plain<V>(block: &Block<V>) -> bool {
    !(block.wide || block.flat)
}

impl<V: Lanes> Proof<V> {
    /// Drops the anchor at the point, and takes the bound that it gives alone.
    #[inline(never)]
    pub fn begin(&mut self, instance: &Instance<V>, state: &State<V>, owners: &Owners<V>, at: usize, range: Range<V>) {
        let (shape, block, point) = (&instance.shapes()[at], &instance.blocks[at], &state.points[at]);
        self.tolls.resize_with(if block.uneven { shape.leaders().count() } else { 0 }, Tolls::default);
        for (tolls, lane) in self.tolls.iter_mut().zip(shape.leaders()) {
            tolls.open((shape, block, lane), point, owners, &state.resources.price, instance.capacity);
        }
        on_lanes!({
            gather_tariffs(shape, instance.by_kind(&owners.prices), &mut self.tariffs);
            let (range, frame) = (Range { low: block.proof_low(range), ..range }, point.frame());
            let bound = if is_plain(block) {
                self.plain.drop_at_point(block, point, &self.tariffs, range)
            } else {
                self.wide.open(block, point, &self.tariffs);
                self.move_to(shape, block, frame);
                self.wide.respond(block, point.cell.airtime.price * block.cell.live);
                self.wide
                    .reach(block, range.low.min(frame))
                    .bound
                    .min(self.wide.reach(block, range.high.max(frame)).bound)
            };
            (self.home, self.scanned) = (self.at(block), false);
            self.bound = block.cell.live.if_positive(bound, self.home.value).max(V::splat(f64::MIN));
        })
    }

    #[inline(always)]
    fn at(&self, block: &Block<V>) -> Mooring<V> {
        if is_plain(block) { self.plain.at } else { self.wide.at }
    }

    #[inline(always)]
    fn move_to(&mut self, shape: &Shape, block: &Block<V>, frame: V) {
        for (tolls, lane) in self.tolls.iter_mut().zip(shape.leaders()).filter(|(tolls, _)| tolls.owns_any()) {
            tolls.guess(shape, frame.lane(lane));
        }
        self.charge_tolls(shape, block, frame);
    }

    #[inline(never)]
    fn charge_tolls(&mut self, shape: &Shape, block: &Block<V>, frame: V) {
        let mut total = V::zero();
        for (tolls, lane) in self.tolls.iter().zip(shape.leaders()) {
            total.as_array_mut()[lane..lane + block.spread].fill(tolls.publish(shape, &mut self.tariffs));
        }
        self.wide.move_to(block, frame, &self.tariffs, total);
    }

    /// Searches for better tolls in the cells whose value is under the threshold. False if there are none.
    #[inline(never)]
    fn adjust_tolls(&mut self, shape: &Shape, block: &Block<V>) -> bool {
        let Mooring { frame, time_price, .. } = self.wide.at;
        for round in 0..=TOLL_ROUNDS {
            let mut is_any_low = false;
            for ((tolls, survey), lane) in self.tolls.iter_mut().zip(&self.surveys).zip(shape.leaders()) {
                let value = self.wide.at.value.lane(lane);
                if survey.current.is_some() && tolls.owns_any() && value < survey.lowest() {
                    if !std::mem::replace(&mut is_any_low, true) {
                        self.wide.find_usage(block, &mut self.usage);
                    }
                    tolls.adjust(shape, &self.usage, value);
                    if round == TOLL_ROUNDS {
                        tolls.take_best();
                    }
                }
            }
            if !is_any_low {
                return round > 0;
            }
            self.charge_tolls(shape, block, frame);
            self.wide.respond(block, time_price);
        }
        true
    }

    /// Gives each lane a value of its cell's survey, or `idle` if that is over.
    #[inline(always)]
    fn spread(&self, block: &Block<V>, idle: V, value: impl Fn(&Survey, &Stretch) -> f64) -> V {
        let mut values = idle;
        for (survey, lanes) in self.surveys.iter().zip(values.as_array_mut().chunks_mut(block.spread)) {
            if let Some(stretch) = &survey.current {
                lanes.fill(value(survey, stretch));
            }
        }
        values
    }

    /// After `begin`: searches each cell's frames until none can be `tolerance` joules under the best that is known.
    #[inline(always)]
    pub fn scan(
        &mut self,
        shape: &Shape,
        block: &Block<V>,
        range: Range<V>,
        tolerance: f64,
        halted: &dyn Fn() -> bool,
    ) {
        self.surveys.resize_with(shape.leaders().count(), Survey::default);
        let (low, high) = (block.proof_low(range).min(self.home.frame), range.high.max(self.home.frame));
        for (survey, lane) in self.surveys.iter_mut().zip(shape.leaders()) {
            let whole = Stretch {
                ends: [low.lane(lane), high.lane(lane)],
                neighbours: [None; 2],
                bound: self.bound.lane(lane),
            };
            survey.begin(whole, self.home.value.lane(lane), tolerance);
        }
        for round in 0..MOST_ANCHORS {
            if self.surveys.iter().all(|survey| survey.current.is_none()) || (round % 8 == 0 && halted()) {
                break;
            }
            if round > 0 {
                if !is_plain(block) {
                    self.move_to(shape, block, self.wide.at.frame);
                }
                for attempt in 0..2 {
                    self.fill_frame(block, tolerance);
                    if attempt > 0 || !self.adjust_tolls(shape, block) {
                        break;
                    }
                }
            }
            self.record(block, round);
            for side in 0..2 {
                self.clear(block, side);
            }
            let Mooring { mut frame, mut time_price, .. } = self.at(block);
            for (survey, lane) in self.surveys.iter_mut().zip(shape.leaders()) {
                if let Some(next) = survey.next() {
                    frame.as_array_mut()[lane..lane + block.spread].fill(next.0);
                    time_price.as_array_mut()[lane..lane + block.spread].fill(next.1);
                }
            }
            let at = if is_plain(block) { &mut self.plain.at } else { &mut self.wide.at };
            (at.frame, at.time_price) = (frame, time_price);
        }
        for (survey, lane) in self.surveys.iter().zip(shape.leaders()) {
            self.bound.as_array_mut()[lane] = survey.bound();
        }
        self.scanned = true;
    }

    /// Finds the time price at which the slots fill the anchor's frame, as exactly as its value needs.
    #[inline(always)]
    fn fill_frame(&mut self, block: &Block<V>, tolerance: f64) {
        let (Mooring { frame, mut time_price, .. }, mut search) = (self.at(block), TimePriceSearch::default());
        let (active, threshold) =
            (self.spread(block, V::zero(), |_, _| 1.0), self.spread(block, V::zero(), |survey, _| survey.threshold()));
        let mut moving = active;
        for round in 1..=TimePriceSearch::<V>::MOST_ROUNDS {
            let Demand { slots, slope, jumps } = if is_plain(block) {
                self.plain.respond(block, frame, time_price)
            } else {
                self.wide.respond(block, time_price)
            };
            // A sliver of idle time keeps a root when nobody sends.
            let idle = time_price.recip() * (0.01 * tolerance).max(1e-250);
            let step = search.step(slots + idle, slope + idle, frame);
            let loss = (time_price * (slots + idle - frame)).abs() * (step.abs() * 2.0).at_most(1.0);
            let excess = self.at(block).value - threshold;
            let allowed = excess.if_positive(excess, -excess * 0.02).at_least(0.1 * tolerance);
            moving = (loss - allowed).min(step.abs() - 1e-11).if_positive(moving, V::zero());
            if !moving.any_above(0.0) {
                break;
            }
            // Stopping at each jump finds one that is the root. Passing some keeps many from taking long.
            let step = if round % 3 == 0 { step } else { step.max(jumps.0).min(jumps.1) };
            time_price = search.take(moving.if_positive(step, V::zero()), time_price);
        }
    }

    #[inline(always)]
    fn record(&mut self, block: &Block<V>, round: usize) {
        let at = self.at(block);
        for (survey, lane) in
            self.surveys.iter_mut().zip((0..).step_by(block.spread)).filter(|(survey, _)| survey.current.is_some())
        {
            let [frame, time_price, value, slope] =
                [&at.frame, &at.time_price, &at.value, &at.slope].map(|field| field.lane(lane));
            survey.record(Probe { frame, time_price, value: value.max(f64::MIN), slope, round });
        }
        if !is_plain(block) {
            self.wide.record(round);
        }
    }

    /// Clears what the anchor in hand can of the frames on one side of it.
    #[inline(always)]
    fn clear(&mut self, block: &Block<V>, side: usize) {
        let at = self.at(block);
        let end = self.spread(block, at.frame, |_, stretch| stretch.ends[side]);
        let threshold = self.spread(block, V::splat(f64::MIN), |survey, _| survey.threshold());
        let (margin, length) = ((at.value - threshold).at_least(0.0), end - at.frame);
        let (mut share, mut reached, mut whole) = (V::one(), V::zero(), V::zero());
        for attempt in 0..=RETREATS {
            let there = if attempt == 0 { end } else { length.mul_add(share, at.frame) };
            let Reach { bound, concave } =
                if is_plain(block) { self.plain.reach(block, there) } else { self.wide.reach(block, there) };
            whole = if attempt == 0 { bound } else { whole };
            let by_chord = (margin / (at.value - concave) * (1.0 - 1e-12)).at_least(0.0).at_most(1.0);
            reached = reached.max(share * bound.if_less(threshold, by_chord, V::one()));
            if !bound.any_less(threshold) {
                break;
            }
            // The next try is where a parabola through the value that failed would meet the threshold.
            let rise = at.slope * length * share;
            let fall = (at.value + rise - concave).at_least(1e-300);
            let root = ((rise / fall).mul_add(rise / fall, margin / fall * 4.0).sqrt() + rise / fall) * 0.45;
            share = bound.if_less(threshold, share * root.at_least(1e-6).at_most(0.7), share);
        }
        let reached = length.mul_add(reached, at.frame);
        let whole = if is_plain(block) || !whole.any_less(threshold) {
            whole
        } else {
            whole.max(self.between(block, side, reached))
        };
        for (survey, lane) in self.surveys.iter_mut().zip((0..).step_by(block.spread)) {
            survey.settle(side, whole.lane(lane), reached.lane(lane));
        }
    }

    /// The bound from the anchor in hand and its neighbour together, given the threshold up to `reached`.
    #[inline(always)]
    fn between(&self, block: &Block<V>, side: usize, reached: V) -> V {
        let (mut other, mut rounds, mut bound) = (self.wide.at, [0; WIDTH], V::splat(f64::MIN));
        let pairs = || {
            let cells = self.surveys.iter().zip((0..).step_by(block.spread));
            cells.filter_map(|(survey, lane)| Some((survey, survey.current?, survey.current?.neighbours[side]?, lane)))
        };
        for (_, _, probe, lane) in pairs() {
            other.frame.as_array_mut()[lane..lane + block.spread].fill(probe.frame);
            other.time_price.as_array_mut()[lane..lane + block.spread].fill(probe.time_price);
            rounds[lane..lane + block.spread].fill(probe.round);
        }
        let sag = if pairs().next().is_some() { self.wide.sag(block, &other, &rounds) } else { V::zero() };
        for (survey, stretch, probe, lane) in pairs() {
            let own = Probe { frame: self.wide.at.frame.lane(lane), value: self.wide.at.value.lane(lane), ..probe };
            let rest = under_chord(&own, &probe, sag.lane(lane), [reached.lane(lane), stretch.ends[side]]);
            bound.as_array_mut()[lane] =
                if reached.lane(lane) == own.frame { rest } else { rest.min(survey.threshold()) };
        }
        bound
    }
}
