//! Who is where and what is linked: all that stays fixed while a problem's numbers vary.

use crate::paths::{Path, Paths};
use coopmec_numerics::adjacency::Adjacency;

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
    pub paths: Paths,
    /// One for each user and each path from each station that it reaches.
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
    pub fn new(topology: Topology) -> Result<Self, String> {
        let Topology { cells, user_cell, source, target, channel_user, stations, max_hops } = topology;
        let below = |end: usize, indices: &[u32]| indices.iter().all(|&index| (index as usize) < end);
        let (users, links) = (user_cell.len(), source.len());
        let in_range = [&user_cell, &source, &target, &stations].iter().all(|indices| below(cells, indices));
        if links != target.len() || channel_user.len() != stations.len() || !in_range || !below(users, &channel_user) {
            return Err("a user, a link or a channel names a row that does not exist".into());
        }
        let mut senders = vec![0; cells];
        user_cell.iter().chain(&stations).for_each(|&cell| senders[cell as usize] += 1);
        let paths = Paths::new(&senders, &Adjacency::new(&source, cells), &target, max_hops)?;
        let routes = senders.iter().enumerate().map(|(cell, senders)| senders * paths.of(cell).len()).sum();
        let (members, channels) = (Adjacency::new(&user_cell, cells), Adjacency::new(&channel_user, users));
        Ok(Self { cells, users, links, user_cell, source, target, members, stations, channels, paths, routes })
    }

    /// The cell `via` if the user has a channel to it, and else its own.
    pub fn station(&self, user: usize, via: f64) -> usize {
        let mut further = self.channels.of(user).iter().map(|&channel| self.stations[channel as usize]);
        further.find(|&station| f64::from(station) == via).unwrap_or(self.user_cell[user]) as usize
    }

    /// Those of the user's cell.
    #[inline]
    pub fn paths_of(&self, user: usize) -> &[Path] {
        self.paths.of(self.user_cell[user] as usize)
    }
}
