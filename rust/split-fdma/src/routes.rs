//! The quotes of a block's routes, kept up with the prices.

use crate::block::{Block, PathData};
use crate::gathered::Gathered;
use crate::iterate::{FlowVariables, Iterate, UserVariables};
use crate::unit_cost::{Correction, RouteData, RouteDuals, UnitCost};
use crate::user::User;
use coopmec_blocks::incidence::{Reduction, ServerAndLinks};
use coopmec_blocks::lane_map::LaneMap;
use coopmec_numerics::lambert::SpectralEfficiency;
use coopmec_numerics::lanes::Lanes;
use std::ops::Range;

/// How closely the efficiencies follow the prices.
#[derive(Clone, Copy)]
pub struct Accuracy {
    miss: f64,
    /// If not, the efficiencies take one step, and the costs and uses are those from before it.
    settled: bool,
}

const MAX_ROUNDS: usize = 12;

impl Accuracy {
    pub const GUESS: Self = Self { miss: 0.1, settled: false };
    pub const PROOF: Self = Self { miss: 1e-9, settled: true };

    /// Enough for a Newton step whose products aim at `target`.
    pub fn of_step(target: f64) -> Self {
        Self { miss: (target * 30.0).clamp(1e-13, Self::GUESS.miss), ..Self::PROOF }
    }
}

pub struct UnitCosts<V> {
    /// `mu` or `kappa` of each resource that the cells reach, and `mu` and `K` of each route.
    pub duals: Gathered<V>,
    /// For each row and route.
    pub all: Vec<UnitCost<V>>,
    correction: Vec<Correction<V>>,
}

/// Each part of a round takes about 16 routes in one loop, so that their long chains of arithmetic overlap.
#[inline(always)]
fn rows_at_once(lane_map: &LaneMap) -> usize {
    16usize.div_ceil(lane_map.routes.len()).min(lane_map.users.len())
}

/// A row's route: all that is known of it besides its flow.
#[derive(Clone, Copy)]
pub struct Route<'a, V> {
    pub path: &'a PathData<V>,
    pub inv_window: V,
    pub dual: &'a ServerAndLinks<V>,
    pub unit_cost: &'a UnitCost<V>,
}

impl<V: Lanes> Route<'_, V> {
    #[inline(always)]
    pub fn terms(&self, user: &User<V>) -> RouteData<V> {
        let (fee, inv_window) = (self.path.fee(user), self.inv_window);
        RouteData { cycles: user.cycles, airtime: user.airtime, energy: user.energy, draw: user.draw, fee, inv_window }
    }

    #[inline(always)]
    pub fn prices(&self, own: &UserVariables<V>, flow: &FlowVariables<V>) -> RouteDuals<V> {
        [self.dual.server, self.dual.links + flow.rate.price, own.band.price, own.power.price]
    }

    /// `value` where the route is open, and 0 elsewhere.
    #[inline(always)]
    pub fn if_open(&self, value: V) -> V {
        self.inv_window.only_if_positive(value)
    }
}

impl<V: Lanes> UnitCosts<V> {
    pub fn new(lane_map: &LaneMap) -> Self {
        let all = Vec::with_capacity(lane_map.users.len() * lane_map.routes.len());
        Self {
            duals: Gathered::new(lane_map),
            all,
            correction: vec![Correction::default(); rows_at_once(lane_map) * lane_map.routes.len()],
        }
    }

    /// Forgets all prices: a bit then costs only its least energy.
    #[inline(always)]
    pub fn reset(&mut self, block: &Block<V>) {
        let radio = SpectralEfficiency::at(V::one());
        self.all.clear();
        for user in &block.users {
            self.all.resize(
                self.all.len() + block.paths.len(),
                UnitCost { radio, cost: user.energy, gradient: [V::zero(); 4] },
            );
        }
    }

    /// Slices are cut once for a row: an index for each value would take more instructions than the arithmetic.
    #[inline(always)]
    pub fn offers<'a>(&'a self, block: &'a Block<V>, row: usize) -> impl Iterator<Item = Route<'a, V>> {
        let (duals, places) = (&self.duals.by_route[..block.paths.len()], block.routes_of(row));
        let own = block.inv_windows[places.clone()].iter().zip(&self.all[places]);
        block.paths.iter().zip(duals).zip(own).map(
            #[inline(always)]
            |((path, dual), (&inv_window, unit_cost))| Route { path, inv_window, dual, unit_cost },
        )
    }

    /// Follows the prices until each efficiency is close to the best.
    #[inline(always)]
    pub fn update(
        &mut self,
        block: &Block<V>,
        lane_map: &LaneMap,
        iterate: &Iterate<V>,
        prices: &[f64],
        accuracy: Accuracy,
    ) {
        self.duals.gather(lane_map, prices, Reduction::Sum);
        let (mut first, at_once) = (0, rows_at_once(lane_map));
        while first < block.users.len() {
            let (rows, mut miss) = (first..block.users.len().min(first + at_once), 1.0);
            for round in 1.. {
                // A Newton step squares the miss, which spares the last check.
                let last = round == MAX_ROUNDS || miss * miss <= accuracy.miss;
                miss = self.requote(block, iterate, rows.clone(), !last).largest();
                if miss <= accuracy.miss {
                    break;
                }
                for (unit_cost, &correction) in
                    self.all[block.routes_of(first).start..].iter_mut().zip(&self.correction)
                {
                    unit_cost.radio = unit_cost.better_radio(correction);
                }
                if !accuracy.settled {
                    break;
                }
            }
            first = rows.end;
        }
    }

    /// If it is to `advise`, it returns the widest miss; otherwise 0.
    #[inline(always)]
    fn requote(&mut self, block: &Block<V>, iterate: &Iterate<V>, rows: Range<usize>, advise: bool) -> V {
        let (mut widest, mut correction) = (V::zero(), self.correction.iter_mut());
        let routes = block.paths.iter().zip(&self.duals.by_route[..block.paths.len()]);
        for row in rows {
            let (user, (own, flows), places) = (&block.users[row], iterate.row(block, row), block.routes_of(row));
            let places = block.inv_windows[places.clone()].iter().zip(&mut self.all[places]).zip(flows);
            for ((path, dual), ((&inv_window, unit_cost), flow)) in routes.clone().zip(places) {
                let offer = Route { path, inv_window, dual, unit_cost };
                let prices = offer.prices(own, flow);
                *unit_cost = UnitCost::at(unit_cost.radio, &offer.terms(user), &prices);
                if advise && let Some(correction) = correction.next() {
                    *correction = unit_cost.derivatives(user.energy, &prices).correction();
                    widest = correction.miss.abs().max(widest);
                }
            }
        }
        widest
    }

    /// The cost of a bit on each user's cheapest route; infinite without one.
    #[inline(always)]
    pub fn cheapest(&self, block: &Block<V>, row: usize) -> V {
        let mut cheapest = V::splat(f64::INFINITY);
        for (inv_window, unit_cost) in
            block.inv_windows[block.routes_of(row)].iter().zip(&self.all[block.routes_of(row)])
        {
            cheapest = inv_window.if_positive(cheapest.min(unit_cost.cost), cheapest);
        }
        cheapest
    }
}
