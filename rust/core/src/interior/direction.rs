//! The way back down: from the servers' price steps to the step of every other variable.

use super::barrier::Change;
use super::newton::{CellChange, UserChange};
use crate::blocks::{Block, gather};
use crate::lanes::Lanes;
use crate::model::layout::Shape;

impl<V: Lanes> Block<V> {
    #[inline(always)]
    pub fn find_direction(&mut self, shape: &Shape, price_steps: &[f64], target: f64, boldness: f64) {
        let (newton, cell) = (&mut self.newton, self.now.cell);
        let (mut on_frame, mut on_airtime) = (newton.cell.frame_gradient, newton.cell.airtime_gradient);
        for ((step, servers), coupling) in newton.price_steps.iter_mut().zip(&shape.servers).zip(&newton.couplings) {
            *step = gather(price_steps, servers);
            on_frame = coupling.frame.mul_add(*step, on_frame);
            on_airtime = coupling.airtime.mul_add(*step, on_airtime);
        }
        let frame_step = -(on_frame * newton.cell.frame);
        let time_price_step = -(newton.cell.mixed.mul_add(frame_step, on_airtime) * newton.cell.airtime);
        let mut change = CellChange {
            lower: cell.lower.change(frame_step, self.cell.live * target),
            upper: cell.upper.change(-frame_step, self.frame_weight() * target),
            airtime: cell.airtime.change_by_price(time_price_step, V::splat(target)),
            room: V::zero(),
        };
        let mut steepest = change.lower.min(change.upper);
        let (mut needed, mut growth) = (V::zero(), V::zero());
        for row in 0..self.users.len() {
            steepest = steepest.min(self.find_user_direction(row, frame_step, time_price_step, V::splat(target)));
            let airtime = self.now.users[row].lower.slack * self.users[row].per_capped_nats;
            needed += airtime;
            growth = airtime.mul_add(self.newton.user_changes[row].lower.slack, growth);
        }
        let per_bandwidth = self.cell.per_bandwidth;
        let room = (self.cell.low - self.cell.shortest_usable) + cell.lower.slack;
        change.room = (room - needed.group_sum(self.spread) * per_bandwidth).max(room * 1e-16);
        let room_step = frame_step - growth.group_sum(self.spread) * per_bandwidth;
        steepest.slack = steepest.slack.min(room_step * change.room.recip() * boldness);
        (self.newton.cell_change, self.newton.steepest) = (change, steepest);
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
        newton.user_changes[row] = UserChange { lower, upper, nu, steepest: steepest.slack };
        steepest
    }
}
