//! A whole task on its own phone.

use coopmec_model::problem::{Column, Columns};

/// Stands for a speed without limit, on a phone that spends no energy.
const FASTEST_HZ: f64 = 1e100;

#[derive(Clone, Copy, Default)]
pub struct Local {
    pub hz: f64,
    pub seconds: f64,
    /// Unweighted.
    pub energy_j: f64,
    pub cost_j: f64,
}

impl Local {
    /// At the speed `cbrt(delay_weight / (2 alpha beta))`, within the phone's range, and within the
    /// deadline if that range allows.
    pub fn new(columns: &Columns, user: usize) -> Self {
        let value = |column| columns[column][user];
        let (cycles, delay_weight) =
            (value(Column::TaskBits) * value(Column::CyclesPerBit), value(Column::DelayWeight));
        if cycles == 0.0 {
            return Self::default();
        }
        let (slowest, fastest) = (value(Column::MinCpuHz), value(Column::MaxCpuHz).min(FASTEST_HZ));
        let best = match delay_weight > 0.0 && slowest < fastest {
            true => (delay_weight / (2.0 * value(Column::Capacitance) * value(Column::Weight))).cbrt(),
            false => 0.0,
        };
        let hz = best.max(slowest).max(cycles / value(Column::DeadlineS)).min(fastest);
        let (seconds, energy_j) = (cycles / hz, value(Column::Capacitance) * cycles * hz * hz);
        Self { hz, seconds, energy_j, cost_j: value(Column::Weight) * energy_j + delay_weight * seconds }
    }
}
