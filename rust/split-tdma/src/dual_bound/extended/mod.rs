//! Minorants in the extended model. For any time price `lambda` and multipliers `nu`, a cell's Lagrangian is at least
//! `B(T) = sum [L(pi + nu) - sum conjugate((nu - fee) tau)] - lambda T`, less what its local multipliers add.

mod bundle;
mod chord;
mod local_multipliers;
mod predictor;

use super::Context;
use super::minorant::{Goal, Minorant, Sample};
use super::network_prices::NetworkPrices;
use crate::instance::best_response::{CLOSED_ROUTE_COST, RouteResponse, roots, solve_user_dual};
use crate::instance::block::{Block, RouteDuals, gather_route_duals};
use crate::iterate::block::{RouteLoad, resize};
use crate::tuning::TUNING;
use chord::{Chords, UserSample};
use coopmec_blocks::lane_map::LaneMap;
use coopmec_model::tolerances::BOUND_ROUNDING;
use coopmec_numerics::lambert::SpectralEfficiency;
use coopmec_numerics::lanes::{Lanes, WIDTH};
pub use local_multipliers::{LocalMultipliers, Shift};

/// Shifts the prices of the cell in a lane.
pub type PriceHook<'a> = &'a dyn Fn(usize, &mut LocalMultipliers);

#[derive(Clone, Copy, Default)]
struct UserRow<V> {
    efficiency: SpectralEfficiency<V>,
    root_cycles: V,
    bits: V,
    /// The slope that `nu` is given in `T`.
    nu_slope: V,
    /// `nu` is at most this. Only the row's first `usable` routes have a threshold below it.
    max_nu: V,
    usable: usize,
}

#[derive(Default)]
pub struct ExtendedMinorant<V> {
    sample: Sample<V>,
    airtime: V,
    rows: Vec<UserRow<V>>,
    users: Vec<UserSample<V>>,
    /// Row by row, each with the index of its path.
    routes: Vec<RouteResponse<V>>,
    path_indices: Vec<usize>,
    chords: Chords<V>,
    /// One for each cell, or none if all keep the network's prices.
    multipliers: Vec<LocalMultipliers>,
    /// By route, the cells' own prices at the sample's frame; and what `B` subtracts for having those.
    route_duals: Vec<RouteDuals<V>>,
    constant: V,
    loads: Vec<RouteLoad<V>>,
}

impl<V: Lanes> ExtendedMinorant<V> {
    /// Brings the routes up to date with the frame and the local multipliers.
    #[inline(never)]
    fn update_routes(&mut self, lane_map: &LaneMap, block: &Block<V>) {
        self.constant.as_array_mut().fill(0.0);
        for cell in self.multipliers.iter().filter(|cell| cell.differs_from_network) {
            cell.write_prices(lane_map, &mut self.route_duals, |price| price.own);
            block.fill_cell(&mut self.constant, cell.lane, cell.constant());
        }
        on_lanes!(for (path_index, (route, &duals)) in block.routes.iter().zip(&self.route_duals).enumerate() {
            let roots = roots(duals);
            for (row, (user, own)) in block.users.iter().zip(&self.rows).enumerate() {
                let at = row * block.routes.len() + path_index;
                self.routes[at] = RouteResponse::new(route, roots, (user, own.root_cycles), self.sample.frame, false);
                self.path_indices[at] = path_index;
            }
        });
        if block.routes.len() > TUNING.few_routes {
            self.put_usable_routes_first(block);
        }
    }

    /// Most of a user's routes are too dear ever to be used, whatever the time price.
    #[inline(never)]
    fn put_usable_routes_first(&mut self, block: &Block<V>) {
        on_lanes!(for (row, (user, own)) in block.users.iter().zip(&mut self.rows).enumerate() {
            let (phone, routes) = (&user.phone, &mut self.routes[block.routes_of(row)]);
            let all_local = phone.marginal_energy(V::zero()) * (1.0 + 1e-12);
            let mut max_nu = phone.min_sent.if_positive(V::splat(CLOSED_ROUTE_COST), all_local);
            for route in routes.iter() {
                if route.threshold.any_less(max_nu) {
                    max_nu = max_nu.min(route.nu_for(phone.max_sent));
                }
            }
            (own.max_nu, own.usable) = (phone.max_sent.only_if_positive(max_nu), 0);
            for at in 0..routes.len() {
                if routes[at].threshold.any_less(own.max_nu) {
                    routes.swap(own.usable, at);
                    self.path_indices[block.routes_of(row)].swap(own.usable, at);
                    own.usable += 1;
                }
            }
        })
    }

    /// The load on each route at the last `respond`.
    #[inline(never)]
    fn find_loads(&mut self, block: &Block<V>) {
        resize(&mut self.loads, block.routes.len(), true);
        on_lanes!({
            self.loads.fill(RouteLoad::default());
            for (index, (user, row)) in block.users.iter().zip(&self.rows).enumerate() {
                let (routes, nu) = (&self.routes[block.routes_of(index)][..row.usable], self.users[index].nu);
                // The routes that are just at their threshold take what the others leave.
                let mut rest = row.bits;
                for route in routes {
                    rest -= route.threshold.only_if_less(nu, route.supply(nu).0);
                }
                for (route, &path_index) in routes.iter().zip(&self.path_indices[block.routes_of(index)]) {
                    let (supply, load) = (route.supply(nu).0, &mut self.loads[path_index]);
                    let bits = route.threshold.if_less(nu, supply, supply.min(rest).at_least(0.0));
                    rest = route.threshold.if_less(nu, rest, rest - bits);
                    let (flow, time_ratio) = (bits * route.window.recip_or_zero(), route.time_ratio(nu));
                    load.server += user.cycles * flow * (time_ratio + 1.0);
                    load.links += flow.mul_add(time_ratio.recip_or_zero(), flow);
                }
            }
            for RouteLoad { server, links } in &mut self.loads {
                (*server, *links) = (server.group_sum(block.lanes_per_cell), links.group_sum(block.lanes_per_cell));
            }
        })
    }
}

impl<V: Lanes> Minorant<V> for ExtendedMinorant<V> {
    fn begin(&mut self, context: Context<V>, prices: &NetworkPrices<V>, at: usize, hook: Option<PriceHook>) -> V {
        let ((lane_map, block, iterate), instance) = (context.block(at), context.instance);
        let cells = if instance.is_heterogeneous() || hook.is_some() { lane_map.first_lanes().count() } else { 0 };
        self.multipliers.resize_with(cells, LocalMultipliers::default);
        resize(&mut self.rows, block.users.len(), true);
        resize(&mut self.users, block.users.len(), true);
        resize(&mut self.routes, iterate.routes.len(), true);
        resize(&mut self.path_indices, iterate.routes.len(), true);
        gather_route_duals(lane_map, instance.by_kind(&prices.network), &mut self.route_duals);
        for (cell, lane) in self.multipliers.iter_mut().zip(lane_map.first_lanes()) {
            cell.begin(context, prices, at, lane);
            if let Some(shift) = hook {
                shift(lane, cell);
                cell.write_prices(lane_map, &mut self.route_duals, |price| price.min_over_frames());
            }
        }
        on_lanes!({
            self.chords.begin(&self.route_duals);
            for ((row, user), own) in self.rows.iter_mut().zip(&block.users).zip(&iterate.users) {
                (row.efficiency, row.root_cycles) = (own.radio, user.cycles.sqrt());
                (row.max_nu, row.usable) = (V::splat(CLOSED_ROUTE_COST), block.routes.len());
            }
            self.move_to(lane_map, block, iterate.frame());
            self.respond(block, iterate.cell.airtime.dual * block.cell.active);
            // At a tie the minorant's own slope is that of one side only.
            self.sample.slope = iterate.cell.frame.lower.dual - iterate.cell.frame.upper.dual;
            V::splat(f64::MIN)
        })
    }

    fn sample(&self) -> &Sample<V> {
        &self.sample
    }

    #[inline(never)]
    fn move_to(&mut self, lane_map: &LaneMap, block: &Block<V>, frame: V) {
        self.sample.frame = frame;
        for cell in self.multipliers.iter_mut().filter(|cell| cell.differs_from_network) {
            cell.move_to(lane_map, frame.lane(cell.lane));
        }
        self.update_routes(lane_map, block);
    }

    #[inline(never)]
    fn respond(&mut self, block: &Block<V>, time_price: V) -> (V, V) {
        on_lanes!({
            let [mut airtime, mut fall, mut cost, mut conjugate, mut slope] = [V::zero(); 5];
            let rows = block.users.iter().zip(&mut self.rows).zip(&mut self.users);
            for (index, (((user, row), own), routes)) in
                rows.zip(self.routes.chunks_exact(block.routes.len())).enumerate()
            {
                row.efficiency = row.efficiency.solve(user.q(time_price));
                let radio = user.min_radio_cost(row.efficiency, time_price, block.cell.inv_bandwidth);
                let (phone, routes, mut dearest) = (&user.phone, &routes[..row.usable], -V::one());
                let dual = solve_user_dual(routes, phone, radio);
                let (nu, bits, sensitivity) = (dual.nu.min(row.max_nu), dual.bits, dual.sensitivity);
                (row.nu_slope, row.bits) = (V::zero(), bits);
                for route in routes {
                    conjugate += route.conjugate(route.level(nu));
                    // `nu` rises so that the level of the dearest route in use stays as it is.
                    let is_dearer = nu.if_less(route.threshold, V::zero(), route.threshold - dearest);
                    let nu_slope = (nu - route.fee).at_least(0.0) * route.window.recip();
                    row.nu_slope = is_dearer.if_positive(nu_slope, row.nu_slope);
                    dearest = is_dearer.if_positive(route.threshold, dearest);
                }
                let (bit_cost, bit_s) = (radio + nu, block.cell.inv_bandwidth * row.efficiency.nats.recip());
                let kept = phone.best_local_bits(bit_cost);
                *own = UserSample { nu, radio, bit_s, cost: phone.cost(bit_cost, kept), kept };
                cost += own.cost;
                slope = bits.mul_add(row.nu_slope, slope);
                airtime = bits.mul_add(bit_s, airtime);
                fall += bit_s * (bits * user.elasticity(row.efficiency, time_price) + sensitivity * time_price * bit_s);
                for segment in &block.linear_segments[block.segments_of(index)] {
                    // A user who is indifferent on a linear segment holds `nu` still.
                    let distance = (segment.slope - bit_cost).abs();
                    row.nu_slope = distance.if_less(bit_cost * 1e-13, V::zero(), row.nu_slope);
                }
            }
            let (frame, width) = (self.sample.frame, block.lanes_per_cell);
            let (cost, less) =
                (cost.group_sum(width), conjugate.group_sum(width) + time_price.mul_add(frame, self.constant));
            let value = (cost - less - (cost + less) * BOUND_ROUNDING).max(V::splat(f64::MIN));
            self.sample = Sample { frame, time_price, value, slope: slope.group_sum(width) - time_price };
            self.airtime = airtime.group_sum(width);
            (self.airtime, fall.group_sum(width))
        })
    }

    /// The tangent bound. `nu` follows a line in `T`, but stays under a tangent to the threshold of each route whose
    /// conjugate is 0. The other routes' levels are then under their tangents, so `B` is concave.
    #[inline(never)]
    fn bound_to(&self, block: &Block<V>, end: V) -> (V, V) {
        on_lanes!({
            let (change, mut value, mut size) = (end - self.sample.frame, V::zero(), V::zero());
            let rows = block.users.iter().zip(&self.rows).zip(&self.users);
            for (((user, row), own), routes) in rows.zip(self.routes.chunks_exact(block.routes.len())) {
                let (mut nu, mut conjugate) = (row.nu_slope.mul_add(change, own.nu), V::zero());
                for route in routes {
                    let (net, min_level) = ((own.nu - route.fee).at_least(0.0), route.threshold_level());
                    let tangent = net.mul_add(-(net * min_level.recip() * (route.window - change)) + 2.0, route.fee);
                    let is_idle = route.threshold.if_less(own.nu, V::zero(), V::one());
                    nu = min_level.only_if_less(V::splat(CLOSED_ROUTE_COST), is_idle).if_positive(tangent.min(nu), nu);
                    if route.threshold.any_less(own.nu) {
                        let level = (row.nu_slope * route.window - net).mul_add(change, route.level(own.nu));
                        conjugate += route.threshold.only_if_less(own.nu, route.conjugate(level));
                    }
                }
                // `nu` may be far below 0, and must stay so: clipping it would end the concavity.
                let cost = user.phone.cost(nu + own.radio, user.phone.best_local_bits(nu + own.radio));
                (value, size) = (value + cost - conjugate, size + cost.abs() + conjugate);
            }
            let less = self.sample.time_price.mul_add(end, self.constant);
            let rounding = (size.group_sum(block.lanes_per_cell) + less) * BOUND_ROUNDING;
            let concave = (value.group_sum(block.lanes_per_cell) - less - rounding).max(V::splat(f64::MIN));
            (concave.min(self.sample.value), concave)
        })
    }

    fn improve(&mut self, lane_map: &LaneMap, block: &Block<V>, goals: &[Option<Goal>; WIDTH]) -> usize {
        for cell in &mut self.multipliers {
            let is_wanted = goals[cell.lane].is_some_and(|goal| goal.needs_ascent(self.sample.value.lane(cell.lane)));
            cell.begin_ascent(self.sample.frame.lane(cell.lane), is_wanted);
        }
        let mut rounds = 0;
        while self.multipliers.iter().any(|cell| cell.is_ascending) {
            rounds += 1;
            self.find_loads(block);
            let mut time_price = self.sample.time_price;
            for cell in self.multipliers.iter_mut().filter(|cell| cell.is_ascending) {
                let goal = goals[cell.lane].filter(|_| rounds < TUNING.max_bundle_steps);
                let accuracy = |value: f64| goal.map_or(f64::INFINITY, |goal| goal.accuracy(value));
                let next = cell.ascend(lane_map, (&self.sample, &self.loads, self.airtime.lane(cell.lane)), accuracy);
                block.fill_cell(&mut time_price, cell.lane, next);
            }
            self.update_routes(lane_map, block);
            self.respond(block, time_price);
        }
        rounds
    }

    fn has_chords(&self) -> bool {
        true
    }

    fn record(&mut self) {
        self.chords.history.extend_from_slice(&self.users);
    }

    fn chord_error(&mut self, block: &Block<V>, other: &Sample<V>, numbers: &[usize; WIDTH]) -> Option<V> {
        Some(self.chords.error(block, [&self.sample, other], numbers))
    }
}
