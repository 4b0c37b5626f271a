//! Reads a problem's columns, once for each solve, into the users, paths and capacities that the solvers work on.

use crate::network::Network;
use crate::problem::{ANYWHERE, Access, Column, Columns, LOCAL, Problem, Tasks};
use crate::resource::Resource;
use crate::user::{Cpu, Placement, Uplink, User};

/// The two stages after the upload: what a path's links add up to, and the server at its end.
#[derive(Clone, Copy)]
pub struct PathStages {
    /// `d`, the most that one flow gets, and the least capacity of a link. Both are infinite at home.
    pub rate_bps: f64,
    pub capacity_bps: f64,
    pub latency_s: f64,
    pub joules_per_bit: f64,
    pub server_hz: f64,
    pub joules_per_cycle: f64,
}

impl PathStages {
    /// Carries nothing, and leads to no server.
    pub const MISSING: Self = Self { rate_bps: 0.0, ..Self::NO_LINKS };

    const NO_LINKS: Self = Self {
        rate_bps: f64::INFINITY,
        capacity_bps: f64::INFINITY,
        latency_s: 0.0,
        joules_per_bit: 0.0,
        server_hz: 0.0,
        joules_per_cycle: 0.0,
    };

    /// What a flow gets if it has the links to itself.
    #[inline]
    pub fn max_rate_bps(&self) -> f64 {
        self.rate_bps.min(self.capacity_bps)
    }

    /// Whether nothing on it has size 0.
    #[inline]
    pub fn works(&self) -> bool {
        self.max_rate_bps() > 0.0 && self.server_hz > 0.0
    }

    /// Joules for each of the user's bits.
    #[inline]
    pub fn fee(&self, user: &User) -> f64 {
        self.joules_per_bit + self.joules_per_cycle * user.cycles_per_bit
    }
}

/// What a problem has beyond the paper's model, so that a solver can skip the rest.
#[derive(Clone, Copy, Default)]
pub struct Features {
    /// Some link has a capacity for its flows to share.
    pub shared_links: bool,
    pub latency: bool,
    pub fees: bool,
    /// Some phone has a lowest speed.
    pub min_speed: bool,
}

#[derive(Clone, Copy)]
pub struct Model<'a> {
    pub network: &'a Network,
    pub access: Access,
    pub tasks: Tasks,
    pub features: Features,
    pub users: &'a [User],
    /// Of the servers and then the links, by row. A link that is not shared has an infinite one.
    pub capacities: &'a [f64],
    paths: &'a [PathStages],
    problem: &'a Problem<'a>,
}

impl<'a> Model<'a> {
    /// In the order of `network.paths.of(cell)`.
    #[inline]
    pub fn paths(&self, cell: usize) -> &'a [PathStages] {
        &self.paths[self.network.paths.range(cell)]
    }

    /// The links on a cell's path that have a capacity, from the last to the first.
    #[inline]
    pub fn shared_links(&self, cell: usize, path_index: usize) -> impl Iterator<Item = u32> + Clone + use<'a> {
        let capacities = &self.capacities[self.network.cells..];
        self.network.paths.links(cell, path_index).filter(move |&link| capacities[link as usize].is_finite())
    }

    /// In the resource's own unit. Airtime has no fixed capacity, and counts as one second.
    #[inline]
    pub fn capacity(&self, resource: Resource) -> f64 {
        let uplink = |user: u32| &self.users[user as usize].uplink;
        match resource {
            Resource::Server(_) | Resource::Link(_) => self.capacities[self.network.row(resource)],
            Resource::Radio(_) if self.access == Access::Tdma => 1.0,
            Resource::Radio(cell) => {
                self.network.members.of(cell as usize).first().map_or(0.0, |&user| uplink(user).bandwidth_hz)
            }
            Resource::Band(user) => uplink(user).bandwidth_hz,
            Resource::Power(user) => uplink(user).max_power_w,
        }
    }
}

/// The memory behind a [`Model`], which is kept from one problem to the next.
#[derive(Default)]
pub struct ModelStorage {
    features: Features,
    users: Vec<User>,
    capacities: Vec<f64>,
    paths: Vec<PathStages>,
}

impl ModelStorage {
    pub fn load<'a>(&'a mut self, problem: &'a Problem<'a>) -> Model<'a> {
        let Problem { network, columns, .. } = problem;
        let used = |column: Column| columns[column].iter().any(|&value| value > 0.0);
        self.features = Features {
            shared_links: columns.shares_links(),
            latency: used(Column::LatencyS),
            fees: used(Column::JoulesPerCycle) || used(Column::JoulesPerBit),
            min_speed: used(Column::MinCpuHz),
        };
        self.users.clear();
        self.users.extend((0..network.users).map(|user| read_user(problem, user)));
        self.capacities.clear();
        self.capacities.extend(columns[Column::ServerHz].iter().chain(&columns[Column::CapacityBps]));
        self.paths.clear();
        self.paths.reserve_exact(network.paths.count());
        (0..network.cells).for_each(|cell| read_paths(network, columns, cell, &mut self.paths));
        self.loaded(problem)
    }

    /// The model of `problem`, which must be the one that was loaded last.
    pub fn loaded<'a>(&'a self, problem: &'a Problem<'a>) -> Model<'a> {
        let (&Problem { network, access, tasks, .. }, Self { features, users, capacities, paths }) = (problem, self);
        Model { network, access, tasks, features: *features, users, capacities, paths, problem }
    }
}

#[inline(always)]
fn read_user(problem: &Problem, index: usize) -> User {
    let own = |column| problem.columns[column][index];
    let of_cell = |column| problem.columns[column][problem.network.user_cell[index] as usize];
    let mut user = User {
        bits: own(Column::TaskBits),
        cycles_per_bit: own(Column::CyclesPerBit),
        deadline_s: own(Column::DeadlineS),
        weight: own(Column::Weight),
        delay_weight: own(Column::DelayWeight),
        min_sent: own(Column::MinOffloadBits),
        max_sent: own(Column::MaxOffloadBits).min(own(Column::TaskBits)),
        placement: match own(Column::RunAt) {
            ANYWHERE => Placement::Anywhere,
            LOCAL => Placement::Local,
            server => Placement::Server(server as u32),
        },
        cpu: Cpu {
            capacitance: own(Column::Capacitance),
            min_hz: own(Column::MinCpuHz),
            max_hz: own(Column::MaxCpuHz),
        },
        uplink: Uplink {
            bandwidth_hz: of_cell(Column::BandwidthHz),
            snr_per_watt: own(Column::ChannelGain) / of_cell(Column::NoiseW),
            min_power_w: own(Column::MinPowerW),
            max_power_w: own(Column::MaxPowerW),
        },
    };
    if problem.tasks == Tasks::Split {
        user.min_sent = user.min_sent.max(user.bits_beyond_cpu());
    }
    user
}

/// Appends a cell's paths. Each extends its parent, which comes before it, by one link.
#[inline(always)]
fn read_paths(network: &Network, columns: &Columns, cell: usize, paths: &mut Vec<PathStages>) {
    let first = paths.len();
    for path in network.paths.of(cell) {
        let mut stages = PathStages::NO_LINKS;
        if path.hops > 0 {
            let link = |column| columns[column][path.link as usize];
            stages = paths[first + path.parent as usize];
            stages.rate_bps = stages.rate_bps.min(link(Column::RateBps));
            stages.capacity_bps = stages.capacity_bps.min(link(Column::CapacityBps));
            stages.latency_s += link(Column::LatencyS);
            stages.joules_per_bit += link(Column::JoulesPerBit);
        }
        stages.server_hz = columns[Column::ServerHz][path.server as usize];
        stages.joules_per_cycle = columns[Column::JoulesPerCycle][path.server as usize];
        paths.push(stages);
    }
}
