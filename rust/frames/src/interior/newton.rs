//! The Newton system of a block: routes and users are eliminated into (`T`, `lambda`, the cell's
//! `mu`), then `lambda` and `T`, which leaves the cell's share of the price system.
//! The symbols are those of `docs/method.md`.

use super::scratch::{CellSystem, Coupling, RouteTerms, UserTerms};
use crate::blocks::Block;
use crate::kernel::routes::stretch;
use coopmec_floor::lanes::Lanes;

/// See [`Block::frame_weight`].
const WEIGHT_PER_ROUTE: f64 = 0.12;

/// A user's sums over its routes: `V`, `SD`, `SR`.
struct RouteSums<V> {
    flow: V,
    give: V,
    drift: V,
}

impl<V: Lanes> Block<V> {
    /// The barrier weight of `high - T`. Barriers on `v = x / tau` push the frame up, once for
    /// each route; this pushes back, or idle cells would drift to `Tmax` and stay.
    #[inline(always)]
    pub fn frame_weight(&self) -> V {
        self.cell.live * (1.0 + WEIGHT_PER_ROUTE * (self.users.len() * self.spread * self.links.len()) as f64)
    }

    #[inline(always)]
    pub fn assemble(&mut self, target: f64) {
        let newton = &mut self.newton;
        newton.matrix.fill(V::zero());
        newton.gradient.fill(V::zero());
        newton.couplings.fill(Coupling { frame: V::zero(), airtime: V::zero(), pull: V::zero() });
        let mut cell = CellSystem::zero();
        for row in 0..self.users.len() {
            let window = self.users[row].deadline - self.frame();
            let sums = self.eliminate_routes(row, window, target);
            self.eliminate_user(row, window, target, &sums, &mut cell);
            self.couple_servers(row, window, &sums);
        }
        self.eliminate_cell(cell, target);
    }

    #[inline(always)]
    fn eliminate_routes(&mut self, row: usize, window: V, target: f64) -> RouteSums<V> {
        let range = row * self.links.len()..(row + 1) * self.links.len();
        let (cycles, value) = (self.users[row].cycles, self.now.users[row].nu * window);
        let mut sums = RouteSums { flow: V::zero(), give: V::zero(), drift: V::zero() };
        let routes = self.now.routes[range.clone()].iter().zip(&mut self.newton.route_terms[range]);
        for ((route, terms), link) in routes.zip(&self.links) {
            let flow = route.slack;
            let stretch = stretch(flow, link.per_rate);
            let slope = cycles * stretch * stretch;
            let cost = link.price * slope;
            // v (mu f'' + s / v), with v f'' = 2 f' (stretch - 1)
            let inverse =
                flow.if_positive((cost + cost).mul_add((stretch - 1.0).at_least(0.0), route.price).recip(), V::zero());
            let drift = flow.mul_add(value - cost, V::splat(target)) * inverse;
            *terms = RouteTerms { give: flow * inverse, drift, slope };
            sums = RouteSums { flow: sums.flow + flow, give: sums.give + terms.give, drift: sums.drift + drift };
        }
        sums
    }

    /// Products are ordered so that no factor is a squared energy, which could overflow.
    #[inline(always)]
    fn eliminate_user(&mut self, row: usize, window: V, target: f64, sums: &RouteSums<V>, cell: &mut CellSystem<V>) {
        let (user, point) = (&self.users[row], &self.now.users[row]);
        let (time_price, nu) = (self.now.cell.airtime.price, point.nu);
        let offloaded = user.least + point.lower.slack;
        let kept = (user.bits - user.most) + point.upper.slack;
        let seconds_per_bit = self.cell.per_bandwidth * user.per_nats(point.radio, time_price);
        let (per_lower, per_upper) = (point.lower.slack.recip_or_zero(), point.upper.slack.recip_or_zero());
        let bend = user.local * 3.0 * kept;
        let curvature = point.lower.price.mul_add(per_lower, point.upper.price.mul_add(per_upper, bend + bend));
        let give = per_lower.if_positive(curvature.recip(), V::zero());
        let price = user.radio_price(point.radio, time_price, seconds_per_bit) + nu;
        let residual = (per_lower - per_upper).mul_add(V::splat(target), bend.mul_add(kept, -price));

        let route_give = window * sums.give;
        let stiffness = route_give.mul_add(window, give).recip_or_zero();
        let by_frame = route_give.mul_add(nu, sums.flow);
        let base = stiffness * (give.mul_add(residual, point.uncarried) - window * sums.drift);
        self.newton.user_terms[row] = UserTerms { give, residual, stiffness, by_frame, base, seconds_per_bit };

        let (share, slot) = (stiffness * give, offloaded * seconds_per_bit);
        cell.frame += stiffness * sums.flow * (by_frame + by_frame - sums.flow) - nu * sums.give * share * nu;
        cell.mixed -= share * by_frame * seconds_per_bit;
        // A slot stiffens as it nears its power cap, as it would under a barrier.
        let slot_give = slot * user.elasticity(point.radio, time_price);
        let clear = (slot - offloaded * self.cell.per_bandwidth * user.per_capped_nats).at_least(0.0);
        let clear = clear * clear;
        cell.airtime -= slot_give * clear * (time_price * clear + slot_give * (target * 0.5)).recip_or_zero()
            + share * route_give * window * seconds_per_bit * seconds_per_bit;
        cell.frame_gradient += nu.mul_add(sums.flow + sums.drift, base * by_frame);
        cell.airtime_gradient += (give * (residual - base)).mul_add(seconds_per_bit, slot);
    }

    #[inline(always)]
    fn couple_servers(&mut self, row: usize, window: V, sums: &RouteSums<V>) {
        let (newton, routes) = (&mut self.newton, self.links.len());
        let user = newton.user_terms[row];
        let to_frame = user.stiffness * (window * sums.flow - self.now.users[row].nu * user.give);
        let to_airtime = -(user.stiffness * user.give * window * user.seconds_per_bit);
        let (square, to_gradient) = (window * window, window * user.base);
        let mut entries = newton.matrix.iter_mut();
        for (route, terms) in newton.route_terms[row * routes..][..routes].iter().enumerate() {
            let pull = terms.give * terms.slope;
            let coupling = &mut newton.couplings[route];
            coupling.pull = pull;
            coupling.frame = pull.mul_add(to_frame, coupling.frame);
            coupling.airtime = pull.mul_add(to_airtime, coupling.airtime);
            newton.gradient[route] =
                pull.mul_add(to_gradient, terms.drift.mul_add(terms.slope, newton.gradient[route]));
            let share = user.stiffness * pull;
            let across = -(share * square);
            for (other, entry) in newton.couplings[..route].iter().zip(&mut entries) {
                *entry = across.mul_add(other.pull, *entry);
            }
            if let Some(diagonal) = entries.next() {
                *diagonal = (share * terms.slope).mul_add(square.mul_add(sums.give - terms.give, user.give), *diagonal);
            }
        }
    }

    #[inline(always)]
    fn eliminate_cell(&mut self, users: CellSystem<V>, target: f64) {
        let (spread, live, point, frame) = (self.spread, self.cell.live, self.now.cell, self.frame());
        let (per_lower, per_upper) = (point.lower.slack.recip(), point.upper.slack.recip());
        let per_price = point.airtime.price.recip();
        let barrier = point.lower.price * per_lower + point.upper.price * per_upper;
        let mixed = users.mixed.group_sum(spread) - 1.0;
        let per_airtime =
            live.if_positive((users.airtime.group_sum(spread) - point.airtime.slack * per_price).recip(), V::zero());
        let airtime_gradient = users.airtime_gradient.group_sum(spread) + per_price * target - frame;
        let ratio = mixed * per_airtime;
        let frame_gradient = users.frame_gradient.group_sum(spread)
            + (self.frame_weight() * per_upper - per_lower) * target
            - point.airtime.price
            - ratio * airtime_gradient;
        // A negative pivot means that the cell is concave in its frame. Flipping it gives descent.
        let pivot = users.frame.group_sum(spread) + barrier - ratio * mixed;
        let per_frame = live.if_positive(pivot.abs().max(barrier).recip(), V::zero());

        let newton = &mut self.newton;
        newton.cell = CellSystem { frame: per_frame, mixed, airtime: per_airtime, frame_gradient, airtime_gradient };
        let mut entries = newton.matrix.iter_mut();
        for route in 0..self.links.len() {
            let coupling = &mut newton.couplings[route];
            coupling.airtime = coupling.airtime.group_sum(spread);
            coupling.frame = coupling.frame.group_sum(spread) - ratio * coupling.airtime;
            let (by_airtime, by_frame) = (coupling.airtime * per_airtime, coupling.frame * per_frame);
            let gradient = newton.gradient[route].group_sum(spread) + self.now.loads[route];
            newton.gradient[route] = gradient - by_airtime.mul_add(airtime_gradient, by_frame * frame_gradient);
            for (other, entry) in newton.couplings[..=route].iter().zip(&mut entries) {
                *entry = by_airtime.mul_add(other.airtime, by_frame.mul_add(other.frame, entry.group_sum(spread)));
            }
        }
    }
}
