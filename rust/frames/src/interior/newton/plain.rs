//! A row's routes in the paper's model: one window for all, and one server for each.

use super::Newton;
use super::terms::{RouteSums, RouteTerms, UserTerms};
use crate::instance::block::Block;
use crate::state::point::Point;
use coopmec_floor::lanes::Lanes;

impl<V: Lanes> Newton<V> {
    #[inline(always)]
    pub(super) fn plain_routes(
        &mut self,
        (block, now, row): (&Block<V>, &Point<V>, usize),
        target: f64,
    ) -> RouteSums<V> {
        let (user, nu) = (&block.users[row], now.users[row].nu);
        let (window, range) = (user.deadline - now.frame(), block.routes_of(row));
        let (mut flow, mut give, mut drift) = (V::zero(), V::zero(), V::zero());
        let routes = now.routes[range.clone()].iter().zip(&block.routes).zip(&self.tariffs);
        let outputs = self.routes[range].iter_mut().zip(&mut self.pulls).zip(&mut self.gradient);
        for (((&pair, route), tariff), ((terms, pull), gradient)) in routes.zip(outputs) {
            *terms = RouteTerms::new(pair, route, tariff.server, user.cycles, nu * window, target);
            *pull = terms.give * terms.slope * window;
            *gradient = terms.drift.mul_add(terms.slope, *gradient);
            (flow, give, drift) = (flow + pair.slack, give + terms.give, drift + terms.drift);
        }
        let pace = nu * window.recip_or_zero();
        RouteSums { flow, give: give * (window * window), drift: drift * window, worth: nu * flow, pace }
    }

    /// The diagonal is written without cancellation for a user with one route.
    #[inline(always)]
    pub(super) fn couple_plain(
        &mut self,
        (block, now, row): (&Block<V>, &Point<V>, usize),
        user: &UserTerms<V>,
        sums: &RouteSums<V>,
    ) {
        let window = block.users[row].deadline - now.frame();
        let mut entries = self.matrix.iter_mut();
        for (slot, terms) in self.routes[block.routes_of(row)].iter().enumerate() {
            let across = -(user.stiffness * self.pulls[slot]);
            for (&other, entry) in self.pulls[..slot].iter().zip(&mut entries) {
                *entry = across.mul_add(other, *entry);
            }
            if let Some(diagonal) = entries.next() {
                let others = (sums.give - terms.give * (window * window)) + user.give;
                *diagonal = (user.stiffness * terms.give * terms.slope * terms.slope).mul_add(others, *diagonal);
            }
        }
    }
}
