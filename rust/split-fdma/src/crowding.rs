//! Proofs that the forced bits of several users cannot all be sent.
//!
//! The same iteration minimises the shares of them that stay unsent, with energy free. If at its prices sending
//! them all costs more than the resources are worth, no allocation exists.

use crate::path::{Path, Policy};
use crate::quotes::Accuracy;
use crate::sheet::Aim;
use crate::workspace::Job;
use coopmec_model::problem::{Column, Problem};
use coopmec_model::solution::{Cause, Reason};
use coopmec_numerics::adjacency::NONE;
use coopmec_numerics::lanes::{Lanes, WIDTH};

/// Unsent shares below this, for each user, count as none.
const NOTHING: f64 = 1e-11;

/// The plainest shortage: of servers alone, of links alone, or of everything together.
pub fn shortage<V: Lanes>(job: &mut Job<V>, steps: &mut usize) -> Option<Reason> {
    let termination = job.termination;
    let links = job.layout.resources > job.problem.network.cells;
    let radios = job.space.blocks.iter().any(|block| block.sheet.capped);
    let trials = [
        (Cause::Servers, Aim::Unsent { servers: true, links: false, radios: false }, true),
        (Cause::Links, Aim::Unsent { servers: false, links: true, radios: false }, links),
        (Cause::Together, Aim::Unsent { servers: true, links: true, radios: true }, links || radios),
    ];
    trials.into_iter().filter(|(_, _, matters)| *matters).find_map(|(cause, aim, _)| {
        job.load(aim);
        let mut policies =
            [Policy::BOLD].into_iter().chain(Policy::FALLBACKS).take_while(|_| !termination.should_stop());
        policies.find_map(|policy| follow(job, policy, cause, steps))?
    })
}

/// The shortage if there is one, or `None` if the path ends without an answer.
fn follow<V: Lanes>(job: &mut Job<V>, policy: Policy, cause: Cause, steps: &mut usize) -> Option<Option<Reason>> {
    job.start_cold(policy.first_target, policy.rounds);
    let (mut path, mut found) = (Path::begin(job, policy), None);
    let nothing = NOTHING * path.tally.weights;
    while !job.termination.should_stop() && path.step(job, nothing * 0.1) {
        *steps += 1;
        // The first proof is kept in case the path gets lost, but it may blame resources that are not short.
        let exact = path.tally.gap() < 1e-5 * path.tally.cost();
        if (exact || found.is_none()) && job.bound().overload() > 1.0 {
            found = Some(explain(job, cause));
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
fn worths<V: Lanes>(job: &Job<V>) -> Vec<f64> {
    let (network, market) = (job.problem.network, &job.space.market);
    let mut worths: Vec<f64> = market.prices.iter().zip(&market.capacities).map(|(price, size)| price * size).collect();
    let (bands, radios) = (network.cells + network.links, 2 * network.cells + network.links);
    worths.resize(radios + network.users, 0.0);
    for (block, lane_map) in job.space.blocks.iter().zip(&job.layout.lane_maps) {
        for (own, users) in block.point.rows.iter().zip(&lane_map.users) {
            for lane in (0..WIDTH).filter(|&lane| users[lane] != NONE) {
                let radio = radios + users[lane] as usize;
                worths[if block.sheet.dedicated { radio } else { bands + lane_map.cells[lane] as usize }] =
                    own.band.price.lane(lane);
                worths[radio] += own.power.price.lane(lane);
            }
        }
    }
    worths
}

/// The overload when only the resources worth more than `least` keep their prices.
fn overload_above<V: Lanes>(job: &mut Job<V>, least: f64) -> f64 {
    let market = &mut job.space.market;
    for (price, capacity) in market.prices.iter_mut().zip(&market.capacities) {
        *price = if *price * capacity > least { *price } else { 0.0 };
    }
    job.quote(Accuracy::PROOF);
    job.bound().overload()
}

/// Names as few resources as still make a proof. The prices of `job` must make one.
fn explain<V: Lanes>(job: &mut Job<V>, cause: Cause) -> Reason {
    let (worths, prices, whole) = (worths(job), job.space.market.prices.clone(), job.bound().overload());
    let highest = worths.iter().fold(0.0, |highest, &worth| worth.max(highest));
    let proof = [1e-3, 1e-5, 1e-8].into_iter().find_map(|share| {
        job.space.market.prices.copy_from_slice(&prices);
        Some((share * highest, overload_above(job, share * highest))).filter(|&(_, overload)| overload > 1.0)
    });
    job.space.market.prices.copy_from_slice(&prices);
    job.quote(Accuracy::PROOF);
    let (least, overload) = proof.unwrap_or((0.0, whole));
    name(job.problem, cause, &worths, least, overload)
}

/// The shortage of the resources that are worth more than `least`.
#[inline(never)]
fn name(problem: &Problem, cause: Cause, worths: &[f64], least: f64, overload: f64) -> Reason {
    let first = if cause == Cause::Links { problem.network.cells } else { 0 };
    let rows: Vec<u32> =
        (first..worths.len()).filter(|&row| worths[row] > least).map(|row| (row - first) as u32).collect();
    let total = |column: Column| rows.iter().map(|&row| problem.columns[column][row as usize]).sum();
    let available = match cause {
        Cause::Servers => total(Column::ServerHz),
        Cause::Links => total(Column::CapacityBps),
        _ => 1.0,
    };
    Reason::infeasible(cause, rows, overload * available, available)
}
