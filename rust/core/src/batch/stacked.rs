//! The solutions of a batch, column by column. Workers write their rows in place, so nothing is
//! left for one thread to gather at the end.

use coopmec_model::allocation::{CELL_FIELDS, Flow, USER_FIELDS};
use coopmec_model::network::Network;
use coopmec_model::solution::Solution;

pub struct Stacked {
    /// Each without its users and cells, which are in `columns`.
    pub solutions: Vec<Option<Solution>>,
    /// The user fields and then the cell fields, each for one problem after another.
    pub columns: Vec<Vec<f64>>,
}

/// Some consecutive rows of a [`Stacked`].
pub struct Rows<'a> {
    pub first: usize,
    solutions: &'a mut [Option<Solution>],
    columns: Vec<&'a mut [f64]>,
}

impl Stacked {
    /// With one flow for each user.
    pub fn bytes(network: &Network, size: usize) -> usize {
        let numbers =
            network.users * USER_FIELDS.len() + network.cells * CELL_FIELDS.len() + network.links + network.rows();
        size * (numbers * size_of::<f64>() + network.users * size_of::<Flow>() + size_of::<Solution>())
    }

    pub fn new(network: &Network, size: usize) -> Self {
        let widths = USER_FIELDS.iter().map(|_| network.users).chain(CELL_FIELDS.iter().map(|_| network.cells));
        Self { solutions: vec![None; size], columns: widths.map(|width| vec![0.0; size * width]).collect() }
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

    pub fn put(&mut self, row: usize, mut solution: Solution) {
        let (users, cells) = self.columns.split_at_mut(USER_FIELDS.len());
        write_row(std::mem::take(&mut solution.allocation.users).iter().map(|user| user.values()), users, row);
        write_row(std::mem::take(&mut solution.allocation.cells).iter().map(|cell| cell.values()), cells, row);
        solution.allocation.flows.shrink_to_fit();
        solution.allocation.path_links.shrink_to_fit();
        self.solutions[row] = Some(solution);
    }
}

fn write_row<const N: usize>(results: impl ExactSizeIterator<Item = [f64; N]>, columns: &mut [&mut [f64]], row: usize) {
    let start = row * results.len();
    for (index, values) in results.enumerate() {
        columns.iter_mut().zip(values).for_each(|(column, value)| column[start + index] = value);
    }
}
