//! What a solver tells of its progress, for the log and the display of the gap.

use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Instant;

/// One line of the log. What is not known is NaN.
#[derive(Clone, Copy)]
pub struct Progress {
    pub iterations: usize,
    pub nodes: usize,
    /// The incumbent's cost, which is infinite without one, and the best proved bound.
    pub cost_j: f64,
    pub bound_j: f64,
    /// Of an interior-point iterate: its cost, its complementarity, and its primal residual weighed by the multipliers.
    pub objective_j: f64,
    pub complementarity_j: f64,
    pub residual_j: f64,
}

impl Progress {
    pub const UNKNOWN: Self = Self {
        iterations: 0,
        nodes: 0,
        cost_j: f64::INFINITY,
        bound_j: 0.0,
        objective_j: f64::NAN,
        complementarity_j: f64::NAN,
        residual_j: f64::NAN,
    };
}

/// Each with the seconds since the solve began.
pub type Lines = Vec<(f64, Progress)>;

/// Keeps what a solver reports until the caller collects it, which may be from another thread.
pub struct Monitor {
    /// The bits of the latest cost and bound.
    latest: [AtomicU64; 2],
    /// If a log was asked for: when the solve began, and the lines not yet collected.
    log: Option<(Instant, Mutex<Lines>)>,
}

impl Monitor {
    pub fn new(keeps_log: bool) -> Self {
        let latest = [f64::INFINITY, 0.0].map(|value| AtomicU64::new(value.to_bits()));
        Self { latest, log: keeps_log.then(|| (Instant::now(), Mutex::default())) }
    }

    /// Two stores, unless there is a log.
    #[inline]
    pub fn report(&self, progress: Progress) {
        self.latest[0].store(progress.cost_j.to_bits(), Relaxed);
        self.latest[1].store(progress.bound_j.to_bits(), Relaxed);
        if let Some((start, lines)) = &self.log
            && let Ok(mut lines) = lines.lock()
        {
            lines.push((start.elapsed().as_secs_f64(), progress));
        }
    }

    pub fn cost_and_bound(&self) -> [f64; 2] {
        self.latest.each_ref().map(|bits| f64::from_bits(bits.load(Relaxed)))
    }

    pub fn take_lines(&self) -> Lines {
        self.log.as_ref().and_then(|(_, lines)| Some(std::mem::take(&mut *lines.lock().ok()?))).unwrap_or_default()
    }
}
