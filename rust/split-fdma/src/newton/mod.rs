//! One block's Newton system, reduced to its Schur complement in the prices of the coupling rows.
//!
//! With `p` the prices and `t` each pair's target, the equations that are linearised are
//!
//! ```text
//! each flow       g(p) - nu = s                       z s = t
//! each segment    energy' - nu + lower - upper = 0    each slack times its multiplier = t
//! each user       sum of z = u
//! each resource   sum of z grad g + slack = capacity  slack p = t
//! ```
//!
//! Slacks, segments, `s` and `z` are eliminated in closed form, which leaves a positive definite system in `p` and
//! `nu`. Then go each flow's `rho`, and a user's *local* unknowns: `nu`, the price of its power, and that of its band.

mod elimination;
mod step;
#[cfg(test)]
mod tests;

use crate::block::{Block, SEGMENTS, zeros};
use crate::iterate::Iterate;
use crate::residuals::View;
use crate::routes::Gathered;
use crate::unit_cost::{BAND, LINKS, POWER, SERVER};
use coopmec_blocks::{incidence::ServerAndLinks, lane_map::LaneMap};
use coopmec_numerics::{lanes::Lanes, linear::entry};
use elimination::{Eliminated, FlowSystem, LOCAL, LocalEntries, LocalSystem, NU, RHS};
use step::BitChange;

pub struct Newton<V> {
    /// Each cell's Schur complement on the resources that it reaches, as a lower triangle by rows; and its right side.
    pub schur: Vec<V>,
    pub rhs: Vec<V>,
    /// For each local unknown: each row's equation, and its factor for each resource. A shared band has only one row.
    eliminated: [Vec<Eliminated<V>>; LOCAL],
    factors: [Vec<V>; LOCAL],
    /// For each row and route: the equation of the cap on the rate, over its pivot. Empty without caps.
    rate_caps: Vec<[V; RHS + 1]>,
    /// For each route, over all rows: the entries for server and server, server and links, links and links.
    hessians: Vec<[V; 3]>,
    /// The entries between one row's local unknowns and its routes, and then its resources.
    by_route: Vec<ServerAndLinks<LocalEntries<V>>>,
    by_resource: Vec<LocalEntries<V>>,
    /// For each resource, over all rows: what is left of those for a shared band, and the right side.
    by_cell: Vec<LocalEntries<V>>,
    /// In a step: the changes of the coupling prices, and of one row's bits.
    price_changes: Gathered<V>,
    bit_changes: Vec<BitChange<V>>,
    /// The largest relative fall of a variable along the whole direction. Not kept in a componentwise step.
    pub max_fall: V,
}

/// Adds the entries of one flow, which `at` gives. Each is named outright: a rolled loop would compute all of them.
#[inline(always)]
fn add_flow<V: Lanes>(
    block: &Block<V>,
    (hessian, mixed): (&mut [V; 3], &mut ServerAndLinks<LocalEntries<V>>),
    [band, power, nu]: &mut [LocalEntries<V>; LOCAL],
    at: impl Fn(usize, usize) -> V,
) {
    hessian[0] += at(SERVER, SERVER);
    mixed.server = [at(SERVER, BAND), V::zero(), at(SERVER, NU), at(SERVER, RHS)];
    (band[0], band[LOCAL]) = (band[0] + at(BAND, BAND), band[LOCAL] + at(BAND, RHS));
    (nu[0], nu[2], nu[LOCAL]) = (nu[0] + at(NU, BAND), nu[2] + at(NU, NU), nu[LOCAL] + at(NU, RHS));
    if block.shares_links {
        (hessian[1], hessian[2]) = (hessian[1] + at(LINKS, SERVER), hessian[2] + at(LINKS, LINKS));
        mixed.links = [at(LINKS, BAND), V::zero(), at(LINKS, NU), at(LINKS, RHS)];
    }
    if block.has_power_cap {
        (mixed.server[1], mixed.links[1]) = (at(SERVER, POWER), at(LINKS, POWER));
        (power[0], power[1]) = (power[0] + at(POWER, BAND), power[1] + at(POWER, POWER));
        (power[LOCAL], nu[1]) = (power[LOCAL] + at(POWER, RHS), nu[1] + at(NU, POWER));
    }
}

impl<V: Lanes> Newton<V> {
    pub fn new(lane_map: &LaneMap) -> Self {
        let (resources, routes, zero) = (lane_map.resources.len(), lane_map.routes.len(), V::zero());
        Self {
            schur: zeros(entry(resources, 0)),
            rhs: zeros(resources),
            eliminated: Default::default(),
            factors: Default::default(),
            rate_caps: Vec::new(),
            hessians: vec![[zero; 3]; routes],
            by_route: vec![ServerAndLinks::default(); routes],
            by_resource: vec![[zero; LOCAL + 1]; resources],
            by_cell: vec![[zero; LOCAL + 1]; resources],
            price_changes: Gathered::new(lane_map),
            bit_changes: vec![BitChange::default(); routes + SEGMENTS],
            max_fall: zero,
        }
    }

    /// Makes room for what many problems lack: dedicated bands, and caps on powers and on rates.
    #[inline(never)]
    pub fn reserve(&mut self, block: &Block<V>) {
        let rows = block.users.len();
        let needed = [if block.dedicated { rows } else { 1 }, if block.has_power_cap { rows } else { 0 }, rows];
        for ((eliminated, factors), rows) in self.eliminated.iter_mut().zip(&mut self.factors).zip(needed) {
            if eliminated.len() < rows {
                (*eliminated, *factors) = (vec![Eliminated::default(); rows], zeros(rows * self.rhs.len()));
            }
        }
        if self.rate_caps.is_empty() && block.paths.iter().any(|path| path.has_rate_cap) {
            self.rate_caps = vec![[V::zero(); RHS + 1]; block.inv_windows.len()];
        }
    }

    /// Adds up a row's flows. Returns the entries among its local unknowns, and leaves their others in `by_resource`.
    #[inline(always)]
    fn add_flows(&mut self, view: View<V>, iterate: &Iterate<V>, row: usize, barrier: f64) -> [LocalEntries<V>; LOCAL] {
        let (block, mut local) = (view.block, [[V::zero(); LOCAL + 1]; LOCAL]);
        let ((vars, flows), bit) = (iterate.row(block, row), &block.users[row].bit);
        let (weights, sums) = (view.weights.of_flows(block, row), self.hessians.iter_mut().zip(&mut self.by_route));
        for (((route, flow), sums), index) in view.routes(row).zip(flows).zip(sums).zip(block.routes_of(row)) {
            let system = FlowSystem::new(route, bit, vars, flow, route.if_open(weights.flow * barrier));
            macro_rules! add {
                ($at:expr) => {
                    add_flow(
                        block,
                        sums,
                        &mut local,
                        #[inline(always)]
                        $at,
                    )
                };
            }
            if route.path.has_rate_cap {
                let target = weights.rate_usage(route, flow).weight * barrier;
                let (cap, divided) = system.rate_cap(flow.rate, route.path.rate, target);
                self.rate_caps[index] = divided;
                add!(|i, j| divided[i.max(j)].neg_mul_add(cap[i.min(j)], system.at(i, j)));
            } else {
                add!(|i, j| system.at(i, j));
            }
        }
        view.lane_map.incidence().accumulate(&mut self.by_route, &mut self.by_resource);
        local
    }

    /// Eliminates a row's local unknowns, except the price of a shared band. Returns the entries of that one.
    #[inline(always)]
    fn add_row(&mut self, view: View<V>, iterate: &Iterate<V>, row: usize, barrier: f64) -> LocalEntries<V> {
        let local = self.add_flows(view, iterate, row, barrier);
        let (View { block, weights, .. }, vars) = (view, &iterate.users[row]);
        let (user, mut system) = (&block.users[row], LocalSystem { local, by_resource: &mut self.by_resource });
        let (mut sent, mut theta) = (vars.offloaded(user), user.phone.max_sent.if_positive(V::zero(), V::one()));
        for segment in 0..SEGMENTS {
            if block.has_segment[segment] {
                let terms = vars.eliminate_segment(user, segment, weights.users[row] * barrier);
                (sent, theta) = (sent + terms.0, theta + terms.1);
            }
        }
        macro_rules! eliminate {
            ($unknown:ident, $terms:expr) => {{
                let factors = &mut self.factors[$unknown - BAND][row * self.rhs.len()..];
                self.eliminated[$unknown - BAND][row] =
                    system.eliminate::<{ $unknown - BAND }>($terms, factors, &mut self.schur);
            }};
        }
        eliminate!(NU, (theta, sent));
        if block.has_power_cap {
            eliminate!(POWER, vars.power.barrier_terms(V::one(), weights.powers[row] * barrier));
        }
        if block.dedicated {
            eliminate!(BAND, vars.band.barrier_terms(V::one(), weights.bands[row] * barrier));
        }
        for (sums, entries) in self.by_cell.iter_mut().zip(&*system.by_resource) {
            (sums[0], sums[LOCAL]) = (sums[0] + entries[0], sums[LOCAL] + entries[LOCAL]);
        }
        system.local[0]
    }

    /// Leaves each cell's Schur complement and right side in its first lane.
    #[inline(always)]
    pub fn assemble(&mut self, view: View<V>, iterate: &Iterate<V>, barrier: f64) {
        let (block, lanes, mut band) = (view.block, view.block.lanes_per_cell, [V::zero(); LOCAL + 1]);
        for sums in [&mut self.schur[..], self.by_cell.as_flattened_mut(), self.hessians.as_flattened_mut()] {
            sums.fill(V::zero());
        }
        for row in 0..block.users.len() {
            let entries = self.add_row(view, iterate, row, barrier);
            (band[0], band[LOCAL]) = (band[0] + entries[0], band[LOCAL] + entries[LOCAL]);
        }
        view.lane_map.incidence().add_hessians(&self.hessians, &mut self.schur);
        if lanes > 1 {
            for sum in &mut self.schur {
                *sum = sum.group_sum(lanes);
            }
            for sums in self.by_cell.iter_mut().chain([&mut band]) {
                (sums[0], sums[LOCAL]) = (sums[0].group_sum(lanes), sums[LOCAL].group_sum(lanes));
            }
        }
        if !block.dedicated {
            let terms = iterate.users[0].band.barrier_terms(V::one(), view.weights.bands[0] * barrier);
            let mut system = LocalSystem { local: [band; LOCAL], by_resource: &mut self.by_cell };
            self.eliminated[0][0] = system.eliminate::<0>(terms, &mut self.factors[0], &mut self.schur);
        }
        // A link without a limit is on paths, but has no price to change.
        for (resource, &price) in view.costs.prices.by_resource.iter().enumerate() {
            self.rhs[resource] = price.only_if_positive(self.by_cell[resource][LOCAL]);
            if price.any_less(V::splat(f64::MIN_POSITIVE)) {
                for index in (0..self.rhs.len()).map(|other| entry(resource, other)) {
                    self.schur[index] = price.only_if_positive(self.schur[index]);
                }
            }
        }
    }
}
