//! Branch and bound on one thread.

use super::branching::{Branching, Candidate, Observation, Pseudocosts, guide_by_incumbent};
use super::frame_scan::FrameScan;
use super::heuristics::Heuristics;
use super::incumbent::Incumbent;
use super::least_shares::LeastShares;
use super::local_search::LocalSearch;
use super::node::{Node, Relaxation};
use super::symmetry::Symmetry;
use crate::component::Component;
use crate::dual::{Bounds, DualSolver, Effort, NodeStatus, StopRule};
use crate::tuning::TUNING;
use coopmec_model::settings::Failure;
use coopmec_numerics::lanes::Simd;
use coopmec_numerics::node_queue::NodeQueue;
use coopmec_numerics::sort_key::descending;

pub struct Tree<'a> {
    pub solver: DualSolver<'a>,
    pub incumbent: Incumbent,
    /// The root's bound over all options, and the multipliers that give it. Without any, they are 0.
    pub root_bound: f64,
    pub root_duals: Vec<f64>,
    /// What the tree before the restart had proved. The new nodes do not inherit it, or all of them would tie.
    earlier_bound: f64,
    pub nodes: usize,
    pub is_finished: bool,
    /// The open nodes: depth first from the stack until there is an incumbent, then best first from the queue.
    stack: Vec<Node>,
    pub queue: NodeQueue<Node>,
    /// These two are set by the restart.
    least_shares: Option<LeastShares>,
    symmetry: Symmetry,
    pub pseudocosts: Pseudocosts,
    /// If it has workers, or is one: what they have not yet learnt from it.
    pub observations: Option<Vec<(Observation, f64)>>,
    local_search: LocalSearch,
    /// The work that the heuristics have had, and the node of their next thorough run.
    heuristic_work: u64,
    next_thorough_node: usize,
}

impl<'a> Tree<'a> {
    pub fn new(component: Component, gap: f64, simd: Simd, effort: Effort<'a>) -> Result<Self, Failure> {
        Ok(Self {
            solver: DualSolver::new(component, simd, effort)?,
            incumbent: Incumbent::none(gap),
            root_bound: 0.0,
            root_duals: Vec::new(),
            earlier_bound: 0.0,
            nodes: 0,
            is_finished: false,
            stack: Vec::new(),
            queue: NodeQueue::default(),
            least_shares: None,
            symmetry: Symmetry::default(),
            pseudocosts: Pseudocosts::default(),
            observations: None,
            local_search: LocalSearch::default(),
            heuristic_work: 0,
            next_thorough_node: 0,
        })
    }

    /// A tree on another component, with the same settings and its own count of work.
    pub fn on(&self, component: Component) -> Option<Self> {
        Self::new(component, self.incumbent.gap, self.solver.newton.simd, self.solver.effort.fresh()).ok()
    }

    /// A copy without nodes, to search some of this one's.
    pub fn worker(&self) -> Option<Self> {
        Some(Self {
            nodes: self.nodes,
            least_shares: self.least_shares.clone(),
            symmetry: self.symmetry.clone(),
            pseudocosts: self.pseudocosts.clone(),
            observations: Some(Vec::new()),
            ..self.on(self.component().clone())?
        })
    }

    pub fn component(&self) -> &Component {
        &self.solver.state.component
    }

    pub fn has_restarted(&self) -> bool {
        self.least_shares.is_some()
    }

    /// Once there is an incumbent, all open nodes belong in the queue.
    pub fn empty_stack(&mut self) {
        self.stack.drain(..).for_each(|node| self.queue.push(node.dual_bound, node));
    }

    /// No allocation of the component costs less; infinite if it has none.
    pub fn dual_bound(&self) -> f64 {
        self.stack.iter().fold(self.queue.bound(), |min, node| min.min(node.dual_bound)).max(self.earlier_bound)
    }

    /// If this is the only component, `offset_j` is the cost of all other users, and the iterations are reported.
    pub fn solve_root(&mut self, offset_j: Option<f64>) {
        let mut root = Node::root(self.component(), self.component().min_cost_j * (1.0 - 1e-9));
        self.solver.best_duals = Some(Vec::new());
        self.solver.log = offset_j.map(|offset_j| (offset_j, self.incumbent.cost_j));
        let status = self.solve_relaxation(&mut root);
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
            if self.incumbent.exists() {
                self.empty_stack();
            }
            match self.stack.pop().or_else(|| Some(self.queue.pop()?.1)) {
                Some(mut node) if node.dual_bound < self.incumbent.cutoff() => {
                    self.nodes += 1;
                    let status = self.solve_relaxation(&mut node);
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

    /// Solves the root's relaxation once more, to this share of its distance from the cutoff. The solver then holds it.
    fn solve_root_again(&mut self, early_gap: f64) -> Option<Relaxation> {
        let root = Node::root(self.component(), self.dual_bound());
        self.solver.set_domain(root.options.iter(), &root.bounds);
        let status = self.solver.solve(&self.root_duals, None, StopRule { early_gap, ..self.incumbent.stop_rule(0.0) });
        let is_solved = matches!(status, NodeStatus::Converged | NodeStatus::Stalled);
        (is_solved && !self.solver.state.domain.is_fixed()).then(|| Relaxation::new(&self.solver, root))
    }

    /// Leaves the solver with the cost of every option at good multipliers for the root.
    pub fn evaluate_root(&mut self) {
        self.solve_root_again(TUNING.exact_gap);
        self.solver.evaluate_all(&self.solver.state.iterate.duals.clone());
    }

    /// Starts again with what does not pay in a short search: cardinality constraints, propagation and symmetry. The
    /// incumbent, the bound and the pseudocosts are kept.
    pub fn restart(&mut self) {
        let relaxation = self.solve_root_again(TUNING.dive_gap);
        let (old, least_shares) =
            (&self.solver.state.component, self.least_shares.insert(LeastShares::new(&self.solver.state.component)));
        let Some(mut relaxation) = relaxation else { return };
        let fixed_bound = relaxation.fix_by_reduced_cost(self.incumbent.cutoff());
        let mut component = old.clone();
        component.add_cardinality(&least_shares.cardinality_constraints(&self.solver.state, &relaxation.node.options));
        let (symmetry, added) = (Symmetry::new(&component), old.rows()..component.rows());
        if added.is_empty() && !symmetry.exists() {
            return;
        }
        let root = Node { options: relaxation.node.options, ..Node::root(&component, self.root_bound) };
        self.earlier_bound = relaxation.node.dual_bound;
        let Ok(solver) = DualSolver::new(component, self.solver.newton.simd, self.solver.effort) else { return };
        for duals in [&mut self.incumbent.duals, &mut self.root_duals].into_iter().filter(|duals| !duals.is_empty()) {
            duals.splice(added.start..added.start, added.clone().map(|_| 0.0));
        }
        (self.solver, self.symmetry, self.stack, self.queue) = (solver, symmetry, vec![root], NodeQueue::default());
        self.queue.prune(fixed_bound);
    }

    /// Acts on a node whose relaxation the solver holds.
    fn process(&mut self, node: Node, status: NodeStatus) {
        let dual_bound = node.dual_bound.max(self.solver.dual_bound);
        match status {
            NodeStatus::Stopped => self.stack.push(Node { dual_bound, ..node }),
            NodeStatus::Converged | NodeStatus::Stalled if !self.solver.state.domain.is_fixed() => {
                let mut relaxation = Relaxation::new(&self.solver, Node { dual_bound, ..node });
                let gap_j = self.incumbent.cost_j - dual_bound;
                guide_by_incumbent(&self.solver.state, &self.incumbent, gap_j, &mut relaxation.candidates);
                self.prune_or_branch(relaxation)
            }
            _ => self.queue.prune(dual_bound),
        }
    }

    /// With all users fixed the relaxation is exact, and may give a new incumbent.
    fn solve_relaxation(&mut self, node: &mut Node) -> NodeStatus {
        let rule = StopRule { max_distance: node.max_distance, ..self.incumbent.stop_rule(TUNING.node_gap) };
        let Self { solver, incumbent, .. } = self;
        let component = &solver.state.component;
        if self
            .least_shares
            .as_ref()
            .is_some_and(|least_shares| !least_shares.propagate(component, &mut node.options, &node.bounds))
        {
            solver.dual_bound = f64::INFINITY;
            return NodeStatus::Cutoff;
        }
        solver.set_domain(node.options.iter(), &node.bounds);
        let status = match solver.state.domain.is_fixed() {
            true => incumbent.try_domain(solver, &node.duals),
            false => solver.solve(&node.duals, node.gap_j, rule),
        };
        if let (Some(observation), NodeStatus::Cutoff | NodeStatus::Converged) = (node.observation, status) {
            let child_j = solver.estimate().min(incumbent.cutoff());
            self.pseudocosts.update(observation, child_j);
            self.observations.iter_mut().for_each(|all| all.push((observation, child_j)));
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
        let distance =
            (cutoff - relaxation.node.dual_bound).min(relaxation.node.max_distance * relaxation.node.dual_bound);
        if self.incumbent.cost_j < old_cost_j && relaxation.gap_j > TUNING.child_gap * distance {
            // The new cutoff is so near that a more exact bound may reach it.
            let gap_j = TUNING.resolve_gap.0 * relaxation.gap_j.min(TUNING.resolve_gap.1 * distance);
            let mut node = Node { gap_j: Some(gap_j), ..relaxation.node };
            let status = self.solve_relaxation(&mut node);
            let closes_root = self.nodes == 1 && (status == NodeStatus::Cutoff || self.solver.state.domain.is_fixed());
            self.process(node, status);
            if closes_root {
                self.update_root_bound();
            }
            return;
        }
        if relaxation.node.is_scanned && self.incumbent.exists() && self.scan_frames(&mut relaxation, distance) {
            return;
        }
        relaxation.remove_small_frames();
        let distance = relaxation.set_child_accuracy(cutoff);
        let (candidate, dual_bounds) = self.select_branching(&relaxation, distance);
        for side in if candidate.prefers_first { [1, 0] } else { [0, 1] } {
            let child = relaxation.child(self.component(), &self.symmetry, &candidate, side);
            self.stack.extend(child.map(|node| Node { dual_bound: node.dual_bound.max(dual_bounds[side]), ..node }));
        }
    }

    /// Raises a node's bound by a scan of its frames. True if that prunes it, or puts it back with narrower ranges.
    fn scan_frames(&mut self, Relaxation { node, airtime_s, candidates, .. }: &mut Relaxation, distance: f64) -> bool {
        self.solver.evaluate_at(node.options.iter(), &node.bounds, &node.duals);
        if self.solver.state.domain.is_fixed() {
            return false;
        }
        let scan = FrameScan::new(&mut self.solver, airtime_s, self.incumbent.cutoff());
        node.dual_bound = node.dual_bound.max(scan.bound());
        node.is_scanned = scan.gain_j() > TUNING.min_scan_gain * distance;
        if node.dual_bound >= self.incumbent.cutoff() {
            self.queue.prune(node.dual_bound);
            return true;
        } else if !node.is_scanned {
            return false;
        }
        // The prices ignore what a cell gains until its frame has been branched on.
        for Candidate { branching, sizes, .. } in candidates {
            if let Branching::Frame(cell, _) = *branching {
                *sizes = sizes.map(|size| size.max(scan.cell_gain_j(cell)));
            }
        }
        let (frames, pruned) = scan.narrow(&mut self.solver);
        let is_narrowed = frames.iter().zip(&node.bounds.frames).any(|(new, old)| {
            new.width() < TUNING.narrowed_width * old.width() && old.width() > TUNING.min_frame_width * old.max
        });
        if is_narrowed {
            self.queue.prune(pruned);
            node.bounds.frames = frames;
            self.stack.push(node.clone());
        }
        is_narrowed
    }

    fn run_heuristics(&mut self, relaxation: &Relaxation) {
        let Self { solver, incumbent, local_search, .. } = self;
        let (work, is_thorough) = (solver.effort.work, self.nodes >= self.next_thorough_node);
        let component = &solver.state.component;
        let is_early = self.nodes < TUNING.early_nodes && component.reserved.is_empty();
        let is_due = TUNING.heuristic_work_ratios[usize::from(!is_early)] * self.heuristic_work <= work;
        if relaxation.is_integral || !incumbent.exists() || is_due {
            let may_dive = is_early && is_due && is_thorough && component.users.len() > TUNING.min_dive_users;
            let mut heuristics = Heuristics { solver, incumbent, local_search };
            heuristics.round(relaxation, is_thorough);
            if may_dive {
                heuristics.dive(relaxation, self.nodes == 1);
            }
            if is_thorough {
                self.next_thorough_node = self.nodes + self.nodes.min(TUNING.max_thorough_interval);
            }
        }
        self.heuristic_work += solver.effort.work - work;
    }

    /// Reliability branching with the product score. Also returns bounds on the children, if it solved them.
    fn select_branching(&mut self, relaxation: &Relaxation, distance: f64) -> (Candidate, [f64; 2]) {
        // Under overload, most of the gap is a fraction of a dropped task.
        if let Some(&dropped) = relaxation.candidates.iter().find(|own| matches!(own.branching, Branching::Dropped(..)))
        {
            return (dropped, [0.0; 2]);
        }
        let (min, max) = TUNING.score_range;
        let score = |gains: [f64; 2]| gains.map(|gain| (gain / distance).clamp(min, max)).iter().product::<f64>();
        let predicted = |own| (score(self.pseudocosts.predict(own)), own, self.pseudocosts.is_reliable(own.branching));
        let mut ranked: Vec<(f64, &Candidate, bool)> = relaxation.candidates.iter().map(predicted).collect();
        ranked.sort_by_cached_key(|item| descending(item.0));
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
        match relaxation
            .child(self.component(), &self.symmetry, candidate, side)
            .map(|mut node| self.solve_relaxation(&mut node))
        {
            Some(NodeStatus::Cutoff) => (f64::INFINITY, self.solver.dual_bound),
            Some(_) => (self.solver.estimate(), self.solver.dual_bound),
            None => (f64::INFINITY, 0.0),
        }
    }
}
