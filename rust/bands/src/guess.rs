//! Puts a whole network at the first point of a path.

use crate::newton::Scene;
use crate::pair::Pair;
use crate::start;
use crate::workspace::{Job, each_block, scene};
use coopmec_floor::lanes::{Lanes, WIDTH};
use coopmec_floor::model::allocation::Allocation;
use coopmec_floor::model::problem::Column;

/// Quotes need not be better than this while the prices are guesses.
const ROUGH: f64 = 0.1;

/// Runs `$work` on each eight shared resources, and keeps their pairs.
macro_rules! each_stall {
    ($job:expr, |$stall:ident| $work:expr) => {
        enabled!(for chunk in $job.space.market.chunks() {
            let mut $stall = $job.space.market.stall::<V>(chunk);
            $work;
            $job.space.market.set(chunk, $stall.pair);
        })
    };
}

impl<V: Lanes> Job<'_, V> {
    /// Starts from an even spread, over which users and resources haggle for some `rounds`.
    pub fn start_cold(&mut self, target: f64, rounds: usize) {
        self.forget();
        self.open(None, 0.3);
        for _ in 0..rounds {
            self.quote(ROUGH);
            each_block!(self, |block, shape| start::reply(scene!(block, shape), &mut block.point));
            self.measure(None);
            each_block!(self, |block, _| start::haggle(&block.loads, &mut block.point));
            each_stall!(self, |stall| stall.pair.haggle(stall.fullness()));
            self.fit_rates(target * 0.1);
        }
        self.centre(target, 0.3);
    }

    /// Starts near an earlier solution, whose values may be anything.
    pub fn start_warm(&mut self, target: f64, earlier: &Allocation) {
        self.forget();
        self.recall(earlier);
        self.open(Some(target), target);
        self.quote(target);
        self.fit_rates(target);
        self.centre(target, target * 3.0);
    }

    #[inline(never)]
    fn forget(&mut self) {
        self.space.market.prices.fill(0.0);
        each_block!(self, |block, _| {
            block.quotes.reset(&block.sheet);
            block.point.bits.fill(V::zero());
            for own in &mut block.point.rows {
                (own.level, own.band, own.power) = (V::zero(), Pair::absent(), Pair::absent());
            }
        });
    }

    fn recall(&mut self, earlier: &Allocation) {
        let (network, columns, space) = (self.problem.network, &self.problem.columns, &mut *self.space);
        let sound = |value: f64| if value > 0.0 && value < 1e100 { value } else { 0.0 };
        let place = |user: usize| {
            let (block, place) = self.layout.places[user];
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
        for (flow, route) in earlier.ranked_flows(network) {
            let (block, row, lane) = place(flow.user as usize);
            let block = &mut space.blocks[block];
            block.point.bits[block.sheet.routes_of(row).start + route].as_array_mut()[lane] += sound(flow.share.bits);
        }
    }

    /// Seats the users, and raises each price to the share `share` of its weight.
    #[inline(never)]
    fn open(&mut self, margin: Option<f64>, share: f64) {
        each_block!(self, |block, _| start::seat(&block.sheet, &mut block.point, margin));
        self.measure(None);
        each_block!(self, |block, shape| start::open(scene!(block, shape), &mut block.point, share));
        each_stall!(self, |stall| {
            let least = stall.weight * share * stall.capacity.recip_or_zero();
            stall.pair.price = least.if_positive(stall.pair.price.max(least), V::zero());
        });
    }

    #[inline(never)]
    fn fit_rates(&mut self, share: f64) {
        each_block!(self, |block, shape| start::fit_rates(scene!(block, shape), &mut block.point, share));
    }

    #[inline(never)]
    fn centre(&mut self, target: f64, discount: f64) {
        self.measure(Some(target.min(ROUGH)));
        each_block!(self, |block, shape| start::centre(scene!(block, shape), &mut block.point, target, discount));
        each_stall!(self, |stall| stall.pair.centre(stall.capacity, stall.weight * target));
    }
}
