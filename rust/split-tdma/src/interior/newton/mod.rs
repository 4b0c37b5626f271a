//! The Newton system of a block: routes and users are eliminated into (`T`, `lambda`, the prices
//! that the cell reaches), then `lambda` and `T`, which leaves the cell's share of the price system.

mod base;
mod extended;
pub mod terms;
mod ties;

use super::airtime::frame_weight;
use crate::instance::CellIndex;
use crate::instance::block::{Block, RouteDuals, gather_route_duals};
use crate::iterate::block::{BlockIterate, resize};
use coopmec_blocks::incidence::ServerAndLinks;
use coopmec_blocks::lane_map::LaneMap;
use coopmec_numerics::lanes::Lanes;
use terms::{CellSystem, RouteTerms, SegmentTerms, SharedTerms, UserTerms};

/// So many rows are added to the cell's system at once, which saves most of its loads and stores.
const UNROLL: usize = 4;

/// What the pulls of each row in a sheaf are multiplied by.
#[derive(Clone, Copy, Default)]
struct Weights<V> {
    frame: [V; UNROLL],
    airtime: [V; UNROLL],
    gradient: [V; UNROLL],
    across: [V; UNROLL],
}

#[inline(always)]
fn add_products<V: Lanes>(total: &mut V, left: &[V; UNROLL], right: &[V; UNROLL]) {
    let half = left[1].mul_add(right[1], left[0].mul_add(right[0], *total));
    *total = left[3].mul_add(right[3], left[2].mul_add(right[2], half));
}

/// A resource's column of the cell's system: `H_Tm`, `H_lm`.
#[derive(Clone, Copy, Default)]
pub struct Coupling<V> {
    pub frame: V,
    pub airtime: V,
}

/// What a system is set up for.
#[derive(Clone, Copy, Default)]
pub struct Assembly {
    /// The product that every pair aims at.
    pub barrier_parameter: f64,
    /// The most by which a route is made to look cheaper, as a share of its price.
    pub lure: f64,
    /// A cell of the block whose frame does not move.
    pub held: Option<CellIndex>,
    /// Whether frames that crawl take their leaps.
    pub extrapolates: bool,
}

#[derive(Default)]
pub struct BlockSystem<V> {
    pub route_duals: Vec<RouteDuals<V>>,
    pub routes: Vec<RouteTerms<V>>,
    pub shared: Vec<SharedTerms<V>>,
    pub users: Vec<UserTerms<V>>,
    pub linear_segments: Vec<SegmentTerms<V>>,
    pub cell: CellSystem<V>,
    /// The step of a frame that is not left to the system, and else 0.
    pub forced_step: V,
    /// By resource. The matrix is `-H_mn`, the lower triangle by rows; the gradient is without the loads.
    pub couplings: Vec<Coupling<V>>,
    pub matrix: Vec<V>,
    pub gradient: Vec<V>,
    /// `sum Dv tau f'` of the rows in hand, by resource.
    columns: Vec<[V; UNROLL]>,
    /// By route, for the wider model: those rows' pulls, and the route's own part of the system over all rows.
    route_columns: Vec<ServerAndLinks<[V; UNROLL]>>,
    route_gradients: Vec<ServerAndLinks<[V; 1]>>,
    route_hessians: Vec<[V; 3]>,
}

impl<V: Lanes> BlockSystem<V> {
    #[inline(always)]
    fn clear<const EXTENDED: bool>(&mut self, block: &Block<V>, now: &BlockIterate<V>, slots: usize) {
        let (rows, routes) = (block.users.len(), block.routes.len());
        resize(&mut self.routes, rows * routes, true);
        resize(&mut self.shared, now.time_splits.len(), true);
        resize(&mut self.users, rows, true);
        resize(&mut self.linear_segments, now.linear_segments.len(), true);
        resize(&mut self.couplings, slots, true);
        resize(&mut self.matrix, slots * (slots + 1) / 2, true);
        resize(&mut self.gradient, slots, true);
        resize(&mut self.columns, slots, true);
        resize(&mut self.route_columns, routes, EXTENDED);
        resize(&mut self.route_gradients, routes, EXTENDED);
        resize(&mut self.route_hessians, routes, EXTENDED);
        self.couplings.fill(Coupling::default());
        self.matrix.fill(V::zero());
        self.gradient.fill(V::zero());
        if EXTENDED {
            self.route_gradients.fill(ServerAndLinks::default());
            self.route_hessians.fill([V::zero(); 3]);
        }
    }

    #[inline(always)]
    pub fn assemble<const EXTENDED: bool>(
        &mut self,
        lane_map: &LaneMap,
        block: &Block<V>,
        now: &BlockIterate<V>,
        prices: (&[f64], &[f64]),
        Assembly { barrier_parameter, lure, held, .. }: Assembly,
        forced_step: V,
    ) {
        self.forced_step = forced_step;
        self.clear::<EXTENDED>(block, now, lane_map.resources.len());
        gather_route_duals(lane_map, prices, &mut self.route_duals);
        let (mut cell, mut weights) = (CellSystem::default(), Weights::default());
        for row in 0..block.users.len() {
            let (at, place) = ((block, now, row), row % UNROLL);
            let sums = if EXTENDED {
                self.extended_routes(at, barrier_parameter, lure)
            } else {
                self.base_routes(at, barrier_parameter)
            };
            let user = UserTerms::new(at, &sums, barrier_parameter, &mut self.linear_segments, &mut cell);
            self.users[row] = user;
            weights.frame[place] = user.inv_pivot * (sums.flow - user.pace * user.theta);
            weights.airtime[place] = -(user.inv_pivot * user.theta * user.seconds_per_bit);
            (weights.gradient[place], weights.across[place]) = (user.base, -user.inv_pivot);
            if !EXTENDED {
                self.add_base_diagonal(at, &user, &sums);
            }
            if place + 1 == UNROLL || row + 1 == block.users.len() {
                if EXTENDED {
                    lane_map.incidence().accumulate(&mut self.route_columns, &mut self.columns);
                }
                self.add_columns::<EXTENDED>(&weights, place + 1);
            }
        }
        if EXTENDED {
            self.add_routes(lane_map.incidence());
        }
        self.eliminate_cell(block, now, cell, (barrier_parameter, held.map(|held| held.lane)));
    }

    /// Adds the first `rows` of the pulls. Only the wider model takes the matrix's diagonal from them.
    #[inline(always)]
    fn add_columns<const EXTENDED: bool>(&mut self, weights: &Weights<V>, rows: usize) {
        for place in rows..UNROLL {
            self.columns.iter_mut().for_each(|columns| columns[place] = V::zero());
        }
        for ((columns, coupling), gradient) in self.columns.iter().zip(&mut self.couplings).zip(&mut self.gradient) {
            add_products(&mut coupling.frame, columns, &weights.frame);
            add_products(&mut coupling.airtime, columns, &weights.airtime);
            add_products(gradient, columns, &weights.gradient);
        }
        let (mut entries, by) = (&mut self.matrix[..], &weights.across);
        for (slot, own) in self.columns.iter().enumerate() {
            let across = [by[0] * own[0], by[1] * own[1], by[2] * own[2], by[3] * own[3]];
            let row = entries.split_off_mut(..=slot).unwrap_or_default();
            for (entry, other) in row.iter_mut().zip(&self.columns[..slot + usize::from(EXTENDED)]) {
                add_products(entry, &across, other);
            }
        }
    }

    #[inline(always)]
    fn eliminate_cell(
        &mut self,
        block: &Block<V>,
        now: &BlockIterate<V>,
        users: CellSystem<V>,
        (barrier_parameter, held): (f64, Option<usize>),
    ) {
        let (lanes_per_cell, active, point) = (block.lanes_per_cell, block.cell.active, &now.cell);
        let (inv_lower, inv_upper) = (point.frame.lower.slack.recip(), point.frame.upper.slack.recip());
        let inv_price = point.airtime.dual.recip();
        let barrier = point.frame.lower.dual * inv_lower + point.frame.upper.dual * inv_upper;
        let mixed = users.mixed.group_sum(lanes_per_cell) - 1.0;
        let inv_airtime_pivot = active
            .only_if_positive((users.airtime.group_sum(lanes_per_cell) - point.airtime.slack * inv_price).recip());
        let airtime_gradient =
            users.airtime_gradient.group_sum(lanes_per_cell) + inv_price * barrier_parameter - now.frame();
        let ratio = mixed * inv_airtime_pivot;
        let frame_gradient = users.frame_gradient.group_sum(lanes_per_cell)
            + (frame_weight(block) * inv_upper - inv_lower) * barrier_parameter
            - point.airtime.dual
            - ratio * airtime_gradient;
        // A negative pivot means that the cell is concave in its frame. Flipping it gives descent.
        let pivot = users.frame.group_sum(lanes_per_cell) + barrier - ratio * mixed;
        let mut inv_frame_pivot = active.only_if_positive(pivot.abs().max(barrier).recip());
        inv_frame_pivot = self.forced_step.abs().if_positive(V::zero(), inv_frame_pivot);
        if let Some(lane) = held {
            inv_frame_pivot = V::from_fn(|other| {
                if other / lanes_per_cell == lane / lanes_per_cell { 0.0 } else { inv_frame_pivot.lane(other) }
            });
        }

        self.cell =
            CellSystem { frame: inv_frame_pivot, mixed, airtime: inv_airtime_pivot, frame_gradient, airtime_gradient };
        let (mut entries, own_step) = (self.matrix.iter_mut(), self.forced_step - inv_frame_pivot * frame_gradient);
        for (slot, gradient) in self.gradient.iter_mut().enumerate() {
            let coupling = &mut self.couplings[slot];
            coupling.airtime = coupling.airtime.group_sum(lanes_per_cell);
            coupling.frame = coupling.frame.group_sum(lanes_per_cell) - ratio * coupling.airtime;
            let (by_airtime, by_frame) = (coupling.airtime * inv_airtime_pivot, coupling.frame * inv_frame_pivot);
            *gradient =
                coupling.frame.mul_add(own_step, gradient.group_sum(lanes_per_cell)) - by_airtime * airtime_gradient;
            for (other, entry) in self.couplings[..=slot].iter().zip(&mut entries) {
                *entry =
                    by_airtime.mul_add(other.airtime, by_frame.mul_add(other.frame, entry.group_sum(lanes_per_cell)));
            }
        }
    }
}
