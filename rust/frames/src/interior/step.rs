//! A trial point along the Newton direction, and how it changes the merit function: the energy,
//! plus the barrier, plus a penalty on the constraints' residuals.

use super::Tally;
use super::barrier::Stride;
use crate::blocks::Block;
use crate::kernel::routes::stretch;
use coopmec_floor::lanes::Lanes;
use coopmec_floor::lanes::math::ln;

/// A constraint's residual costs this many times its multiplier, which makes the penalty exact.
pub const PENALTY: f64 = 1.5;
/// So many slack ratios can be multiplied, for one logarithm, without leaving the range of doubles.
const RATIOS_PER_LOGARITHM: usize = 16;

impl<V: Lanes> Block<V> {
    /// Each cell goes as far along `stride` as its own slacks allow, so one cell does not hold up a city.
    #[inline(always)]
    pub fn try_step(&mut self, stride: Stride<f64>) {
        let mut tally = Tally::zero();
        let (now, change) = (self.now.cell, self.newton.cell_change);
        let stride = stride.within(change.steepest);
        let (lower, upper) = (stride.ratio(change.lower), stride.ratio(change.upper));
        self.trial.cell.lower = now.lower.advance(lower, change.lower, stride);
        self.trial.cell.upper = now.upper.advance(upper, change.upper, stride);
        self.trial.loads.fill(V::zero());
        for row in 0..self.users.len() {
            self.move_user(row, stride, &mut tally);
        }
        for load in &mut self.trial.loads {
            *load = load.group_sum(self.spread);
        }
        self.move_airtime(stride);

        let (once, next, frame) = (self.once(), self.trial.cell, self.frame());
        let idle = self.cell.live.if_positive(next.airtime.slack * now.airtime.slack.recip(), V::one());
        let barrier = ln(lower * idle) + self.frame_weight() * ln(upper);
        tally.merit += once * (next.energy - now.energy - barrier * stride.target);
        // Radio energy is so curved in `T` that even a full step leaves some of the way to go.
        let moved = (now.lower.slack * change.lower.slack * frame.recip()).abs().at_most(1.0);
        let left = (moved * moved + (-stride.primal + 1.0)).at_most(1.0);
        tally.travel += once * next.airtime.price * frame * moved * moved * left;
        self.tally_cell(&mut tally);
        self.newton.tally = tally;
    }

    /// `lambda` moves over decades, so it never limits the step: Newton's value is only a guess.
    #[inline(always)]
    fn move_airtime(&mut self, stride: Stride<V>) {
        let (now, change) = (self.now.cell.airtime, self.newton.cell_change.airtime);
        let ratio = stride.ratio(change).at_least(1.0 - stride.fraction);
        let linear = now.advance(ratio, change, Stride { dual: stride.primal, ..stride });
        let rise = (change.price * stride.primal).at_least(-20.0).at_most(20.0);
        let guess = now.price * rise.if_positive(rise + 1.0, (-rise + 1.0).recip());
        let product = linear.slack * linear.price.min(guess);
        self.fill_frame(guess, product.at_least(stride.target * 0.17), stride.accuracy);
    }

    #[inline(always)]
    fn move_user(&mut self, row: usize, stride: Stride<V>, tally: &mut Tally<V>) {
        let (user, now, change) = (&self.users[row], &self.now.users[row], &self.newton.user_changes[row]);
        let (lower, upper) = (stride.ratio(change.lower), stride.ratio(change.upper));
        let (mut ratios, mut barrier, mut carried) = (lower * upper, V::zero(), V::zero());
        let range = row * self.links.len()..(row + 1) * self.links.len();
        let routes = self.now.routes[range.clone()].iter().zip(&self.newton.route_changes[range.clone()]);
        let outputs = self.trial.routes[range].iter_mut().zip(&mut self.trial.loads);
        for (index, (((route, &change), (next, load)), link)) in routes.zip(outputs).zip(&self.links).enumerate() {
            // A rising flow follows a straight line in f(v), which never reaches v = d.
            let (rise, used) = (change.slack * stride.primal, route.slack * link.per_rate);
            let free = (-used + (1.0 - 1e-14)).at_least(1e-30);
            let ratio = rise.if_positive((rise * free).mul_add(rise.mul_add(used, free).recip(), V::one()), rise + 1.0);
            *next = route.advance(ratio, change, stride);
            *load = (user.cycles * next.slack).mul_add(stretch(next.slack, link.per_rate), *load);
            carried += next.slack;
            tally.products = next.slack.mul_add(next.price, tally.products);
            ratios = ratios * ratio;
            if (index + 1) % RATIOS_PER_LOGARITHM == 0 {
                barrier += ln(std::mem::replace(&mut ratios, V::one()));
            }
        }
        let window = user.deadline - (self.cell.low + self.trial.cell.lower.slack);
        let next = &mut self.trial.users[row];
        next.lower = now.lower.advance(lower, change.lower, stride);
        next.upper = now.upper.advance(upper, change.upper, stride);
        next.nu = change.nu.mul_add(stride.dual, now.nu);
        next.uncarried = user.least + next.lower.slack - window * carried;
        next.radio = now.radio;
        let penalty = (now.nu + change.nu).abs() * PENALTY;
        tally.merit += penalty * (next.uncarried.abs() - now.uncarried.abs()) - (barrier + ln(ratios)) * stride.target;
        tally.products += next.lower.product() + next.upper.product();
        tally.residual += (next.nu * next.uncarried).abs();
    }

    /// Adds what the trial point's cells hold to `tally`.
    #[inline(always)]
    pub fn tally_cell(&self, tally: &mut Tally<V>) {
        let (once, cell) = (self.once(), self.trial.cell);
        tally.products += once * (cell.lower.product() + cell.upper.product() + cell.airtime.product());
        tally.energy += cell.energy * self.lane_share();
    }
}
