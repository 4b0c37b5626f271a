//! Disjoint sets, each named by its least member.

pub struct UnionFind {
    parents: Vec<u32>,
}

impl UnionFind {
    pub fn new(size: usize) -> Self {
        Self { parents: (0..size as u32).collect() }
    }

    #[inline]
    pub fn root(&mut self, mut member: usize) -> usize {
        while self.parents[member] as usize != member {
            self.parents[member] = self.parents[self.parents[member] as usize];
            member = self.parents[member] as usize;
        }
        member
    }

    #[inline]
    pub fn join(&mut self, first: usize, second: usize) {
        let (first, second) = (self.root(first), self.root(second));
        self.parents[first.max(second)] = first.min(second) as u32;
    }

    /// Each member's root.
    pub fn into_roots(mut self) -> Vec<u32> {
        (0..self.parents.len()).for_each(|member| self.parents[member] = self.root(member) as u32);
        self.parents
    }
}
