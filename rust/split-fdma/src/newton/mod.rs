//! The Newton equations of one block, reduced to the prices that cells share.
//!
//! The unknowns are the changes of the prices and of each user's level `nu`. They are eliminated from the
//! bottom up: a flow's bits and its cap's price, the user's level, its power's price, and the band's price.

mod moves;
mod own;
mod route;
mod step;

use crate::block::Block;
use crate::gathered::{Gathered, zeros};
use crate::iterate::Iterate;
use crate::unit_cost::{BAND, LINKS, POWER, SERVER};
use crate::view::View;
use coopmec_blocks::incidence::ServerAndLinks;
use coopmec_blocks::lane_map::LaneMap;
use coopmec_numerics::lanes::Lanes;
use coopmec_numerics::linear::entry;
use moves::Move;
use own::{OWN, Own, Solved, Tail};
use route::{Equations, NU, RIGHT};

pub struct Newton<V> {
    slots: usize,
    /// Each cell's matrix on the resources that it reaches, as a lower triangle by rows; and its right side.
    pub triangle: Vec<V>,
    pub right: Vec<V>,
    /// For each own unknown: each row's equation, and its factor for each slot. A shared band has one, in the first row.
    solved: [Vec<Solved<V>>; OWN],
    factors: [Vec<V>; OWN],
    /// For each row and route: the equation of the cap on the rate, over its pivot. Empty without caps.
    rates: Vec<[V; RIGHT + 1]>,
    /// For each route, over all rows: the entries for server and server, server and links, links and links.
    corners: Vec<[V; 3]>,
    /// The entries between one row's own unknowns and its routes, and then its slots.
    by_route: Vec<ServerAndLinks<Tail<V>>>,
    by_resource: Vec<Tail<V>>,
    /// For each slot, over all rows: what is left of those for a shared band, and the right side.
    pooled: Vec<Tail<V>>,
    /// In a step: the changes of the shared prices, and one user's moves.
    changes: Gathered<V>,
    moves: Vec<Move<V>>,
    /// The steepest relative fall in the last step, unless each part cut its own step short.
    pub steepest: V,
}

/// Where one route's equations are added.
struct Sums<'a, V> {
    corner: &'a mut [V; 3],
    ends: &'a mut ServerAndLinks<Tail<V>>,
    tails: &'a mut [Tail<V>; OWN],
}

impl<V: Lanes> Sums<'_, V> {
    /// `at` gives an entry. Each is named outright: a loop that is left rolled would work out all of them.
    #[inline(always)]
    fn add(self, block: &Block<V>, at: impl Fn(usize, usize) -> V) {
        let (Self { corner, ends, tails: [band, power, nu] }, zero) = (self, V::zero());
        corner[0] += at(SERVER, SERVER);
        ends.server = [at(SERVER, BAND), zero, at(SERVER, NU), at(SERVER, RIGHT)];
        (band[0], band[OWN]) = (band[0] + at(BAND, BAND), band[OWN] + at(BAND, RIGHT));
        (nu[0], nu[2]) = (nu[0] + at(NU, BAND), nu[2] + at(NU, NU));
        nu[OWN] += at(NU, RIGHT);
        if block.shared {
            (corner[1], corner[2]) = (corner[1] + at(LINKS, SERVER), corner[2] + at(LINKS, LINKS));
            ends.links = [at(LINKS, BAND), zero, at(LINKS, NU), at(LINKS, RIGHT)];
        }
        if block.capped {
            (ends.server[1], ends.links[1]) = (at(SERVER, POWER), at(LINKS, POWER));
            (power[0], power[1]) = (power[0] + at(POWER, BAND), power[1] + at(POWER, POWER));
            (power[OWN], nu[1]) = (power[OWN] + at(POWER, RIGHT), nu[1] + at(NU, POWER));
        }
    }
}

impl<V: Lanes> Newton<V> {
    pub fn new(lane_map: &LaneMap) -> Self {
        let (slots, routes, zero) = (lane_map.resources.len(), lane_map.routes.len(), V::zero());
        Self {
            slots,
            triangle: zeros(entry(slots, 0)),
            right: zeros(slots),
            solved: Default::default(),
            factors: Default::default(),
            rates: Vec::new(),
            corners: vec![[zero; 3]; routes],
            by_route: vec![ServerAndLinks::default(); routes],
            by_resource: vec![[zero; OWN + 1]; slots],
            pooled: vec![[zero; OWN + 1]; slots],
            changes: Gathered::new(lane_map),
            moves: vec![Move::default(); routes + 2],
            steepest: zero,
        }
    }

    /// Makes room for what many problems lack: dedicated bands, and caps on powers and on rates.
    #[inline(never)]
    pub fn fit(&mut self, block: &Block<V>) {
        let rows = block.users.len();
        let needed = [if block.dedicated { rows } else { 1 }, if block.capped { rows } else { 0 }, rows];
        for ((solved, factors), rows) in self.solved.iter_mut().zip(&mut self.factors).zip(needed) {
            if solved.len() < rows {
                (*solved, *factors) = (vec![Solved::default(); rows], zeros(rows * self.slots));
            }
        }
        if self.rates.is_empty() && block.paths.iter().any(|path| path.rated) {
            self.rates = vec![[V::zero(); RIGHT + 1]; block.inv_windows.len()];
        }
    }

    /// Adds up a row's routes. Returns the tails of its own equations, whose other factors are left in `by_resource`.
    #[inline(always)]
    fn add_routes(&mut self, view: View<V>, iterate: &Iterate<V>, row: usize, target: f64) -> [Tail<V>; OWN] {
        let (block, mut tails) = (view.block, [[V::zero(); OWN + 1]; OWN]);
        let ((own, flows), energy) = (iterate.row(block, row), block.users[row].energy);
        let (weights, sums) = (view.stakes.weights(block, row), self.corners.iter_mut().zip(&mut self.by_route));
        for (((offer, flow), (corner, ends)), place) in view.offers(row).zip(flows).zip(sums).zip(block.routes_of(row))
        {
            let equations = Equations::new(offer, energy, own, flow, offer.if_open(weights.flow * target));
            let sums = Sums { corner, ends, tails: &mut tails };
            if offer.path.rated {
                let cap = equations.cap(flow.rate, offer.path.rate, weights.of_rate(offer, flow).weight * target);
                self.rates[place] = cap.divided;
                sums.add(
                    block,
                    #[inline(always)]
                    |row, column| equations.without(&cap, row, column),
                );
            } else {
                sums.add(
                    block,
                    #[inline(always)]
                    |row, column| equations.at(row, column),
                );
            }
        }
        view.lane_map.incidence().accumulate(&mut self.by_route, &mut self.by_resource);
        tails
    }

    /// Eliminates a row's own unknowns, except the price of a shared band. Returns the tail of that one's equation.
    #[inline(always)]
    fn add_row(&mut self, view: View<V>, iterate: &Iterate<V>, row: usize, target: f64) -> Tail<V> {
        let tails = self.add_routes(view, iterate, row, target);
        let (View { block, stakes, .. }, own) = (view, &iterate.rows[row]);
        let (user, mut equations) = (&block.users[row], Own { tails, by_resource: &mut self.by_resource });
        let (mut sent, mut give) = (own.offloaded(user), user.phone.max_sent.if_positive(V::zero(), V::one()));
        for segment in 0..2 {
            if block.segments[segment] {
                let response = own.response(user, segment, stakes.users[row] * target);
                (sent, give) = (sent + response.0, give + response.1);
            }
        }
        macro_rules! eliminate {
            ($unknown:ident, $barrier:expr) => {{
                let factors = &mut self.factors[$unknown - BAND][row * self.slots..];
                self.solved[$unknown - BAND][row] =
                    equations.eliminate::<{ $unknown - BAND }>($barrier, factors, &mut self.triangle);
            }};
        }
        eliminate!(NU, (give, sent));
        if block.capped {
            eliminate!(POWER, own.power.equation(V::one(), stakes.powers[row] * target));
        }
        if block.dedicated {
            eliminate!(BAND, own.band.equation(V::one(), stakes.bands[row] * target));
        }
        for (totals, values) in self.pooled.iter_mut().zip(&*equations.by_resource) {
            (totals[0], totals[OWN]) = (totals[0] + values[0], totals[OWN] + values[OWN]);
        }
        equations.tails[0]
    }

    /// Leaves each cell's matrix and right side in its first lane.
    #[inline(always)]
    pub fn assemble(&mut self, view: View<V>, iterate: &Iterate<V>, target: f64) {
        let (block, zero) = (view.block, V::zero());
        for sums in [&mut self.triangle[..], self.pooled.as_flattened_mut(), self.corners.as_flattened_mut()] {
            sums.fill(zero);
        }
        let mut band = [zero; OWN + 1];
        for row in 0..block.users.len() {
            let tail = self.add_row(view, iterate, row, target);
            (band[0], band[OWN]) = (band[0] + tail[0], band[OWN] + tail[OWN]);
        }
        view.lane_map.incidence().add_hessians(&self.corners, &mut self.triangle);
        if block.lanes_per_cell > 1 {
            for sum in &mut self.triangle {
                *sum = sum.group_sum(block.lanes_per_cell);
            }
            for sums in self.pooled.iter_mut().chain([&mut band]) {
                (sums[0], sums[OWN]) =
                    (sums[0].group_sum(block.lanes_per_cell), sums[OWN].group_sum(block.lanes_per_cell));
            }
        }
        if !block.dedicated {
            let barrier = iterate.rows[0].band.equation(V::one(), view.stakes.bands[0] * target);
            let mut equations = Own { tails: [band; OWN], by_resource: &mut self.pooled };
            self.solved[0][0] = equations.eliminate::<0>(barrier, &mut self.factors[0], &mut self.triangle);
        }
        for (right, sums) in self.right.iter_mut().zip(&self.pooled) {
            *right = sums[OWN];
        }
        self.drop_unpriced(&view.unit_costs.duals.by_resource);
    }

    /// A link without a limit is on paths, but has no price to change.
    #[inline(always)]
    fn drop_unpriced(&mut self, prices: &[V]) {
        for (slot, &price) in prices.iter().enumerate() {
            if price.any_less(V::splat(f64::MIN_POSITIVE)) {
                for other in 0..self.slots {
                    self.triangle[entry(slot, other)] = price.only_if_positive(self.triangle[entry(slot, other)]);
                }
                self.right[slot] = price.only_if_positive(self.right[slot]);
            }
        }
    }
}
