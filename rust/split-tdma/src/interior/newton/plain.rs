//! A row's routes in the paper's model: one window for all, and one server for each.

use super::terms::{RouteSums, RouteTerms, UserTerms};
use super::{Newton, SHEAF};
use crate::instance::block::Block;
use crate::iterate::block::BlockIterate;
use coopmec_numerics::lanes::Lanes;
use coopmec_numerics::linear::entry;

impl<V: Lanes> Newton<V> {
    #[inline(always)]
    pub(super) fn plain_routes(
        &mut self,
        (block, now, row): (&Block<V>, &BlockIterate<V>, usize),
        target: f64,
    ) -> RouteSums<V> {
        let (user, nu) = (&block.users[row], now.users[row].nu);
        let (window, range) = (user.deadline - now.frame(), block.routes_of(row));
        let (mut flow, mut give, mut drift) = (V::zero(), V::zero(), V::zero());
        let routes = now.routes[range.clone()].iter().zip(&block.routes).zip(&self.route_duals);
        let outputs = self.routes[range].iter_mut().zip(&mut self.pulls).zip(&mut self.gradient);
        for (((&pair, route), duals), ((terms, pulls), gradient)) in routes.zip(outputs) {
            *terms = RouteTerms::new(pair, route, duals.server, user.cycles, nu * window, target);
            pulls[row % SHEAF] = terms.give * terms.slope * window;
            *gradient = terms.drift.mul_add(terms.slope, *gradient);
            (flow, give, drift) = (flow + pair.slack, give + terms.give, drift + terms.drift);
        }
        let pace = nu * window.recip_or_zero();
        RouteSums { flow, give: give * (window * window), drift: drift * window, worth: nu * flow, pace }
    }

    /// Written without cancellation for a user with one route.
    #[inline(always)]
    pub(super) fn add_plain_diagonal(
        &mut self,
        (block, now, row): (&Block<V>, &BlockIterate<V>, usize),
        user: &UserTerms<V>,
        sums: &RouteSums<V>,
    ) {
        let window = block.users[row].deadline - now.frame();
        for (slot, terms) in self.routes[block.routes_of(row)].iter().enumerate() {
            let (diagonal, others) =
                (&mut self.matrix[entry(slot, slot)], (sums.give - terms.give * (window * window)) + user.give);
            *diagonal = (user.stiffness * terms.give * terms.slope * terms.slope).mul_add(others, *diagonal);
        }
    }
}
