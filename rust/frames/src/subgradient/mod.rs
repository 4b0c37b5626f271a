//! The paper's Algorithm 1, repaired. The caller raises the penalty `rho` between rounds.

mod ascent;
mod respond;
mod steps;

use crate::finish::Prune;
use crate::workspace::Workspace;
use ascent::Ascent;
use coopmec_floor::lanes::{Lanes, Simd, with_lanes};
use coopmec_floor::layout::Layout;
use coopmec_floor::model::allocation::Allocation;
use coopmec_floor::model::problem::Problem;
use coopmec_floor::model::solution::{Reason, Solution, closed};
use coopmec_floor::settings::{Failure, Interrupt};
use coopmec_floor::team::Team;
pub use steps::StepRule;

/// Every so many steps the prices are tried as a proof of infeasibility.
const STEPS_PER_PROOF: usize = 128;

/// A run of steps at one penalty.
pub struct Round {
    pub rho: f64,
    /// The round ends when the residuals, at their prices, are this share of the energy.
    pub tolerance: f64,
    pub max_steps: usize,
}

/// One step of the history. Energies are weighted.
#[derive(Clone, Copy)]
pub struct Record {
    pub local_energy_j: f64,
    pub offload_energy_j: f64,
    pub rho: f64,
    /// `sum |Delta|`
    pub mismatch_bits: f64,
}

/// Every call must be given the network and the columns that the run was started with.
pub trait Subgradient: Send + Sync {
    /// Appends to `history`, and returns whether the prices settled. `halted` ends the round early.
    fn run(
        &mut self,
        problem: &Problem,
        layout: &Layout,
        round: &Round,
        history: &mut Vec<Record>,
        halted: Interrupt,
    ) -> bool;

    /// Makes the last point feasible, and proves what its prices can prove.
    fn conclude(
        &mut self,
        problem: &Problem,
        layout: &Layout,
        gap: f64,
        interrupted: Interrupt,
    ) -> Result<Solution, Failure>;
}

struct Run<V> {
    workspace: Workspace<V>,
    ascent: Ascent<V>,
    fault: Option<Reason>,
}

impl dyn Subgradient {
    pub fn start(problem: &Problem, layout: &Layout, simd: Simd, rule: StepRule, step: f64) -> Box<Self> {
        with_lanes!(simd, V => {
            let (mut workspace, team) = (Workspace::<V>::new(layout), Team::new(1));
            let mut pass = workspace.load(problem.network, layout, &problem.columns, &team);
            let (fault, ascent) = (pass.local_fault(), Ascent::start(&mut pass, rule, step));
            Box::new(Run { workspace, ascent, fault })
        })
    }
}

impl<V: Lanes> Subgradient for Run<V> {
    fn run(
        &mut self,
        problem: &Problem,
        layout: &Layout,
        round: &Round,
        history: &mut Vec<Record>,
        halted: Interrupt,
    ) -> bool {
        let team = Team::new(1);
        let mut pass = self.workspace.view(problem.network, layout, &problem.columns, &team);
        for _ in 0..if self.fault.is_none() { round.max_steps } else { 0 } {
            let (record, settled) = V::enabled(
                #[inline(always)]
                || self.ascent.step(&mut pass, round),
            );
            history.push(record);
            if self.ascent.count.is_multiple_of(STEPS_PER_PROOF) && pass.has_forced_load() {
                self.fault = pass.server_fault().filter(|fault| *fault != Reason::AbsurdPower);
            }
            if settled || self.fault.is_some() || halted() {
                return settled;
            }
        }
        false
    }

    fn conclude(
        &mut self,
        problem: &Problem,
        layout: &Layout,
        gap: f64,
        interrupted: Interrupt,
    ) -> Result<Solution, Failure> {
        let team = Team::new(1);
        let mut pass = self.workspace.view(problem.network, layout, &problem.columns, &team);
        let energy = if self.ascent.count > 0 { pass.finish(Prune::USERS) } else { f64::INFINITY };
        let solution = if energy.is_finite() {
            let (allocation, mut bound) = (pass.export(energy), pass.prove_quickly().global);
            if !closed(energy, bound, gap) {
                bound = pass.prove_fully(0.2 * gap.max(1e-9) * energy, interrupted).global;
            }
            Solution::judge(allocation, bound, gap, Reason::Stalled)
        } else {
            let reason = self.fault.clone().or_else(|| pass.server_fault()).unwrap_or(Reason::Stalled);
            Solution::judge(Allocation::none(problem.network), 0.0, gap, reason)
        };
        if interrupted() {
            Err(Failure::Interrupted)
        } else {
            Ok(Solution { iterations: self.ascent.count, ..solution })
        }
    }
}
