//! Branch and price from one open node: a plunge, with reliability branching and diving.

use crate::branching::{Branch, Pseudocosts};
use crate::domain::Domain;
use crate::lagrangian::{Lagrangian, Pricer};
use crate::master::{INTEGRALITY_TOLERANCE, Master, WarmStart};
use crate::meter::Meter;
use crate::model::ReducedProblem;
use crate::packing::Packing;
use crate::regions::congested_regions;
use crate::tuning::TUNING;
use coopmec_numerics::sort_key::descending;
use std::sync::Arc;

pub struct Node {
    pub bound: f64,
    pub domain: Domain,
    pub start: Arc<WarmStart>,
    /// The branch that made it, and its parent's objective. `None` if `start` is already its own solution.
    pub origin: Option<(Branch, f64)>,
}

/// One side of a branching. If strong branching solved it, `start` has that solution.
struct Side {
    branch: Branch,
    bound: f64,
    start: Option<Arc<WarmStart>>,
}

/// When a node is not worth searching.
#[derive(Clone, Copy)]
pub struct Cutoff {
    /// The bound at which it is pruned.
    pub value: f64,
    pub gap: f64,
    /// This part's share of the cost of the tasks in no part, on which the gap is allowed too.
    pub offset: f64,
}

impl Cutoff {
    /// Lowers it for an assignment of this cost.
    pub fn tighten(&mut self, cost: f64) {
        if cost.is_finite() {
            self.value = self.value.min(cost - self.gap * (cost + self.offset).abs());
        }
    }
}

/// What a plunge found.
#[derive(Default)]
pub struct Outcome<'a> {
    pub open: Vec<Node>,
    /// The bounds of what was pruned.
    pub pruned: Vec<f64>,
    pub packing: Option<Packing<'a>>,
    /// Branches, and how much each raised the bound.
    pub observations: Vec<(Branch, f64)>,
    pub nodes: usize,
    pub diving_work: u64,
    /// Those of the linear relaxation, from the root.
    pub prices: Option<Vec<f64>>,
    /// Regions with which the search should start again.
    pub regions: Option<Vec<Vec<usize>>>,
    /// The variable of the last branching.
    pub branched_on: Option<usize>,
}

/// How far a plunge may go.
#[derive(Clone, Copy)]
pub struct Quota {
    pub nodes: usize,
    pub work: u64,
    /// The least bound of all open nodes.
    pub best_bound: f64,
    pub may_dive: bool,
    pub may_add_regions: bool,
}

pub struct Plunge<'a, 'm, 's> {
    model: &'a ReducedProblem,
    cutoff: Cutoff,
    pseudocosts: Pseudocosts,
    pricer: Pricer,
    meter: &'m mut Meter<'s>,
    outcome: Outcome<'a>,
}

impl<'a, 'm, 's> Plunge<'a, 'm, 's> {
    pub fn new(model: &'a ReducedProblem, cutoff: Cutoff, pseudocosts: Pseudocosts, meter: &'m mut Meter<'s>) -> Self {
        Self { model, cutoff, pseudocosts, pricer: Pricer::default(), meter, outcome: Outcome::default() }
    }

    /// Solves the node, and goes on with a child while that is promising.
    pub fn run(mut self, mut node: Node, mut quota: Quota) -> Outcome<'a> {
        let mut master = Master::new(self.model, &node.start, self.meter);
        loop {
            let mut children = self.process(node, &mut master, &mut quota);
            let furthest = quota.best_bound + TUNING.plunge_depth * (self.cutoff.value - quota.best_bound);
            let goes_on = self.outcome.regions.is_none()
                && self.outcome.nodes < quota.nodes
                && self.meter.work < quota.work
                && !self.meter.is_spent();
            let next = children.pop_if(|child| goes_on && child.bound <= furthest);
            self.outcome.open.append(&mut children);
            match next {
                Some(child) => node = child,
                None => return self.outcome,
            }
            if node.origin.is_none() {
                master = Master::new(self.model, &node.start, self.meter);
            }
        }
    }

    /// Returns the node's children, the more promising last, or the node itself if it is not finished.
    fn process(&mut self, mut node: Node, master: &mut Master<'a>, quota: &mut Quota) -> Vec<Node> {
        let model = self.model;
        self.outcome.nodes += 1;
        loop {
            let cutoff = self.cutoff.value;
            let solved = master.solve(&node.domain, cutoff, &mut self.pricer, self.meter);
            node.bound = node.bound.max(solved.unwrap_or(node.bound));
            if node.bound < cutoff && self.meter.is_spent() {
                return vec![Node { start: master.warm_start(), origin: None, ..node }];
            }
            if let Some((branch, parent)) = node.origin.take() {
                self.observe(branch, master.objective.min(cutoff) - parent);
            }
            if node.bound >= cutoff || solved.is_none() {
                return self.prune(node.bound);
            }
            let values = master.values();
            let candidates = fractional(&values, &node.domain);
            // How many tasks take the dearest class is settled first, since all other costs are small beside it.
            let dearest_class = candidates.iter().rfind(|&&variable| model.counts_dearest(variable)).copied();
            if quota.may_add_regions && dearest_class.is_some() {
                self.outcome.regions = congested_regions(model, &values, &master.centre);
                if self.outcome.regions.is_some() {
                    return vec![node];
                }
            }
            quota.may_add_regions = false;
            if candidates.is_empty() || self.outcome.nodes == 1 {
                self.round(&values);
            }
            if quota.may_dive
                && (dearest_class.is_none() || self.cutoff.value - node.bound > model.class_cost)
                && node.bound < self.cutoff.value
                && !candidates.is_empty()
            {
                quota.may_dive = false;
                self.dive(master.clone(), node.domain.clone());
            }
            if node.bound >= self.cutoff.value || (candidates.is_empty() && self.cutoff.value == cutoff) {
                return self.prune(node.bound);
            }
            if candidates.is_empty() {
                continue;
            }

            let relaxation = Lagrangian { model, domain: &node.domain, multipliers: &master.centre, tolerance: 0.0 };
            node.domain = relaxation.fix_by_reduced_cost(node.bound, self.cutoff.value, &mut self.pricer, self.meter);
            self.prune(self.cutoff.value);
            if !node.domain.propagate(model) {
                return Vec::new();
            }
            let mut candidates = fractional(&values, &node.domain);
            candidates.retain(|&variable| dearest_class.is_none_or(|class| class == variable));
            let Some(sides) = self.select(&candidates, &values, master, &node, dearest_class.is_some()) else {
                continue;
            };
            let (start, objective, cutoff) = (master.warm_start(), master.objective, self.cutoff.value);
            self.prune(cutoff);
            self.outcome.branched_on = Some(sides[0].branch.variable);
            let child = |Side { branch, bound, start: own }| {
                let domain = branch.apply(model, &node.domain)?;
                let origin = own.is_none().then_some((branch, objective));
                Some(Node { bound, domain, start: own.unwrap_or_else(|| Arc::clone(&start)), origin })
            };
            return sides.into_iter().filter(|side| side.bound < cutoff).filter_map(child).collect();
        }
    }

    fn prune(&mut self, bound: f64) -> Vec<Node> {
        self.outcome.pruned.push(bound);
        Vec::new()
    }

    fn observe(&mut self, branch: Branch, gain: f64) {
        self.pseudocosts.update(branch, gain.max(0.0));
        self.outcome.observations.push((branch, gain.max(0.0)));
    }

    fn round(&mut self, values: &[f64]) {
        let packing = Packing::rounded(self.model, values, self.meter);
        if self.outcome.packing.as_ref().is_none_or(|best| packing.score() < best.score()) {
            self.cutoff.tighten(packing.cost());
            self.outcome.packing = Some(packing);
        }
    }

    /// Reliability branching with the product score. Returns both sides with their bounds, the more promising last.
    fn select(
        &mut self,
        candidates: &[usize],
        values: &[f64],
        master: &Master<'a>,
        node: &Node,
        must_solve: bool,
    ) -> Option<[Side; 2]> {
        let sides = |variable: usize| [false, true].map(|is_up| Branch { variable, value: values[variable], is_up });
        let least = TUNING.min_score_gain * (self.cutoff.value - node.bound).min(self.model.cost_scale);
        let score = |gains: [f64; 2]| gains[0].max(least) * gains[1].max(least);
        let estimates = |variable| sides(variable).map(|branch| self.pseudocosts.estimate(branch));
        let size = |variable: usize| self.model.options.get(variable).map_or(1.0, |option| option.share);
        let mut ranked: Vec<_> = candidates.iter().map(|&variable| (variable, estimates(variable))).collect();
        let rank = |&(variable, gains): &(usize, [f64; 2])| {
            score(gains) * if self.pseudocosts.observations(variable) > 0.0 { 1.0 } else { size(variable) }
        };
        ranked.sort_by_cached_key(|item| descending(rank(item)));
        let (mut best, mut best_score, mut failures) = (None, -1.0, 0);
        for (variable, mut gains) in ranked {
            let mut children = sides(variable).map(|branch| Side { branch, bound: node.bound, start: None });
            if must_solve || self.pseudocosts.observations(variable) < TUNING.reliability {
                for (side, gain) in children.iter_mut().zip(&mut gains).rev() {
                    *gain = self.strong_branch(side, master, &node.domain).min(self.cutoff.value) - master.objective;
                    self.observe(side.branch, *gain);
                }
            }
            let is_decisive = children.iter().any(|child| child.bound >= self.cutoff.value);
            if score(gains) > best_score || is_decisive {
                if gains[0] * TUNING.up_preference < gains[1] {
                    children.swap(0, 1);
                }
                (best, best_score, failures) = (Some(children), score(gains), 0);
            } else {
                failures += 1;
            }
            if is_decisive || failures >= TUNING.lookahead || self.meter.is_spent() {
                break;
            }
        }
        best
    }

    /// Strong branching: solves one side, and returns its objective.
    fn strong_branch(&mut self, side: &mut Side, parent: &Master<'a>, domain: &Domain) -> f64 {
        let Some(domain) = side.branch.apply(self.model, domain) else {
            side.bound = f64::INFINITY;
            return side.bound;
        };
        let mut master = parent.clone();
        self.meter.add(self.model.rows().pow(2) / 2);
        let Some(bound) = master.solve(&domain, self.cutoff.value, &mut self.pricer, self.meter) else {
            return parent.objective;
        };
        side.bound = side.bound.max(bound);
        if bound < self.cutoff.value {
            if fractional(&master.values(), &domain).is_empty() {
                self.round(&master.values());
            }
            side.start = Some(master.warm_start());
        }
        master.objective
    }

    /// Fixes the patterns with the greatest weights and generates columns again, until the solution is whole.
    fn dive(&mut self, mut master: Master<'a>, mut domain: Domain) {
        let first_work = self.meter.work;
        loop {
            let is_open = |amounts: &[(u32, u32)]| {
                amounts.iter().any(|&(at, amount)| domain.lower[at as usize] < amount.min(domain.upper[at as usize]))
            };
            let open = master.support().filter(|(pattern, weight)| {
                weight.min(1.0 - weight) > INTEGRALITY_TOLERANCE && is_open(&pattern.amounts)
            });
            let Some((pattern, _)) = open.max_by(|a, b| a.1.total_cmp(&b.1)) else { break };
            for &(option, amount) in pattern.amounts.iter() {
                let option = option as usize;
                domain.lower[option] = domain.lower[option].max(amount).min(domain.upper[option]);
            }
            if !domain.propagate(self.model) {
                break;
            }
            let bound = master.solve(&domain, self.cutoff.value, &mut self.pricer, self.meter);
            if bound.is_none_or(|bound| bound >= self.cutoff.value) || self.meter.is_spent() {
                break;
            }
        }
        self.round(&master.values());
        self.outcome.diving_work += self.meter.work - first_work;
    }
}

/// The variables that can be branched on.
fn fractional(values: &[f64], domain: &Domain) -> Vec<usize> {
    let is_inside = |at: usize| f64::from(domain.lower[at]) < values[at] && values[at] < f64::from(domain.upper[at]);
    (0..values.len())
        .filter(|&at| is_inside(at) && (values[at] - values[at].round()).abs() > INTEGRALITY_TOLERANCE)
        .collect()
}
