//! One flow's part of the Newton equations.

use crate::pair::{Pair, per};
use crate::point::Point;
use crate::quote::LINKS;
use crate::scene::Scene;
use coopmec_floor::lanes::Lanes;

/// After the four prices come the user's level, and the right side.
pub const LEVEL: usize = 4;
pub const RIGHT: usize = 5;

/// A regret below this share of the cost would leave the other terms of the equations no digits.
const LEAST_REGRET: f64 = 1e-13;

/// A step sends `drift + give * (change of nu - change of the cost)` more bits. Returns `(drift, give)`.
#[inline(always)]
pub fn response<V: Lanes>(point: &Point<V>, row: usize, place: usize, cost: V, target: V) -> (V, V) {
    let (bits, per_regret) = (point.bits[place], per(cost * LEAST_REGRET + point.regrets[place]));
    (bits.mul_add(point.rows[row].level - cost, target) * per_regret, bits * per_regret)
}

/// A symmetric matrix as a lower triangle, whose last row is the right side.
pub struct Equations<V>([[V; RIGHT]; RIGHT + 1]);

impl<V: Lanes> Equations<V> {
    #[inline(always)]
    pub fn new(scene: Scene<V>, point: &Point<V>, (row, route): (usize, usize), target: V) -> Self {
        let place = row * scene.sheet.paths.len() + route;
        let (quote, bits) = (&scene.quotes.all[place], point.bits[place]);
        let anatomy = quote.anatomy(scene.sheet.users[row].energy, &scene.quotes.prices(point, row, route));
        let curvature = anatomy.curvature(&quote.uses, bits);
        let (drift, give) = response(point, row, place, quote.cost, target);
        let mut matrix = [[V::zero(); RIGHT]; RIGHT + 1];
        for price in 0..LEVEL {
            let pull = give * quote.uses[price];
            for other in 0..=price {
                matrix[price][other] = pull.mul_add(quote.uses[other], curvature[price][other]);
            }
            (matrix[LEVEL][price], matrix[RIGHT][price]) = (-pull, (bits + drift) * quote.uses[price]);
        }
        (matrix[LEVEL][LEVEL], matrix[RIGHT][LEVEL]) = (give, -(bits + drift));
        Self(matrix)
    }

    #[inline(always)]
    pub fn at(&self, row: usize, column: usize) -> V {
        self.0[row.max(column)][row.min(column)]
    }

    /// The cap's price adds to the links', so its equation is theirs with a barrier. Returns it, over its pivot.
    #[inline(always)]
    pub fn eliminate_rate(&mut self, cap: Pair<V>, rate: V, target: V) -> [V; RIGHT + 1] {
        let (diagonal, right) = cap.equation(rate, target);
        let per_pivot = cap.price.if_positive(per(self.at(LINKS, LINKS).at_least(0.0) + diagonal), V::zero());
        let mut equation = [V::zero(); RIGHT + 1];
        for (unknown, factor) in equation.iter_mut().enumerate() {
            *factor = self.at(LINKS, unknown);
        }
        equation[RIGHT] += right;
        let mut divided = equation;
        for row in 0..=RIGHT {
            divided[row] = equation[row] * per_pivot;
            for (entry, &factor) in self.0[row].iter_mut().zip(&equation).take(row + 1) {
                *entry -= divided[row] * factor;
            }
        }
        divided
    }
}
