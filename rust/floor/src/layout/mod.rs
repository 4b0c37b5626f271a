//! Packs cells into blocks of eight lanes, and numbers the resources that they share.
//!
//! A block holds 8, 4, 2 or 1 cells, each spread over 1, 2, 4 or 8 neighbouring lanes, and stacks
//! their users in rows. So a city fills its lanes with whole cells and needs no sums across
//! lanes, while one small problem or one huge cell still fills them with users.

mod shape;
mod wiring;

use crate::groups::{Groups, NONE};
use crate::lanes::WIDTH;
use crate::linear::Pattern;
use crate::model::network::Network;
use crate::model::problem::Columns;
pub use shape::Shape;
use std::sync::OnceLock;
pub use wiring::{Along, Ends, Route, Wiring};

/// Of the squares of the resources that each cell reaches, added up.
const MOST_RESOURCE_PAIRS: usize = 200_000_000;

pub struct Layout {
    /// The rows of the price system: the servers, then the links if they are shared.
    pub resources: usize,
    pub shapes: Vec<Shape>,
    pub pattern: Pattern,
    /// For each user: its block, and its row times the lane width plus its lane.
    pub places: Vec<(u32, u32)>,
    /// Vectors of eight routes: the measure of how long one pass over the problem takes.
    pub work: usize,
}

/// A network's layouts without and with shared links, each made when first needed.
#[derive(Default)]
pub struct Layouts([OnceLock<Result<Layout, String>>; 2]);

impl Layouts {
    /// `network` must be the same in every call.
    pub fn get(&self, network: &Network, columns: &Columns) -> Result<&Layout, String> {
        let shared = columns.shares_links();
        self.0[usize::from(shared)].get_or_init(|| Layout::new(network, shared)).as_ref().map_err(String::clone)
    }
}

impl Layout {
    pub fn new(network: &Network, shared: bool) -> Result<Self, String> {
        let resources = network.cells + if shared { network.links } else { 0 };
        let mut marks = vec![NONE; resources];
        let reach = reach(network, &mut marks)?;
        let pattern = Pattern::analyse(resources, &reach)?;
        let mut shapes = pack(network, &reach, &mut marks);
        for shape in &mut shapes {
            let mut entries = Vec::new();
            shape.leaders().for_each(|lane| pattern.entries(reach.of(shape.cells[lane] as usize), &mut entries));
            shape.entries = entries;
        }
        let work = shapes.iter().map(|shape| shape.users.len() * shape.routes.len()).sum();
        Ok(Self { resources, places: places(&shapes, network.users), shapes, pattern, work })
    }
}

/// The resources on each cell's paths. `marks` has an entry for each resource.
fn reach(network: &Network, marks: &mut [u32]) -> Result<Groups, String> {
    let (mut reach, mut pairs) = (Groups::default(), 0);
    for cell in 0..network.cells {
        let paths = network.paths.of(cell);
        let links = paths.iter().skip(1).map(|path| network.cells as u32 + path.link);
        reach.push(paths.iter().map(|path| path.server).chain(links).filter(|&resource| {
            marks.get_mut(resource as usize).is_some_and(|mark| std::mem::replace(mark, cell as u32) != cell as u32)
        }));
        pairs += reach.of(cell).len().pow(2);
        if pairs > MOST_RESOURCE_PAIRS {
            return Err("links: the squares of the servers and shared links that each cell reaches add up to over \
                the limit of 200,000,000; use fewer hops or fewer links"
                .into());
        }
    }
    Ok(reach)
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Size {
    routes: usize,
    users: usize,
    resources: usize,
    cell: usize,
}

/// Sorts the cells that have users by size, and cuts that order into the cheapest blocks.
fn pack(network: &Network, reach: &Groups, slots: &mut [u32]) -> Vec<Shape> {
    let size = |cell| Size {
        routes: network.paths.of(cell).len(),
        users: network.members.of(cell).len(),
        resources: reach.of(cell).len(),
        cell,
    };
    let mut sizes: Vec<Size> = (0..network.cells).map(size).filter(|size| size.users > 0).collect();
    sizes.sort_unstable();
    // best[i]: the least cost of sizes[i..], and how many cells its first block takes.
    let mut best = vec![(0, 0); sizes.len() + 1];
    for first in (0..sizes.len()).rev() {
        let (mut users, mut resources) = (0, 0);
        let choices = sizes[first..].iter().zip(1..=WIDTH).map(|(size, count)| {
            (users, resources) = (size.users.max(users), size.resources.max(resources));
            // Roughly a block's instructions per iteration; the cell-wide part counts as a row.
            let rows = users.div_ceil(WIDTH / count.next_power_of_two()) + 1;
            (rows * (300 + 80 * size.routes + resources * resources) + best[first + count].0, count)
        });
        best[first] = choices.min().unwrap_or_default();
    }
    let cells: Vec<usize> = sizes.iter().map(|size| size.cell).collect();
    let (mut shapes, mut first) = (Vec::new(), 0);
    while first < cells.len() {
        let end = first + best[first].1;
        shapes.push(Shape::new(network, &cells[first..end], reach, slots));
        first = end;
    }
    shapes
}

fn places(shapes: &[Shape], users: usize) -> Vec<(u32, u32)> {
    let mut places = vec![(0, 0); users];
    for (block, shape) in shapes.iter().enumerate() {
        for (place, &user) in shape.users.as_flattened().iter().enumerate().filter(|(_, user)| **user != NONE) {
            places[user as usize] = (block as u32, place as u32);
        }
    }
    places
}
