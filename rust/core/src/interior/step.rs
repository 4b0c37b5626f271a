//! A trial point along the Newton direction, and how it changes the merit function.

use super::Tally;
use super::barrier::Stride;
use crate::blocks::Block;
use crate::blocks::point::Pair;
use crate::kernel::routes::stretch;
use crate::lanes::Lanes;
use crate::lanes::math::ln;
use crate::tune;

/// A constraint's residual costs this many times its multiplier, which makes the penalty exact.
pub const PENALTY: f64 = 1.5;

impl<V: Lanes> Block<V> {
    #[inline(always)]
    pub fn try_step(&mut self, stride: Stride, accuracy: f64) {
        let mut tally = Tally::zero();
        let (now, change) = (self.now.cell, self.newton.cell_change);
        let mut length = stride.primal_within(change.lower.slack.min(change.upper.slack));
        let brake = self.airtime_brake(stride, length);
        length = length * brake;
        let (lower, upper) = (change.lower.slack * length + 1.0, change.upper.slack * length + 1.0);
        self.trial.cell.lower = now.lower.advance(lower, change.lower, stride);
        self.trial.cell.upper = now.upper.advance(upper, change.upper, stride);
        self.trial.loads.fill(V::zero());
        for row in 0..self.users.len() {
            self.move_user(row, stride, brake, &mut tally);
        }
        for load in &mut self.trial.loads {
            *load = load.group_sum(self.spread);
        }

        // lambda moves over decades, so it never limits the step: it is solved for afresh.
        let rise = change.airtime.price * length;
        let linear = now.airtime.price
            * (rise + 1.0)
                .max(((rise + 1.0) * -tune(35, 0.2)).at_most(0.2))
                .at_least(1.0 - stride.fraction)
                .at_most(20.0);
        let guess = rise.if_positive(linear, now.airtime.price * (-rise.at_least(-20.0) + 1.0).recip());
        let idle = now.airtime.slack * (change.airtime.slack * length + 1.0).at_least(1.0 - stride.fraction);
        self.fill_frame(guess, (linear * idle).at_least(stride.target * tune(46, 0.8)), accuracy);

        let (once, next) = (self.once(), self.trial.cell);
        let idle_ratio = self.cell.live.if_positive(next.airtime.slack / now.airtime.slack, V::one());
        let barrier = ln(lower * idle_ratio) + self.frame_weight() * ln(upper);
        tally.merit += once * (next.energy - now.energy - barrier * stride.target);
        // Radio energy is so curved in `T` that a long step leaves much of the way to go.
        let frame = self.frame();
        let square = (now.lower.slack * change.lower.slack * frame.recip()).abs().at_most(1.0);
        let square = square * square;
        tally.residual +=
            once * next.airtime.price * frame * square * (square * tune(48, 2.0) + (-length + 1.0)).at_most(1.0);
        self.tally_cell(&mut tally);
        self.newton.tally = tally;
    }

    /// Shortens a cell's step where it would use up the airtime that its power caps need.
    #[inline(always)]
    fn airtime_brake(&self, stride: Stride, frame_length: V) -> V {
        let mut growth = V::zero();
        for ((user, point), change) in self.users.iter().zip(&self.now.users).zip(&self.newton.user_changes) {
            let airtime = point.lower.slack * user.per_capped_nats;
            growth = (airtime * change.lower.slack).mul_add(stride.primal_within(change.steepest), growth);
        }
        let change = self.newton.cell_change;
        let frame_step = self.now.cell.lower.slack * change.lower.slack * frame_length;
        let loss = growth.group_sum(self.spread) * self.cell.per_bandwidth - frame_step;
        let allowed = change.room * stride.fraction;
        allowed.if_less(loss, allowed / loss, V::one())
    }

    #[inline(always)]
    fn move_user(&mut self, row: usize, stride: Stride, brake: V, tally: &mut Tally<V>) {
        let (user, now, change) = (&self.users[row], &self.now.users[row], &self.newton.user_changes[row]);
        let length = stride.primal_within(change.steepest) * brake;
        let (lower, upper) = (change.lower.slack * length + 1.0, change.upper.slack * length + 1.0);
        let (mut ratios, mut barrier, mut carried) = (lower * upper, V::zero(), V::zero());
        let range = row * self.links.len()..(row + 1) * self.links.len();
        let routes = self.now.routes[range.clone()].iter().zip(&self.newton.route_changes[range.clone()]);
        let outputs = self.trial.routes[range].iter_mut().zip(&mut self.trial.loads);
        for (index, (((route, &change), (next, load)), link)) in routes.zip(outputs).zip(&self.links).enumerate() {
            // A rising flow follows a straight line in f(v), which never reaches v = d.
            let (rise, used) = (change.slack * length, route.slack * link.per_rate);
            let free = -used + 1.0;
            let ratio = (rise * free).mul_add(rise.at_least(0.0).mul_add(used, free).recip(), V::one());
            *next = route.advance(ratio, change, stride);
            *load = (user.cycles * next.slack).mul_add(stretch(next.slack, link.per_rate), *load);
            carried += next.slack;
            tally.products = next.slack.mul_add(next.price, tally.products);
            ratios = ratios * ratio;
            if index % 16 == 15 {
                barrier += ln(std::mem::replace(&mut ratios, V::one()));
            }
        }
        let window = user.deadline - (self.cell.low + self.trial.cell.lower.slack);
        let next = &mut self.trial.users[row];
        next.lower = now.lower.advance(lower, change.lower, stride);
        next.upper = now.upper.advance(upper, change.upper, stride);
        next.nu = now.nu + change.nu * stride.dual;
        next.uncarried = user.least + next.lower.slack - window * carried;
        next.radio = now.radio;
        let penalty = (now.nu + change.nu).abs() * PENALTY;
        tally.merit += penalty * (next.uncarried.abs() - now.uncarried.abs()) - (barrier + ln(ratios)) * stride.target;
        tally.products += next.lower.product() + next.upper.product();
        tally.residual = (next.nu * next.uncarried).abs() + tally.residual;
        let _ = (tune, Pair::<V>::zero);
    }

    /// Adds what the trial point's cells hold to `tally`.
    #[inline(always)]
    pub fn tally_cell(&self, tally: &mut Tally<V>) {
        let (once, cell) = (self.once(), self.trial.cell);
        tally.products += once * (cell.lower.product() + cell.upper.product() + cell.airtime.product());
        tally.energy += cell.energy * (1.0 / self.spread as f64);
    }
}
