//! The choices and frames that one branch of the search leaves open.

use super::fold::Fold;
use crate::model::part::Part;
use crate::offer::{Frame, Stage};

/// A tally may pass its limits by this much, which leaves an interior where the two are equal.
const LEEWAY: f64 = 1e-5;

#[derive(Clone, Copy)]
pub struct Count {
    pub least: f64,
    pub most: f64,
}

/// What a branch asks besides its choices.
#[derive(Clone, Default)]
pub struct Limits {
    /// By cell, under TDMA.
    pub frames: Vec<Frame>,
    pub tallies: Vec<Count>,
}

impl Limits {
    pub fn widest(part: &Part) -> Self {
        let cells = part.cells.iter().filter(|_| part.has_frames());
        let frames = cells.map(|cell| Frame { least_s: 0.0, most_s: cell.longest_s }).collect();
        Self { frames, tallies: vec![Count { least: 0.0, most: f64::INFINITY }; part.tallies()] }
    }
}

#[derive(Default)]
pub struct Scope {
    /// In order. Each user has at least one, or is folded.
    pub choices: Vec<u32>,
    starts: Vec<u32>,
    pub fold: Fold,
    /// By user.
    pub firsts: Vec<u32>,
    /// The choices beyond each user's first.
    spare: usize,
    /// They are dropped once every user is decided.
    pub limits: Limits,
    /// The prices that are unknowns, in order.
    pub unknowns: Vec<u32>,
    pub is_unknown: Vec<bool>,
}

impl Scope {
    pub fn set(&mut self, part: &Part, choices: impl IntoIterator<Item = u32>, limits: &Limits) {
        self.choices.clear();
        self.choices.extend(choices);
        self.spare = self.choices.len() - part.users.len();
        self.group(part);
        self.limits.frames.clear();
        self.limits.tallies.clear();
        if !self.is_decided() {
            self.limits.frames.extend(&limits.frames);
            self.limits.tallies.extend(&limits.tallies);
        } else if part.has_frames() {
            self.limits.frames.resize(part.cells.len(), Frame::OPEN);
        }
        self.find_unknowns(part);
    }

    fn group(&mut self, part: &Part) {
        self.starts.clear();
        self.starts.push(0);
        self.firsts.clear();
        self.fold.clear();
        let (folds, mut next, mut kept) = (part.is_plain && !self.is_decided(), 0, 0);
        for user in &part.users {
            let count = self.choices[next..].iter().take_while(|&&choice| (choice as usize) < user.choices.end).count();
            self.firsts.push(self.choices[next]);
            if folds && count == 1 {
                self.fold.add(part, self.choices[next]);
            } else {
                (0..count).for_each(|offset| self.choices[kept + offset] = self.choices[next + offset]);
                kept += count;
            }
            next += count;
            self.starts.push(kept as u32);
        }
        self.choices.truncate(kept);
    }

    #[inline(always)]
    pub fn of(&self, user: usize) -> &[u32] {
        &self.choices[self.starts[user] as usize..self.starts[user + 1] as usize]
    }

    /// The user's phone, if that is open.
    pub fn local(&self, part: &Part, user: usize) -> Option<u32> {
        self.of(user).last().copied().filter(|&choice| part.choices[choice as usize].route.is_none())
    }

    /// How much there is of what a row's price is paid for: 1 of a resource, and 0 where a tally has no limit.
    #[inline(always)]
    pub fn capacity(&self, part: &Part, row: usize) -> f64 {
        let Some(offset) = row.checked_sub(part.resources) else { return 1.0 };
        match self.limits.tallies.get(offset / 2) {
            Some(count) if offset % 2 == 0 && count.most.is_finite() => count.most + LEEWAY,
            Some(count) if offset % 2 == 1 && count.least > 0.0 => LEEWAY - count.least,
            _ => 0.0,
        }
    }

    /// With one choice for each user the problem is convex, and its bound is exact.
    pub fn is_decided(&self) -> bool {
        self.spare == 0
    }

    /// The inequalities that may be slack at the optimum.
    pub fn pairs(&self) -> f64 {
        (self.unknowns.len() + self.spare).max(1) as f64
    }

    fn find_unknowns(&mut self, part: &Part) {
        let decided = self.is_decided();
        self.is_unknown.clear();
        self.is_unknown.extend(self.fold.loads.iter().map(|&load| load != 0.0));
        self.is_unknown.resize(part.prices(), false);
        for &choice in self.choices.iter().filter(|&&choice| part.choices[choice as usize].route.is_some()) {
            for term in part.terms_of(choice) {
                self.is_unknown[term.price as usize] = !(decided && term.stage == Stage::Wait);
            }
        }
        for (index, cell) in part.cells.iter().enumerate().filter(|_| part.has_frames()) {
            let has_senders = std::mem::take(&mut self.is_unknown[cell.rows[0] as usize]);
            self.is_unknown[part.frame_price(index)] = has_senders && !decided;
        }
        for row in part.resources..part.rows.len() {
            self.is_unknown[row] &= self.capacity(part, row) != 0.0;
        }
        self.unknowns.clear();
        self.unknowns.extend((0..part.prices() as u32).filter(|&price| self.is_unknown[price as usize]));
    }
}
