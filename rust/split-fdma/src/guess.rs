//! Puts a whole network at the first point of a path.

use crate::initial_point;
use crate::iterate::FlowVariables;
use crate::pair::Pair;
use crate::routes::Accuracy;
use crate::view::View;
use crate::workspace::{Solver, each_block, view};
use coopmec_model::allocation::Allocation;
use coopmec_model::problem::Column;
use coopmec_numerics::lanes::{Lanes, WIDTH};

/// Runs `$body` on each eight shared resources, and keeps their pairs.
macro_rules! each_resource {
    ($solver:expr, |$pair:ident, $usage:ident| $body:expr) => {
        on_lanes!(for chunk in $solver.space.coupling.chunks() {
            let (mut $pair, $usage) = $solver.space.coupling.get::<V>(chunk);
            $body;
            $solver.space.coupling.set(chunk, $pair);
        })
    };
}

impl<V: Lanes> Solver<'_, V> {
    /// Starts from an even spread, over which users and resources haggle for some `rounds`.
    pub fn start_cold(&mut self, target: f64, rounds: usize) {
        self.forget();
        self.open(None, 0.05);
        for _ in 0..rounds {
            if self.termination.should_stop() {
                break;
            }
            self.unit_cost(Accuracy::GUESS);
            each_block!(self, |work, lane_map| {
                initial_point::reply(view!(work, lane_map), &mut work.iterate);
                work.loads.measure((lane_map, &work.block), &work.unit_costs, &work.iterate.flows, FlowVariables::bits);
                initial_point::haggle(&work.loads, &mut work.iterate);
            });
            self.collect_loads();
            each_resource!(self, |pair, usage| pair.haggle(usage));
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
        self.unit_cost(Accuracy::of_step(target));
        self.fit_rates(least_price);
        self.centre(target, target * 5.0);
    }

    #[inline(never)]
    fn forget(&mut self) {
        self.space.coupling.prices.fill(0.0);
        each_block!(self, |work, _| {
            work.unit_costs.reset(&work.block);
            work.iterate.flows.fill(FlowVariables { bits: V::zero(), reduced_cost: V::one(), rate: Pair::absent() });
            for own in &mut work.iterate.rows {
                (own.nu, own.band, own.power) = (V::zero(), Pair::absent(), Pair::absent());
            }
        });
    }

    fn recall(&mut self, earlier: &Allocation) {
        let (network, columns, space) = (self.problem.network, &self.problem.columns, &mut *self.space);
        let sound = |value: f64| if value > 0.0 && value < 1e100 { value } else { 0.0 };
        let place = |user: usize| {
            let (work, place) = self.layout.positions[user];
            (work as usize, place as usize / WIDTH, place as usize % WIDTH)
        };
        let prices = earlier.cells.iter().map(|cell| cell.server_price).chain(earlier.link_prices.iter().copied());
        for (price, given) in space.coupling.prices.iter_mut().zip(prices) {
            *price = sound(given);
        }
        for (user, result) in earlier.users.iter().enumerate() {
            let (work, row, lane) = place(user);
            let (own, cell) = (&mut space.blocks[work].iterate.rows[row], network.user_cell[user] as usize);
            own.band.price.as_array_mut()[lane] = sound(result.band_price * columns[Column::BandwidthHz][cell]);
            own.power.price.as_array_mut()[lane] = sound(result.power_price * columns[Column::MaxPowerW][user]);
        }
        for (flow, route) in earlier.flows_with_paths(network) {
            let (work, row, lane) = place(flow.user as usize);
            let work = &mut space.blocks[work];
            work.iterate.row_mut(&work.block, row).1[route].bits.as_array_mut()[lane] += sound(flow.result.bits);
        }
    }

    /// Seats the users, and raises each price to the share `share` of its weight.
    #[inline(never)]
    fn open(&mut self, margin: Option<f64>, share: f64) {
        each_block!(self, |work, _| initial_point::seat(&work.block, &mut work.iterate, margin));
        self.measure(1.0, false);
        each_block!(self, |work, lane_map| initial_point::open(view!(work, lane_map), &mut work.iterate, share));
        each_resource!(self, |pair, usage| {
            let least = usage.weight * share * usage.capacity.recip_or_zero();
            pair.price = least.only_if_positive(pair.price.max(least));
        });
    }

    #[inline(never)]
    fn fit_rates(&mut self, share: f64) {
        each_block!(self, |work, lane_map| initial_point::fit_rates(view!(work, lane_map), &mut work.iterate, share));
    }

    #[inline(never)]
    fn centre(&mut self, target: f64, discount: f64) {
        self.measure(target, true);
        each_block!(self, |work, lane_map| initial_point::centre(
            view!(work, lane_map),
            &mut work.iterate,
            target,
            discount
        ));
        each_resource!(self, |pair, usage| pair.centre(usage, target));
    }
}
