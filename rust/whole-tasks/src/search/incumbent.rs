//! The best allocation of a component so far. An *assignment* is one option for each user.

use crate::cost::OptionCost;
use crate::dual::{Bounds, DualSolver, DualState, NodeStatus, StopRule};
use crate::tuning::TUNING;
use coopmec_model::tolerances::{MAX_COST_J, MIN_GAP};

/// The search closes this share of the requested gap, which leaves the rest for rounding in the export.
pub const GAP_SHARE: f64 = 0.95;
/// A new incumbent must gain this share of the gap. Its own resources are found to that accuracy, ...
const MIN_IMPROVEMENT: f64 = 0.01;
/// ... and always to this relative gap.
const MAX_ALLOCATION_GAP: f64 = 1e-9;

#[derive(Clone, Default)]
pub struct Incumbent {
    pub gap: f64,
    /// Infinite while there is none.
    pub cost_j: f64,
    /// By user.
    pub options: Vec<usize>,
    pub costs: Vec<OptionCost>,
    /// The optimal multipliers for this assignment.
    pub duals: Vec<f64>,
}

impl Incumbent {
    pub fn none(gap: f64) -> Self {
        Self { gap: gap.max(MIN_GAP), cost_j: f64::INFINITY, ..Self::default() }
    }

    pub fn exists(&self) -> bool {
        self.cost_j.is_finite()
    }

    /// A node whose bound reaches this holds nothing that is better by the gap.
    pub fn cutoff(&self) -> f64 {
        (self.cost_j * (1.0 - GAP_SHARE * self.gap)).min(MAX_COST_J)
    }

    /// An assignment that costs this much is no improvement.
    pub fn improvement_cutoff(&self) -> f64 {
        (self.cost_j * (1.0 - MIN_IMPROVEMENT * self.gap)).min(MAX_COST_J)
    }

    /// For a relaxation with free users.
    pub fn stop_rule(&self, early_gap: f64) -> StopRule {
        StopRule {
            cutoff: self.cutoff(),
            tolerance: (1.0 - GAP_SHARE) * self.gap,
            early_gap,
            max_distance: TUNING.max_distance,
        }
    }

    /// Finds the best resources for an assignment. True if that gives a new incumbent.
    pub fn try_assignment(&mut self, solver: &mut DualSolver, options: &[usize], warm_start: &[f64]) -> bool {
        let old_cost_j = self.cost_j;
        if options != self.options {
            solver.set_domain(options.iter().copied(), &Bounds::default());
            self.try_domain(solver, warm_start);
        }
        self.cost_j < old_cost_j
    }

    /// The same for the solver's domain, in which all users are fixed.
    pub fn try_domain(&mut self, solver: &mut DualSolver, warm_start: &[f64]) -> NodeStatus {
        // The cold start is exact for a quadratic component.
        let warm_start = if solver.state.component.is_quadratic { &[] } else { warm_start };
        let tolerance = (MIN_IMPROVEMENT * self.gap).min(MAX_ALLOCATION_GAP);
        let rule = StopRule { cutoff: self.improvement_cutoff(), tolerance, early_gap: 0.0, max_distance: 0.0 };
        let mut status = solver.solve(warm_start, None, rule);
        // Rounding, or limits that leave hardly any room, can keep the last iterates outside. An earlier one will do.
        for tolerance in TUNING.fallback_tolerances {
            if status == NodeStatus::Stalled {
                let earlier = (solver.dual_bound, solver.best_duals.clone());
                status = solver.solve(&[], None, StopRule { tolerance, ..rule });
                if earlier.0 > solver.dual_bound {
                    (solver.dual_bound, solver.best_duals) = earlier;
                }
            }
        }
        let DualState { domain, iterate, .. } = &solver.state;
        if status == NodeStatus::Converged && iterate.value + solver.gap_j < self.cost_j {
            self.cost_j = iterate.value + solver.gap_j;
            self.options.clone_from(&domain.options);
            self.duals.clone_from(&iterate.duals);
            self.costs.clear();
            self.costs.extend(self.options.iter().map(|&option| iterate.costs[option]));
        }
        status
    }
}
