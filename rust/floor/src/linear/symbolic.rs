//! The shape of a sparse Cholesky factor, in a fill-reducing order.
//!
//! Neighbouring columns with nearly the same rows are stored together as one dense *panel*.

use crate::groups::{Groups, NONE};

/// 4 GB of factor. A grid of a million cells needs a third of it.
const MOST_ENTRIES: usize = 500_000_000;
/// A panel's columns stay in the first-level cache while it updates others.
const MOST_COLUMNS: usize = 48;

/// Columns `first..first + width`, each with the panel's rows, from `start` on in the matrix.
#[derive(Clone, Copy)]
pub struct Panel {
    pub first: usize,
    pub width: usize,
    pub start: usize,
}

pub struct Analysis {
    /// Each row's place in the order of elimination. All else here is in that order.
    pub ranks: Vec<u32>,
    pub panels: Vec<Panel>,
    /// Each panel's rows, ascending: its own columns come first.
    pub rows: Groups,
    /// For each column, its panel and the place of its diagonal entry.
    pub owners: Vec<u32>,
    pub diagonals: Vec<u32>,
    pub size: usize,
}

/// For each row, the others that share a clique with it, ascending.
fn neighbours(rows: usize, cliques: &Groups) -> Groups {
    let (holders, mut seen_from, mut found) = (cliques.transposed(rows), vec![NONE; rows], Groups::default());
    for row in 0..rows as u32 {
        seen_from[row as usize] = row;
        let members = holders.of(row as usize).iter().flat_map(|&clique| cliques.of(clique as usize));
        found.push(members.copied().filter(|&other| std::mem::replace(&mut seen_from[other as usize], row) != row));
    }
    // The graph is symmetric, so this only sorts.
    found.transposed(rows)
}

/// Approximate minimum degree. Its order keeps each subtree of the elimination together.
fn elimination_order(graph: &Groups) -> Option<Vec<u32>> {
    let (starts, rows) = graph.parts();
    let signed = |values: &[u32]| values.iter().map(|&value| i64::from(value)).collect::<Vec<_>>();
    // The library wants at least one entry.
    if rows.is_empty() {
        return Some((0..graph.count() as u32).collect());
    }
    let ordered = amd::order(graph.count() as i64, &signed(starts), &signed(rows), &amd::Control::default());
    Some(ordered.ok()?.1.into_iter().map(|rank| rank as u32).collect())
}

/// Each column's parent in the elimination tree, and its number of entries below the diagonal.
fn tree(earlier: &Groups) -> Option<(Vec<u32>, Vec<usize>)> {
    let rows = earlier.count();
    let (mut parents, mut counts, mut seen_from) = (vec![NONE; rows], vec![0; rows], vec![NONE; rows]);
    let mut total = 0;
    for row in 0..rows as u32 {
        seen_from[row as usize] = row;
        for mut column in earlier.of(row as usize).iter().map(|&column| column as usize) {
            while std::mem::replace(&mut seen_from[column], row) != row {
                parents[column] = parents[column].min(row);
                (counts[column], total) = (counts[column] + 1, total + 1);
                column = parents[column] as usize;
            }
        }
        if total > MOST_ENTRIES {
            return None;
        }
    }
    Some((parents, counts))
}

/// A column joins its child's panel if that stores few zeros.
fn panels(parents: &[u32], counts: &[usize]) -> Vec<Panel> {
    let (mut panels, mut zeros) = (Vec::<Panel>::new(), 0);
    for column in 0..parents.len() {
        match panels.last_mut().filter(|panel| parents[column - 1] as usize == column && panel.width < MOST_COLUMNS) {
            Some(panel)
                if zeros + panel.width * (counts[column] + 1 - counts[column - 1])
                    <= 24 + panel.width * counts[column] / 8 =>
            {
                zeros += panel.width * (counts[column] + 1 - counts[column - 1]);
                panel.width += 1;
            }
            _ => {
                panels.push(Panel { first: column, width: 1, start: 0 });
                zeros = 0;
            }
        }
    }
    panels
}

/// A row belongs to each panel on the way up the tree from its entries to its own panel.
fn panel_rows(earlier: &Groups, parents: &[u32], panels: &[Panel], owners: &[u32]) -> Groups {
    let (mut seen_from, mut holders) = (vec![NONE; panels.len()], Groups::default());
    let mut found = Vec::new();
    for row in 0..earlier.count() {
        for mut column in [row as u32].iter().chain(earlier.of(row)).copied() {
            while let Some(&owner) = owners.get(column as usize).filter(|_| column as usize <= row) {
                if std::mem::replace(&mut seen_from[owner as usize], row as u32) == row as u32 {
                    break;
                }
                found.push(owner);
                let panel = panels[owner as usize];
                column = parents[panel.first + panel.width - 1];
            }
        }
        holders.push(found.drain(..));
    }
    holders.transposed(panels.len())
}

impl Analysis {
    pub fn new(rows: usize, cliques: &Groups) -> Result<Self, String> {
        Self::within_limit(&neighbours(rows, cliques)).ok_or_else(|| {
            format!(
                "links: the backhaul couples these {rows} servers and shared links so densely that its factorisation \
                 would pass the limit of {MOST_ENTRIES} entries; use fewer or more local links"
            )
        })
    }

    fn within_limit(graph: &Groups) -> Option<Self> {
        let (rows, ranks) = (graph.count(), elimination_order(graph)?);
        let pairs = (0..rows).flat_map(|row| graph.of(row).iter().map(move |&other| (row, other as usize)));
        let earlier = Groups::of_pairs(pairs.map(|(i, j)| (ranks[i], ranks[j])).filter(|(i, j)| j < i), rows);
        let (parents, counts) = tree(&earlier)?;
        let mut panels = panels(&parents, &counts);
        let owners: Vec<u32> =
            panels.iter().zip(0..).flat_map(|(panel, index)| std::iter::repeat_n(index, panel.width)).collect();
        let panel_rows = panel_rows(&earlier, &parents, &panels, &owners);
        let (mut size, mut diagonals) = (0, Vec::with_capacity(rows));
        for (index, panel) in panels.iter_mut().enumerate() {
            let height = panel_rows.of(index).len();
            diagonals.extend((0..panel.width).map(|column| (size + column * (height + 1)) as u32));
            (panel.start, size) = (size, size + panel.width * height);
        }
        Some(Self { ranks, panels, rows: panel_rows, owners, diagonals, size })
    }

    pub fn entry(&self, row: usize, column: usize) -> usize {
        let (row, column) = (self.ranks[row].max(self.ranks[column]), self.ranks[row].min(self.ranks[column]) as usize);
        let owner = self.owners[column] as usize;
        let below = &self.rows.of(owner)[column - self.panels[owner].first..];
        self.diagonals[column] as usize + below.partition_point(|&other| other < row)
    }
}
