//! The Lagrangian dual function. At any prices, no allocation costs less than the users' least priced costs, minus
//! the sum of price times capacity.

use crate::iterate::Iterate;
use crate::residuals::View;
use coopmec_model::tolerances::{BOUND_ROUNDING, INFEASIBILITY_MARGIN};
use coopmec_numerics::lanes::Lanes;

/// Its terms, in joules.
#[derive(Clone, Copy, Default)]
pub struct DualBound {
    /// The users' least priced costs, and what it costs them to send all that they may.
    pub users: f64,
    pub sending: f64,
    /// Price times capacity, of the caps on rates and of all other resources.
    pub rate_caps: f64,
    pub resources: f64,
}

impl DualBound {
    /// Leaves each row's least unit cost in `bit_prices`.
    #[inline(always)]
    pub fn of_block<V: Lanes>(view: View<V>, iterate: &Iterate<V>, bit_prices: &mut [V]) -> Self {
        let (block, [mut users, mut sending, mut rate_caps, mut resources]) = (view.block, [V::zero(); 4]);
        // A shared band stands in every row and lane of its cell.
        let band_share = if block.dedicated { 1.0 } else { 1.0 / (block.users.len() * block.lanes_per_cell) as f64 };
        for (row, user) in block.users.iter().enumerate() {
            let (vars, flows) = iterate.row(block, row);
            let mut cheapest = user.phone.max_sent.only_if_positive(V::splat(f64::INFINITY));
            for (route, flow) in view.routes(row).zip(flows) {
                let cost = route.cost.lower_bound(&user.bit, route.path.fee(&user.bit), &route.duals(vars, flow));
                // A cost that is not a number counts as 0, which is always below it.
                cheapest = route.inv_window.if_positive(cheapest.min(cost.at_least(0.0)), cheapest);
                rate_caps += flow.rate.multiplier * route.path.rate;
            }
            bit_prices[row] = cheapest;
            users += user.phone.cost(cheapest, user.phone.best_local_bits(cheapest));
            sending += user.phone.max_sent * cheapest;
            resources += vars.band.multiplier * band_share + vars.power.multiplier;
        }
        Self { users: users.sum(), sending: sending.sum(), rate_caps: rate_caps.sum(), resources: resources.sum() }
    }

    pub fn add(self, Self { users, sending, rate_caps, resources }: Self) -> Self {
        let (users, sending) = (self.users + users, self.sending + sending);
        Self { users, sending, rate_caps: self.rate_caps + rate_caps, resources: self.resources + resources }
    }

    /// The bound; 0 if the prices have overflowed.
    pub fn value(self) -> f64 {
        let value = self.users * (1.0 - BOUND_ROUNDING) - (self.rate_caps + self.resources) * (1.0 + BOUND_ROUNDING);
        if value.is_finite() { value } else { 0.0 }
    }

    /// In phase one, the factor by which the resources are overloaded. Above 1, the prices are a Farkas certificate.
    pub fn farkas_ratio(self) -> f64 {
        let ratio = (self.sending * (1.0 - INFEASIBILITY_MARGIN) - self.rate_caps) / self.resources;
        if ratio.is_finite() { ratio } else { 0.0 }
    }
}
