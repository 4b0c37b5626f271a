//! The best allocation of a part so far.

use crate::dual::{ABSURD_J, Dual, End, Goal, Limits};
use crate::meter::Meter;
use crate::model::part::Part;
use crate::offer::Offer;

/// Below this gap, rounding would keep every branch open.
const MIN_GAP: f64 = 1e-11;

pub struct Best {
    gap: f64,
    /// Infinite while there is none.
    pub cost_j: f64,
    /// By user.
    pub choices: Vec<u32>,
    pub offers: Vec<Offer>,
    /// The best for these choices.
    pub prices: Vec<f64>,
}

impl Best {
    pub fn none(gap: f64) -> Self {
        let (choices, offers, prices) = (Vec::new(), Vec::new(), Vec::new());
        Self { gap: gap.max(MIN_GAP), cost_j: f64::INFINITY, choices, offers, prices }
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
    pub fn goal(&self, patience: f64) -> Goal {
        Goal { cutoff: self.cutoff(), accuracy: 0.05 * self.gap, patience }
    }

    /// Finds the best resources for one choice per user, and keeps them if they are better.
    pub fn try_choices(
        &mut self,
        part: &Part,
        dual: &mut Dual,
        choices: &[u32],
        prices: &[f64],
        meter: &mut Meter,
    ) -> End {
        dual.scope.set(part, choices.iter().copied(), &Limits::default());
        self.try_scope(part, dual, prices, meter)
    }

    /// The same for the dual's scope, which is decided. The dual is left with its bound.
    pub fn try_scope(&mut self, part: &Part, dual: &mut Dual, prices: &[f64], meter: &mut Meter) -> End {
        // The first guess is exact for a plain part.
        let (cutoff, prices) = (self.worth_trying(), if part.is_plain { &[] } else { prices });
        let end =
            dual.run(part, prices, None, Goal { cutoff, accuracy: (0.01 * self.gap).min(1e-9), patience: 0.0 }, meter);
        let cost_j = dual.point.value + dual.lacking;
        if end == End::Converged && cost_j < self.cost_j {
            self.cost_j = cost_j;
            self.choices.clone_from(&dual.scope.choices);
            self.prices.clone_from(&dual.point.prices);
            self.offers.clear();
            self.offers.extend(self.choices.iter().map(|&choice| dual.point.offers[choice as usize]));
        }
        end
    }
}
