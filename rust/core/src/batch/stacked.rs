//! The solutions of a batch, column by column. Workers write their rows in place, so nothing is
//! left for one thread to gather at the end.

use super::shelves::Shelves;
use coopmec_floor::model::allocation::{Allocation, CELL_FIELDS, CellResult, USER_FIELDS, UserResult};
use coopmec_floor::model::network::Network;
use coopmec_floor::model::solution::Solution;

pub struct Stacked {
    /// Each without its lists, which are in `columns` and `flows`.
    pub solutions: Vec<Option<Solution>>,
    /// The user fields, the cell fields and the links' prices, each for one problem after another.
    pub columns: Vec<Vec<f64>>,
    pub flows: Shelves,
}

/// Some consecutive rows of a [`Stacked`].
pub struct Rows<'a> {
    pub first: usize,
    solutions: &'a mut [Option<Solution>],
    columns: Vec<&'a mut [f64]>,
}

impl Stacked {
    pub fn new(network: &Network, size: usize) -> Self {
        let widths = USER_FIELDS.iter().map(|_| network.users).chain(CELL_FIELDS.iter().map(|_| network.cells));
        let columns = widths.chain([network.links]).map(|width| vec![0.0; size * width]).collect();
        Self { solutions: vec![None; size], columns, flows: Shelves::default() }
    }

    pub fn rows(&mut self) -> Rows<'_> {
        Rows {
            first: 0,
            solutions: &mut self.solutions,
            columns: self.columns.iter_mut().map(|c| &mut c[..]).collect(),
        }
    }
}

impl Rows<'_> {
    pub fn count(&self) -> usize {
        self.solutions.len()
    }

    /// Cuts off up to `count` rows from the front.
    pub fn take(&mut self, count: usize) -> Option<Self> {
        let (left, first) = (self.count(), self.first);
        let count = Some(count.min(left)).filter(|&count| count > 0)?;
        self.first += count;
        let columns = self.columns.iter_mut().map(|column| column.split_off_mut(..column.len() / left * count));
        Some(Self {
            first,
            columns: columns.collect::<Option<_>>()?,
            solutions: self.solutions.split_off_mut(..count)?,
        })
    }

    /// Keeps all of a solution but its flows.
    pub fn put(&mut self, row: usize, solution: Solution) {
        let Allocation { cost_j, energy_j, users, cells, link_prices, .. } = solution.allocation;
        let (for_users, others) = self.columns.split_at_mut(USER_FIELDS.len());
        let (for_cells, for_links) = others.split_at_mut(CELL_FIELDS.len());
        spread(&users, UserResult::values, for_users, row);
        spread(&cells, CellResult::values, for_cells, row);
        spread(&link_prices, |&price| [price], for_links, row);
        let allocation = Allocation { cost_j, energy_j, ..Allocation::default() };
        self.solutions[row] = Some(Solution { allocation, ..solution });
    }
}

/// A column that is 0 throughout is never written, and so takes no memory.
fn spread<T, const N: usize>(results: &[T], values: impl Fn(&T) -> [f64; N], columns: &mut [&mut [f64]], row: usize) {
    for (field, column) in columns[..N].iter_mut().enumerate() {
        let values = results.iter().map(|result| values(result)[field]);
        if values.clone().any(|value| value.to_bits() != 0) {
            column[row * results.len()..].iter_mut().zip(values).for_each(|(place, value)| *place = value);
        }
    }
}
