//! Moves values between a block's routes and the servers and links that they use.

use crate::groups::NONE;
use crate::lanes::{Lanes, WIDTH};
use crate::linear::entry;

/// One path of each cell in a block, by its rank. A missing path repeats the home server.
#[derive(Clone, Copy)]
pub struct Route {
    pub server: [u32; WIDTH],
    /// Its last link; `NONE` at home, and where the path is missing.
    pub link: [u32; WIDTH],
    /// The route without that link; 0 where there is no link.
    pub parent: [u32; WIDTH],
    /// The places of its server and of its last link in the shape's `resources`. The latter is
    /// `NONE` without a link, and unless links are shared.
    pub server_slot: [u32; WIDTH],
    pub link_slot: [u32; WIDTH],
}

/// A value for a route's server, and one for all its links.
#[derive(Clone, Copy, Default)]
pub struct Ends<T> {
    pub server: T,
    pub links: T,
}

impl<V: Lanes> Ends<[V; 1]> {
    #[inline(always)]
    pub fn add(&mut self, server: V, links: V) {
        self.server[0] += server;
        self.links[0] += links;
    }
}

/// How the values of a route's links make one.
#[derive(Clone, Copy, PartialEq)]
pub enum Along {
    Sum,
    Largest,
}

/// The slots of a route's server and of its last link, which is `NONE` unless shared; and the route without that link.
#[derive(Clone, Copy, PartialEq)]
struct Wire {
    server: u32,
    link: u32,
    parent: u32,
}

/// Lanes that are wired alike, so that their values move as one vector. Some may lack the last routes.
struct Bundle {
    /// 1 in those lanes, and 0 in the others.
    lanes: [f64; WIDTH],
    wires: Vec<Wire>,
}

impl Bundle {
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

pub struct Wiring {
    /// Mostly one, since a block's cells are of one size.
    bundles: Vec<Bundle>,
}

impl Wiring {
    pub(super) fn new(routes: &[Route], route_counts: &[u32; WIDTH]) -> Self {
        let mut bundles = Vec::<Bundle>::new();
        // Cells are in ascending order of their routes, so each bundle begins with its longest list.
        for lane in (0..WIDTH).rev().filter(|&lane| route_counts[lane] > 0) {
            let wires = routes[..route_counts[lane] as usize].iter().map(|route| Wire {
                server: route.server_slot[lane],
                link: route.link_slot[lane],
                parent: route.parent[lane],
            });
            let fits = |bundle: &Bundle| wires.clone().eq(bundle.wires.iter().copied().take(wires.len()));
            let index = bundles.iter().position(fits).unwrap_or_else(|| {
                bundles.push(Bundle { lanes: [0.0; WIDTH], wires: wires.collect() });
                bundles.len() - 1
            });
            bundles[index].lanes[lane] = 1.0;
        }
        Self { bundles }
    }

    /// Gives each route the value of its server, and that of its links.
    #[inline(always)]
    pub fn spread<V: Lanes>(&self, by_slot: &[V], along: Along, by_route: &mut [Ends<V>]) {
        for bundle in &self.bundles {
            for (route, wire) in bundle.wires.iter().enumerate() {
                bundle.set(&mut by_route[route].server, by_slot[wire.server as usize]);
                if let Some(&last) = by_slot.get(wire.link as usize) {
                    let before = by_route[wire.parent as usize].links;
                    let links = if along == Along::Sum { before + last } else { before.max(last) };
                    bundle.set(&mut by_route[route].links, links);
                }
            }
        }
    }

    /// Replaces `by_slot` with the totals of the routes' values on each server and link. It spoils `by_route`.
    #[inline(always)]
    pub fn total<V: Lanes, const N: usize>(&self, by_route: &mut [Ends<[V; N]>], by_slot: &mut [[V; N]]) {
        by_slot.fill([V::zero(); N]);
        for bundle in &self.bundles {
            for (route, wire) in bundle.wires.iter().enumerate().rev() {
                bundle.add(&mut by_slot[wire.server as usize], by_route[route].server);
                if let Some(totals) = by_slot.get_mut(wire.link as usize) {
                    let links = by_route[route].links;
                    bundle.add(totals, links);
                    if wire.parent > 0 {
                        bundle.add(&mut by_route[wire.parent as usize].links, links);
                    }
                }
            }
        }
    }

    /// Adds each route's entries for server and server, server and links, and links and links, to the matrix of slots.
    #[inline(always)]
    pub fn add_corners<V: Lanes>(&self, corners: &[[V; 3]], triangle: &mut [V]) {
        let triangle = triangle.as_chunks_mut().0;
        for bundle in &self.bundles {
            for (wire, corner) in bundle.wires.iter().zip(corners) {
                let chain = std::iter::successors(Some(wire), |wire| Some(&bundle.wires[wire.parent as usize]));
                let mut links = chain.take_while(|wire| wire.link != NONE).map(|wire| wire.link as usize);
                let server = wire.server as usize;
                bundle.add(&mut triangle[entry(server, server)], [corner[0]]);
                while let Some(link) = links.next() {
                    bundle.add(&mut triangle[entry(link, server)], [corner[1]]);
                    bundle.add(&mut triangle[entry(link, link)], [corner[2]]);
                    for other in links.clone() {
                        bundle.add(&mut triangle[entry(link, other)], [corner[2]]);
                    }
                }
            }
        }
    }
}
