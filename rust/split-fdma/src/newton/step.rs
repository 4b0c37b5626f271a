//! Finds a block's changes from those of the shared prices, and moves its point.

use super::Newton;
use super::moves::{self, Move};
use super::own::{OWN, less_products};
use super::route::{LEVEL, RIGHT, response};
use crate::loads::Loads;
use crate::pair::{Demand, Pair, Stride, per};
use crate::point::{Flow, Part, Point, Row};
use crate::quote::{BAND, LINKS, POWER};
use crate::scene::Scene;
use coopmec_blocks::incidence::Reduction;
use coopmec_numerics::lanes::Lanes;

/// A user who cuts its own step short keeps the products of its flows above this share of their target, lest one jam at its bound.
const MIN_PRODUCT: f64 = 0.33;

/// The change of a price that takes its product to `target`, when the slack changes by the share `widening`.
#[inline(always)]
fn repricing<V: Lanes>(price: V, per_slack: V, widening: V, target: V) -> V {
    target * per_slack - price * (widening + 1.0)
}

impl<V: Lanes> Newton<V> {
    /// The change of an own unknown, from those of the `earlier` ones.
    #[inline(always)]
    fn change(&self, unknown: usize, row: usize, earlier: &[V]) -> V {
        let factors = &self.factors[unknown - BAND][row * self.slots..];
        self.solved[unknown - BAND][row].substitute(factors, &self.changes.by_resource, earlier)
    }

    /// Moves a row's regrets and the caps on its rates, and lists the moves of its bits.
    #[inline(always)]
    fn reroute(&mut self, scene: Scene<V>, row: usize, level: V, flows: &mut [Flow<V>], own: [V; OWN], stride: Stride) {
        let (weights, mut steepest) = (scene.stakes.weights(scene.sheet, row), self.steepest);
        let routes = self.changes.by_route.iter().zip(&mut self.moves).zip(scene.sheet.routes_of(row));
        for ((offer, flow), ((shared, moved), place)) in scene.offers(row).zip(flows).zip(routes) {
            let (bits, target) = (flow.bits, offer.if_open(weights.flow * stride.target));
            let mut changes = [shared.server, shared.links, own[0], own[1], own[2]];
            if offer.path.rated {
                let change = less_products(self.rates[place][RIGHT], &self.rates[place], &changes);
                flow.rate.reprice(change, weights.of_rate(offer, flow), stride, &mut steepest);
                changes[LINKS] += change;
            }
            let gain = less_products(changes[LEVEL], &offer.quote.uses, &changes);
            let (drift, give) = response(flow, level, offer.quote.cost, target);
            let (more, per_bits) = (give.mul_add(gain, drift), per(bits));
            let change = bits.only_if_positive(repricing(flow.regret, per_bits, more * per_bits, target));
            flow.regret = stride.shift(flow.regret, change, &mut steepest);
            *moved = Move { more, give, below: bits, above: V::splat(1e200) };
        }
        self.steepest = steepest;
    }

    /// Moves the prices of the ends of a row's parts, and lists the moves of their bits. Returns the number of moves.
    #[inline(always)]
    fn reprice_parts(&mut self, scene: Scene<V>, row: usize, own: &mut Row<V>, level: V, stride: Stride) -> usize {
        let (sheet, user, mut count) = (scene.sheet, &scene.sheet.users[row], scene.sheet.paths.len());
        for part in (0..2).filter(|&part| sheet.parts[part]) {
            let target = user.widths[part].only_if_positive(scene.stakes.users[row] * stride.target);
            let (drift, give) = own.response(user, part, target);
            let (kept, Part { lower, upper }) = (give * level - drift, &mut own.parts[part]);
            self.moves[count] = Move { more: kept, give, below: upper.slack, above: lower.slack };
            count += 1;
            for (pair, more) in [(lower, -kept), (upper, kept)] {
                let per_slack = per(pair.slack);
                let change = repricing(pair.price, per_slack, more * per_slack, target);
                pair.price = stride.shift(pair.price, change, &mut self.steepest);
            }
        }
        count
    }

    /// `changes` are those of the row's own unknowns.
    #[inline(always)]
    fn advance_row(&mut self, scene: Scene<V>, point: &mut Point<V>, row: usize, changes: [V; OWN], stride: Stride) {
        let (sheet, (own, flows), level) = (scene.sheet, point.row_mut(scene.sheet, row), changes[LEVEL - BAND]);
        self.reroute(scene, row, own.level, flows, changes, stride);
        let count = self.reprice_parts(scene, row, own, level, stride);
        own.level += level * stride.length;
        let length = moves::fit(&mut self.moves[..count], stride, &mut self.steepest);
        let (sent, kept) = self.moves.split_at(flows.len());
        for (part, kept) in (0..2).filter(|&part| sheet.parts[part]).zip(kept) {
            own.parts[part].lower.slack -= length * kept.more;
            own.parts[part].upper.slack += length * kept.more;
        }
        let least = if stride.apart { stride.target * MIN_PRODUCT } else { 0.0 };
        let least = scene.stakes.weights(sheet, row).flow * least;
        for ((flow, sent), per_window) in flows.iter_mut().zip(sent).zip(&sheet.per_windows[sheet.routes_of(row)]) {
            flow.bits = length.mul_add(sent.more, flow.bits);
            flow.regret = flow.regret.max(per_window.only_if_positive(least) * per(flow.bits));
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
        let Scene { sheet, stakes, .. } = scene;
        self.changes.gather(scene.lane_map, changes, Reduction::Sum);
        self.steepest = V::zero();
        let (mut band, mut own) = (Pair::absent(), [V::zero(); OWN]);
        for row in 0..sheet.users.len() {
            if sheet.dedicated || row == 0 {
                let demand = Demand::share(loads.bands[row], stakes.bands[row]);
                band = point.rows[row].band;
                own[0] = band.reprice(self.change(BAND, row, &[]), demand, stride, &mut self.steepest);
            }
            point.rows[row].band = band;
            if sheet.capped {
                let demand = Demand::share(loads.powers[row], stakes.powers[row]);
                let change = self.change(POWER, row, &own[..1]);
                own[1] = point.rows[row].power.reprice(change, demand, stride, &mut self.steepest);
            }
            own[2] = self.change(LEVEL, row, &own[..2]);
            self.advance_row(scene, point, row, own, stride);
        }
    }
}
