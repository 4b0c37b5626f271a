//! Symbolic factorisation: the structure of a sparse Cholesky factor.
//!
//! Neighbouring columns with nearly the same rows are stored together as one dense *panel*, a relaxed supernode.
//! That is divided into *row tiles* of eight rows, and a row tile holds one vector for each column.
//! After the row tiles come the reciprocals of the pivots.

use super::ordering::EliminationTree;
use crate::adjacency::{Adjacency, NONE};
use crate::failure::{Failure, Interrupt, Poller, check_memory};
use crate::lanes::WIDTH;
use std::ops::Range;
use std::sync::Arc;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

/// The rows of a panel that update another stay in the first-level cache.
pub const MAX_COLUMNS: usize = 6 * WIDTH;
/// A panel may store this many zeros, and one more for every so many entries.
const MAX_ZEROS: usize = 64;
const ENTRIES_PER_ZERO: usize = 6;

/// From so many rows, or pairs of rows in cliques, the ordering may take over a few hundredths of a second.
const MANY_ROWS: usize = 4000;
const MANY_PAIRS: usize = 4_000_000;
const POLL_INTERVAL: Duration = Duration::from_millis(10);

/// Columns `first..first + width`.
#[derive(Clone, Copy, Default)]
pub struct Panel {
    pub first: usize,
    pub width: usize,
    pub height: usize,
    /// The place of its first vector in the matrix, and of its first row tile's rows.
    pub start: usize,
    first_row_tile: usize,
}

impl Panel {
    #[inline(always)]
    pub fn row_tiles(&self) -> usize {
        self.height.div_ceil(WIDTH)
    }

    /// The vectors of its row tiles.
    #[inline(always)]
    pub fn size(&self) -> usize {
        self.row_tiles() * self.width
    }

    #[inline(always)]
    pub fn end(&self) -> usize {
        self.start + self.size() + self.width.div_ceil(WIDTH)
    }

    /// The place in the matrix of the entry in its row and column of these indices.
    #[inline(always)]
    fn entry(&self, row: usize, column: usize) -> usize {
        (self.start + row / WIDTH * self.width + column) * WIDTH + row % WIDTH
    }
}

/// An earlier panel, and the places of those of its rows that are a later one's columns.
pub struct Update {
    pub source: usize,
    pub columns: Range<usize>,
}

pub struct Symbolic {
    /// Each row's position in the order of elimination. All else here is in that order.
    pub permutation: Vec<u32>,
    pub panels: Vec<Panel>,
    /// Each row tile's rows, ascending: a panel's own columns come first. One row past the last fills the gaps.
    rows: Vec<[u32; WIDTH]>,
    /// For each column, its panel.
    owners: Vec<u32>,
    updates: Vec<Update>,
    /// For each panel, its places in `updates`.
    updates_of: Adjacency,
}

/// A column joins its child's panel if that stores few zeros.
fn panels(EliminationTree { parents, counts, .. }: &EliminationTree) -> Vec<Panel> {
    let (mut panels, mut zeros) = (Vec::<Panel>::new(), 0);
    for (column, &count) in counts.iter().enumerate() {
        let child =
            panels.last_mut().filter(|panel| parents[column - 1] as usize == column && panel.width < MAX_COLUMNS);
        let more = child.as_ref().map_or(0, |panel| panel.width * (count + 1 - counts[column - 1]));
        match child {
            Some(panel) if zeros + more <= MAX_ZEROS + panel.width * count / ENTRIES_PER_ZERO => {
                (panel.width, panel.height, zeros) = (panel.width + 1, panel.width + 1 + count, zeros + more);
            }
            _ => {
                panels.push(Panel { first: column, width: 1, height: 1 + count, ..Panel::default() });
                zeros = 0;
            }
        }
    }
    let mut before = Panel::default();
    for panel in &mut panels {
        (panel.start, panel.first_row_tile) = (before.end(), before.first_row_tile + before.row_tiles());
        before = *panel;
    }
    panels
}

/// A row belongs to each panel on the way up the tree from its entries to its own panel.
fn panel_rows(tree: &EliminationTree, panels: &[Panel], owners: &[u32]) -> Vec<[u32; WIDTH]> {
    let mut row_tiles = vec![[owners.len() as u32; WIDTH]; panels.iter().map(Panel::row_tiles).sum()];
    let (rows, mut seen_from) = (row_tiles.as_flattened_mut(), vec![NONE; panels.len()]);
    let mut ends: Vec<usize> = panels.iter().map(|panel| panel.first_row_tile * WIDTH).collect();
    for row in 0..owners.len() as u32 {
        for mut column in [row].iter().chain(tree.earlier.of(row as usize)).copied() {
            while column <= row {
                let owner = owners[column as usize] as usize;
                if std::mem::replace(&mut seen_from[owner], row) == row {
                    break;
                }
                rows[ends[owner]] = row;
                ends[owner] += 1;
                column = tree.parents[panels[owner].first + panels[owner].width - 1];
            }
        }
    }
    row_tiles
}

impl Symbolic {
    /// The library that orders the rows cannot be stopped. So a long analysis gets a thread of its own, which is
    /// abandoned when `should_stop`, and then ends at its next poll.
    pub fn analyse(rows: usize, cliques: &Adjacency, should_stop: Interrupt) -> Result<Self, Failure> {
        let pairs: usize = (0..cliques.count()).map(|clique| cliques.of(clique).len().pow(2)).sum();
        if rows >= MANY_ROWS || pairs >= MANY_PAIRS {
            let (awaited, (sender, receiver)) = (Arc::new(()), channel());
            let (caller, cliques) = (Arc::downgrade(&awaited), cliques.clone());
            let work = move || sender.send(Self::new(rows, &cliques, &|| caller.strong_count() == 0)).is_ok();
            if std::thread::Builder::new().spawn(work).is_ok() {
                loop {
                    match receiver.recv_timeout(POLL_INTERVAL) {
                        Ok(result) => return result,
                        Err(RecvTimeoutError::Timeout) if should_stop() => return Err(Failure::Interrupted),
                        Err(RecvTimeoutError::Timeout) => {}
                        Err(RecvTimeoutError::Disconnected) => panic!("the analysis panicked"),
                    }
                }
            }
        }
        Self::new(rows, cliques, should_stop)
    }

    fn new(rows: usize, cliques: &Adjacency, should_stop: Interrupt) -> Result<Self, Failure> {
        let tree = EliminationTree::new(rows, cliques, &mut Poller::new(should_stop))?;
        let panels = panels(&tree);
        check_memory(panels.iter().map(|panel| 16 * panel.height + 32).sum(), "the structure of the factor")?;
        let owners: Vec<u32> =
            panels.iter().zip(0..).flat_map(|(panel, index)| std::iter::repeat_n(index, panel.width)).collect();
        let (rows, (updates, updates_of)) = (panel_rows(&tree, &panels, &owners), Default::default());
        let mut symbolic = Self { permutation: tree.permutation, panels, rows, owners, updates, updates_of };
        symbolic.list_updates();
        Ok(symbolic)
    }

    fn list_updates(&mut self) {
        let (mut updates, mut targets) = (Vec::new(), Vec::new());
        for (source, panel) in self.panels.iter().enumerate() {
            let (below, mut first) = (&self.rows(panel).as_flattened()[panel.width..panel.height], panel.width);
            for rows in below.chunk_by(|&one, &other| self.owners[one as usize] == self.owners[other as usize]) {
                targets.push(self.owners[rows[0] as usize]);
                updates.push(Update { source, columns: first..first + rows.len() });
                first += rows.len();
            }
        }
        (self.updates, self.updates_of) = (updates, Adjacency::new(&targets, self.panels.len()));
    }

    /// The vectors that the matrix takes.
    pub fn size(&self) -> usize {
        self.panels.last().map_or(0, Panel::end)
    }

    #[inline(always)]
    pub fn rows(&self, panel: &Panel) -> &[[u32; WIDTH]] {
        &self.rows[panel.first_row_tile..][..panel.row_tiles()]
    }

    /// From the earliest source to the latest.
    #[inline(always)]
    pub fn updates(&self, panel: usize) -> impl Iterator<Item = &Update> {
        self.updates_of.of(panel).iter().map(|&update| &self.updates[update as usize])
    }

    #[inline]
    pub fn diagonal(&self, row: usize) -> usize {
        let permuted = self.permutation[row] as usize;
        let panel = &self.panels[self.owners[permuted] as usize];
        panel.entry(permuted - panel.first, permuted - panel.first)
    }

    #[inline]
    pub fn entry(&self, row: usize, column: usize) -> usize {
        let (row, column) = (
            self.permutation[row].max(self.permutation[column]),
            self.permutation[row].min(self.permutation[column]) as usize,
        );
        let panel = &self.panels[self.owners[column] as usize];
        let place = match row as usize - panel.first {
            own if own < panel.width => own,
            _ => self.rows(panel).as_flattened().partition_point(|&other| other < row),
        };
        panel.entry(place, column - panel.first)
    }
}
