//! What a solve returns.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    /// Feasible, and proved within the requested gap of the global optimum.
    Optimal,
    Feasible,
    /// Proved.
    Infeasible,
    Unsolved,
}

/// Why the status is not [`Status::Optimal`].
#[derive(Clone, Debug, PartialEq)]
pub enum Reason {
    None,
    TimeLimit,
    /// The branching budget ran out.
    NodeLimit,
    /// The method ended with the gap open.
    Stalled,
    /// Any allocation needs a transmit power beyond the range of the arithmetic.
    AbsurdPower,
    /// The user must offload `needed` bits, and can offload `available`.
    User(Shortage),
    /// At their power caps the cell's users need `needed` seconds; links and deadlines leave `available`.
    Cell(Shortage),
    /// The forced load needs `needed` Hz of these servers, which have `available`.
    Servers(Shortage),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Shortage {
    pub rows: Vec<u32>,
    pub needed: f64,
    pub available: f64,
}

/// A route in use.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Flow {
    pub user: u32,
    pub server: u32,
    pub bits: f64,
    pub hz: f64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct UserResult {
    pub offloaded_bits: f64,
    pub local_hz: f64,
    pub slot_s: f64,
    pub power_w: f64,
    /// Unweighted.
    pub energy_j: f64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct CellResult {
    pub frame_s: f64,
    /// `mu`, joules per Hz.
    pub server_price: f64,
    /// `lambda`, joules per second of airtime.
    pub time_price: f64,
}

pub const USER_FIELDS: [&str; 5] = ["offloaded_bits", "local_hz", "slot_s", "power_w", "user_energy_j"];
pub const CELL_FIELDS: [&str; 3] = ["frame_s", "server_price", "time_price"];

impl UserResult {
    /// In the order of [`USER_FIELDS`].
    pub fn values(&self) -> [f64; USER_FIELDS.len()] {
        [self.offloaded_bits, self.local_hz, self.slot_s, self.power_w, self.energy_j]
    }

    pub fn from_fn(value: impl Fn(usize) -> f64) -> Self {
        let [offloaded_bits, local_hz, slot_s, power_w, energy_j] = std::array::from_fn(value);
        Self { offloaded_bits, local_hz, slot_s, power_w, energy_j }
    }
}

impl CellResult {
    /// In the order of [`CELL_FIELDS`].
    pub fn values(&self) -> [f64; CELL_FIELDS.len()] {
        [self.frame_s, self.server_price, self.time_price]
    }

    pub fn from_fn(value: impl Fn(usize) -> f64) -> Self {
        let [frame_s, server_price, time_price] = std::array::from_fn(value);
        Self { frame_s, server_price, time_price }
    }
}

/// Without an allocation the energy is infinite, every other number is 0, and there are no flows.
#[derive(Clone, Debug, PartialEq)]
pub struct Allocation {
    /// Weighted.
    pub energy_j: f64,
    pub users: Vec<UserResult>,
    pub cells: Vec<CellResult>,
    /// In the order of the users.
    pub flows: Vec<Flow>,
}

impl Allocation {
    pub fn none(cells: usize, users: usize) -> Self {
        Self {
            energy_j: f64::INFINITY,
            users: vec![UserResult::default(); users],
            cells: vec![CellResult::default(); cells],
            flows: Vec::new(),
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Solution {
    pub status: Status,
    pub reason: Reason,
    pub allocation: Allocation,
    pub lower_bound_j: f64,
    pub iterations: usize,
    /// The branch-and-bound nodes solved; 1 without branching.
    pub nodes: usize,
}

impl Solution {
    /// The one place that grants a status: `reason` applies only if the gap is open.
    pub(crate) fn judge(allocation: Allocation, bound: f64, gap: f64, reason: Reason) -> Self {
        let energy = allocation.energy_j;
        let (status, reason, lower_bound_j) = match reason {
            Reason::User(_) | Reason::Cell(_) | Reason::Servers(_) => (Status::Infeasible, reason, f64::INFINITY),
            _ if energy == f64::INFINITY => {
                (Status::Unsolved, reason, if bound.is_finite() { bound.max(0.0) } else { 0.0 })
            }
            _ if closed(energy, bound, gap) => (Status::Optimal, Reason::None, bound.max(0.0).min(energy)),
            _ => (Status::Feasible, reason, bound.max(0.0)),
        };
        Self { status, reason, allocation, lower_bound_j, iterations: 0, nodes: 0 }
    }
}

/// Whether `bound` proves `energy` to within the relative `gap`.
pub(crate) fn closed(energy: f64, bound: f64, gap: f64) -> bool {
    energy == 0.0 || (energy - bound) / energy <= gap
}
