//! The weight `barrier_parameter` that smooths the bound, and how it falls. These constants bear on speed only.

/// A whole step shrinks the weight by this much with undecided users, whose shares must keep up.
const UNDECIDED_SHRINK: f64 = 0.2;
/// Without them it shrinks ever faster, from the first of these to the second.
const DECIDED_SHRINK: (f64, f64) = (0.05, 2e-3);

pub struct Barrier {
    pub barrier_parameter: f64,
    pairs: f64,
    shrink: f64,
    is_fixed: bool,
}

impl Barrier {
    /// Smooths by `total_j` over all `pairs`.
    pub fn new(total_j: f64, pairs: f64, is_fixed: bool) -> Self {
        let shrink = if is_fixed { DECIDED_SHRINK.0 } else { UNDECIDED_SHRINK };
        Self { barrier_parameter: total_j / pairs, pairs, shrink, is_fixed }
    }

    /// What the smoothing may hide of the bound.
    pub fn total_j(&self) -> f64 {
        self.barrier_parameter * self.pairs
    }

    /// After a step of this `length`, which had `slope` to gain. The total does not fall far below
    /// that, nor below `least_j`.
    pub fn lower(&mut self, length: f64, slope: f64, least_j: f64) {
        let factor = match length {
            1.0 => self.shrink,
            0.3.. => 0.5,
            _ => 1.0,
        };
        let total_j = self.total_j();
        self.barrier_parameter = (total_j * factor).max(total_j.min(0.1 * factor * slope)).max(least_j) / self.pairs;
        if self.is_fixed {
            self.shrink =
                if length == 1.0 { (0.2 * self.shrink).max(DECIDED_SHRINK.1) } else { 2.0 * DECIDED_SHRINK.0 };
        }
    }
}

/// A price after a relative step. The step is linear, which keeps sums such as a path's price where
/// the step put them. Only an overloaded resource follows the square-root rule, under which its use
/// is linear in `price^(-1/2)`. A step that passes 0 by far falls less than one that just reaches it.
pub fn moved(price: f64, step: f64, ceiling: f64, overload: f64) -> f64 {
    if step < 0.0 {
        price * (1.0 + step).max(DECIDED_SHRINK.1 * (-step).clamp(1.0, 5.0).powi(2))
    } else if ceiling.is_finite() {
        (price * (1.0 + step)).min(ceiling - (ceiling - price) * 0.01).min(ceiling.next_down())
    } else if overload > 0.03 {
        price / (1.0 - 0.5 * step.min(1.6)).powi(2)
    } else {
        price * (1.0 + step).min(25.0)
    }
}
