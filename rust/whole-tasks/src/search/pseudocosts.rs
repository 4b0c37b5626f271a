//! What cuts have gained so far, from which their next gains are foreseen.

use super::branching::{Branching, Candidate};
use crate::model::component::Component;

/// One side of a cut that was made.
#[derive(Clone, Copy)]
pub struct Observation {
    pub branching: Branching,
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
pub struct Pseudocosts {
    /// By choice, cell and tally; then by side.
    own: [Vec<[Record; 2]>; 3],
    /// For routes, frames, tallies and phones.
    kinds: [[Record; 2]; 4],
}

/// A cut's table, its place there, and its kind.
fn place(component: &Component, branching: Branching) -> (usize, usize, usize) {
    match branching {
        Branching::TaskOption(option) => {
            (0, option as usize, if component.options[option as usize].route.is_some() { 0 } else { 3 })
        }
        Branching::Frame(cell, _) => (1, cell, 1),
        Branching::Cardinality(tally, _) => (2, tally, 2),
    }
}

impl Record {
    /// The gain for each unit of size, drawn towards `usual` while there is little to go by.
    fn rate(&self, usual: f64, size: f64) -> f64 {
        (self.gains + usual * size) / (self.sizes + size)
    }
}

impl Pseudocosts {
    pub fn update(&mut self, component: &Component, observation: Observation, after_j: f64) {
        let (table, index, kind) = place(component, observation.branching);
        if self.own[table].len() <= index {
            self.own[table].resize(index + 1, Default::default());
        }
        for record in [&mut self.own[table][index][observation.side], &mut self.kinds[kind][observation.side]] {
            record.gains += (after_j - observation.before_j).max(0.0);
            record.sizes += observation.size;
            record.count += 1;
        }
    }

    fn records(&self, component: &Component, branching: Branching) -> ([Record; 2], [Record; 2]) {
        let (table, index, kind) = place(component, branching);
        (self.own[table].get(index).copied().unwrap_or_default(), self.kinds[kind])
    }

    /// How often both sides of the cut were seen.
    pub fn trials(&self, component: &Component, branching: Branching) -> usize {
        let (own, _) = self.records(component, branching);
        own[0].count.min(own[1].count)
    }

    pub fn predict(&self, component: &Component, candidate: &Candidate) -> [f64; 2] {
        let (own, kind) = self.records(component, candidate.branching);
        [0, 1].map(|side| {
            let size = candidate.sizes[side];
            size * own[side].rate(kind[side].rate(0.2, size), size)
        })
    }
}
