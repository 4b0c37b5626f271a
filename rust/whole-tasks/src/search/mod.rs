//! Branch and bound on one component.

mod branching;
mod heuristics;
mod incumbent;
mod local_search;
mod node;

pub use incumbent::{GAP_SHARE, Incumbent};

use crate::component::Component;
use crate::dual::{Bounds, DualSolver, Effort, NodeStatus};
use crate::tuning::TUNING;
use branching::{Candidate, Pseudocosts};
use coopmec_model::settings::{Failure, Settings, Termination};
use coopmec_numerics::node_queue::NodeQueue;
use heuristics::Heuristics;
use local_search::LocalSearch;
use node::{Node, Relaxation};

pub struct Search<'a> {
    pub solver: DualSolver<'a>,
    pub incumbent: Incumbent,
    /// The root's bound over all options, and the multipliers that give it. Without any, they are 0.
    pub root_bound: f64,
    pub root_duals: Vec<f64>,
    pub nodes: usize,
    pub is_finished: bool,
    has_restarted: bool,
    pseudocosts: Pseudocosts,
    local_search: LocalSearch,
    /// The work that the heuristics have had, and the node of their next thorough run.
    heuristic_work: u64,
    next_thorough_node: usize,
    /// The open nodes: depth first from the stack until there is an incumbent, then best first from the queue.
    stack: Vec<Node>,
    queue: NodeQueue<Node>,
}

impl<'a> Search<'a> {
    pub fn new(component: Component, settings: &Settings, termination: Termination<'a>) -> Result<Self, Failure> {
        Ok(Self {
            solver: DualSolver::new(component, settings.simd, Effort { termination, work: 0, newton_steps: 0 })?,
            incumbent: Incumbent::none(settings.gap),
            root_bound: 0.0,
            root_duals: Vec::new(),
            nodes: 0,
            is_finished: false,
            has_restarted: false,
            pseudocosts: Pseudocosts::default(),
            local_search: LocalSearch::default(),
            heuristic_work: 0,
            next_thorough_node: 0,
            stack: Vec::new(),
            queue: NodeQueue::default(),
        })
    }

    /// No allocation of the component costs less; infinite if it has none.
    pub fn dual_bound(&self) -> f64 {
        self.stack.iter().fold(self.queue.bound(), |min, node| min.min(node.dual_bound))
    }

    /// `warm_start` has the station and the path, if any, of each user of the model. If this is the only component, `offset_j` is the
    /// cost of all other users, and the iterations are reported.
    pub fn solve_root(&mut self, warm_start: Option<&[Option<(usize, usize)>]>, offset_j: Option<f64>) {
        let component = &self.solver.state.component;
        let root = Node::root(component, component.min_cost_j * (1.0 - 1e-9));
        if component.options.len() > component.users.len() {
            // Each user's option on the given path, or else its last, which sends nothing if that may be.
            let assignment = |paths: Option<&[Option<(usize, usize)>]>| -> Vec<usize> {
                let path = |option: usize| {
                    component.options[option]
                        .route()
                        .map(|route| (component.channels[route.channel].cell, route.path_index))
                };
                let options = component.users.iter().map(|user| {
                    let same = paths.and_then(|paths| user.options.clone().find(|&own| path(own) == paths[user.index]));
                    same.unwrap_or(user.options.end - 1)
                });
                options.collect()
            };
            // If nobody must send, there is an incumbent whenever the time runs out.
            let all_local = Some(assignment(None)).filter(|all| all.iter().all(|&own| !component.options[own].sends()));
            let starts = [all_local, warm_start.map(|paths| assignment(Some(paths)))];
            let termination = self.solver.effort.termination;
            self.solver.effort.termination = termination.without_time_limit();
            for options in starts.iter().flatten() {
                self.incumbent.try_assignment(&mut self.solver, options, &[]);
            }
            self.solver.effort.termination = termination;
        }
        self.solver.best_duals = Some(Vec::new());
        self.solver.log = offset_j.map(|offset_j| (offset_j, self.incumbent.cost_j));
        let status = self.solve_relaxation(&root);
        (self.root_bound, self.solver.log) = (self.solver.dual_bound, None);
        self.root_duals = self.solver.best_duals.take().unwrap_or_default();
        // With bands, the users' costs alone are the dual function at 0.
        if root.dual_bound > self.root_bound && !self.solver.state.component.has_frames {
            (self.root_bound, self.root_duals) = (root.dual_bound, Vec::new());
        }
        self.nodes = 1;
        self.process(root, status);
        self.is_finished = self.stack.is_empty();
    }

    /// A root that was solved again, after reduced-cost fixing, may have better multipliers for all options too.
    fn update_root_bound(&mut self) {
        let (solver, component) = (&self.solver, &self.solver.state.component);
        let (options, bounds, duals) =
            (component.options.len(), Bounds::root(component), solver.state.iterate.duals.clone());
        self.solver.evaluate_at(0..options, &bounds, &duals);
        if self.solver.state.iterate.dual_bound() > self.root_bound {
            (self.root_bound, self.root_duals) = (self.solver.state.iterate.dual_bound(), duals);
        }
    }

    /// Goes on for this much more work, or this many more nodes.
    pub fn advance(&mut self, work: u64, nodes: usize) {
        let (work_limit, node_limit) = (self.solver.effort.work + work, self.nodes.saturating_add(nodes));
        while !self.is_finished
            && self.solver.effort.work < work_limit
            && self.nodes < node_limit
            && !self.solver.should_stop()
        {
            if self.nodes == TUNING.restart_nodes && !std::mem::replace(&mut self.has_restarted, true) {
                self.restart();
            }
            if self.incumbent.exists() {
                self.stack.drain(..).for_each(|node| self.queue.push(node.dual_bound, node));
            }
            match self.stack.pop().or_else(|| Some(self.queue.pop()?.1)) {
                Some(node) if node.dual_bound < self.incumbent.cutoff() => {
                    self.nodes += 1;
                    let status = self.solve_relaxation(&node);
                    self.process(node, status);
                }
                Some(node) => {
                    self.queue.prune(node.dual_bound);
                    self.is_finished = self.incumbent.exists();
                }
                None => self.is_finished = true,
            }
        }
    }

    /// Starts again with cardinality constraints to branch on. The incumbent, the bound and the pseudocosts are kept.
    fn restart(&mut self) {
        let old = &self.solver.state.component;
        if old.resources.len() > TUNING.max_restart_resources {
            return;
        }
        let mut component = old.clone();
        component.add_cardinality(&branching::cardinality_constraints(old));
        let (root, added) = (Node::root(&component, self.dual_bound()), component.rows() - old.rows());
        let Ok(solver) = DualSolver::new(component, self.solver.newton.simd, self.solver.effort) else { return };
        for duals in [&mut self.incumbent.duals, &mut self.root_duals].into_iter().filter(|duals| !duals.is_empty()) {
            duals.splice(old.rows()..old.rows(), vec![0.0; added]);
        }
        (self.solver, self.stack, self.queue) = (solver, vec![root], NodeQueue::default());
    }

    /// Acts on a node whose relaxation the solver holds.
    fn process(&mut self, node: Node, status: NodeStatus) {
        let dual_bound = node.dual_bound.max(self.solver.dual_bound);
        match status {
            NodeStatus::Stopped => self.stack.push(Node { dual_bound, ..node }),
            NodeStatus::Converged | NodeStatus::Stalled if !self.solver.state.domain.is_fixed() => {
                self.prune_or_branch(Relaxation::new(&self.solver, dual_bound, node.options))
            }
            _ => self.queue.prune(dual_bound),
        }
    }

    /// With all users fixed the relaxation is exact, and may give a new incumbent.
    fn solve_relaxation(&mut self, node: &Node) -> NodeStatus {
        let Self { solver, incumbent, .. } = self;
        solver.set_domain(node.options.iter(), &node.bounds);
        let status = match solver.state.domain.is_fixed() {
            true => incumbent.try_domain(solver, &node.duals),
            false => solver.solve(&node.duals, node.gap_j, incumbent.target(TUNING.node_gap)),
        };
        if let (Some(observation), NodeStatus::Cutoff | NodeStatus::Converged) = (node.observation, status) {
            self.pseudocosts.update(observation, solver.estimate().min(incumbent.cutoff()));
        }
        status
    }

    fn prune_or_branch(&mut self, mut relaxation: Relaxation) {
        let old_cost_j = self.incumbent.cost_j;
        self.run_heuristics(&relaxation);
        let cutoff = self.incumbent.cutoff();
        if relaxation.node.dual_bound >= cutoff {
            return self.queue.prune(relaxation.node.dual_bound);
        }
        self.queue.prune(relaxation.fix_by_reduced_cost(cutoff));
        let distance = (cutoff - relaxation.node.dual_bound).min(TUNING.max_distance * relaxation.node.dual_bound);
        if self.incumbent.cost_j < old_cost_j && relaxation.gap_j > TUNING.child_gap * distance {
            // The new cutoff is so near that a more exact bound may reach it.
            let gap_j = TUNING.resolve_gap.0 * relaxation.gap_j.min(TUNING.resolve_gap.1 * distance);
            let node = Node { gap_j: Some(gap_j), ..relaxation.node };
            let status = self.solve_relaxation(&node);
            let closes_root = self.nodes == 1 && (status == NodeStatus::Cutoff || self.solver.state.domain.is_fixed());
            self.process(node, status);
            if closes_root {
                self.update_root_bound();
            }
            return;
        }
        relaxation.node.gap_j = Some(TUNING.child_gap * distance);
        let (candidate, dual_bounds) = self.select_branching(&relaxation, distance);
        for side in if candidate.prefers_first { [1, 0] } else { [0, 1] } {
            let child = relaxation.child(&self.solver.state.component, &candidate, side);
            self.stack.extend(child.map(|node| Node { dual_bound: node.dual_bound.max(dual_bounds[side]), ..node }));
        }
    }

    fn run_heuristics(&mut self, relaxation: &Relaxation) {
        let Self { solver, incumbent, local_search, .. } = self;
        let (work, is_thorough) = (solver.effort.work, self.nodes >= self.next_thorough_node);
        if relaxation.is_integral || !incumbent.exists() || TUNING.heuristic_work_ratio * self.heuristic_work <= work {
            let component = &solver.state.component;
            let dives =
                self.heuristic_work == 0 && component.has_frames && component.users.len() > TUNING.min_dive_users;
            let mut heuristics = Heuristics { solver, incumbent, local_search };
            heuristics.round(relaxation, is_thorough);
            if dives {
                heuristics.dive_on_frames(relaxation);
            }
            if is_thorough {
                self.next_thorough_node = self.nodes + self.nodes.min(TUNING.max_thorough_interval);
            }
        }
        self.heuristic_work += solver.effort.work - work;
    }

    /// Reliability branching with the product score. Also returns bounds on the children, if it solved them.
    fn select_branching(&mut self, relaxation: &Relaxation, distance: f64) -> (Candidate, [f64; 2]) {
        let (min, max) = TUNING.score_range;
        let score = |gains: [f64; 2]| gains.map(|gain| (gain / distance).clamp(min, max)).iter().product::<f64>();
        let predicted = |own| (score(self.pseudocosts.predict(own)), own, self.pseudocosts.is_reliable(own.branching));
        let mut ranked: Vec<(f64, &Candidate, bool)> = relaxation.candidates.iter().map(predicted).collect();
        ranked.sort_by(|first, second| second.0.total_cmp(&first.0));
        let mut best = (f64::NEG_INFINITY, ranked[0].1, [0.0; 2]);
        for &(predicted, candidate, is_reliable) in ranked.iter().take(TUNING.max_strong_candidates) {
            let mut own = (predicted, candidate, [0.0; 2]);
            if !is_reliable && self.nodes >= TUNING.strong_branching_nodes && !self.solver.should_stop() {
                let children = [0, 1].map(|side| self.strong_branch(relaxation, candidate, side));
                own = (
                    score(children.map(|child| child.0 - relaxation.value_j)),
                    candidate,
                    children.map(|child| child.1),
                );
            }
            best = if own.0 > best.0 { own } else { best };
        }
        (*best.1, best.2)
    }

    /// Solves a child. Returns an estimate of its value, which is infinite if it can be pruned, and its bound.
    fn strong_branch(&mut self, relaxation: &Relaxation, candidate: &Candidate, side: usize) -> (f64, f64) {
        match relaxation.child(&self.solver.state.component, candidate, side).map(|node| self.solve_relaxation(&node)) {
            Some(NodeStatus::Cutoff) => (f64::INFINITY, self.solver.dual_bound),
            Some(_) => (self.solver.estimate(), self.solver.dual_bound),
            None => (f64::INFINITY, 0.0),
        }
    }
}
