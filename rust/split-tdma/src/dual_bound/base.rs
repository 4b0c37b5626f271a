//! Minorants in the base model. For any time price `lambda` and levels `w`, a cell's Lagrangian is at least
//! `B(T) = sum [L(pi + c w / (Tk - T)) - c conjugate(w)] - lambda T`.

use super::Context;
use super::extended::PriceHook;
use super::minorant::{Minorant, Sample};
use super::network_prices::NetworkPrices;
use crate::instance::block::{Block, FrameRange, RouteDuals, gather_route_duals};
use crate::instance::water_filling::{FlowBalance, WaterFilling};
use crate::iterate::block::resize;
use crate::tuning::TUNING;
use coopmec_blocks::lane_map::LaneMap;
use coopmec_model::tolerances::BOUND_ROUNDING;
use coopmec_numerics::lambert::SpectralEfficiency;
use coopmec_numerics::lanes::Lanes;

#[derive(Clone, Copy, Default)]
struct Row<V> {
    efficiency: SpectralEfficiency<V>,
    /// `pi` and `w`
    radio: V,
    level: V,
    /// `nu tau`: that is `c w`, plus the multiplier of the limit on the user's flow.
    flow_cost: V,
    /// The best local bits at the sample's frame.
    kept: V,
}

#[derive(Default)]
pub struct BaseMinorant<V> {
    sample: Sample<V>,
    rows: Vec<Row<V>>,
    route_duals: Vec<RouteDuals<V>>,
    water_filling: WaterFilling<V>,
    /// What `B` subtracts at any frame: `sum c conjugate(w)`, the terms of the flow limits, and rounding.
    constant: V,
}

impl<V: Lanes> BaseMinorant<V> {
    /// Computes the sample from the rows' multipliers. `limits` is the sum of each flow limit times its multiplier.
    #[inline(always)]
    fn evaluate(&mut self, block: &Block<V>, frame: V, time_price: V, limits: V) {
        let (mut cost, mut conjugate, mut slope, width) = (V::zero(), limits, V::zero(), block.lanes_per_cell);
        for (user, row) in block.users.iter().zip(&mut self.rows) {
            conjugate = user.cycles.mul_add(self.water_filling.conjugate(row.level), conjugate);
            let theta = user.inv_window(frame);
            let bit_cost = row.flow_cost.mul_add(theta, row.radio);
            row.kept = user.phone.best_local_bits(bit_cost);
            cost += user.phone.cost(bit_cost, row.kept);
            slope = (user.phone.offloaded(row.kept) * row.flow_cost).mul_add(theta * theta, slope);
        }
        let cost = cost.group_sum(width);
        self.constant = conjugate.group_sum(width) + time_price.mul_add(frame, cost) * BOUND_ROUNDING;
        let value = cost - self.constant - time_price * frame;
        self.sample = Sample { frame, time_price, value, slope: slope.group_sum(width) - time_price };
    }

    /// A bound on all of `range`: by curvature up to some longer frame, and by free airtime beyond it. Free airtime
    /// would save `airtime_cost - lambda T`, so that frame must be where dearer CPU time outweighs the saving.
    #[inline(always)]
    fn on_range(&self, block: &Block<V>, range: FrameRange<V>, airtime_cost: V) -> V {
        let (Sample { frame, time_price, value, .. }, cell) = (self.sample, &block.cell);
        let delay = (airtime_cost * time_price.recip_or_zero() - frame).at_least(0.0);
        let (window, high, mut longer) = (cell.frames.high - frame, range.high.max(frame), V::splat(f64::MIN));
        for factor in TUNING.free_airtime_factors {
            let end = (frame + delay * factor * window * (delay * factor + window).recip_or_zero()).min(high);
            // Where that is not enough, as when the frame is held at an end, curvature has to cover the rest.
            let end = value.if_less(self.by_free_airtime(block, end), end, high);
            // A NaN must read as "nothing proved".
            longer = self.by_curvature(block, end).max(longer);
            if !(cell.active * longer).any_less(cell.active * (value - value.abs() * 1e-6)) {
                break;
            }
        }
        self.by_curvature(block, block.min_frame_for_bound(range).min(frame)).max(V::splat(f64::MIN)).min(longer)
    }

    /// A bound between the sample's frame and `end`, from a lower bound on `B''`. With `theta = 1 / tau`, each user
    /// adds `nu theta^2 (2 u - nu (D - u) / (2 p))`, the second term only while `u` is off its bounds. The bracket is
    /// least at the longer frame.
    #[inline(always)]
    fn by_curvature(&self, block: &Block<V>, end: V) -> V {
        let (Sample { frame, value, slope, .. }, mut curvature) = (self.sample, V::zero());
        for (user, row) in block.users.iter().zip(&self.rows) {
            let (phone, here, there) = (&user.phone, user.inv_window(frame), user.inv_window(end));
            let kept = phone.best_local_bits(row.flow_cost.mul_add(there, row.radio));
            let (short, long) = (here.min(there), here.max(there));
            let (min_bits, max_bits) = (phone.offloaded(kept.max(row.kept)), phone.offloaded(kept.min(row.kept)));
            let nu = row.flow_cost * long;
            let second_term = nu * (nu + row.radio).recip_or_zero() * (phone.bits - min_bits) * 0.5;
            let is_off_bounds = (max_bits - phone.min_sent).min(phone.max_sent - min_bits);
            let bracket = min_bits + min_bits - is_off_bounds.only_if_positive(second_term);
            let theta = bracket.if_positive(short, long);
            curvature = (row.flow_cost * theta).mul_add(theta * theta * bracket, curvature);
        }
        let curvature = curvature.group_sum(block.lanes_per_cell);
        let (length, slope) = ((end - frame).abs(), frame.if_less(end, slope, -slope));
        let lowest_at = curvature.if_positive((-slope / curvature).at_least(0.0).min(length), length);
        value + V::zero().min(lowest_at * (curvature * 0.5).mul_add(lowest_at, slope)).max(V::splat(f64::MIN))
    }

    /// `B(end)` with the tangent of `1 / (Tk - T)`, which makes `B` concave and no larger. This one stays sharp as the
    /// frame nears a deadline.
    #[inline(always)]
    fn by_tangent(&self, block: &Block<V>, end: V) -> V {
        let (Sample { frame, time_price, .. }, mut cost, mut size) = (self.sample, V::zero(), V::zero());
        for (user, row) in block.users.iter().zip(&self.rows) {
            let theta = user.inv_window(frame);
            let bit_cost = (row.flow_cost * theta).mul_add(theta.mul_add(end - frame, V::one()), row.radio);
            let term = user.phone.cost(bit_cost, user.phone.best_local_bits(bit_cost));
            (cost, size) = (cost + term, size + term.abs());
        }
        let rounding = (size.group_sum(block.lanes_per_cell) + time_price * end) * BOUND_ROUNDING;
        (cost.group_sum(block.lanes_per_cell) - self.constant - time_price * end - rounding).max(V::splat(f64::MIN))
    }

    /// A bound for every frame from `start` on: with `lambda = 0`, `B` only rises.
    #[inline(always)]
    fn by_free_airtime(&self, block: &Block<V>, start: V) -> V {
        let mut cost = V::zero();
        for (user, row) in block.users.iter().zip(&self.rows) {
            let bit_cost = row.flow_cost.mul_add(user.inv_window(start), user.noise * block.cell.inv_bandwidth);
            cost += user.phone.cost(bit_cost, user.phone.best_local_bits(bit_cost));
        }
        cost.group_sum(block.lanes_per_cell) * (1.0 - BOUND_ROUNDING) - self.constant
    }
}

impl<V: Lanes> Minorant<V> for BaseMinorant<V> {
    fn begin(&mut self, context: Context<V>, prices: &NetworkPrices<V>, at: usize, _: Option<PriceHook>) -> V {
        let (lane_map, block, iterate) = context.block(at);
        resize(&mut self.rows, block.users.len(), true);
        on_lanes!({
            gather_route_duals(lane_map, context.instance.by_kind(&prices.network), &mut self.route_duals);
            self.water_filling.set_prices(&block.routes, &self.route_duals);
            let (cell, mut airtime_cost) = (&block.cell, V::zero());
            let time_price = iterate.cell.airtime.dual * cell.active;
            for (row, (user, own)) in block.users.iter().zip(&iterate.users).enumerate() {
                let efficiency = own.radio.solve(user.q(time_price));
                let radio = user.min_radio_cost(efficiency, time_price, cell.inv_bandwidth);
                let (bits, mut level) = (user.phone.min_sent + own.optional, self.water_filling.max_level);
                airtime_cost = bits.mul_add(radio - user.noise * cell.inv_bandwidth, airtime_cost);
                let flows = &iterate.routes[block.routes_of(row)];
                for ((flow, route), duals) in flows.iter().zip(&block.routes).zip(&self.route_duals) {
                    level = route.rate.if_positive(level.min(route.marginal_level(flow.slack, duals, V::one())), level);
                }
                let level = user.phone.max_sent.only_if_positive(level);
                self.rows[row] = Row { efficiency, radio, level, flow_cost: user.cycles * level, kept: V::zero() };
            }
            self.evaluate(block, iterate.frame(), time_price, V::zero());
            self.on_range(block, context.ranges[at], airtime_cost.group_sum(block.lanes_per_cell))
        })
    }

    fn sample(&self) -> &Sample<V> {
        &self.sample
    }

    fn move_to(&mut self, _: &LaneMap, _: &Block<V>, frame: V) {
        self.sample.frame = frame;
    }

    fn respond(&mut self, block: &Block<V>, time_price: V) -> (V, V) {
        on_lanes!({
            let (frame, routes) = (self.sample.frame, &self.water_filling);
            let [mut airtime, mut fall, mut limits] = [V::zero(); 3];
            for (user, row) in block.users.iter().zip(&mut self.rows) {
                let (phone, window) = (&user.phone, (user.deadline - frame).max(user.deadline * 1e-20));
                row.efficiency = row.efficiency.solve(user.q(time_price));
                row.radio = user.min_radio_cost(row.efficiency, time_price, block.cell.inv_bandwidth);
                let balance = FlowBalance { radio_cost: row.radio, window, inv_penalty: 0.0 };
                let level = routes.water_level(user, balance, row.level);
                row.level = phone.max_sent.only_if_positive(level);
                // A redundant limit: the flow that the user would have with its servers to itself. The prices alone
                // miss it where the frame nears a deadline and a server is almost free.
                let mut max_flow = V::zero();
                for route in &block.routes {
                    let flow = route.server_hz * route.server_hz.mul_add(route.inv_rate, user.cycles).recip();
                    max_flow += route.rate.only_if_positive(flow);
                }
                let max_bits = (max_flow * window).max(phone.min_sent);
                let dual = ((phone.marginal_energy(max_bits) - row.radio) * window - user.cycles * level).at_least(0.0);
                let dual = max_bits.only_if_less(phone.max_sent, dual);
                (row.flow_cost, limits) = (user.cycles.mul_add(row.level, dual), dual.mul_add(max_flow, limits));
                let nu = row.flow_cost * window.recip();
                let kept = phone.best_local_bits(row.radio + nu);
                let (bits, bit_s) = (phone.offloaded(kept), block.cell.inv_bandwidth * row.efficiency.nats.recip());
                // `-du/dpi`, from the slopes of the phone's and the finite routes' marginal costs.
                let by_routes = nu * 2.0 / (routes.supply(level.sqrt().recip()).1 * window);
                let slope = (row.radio + nu) * 2.0 / kept + level.only_if_less(routes.max_level, by_routes);
                let sensitivity = (bits - phone.min_sent).min(phone.max_sent - bits).only_if_positive(V::one() / slope);
                let sensitivity = dual.if_positive(V::zero(), sensitivity);
                airtime = bits.mul_add(bit_s, airtime);
                fall += bit_s * (bits * user.elasticity(row.efficiency, time_price) + sensitivity * time_price * bit_s);
            }
            self.evaluate(block, frame, time_price, limits);
            (airtime.group_sum(block.lanes_per_cell), fall.group_sum(block.lanes_per_cell))
        })
    }

    fn bound_to(&self, block: &Block<V>, end: V) -> (V, V) {
        on_lanes!({
            let (Sample { frame, value, .. }, concave) = (self.sample, self.by_tangent(block, end));
            let mut bound = self.by_curvature(block, end).max(concave.min(value));
            if frame.any_less(end) {
                bound = frame.if_less(end, self.by_free_airtime(block, frame).max(bound), bound);
            }
            (bound, concave)
        })
    }
}
