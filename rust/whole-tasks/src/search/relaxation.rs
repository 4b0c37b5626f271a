//! What a solved relaxation tells: a decision to try, choices to drop, and where to cut.

use super::branching::{self, Branching, Candidate};
use super::node::{Node, OptionSet};
use super::pseudocosts::Observation;
use crate::dual::{Bounds, DualSolver};
use crate::model::component::Component;
use std::sync::Arc;

/// Outlives the dual's state, which trying a decision overwrites.
pub struct Relaxation {
    pub bound: f64,
    /// Estimates of the relaxation's value, and of what the bound lacks of it.
    pub value_j: f64,
    pub gap_j: f64,
    pub prices: Arc<[f64]>,
    /// Each user's largest share.
    pub rounded: Vec<u32>,
    /// Whether each of them is nearly all of its task.
    pub is_whole: bool,
    pub limits: Bounds,
    /// By cell, under TDMA.
    pub airtime_s: Vec<f64>,
    pub candidates: Vec<Candidate>,
    pub open: OptionSet,
    /// Each choice that has an offer, with a bound on the allocations that take it.
    bounds: Vec<(u32, f64)>,
}

impl Relaxation {
    pub fn new(component: &Component, dual: &DualSolver, inherited: f64, open: OptionSet) -> Self {
        let DualSolver { domain, iterate, residuals, .. } = dual;
        let larger = |best: u32, &own: &u32| {
            if residuals.shares[own as usize] > residuals.shares[best as usize] { own } else { best }
        };
        let rounded: Vec<u32> =
            (0..component.users.len()).map(|user| domain.of(user).iter().fold(domain.firsts[user], larger)).collect();
        let with_bound = |&option: &u32| {
            let cheapest = iterate.least[component.options[option as usize].user as usize];
            (option, iterate.bound() + (iterate.costs[option as usize].cost - cheapest) * (1.0 - 1e-12))
        };
        Self {
            bound: inherited.max(dual.bound),
            value_j: dual.estimate(),
            gap_j: dual.gap_j,
            prices: iterate.prices.as_slice().into(),
            is_whole: (0..component.users.len()).all(|user| !branching::is_divided(dual, user, rounded[user])),
            candidates: branching::candidates(component, dual, &rounded),
            rounded,
            open,
            limits: domain.limits.clone(),
            airtime_s: if component.has_frames() { residuals.airtime_s.clone() } else { Vec::new() },
            bounds: domain.options.iter().map(with_bound).collect(),
        }
    }

    /// Drops the choices whose bound reaches `cutoff`, and returns the least such bound.
    pub fn fix_by_reduced_cost(&mut self, cutoff: f64) -> f64 {
        let mut least = f64::INFINITY;
        for (option, bound) in self.bounds.extract_if(.., |&mut (_, bound)| bound >= cutoff) {
            self.open.remove(option);
            least = least.min(bound);
        }
        least
    }

    /// How far the bound is from closing the branch, but no further than a rough bound would be.
    pub fn distance(&self, cutoff: f64) -> f64 {
        (cutoff - self.bound).min(0.02 * self.bound)
    }

    /// The branch itself, without what was dropped.
    pub fn node(&self, gap_j: f64) -> Node {
        let (options, limits, prices) = (self.open.clone(), self.limits.clone(), self.prices.clone());
        Node { bound: self.bound, options, limits, prices, gap_j: Some(gap_j), observation: None }
    }

    /// One side of a cut; None if it has lost all its choices.
    pub fn child(&self, component: &Component, candidate: &Candidate, side: usize, gap_j: f64) -> Option<Node> {
        let mut node = match candidate.branching {
            Branching::TaskOption(chosen) => self.with_choice(component, chosen, side == 0, gap_j)?,
            _ => self.node(gap_j),
        };
        match (candidate.branching, side) {
            (Branching::TaskOption(_), _) => {}
            (Branching::Frame(cell, seconds), 0) => node.limits.frames[cell].max_s = seconds,
            (Branching::Frame(cell, seconds), _) => node.limits.frames[cell].min_s = seconds,
            (Branching::Cardinality(tally, count), 0) => node.limits.tallies[tally].most = count,
            (Branching::Cardinality(tally, count), _) => node.limits.tallies[tally].least = count + 1.0,
        }
        node.observation = Some(Observation {
            branching: candidate.branching,
            side,
            size: candidate.sizes[side],
            before_j: self.value_j,
        });
        Some(node)
    }

    fn with_choice(&self, component: &Component, chosen: u32, taken: bool, gap_j: f64) -> Option<Node> {
        let own = &component.users[component.options[chosen as usize].user as usize].options;
        let is_own = |option: u32| own.contains(&(option as usize));
        let kept = self.bounds.iter().filter(|&&(option, _)| is_own(option) && (option == chosen) == taken);
        let bound = kept.map(|&(_, bound)| bound).reduce(f64::min)?.max(self.bound);
        let mut node = Node { bound, ..self.node(gap_j) };
        own.clone()
            .map(|option| option as u32)
            .filter(|&option| (option == chosen) != taken)
            .for_each(|option| node.options.remove(option));
        Some(node)
    }
}
