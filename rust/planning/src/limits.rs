//! Shares work and time between the phases. Work is counted, so only a time limit that is reached can make a result
//! depend on the machine.

use crate::tuning::{PhaseLimit, TUNING};
use coopmec_model::settings::Interrupt;
use std::time::{Duration, Instant};

#[derive(Clone, Copy)]
pub struct Limits<'a> {
    start: Instant,
    seconds: f64,
    pub work: f64,
    max_work: f64,
    counts_work: bool,
    pub interrupted: Interrupt<'a>,
}

impl<'a> Limits<'a> {
    pub fn new(time_limit: Option<Duration>, interrupted: Interrupt<'a>) -> Self {
        let seconds =
            (1.0 - TUNING.time_margin) * time_limit.map_or(TUNING.default_seconds, |limit| limit.as_secs_f64());
        let counts_work = time_limit.is_none();
        Self { start: Instant::now(), seconds, work: 0.0, max_work: f64::INFINITY, counts_work, interrupted }
    }

    /// The limits of a phase that starts now.
    pub fn phase(&self, PhaseLimit { work, time_share }: PhaseLimit) -> Self {
        let max_work = if self.counts_work { work } else { f64::INFINITY };
        Self { start: Instant::now(), seconds: time_share * self.seconds_left(), work: 0.0, max_work, ..*self }
    }

    pub fn seconds_left(&self) -> f64 {
        (self.seconds - self.start.elapsed().as_secs_f64()).max(0.0)
    }

    pub fn should_stop(&self) -> bool {
        self.seconds_left() == 0.0 || (self.interrupted)()
    }

    /// Whether there is time left, and this much more work.
    pub fn allows(&self, work: f64) -> bool {
        self.work + work < self.max_work && !self.should_stop()
    }

    /// From 0 to 1. The time counts only in its later part, so that it has no effect on a phase that ends early.
    pub fn share_used(&self) -> f64 {
        let uncounted = if self.counts_work { TUNING.default_uncounted_time } else { TUNING.uncounted_time };
        (self.work / self.max_work).max(1.0 - self.seconds_left() / self.seconds / (1.0 - uncounted))
    }
}
