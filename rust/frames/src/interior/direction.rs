//! The way back down: from the servers' price steps to the step of every other variable.

use super::barrier::Change;
use super::scratch::{CellChange, UserChange};
use crate::blocks::{Block, gather};
use coopmec_floor::lanes::Lanes;
use coopmec_floor::layout::Shape;

impl<V: Lanes> Block<V> {
    #[inline(always)]
    pub fn find_direction(&mut self, shape: &Shape, price_steps: &[f64], target: f64) {
        let (newton, cell) = (&mut self.newton, self.now.cell);
        let (mut on_frame, mut on_airtime) = (newton.cell.frame_gradient, newton.cell.airtime_gradient);
        for ((step, servers), coupling) in newton.price_steps.iter_mut().zip(&shape.resources).zip(&newton.couplings) {
            *step = gather(price_steps, servers);
            on_frame = coupling.frame.mul_add(*step, on_frame);
            on_airtime = coupling.airtime.mul_add(*step, on_airtime);
        }
        let frame_step = -(on_frame * newton.cell.frame);
        let time_price_step = -(newton.cell.mixed.mul_add(frame_step, on_airtime) * newton.cell.airtime);
        let lower = cell.lower.change(frame_step, self.cell.live * target);
        let upper = cell.upper.change(-frame_step, self.frame_weight() * target);
        let mut steepest = lower.min(upper);
        for row in 0..self.users.len() {
            steepest = steepest.min(self.find_user_direction(row, frame_step, time_price_step, V::splat(target)));
        }
        steepest.slack = steepest.slack.group_min(self.spread).min(self.airtime_fall(frame_step));
        let airtime = cell.airtime.change_by_price(time_price_step, V::splat(target));
        self.newton.cell_change = CellChange { lower, upper, airtime, steepest: steepest.slack };
        self.newton.steepest = steepest;
    }

    /// Two more limits on a step, as relative falls. The airtime left over at the power caps must
    /// stay positive; and since radio energy is exponential in bits per second, those may grow only so much.
    #[inline(always)]
    fn airtime_fall(&self, frame_step: V) -> V {
        let (mut needed_step, mut slots_step) = (V::zero(), V::zero());
        let steps = self.newton.user_changes.iter().zip(&self.newton.user_terms);
        for ((user, point), (change, terms)) in self.users.iter().zip(&self.now.users).zip(steps) {
            let bits_step = point.lower.slack * change.lower.slack;
            needed_step = bits_step.mul_add(user.per_capped_nats, needed_step);
            slots_step = bits_step.mul_add(terms.seconds_per_bit, slots_step);
        }
        let (spread, per_bandwidth) = (self.spread, self.cell.per_bandwidth);
        let room_step = frame_step - needed_step.group_sum(spread) * per_bandwidth;
        let crowding = frame_step * 2.7 - slots_step.group_sum(spread) * 0.6;
        (room_step * self.room(&self.now).recip()).min(crowding * self.frame().recip())
    }

    /// Returns the steepest relative fall of the row's slacks and of its multipliers.
    #[inline(always)]
    fn find_user_direction(&mut self, row: usize, frame_step: V, time_price_step: V, target: V) -> Change<V> {
        let window = self.users[row].deadline - self.frame();
        let (newton, point) = (&mut self.newton, &self.now.users[row]);
        let range = row * self.links.len()..(row + 1) * self.links.len();
        let (user, route_terms) = (newton.user_terms[row], &newton.route_terms[range.clone()]);
        let mut pushed = V::zero();
        for (terms, &step) in route_terms.iter().zip(&newton.price_steps) {
            pushed = (terms.give * terms.slope).mul_add(step, pushed);
        }
        let radio_step = time_price_step * user.seconds_per_bit;
        let strain = user.by_frame.mul_add(frame_step, window.mul_add(pushed, -(user.give * radio_step)));
        let nu = user.stiffness.mul_add(strain, user.base);
        let bits_step = user.give * (user.residual - radio_step - nu);
        let (lower, upper) = (point.lower.change(bits_step, target), point.upper.change(-bits_step, target));

        let value_step = window * nu - point.nu * frame_step;
        let mut steepest = lower.min(upper);
        let routes = self.now.routes[range.clone()].iter().zip(&mut newton.route_changes[range]);
        for (((route, change), terms), &step) in routes.zip(route_terms).zip(&newton.price_steps) {
            *change = route.change(terms.give.mul_add(value_step - terms.slope * step, terms.drift), target);
            steepest = steepest.min(*change);
        }
        newton.user_changes[row] = UserChange { lower, upper, nu };
        steepest
    }
}
