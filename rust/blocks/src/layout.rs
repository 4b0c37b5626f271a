//! Packs cells into blocks of eight lanes, and numbers the resources that they share.
//!
//! A block holds 8, 4, 2 or 1 cells, each spread over 1, 2, 4 or 8 neighbouring lanes, and stacks
//! their users in rows. So a city fills its lanes with whole cells and needs no sums across
//! lanes, while one small problem or one huge cell still fills them with users.

use crate::lane_map::LaneMap;
use coopmec_model::network::Network;
use coopmec_model::problem::Columns;
use coopmec_numerics::adjacency::{Adjacency, NONE};
use coopmec_numerics::failure::{Failure, Interrupt, Poller, check_memory};
use coopmec_numerics::lanes::WIDTH;
use coopmec_numerics::linear::Pattern;
use std::sync::OnceLock;

/// Of the squares of the resources that each cell reaches, added up.
const MAX_RESOURCE_PAIRS: usize = 200_000_000;

/// What the larger of the two solvers keeps for a row of users, and for a vector of routes.
const VECTORS_PER_ROW: usize = 150;
const VECTORS_PER_ROUTE: usize = 50;
/// Roughly the instructions of an iteration for the same two.
const WORK_PER_ROW: usize = 300;
const WORK_PER_ROUTE: usize = 80;

pub struct Layout {
    /// The rows of the Schur complement: the servers, then the links if they are shared.
    pub resources: usize,
    pub lane_maps: Vec<LaneMap>,
    pub pattern: Pattern,
    /// For each user: its block, and its row times the lane width plus its lane.
    pub positions: Vec<(u32, u32)>,
    /// Vectors of eight routes: the measure of how long one pass over the problem takes.
    pub work: usize,
}

/// A network's layouts without and with shared links, each made when first needed.
#[derive(Default)]
pub struct Layouts([OnceLock<Layout>; 2]);

impl Layouts {
    /// `network` must be the same in every call.
    pub fn get(&self, network: &Network, columns: &Columns, should_stop: Interrupt) -> Result<&Layout, Failure> {
        let shared = columns.shares_links();
        let kept = &self.0[usize::from(shared)];
        match kept.get() {
            Some(layout) => Ok(layout),
            None => Layout::new(network, shared, should_stop).map(|layout| kept.get_or_init(|| layout)),
        }
    }
}

impl Layout {
    pub fn new(network: &Network, shared: bool, should_stop: Interrupt) -> Result<Self, Failure> {
        let resources = network.cells + if shared { network.links } else { 0 };
        let mut marks = vec![NONE; resources];
        let (support, pairs) = support(network, &mut marks)?;
        let (pattern, mut poller) = (Pattern::analyse(resources, &support, should_stop)?, Poller::new(should_stop));
        // An entry for each pair, and at worst a vector for each path, with its incidence.
        check_memory(3 * pairs + 200 * network.paths.count() + 16 * network.users, "the layout of the paths")?;
        let mut lane_maps = pack(network, &support, &mut marks);
        for lane_map in &mut lane_maps {
            let mut entries = Vec::new();
            for own in lane_map.first_lanes().map(|lane| support.of(lane_map.cells[lane] as usize)) {
                poller.add(own.len().pow(2))?;
                pattern.entries(own, &mut entries);
            }
            lane_map.entries = entries;
        }
        let work = lane_maps.iter().map(|lane_map| lane_map.users.len() * lane_map.routes.len()).sum();
        Ok(Self { resources, positions: positions(&lane_maps, network.users), lane_maps, pattern, work })
    }

    /// An upper estimate of a solver's memory, and of its answers'.
    pub fn workspace_bytes(&self) -> usize {
        let vectors = self.lane_maps.iter().map(|LaneMap { users, routes, resources, .. }| {
            let (rows, routes, resources) = (users.len() + 1, routes.len(), resources.len());
            rows * (VECTORS_PER_ROW + VECTORS_PER_ROUTE * routes + 3 * resources) + resources * resources / 2
        });
        vectors.sum::<usize>() * size_of::<[f64; WIDTH]>() + self.pattern.bytes()
    }
}

/// Each cell's support: the resources on its paths; and the sum of their squares. `marks` has an entry for each
/// resource.
fn support(network: &Network, marks: &mut [u32]) -> Result<(Adjacency, usize), Failure> {
    let (mut support, mut pairs) = (Adjacency::default(), 0);
    for cell in 0..network.cells {
        let paths = network.paths.of(cell);
        let links = paths.iter().skip(1).map(|path| network.cells as u32 + path.link);
        support.push(paths.iter().map(|path| path.server).chain(links).filter(|&resource| {
            marks.get_mut(resource as usize).is_some_and(|mark| std::mem::replace(mark, cell as u32) != cell as u32)
        }));
        pairs += support.of(cell).len().pow(2);
        if pairs > MAX_RESOURCE_PAIRS {
            return Err(Failure::TooLarge(
                "links: the squares of the servers and shared links that each cell reaches add up to over \
                the limit of 200,000,000; use fewer hops or fewer links"
                    .into(),
            ));
        }
    }
    Ok((support, pairs))
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Size {
    routes: usize,
    users: usize,
    resources: usize,
    cell: usize,
}

/// Sorts the cells that have users by size, and divides that order into the cheapest blocks, by dynamic programming.
fn pack(network: &Network, support: &Adjacency, local_resources: &mut [u32]) -> Vec<LaneMap> {
    let size = |cell| Size {
        routes: network.paths.of(cell).len(),
        users: network.members.of(cell).len(),
        resources: support.of(cell).len(),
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
            (
                rows * (WORK_PER_ROW + WORK_PER_ROUTE * size.routes + resources * resources) + best[first + count].0,
                count,
            )
        });
        best[first] = choices.min().unwrap_or_default();
    }
    let cells: Vec<usize> = sizes.iter().map(|size| size.cell).collect();
    let (mut lane_maps, mut first) = (Vec::new(), 0);
    while first < cells.len() {
        let end = first + best[first].1;
        lane_maps.push(LaneMap::new(network, &cells[first..end], support, local_resources));
        first = end;
    }
    lane_maps
}

fn positions(lane_maps: &[LaneMap], users: usize) -> Vec<(u32, u32)> {
    let mut positions = vec![(0, 0); users];
    for (block, lane_map) in lane_maps.iter().enumerate() {
        for (position, &user) in lane_map.users.as_flattened().iter().enumerate().filter(|(_, user)| **user != NONE) {
            positions[user as usize] = (block as u32, position as u32);
        }
    }
    positions
}
