//! Looks for better decisions: near a relaxation's shares, and near the best so far.

use super::best::Best;
use super::moves::Moves;
use super::reading::Reading;
use super::repair;
use crate::dual::{Dual, End, Limits};
use crate::meter::Meter;
use crate::model::part::Part;
use crate::offer::Frame;

/// When a sketch's proposal fails, the next sketch is warier.
const TRUSTS: [f64; 4] = [1.0, 0.7, 0.45, 0.25];
const NARROWINGS: usize = 7;
/// A proposal that fails is repaired while the best cost is this many times the bound.
const POOR: f64 = 1.2;
const MAX_REPAIRS: usize = 12;
const MAX_REFINEMENTS: usize = 30;
/// On a large part they end sooner, after this much work.
const REFINING_WORK: u64 = 1_000_000_000;

pub struct Scout<'a, 'w> {
    pub part: &'a Part,
    pub dual: &'a mut Dual,
    pub moves: &'a mut Moves,
    pub best: &'a mut Best,
    pub meter: &'a mut Meter<'w>,
}

impl Scout<'_, '_> {
    /// Rounds the relaxation that the dual holds. A `thorough` try swaps in any case, and does not
    /// give up on its first failure.
    pub fn round(&mut self, reading: &Reading, thorough: bool) {
        self.moves.start(self.part, self.dual, &reading.airtime_s, 1.0, &reading.rounded);
        let (plain_j, is_needy) = (self.moves.sketch.cost, thorough && self.best.cost_j > POOR * reading.value_j);
        self.moves.descend(false, self.meter);
        if thorough || self.is_promising(self.moves.sketch.cost) {
            self.moves.descend(true, self.meter);
        }
        if !self.is_promising(self.moves.sketch.cost) && !is_needy {
            return;
        }
        let proposal = self.moves.choices();
        let mut improved = self.verify(&proposal, &reading.prices);
        if !improved && self.is_promising(plain_j) && proposal != reading.rounded {
            improved = self.verify(&reading.rounded, &reading.prices);
        }
        if !improved && thorough && !self.part.is_plain {
            improved = TRUSTS[1..].iter().any(|&trust| !self.meter.should_stop() && self.round_warily(reading, trust));
        }
        if !improved && is_needy {
            improved = self.repair(self.moves.choices(), &reading.prices);
        }
        if improved && !self.part.is_plain {
            self.refine();
        }
    }

    fn round_warily(&mut self, reading: &Reading, trust: f64) -> bool {
        self.dual.look(self.part, reading.open.iter(), &reading.limits, &reading.prices, self.meter);
        self.moves.start(self.part, self.dual, &reading.airtime_s, trust, &reading.rounded);
        self.moves.descend(true, self.meter);
        self.verify(&self.moves.choices(), &reading.prices)
    }

    /// Under TDMA the shares mean little while the frames' ranges are wide. This narrows all ranges
    /// around the airtimes, step by step, and rounds the shares that are left.
    pub fn narrow_frames(&mut self, root: &Reading) {
        let (part, mut reading) = (self.part, None::<Reading>);
        for _ in 0..NARROWINGS {
            let last = reading.as_ref().unwrap_or(root);
            let mut node = last.node(last.lacking);
            for ((frame, airtime_s), cell) in node.limits.frames.iter_mut().zip(&last.airtime_s).zip(&part.cells) {
                let reach_s = 0.3 * (frame.most_s - frame.least_s);
                *frame = Frame {
                    least_s: (airtime_s - reach_s).max(0.0),
                    most_s: (airtime_s + reach_s).min(cell.longest_s),
                };
            }
            self.dual.scope.set(part, node.choices.iter(), &node.limits);
            if self.dual.run(part, &node.prices, node.lacking, self.best.goal(0.1), self.meter) != End::Converged {
                break;
            }
            reading = Some(Reading::new(part, self.dual, 0.0, node.choices));
        }
        if let Some(reading) = reading {
            self.dual.look(part, reading.open.iter(), &reading.limits, &reading.prices, self.meter);
            self.round(&reading, true);
        }
    }

    fn is_promising(&self, cost_j: f64) -> bool {
        cost_j < self.best.worth_trying()
    }

    /// Whether these choices are the new best.
    fn verify(&mut self, choices: &[u32], prices: &[f64]) -> bool {
        let before = self.best.cost_j;
        if choices != self.best.choices {
            self.best.try_choices(self.part, self.dual, choices, prices, self.meter);
        }
        self.best.cost_j < before
    }

    fn repair(&mut self, mut choices: Vec<u32>, prices: &[f64]) -> bool {
        for _ in 0..MAX_REPAIRS {
            if self.verify(&choices, prices) {
                return true;
            }
            if self.meter.should_stop() || !repair::relieve(self.part, self.dual, &mut choices, self.meter) {
                break;
            }
        }
        false
    }

    /// Moves and swaps on sketches at the best decision's own prices.
    fn refine(&mut self) {
        let (mut trusts, until) = (TRUSTS.iter().peekable(), self.meter.work + REFINING_WORK);
        for _ in 0..MAX_REFINEMENTS {
            let Some(&&trust) = trusts.peek().filter(|_| self.meter.work < until && !self.meter.should_stop()) else {
                return;
            };
            let frames_s = self.look_around_best();
            self.moves.start(self.part, self.dual, &frames_s, trust, &self.best.choices);
            self.moves.descend(true, self.meter);
            let proposal = self.moves.choices();
            if proposal == self.best.choices {
                return;
            }
            if !self.verify(&proposal, &self.best.prices.clone()) {
                trusts.next();
            }
        }
    }

    /// Prices every choice as the best decision does, and returns its frames. Under TDMA every
    /// sender waits for the present frame, and airtime keeps its price.
    fn look_around_best(&mut self) -> Vec<f64> {
        let (part, mut prices) = (self.part, self.best.prices.clone());
        let (mut frames_s, mut frames) = (Vec::new(), Vec::new());
        for (index, cell) in part.cells.iter().enumerate().filter(|_| part.has_frames()) {
            let sends = |&user: &usize| part.choices[self.best.choices[user] as usize].route.is_some();
            let frame_s: f64 = cell.users.clone().filter(sends).map(|user| self.best.offers[user].upload.seconds).sum();
            let first = &part.choices[part.users[cell.users.start].choices.start];
            let idle_price = first.route.map_or(0.0, |route| route.urgency);
            prices[part.frame_price(index)] = if frame_s > 0.0 { prices[cell.rows[0] as usize] } else { idle_price };
            prices[part.timing_prices(cell)].fill(0.0);
            frames.push(Frame { least_s: frame_s, most_s: cell.longest_s.max(frame_s) });
            frames_s.push(frame_s);
        }
        let limits = Limits { frames, ..Limits::widest(part) };
        self.dual.look(part, 0..part.choices.len() as u32, &limits, &prices, self.meter);
        frames_s
    }
}
