//! The lower bound. At any prices, no allocation costs less than each user's cheapest plan at those prices, less
//! the worth of all resources.

use crate::iterate::Iterate;
use crate::view::View;
use coopmec_numerics::lanes::Lanes;

/// The allowance for rounding, as a share of the terms' size.
pub const ROUNDING: f64 = 2e-14;

#[derive(Clone, Copy, Default)]
pub struct DualBound {
    /// The cost of the users' cheapest plans, and that of sending all that they may.
    pub plans: f64,
    pub sending: f64,
    /// The worth of the caps on rates, and of all other resources.
    pub rates: f64,
    pub worth: f64,
}

impl DualBound {
    #[inline(always)]
    pub fn of_block<V: Lanes>(view: View<V>, iterate: &Iterate<V>) -> Self {
        let block = view.block;
        let [mut plans, mut sending, mut rates, mut worth] = [V::zero(); 4];
        for (row, user) in block.users.iter().enumerate() {
            let (own, flows) = iterate.row(block, row);
            let mut cheapest = user.phone.max_sent.only_if_positive(V::splat(f64::INFINITY));
            for (offer, flow) in view.offers(row).zip(flows) {
                // A cost that is not a number counts as 0, which is always below it.
                let cost = offer.unit_cost.least_cost(&offer.terms(user), &offer.prices(own, flow)).at_least(0.0);
                cheapest = offer.inv_window.if_positive(cheapest.min(cost), cheapest);
                rates += flow.rate.price * offer.path.rate;
            }
            plans += user.phone.cost(cheapest, user.phone.best_local_bits(cheapest));
            sending += user.phone.max_sent * cheapest;
            worth += own.band.price * block.once() + own.power.price;
        }
        Self { plans: plans.sum(), sending: sending.sum(), rates: rates.sum(), worth: worth.sum() }
    }

    pub fn add(self, other: Self) -> Self {
        let (plans, sending) = (self.plans + other.plans, self.sending + other.sending);
        Self { plans, sending, rates: self.rates + other.rates, worth: self.worth + other.worth }
    }

    /// The bound in joules; 0 if the prices have overflowed.
    pub fn value(self) -> f64 {
        let value = self.plans * (1.0 - ROUNDING) - (self.rates + self.worth) * (1.0 + ROUNDING);
        if value.is_finite() { value } else { 0.0 }
    }

    /// What sending everything costs, over the worth of the resources. Above 1, it cannot be sent.
    pub fn farkas_ratio(self) -> f64 {
        const MARGIN: f64 = 1e-12;
        let farkas_ratio = (self.sending * (1.0 - MARGIN) - self.rates) / self.worth;
        if farkas_ratio.is_finite() { farkas_ratio } else { 0.0 }
    }
}
