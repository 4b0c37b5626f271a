//! Finds a block's changes from those of the shared prices, and moves its point.

use super::moves::{self, Move};
use super::route::{LEVEL, response};
use super::{Newton, OWN, TAIL};
use crate::loads::Loads;
use crate::pair::{Demand, Stride, per};
use crate::point::{Part, Point};
use crate::quote::{BAND, LINKS};
use crate::scene::Scene;
use crate::wiring::Along;
use coopmec_floor::lanes::Lanes;

/// A user who cuts its own step short keeps the products of its flows above this share of their target, lest one jam at its bound.
const LEAST_PRODUCT: f64 = 0.3;

/// The unknown that follows the `shared` and the `own` ones, by its equation.
#[inline(always)]
fn substitute<V: Lanes>(equation: &[V], shared: &[V], own: &[V]) -> V {
    let mut value = equation[equation.len() - 1];
    for (factors, known) in [(equation, shared), (&equation[shared.len()..], own)] {
        for (&factor, &change) in factors.iter().zip(known) {
            value -= factor * change;
        }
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
        let (Scene { sheet, stakes, .. }, own) = (scene, &mut point.rows[row]);
        let (length, mut changes) = (self.slots + TAIL, [V::zero(); OWN]);
        let resources = [
            (&mut own.band, Demand::share(loads.bands[row], stakes.bands[row])),
            (&mut own.power, Demand::share(loads.powers[row], stakes.powers[row])),
        ];
        let equation = |unknown: usize| {
            let shared = unknown == 0 && !sheet.dedicated;
            if shared { &self.band[..] } else { &self.own[(row * OWN + unknown) * length..][..length] }
        };
        for (unknown, (pair, demand)) in resources.into_iter().enumerate().take(1 + usize::from(sheet.capped)) {
            let change = substitute(equation(unknown), &self.changes.by_slot, &changes[..unknown]);
            changes[unknown] = pair.reprice(change, demand, stride, &mut self.steepest);
        }
        changes[OWN - 1] = substitute(equation(OWN - 1), &self.changes.by_slot, &changes[..OWN - 1]);
        changes
    }

    /// Moves a row's regrets and the caps on its rates, and lists the moves of its bits.
    #[inline(always)]
    fn reroute(&mut self, scene: Scene<V>, point: &mut Point<V>, row: usize, own: [V; OWN], stride: Stride) {
        for ((route, place), path) in scene.sheet.routes_of(row).enumerate().zip(&scene.sheet.paths) {
            let (quote, bits) = (&scene.quotes.all[place], point.bits[place]);
            let target = scene.stakes.of_route(scene.sheet, row, place) * stride.target;
            let mut changes =
                [self.changes.by_route.servers[route], self.changes.by_route.links[route], own[0], own[1], own[2]];
            if path.rated {
                let change = substitute(&self.rates[place], &[], &changes);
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
            self.moves.push(Move { more, give, below: bits, above: V::splat(1e200) });
        }
    }

    #[inline(always)]
    fn advance_row(&mut self, scene: Scene<V>, loads: &Loads<V>, point: &mut Point<V>, row: usize, stride: Stride) {
        let changes = self.reprice(scene, loads, point, row, stride);
        self.moves.clear();
        self.reroute(scene, point, row, changes, stride);
        let (sheet, own, level) = (scene.sheet, &mut point.rows[row], changes[LEVEL - BAND]);
        for part in (0..2).filter(|&part| sheet.parts[part]) {
            let target = sheet.users[row].widths[part].if_positive(scene.stakes.users[row] * stride.target, V::zero());
            let (drift, give) = own.response(&sheet.users[row], part, target);
            let (kept, Part { lower, upper }) = (give * level - drift, &mut own.parts[part]);
            self.moves.push(Move { more: kept, give, below: upper.slack, above: lower.slack });
            for (pair, more) in [(lower, -kept), (upper, kept)] {
                let per_slack = per(pair.slack);
                let change = repricing(pair.price, per_slack, more * per_slack, target);
                pair.price = stride.shift(pair.price, change, &mut self.steepest);
            }
        }
        own.level += level * stride.length;
        let length = moves::fit(&mut self.moves, stride, &mut self.steepest);
        let (flows, parts) = self.moves.split_at(sheet.paths.len());
        for (part, kept) in (0..2).filter(|&part| sheet.parts[part]).zip(parts) {
            own.parts[part].lower.slack -= length * kept.more;
            own.parts[part].upper.slack += length * kept.more;
        }
        let least = if stride.apart { stride.target * LEAST_PRODUCT } else { 0.0 };
        for (place, sent) in sheet.routes_of(row).zip(flows) {
            point.bits[place] += length * sent.more;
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
        scene.sheet.wiring.spread(scene.shape, changes, Along::Sum, &mut self.changes);
        self.steepest = V::zero();
        for row in 0..scene.sheet.users.len() {
            self.advance_row(scene, loads, point, row, stride);
        }
    }
}
