//! Branch and bound on many threads, with a result that does not depend on their number.
//!
//! The best open nodes are dealt out to workers, whose number follows from the search alone. Each does a fixed amount
//! of work, and then all hand back their nodes, incumbents and observations, in order.

use super::tree::Tree;
use crate::tuning::TUNING;
use coopmec_numerics::thread_pool::ThreadPool;

#[derive(Default)]
pub struct Workers<'a> {
    trees: Vec<Tree<'a>>,
}

impl<'a> Workers<'a> {
    /// Searches `main`'s nodes for one turn, and for at most this many nodes. Their effort is added to its own.
    pub fn advance(&mut self, main: &mut Tree<'a>, nodes: usize, pool: &ThreadPool) {
        let options = main.component().options.len();
        let wanted = (main.queue.open_nodes() / TUNING.nodes_per_worker).min(TUNING.max_worker_options / options);
        let wanted = wanted.min(TUNING.max_workers).min(nodes / TUNING.nodes_per_worker);
        let work = TUNING.turn_work.max(TUNING.turn_work_per_option * options as u64);
        if wanted < 2 || main.nodes < TUNING.min_parallel_nodes {
            return main.advance(work, nodes);
        }
        self.trees.extend((self.trees.len()..wanted).map_while(|_| main.worker()));
        let count = wanted.min(self.trees.len());
        self.share_observations(main);
        let trees = &mut self.trees[..count];
        main.empty_stack();
        for turn in 0..count * TUNING.nodes_per_worker {
            main.queue.pop().into_iter().for_each(|(bound, node)| trees[turn % count].queue.push(bound, node));
        }
        let before = Vec::from_iter(trees.iter().map(|tree| (tree.nodes, tree.solver.effort)));
        let incumbent = &main.incumbent;
        pool.each(trees, |_, tree| {
            if incumbent.cost_j < tree.incumbent.cost_j {
                tree.incumbent.clone_from(incumbent);
            }
            tree.is_finished = false;
            tree.advance(work, nodes / count);
            tree.empty_stack();
        });
        for (tree, (nodes, effort)) in trees.iter_mut().zip(before) {
            main.nodes += tree.nodes - nodes;
            main.solver.effort.add(tree.solver.effort.since(effort));
            main.queue.append(std::mem::take(&mut tree.queue));
            if tree.incumbent.cost_j < main.incumbent.cost_j {
                main.incumbent.clone_from(&tree.incumbent);
            }
        }
        // The main tree tells whether the search is over.
        if count == 0 || main.queue.next_bound().is_none_or(|bound| bound >= main.incumbent.cutoff()) {
            main.advance(1, 1);
        }
    }

    fn share_observations(&mut self, main: &mut Tree<'a>) {
        let mut all = Vec::from_iter(self.trees.iter_mut().chain([main]));
        for source in 0..all.len() {
            for (observation, child_j) in all[source].observations.replace(Vec::new()).unwrap_or_default() {
                let others = all.iter_mut().enumerate().filter(|(index, _)| *index != source);
                others.for_each(|(_, tree)| tree.pseudocosts.update(observation, child_j));
            }
        }
    }
}
