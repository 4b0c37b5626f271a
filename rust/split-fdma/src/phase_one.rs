//! Proofs that the forced bits of several users cannot all be sent.
//!
//! The same iteration minimises the shares of them that stay unsent, with energy free. If at its prices sending
//! them all costs more than the resources are worth, no allocation exists.

use crate::block::Objective;
use crate::central_path::{CentralPath, Policy};
use crate::routes::Accuracy;
use crate::workspace::Solver;
use coopmec_model::problem::{Column, Problem};
use coopmec_model::solution::{Cause, Reason};
use coopmec_numerics::adjacency::NONE;
use coopmec_numerics::lanes::{Lanes, WIDTH};

/// Unsent shares below this, for each user, count as none.
const NOTHING: f64 = 1e-11;

/// The plainest shortage: of servers alone, of links alone, or of everything together.
pub fn shortage<V: Lanes>(solver: &mut Solver<V>, steps: &mut usize) -> Option<Reason> {
    let termination = solver.termination;
    let links = solver.layout.resources > solver.problem.network.cells;
    let radios = solver.space.blocks.iter().any(|work| work.block.capped);
    let trials = [
        (Cause::Servers, Objective::PhaseOne { servers: true, links: false, radios: false }, true),
        (Cause::Links, Objective::PhaseOne { servers: false, links: true, radios: false }, links),
        (Cause::Together, Objective::PhaseOne { servers: true, links: true, radios: true }, links || radios),
    ];
    trials.into_iter().filter(|(_, _, matters)| *matters).find_map(|(cause, objective, _)| {
        solver.load(objective);
        let mut policies =
            [Policy::BOLD].into_iter().chain(Policy::FALLBACKS).take_while(|_| !termination.should_stop());
        policies.find_map(|policy| follow(solver, policy, cause, steps))?
    })
}

/// The shortage if there is one, or `None` if the path ends without an answer.
fn follow<V: Lanes>(solver: &mut Solver<V>, policy: Policy, cause: Cause, steps: &mut usize) -> Option<Option<Reason>> {
    solver.start_cold(policy.first_target, policy.rounds);
    let (mut path, mut found) = (CentralPath::begin(solver, policy), None);
    let nothing = NOTHING * path.tally.weights;
    while !solver.termination.should_stop() && path.step(solver, nothing * 0.1) {
        *steps += 1;
        // The first proof is kept in case the path gets lost, but it may blame resources that are not short.
        let exact = path.tally.gap() < 1e-5 * path.tally.cost();
        if (exact || found.is_none()) && solver.bound().farkas_ratio() > 1.0 {
            found = Some(explain(solver, cause));
            if exact {
                break;
            }
        }
        if path.tally.gap() + path.tally.excess < nothing {
            return Some(found);
        }
    }
    found.map(Some)
}

/// Each resource's price times its capacity, by its row in a shortage of [`Cause::Together`].
fn worths<V: Lanes>(solver: &Solver<V>) -> Vec<f64> {
    let (network, coupling) = (solver.problem.network, &solver.space.coupling);
    let mut worths: Vec<f64> =
        coupling.prices.iter().zip(&coupling.capacities).map(|(price, size)| price * size).collect();
    let (bands, radios) = (network.cells + network.links, 2 * network.cells + network.links);
    worths.resize(radios + network.users, 0.0);
    for (work, lane_map) in solver.space.blocks.iter().zip(&solver.layout.lane_maps) {
        for (own, users) in work.iterate.rows.iter().zip(&lane_map.users) {
            for lane in (0..WIDTH).filter(|&lane| users[lane] != NONE) {
                let radio = radios + users[lane] as usize;
                worths[if work.block.dedicated { radio } else { bands + lane_map.cells[lane] as usize }] =
                    own.band.price.lane(lane);
                worths[radio] += own.power.price.lane(lane);
            }
        }
    }
    worths
}

/// The overload when only the resources worth more than `least` keep their prices.
fn overload_above<V: Lanes>(solver: &mut Solver<V>, least: f64) -> f64 {
    let coupling = &mut solver.space.coupling;
    for (price, capacity) in coupling.prices.iter_mut().zip(&coupling.capacities) {
        *price = if *price * capacity > least { *price } else { 0.0 };
    }
    solver.unit_cost(Accuracy::PROOF);
    solver.bound().farkas_ratio()
}

/// Names as few resources as still make a proof. The prices of `solver` must make one.
fn explain<V: Lanes>(solver: &mut Solver<V>, cause: Cause) -> Reason {
    let (worths, prices, whole) = (worths(solver), solver.space.coupling.prices.clone(), solver.bound().farkas_ratio());
    let highest = worths.iter().fold(0.0, |highest, &worth| worth.max(highest));
    let proof = [1e-3, 1e-5, 1e-8].into_iter().find_map(|share| {
        solver.space.coupling.prices.copy_from_slice(&prices);
        Some((share * highest, overload_above(solver, share * highest))).filter(|&(_, farkas_ratio)| farkas_ratio > 1.0)
    });
    solver.space.coupling.prices.copy_from_slice(&prices);
    solver.unit_cost(Accuracy::PROOF);
    let (least, farkas_ratio) = proof.unwrap_or((0.0, whole));
    name(solver.problem, cause, &worths, least, farkas_ratio)
}

/// The shortage of the resources that are worth more than `least`.
#[inline(never)]
fn name(problem: &Problem, cause: Cause, worths: &[f64], least: f64, farkas_ratio: f64) -> Reason {
    let first = if cause == Cause::Links { problem.network.cells } else { 0 };
    let rows: Vec<u32> =
        (first..worths.len()).filter(|&row| worths[row] > least).map(|row| (row - first) as u32).collect();
    let total = |column: Column| rows.iter().map(|&row| problem.columns[column][row as usize]).sum();
    let available = match cause {
        Cause::Servers => total(Column::ServerHz),
        Cause::Links => total(Column::CapacityBps),
        _ => 1.0,
    };
    Reason::infeasible(cause, rows, farkas_ratio * available, available)
}
