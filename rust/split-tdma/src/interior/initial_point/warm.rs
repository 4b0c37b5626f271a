//! A warm start keeps the prices, frames and routing of an earlier iterate or solution. Each user gives its best
//! response to those prices, moved just inside its bounds.

use super::{interior_bits, set_segments, time_split};
use crate::instance::Instance;
use crate::instance::block::{Block, FrameRange, RouteDuals};
use crate::iterate::Iterate;
use crate::iterate::block::BlockIterate;
use crate::iterate::pair::BoundPairs;
use crate::tuning::TUNING;
use coopmec_model::allocation::Allocation;
use coopmec_numerics::lambert::SpectralEfficiency;
use coopmec_numerics::lanes::Lanes;
use coopmec_numerics::lanes::memory::gather_or;

#[derive(Clone)]
pub struct WarmStart<V> {
    /// By coupling row.
    pub prices: Vec<f64>,
    pub blocks: Vec<BlockWarmStart<V>>,
}

#[derive(Clone)]
pub struct BlockWarmStart<V> {
    pub frame: V,
    pub time_price: V,
    /// `u` by row, and `v` by route.
    bits: Vec<V>,
    flows: Vec<V>,
}

impl<V: Lanes> WarmStart<V> {
    pub fn from_iterate(instance: &Instance<V>, iterate: &Iterate<V>) -> Self {
        let blocks = iterate.blocks.iter().zip(instance.blocks).map(|(point, block)| BlockWarmStart {
            frame: point.frame(),
            time_price: point.cell.airtime.dual,
            bits: point.users.iter().zip(&block.users).map(|(own, user)| own.optional + user.phone.min_sent).collect(),
            flows: point.routes.iter().map(|flow| flow.slack).collect(),
        });
        Self { prices: iterate.coupling.price.clone(), blocks: blocks.collect() }
    }

    /// `earlier` must have this network's numbers of users and cells; any values will do.
    pub fn from_allocation(instance: &Instance<V>, earlier: &Allocation) -> Self {
        let (layout, servers) = (instance.layout, earlier.cells.iter().map(|cell| cell.server_price));
        let mut prices: Vec<f64> = servers.chain(earlier.link_prices.iter().copied()).take(layout.resources).collect();
        prices.resize(instance.capacity.len(), 0.0);
        let (frames, time_prices): (Vec<f64>, Vec<f64>) =
            earlier.cells.iter().map(|cell| (cell.frame_s, cell.time_price)).unzip();
        let blocks = layout.lane_maps.iter().map(|lane_map| BlockWarmStart::<V> {
            frame: gather_or(&frames, &lane_map.cells, 0.0),
            time_price: gather_or(&time_prices, &lane_map.cells, 0.0),
            bits: vec![V::zero(); lane_map.users.len()],
            flows: vec![V::zero(); lane_map.users.len() * lane_map.routes.len()],
        });
        let mut blocks: Vec<_> = blocks.collect();
        for (flow, path_index) in earlier.flows_with_paths(instance.model.network) {
            let (at, row, lane) = instance.position(flow.user as usize);
            let (own, block) = (&mut blocks[at], &instance.blocks[at]);
            let window = block.routes[path_index].window(block.users[row].deadline - own.frame).lane(lane);
            own.bits[row].as_array_mut()[lane] += flow.result.bits;
            if window > 0.0 {
                own.flows[block.routes_of(row).start + path_index].as_array_mut()[lane] = flow.result.bits / window;
            }
        }
        Self { prices, blocks }
    }

    /// The value of the capacities and the frames at these prices, in joules.
    pub fn cost_scale(&self, instance: &Instance<V>) -> f64 {
        let cells =
            instance.cell_indices().filter(|cell| instance.blocks[cell.block].cell.active.lane(cell.lane) > 0.0);
        let airtime = cells.map(|cell| (&self.blocks[cell.block], cell.lane));
        let airtime = airtime.map(|(own, lane)| own.time_price.lane(lane) * own.frame.lane(lane));
        instance.capacity_value(&self.prices) + airtime.sum::<f64>()
    }
}

/// The slack at which a multiplier `dual` is on the central path, but no more than `limit`.
#[inline(always)]
fn central_slack<V: Lanes>(eps: f64, dual: V, limit: V) -> V {
    dual.if_positive((dual.recip() * eps).min(limit), limit)
}

impl<V: Lanes> BlockWarmStart<V> {
    /// Sets the point's slacks.
    #[inline(always)]
    pub fn allocate(
        &self,
        block: &Block<V>,
        duals: &[RouteDuals<V>],
        range: FrameRange<V>,
        eps: f64,
        point: &mut BlockIterate<V>,
    ) {
        let range = block.continuous_range(range, self.frame);
        let (width, lanes, [mut slots, mut capped]) = (range.high - range.low, block.lanes_per_cell, [V::zero(); 2]);
        let margin = central_slack(eps, self.time_price, width * 0.01).max(width * 1e-9);
        let above = (self.frame - range.low).max(margin).min(width - margin);
        let time_price = block.cell.active.if_positive(self.time_price.max(width.recip() * eps), V::one());
        (point.cell.range, point.cell.frame, point.cell.airtime.dual) =
            (range, BoundPairs::at(above, width), time_price);
        for (row, user) in block.users.iter().enumerate() {
            self.choose_bits(block, duals, row, eps, point);
            let own = &point.users[row];
            let slot = (user.phone.min_sent + own.optional) * user.inv_nats(own.radio, time_price);
            (slots, capped) =
                (slots + slot, capped + user.elasticity(own.radio, time_price).if_positive(V::zero(), slot));
        }
        // Slots at their power caps cannot adapt to new gains, so the frame does, by their share of it. One that ends
        // just before a deadline stays there.
        let (slots, capped, limit) = (slots.group_sum(lanes), capped.group_sum(lanes), (width - above) * 0.5);
        let airtime = slots * block.cell.inv_bandwidth;
        let shift = ((airtime - point.frame()) * capped * slots.recip_or_zero()).min(limit).max(-limit);
        point.cell.frame = BoundPairs::at((above + shift).max(margin).min(width - margin), width);
        let scale = airtime.if_positive((point.frame() * TUNING.max_warm_overrun / airtime).at_most(1.0), V::one());
        for row in 0..block.users.len() {
            point.users[row].optional = point.users[row].optional * scale;
            choose_flows(block, duals, row, eps, point);
        }
        // Where all send at their power caps, more idle time than this would cost the cell its time price.
        let idle = central_slack(eps, self.time_price * point.frame(), V::splat(1e-5)).at_least(1e-13);
        set_segments(block, point, f64::INFINITY, -idle + 1.0, 1e-3);
    }

    #[inline(always)]
    fn choose_bits(
        &self,
        block: &Block<V>,
        duals: &[RouteDuals<V>],
        row: usize,
        eps: f64,
        point: &mut BlockIterate<V>,
    ) {
        let (user, phone, time_price) = (&block.users[row], &block.users[row].phone, point.cell.airtime.dual);
        for (at, route) in block.routes_of(row).zip(&block.routes) {
            point.routes[at].slack = self.flows[at].min(route.rate * 0.999);
        }
        let radio = SpectralEfficiency::default().refine(user.q(time_price));
        let radio_cost = block.radio_cost(row, radio, time_price);
        point.users[row].nu = phone.marginal_energy(self.bits[row]) - radio_cost;
        let nu = point.marginal_nu(block, duals, row);
        // Where every route is closed, any `nu` that keeps the user local will do.
        let nu = nu.if_less(V::splat(1e200), nu, phone.marginal_energy(V::zero()));
        let bit_cost = nu + radio_cost;
        let mut best = phone.offloaded(phone.best_local_bits(bit_cost));
        if !point.linear_segments.is_empty() {
            let tolerance = bit_cost * TUNING.warm_indifference;
            let more = phone.offloaded(phone.best_local_bits(bit_cost - tolerance));
            let fewer = phone.offloaded(phone.best_local_bits(bit_cost + tolerance));
            for segment in &block.linear_segments[block.segments_of(row)] {
                best = (bit_cost - segment.slope).abs().if_less(tolerance, self.bits[row].min(more).max(fewer), best);
            }
        }
        let (reduced_cost, range) = (bit_cost - phone.marginal_energy(best), phone.max_sent - user.served);
        let lower = central_slack(eps, reduced_cost, range * TUNING.warm_margins[0]);
        let share = central_slack(eps, reduced_cost * (user.served - phone.min_sent), V::splat(TUNING.warm_margins[0]));
        let upper = central_slack(eps, -reduced_cost, range * TUNING.warm_margins[0]);
        let own = &mut point.users[row];
        (own.optional, own.nu, own.radio) = (interior_bits(block, row, best, [lower, upper], share), nu, radio);
    }
}

/// Scales a row's earlier flows to its new bits, and opens the idle routes a little.
#[inline(always)]
fn choose_flows<V: Lanes>(
    block: &Block<V>,
    duals: &[RouteDuals<V>],
    row: usize,
    eps: f64,
    point: &mut BlockIterate<V>,
) {
    let (user, nu, mut carried) = (&block.users[row], point.marginal_nu(block, duals, row).at_most(1e200), V::zero());
    let (after_frame, bits) = (user.deadline - point.frame(), user.phone.min_sent + point.users[row].optional);
    for (at, route) in block.routes_of(row).zip(&block.routes) {
        carried = point.routes[at].slack.mul_add(route.window(after_frame), carried);
    }
    let (scale, flow) = (bits * carried.recip_or_zero(), bits * after_frame.recip());
    let max_idle = carried.if_positive(flow * TUNING.warm_margins[1], flow);
    for ((at, route), duals) in block.routes_of(row).zip(&block.routes).zip(duals) {
        let (earlier, window) = (point.routes[at].slack, route.window(after_frame));
        let reduced_cost = route.marginal_level(earlier, duals, user.cycles) - (nu - route.fee(user.cycles)) * window;
        let next = (earlier * window.only_if_positive(scale)).max(central_slack(eps, reduced_cost, max_idle));
        let ever_open = route.opens_above(point.cell.range.low, user.deadline);
        point.routes[at].slack = ever_open.only_if_positive(next.min((route.rate + earlier) * 0.5));
        if let Some(split) = point.time_splits.get_mut(at) {
            let best_ratio = (duals.links * (user.cycles * duals.server).recip_or_zero()).sqrt();
            *split = time_split(route, point.routes[at].slack, best_ratio, 1e-3);
        }
    }
}
