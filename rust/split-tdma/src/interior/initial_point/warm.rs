//! A first allocation from a seed: each user's best response to its prices, moved just inside the bounds.

use super::inside::{fit_airtime, sharing};
use super::seed::BlockWarmStart;
use crate::instance::block::{Block, FrameRange, RouteDuals};
use crate::iterate::block::BlockIterate;
use crate::iterate::pair::Bounds;
use coopmec_numerics::lambert::SpectralEfficiency;
use coopmec_numerics::lanes::Lanes;

/// The farthest that a user's bits are moved off a bound, as a share of their range.
const MAX_MARGIN: f64 = 5e-4;
/// The most of a user's flow that an idle route is given.
const MAX_IDLE_SHARE: f64 = 4e-3;
/// A phone at its lowest speed keeps its bits while their price is within this share of what they save.
const INDIFFERENCE: f64 = 0.03;
/// Bits that take more than this multiple of the frame are cut, or the first step would need an absurd power.
const MAX_OVERRUN: f64 = 1.5;

/// The slack at which a multiplier of `price` meets the `barrier_parameter`, but no more than `most`.
#[inline(always)]
fn boundary_margin<V: Lanes>(barrier_parameter: f64, price: V, most: V) -> V {
    price.if_positive((price.recip() * barrier_parameter).min(most), most)
}

pub struct Warm<'a, V> {
    pub block: &'a Block<V>,
    pub earlier: &'a BlockWarmStart<V>,
    pub route_duals: &'a [RouteDuals<V>],
    pub barrier_parameter: f64,
}

impl<V: Lanes> Warm<'_, V> {
    /// Sets the point's slacks.
    #[inline(always)]
    pub fn allocate(&self, range: FrameRange<V>, point: &mut BlockIterate<V>) {
        let (block, span, time_price) = (self.block, range.high - range.low, self.earlier.time_price);
        let margin = boundary_margin(self.barrier_parameter, time_price, span * 0.01).max(span * 1e-9);
        let above = (self.earlier.frame - range.low).max(margin).min(span - margin);
        (point.cell.range, point.cell.frame) = (range, Bounds::at(above, span));
        point.cell.airtime.dual =
            block.cell.active.if_positive(time_price.max(span.recip() * self.barrier_parameter), V::one());
        for row in 0..block.users.len() {
            self.choose_bits(row, point);
        }
        let (slots, shift) = self.slots_and_shift(point);
        point.cell.frame = Bounds::at((above + shift).max(margin).min(span - margin), span);
        let scale = slots.if_positive((point.frame() * MAX_OVERRUN / slots).at_most(1.0), V::one());
        for row in 0..block.users.len() {
            point.users[row].optional = point.users[row].optional * scale;
            self.choose_flows(row, point);
        }
        // Where all send at their power caps, more idle time than this would cost the cell its time price.
        let idle = boundary_margin(self.barrier_parameter, time_price * point.frame(), V::splat(1e-5)).at_least(1e-13);
        fit_airtime(block, point, f64::INFINITY, -idle + 1.0, 1e-3);
    }

    #[inline(always)]
    fn choose_bits(&self, row: usize, point: &mut BlockIterate<V>) {
        let (block, user, time_price) = (self.block, &self.block.users[row], point.cell.airtime.dual);
        for (at, route) in block.routes_of(row).zip(&block.routes) {
            point.routes[at].slack = self.earlier.flows[at].min(route.rate * 0.999);
        }
        let radio = SpectralEfficiency::default().refine(user.q(time_price));
        let (phone, room) = (&user.phone, user.phone.max_sent - user.phone.min_sent);
        // Where every route is closed, any price that keeps the user local will do.
        let nu = point.marginal_nu(block, self.route_duals, row);
        let nu = nu.if_less(V::splat(1e200), nu, phone.marginal_energy(V::zero()));
        let price = nu + user.radio_cost(radio, time_price, block.cell.inv_bandwidth * radio.nats.recip());
        let mut best = phone.offloaded(phone.best_local_bits(price));
        if !point.linear_segments.is_empty() {
            let [more, fewer] = [price * (1.0 - INDIFFERENCE), price * (1.0 + INDIFFERENCE)];
            let [more, fewer] =
                [phone.offloaded(phone.best_local_bits(more)), phone.offloaded(phone.best_local_bits(fewer))];
            best = (price - phone.linear_slope()).abs().if_less(
                price * INDIFFERENCE,
                self.earlier.bits[row].min(more).max(fewer),
                best,
            );
        }
        let (pressure, edge) = (price - phone.marginal_energy(best), room * MAX_MARGIN);
        let own = &mut point.users[row];
        own.optional = (best - phone.min_sent)
            .max(boundary_margin(self.barrier_parameter, pressure, edge))
            .min(room - boundary_margin(self.barrier_parameter, -pressure, edge));
        (own.nu, own.radio) = (nu, radio);
    }

    /// The airtime that the bits take, and a shift of the frame. Slots at their power caps cannot
    /// adapt to new gains, so the frame does, by their share of it.
    #[inline(always)]
    fn slots_and_shift(&self, point: &BlockIterate<V>) -> (V, V) {
        let (block, time_price, mut slots, mut capped) = (self.block, point.cell.airtime.dual, V::zero(), V::zero());
        for (user, own) in block.users.iter().zip(&point.users) {
            let slot = (user.phone.min_sent + own.optional) * user.inv_nats(own.radio, time_price);
            slots += slot;
            capped += user.elasticity(own.radio, time_price).if_positive(V::zero(), slot);
        }
        let (slots, capped) = (slots.group_sum(block.lanes_per_cell), capped.group_sum(block.lanes_per_cell));
        let excess = slots * block.cell.inv_bandwidth - point.frame();
        // A frame that ends just before a deadline stays there.
        let reach = point.cell.frame.upper.slack * 0.5;
        (slots * block.cell.inv_bandwidth, (excess * capped * slots.recip_or_zero()).min(reach).max(-reach))
    }

    /// Scales the earlier flows to the user's new bits, and opens the idle routes a little.
    #[inline(always)]
    fn choose_flows(&self, row: usize, point: &mut BlockIterate<V>) {
        let (block, user) = (self.block, &self.block.users[row]);
        let (after_frame, bits) = (user.deadline - point.frame(), user.phone.min_sent + point.users[row].optional);
        let (nu, mut carried) = (point.marginal_nu(block, self.route_duals, row).at_most(1e200), V::zero());
        for (at, route) in block.routes_of(row).zip(&block.routes) {
            carried = point.routes[at].slack.mul_add(route.window(after_frame), carried);
        }
        let (scale, flow) = (bits * carried.recip_or_zero(), bits * after_frame.recip());
        let most_idle = carried.if_positive(flow * MAX_IDLE_SHARE, flow);
        for ((at, route), duals) in block.routes_of(row).zip(&block.routes).zip(self.route_duals) {
            let (earlier, window) = (point.routes[at].slack, route.window(after_frame));
            let loss = route.marginal_level(earlier, duals, user.cycles) - (nu - route.fee(user.cycles)) * window;
            let next = (earlier * window.only_if_positive(scale)).max(boundary_margin(
                self.barrier_parameter,
                loss,
                most_idle,
            ));
            let ever_open = route.window(user.deadline - point.cell.range.low);
            let next = ever_open.only_if_positive(next.min((route.rate + earlier) * 0.5));
            point.routes[at].slack = next;
            if !point.time_splits.is_empty() {
                let excess = (duals.links * (user.cycles * duals.server).recip_or_zero()).sqrt();
                point.time_splits[at] = sharing(route, next, excess, 1e-3);
            }
        }
    }
}
