//! Branch and bound on one part.

mod best;
mod cuts;
mod history;
mod moves;
mod node;
mod reading;
mod scout;
mod sketch;

pub use best::Best;

use crate::dual::{Dual, End, Overload};
use crate::meter::Meter;
use crate::model::part::Part;
use crate::model::tally::with_tallies;
use coopmec_floor::frontier::Frontier;
use coopmec_floor::settings::{Settings, Watch};
use cuts::Candidate;
use history::{History, score};
use moves::Moves;
use node::Node;
use reading::Reading;
use scout::Scout;

/// A part with more rows gets no tallies: its search would not end anyway.
const MOST_ROWS_TO_TALLY: usize = 48;

/// How far a search may go, counted from its start.
#[derive(Clone, Copy)]
pub struct Quota {
    pub work: u64,
    pub nodes: usize,
}

pub struct Search<'a> {
    pub part: Part,
    pub best: Best,
    pub meter: Meter<'a>,
    pub nodes: usize,
    /// What the root proved to be too scarce.
    pub overload: Option<Overload>,
    pub is_finished: bool,
    dual: Dual,
    moves: Moves,
    history: History,
    frontier: Frontier<Node>,
    /// The search is depth first until it has an allocation.
    stack: Vec<Node>,
}

impl<'a> Search<'a> {
    pub fn new(part: Part, settings: &Settings, watch: Watch<'a>) -> Result<Self, String> {
        Ok(Self {
            dual: Dual::new(&part, settings.simd)?,
            part,
            best: Best::none(settings.gap),
            meter: Meter::new(watch),
            nodes: 0,
            overload: None,
            is_finished: false,
            moves: Moves::default(),
            history: History::default(),
            frontier: Frontier::default(),
            stack: Vec::new(),
        })
    }

    /// No allocation of the part costs less; infinite if it has none.
    pub fn bound(&self) -> f64 {
        self.stack.iter().fold(self.frontier.bound(), |least, node| least.min(node.bound))
    }

    /// Solves the root. `hint` has a choice for each user.
    pub fn begin(&mut self, hint: Option<&[u32]>) {
        let part = &self.part;
        if part.choices.len() > part.users.len() {
            // A local choice comes last. With those there is an answer whenever the time runs out.
            let last: Vec<u32> = part.users.iter().map(|user| user.choices.end as u32 - 1).collect();
            let all_local = last.iter().all(|&choice| part.choices[choice as usize].route.is_none());
            for choices in all_local.then_some(&last[..]).into_iter().chain(hint) {
                self.best.try_choices(part, &mut self.dual, choices, &[], &mut self.meter);
            }
        }
        self.visit(Node::root(part, part.least_j * (1.0 - 1e-9)));
        self.is_finished = self.stack.is_empty();
        if self.bound() == f64::INFINITY && !self.best.exists() {
            self.overload = self.dual.prover.explain(&self.part, &self.dual.scope, &self.dual.point.prices);
        }
    }

    pub fn advance(&mut self, quota: Quota) {
        while !self.is_finished && self.meter.work < quota.work && self.nodes < quota.nodes && !self.meter.halted() {
            if self.nodes == crate::tune(9, 1000.0) as usize
                && self.part.tallies() == 0
                && self.part.rows.len() <= MOST_ROWS_TO_TALLY
            {
                self.restart();
            }
            if self.best.exists() {
                self.stack.drain(..).for_each(|node| self.frontier.push(node.bound, node));
            }
            match self.stack.pop().or_else(|| Some(self.frontier.pop()?.1)) {
                Some(node) if node.bound < self.best.cutoff() => self.visit(node),
                Some(node) => {
                    self.frontier.settle(node.bound);
                    self.is_finished = self.best.exists();
                }
                None => self.is_finished = true,
            }
        }
    }

    /// A search that proves hard begins again, with tallies and with all that it has learnt.
    fn restart(&mut self) {
        let part = with_tallies(&self.part);
        let Ok(dual) = Dual::new(&part, self.dual.simd()) else { return };
        if self.best.exists() {
            self.best.prices.splice(part.resources..part.resources, vec![0.0; 2 * part.tallies()]);
        }
        self.stack = vec![Node::root(&part, self.bound())];
        (self.part, self.dual, self.frontier) = (part, dual, Frontier::default());
    }

    /// Solves a node's relaxation, which is exact if all its users are decided.
    fn relax(&mut self, node: &Node) -> End {
        let Self { part, dual, best, meter, .. } = self;
        dual.scope.set(part, node.choices.iter(), &node.limits);
        let end = match dual.scope.is_decided() {
            true => best.try_scope(part, dual, &node.prices, meter),
            false => dual.run(part, &node.prices, node.lacking, best.goal(crate::tune(2, 0.2)), meter),
        };
        if let Some(lesson) = node.lesson.filter(|_| matches!(end, End::Cut | End::Converged)) {
            self.history.learn(part, lesson, dual.estimate().min(best.cutoff()).min(1.1 * lesson.before_j));
        }
        end
    }

    fn visit(&mut self, node: Node) {
        self.nodes += 1;
        let end = self.relax(&node);
        let bound = node.bound.max(self.dual.bound);
        #[cfg(feature = "trace")]
        eprintln!(
            "node {} {end:?} bound {:.9e} best {:.9e} choices {} steps {}",
            self.nodes,
            self.dual.bound,
            self.best.cost_j,
            self.dual.scope.choices.len(),
            self.meter.steps
        );
        match end {
            End::Halted => self.stack.push(Node { bound, ..node }),
            End::Converged | End::Stalled if !self.dual.scope.is_decided() => {
                self.branch(Reading::new(&self.part, &self.dual, bound))
            }
            _ => self.frontier.settle(bound),
        }
    }

    fn branch(&mut self, mut reading: Reading) {
        let Self { part, dual, moves, best, meter, .. } = self;
        let before = best.cost_j;
        let thorough = self.nodes.is_power_of_two() || self.nodes.is_multiple_of(crate::tune(5, 64.0) as usize);
        Scout { part, dual, moves, best, meter }.round(&reading, thorough);
        let cutoff = best.cutoff();
        if reading.bound >= cutoff {
            return self.frontier.settle(reading.bound);
        }
        self.frontier.settle(reading.drop_choices(cutoff));
        let distance = reading.distance(cutoff);
        if best.cost_j < before && reading.lacking > 0.5 * distance {
            // The new cutoff is so near that a better bound may reach it.
            self.nodes -= 1;
            return self.visit(reading.node(&self.part, 0.2 * reading.lacking.min(50.0 * distance), |_| true));
        }
        let (candidate, bounds) = self.choose(&reading, distance);
        for side in if candidate.leans_first { [1, 0] } else { [0, 1] } {
            let child = reading.child(&self.part, &candidate, side, crate::tune(3, 0.5) * distance);
            self.stack.extend(child.map(|node| Node { bound: node.bound.max(bounds[side]), ..node }));
        }
    }

    /// The cut with the best foreseen gains, and bounds on its sides. In a long search, the best
    /// few of those with no history are tried out first.
    fn choose(&mut self, reading: &Reading, distance: f64) -> (Candidate, [f64; 2]) {
        let foreseen =
            |candidate: &Candidate| (score(self.history.foresee(&self.part, candidate), distance), *candidate);
        let mut ranked: Vec<_> = reading.candidates.iter().map(foreseen).collect();
        ranked.sort_by(|first, second| second.0.total_cmp(&first.0));
        let mut best = (f64::NEG_INFINITY, ranked[0].1, [0.0; 2]);
        let trials = if self.nodes >= crate::tune(10, 1000.0) as usize { crate::tune(14, 2.0) as usize } else { 0 };
        for (mut merit, candidate) in ranked.into_iter().take(crate::tune(15, 8.0) as usize) {
            let mut bounds = [0.0; 2];
            if self.history.trials(&self.part, candidate.cut) < trials && !self.meter.halted() {
                let sides = [0, 1].map(|side| self.try_side(reading, &candidate, side, distance));
                (merit, bounds) = (score(sides.map(|side| side.0), distance), sides.map(|side| side.1));
            }
            if merit > best.0 {
                best = (merit, candidate, bounds);
            }
        }
        (best.1, best.2)
    }

    /// The gain and the bound of one side of a cut.
    fn try_side(&mut self, reading: &Reading, candidate: &Candidate, side: usize, distance: f64) -> (f64, f64) {
        match reading.child(&self.part, candidate, side, 0.5 * distance).map(|node| self.relax(&node)) {
            Some(End::Cut) => (f64::INFINITY, self.dual.bound),
            Some(_) => (self.dual.estimate() - reading.value_j, self.dual.bound),
            None => (f64::INFINITY, 0.0),
        }
    }
}
