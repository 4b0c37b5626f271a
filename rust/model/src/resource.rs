//! The resources, and the one numbering of their capacity rows.

use crate::network::Network;

/// Each has a capacity, and a price in joules for each unit of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Resource {
    /// A cell's server, in Hz.
    Server(u32),
    /// A link's capacity, in bit/s.
    Link(u32),
    /// What a cell's users share of its radio: the band in Hz under FDMA, and airtime in seconds under TDMA.
    Radio(u32),
    /// A user's dedicated band, in Hz.
    Band(u32),
    /// A user's cap on transmit power, in watts.
    Power(u32),
    /// The number of tasks that a cell's server may run.
    Tasks(u32),
    /// The number of users that may send through a cell.
    Senders(u32),
}

impl Resource {
    /// That of its cell, link or user.
    pub fn index(self) -> u32 {
        let (Self::Server(index)
        | Self::Link(index)
        | Self::Radio(index)
        | Self::Band(index)
        | Self::Power(index)
        | Self::Tasks(index)
        | Self::Senders(index)) = self;
        index
    }
}

/// Rows come in the order of [`Resource`]'s variants, whether or not a problem limits them.
impl Network {
    #[inline]
    pub fn row(&self, resource: Resource) -> usize {
        let first = match resource {
            Resource::Server(_) => 0,
            Resource::Link(_) => self.cells,
            Resource::Radio(_) => self.cells + self.links,
            Resource::Band(_) => 2 * self.cells + self.links,
            Resource::Power(_) => 2 * self.cells + self.links + self.users,
            Resource::Tasks(_) => 2 * self.cells + self.links + 2 * self.users,
            Resource::Senders(_) => 3 * self.cells + self.links + 2 * self.users,
        };
        first + resource.index() as usize
    }

    pub fn rows(&self) -> usize {
        self.row(Resource::Senders(self.cells as u32))
    }

    /// In the order of their rows.
    pub fn resources(&self) -> impl Iterator<Item = Resource> + Clone + use<> {
        let all = |kind: fn(u32) -> Resource, count: usize| (0..count as u32).map(kind);
        all(Resource::Server, self.cells)
            .chain(all(Resource::Link, self.links))
            .chain(all(Resource::Radio, self.cells))
            .chain(all(Resource::Band, self.users))
            .chain(all(Resource::Power, self.users))
            .chain(all(Resource::Tasks, self.cells))
            .chain(all(Resource::Senders, self.cells))
    }
}
