//! The numbers of a problem, borrowed from the caller. SI units; values are already validated.

use crate::network::Network;

/// The values of `run_at` that name no server. `via` takes the first too.
pub const ANYWHERE: f64 = -2.0;
pub const LOCAL: f64 = -1.0;
pub const DROPPED: f64 = -3.0;

macro_rules! columns {
    ($($column:ident $name:literal)+) => {
        /// The numeric columns: those of the cells, of the users, of the links, and of the further channels.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Column { $($column),+ }

        pub const COLUMN_NAMES: [&str; [$($name),+].len()] = [$($name),+];
    };
}

columns! {
    ServerHz "server_hz"
    BandwidthHz "bandwidth_hz"
    NoiseW "noise_w"
    JoulesPerCycle "joules_per_cycle"
    MaxTaskHz "max_task_hz"
    MaxTasks "max_tasks"
    MaxSenders "max_senders"

    TaskBits "task_bits"
    CyclesPerBit "cycles_per_bit"
    DeadlineS "deadline_s"
    MaxCpuHz "max_cpu_hz"
    Capacitance "capacitance"
    ChannelGain "channel_gain"
    Weight "weight"
    MaxPowerW "max_power_w"
    MinOffloadBits "min_offload_bits"
    MaxOffloadBits "max_offload_bits"
    MinCpuHz "min_cpu_hz"
    MinPowerW "min_power_w"
    DelayWeight "delay_weight"
    RunAt "run_at"
    DropCostJ "drop_cost_j"
    IdlePowerW "idle_power_w"
    Via "via"

    RateBps "rate_bps"
    CapacityBps "capacity_bps"
    LatencyS "latency_s"
    JoulesPerBit "joules_per_bit"

    Gain "gain"
}

/// The table of the column at `index`: 0 for the cells, 1 for the users, 2 for the links and 3 for the channels.
#[inline]
pub fn table(index: usize) -> usize {
    [Column::TaskBits, Column::RateBps, Column::Gain].into_iter().filter(|&first| index >= first as usize).count()
}

/// The number of rows of the column at `index`.
#[inline]
pub fn rows(network: &Network, index: usize) -> usize {
    [network.cells, network.users, network.links, network.stations.len()][table(index)]
}

#[derive(Clone, Copy)]
pub struct Columns<'a>(pub [&'a [f64]; COLUMN_NAMES.len()]);

impl std::ops::Index<Column> for Columns<'_> {
    type Output = [f64];

    #[inline(always)]
    fn index(&self, column: Column) -> &[f64] {
        self.0[column as usize]
    }
}

impl Columns<'_> {
    pub fn check(&self, network: &Network) -> Result<(), String> {
        match (0..COLUMN_NAMES.len()).find(|&index| self.0[index].len() != rows(network, index)) {
            Some(index) => Err(format!("{} must have {} rows", COLUMN_NAMES[index], rows(network, index))),
            None => Ok(()),
        }
    }

    /// Whether some link has a capacity for its flows to share.
    pub fn shares_links(&self) -> bool {
        self[Column::CapacityBps].iter().any(|capacity| capacity.is_finite())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    Tdma,
    Fdma,
    Dedicated,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tasks {
    Split,
    Whole,
}

/// Its columns must have passed their `check`.
#[derive(Clone, Copy)]
pub struct Problem<'a> {
    pub network: &'a Network,
    pub columns: Columns<'a>,
    pub access: Access,
    pub tasks: Tasks,
}

impl<'a> Problem<'a> {
    pub fn with_column(mut self, column: Column, values: &'a [f64]) -> Self {
        self.columns.0[column as usize] = values;
        self
    }
}
