//! Reads a problem's columns, once for each solve, into the users, paths and capacities that the solvers work on.

use crate::network::Network;
use crate::problem::{ANYWHERE, Access, Column, Columns, DROPPED, LOCAL, Problem, Tasks};
use crate::resource::Resource;
use crate::user::{Cpu, Placement, Uplink, User};

/// A speed or a capacity that never binds, and whose products stay finite.
const AMPLE_CAPACITY: f64 = 1e45;

/// The two stages after the upload: what a path's links add up to, and the server at its end.
#[derive(Clone, Copy)]
pub struct PathStages {
    /// `d`, the most that one flow gets, and the least capacity of a link. Both are infinite at home.
    pub rate_bps: f64,
    pub capacity_bps: f64,
    pub latency_s: f64,
    pub joules_per_bit: f64,
    /// All of the server, and the most that one task gets of it. Either may be infinite.
    pub server_hz: f64,
    pub max_task_hz: f64,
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
        max_task_hz: 0.0,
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
        self.max_rate_bps() > 0.0 && self.max_task_hz > 0.0
    }

    /// Joules for each of the user's bits.
    #[inline]
    pub fn fee_per_bit(&self, user: &User) -> f64 {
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
    /// Some task may be dropped.
    pub dropping: bool,
    /// Each path also stands for unlisted ones that cost no less. So a bound may not use the size of its resources.
    pub representative_paths: bool,
}

#[derive(Clone, Copy)]
pub struct Model<'a> {
    pub network: &'a Network,
    pub access: Access,
    pub tasks: Tasks,
    pub features: Features,
    pub users: &'a [User],
    /// Of the servers and then the links, by row. An infinite one is no constraint, and takes no price.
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

    /// The stations that a user may send through, its own cell first, each with its uplink.
    #[inline]
    pub fn uplinks(&self, user: usize) -> impl Iterator<Item = (usize, Uplink)> + use<'a> {
        let (Problem { network, columns, .. }, own) = (self.problem, self.users[user].uplink);
        let further = network.channels.of(user).iter().map(move |&channel| {
            let station = network.stations[channel as usize] as usize;
            let snr_per_watt = columns[Column::Gain][channel as usize] / columns[Column::NoiseW][station];
            (station, Uplink { bandwidth_hz: columns[Column::BandwidthHz][station], snr_per_watt, ..own })
        });
        let via = columns[Column::Via][user];
        let all = std::iter::once((network.user_cell[user] as usize, own)).chain(further);
        all.filter(move |&(station, _)| via == ANYWHERE || via == station as f64)
    }

    /// In the resource's own unit. Airtime has no fixed capacity, and counts as one second.
    #[inline]
    pub fn capacity(&self, resource: Resource) -> f64 {
        let uplink = |user: u32| &self.users[user as usize].uplink;
        let of_cell = |column, cell: u32| self.problem.columns[column][cell as usize];
        match resource {
            Resource::Server(_) | Resource::Link(_) => self.capacities[self.network.row(resource)],
            Resource::Radio(_) if self.access == Access::Tdma => 1.0,
            Resource::Radio(cell) => of_cell(Column::BandwidthHz, cell),
            Resource::Band(user) => uplink(user).bandwidth_hz,
            Resource::Power(user) => uplink(user).max_power_w,
            Resource::Tasks(cell) => of_cell(Column::MaxTasks, cell),
            Resource::Senders(cell) => of_cell(Column::MaxSenders, cell),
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
        let used = |column: Column| columns[column].iter().fold(false, |used, &value| used | (value > 0.0));
        self.features = Features {
            shared_links: columns.shares_links(),
            latency: used(Column::LatencyS),
            fees: used(Column::JoulesPerCycle) || used(Column::JoulesPerBit),
            min_speed: used(Column::MinCpuHz),
            dropping: columns[Column::DropCostJ].iter().fold(false, |used, &cost| used | (cost < f64::INFINITY)),
            representative_paths: false,
        };
        self.users.clear();
        read_users(problem, &mut self.users);
        self.capacities.clear();
        self.capacities.extend(columns[Column::ServerHz].iter().chain(&columns[Column::CapacityBps]));
        self.paths.clear();
        self.paths.reserve_exact(network.paths.count());
        (0..network.cells).for_each(|cell| read_paths(network, columns, cell, &mut self.paths));
        self.loaded(problem)
    }

    /// With [`Features::representative_paths`]. A path may carry as much as all servers together could run.
    pub fn load_representatives<'a>(&'a mut self, problem: &'a Problem<'a>) -> Model<'a> {
        self.load(problem);
        self.features.representative_paths = true;
        let total_hz = problem.columns[Column::ServerHz].iter().sum::<f64>().min(AMPLE_CAPACITY);
        for path in self.paths.iter_mut().filter(|path| path.works()) {
            (path.server_hz, path.capacity_bps) = (path.server_hz.max(total_hz), path.capacity_bps.max(AMPLE_CAPACITY));
        }
        self.loaded(problem)
    }

    /// The model of `problem`, which must be the one that was loaded last.
    pub fn loaded<'a>(&'a self, problem: &'a Problem<'a>) -> Model<'a> {
        let (&Problem { network, access, tasks, .. }, Self { features, users, capacities, paths }) = (problem, self);
        Model { network, access, tasks, features: *features, users, capacities, paths, problem }
    }
}

#[inline(never)]
fn read_users(problem: &Problem, users: &mut Vec<User>) {
    // With every column cut to a known length, the loop needs no bounds checks.
    let (network, mut columns) = (problem.network, problem.columns);
    for (index, column) in columns.0.iter_mut().enumerate().take(Column::RateBps as usize) {
        *column = &column[..if index < Column::TaskBits as usize { network.cells } else { network.users }];
    }
    let cells = network.user_cell[..network.users].iter().enumerate();
    users.extend(cells.map(|(index, &cell)| read_user(&columns, problem.tasks, index, cell as usize)));
}

#[inline(always)]
fn read_user(columns: &Columns, tasks: Tasks, index: usize, cell: usize) -> User {
    let (own, of_cell) = (|column| columns[column][index], |column| columns[column][cell]);
    let mut user = User {
        bits: own(Column::TaskBits),
        cycles_per_bit: own(Column::CyclesPerBit),
        deadline_s: own(Column::DeadlineS),
        weight: own(Column::Weight),
        delay_weight: own(Column::DelayWeight),
        min_sent: own(Column::MinOffloadBits),
        max_sent: own(Column::MaxOffloadBits).min(own(Column::TaskBits)),
        drop_cost_j: own(Column::DropCostJ),
        placement: match own(Column::RunAt) {
            ANYWHERE => Placement::Anywhere,
            LOCAL => Placement::Local,
            DROPPED => Placement::Dropped,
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
            idle_power_w: own(Column::IdlePowerW),
        },
    };
    if user.bits == 0.0 {
        // It keeps the band, which the solvers for split tasks read from a cell's users.
        let uplink = Uplink { bandwidth_hz: user.uplink.bandwidth_hz, ..User::IDLE.uplink };
        return User { placement: user.placement, uplink, ..User::IDLE };
    }
    if tasks == Tasks::Split && user.drop_cost_j == f64::INFINITY {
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
        stages.max_task_hz = stages.server_hz.min(columns[Column::MaxTaskHz][path.server as usize]);
        stages.joules_per_cycle = columns[Column::JoulesPerCycle][path.server as usize];
        paths.push(stages);
    }
}
