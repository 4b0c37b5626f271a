//! A problem's constants, laid out in the lanes of one block.

use crate::user::{User, read};
use coopmec_blocks::lane_map::LaneMap;
use coopmec_blocks::phone::Phone;
use coopmec_model::problem::{Access, Column, Columns, Problem};
use coopmec_numerics::lanes::Lanes;

/// What is minimised.
#[derive(Clone, Copy, PartialEq)]
pub enum Objective {
    Cost,
    /// The shares of the users' forced bits that stay unsent, when only these kinds of resource are limited.
    PhaseOne {
        servers: bool,
        links: bool,
        radios: bool,
    },
}

/// One path of each cell.
#[derive(Clone, Copy)]
pub struct PathData<V> {
    /// Infinite if the path is missing, or has a link that carries nothing.
    pub latency: V,
    /// `d` and its reciprocal, or 0 for no cap.
    pub rate: V,
    pub inv_rate: V,
    pub fee_per_bit: V,
    pub fee_per_cycle: V,
    pub server_hz: V,
    /// Whether some lane has a cap.
    pub rated: bool,
}

pub struct Block<V> {
    /// Whether links are resources.
    pub shared: bool,
    pub lanes_per_cell: usize,
    pub paths: Vec<PathData<V>>,
    pub users: Vec<User<V>>,
    /// For each row and route: `1 / (Tk - latency)`, or 0 if the route is closed.
    pub inv_windows: Vec<V>,
    /// Whether each user has a band to itself, and whether any has a power cap.
    pub dedicated: bool,
    pub capped: bool,
    /// Whether any user has a cubic part, and a linear part.
    pub segments: [bool; 2],
    /// Whether some user must send, and whether one must send more than it may.
    pub forced: bool,
    pub stuck: bool,
    /// What every sender has at stake besides its cost.
    pub least_stake: f64,
}

#[inline(always)]
pub fn total<V: Lanes>(values: &[V]) -> V {
    let mut total = V::zero();
    for &value in values {
        total += value;
    }
    total
}

impl<V: Lanes> PathData<V> {
    #[inline(always)]
    pub fn fee(&self, user: &User<V>) -> V {
        self.fee_per_cycle.mul_add(user.cycles, self.fee_per_bit)
    }
}

impl<V: Lanes> Block<V> {
    pub fn new(lane_map: &LaneMap, shared: bool) -> Self {
        let (rows, routes) = (lane_map.users.len(), lane_map.routes.len());
        Self {
            shared,
            lanes_per_cell: lane_map.lanes_per_cell,
            paths: Vec::with_capacity(routes),
            users: Vec::with_capacity(rows),
            inv_windows: Vec::with_capacity(rows * routes),
            dedicated: false,
            capped: false,
            segments: [false; 2],
            forced: false,
            stuck: false,
            least_stake: 0.0,
        }
    }

    /// The places of a row's routes, in a list of all rows' routes.
    #[inline(always)]
    pub fn routes_of(&self, row: usize) -> std::ops::Range<usize> {
        let first = row * self.paths.len();
        first..first + self.paths.len()
    }

    /// Turns each user's value into that of all who share its band.
    #[inline(always)]
    pub fn pool(&self, by_row: &mut [V]) {
        if !self.dedicated {
            let pooled = total(by_row).group_sum(self.lanes_per_cell);
            by_row.fill(pooled);
        }
    }

    /// The weight that counts each band once in a sum over rows and lanes.
    #[inline(always)]
    pub fn once(&self) -> f64 {
        if self.dedicated { 1.0 } else { 1.0 / (self.users.len() * self.lanes_per_cell) as f64 }
    }

    #[inline(always)]
    fn load_paths(&mut self, lane_map: &LaneMap, columns: &Columns, fees: f64) {
        let (zero, endless) = (V::zero(), V::splat(f64::INFINITY));
        self.paths.clear();
        for (path_index, route) in lane_map.routes.iter().enumerate() {
            let (mut latency, mut rate, mut fee_per_bit) = (zero, endless, zero);
            if path_index > 0 {
                let read = |column| read::<V>(&columns[column], &route.link, 0.0);
                for (lane, &parent) in route.parent.iter().enumerate() {
                    let before = &self.paths[parent as usize];
                    latency.as_array_mut()[lane] = before.latency.lane(lane);
                    rate.as_array_mut()[lane] = before.rate.lane(lane);
                    fee_per_bit.as_array_mut()[lane] = before.fee_per_bit.lane(lane);
                }
                let last = read(Column::RateBps);
                latency = last.min(read(Column::CapacityBps)).if_positive(latency + read(Column::LatencyS), endless);
                rate = rate.if_positive(rate.min(last), last);
                fee_per_bit += read(Column::JoulesPerBit) * fees;
            }
            let rate = rate.max(latency - f64::MAX).if_less(endless, rate, zero);
            let read = |column| read::<V>(&columns[column], &route.server, 0.0);
            let (fee_per_cycle, server_hz) = (read(Column::JoulesPerCycle) * fees, read(Column::ServerHz));
            let (inv_rate, rated) = (rate.recip_or_zero(), rate.any_above(0.0));
            self.paths.push(PathData { latency, rate, inv_rate, fee_per_bit, fee_per_cycle, server_hz, rated });
        }
    }

    /// Opens the user's routes, and settles those who have no choice to make.
    #[inline(always)]
    fn seat(&mut self, mut user: User<V>) {
        let (zero, first) = (V::zero(), self.inv_windows.len());
        let (mut routes, mut cheapest) = (zero, V::splat(f64::INFINITY));
        for path in &self.paths {
            let inv_window = path.server_hz.if_positive((user.deadline - path.latency).recip_or_zero(), zero);
            routes += inv_window.indicator();
            cheapest = inv_window.if_positive(cheapest.min(user.energy + path.fee(&user)), cheapest);
            self.inv_windows.push(inv_window);
        }
        user.narrow(cheapest);
        let Phone { min_sent: least, max_sent: most, .. } = user.phone;
        for inv_window in &mut self.inv_windows[first..] {
            *inv_window = most.if_positive(*inv_window, zero);
        }
        user.inv_routes = routes.recip_or_zero();
        self.capped |= user.draw.min(most).any_above(0.0);
        self.segments =
            [self.segments[0] || user.widths[0].any_above(0.0), self.segments[1] || user.widths[1].any_above(0.0)];
        self.forced |= least.any_above(0.0);
        self.stuck |= most.any_less(least);
        self.users.push(user);
    }

    #[inline(always)]
    pub fn load(&mut self, lane_map: &LaneMap, problem: &Problem, objective: Objective) {
        let columns = &problem.columns;
        self.load_paths(lane_map, columns, f64::from(objective == Objective::Cost));
        self.users.clear();
        self.inv_windows.clear();
        (self.capped, self.segments, self.forced, self.stuck) = (false, [false; 2], false, false);
        self.dedicated = problem.access == Access::Dedicated;
        self.least_stake = if objective == Objective::Cost { 1e-250 } else { 1.0 };
        let noise_w = read(&columns[Column::NoiseW], &lane_map.cells, 1.0);
        let bandwidth = read(&columns[Column::BandwidthHz], &lane_map.cells, 0.0);
        for indices in &lane_map.users {
            let mut user = User::read(columns, indices, noise_w, bandwidth);
            if let Objective::PhaseOne { radios, .. } = objective {
                user.count_unsent(radios);
            }
            self.seat(user);
        }
    }
}
