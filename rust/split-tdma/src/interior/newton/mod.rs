//! The Newton system of a block. Flows and users are eliminated into (`T`, `lambda`, the prices that the cell reaches),
//! and then `lambda` and `T`, which leaves each cell's part of the Schur complement.

pub mod elimination;
pub mod ties;

use super::elastic;
use crate::instance::CellIndex;
use crate::instance::block::{Block, RouteDuals, gather_route_duals};
use crate::iterate::block::{BlockIterate, resize};
use crate::tuning::TUNING;
use coopmec_blocks::incidence::ServerAndLinks;
use coopmec_blocks::lane_map::LaneMap;
use coopmec_numerics::lanes::Lanes;
use coopmec_numerics::linear::entry;
use elimination::*;
use ties::Perturbation;

/// What a system is set up for.
#[derive(Clone, Copy, Default)]
pub struct Assembly {
    pub eps: f64,
    /// Whether frames take the steps that Aitken extrapolation gives them.
    pub extrapolates: bool,
    /// For [`ties`]: whether the routes' costs are perturbed, and a cell whose frame does not move.
    pub perturbs: bool,
    pub fixed: Option<CellIndex>,
}

/// A price's entries in a cell's rows for `T` and for `lambda`.
#[derive(Clone, Copy, Default)]
pub struct PriceEntries<V> {
    pub frame: V,
    pub airtime: V,
}

#[derive(Default)]
pub struct BlockSystem<V> {
    /// Laid out as in the iterate.
    pub flows: Vec<EliminatedFlow<V>>,
    pub time_splits: Vec<EliminatedTimeSplit<V>>,
    pub users: Vec<EliminatedUser<V>>,
    pub linear_segments: Vec<EliminatedSegment<V>>,
    pub cell: EliminatedCell<V>,
    /// By the cell's local resources. The matrix is the lower triangle by rows; the right side is without the loads.
    pub price_entries: Vec<PriceEntries<V>>,
    pub matrix: Vec<V>,
    pub right_side: Vec<V>,
    /// The load that the user in hand adds to each of them for a unit of its `nu`.
    column: Vec<[V; 1]>,
    route_duals: Vec<RouteDuals<V>>,
    /// The extended model first adds up by route, in (`mu`, `K`): the column, the right side and the matrix.
    route_column: Vec<ServerAndLinks<[V; 1]>>,
    route_right_side: Vec<ServerAndLinks<[V; 1]>>,
    route_hessians: Vec<[V; 3]>,
}

/// Gives `values` this length, and zeros them.
#[inline(always)]
fn reset<T: Default + Clone>(values: &mut Vec<T>, length: usize) {
    resize(values, length, true);
    values.fill(T::default());
}

impl<V: Lanes> BlockSystem<V> {
    /// A cell's frame takes the step `frame_step` where that is not 0.
    #[inline(always)]
    pub fn eliminate<const EXTENDED: bool>(
        &mut self,
        lane_map: &LaneMap,
        block: &Block<V>,
        now: &BlockIterate<V>,
        prices: (&[f64], &[f64]),
        assembly: Assembly,
        frame_step: V,
    ) {
        let (eps, resources, mut cell) = (assembly.eps, lane_map.resources.len(), CellSystem::default());
        resize(&mut self.flows, now.routes.len(), true);
        resize(&mut self.time_splits, now.time_splits.len(), true);
        resize(&mut self.users, now.users.len(), true);
        resize(&mut self.linear_segments, now.linear_segments.len(), true);
        resize(&mut self.column, resources, true);
        reset(&mut self.price_entries, resources);
        reset(&mut self.matrix, resources * (resources + 1) / 2);
        reset(&mut self.right_side, resources);
        if EXTENDED {
            resize(&mut self.route_column, block.routes.len(), true);
            reset(&mut self.route_right_side, block.routes.len());
            reset(&mut self.route_hessians, block.routes.len());
        }
        gather_route_duals(lane_map, prices, &mut self.route_duals);
        for row in 0..block.users.len() {
            let at = (block, now, row);
            let mut sums = if EXTENDED { self.extended_flows(at, assembly) } else { self.base_flows(at, eps) };
            if now.penalty_j > 0.0 {
                sums = sums.with_shortfall(elastic::eliminate(&block.users[row], now, row, eps));
            }
            let user = EliminatedUser::new(at, &sums, eps, &mut self.linear_segments, &mut cell);
            if EXTENDED {
                lane_map.incidence().accumulate(&mut self.route_column, &mut self.column);
            }
            self.add_user::<EXTENDED>(at, &user, &sums);
            self.users[row] = user;
        }
        if EXTENDED {
            lane_map.incidence().add_hessians(&self.route_hessians, &mut self.matrix);
            lane_map.incidence().accumulate(&mut self.route_right_side, &mut self.column);
            for (total, [part]) in self.right_side.iter_mut().zip(&self.column) {
                *total += *part;
            }
        }
        self.cell = EliminatedCell::new(block, now, cell, eps);
        let mut is_given = frame_step.abs();
        if let Some(CellIndex { lane, .. }) = assembly.fixed {
            is_given.as_array_mut()[lane..lane + block.lanes_per_cell].fill(1.0);
        }
        self.cell.free_step = is_given.if_positive(frame_step, self.cell.free_step);
        self.cell.inv_frame_pivot = is_given.if_positive(V::zero(), self.cell.inv_frame_pivot);
        self.add_cell(block.lanes_per_cell);
    }

    /// In the base model a row's routes have one window, and route `r` has the local resource `r` to itself.
    #[inline(always)]
    fn base_flows(&mut self, (block, now, row): (&Block<V>, &BlockIterate<V>, usize), eps: f64) -> FlowSums<V> {
        let (user, nu, range) = (&block.users[row], now.users[row].nu, block.routes_of(row));
        let (window, [mut flow, mut theta, mut free_step]) = (user.deadline - now.frame(), [V::zero(); 3]);
        let inputs = now.routes[range.clone()].iter().zip(&block.routes).zip(&self.route_duals);
        let outputs = self.flows[range].iter_mut().zip(&mut self.column).zip(&mut self.right_side);
        for (((&pair, route), duals), ((own, column), right_side)) in inputs.zip(outputs) {
            *own = EliminatedFlow::new(pair, route, duals.server, user.cycles, nu * window, eps);
            *column = [own.theta * own.hz_slope * window];
            *right_side = own.free_step.mul_add(own.hz_slope, *right_side);
            (flow, theta, free_step) = (flow + pair.slack, theta + own.theta, free_step + own.free_step);
        }
        let (theta, free_step) = (theta * (window * window), free_step * window);
        FlowSums { flow, theta, free_step, frame_cost: nu * flow, nu_slope: nu * window.recip_or_zero() }
    }

    /// In the extended model each route has its own window and fee, and several resources.
    #[inline(always)]
    fn extended_flows(&mut self, at: (&Block<V>, &BlockIterate<V>, usize), assembly: Assembly) -> FlowSums<V> {
        let ((block, now, row), eps, mut sums) = (at, assembly.eps, FlowSums::<V>::default());
        let (cycles, after_frame) = (block.users[row].cycles, block.users[row].deadline - now.frame());
        // `self.cell` is still that of the last step.
        let perturbation = if assembly.perturbs { Some(Perturbation::new(at, &self.cell)) } else { None };
        for (path_index, at) in block.routes_of(row).enumerate() {
            let (route, duals, pair) = (&block.routes[path_index], self.route_duals[path_index], now.routes[at]);
            let (right_side, hessian) = (&mut self.route_right_side[path_index], &mut self.route_hessians[path_index]);
            let (window, net) = (route.window(after_frame), now.users[row].nu - route.fee(cycles));
            let (mut level, mut own, mut on_links) = (net * window, EliminatedFlow::default(), V::zero());
            if let Some(perturbation) = &perturbation {
                level += perturbation.of_level(net, window);
            }
            if route.has_fixed_rate {
                own = EliminatedFlow::new(pair, route, duals.server, cycles, level, eps);
            } else if !route.all_share {
                let curvature = pair.dual.max(level * TUNING.regularisation);
                own = EliminatedFlow::from_curvature(pair.slack, curvature, level - duals.server * cycles, cycles, eps);
            }
            if route.shares_links {
                let ratio = now.time_splits[at].time_ratio;
                let (split, shared) =
                    EliminatedTimeSplit::new((pair, now.time_splits[at]), (route, duals), (cycles, level, eps));
                own.theta = route.shared.if_positive(shared.theta, own.theta);
                own.free_step = route.shared.if_positive(shared.free_step, own.free_step);
                own.hz_slope = route.shared.if_positive(shared.hz_slope, own.hz_slope);
                // What a unit of `l` takes off the server, and adds to the links.
                let (hz, rate) = (cycles * pair.slack * ratio, pair.slack * ratio.recip_or_zero());
                let by_level = own.theta * split.rate_slope;
                right_side
                    .add(-(hz * split.free_step), own.free_step.mul_add(split.rate_slope, rate * split.free_step));
                hessian[0] += hz * split.by_server;
                hessian[1] += by_level * own.hz_slope - hz * split.by_links;
                hessian[2] += by_level.mul_add(split.rate_slope, rate * split.by_links);
                (self.time_splits[at], on_links) = (split, by_level * window);
            }
            let (by_nu, open) = (own.theta * window, window.only_if_positive(pair.slack));
            self.route_column[path_index] = ServerAndLinks { server: [by_nu * own.hz_slope], links: [on_links] };
            right_side.server[0] = own.free_step.mul_add(own.hz_slope, right_side.server[0]);
            hessian[0] = (own.theta * own.hz_slope).mul_add(own.hz_slope, hessian[0]);
            self.flows[at] = own;
            let (open, net) = (route.unless_instantaneous(open), route.unless_instantaneous(net));
            sums = FlowSums {
                flow: sums.flow + open,
                theta: by_nu.mul_add(window, sums.theta),
                free_step: own.free_step.mul_add(window, sums.free_step),
                frame_cost: net.mul_add(open, sums.frame_cost),
                nu_slope: net.mul_add(by_nu, sums.nu_slope),
            };
        }
        FlowSums { nu_slope: sums.nu_slope * sums.theta.recip_or_zero(), ..sums }
    }

    /// The rank-one update by a user's column that eliminating its `nu` makes.
    #[inline(always)]
    fn add_user<const EXTENDED: bool>(
        &mut self,
        (block, now, row): (&Block<V>, &BlockIterate<V>, usize),
        user: &EliminatedUser<V>,
        sums: &FlowSums<V>,
    ) {
        let by_frame = user.inv_pivot * (sums.flow - user.nu_slope * user.theta);
        let by_airtime = -(user.inv_pivot * user.theta * user.seconds_per_bit);
        let (window, flows) = (block.users[row].deadline - now.frame(), &self.flows[block.routes_of(row)]);
        let outputs = self.price_entries.iter_mut().zip(&mut self.right_side);
        for (local, (&[own], (entries, right_side))) in self.column.iter().zip(outputs).enumerate() {
            entries.frame = own.mul_add(by_frame, entries.frame);
            entries.airtime = own.mul_add(by_airtime, entries.airtime);
            *right_side = own.mul_add(user.free_step, *right_side);
            let (matrix_row, scaled) = (&mut self.matrix[entry(local, 0)..][..=local], -user.inv_pivot * own);
            for (entry, &[other]) in matrix_row.iter_mut().zip(&self.column[..local + usize::from(EXTENDED)]) {
                *entry = scaled.mul_add(other, *entry);
            }
            if !EXTENDED {
                // The flow's own term less the update, in a form that does not cancel for a user with one route.
                let EliminatedFlow { theta, hz_slope, .. } = flows[local];
                let others = (sums.theta - theta * (window * window)) + user.theta;
                matrix_row[local] = (user.inv_pivot * theta * hz_slope * hz_slope).mul_add(others, matrix_row[local]);
            }
        }
    }

    /// Sums each cell over its lanes, and makes the two rank-one updates of eliminating `lambda` and `T`.
    #[inline(always)]
    fn add_cell(&mut self, lanes: usize) {
        let (cell, mut matrix) = (self.cell, self.matrix.iter_mut());
        for (local, right_side) in self.right_side.iter_mut().enumerate() {
            let own = &mut self.price_entries[local];
            own.airtime = own.airtime.group_sum(lanes);
            own.frame = own.frame.group_sum(lanes) - cell.mixed * cell.inv_airtime_pivot * own.airtime;
            let (by_airtime, by_frame) = (own.airtime * cell.inv_airtime_pivot, own.frame * cell.inv_frame_pivot);
            *right_side =
                own.frame.mul_add(cell.free_step, right_side.group_sum(lanes)) - by_airtime * cell.airtime_gradient;
            for (other, entry) in self.price_entries[..=local].iter().zip(&mut matrix) {
                *entry = by_airtime.mul_add(other.airtime, by_frame.mul_add(other.frame, entry.group_sum(lanes)));
            }
        }
    }
}
