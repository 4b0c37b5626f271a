//! What a solve returns, and the one place that grants a status.

use crate::allocation::Allocation;
use crate::tolerances::{PRIMAL_FEASIBILITY, UNPHYSICAL_COST_J};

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
    /// There are too many paths to list, and a bound that holds for all of them leaves the gap open.
    PathLimit,
    /// The method ended with the gap open.
    Stalled,
    /// Any allocation needs a transmit power beyond the range of the arithmetic.
    NumericalLimit,
    /// The bound passed the cost of an allocation, so one of the two is wrong.
    InvalidBound,
    /// A proof that no allocation exists.
    Infeasible(Box<Infeasibility>),
}

/// What there is too little of. Each tells what an [`Infeasibility`]'s rows and numbers are.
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
    /// The same in Hz, of these cells' bands.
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
    /// Moved into the solution. It has no multipliers if the proof is a closed form.
    pub certificate: Certificate,
}

impl Reason {
    pub fn infeasible(cause: Cause, rows: Vec<u32>, needed: f64, available: f64) -> Self {
        let certificate = Certificate {
            bound_j: if cause == Cause::Exhausted { 0.0 } else { f64::INFINITY },
            ..Certificate::default()
        };
        Self::Infeasible(Box::new(Infeasibility { cause, rows, needed, available, certificate }))
    }

    /// The same proof of infeasibility, with the multipliers that make it.
    pub fn with_multipliers(mut self, prices: Vec<f64>, users: Vec<f64>) -> Self {
        if let Self::Infeasible(proof) = &mut self {
            (proof.certificate.prices, proof.certificate.users) = (prices, users);
        }
        self
    }
}

/// The multipliers from which `verify` recomputes the root's bound. Those past the end of a list are 0.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Certificate {
    /// By `Network::row`, in joules for each unit of the resource.
    pub prices: Vec<f64>,
    /// By user. For split tasks with bands, the cost of a bit on its cheapest route. For whole tasks under TDMA, what
    /// it is paid for each second of the frame.
    pub users: Vec<f64>,
    /// The bound that the solver proved at the root, before any branching. It is infinite if the multipliers are a
    /// Farkas certificate, or if a closed form shows that the problem is infeasible.
    pub bound_j: f64,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Solution {
    pub status: Status,
    pub reason: Reason,
    pub allocation: Allocation,
    pub lower_bound_j: f64,
    pub certificate: Certificate,
    pub iterations: usize,
    /// The branch-and-bound nodes solved; 1 without branching.
    pub nodes: usize,
}

impl Solution {
    /// `reason` applies only if the gap is open. The caller adds the counts, and the certificate of a finite bound.
    pub fn with_status(allocation: Allocation, bound: f64, gap: f64, mut reason: Reason) -> Self {
        let certificate = match &mut reason {
            Reason::Infeasible(proof) => std::mem::take(&mut proof.certificate),
            _ => Certificate::default(),
        };
        let (cost, bound) = (allocation.cost_j, bound.max(0.0));
        let (status, reason, lower_bound_j) = match reason {
            Reason::Infeasible(_) if cost == f64::INFINITY => (Status::Infeasible, reason, f64::INFINITY),
            Reason::Stalled if cost == f64::INFINITY && bound > UNPHYSICAL_COST_J => {
                (Status::Unsolved, Reason::NumericalLimit, if bound.is_finite() { bound } else { 0.0 })
            }
            _ if cost == f64::INFINITY => (Status::Unsolved, reason, if bound.is_finite() { bound } else { 0.0 }),
            _ if bound_contradicts(cost, bound, allocation.priced_rhs_j) || matches!(reason, Reason::Infeasible(_)) => {
                (Status::Feasible, Reason::InvalidBound, 0.0)
            }
            _ if gap_is_closed(cost, bound, gap) => (Status::Optimal, Reason::None, bound.min(cost)),
            _ => (Status::Feasible, reason, bound),
        };
        Self { status, reason, allocation, lower_bound_j, certificate, iterations: 0, nodes: 0 }
    }

    /// Adds the certificate of the root's bound, unless the solution has that of a proof of infeasibility.
    pub fn with_certificate(self, certificate: Certificate) -> Self {
        if self.certificate.bound_j == f64::INFINITY { self } else { Self { certificate, ..self } }
    }
}

/// Whether `bound` passes `cost` by more than the feasibility tolerance explains. An allocation that uses the tolerance
/// can cost less than the optimum, by the multipliers times its violations.
#[inline]
pub fn bound_contradicts(cost: f64, bound: f64, priced_rhs_j: f64) -> bool {
    bound > cost + PRIMAL_FEASIBILITY * (cost + priced_rhs_j)
}

/// Whether `bound` proves `cost` to within the relative `gap`.
#[inline]
pub fn gap_is_closed(cost: f64, bound: f64, gap: f64) -> bool {
    cost == 0.0 || (cost - bound) / cost <= gap
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bound_above_the_cost_is_optimal_only_if_the_tolerance_explains_it() {
        let outcome = |bound, priced_rhs_j| {
            let allocation = Allocation { cost_j: 1.0, priced_rhs_j, ..Allocation::default() };
            let Solution { status, reason, lower_bound_j, .. } =
                Solution::with_status(allocation, bound, 1e-6, Reason::Stalled);
            (status, reason, lower_bound_j)
        };
        assert_eq!(outcome(1.0 + 1e-8, 1e3), (Status::Optimal, Reason::None, 1.0));
        assert_eq!(outcome(1.0 + 1e-8, 1.0), (Status::Feasible, Reason::InvalidBound, 0.0));
        assert_eq!(outcome(f64::INFINITY, 1.0), (Status::Feasible, Reason::InvalidBound, 0.0));
        assert_eq!(outcome(f64::NAN, 1.0), (Status::Feasible, Reason::Stalled, 0.0));
    }
}
