//! The Newton equations of one block, reduced to the prices that cells share.
//!
//! The unknowns are the changes of the prices and of each user's level `nu`. They are eliminated from the
//! bottom up: a flow's bits and its cap's price, the user's level, its power's price, and the band's price.

mod moves;
mod route;
mod step;

use crate::pair::per;
use crate::point::Point;
use crate::quote::{BAND, LINKS, POWER, SERVER};
use crate::scene::Scene;
use crate::sheet::Sheet;
use crate::wiring::{ByRoute, Seen, zeros};
use coopmec_floor::lanes::Lanes;
use coopmec_floor::layout::Shape;
use moves::Move;
use route::{Equations, RIGHT};

/// An equation has a factor for each shared resource, and then these: `BAND`, `POWER`, `LEVEL` and `RIGHT`.
const TAIL: usize = RIGHT + 1 - BAND;
/// A user's own equations: those of `BAND`, `POWER` and `LEVEL`.
const OWN: usize = RIGHT - BAND;

pub struct Newton<V> {
    slots: usize,
    /// Each cell's matrix on the resources that it reaches, as a lower triangle by rows; and its right side.
    pub triangle: Vec<V>,
    pub right: Vec<V>,
    /// Each row's own equations, divided by their pivots; and that of a shared band.
    own: Vec<V>,
    band: Vec<V>,
    /// For each row and route: the equation of the cap on the rate, likewise. Empty without caps.
    rates: Vec<[V; RIGHT + 1]>,
    /// For each route, over all rows: the entries for server and server, server and links, links and links.
    corners: Vec<[V; 3]>,
    /// For each route: the factors of the own equations, and the right side.
    by_route: [ByRoute<V>; OWN + 1],
    /// In a step: the changes of the shared prices, and one user's moves.
    changes: Seen<V>,
    moves: Vec<Move<V>>,
    /// The steepest relative fall in the last step, unless each part cut its own step short.
    pub steepest: V,
}

#[inline(always)]
fn entry(row: usize, column: usize) -> usize {
    row.max(column) * (row.max(column) + 1) / 2 + row.min(column)
}

impl<V: Lanes> Newton<V> {
    pub fn new(shape: &Shape) -> Self {
        let (slots, zero) = (shape.resources.len(), V::zero());
        Self {
            slots,
            triangle: zeros(entry(slots, 0)),
            right: zeros(slots),
            own: zeros(shape.users.len() * OWN * (slots + TAIL)),
            band: zeros(slots + TAIL),
            rates: Vec::new(),
            corners: vec![[zero; 3]; shape.routes.len()],
            by_route: [(); OWN + 1].map(|()| ByRoute::new(shape)),
            changes: Seen::new(shape),
            moves: Vec::with_capacity(shape.routes.len() + 2),
            steepest: zero,
        }
    }

    /// Makes room for the caps on rates, which many problems lack.
    pub fn fit(&mut self, sheet: &Sheet<V>) {
        if self.rates.is_empty() && sheet.paths.iter().any(|path| path.rated) {
            self.rates = vec![[V::zero(); RIGHT + 1]; sheet.per_windows.len()];
        }
    }

    /// Adds up a row's routes. Returns the tails of its own equations, whose other factors are left in `by_route`.
    #[inline(always)]
    fn add_routes(&mut self, scene: Scene<V>, point: &Point<V>, row: usize, target: f64) -> [[V; TAIL]; OWN] {
        let mut tails = [[V::zero(); TAIL]; OWN];
        for ((route, place), path) in scene.sheet.routes_of(row).enumerate().zip(&scene.sheet.paths) {
            let weight = scene.stakes.of_route(scene.sheet, row, place);
            let mut equations = Equations::new(scene, point, (row, route), weight * target);
            if path.rated {
                let weight = scene.stakes.of_rate(scene.sheet, point, scene.quotes, (row, route)).weight;
                self.rates[place] = equations.eliminate_rate(point.rates[place], path.rate, weight * target);
            }
            let corner = &mut self.corners[route];
            corner[0] += equations.at(SERVER, SERVER);
            corner[1] += equations.at(LINKS, SERVER);
            corner[2] += equations.at(LINKS, LINKS);
            self.by_route[OWN].add(route, equations.at(RIGHT, SERVER), equations.at(RIGHT, LINKS));
            for (own, tail) in tails.iter_mut().enumerate() {
                self.by_route[own].servers[route] = equations.at(BAND + own, SERVER);
                self.by_route[own].links[route] = equations.at(BAND + own, LINKS);
                for (other, factor) in tail.iter_mut().enumerate() {
                    *factor += equations.at(BAND + own, BAND + other);
                }
            }
        }
        tails
    }

    /// Eliminates a row's own unknowns, except the price of a shared band.
    #[inline(always)]
    fn add_row(&mut self, scene: Scene<V>, point: &Point<V>, row: usize, target: f64) {
        let mut tails = self.add_routes(scene, point, row, target);
        let (sheet, user, own) = (scene.sheet, &scene.sheet.users[row], &point.rows[row]);
        let (slots, stake) = (self.slots, scene.stakes.users[row] * target);
        let (mut sent, mut give) = (own.offloaded(user), user.phone.most.if_positive(V::zero(), V::one()));
        for part in (0..2).filter(|&part| sheet.parts[part]) {
            let response = own.response(user, part, stake);
            (sent, give) = (sent + response.0, give + response.1);
        }
        let barriers = [
            own.band.equation(V::one(), scene.stakes.bands[row] * target),
            own.power.equation(V::one(), scene.stakes.powers[row] * target),
            (give, sent),
        ];
        let equations = &mut self.own[row * OWN * (slots + TAIL)..][..OWN * (slots + TAIL)];
        let is_used = |unknown: usize| unknown != POWER - BAND || sheet.capped;
        for (unknown, equation) in equations.chunks_exact_mut(slots + TAIL).enumerate() {
            equation[..slots].fill(V::zero());
            equation[slots..].copy_from_slice(&std::mem::replace(&mut tails[unknown], [V::zero(); TAIL]));
            if is_used(unknown) {
                sheet.wiring.drain(&mut self.by_route[unknown], &mut equation[..slots]);
            }
        }
        for unknown in (usize::from(!sheet.dedicated)..OWN).rev().filter(|&unknown| is_used(unknown)) {
            let (earlier, equation) =
                equations[..(unknown + 1) * (slots + TAIL)].split_at_mut(unknown * (slots + TAIL));
            eliminate(equation, unknown, barriers[unknown], earlier, &mut self.triangle, &mut self.right);
        }
        if !sheet.dedicated {
            for (total, &factor) in self.band.iter_mut().zip(equations.iter()) {
                *total += factor;
            }
        }
    }

    /// Moves the routes' own entries to the resources that they use.
    #[inline(never)]
    fn add_corners(&mut self, shape: &Shape) {
        for lane in shape.leaders() {
            for (rank, corner) in self.corners[..shape.route_counts[lane] as usize].iter().enumerate() {
                let mut add = |row, column, part: usize| {
                    self.triangle[entry(row, column)].as_array_mut()[lane] += corner[part].lane(lane);
                };
                let server = shape.routes[rank].server_slot[lane] as usize;
                let mut links = shape.link_slots(lane, rank);
                add(server, server, 0);
                while let Some(link) = links.next() {
                    add(link, server, 1);
                    add(link, link, 2);
                    links.clone().for_each(|other| add(link, other, 2));
                }
            }
        }
    }

    /// Leaves each cell's matrix and right side in its first lane.
    #[inline(always)]
    pub fn assemble(&mut self, scene: Scene<V>, point: &Point<V>, target: f64) {
        let (sheet, zero) = (scene.sheet, V::zero());
        for sums in [&mut self.triangle[..], &mut self.right, &mut self.band, self.corners.as_flattened_mut()] {
            sums.fill(zero);
        }
        for row in 0..sheet.users.len() {
            self.add_row(scene, point, row, target);
        }
        sheet.wiring.drain(&mut self.by_route[OWN], &mut self.right);
        if sheet.spread > 1 {
            for sums in [&mut self.triangle[..], &mut self.right, &mut self.band, self.corners.as_flattened_mut()] {
                for sum in sums {
                    *sum = sum.group_sum(sheet.spread);
                }
            }
        }
        if !sheet.dedicated {
            let barrier = point.rows[0].band.equation(V::one(), scene.stakes.bands[0] * target);
            eliminate(&mut self.band, 0, barrier, &mut [], &mut self.triangle, &mut self.right);
        }
        self.add_corners(scene.shape);
        self.drop_unpriced(&scene.quotes.tolls.by_slot);
    }

    /// A link without a limit is on paths, but has no price to change.
    #[inline(always)]
    fn drop_unpriced(&mut self, prices: &[V]) {
        for (slot, &price) in prices.iter().enumerate() {
            if price.any_less(V::splat(f64::MIN_POSITIVE)) {
                for other in 0..self.slots {
                    self.triangle[entry(slot, other)] = price.if_positive(self.triangle[entry(slot, other)], V::zero());
                }
                self.right[slot] = price.if_positive(self.right[slot], V::zero());
            }
        }
    }
}

/// Adds the `barrier` to the equation of an own unknown, and takes that unknown out of the `earlier` own
/// equations and of the cell's. The equation is left divided by its pivot.
#[inline(never)]
fn eliminate<V: Lanes>(
    equation: &mut [V],
    unknown: usize,
    barrier: (V, V),
    earlier: &mut [V],
    triangle: &mut [V],
    right: &mut [V],
) {
    on_lanes!({
        let slots = right.len();
        // The routes' part of the pivot is never negative, except by rounding.
        let per_pivot = per(equation[slots + unknown].at_least(0.0) + barrier.0);
        equation[slots + OWN] += barrier.1;
        for (other, changed) in earlier.chunks_exact_mut(equation.len()).enumerate() {
            let factor = -equation[slots + other] * per_pivot;
            for (changed, &value) in changed.iter_mut().zip(equation.iter()) {
                *changed = factor.mul_add(value, *changed);
            }
        }
        for slot in 0..slots {
            let factor = -equation[slot] * per_pivot;
            for (changed, &value) in triangle[entry(slot, 0)..].iter_mut().zip(&equation[..=slot]) {
                *changed = factor.mul_add(value, *changed);
            }
            right[slot] = factor.mul_add(equation[slots + OWN], right[slot]);
        }
        for value in equation {
            *value = *value * per_pivot;
        }
    })
}
