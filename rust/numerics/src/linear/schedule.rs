//! Which panels can be factorised at the same time.

use super::symbolic::Symbolic;
use std::ops::Range;

/// Products of vectors below which waking a thread costs more than it saves.
const MIN_SHARED_WORK: usize = 100_000;
/// No subtree has more than one of so many parts of all work.
const PARTS: usize = 16;

pub struct Schedule {
    /// Runs of panels that take updates only from each other, ascending. Empty if threads would not pay.
    pub subtrees: Vec<Range<usize>>,
    /// The top of the elimination tree: the other panels, which follow one by one, and whether each one's updates are
    /// worth sharing out.
    pub top: Vec<(usize, bool)>,
}

/// About the products of vectors in a panel's updates, with a scatter counted as eight.
fn work(symbolic: &Symbolic, panel: usize) -> usize {
    let each = symbolic.updates(panel).map(|update| {
        let source = &symbolic.panels[update.source];
        (source.height - update.columns.start).div_ceil(8) * update.columns.len().max(8) * (source.width + 8)
    });
    each.sum::<usize>() + symbolic.panels[panel].size() * 8
}

impl Schedule {
    pub fn new(symbolic: &Symbolic) -> Self {
        let works: Vec<usize> = (0..symbolic.panels.len()).map(|panel| work(symbolic, panel)).collect();
        let (total, mut top) = (works.iter().sum::<usize>(), Vec::<(usize, bool)>::new());
        let (most, mut subtrees) = (total / PARTS, Vec::<(Range<usize>, usize)>::new());
        if total < 2 * MIN_SHARED_WORK {
            return Self { subtrees: Vec::new(), top };
        }
        for (panel, &own) in works.iter().enumerate() {
            let earliest = symbolic.updates(panel).next().map_or(panel, |update| update.source);
            let needed = subtrees.partition_point(|(panels, _)| panels.end <= earliest);
            let work = match top.last() {
                Some(&(last, _)) if last >= earliest => usize::MAX,
                _ => own + subtrees[needed..].iter().map(|(_, work)| work).sum::<usize>(),
            };
            if work > most {
                top.push((panel, own > MIN_SHARED_WORK));
            } else {
                let first = subtrees.drain(needed..).next().map_or(panel, |(panels, _)| panels.start);
                subtrees.push((first..panel + 1, work));
            }
        }
        Self { subtrees: subtrees.into_iter().map(|(panels, _)| panels).collect(), top }
    }
}
