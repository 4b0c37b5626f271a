//! Branch and bound on one part.

mod best;
mod branch;
mod moves;
mod node;
mod scout;
mod sketch;

pub use best::Best;

use crate::dual::{Dual, End, Overload};
use crate::meter::Meter;
use crate::model::part::Part;
use crate::offer::Frame;
use branch::Reading;
use coopmec_floor::frontier::Frontier;
use coopmec_floor::settings::{Settings, Watch};
use moves::Moves;
use node::{ChoiceSet, Node};
use scout::Scout;

/// How far a search may go, counted from its start.
#[derive(Clone, Copy)]
pub struct Quota {
    pub work: u64,
    pub nodes: usize,
}

pub struct Search<'a> {
    pub part: &'a Part,
    pub best: Best,
    pub meter: Meter<'a>,
    pub nodes: usize,
    /// What the root proved to be too scarce.
    pub overload: Option<Overload>,
    dual: Dual,
    moves: Moves,
    frontier: Frontier<Node>,
    /// The search is depth first until it has an allocation.
    stack: Vec<(f64, Node)>,
    pub is_finished: bool,
}

impl<'a> Search<'a> {
    pub fn new(part: &'a Part, settings: &Settings, watch: Watch<'a>) -> Result<Self, String> {
        Ok(Self {
            part,
            best: Best::none(settings.gap),
            meter: Meter::new(watch),
            nodes: 0,
            overload: None,
            dual: Dual::new(part, settings.simd)?,
            moves: Moves::default(),
            frontier: Frontier::default(),
            stack: Vec::new(),
            is_finished: false,
        })
    }

    /// No allocation of the part costs less; infinite if it has none.
    pub fn bound(&self) -> f64 {
        self.stack.iter().fold(self.frontier.bound(), |least, (bound, _)| least.min(*bound))
    }

    /// Solves the root. `hint` has a choice for each user.
    pub fn begin(&mut self, hint: Option<&[u32]>) {
        let (part, least_j) = (self.part, self.part.least_j * (1.0 - 1e-9));
        if part.choices.len() == part.users.len() {
            self.nodes = 1;
            self.solve_leaf(least_j, &(0..part.choices.len() as u32).collect::<Vec<_>>(), &[]);
            self.is_finished = true;
        } else {
            // A local choice comes last. With those there is an answer whenever the time runs out.
            let last: Vec<u32> = part.users.iter().map(|user| user.choices.end as u32 - 1).collect();
            let all_local = last.iter().all(|&choice| part.choices[choice as usize].route.is_none());
            for choices in all_local.then_some(&last[..]).into_iter().chain(hint) {
                self.best.try_choices(part, &mut self.dual, choices, &[], &mut self.meter);
            }
            self.solve_node(least_j, root(part));
        }
        if self.bound() == f64::INFINITY && !self.best.exists() {
            self.overload = self.dual.prover.explain(part, &self.dual.scope, &self.dual.point.prices);
        }
    }

    pub fn advance(&mut self, quota: Quota) {
        while !self.is_finished && self.meter.work < quota.work && self.nodes < quota.nodes && !self.meter.halted() {
            match self.stack.pop().or_else(|| self.frontier.pop()) {
                Some((bound, node)) if bound < self.best.cutoff() => self.solve_node(bound, node),
                Some((bound, _)) => self.frontier.settle(bound),
                None => self.is_finished = true,
            }
            if self.best.exists() {
                self.stack.drain(..).for_each(|(bound, node)| self.frontier.push(bound, node));
                self.is_finished |= self.frontier.bound() >= self.best.cutoff();
            }
        }
    }

    fn solve_leaf(&mut self, inherited: f64, choices: &[u32], prices: &[f64]) -> End {
        let end = self.best.try_choices(self.part, &mut self.dual, choices, prices, &mut self.meter);
        self.frontier.settle(inherited.max(self.dual.bound));
        end
    }

    fn solve_node(&mut self, inherited: f64, node: Node) {
        let part = self.part;
        self.nodes += 1;
        self.dual.scope.set(part, node.choices.iter(), &node.frames);
        if self.dual.scope.is_decided() {
            self.solve_leaf(inherited, &self.dual.scope.choices.clone(), &node.prices);
            return;
        }
        let goal = self.best.goal(crate::tune(2, 0.2));
        let end = self.dual.run(part, &node.prices, node.lacking, goal, &mut self.meter);
        #[cfg(feature = "trace")]
        eprintln!(
            "node {} {end:?} bound {:.9e} best {:.9e} choices {} steps {} {:?}",
            self.nodes,
            self.dual.bound,
            self.best.cost_j,
            self.dual.scope.choices.len(),
            self.meter.steps,
            node.frames.iter().map(|f| (f.least_s as f32, f.most_s as f32)).collect::<Vec<_>>()
        );
        match end {
            End::Cut => self.frontier.settle(self.dual.bound),
            End::Halted => self.stack.push((inherited.max(self.dual.bound), node)),
            End::Converged | End::Stalled => self.branch(Reading::new(part, &self.dual, inherited), end),
        }
    }

    fn branch(&mut self, mut reading: Reading, end: End) {
        let (part, lacking, before) = (self.part, self.dual.lacking, self.best.cost_j);
        let Self { dual, moves, best, meter, .. } = self;
        Scout { part, dual, moves, best, meter }
            .round(&reading, self.nodes.is_power_of_two() || self.nodes.is_multiple_of(crate::tune(5, 64.0) as usize));
        let cutoff = self.best.cutoff();
        if reading.bound >= cutoff {
            return self.frontier.settle(reading.bound);
        }
        self.frontier.settle(reading.drop_choices(cutoff));
        let distance = (cutoff - reading.bound).min(0.02 * reading.bound);
        if end == End::Converged && self.best.cost_j < before && lacking > 0.5 * distance {
            // The new cutoff is so near that a better bound may reach it.
            self.nodes -= 1;
            return self.solve_node(reading.bound, reading.node(part, 0.2 * lacking, |_| true));
        }
        self.stack.extend(reading.children(part, crate::tune(3, 0.5) * distance).into_iter().flatten());
    }
}

fn root(part: &Part) -> Node {
    let frames =
        part.cells.iter().filter(|_| part.has_frames()).map(|cell| Frame { least_s: 0.0, most_s: cell.longest_s });
    let choices = ChoiceSet::new(part.choices.len(), 0..part.choices.len() as u32);
    Node { choices, frames: frames.collect(), prices: [].into(), lacking: None }
}
