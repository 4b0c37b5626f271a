//! The choices and frames that one branch of the search leaves open.

use crate::model::part::Part;
use crate::offer::{Frame, Stage};

#[derive(Default)]
pub struct Scope {
    /// In order, with at least one for each user.
    pub choices: Vec<u32>,
    starts: Vec<u32>,
    /// By cell, under TDMA. They are open once every user is decided.
    pub frames: Vec<Frame>,
    /// The prices that are unknowns, in order.
    pub unknowns: Vec<u32>,
    pub is_unknown: Vec<bool>,
}

impl Scope {
    pub fn set(&mut self, part: &Part, choices: impl IntoIterator<Item = u32>, frames: &[Frame]) {
        self.choices.clear();
        self.choices.extend(choices);
        self.starts.clear();
        self.starts.resize(part.users.len() + 1, 0);
        for (place, &choice) in self.choices.iter().enumerate() {
            self.starts[part.choices[choice as usize].user as usize + 1] = place as u32 + 1;
        }
        self.frames.clear();
        match part.has_frames() && self.is_decided() {
            true => self.frames.resize(part.cells.len(), Frame::OPEN),
            false => self.frames.extend(frames),
        }
        self.find_unknowns(part);
    }

    pub fn of(&self, user: usize) -> &[u32] {
        &self.choices[self.starts[user] as usize..self.starts[user + 1] as usize]
    }

    /// With one choice for each user the problem is convex, and its bound is exact.
    pub fn is_decided(&self) -> bool {
        self.choices.len() + 1 == self.starts.len()
    }

    /// The inequalities that may be slack at the optimum.
    pub fn pairs(&self) -> f64 {
        (self.unknowns.len() + self.choices.len() + 1 - self.starts.len()).max(1) as f64
    }

    fn find_unknowns(&mut self, part: &Part) {
        let decided = self.is_decided();
        self.is_unknown.clear();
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
        self.unknowns.clear();
        self.unknowns.extend((0..part.prices() as u32).filter(|&price| self.is_unknown[price as usize]));
    }
}
