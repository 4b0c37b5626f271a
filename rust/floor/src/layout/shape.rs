//! Which cell, user, path and resource sits in each lane of a block.

use super::wiring::{Route, Wiring};
use crate::groups::{Groups, NONE};
use crate::lanes::{Lanes, WIDTH};
use crate::model::network::Network;
use std::sync::OnceLock;

pub struct Shape {
    /// Lanes per cell.
    pub spread: usize,
    cell_count: usize,
    pub cells: [u32; WIDTH],
    /// One entry per row.
    pub users: Vec<[u32; WIDTH]>,
    /// The home server first, and each after its parent.
    pub routes: Vec<Route>,
    /// The number of routes that each lane really has.
    pub route_counts: [u32; WIDTH],
    /// The resources that each cell reaches: its servers, then its links. Missing ones repeat the
    /// home server. With one hop, route `r` ends at the server in slot `r`.
    pub resources: Vec<[u32; WIDTH]>,
    pub resource_counts: [u32; WIDTH],
    /// Where each cell's pairs of resources go in the price matrix: cell by cell, lower triangle by rows.
    pub entries: Vec<u32>,
    wiring: OnceLock<Wiring>,
}

impl Shape {
    /// `reach` holds each cell's resources, and `slots` is scratch with an entry for each resource.
    pub(super) fn new(network: &Network, cells: &[usize], reach: &Groups, slots: &mut [u32]) -> Self {
        let most = |size: &dyn Fn(usize) -> usize| cells.iter().map(|&cell| size(cell)).max().unwrap_or(0);
        let (spread, zeros, none) = (WIDTH / cells.len().next_power_of_two(), [0; WIDTH], [NONE; WIDTH]);
        let missing = Route { server: zeros, link: none, parent: zeros, server_slot: zeros, link_slot: none };
        let mut shape = Self {
            spread,
            cell_count: cells.len(),
            cells: none,
            users: vec![none; most(&|cell| network.members.of(cell).len()).div_ceil(spread)],
            routes: vec![missing; most(&|cell| network.paths.of(cell).len())],
            route_counts: zeros,
            resources: vec![zeros; most(&|cell| reach.of(cell).len())],
            resource_counts: zeros,
            entries: Vec::new(),
            wiring: OnceLock::new(),
        };
        for (place, &cell) in cells.iter().enumerate() {
            shape.seat(network, cell, place * spread..(place + 1) * spread, reach.of(cell), slots);
        }
        shape
    }

    fn seat(
        &mut self,
        network: &Network,
        cell: usize,
        lanes: std::ops::Range<usize>,
        reach: &[u32],
        slots: &mut [u32],
    ) {
        let set = |row: &mut [u32; WIDTH], value: u32| row[lanes.clone()].fill(value);
        let paths = network.paths.of(cell);
        set(&mut self.cells, cell as u32);
        set(&mut self.route_counts, paths.len() as u32);
        set(&mut self.resource_counts, reach.len() as u32);
        for (rank, &user) in network.members.of(cell).iter().enumerate() {
            self.users[rank / self.spread][lanes.start + rank % self.spread] = user;
        }
        for (slot, resources) in self.resources.iter_mut().enumerate() {
            set(resources, *reach.get(slot).unwrap_or(&reach[0]));
        }
        reach.iter().enumerate().for_each(|(slot, &resource)| slots[resource as usize] = slot as u32);
        self.routes.iter_mut().for_each(|route| set(&mut route.server, cell as u32));
        for (route, path) in self.routes.iter_mut().zip(paths).skip(1) {
            set(&mut route.server, path.server);
            set(&mut route.link, path.link);
            set(&mut route.parent, path.parent);
            set(&mut route.server_slot, slots[path.server as usize]);
            set(&mut route.link_slot, *slots.get(network.cells + path.link as usize).unwrap_or(&NONE));
        }
    }

    /// Made when first needed, which the paper's model never is.
    #[inline]
    pub fn wiring(&self) -> &Wiring {
        self.wiring.get_or_init(|| Wiring::new(&self.routes, &self.route_counts))
    }

    /// The first lane of each cell.
    #[inline]
    pub fn leaders(&self) -> impl Iterator<Item = usize> + '_ {
        // The remainder changes nothing, but spares every use of a lane its check of bounds.
        (0..self.cell_count).map(|cell| cell * self.spread % WIDTH)
    }

    /// The slots of the shared links on a lane's route, from the last to the first.
    #[inline]
    pub fn link_slots(&self, lane: usize, route: usize) -> impl Iterator<Item = usize> + Clone + '_ {
        std::iter::successors(Some(&self.routes[route]), move |route| Some(&self.routes[route.parent[lane] as usize]))
            .map(move |route| route.link_slot[lane])
            .take_while(|&slot| slot != NONE)
            .map(|slot| slot as usize)
    }

    /// The slots of all resources on a lane's route: its server, then its shared links.
    #[inline]
    pub fn slots(&self, lane: usize, route: usize) -> impl Iterator<Item = usize> + Clone + '_ {
        std::iter::once(self.routes[route].server_slot[lane] as usize).chain(self.link_slots(lane, route))
    }

    /// Adds each cell's value for each of its resources to that resource's total.
    #[inline(always)]
    pub fn scatter<V: Lanes>(&self, by_slot: &[V], totals: &mut [f64]) {
        for lane in self.leaders() {
            for (values, resources) in by_slot.iter().zip(&self.resources) {
                totals[resources[lane] as usize] += values.lane(lane);
            }
        }
    }

    /// Adds each cell's lower triangle, by rows, to the price matrix.
    #[inline(always)]
    pub fn scatter_matrix<V: Lanes>(&self, triangle: &[V], matrix: &mut [f64]) {
        let mut entries = &self.entries[..];
        for lane in self.leaders() {
            let slots = self.resource_counts[lane] as usize;
            let own = entries.split_off(..slots * (slots + 1) / 2).unwrap_or_default();
            for (&entry, values) in own.iter().zip(triangle) {
                matrix[entry as usize] += values.lane(lane);
            }
        }
    }
}
