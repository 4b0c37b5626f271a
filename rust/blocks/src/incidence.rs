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

/// Lanes with the same incidence, so that their values move as one vector. Some may lack the last routes.
struct LaneGroup {
    /// 1 in those lanes, and 0 in the others.
    lanes: [f64; WIDTH],
    paths: Vec<PathEntry>,
}

impl LaneGroup {
    #[inline(always)]
    fn add<V: Lanes, const N: usize>(&self, totals: &mut [V; N], values: [V; N]) {
        for (total, value) in totals.iter_mut().zip(values) {
            *total = V::from_array(self.lanes).if_positive(*total + value, *total);
        }
    }

    #[inline(always)]
    fn set<V: Lanes>(&self, place: &mut V, value: V) {
        *place = V::from_array(self.lanes).if_positive(value, *place);
    }
}

pub struct Incidence {
    /// Mostly one, since a block's cells are of one size.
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
                groups.push(LaneGroup { lanes: [0.0; WIDTH], paths: paths.collect() });
                groups.len() - 1
            });
            groups[index].lanes[lane] = 1.0;
        }
        Self { groups }
    }

    /// Gives each route the value of its server, and that of its links.
    #[inline(always)]
    pub fn gather<V: Lanes>(&self, by_resource: &[V], reduction: Reduction, by_route: &mut [ServerAndLinks<V>]) {
        for group in &self.groups {
            for (route, path) in group.paths.iter().enumerate() {
                group.set(&mut by_route[route].server, by_resource[path.server as usize]);
                if let Some(&last) = by_resource.get(path.link as usize) {
                    let before = by_route[path.parent as usize].links;
                    let links = if reduction == Reduction::Sum { before + last } else { before.max(last) };
                    group.set(&mut by_route[route].links, links);
                }
            }
        }
    }

    /// Replaces `by_resource` with the totals of the routes' values on each server and link. It overwrites `by_route`.
    #[inline(always)]
    pub fn accumulate<V: Lanes, const N: usize>(
        &self,
        by_route: &mut [ServerAndLinks<[V; N]>],
        by_resource: &mut [[V; N]],
    ) {
        by_resource.fill([V::zero(); N]);
        for group in &self.groups {
            for (route, path) in group.paths.iter().enumerate().rev() {
                group.add(&mut by_resource[path.server as usize], by_route[route].server);
                if let Some(totals) = by_resource.get_mut(path.link as usize) {
                    let links = by_route[route].links;
                    group.add(totals, links);
                    if path.parent > 0 {
                        group.add(&mut by_route[path.parent as usize].links, links);
                    }
                }
            }
        }
    }

    /// Adds each route's entries for server and server, server and links, and links and links, to the cell's matrix.
    #[inline(always)]
    pub fn add_hessians<V: Lanes>(&self, hessians: &[[V; 3]], triangle: &mut [V]) {
        let triangle = triangle.as_chunks_mut().0;
        for group in &self.groups {
            for (path, hessian) in group.paths.iter().zip(hessians) {
                let chain = std::iter::successors(Some(path), |path| Some(&group.paths[path.parent as usize]));
                let mut links = chain.take_while(|path| path.link != NONE).map(|path| path.link as usize);
                let server = path.server as usize;
                group.add(&mut triangle[entry(server, server)], [hessian[0]]);
                while let Some(link) = links.next() {
                    group.add(&mut triangle[entry(link, server)], [hessian[1]]);
                    group.add(&mut triangle[entry(link, link)], [hessian[2]]);
                    for other in links.clone() {
                        group.add(&mut triangle[entry(link, other)], [hessian[2]]);
                    }
                }
            }
        }
    }
}
