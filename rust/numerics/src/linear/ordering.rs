//! A fill-reducing order of the rows, and the elimination tree that follows from it.

use crate::adjacency::{Adjacency, NONE};
use crate::failure::{Failure, Poller, check_memory};

/// 4 GB of factor. A grid of a million cells needs a third of it.
const MAX_ENTRIES: usize = 500_000_000;

/// Most of this is the library's.
const BYTES_PER_PAIR: usize = 48;
const BYTES_PER_ROW: usize = 200;
const ORDERING: &str = "ordering the servers and links";

/// All but `permutation` is in the order of elimination.
pub struct EliminationTree {
    /// Each row's place in that order.
    pub permutation: Vec<u32>,
    /// For each row, the earlier columns in which the matrix has an entry.
    pub earlier: Adjacency,
    /// Each column's parent, and its number of entries below the factor's diagonal.
    pub parents: Vec<u32>,
    pub counts: Vec<usize>,
}

/// For each row, the lower ones that share a clique with it, ascending.
fn neighbours(rows: usize, cliques: &Adjacency, poller: &mut Poller) -> Result<Adjacency, Failure> {
    let (holders, mut seen_from, mut pairs) = (cliques.transposed(rows), vec![NONE; rows], Vec::new());
    for row in 0..rows as u32 {
        for &clique in holders.of(row as usize) {
            let (members, mut count) = (cliques.of(clique as usize), pairs.len());
            poller.add(members.len())?;
            if count + members.len() > pairs.capacity() {
                check_memory(2 * pairs.capacity() * size_of::<(u32, u32)>(), ORDERING)?;
            }
            pairs.resize(count + members.len(), (0, 0));
            // Each is written and then kept or not, since a branch here could not be predicted.
            for &other in members {
                pairs[count] = (other, row);
                count += usize::from((std::mem::replace(&mut seen_from[other as usize], row) != row) & (other > row));
            }
            pairs.truncate(count);
        }
    }
    check_memory(pairs.len() * BYTES_PER_PAIR + rows * BYTES_PER_ROW, ORDERING)?;
    Ok(Adjacency::of_pairs(pairs.iter().copied(), rows))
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

impl EliminationTree {
    pub fn new(rows: usize, cliques: &Adjacency, poller: &mut Poller) -> Result<Self, Failure> {
        let too_large = || {
            Failure::TooLarge(format!(
                "links: the backhaul couples these {rows} servers and shared links so densely that its factorisation \
                 would pass the limit of {MAX_ENTRIES} entries; use fewer or more local links"
            ))
        };
        let graph = neighbours(rows, cliques, poller)?;
        let permutation = elimination_order(&graph).ok_or_else(too_large)?;
        let pairs = (0..rows).flat_map(|row| graph.of(row).iter().map(move |&other| (row, other as usize)));
        let earlier = Adjacency::of_pairs(
            pairs.map(|(i, j)| (permutation[i].max(permutation[j]), permutation[i].min(permutation[j]))),
            rows,
        );
        let (mut parents, mut counts, mut seen_from) = (vec![NONE; rows], vec![0; rows], vec![NONE; rows]);
        let mut total = 0;
        for row in 0..rows as u32 {
            let before = total;
            seen_from[row as usize] = row;
            for mut column in earlier.of(row as usize).iter().map(|&column| column as usize) {
                while std::mem::replace(&mut seen_from[column], row) != row {
                    parents[column] = parents[column].min(row);
                    (counts[column], total) = (counts[column] + 1, total + 1);
                    column = parents[column] as usize;
                }
            }
            if total > MAX_ENTRIES {
                return Err(too_large());
            }
            poller.add(total - before)?;
        }
        Ok(Self { permutation, earlier, parents, counts })
    }
}
