//! The memory of a solve, and the passes over all its blocks. Each pass has one copy in the compiled code.

use crate::block::{Block, Objective, min_cost, zeros};
use crate::dual_bound::DualBound;
use crate::iterate::{CouplingRows, Iterate, each_coupling_row};
use crate::newton::Newton;
use crate::pair::StepLength;
use crate::recovery::{KeptFlows, Recovery};
use crate::residuals::{Residuals, View, Weights};
use crate::routes::{Accuracy, Loads, UnitCosts};
use crate::tuning::TUNING;
use coopmec_blocks::{incidence::Reduction, lane_map::LaneMap, layout::Layout};
use coopmec_model::{model::Model, progress::Progress, resource::Resource, settings::Termination};
use coopmec_numerics::lanes::{Lanes, WIDTH, memory};
use coopmec_numerics::{adjacency::NONE, linear::System, thread_pool::ThreadPool};

/// A block's constants, its iterate, and the memory of each stage.
pub struct BlockWorkspace<V> {
    pub block: Block<V>,
    pub iterate: Iterate<V>,
    pub costs: UnitCosts<V>,
    pub loads: Loads<V>,
    pub weights: Weights<V>,
    pub recovery: Recovery<V>,
    /// For each row: the unit cost of the cheapest route, as the last dual bound used it.
    pub bit_prices: Vec<V>,
    residuals: Residuals<V>,
    newton: Newton<V>,
    dual_bound: DualBound,
}

/// It holds nothing that one solve could pass on to the next.
pub struct Workspace<V> {
    pub blocks: Vec<BlockWorkspace<V>>,
    pub coupling: CouplingRows,
    /// The scale of a cost that tends to 0, below which no pair's weight falls.
    pub min_cost: f64,
    schur: System,
    /// For each coupling row: the change of its price in a step, and its used share in the last recovery.
    price_changes: Vec<f64>,
    utilisation: Vec<f64>,
}

pub struct Solver<'a, V> {
    pub model: &'a Model<'a>,
    pub layout: &'a Layout,
    pub pool: &'a ThreadPool,
    pub termination: Termination<'a>,
    /// The budget of Newton steps for all runs.
    pub max_steps: usize,
    pub space: &'a mut Workspace<V>,
    /// The Newton steps of all runs, and their best cost and bound.
    pub progress: Progress,
}

/// Runs `$body` on every block, on the pool's threads and in the lanes' instruction set.
macro_rules! each_block {
    ($solver:expr, |$work:ident, $lane_map:pat_param| $body:expr) => {{
        let lane_maps = &$solver.layout.lane_maps;
        $solver.pool.each(&mut $solver.space.blocks, |index, $work| {
            let $lane_map = &lane_maps[index];
            on_lanes!($body)
        })
    }};
}

/// The same with the block's [`View`], so that `$body` may change only its other parts.
macro_rules! each_view {
    ($solver:expr, |$work:ident, $view:ident| $body:expr) => {
        each_block!($solver, |$work, lane_map| {
            let BlockWorkspace { block, costs, loads, weights, .. } = $work;
            let $view = View { lane_map, block, costs, loads, weights };
            $body
        })
    };
}
pub(crate) use {each_block, each_view};

impl<V: Lanes> Workspace<V> {
    pub fn new(layout: &Layout) -> Self {
        let blocks = layout.lane_maps.iter().map(|lane_map: &LaneMap| BlockWorkspace {
            block: Block::default(),
            iterate: Iterate::new(lane_map),
            costs: UnitCosts::new(lane_map),
            loads: Loads::new(lane_map),
            weights: Weights::new(lane_map),
            recovery: Recovery::new(lane_map),
            bit_prices: zeros(lane_map.users.len()),
            residuals: Residuals::default(),
            newton: Newton::new(lane_map),
            dual_bound: DualBound::default(),
        });
        let [capacities, prices, slacks, loads, weights, price_changes, utilisation] =
            [(); 7].map(|()| vec![0.0; layout.resources.next_multiple_of(WIDTH)]);
        let coupling = CouplingRows { capacities, prices, slacks, loads, weights };
        let schur = System::new(&layout.pattern);
        Self { blocks: blocks.collect(), coupling, min_cost: 0.0, schur, price_changes, utilisation }
    }
}

/// Replaces `totals` with the sums of the blocks' values on each coupling row, in a fixed order.
#[inline(never)]
pub fn sum_blocks<T, V: Lanes>(layout: &Layout, blocks: &[T], values: fn(&T) -> &[V], totals: &mut [f64]) {
    totals.fill(0.0);
    for (work, lane_map) in blocks.iter().zip(&layout.lane_maps) {
        lane_map.scatter(values(work), totals);
    }
}

impl<V: Lanes> Solver<'_, V> {
    pub fn should_stop(&self) -> bool {
        self.progress.iterations >= self.max_steps || self.termination.should_stop()
    }

    pub fn load(&mut self, objective: Objective) {
        let (model, capacities) = (self.model, &mut self.space.coupling.capacities);
        for (capacity, &given) in capacities.iter_mut().zip(model.capacities) {
            *capacity = if given.is_finite() { given } else { 0.0 };
        }
        self.space.min_cost = if objective == Objective::Cost { min_cost(model) } else { 1.0 };
        each_block!(self, |work, lane_map| {
            work.block.load(lane_map, model, objective);
            work.newton.reserve(&work.block);
        });
    }

    /// Adds `min_weight` to each sender's weight, and gives each resource at least as much for each of its senders.
    pub fn set_weights(&mut self, min_weight: f64, power_factor: f64) {
        let min_weight = min_weight.max(self.space.min_cost);
        for BlockWorkspace { block, .. } in &mut self.space.blocks {
            (block.min_weight, block.power_factor) = (min_weight, power_factor);
        }
    }

    /// With an `accuracy`, brings the unit costs up to date with the prices. With a `barrier` parameter, then finds the
    /// blocks' loads, weights and residuals. One pass does both, so that a block is read from memory once.
    #[inline(never)]
    pub fn update_blocks(&mut self, accuracy: Option<Accuracy>, barrier: Option<f64>) {
        let prices = &self.space.coupling.prices;
        each_block!(self, |work, lane_map| {
            let BlockWorkspace { block, iterate, costs, loads, weights, residuals, .. } = work;
            if let Some(accuracy) = accuracy {
                costs.prices.gather(lane_map, prices, Reduction::Sum);
                costs.update(block, iterate, accuracy);
            }
            if let Some(barrier) = barrier {
                loads.update(lane_map, block, costs, iterate.bits());
                *residuals = weights.update(block, iterate, costs, loads, barrier);
                weights.coupling.reduce(lane_map);
            }
        });
    }

    /// Finds the loads, weights and residuals of the iterate, after new unit costs if `prices_changed`.
    pub fn evaluate(&mut self, barrier: f64, prices_changed: bool) -> Residuals<f64> {
        self.update_blocks(prices_changed.then(|| Accuracy::for_step(barrier)), Some(barrier));
        let Workspace { blocks, coupling, .. } = self.space;
        sum_blocks(self.layout, blocks, |work| &work.loads.coupling.by_resource, &mut coupling.loads);
        sum_blocks(self.layout, blocks, |work| &work.weights.coupling.by_resource, &mut coupling.weights);
        on_lanes!({
            let mut residuals = Residuals::default();
            each_coupling_row!(*coupling, |_, pair, usage| residuals.add_resource(*pair, usage, 1.0));
            for work in blocks.iter() {
                residuals.add(&work.residuals);
            }
            residuals.total()
        })
    }

    /// Assembles the Schur complement, and solves it for the changes of the coupling prices. False on overflow.
    pub fn solve_newton_system(&mut self, barrier: f64) -> bool {
        each_view!(self, |work, view| work.newton.assemble(view, &work.iterate, barrier));
        let (Workspace { blocks, coupling, schur, price_changes: rhs, .. }, layout) = (&mut *self.space, self.layout);
        sum_blocks(layout, blocks, |work| &work.newton.rhs, rhs);
        let should_stop = &|| self.termination.should_stop();
        schur.clear(should_stop);
        for (work, lane_map) in blocks.iter().zip(&layout.lane_maps) {
            lane_map.scatter_matrix(&work.newton.schur, &mut schur.matrix);
        }
        each_coupling_row!(*coupling, |chunk, pair, usage| {
            let terms = pair.barrier_terms(usage.capacity, usage.weight * barrier);
            for (row, lane) in (chunk * WIDTH..layout.resources).zip(0..WIDTH) {
                schur.matrix[layout.pattern.diagonal(row)] += terms.0.lane(lane);
                rhs[row] += terms.1.lane(lane);
            }
        });
        schur.solve::<V>(&layout.pattern, &mut rhs[..layout.resources], self.pool, should_stop)
    }

    /// Back-substitutes, and moves every variable. Unless the step is componentwise, it returns the largest relative
    /// fall of a variable along the whole direction.
    #[inline(never)]
    pub fn take_step(&mut self, step: StepLength) -> f64 {
        let (changes, mut max_fall) = (&mut self.space.price_changes[..], V::zero());
        each_coupling_row!(self.space.coupling, |chunk, pair, usage| {
            memory::write(changes, chunk, pair.step(memory::read(changes, chunk), usage, step, &mut max_fall))
        });
        let changes = &*changes;
        each_view!(self, |work, view| work.newton.step(view, &mut work.iterate, changes, step));
        let falls = self.space.blocks.iter().map(|work| &work.newton.max_fall).chain([&max_fall]);
        falls.flat_map(|fall| *fall.as_array()).fold(0.0, f64::max)
    }

    /// At the prices of the unit costs.
    #[inline(never)]
    pub fn dual_bound(&mut self) -> DualBound {
        each_view!(self, |work, view| work.dual_bound = DualBound::of_block(view, &work.iterate, &mut work.bit_prices));
        let CouplingRows { prices, capacities, .. } = &self.space.coupling;
        let resources = prices.iter().zip(capacities).map(|(price, capacity)| price * capacity).sum();
        self.space
            .blocks
            .iter()
            .fold(DualBound { resources, ..Default::default() }, |sum, work| sum.add(work.dual_bound))
    }

    /// Makes a feasible allocation from the iterate. Returns its cost, which is not finite if there is none.
    #[inline(never)]
    pub fn recover(&mut self, kept: KeptFlows) -> f64 {
        let (capacities, shares) = (&self.space.coupling.capacities, &mut self.space.utilisation);
        let divide_by_capacities = |values: &mut [f64]| {
            for (value, &capacity) in values.iter_mut().zip(capacities) {
                *value = if capacity > 0.0 { *value / capacity } else { 0.0 };
            }
        };
        shares.fill(1.0);
        divide_by_capacities(shares);
        each_view!(self, |work, view| work.recovery.choose_flows(view, &work.iterate, shares, kept));
        for _ in 0..TUNING.max_repairs {
            sum_blocks(self.layout, &self.space.blocks, |work| &work.recovery.loads.coupling.by_resource, shares);
            divide_by_capacities(shares);
            each_view!(self, |work, view| work.recovery.allocate(view, shares));
            if !self.space.blocks.iter().any(|work| work.recovery.needs_repair) {
                break;
            }
            each_view!(self, |work, view| work.recovery.repair(view));
        }
        self.space.blocks.iter().map(|work| work.recovery.cost).sum()
    }

    /// A user's block, row and lane.
    #[inline(always)]
    pub fn locate(&self, user: usize) -> (usize, usize, usize) {
        let (block, position) = self.layout.positions[user];
        (block as usize, position as usize / WIDTH, position as usize % WIDTH)
    }

    /// Visits each resource that has a price, with that price for one of its units, the share of it that the last
    /// recovery asked for, and its weight.
    pub fn each_price(&self, mut visit: impl FnMut(Resource, f64, f64, f64)) {
        let (model, Workspace { blocks, coupling, utilisation, .. }) = (self.model, &*self.space);
        for (row, resource) in (0..self.layout.resources).zip(model.network.resources()) {
            if coupling.prices[row] > 0.0 {
                visit(resource, coupling.prices[row], utilisation[row], coupling.weights[row]);
            }
        }
        for (work, lane_map) in blocks.iter().zip(&self.layout.lane_maps) {
            let BlockWorkspace { block, iterate, weights, recovery: Recovery { loads, .. }, .. } = work;
            let mut visit_lane = |resource, lane, values: [&V; 3]| {
                let [multiplier, load, weight] = values.map(|values| values.lane(lane));
                if multiplier > 0.0 {
                    visit(resource, multiplier / model.capacity(resource), load, weight);
                }
            };
            let band = |row: usize| [&iterate.users[row].band.multiplier, &loads.bands[row], &weights.bands[row]];
            let power = |row: usize| [&iterate.users[row].power.multiplier, &loads.powers[row], &weights.powers[row]];
            if !block.dedicated {
                lane_map
                    .first_lanes()
                    .for_each(|lane| visit_lane(Resource::Radio(lane_map.cells[lane]), lane, band(0)));
            }
            for (row, users) in lane_map.users.iter().enumerate().filter(|_| block.dedicated || block.has_power_cap) {
                for lane in (0..WIDTH).filter(|&lane| users[lane] != NONE) {
                    visit_lane(Resource::Power(users[lane]), lane, power(row));
                    if block.dedicated {
                        visit_lane(Resource::Band(users[lane]), lane, band(row));
                    }
                }
            }
        }
    }

    /// Sets every resource's price for one of its units. One that has no limit, or an unusable price, gets 0.
    pub fn set_prices(&mut self, price: &dyn Fn(Resource) -> f64) {
        let (model, usable) = (self.model, |value: f64| if value > 0.0 && value < 1e100 { value } else { 0.0 });
        let CouplingRows { prices, capacities, .. } = &mut self.space.coupling;
        for (row, resource) in (0..self.layout.resources).zip(model.network.resources()) {
            prices[row] = if capacities[row] > 0.0 { usable(price(resource)) } else { 0.0 };
        }
        let scaled = |resource| usable(price(resource) * model.capacity(resource));
        for (work, lane_map) in self.space.blocks.iter_mut().zip(&self.layout.lane_maps) {
            // A shared band stands in every row and lane of its cell, even where there is no user.
            let of = |kind: fn(u32) -> Resource, indices: &[u32; WIDTH]| {
                indices.map(|index| if index == NONE { 0.0 } else { scaled(kind(index)) })
            };
            for (vars, users) in work.iterate.users.iter_mut().zip(&lane_map.users) {
                let bands =
                    if work.block.dedicated { of(Resource::Band, users) } else { of(Resource::Radio, &lane_map.cells) };
                *vars.band.multiplier.as_array_mut() = bands;
                *vars.power.multiplier.as_array_mut() = of(Resource::Power, users);
            }
        }
    }
}
