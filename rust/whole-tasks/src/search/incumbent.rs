//! The best allocation of a part so far.

use crate::cost::OptionCost;
use crate::dual::{ABSURD_J, Bounds, DualSolver, NodeStatus, Target};
use crate::model::component::Component;
use crate::work::WorkCounter;

/// Below this gap, rounding would keep every branch open.
const MIN_GAP: f64 = 1e-11;

pub struct Incumbent {
    gap: f64,
    /// Infinite while there is none.
    pub cost_j: f64,
    /// By user.
    pub options: Vec<u32>,
    pub costs: Vec<OptionCost>,
    /// The best for these choices.
    pub prices: Vec<f64>,
}

impl Incumbent {
    pub fn none(gap: f64) -> Self {
        let (options, costs, prices) = (Vec::new(), Vec::new(), Vec::new());
        Self { gap: gap.max(MIN_GAP), cost_j: f64::INFINITY, options, costs, prices }
    }

    pub fn exists(&self) -> bool {
        self.cost_j.is_finite()
    }

    /// A branch whose bound reaches this holds nothing better by the gap.
    pub fn cutoff(&self) -> f64 {
        (self.cost_j * (1.0 - 0.95 * self.gap)).min(ABSURD_J)
    }

    /// A decision that costs this much is no gain.
    pub fn worth_trying(&self) -> f64 {
        (self.cost_j * (1.0 - 0.01 * self.gap)).min(ABSURD_J)
    }

    /// For a bound with undecided users.
    pub fn target(&self, patience: f64) -> Target {
        Target { cutoff: self.cutoff(), accuracy: 0.05 * self.gap, patience }
    }

    /// Finds the best resources for one choice per user, and keeps them if they are better.
    pub fn try_choices(
        &mut self,
        component: &Component,
        dual: &mut DualSolver,
        options: &[u32],
        prices: &[f64],
        counter: &mut WorkCounter,
    ) -> NodeStatus {
        dual.domain.set(component, options.iter().copied(), &Bounds::default());
        self.try_scope(component, dual, prices, counter)
    }

    /// The same for the dual's scope, which is decided. The dual is left with its bound.
    pub fn try_scope(
        &mut self,
        component: &Component,
        dual: &mut DualSolver,
        prices: &[f64],
        counter: &mut WorkCounter,
    ) -> NodeStatus {
        // The first guess is exact for a plain part.
        let (cutoff, prices) = (self.worth_trying(), if component.is_quadratic { &[] } else { prices });
        let end = dual.run(
            component,
            prices,
            None,
            Target { cutoff, accuracy: (0.01 * self.gap).min(1e-9), patience: 0.0 },
            counter,
        );
        let cost_j = dual.iterate.value + dual.gap_j;
        if end == NodeStatus::Converged && cost_j < self.cost_j {
            self.cost_j = cost_j;
            self.options.clone_from(&dual.domain.options);
            self.prices.clone_from(&dual.iterate.prices);
            self.costs.clear();
            self.costs.extend(self.options.iter().map(|&option| dual.iterate.costs[option as usize]));
        }
        end
    }
}
