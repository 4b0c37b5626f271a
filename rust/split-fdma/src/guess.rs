//! Puts a whole network at the first point of a path.

use crate::pair::Pair;
use crate::point::Flow;
use crate::quotes::Accuracy;
use crate::scene::Scene;
use crate::start;
use crate::workspace::{Job, each_block, scene};
use coopmec_model::allocation::Allocation;
use coopmec_model::problem::Column;
use coopmec_numerics::lanes::{Lanes, WIDTH};

/// Runs `$work` on each eight shared resources, and keeps their pairs.
macro_rules! each_resource {
    ($job:expr, |$pair:ident, $demand:ident| $work:expr) => {
        on_lanes!(for chunk in $job.space.market.chunks() {
            let (mut $pair, $demand) = $job.space.market.get::<V>(chunk);
            $work;
            $job.space.market.set(chunk, $pair);
        })
    };
}

impl<V: Lanes> Job<'_, V> {
    /// Starts from an even spread, over which users and resources haggle for some `rounds`.
    pub fn start_cold(&mut self, target: f64, rounds: usize) {
        self.forget();
        self.open(None, 0.05);
        for _ in 0..rounds {
            if self.termination.should_stop() {
                break;
            }
            self.quote(Accuracy::GUESS);
            each_block!(self, |block, lane_map| {
                start::reply(scene!(block, lane_map), &mut block.point);
                block.loads.measure((lane_map, &block.sheet), &block.quotes, &block.point.flows, Flow::bits);
                start::haggle(&block.loads, &mut block.point);
            });
            self.collect_loads();
            each_resource!(self, |pair, demand| pair.haggle(demand));
            self.fit_rates(target * 0.01);
        }
        self.centre(target, target / 3.0);
    }

    /// Starts near an earlier solution, whose values may be anything.
    pub fn start_warm(&mut self, target: f64, earlier: &Allocation) {
        self.forget();
        self.recall(earlier);
        let least_price = target * 0.01;
        self.open(Some(target), least_price);
        self.quote(Accuracy::of_step(target));
        self.fit_rates(least_price);
        self.centre(target, target * 5.0);
    }

    #[inline(never)]
    fn forget(&mut self) {
        self.space.market.prices.fill(0.0);
        each_block!(self, |block, _| {
            block.quotes.reset(&block.sheet);
            block.point.flows.fill(Flow { bits: V::zero(), regret: V::one(), rate: Pair::absent() });
            for own in &mut block.point.rows {
                (own.level, own.band, own.power) = (V::zero(), Pair::absent(), Pair::absent());
            }
        });
    }

    fn recall(&mut self, earlier: &Allocation) {
        let (network, columns, space) = (self.problem.network, &self.problem.columns, &mut *self.space);
        let sound = |value: f64| if value > 0.0 && value < 1e100 { value } else { 0.0 };
        let place = |user: usize| {
            let (block, place) = self.layout.positions[user];
            (block as usize, place as usize / WIDTH, place as usize % WIDTH)
        };
        let prices = earlier.cells.iter().map(|cell| cell.server_price).chain(earlier.link_prices.iter().copied());
        for (price, given) in space.market.prices.iter_mut().zip(prices) {
            *price = sound(given);
        }
        for (user, result) in earlier.users.iter().enumerate() {
            let (block, row, lane) = place(user);
            let (own, cell) = (&mut space.blocks[block].point.rows[row], network.user_cell[user] as usize);
            own.band.price.as_array_mut()[lane] = sound(result.band_price * columns[Column::BandwidthHz][cell]);
            own.power.price.as_array_mut()[lane] = sound(result.power_price * columns[Column::MaxPowerW][user]);
        }
        for (flow, route) in earlier.flows_with_paths(network) {
            let (block, row, lane) = place(flow.user as usize);
            let block = &mut space.blocks[block];
            block.point.row_mut(&block.sheet, row).1[route].bits.as_array_mut()[lane] += sound(flow.result.bits);
        }
    }

    /// Seats the users, and raises each price to the share `share` of its weight.
    #[inline(never)]
    fn open(&mut self, margin: Option<f64>, share: f64) {
        each_block!(self, |block, _| start::seat(&block.sheet, &mut block.point, margin));
        self.measure(1.0, false);
        each_block!(self, |block, lane_map| start::open(scene!(block, lane_map), &mut block.point, share));
        each_resource!(self, |pair, demand| {
            let least = demand.weight * share * demand.capacity.recip_or_zero();
            pair.price = least.only_if_positive(pair.price.max(least));
        });
    }

    #[inline(never)]
    fn fit_rates(&mut self, share: f64) {
        each_block!(self, |block, lane_map| start::fit_rates(scene!(block, lane_map), &mut block.point, share));
    }

    #[inline(never)]
    fn centre(&mut self, target: f64, discount: f64) {
        self.measure(target, true);
        each_block!(self, |block, lane_map| start::centre(scene!(block, lane_map), &mut block.point, target, discount));
        each_resource!(self, |pair, demand| pair.centre(demand, target));
    }
}
