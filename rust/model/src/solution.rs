//! What a solve returns.

use crate::allocation::Allocation;
use crate::tolerances::UNPHYSICAL_COST_J;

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
    NumericalLimit,
    /// A proof that no allocation exists.
    Infeasible(Infeasibility),
}

/// What there is too little of. Each tells what a [`Infeasibility`]'s rows and numbers are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    /// The user must offload `needed` bits, and can offload `available`.
    User,
    /// At their power caps the cell's users need `needed` seconds; links and deadlines leave `available`.
    Cell,
    /// The forced load needs `needed` Hz of these servers, which have `available`.
    Servers,
    /// The same in bit/s, of these links' capacity.
    Links,
    /// The same in Hz, of these cells' bands, or with dedicated bands these users'.
    Band,
    /// The user needs `needed` watts, and its cap is `available`.
    Power,
    /// Even alone, the user needs `needed` seconds, and has `available`.
    Deadline,
    /// Several kinds at once are overloaded by `needed / available`. The rows are those of `Network::row`.
    Together,
    /// A search over whole tasks ended without an allocation.
    Exhausted,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Infeasibility {
    pub cause: Cause,
    pub rows: Vec<u32>,
    pub needed: f64,
    pub available: f64,
}

impl Reason {
    pub fn infeasible(cause: Cause, rows: Vec<u32>, needed: f64, available: f64) -> Self {
        Self::Infeasible(Infeasibility { cause, rows, needed, available })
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
    pub fn with_status(allocation: Allocation, bound: f64, gap: f64, reason: Reason) -> Self {
        let cost = allocation.cost_j;
        let (status, reason, lower_bound_j) = match reason {
            Reason::Infeasible(_) => (Status::Infeasible, reason, f64::INFINITY),
            _ if cost == f64::INFINITY => {
                let is_unphysical = reason == Reason::Stalled && bound > UNPHYSICAL_COST_J;
                let reason = if is_unphysical { Reason::NumericalLimit } else { reason };
                (Status::Unsolved, reason, if bound.is_finite() { bound.max(0.0) } else { 0.0 })
            }
            _ if gap_is_closed(cost, bound, gap) => (Status::Optimal, Reason::None, bound.max(0.0).min(cost)),
            _ => (Status::Feasible, reason, bound.max(0.0)),
        };
        Self { status, reason, allocation, lower_bound_j, iterations: 0, nodes: 0 }
    }
}

/// Whether `bound` proves `cost` to within the relative `gap`.
#[inline]
pub fn gap_is_closed(cost: f64, bound: f64, gap: f64) -> bool {
    cost == 0.0 || (cost - bound) / cost <= gap
}
