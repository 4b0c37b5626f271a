//! What a solved relaxation tells: a decision to try, choices to drop, and where to cut.

use super::cuts::{self, Candidate, Cut};
use super::history::Lesson;
use super::node::{ChoiceSet, Node};
use crate::dual::{Dual, Limits};
use crate::model::part::Part;
use std::sync::Arc;

/// Outlives the dual's state, which trying a decision overwrites.
pub struct Reading {
    pub bound: f64,
    /// Estimates of the relaxation's value, and of what the bound lacks of it.
    pub value_j: f64,
    pub lacking: f64,
    pub prices: Arc<[f64]>,
    /// Each user's largest share.
    pub rounded: Vec<u32>,
    /// Whether each of them is nearly all of its task.
    pub is_whole: bool,
    pub limits: Limits,
    /// By cell, under TDMA.
    pub airtime_s: Vec<f64>,
    pub candidates: Vec<Candidate>,
    pub open: ChoiceSet,
    /// Each choice that has an offer, with a bound on the allocations that take it.
    bounds: Vec<(u32, f64)>,
}

impl Reading {
    pub fn new(part: &Part, dual: &Dual, inherited: f64, open: ChoiceSet) -> Self {
        let Dual { scope, point, mix, .. } = dual;
        let larger =
            |best: u32, &own: &u32| if mix.shares[own as usize] > mix.shares[best as usize] { own } else { best };
        let rounded: Vec<u32> =
            (0..part.users.len()).map(|user| scope.of(user).iter().fold(scope.firsts[user], larger)).collect();
        let with_bound = |&choice: &u32| {
            let cheapest = point.least[part.choices[choice as usize].user as usize];
            (choice, point.bound() + (point.offers[choice as usize].cost - cheapest) * (1.0 - 1e-12))
        };
        Self {
            bound: inherited.max(dual.bound),
            value_j: dual.estimate(),
            lacking: dual.lacking,
            prices: point.prices.as_slice().into(),
            is_whole: (0..part.users.len()).all(|user| !cuts::is_divided(dual, user, rounded[user])),
            candidates: cuts::candidates(part, dual, &rounded),
            rounded,
            open,
            limits: scope.limits.clone(),
            airtime_s: if part.has_frames() { mix.airtime_s.clone() } else { Vec::new() },
            bounds: scope.choices.iter().map(with_bound).collect(),
        }
    }

    /// Drops the choices whose bound reaches `cutoff`, and returns the least such bound.
    pub fn drop_choices(&mut self, cutoff: f64) -> f64 {
        let mut least = f64::INFINITY;
        for (choice, bound) in self.bounds.extract_if(.., |&mut (_, bound)| bound >= cutoff) {
            self.open.remove(choice);
            least = least.min(bound);
        }
        least
    }

    /// How far the bound is from closing the branch, but no further than a rough bound would be.
    pub fn distance(&self, cutoff: f64) -> f64 {
        (cutoff - self.bound).min(0.02 * self.bound)
    }

    /// The branch itself, without what was dropped.
    pub fn node(&self, lacking: f64) -> Node {
        let (choices, limits, prices) = (self.open.clone(), self.limits.clone(), self.prices.clone());
        Node { bound: self.bound, choices, limits, prices, lacking: Some(lacking), lesson: None }
    }

    /// One side of a cut; None if it has lost all its choices.
    pub fn child(&self, part: &Part, candidate: &Candidate, side: usize, lacking: f64) -> Option<Node> {
        let mut node = match candidate.cut {
            Cut::Choice(chosen) => self.with_choice(part, chosen, side == 0, lacking)?,
            _ => self.node(lacking),
        };
        match (candidate.cut, side) {
            (Cut::Choice(_), _) => {}
            (Cut::Frame(cell, seconds), 0) => node.limits.frames[cell].most_s = seconds,
            (Cut::Frame(cell, seconds), _) => node.limits.frames[cell].least_s = seconds,
            (Cut::Tally(tally, count), 0) => node.limits.tallies[tally].most = count,
            (Cut::Tally(tally, count), _) => node.limits.tallies[tally].least = count + 1.0,
        }
        node.lesson = Some(Lesson { cut: candidate.cut, side, size: candidate.sizes[side], before_j: self.value_j });
        Some(node)
    }

    fn with_choice(&self, part: &Part, chosen: u32, taken: bool, lacking: f64) -> Option<Node> {
        let own = &part.users[part.choices[chosen as usize].user as usize].choices;
        let is_own = |choice: u32| own.contains(&(choice as usize));
        let kept = self.bounds.iter().filter(|&&(choice, _)| is_own(choice) && (choice == chosen) == taken);
        let bound = kept.map(|&(_, bound)| bound).reduce(f64::min)?.max(self.bound);
        let mut node = Node { bound, ..self.node(lacking) };
        own.clone()
            .map(|choice| choice as u32)
            .filter(|&choice| (choice == chosen) != taken)
            .for_each(|choice| node.choices.remove(choice));
        Some(node)
    }
}
