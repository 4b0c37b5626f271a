//! A row's routes in the wider model: each has its own window and fee, and several resources.

use super::Newton;
use super::terms::{RouteSums, RouteTerms, SharedTerms, UserTerms};
use crate::instance::block::Block;
use crate::state::point::{Point, Usage};
use coopmec_floor::lanes::Lanes;
use coopmec_floor::lanes::memory::deposit;
use coopmec_floor::layout::Shape;

/// A route's own part of the system in (`mu`, `K`), added up over the users.
#[derive(Clone, Copy, Default)]
pub struct RouteTotals<V> {
    gradient: Usage<V>,
    diagonal: Usage<V>,
    mixed: V,
}

impl<V: Lanes> RouteTotals<V> {
    /// `waiting` is `c v t` and `spare` is `v / t`: what a unit of `l` takes off the server and adds to the links.
    #[inline(always)]
    fn add_shared(&mut self, terms: &RouteTerms<V>, shared: &SharedTerms<V>, waiting: V, spare: V) {
        let pull = terms.give * shared.slope;
        self.gradient.server -= waiting * shared.shift;
        self.gradient.links += terms.drift.mul_add(shared.slope, spare * shared.shift);
        self.diagonal.server += waiting * shared.by_server;
        self.diagonal.links += pull.mul_add(shared.slope, spare * shared.by_links);
        self.mixed += pull * terms.slope - waiting * shared.by_links;
    }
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
    fn new((block, now, row): (&Block<V>, &Point<V>, usize), frame_give: V, most: f64) -> Self {
        let (user, mut worth, mut bits) = (&block.users[row], V::zero(), V::zero());
        for (flow, route) in now.routes[block.routes_of(row)].iter().zip(&block.routes) {
            let window = route.window(user.deadline - now.frame());
            worth += window.if_positive(flow.slack * (now.users[row].nu - route.fee(user.cycles)), V::zero());
            bits = flow.slack.mul_add(window, bits);
        }
        Self { pace: worth * bits.recip_or_zero(), scale: bits * frame_give * 0.5, most }
    }
}

impl<V: Lanes> Newton<V> {
    #[inline(always)]
    pub(super) fn wide_routes(
        &mut self,
        shape: &Shape,
        (block, now, row): (&Block<V>, &Point<V>, usize),
        target: f64,
        most_lure: f64,
    ) -> RouteSums<V> {
        let (user, nu, mut sums) = (&block.users[row], now.users[row].nu, RouteSums::<V>::default());
        let after_frame = user.deadline - now.frame();
        self.pulls.fill(V::zero());
        self.link_pulls.fill(V::zero());
        // `self.cell` is still that of the last step.
        let lure = if most_lure > 0.0 { Some(Lure::new((block, now, row), self.cell.frame, most_lure)) } else { None };
        // Children come before their parents, which carry their pull on the links.
        for (rank, at) in block.routes_of(row).enumerate().rev() {
            let (route, place, tariff, totals) =
                (&block.routes[rank], &shape.routes[rank], self.tariffs[rank], &mut self.totals[rank]);
            let (pair, window, net) = (now.routes[at], route.window(after_frame), nu - route.fee(user.cycles));
            let value = if let Some(lure) = &lure { net * window + lure.on(net, window) } else { net * window };
            let mut terms = if route.is_fixed {
                RouteTerms::new(pair, route, tariff.server, user.cycles, value, target)
            } else {
                RouteTerms::unlimited(pair, tariff.server, user.cycles, value, target)
            };
            if route.shares {
                let sharing = now.sharings[at];
                let shared =
                    SharedTerms::new((pair, sharing), (route, tariff), (user.cycles, value, target), &mut terms);
                let (waiting, spare) =
                    (user.cycles * pair.slack * sharing.excess, pair.slack * sharing.excess.recip_or_zero());
                totals.add_shared(&terms, &shared, waiting, spare);
                self.shared[at] = shared;
                let pull = (terms.give * window).mul_add(shared.slope, self.link_pulls[rank]);
                self.link_pulls[rank] = pull;
            }
            if block.has.shares && rank > 0 {
                let pull = self.link_pulls[rank];
                deposit(&mut self.pulls, &place.link_slot, pull);
                if place.parent != [0; 8] {
                    deposit(&mut self.link_pulls, &place.parent, pull);
                }
            }
            let (give, open) = (terms.give * window, window.if_positive(pair.slack, V::zero()));
            deposit(&mut self.pulls, &place.server_slot, give * terms.slope);
            totals.gradient.server = terms.drift.mul_add(terms.slope, totals.gradient.server);
            totals.diagonal.server = (terms.give * terms.slope).mul_add(terms.slope, totals.diagonal.server);
            self.routes[at] = terms;
            sums = RouteSums {
                flow: sums.flow + open,
                give: give.mul_add(window, sums.give),
                drift: terms.drift.mul_add(window, sums.drift),
                worth: net.mul_add(open, sums.worth),
                pace: net.mul_add(give, sums.pace),
            };
        }
        RouteSums { pace: sums.pace * sums.give.recip_or_zero(), ..sums }
    }

    #[inline(always)]
    pub(super) fn couple_wide(&mut self, user: &UserTerms<V>) {
        let mut entries = &mut self.matrix[..];
        for (slot, &pull) in self.pulls.iter().enumerate() {
            let across = -(user.stiffness * pull);
            for (entry, &other) in entries.split_off_mut(..=slot).unwrap_or_default().iter_mut().zip(&self.pulls) {
                *entry = across.mul_add(other, *entry);
            }
        }
    }

    /// Spreads each route's totals over its resources, in the first lane of each cell.
    #[inline(always)]
    pub(super) fn add_routes(&mut self, shape: &Shape) {
        let entry = |first: usize, second: usize| first.max(second) * (first.max(second) + 1) / 2 + first.min(second);
        for (rank, (totals, place)) in self.totals.iter().zip(&shape.routes).enumerate() {
            let RouteTotals { gradient, diagonal, mixed } = *totals;
            let mut sums = [gradient.server, gradient.links, diagonal.server, diagonal.links, mixed];
            for sum in &mut sums {
                *sum = sum.group_sum(shape.spread);
            }
            for lane in shape.leaders() {
                let add =
                    |values: &mut [V], at: usize, sum: usize| values[at].as_array_mut()[lane] += sums[sum].lane(lane);
                let (server, mut links) = (place.server_slot[lane] as usize, shape.link_slots(lane, rank));
                add(&mut self.gradient, server, 0);
                add(&mut self.matrix, entry(server, server), 2);
                while let Some(link) = links.next() {
                    add(&mut self.gradient, link, 1);
                    add(&mut self.matrix, entry(link, link), 3);
                    add(&mut self.matrix, entry(link, server), 4);
                    links.clone().for_each(|other| add(&mut self.matrix, entry(link, other), 3));
                }
            }
        }
    }
}
