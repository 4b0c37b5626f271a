//! The memory of a solve, and the passes over it. Each pass has one copy in the compiled code.

use crate::active_set::{ActiveSet, Dropped};
use crate::block::{Block, Objective};
use crate::coupling_rows::CouplingRows;
use crate::dual_bound::DualBound;
use crate::iterate::{FlowVariables, Iterate};
use crate::loads::Loads;
use crate::newton::Newton;
use crate::pair::StepLength;
use crate::recovery::Recovery;
use crate::residuals::Residuals;
use crate::routes::{Accuracy, UnitCosts};
use crate::view::View;
use crate::weights::Weights;
use coopmec_blocks::lane_map::LaneMap;
use coopmec_blocks::layout::Layout;
use coopmec_model::problem::Problem;
use coopmec_model::settings::Termination;
use coopmec_numerics::lanes::{Lanes, WIDTH};
use coopmec_numerics::linear::System;
use coopmec_numerics::thread_pool::ThreadPool;

/// The times that a finish shares out the resources again, in favour of users over their power caps.
const MAX_REPAIRS: u32 = 8;

/// Up to eight cells: the memory of each stage.
pub struct BlockWorkspace<V> {
    pub block: Block<V>,
    pub iterate: Iterate<V>,
    pub unit_costs: UnitCosts<V>,
    pub loads: Loads<V>,
    pub stakes: Weights<V>,
    pub newton: Newton<V>,
    pub claims: ActiveSet<V>,
    pub recovery: Recovery<V>,
    bound: DualBound,
}

/// It holds nothing that one solve could pass on to the next.
pub struct Workspace<V> {
    pub blocks: Vec<BlockWorkspace<V>>,
    pub coupling: CouplingRows,
    system: System,
    /// For each shared resource: the change of its price in a step, and its used share in the last finish.
    changes: Vec<f64>,
    pub utilisation: Vec<f64>,
}

/// A problem, with the memory and the threads to work on it.
pub struct Solver<'a, V> {
    pub problem: &'a Problem<'a>,
    pub layout: &'a Layout,
    pub pool: &'a ThreadPool,
    pub termination: Termination<'a>,
    pub space: &'a mut Workspace<V>,
}

/// Runs `$body` on every block, on the team's threads and in the lanes' instruction set.
macro_rules! each_block {
    ($solver:expr, |$work:ident, $lane_map:pat_param| $body:expr) => {{
        let lane_maps = &$solver.layout.lane_maps;
        $solver.pool.each(&mut $solver.space.blocks, |index, $work| {
            let $lane_map = &lane_maps[index];
            on_lanes!($body)
        })
    }};
}
pub(crate) use each_block;

/// The stages of a block that a step only reads.
macro_rules! view {
    ($work:expr, $lane_map:expr) => {
        View { lane_map: $lane_map, block: &$work.block, unit_costs: &$work.unit_costs, stakes: &$work.stakes }
    };
}
pub(crate) use view;

impl<V: Lanes> Workspace<V> {
    pub fn new(problem: &Problem, layout: &Layout) -> Self {
        let work = |lane_map: &LaneMap| BlockWorkspace {
            block: Block::new(lane_map, layout.resources > problem.network.cells),
            iterate: Iterate::new(lane_map),
            unit_costs: UnitCosts::new(lane_map),
            loads: Loads::new(lane_map),
            stakes: Weights::new(lane_map),
            newton: Newton::new(lane_map),
            claims: ActiveSet::new(lane_map),
            recovery: Recovery::new(lane_map),
            bound: DualBound::default(),
        };
        let (coupling, system) = (CouplingRows::new(layout.resources), System::new(&layout.pattern));
        let (changes, utilisation) = (coupling.prices.clone(), coupling.prices.clone());
        Self { blocks: layout.lane_maps.iter().map(work).collect(), coupling, system, changes, utilisation }
    }
}

/// Replaces `totals` with the sums of the blocks' values on each resource, in a fixed order.
#[inline(never)]
fn collect<V: Lanes>(
    layout: &Layout,
    blocks: &[BlockWorkspace<V>],
    values: fn(&BlockWorkspace<V>) -> &[V],
    totals: &mut [f64],
) {
    totals.fill(0.0);
    for (work, lane_map) in blocks.iter().zip(&layout.lane_maps) {
        lane_map.scatter(values(work), totals);
    }
}

impl<V: Lanes> Solver<'_, V> {
    pub fn load(&mut self, objective: Objective) {
        let problem = self.problem;
        self.space.coupling.load(&problem.columns, objective);
        each_block!(self, |work, lane_map| {
            work.block.load(lane_map, problem, objective);
            work.newton.fit(&work.block);
        });
    }

    /// Brings the quotes up to date with the prices.
    pub fn unit_cost(&mut self, accuracy: Accuracy) {
        self.survey(Some(accuracy), None);
    }

    /// Adds up the blocks' loads on the shared resources.
    pub fn collect_loads(&mut self) {
        collect(self.layout, &self.space.blocks, |work| &work.loads.shared.by_resource, &mut self.space.coupling.loads);
    }

    /// Finds the loads and the stakes at a point whose products aim at `target`, after new quotes if `repriced`.
    pub fn measure(&mut self, target: f64, repriced: bool) -> Residuals<f64> {
        self.survey(repriced.then(|| Accuracy::of_step(target)), Some(target));
        self.collect_loads();
        let Workspace { blocks, coupling, .. } = self.space;
        collect(self.layout, blocks, |work| &work.stakes.shared.by_resource, &mut coupling.weights);
        on_lanes!({
            let mut tally = coupling.tally::<V>();
            for work in blocks.iter() {
                tally.add(&work.stakes.tally);
            }
            tally.total()
        })
    }

    /// One pass for both, so that a block is read from memory once.
    #[inline(never)]
    fn survey(&mut self, accuracy: Option<Accuracy>, target: Option<f64>) {
        let prices = &self.space.coupling.prices;
        each_block!(self, |work, lane_map| {
            if let Some(accuracy) = accuracy {
                work.unit_costs.update(&work.block, lane_map, &work.iterate, prices, accuracy);
            }
            if let Some(target) = target {
                work.loads.measure((lane_map, &work.block), &work.unit_costs, &work.iterate.flows, FlowVariables::bits);
                work.stakes.weigh((lane_map, &work.block), &work.iterate, &work.unit_costs, &work.loads, target);
            }
        });
    }

    /// Solves the Newton equations for the shared prices. False if the arithmetic has overflowed.
    pub fn find_direction(&mut self, target: f64) -> bool {
        each_block!(self, |work, lane_map| work.newton.assemble(view!(work, lane_map), &work.iterate, target));
        let (Workspace { blocks, coupling, system, changes, .. }, layout) = (&mut *self.space, self.layout);
        collect(layout, blocks, |work| &work.newton.right, changes);
        system.matrix.fill(0.0);
        for (work, lane_map) in blocks.iter().zip(&layout.lane_maps) {
            lane_map.scatter_matrix(&work.newton.triangle, &mut system.matrix);
        }
        on_lanes!(for chunk in coupling.chunks() {
            let (pair, usage) = coupling.get::<V>(chunk);
            let (diagonal, right) = pair.equation(usage.capacity, usage.weight * target);
            for (resource, lane) in (chunk * WIDTH..layout.resources).zip(0..WIDTH) {
                system.matrix[layout.pattern.diagonal(resource)] += diagonal.lane(lane);
                changes[resource] += right.lane(lane);
            }
        });
        system.solve::<V>(&layout.pattern, &mut changes[..layout.resources], self.pool)
    }

    /// Moves along the direction. Returns the steepest relative fall of a whole step, unless `stride.componentwise`.
    #[inline(never)]
    pub fn advance(&mut self, stride: StepLength) -> f64 {
        let (coupling, changes) = (&mut self.space.coupling, &mut self.space.changes);
        let steepest = on_lanes!(coupling.advance::<V>(changes, stride).largest());
        let changes = &*changes;
        each_block!(self, |work, lane_map| {
            work.newton.advance(view!(work, lane_map), &work.loads, &mut work.iterate, changes, stride)
        });
        self.space.blocks.iter().flat_map(|work| *work.newton.steepest.as_array()).fold(steepest, f64::max)
    }

    /// The bound at the prices of the quotes.
    #[inline(never)]
    pub fn bound(&mut self) -> DualBound {
        each_block!(self, |work, lane_map| work.bound = DualBound::of_block(view!(work, lane_map), &work.iterate));
        let shared = DualBound { worth: self.space.coupling.worth(), ..DualBound::default() };
        self.space.blocks.iter().fold(shared, |sum, work| sum.add(work.bound))
    }

    /// Makes an allocation from the point. Returns its cost, which is not finite if there is none.
    #[inline(never)]
    pub fn recovery(&mut self, dropped_flows: Dropped) -> f64 {
        let (capacities, utilisation) = (&self.space.coupling.capacities, &mut self.space.utilisation);
        let divide = |values: &mut [f64]| {
            for (value, &capacity) in values.iter_mut().zip(capacities) {
                *value = if capacity > 0.0 { *value / capacity } else { 0.0 };
            }
        };
        utilisation.fill(1.0);
        divide(utilisation);
        each_block!(self, |work, lane_map| work.claims.choose(
            view!(work, lane_map),
            &work.iterate,
            utilisation,
            dropped_flows
        ));
        for round in 1..=MAX_REPAIRS {
            collect(self.layout, &self.space.blocks, |work| &work.claims.loads.shared.by_resource, utilisation);
            divide(utilisation);
            let urge = f64::from(1 << (2 * round));
            each_block!(self, |work, lane_map| work.recovery.share_out(
                view!(work, lane_map),
                &work.claims,
                utilisation,
                urge
            ));
            if !self.space.blocks.iter().any(|work| work.recovery.strained) {
                break;
            }
            each_block!(self, |work, lane_map| work.claims.boost(view!(work, lane_map), &work.recovery.boosts));
        }
        self.space.blocks.iter().map(|work| work.recovery.cost).sum()
    }
}
