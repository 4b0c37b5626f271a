//! The Newton system of a block: routes and users are eliminated into (`T`, `lambda`, the prices
//! that the cell reaches), then `lambda` and `T`, which leaves the cell's share of the price system.

mod plain;
pub mod terms;
mod ties;
mod wide;

use super::airtime::frame_weight;
use crate::instance::CellIndex;
use crate::instance::block::{Block, RouteDuals, gather_route_duals};
use crate::iterate::block::{BlockIterate, resize};
use coopmec_blocks::incidence::ServerAndLinks;
use coopmec_blocks::lane_map::LaneMap;
use coopmec_numerics::lanes::Lanes;
use terms::{CellSystem, Part, RouteTerms, SharedTerms, UserTerms};

/// So many rows are added to the cell's system at once, which saves most of its loads and stores.
const SHEAF: usize = 4;

/// What the pulls of each row in a sheaf are multiplied by.
#[derive(Clone, Copy, Default)]
struct Weights<V> {
    frame: [V; SHEAF],
    airtime: [V; SHEAF],
    gradient: [V; SHEAF],
    across: [V; SHEAF],
}

#[inline(always)]
fn add_products<V: Lanes>(total: &mut V, left: &[V; SHEAF], right: &[V; SHEAF]) {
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
pub struct Aim {
    /// The product that every pair aims at.
    pub target: f64,
    /// The most by which a route is made to look cheaper, as a share of its price.
    pub lure: f64,
    /// A cell of the block whose frame does not move.
    pub held: Option<CellIndex>,
    /// Whether frames that crawl take their leaps.
    pub leaps: bool,
}

#[derive(Default)]
pub struct Newton<V> {
    pub route_duals: Vec<RouteDuals<V>>,
    pub routes: Vec<RouteTerms<V>>,
    pub shared: Vec<SharedTerms<V>>,
    pub users: Vec<UserTerms<V>>,
    pub linear_segments: Vec<Part<V>>,
    pub cell: CellSystem<V>,
    /// The step of a frame that is not left to the system, and else 0.
    pub leap: V,
    /// By resource. The matrix is `-H_mn`, the lower triangle by rows; the gradient is without the loads.
    pub couplings: Vec<Coupling<V>>,
    pub matrix: Vec<V>,
    pub gradient: Vec<V>,
    /// `sum Dv tau f'` of the rows in hand, by resource.
    pulls: Vec<[V; SHEAF]>,
    /// By route, for the wider model: those rows' pulls, and the route's own part of the system over all rows.
    route_pulls: Vec<ServerAndLinks<[V; SHEAF]>>,
    route_gradients: Vec<ServerAndLinks<[V; 1]>>,
    corners: Vec<[V; 3]>,
}

impl<V: Lanes> Newton<V> {
    #[inline(always)]
    fn clear<const EXTENDED: bool>(&mut self, block: &Block<V>, slots: usize) {
        let (rows, routes) = (block.users.len(), block.routes.len());
        resize(&mut self.routes, rows * routes, true);
        resize(&mut self.shared, rows * routes, EXTENDED && block.features.shares_links);
        resize(&mut self.users, rows, true);
        resize(&mut self.linear_segments, rows, block.features.min_speed);
        resize(&mut self.couplings, slots, true);
        resize(&mut self.matrix, slots * (slots + 1) / 2, true);
        resize(&mut self.gradient, slots, true);
        resize(&mut self.pulls, slots, true);
        resize(&mut self.route_pulls, routes, EXTENDED);
        resize(&mut self.route_gradients, routes, EXTENDED);
        resize(&mut self.corners, routes, EXTENDED);
        self.couplings.fill(Coupling::default());
        self.matrix.fill(V::zero());
        self.gradient.fill(V::zero());
        if EXTENDED {
            self.route_gradients.fill(ServerAndLinks::default());
            self.corners.fill([V::zero(); 3]);
        }
    }

    #[inline(always)]
    pub fn assemble<const EXTENDED: bool>(
        &mut self,
        lane_map: &LaneMap,
        block: &Block<V>,
        now: &BlockIterate<V>,
        prices: (&[f64], &[f64]),
        Aim { target, lure, held, .. }: Aim,
        leap: V,
    ) {
        self.leap = leap;
        self.clear::<EXTENDED>(block, lane_map.resources.len());
        gather_route_duals(lane_map, prices, &mut self.route_duals);
        let (mut cell, mut weights) = (CellSystem::default(), Weights::default());
        for row in 0..block.users.len() {
            let (at, place) = ((block, now, row), row % SHEAF);
            let sums = if EXTENDED { self.wide_routes(at, target, lure) } else { self.plain_routes(at, target) };
            let user = UserTerms::new(at, &sums, target, &mut self.linear_segments, &mut cell);
            self.users[row] = user;
            weights.frame[place] = user.stiffness * (sums.flow - user.pace * user.give);
            weights.airtime[place] = -(user.stiffness * user.give * user.seconds_per_bit);
            (weights.gradient[place], weights.across[place]) = (user.base, -user.stiffness);
            if !EXTENDED {
                self.add_plain_diagonal(at, &user, &sums);
            }
            if place + 1 == SHEAF || row + 1 == block.users.len() {
                if EXTENDED {
                    lane_map.incidence().accumulate(&mut self.route_pulls, &mut self.pulls);
                }
                self.add_sheaf::<EXTENDED>(&weights, place + 1);
            }
        }
        if EXTENDED {
            self.add_routes(lane_map.incidence());
        }
        self.eliminate_cell(block, now, cell, (target, held.map(|held| held.lane)));
    }

    /// Adds the first `rows` of the pulls. Only the wider model takes the matrix's diagonal from them.
    #[inline(always)]
    fn add_sheaf<const EXTENDED: bool>(&mut self, weights: &Weights<V>, rows: usize) {
        for place in rows..SHEAF {
            self.pulls.iter_mut().for_each(|pulls| pulls[place] = V::zero());
        }
        for ((pulls, coupling), gradient) in self.pulls.iter().zip(&mut self.couplings).zip(&mut self.gradient) {
            add_products(&mut coupling.frame, pulls, &weights.frame);
            add_products(&mut coupling.airtime, pulls, &weights.airtime);
            add_products(gradient, pulls, &weights.gradient);
        }
        let (mut entries, by) = (&mut self.matrix[..], &weights.across);
        for (slot, own) in self.pulls.iter().enumerate() {
            let across = [by[0] * own[0], by[1] * own[1], by[2] * own[2], by[3] * own[3]];
            let row = entries.split_off_mut(..=slot).unwrap_or_default();
            for (entry, other) in row.iter_mut().zip(&self.pulls[..slot + usize::from(EXTENDED)]) {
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
        (target, held): (f64, Option<usize>),
    ) {
        let (lanes_per_cell, active, point) = (block.lanes_per_cell, block.cell.active, &now.cell);
        let (per_lower, per_upper) = (point.frame.lower.slack.recip(), point.frame.upper.slack.recip());
        let per_price = point.airtime.dual.recip();
        let barrier = point.frame.lower.dual * per_lower + point.frame.upper.dual * per_upper;
        let mixed = users.mixed.group_sum(lanes_per_cell) - 1.0;
        let per_airtime = active
            .only_if_positive((users.airtime.group_sum(lanes_per_cell) - point.airtime.slack * per_price).recip());
        let airtime_gradient = users.airtime_gradient.group_sum(lanes_per_cell) + per_price * target - now.frame();
        let ratio = mixed * per_airtime;
        let frame_gradient = users.frame_gradient.group_sum(lanes_per_cell)
            + (frame_weight(block) * per_upper - per_lower) * target
            - point.airtime.dual
            - ratio * airtime_gradient;
        // A negative pivot means that the cell is concave in its frame. Flipping it gives descent.
        let pivot = users.frame.group_sum(lanes_per_cell) + barrier - ratio * mixed;
        let mut per_frame = active.only_if_positive(pivot.abs().max(barrier).recip());
        per_frame = self.leap.abs().if_positive(V::zero(), per_frame);
        if let Some(lane) = held {
            per_frame =
                V::from_fn(
                    |other| if other / lanes_per_cell == lane / lanes_per_cell { 0.0 } else { per_frame.lane(other) },
                );
        }

        self.cell = CellSystem { frame: per_frame, mixed, airtime: per_airtime, frame_gradient, airtime_gradient };
        let (mut entries, own_step) = (self.matrix.iter_mut(), self.leap - per_frame * frame_gradient);
        for (slot, gradient) in self.gradient.iter_mut().enumerate() {
            let coupling = &mut self.couplings[slot];
            coupling.airtime = coupling.airtime.group_sum(lanes_per_cell);
            coupling.frame = coupling.frame.group_sum(lanes_per_cell) - ratio * coupling.airtime;
            let (by_airtime, by_frame) = (coupling.airtime * per_airtime, coupling.frame * per_frame);
            *gradient =
                coupling.frame.mul_add(own_step, gradient.group_sum(lanes_per_cell)) - by_airtime * airtime_gradient;
            for (other, entry) in self.couplings[..=slot].iter().zip(&mut entries) {
                *entry =
                    by_airtime.mul_add(other.airtime, by_frame.mul_add(other.frame, entry.group_sum(lanes_per_cell)));
            }
        }
    }
}
