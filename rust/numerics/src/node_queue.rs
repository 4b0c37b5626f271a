//! The open nodes of a best-first branch and bound.

use std::cmp::Ordering;
use std::collections::BinaryHeap;

struct Entry<Node> {
    bound: f64,
    /// Counts the pushes.
    sequence: usize,
    node: Node,
}

impl<Node> Ord for Entry<Node> {
    /// The lowest bound is the greatest; of equals the newest, so that a search dives.
    fn cmp(&self, other: &Self) -> Ordering {
        other.bound.total_cmp(&self.bound).then(self.sequence.cmp(&other.sequence))
    }
}

impl<Node> PartialOrd for Entry<Node> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<Node> PartialEq for Entry<Node> {
    fn eq(&self, other: &Self) -> bool {
        self.sequence == other.sequence
    }
}

impl<Node> Eq for Entry<Node> {}

pub struct NodeQueue<Node> {
    open: BinaryHeap<Entry<Node>>,
    pushed: usize,
    /// The lowest bound of the nodes that are not searched further.
    pruned: f64,
}

impl<Node> Default for NodeQueue<Node> {
    fn default() -> Self {
        Self { open: BinaryHeap::new(), pushed: 0, pruned: f64::INFINITY }
    }
}

impl<Node> NodeQueue<Node> {
    pub fn push(&mut self, bound: f64, node: Node) {
        self.pushed += 1;
        self.open.push(Entry { bound, sequence: self.pushed, node });
    }

    /// The open node with the lowest bound.
    pub fn pop(&mut self) -> Option<(f64, Node)> {
        self.open.pop().map(|entry| (entry.bound, entry.node))
    }

    /// That of the node which `pop` would return.
    pub fn next_bound(&self) -> Option<f64> {
        self.open.peek().map(|entry| entry.bound)
    }

    pub fn open_nodes(&self) -> usize {
        self.open.len()
    }

    /// Takes over another queue's open and pruned nodes.
    pub fn append(&mut self, other: Self) {
        self.prune(other.pruned);
        other.open.into_sorted_vec().into_iter().for_each(|entry| self.push(entry.bound, entry.node));
    }

    /// Records the bound of a node that is pruned.
    pub fn prune(&mut self, bound: f64) {
        self.pruned = self.pruned.min(bound);
    }

    /// The bound on all nodes that are open or pruned: infinite if there are none.
    pub fn bound(&self) -> f64 {
        self.open.peek().map_or(self.pruned, |entry| entry.bound.min(self.pruned))
    }
}
