//! Counts work, so that a limit gives the same answer on every machine.

/// The work between two calls of the caller's `should_stop`.
const POLL_INTERVAL: u64 = 100_000;

pub struct Meter<'a> {
    pub work: u64,
    pub limit: u64,
    pub should_stop: &'a (dyn Fn() -> bool + Sync),
    next_poll: u64,
}

impl<'a> Meter<'a> {
    pub fn new(limit: u64, should_stop: &'a (dyn Fn() -> bool + Sync)) -> Self {
        Self { work: 0, limit, should_stop, next_poll: 0 }
    }

    pub fn add(&mut self, work: usize) {
        self.work += work as u64;
    }

    /// Once true, it stays true.
    pub fn is_spent(&mut self) -> bool {
        if self.work >= self.next_poll {
            self.next_poll = self.work + POLL_INTERVAL;
            if (self.should_stop)() {
                self.limit = 0;
            }
        }
        self.work >= self.limit
    }
}
