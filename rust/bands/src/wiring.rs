//! Moves values between a block's routes and the servers and links that they use.

use coopmec_floor::lanes::memory::{deposit, gather, pick};
use coopmec_floor::lanes::{Lanes, WIDTH};
use coopmec_floor::layout::Shape;

/// Out of line, since copies of it would add seconds to the build.
#[inline(never)]
pub fn zeros<V: Lanes>(count: usize) -> Vec<V> {
    vec![V::zero(); count]
}

/// A row for each lane. Mostly all lanes name the same one, which saves taking them apart.
enum Rows {
    Same(usize),
    Mixed([u32; WIDTH]),
}

impl Rows {
    fn new(shape: &Shape, route: usize, rows: [u32; WIDTH]) -> Self {
        let mut named = (0..WIDTH).filter(|&lane| route < shape.route_counts[lane] as usize).map(|lane| rows[lane]);
        let first = named.next().unwrap_or_default();
        if named.all(|row| row == first) { Self::Same(first as usize) } else { Self::Mixed(rows) }
    }

    #[inline(always)]
    fn pick<V: Lanes>(&self, rows: &[V]) -> V {
        match self {
            Self::Same(row) => {
                if *row < rows.len() {
                    rows[*row]
                } else {
                    V::zero()
                }
            }
            Self::Mixed(named) => pick(rows, named),
        }
    }

    #[inline(always)]
    fn add<V: Lanes>(&self, rows: &mut [V], value: V) {
        match self {
            Self::Same(row) if *row < rows.len() => rows[*row] += value,
            Self::Same(_) => {}
            Self::Mixed(named) => deposit(rows, named, value),
        }
    }
}

struct Wire {
    server: Rows,
    link: Rows,
    parent: Rows,
}

/// A value for a route's server, and one for all its links.
pub struct ByRoute<V> {
    pub servers: Vec<V>,
    pub links: Vec<V>,
}

impl<V: Lanes> ByRoute<V> {
    pub fn new(shape: &Shape) -> Self {
        Self { servers: zeros(shape.routes.len()), links: zeros(shape.routes.len()) }
    }

    #[inline(always)]
    pub fn add(&mut self, route: usize, server: V, links: V) {
        self.servers[route] += server;
        self.links[route] += links;
    }
}

/// A value of each shared resource, as a block's cells and routes see it.
pub struct Seen<V> {
    pub by_slot: Vec<V>,
    pub by_route: ByRoute<V>,
}

impl<V: Lanes> Seen<V> {
    pub fn new(shape: &Shape) -> Self {
        Self { by_slot: zeros(shape.resources.len()), by_route: ByRoute::new(shape) }
    }
}

/// How the values of a route's links make one.
#[derive(Clone, Copy, PartialEq)]
pub enum Along {
    Sum,
    Largest,
}

pub struct Wiring {
    wires: Vec<Wire>,
    /// Whether links are resources.
    shared: bool,
}

impl Wiring {
    pub fn new(shape: &Shape, shared: bool) -> Self {
        let wires = shape.routes.iter().enumerate().map(|(rank, route)| Wire {
            server: Rows::new(shape, rank, route.server_slot),
            link: Rows::new(shape, rank, route.link_slot),
            parent: Rows::new(shape, rank, route.parent),
        });
        Self { wires: wires.collect(), shared }
    }

    /// Gives each route the value of its server, and that of its links.
    #[inline(never)]
    pub fn spread<V: Lanes>(&self, shape: &Shape, values: &[f64], along: Along, seen: &mut Seen<V>) {
        let Seen { by_slot, by_route } = seen;
        on_lanes!({
            for (value, resources) in by_slot.iter_mut().zip(&shape.resources) {
                *value = gather(values, resources);
            }
            for (route, wire) in self.wires.iter().enumerate() {
                by_route.servers[route] = wire.server.pick(by_slot);
                by_route.links[route] = V::zero();
                if self.shared && route > 0 {
                    let (before, last) = (wire.parent.pick(&by_route.links), wire.link.pick(by_slot));
                    by_route.links[route] = if along == Along::Sum { before + last } else { before.max(last) };
                }
            }
        })
    }

    /// Adds each route's values to its server and to each of its links, and leaves zeros behind.
    #[inline(never)]
    pub fn drain<V: Lanes>(&self, by_route: &mut ByRoute<V>, by_slot: &mut [V]) {
        on_lanes!({
            for (route, wire) in self.wires.iter().enumerate().rev() {
                wire.server.add(by_slot, std::mem::replace(&mut by_route.servers[route], V::zero()));
                let links = std::mem::replace(&mut by_route.links[route], V::zero());
                if self.shared && route > 0 {
                    wire.link.add(by_slot, links);
                    wire.parent.add(&mut by_route.links, links);
                }
            }
        })
    }
}
