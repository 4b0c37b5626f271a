//! A row's routes in the wider model: each has its own window and fee, and several resources.

use super::terms::{RouteSums, RouteTerms, SharedTerms};
use super::{BlockSystem, UNROLL};
use crate::instance::block::Block;
use crate::iterate::block::BlockIterate;
use coopmec_blocks::incidence::{Incidence, ServerAndLinks};
use coopmec_numerics::lanes::Lanes;

/// Adds a flow over shared links to its route's part of the system in (`mu`, `K`). `waiting` is `c v t`
/// and `spare` is `v / t`: what a unit of `l` takes off the server and adds to the links.
#[inline(always)]
fn add_shared<V: Lanes>(
    (gradient, [on_server, mixed, on_links]): (&mut ServerAndLinks<[V; 1]>, &mut [V; 3]),
    (terms, shared): (&RouteTerms<V>, &SharedTerms<V>),
    (waiting, spare): (V, V),
) {
    let pull = terms.theta * shared.slope;
    gradient.add(-(waiting * shared.shift), terms.free_step.mul_add(shared.slope, spare * shared.shift));
    *on_server += waiting * shared.by_server;
    *on_links += pull.mul_add(shared.slope, spare * shared.by_links);
    *mixed += pull * terms.slope - waiting * shared.by_links;
}

/// A user who splits between routes of different latency could gain a little by sending all on one
/// and moving the frame to suit. Crediting each route with that gain shifts the prices, too little
/// for the allocation to feel, to where the bound loses least by it.
struct Lure<V> {
    /// The mean rise of the user's price per bit with the frame.
    pace: V,
    /// `u` over twice the cell's curvature in its frame.
    scale: V,
    /// The most that it may be, as a share of the price.
    most: f64,
}

impl<V: Lanes> Lure<V> {
    /// Per unit of `v`.
    #[inline(always)]
    fn on(&self, net: V, window: V) -> V {
        let deviation = net - self.pace * window;
        (deviation * window.recip_or_zero() * self.scale * deviation).min(net.at_least(0.0) * window * self.most)
    }

    #[inline(always)]
    fn new((block, now, row): (&Block<V>, &BlockIterate<V>, usize), frame_give: V, most: f64) -> Self {
        let (user, mut worth, mut bits) = (&block.users[row], V::zero(), V::zero());
        for (flow, route) in now.routes[block.routes_of(row)].iter().zip(&block.routes) {
            let window = route.window(user.deadline - now.frame());
            worth += window.only_if_positive(flow.slack * (now.users[row].nu - route.fee(user.cycles)));
            bits = flow.slack.mul_add(window, bits);
        }
        Self { pace: worth * bits.recip_or_zero(), scale: bits * frame_give * 0.5, most }
    }
}

impl<V: Lanes> BlockSystem<V> {
    #[inline(always)]
    pub(super) fn extended_routes(
        &mut self,
        (block, now, row): (&Block<V>, &BlockIterate<V>, usize),
        barrier_parameter: f64,
        most_lure: f64,
    ) -> RouteSums<V> {
        let (user, nu, mut sums) = (&block.users[row], now.users[row].nu, RouteSums::<V>::default());
        let after_frame = user.deadline - now.frame();
        // `self.cell` is still that of the last step.
        let lure = if most_lure > 0.0 { Some(Lure::new((block, now, row), self.cell.frame, most_lure)) } else { None };
        for (path_index, at) in block.routes_of(row).enumerate() {
            let (route, duals, mut on_links) = (&block.routes[path_index], self.route_duals[path_index], V::zero());
            let (gradient, hessian) = (&mut self.route_gradients[path_index], &mut self.route_hessians[path_index]);
            let (pair, window, net) = (now.routes[at], route.window(after_frame), nu - route.fee(user.cycles));
            let value = if let Some(lure) = &lure { net * window + lure.on(net, window) } else { net * window };
            let mut terms = if route.has_fixed_rate {
                RouteTerms::new(pair, route, duals.server, user.cycles, value, barrier_parameter)
            } else if route.all_share {
                RouteTerms::default()
            } else {
                RouteTerms::unlimited(pair, duals.server, user.cycles, value, barrier_parameter)
            };
            if route.shares_links {
                let sharing = now.time_splits[at];
                let shared = SharedTerms::new(
                    (pair, sharing),
                    (route, duals),
                    (user.cycles, value, barrier_parameter),
                    &mut terms,
                );
                let (waiting, spare) =
                    (user.cycles * pair.slack * sharing.time_ratio, pair.slack * sharing.time_ratio.recip_or_zero());
                add_shared((gradient, hessian), (&terms, &shared), (waiting, spare));
                (self.shared[at], on_links) = (shared, terms.theta * window * shared.slope);
            }
            let (theta, open) = (terms.theta * window, window.only_if_positive(pair.slack));
            let columns = &mut self.route_columns[path_index];
            (columns.server[row % UNROLL], columns.links[row % UNROLL]) = (theta * terms.slope, on_links);
            gradient.server[0] = terms.free_step.mul_add(terms.slope, gradient.server[0]);
            hessian[0] = (terms.theta * terms.slope).mul_add(terms.slope, hessian[0]);
            self.routes[at] = terms;
            sums = RouteSums {
                flow: sums.flow + open,
                theta: theta.mul_add(window, sums.theta),
                free_step: terms.free_step.mul_add(window, sums.free_step),
                worth: net.mul_add(open, sums.worth),
                pace: net.mul_add(theta, sums.pace),
            };
        }
        RouteSums { pace: sums.pace * sums.theta.recip_or_zero(), ..sums }
    }

    /// Spreads each route's totals over its resources.
    #[inline(always)]
    pub(super) fn add_routes(&mut self, incidence: &Incidence) {
        incidence.add_hessians(&self.route_hessians, &mut self.matrix);
        // The pulls are spent by now, so their memory takes the totals.
        let totals = &mut self.columns.as_flattened_mut()[..self.gradient.len()];
        incidence.accumulate(&mut self.route_gradients, totals.as_chunks_mut().0);
        for (gradient, &total) in self.gradient.iter_mut().zip(&*totals) {
            *gradient += total;
        }
    }
}
