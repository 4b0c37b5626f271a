//! Many problems on one network. Each row is solved exactly as it would be alone, so results do
//! not depend on the number of threads.

use crate::model::network::Network;
use crate::model::problem::{COLUMN_NAMES, Columns};
use crate::model::solution::Solution;
use crate::settings::{Interrupt, Interrupted, Settings};
use crate::solver::Solver;
use crate::team::Team;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

/// Vectors of routes per thread below which waking a thread costs more than it saves.
const WORK_PER_THREAD: usize = 128;

pub struct Batch<'a> {
    pub base: Columns<'a>,
    /// For each column that varies, its values for one problem after another.
    pub varied: [Option<&'a [f64]>; COLUMN_NAMES.len()],
    pub size: usize,
}

impl Batch<'_> {
    pub fn check(&self, network: &Network) -> Result<(), String> {
        let wrong =
            |&index: &usize| self.varied[index].is_some_and(|values| values.len() != self.size * network.rows(index));
        match (0..COLUMN_NAMES.len()).find(wrong) {
            Some(index) => {
                Err(format!("{} must have the shape ({}, {})", COLUMN_NAMES[index], self.size, network.rows(index)))
            }
            None => network.check(&self.base),
        }
    }

    fn problem(&self, row: usize) -> Columns<'_> {
        Columns(std::array::from_fn(|index| {
            let (base, rows) = (self.base.0[index], self.base.0[index].len());
            self.varied[index].map_or(base, |values| &values[row * rows..][..rows])
        }))
    }
}

/// Counts finished rows in `done`. `interrupted` is polled on the calling thread until the end.
pub fn solve_batch(
    network: &Network,
    batch: &Batch,
    settings: &Settings,
    done: &AtomicUsize,
    interrupted: Interrupt,
) -> Result<Vec<Solution>, Interrupted> {
    let threads = settings.threads.min(batch.size).min(batch.size * network.work() / WORK_PER_THREAD).max(1);
    let settings = Settings { threads: if threads == 1 { settings.threads } else { 1 }, ..*settings };
    let mut solutions = vec![None; batch.size];
    let chunk = (batch.size / (threads * 64)).clamp(1, 32);
    let queue = Mutex::new(solutions.chunks_mut(chunk).enumerate());
    // Each worker holds a clone, so the count of owners falls when it leaves, even by a panic.
    let working = Arc::new(());
    let work = || {
        let (_present, mut solver) = (Arc::clone(&working), Solver::default());
        while let Some((index, slots)) = queue.lock().ok().and_then(|mut queue| queue.next()) {
            for (offset, slot) in slots.iter_mut().enumerate() {
                match solver.solve(network, &batch.problem(index * chunk + offset), &settings, None, interrupted) {
                    Ok(solution) => *slot = Some(solution),
                    Err(Interrupted) => return,
                }
            }
            done.fetch_add(slots.len(), Relaxed);
        }
    };
    Team::new(threads).together(work, || {
        work();
        let waiting_since = Instant::now();
        while Arc::strong_count(&working) > 1 && !interrupted() {
            match waiting_since.elapsed().as_millis() {
                0 => std::thread::yield_now(),
                _ => std::thread::sleep(Duration::from_micros(200)),
            }
        }
    });
    solutions.into_iter().collect::<Option<_>>().ok_or(Interrupted)
}
