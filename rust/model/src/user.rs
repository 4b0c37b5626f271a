//! A user: its task, and the two stages that run on its own hardware. SI units.

use crate::tolerances::{BITS_ROUNDING, MAX_PHONE_HZ};
use std::f64::consts::LN_2;

/// Where a whole task may run, unless it is dropped.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Placement {
    Anywhere,
    Local,
    Server(u32),
    Dropped,
}

/// The stage that computes locally: `f` Hz cost `capacitance * f^2` joules a cycle.
#[derive(Clone, Copy)]
pub struct Cpu {
    pub capacitance: f64,
    pub min_hz: f64,
    pub max_hz: f64,
}

/// The stage that uploads: on the whole band, `p` watts send `bandwidth_hz * log2(1 + p * snr_per_watt)` bit/s.
#[derive(Clone, Copy)]
pub struct Uplink {
    pub bandwidth_hz: f64,
    /// `h / N`
    pub snr_per_watt: f64,
    pub min_power_w: f64,
    pub max_power_w: f64,
    /// Drawn while a sender of a whole task waits for its result.
    pub idle_power_w: f64,
}

#[derive(Clone, Copy)]
pub struct User {
    pub bits: f64,
    pub cycles_per_bit: f64,
    pub deadline_s: f64,
    /// On the phone's energy, and on the time at which the task ends.
    pub weight: f64,
    pub delay_weight: f64,
    /// The bounds on the offloaded bits. Unless bits may be dropped, the lower one covers what the phone cannot run of
    /// a split task in time, and so may pass the upper one.
    pub min_sent: f64,
    pub max_sent: f64,
    /// For leaving the whole task undone; infinite if that is not allowed.
    pub drop_cost_j: f64,
    pub placement: Placement,
    pub cpu: Cpu,
    /// To its own cell.
    pub uplink: Uplink,
}

/// What it takes to run some bits on the phone.
#[derive(Clone, Copy, Default)]
pub struct LocalRun {
    pub hz: f64,
    pub seconds: f64,
    /// Unweighted.
    pub energy_j: f64,
    pub cost_j: f64,
}

impl Uplink {
    /// Whether it can send anything at all.
    #[inline]
    pub fn works(&self) -> bool {
        self.bandwidth_hz > 0.0 && self.snr_per_watt > 0.0 && self.max_power_w > 0.0
    }

    /// On the whole band, at the cap on power.
    #[inline]
    pub fn max_rate_bps(&self) -> f64 {
        if self.works() { self.bandwidth_hz * (self.snr_per_watt * self.max_power_w).ln_1p() / LN_2 } else { 0.0 }
    }
}

impl User {
    /// A user without a task. It has no radio and no deadline that could bind, and gives finite values in every
    /// formula.
    pub const IDLE: Self = Self {
        bits: 0.0,
        cycles_per_bit: 1.0,
        deadline_s: 1e60,
        weight: 1.0,
        delay_weight: 0.0,
        min_sent: 0.0,
        max_sent: 0.0,
        drop_cost_j: f64::INFINITY,
        placement: Placement::Anywhere,
        cpu: Cpu { capacitance: 0.0, min_hz: 0.0, max_hz: 0.0 },
        uplink: Uplink {
            bandwidth_hz: 0.0,
            snr_per_watt: 0.0,
            min_power_w: 0.0,
            max_power_w: f64::INFINITY,
            idle_power_w: 0.0,
        },
    };

    /// Whether its placement and its forced bits let the task stay on the phone, however slow that is.
    #[inline]
    pub fn may_stay_local(&self) -> bool {
        matches!(self.placement, Placement::Anywhere | Placement::Local) && self.min_sent == 0.0
    }

    /// Runs `bits` at the cheapest speed, `cbrt(delay_weight / (2 capacitance weight))`, within the phone's range, and
    /// within the deadline if that range allows.
    #[inline]
    pub fn run_locally(&self, bits: f64) -> LocalRun {
        let (cycles, Cpu { capacitance, min_hz, max_hz }) = (bits * self.cycles_per_bit, self.cpu);
        if cycles <= 0.0 {
            return LocalRun::default();
        }
        let has_choice = self.delay_weight > 0.0 && min_hz < max_hz;
        let cheapest_hz = if has_choice { (self.delay_weight / (2.0 * capacitance * self.weight)).cbrt() } else { 0.0 };
        let needed_hz = cycles / self.deadline_s;
        let hz = cheapest_hz.max(min_hz).max(needed_hz).min(max_hz.min(MAX_PHONE_HZ));
        let seconds = if hz == needed_hz { self.deadline_s } else { cycles / hz };
        let energy_j = capacitance * cycles * hz * hz;
        LocalRun { hz, seconds, energy_j, cost_j: self.weight * energy_j + self.delay_weight * seconds }
    }

    /// The most bits of a split task that are run on the phone rather than dropped: up to its top speed, or until one
    /// more would cost more than `drop_cost_j / bits`. Infinite if none may be dropped.
    #[inline]
    pub fn drop_threshold(&self) -> f64 {
        if self.drop_cost_j == f64::INFINITY {
            return f64::INFINITY;
        }
        // At `f` Hz a bit costs `weight capacitance c f^2`, and one more three times that if `f` must rise with it.
        let squared_hz = self.drop_cost_j / self.bits / (self.weight * self.cpu.capacitance * self.cycles_per_bit);
        let Cpu { min_hz, max_hz, .. } = self.cpu;
        let hz = if squared_hz < min_hz * min_hz { 0.0 } else { (squared_hz / 3.0).sqrt().min(max_hz).max(min_hz) };
        (hz * self.deadline_s / self.cycles_per_bit).min(self.bits)
    }

    /// The bits of a split task that the phone cannot run by the deadline.
    #[inline]
    pub(crate) fn bits_beyond_cpu(&self) -> f64 {
        let max_local = self.cpu.max_hz / (self.cycles_per_bit / self.deadline_s);
        let beyond = self.bits - max_local;
        if beyond < self.bits * BITS_ROUNDING {
            return 0.0;
        }
        // Rounding must neither leave the phone more than it can run, nor pass an offload bound that is met exactly.
        let beyond =
            if max_local < self.bits - beyond { (beyond * (1.0 + f64::EPSILON)).min(self.bits) } else { beyond };
        let is_at_bound = beyond < (self.bits - self.max_sent) * BITS_ROUNDING + self.max_sent;
        if is_at_bound { beyond.min(self.max_sent) } else { beyond }
    }
}
