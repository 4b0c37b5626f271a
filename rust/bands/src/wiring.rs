//! Moves values between a block's routes and the servers and links that they use.

use coopmec_floor::groups::NONE;
use coopmec_floor::lanes::memory::gather;
use coopmec_floor::lanes::{Lanes, WIDTH};
use coopmec_floor::layout::Shape;

/// Out of line, since copies of it would add seconds to the build.
#[inline(never)]
pub fn zeros<V: Lanes>(count: usize) -> Vec<V> {
    vec![V::zero(); count]
}

/// The place of an entry in a lower triangle that is stored by rows.
#[inline(always)]
pub fn entry(row: usize, column: usize) -> usize {
    row.max(column) * (row.max(column) + 1) / 2 + row.min(column)
}

/// A value for a route's server, and one for all its links.
#[derive(Clone, Copy, Default)]
pub struct Ends<T> {
    pub server: T,
    pub links: T,
}

/// A value of each shared resource, as a block's cells and routes see it.
pub struct Seen<V> {
    pub by_slot: Vec<V>,
    pub by_route: Vec<Ends<V>>,
}

impl<V: Lanes> Seen<V> {
    pub fn new(shape: &Shape) -> Self {
        Self { by_slot: zeros(shape.resources.len()), by_route: vec![Ends::default(); shape.routes.len()] }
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
    /// Whether links are resources.
    pub shared: bool,
}

impl Wiring {
    pub fn new(shape: &Shape, shared: bool) -> Self {
        let mut bundles = Vec::<Bundle>::new();
        // Cells are in ascending order of their routes, so each bundle begins with its longest list.
        for lane in (0..WIDTH).rev().filter(|&lane| shape.cells[lane] != NONE) {
            let wires = shape.routes[..shape.route_counts[lane] as usize].iter().map(|route| Wire {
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
        Self { bundles, shared }
    }

    /// Gives each route the value of its server, and that of its links.
    #[inline(never)]
    pub fn spread<V: Lanes>(&self, shape: &Shape, values: &[f64], along: Along, seen: &mut Seen<V>) {
        let (by_slot, by_route) = (&mut seen.by_slot[..], &mut seen.by_route[..]);
        on_lanes!({
            for (value, resources) in by_slot.iter_mut().zip(&shape.resources) {
                *value = gather(values, resources);
            }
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
        })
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
