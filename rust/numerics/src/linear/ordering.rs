//! A fill-reducing order of the rows, and the elimination tree that follows from it.

use crate::adjacency::{Adjacency, NONE};

/// 4 GB of factor. A grid of a million cells needs a third of it.
pub const MAX_ENTRIES: usize = 500_000_000;

/// All but `permutation` is in the order of elimination.
pub struct Tree {
    /// Each row's place in that order.
    pub permutation: Vec<u32>,
    /// For each row, the earlier columns in which the matrix has an entry.
    pub earlier: Adjacency,
    /// Each column's parent, and its number of entries below the factor's diagonal.
    pub parents: Vec<u32>,
    pub counts: Vec<usize>,
}

/// For each row, the lower ones that share a clique with it, ascending.
fn neighbours(rows: usize, cliques: &Adjacency) -> Adjacency {
    let (holders, mut seen_from, mut pairs) = (cliques.transposed(rows), vec![NONE; rows], Vec::new());
    for row in 0..rows as u32 {
        for &clique in holders.of(row as usize) {
            let (members, mut count) = (cliques.of(clique as usize), pairs.len());
            pairs.resize(count + members.len(), (0, 0));
            // Each is written and then kept or not, since a branch here could not be predicted.
            for &other in members {
                pairs[count] = (other, row);
                count += usize::from((std::mem::replace(&mut seen_from[other as usize], row) != row) & (other > row));
            }
            pairs.truncate(count);
        }
    }
    Adjacency::of_pairs(pairs.iter().copied(), rows)
}

/// Approximate minimum degree. Its order keeps each subtree of the elimination together.
fn elimination_order(graph: &Adjacency) -> Option<Vec<u32>> {
    let (starts, rows) = graph.csr();
    let signed = |values: &[u32]| values.iter().map(|&value| i64::from(value)).collect::<Vec<_>>();
    // The library wants at least one entry.
    if rows.is_empty() {
        return Some((0..graph.count() as u32).collect());
    }
    let ordered = amd::order(graph.count() as i64, &signed(starts), &signed(rows), &amd::Control::default());
    Some(ordered.ok()?.1.into_iter().map(|permuted| permuted as u32).collect())
}

impl Tree {
    /// None if the factor would pass [`MAX_ENTRIES`].
    pub fn new(rows: usize, cliques: &Adjacency) -> Option<Self> {
        let graph = neighbours(rows, cliques);
        let permutation = elimination_order(&graph)?;
        let pairs = (0..rows).flat_map(|row| graph.of(row).iter().map(move |&other| (row, other as usize)));
        let earlier = Adjacency::of_pairs(
            pairs.map(|(i, j)| (permutation[i].max(permutation[j]), permutation[i].min(permutation[j]))),
            rows,
        );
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
            if total > MAX_ENTRIES {
                return None;
            }
        }
        Some(Self { permutation, earlier, parents, counts })
    }
}
