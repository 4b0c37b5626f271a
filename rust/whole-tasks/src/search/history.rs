//! What cuts have gained so far, from which their next gains are foreseen.

use super::cuts::{Candidate, Cut};
use crate::model::part::Part;

/// One side of a cut that was made.
#[derive(Clone, Copy)]
pub struct Lesson {
    pub cut: Cut,
    pub side: usize,
    pub size: f64,
    /// The estimate of the relaxation's value before the cut.
    pub before_j: f64,
}

#[derive(Clone, Copy, Default)]
struct Record {
    gains: f64,
    sizes: f64,
    count: usize,
}

#[derive(Default)]
pub struct History {
    /// By choice, cell and tally; then by side.
    own: [Vec<[Record; 2]>; 3],
    /// For routes, frames, tallies and phones.
    kinds: [[Record; 2]; 4],
}

/// A cut's table, its place there, and its kind.
fn place(part: &Part, cut: Cut) -> (usize, usize, usize) {
    match cut {
        Cut::Choice(choice) => (0, choice as usize, if part.choices[choice as usize].route.is_some() { 0 } else { 3 }),
        Cut::Frame(cell, _) => (1, cell, 1),
        Cut::Tally(tally, _) => (2, tally, 2),
    }
}

impl Record {
    /// The gain for each unit of size, drawn towards `usual` while there is little to go by.
    fn rate(&self, usual: f64, size: f64) -> f64 {
        (self.gains + usual * size) / (self.sizes + size)
    }
}

impl History {
    pub fn learn(&mut self, part: &Part, lesson: Lesson, after_j: f64) {
        let (table, index, kind) = place(part, lesson.cut);
        if self.own[table].len() <= index {
            self.own[table].resize(index + 1, Default::default());
        }
        for record in [&mut self.own[table][index][lesson.side], &mut self.kinds[kind][lesson.side]] {
            record.gains += (after_j - lesson.before_j).max(0.0);
            record.sizes += lesson.size;
            record.count += 1;
        }
    }

    fn records(&self, part: &Part, cut: Cut) -> ([Record; 2], [Record; 2]) {
        let (table, index, kind) = place(part, cut);
        (self.own[table].get(index).copied().unwrap_or_default(), self.kinds[kind])
    }

    /// How often both sides of the cut were seen.
    pub fn trials(&self, part: &Part, cut: Cut) -> usize {
        let (own, _) = self.records(part, cut);
        own[0].count.min(own[1].count)
    }

    pub fn foresee(&self, part: &Part, candidate: &Candidate) -> [f64; 2] {
        let (own, kind) = self.records(part, candidate.cut);
        [0, 1].map(|side| {
            let size = candidate.sizes[side];
            size * own[side].rate(kind[side].rate(0.2, size), size)
        })
    }
}
