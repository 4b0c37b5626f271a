//! Improves a decision on a sketch, by moving one task or two at a time.

use super::surrogate::Surrogate;
use crate::dual::DualSolver;
use crate::model::component::Component;
use crate::work::WorkCounter;
use coopmec_numerics::adjacency::{Adjacency, NONE};
use std::ops::Range;

const MAX_PASSES: usize = 20;
/// A task that moves tries to displace this many of the new server's at most.
const MAX_PARTNERS: usize = 40;
/// It tries a server only if this few of its other choices are cheaper at the prices.
const MAX_DESTINATIONS: usize = 6;

#[derive(Default)]
pub struct LocalSearch {
    pub surrogate: Surrogate,
    /// By user: its choice at the start, and its entry now unless it is folded.
    start: Vec<u32>,
    taken: Vec<u32>,
    /// The users who have a choice, with their entries.
    movable: Vec<(usize, Range<u32>)>,
    /// The sketch's cost where no choice has a regret and every resource is just full.
    floor: f64,
    /// A gain that is more than rounding.
    least_gain: f64,
    /// Entries priced since the meter was last told.
    priced: u64,
}

impl LocalSearch {
    /// Sketches the dual's offers, and starts from `options`, which its scope must hold.
    pub fn start(&mut self, component: &Component, dual: &DualSolver, frames_s: &[f64], trust: f64, options: &[u32]) {
        self.surrogate.draw(component, dual, frames_s, trust);
        (self.floor, self.least_gain) = (dual.iterate.value, 1e-10 * dual.iterate.size);
        options.clone_into(&mut self.start);
        self.taken.clear();
        self.movable.clear();
        let mut first = 0;
        for (user, option) in options.iter().enumerate() {
            let open = dual.domain.of(user);
            if open.is_empty() {
                self.taken.push(NONE);
                continue;
            }
            let entries = first..first + open.len() as u32;
            self.taken.push(first + open.partition_point(|own| own < option) as u32);
            self.surrogate.shift(self.taken[user], 1.0);
            first = entries.end;
            self.movable.extend((open.len() > 1).then_some((user, entries)));
        }
        self.priced = 2 * u64::from(first);
    }

    pub fn options(&self) -> Vec<u32> {
        let mut options = self.start.clone();
        self.movable
            .iter()
            .for_each(|&(user, _)| options[user] = self.surrogate.entries[self.taken[user] as usize].option);
        options
    }

    /// Goes on until no move gains, and no swap if they are wanted.
    pub fn descend(&mut self, with_swaps: bool, counter: &mut WorkCounter) {
        for _ in 0..MAX_PASSES {
            let gained = self.move_each() || (with_swaps && self.swap_each());
            counter.count_sketched(std::mem::take(&mut self.priced));
            if !gained || counter.should_stop() {
                break;
            }
        }
    }

    /// The cheapest of some entries whose user has none taken, among those below a regret.
    #[inline(always)]
    fn cheapest(&mut self, entries: Range<u32>, most_regret: f64) -> (f64, u32) {
        let mut best = (f64::INFINITY, entries.start);
        for entry in entries.filter(|&entry| self.surrogate.entries[entry as usize].reduced_cost <= most_regret) {
            let price = self.surrogate.price(entry);
            best = if price < best.0 { (price, entry) } else { best };
            self.priced += 1;
        }
        best
    }

    /// Moves a movable user to its best place if that brings the cost below `target`.
    #[inline(always)]
    fn relocate(&mut self, movable: usize, target: f64, spent: f64) -> bool {
        let (user, entries) = self.movable[movable].clone();
        self.surrogate.shift(self.taken[user], -1.0);
        // No decision costs less than the floor and its regrets.
        let (price, entry) = self.cheapest(entries, target - self.floor - spent);
        let gains = self.surrogate.cost + price < target - self.least_gain;
        if gains {
            self.taken[user] = entry;
        }
        self.surrogate.shift(self.taken[user], 1.0);
        self.priced += 2;
        gains
    }

    fn move_each(&mut self) -> bool {
        (0..self.movable.len()).fold(false, |gained, movable| self.relocate(movable, self.surrogate.cost, 0.0) | gained)
    }

    /// Tries each move together with one that makes room for it on its server.
    fn swap_each(&mut self) -> bool {
        let (guests, mut gained) = (self.guests(), false);
        for movable in 0..self.movable.len() {
            let (user, entries) = self.movable[movable].clone();
            let most_regret = self.regret_of_rank(entries.clone(), MAX_DESTINATIONS);
            for entry in entries {
                let (from, target, reduced_cost) =
                    (self.taken[user], self.surrogate.cost, self.surrogate.entries[entry as usize].reduced_cost);
                let promising = entry != from && reduced_cost <= most_regret && reduced_cost < target - self.floor;
                let Some(server) = self.surrogate.server(entry).filter(|_| promising) else { continue };
                self.exchange(user, entry);
                let mut partners =
                    guests.of(server as usize).iter().take(MAX_PARTNERS).map(|&partner| partner as usize);
                match partners.any(|partner| partner != movable && self.relocate(partner, target, reduced_cost)) {
                    true => gained = true,
                    false => self.exchange(user, from),
                }
            }
        }
        gained
    }

    fn regret_of_rank(&self, entries: Range<u32>, path_index: usize) -> f64 {
        if entries.len() <= path_index + 1 {
            return f64::INFINITY;
        }
        let mut regrets: Vec<f64> = entries.map(|entry| self.surrogate.entries[entry as usize].reduced_cost).collect();
        *regrets.select_nth_unstable_by(path_index, f64::total_cmp).1
    }

    fn exchange(&mut self, user: usize, entry: u32) {
        self.surrogate.shift(std::mem::replace(&mut self.taken[user], entry), -1.0);
        self.surrogate.shift(entry, 1.0);
        self.priced += 2;
    }

    /// By row: the movable users on that server who might gain elsewhere, the readiest first.
    fn guests(&self) -> Adjacency {
        let guests = self.movable.iter().enumerate().filter_map(|(movable, (user, entries))| {
            let others = entries.clone().filter(|&entry| entry != self.taken[*user]);
            let reduced_cost =
                others.map(|entry| self.surrogate.entries[entry as usize].reduced_cost).fold(f64::INFINITY, f64::min);
            let server = self.surrogate.server(self.taken[*user])?;
            (reduced_cost < self.surrogate.cost - self.floor).then_some((reduced_cost, server, movable as u32))
        });
        let mut guests: Vec<_> = guests.collect();
        guests.sort_by(|first, second| first.0.total_cmp(&second.0));
        Adjacency::of_pairs(guests.iter().map(|&(_, server, movable)| (server, movable)), self.surrogate.rows())
    }
}
