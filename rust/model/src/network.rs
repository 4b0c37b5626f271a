//! The topology and its paths: all that stays fixed while a problem's numbers vary.

use crate::paths::{Chain, MAX_ROUTES, Paths};
use coopmec_numerics::adjacency::Adjacency;
use coopmec_numerics::failure::Failure;

/// With up to so many paths for the average user, solving on all of them is faster than looking for the useful ones.
pub const FEW_PATHS: usize = 32;

#[derive(Clone)]
pub struct Network {
    pub cells: usize,
    pub users: usize,
    pub links: usize,
    pub user_cell: Vec<u32>,
    pub source: Vec<u32>,
    pub target: Vec<u32>,
    /// The users of each cell.
    pub members: Adjacency,
    /// The cell that each further channel reaches, and each user's further channels.
    pub stations: Vec<u32>,
    pub channels: Adjacency,
    /// For each cell: the links that leave it, and the number of users that can send through it.
    pub leaving: Adjacency,
    pub senders: Vec<usize>,
    pub max_hops: usize,
    /// Those that a solver works on, and whether they are all. Of many, [`Network::new`] lists just those of one hop.
    pub paths: Paths,
    pub lists_all_paths: bool,
    /// One for each user and each listed path from each station that it reaches.
    pub routes: usize,
}

/// The index columns of a problem.
#[derive(Clone, Default, PartialEq)]
pub struct Topology {
    pub cells: usize,
    pub user_cell: Vec<u32>,
    pub source: Vec<u32>,
    pub target: Vec<u32>,
    pub channel_user: Vec<u32>,
    pub stations: Vec<u32>,
    pub max_hops: usize,
}

impl Network {
    pub fn new(topology: Topology) -> Result<Self, Failure> {
        let Topology { cells, user_cell, source, target, channel_user, stations, max_hops } = topology;
        let below = |end: usize, indices: &[u32]| indices.iter().all(|&index| (index as usize) < end);
        let (users, links) = (user_cell.len(), source.len());
        let in_range = [&user_cell, &source, &target, &stations].iter().all(|indices| below(cells, indices));
        if links != target.len() || channel_user.len() != stations.len() || !in_range || !below(users, &channel_user) {
            return Err(Failure::TooLarge("a user, a link or a channel names a row that does not exist".into()));
        }
        let mut senders = vec![0; cells];
        user_cell.iter().chain(&stations).for_each(|&cell| senders[cell as usize] += 1);
        let leaving = Adjacency::new(&source, cells);
        let list = |hops, max_routes| Paths::all(&senders, &leaving, &target, hops, max_routes);
        let few = if max_hops > 1 { list(max_hops, FEW_PATHS * (users + stations.len()))? } else { None };
        let lists_all_paths = max_hops <= 1 || few.is_some();
        let paths = match few {
            Some(paths) => paths,
            None => list(max_hops.min(1), MAX_ROUTES)?.ok_or_else(too_many_routes)?,
        };
        let routes = count_routes(&senders, &paths);
        let (members, channels) = (Adjacency::new(&user_cell, cells), Adjacency::new(&channel_user, users));
        Ok(Self {
            cells,
            users,
            links,
            user_cell,
            source,
            target,
            members,
            stations,
            channels,
            leaving,
            senders,
            max_hops,
            paths,
            lists_all_paths,
            routes,
        })
    }

    /// The same network with every path of up to `hops` links, unless that makes more than `max_routes`.
    pub fn with_all_paths(&self, hops: usize, max_routes: usize) -> Result<Option<Self>, Failure> {
        Ok(Paths::all(&self.senders, &self.leaving, &self.target, hops, max_routes)?
            .map(|paths| self.with_paths(paths)))
    }

    /// The same network with just these paths of each cell, and their prefixes.
    pub fn with_chains(&self, chains: &mut [Vec<Chain>]) -> Result<Self, Failure> {
        let network = self.with_paths(Paths::of_chains(&self.senders, &self.target, chains));
        if network.routes > MAX_ROUTES { Err(too_many_routes()) } else { Ok(network) }
    }

    fn with_paths(&self, paths: Paths) -> Self {
        Self { routes: count_routes(&self.senders, &paths), paths, ..self.clone() }
    }

    /// Whether `links` is a path from `cell`, listed or not.
    pub fn is_path(&self, cell: usize, links: &[u32]) -> bool {
        let mut visited = vec![cell as u32];
        links.len() <= self.max_hops
            && links.iter().map(|&link| link as usize).all(|link| {
                let goes_on = self.source.get(link) == visited.last() && !visited.contains(&self.target[link]);
                visited.extend(self.target.get(link));
                goes_on
            })
    }

    /// The cell `via` if the user has a channel to it, and else its own.
    pub fn station(&self, user: usize, via: f64) -> usize {
        let mut further = self.channels.of(user).iter().map(|&channel| self.stations[channel as usize]);
        further.find(|&station| f64::from(station) == via).unwrap_or(self.user_cell[user]) as usize
    }
}

fn count_routes(senders: &[usize], paths: &Paths) -> usize {
    senders.iter().enumerate().map(|(cell, senders)| senders * paths.of(cell).len()).sum()
}

pub fn too_many_routes() -> Failure {
    let limit = "50,000,000 routes (one for each user and each path that it may need)";
    Failure::TooLarge(format!("links: the paths pass the limit of {limit}; use fewer links or a lower max_hops"))
}
