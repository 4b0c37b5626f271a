//! A problem and a point in it, laid out in lanes. Every method works on this one workspace.

mod load;
pub mod point;

use crate::certificate::Proof;
use crate::finish::Outcome;
use crate::interior::scratch::Newton;
use crate::kernel::routes::{Market, NO_ROUTE_PRICE, stretch};
use crate::kernel::user::User;
use coopmec_floor::groups::NONE;
use coopmec_floor::lanes::{Lanes, WIDTH};
use coopmec_floor::layout::Layout;
use coopmec_floor::layout::Shape;
use point::Point;

/// One route of each cell in a block.
#[derive(Clone, Copy)]
pub struct Link<V> {
    /// `d`; 0 if the route is missing or ends at a server of 0 Hz.
    pub rate: V,
    /// `1 / d`, or 0 for no route.
    pub per_rate: V,
    /// `F` and `mu` of the server at its end.
    pub capacity: V,
    pub price: V,
}

/// The constants of a block's cells. A cell's value is repeated in all its lanes.
#[derive(Clone, Copy)]
pub struct Cell<V> {
    /// `1 / B = ln 2 / W`
    pub per_bandwidth: V,
    /// 1 if some user of the cell may offload, else 0.
    pub live: V,
    /// The shortest frame that the power caps allow.
    pub shortest: V,
    /// The same, with the solver's own limit on spectral efficiency.
    pub shortest_usable: V,
    /// `Tmax`, or less if the links are too slow for that.
    pub longest: V,
    /// The stretch of frames being searched.
    pub low: V,
    pub high: V,
}

/// Up to eight cells with their users and routes.
pub struct Block<V> {
    pub spread: usize,
    pub cell: Cell<V>,
    pub links: Vec<Link<V>>,
    pub users: Vec<User<V>>,
    pub now: Point<V>,
    pub trial: Point<V>,
    pub newton: Newton<V>,
    pub market: Market<V>,
    pub proof: Proof<V>,
    /// The finished allocation, one entry per row; its flows are in `trial`.
    pub outcomes: Vec<Outcome<V>>,
}

impl<V: Lanes> Block<V> {
    fn new(shape: &Shape) -> Self {
        let (rows, routes, zero) = (shape.users.len(), shape.resources.len(), V::zero());
        Self {
            spread: shape.spread,
            cell: Cell {
                per_bandwidth: zero,
                live: zero,
                shortest: zero,
                shortest_usable: zero,
                longest: zero,
                low: zero,
                high: zero,
            },
            links: vec![Link { rate: zero, per_rate: zero, capacity: zero, price: zero }; routes],
            users: vec![User::nobody(); rows],
            now: Point::new(rows, routes),
            trial: Point::new(rows, routes),
            newton: Newton::new(rows, routes),
            market: Market::with_capacity(routes),
            proof: Proof::new(rows),
            outcomes: vec![Outcome::zero(); rows],
        }
    }

    /// `T` at the current point.
    #[inline(always)]
    pub fn frame(&self) -> V {
        self.cell.low + self.now.cell.lower.slack
    }

    /// The lower end of the frames that a proof must cover: it may not rely on the solver's own limit.
    #[inline(always)]
    pub fn proof_low(&self) -> V {
        self.cell.shortest_usable.if_less(self.cell.low, self.cell.low, self.cell.shortest)
    }

    /// The level `w` at which a row's users could have one more bit carried: the least `mu f' / c`.
    #[inline(always)]
    pub fn marginal_level(&self, row: usize) -> V {
        let mut level = V::splat(NO_ROUTE_PRICE);
        for (route, link) in self.now.routes[row * self.links.len()..].iter().zip(&self.links) {
            let stretch = stretch(route.slack, link.per_rate);
            level = link.rate.if_positive(level.min(link.price * stretch * stretch), level);
        }
        self.users[row].most.if_positive(level, V::zero())
    }

    /// Weights that count each live cell once in a sum over lanes.
    #[inline(always)]
    pub fn once(&self) -> V {
        self.cell.live * self.lane_share()
    }

    /// `1 / spread`
    #[inline(always)]
    pub fn lane_share(&self) -> f64 {
        [1.0, 0.5, 0.25, 0.125][self.spread.trailing_zeros() as usize]
    }

    #[inline(always)]
    pub fn set_prices(&mut self, shape: &Shape, prices: &[f64]) {
        for (link, servers) in self.links.iter_mut().zip(&shape.resources) {
            link.price = gather(prices, servers);
        }
    }

    /// Brings `market` up to date with the links' prices.
    #[inline(always)]
    pub fn open_market(&mut self) {
        self.market.clear();
        for link in &self.links {
            self.market.add(link.rate, link.price);
        }
    }
}

pub fn blocks_for<V: Lanes>(layout: &Layout) -> Vec<Block<V>> {
    layout.shapes.iter().map(Block::new).collect()
}

#[inline(always)]
pub fn gather<V: Lanes>(values: &[f64], indices: &[u32; WIDTH]) -> V {
    V::from_fn(|lane| values[indices[lane] as usize])
}

/// As [`gather`], with `missing` in the lanes marked [`NONE`].
#[inline(always)]
pub fn gather_or<V: Lanes>(values: &[f64], indices: &[u32; WIDTH], missing: f64) -> V {
    debug_assert!(indices.iter().all(|&index| index == NONE || (index as usize) < values.len()));
    V::from_fn(|lane| *values.get(indices[lane] as usize).unwrap_or(&missing))
}

/// Adds each cell's value for each route to the total of that route's server.
#[inline(always)]
pub fn scatter<V: Lanes>(totals: &mut [f64], shape: &Shape, by_route: &[V]) {
    for (values, servers) in by_route.iter().zip(&shape.resources) {
        for lane in shape.leaders() {
            totals[servers[lane] as usize] += values.lane(lane);
        }
    }
}
