//! Which cell, user, path and resource sits in each lane of a block.

use crate::incidence::{Incidence, PathLanes};
use coopmec_model::network::Network;
use coopmec_numerics::adjacency::{Adjacency, NONE};
use coopmec_numerics::lanes::{Lanes, WIDTH};
use std::sync::OnceLock;

pub struct LaneMap {
    pub lanes_per_cell: usize,
    cell_count: usize,
    pub cells: [u32; WIDTH],
    /// One entry per row.
    pub users: Vec<[u32; WIDTH]>,
    /// The home server first, and each after its parent.
    pub routes: Vec<PathLanes>,
    /// The number of routes that each lane really has.
    pub route_counts: [u32; WIDTH],
    /// The resources that each cell reaches, by *local index*: its servers, then its links. Missing ones repeat the
    /// home server. With one hop, route `r` ends at the server with the local index `r`.
    pub resources: Vec<[u32; WIDTH]>,
    pub resource_counts: [u32; WIDTH],
    /// Where each cell's pairs of resources go in the Schur complement: cell by cell, lower triangle by rows.
    pub entries: Vec<u32>,
    incidence: OnceLock<Incidence>,
}

impl LaneMap {
    /// `support` holds each cell's resources, and `local_resources` is scratch with an entry for each resource.
    pub(super) fn new(network: &Network, cells: &[usize], support: &Adjacency, local_resources: &mut [u32]) -> Self {
        let largest = |size: &dyn Fn(usize) -> usize| cells.iter().map(|&cell| size(cell)).max().unwrap_or(0);
        let (lanes_per_cell, zeros, none) = (WIDTH / cells.len().next_power_of_two(), [0; WIDTH], [NONE; WIDTH]);
        let missing = PathLanes { server: zeros, link: none, parent: zeros, local_server: zeros, local_link: none };
        let mut lane_map = Self {
            lanes_per_cell,
            cell_count: cells.len(),
            cells: none,
            users: vec![none; largest(&|cell| network.members.of(cell).len()).div_ceil(lanes_per_cell)],
            routes: vec![missing; largest(&|cell| network.paths.of(cell).len())],
            route_counts: zeros,
            resources: vec![zeros; largest(&|cell| support.of(cell).len())],
            resource_counts: zeros,
            entries: Vec::new(),
            incidence: OnceLock::new(),
        };
        for (position, &cell) in cells.iter().enumerate() {
            lane_map.assign(
                network,
                cell,
                position * lanes_per_cell..(position + 1) * lanes_per_cell,
                support.of(cell),
                local_resources,
            );
        }
        lane_map
    }

    fn assign(
        &mut self,
        network: &Network,
        cell: usize,
        lanes: std::ops::Range<usize>,
        support: &[u32],
        local_resources: &mut [u32],
    ) {
        let set = |row: &mut [u32; WIDTH], value: u32| row[lanes.clone()].fill(value);
        let paths = network.paths.of(cell);
        set(&mut self.cells, cell as u32);
        set(&mut self.route_counts, paths.len() as u32);
        set(&mut self.resource_counts, support.len() as u32);
        for (member, &user) in network.members.of(cell).iter().enumerate() {
            self.users[member / self.lanes_per_cell][lanes.start + member % self.lanes_per_cell] = user;
        }
        for (local, resources) in self.resources.iter_mut().enumerate() {
            set(resources, *support.get(local).unwrap_or(&support[0]));
        }
        support.iter().enumerate().for_each(|(local, &resource)| local_resources[resource as usize] = local as u32);
        self.routes.iter_mut().for_each(|route| set(&mut route.server, cell as u32));
        for (route, path) in self.routes.iter_mut().zip(paths).skip(1) {
            set(&mut route.server, path.server);
            set(&mut route.link, path.link);
            set(&mut route.parent, path.parent);
            set(&mut route.local_server, local_resources[path.server as usize]);
            set(&mut route.local_link, *local_resources.get(network.cells + path.link as usize).unwrap_or(&NONE));
        }
    }

    /// Made when first needed, which the paper's model never is.
    #[inline]
    pub fn incidence(&self) -> &Incidence {
        self.incidence.get_or_init(|| Incidence::new(&self.routes, &self.route_counts))
    }

    /// The first lane of each cell.
    #[inline]
    pub fn first_lanes(&self) -> impl Iterator<Item = usize> + '_ {
        // The remainder changes nothing, but spares every use of a lane its bounds check.
        (0..self.cell_count).map(|cell| cell * self.lanes_per_cell % WIDTH)
    }

    /// The local indices of the shared links on a lane's route, from the last to the first.
    #[inline]
    pub fn local_links(&self, lane: usize, route: usize) -> impl Iterator<Item = usize> + Clone + '_ {
        std::iter::successors(Some(&self.routes[route]), move |route| Some(&self.routes[route.parent[lane] as usize]))
            .map(move |route| route.local_link[lane])
            .take_while(|&local| local != NONE)
            .map(|local| local as usize)
    }

    /// The local indices of all resources on a lane's route: its server, then its shared links.
    #[inline]
    pub fn local_resources(&self, lane: usize, route: usize) -> impl Iterator<Item = usize> + Clone + '_ {
        std::iter::once(self.routes[route].local_server[lane] as usize).chain(self.local_links(lane, route))
    }

    /// Adds each cell's value for each of its resources to that resource's total.
    #[inline(always)]
    pub fn scatter<V: Lanes>(&self, by_resource: &[V], totals: &mut [f64]) {
        for lane in self.first_lanes() {
            for (values, resources) in by_resource.iter().zip(&self.resources) {
                totals[resources[lane] as usize] += values.lane(lane);
            }
        }
    }

    /// Adds each cell's lower triangle, by rows, to the Schur complement.
    #[inline(always)]
    pub fn scatter_matrix<V: Lanes>(&self, triangle: &[V], matrix: &mut [f64]) {
        let mut entries = &self.entries[..];
        for lane in self.first_lanes() {
            let local_resources = self.resource_counts[lane] as usize;
            let own = entries.split_off(..local_resources * (local_resources + 1) / 2).unwrap_or_default();
            for (&entry, values) in own.iter().zip(triangle) {
                matrix[entry as usize] += values.lane(lane);
            }
        }
    }
}
