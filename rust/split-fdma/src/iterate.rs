//! The iterate: what each user sends where, and the prices that no other cell pays.

use crate::block::Block;
use crate::pair::{Pair, inv};
use crate::user::User;
use coopmec_blocks::lane_map::LaneMap;
use coopmec_numerics::lanes::Lanes;

/// The cubic or the linear part of a phone's energy. The lower slack is the bits of it that are sent.
#[derive(Clone, Copy)]
pub struct Segment<V> {
    pub lower: Pair<V>,
    pub upper: Pair<V>,
}

/// Eight users. Bands and power caps are scaled to a capacity of 1.
#[derive(Clone, Copy)]
pub struct UserVariables<V> {
    /// `nu`, the joules that it pays to be rid of a bit.
    pub nu: V,
    pub segments: [Segment<V>; 2],
    /// Users who share a band hold the same pair.
    pub band: Pair<V>,
    pub power: Pair<V>,
}

/// What eight users send on one route.
#[derive(Clone, Copy)]
pub struct FlowVariables<V> {
    /// `z`, which is 0 on a closed route.
    pub bits: V,
    /// `s`, by how much a bit costs more on this route than `nu`.
    pub reduced_cost: V,
    /// The cap on its rate, priced at `rho`.
    pub rate: Pair<V>,
}

impl<V> FlowVariables<V> {
    #[inline(always)]
    pub fn bits(&self) -> &V {
        &self.bits
    }
}

pub struct Iterate<V> {
    pub rows: Vec<UserVariables<V>>,
    /// For each row and route.
    pub flows: Vec<FlowVariables<V>>,
}

impl<V: Lanes> Iterate<V> {
    pub fn new(lane_map: &LaneMap) -> Self {
        let (absent, zero, rows) = (Pair::absent(), V::zero(), lane_map.users.len());
        let row = UserVariables {
            nu: zero,
            segments: [Segment { lower: absent, upper: absent }; 2],
            band: absent,
            power: absent,
        };
        let flow = FlowVariables { bits: zero, reduced_cost: zero, rate: absent };
        Self { rows: vec![row; rows], flows: vec![flow; rows * lane_map.routes.len()] }
    }

    /// A row with its flows.
    #[inline(always)]
    pub fn row(&self, block: &Block<V>, row: usize) -> (&UserVariables<V>, &[FlowVariables<V>]) {
        (&self.rows[row], &self.flows[block.routes_of(row)])
    }

    #[inline(always)]
    pub fn row_mut(&mut self, block: &Block<V>, row: usize) -> (&mut UserVariables<V>, &mut [FlowVariables<V>]) {
        (&mut self.rows[row], &mut self.flows[block.routes_of(row)])
    }
}

#[inline(always)]
pub fn sent<V: Lanes>(flows: &[FlowVariables<V>]) -> V {
    let mut total = V::zero();
    for flow in flows {
        total += flow.bits;
    }
    total
}

impl<V: Lanes> UserVariables<V> {
    /// `u`
    #[inline(always)]
    pub fn offloaded(&self, user: &User<V>) -> V {
        let sent = user.widths[0].only_if_positive(self.segments[0].lower.slack);
        user.phone.min_sent + sent + user.widths[1].only_if_positive(self.segments[1].lower.slack)
    }

    /// `D - u`, with its own digits.
    #[inline(always)]
    pub fn kept(&self, user: &User<V>) -> V {
        let kept = user.widths[0].only_if_positive(self.segments[0].upper.slack);
        user.phone.bits - user.phone.max_sent + kept + user.widths[1].only_if_positive(self.segments[1].upper.slack)
    }

    /// What sending one more bit of a part saves, and how fast that falls.
    #[inline(always)]
    pub fn saving(&self, user: &User<V>, segment: usize) -> (V, V) {
        if segment == 1 {
            return (user.phone.linear_slope(), V::zero());
        }
        let kept = user.phone.bits - user.phone.max_sent + user.widths[1] + self.segments[0].upper.slack;
        let half_slope = user.phone.cubic * 3.0 * kept;
        (half_slope * kept, half_slope * 2.0)
    }

    /// A Newton step sends `drift - give * (change of nu)` more bits of a part. Returns `(drift, give)`.
    #[inline(always)]
    pub fn response(&self, user: &User<V>, segment: usize, target: V) -> (V, V) {
        let (Segment { lower, upper }, (saving, slope)) = (self.segments[segment], self.saving(user, segment));
        let (inv_lower, inv_upper) = (inv(lower.slack), inv(upper.slack));
        let give =
            user.widths[segment].only_if_positive(inv(slope + lower.price * inv_lower + upper.price * inv_upper));
        (give * (saving - self.nu + target * (inv_lower - inv_upper)), give)
    }
}
