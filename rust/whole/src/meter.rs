//! Counts work, so that a budget gives the same answer on every machine.
//!
//! A unit is about two nanoseconds on a 2 GHz core.

use coopmec_floor::settings::Watch;

pub struct Meter<'a> {
    watch: Watch<'a>,
    pub work: u64,
    pub steps: usize,
}

impl<'a> Meter<'a> {
    pub fn new(watch: Watch<'a>) -> Self {
        Self { watch, work: 0, steps: 0 }
    }

    pub fn halted(&self) -> bool {
        self.watch.halted()
    }

    pub fn count_offers(&mut self, work: u64) {
        self.work += work;
    }

    pub fn count_sketched(&mut self, entries: u64) {
        self.work += 20 * entries;
    }

    pub fn count_step(&mut self, choices: usize, (blocks, factor): (usize, usize)) {
        self.steps += 1;
        self.work += (50 * choices + 2 * blocks + 10 * factor) as u64;
    }
}
