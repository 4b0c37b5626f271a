//! What a caller can ask of a solve.

use crate::progress::{Monitor, Progress};
pub use coopmec_numerics::failure::{Failure, Interrupt};
use coopmec_numerics::lanes::Simd;
use std::time::{Duration, Instant};

#[derive(Clone, Copy)]
pub struct Settings {
    /// The relative gap that counts as optimal.
    pub gap: f64,
    pub time_limit: Option<Duration>,
    /// The branch-and-bound budget; `None` sets it by the size of the problem.
    pub max_nodes: Option<usize>,
    pub threads: usize,
    pub simd: Simd,
}

/// Tells a solve when to stop, and takes its reports of progress.
#[derive(Clone, Copy)]
pub struct Termination<'a> {
    deadline: Option<Instant>,
    pub interrupted: Interrupt<'a>,
    monitor: Option<&'a Monitor>,
}

impl<'a> Termination<'a> {
    pub fn start(settings: &Settings, interrupted: Interrupt<'a>, monitor: Option<&'a Monitor>) -> Self {
        Self { deadline: settings.time_limit.and_then(|limit| Instant::now().checked_add(limit)), interrupted, monitor }
    }

    /// For a side task that must be completed, and reports nothing.
    pub fn without_time_limit(self) -> Self {
        Self { deadline: None, monitor: None, ..self }
    }

    /// For a part of the work, which gets this share of the time that is left, and reports nothing.
    pub fn part(self, share: f64) -> Self {
        let earlier =
            |deadline: Instant| deadline - deadline.saturating_duration_since(Instant::now()).mul_f64(1.0 - share);
        Self { deadline: self.deadline.map(earlier), monitor: None, ..self }
    }

    #[inline]
    pub fn report(&self, progress: Progress) {
        self.monitor.inspect(|monitor| monitor.report(progress));
    }

    pub fn should_stop(&self) -> bool {
        self.deadline.is_some_and(|deadline| Instant::now() >= deadline) || (self.interrupted)()
    }
}
