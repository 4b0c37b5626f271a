//! The users' side of an anchor. For any time price `lambda` and prices `nu` per bit, the cell's
//! Lagrangian at the frame `T` is at least `sum [L(pi + nu) - sum conjugate((nu - fee) tau)] - lambda T`.

use super::chord::Response;
use crate::dual_bound::minorant::{AirtimeDemand, IntervalBound, ROUNDING, Sample};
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
    nu_slope: V,
    bits: V,
    /// `nu` is at most this. Only the row's first `candidates` offers can enter below it.
    max_nu: V,
    candidates: usize,
}

/// With so few routes, sorting out the keen ones costs more than it saves.
const FEW_ROUTES: usize = 8;

#[derive(Default)]
pub struct Users<V> {
    pub at: Sample<V>,
    rows: Vec<Row<V>>,
    pub responses: Vec<Response<V>>,
    /// Row by row, and each one's route.
    routes: Vec<RouteResponse<V>>,
    path_indices: Vec<usize>,
    /// What the cell's resources are worth at its own prices, beyond their worth at the network's.
    multipliers: V,
}

impl<V: Lanes> Users<V> {
    #[inline(always)]
    pub fn open(&mut self, block: &Block<V>, iterate: &BlockIterate<V>) {
        resize(&mut self.rows, block.users.len(), true);
        resize(&mut self.responses, block.users.len(), true);
        resize(&mut self.routes, iterate.routes.len(), true);
        resize(&mut self.path_indices, iterate.routes.len(), true);
        for ((row, user), own) in self.rows.iter_mut().zip(&block.users).zip(&iterate.users) {
            (row.efficiency, row.root_cycles) = (own.radio, user.cycles.sqrt());
            (row.max_nu, row.candidates) = (V::splat(CLOSED_ROUTE_COST), block.routes.len());
        }
    }

    /// `route_duals` are the cell's own prices at `frame`, for which it pays `multipliers`.
    #[inline(never)]
    pub fn move_to(&mut self, block: &Block<V>, frame: V, route_duals: &[RouteDuals<V>], multipliers: V) {
        (self.at.frame, self.multipliers) = (frame, multipliers);
        on_lanes!(for (path_index, (route, &duals)) in block.routes.iter().zip(route_duals).enumerate() {
            let roots = roots(duals);
            for (row, (user, own)) in block.users.iter().zip(&self.rows).enumerate() {
                self.routes[row * route_duals.len() + path_index] =
                    RouteResponse::new(route, roots, (user, own.root_cycles), frame, false);
                self.path_indices[row * route_duals.len() + path_index] = path_index;
            }
        });
        if route_duals.len() > FEW_ROUTES {
            self.put_candidates_first(block);
        }
    }

    /// Most of a user's routes are too dear ever to be used, whatever the time price.
    #[inline(never)]
    fn put_candidates_first(&mut self, block: &Block<V>) {
        on_lanes!(for (row, (user, own)) in block.users.iter().zip(&mut self.rows).enumerate() {
            let (routes, path_indices) =
                (&mut self.routes[block.routes_of(row)], &mut self.path_indices[block.routes_of(row)]);
            let mut max_nu = user
                .phone
                .min_sent
                .if_positive(V::splat(CLOSED_ROUTE_COST), user.phone.marginal_energy(V::zero()) * (1.0 + 1e-12));
            for route in routes.iter() {
                if route.threshold.any_less(max_nu) {
                    max_nu = max_nu.min(route.nu_for(user.phone.max_sent));
                }
            }
            (own.max_nu, own.candidates) = (user.phone.max_sent.only_if_positive(max_nu), 0);
            for at in 0..routes.len() {
                if routes[at].threshold.any_less(own.max_nu) {
                    routes.swap(own.candidates, at);
                    path_indices.swap(own.candidates, at);
                    own.candidates += 1;
                }
            }
        })
    }

    /// Moves to the users' best response at a time price.
    #[inline(never)]
    pub fn respond(&mut self, block: &Block<V>, time_price: V) -> AirtimeDemand<V> {
        on_lanes!({
            let [mut slots, mut slope, mut cost, mut conjugate, mut tilt] = [V::zero(); 5];
            let rows = block.users.iter().zip(&mut self.rows).zip(&mut self.responses);
            for (((user, row), response), routes) in rows.zip(self.routes.chunks_exact(block.routes.len())) {
                row.efficiency = row.efficiency.solve(user.q(time_price));
                let radio = user.min_radio_cost(row.efficiency, time_price, block.cell.inv_bandwidth);
                let (phone, routes, mut last_entry) = (&user.phone, &routes[..row.candidates], -V::one());
                let mut dual = solve_user_dual(routes, phone, radio);
                dual.nu = dual.nu.min(row.max_nu);
                (row.nu_slope, row.bits) = (V::zero(), dual.bits);
                for route in routes {
                    conjugate += route.conjugate(route.level(dual.nu));
                    // `nu` keeps pace with the route that came in last.
                    let later = dual.nu.if_less(route.threshold, V::zero(), route.threshold - last_entry);
                    row.nu_slope =
                        later.if_positive((dual.nu - route.fee).at_least(0.0) * route.window.recip(), row.nu_slope);
                    last_entry = later.if_positive(route.threshold, last_entry);
                }
                let (price, seconds_per_bit) =
                    (radio + dual.nu, block.cell.inv_bandwidth * row.efficiency.nats.recip());
                let kept = phone.best_local_bits(price);
                *response = Response { price: dual.nu, radio, seconds_per_bit, cost: phone.cost(price, kept), kept };
                cost += response.cost;
                tilt = dual.bits.mul_add(row.nu_slope, tilt);
                slots = dual.bits.mul_add(seconds_per_bit, slots);
                slope += seconds_per_bit
                    * (dual.bits * user.elasticity(row.efficiency, time_price)
                        + dual.sensitivity * time_price * seconds_per_bit);
                if phone.breakpoint.any_above(0.0) {
                    // A phone at its lowest speed changes its mind at one price, which then holds `nu` still.
                    row.nu_slope = (phone.linear_slope() - price).abs().if_less(price * 1e-13, V::zero(), row.nu_slope);
                }
            }
            let (width, paid) = (block.lanes_per_cell, time_price.mul_add(self.at.frame, self.multipliers));
            let (cost, conjugate) = (cost.group_sum(width), conjugate.group_sum(width) + paid);
            let value = (cost - conjugate - (cost + conjugate) * ROUNDING).max(V::splat(f64::MIN));
            self.at = Sample { frame: self.at.frame, time_price, value, slope: tilt.group_sum(width) - time_price };
            AirtimeDemand { slots: slots.group_sum(width), slope: slope.group_sum(width) }
        })
    }

    /// What the users take on each route at their last response.
    #[inline(never)]
    pub fn find_loads(&self, block: &Block<V>, loads: &mut Vec<RouteLoad<V>>) {
        resize(loads, block.routes.len(), true);
        on_lanes!({
            loads.fill(RouteLoad::default());
            let rows = block.users.iter().zip(&self.rows).zip(&self.responses);
            for (index, ((user, row), own)) in rows.enumerate() {
                let (routes, path_indices) = (
                    &self.routes[block.routes_of(index)][..row.candidates],
                    &self.path_indices[block.routes_of(index)],
                );
                // The routes that are just entering take what the others leave.
                let mut rest = row.bits;
                for route in routes {
                    rest -= route.threshold.only_if_less(own.price, route.supply(own.price).0);
                }
                for (route, &path_index) in routes.iter().zip(path_indices) {
                    let (most, used) = (route.supply(own.price).0, &mut loads[path_index]);
                    let bits = route.threshold.if_less(own.price, most, most.min(rest).at_least(0.0));
                    rest = route.threshold.if_less(own.price, rest, rest - bits);
                    let (flow, excess) = (bits * route.window.recip_or_zero(), route.time_ratio(own.price));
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
    pub fn reach(&self, block: &Block<V>, end: V) -> IntervalBound<V> {
        on_lanes!({
            let (shift, mut value, mut size) = (end - self.at.frame, V::zero(), V::zero());
            let rows = block.users.iter().zip(&self.rows).zip(&self.responses);
            for (((user, row), own), routes) in rows.zip(self.routes.chunks_exact(block.routes.len())) {
                let (mut price, mut conjugate) = (row.nu_slope.mul_add(shift, own.price), V::zero());
                for route in routes {
                    let (net, threshold_level) = ((own.price - route.fee).at_least(0.0), route.threshold_level());
                    let tangent =
                        net.mul_add(-(net * threshold_level.recip() * (route.window - shift)) + 2.0, route.fee);
                    let limits = threshold_level.only_if_less(
                        V::splat(CLOSED_ROUTE_COST),
                        route.threshold.if_less(own.price, V::zero(), V::one()),
                    );
                    price = limits.if_positive(tangent.min(price), price);
                    if route.threshold.any_less(own.price) {
                        let level = (row.nu_slope * route.window - net).mul_add(shift, route.level(own.price));
                        conjugate += route.threshold.only_if_less(own.price, route.conjugate(level));
                    }
                }
                // It may be far below 0, and must stay so: a floor would end the concavity.
                let price = price + own.radio;
                let cost = user.phone.cost(price, user.phone.best_local_bits(price));
                (value, size) = (value + cost - conjugate, size + cost.abs() + conjugate);
            }
            let paid = self.at.time_price.mul_add(end, self.multipliers);
            let rounding = (size.group_sum(block.lanes_per_cell) + paid) * ROUNDING;
            let concave = (value.group_sum(block.lanes_per_cell) - paid - rounding).max(V::splat(f64::MIN));
            IntervalBound { bound: concave.min(self.at.value), concave }
        })
    }
}
