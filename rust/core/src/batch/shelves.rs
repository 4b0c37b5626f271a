//! The flows of a batch's rows, whose number is not known beforehand.
//!
//! A list for each row would take ever new memory in small pages, and cost a tenth of a small solve. So a worker
//! copies them onto large shelves, and the next row is solved in the memory that this one gives back.

use coopmec_floor::model::allocation::Flow;
use std::ops::Range;

/// The flows that a shelf has room for at most, unless one row has more: 32 MB.
const MOST_FLOWS: usize = 1 << 19;

struct Shelf {
    flows: Vec<Flow>,
    path_links: Vec<u32>,
    /// Each row that it holds, with the places of its flows and of their links.
    rows: Vec<(usize, Range<usize>, Range<usize>)>,
}

#[derive(Default)]
pub struct Shelves(Vec<Shelf>);

impl Shelves {
    /// `rows_to_come` is about how many it will be given from this one on.
    pub fn put(&mut self, row: usize, flows: &[Flow], path_links: &[u32], rows_to_come: usize) {
        if self.0.last().is_none_or(|shelf| shelf.flows.capacity() - shelf.flows.len() < flows.len()) {
            let room = (flows.len() * rows_to_come).min(MOST_FLOWS).max(flows.len());
            self.0.push(Shelf {
                flows: Vec::with_capacity(room),
                path_links: Vec::with_capacity(room),
                rows: Vec::new(),
            });
        }
        if let Some(shelf) = self.0.last_mut() {
            shelf.rows.push((row, append(&mut shelf.flows, flows), append(&mut shelf.path_links, path_links)));
        }
    }

    pub fn merge(&mut self, other: Self) {
        self.0.extend(other.0);
    }

    /// The flows and the path links of each of `size` rows.
    pub fn by_row(&self, size: usize) -> Vec<(&[Flow], &[u32])> {
        let mut found = vec![Default::default(); size];
        for shelf in &self.0 {
            for (row, flows, links) in &shelf.rows {
                found[*row] = (&shelf.flows[flows.clone()], &shelf.path_links[links.clone()]);
            }
        }
        found
    }
}

fn append<T: Copy>(list: &mut Vec<T>, values: &[T]) -> Range<usize> {
    list.extend_from_slice(values);
    list.len() - values.len()..list.len()
}
