//! The primal-dual interior-point method, for frames within given stretches.

mod airtime;
mod crawl;
mod direction;
mod newton;
mod path;
mod policy;
mod prices;
mod start;
mod step;
mod tally;

use crate::instance::{Instance, Seat};
use crate::state::State;
use crate::state::pair::{Change, Stride};
use coopmec_numerics::lanes::Lanes;
use crawl::Crawl;
use direction::{Direction, Eliminated};
use newton::{Aim, Newton};
pub use path::Path;
pub use policy::Policy;
use prices::PriceSystem;
pub use start::{Seed, Starter};
use tally::Tally;

/// The most by which a route is made to look cheaper, as a share of its price.
const MAX_LURE: f64 = 1e-3;
const MAX_HALVINGS: usize = 30;

/// Runs `$work` on lanes. The paper's model gets code of its own, which the wider one's would crowd out of the registers.
macro_rules! by_model {
    ($block:expr, $wide:ident => $work:expr) => {
        if $block.has.wide {
            const $wide: bool = true;
            on_lanes!($work)
        } else {
            const $wide: bool = false;
            on_lanes!($work)
        }
    };
}

/// The memory of a Newton step.
#[derive(Default)]
pub struct Interior<V> {
    newtons: Vec<Newton<V>>,
    prices: PriceSystem,
    directions: Vec<Direction<V>>,
    crawls: Vec<Crawl<V>>,
    trial: State<V>,
    tallies: Vec<Tally<V>>,
}

impl<V: Lanes> Interior<V> {
    pub fn fit(&mut self, instance: &Instance<V>) {
        self.newtons.resize_with(instance.blocks.len(), Newton::default);
        self.directions.resize_with(instance.blocks.len(), Direction::default);
        self.tallies.resize_with(instance.blocks.len(), Default::default);
        self.crawls.resize_with(instance.blocks.len(), Crawl::default);
        self.trial.fit(instance);
    }

    /// One Newton step. False if no step lowers the merit function.
    pub fn iterate(&mut self, instance: &Instance<V>, now: &mut State<V>, path: &mut Path, goal: f64) -> bool {
        let target = path.target(goal);
        self.assemble(instance, now, Aim { target, leaps: path.lingers(), ..Aim::default() });
        if !self.solve_for_prices(instance, now, target) {
            return false;
        }
        let (fall, price_fall) = self.find_direction(instance, now, target, path.policy.leads.flow);
        let mut stride = path.stride(target, fall, price_fall);
        for halvings in 0..MAX_HALVINGS {
            let tally = self.try_step(instance, now, stride);
            if path.accepts(&tally, halvings) {
                path.advance(tally, stride);
                std::mem::swap(now, &mut self.trial);
                if path.lingers() {
                    self.note_crawls(now, path);
                }
                return true;
            }
            stride.primal *= 0.5;
        }
        false
    }

    /// After a step to `now`, when `trial` holds the point before.
    #[inline(never)]
    fn note_crawls(&mut self, now: &State<V>, path: &Path) {
        if path.begins_to_linger() {
            self.crawls.fill(Crawl::default());
        }
        on_lanes!(for (at, crawl) in self.crawls.iter_mut().enumerate() {
            let before = &self.trial.points[at];
            crawl.note(before, &now.points[at], before.cell.frame.lower.slack * self.directions[at].frame.lower.slack);
        })
    }

    /// The prices at which the bound loses least by ties between routes of different latency or fee.
    pub fn lured_prices(&mut self, instance: &Instance<V>, now: &State<V>, path: &Path) -> Vec<f64> {
        self.assemble(instance, now, Aim { target: path.level(), lure: MAX_LURE, ..Aim::default() });
        let solved = self.solve_for_prices(instance, now, path.level());
        let steps = self.prices.steps.iter().map(|&step| if solved { step } else { 0.0 });
        now.resources
            .price
            .iter()
            .zip(steps)
            .map(|(price, step)| (price + step).clamp(0.5 * price, 2.0 * price))
            .collect()
    }

    /// The change of each price, per second of a cell's frame, that keeps its indifferent users so.
    pub fn tie_pace(&mut self, instance: &Instance<V>, now: &State<V>, path: &Path, seat: Seat) -> Vec<f64> {
        let (Seat { block, lane }, lane_map) = (seat, &instance.lane_maps()[seat.block]);
        self.assemble(instance, now, Aim { target: path.level(), held: Some(seat), ..Aim::default() });
        self.assemble_prices(instance, now, 0.0);
        self.prices.steps.fill(0.0);
        let drift =
            on_lanes!(self.newtons[block].tie_drift((lane_map, lane), &instance.blocks[block], &now.points[block]));
        for (resources, load) in lane_map.resources.iter().zip(drift) {
            self.prices.steps[resources[lane] as usize] = load;
        }
        if !on_lanes!(self.prices.solve(instance, &now.resources)) {
            self.prices.steps.fill(0.0);
        }
        self.prices.steps.clone()
    }

    #[inline(never)]
    fn assemble_prices(&mut self, instance: &Instance<V>, now: &State<V>, target: f64) {
        on_lanes!(self.prices.assemble(instance, &now.resources, &self.newtons, target))
    }

    #[inline(never)]
    fn solve_for_prices(&mut self, instance: &Instance<V>, now: &State<V>, target: f64) -> bool {
        self.assemble_prices(instance, now, target);
        on_lanes!(self.prices.solve(instance, &now.resources))
    }

    fn assemble(&mut self, instance: &Instance<V>, now: &State<V>, aim: Aim) {
        let (lane_maps, blocks, prices) =
            (instance.lane_maps(), instance.blocks, instance.by_kind(&now.resources.price));
        let crawls = &self.crawls;
        instance.pool.each(&mut self.newtons, |at, newton| {
            let (block, aim) = (&blocks[at], Aim { held: aim.held.filter(|held| held.block == at), ..aim });
            by_model!(block, WIDE => {
                let leap = if aim.leaps { crawls[at].leap } else { V::zero() };
                newton.assemble::<WIDE>(&lane_maps[at], block, &now.points[at], prices, aim, leap)
            })
        });
    }

    /// Returns the steepest relative fall of any slack and of any multiplier, and that of any price.
    fn find_direction(
        &mut self,
        instance: &Instance<V>,
        now: &State<V>,
        target: f64,
        flow_lead: f64,
    ) -> (Change<f64>, f64) {
        let (lane_maps, blocks, newtons, steps) =
            (instance.lane_maps(), instance.blocks, &self.newtons, &self.prices.steps);
        let by_kind = instance.by_kind(steps);
        instance.pool.each(&mut self.directions, |at, direction| {
            let from = Eliminated { block: &blocks[at], now: &now.points[at], newton: &newtons[at], target, flow_lead };
            by_model!(blocks[at], WIDE => direction.find::<WIDE>(&lane_maps[at], from, steps, by_kind))
        });
        on_lanes!({
            let prices = self.prices.steepest::<V>(instance, &now.resources, target);
            let mut steepest = prices;
            for direction in &self.directions {
                steepest = steepest.min(direction.steepest);
            }
            (
                Change { slack: (-steepest.slack).largest(), price: (-steepest.price).largest() },
                (-prices.price).largest(),
            )
        })
    }

    fn try_step(&mut self, instance: &Instance<V>, now: &State<V>, stride: Stride<f64>) -> Tally<f64> {
        on_lanes!(self.prices.advance(instance, &now.resources, stride, &mut self.trial.resources));

        let (blocks, directions) = (instance.blocks, &self.directions);
        instance.pool.each_pair(&mut self.trial.points, &mut self.tallies, |at, trial, tally| {
            by_model!(blocks[at], WIDE => {
                *tally = step::try_step::<V, WIDE>(&blocks[at], &now.points[at], &directions[at], stride, trial)
            })
        });
        self.trial.collect_loads(instance);
        on_lanes!({
            let mut tally = self.prices.tally(instance, &now.resources, stride, &self.trial.resources);
            for block in &self.tallies {
                tally.add(block);
            }
            tally.total()
        })
    }
}
