//! Who is where and what is linked: all that stays fixed while a problem's numbers vary.

use crate::paths::{Path, Paths};
use coopmec_numerics::adjacency::Adjacency;

pub struct Network {
    pub cells: usize,
    pub users: usize,
    pub links: usize,
    pub user_cell: Vec<u32>,
    pub source: Vec<u32>,
    pub target: Vec<u32>,
    /// The users of each cell.
    pub members: Adjacency,
    pub paths: Paths,
}

impl Network {
    pub fn new(
        cells: usize,
        user_cell: Vec<u32>,
        source: Vec<u32>,
        target: Vec<u32>,
        max_hops: usize,
    ) -> Result<Self, String> {
        let in_range = |indices: &[u32]| indices.iter().all(|&index| (index as usize) < cells);
        if source.len() != target.len() || !(in_range(&user_cell) && in_range(&source) && in_range(&target)) {
            return Err("a user or a link names a cell that does not exist".into());
        }
        let members = Adjacency::new(&user_cell, cells);
        let paths = Paths::new(&members, &Adjacency::new(&source, cells), &target, max_hops)?;
        Ok(Self { cells, users: user_cell.len(), links: source.len(), user_cell, source, target, members, paths })
    }

    /// Those of the user's cell.
    #[inline]
    pub fn paths_of(&self, user: usize) -> &[Path] {
        self.paths.of(self.user_cell[user] as usize)
    }

    /// One for each user and each of its paths.
    pub fn routes(&self) -> usize {
        (0..self.cells).map(|cell| self.members.of(cell).len() * self.paths.of(cell).len()).sum()
    }
}
