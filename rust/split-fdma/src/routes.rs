//! A block's routes: their unit costs, kept up with the prices, and their loads on the resources.

use crate::block::{Block, PathData, zeros};
use crate::iterate::{FlowVariables, Iterate, UserVariables};
use crate::tuning::TUNING;
use crate::unit_cost::{BAND, Correction, FixedTerms, LINKS, POWER, RouteDuals, SERVER, UnitCost, root};
use coopmec_blocks::incidence::{Reduction, ServerAndLinks};
use coopmec_blocks::lane_map::LaneMap;
use coopmec_numerics::lambert::SpectralEfficiency;
use coopmec_numerics::lanes::{Lanes, memory::gather};
use std::ops::Range;

const MAX_CORRECTIONS: usize = 12;

/// One value for each coupling row, as a block needs it.
pub struct Gathered<V> {
    pub by_resource: Vec<V>,
    pub by_route: Vec<ServerAndLinks<V>>,
}

impl<V: Lanes> Gathered<V> {
    pub fn new(lane_map: &LaneMap) -> Self {
        Self { by_resource: zeros(lane_map.resources.len()), by_route: vec![Default::default(); lane_map.routes.len()] }
    }

    #[inline(never)]
    pub fn gather(&mut self, lane_map: &LaneMap, values: &[f64], reduction: Reduction) {
        let (by_resource, by_route) = (&mut self.by_resource[..], &mut self.by_route[..]);
        on_lanes!({
            for (value, resources) in by_resource.iter_mut().zip(&lane_map.resources) {
                *value = gather(values, resources);
            }
            lane_map.incidence().gather(by_resource, reduction, by_route);
        })
    }
}

/// How closely the spectral efficiencies follow the prices.
#[derive(Clone, Copy)]
pub struct Accuracy {
    tolerance: f64,
    /// The efficiencies take one step, and the unit costs are those from before it.
    single_step: bool,
}

impl Accuracy {
    pub const ROUGH: Self = Self { tolerance: TUNING.efficiency_tolerance.1, single_step: true };
    pub const PROOF: Self = Self { tolerance: 1e-9, single_step: false };

    /// Enough for a Newton step at this barrier parameter.
    pub fn for_step(barrier: f64) -> Self {
        Self { tolerance: (barrier * TUNING.efficiency_tolerance.0).clamp(1e-13, Self::ROUGH.tolerance), ..Self::PROOF }
    }
}

/// A row's route: all that is known of it besides its flow.
#[derive(Clone, Copy)]
pub struct Route<'a, V> {
    pub path: &'a PathData<V>,
    pub inv_window: V,
    /// Of its server, and of its shared links together.
    pub prices: &'a ServerAndLinks<V>,
    pub cost: &'a UnitCost<V>,
}

impl<V: Lanes> Route<'_, V> {
    #[inline(always)]
    pub fn duals(&self, vars: &UserVariables<V>, flow: &FlowVariables<V>) -> RouteDuals<V> {
        [self.prices.server, self.prices.links + flow.rate.multiplier, vars.band.multiplier, vars.power.multiplier]
    }

    /// `value` where the route is open, and 0 elsewhere.
    #[inline(always)]
    pub fn if_open(&self, value: V) -> V {
        self.inv_window.only_if_positive(value)
    }
}

pub struct UnitCosts<V> {
    pub prices: Gathered<V>,
    /// For each path: the roots of those prices, and their reciprocals.
    roots: Vec<ServerAndLinks<(V, V)>>,
    /// For each row and route.
    pub all: Vec<UnitCost<V>>,
    /// For a group of rows with about 16 routes, whose long chains of arithmetic then overlap.
    group: Vec<(FixedTerms<V>, Correction<V>)>,
    group_rows: usize,
}

impl<V: Lanes> UnitCosts<V> {
    pub fn new(lane_map: &LaneMap) -> Self {
        let (rows, routes) = (lane_map.users.len(), lane_map.routes.len());
        let group_rows = 16usize.div_ceil(routes).min(rows);
        let (all, group) = (Vec::with_capacity(rows * routes), vec![Default::default(); group_rows * routes]);
        Self { prices: Gathered::new(lane_map), roots: vec![Default::default(); routes], all, group, group_rows }
    }

    /// Forgets all prices: a bit then costs only its least energy.
    #[inline(always)]
    pub fn reset(&mut self, block: &Block<V>) {
        let efficiency = SpectralEfficiency::at(V::one());
        self.all.clear();
        for user in &block.users {
            let cost = UnitCost { efficiency, value: user.bit.energy, gradient: [V::zero(); 4] };
            self.all.resize(self.all.len() + block.paths.len(), cost);
        }
    }

    /// Slices are taken once for a row: an index for each value would take more instructions than the arithmetic.
    #[inline(always)]
    pub fn routes<'a>(&'a self, block: &'a Block<V>, row: usize) -> impl Iterator<Item = Route<'a, V>> {
        let (prices, range) = (&self.prices.by_route[..block.paths.len()], block.routes_of(row));
        block.paths.iter().zip(prices).zip(block.inv_windows[range.clone()].iter().zip(&self.all[range])).map(
            #[inline(always)]
            |((path, prices), (&inv_window, cost))| Route { path, inv_window, prices, cost },
        )
    }

    /// Follows the gathered prices until each efficiency is close to the best.
    #[inline(always)]
    pub fn update(&mut self, block: &Block<V>, iterate: &Iterate<V>, accuracy: Accuracy) {
        for (roots, prices) in self.roots.iter_mut().zip(&self.prices.by_route) {
            roots.server = root(prices.server);
            roots.links = if block.shares_links { root(prices.links) } else { Default::default() };
        }
        for first in (0..block.users.len()).step_by(self.group_rows) {
            let (rows, mut residual) = (first..block.users.len().min(first + self.group_rows), 1.0);
            for round in 1.. {
                // A Newton step squares the residual, which spares the last check.
                let last = round == MAX_CORRECTIONS || residual * residual <= accuracy.tolerance;
                residual = self.evaluate(block, iterate, rows.clone(), round == 1, !last).largest();
                if residual <= accuracy.tolerance {
                    break;
                }
                for (cost, &(_, correction)) in self.all[block.routes_of(first).start..].iter_mut().zip(&self.group) {
                    cost.efficiency = cost.corrected(correction);
                }
                if accuracy.single_step {
                    break;
                }
            }
        }
    }

    /// The `first` round finds the fixed terms. A `check` finds the corrections, and returns their largest residual.
    #[inline(always)]
    fn evaluate(&mut self, block: &Block<V>, iterate: &Iterate<V>, rows: Range<usize>, first: bool, check: bool) -> V {
        let (mut max_residual, mut group) = (V::zero(), self.group.iter_mut());
        let paths =
            block.paths.iter().zip(&self.prices.by_route[..block.paths.len()]).zip(&self.roots[..block.paths.len()]);
        for row in rows {
            let (bit, (vars, flows), range) = (&block.users[row].bit, iterate.row(block, row), block.routes_of(row));
            let routes = block.inv_windows[range.clone()].iter().zip(&mut self.all[range]).zip(flows);
            for (((path, prices), roots), ((&inv_window, cost), flow)) in paths.clone().zip(routes) {
                let duals = Route { path, inv_window, prices, cost }.duals(vars, flow);
                let Some((fixed, correction)) = group.next() else { break };
                if first {
                    let links = if path.has_rate_cap { root(duals[LINKS]) } else { roots.links };
                    *fixed = FixedTerms::from_roots(bit, path.fee(bit), inv_window, roots.server, links);
                }
                *cost = UnitCost::at(cost.efficiency, bit, fixed, &duals);
                if check {
                    *correction = cost.derivatives(bit, &duals).correction();
                    max_residual = correction.residual.abs().max(max_residual);
                }
            }
        }
        max_residual
    }

    /// The unit cost of each user's cheapest route; infinite without one.
    #[inline(always)]
    pub fn cheapest(&self, block: &Block<V>, row: usize) -> V {
        let mut cheapest = V::splat(f64::INFINITY);
        for route in self.routes(block, row) {
            cheapest = route.inv_window.if_positive(cheapest.min(route.cost.value), cheapest);
        }
        cheapest
    }
}

/// Sums of a value of the flows on each server and link that a block's cells reach.
pub struct ResourceSums<V> {
    pub by_route: Vec<ServerAndLinks<[V; 1]>>,
    pub by_resource: Vec<V>,
}

impl<V: Lanes> ResourceSums<V> {
    pub fn new(lane_map: &LaneMap) -> Self {
        Self { by_route: vec![Default::default(); lane_map.routes.len()], by_resource: zeros(lane_map.resources.len()) }
    }

    /// Replaces `by_resource` with each cell's totals of `by_route`, and leaves zeros there.
    #[inline(never)]
    pub fn reduce(&mut self, lane_map: &LaneMap) {
        on_lanes!({
            lane_map.incidence().accumulate(&mut self.by_route, self.by_resource.as_chunks_mut().0);
            self.by_route.fill(ServerAndLinks { server: [V::zero()], links: [V::zero()] });
            for total in &mut self.by_resource {
                *total = total.group_sum(lane_map.lanes_per_cell);
            }
        })
    }
}

/// `sum of z grad g`: what a block's flows take of each resource.
pub struct Loads<V> {
    pub coupling: ResourceSums<V>,
    /// For each row.
    pub bands: Vec<V>,
    pub powers: Vec<V>,
}

impl<V: Lanes> Loads<V> {
    pub fn new(lane_map: &LaneMap) -> Self {
        let by_row = zeros(lane_map.users.len());
        Self { coupling: ResourceSums::new(lane_map), bands: by_row.clone(), powers: by_row }
    }

    /// `bits` has an item for each row and route.
    #[inline(never)]
    pub fn update<'a>(
        &mut self,
        map: &LaneMap,
        block: &Block<V>,
        costs: &UnitCosts<V>,
        bits: impl Iterator<Item = &'a V>,
    ) {
        on_lanes!({
            let (mut flows, by_route) = (bits.zip(&costs.all), &mut self.coupling.by_route[..]);
            for (band, power) in self.bands.iter_mut().zip(&mut self.powers) {
                let mut radio = (V::zero(), V::zero());
                for (sums, (&bits, UnitCost { gradient, .. })) in by_route.iter_mut().zip(&mut flows) {
                    sums.add(bits * gradient[SERVER], bits * gradient[LINKS]);
                    radio = (bits.mul_add(gradient[BAND], radio.0), bits.mul_add(gradient[POWER], radio.1));
                }
                (*band, *power) = radio;
            }
            block.sum_by_band(&mut self.bands);
            self.coupling.reduce(map);
        })
    }
}
