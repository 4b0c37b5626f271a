//! Finds a block's changes from those of the shared prices, and moves its point.

use super::route::{LEVEL, RIGHT, response};
use super::{Newton, OWN, Scene, TAIL};
use crate::loads::Loads;
use crate::pair::{Demand, Stride, per};
use crate::point::{Part, Point};
use crate::quote::{BAND, LINKS, POWER};
use coopmec_floor::lanes::Lanes;
use coopmec_floor::lanes::memory::gather;

/// A user who cuts its own step short goes this share of the way to its nearest bound.
const TO_BOUND: f64 = 0.95;
/// It keeps the products of its flows above this share of their target, lest one jam at its bound.
const LEAST_PRODUCT: f64 = 0.1;

/// The unknown after the `known` ones, by its equation.
#[inline(always)]
fn substitute<V: Lanes>(equation: &[V], known: &[V]) -> V {
    let mut value = equation[equation.len() - 1];
    for (&factor, &change) in equation.iter().zip(known) {
        value -= factor * change;
    }
    value
}

/// The change of a price that takes its product to `target`, when the slack changes by the share `widening`.
#[inline(always)]
fn repricing<V: Lanes>(price: V, per_slack: V, widening: V, target: V) -> V {
    target * per_slack - price * (widening + 1.0)
}

impl<V: Lanes> Newton<V> {
    /// Moves the prices of a row's band and power. Returns their changes, and that of the level.
    #[inline(always)]
    fn reprice(
        &mut self,
        scene: Scene<V>,
        loads: &Loads<V>,
        point: &mut Point<V>,
        row: usize,
        stride: Stride,
    ) -> [V; OWN] {
        let (slots, own) = (self.slots, &mut point.rows[row]);
        for unknown in 0..OWN {
            let shared = unknown == 0 && !scene.sheet.dedicated;
            let equation = if shared { &self.band } else { &self.own[(row * OWN + unknown) * (slots + TAIL)..] };
            let change = substitute(&equation[..slots + TAIL], &self.changes[..slots + unknown]);
            let (pair, load, weight) = match BAND + unknown {
                BAND => (&mut own.band, loads.bands[row], scene.stakes.bands[row]),
                POWER => (&mut own.power, loads.powers[row], scene.stakes.powers[row]),
                _ => return [self.changes[slots], self.changes[slots + 1], change],
            };
            self.changes[slots + unknown] =
                pair.reprice(change, Demand::share(load, weight), stride, &mut self.steepest);
        }
        unreachable!("the level comes last")
    }

    /// Moves a row's regrets and the caps on its rates, and leaves the changes of its bits in `by_route[1]`.
    /// Returns their steepest relative fall.
    #[inline(always)]
    fn reroute(&mut self, scene: Scene<V>, point: &mut Point<V>, row: usize, own: [V; OWN], stride: Stride) -> V {
        let mut fall = V::zero();
        for ((route, place), path) in scene.sheet.routes_of(row).enumerate().zip(&scene.sheet.paths) {
            let (quote, bits) = (&scene.quotes.all[place], point.bits[place]);
            let target = scene.stakes.of_route(scene.sheet, row, place) * stride.target;
            let mut changes = [self.by_route[0].servers[route], self.by_route[0].links[route], own[0], own[1], own[2]];
            if path.rated {
                let change = substitute(&self.rates[place], &changes[..RIGHT]);
                let demand = scene.stakes.of_rate(scene.sheet, point, scene.quotes, (row, route));
                point.rates[place].reprice(change, demand, stride, &mut self.steepest);
                changes[LINKS] += change;
            }
            let mut gain = changes[LEVEL];
            for (&used, &change) in quote.uses.iter().zip(&changes) {
                gain -= used * change;
            }
            let (drift, give) = response(point, row, place, quote.cost, target);
            let (more, per_bits, regret) = (give.mul_add(gain, drift), per(bits), point.regrets[place]);
            let change = bits.if_positive(repricing(regret, per_bits, more * per_bits, target), V::zero());
            point.regrets[place] = stride.shift(regret, change, &mut self.steepest);
            self.by_route[1].servers[route] = more;
            fall = (-more * per_bits).max(fall);
        }
        fall
    }

    #[inline(always)]
    fn advance_row(&mut self, scene: Scene<V>, loads: &Loads<V>, point: &mut Point<V>, row: usize, stride: Stride) {
        let changes = self.reprice(scene, loads, point, row, stride);
        let mut fall = self.reroute(scene, point, row, changes, stride);
        let (sheet, own, level) = (scene.sheet, &mut point.rows[row], changes[LEVEL - BAND]);
        let mut sent = [V::zero(); 2];
        for part in (0..2).filter(|&part| sheet.parts[part]) {
            let target = sheet.users[row].widths[part].if_positive(scene.stakes.users[row] * stride.target, V::zero());
            let (drift, give) = own.response(&sheet.users[row], part, target);
            sent[part] = drift - give * level;
            let Part { lower, upper } = &mut own.parts[part];
            for (pair, more) in [(lower, sent[part]), (upper, -sent[part])] {
                let per_slack = per(pair.slack);
                let change = repricing(pair.price, per_slack, more * per_slack, target);
                pair.price = stride.shift(pair.price, change, &mut self.steepest);
                fall = (-more * per_slack).max(fall);
            }
        }
        // A user's bits move together, so that they keep adding up.
        let length = (per(fall) * TO_BOUND).at_most(stride.length);
        self.steepest = fall.max(self.steepest);
        own.level += level * stride.length;
        for (part, sent) in own.parts.iter_mut().zip(sent) {
            part.lower.slack += length * sent;
            part.upper.slack -= length * sent;
        }
        let least = if stride.apart { stride.target * LEAST_PRODUCT } else { 0.0 };
        for (place, &more) in sheet.routes_of(row).zip(&self.by_route[1].servers) {
            point.bits[place] += length * more;
            let least = scene.stakes.of_route(sheet, row, place) * least * per(point.bits[place]);
            point.regrets[place] = point.regrets[place].max(least);
        }
    }

    /// `changes` are those of the shared prices. A stride of length 0 only finds `steepest`.
    #[inline(always)]
    pub fn advance(
        &mut self,
        scene: Scene<V>,
        loads: &Loads<V>,
        point: &mut Point<V>,
        changes: &[f64],
        stride: Stride,
    ) {
        for (change, resources) in self.changes.iter_mut().zip(&scene.shape.resources) {
            *change = gather(changes, resources);
        }
        scene.sheet.wiring.spread(&self.changes[..self.slots], &mut self.by_route[0], true);
        self.steepest = V::zero();
        for row in 0..scene.sheet.users.len() {
            self.advance_row(scene, loads, point, row, stride);
        }
    }
}
