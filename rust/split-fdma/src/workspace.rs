//! The memory of a solve, and the passes over it. Each pass has one copy in the compiled code.

use crate::bound::Bound;
use crate::claims::{Claims, Cut};
use crate::finish::Finish;
use crate::loads::Loads;
use crate::market::Market;
use crate::newton::Newton;
use crate::pair::Stride;
use crate::point::{Flow, Point};
use crate::quotes::{Accuracy, Quotes};
use crate::scene::Scene;
use crate::sheet::{Aim, Sheet};
use crate::stakes::Stakes;
use crate::tally::Tally;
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
pub struct Block<V> {
    pub sheet: Sheet<V>,
    pub point: Point<V>,
    pub quotes: Quotes<V>,
    pub loads: Loads<V>,
    pub stakes: Stakes<V>,
    pub newton: Newton<V>,
    pub claims: Claims<V>,
    pub finish: Finish<V>,
    bound: Bound,
}

/// It holds nothing that one solve could pass on to the next.
pub struct Workspace<V> {
    pub blocks: Vec<Block<V>>,
    pub market: Market,
    system: System,
    /// For each shared resource: the change of its price in a step, and its used share in the last finish.
    changes: Vec<f64>,
    pub fullness: Vec<f64>,
}

/// A problem, with the memory and the threads to work on it.
pub struct Job<'a, V> {
    pub problem: &'a Problem<'a>,
    pub layout: &'a Layout,
    pub pool: &'a ThreadPool,
    pub termination: Termination<'a>,
    pub space: &'a mut Workspace<V>,
}

/// Runs `$work` on every block, on the team's threads and in the lanes' instruction set.
macro_rules! each_block {
    ($job:expr, |$block:ident, $lane_map:pat_param| $work:expr) => {{
        let lane_maps = &$job.layout.lane_maps;
        $job.pool.each(&mut $job.space.blocks, |index, $block| {
            let $lane_map = &lane_maps[index];
            on_lanes!($work)
        })
    }};
}
pub(crate) use each_block;

/// The stages of a block that a step only reads.
macro_rules! scene {
    ($block:expr, $lane_map:expr) => {
        Scene { lane_map: $lane_map, sheet: &$block.sheet, quotes: &$block.quotes, stakes: &$block.stakes }
    };
}
pub(crate) use scene;

impl<V: Lanes> Workspace<V> {
    pub fn new(problem: &Problem, layout: &Layout) -> Self {
        let block = |lane_map: &LaneMap| Block {
            sheet: Sheet::new(lane_map, layout.resources > problem.network.cells),
            point: Point::new(lane_map),
            quotes: Quotes::new(lane_map),
            loads: Loads::new(lane_map),
            stakes: Stakes::new(lane_map),
            newton: Newton::new(lane_map),
            claims: Claims::new(lane_map),
            finish: Finish::new(lane_map),
            bound: Bound::default(),
        };
        let (market, system) = (Market::new(layout.resources), System::new(&layout.pattern));
        let (changes, fullness) = (market.prices.clone(), market.prices.clone());
        Self { blocks: layout.lane_maps.iter().map(block).collect(), market, system, changes, fullness }
    }
}

/// Replaces `totals` with the sums of the blocks' values on each resource, in a fixed order.
#[inline(never)]
fn collect<V: Lanes>(layout: &Layout, blocks: &[Block<V>], values: fn(&Block<V>) -> &[V], totals: &mut [f64]) {
    totals.fill(0.0);
    for (block, lane_map) in blocks.iter().zip(&layout.lane_maps) {
        lane_map.scatter(values(block), totals);
    }
}

impl<V: Lanes> Job<'_, V> {
    pub fn load(&mut self, aim: Aim) {
        let problem = self.problem;
        self.space.market.load(&problem.columns, aim);
        each_block!(self, |block, lane_map| {
            block.sheet.load(lane_map, problem, aim);
            block.newton.fit(&block.sheet);
        });
    }

    /// Brings the quotes up to date with the prices.
    pub fn quote(&mut self, accuracy: Accuracy) {
        self.survey(Some(accuracy), None);
    }

    /// Adds up the blocks' loads on the shared resources.
    pub fn collect_loads(&mut self) {
        collect(self.layout, &self.space.blocks, |block| &block.loads.shared.by_resource, &mut self.space.market.loads);
    }

    /// Finds the loads and the stakes at a point whose products aim at `target`, after new quotes if `repriced`.
    pub fn measure(&mut self, target: f64, repriced: bool) -> Tally<f64> {
        self.survey(repriced.then(|| Accuracy::of_step(target)), Some(target));
        self.collect_loads();
        let Workspace { blocks, market, .. } = self.space;
        collect(self.layout, blocks, |block| &block.stakes.shared.by_resource, &mut market.weights);
        on_lanes!({
            let mut tally = market.tally::<V>();
            for block in blocks.iter() {
                tally.add(&block.stakes.tally);
            }
            tally.total()
        })
    }

    /// One pass for both, so that a block is read from memory once.
    #[inline(never)]
    fn survey(&mut self, accuracy: Option<Accuracy>, target: Option<f64>) {
        let prices = &self.space.market.prices;
        each_block!(self, |block, lane_map| {
            if let Some(accuracy) = accuracy {
                block.quotes.update(&block.sheet, lane_map, &block.point, prices, accuracy);
            }
            if let Some(target) = target {
                block.loads.measure((lane_map, &block.sheet), &block.quotes, &block.point.flows, Flow::bits);
                block.stakes.weigh((lane_map, &block.sheet), &block.point, &block.quotes, &block.loads, target);
            }
        });
    }

    /// Solves the Newton equations for the shared prices. False if the arithmetic has overflowed.
    pub fn find_direction(&mut self, target: f64) -> bool {
        each_block!(self, |block, lane_map| block.newton.assemble(scene!(block, lane_map), &block.point, target));
        let (Workspace { blocks, market, system, changes, .. }, layout) = (&mut *self.space, self.layout);
        collect(layout, blocks, |block| &block.newton.right, changes);
        system.matrix.fill(0.0);
        for (block, lane_map) in blocks.iter().zip(&layout.lane_maps) {
            lane_map.scatter_matrix(&block.newton.triangle, &mut system.matrix);
        }
        on_lanes!(for chunk in market.chunks() {
            let (pair, demand) = market.get::<V>(chunk);
            let (diagonal, right) = pair.equation(demand.capacity, demand.weight * target);
            for (resource, lane) in (chunk * WIDTH..layout.resources).zip(0..WIDTH) {
                system.matrix[layout.pattern.diagonal(resource)] += diagonal.lane(lane);
                changes[resource] += right.lane(lane);
            }
        });
        system.solve::<V>(&layout.pattern, &mut changes[..layout.resources], self.pool)
    }

    /// Moves along the direction. Returns the steepest relative fall of a whole step, unless `stride.apart`.
    #[inline(never)]
    pub fn advance(&mut self, stride: Stride) -> f64 {
        let (market, changes) = (&mut self.space.market, &mut self.space.changes);
        let steepest = on_lanes!(market.advance::<V>(changes, stride).largest());
        let changes = &*changes;
        each_block!(self, |block, lane_map| {
            block.newton.advance(scene!(block, lane_map), &block.loads, &mut block.point, changes, stride)
        });
        self.space.blocks.iter().flat_map(|block| *block.newton.steepest.as_array()).fold(steepest, f64::max)
    }

    /// The bound at the prices of the quotes.
    #[inline(never)]
    pub fn bound(&mut self) -> Bound {
        each_block!(self, |block, lane_map| block.bound = Bound::of_block(scene!(block, lane_map), &block.point));
        let shared = Bound { worth: self.space.market.worth(), ..Bound::default() };
        self.space.blocks.iter().fold(shared, |sum, block| sum.add(block.bound))
    }

    /// Makes an allocation from the point. Returns its cost, which is not finite if there is none.
    #[inline(never)]
    pub fn finish(&mut self, cut: Cut) -> f64 {
        let (capacities, fullness) = (&self.space.market.capacities, &mut self.space.fullness);
        let divide = |values: &mut [f64]| {
            for (value, &capacity) in values.iter_mut().zip(capacities) {
                *value = if capacity > 0.0 { *value / capacity } else { 0.0 };
            }
        };
        fullness.fill(1.0);
        divide(fullness);
        each_block!(self, |block, lane_map| block.claims.choose(scene!(block, lane_map), &block.point, fullness, cut));
        for round in 1..=MAX_REPAIRS {
            collect(self.layout, &self.space.blocks, |block| &block.claims.loads.shared.by_resource, fullness);
            divide(fullness);
            let urge = f64::from(1 << (2 * round));
            each_block!(self, |block, lane_map| block.finish.share_out(
                scene!(block, lane_map),
                &block.claims,
                fullness,
                urge
            ));
            if !self.space.blocks.iter().any(|block| block.finish.strained) {
                break;
            }
            each_block!(self, |block, lane_map| block.claims.boost(scene!(block, lane_map), &block.finish.boosts));
        }
        self.space.blocks.iter().map(|block| block.finish.cost).sum()
    }
}
