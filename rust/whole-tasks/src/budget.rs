//! Shares the budget between the parts' searches, in rounds that no thread's speed can change.

use crate::search::{Limits, Search};
use coopmec_model::settings::{Settings, Termination};
use coopmec_model::solution::{Reason, gap_is_closed};
use coopmec_numerics::thread_pool::ThreadPool;

/// The default budget, in the units of a [`crate::work::WorkCounter`].
const WORK: u64 = 3_500_000_000;
/// What each open part gets in the first round. It doubles with each.
const FIRST_SLICE: u64 = 2_000_000;

/// The roots of all parts count as one node.
pub fn nodes(searches: &[Search]) -> usize {
    1 + searches.iter().map(|search| search.nodes.saturating_sub(1)).sum::<usize>()
}

/// Searches until the gap on the total is closed, and returns what else ended it. `settled_j` is
/// the cost of the users in no part.
pub fn spend(
    searches: &mut [Search],
    settled_j: f64,
    settings: &Settings,
    termination: Termination,
    pool: &ThreadPool,
) -> Reason {
    let mut slice = FIRST_SLICE;
    loop {
        let total = |of: fn(&Search) -> f64| settled_j + searches.iter().map(of).sum::<f64>();
        let (cost, bound) = (total(|search| search.incumbent.cost_j), total(|search| search.bound()));
        let open = searches.iter().filter(|search| !search.is_finished).count();
        if bound == f64::INFINITY || gap_is_closed(cost, bound, 0.95 * settings.gap) {
            return Reason::Stalled;
        }
        if termination.should_stop() {
            return Reason::TimeLimit;
        }
        if open == 0 {
            return Reason::Stalled;
        }
        let left = match settings.max_nodes {
            Some(most) => Limits { work: u64::MAX, nodes: most.saturating_sub(nodes(searches)) },
            None => Limits {
                work: WORK.saturating_sub(searches.iter().map(|search| search.counter.work).sum()),
                nodes: usize::MAX,
            },
        };
        if left.work == 0 || left.nodes == 0 {
            return Reason::NodeLimit;
        }
        let mut served: Vec<_> = searches.iter_mut().filter(|search| !search.is_finished).take(left.nodes).collect();
        let share = Limits { work: slice.min(left.work.div_ceil(open as u64)), nodes: left.nodes / served.len() };
        pool.each(&mut served, |_, search| {
            search.advance(Limits {
                work: search.counter.work + share.work,
                nodes: search.nodes.saturating_add(share.nodes),
            });
        });
        slice = (2 * slice).min(WORK);
    }
}
