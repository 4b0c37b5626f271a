//! Solves one node: follows the central path, and finishes and proves where it ends.

use super::Search;
use super::runaway::Runaway;
use crate::certificate::Rival;
use crate::finish::Prune;
use crate::interior::Path;
use coopmec_floor::lanes::Lanes;
use coopmec_floor::model::solution::{Reason, closed};

/// The path's first goal, as a share of the gap. Each failed proof lowers it.
const FIRST_SHARE: f64 = 0.3;
const MOST_ROUNDS: usize = 12;
/// From this round on, the prices are taken to have settled whatever the path says.
const SETTLED_ROUND: usize = 4;
/// A frame crawls where its cell is concave in it. So many steps at a small error show that.
const CRAWLING_STEPS: usize = 25;
/// The finishes to fall back on, each with the round from which it is tried.
const FALLBACKS: [(usize, Prune); 3] = [(2, Prune::GENTLY), (4, Prune::USERS), (6, Prune::NOTHING)];

pub enum Verdict {
    /// The node holds nothing better than the best allocation, within the gap.
    Closed,
    /// The prices have settled, and this cell would rather have another frame.
    Split(Rival),
    /// The node has no allocation.
    Empty(Reason),
    Stalled,
    Halted,
}

impl<V: Lanes> Search<'_, V> {
    /// Raises `bound` as far as this path allows.
    pub fn follow(&mut self, mut path: Path, bound: &mut f64) -> Verdict {
        let (mut share, mut round, mut lingered) = (FIRST_SHARE, 0, 0);
        let mut runaway = Runaway::watch(&self.pass);
        for _ in 0..path.policy.most_steps {
            if self.watch.halted() {
                self.salvage(bound);
                return Verdict::Halted;
            }
            let goal = self.goal(&path, share, round);
            let moved = self.pass.iterate(&mut path, goal);
            self.iterations += 1;
            lingered = if path.is_within(1e-4) { lingered + 1 } else { 0 };
            let crawls = lingered == CRAWLING_STEPS;
            if path.has_reached(goal) || crawls || (!moved && path.is_within(1e-3)) {
                (round, lingered) = ((round + 1).max(if crawls { SETTLED_ROUND } else { 0 }), 0);
                match self.conclude(round, bound) {
                    Verdict::Stalled if round < MOST_ROUNDS => share = (share * 0.2).max(1e-4),
                    verdict => return verdict,
                }
            }
            if let Some(reason) = runaway.check(&mut self.pass, moved) {
                return Verdict::Empty(reason);
            }
            if !moved {
                break;
            }
        }
        if runaway.saw_absurd_power() {
            return Verdict::Empty(Reason::AbsurdPower);
        }
        self.salvage(bound);
        if self.is_closed(*bound) { Verdict::Closed } else { Verdict::Stalled }
    }

    /// The duality gap to aim at, in joules.
    fn goal(&self, path: &Path, share: f64, round: usize) -> f64 {
        let energy = path.tally.energy;
        // A node that is clearly worse than the best allocation needs only a rough bound.
        let behind = if round < 2 { 0.02 * (energy - 1.5 * self.best_energy()) } else { 0.0 };
        ((share * self.gap).max(1e-14) * energy).max(behind)
    }

    /// Finishes and proves a point that looks converged, for the `round`-th time on this path.
    fn conclude(&mut self, round: usize, bound: &mut f64) -> Verdict {
        let quick = self.pass.prove_quickly();
        *bound = bound.max(quick.global);
        let mut energy = self.offer(Prune::ALL);
        for (from_round, prune) in FALLBACKS {
            if round >= from_round && !closed(energy, quick.local, self.gap) {
                energy = energy.min(self.offer(prune));
            }
        }
        if self.is_closed(*bound) {
            return Verdict::Closed;
        }
        // Another step is cheaper than a search over frames that is bound to fail.
        let (reference, watch) = (energy.min(self.best_energy()), self.watch);
        if !reference.is_finite() || (round < 3 && !closed(reference, quick.local, 0.7 * self.gap)) {
            return Verdict::Stalled;
        }
        let tolerance = (0.2 * self.gap * reference).max(0.1 * (quick.local - reference));
        *bound = bound.max(self.pass.prove_fully(tolerance, &|| watch.halted()).global);
        if self.is_closed(*bound) {
            return Verdict::Closed;
        }
        let least_gain = 0.1 * self.gap * reference / self.pass.network.cells as f64;
        // A better frame right beside the current one may only mean that the path has further to go.
        let is_due = |rival: &Rival| round >= if rival.is_far() { 2 } else { SETTLED_ROUND };
        match self.pass.strongest_rival() {
            Some(rival) if rival.gain > least_gain && is_due(&rival) && closed(energy, quick.local, 1e-3) => {
                Verdict::Split(rival)
            }
            _ => Verdict::Stalled,
        }
    }

    /// Takes what an unfinished path has to give.
    fn salvage(&mut self, bound: &mut f64) {
        if (self.watch.interrupted)() {
            return;
        }
        self.offer(Prune::ALL);
        self.offer(Prune::NOTHING);
        *bound = bound.max(self.pass.prove_quickly().global);
    }

    /// Finishes the current point, and keeps it if it is the best so far.
    fn offer(&mut self, prune: Prune) -> f64 {
        let energy = self.pass.finish(prune);
        // Dust is worth keeping only if it makes a real difference.
        let margin = if prune.routes { 1.0 } else { 1.0 + 0.1 * self.gap };
        if energy * margin < self.best_energy() {
            self.best = Some(self.pass.export(energy));
        }
        energy
    }
}
