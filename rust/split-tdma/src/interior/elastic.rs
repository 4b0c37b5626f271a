//! Elastic mode, as in SNOPT. Near infeasibility the multipliers diverge, and take the barrier parameter with them. So
//! once they are far above the cost, the flow balance of each user with forced bits gets a *shortfall* `e >= 0` at a high
//! price `M`. That problem is always feasible and has `nu <= M`. At its solution either every `e` is 0, or the prices
//! are a Farkas certificate.

use super::central_path::CentralPath;
use super::newton::elimination::{EliminatedFlow, FlowSums};
use crate::instance::Instance;
use crate::instance::user::User;
use crate::iterate::Iterate;
use crate::iterate::block::BlockIterate;
use crate::iterate::pair::Pair;
use crate::tuning::TUNING;
use coopmec_numerics::lanes::Lanes;

/// `M`, if leaving out all forced bits costs `penalty_j`. It is too high to pay for any optional bit.
#[inline(always)]
pub fn shortfall_price<V: Lanes>(user: &User<V>, penalty_j: f64) -> V {
    let forced = user.phone.min_sent;
    forced.only_if_positive(forced.recip() * penalty_j + user.phone.marginal_energy(forced) * 2.0)
}

/// Before a step: enters elastic mode if it is time, and keeps the penalty far above the cost.
#[inline(always)]
pub fn update<V: Lanes>(instance: &Instance<V>, now: &mut Iterate<V>, run: &mut CentralPath) {
    let cost = run.residuals.cost.max(run.first_gap_j);
    let diverges = run.is_elastic() || run.gap_estimate() > TUNING.divergence * cost;
    if diverges && run.penalty_j < 0.1 * TUNING.elastic_penalty * cost {
        set_penalty(instance, now, run, TUNING.elastic_penalty * cost);
    }
}

#[cold]
fn set_penalty<V: Lanes>(instance: &Instance<V>, now: &mut Iterate<V>, run: &mut CentralPath, penalty_j: f64) {
    let (product, is_first) = (run.mean_complementarity(), !run.is_elastic());
    on_lanes!(for (block, point) in instance.blocks.iter().zip(&mut now.blocks) {
        for ((user, own), shortfall) in block.users.iter().zip(&mut point.users).zip(&mut point.shortfalls) {
            let (before, price) =
                (if is_first { V::zero() } else { shortfall.slack }, shortfall_price(user, penalty_j));
            *shortfall = Pair { slack: price.recip_or_zero() * product, dual: price };
            own.flow_residual += before - shortfall.slack;
        }
        point.penalty_j = penalty_j;
    });
    run.penalty_j = penalty_j;
}

/// A shortfall is eliminated like a flow on an instantaneous route with a window of 1 and the fee `M`.
#[inline(always)]
pub fn eliminate<V: Lanes>(user: &User<V>, now: &BlockIterate<V>, row: usize, eps: f64) -> EliminatedFlow<V> {
    let (Pair { slack, dual }, price) = (now.shortfalls[row], shortfall_price(user, now.penalty_j));
    EliminatedFlow::from_curvature(slack, dual, now.users[row].nu - price, V::zero(), eps)
}

impl<V: Lanes> FlowSums<V> {
    #[inline(always)]
    pub fn with_shortfall(self, shortfall: EliminatedFlow<V>) -> Self {
        let (theta, free_step) = (self.theta + shortfall.theta, self.free_step + shortfall.free_step);
        Self { theta, free_step, nu_slope: self.nu_slope * (self.theta * theta.recip_or_zero()), ..self }
    }
}
