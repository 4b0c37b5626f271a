//! Branch and bound on one part.

mod best;
mod choose;
mod cuts;
mod history;
mod moves;
mod node;
mod reading;
mod repair;
mod scout;
mod sketch;

pub use best::Best;

use crate::dual::{Dual, End, Overload};
use crate::meter::Meter;
use crate::model::part::Part;
use crate::model::tally::with_tallies;
use coopmec_model::settings::{Settings, Termination};
use coopmec_numerics::node_queue::NodeQueue;

use choose::Trial;
use history::History;
use moves::Moves;
use node::Node;
use reading::Reading;
use scout::Scout;

/// A part with more rows gets no tallies: its search would not end anyway.
const MAX_ROWS_TO_TALLY: usize = 48;

/// After this many nodes a search starts again with tallies, and after that many it tries cuts out.
const HARD_NODES: usize = 200;
const HARDER_NODES: usize = 600;
/// A node's bound may lack this share of its distance from the cutoff.
const PATIENCE: f64 = 0.25;
/// Swaps cost many times what moves do.
const NODES_PER_SWAP: usize = 128;

/// With no more users, branching narrows the frames soon enough.
const FEW_USERS: usize = 40;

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
    /// The work of looking for better decisions, and the next node at which that is thorough.
    scouted: u64,
    swap_at: usize,
    queue: NodeQueue<Node>,
    /// The search is depth first until it has an allocation.
    stack: Vec<Node>,
}

impl<'a> Search<'a> {
    pub fn new(part: Part, settings: &Settings, termination: Termination<'a>) -> Result<Self, String> {
        Ok(Self {
            dual: Dual::new(&part, settings.simd)?,
            part,
            best: Best::none(settings.gap),
            meter: Meter::new(termination),
            nodes: 0,
            overload: None,
            is_finished: false,
            moves: Moves::default(),
            history: History::default(),
            scouted: 0,
            swap_at: 0,
            queue: NodeQueue::default(),
            stack: Vec::new(),
        })
    }

    /// No allocation of the part costs less; infinite if it has none.
    pub fn bound(&self) -> f64 {
        self.stack.iter().fold(self.queue.bound(), |least, node| least.min(node.bound))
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
        while !self.is_finished && self.meter.work < quota.work && self.nodes < quota.nodes && !self.meter.should_stop()
        {
            if self.nodes == HARD_NODES && self.part.tallies() == 0 && self.part.rows.len() <= MAX_ROWS_TO_TALLY {
                self.restart();
            }
            if self.best.exists() {
                self.stack.drain(..).for_each(|node| self.queue.push(node.bound, node));
            }
            match self.stack.pop().or_else(|| Some(self.queue.pop()?.1)) {
                Some(node) if node.bound < self.best.cutoff() => self.visit(node),
                Some(node) => {
                    self.queue.prune(node.bound);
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
        (self.part, self.dual, self.queue) = (part, dual, NodeQueue::default());
    }

    /// Solves a node's relaxation, which is exact if all its users are decided.
    fn relax(&mut self, node: &Node) -> End {
        let Self { part, dual, best, meter, .. } = self;
        dual.scope.set(part, node.choices.iter(), &node.limits);
        let end = match dual.scope.is_decided() {
            true => best.try_scope(part, dual, &node.prices, meter),
            false => dual.run(part, &node.prices, node.lacking, best.goal(PATIENCE), meter),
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
        match end {
            End::Halted => self.stack.push(Node { bound, ..node }),
            End::Converged | End::Stalled if !self.dual.scope.is_decided() => {
                self.branch(Reading::new(&self.part, &self.dual, bound, node.choices))
            }
            _ => self.queue.prune(bound),
        }
    }

    fn branch(&mut self, mut reading: Reading) {
        let before = self.best.cost_j;
        self.scout(&reading);
        let cutoff = self.best.cutoff();
        if reading.bound >= cutoff {
            return self.queue.prune(reading.bound);
        }
        self.queue.prune(reading.drop_choices(cutoff));
        let distance = reading.distance(cutoff);
        if self.best.cost_j < before && reading.lacking > 0.5 * distance {
            // The new cutoff is so near that a better bound may reach it.
            self.nodes -= 1;
            return self.visit(reading.node(0.2 * reading.lacking.min(50.0 * distance)));
        }
        self.split(&reading, distance);
    }

    /// Looks for better decisions, while that is not most of the work.
    fn scout(&mut self, reading: &Reading) {
        let Self { part, dual, moves, best, meter, .. } = self;
        let (started, is_first) = (meter.work, self.scouted == 0);
        if reading.is_whole || !best.exists() || 3 * self.scouted <= started {
            let mut scout = Scout { part, dual, moves, best, meter };
            scout.round(reading, self.nodes >= self.swap_at);
            if is_first && part.has_frames() && part.users.len() > FEW_USERS {
                scout.narrow_frames(reading);
            }
            if self.nodes >= self.swap_at {
                self.swap_at = self.nodes + self.nodes.min(NODES_PER_SWAP);
            }
        }
        self.scouted += meter.work - started;
    }

    fn split(&mut self, reading: &Reading, distance: f64) {
        let ranked = choose::rank(&self.part, &self.history, reading, distance);
        let (candidate, bounds) = choose::choose(&ranked, reading.value_j, distance, |candidate, side| {
            let worthwhile = self.nodes >= HARDER_NODES && !self.meter.should_stop();
            worthwhile.then(|| self.try_side(reading.child(&self.part, candidate, side, 0.5 * distance)))
        });
        for side in if candidate.leans_first { [1, 0] } else { [0, 1] } {
            let child = reading.child(&self.part, &candidate, side, 0.5 * distance);
            self.stack.extend(child.map(|node| Node { bound: node.bound.max(bounds[side]), ..node }));
        }
    }

    /// Solves one side of a cut to see what it gains.
    fn try_side(&mut self, side: Option<Node>) -> Trial {
        match side.map(|node| self.relax(&node)) {
            Some(End::Cut) => Trial { estimate_j: f64::INFINITY, bound: self.dual.bound },
            Some(_) => Trial { estimate_j: self.dual.estimate(), bound: self.dual.bound },
            None => Trial { estimate_j: f64::INFINITY, bound: 0.0 },
        }
    }
}
