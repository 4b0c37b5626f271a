//! The first half of a finish: which flows stay, and what they ask of each resource.

use crate::loads::Loads;
use crate::pair::per;
use crate::point::{Part, Point};
use crate::quote::{BAND, LINKS, POWER, SERVER};
use crate::scene::Scene;
use crate::seen::{Seen, zeros};
use crate::sheet::total;
use coopmec_blocks::incidence::Reduction;
use coopmec_blocks::lane_map::LaneMap;
use coopmec_numerics::lanes::Lanes;

/// Which flows are dropped.
#[derive(Clone, Copy, PartialEq)]
pub enum Cut {
    /// Those that the path is driving to 0.
    Idle,
    Nothing,
    /// All of those users who need not send.
    Voluntary,
}

pub struct Claims<V> {
    per_capacities: Seen<V>,
    /// For each row and route: the bits for which it claims resources. A user's flows are in proportion to them.
    pub bits: Vec<V>,
    /// For each row: the bits that it sends, if its power cap lets it.
    pub wanted: Vec<V>,
    pub loads: Loads<V>,
}

impl<V: Lanes> Claims<V> {
    pub fn new(lane_map: &LaneMap) -> Self {
        let (bits, wanted) = (zeros(lane_map.users.len() * lane_map.routes.len()), zeros(lane_map.users.len()));
        Self { per_capacities: Seen::new(lane_map), bits, wanted, loads: Loads::new(lane_map) }
    }

    /// Keeps the flows that take a larger share of the task, or of some resource, than their regret is of their cost.
    #[inline(always)]
    fn drop_idle(&mut self, scene: Scene<V>, point: &Point<V>, row: usize) {
        let (sheet, user) = (scene.sheet, &scene.sheet.users[row]);
        let ((own, flows), per_task) = (point.row(sheet, row), per(user.phone.max_sent));
        let mut largest = V::zero();
        for flow in flows {
            largest = largest.max(flow.bits);
        }
        let claims = self.bits[sheet.routes_of(row)].iter_mut().zip(&self.per_capacities.by_route);
        for ((offer, flow), (claim, per_capacity)) in scene.offers(row).zip(flows).zip(claims) {
            let (bits, quote, narrowest) = (flow.bits, offer.quote, per_capacity.links.max(offer.path.per_rate));
            let [server, links, radio] = quote.stages(&offer.prices(own, flow));
            let wired = (quote.uses[SERVER] * per_capacity.server * server).max(quote.uses[LINKS] * narrowest * links);
            let share = (per_task * quote.cost).max(wired).max(quote.uses[BAND].max(quote.uses[POWER]) * radio);
            let forced = user.phone.min_sent.only_if_positive(bits.if_less(largest, V::zero(), bits));
            *claim = flow.regret.if_less(share * bits, bits, forced);
        }
    }

    /// Chooses each flow's bits. `per_capacities` has an entry for each shared resource.
    #[inline(always)]
    pub fn choose(&mut self, scene: Scene<V>, point: &Point<V>, per_capacities: &[f64], cut: Cut) {
        self.per_capacities.gather(scene.lane_map, per_capacities, Reduction::Max);
        for (claim, flow) in self.bits.iter_mut().zip(&point.flows) {
            *claim = flow.bits;
        }
        for (row, user) in scene.sheet.users.iter().enumerate() {
            if cut == Cut::Idle {
                self.drop_idle(scene, point, row);
            }
            let (flows, phone) = (&mut self.bits[scene.sheet.routes_of(row)], &user.phone);
            let sent = total(flows);
            let offloaded = match cut {
                Cut::Idle => sent.only_if_positive(snapped(scene, point, row, sent)),
                Cut::Nothing => sent,
                Cut::Voluntary => phone.min_sent,
            };
            self.wanted[row] = offloaded.max(phone.min_sent).min(phone.max_sent);
            for bits in flows {
                *bits = *bits / sent.at_least(f64::MIN_POSITIVE) * self.wanted[row];
            }
        }
        self.measure(scene);
    }

    #[inline(always)]
    fn measure(&mut self, scene: Scene<V>) {
        self.loads.measure((scene.lane_map, scene.sheet), scene.quotes, &self.bits, |bits| bits);
    }

    /// Multiplies each row's claims.
    #[inline(always)]
    pub fn boost(&mut self, scene: Scene<V>, boosts: &[V]) {
        for (row, &boost) in boosts.iter().enumerate() {
            for bits in &mut self.bits[scene.sheet.routes_of(row)] {
                *bits = *bits * boost;
            }
        }
        self.measure(scene);
    }
}

/// `sent`, or the bound or the kink that the user's bits are closing in on.
#[inline(always)]
fn snapped<V: Lanes>(scene: Scene<V>, point: &Point<V>, row: usize, sent: V) -> V {
    let (user, own) = (&scene.sheet.users[row], &point.rows[row]);
    let knots = [user.phone.min_sent, user.phone.min_sent + user.widths[0], user.phone.max_sent];
    let (mut knot, mut inside) = (knots[0], V::zero());
    for (part, Part { lower, upper }) in own.parts.into_iter().enumerate() {
        let end = user.widths[1].if_positive(knots[part + 1], knots[2]);
        let at_lower = lower.price * knots[part] - lower.slack * own.level.abs();
        let at_upper = upper.price * end - upper.slack * own.level.abs();
        let at_end = upper.slack.if_less(lower.slack, at_upper, at_lower);
        knot = upper.slack.if_less(lower.slack, end, knot);
        inside += at_end.if_positive(V::zero(), user.widths[part]);
    }
    inside.if_positive(sent, knot)
}
