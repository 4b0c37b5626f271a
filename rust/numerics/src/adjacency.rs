//! Lists of indices in compressed sparse row form.

/// Marks a missing user, cell, link or route.
pub const NONE: u32 = u32::MAX;

#[derive(Clone)]
pub struct Adjacency {
    starts: Vec<u32>,
    rows: Vec<u32>,
}

impl Default for Adjacency {
    fn default() -> Self {
        Self { starts: vec![0], rows: Vec::new() }
    }
}

impl Adjacency {
    /// Groups the rows `0..keys.len()` by their key, keeping their order.
    pub fn new(keys: &[u32], groups: usize) -> Self {
        Self::of_pairs(keys.iter().enumerate().map(|(row, &key)| (key, row as u32)), groups)
    }

    /// Groups the second of each pair by the first, keeping their order.
    pub fn of_pairs(pairs: impl Iterator<Item = (u32, u32)> + Clone, groups: usize) -> Self {
        let mut starts = vec![0u32; groups + 2];
        pairs.clone().for_each(|(key, _)| starts[key as usize + 2] += 1);
        for group in 2..starts.len() {
            starts[group] += starts[group - 1];
        }
        let mut rows = vec![0; starts[groups + 1] as usize];
        pairs.for_each(|(key, row)| {
            let next = &mut starts[key as usize + 1];
            rows[*next as usize] = row;
            *next += 1;
        });
        starts.pop();
        Self { starts, rows }
    }

    /// Appends a group.
    pub fn push(&mut self, rows: impl IntoIterator<Item = u32>) {
        self.rows.extend(rows);
        self.starts.push(self.rows.len() as u32);
    }

    pub fn count(&self) -> usize {
        self.starts.len() - 1
    }

    #[inline]
    pub fn of(&self, group: usize) -> &[u32] {
        &self.rows[self.starts[group] as usize..self.starts[group + 1] as usize]
    }

    /// Where each group starts, and all rows.
    pub fn csr(&self) -> (&[u32], &[u32]) {
        (&self.starts, &self.rows)
    }

    /// For each of `rows` rows, the groups that hold it, in order.
    pub fn transposed(&self, rows: usize) -> Self {
        Self::of_pairs(
            (0..self.count()).flat_map(|group| self.of(group).iter().map(move |&row| (row, group as u32))),
            rows,
        )
    }
}
