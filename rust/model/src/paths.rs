//! Lists of paths from each cell. A path is a chain of links that visits no cell twice.

use coopmec_numerics::adjacency::{Adjacency, NONE};
use coopmec_numerics::failure::{Failure, check_memory};

/// Of users times their paths.
pub const MAX_ROUTES: usize = 50_000_000;
/// Of the links on all paths, added up. Without it a long chain would pass the other limit.
const MAX_PATH_LINKS: usize = 100_000_000;

/// A cell's paths form a tree, listed depth first from the empty path to the home server.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Path {
    /// The cell at its end.
    pub server: u32,
    /// Its last link, and the index among the cell's paths of the one without that link; `NONE` at home.
    pub link: u32,
    pub parent: u32,
    pub hops: u32,
}

/// The links of the path of this index among a cell's `paths`, from the last to the first.
#[inline]
pub fn links(paths: &[Path], path_index: usize) -> impl Iterator<Item = u32> + Clone + '_ {
    std::iter::successors(paths.get(path_index), |path| paths.get(path.parent as usize))
        .map(|path| path.link)
        .take_while(|&link| link != NONE)
}

/// A path's links, from the first to the last.
pub type Chain = Vec<u32>;

/// A cell that no user can send through has no paths.
#[derive(Clone)]
pub struct Paths {
    starts: Vec<u32>,
    paths: Vec<Path>,
    /// The most hops of any.
    pub longest: u32,
}

struct DepthFirst<'a> {
    leaving: &'a Adjacency,
    target: &'a [u32],
    max_hops: usize,
    visited: Vec<bool>,
    /// For each cell on the current path: the cell, its path's index, and the links still to try.
    stack: Vec<(u32, u32, std::slice::Iter<'a, u32>)>,
}

impl DepthFirst<'_> {
    /// Calls `visit` on each path from `home` until it returns false, after which this search must not be used again.
    fn walk(&mut self, home: u32, mut visit: impl FnMut(Path) -> bool) -> bool {
        let (mut found, mut path_index) = (Some(Path { server: home, link: NONE, parent: NONE, hops: 0 }), 0);
        while let Some(path) = found.take() {
            if !visit(path) {
                return false;
            }
            if (path.hops as usize) < self.max_hops {
                self.visited[path.server as usize] = true;
                self.stack.push((path.server, path_index, self.leaving.of(path.server as usize).iter()));
            }
            path_index += 1;
            found = self.next_path();
        }
        true
    }

    fn next_path(&mut self) -> Option<Path> {
        loop {
            let hops = self.stack.len() as u32;
            let (cell, parent, links) = self.stack.last_mut()?;
            if let Some(&link) = links.find(|&&link| !self.visited[self.target[link as usize] as usize]) {
                return Some(Path { server: self.target[link as usize], link, parent: *parent, hops });
            }
            self.visited[*cell as usize] = false;
            self.stack.pop();
        }
    }
}

impl Paths {
    /// Every path of up to `max_hops` links, unless that makes more than `max_routes`. `senders` counts the users that
    /// reach each cell. The paths are counted first, so that too many take no memory.
    pub fn all(
        senders: &[usize],
        leaving: &Adjacency,
        target: &[u32],
        max_hops: usize,
        max_routes: usize,
    ) -> Result<Option<Self>, Failure> {
        let cells = senders.len();
        let mut search = DepthFirst { leaving, target, max_hops, visited: vec![false; cells], stack: Vec::new() };
        let (mut count, mut routes, mut links) = (0, 0, 0);
        for cell in (0..cells).filter(|&cell| senders[cell] > 0) {
            let fits = search.walk(cell as u32, |path| {
                (count, routes, links) = (count + 1, routes + senders[cell], links + path.hops as usize);
                routes <= max_routes.min(MAX_ROUTES) && links <= MAX_PATH_LINKS
            });
            if !fits {
                return Ok(None);
            }
        }
        check_memory(count * size_of::<Path>(), "the paths")?;
        let (mut starts, mut paths) = (vec![0], Vec::with_capacity(count));
        for (cell, &senders) in senders.iter().enumerate() {
            if senders > 0 {
                search.walk(cell as u32, |path| {
                    paths.push(path);
                    true
                });
            }
            starts.push(paths.len() as u32);
        }
        Ok(Some(Self::new(starts, paths)))
    }

    /// Each cell's `chains` with all their prefixes. The result does not depend on their order, or on repeats.
    pub fn of_chains(senders: &[usize], target: &[u32], chains: &mut [Vec<Chain>]) -> Self {
        let (mut starts, mut paths) = (vec![0], Vec::new());
        for (cell, chains) in chains.iter_mut().enumerate() {
            let first = paths.len();
            if senders[cell] > 0 {
                paths.push(Path { server: cell as u32, link: NONE, parent: NONE, hops: 0 });
                chains.sort_unstable();
                // The last chain, and the indices of its prefixes.
                let (mut last, mut prefixes) = (&[][..], vec![0]);
                for chain in chains.iter() {
                    let common = chain.iter().zip(last).take_while(|(own, other)| own == other).count();
                    prefixes.truncate(common + 1);
                    for (before, &link) in chain.iter().enumerate().skip(common) {
                        prefixes.push((paths.len() - first) as u32);
                        let (parent, hops) = (prefixes[before], before as u32 + 1);
                        paths.push(Path { server: target[link as usize], link, parent, hops });
                    }
                    last = chain;
                }
            }
            starts.push(paths.len() as u32);
        }
        Self::new(starts, paths)
    }

    fn new(starts: Vec<u32>, paths: Vec<Path>) -> Self {
        Self { longest: paths.iter().map(|path| path.hops).max().unwrap_or(0), starts, paths }
    }

    pub fn chain(&self, cell: usize, path_index: usize) -> Chain {
        let mut chain: Chain = self.links(cell, path_index).collect();
        chain.reverse();
        chain
    }

    /// Of each cell's paths.
    pub fn chains(&self) -> Vec<Vec<Chain>> {
        let of_cell = |cell| (0..self.of(cell).len()).map(|path_index| self.chain(cell, path_index)).collect();
        (0..self.starts.len() - 1).map(of_cell).collect()
    }

    #[inline]
    pub fn of(&self, cell: usize) -> &[Path] {
        &self.paths[self.range(cell)]
    }

    /// The positions of a cell's paths among those of all cells.
    #[inline]
    pub fn range(&self, cell: usize) -> std::ops::Range<usize> {
        self.starts[cell] as usize..self.starts[cell + 1] as usize
    }

    pub fn count(&self) -> usize {
        self.paths.len()
    }

    /// The links of a cell's path, from the last to the first.
    #[inline]
    pub fn links(&self, cell: usize, path_index: usize) -> impl Iterator<Item = u32> + Clone + '_ {
        links(self.of(cell), path_index)
    }

    /// The index of the path from `cell` over `links`, if there is one.
    pub fn find(&self, cell: usize, links: &[u32]) -> Option<usize> {
        let paths = self.of(cell);
        links.iter().try_fold(0, |path_index, &link| {
            (path_index + 1..paths.len())
                .find(|&child| paths[child].link == link && paths[child].parent as usize == path_index)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn mesh(cells: u32, max_hops: usize) -> Option<Paths> {
        let pairs = (0..cells * cells).map(|pair| (pair / cells, pair % cells)).filter(|(from, to)| from != to);
        let (source, target): (Vec<u32>, Vec<u32>) = pairs.unzip();
        let senders: Vec<usize> = (0..cells).map(|cell| usize::from(cell == 1)).collect();
        Paths::all(&senders, &Adjacency::new(&source, cells as usize), &target, max_hops, 1000).unwrap()
    }

    #[test]
    fn lists_each_simple_path_once() {
        for (max_hops, count) in [(0, 1), (1, 4), (2, 10), (3, 16), (9, 16)] {
            let paths = mesh(4, max_hops).unwrap();
            assert_eq!((paths.of(0).len(), paths.of(1).len()), (0, count));
            for path_index in 0..count {
                let links = paths.chain(1, path_index);
                assert_eq!(
                    (paths.find(1, &links), links.len()),
                    (Some(path_index), paths.of(1)[path_index].hops as usize)
                );
            }
        }
    }

    #[test]
    fn lists_none_of_too_many() {
        assert!(mesh(30, 20).is_none());
    }

    #[test]
    fn the_longest_chains_give_back_all_paths() {
        let (paths, target) = (mesh(4, 3).unwrap(), [1, 2, 3, 0, 2, 3, 0, 1, 3, 0, 1, 2]);
        let mut chains = paths.chains();
        chains[1].retain(|chain| chain.len() == 3);
        chains[1].reverse();
        chains[1].extend([vec![3], vec![3], vec![]]);
        assert_eq!(Paths::of_chains(&[0, 1, 0, 0], &target, &mut chains).of(1), paths.of(1));
    }
}
