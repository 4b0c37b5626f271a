//! Anchors in the paper's model. For any time price `lambda` and levels `w`, the cell's Lagrangian
//! is at least `B(T) = sum [L(pi + c w / (Tk - T)) - c conjugate(w)] - lambda T`.

use super::minorant::{AirtimeDemand, IntervalBound, Minorant, ROUNDING, Sample};
use crate::instance::block::{Block, FrameRange, RouteDuals};
use crate::instance::water_filling::{self, WaterFilling};
use crate::iterate::block::{BlockIterate, resize};
use coopmec_blocks::lane_map::LaneMap;
use coopmec_numerics::lambert::SpectralEfficiency;
use coopmec_numerics::lanes::Lanes;

/// How far past its first estimate the quick bound looks for the frame where airtime stops mattering.
const REACHES: [f64; 3] = [1.6, 6.0, 30.0];

#[derive(Clone, Copy, Default)]
struct Row<V> {
    efficiency: SpectralEfficiency<V>,
    /// `pi` and `w`
    radio: V,
    level: V,
    /// `c w`, plus the toll on a user who would otherwise pass its top flow.
    route: V,
    /// The bits worth keeping at the anchor's own frame.
    kept: V,
}

#[derive(Default)]
pub struct BaseMinorant<V> {
    at: Sample<V>,
    rows: Vec<Row<V>>,
    water_filling: WaterFilling<V>,
    /// `sum c conjugate(w)`, plus the tolls and the allowance for rounding.
    deduction: V,
}

impl<V: Lanes> BaseMinorant<V> {
    /// Takes the point's own multipliers, and returns the bound that they give on `range`.
    #[inline(always)]
    pub fn begin(
        &mut self,
        block: &Block<V>,
        iterate: &BlockIterate<V>,
        route_duals: &[RouteDuals<V>],
        range: FrameRange<V>,
    ) -> V {
        self.water_filling.set_prices(&block.routes, route_duals);
        resize(&mut self.rows, block.users.len(), true);
        let (frame, cell, mut surcharge) = (iterate.frame(), &block.cell, V::zero());
        let time_price = iterate.cell.airtime.dual * cell.active;
        for (row, (user, own)) in block.users.iter().zip(&iterate.users).enumerate() {
            let efficiency = own.radio.solve(user.q(time_price));
            let radio = user.min_radio_cost(efficiency, time_price, cell.inv_bandwidth);
            surcharge =
                (user.phone.min_sent + own.optional).mul_add(radio - user.noise * cell.inv_bandwidth, surcharge);
            let mut level = self.water_filling.max_level;
            for ((flow, route), duals) in
                iterate.routes[block.routes_of(row)].iter().zip(&block.routes).zip(route_duals)
            {
                level = route.rate.if_positive(level.min(route.marginal_level(flow.slack, duals, V::one())), level);
            }
            let level = user.phone.max_sent.only_if_positive(level);
            self.rows[row] = Row { efficiency, radio, level, route: user.cycles * level, kept: V::zero() };
        }
        self.evaluate(block, frame, time_price, V::zero());

        // Free airtime would save `surcharge - lambda T`. Go out to where dearer CPU time outweighs that.
        let delay = (surcharge.group_sum(block.lanes_per_cell) * time_price.recip_or_zero() - frame).at_least(0.0);
        let (window, value, high, mut longer) =
            (cell.frames.high - frame, self.at.value, range.high.max(frame), V::splat(f64::MIN));
        for reach in REACHES {
            let turn = (frame + delay * reach * window * (delay * reach + window).recip_or_zero()).min(high);
            // Where that is not enough, as when the frame is pinned, curvature has to cover the rest.
            let turn = value.if_less(self.with_free_airtime(block, turn), turn, high);
            // A NaN must read as "nothing proved".
            longer = self.by_curvature(block, turn).max(longer);
            if !(cell.active * longer).any_less(cell.active * (value - value.abs() * 1e-6)) {
                break;
            }
        }
        self.by_curvature(block, range.low.min(frame)).max(V::splat(f64::MIN)).min(longer)
    }

    /// Completes an anchor whose rows hold their prices. `cap_value` is `sum cap_multiplier * top flow`.
    #[inline(always)]
    fn evaluate(&mut self, block: &Block<V>, frame: V, time_price: V, cap_value: V) {
        let (mut cost, mut conjugate, mut slope) = (V::zero(), cap_value, V::zero());
        for (user, row) in block.users.iter().zip(&mut self.rows) {
            conjugate = user.cycles.mul_add(self.water_filling.conjugate(row.level), conjugate);
            let theta = user.inv_window(frame);
            let price = row.route.mul_add(theta, row.radio);
            row.kept = user.phone.best_local_bits(price);
            cost += user.phone.cost(price, row.kept);
            slope = (user.phone.offloaded(row.kept) * row.route).mul_add(theta * theta, slope);
        }
        let cost = cost.group_sum(block.lanes_per_cell);
        self.deduction = conjugate.group_sum(block.lanes_per_cell) + time_price.mul_add(frame, cost) * ROUNDING;
        let value = cost - self.deduction - time_price * frame;
        self.at = Sample { frame, time_price, value, slope: slope.group_sum(block.lanes_per_cell) - time_price };
    }

    /// A bound on `B` between the anchor's frame and `end`, from a floor under its curvature:
    /// each user adds `nu theta^2 (2 u - nu (D - u) / (2 p))`, `theta = 1 / tau`, the second term only
    /// while `u` is off its bounds. The bracket is least at the longer frame.
    #[inline(always)]
    fn by_curvature(&self, block: &Block<V>, end: V) -> V {
        let (frame, mut curvature) = (self.at.frame, V::zero());
        for (user, row) in block.users.iter().zip(&self.rows) {
            let (phone, here, there) = (&user.phone, user.inv_window(frame), user.inv_window(end));
            let kept = phone.best_local_bits(row.route.mul_add(there, row.radio));
            let (short, long) = (here.min(there), here.max(there));
            let (fewest, fullest) = (phone.offloaded(kept.max(row.kept)), phone.offloaded(kept.min(row.kept)));
            let nu = row.route * long;
            let retreat = nu * (nu + row.radio).recip_or_zero() * (phone.bits - fewest) * 0.5;
            let moves = (fullest - phone.min_sent).min(phone.max_sent - fewest);
            let bracket = fewest + fewest - moves.only_if_positive(retreat);
            let theta = bracket.if_positive(short, long);
            curvature = (row.route * theta).mul_add(theta * theta * bracket, curvature);
        }
        let curvature = curvature.group_sum(block.lanes_per_cell);
        let (length, slope) = ((end - frame).abs(), frame.if_less(end, self.at.slope, -self.at.slope));
        let lowest_at = curvature.if_positive((-slope / curvature).at_least(0.0).min(length), length);
        self.at.value + V::zero().min(lowest_at * (curvature * 0.5).mul_add(lowest_at, slope)).max(V::splat(f64::MIN))
    }

    /// `B(end)` with the tangent of `1 / (Tk - T)`, which makes `B` concave and no larger: its
    /// minimum is then at an end. This one stays sharp where a deadline closes in.
    #[inline(always)]
    fn by_tangent(&self, block: &Block<V>, end: V) -> V {
        let (mut cost, mut size) = (V::zero(), V::zero());
        for (user, row) in block.users.iter().zip(&self.rows) {
            let theta = user.inv_window(self.at.frame);
            let price = (row.route * theta).mul_add(theta.mul_add(end - self.at.frame, V::one()), row.radio);
            let term = user.phone.cost(price, user.phone.best_local_bits(price));
            (cost, size) = (cost + term, size + term.abs());
        }
        let airtime = self.at.time_price * end;
        let rounding = (size.group_sum(block.lanes_per_cell) + airtime) * ROUNDING;
        (cost.group_sum(block.lanes_per_cell) - self.deduction - airtime - rounding).max(V::splat(f64::MIN))
    }

    /// A bound for every frame from `start` on: with `lambda = 0`, `B` only rises.
    #[inline(always)]
    fn with_free_airtime(&self, block: &Block<V>, start: V) -> V {
        let mut cost = V::zero();
        for (user, row) in block.users.iter().zip(&self.rows) {
            let price = row.route.mul_add(user.inv_window(start), user.noise * block.cell.inv_bandwidth);
            cost += user.phone.cost(price, user.phone.best_local_bits(price));
        }
        cost.group_sum(block.lanes_per_cell) * (1.0 - ROUNDING) - self.deduction
    }
}

impl<V: Lanes> Minorant<V> for BaseMinorant<V> {
    fn at(&self) -> &Sample<V> {
        &self.at
    }

    fn move_to(&mut self, _: &LaneMap, _: &Block<V>, frame: V) {
        self.at.frame = frame;
    }

    fn respond(&mut self, block: &Block<V>, time_price: V) -> AirtimeDemand<V> {
        on_lanes!({
            let (frame, [mut slots, mut slope, mut cap_value]) = (self.at.frame, [V::zero(); 3]);
            for (user, row) in block.users.iter().zip(&mut self.rows) {
                let (phone, window) = (&user.phone, (user.deadline - frame).max(user.deadline * 1e-20));
                row.efficiency = row.efficiency.solve(user.q(time_price));
                row.radio = user.min_radio_cost(row.efficiency, time_price, block.cell.inv_bandwidth);
                let level = self.water_filling.water_level(
                    user,
                    water_filling::FlowBalance { radio_cost: row.radio, window, inv_penalty: 0.0 },
                    row.level,
                );
                row.level = phone.max_sent.only_if_positive(level);
                // The most that its routes could carry if it had their servers to itself. The prices
                // alone miss this limit where a deadline closes in and a server is almost free.
                let mut top_flow = V::zero();
                for route in &block.routes {
                    top_flow += route.rate.only_if_positive(
                        route.server_hz * route.server_hz.mul_add(route.inv_rate, user.cycles).recip(),
                    );
                }
                let top_bits = (top_flow * window).max(phone.min_sent);
                let cap_multiplier =
                    ((phone.marginal_energy(top_bits) - row.radio) * window - user.cycles * level).at_least(0.0);
                let cap_multiplier = top_bits.only_if_less(phone.max_sent, cap_multiplier);
                (row.route, cap_value) =
                    (user.cycles.mul_add(row.level, cap_multiplier), cap_multiplier.mul_add(top_flow, cap_value));
                let nu = row.route * window.recip();
                let kept = phone.best_local_bits(row.radio + nu);
                let (bits, seconds_per_bit) =
                    (phone.offloaded(kept), block.cell.inv_bandwidth * row.efficiency.nats.recip());
                // `-du/dpi`: the local CPU and the finite routes give way in series.
                let by_routes = nu * 2.0 / (self.water_filling.supply(level.sqrt().recip()).1 * window);
                let stiffness =
                    (row.radio + nu) * 2.0 / kept + level.only_if_less(self.water_filling.max_level, by_routes);
                let give = (bits - phone.min_sent).min(phone.max_sent - bits).only_if_positive(V::one() / stiffness);
                let give = cap_multiplier.if_positive(V::zero(), give);
                slots = bits.mul_add(seconds_per_bit, slots);
                slope += seconds_per_bit
                    * (bits * user.elasticity(row.efficiency, time_price) + give * time_price * seconds_per_bit);
            }
            self.evaluate(block, frame, time_price, cap_value);
            AirtimeDemand { slots: slots.group_sum(block.lanes_per_cell), slope: slope.group_sum(block.lanes_per_cell) }
        })
    }

    fn reach(&self, block: &Block<V>, end: V) -> IntervalBound<V> {
        on_lanes!({
            let concave = self.by_tangent(block, end);
            let mut bound = self.by_curvature(block, end).max(concave.min(self.at.value));
            if self.at.frame.any_less(end) {
                bound = self.at.frame.if_less(end, self.with_free_airtime(block, self.at.frame).max(bound), bound);
            }
            IntervalBound { bound, concave }
        })
    }
}
