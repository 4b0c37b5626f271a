//! The choices and frames that one branch of the search leaves open.

use super::aggregate::Aggregate;
use crate::cost::{Frame, TermKind};
use crate::model::component::Component;

/// A tally may pass its limits by this much, which leaves an interior where the two are equal.
const LEEWAY: f64 = 1e-5;

#[derive(Clone, Copy)]
pub struct Count {
    pub least: f64,
    pub most: f64,
}

/// What a branch asks besides its choices.
#[derive(Clone, Default)]
pub struct Bounds {
    /// By cell, under TDMA.
    pub frames: Vec<Frame>,
    pub tallies: Vec<Count>,
}

impl Bounds {
    pub fn widest(component: &Component) -> Self {
        let cells = component.cells.iter().filter(|_| component.has_frames());
        let frames = cells.map(|cell| Frame { min_s: 0.0, max_s: cell.longest_s }).collect();
        Self { frames, tallies: vec![Count { least: 0.0, most: f64::INFINITY }; component.tallies()] }
    }
}

#[derive(Default)]
pub struct Domain {
    /// In order. Each user has at least one, or is folded.
    pub options: Vec<u32>,
    starts: Vec<u32>,
    pub fold: Aggregate,
    /// By user.
    pub firsts: Vec<u32>,
    /// The choices beyond each user's first.
    spare: usize,
    /// They are dropped once every user is decided.
    pub limits: Bounds,
    /// The prices that are unknowns, in order.
    pub unknowns: Vec<u32>,
    pub is_unknown: Vec<bool>,
}

impl Domain {
    pub fn set(&mut self, component: &Component, options: impl IntoIterator<Item = u32>, limits: &Bounds) {
        self.options.clear();
        self.options.extend(options);
        self.spare = self.options.len() - component.users.len();
        self.group(component);
        self.limits.frames.clear();
        self.limits.tallies.clear();
        if !self.is_fixed() {
            self.limits.frames.extend(&limits.frames);
            self.limits.tallies.extend(&limits.tallies);
        } else if component.has_frames() {
            self.limits.frames.resize(component.cells.len(), Frame::OPEN);
        }
        self.find_unknowns(component);
    }

    fn group(&mut self, component: &Component) {
        self.starts.clear();
        self.starts.push(0);
        self.firsts.clear();
        self.fold.clear();
        let (folds, mut next, mut kept) = (component.is_quadratic && !self.is_fixed(), 0, 0);
        for user in &component.users {
            let count = self.options[next..].iter().take_while(|&&option| (option as usize) < user.options.end).count();
            self.firsts.push(self.options[next]);
            if folds && count == 1 {
                self.fold.add(component, self.options[next]);
            } else {
                (0..count).for_each(|offset| self.options[kept + offset] = self.options[next + offset]);
                kept += count;
            }
            next += count;
            self.starts.push(kept as u32);
        }
        self.options.truncate(kept);
    }

    #[inline(always)]
    pub fn of(&self, user: usize) -> &[u32] {
        &self.options[self.starts[user] as usize..self.starts[user + 1] as usize]
    }

    /// The user's phone, if that is open.
    pub fn local(&self, component: &Component, user: usize) -> Option<u32> {
        self.of(user).last().copied().filter(|&option| component.options[option as usize].route.is_none())
    }

    /// How much there is of what a row's price is paid for: 1 of a resource, and 0 where a tally has no limit.
    #[inline(always)]
    pub fn capacity(&self, component: &Component, row: usize) -> f64 {
        let Some(offset) = row.checked_sub(component.resources) else { return 1.0 };
        match self.limits.tallies.get(offset / 2) {
            Some(count) if offset % 2 == 0 && count.most.is_finite() => count.most + LEEWAY,
            Some(count) if offset % 2 == 1 && count.least > 0.0 => LEEWAY - count.least,
            _ => 0.0,
        }
    }

    /// With one choice for each user the problem is convex, and its bound is exact.
    pub fn is_fixed(&self) -> bool {
        self.spare == 0
    }

    /// The inequalities that may be slack at the optimum.
    pub fn pairs(&self) -> f64 {
        (self.unknowns.len() + self.spare).max(1) as f64
    }

    fn find_unknowns(&mut self, component: &Component) {
        let decided = self.is_fixed();
        self.is_unknown.clear();
        self.is_unknown.extend(self.fold.loads.iter().map(|&load| load != 0.0));
        self.is_unknown.resize(component.prices(), false);
        for &option in self.options.iter().filter(|&&option| component.options[option as usize].route.is_some()) {
            for term in component.terms_of(option) {
                self.is_unknown[term.price as usize] = !(decided && term.stage == TermKind::FrameDelay);
            }
        }
        for (index, cell) in component.cells.iter().enumerate().filter(|_| component.has_frames()) {
            let has_senders = std::mem::take(&mut self.is_unknown[cell.rows[0] as usize]);
            self.is_unknown[component.frame_price(index)] = has_senders && !decided;
        }
        for row in component.resources..component.rows.len() {
            self.is_unknown[row] &= self.capacity(component, row) != 0.0;
        }
        self.unknowns.clear();
        self.unknowns.extend((0..component.prices() as u32).filter(|&price| self.is_unknown[price as usize]));
    }
}
