//! Phase one: the same method minimises the shares of the forced bits that stay unsent, with energy free. If at its
//! prices sending them all costs more than the resources are worth, those prices are a Farkas certificate.

use crate::block::Objective;
use crate::central_path::CentralPath;
use crate::export;
use crate::routes::Accuracy;
use crate::solver::{Solver, each_block};
use crate::tuning::{Policy, TUNING};
use coopmec_model::solution::{Certificate, Reason};
use coopmec_model::{farkas, resource::Resource, tolerances::INFEASIBILITY_MARGIN};
use coopmec_numerics::lanes::Lanes;

pub fn infeasibility<V: Lanes>(solver: &mut Solver<V>) -> Option<Reason> {
    solver.load(Objective::PhaseOne);
    let mut policies = std::iter::once(TUNING.cold).chain(TUNING.restarts);
    policies.find_map(|policy| if solver.should_stop() { Some(None) } else { run(solver, policy) })?
}

/// `Some(None)` if all the bits can be sent, and `None` if the run ends without an answer.
fn run<V: Lanes>(solver: &mut Solver<V>, policy: Policy) -> Option<Option<Reason>> {
    solver.start_cold(policy);
    let (mut central_path, mut proof) = (CentralPath::new(solver, policy), None);
    let negligible = INFEASIBILITY_MARGIN * central_path.residuals.weights;
    while !solver.should_stop() && central_path.step(solver, negligible * 0.1) {
        // Its residuals are not in joules, so they stay out of the log.
        solver.termination.report(solver.progress);
        // The first proof is kept in case the run stalls, but it may name resources that are not overloaded.
        let has_converged = central_path.residuals.gap() < TUNING.phase_one_gap * central_path.residuals.cost();
        if (has_converged || proof.is_none()) && solver.dual_bound().farkas_ratio() > 1.0 {
            proof = explain(solver).or(proof);
            if has_converged && proof.is_some() {
                break;
            }
        }
        if central_path.residuals.gap() + central_path.residuals.overload < negligible {
            return Some(proof);
        }
    }
    proof.map(Some)
}

/// Tries sparser prices than the iterate's, and then restores those. The last trial is the one that succeeds.
fn explain<V: Lanes>(solver: &mut Solver<V>) -> Option<Reason> {
    let (model, network) = (solver.model, solver.model.network);
    let [mut own, mut proof] = <[Certificate; 2]>::default();
    export::multipliers(solver, &mut own);
    let farkas_ratio = |solver: &mut Solver<V>, trial: &[f64]| {
        solver.set_prices(&|resource| {
            // On a free band the best spectral efficiency is 0, so a band keeps a trace of its price.
            let trace = if matches!(resource, Resource::Radio(_) | Resource::Band(_)) { 1e-12 } else { 0.0 };
            trial[network.row(resource)].max(trace * own.prices[network.row(resource)])
        });
        // The last trial may have left efficiencies too far off to come back from.
        each_block!(solver, |work, _| work.costs.reset(&work.block));
        solver.update_blocks(Some(Accuracy::PROOF), None);
        solver.dual_bound().farkas_ratio()
    };
    let reason = farkas::explain(model, &own.prices, &mut |trial| farkas_ratio(solver, trial));
    export::multipliers(solver, &mut proof);
    farkas_ratio(solver, &own.prices);
    Some(reason?.with_multipliers(proof.prices, proof.users))
}
