//! The proof: at any prices, `sum over cells of min over T of B(T)`, less the worth of the resources,
//! is a lower bound on the global optimum. In the paper's model a quick bound from the current point
//! settles most cells; the rest get a search over their frames.

mod anchor;
mod climb;
pub mod faults;
mod haggle;
pub mod overload;
mod owners;
mod plain;
mod proof;
mod scan;
mod scene;
mod survey;
mod swing;
mod wide;

use crate::instance::{CellIndex, Instance};
use anchor::ROUNDING;
use coopmec_model::settings::Interrupt;
use coopmec_numerics::lanes::{Lanes, WIDTH};
use haggle::{Attempt, Haggle};
use owners::Owners;
use proof::Proof;
pub use scene::Scene;
pub use survey::Rival;
pub use swing::Tie;

#[derive(Clone, Copy)]
pub struct Bounds {
    /// Proved.
    pub global: f64,
    /// What could be proved if no cell had a better frame than its current one.
    pub local: f64,
}

#[derive(Default)]
pub struct Prover<V> {
    /// By block: at fixed prices, and at swung ones.
    proofs: Vec<Proof<V>>,
    swung: Vec<Proof<V>>,
    owners: Owners<V>,
    worth: f64,
}

impl<V: Lanes> Prover<V> {
    /// Begins a proof at `prices`, by resource.
    pub fn prove_quickly(&mut self, scene: Scene<V>, prices: &[f64]) -> Bounds {
        let instance = scene.instance;
        self.proofs.resize_with(instance.blocks.len(), Proof::default);
        self.owners.find(instance, scene.iterate, prices);
        self.worth = instance.capacity_value(&self.owners.prices);
        let priced = scene.priced(&self.owners);
        instance.pool.each(&mut self.proofs, |at, proof| proof.begin(priced, at, None));
        self.bounds(instance)
    }

    /// The same for one block whose ranges have changed. Returns the local bound.
    pub fn reopen(&mut self, scene: Scene<V>, at: usize) -> f64 {
        self.proofs[at].begin(scene.priced(&self.owners), at, None);
        self.bounds(scene.instance).local
    }

    /// After `prove_quickly`: searches the frames of the cells that it left open, to `tolerance` joules in all.
    pub fn prove_fully(&mut self, scene: Scene<V>, tolerance: f64, should_stop: Interrupt) -> f64 {
        let (priced, each) = (scene.priced(&self.owners), tolerance / scene.instance.problem.network.cells as f64);
        scene.instance.pool.each(&mut self.proofs, |at, proof| {
            if !proof.scanned {
                proof.scan(priced, at, [each; WIDTH], should_stop)
            }
        });
        self.bounds(scene.instance).global
    }

    /// After `prove_fully`: tries to prove `goal` at prices that follow the frames of the cells with
    /// these ties. Returns the bound, and the joules that it is known to lose by each of them.
    pub fn prove_swung(&mut self, scene: Scene<V>, ties: &[Tie], goal: f64, should_stop: Interrupt) -> (f64, Vec<f64>) {
        let (instance, priced) = (scene.instance, scene.priced(&self.owners));
        let (slack, needed) = (self.bounds(instance).local - goal, goal + self.worth);
        let goal = needed + (goal - self.less_worth(instance, needed));
        self.swung.resize_with(instance.blocks.len(), Proof::default);
        let Attempt { total, losses } = Haggle { scene: priced, ties, goal, slack, should_stop }.run(&mut self.swung);
        (self.less_worth(instance, total), losses)
    }

    /// The vectors of routes that scans have gone over since this was last asked.
    pub fn take_work(&mut self) -> usize {
        self.proofs.iter_mut().chain(&mut self.swung).map(|proof| std::mem::take(&mut proof.work)).sum()
    }

    /// The bound, given one on the cells' Lagrangians together.
    fn less_worth(&self, instance: &Instance<V>, total: f64) -> f64 {
        let worth = self.worth * (1.0 + ROUNDING);
        // Long sums round too.
        let bound = total - worth - ((total - worth).abs() + worth) * instance.layout.resources as f64 * f64::EPSILON;
        if bound.is_finite() { bound } else { f64::MIN }
    }

    fn bounds(&self, instance: &Instance<V>) -> Bounds {
        let (mut global, mut local) = (0.0, -self.worth);
        for (proof, lane_map) in self.proofs.iter().zip(instance.lane_maps()) {
            for lane in lane_map.first_lanes() {
                global += proof.bound.lane(lane);
                local += proof.home.value.lane(lane);
            }
        }
        Bounds { global: self.less_worth(instance, global), local }
    }

    /// After `prove_fully`: the cells that gain more than `least_gain` from another frame, those that gain most first.
    pub fn rivals(&self, instance: &Instance<V>, least_gain: f64) -> Vec<(CellIndex, Rival)> {
        let mut rivals = Vec::new();
        for (block, (proof, lane_map)) in self.proofs.iter().zip(instance.lane_maps()).enumerate() {
            let cells = proof.surveys.iter().zip(lane_map.first_lanes());
            rivals.extend(cells.filter_map(|(survey, lane)| Some((CellIndex { block, lane }, survey.rival()?))));
        }
        rivals.retain(|(_, rival)| rival.gain() > least_gain);
        rivals.sort_by(|first, second| second.1.gain().total_cmp(&first.1.gain()));
        rivals
    }
}
