//! The numbers of a problem, borrowed from the caller. SI units; values are already validated.

/// The numeric columns, in the order of [`Columns`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Column {
    ServerHz,
    BandwidthHz,
    NoiseW,
    TaskBits,
    CyclesPerBit,
    DeadlineS,
    MaxCpuHz,
    Capacitance,
    ChannelGain,
    Weight,
    MaxPowerW,
    MinOffloadBits,
    MaxOffloadBits,
    RateBps,
}

pub const COLUMN_NAMES: [&str; 14] = [
    "server_hz",
    "bandwidth_hz",
    "noise_w",
    "task_bits",
    "cycles_per_bit",
    "deadline_s",
    "max_cpu_hz",
    "capacitance",
    "channel_gain",
    "weight",
    "max_power_w",
    "min_offload_bits",
    "max_offload_bits",
    "rate_bps",
];

/// Three columns with a row per cell, ten with a row per user, one with a row per link.
#[derive(Clone, Copy)]
pub struct Columns<'a>(pub [&'a [f64]; COLUMN_NAMES.len()]);

impl std::ops::Index<Column> for Columns<'_> {
    type Output = [f64];

    #[inline(always)]
    fn index(&self, column: Column) -> &[f64] {
        self.0[column as usize]
    }
}
