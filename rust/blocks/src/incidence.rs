//! The incidence matrix `A` of a block's routes and the servers and links that they use: `A' y`, `A x` and `A D A'`.

use coopmec_numerics::adjacency::NONE;
use coopmec_numerics::lanes::{Lanes, WIDTH};
use coopmec_numerics::linear::entry;

/// One path of each cell in a block, by its index. A missing path repeats the home server.
#[derive(Clone, Copy)]
pub struct PathLanes {
    pub server: [u32; WIDTH],
    /// Its last link; `NONE` at home, and where the path is missing.
    pub link: [u32; WIDTH],
    /// The route without that link; 0 where there is no link.
    pub parent: [u32; WIDTH],
    /// The local indices of its server and of its last link. The latter is
    /// `NONE` without a link, and unless links are shared.
    pub local_server: [u32; WIDTH],
    pub local_link: [u32; WIDTH],
}

/// A value for a route's server, and one for all its links.
#[derive(Clone, Copy, Default)]
pub struct ServerAndLinks<T> {
    pub server: T,
    pub links: T,
}

impl<V: Lanes> ServerAndLinks<[V; 1]> {
    #[inline(always)]
    pub fn add(&mut self, server: V, links: V) {
        self.server[0] += server;
        self.links[0] += links;
    }
}

/// How the values of a route's links make one.
#[derive(Clone, Copy, PartialEq)]
pub enum Reduction {
    Sum,
    Max,
}

/// The local indices of a route's server and of its last link, which is `NONE` unless shared; and the route without
/// that link.
#[derive(Clone, Copy, PartialEq)]
struct PathEntry {
    server: u32,
    link: u32,
    parent: u32,
}

/// Lanes with the same incidence, so that their values move together. Some may lack the last routes.
struct LaneGroup {
    /// 1 in those lanes, and 0 in the others.
    mask: [f64; WIDTH],
    /// The first lane and the count, if the lanes are neighbours and the block has other groups; else the count is 0.
    run: (usize, usize),
    paths: Vec<PathEntry>,
}

/// A way to reach a group's lanes in a vector.
trait Selection<V>: Copy {
    type Values: Copy;

    fn read(self, vector: &V) -> Self::Values;
    fn write(self, vector: &mut V, values: Self::Values);
    fn combine(first: Self::Values, second: Self::Values, reduction: Reduction) -> Self::Values;

    #[inline(always)]
    fn add(self, total: &mut V, values: Self::Values) {
        self.write(total, Self::combine(self.read(total), values, Reduction::Sum));
    }
}

/// Works on whole vectors, and blends the results.
#[derive(Clone, Copy)]
struct Mask<V>(V);

impl<V: Lanes> Selection<V> for Mask<V> {
    type Values = V;

    #[inline(always)]
    fn read(self, vector: &V) -> V {
        *vector
    }

    #[inline(always)]
    fn write(self, vector: &mut V, values: V) {
        *vector = self.0.if_positive(values, *vector);
    }

    #[inline(always)]
    fn combine(first: V, second: V, reduction: Reduction) -> V {
        if reduction == Reduction::Sum { first + second } else { first.max(second) }
    }
}

/// Works on `COUNT` neighbouring lanes from this one on. With several hops each cell is a group of its own, and whole
/// vectors would multiply the work by the cells of a block.
#[derive(Clone, Copy)]
struct Run<const COUNT: usize>(usize);

impl<V: Lanes, const COUNT: usize> Selection<V> for Run<COUNT> {
    type Values = [f64; COUNT];

    #[inline(always)]
    fn read(self, vector: &V) -> [f64; COUNT] {
        vector.as_array().as_chunks().0[self.0 % WIDTH / COUNT]
    }

    #[inline(always)]
    fn write(self, vector: &mut V, values: [f64; COUNT]) {
        vector.as_array_mut().as_chunks_mut().0[self.0 % WIDTH / COUNT] = values;
    }

    #[inline(always)]
    fn combine(mut first: [f64; COUNT], second: [f64; COUNT], reduction: Reduction) -> [f64; COUNT] {
        for (own, other) in first.iter_mut().zip(second) {
            *own = if reduction == Reduction::Sum { *own + other } else { own.max(other) };
        }
        first
    }
}

/// Calls a method of each group, with the selection that suits it. Runs need no vector instructions, and stay out of
/// line.
macro_rules! each_group {
    ($incidence:expr, $method:ident($($argument:expr),*)) => {
        for group in &$incidence.groups {
            match group.run {
                (_, 0) => group.$method(Mask(V::from_array(group.mask)), $($argument),*),
                (first, count) => out_of_line(|| match count {
                    1 => group.$method(Run::<1>(first), $($argument),*),
                    2 => group.$method(Run::<2>(first), $($argument),*),
                    _ => group.$method(Run::<4>(first), $($argument),*),
                }),
            }
        }
    };
}

#[inline(never)]
fn out_of_line(work: impl FnOnce()) {
    work();
}

impl LaneGroup {
    #[inline(always)]
    fn gather<V, S: Selection<V>>(
        &self,
        lanes: S,
        by_resource: &[V],
        reduction: Reduction,
        by_route: &mut [ServerAndLinks<V>],
    ) {
        for (route, path) in self.paths.iter().enumerate() {
            lanes.write(&mut by_route[route].server, lanes.read(&by_resource[path.server as usize]));
            if let Some(last) = by_resource.get(path.link as usize) {
                let links = S::combine(lanes.read(&by_route[path.parent as usize].links), lanes.read(last), reduction);
                lanes.write(&mut by_route[route].links, links);
            }
        }
    }

    #[inline(always)]
    fn accumulate<V, const N: usize>(
        &self,
        lanes: impl Selection<V>,
        by_route: &mut [ServerAndLinks<[V; N]>],
        by_resource: &mut [[V; N]],
    ) {
        for (route, path) in self.paths.iter().enumerate().rev() {
            for (total, value) in by_resource[path.server as usize].iter_mut().zip(&by_route[route].server) {
                lanes.add(total, lanes.read(value));
            }
            if let Some(totals) = by_resource.get_mut(path.link as usize) {
                for (item, total) in totals.iter_mut().enumerate() {
                    let links = lanes.read(&by_route[route].links[item]);
                    lanes.add(total, links);
                    if path.parent > 0 {
                        lanes.add(&mut by_route[path.parent as usize].links[item], links);
                    }
                }
            }
        }
    }

    #[inline(always)]
    fn add_hessians<V>(&self, lanes: impl Selection<V>, hessians: &[[V; 3]], triangle: &mut [V]) {
        for (path, [on_server, mixed, on_links]) in self.paths.iter().zip(hessians) {
            let chain = std::iter::successors(Some(path), |path| Some(&self.paths[path.parent as usize]));
            let mut links = chain.take_while(|path| path.link != NONE).map(|path| path.link as usize);
            let (server, mixed, on_links) = (path.server as usize, lanes.read(mixed), lanes.read(on_links));
            lanes.add(&mut triangle[entry(server, server)], lanes.read(on_server));
            while let Some(link) = links.next() {
                lanes.add(&mut triangle[entry(link, server)], mixed);
                lanes.add(&mut triangle[entry(link, link)], on_links);
                for other in links.clone() {
                    lanes.add(&mut triangle[entry(link, other)], on_links);
                }
            }
        }
    }
}

pub struct Incidence {
    /// With one hop, a block has a single group.
    groups: Vec<LaneGroup>,
}

impl Incidence {
    pub(super) fn new(routes: &[PathLanes], route_counts: &[u32; WIDTH]) -> Self {
        let mut groups = Vec::<LaneGroup>::new();
        // Cells are in ascending order of their routes, so each group begins with its longest list.
        for lane in (0..WIDTH).rev().filter(|&lane| route_counts[lane] > 0) {
            let paths = routes[..route_counts[lane] as usize].iter().map(|route| PathEntry {
                server: route.local_server[lane],
                link: route.local_link[lane],
                parent: route.parent[lane],
            });
            let fits = |group: &LaneGroup| paths.clone().eq(group.paths.iter().copied().take(paths.len()));
            let index = groups.iter().position(fits).unwrap_or_else(|| {
                groups.push(LaneGroup { mask: [0.0; WIDTH], run: (0, 0), paths: paths.collect() });
                groups.len() - 1
            });
            groups[index].mask[lane] = 1.0;
        }
        if groups.len() > 1 {
            for LaneGroup { mask, run, .. } in &mut groups {
                let (first, count) =
                    (mask.iter().take_while(|&&own| own == 0.0).count(), mask.iter().sum::<f64>() as usize);
                if count.is_power_of_two() && first % count == 0 && !mask[first..first + count].contains(&0.0) {
                    *run = (first, count);
                }
            }
        }
        Self { groups }
    }

    /// Gives each route the value of its server, and that of its links.
    #[inline(always)]
    pub fn gather<V: Lanes>(&self, by_resource: &[V], reduction: Reduction, by_route: &mut [ServerAndLinks<V>]) {
        each_group!(self, gather(by_resource, reduction, by_route));
    }

    /// Replaces `by_resource` with the totals of the routes' values on each server and link. It overwrites `by_route`.
    #[inline(always)]
    pub fn accumulate<V: Lanes, const N: usize>(
        &self,
        by_route: &mut [ServerAndLinks<[V; N]>],
        by_resource: &mut [[V; N]],
    ) {
        by_resource.fill([V::zero(); N]);
        each_group!(self, accumulate(by_route, by_resource));
    }

    /// Adds each route's entries for server and server, server and links, and links and links, to the cell's matrix.
    #[inline(always)]
    pub fn add_hessians<V: Lanes>(&self, hessians: &[[V; 3]], triangle: &mut [V]) {
        each_group!(self, add_hessians(hessians, triangle));
    }
}
