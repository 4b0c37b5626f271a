//! Who is where and what is linked: all that stays fixed while a problem's numbers vary.

use super::layout::{self, Shape};
use super::problem::{COLUMN_NAMES, Column, Columns};
use crate::linear::Pattern;

/// Marks a lane with no user, cell or link.
pub const NONE: u32 = u32::MAX;

/// Rows grouped by a key, keeping their order.
pub struct Groups {
    starts: Vec<u32>,
    rows: Vec<u32>,
}

impl Groups {
    pub fn new(keys: &[u32], groups: usize) -> Self {
        let mut starts = vec![0u32; groups + 2];
        for &key in keys {
            starts[key as usize + 2] += 1;
        }
        for group in 2..starts.len() {
            starts[group] += starts[group - 1];
        }
        let mut rows = vec![0; keys.len()];
        for (row, &key) in keys.iter().enumerate() {
            let next = &mut starts[key as usize + 1];
            rows[*next as usize] = row as u32;
            *next += 1;
        }
        Self { starts, rows }
    }

    pub fn of(&self, group: usize) -> &[u32] {
        &self.rows[self.starts[group] as usize..self.starts[group + 1] as usize]
    }
}

/// A problem's structure, analysed once: the lane layout and the sparsity of the price system.
pub struct Network {
    pub cells: usize,
    pub users: usize,
    pub links: usize,
    pub(crate) shapes: Vec<Shape>,
    pub(crate) pattern: Pattern,
    /// For each user: its block, and its row times the lane width plus its lane.
    pub(crate) places: Vec<(u32, u32)>,
}

impl Network {
    pub fn new(cells: usize, user_cell: &[u32], source: &[u32], target: &[u32]) -> Result<Self, String> {
        let in_range = |indices: &[u32]| indices.iter().all(|&index| (index as usize) < cells);
        if source.len() != target.len() || !(in_range(user_cell) && in_range(source) && in_range(target)) {
            return Err("a user or a link names a cell that does not exist".into());
        }
        let mut shapes = layout::pack(cells, &Groups::new(user_cell, cells), &Groups::new(source, cells), target);
        let pattern = Pattern::analyse(cells, &mut shapes)?;
        let places = layout::places(&shapes, user_cell.len());
        Ok(Self { cells, users: user_cell.len(), links: source.len(), shapes, pattern, places })
    }

    /// The number of rows of the column at `index`.
    pub fn rows(&self, index: usize) -> usize {
        match index {
            _ if index < Column::TaskBits as usize => self.cells,
            _ if index < Column::RateBps as usize => self.users,
            _ => self.links,
        }
    }

    pub fn check(&self, columns: &Columns) -> Result<(), String> {
        match (0..COLUMN_NAMES.len()).find(|&index| columns.0[index].len() != self.rows(index)) {
            Some(index) => Err(format!("{} must have {} rows", COLUMN_NAMES[index], self.rows(index))),
            None => Ok(()),
        }
    }

    /// Vectors of eight routes: the measure of how long one pass over the problem takes.
    pub fn work(&self) -> usize {
        self.shapes.iter().map(|shape| shape.users.len() * shape.servers.len()).sum()
    }
}
