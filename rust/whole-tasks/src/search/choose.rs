//! Picks the cut that is expected to raise the bounds of both its sides most.

use super::branching::Candidate;
use super::pseudocosts::Pseudocosts;
use super::relaxation::Relaxation;
use crate::model::component::Component;

/// Only the best few cuts are tried out, each until it has been seen this often.
const MAX_TRIED: usize = 6;
const TRIALS: usize = 2;

/// What solving one side of a cut showed.
pub struct Trial {
    /// Of the relaxation's value; infinite if the side is closed.
    pub estimate_j: f64,
    pub bound: f64,
}

/// The merit of a cut whose sides gain this much, where `distance` would close them.
fn merit(gains: [f64; 2], distance: f64) -> f64 {
    gains.map(|gain| (gain / distance).clamp(1e-3, 1.5)).iter().product()
}

/// A cut with its foreseen merit.
pub struct Ranked {
    merit: f64,
    candidate: Candidate,
    is_known: bool,
}

/// The best first.
pub fn rank(component: &Component, pseudocosts: &Pseudocosts, relaxation: &Relaxation, distance: f64) -> Vec<Ranked> {
    let foreseen = |&candidate: &Candidate| Ranked {
        merit: merit(pseudocosts.predict(component, &candidate), distance),
        candidate,
        is_known: pseudocosts.trials(component, candidate.branching) >= TRIALS,
    };
    let mut ranked: Vec<_> = relaxation.candidates.iter().map(foreseen).collect();
    ranked.sort_by(|first, second| second.merit.total_cmp(&first.merit));
    ranked.truncate(MAX_TRIED);
    ranked
}

/// The best cut, with bounds on its sides. `strong_branch` may solve a side of one that is little known.
pub fn choose(
    ranked: &[Ranked],
    value_j: f64,
    distance: f64,
    mut strong_branch: impl FnMut(&Candidate, usize) -> Option<Trial>,
) -> (Candidate, [f64; 2]) {
    let mut best = (f64::NEG_INFINITY, ranked[0].candidate, [0.0; 2]);
    for Ranked { merit: foreseen, candidate, is_known } in ranked {
        let (merit, bounds) = match [0, 1].map(|side| if *is_known { None } else { strong_branch(candidate, side) }) {
            [Some(first), Some(second)] => {
                let gains = [first.estimate_j - value_j, second.estimate_j - value_j];
                (merit(gains, distance), [first.bound, second.bound])
            }
            _ => (*foreseen, [0.0; 2]),
        };
        if merit > best.0 {
            best = (merit, *candidate, bounds);
        }
    }
    (best.1, best.2)
}
