//! The first half of a finish: which flows stay, and what they ask of each resource.

use crate::block::total;
use crate::gathered::{Gathered, zeros};
use crate::iterate::{Iterate, Segment};
use crate::loads::Loads;
use crate::pair::inv;
use crate::unit_cost::{BAND, LINKS, POWER, SERVER};
use crate::view::View;
use coopmec_blocks::incidence::Reduction;
use coopmec_blocks::lane_map::LaneMap;
use coopmec_numerics::lanes::Lanes;

/// Which flows are dropped.
#[derive(Clone, Copy, PartialEq)]
pub enum Dropped {
    /// Those that the path is driving to 0.
    Idle,
    Nothing,
    /// All of those users who need not send.
    Voluntary,
}

pub struct ActiveSet<V> {
    inv_capacities: Gathered<V>,
    /// For each row and route: the bits for which it claims resources. A user's flows are in proportion to them.
    pub bits: Vec<V>,
    /// For each row: the bits that it sends, if its power cap lets it.
    pub wanted: Vec<V>,
    pub loads: Loads<V>,
}

impl<V: Lanes> ActiveSet<V> {
    pub fn new(lane_map: &LaneMap) -> Self {
        let (bits, wanted) = (zeros(lane_map.users.len() * lane_map.routes.len()), zeros(lane_map.users.len()));
        Self { inv_capacities: Gathered::new(lane_map), bits, wanted, loads: Loads::new(lane_map) }
    }

    /// Keeps the flows that take a larger share of the task, or of some resource, than their regret is of their cost.
    #[inline(always)]
    fn drop_idle(&mut self, view: View<V>, iterate: &Iterate<V>, row: usize) {
        let (block, user) = (view.block, &view.block.users[row]);
        let ((own, flows), inv_task) = (iterate.row(block, row), inv(user.phone.max_sent));
        let mut largest = V::zero();
        for flow in flows {
            largest = largest.max(flow.bits);
        }
        let claims = self.bits[block.routes_of(row)].iter_mut().zip(&self.inv_capacities.by_route);
        for ((offer, flow), (claim, inv_capacity)) in view.offers(row).zip(flows).zip(claims) {
            let (bits, unit_cost, narrowest) =
                (flow.bits, offer.unit_cost, inv_capacity.links.max(offer.path.inv_rate));
            let [server, links, radio] = unit_cost.stages(&offer.prices(own, flow));
            let wired = (unit_cost.gradient[SERVER] * inv_capacity.server * server)
                .max(unit_cost.gradient[LINKS] * narrowest * links);
            let share = (inv_task * unit_cost.cost)
                .max(wired)
                .max(unit_cost.gradient[BAND].max(unit_cost.gradient[POWER]) * radio);
            let forced = user.phone.min_sent.only_if_positive(bits.if_less(largest, V::zero(), bits));
            *claim = flow.reduced_cost.if_less(share * bits, bits, forced);
        }
    }

    /// Chooses each flow's bits. `inv_capacities` has an entry for each shared resource.
    #[inline(always)]
    pub fn choose(&mut self, view: View<V>, iterate: &Iterate<V>, inv_capacities: &[f64], dropped_flows: Dropped) {
        self.inv_capacities.gather(view.lane_map, inv_capacities, Reduction::Max);
        for (claim, flow) in self.bits.iter_mut().zip(&iterate.flows) {
            *claim = flow.bits;
        }
        for (row, user) in view.block.users.iter().enumerate() {
            if dropped_flows == Dropped::Idle {
                self.drop_idle(view, iterate, row);
            }
            let (flows, phone) = (&mut self.bits[view.block.routes_of(row)], &user.phone);
            let sent = total(flows);
            let offloaded = match dropped_flows {
                Dropped::Idle => sent.only_if_positive(snapped(view, iterate, row, sent)),
                Dropped::Nothing => sent,
                Dropped::Voluntary => phone.min_sent,
            };
            self.wanted[row] = offloaded.max(phone.min_sent).min(phone.max_sent);
            for bits in flows {
                *bits = *bits / sent.at_least(f64::MIN_POSITIVE) * self.wanted[row];
            }
        }
        self.measure(view);
    }

    #[inline(always)]
    fn measure(&mut self, view: View<V>) {
        self.loads.measure((view.lane_map, view.block), view.unit_costs, &self.bits, |bits| bits);
    }

    /// Multiplies each row's claims.
    #[inline(always)]
    pub fn boost(&mut self, view: View<V>, boosts: &[V]) {
        for (row, &boost) in boosts.iter().enumerate() {
            for bits in &mut self.bits[view.block.routes_of(row)] {
                *bits = *bits * boost;
            }
        }
        self.measure(view);
    }
}

/// `sent`, or the bound or the kink that the user's bits are closing in on.
#[inline(always)]
fn snapped<V: Lanes>(view: View<V>, iterate: &Iterate<V>, row: usize, sent: V) -> V {
    let (user, own) = (&view.block.users[row], &iterate.rows[row]);
    let knots = [user.phone.min_sent, user.phone.min_sent + user.widths[0], user.phone.max_sent];
    let (mut knot, mut inside) = (knots[0], V::zero());
    for (segment, Segment { lower, upper }) in own.segments.into_iter().enumerate() {
        let end = user.widths[1].if_positive(knots[segment + 1], knots[2]);
        let at_lower = lower.price * knots[segment] - lower.slack * own.nu.abs();
        let at_upper = upper.price * end - upper.slack * own.nu.abs();
        let at_end = upper.slack.if_less(lower.slack, at_upper, at_lower);
        knot = upper.slack.if_less(lower.slack, end, knot);
        inside += at_end.if_positive(V::zero(), user.widths[segment]);
    }
    inside.if_positive(sent, knot)
}
