//! The proof: at any prices, `sum over cells of min over T of B(T)`, less the worth of the resources,
//! is a lower bound on the global optimum. A quick bound from the current point settles most cells;
//! the rest get a search over their frames.

mod anchor;
pub mod faults;
pub mod overload;
mod owners;
mod plain;
mod scan;
mod survey;
mod tolls;
mod wide;

use crate::instance::block::Range;
use crate::instance::{Instance, each_block};
use crate::state::State;
use anchor::ROUNDING;
use coopmec_floor::lanes::Lanes;
use coopmec_floor::settings::Interrupt;
use owners::Owners;
use scan::Proof;
pub use survey::Rival;

#[derive(Clone, Copy)]
pub struct Bounds {
    /// Proved.
    pub global: f64,
    /// What could be proved if no cell had a better frame than its current one.
    pub local: f64,
}

/// A cell, by its block and its first lane.
#[derive(Clone, Copy, PartialEq)]
pub struct Seat {
    pub block: usize,
    pub lane: usize,
}

#[derive(Default)]
pub struct Prover<V> {
    proofs: Vec<Proof<V>>,
    owners: Owners<V>,
    worth: f64,
}

impl<V: Lanes> Prover<V> {
    pub fn prove_quickly(&mut self, instance: &Instance<V>, state: &State<V>, ranges: &[Range<V>]) -> Bounds {
        self.proofs.resize_with(instance.blocks.len(), Proof::default);
        self.owners.find(instance, state);
        self.worth = instance.worth(&self.owners.prices);
        let owners = &self.owners;
        instance.team.each(&mut self.proofs, |at, proof| proof.begin(instance, state, owners, at, ranges[at]));
        self.bounds(instance)
    }

    /// The same for one block whose ranges have changed. Returns the local bound.
    pub fn reopen(&mut self, instance: &Instance<V>, state: &State<V>, ranges: &[Range<V>], at: usize) -> f64 {
        self.proofs[at].begin(instance, state, &self.owners, at, ranges[at]);
        self.bounds(instance).local
    }

    /// After `prove_quickly`: searches the frames of the cells that it left open, to `tolerance` joules in all.
    pub fn prove_fully(
        &mut self,
        instance: &Instance<V>,
        ranges: &[Range<V>],
        tolerance: f64,
        halted: Interrupt,
    ) -> Bounds {
        let (shapes, blocks, each) =
            (instance.shapes(), instance.blocks, tolerance / instance.problem.network.cells as f64);
        each_block!(instance.team, &mut self.proofs, |at, proof| if !proof.scanned {
            proof.scan(&shapes[at], &blocks[at], ranges[at], each, halted)
        });
        self.bounds(instance)
    }

    fn bounds(&self, instance: &Instance<V>) -> Bounds {
        let worth = self.worth * (1.0 + ROUNDING);
        let mut bounds = Bounds { global: -worth, local: -worth };
        for (proof, shape) in self.proofs.iter().zip(instance.shapes()) {
            for lane in shape.leaders() {
                bounds.global += proof.bound.lane(lane);
                bounds.local += proof.home.value.lane(lane);
            }
        }
        // Long sums round too.
        bounds.global -= (bounds.global.abs() + worth) * instance.layout.resources as f64 * f64::EPSILON;
        if !bounds.global.is_finite() {
            bounds.global = f64::MIN;
        }
        bounds
    }

    /// After `prove_fully`: the cells that gain more than `least_gain` from another frame, those that gain most first.
    pub fn rivals(&self, instance: &Instance<V>, least_gain: f64) -> Vec<(Seat, Rival)> {
        let mut rivals = Vec::new();
        for (block, (proof, shape)) in self.proofs.iter().zip(instance.shapes()).enumerate() {
            let cells = proof.surveys.iter().zip(shape.leaders());
            rivals.extend(cells.filter_map(|(survey, lane)| Some((Seat { block, lane }, survey.rival()?))));
        }
        rivals.retain(|(_, rival)| rival.gain() > least_gain);
        rivals.sort_by(|first, second| second.1.gain().total_cmp(&first.1.gain()));
        rivals
    }
}
