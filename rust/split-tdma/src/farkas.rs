//! Farkas certificates that the servers and shared links cannot carry what must be offloaded.
//!
//! With the shortest frames and `u = umin`, only a routing problem is left. It has no solution if at some prices the
//! cheapest routing costs more than `sum of price * capacity`.

use crate::dual_bound::Context;
use crate::instance::Instance;
use crate::instance::best_response::{RouteResponse, roots, solve_user_dual};
use crate::instance::block::{Block, RouteDuals, gather_route_duals};
use crate::tuning::TUNING;
use coopmec_blocks::phone::Phone;
use coopmec_model::farkas::explain;
use coopmec_model::solution::Reason;
use coopmec_model::tolerances::INFEASIBILITY_MARGIN;
use coopmec_numerics::lanes::{Lanes, WIDTH};

pub fn has_forced_load<V: Lanes>(instance: &Instance<V>) -> bool {
    instance.blocks.iter().any(|block| block.cell.frames.low.as_array() != &[0.0; WIDTH])
}

/// Tries the iterate's prices as a certificate. They may prove only that no power within the solver's range will do.
pub fn infeasibility<V: Lanes>(context: Context<V>) -> Option<Reason> {
    let prices = &context.iterate.coupling.price[..context.instance.layout.resources];
    let highest = prices.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
    let prices: Vec<f64> = prices.iter().map(|price| price / highest).collect();
    (overload(context, &prices, false) > 1.0).then(|| {
        let proof = explain(context.instance.model, &prices, &mut |prices| overload(context, prices, true));
        proof.unwrap_or(Reason::NumericalLimit)
    })
}

/// The cost of the forced load over `sum of price * capacity`, at `any_power` or at those within the solver's range.
fn overload<V: Lanes>(Context { instance, ranges, .. }: Context<V>, prices: &[f64], any_power: bool) -> f64 {
    let (value, mut route_duals, mut cost) = (instance.capacity_value(prices), Vec::new(), 0.0);
    for ((block, lane_map), &range) in instance.blocks.iter().zip(instance.lane_maps()).zip(ranges) {
        gather_route_duals(lane_map, instance.by_kind(prices), &mut route_duals);
        cost += on_lanes!({
            routing_cost(block, &route_duals, if any_power { block.min_frame_for_bound(range) } else { range.low })
        });
    }
    if value > 0.0 && cost.is_finite() { cost / (value * (1.0 + INFEASIBILITY_MARGIN)) } else { 0.0 }
}

/// A lower bound on the cost of routing a block's forced bits after a frame of the given length.
#[inline(always)]
fn routing_cost<V: Lanes>(block: &Block<V>, route_duals: &[RouteDuals<V>], frame: V) -> f64 {
    let (mut routes, mut cost) = (Vec::new(), V::zero());
    for user in &block.users {
        let bits = user.phone.min_sent;
        if bits.any_above(0.0) {
            routes.clear();
            for (route, &duals) in block.routes.iter().zip(route_duals) {
                routes.push(RouteResponse::new(route, roots(duals), (user, user.cycles.sqrt()), frame, true));
            }
            let phone = Phone { bits, min_sent: bits, max_sent: bits, ..Phone::padding() };
            let nu = solve_user_dual(&routes, &phone, V::zero()).nu;
            let mut value = nu * bits * (1.0 - INFEASIBILITY_MARGIN);
            for route in &routes {
                value -= route.conjugate(route.level(nu));
            }
            cost += bits.only_if_positive(value);
        }
    }
    cost.sum()
}

/// On an infeasible problem the prices diverge along a dual ray. This tries them each time that they have doubled, and
/// at every step of elastic mode, which bounds them.
pub struct RayDetector {
    /// The `sum of price * capacity` at which to try next; `None` if no user has to offload.
    next_value: Option<f64>,
    /// The tries that proved only [`Reason::NumericalLimit`].
    partial_proofs: usize,
}

impl RayDetector {
    pub fn new<V: Lanes>(Context { instance, iterate, .. }: Context<V>) -> Self {
        let next_value = has_forced_load(instance).then(|| 3.0 * instance.capacity_value(&iterate.coupling.price));
        Self { next_value, partial_proofs: 0 }
    }

    pub fn saw_numerical_limit(&self) -> bool {
        self.partial_proofs > 0
    }

    /// After a step, or a failure to make one: why there is no allocation, if that is now clear.
    pub fn check<V: Lanes>(&mut self, context: Context<V>, moved: bool, is_elastic: bool) -> Option<Reason> {
        let (next_value, value) = (self.next_value?, context.instance.capacity_value(&context.iterate.coupling.price));
        if moved && !is_elastic && !self.saw_numerical_limit() && value <= next_value {
            return None;
        }
        self.next_value = Some(2.0 * value);
        let reason = infeasibility(context)?;
        let goes_on = reason == Reason::NumericalLimit && moved && self.partial_proofs < TUNING.max_partial_proofs;
        self.partial_proofs += usize::from(goes_on);
        (!goes_on).then_some(reason)
    }
}
