//! A row's routes in the paper's model: one window for all, and one server for each.

use super::terms::{RouteSums, RouteTerms, UserTerms};
use super::{BlockSystem, UNROLL};
use crate::instance::block::Block;
use crate::iterate::block::BlockIterate;
use coopmec_numerics::lanes::Lanes;
use coopmec_numerics::linear::entry;

impl<V: Lanes> BlockSystem<V> {
    #[inline(always)]
    pub(super) fn base_routes(
        &mut self,
        (block, now, row): (&Block<V>, &BlockIterate<V>, usize),
        barrier_parameter: f64,
    ) -> RouteSums<V> {
        let (user, nu) = (&block.users[row], now.users[row].nu);
        let (window, range) = (user.deadline - now.frame(), block.routes_of(row));
        let (mut flow, mut theta, mut free_step) = (V::zero(), V::zero(), V::zero());
        let routes = now.routes[range.clone()].iter().zip(&block.routes).zip(&self.route_duals);
        let outputs = self.routes[range].iter_mut().zip(&mut self.columns).zip(&mut self.gradient);
        for (((&pair, route), duals), ((terms, columns), gradient)) in routes.zip(outputs) {
            *terms = RouteTerms::new(pair, route, duals.server, user.cycles, nu * window, barrier_parameter);
            columns[row % UNROLL] = terms.theta * terms.slope * window;
            *gradient = terms.free_step.mul_add(terms.slope, *gradient);
            (flow, theta, free_step) = (flow + pair.slack, theta + terms.theta, free_step + terms.free_step);
        }
        let pace = nu * window.recip_or_zero();
        RouteSums { flow, theta: theta * (window * window), free_step: free_step * window, worth: nu * flow, pace }
    }

    /// Written without cancellation for a user with one route.
    #[inline(always)]
    pub(super) fn add_base_diagonal(
        &mut self,
        (block, now, row): (&Block<V>, &BlockIterate<V>, usize),
        user: &UserTerms<V>,
        sums: &RouteSums<V>,
    ) {
        let window = block.users[row].deadline - now.frame();
        for (slot, terms) in self.routes[block.routes_of(row)].iter().enumerate() {
            let (diagonal, others) =
                (&mut self.matrix[entry(slot, slot)], (sums.theta - terms.theta * (window * window)) + user.theta);
            *diagonal = (user.inv_pivot * terms.theta * terms.slope * terms.slope).mul_add(others, *diagonal);
        }
    }
}
