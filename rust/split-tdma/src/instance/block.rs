//! The constants of up to eight cells, with their users and routes.

use super::user::{LinearSegment, User};
use coopmec_blocks::lane_map::LaneMap;
use coopmec_numerics::lambert::SpectralEfficiency;
use coopmec_numerics::lanes::memory::{gather, gather_or};
use coopmec_numerics::lanes::{Lanes, WIDTH};

/// Faster links count as infinite in bounds. That can only lower them, and keeps rounding in
/// `1 - sqrt(mu / w)` from being multiplied up.
pub const UNLIMITED_BPS: f64 = 1e22;

/// Stands for an infinite server in bounds, and for the `xi` of a flow that spends no time on its server.
pub const UNLIMITED_HZ: f64 = 1e60;
pub const MAX_TIME_RATIO: f64 = 1e30;

/// One path of each cell in a block.
#[derive(Clone, Copy, Default)]
pub struct Route<V> {
    /// `d`, the most that one flow gets: infinite if a capacity is lower anyway, and 0 if the route
    /// is missing or needs a resource of size 0.
    pub rate: V,
    /// `1 / d` where flows always get `d`; 0 where they share a link, and for no route.
    pub inv_rate: V,
    /// 1 where a flow's rate `b` is a variable, and the least capacity of a link. It is one on a path with a capacity,
    /// and on the way to an infinite server, where no price keeps `v` below `d`.
    pub shared: V,
    pub min_capacity: V,
    /// `F` of the server at its end.
    pub server_hz: V,
    /// 1 where that is infinite.
    pub infinite_server: V,
    /// A route is *instantaneous* if its rate is infinite too: while it is open, it carries any bits in no time. So that
    /// `v` stays finite it then has this window, whatever the frame. 0 for other routes.
    pub fixed_window: V,
    pub latency: V,
    pub joules_per_bit: V,
    pub joules_per_cycle: V,
    /// Whether any lane is `shared`; has a fixed rate; has a `cap`; has a latency; and has a fee.
    pub shares_links: bool,
    pub has_fixed_rate: bool,
    pub has_rate_cap: bool,
    pub has_latency: bool,
    pub has_fee: bool,
    /// Whether every lane is `shared`.
    pub all_share: bool,
    pub has_infinite_server: bool,
}

/// The prices on a route: `mu` of its server, and `K`, the sum of `kappa` over its links.
#[derive(Clone, Copy, Default)]
pub struct RouteDuals<V> {
    pub server: V,
    pub links: V,
}

impl<V: Lanes> Route<V> {
    /// `1 / (1 - v / d)`: the factor by which a link of fixed rate raises the CPU speed needed.
    #[inline(always)]
    pub fn speed_factor(&self, flow: V) -> V {
        (-flow).mul_add(self.inv_rate, V::one()).recip()
    }

    /// `tau`: the time left for links and server, of `Tk - T`. At 0 the route is closed.
    #[inline(always)]
    pub fn window(&self, after_frame: V) -> V {
        let window = after_frame - self.latency;
        if !self.has_infinite_server {
            return window.at_least(0.0);
        }
        let fixed = self.fixed_window;
        fixed.if_positive((fixed * -1e-14).only_if_less(window, fixed), window.at_least(0.0))
    }

    /// `value` where an open window shrinks as the frame grows, and 0 on an instantaneous route.
    #[inline(always)]
    pub fn unless_instantaneous(&self, value: V) -> V {
        if self.has_infinite_server { self.fixed_window.if_positive(V::zero(), value) } else { value }
    }

    /// The frame from which an instantaneous route is closed for certain.
    #[inline(always)]
    pub fn closing_frame(&self, deadline: V) -> V {
        deadline * (1.0 + 1e-15) - self.latency
    }

    /// Positive if the route is open at some frame above `low`.
    #[inline(always)]
    pub fn opens_above(&self, low: V, deadline: V) -> V {
        let window = deadline - low - self.latency;
        if self.has_infinite_server {
            self.fixed_window.if_positive(self.closing_frame(deadline) - low, window)
        } else {
            window
        }
    }

    /// The same, at no cost in the base model.
    #[inline(always)]
    pub fn window_in<const EXTENDED: bool>(&self, after_frame: V) -> V {
        if EXTENDED { self.window(after_frame) } else { after_frame }
    }

    /// Joules for each bit.
    #[inline(always)]
    pub fn fee(&self, cycles: V) -> V {
        cycles.mul_add(self.joules_per_cycle, self.joules_per_bit)
    }

    /// The part of `nu` that is the fee. Where that is most of it, an error in the bits costs more
    /// than one in the loads, so a step keeps `x` on a straight line rather than `v`.
    #[inline(always)]
    pub fn fee_share(&self, cycles: V, nu: V) -> V {
        let fee = self.fee(cycles);
        fee * nu.max(fee).recip_or_zero()
    }

    /// The level `z` at which the route carries `flow`: its threshold `P`, or more where the rate `d` binds.
    #[inline(always)]
    pub fn marginal_level(&self, flow: V, duals: &RouteDuals<V>, cycles: V) -> V {
        let inv_rate = if self.shares_links { self.cap().recip_or_zero() + self.inv_rate } else { self.inv_rate };
        let factor = (-flow).mul_add(inv_rate, V::one()).at_least(1e-15).recip();
        let at_full_rate = cycles * duals.server * factor * factor;
        if self.shares_links { at_full_rate.max(duals.threshold(cycles)) } else { at_full_rate }
    }

    /// `d` where it limits a flow that also shares a link, and 0 elsewhere.
    #[inline(always)]
    pub fn cap(&self) -> V {
        self.rate.only_if_less(V::splat(f64::INFINITY), self.rate * self.shared)
    }
}

impl<V: Lanes> RouteDuals<V> {
    pub fn lane(&self, lane: usize) -> RouteDuals<f64> {
        RouteDuals { server: self.server.lane(lane), links: self.links.lane(lane) }
    }

    /// `P = (sqrt K + sqrt(c mu))^2`: what the first bit per second of a flow pays.
    #[inline(always)]
    pub fn threshold(&self, cycles: V) -> V {
        let cpu = cycles * self.server;
        (cpu * self.links).sqrt().mul_add(V::splat(2.0), cpu + self.links)
    }
}

#[derive(Clone, Copy, Default)]
pub struct FrameRange<V> {
    pub low: V,
    pub high: V,
}

/// A cell's value is repeated in all its lanes.
#[derive(Clone, Copy, Default)]
pub struct Cell<V> {
    /// `1 / B = ln 2 / W`
    pub inv_bandwidth: V,
    /// 1 if some user of the cell may offload, else 0.
    pub active: V,
    /// The shortest frame that the power caps allow.
    pub min_frame: V,
    /// From the same with the solver's own limit on spectral efficiency, to `Tmax`, or to less if
    /// the links are too slow for that.
    pub frames: FrameRange<V>,
}

#[derive(Default)]
pub struct Block<V> {
    pub lanes_per_cell: usize,
    /// With latency all of a user's routes may be closed. So that an interior remains, this share of its optional bits
    /// then needs no route.
    pub balance_relaxation: f64,
    pub cell: Cell<V>,
    pub routes: Vec<Route<V>>,
    pub users: Vec<User<V>>,
    /// Row by row: the segment at the lowest speed if any phone has one, and then that of dropped bits if any user has.
    pub linear_segments: Vec<LinearSegment<V>>,
    pub has_min_speed: bool,
    pub drops: bool,
    pub has_infinite_server: bool,
    /// Whether a frame may leave some users no time, while others gain by its length.
    pub mixed_deadlines: bool,
}

impl<V: Lanes> Block<V> {
    /// Sets all lanes of the cell that starts at `first_lane`.
    #[inline(always)]
    pub fn fill_cell(&self, lanes: &mut V, first_lane: usize, value: f64) {
        lanes.as_array_mut()[first_lane..first_lane + self.lanes_per_cell].fill(value);
    }

    /// The positions of a row's users among all routes of the block.
    #[inline(always)]
    pub fn routes_of(&self, row: usize) -> std::ops::Range<usize> {
        row * self.routes.len()..(row + 1) * self.routes.len()
    }

    /// The positions of a row's linear segments.
    #[inline(always)]
    pub fn segments_of(&self, row: usize) -> std::ops::Range<usize> {
        let count = usize::from(self.has_min_speed) + usize::from(self.drops);
        row * count..(row + 1) * count
    }

    /// The cost jumps where an instantaneous route closes. This is the part of `range` around `frame` without a jump.
    #[inline(always)]
    pub fn continuous_range(&self, range: FrameRange<V>, frame: V) -> FrameRange<V> {
        if !self.has_infinite_server {
            return range;
        }
        let (FrameRange { mut low, mut high }, frame) = (range, frame.min(range.high));
        for route in self.routes.iter().filter(|route| route.has_infinite_server) {
            for user in &self.users {
                let end = route.closing_frame(user.deadline);
                let matters = route.fixed_window.min(user.phone.max_sent).min(end - range.low);
                low = matters.min(frame - end).if_positive(low.max(end), low);
                high = matters.if_positive(end.if_less(frame, high, high.min(end)), high);
            }
        }
        FrameRange { low: -(-low).group_min(self.lanes_per_cell), high: high.group_min(self.lanes_per_cell) }
    }

    /// The lower end of the frames that the dual bound must cover: it may not rely on the solver's limit on `y`.
    #[inline(always)]
    pub fn min_frame_for_bound(&self, range: FrameRange<V>) -> V {
        self.cell.frames.low.if_less(range.low, range.low, self.cell.min_frame)
    }

    /// The bits that the routes of a row must carry, given its `optional` ones.
    #[inline(always)]
    pub fn routed_bits(&self, row: usize, optional: V) -> V {
        let phone = &self.users[row].phone;
        phone.min_sent + (optional - (phone.max_sent - phone.min_sent) * self.balance_relaxation)
    }

    /// `pi` of a row that sends with the efficiency `radio`.
    #[inline(always)]
    pub fn radio_cost(&self, row: usize, radio: SpectralEfficiency<V>, time_price: V) -> V {
        self.users[row].radio_cost(radio, time_price, self.cell.inv_bandwidth * radio.nats.recip())
    }

    /// Weights that count each active cell once in a sum over lanes.
    #[inline(always)]
    pub fn cell_weight(&self) -> V {
        self.cell.active * self.lane_share()
    }

    /// `1 / lanes_per_cell`
    #[inline(always)]
    pub fn lane_share(&self) -> f64 {
        [1.0, 0.5, 0.25, 0.125][self.lanes_per_cell.trailing_zeros() as usize]
    }
}

/// Each route's duals, from the prices of the servers and of the links, if those are shared.
#[inline(always)]
pub fn gather_route_duals<V: Lanes>(lane_map: &LaneMap, prices: (&[f64], &[f64]), duals: &mut Vec<RouteDuals<V>>) {
    gather_along::<V, false>(lane_map, prices, duals);
}

/// Each route's value of its server, and the sum, or else the `MAX`, of its links' values.
#[inline(never)]
pub fn gather_along<V: Lanes, const MAX: bool>(
    lane_map: &LaneMap,
    (servers, links): (&[f64], &[f64]),
    route_duals: &mut Vec<RouteDuals<V>>,
) {
    route_duals.resize(lane_map.routes.len(), RouteDuals::default());
    let route_duals = &mut route_duals[..];
    on_lanes!({
        for (duals, route) in route_duals.iter_mut().zip(&lane_map.routes) {
            *duals = RouteDuals { server: gather(servers, &route.server), links: V::zero() };
        }
        if links.is_empty() {
            return;
        }
        for (path_index, route) in lane_map.routes.iter().enumerate().skip(1) {
            let mut value: V = gather_or(links, &route.link, 0.0);
            if route.parent != [0; WIDTH] {
                let before = V::from_fn(|lane| route_duals[route.parent[lane] as usize].links.lane(lane));
                value = if MAX { before.max(value) } else { before + value };
            }
            route_duals[path_index].links = value;
        }
    })
}
