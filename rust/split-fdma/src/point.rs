//! The iterate: what each user sends where, and the prices that no other cell pays.

use crate::pair::{Pair, per};
use crate::sheet::Sheet;
use crate::user::User;
use coopmec_blocks::lane_map::LaneMap;
use coopmec_numerics::lanes::Lanes;

/// The cubic or the linear part of a phone's energy. The lower slack is the bits of it that are sent.
#[derive(Clone, Copy)]
pub struct Part<V> {
    pub lower: Pair<V>,
    pub upper: Pair<V>,
}

/// Eight users. Bands and power caps are scaled to a capacity of 1.
#[derive(Clone, Copy)]
pub struct Row<V> {
    /// `nu`, the joules that it pays to be rid of a bit.
    pub level: V,
    pub parts: [Part<V>; 2],
    /// Users who share a band hold the same pair.
    pub band: Pair<V>,
    pub power: Pair<V>,
}

/// What eight users send on one route.
#[derive(Clone, Copy)]
pub struct Flow<V> {
    /// `z`, which is 0 on a closed route.
    pub bits: V,
    /// `s`, by how much a bit costs more on this route than `nu`.
    pub regret: V,
    /// The cap on its rate, priced at `rho`.
    pub rate: Pair<V>,
}

impl<V> Flow<V> {
    #[inline(always)]
    pub fn bits(&self) -> &V {
        &self.bits
    }
}

pub struct Point<V> {
    pub rows: Vec<Row<V>>,
    /// For each row and route.
    pub flows: Vec<Flow<V>>,
}

impl<V: Lanes> Point<V> {
    pub fn new(lane_map: &LaneMap) -> Self {
        let (absent, zero, rows) = (Pair::absent(), V::zero(), lane_map.users.len());
        let row = Row { level: zero, parts: [Part { lower: absent, upper: absent }; 2], band: absent, power: absent };
        let flow = Flow { bits: zero, regret: zero, rate: absent };
        Self { rows: vec![row; rows], flows: vec![flow; rows * lane_map.routes.len()] }
    }

    /// A row with its flows.
    #[inline(always)]
    pub fn row(&self, sheet: &Sheet<V>, row: usize) -> (&Row<V>, &[Flow<V>]) {
        (&self.rows[row], &self.flows[sheet.routes_of(row)])
    }

    #[inline(always)]
    pub fn row_mut(&mut self, sheet: &Sheet<V>, row: usize) -> (&mut Row<V>, &mut [Flow<V>]) {
        (&mut self.rows[row], &mut self.flows[sheet.routes_of(row)])
    }
}

#[inline(always)]
pub fn sent<V: Lanes>(flows: &[Flow<V>]) -> V {
    let mut total = V::zero();
    for flow in flows {
        total += flow.bits;
    }
    total
}

impl<V: Lanes> Row<V> {
    /// `u`
    #[inline(always)]
    pub fn offloaded(&self, user: &User<V>) -> V {
        let sent = user.widths[0].only_if_positive(self.parts[0].lower.slack);
        user.phone.min_sent + sent + user.widths[1].only_if_positive(self.parts[1].lower.slack)
    }

    /// `D - u`, with its own digits.
    #[inline(always)]
    pub fn kept(&self, user: &User<V>) -> V {
        let kept = user.widths[0].only_if_positive(self.parts[0].upper.slack);
        user.phone.bits - user.phone.max_sent + kept + user.widths[1].only_if_positive(self.parts[1].upper.slack)
    }

    /// What sending one more bit of a part saves, and how fast that falls.
    #[inline(always)]
    pub fn saving(&self, user: &User<V>, part: usize) -> (V, V) {
        if part == 1 {
            return (user.phone.linear_slope(), V::zero());
        }
        let kept = user.phone.bits - user.phone.max_sent + user.widths[1] + self.parts[0].upper.slack;
        let half_slope = user.phone.cubic * 3.0 * kept;
        (half_slope * kept, half_slope * 2.0)
    }

    /// A Newton step sends `drift - give * (change of nu)` more bits of a part. Returns `(drift, give)`.
    #[inline(always)]
    pub fn response(&self, user: &User<V>, part: usize, target: V) -> (V, V) {
        let (Part { lower, upper }, (saving, slope)) = (self.parts[part], self.saving(user, part));
        let (per_lower, per_upper) = (per(lower.slack), per(upper.slack));
        let give = user.widths[part].only_if_positive(per(slope + lower.price * per_lower + upper.price * per_upper));
        (give * (saving - self.level + target * (per_lower - per_upper)), give)
    }
}
