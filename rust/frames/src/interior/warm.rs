//! A first allocation from an earlier solution: its frames, prices and routing, with each user's
//! best response to them, moved just inside the bounds.

use crate::blocks::Block;
use crate::blocks::point::Pair;
use crate::kernel::routes::stretch;
use crate::workspace::Pass;
use coopmec_floor::kernel::radio::Efficiency;
use coopmec_floor::lanes::{Lanes, WIDTH};
use coopmec_floor::layout::Shape;
use coopmec_floor::model::allocation::{Allocation, CellResult};

/// The farthest that a user's bits are moved off a bound, as a share of their range.
const MOST_MARGIN: f64 = 5e-4;
/// The most of a user's flow that an idle route is given.
const MOST_IDLE_SHARE: f64 = 4e-3;

impl<V: Lanes> Pass<'_, V> {
    /// Writes the bits of each earlier flow that still has a route into the current point.
    pub(super) fn place_flows(&mut self, earlier: &Allocation) {
        self.blocks.iter_mut().for_each(|block| block.now.routes.fill(Pair::zero()));
        for flow in &earlier.flows {
            let Some(&(block, place)) = self.layout.places.get(flow.user as usize) else { continue };
            let (servers, block) = (&self.layout.shapes[block as usize].resources, &mut self.blocks[block as usize]);
            let (row, lane) = (place as usize / WIDTH, place as usize % WIDTH);
            if let Some(route) = servers.iter().position(|servers| servers[lane] == flow.server) {
                block.now.routes[row * servers.len() + route].slack.as_array_mut()[lane] = flow.share.bits;
            }
        }
    }
}

/// The slack at which a multiplier of `price` meets the `target`, but no more than `most`.
#[inline(always)]
fn clearance<V: Lanes>(target: f64, price: V, most: V) -> V {
    price.if_positive((price.recip() * target).min(most), most)
}

impl<V: Lanes> Block<V> {
    /// Sets the trial point's slacks. Leaves in `newton.gradient` what the cell would pay on each route.
    #[inline(always)]
    pub(super) fn resume(&mut self, shape: &Shape, cells: &[CellResult], target: f64) {
        let earlier = |lane: usize| cells.get(shape.cells[lane] as usize).copied().unwrap_or_default();
        let (frame, time_price) =
            (V::from_fn(|lane| earlier(lane).frame_s), V::from_fn(|lane| earlier(lane).time_price));
        let span = self.cell.high - self.cell.low;
        let margin = clearance(target, time_price, span * 0.01).max(span * 1e-9);
        let lower = (frame - self.cell.low).max(margin).min(span - margin);
        (self.trial.cell.lower.slack, self.trial.cell.upper.slack) = (lower, span - lower);
        self.trial.cell.airtime.price = self.cell.live.if_positive(time_price.max(span.recip() * target), V::one());
        for (link, servers) in self.links.iter_mut().zip(&shape.resources) {
            let price = V::from_fn(|lane| cells[servers[lane] as usize].server_price);
            link.price = price.max(link.capacity.recip_or_zero() * target);
        }
        for row in 0..self.users.len() {
            self.resume_bits(row, frame, target);
        }
        let lower = (lower + self.frame_shift()).max(margin).min(span - margin);
        (self.trial.cell.lower.slack, self.trial.cell.upper.slack) = (lower, span - lower);
        for row in 0..self.users.len() {
            self.resume_flows(row, target);
        }
        self.fit_airtime(f64::INFINITY, 1.0 - 1e-5);
        self.settle_flows();
        for ((payment, &load), link) in self.newton.gradient.iter_mut().zip(&self.trial.loads).zip(&self.links) {
            *payment = load * link.price;
        }
    }

    #[inline(always)]
    fn resume_bits(&mut self, row: usize, earlier_frame: V, target: f64) {
        let (user, range) = (self.users[row], row * self.links.len()..(row + 1) * self.links.len());
        let per_earlier_window = (user.deadline - earlier_frame).recip_or_zero();
        for (route, link) in self.now.routes[range].iter_mut().zip(&self.links) {
            route.slack = (route.slack * per_earlier_window).min(link.rate * 0.999);
        }
        let per_window = (user.deadline - self.cell.low - self.trial.cell.lower.slack).recip();
        let (level, time_price) = (self.marginal_level(row), self.trial.cell.airtime.price);
        let radio = Efficiency::at(V::zero()).follow(user.q(time_price));
        let nu = user.cycles * level * per_window;
        let price = nu + user.radio_price(radio, time_price, self.cell.per_bandwidth * radio.nats.recip());
        let (best, room) = (user.offloaded(user.worth_keeping(price)), user.most - user.least);
        let pressure = price - user.saving(best);
        let edge = room * MOST_MARGIN;
        let above =
            (best - user.least).max(clearance(target, pressure, edge)).min(room - clearance(target, -pressure, edge));
        (self.trial.users[row].lower.slack, self.trial.users[row].nu) = (above, nu);
        self.trial.users[row].radio = radio;
    }

    /// Slots at their power caps cannot adapt to new gains, so the frame does, by their share of it.
    #[inline(always)]
    fn frame_shift(&self) -> V {
        let (time_price, mut slots, mut capped) = (self.trial.cell.airtime.price, V::zero(), V::zero());
        for (user, point) in self.users.iter().zip(&self.trial.users) {
            let slot = (user.least + point.lower.slack) * user.per_nats(point.radio, time_price);
            slots += slot;
            capped += user.elasticity(point.radio, time_price).if_positive(V::zero(), slot);
        }
        let (slots, capped) = (slots.group_sum(self.spread), capped.group_sum(self.spread));
        let excess = slots * self.cell.per_bandwidth - (self.cell.low + self.trial.cell.lower.slack);
        // A frame that ends just before a deadline stays there.
        let reach = self.trial.cell.upper.slack * 0.5;
        (excess * capped * slots.recip_or_zero()).min(reach).max(-reach)
    }

    /// Scales the earlier flows to the user's new bits, and opens the idle routes a little.
    #[inline(always)]
    fn resume_flows(&mut self, row: usize, target: f64) {
        let (user, range) = (self.users[row], row * self.links.len()..(row + 1) * self.links.len());
        let (level, mut carried) = (self.marginal_level(row), V::zero());
        for route in &self.now.routes[range.clone()] {
            carried += route.slack;
        }
        let window = user.deadline - self.cell.low - self.trial.cell.lower.slack;
        let flow = (user.least + self.trial.users[row].lower.slack) * window.recip();
        let (scale, most_idle) = (flow * carried.recip_or_zero(), carried.if_positive(flow * MOST_IDLE_SHARE, flow));
        for ((next, route), link) in
            self.trial.routes[range.clone()].iter_mut().zip(&self.now.routes[range]).zip(&self.links)
        {
            let stretch = stretch(route.slack, link.per_rate);
            let idle = clearance(target, user.cycles * (link.price * stretch * stretch - level), most_idle);
            next.slack = (route.slack * scale).max(idle).min((link.rate + route.slack) * 0.5);
        }
    }
}
