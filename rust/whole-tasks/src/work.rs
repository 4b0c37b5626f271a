//! Counts work, so that a budget gives the same answer on every machine.
//!
//! A unit is about two nanoseconds on a 2 GHz core.

use coopmec_model::settings::Termination;

pub struct WorkCounter<'a> {
    termination: Termination<'a>,
    pub work: u64,
    pub steps: usize,
}

impl<'a> WorkCounter<'a> {
    pub fn new(termination: Termination<'a>) -> Self {
        Self { termination, work: 0, steps: 0 }
    }

    pub fn should_stop(&self) -> bool {
        self.termination.should_stop()
    }

    pub fn count_offers(&mut self, work: u64) {
        self.work += work;
    }

    pub fn count_sketched(&mut self, entries: u64) {
        self.work += 20 * entries;
    }

    pub fn count_step(&mut self, options: usize, (blocks, factor): (usize, usize)) {
        self.steps += 1;
        self.work += (50 * options + 2 * blocks + 10 * factor) as u64;
    }
}
