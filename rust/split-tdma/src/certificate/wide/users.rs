//! The users' side of an anchor. For any time price `lambda` and prices `nu` per bit, the cell's
//! Lagrangian at the frame `T` is at least `sum [L(pi + nu) - sum surplus((nu - fee) tau)] - lambda T`.

use super::chord::Response;
use crate::certificate::anchor::{FlowBalance, Mooring, ROUNDING, Reach};
use crate::instance::best_response::{CLOSED_ROUTE_COST, RouteResponse, roots, solve_user_dual};
use crate::instance::block::{Block, RouteDuals};
use crate::iterate::block::{BlockIterate, RouteLoad, resize};
use coopmec_numerics::lambert::SpectralEfficiency;
use coopmec_numerics::lanes::Lanes;

#[derive(Clone, Copy, Default)]
struct Row<V> {
    efficiency: SpectralEfficiency<V>,
    root_cycles: V,
    /// The slope that `nu` is given in `T`.
    pace: V,
    bits: V,
    /// `nu` is at most this. Only the row's first `keen` offers can enter below it.
    ceiling: V,
    keen: usize,
}

/// With so few routes, sorting out the keen ones costs more than it saves.
const FEW_ROUTES: usize = 8;

#[derive(Default)]
pub struct Users<V> {
    pub at: Mooring<V>,
    rows: Vec<Row<V>>,
    pub responses: Vec<Response<V>>,
    /// Row by row, and each one's route.
    offers: Vec<RouteResponse<V>>,
    ranks: Vec<usize>,
    /// What the cell's resources are worth at its own prices, beyond their worth at the network's.
    tolls: V,
}

impl<V: Lanes> Users<V> {
    #[inline(always)]
    pub fn open(&mut self, block: &Block<V>, point: &BlockIterate<V>) {
        resize(&mut self.rows, block.users.len(), true);
        resize(&mut self.responses, block.users.len(), true);
        resize(&mut self.offers, point.routes.len(), true);
        resize(&mut self.ranks, point.routes.len(), true);
        for ((row, user), own) in self.rows.iter_mut().zip(&block.users).zip(&point.users) {
            (row.efficiency, row.root_cycles) = (own.radio, user.cycles.sqrt());
            (row.ceiling, row.keen) = (V::splat(CLOSED_ROUTE_COST), block.routes.len());
        }
    }

    /// `route_duals` are the cell's own prices at `frame`, for which it pays `tolls`.
    #[inline(never)]
    pub fn move_to(&mut self, block: &Block<V>, frame: V, route_duals: &[RouteDuals<V>], tolls: V) {
        (self.at.frame, self.tolls) = (frame, tolls);
        on_lanes!(for (rank, (route, &duals)) in block.routes.iter().zip(route_duals).enumerate() {
            let roots = roots(duals);
            for (row, (user, own)) in block.users.iter().zip(&self.rows).enumerate() {
                self.offers[row * route_duals.len() + rank] =
                    RouteResponse::new(route, roots, (user, own.root_cycles), frame, false);
                self.ranks[row * route_duals.len() + rank] = rank;
            }
        });
        if route_duals.len() > FEW_ROUTES {
            self.put_keen_first(block);
        }
    }

    /// Most of a user's routes are too dear ever to be used, whatever the time price.
    #[inline(never)]
    fn put_keen_first(&mut self, block: &Block<V>) {
        on_lanes!(for (row, (user, own)) in block.users.iter().zip(&mut self.rows).enumerate() {
            let (offers, ranks) = (&mut self.offers[block.routes_of(row)], &mut self.ranks[block.routes_of(row)]);
            let mut ceiling = user
                .phone
                .min_sent
                .if_positive(V::splat(CLOSED_ROUTE_COST), user.phone.marginal_energy(V::zero()) * (1.0 + 1e-12));
            for offer in offers.iter() {
                if offer.threshold.any_less(ceiling) {
                    ceiling = ceiling.min(offer.nu_for(user.phone.max_sent));
                }
            }
            (own.ceiling, own.keen) = (user.phone.max_sent.only_if_positive(ceiling), 0);
            for at in 0..offers.len() {
                if offers[at].threshold.any_less(own.ceiling) {
                    offers.swap(own.keen, at);
                    ranks.swap(own.keen, at);
                    own.keen += 1;
                }
            }
        })
    }

    /// Moves to the users' best response at a time price.
    #[inline(never)]
    pub fn respond(&mut self, block: &Block<V>, time_price: V) -> FlowBalance<V> {
        on_lanes!({
            let [mut slots, mut slope, mut cost, mut surplus, mut tilt] = [V::zero(); 5];
            let rows = block.users.iter().zip(&mut self.rows).zip(&mut self.responses);
            for (((user, row), response), offers) in rows.zip(self.offers.chunks_exact(block.routes.len())) {
                row.efficiency = row.efficiency.solve(user.q(time_price));
                let radio = user.min_radio_cost(row.efficiency, time_price, block.cell.inv_bandwidth);
                let (phone, offers, mut last_entry) = (&user.phone, &offers[..row.keen], -V::one());
                let mut solve_user_dual = solve_user_dual(offers, phone, radio);
                solve_user_dual.price = solve_user_dual.price.min(row.ceiling);
                (row.pace, row.bits) = (V::zero(), solve_user_dual.bits);
                for offer in offers {
                    surplus += offer.conjugate(offer.level(solve_user_dual.price));
                    // `nu` keeps pace with the route that came in last.
                    let later = solve_user_dual.price.if_less(offer.threshold, V::zero(), offer.threshold - last_entry);
                    row.pace = later.if_positive(
                        (solve_user_dual.price - offer.fee).at_least(0.0) * offer.window.recip(),
                        row.pace,
                    );
                    last_entry = later.if_positive(offer.threshold, last_entry);
                }
                let (price, seconds_per_bit) =
                    (radio + solve_user_dual.price, block.cell.inv_bandwidth * row.efficiency.nats.recip());
                let kept = phone.best_local_bits(price);
                *response = Response {
                    price: solve_user_dual.price,
                    radio,
                    seconds_per_bit,
                    cost: phone.cost(price, kept),
                    kept,
                };
                cost += response.cost;
                tilt = solve_user_dual.bits.mul_add(row.pace, tilt);
                slots = solve_user_dual.bits.mul_add(seconds_per_bit, slots);
                slope += seconds_per_bit
                    * (solve_user_dual.bits * user.elasticity(row.efficiency, time_price)
                        + solve_user_dual.sensitivity * time_price * seconds_per_bit);
                if block.features.min_speed {
                    // A phone at its lowest speed changes its mind at one price, which then holds `nu` still.
                    row.pace = (phone.linear_slope() - price).abs().if_less(price * 1e-13, V::zero(), row.pace);
                }
            }
            let (spread, paid) = (block.lanes_per_cell, time_price.mul_add(self.at.frame, self.tolls));
            let (cost, surplus) = (cost.group_sum(spread), surplus.group_sum(spread) + paid);
            let value = (cost - surplus - (cost + surplus) * ROUNDING).max(V::splat(f64::MIN));
            self.at = Mooring { frame: self.at.frame, time_price, value, slope: tilt.group_sum(spread) - time_price };
            FlowBalance { slots: slots.group_sum(spread), slope: slope.group_sum(spread) }
        })
    }

    /// What the users take on each route at their last response.
    #[inline(never)]
    pub fn find_usage(&self, block: &Block<V>, loads: &mut Vec<RouteLoad<V>>) {
        resize(loads, block.routes.len(), true);
        on_lanes!({
            loads.fill(RouteLoad::default());
            let rows = block.users.iter().zip(&self.rows).zip(&self.responses);
            for (index, ((user, row), own)) in rows.enumerate() {
                let (offers, ranks) =
                    (&self.offers[block.routes_of(index)][..row.keen], &self.ranks[block.routes_of(index)]);
                // The routes that are just entering take what the others leave.
                let mut rest = row.bits;
                for offer in offers {
                    rest -= offer.threshold.only_if_less(own.price, offer.supply(own.price).0);
                }
                for (offer, &rank) in offers.iter().zip(ranks) {
                    let (most, used) = (offer.supply(own.price).0, &mut loads[rank]);
                    let bits = offer.threshold.if_less(own.price, most, most.min(rest).at_least(0.0));
                    rest = offer.threshold.if_less(own.price, rest, rest - bits);
                    let (flow, excess) = (bits * offer.window.recip_or_zero(), offer.time_ratio(own.price));
                    used.server += user.cycles * flow * (excess + 1.0);
                    used.links += flow.mul_add(excess.recip_or_zero(), flow);
                }
            }
            for used in loads {
                *used = RouteLoad {
                    server: used.server.group_sum(block.lanes_per_cell),
                    links: used.links.group_sum(block.lanes_per_cell),
                };
            }
        })
    }

    /// Lets `nu` follow a line in `T`, but stay under a tangent to the entry price of each route
    /// that has no surplus. The others' levels are then under their tangents, so `B` is concave.
    #[inline(never)]
    pub fn reach(&self, block: &Block<V>, end: V) -> Reach<V> {
        on_lanes!({
            let (shift, mut value, mut size) = (end - self.at.frame, V::zero(), V::zero());
            let rows = block.users.iter().zip(&self.rows).zip(&self.responses);
            for (((user, row), own), offers) in rows.zip(self.offers.chunks_exact(block.routes.len())) {
                let (mut price, mut surplus) = (row.pace.mul_add(shift, own.price), V::zero());
                for offer in offers {
                    let (net, threshold_level) = ((own.price - offer.fee).at_least(0.0), offer.threshold_level());
                    let tangent =
                        net.mul_add(-(net * threshold_level.recip() * (offer.window - shift)) + 2.0, offer.fee);
                    let limits = threshold_level.only_if_less(
                        V::splat(CLOSED_ROUTE_COST),
                        offer.threshold.if_less(own.price, V::zero(), V::one()),
                    );
                    price = limits.if_positive(tangent.min(price), price);
                    if offer.threshold.any_less(own.price) {
                        let level = (row.pace * offer.window - net).mul_add(shift, offer.level(own.price));
                        surplus += offer.threshold.only_if_less(own.price, offer.conjugate(level));
                    }
                }
                // It may be far below 0, and must stay so: a floor would end the concavity.
                let price = price + own.radio;
                let cost = user.phone.cost(price, user.phone.best_local_bits(price));
                (value, size) = (value + cost - surplus, size + cost.abs() + surplus);
            }
            let paid = self.at.time_price.mul_add(end, self.tolls);
            let rounding = (size.group_sum(block.lanes_per_cell) + paid) * ROUNDING;
            let concave = (value.group_sum(block.lanes_per_cell) - paid - rounding).max(V::splat(f64::MIN));
            Reach { bound: concave.min(self.at.value), concave }
        })
    }
}
