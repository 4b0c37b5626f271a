//! The variables: each block's own, and those of the servers and links that couple the blocks.

use crate::block::{Block, CUBIC, DROPPED, LINEAR, SEGMENTS, UserData};
use crate::pair::{Pair, inv};
use coopmec_blocks::lane_map::LaneMap;
use coopmec_numerics::lanes::Lanes;

/// The bounds of one segment of a user's cost. The lower slack is its bits that are sent, the upper one the rest.
#[derive(Clone, Copy, Default)]
pub struct Segment<V> {
    pub lower: Pair<V>,
    pub upper: Pair<V>,
}

impl<V: Lanes> Segment<V> {
    /// Without multipliers. Where the `width` is 0 the segment is absent.
    #[inline(always)]
    pub fn new(width: V, sent: V, unsent: V) -> Self {
        let lower = Pair { slack: width.if_positive(sent, V::one()), multiplier: V::zero() };
        Self { lower, upper: Pair { slack: width.if_positive(unsent, V::one()), ..lower } }
    }
}

/// Of eight users.
#[derive(Clone, Copy, Default)]
pub struct UserVariables<V> {
    /// The multiplier of flow balance: the joules that it pays to be rid of a bit.
    pub nu: V,
    pub segments: [Segment<V>; SEGMENTS],
    /// Priced at `lambda` and `xi`. Users who share a band hold the same pair.
    pub band: Pair<V>,
    pub power: Pair<V>,
}

/// Of eight users on one route.
#[derive(Clone, Copy, Default)]
pub struct FlowVariables<V> {
    /// `z`, which is 0 on a closed route, and its multiplier `s`, which tends to `g - nu`.
    pub bits: V,
    pub reduced_cost: V,
    /// The cap on its rate, priced at `rho`.
    pub rate: Pair<V>,
}

pub struct Iterate<V> {
    pub users: Vec<UserVariables<V>>,
    /// For each row and route.
    pub flows: Vec<FlowVariables<V>>,
}

/// The servers, and then the shared links. Each list is padded to whole vectors.
pub struct CouplingRows {
    /// 0 where there is no limit, or nothing to share.
    pub capacities: Vec<f64>,
    /// `mu` and `kappa`; 0 for a resource that no open route uses.
    pub prices: Vec<f64>,
    pub slacks: Vec<f64>,
    pub loads: Vec<f64>,
    pub weights: Vec<f64>,
}

/// Runs `$body` on the pair and the usage of each eight coupling rows, and keeps the pair.
macro_rules! each_coupling_row {
    ($rows:expr, |$chunk:pat_param, $pair:ident, $usage:ident| $body:expr) => {{
        use coopmec_numerics::lanes::{WIDTH, memory::read, memory::write};
        let $crate::iterate::CouplingRows { capacities, prices, slacks, loads, weights } = &mut $rows;
        on_lanes!(for chunk in 0..prices.len() / WIDTH {
            let (load, capacity, weight) = (read(loads, chunk), read(capacities, chunk), read(weights, chunk));
            let mut pair = $crate::pair::Pair::<V> { slack: read(slacks, chunk), multiplier: read(prices, chunk) };
            let ($chunk, $pair, $usage) = (chunk, &mut pair, $crate::pair::Usage::<V> { load, capacity, weight });
            $body;
            write(slacks, chunk, pair.slack);
            write(prices, chunk, pair.multiplier);
        })
    }};
}
pub(crate) use each_coupling_row;

impl<V: Lanes> Iterate<V> {
    pub fn new(lane_map: &LaneMap) -> Self {
        let (rows, routes) = (lane_map.users.len(), lane_map.routes.len());
        Self { users: vec![Default::default(); rows], flows: vec![Default::default(); rows * routes] }
    }

    #[inline(always)]
    pub fn bits(&self) -> impl Iterator<Item = &V> {
        self.flows.iter().map(|flow| &flow.bits)
    }

    /// A row of users with its flows.
    #[inline(always)]
    pub fn row(&self, block: &Block<V>, row: usize) -> (&UserVariables<V>, &[FlowVariables<V>]) {
        (&self.users[row], &self.flows[block.routes_of(row)])
    }

    #[inline(always)]
    pub fn row_mut(&mut self, block: &Block<V>, row: usize) -> (&mut UserVariables<V>, &mut [FlowVariables<V>]) {
        (&mut self.users[row], &mut self.flows[block.routes_of(row)])
    }
}

impl<V: Lanes> UserVariables<V> {
    /// `u`
    #[inline(always)]
    pub fn offloaded(&self, user: &UserData<V>) -> V {
        let cubic = user.widths[CUBIC].only_if_positive(self.segments[CUBIC].lower.slack);
        let served = user.widths[DROPPED].only_if_positive(self.segments[DROPPED].lower.slack);
        user.phone.min_sent + served + cubic + user.widths[LINEAR].only_if_positive(self.segments[LINEAR].lower.slack)
    }

    /// The cost of the bits that are not sent, without the cancellation in `D - u`.
    #[inline(always)]
    pub fn unsent_cost(&self, user: &UserData<V>) -> V {
        let cubic = user.widths[CUBIC].only_if_positive(self.segments[CUBIC].upper.slack);
        let linear = user.widths[LINEAR].only_if_positive(self.segments[LINEAR].upper.slack);
        let dropped = user.widths[DROPPED].only_if_positive(self.segments[DROPPED].upper.slack);
        let local = (user.phone.bits - user.phone.max_sent + cubic + linear).min(user.phone.bits - user.served);
        user.phone.drop_price.mul_add(dropped, user.phone.energy(local))
    }

    /// The first and second derivatives of a segment's cost in its unsent bits.
    #[inline(always)]
    pub fn energy_derivatives(&self, user: &UserData<V>, segment: usize) -> (V, V) {
        match segment {
            DROPPED => return (user.widths[DROPPED].only_if_positive(user.phone.drop_price), V::zero()),
            LINEAR => return (user.phone.linear_slope(), V::zero()),
            _ => {}
        }
        let local = user.phone.bits - user.phone.max_sent + user.widths[LINEAR] + self.segments[CUBIC].upper.slack;
        let half_second = user.phone.cubic * 3.0 * local;
        (half_second * local, half_second * 2.0)
    }

    /// Eliminates a segment: a Newton step sends `offset - theta * d nu` more of its bits. Returns `(offset, theta)`.
    #[inline(always)]
    pub fn eliminate_segment(&self, user: &UserData<V>, segment: usize, target: V) -> (V, V) {
        let (Segment { lower, upper }, (first, second)) =
            (self.segments[segment], self.energy_derivatives(user, segment));
        let (inv_lower, inv_upper) = (inv(lower.slack), inv(upper.slack));
        let pivot = second + lower.multiplier * inv_lower + upper.multiplier * inv_upper;
        let theta = user.widths[segment].only_if_positive(inv(pivot));
        (theta * (first - self.nu + target * (inv_lower - inv_upper)), theta)
    }
}
