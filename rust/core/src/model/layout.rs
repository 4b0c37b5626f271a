//! Packs cells into blocks of eight lanes.
//!
//! A block holds 8, 4, 2 or 1 cells, each spread over 1, 2, 4 or 8 neighbouring lanes, and stacks
//! their users in rows. So a city fills its lanes with whole cells and needs no sums across
//! lanes, while one small problem or one huge cell still fills them with users.

use super::network::{Groups, NONE};
use crate::lanes::WIDTH;

/// Which cell, user and link sits in each lane of a block.
pub struct Shape {
    /// Lanes per cell.
    pub spread: usize,
    pub cells: [u32; WIDTH],
    /// One entry per row.
    pub users: Vec<[u32; WIDTH]>,
    /// One entry per route, the home server first. Missing routes repeat the home server.
    pub servers: Vec<[u32; WIDTH]>,
    /// One entry per route; `NONE` for the home server and for missing routes.
    pub links: Vec<[u32; WIDTH]>,
    /// The number of routes that each lane really has.
    pub routes: [u32; WIDTH],
    /// Where each cell's pairs of routes go in the price matrix: cell by cell, lower triangle by rows.
    pub entries: Vec<u32>,
}

impl Shape {
    /// The first lane of each cell.
    pub fn leaders(&self) -> impl Iterator<Item = usize> + '_ {
        (0..WIDTH).step_by(self.spread).take_while(|&lane| self.cells[lane] != NONE)
    }

    fn new(cells: &[Size], users: &Groups, links: &Groups, target: &[u32]) -> Self {
        let (spread, rows, routes) = dimensions(cells);
        let mut shape = Self {
            spread,
            cells: [NONE; WIDTH],
            users: vec![[NONE; WIDTH]; rows],
            servers: vec![[0; WIDTH]; routes],
            links: vec![[NONE; WIDTH]; routes],
            routes: [0; WIDTH],
            entries: Vec::new(),
        };
        for (slot, size) in cells.iter().enumerate() {
            let lanes = slot * spread..(slot + 1) * spread;
            shape.cells[lanes.clone()].fill(size.cell as u32);
            shape.routes[lanes.clone()].fill(size.routes as u32);
            shape.servers.iter_mut().for_each(|servers| servers[lanes.clone()].fill(size.cell as u32));
            for (rank, &user) in users.of(size.cell).iter().enumerate() {
                shape.users[rank / spread][lanes.start + rank % spread] = user;
            }
            for (rank, &link) in links.of(size.cell).iter().enumerate() {
                shape.links[rank + 1][lanes.clone()].fill(link);
                shape.servers[rank + 1][lanes.clone()].fill(target[link as usize]);
            }
        }
        shape
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Size {
    routes: usize,
    users: usize,
    cell: usize,
}

/// The spread, rows and routes of a block that holds `cells`.
fn dimensions(cells: &[Size]) -> (usize, usize, usize) {
    let spread = WIDTH / cells.len().next_power_of_two();
    let (users, routes) = cells.iter().fold((0, 0), |most, size| (size.users.max(most.0), size.routes.max(most.1)));
    (spread, users.div_ceil(spread), routes)
}

/// Roughly the instructions that a block costs per iteration; the cell-wide part counts as a row.
fn cost(cells: &[Size]) -> usize {
    let (_, rows, routes) = dimensions(cells);
    (rows + 1) * (300 + 80 * routes + routes * routes)
}

/// Sorts the cells that have users by size, and cuts that order into the cheapest blocks.
pub fn pack(cells: usize, users: &Groups, links: &Groups, target: &[u32]) -> Vec<Shape> {
    let mut sizes: Vec<Size> = (0..cells)
        .map(|cell| Size { routes: 1 + links.of(cell).len(), users: users.of(cell).len(), cell })
        .filter(|size| size.users > 0)
        .collect();
    sizes.sort_unstable();
    // best[i]: the least cost of sizes[i..], and how many cells its first block takes.
    let mut best = vec![(0, 0); sizes.len() + 1];
    for first in (0..sizes.len()).rev() {
        let choices = (1..=WIDTH.min(sizes.len() - first))
            .map(|count| (cost(&sizes[first..first + count]) + best[first + count].0, count));
        best[first] = choices.min().unwrap_or_default();
    }
    let (mut shapes, mut first) = (Vec::new(), 0);
    while first < sizes.len() {
        let end = first + best[first].1;
        shapes.push(Shape::new(&sizes[first..end], users, links, target));
        first = end;
    }
    shapes
}

pub fn places(shapes: &[Shape], users: usize) -> Vec<(u32, u32)> {
    let mut places = vec![(0, 0); users];
    for (block, shape) in shapes.iter().enumerate() {
        for (place, &user) in shape.users.as_flattened().iter().enumerate().filter(|(_, user)| **user != NONE) {
            places[user as usize] = (block as u32, place as u32);
        }
    }
    places
}
