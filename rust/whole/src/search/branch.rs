//! What a solved relaxation tells: a decision to try, choices to drop, and where to branch.

use super::node::{ChoiceSet, Node};
use crate::dual::Dual;
use crate::model::part::Part;
use crate::offer::{Frame, Stage};
use std::sync::Arc;

#[derive(Clone, Copy)]
enum Cut {
    /// One branch takes this choice, and the other its user's other choices.
    Choice(u32),
    /// A cell's frame ends before or after these seconds.
    Frame(usize, f64),
}

/// Outlives the dual's state, which trying a decision overwrites.
pub struct Reading {
    pub bound: f64,
    pub prices: Arc<[f64]>,
    /// Each user's largest share.
    pub rounded: Vec<u32>,
    /// Each open choice, with a bound on the allocations that take it.
    bounds: Vec<(u32, f64)>,
    pub frames: Vec<Frame>,
    pub airtime_s: Vec<f64>,
    cut: Cut,
    /// Whether the relaxation leans to the cut's first branch.
    leans_first: bool,
}

impl Reading {
    pub fn new(part: &Part, dual: &Dual, inherited: f64) -> Self {
        let Dual { scope, point, mix, .. } = dual;
        let share = |choice: u32| mix.shares[choice as usize];
        let largest = |choices: &[u32]| {
            choices.iter().fold(choices[0], |best, &own| if share(own) > share(best) { own } else { best })
        };
        let rounded: Vec<u32> = (0..part.users.len()).map(|user| largest(scope.of(user))).collect();
        let with_bound = |&choice: &u32| {
            let cheapest = point.least[part.choices[choice as usize].user as usize];
            (choice, point.bound() + (point.offers[choice as usize].cost - cheapest) * (1.0 - 1e-12))
        };
        let (cut, leans_first) = choose_cut(part, dual, &rounded);
        Self {
            bound: inherited.max(dual.bound),
            prices: point.prices.as_slice().into(),
            rounded,
            bounds: scope.choices.iter().map(with_bound).collect(),
            frames: scope.frames.clone(),
            airtime_s: if part.has_frames() { mix.airtime_s.clone() } else { Vec::new() },
            cut,
            leans_first,
        }
    }

    /// Drops the choices whose bound reaches `cutoff`, and returns the least such bound.
    pub fn drop_choices(&mut self, cutoff: f64) -> f64 {
        let dropped = self.bounds.iter().map(|&(_, bound)| bound).filter(|&bound| bound >= cutoff);
        let least = dropped.fold(f64::INFINITY, f64::min);
        self.bounds.retain(|&(_, bound)| bound < cutoff || bound.is_nan());
        least
    }

    pub fn choices(&self) -> impl Iterator<Item = u32> + '_ {
        self.bounds.iter().map(|&(choice, _)| choice)
    }

    /// The branch with the choices that `keep` accepts.
    pub fn node(&self, part: &Part, lacking: f64, keep: impl Fn(u32) -> bool) -> Node {
        let choices = ChoiceSet::new(part.choices.len(), self.choices().filter(|&choice| keep(choice)));
        Node { choices, frames: self.frames.clone(), prices: self.prices.clone(), lacking: Some(lacking) }
    }

    /// The two branches with their bounds, the likelier one last. One may have lost its choices.
    pub fn children(&self, part: &Part, lacking: f64) -> [Option<(f64, Node)>; 2] {
        [!self.leans_first, self.leans_first].map(|first| match self.cut {
            Cut::Choice(chosen) => {
                let own = &part.users[part.choices[chosen as usize].user as usize].choices;
                let is_own = |choice: u32| own.contains(&(choice as usize));
                let kept = self.bounds.iter().filter(|&&(choice, _)| is_own(choice) && (choice == chosen) == first);
                let bound = kept.map(|&(_, bound)| bound).reduce(f64::min)?.max(self.bound);
                Some((bound, self.node(part, lacking, |choice| !is_own(choice) || (choice == chosen) == first)))
            }
            Cut::Frame(cell, seconds) => {
                let mut node = self.node(part, lacking, |_| true);
                *(if first { &mut node.frames[cell].most_s } else { &mut node.frames[cell].least_s }) = seconds;
                Some((self.bound, node))
            }
        })
    }
}

/// Cuts where the relaxation gains most over any real decision.
fn choose_cut(part: &Part, dual: &Dual, rounded: &[u32]) -> (Cut, bool) {
    let mut best = (f64::NEG_INFINITY, Cut::Choice(0), true);
    for (index, cell) in part.cells.iter().enumerate() {
        let mut frame_gain = 0.0;
        for user in cell.users.clone().filter(|&user| dual.scope.of(user).len() > 1) {
            let gain = gain_by_sharing(part, dual, user, rounded[user]);
            if best.0 == f64::NEG_INFINITY || gain > best.0 {
                best = (gain.max(0.0), Cut::Choice(rounded[user]), true);
            }
            if part.has_frames() {
                frame_gain += gain_by_own_frame(part, dual, index, user);
            }
        }
        if part.has_frames() && crate::tune(0, 1.0) * frame_gain > best.0.max(0.0) {
            let (Frame { least_s, most_s }, airtime_s) = (dual.scope.frames[index], dual.mix.airtime_s[index]);
            let margin_s = crate::tune(1, 0.2) * (most_s - least_s);
            let seconds = airtime_s.max(least_s + margin_s).min(most_s - margin_s);
            if margin_s > 1e-5 * most_s {
                best = (crate::tune(0, 1.0) * frame_gain, Cut::Frame(index, seconds), airtime_s <= seconds);
            }
        }
    }
    (best.1, best.2)
}

/// Moving a use `u` of a resource raises the cost by about `price u^2`.
fn gain_by_sharing(part: &Part, dual: &Dual, user: usize, leader: u32) -> f64 {
    let weight = |choice: u32| -> f64 {
        let shared = dual.point.payments(part, choice).filter(|&(term, pay)| pay > 0.0 && term.stage != Stage::Radio);
        shared.map(|(term, pay)| pay * (pay / dual.point.prices[term.price as usize])).sum()
    };
    let (own, share) = (weight(leader), dual.mix.shares[leader as usize]);
    let others = dual.scope.of(user).iter().filter(|&&choice| choice != leader);
    others.map(|&choice| share * dual.mix.shares[choice as usize] * (own + weight(choice))).sum()
}

/// Under TDMA the local share of a user leaves room for the longest frame, so that the sending
/// share gets by with a shorter frame than the cell's.
fn gain_by_own_frame(part: &Part, dual: &Dual, cell: usize, user: usize) -> f64 {
    let is_local = |&&choice: &&u32| part.choices[choice as usize].route.is_none();
    let local = dual.scope.of(user).last().filter(is_local).map_or(0.0, |&choice| dual.mix.shares[choice as usize]);
    let price = dual.point.prices[part.room_price(user)] + dual.point.prices[part.wait_price(user)];
    let (frame, airtime_s) = (dual.scope.frames[cell], dual.mix.airtime_s[cell]);
    price * (local * (frame.most_s - airtime_s)).min((1.0 - local) * (airtime_s - frame.least_s)).max(0.0)
}
