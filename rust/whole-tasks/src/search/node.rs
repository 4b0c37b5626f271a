//! A node of the search, and what its solved relaxation gives: a rounding, reduced costs, and children.

use super::branching::{self, Branching, Candidate, Observation};
use super::options::OptionSet;
use super::symmetry::Symmetry;
use crate::component::Component;
use crate::dual::{Bounds, DualSolver, DualState};
use crate::tuning::TUNING;
use std::sync::Arc;

#[derive(Clone)]
pub struct Node {
    pub dual_bound: f64,
    pub options: OptionSet,
    pub bounds: Bounds,
    /// The warm start: its parent's multipliers, and a guess of their gap here. The root has neither.
    pub duals: Arc<[f64]>,
    pub gap_j: Option<f64>,
    /// The distance to the cutoff counts as at most this share of the bound.
    pub max_distance: f64,
    /// Whether its frames are worth a scan.
    pub is_scanned: bool,
    /// The branching that made it.
    pub observation: Option<Observation>,
}

impl Node {
    pub fn root(component: &Component, dual_bound: f64) -> Self {
        let (options, bounds) = (OptionSet::all(component.options.len()), Bounds::root(component));
        Self {
            dual_bound,
            options,
            bounds,
            duals: Arc::default(),
            gap_j: None,
            max_distance: TUNING.max_distance,
            is_scanned: component.has_frames,
            observation: None,
        }
    }
}

/// A copy of what is needed from the solver, whose state the heuristics and strong branching overwrite.
pub struct Relaxation {
    /// The node with its own bound and multipliers.
    pub node: Node,
    /// Estimates of the relaxation's value, and of how far the bound is below that.
    pub value_j: f64,
    pub gap_j: f64,
    /// Each user's option with the largest share, and whether all those shares are nearly 1.
    pub rounded: Vec<usize>,
    pub is_integral: bool,
    barrier_parameter: f64,
    /// By cell, under TDMA.
    pub airtime_s: Vec<f64>,
    pub candidates: Vec<Candidate>,
    /// Each evaluated option, with a bound on the allocations that take it: the dual bound plus its reduced cost.
    option_bounds: Vec<(usize, f64)>,
}

impl Relaxation {
    pub fn new(solver: &DualSolver, node: Node) -> Self {
        let state @ DualState { component, domain, iterate, shares, residuals, .. } = &solver.state;
        let larger = |best: usize, &own: &usize| if shares.primal[own] > shares.primal[best] { own } else { best };
        let rounded: Vec<_> =
            domain.users().zip(&domain.first_options).map(|(own, &first)| own.iter().fold(first, larger)).collect();
        let bound = |option| iterate.dual_bound() + iterate.reduced_cost(component, option) * (1.0 - 1e-12);
        let (bounds, duals) = (domain.bounds.clone(), iterate.duals.as_slice().into());
        Self {
            node: Node { bounds, duals, gap_j: Some(solver.gap_j), observation: None, ..node },
            value_j: solver.estimate(),
            gap_j: solver.gap_j,
            barrier_parameter: state.barrier_parameter,
            is_integral: !rounded.iter().enumerate().any(|(user, &own)| branching::is_fractional(state, user, own)),
            candidates: branching::candidates(state, &rounded),
            rounded,
            airtime_s: residuals.airtime_s.clone(),
            option_bounds: domain.options.iter().map(|&option| (option, bound(option))).collect(),
        }
    }

    /// Removes the options whose bound reaches `cutoff`, and returns the least such bound.
    pub fn fix_by_reduced_cost(&mut self, cutoff: f64) -> f64 {
        self.option_bounds.extract_if(.., |&mut (_, bound)| bound >= cutoff).fold(
            f64::INFINITY,
            |min, (option, bound)| {
                self.node.options.remove(option);
                min.min(bound)
            },
        )
    }

    /// A frame's size below the barrier parameter is only the barrier's, and a range from 0 would be split without end.
    pub fn remove_small_frames(&mut self) {
        self.candidates
            .retain(|own| !matches!(own.branching, Branching::Frame(..)) || own.sizes[0] > self.barrier_parameter);
    }

    /// Sets how exactly the children are solved, and returns the distance to the cutoff as they will count it. Their
    /// bounds must show what a branching gains, however far the cutoff is, or no branching can be told from another.
    pub fn set_child_accuracy(&mut self, cutoff: f64) -> f64 {
        let (node, largest) = (&mut self.node, self.candidates.iter().flat_map(|own| own.sizes).fold(0.0, f64::max));
        let capped = (cutoff - node.dual_bound).min(TUNING.max_distance * node.dual_bound);
        let distance = capped.min(largest.max(TUNING.min_distance_share * capped));
        node.max_distance = if distance < capped { distance / node.dual_bound } else { TUNING.max_distance };
        node.gap_j = Some(TUNING.child_gap * distance);
        distance
    }

    /// None if a user would have no option left.
    pub fn child(
        &self,
        component: &Component,
        symmetry: &Symmetry,
        candidate: &Candidate,
        side: usize,
    ) -> Option<Node> {
        let (branching, size) = (candidate.branching, candidate.sizes[side]);
        let observation = Some(Observation { branching, side, size, parent_j: self.value_j });
        let mut node = Node { observation, ..self.node.clone() };
        let Node { options, bounds, .. } = &self.node;
        match (branching, side) {
            (Branching::Route(option) | Branching::Unsent(option), _) => {
                let own = &component.users[component.options[option].user].options;
                let is_kept = |other: usize| (other == option) == (side == 0);
                let kept = self.option_bounds.iter().filter(|&&(other, _)| own.contains(&other) && is_kept(other));
                node.dual_bound = kept.map(|&(_, bound)| bound).reduce(f64::min)?.max(node.dual_bound);
                if side == 0 {
                    node.options.fix(own.clone(), option);
                } else {
                    symmetry.option_orbit(option, options, bounds).for_each(|other| node.options.remove(other));
                    node.options.within(own.clone()).next()?;
                }
            }
            (Branching::Frame(cell, seconds), 0) => node.bounds.frames[cell].max = seconds,
            (Branching::Frame(cell, seconds), _) => node.bounds.frames[cell].min = seconds,
            (Branching::Count(index, count) | Branching::Dropped(index, count), 0) => {
                symmetry
                    .count_orbit(index, options, bounds)
                    .into_iter()
                    .for_each(|own| node.bounds.counts[own].max = count);
            }
            (Branching::Count(index, count) | Branching::Dropped(index, count), _) => {
                node.bounds.counts[index].min = count + 1.0
            }
        }
        Some(node)
    }
}
