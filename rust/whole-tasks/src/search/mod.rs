//! Branch and bound on one part.

mod branching;
mod choose;
mod heuristics;
mod incumbent;
mod local_search;
mod node;
mod pseudocosts;
mod relaxation;
mod repair;
mod surrogate;

pub use incumbent::Incumbent;

use crate::dual::{DualSolver, NodeStatus, Overload};
use crate::model::cardinality::with_cardinality_rows;
use crate::model::component::Component;
use crate::work::WorkCounter;
use coopmec_model::settings::{Settings, Termination};
use coopmec_numerics::node_queue::NodeQueue;

use choose::Trial;
use heuristics::Heuristics;
use local_search::LocalSearch;
use node::Node;
use pseudocosts::Pseudocosts;
use relaxation::Relaxation;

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
pub struct Limits {
    pub work: u64,
    pub nodes: usize,
}

pub struct Search<'a> {
    pub component: Component,
    pub incumbent: Incumbent,
    pub counter: WorkCounter<'a>,
    pub nodes: usize,
    /// What the root proved to be too scarce.
    pub overload: Option<Overload>,
    pub is_finished: bool,
    dual: DualSolver,
    local_search: LocalSearch,
    pseudocosts: Pseudocosts,
    /// The work of looking for better decisions, and the next node at which that is thorough.
    scouted: u64,
    swap_at: usize,
    queue: NodeQueue<Node>,
    /// The search is depth first until it has an allocation.
    stack: Vec<Node>,
}

impl<'a> Search<'a> {
    pub fn new(component: Component, settings: &Settings, termination: Termination<'a>) -> Result<Self, String> {
        Ok(Self {
            dual: DualSolver::new(&component, settings.simd)?,
            component,
            incumbent: Incumbent::none(settings.gap),
            counter: WorkCounter::new(termination),
            nodes: 0,
            overload: None,
            is_finished: false,
            local_search: LocalSearch::default(),
            pseudocosts: Pseudocosts::default(),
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
        let component = &self.component;
        if component.options.len() > component.users.len() {
            // A local choice comes last. With those there is an answer whenever the time runs out.
            let last: Vec<u32> = component.users.iter().map(|user| user.options.end as u32 - 1).collect();
            let all_local = last.iter().all(|&option| component.options[option as usize].route.is_none());
            for options in all_local.then_some(&last[..]).into_iter().chain(hint) {
                self.incumbent.try_choices(component, &mut self.dual, options, &[], &mut self.counter);
            }
        }
        self.visit(Node::root(component, component.least_j * (1.0 - 1e-9)));
        self.is_finished = self.stack.is_empty();
        if self.bound() == f64::INFINITY && !self.incumbent.exists() {
            self.overload = self.dual.farkas.explain(&self.component, &self.dual.domain, &self.dual.iterate.prices);
        }
    }

    pub fn advance(&mut self, quota: Limits) {
        while !self.is_finished
            && self.counter.work < quota.work
            && self.nodes < quota.nodes
            && !self.counter.should_stop()
        {
            if self.nodes == HARD_NODES
                && self.component.tallies() == 0
                && self.component.rows.len() <= MAX_ROWS_TO_TALLY
            {
                self.restart();
            }
            if self.incumbent.exists() {
                self.stack.drain(..).for_each(|node| self.queue.push(node.bound, node));
            }
            match self.stack.pop().or_else(|| Some(self.queue.pop()?.1)) {
                Some(node) if node.bound < self.incumbent.cutoff() => self.visit(node),
                Some(node) => {
                    self.queue.prune(node.bound);
                    self.is_finished = self.incumbent.exists();
                }
                None => self.is_finished = true,
            }
        }
    }

    /// A search that proves hard begins again, with tallies and with all that it has learnt.
    fn restart(&mut self) {
        let component = with_cardinality_rows(&self.component);
        let Ok(dual) = DualSolver::new(&component, self.dual.simd()) else { return };
        if self.incumbent.exists() {
            self.incumbent.prices.splice(component.resources..component.resources, vec![0.0; 2 * component.tallies()]);
        }
        self.stack = vec![Node::root(&component, self.bound())];
        (self.component, self.dual, self.queue) = (component, dual, NodeQueue::default());
    }

    /// Solves a node's relaxation, which is exact if all its users are decided.
    fn relax(&mut self, node: &Node) -> NodeStatus {
        let Self { component, dual, incumbent, counter, .. } = self;
        dual.domain.set(component, node.options.iter(), &node.limits);
        let end = match dual.domain.is_fixed() {
            true => incumbent.try_scope(component, dual, &node.prices, counter),
            false => dual.run(component, &node.prices, node.gap_j, incumbent.target(PATIENCE), counter),
        };
        if let Some(observation) =
            node.observation.filter(|_| matches!(end, NodeStatus::Cutoff | NodeStatus::Converged))
        {
            self.pseudocosts.update(
                component,
                observation,
                dual.estimate().min(incumbent.cutoff()).min(1.1 * observation.before_j),
            );
        }
        end
    }

    fn visit(&mut self, node: Node) {
        self.nodes += 1;
        let end = self.relax(&node);
        let bound = node.bound.max(self.dual.bound);
        match end {
            NodeStatus::Stopped => self.stack.push(Node { bound, ..node }),
            NodeStatus::Converged | NodeStatus::Stalled if !self.dual.domain.is_fixed() => {
                self.branch(Relaxation::new(&self.component, &self.dual, bound, node.options))
            }
            _ => self.queue.prune(bound),
        }
    }

    fn branch(&mut self, mut relaxation: Relaxation) {
        let before = self.incumbent.cost_j;
        self.heuristics(&relaxation);
        let cutoff = self.incumbent.cutoff();
        if relaxation.bound >= cutoff {
            return self.queue.prune(relaxation.bound);
        }
        self.queue.prune(relaxation.fix_by_reduced_cost(cutoff));
        let distance = relaxation.distance(cutoff);
        if self.incumbent.cost_j < before && relaxation.gap_j > 0.5 * distance {
            // The new cutoff is so near that a better bound may reach it.
            self.nodes -= 1;
            return self.visit(relaxation.node(0.2 * relaxation.gap_j.min(50.0 * distance)));
        }
        self.split(&relaxation, distance);
    }

    /// Looks for better decisions, while that is not most of the work.
    fn heuristics(&mut self, relaxation: &Relaxation) {
        let Self { component, dual, local_search, incumbent, counter, .. } = self;
        let (started, is_first) = (counter.work, self.scouted == 0);
        if relaxation.is_whole || !incumbent.exists() || 3 * self.scouted <= started {
            let mut heuristics = Heuristics { component, dual, local_search, incumbent, counter };
            heuristics.round(relaxation, self.nodes >= self.swap_at);
            if is_first && component.has_frames() && component.users.len() > FEW_USERS {
                heuristics.dive_on_frames(relaxation);
            }
            if self.nodes >= self.swap_at {
                self.swap_at = self.nodes + self.nodes.min(NODES_PER_SWAP);
            }
        }
        self.scouted += counter.work - started;
    }

    fn split(&mut self, relaxation: &Relaxation, distance: f64) {
        let ranked = choose::rank(&self.component, &self.pseudocosts, relaxation, distance);
        let (candidate, bounds) = choose::choose(&ranked, relaxation.value_j, distance, |candidate, side| {
            let worthwhile = self.nodes >= HARDER_NODES && !self.counter.should_stop();
            worthwhile.then(|| self.strong_branch(relaxation.child(&self.component, candidate, side, 0.5 * distance)))
        });
        for side in if candidate.leans_first { [1, 0] } else { [0, 1] } {
            let child = relaxation.child(&self.component, &candidate, side, 0.5 * distance);
            self.stack.extend(child.map(|node| Node { bound: node.bound.max(bounds[side]), ..node }));
        }
    }

    /// Solves one side of a cut to see what it gains.
    fn strong_branch(&mut self, side: Option<Node>) -> Trial {
        match side.map(|node| self.relax(&node)) {
            Some(NodeStatus::Cutoff) => Trial { estimate_j: f64::INFINITY, bound: self.dual.bound },
            Some(_) => Trial { estimate_j: self.dual.estimate(), bound: self.dual.bound },
            None => Trial { estimate_j: f64::INFINITY, bound: 0.0 },
        }
    }
}
