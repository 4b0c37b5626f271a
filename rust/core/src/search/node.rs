//! Solves one node: follows the central path, and finishes and proves where it ends.

use super::Search;
use crate::certificate::Rival;
use crate::finish::Prune;
use crate::interior::Path;
use crate::lanes::Lanes;
use crate::model::solution::{Reason, closed};
use crate::tune;

/// Prices that prove only that no computable power will do get this many more tries at a full proof.
const ABSURD_PATIENCE: usize = 30;

pub enum Verdict {
    /// The node holds nothing better than the best allocation, within the gap.
    Closed,
    /// The prices have settled, and these cells would rather have other frames.
    Split(Vec<Rival>),
    /// The node has no allocation.
    Empty(Reason),
    Stalled,
    Halted,
}

impl<V: Lanes> Search<'_, V> {
    /// Raises `bound` as far as this path allows.
    pub fn follow(&mut self, mut path: Path, bound: &mut f64) -> Verdict {
        let gap = self.gap;
        let (mut share, mut rounds, mut absurd, mut lingered) = (tune(32, 0.3), 0, 0, 0);
        let mut suspicious_worth =
            if self.pass.has_forced_load() { 3.0 * self.pass.servers.worth() } else { f64::INFINITY };
        for _ in 0..path.policy.most_steps {
            if self.watch.halted() {
                self.salvage(bound);
                return Verdict::Halted;
            }
            // A node that is clearly worse than the best allocation needs only a rough bound.
            let behind = if rounds < 2 { 0.02 * (path.tally.energy - 1.5 * self.best_energy()) } else { 0.0 };
            let goal = ((share * gap).max(1e-14) * path.tally.energy).max(behind);
            let moved = self.pass.iterate(&mut path, goal);
            self.iterations += 1;
            let near = path.error() <= 1e-3 * path.tally.energy;
            // A frame crawls where its cell is concave in it; only branching gets past that.
            lingered = if path.error() <= 1e-4 * path.tally.energy { lingered + 1 } else { 0 };
            let crawls = lingered >= tune(63, 25.0) as usize;
            if path.error() + path.tally.travel <= goal || (!moved && near) || crawls {
                rounds = if crawls { rounds.max(3) } else { rounds } + 1;
                lingered = 0;
                match self.conclude(rounds, bound) {
                    Verdict::Stalled if rounds < 12 => share = (share * 0.2).max(1e-4),
                    verdict => return verdict,
                }
            }
            // Prices that run away point along a proof of infeasibility.
            if suspicious_worth < f64::INFINITY
                && (!moved || absurd > 0 || self.pass.servers.worth() > suspicious_worth)
            {
                suspicious_worth = 2.0 * self.pass.servers.worth();
                match self.pass.server_fault() {
                    Some(Reason::AbsurdPower) if moved && absurd < ABSURD_PATIENCE => absurd += 1,
                    Some(reason) => return Verdict::Empty(reason),
                    None => {}
                }
            }
            if !moved {
                break;
            }
        }
        if absurd > 0 {
            return Verdict::Empty(Reason::AbsurdPower);
        }
        self.salvage(bound);
        if self.is_closed(*bound) { Verdict::Closed } else { Verdict::Stalled }
    }

    /// Finishes and proves a point that looks converged, for the `round`-th time on this path.
    fn conclude(&mut self, round: usize, bound: &mut f64) -> Verdict {
        crate::count(if round > 1 { 150 } else { 0 });
        let quick = self.pass.prove_quickly();
        *bound = bound.max(quick.global);
        let mut energy = self.offer(Prune::ALL);
        for (from_round, prune) in [(2, Prune::GENTLY), (4, Prune::USERS), (6, Prune::NOTHING)] {
            if round >= from_round && !closed(energy, quick.local, self.gap) {
                energy = energy.min(self.offer(prune));
            }
        }
        if tune(99, 0.0) > 0.0 {
            eprintln!(
                "conclude {round}: E {energy:.10e} local {:.2e} global {:.2e}",
                1.0 - quick.local / energy,
                1.0 - quick.global / energy
            );
        }
        if self.is_closed(*bound) {
            return Verdict::Closed;
        }
        let reference = energy.min(self.best_energy());
        if round < 3 && !closed(reference, quick.local, 0.7 * self.gap) {
            return Verdict::Stalled;
        }
        let watch = self.watch;
        if !reference.is_finite() {
            return Verdict::Stalled;
        }
        self.scans += 1;
        crate::count(400);
        let tolerance = (0.2 * self.gap * reference).max(0.1 * (quick.local - reference));
        *bound = bound.max(self.pass.prove_fully(tolerance, &|| watch.halted()).global);
        if self.is_closed(*bound) {
            return Verdict::Closed;
        }
        let rivals = self.pass.rivals(0.1 * self.gap * reference / self.pass.network.cells as f64);
        if tune(99, 0.0) > 0.0 {
            eprintln!("full {:.2e}", 1.0 - *bound / energy);
            for r in rivals.iter().take(2) {
                eprintln!(
                    "rival {} {} {:.6} -> {:.6} gain {:.2e}",
                    r.block,
                    r.lane,
                    r.frame,
                    r.better_frame,
                    r.gain / energy
                );
            }
        }
        // A better frame right beside the current one only means that the path has further to go.
        let far = rivals.first().is_some_and(|rival| (rival.better_frame / rival.frame - 1.0).abs() > 0.02);
        let settled = closed(energy, quick.local, 1e-3) && energy.is_finite();
        if !rivals.is_empty() && settled && (far && round >= 2 || round >= 4) {
            Verdict::Split(rivals)
        } else {
            Verdict::Stalled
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
