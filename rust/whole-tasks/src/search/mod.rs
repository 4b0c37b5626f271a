//! The search on one component. Branch and bound runs alone at first. If that takes long it restarts, and then takes
//! turns with a neighbourhood search and with a bound by decomposition.
//!
//! Each module imports only those before it here: `options`, `incumbent`, `branching`, `least_shares`, `symmetry`,
//! `node`, `frame_scan`, `local_search`, `heuristics`, `tree`, `workers`, `neighbourhood`, `decomposition`.

mod branching;
mod decomposition;
mod frame_scan;
mod heuristics;
mod incumbent;
mod least_shares;
mod local_search;
mod neighbourhood;
mod node;
mod options;
mod symmetry;
mod tree;
mod workers;

pub use incumbent::{GAP_SHARE, Incumbent};
pub use tree::Tree;

use crate::component::{Component, Routes};
use crate::dual::Effort;
use crate::tuning::TUNING;
use coopmec_model::settings::{Failure, Settings, Termination};
use coopmec_numerics::thread_pool::ThreadPool;
use decomposition::Decomposition;
use neighbourhood::Neighbourhoods;
use workers::Workers;

#[derive(Clone, Copy, PartialEq)]
enum Method {
    Branching,
    /// The neighbourhood search, or while there is no incumbent the search for one.
    Primal,
    Decomposition,
}

/// A method's work in all, and sums of its work and of its gain in the gap in which older turns count less.
#[derive(Clone, Copy, Default)]
struct MethodStats {
    work: u64,
    recent_work: f64,
    recent_gain_j: f64,
}

pub struct Search<'a> {
    /// It holds the incumbent, and counts the effort of all methods.
    pub tree: Tree<'a>,
    workers: Workers<'a>,
    root_work: u64,
    stats: [MethodStats; 3],
    neighbourhoods: Option<Neighbourhoods>,
    decomposition: Option<Decomposition>,
    /// A search in which every task may be dropped at a high cost. It has allocations to improve from the start.
    feasibility: Option<Box<Self>>,
}

impl<'a> Search<'a> {
    pub fn new(component: Component, settings: &Settings, termination: Termination<'a>) -> Result<Self, Failure> {
        let effort = Effort { termination, work: 0, newton_steps: 0 };
        Tree::new(component, settings.gap, settings.simd, effort).map(Self::with_tree)
    }

    fn with_tree(tree: Tree<'a>) -> Self {
        let (workers, root_work, stats, neighbourhoods, decomposition, feasibility) = Default::default();
        Self { tree, workers, root_work, stats, neighbourhoods, decomposition, feasibility }
    }

    /// No allocation of the component costs less; infinite if it has none.
    pub fn dual_bound(&self) -> f64 {
        self.tree.dual_bound().max(self.decomposition.as_ref().map_or(0.0, |own| own.bound))
    }

    pub fn gap_j(&self) -> f64 {
        self.tree.incumbent.cost_j - self.dual_bound()
    }

    pub fn is_finished(&self) -> bool {
        self.tree.is_finished || self.dual_bound() >= self.tree.incumbent.cutoff()
    }

    pub fn work(&self) -> u64 {
        self.tree.solver.effort.work
    }

    /// Tries the first assignments, and solves the root. `offset_j` is as for [`Tree::solve_root`].
    pub fn solve_root(&mut self, warm_start: Option<&Routes>, offset_j: Option<f64>) {
        let Tree { solver, incumbent, .. } = &mut self.tree;
        let component = &solver.state.component;
        if component.options.len() > component.users.len() {
            // If nobody must send, there is an incumbent whenever the time runs out.
            let unsent =
                Some(component.assignment(None)).filter(|all| all.iter().all(|&own| !component.options[own].sends()));
            for options in [unsent, warm_start.map(|routes| component.assignment(Some(routes)))].iter().flatten() {
                incumbent.try_assignment(solver, options, &[]);
            }
        }
        self.tree.solve_root(offset_j);
        self.root_work = self.work();
    }

    /// Goes on for about this much more work, or this many more nodes.
    pub fn advance(&mut self, work: u64, nodes: usize, pool: &ThreadPool) {
        let (work_limit, node_limit) = (self.work() + work, self.tree.nodes.saturating_add(nodes));
        while !self.is_finished()
            && self.work() < work_limit
            && self.tree.nodes < node_limit
            && !self.tree.solver.should_stop()
        {
            let (method, work, nodes) = (self.next_method(), self.work(), node_limit - self.tree.nodes);
            let before = self.progress(method);
            match method {
                Method::Branching => self.branch(nodes, pool),
                Method::Primal if self.tree.incumbent.exists() => self.search_neighbourhoods(nodes, pool),
                Method::Primal => self.search_for_incumbent(nodes, pool),
                Method::Decomposition => self.decompose(pool),
            }
            let (work, gain_j) = ((self.work() - work).max(1), self.progress(method) - before);
            let own = &mut self.stats[method as usize];
            let kept = (-(work as f64) / (TUNING.stats_memory * (own.work + work) as f64)).exp();
            own.recent_gain_j = kept * own.recent_gain_j + if gain_j.is_finite() { gain_j } else { 0.0 };
            (own.work, own.recent_work) = (own.work + work, kept * own.recent_work + work as f64);
        }
    }

    /// It rises by what a method gains.
    fn progress(&self, method: Method) -> f64 {
        match (method, &self.feasibility) {
            (Method::Primal, Some(search)) => -search.tree.incumbent.cost_j,
            (Method::Decomposition, _) => self.decomposition.as_ref().map_or(f64::NAN, |own| own.bound),
            _ => -self.gap_j(),
        }
    }

    /// The one that has lately narrowed the gap fastest, unless another has had less than its least share of the work.
    fn next_method(&self) -> Method {
        let total: u64 = self.stats.iter().map(|own| own.work).sum();
        let (component, incumbent) = (self.tree.component(), &self.tree.incumbent);
        // A small component may yet be proved, even while its bound stands still.
        let is_small = component.users.len() <= TUNING.max_provable_users;
        if !self.tree.has_restarted()
            || total < TUNING.branching_only_work[usize::from(is_small)]
            || component.users.len() < TUNING.min_neighbourhood_users
        {
            return Method::Branching;
        }
        let decomposes = incumbent.exists() && self.decomposition.as_ref().is_none_or(|own| !own.has_converged());
        let methods = &[Method::Branching, Method::Primal, Method::Decomposition][..2 + usize::from(decomposes)];
        let stats = |method: &Method| self.stats[*method as usize];
        let rate = |method| stats(method).recent_gain_j / stats(method).recent_work;
        let min_share = |method| TUNING.min_method_shares[usize::from(is_small && method == Method::Branching)];
        let is_behind = |method: &&Method| (stats(method).work as f64) < min_share(**method) * total as f64;
        let fastest = || methods.iter().fold(&methods[0], |best, own| if rate(own) > rate(best) { own } else { best });
        *methods.iter().find(is_behind).unwrap_or_else(fastest)
    }

    fn branch(&mut self, nodes: usize, pool: &ThreadPool) {
        // Counts of a server's tasks shorten nearly every search with bands. Under TDMA they only pay in a long one.
        let component = self.tree.component();
        let is_counted = component.resources.len() <= TUNING.max_counted_resources && !component.has_frames;
        let restart_nodes = TUNING.restart_nodes[usize::from(!is_counted)];
        if self.tree.has_restarted() {
            self.workers.advance(&mut self.tree, nodes, pool);
        } else if self.tree.nodes < restart_nodes && self.work() < self.root_work + TUNING.restart_work {
            self.tree.advance(TUNING.turn_work, nodes.min(restart_nodes - self.tree.nodes));
        } else {
            self.tree.restart();
        }
    }

    fn search_neighbourhoods(&mut self, nodes: usize, pool: &ThreadPool) {
        self.feasibility = None;
        if self.neighbourhoods.is_none() {
            self.tree.evaluate_root();
        }
        self.neighbourhoods.get_or_insert_with(|| Neighbourhoods::new(&self.tree.solver.state)).advance(
            &mut self.tree,
            nodes,
            pool,
        );
    }

    fn decompose(&mut self, pool: &ThreadPool) {
        if self.decomposition.is_none() {
            self.tree.evaluate_root();
        }
        let Tree { solver, incumbent, .. } = &mut self.tree;
        let decomposition = self.decomposition.get_or_insert_with(|| Decomposition::new(solver));
        solver.effort.work += decomposition.step(incumbent.cost_j, pool);
    }

    fn search_for_incumbent(&mut self, nodes: usize, pool: &ThreadPool) {
        let before = self.feasibility.as_ref().map_or(self.tree.solver.effort.fresh(), |own| own.tree.solver.effort);
        if let Some(search) = &mut self.feasibility {
            let before = search.tree.nodes;
            search.advance(TUNING.turn_work, nodes, pool);
            self.tree.nodes += search.tree.nodes - before;
        } else {
            let component = self.tree.component().with_drops(TUNING.feasibility_penalty * self.dual_bound());
            self.feasibility = self.tree.on(component).map(|tree| Box::new(Self::with_tree(tree)));
            self.feasibility.iter_mut().for_each(|search| search.solve_root(None, None));
        }
        let Tree { solver, incumbent, .. } = &mut self.tree;
        // A search that is over still counts as a turn.
        solver.effort.work += TUNING.min_turn_work;
        let Some(Self { tree, .. }) = self.feasibility.as_deref() else { return };
        solver.effort.add(tree.solver.effort.since(before));
        let users = solver.state.component.users.iter().zip(&tree.component().users).zip(&tree.incumbent.options);
        let options = users.map(|((user, own), &option)| user.options.clone().nth(option - own.options.start));
        if let Some(options) = options.collect::<Option<Vec<_>>>().filter(|options| !options.is_empty()) {
            incumbent.try_assignment(solver, &options, &[]);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::presolve::Presolve;
    use coopmec_model::example::Example;
    use coopmec_model::problem::{Access, Tasks};
    use coopmec_numerics::lanes::Simd;

    /// Overloaded rings of identical and of different users: a search after its root, and the optimum of the plain
    /// tree.
    fn cases() -> impl Iterator<Item = (Search<'static>, f64)> {
        let sizes: [&[f64]; 3] = [&[1000.0], &[700.0, 1500.0], &[600.0, 1400.0, 900.0, 1100.0, 1300.0]];
        let all = [Access::Tdma, Access::Fdma, Access::Dedicated]
            .into_iter()
            .flat_map(move |own| sizes.map(|size| (own, size)));
        all.map(|(access, sizes)| {
            let example =
                Example::ring(3, 3, 1, access, Tasks::Whole).with("cycles_per_bit", sizes).with("task_bits", &[3e4]);
            let example = example.with("server_hz", &[8e8]).with("max_cpu_hz", &[0.0]).with("drop_cost_j", &[1.0]);
            let component =
                example.with_model(|model| Presolve::new(model, None, &|| false).unwrap().components().remove(0));
            let simd = Simd::available().into_iter().next().unwrap();
            let settings = Settings { gap: 1e-6, time_limit: None, max_nodes: None, threads: 1, simd };
            let [mut plain, search] = [(); 2].map(|()| {
                let mut search =
                    Search::new(component.clone(), &settings, Termination::start(&settings, &|| false, None)).unwrap();
                search.solve_root(None, None);
                search
            });
            plain.tree.advance(u64::MAX / 2, usize::MAX);
            (search, plain.tree.incumbent.cost_j)
        })
    }

    /// Leaves the incumbent that drops every task.
    fn forget_incumbent(Tree { solver, incumbent, .. }: &mut Tree) {
        *incumbent = Incumbent::none(incumbent.gap);
        assert!(incumbent.try_assignment(solver, &solver.state.component.assignment(None), &[]));
    }

    #[test]
    fn the_restart_keeps_the_optimum() {
        for (Search { mut tree, .. }, optimum) in cases() {
            forget_incumbent(&mut tree);
            tree.restart();
            tree.advance(u64::MAX / 2, usize::MAX);
            assert!((tree.incumbent.cost_j / optimum - 1.0).abs() < 2e-6 && tree.dual_bound() <= optimum);
        }
    }

    #[test]
    fn the_decomposition_bounds_the_optimum_better_than_the_root() {
        for (mut search, optimum) in cases() {
            (0..300).for_each(|_| search.decompose(&ThreadPool::new(1)));
            let bound = search.decomposition.unwrap().bound;
            assert!(search.tree.root_bound < bound && bound <= optimum, "{bound} {optimum}");
        }
    }

    #[test]
    fn a_scan_of_the_frames_raises_the_bound_and_keeps_the_optimum() {
        let mut raised = 0;
        for (Search { mut tree, .. }, optimum) in cases().filter(|(search, _)| search.tree.component().has_frames) {
            tree.advance(u64::MAX / 2, usize::MAX);
            let Incumbent { options, costs, .. } = tree.incumbent.clone();
            tree.evaluate_root();
            let scan = frame_scan::FrameScan::new(&mut tree.solver, &[0.0; 3], 1.0001 * optimum);
            assert!(scan.bound() <= optimum, "{} {optimum}", scan.bound());
            raised += usize::from(scan.gain_j() > 1e-3 * optimum);
            for (frame, cell) in scan.narrow(&mut tree.solver).0.iter().zip(&tree.component().cells) {
                let senders = cell.users.clone().filter(|&user| tree.component().options[options[user]].sends());
                assert!((frame.min..=frame.max).contains(&senders.map(|user| costs[user].upload.seconds).sum()));
            }
        }
        assert!(raised > 0);
    }

    #[test]
    fn neighbourhoods_improve_a_poor_incumbent() {
        for (mut search, optimum) in cases() {
            forget_incumbent(&mut search.tree);
            (0..4).for_each(|_| search.search_neighbourhoods(usize::MAX, &ThreadPool::new(1)));
            assert!(search.tree.incumbent.cost_j < optimum + 1.1, "{} {optimum}", search.tree.incumbent.cost_j);
        }
    }
}
