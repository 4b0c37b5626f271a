//! Many problems on one network. Each row is solved exactly as it would be alone, so results do
//! not depend on the number of threads.

mod stacked;

use crate::model::network::Network;
use crate::model::problem::{COLUMN_NAMES, Columns};
use crate::settings::{Interrupt, Interrupted, Settings};
use crate::solver::Solver;
use crate::team::Team;
pub use stacked::Stacked;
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

/// Counts finished rows in `done`, from 0. `interrupted` is polled on the calling thread until the end.
pub fn solve_batch(
    network: &Network,
    batch: &Batch,
    settings: &Settings,
    done: &AtomicUsize,
    interrupted: Interrupt,
) -> Result<Stacked, Interrupted> {
    let threads = settings.threads.min(batch.size).min(batch.size * network.work() / WORK_PER_THREAD).max(1);
    let settings = Settings { threads: if threads == 1 { settings.threads } else { 1 }, ..*settings };
    let mut stacked = Stacked::new(network, batch.size);
    let chunk = (batch.size / (threads * 64)).clamp(1, 32);
    let queue = Mutex::new(stacked.rows());
    // Each worker holds a clone, so the count of owners falls when it leaves, even by a panic.
    let working = Arc::new(());
    let work = || {
        let (_present, mut solver) = (Arc::clone(&working), Solver::default());
        while let Some(mut rows) = queue.lock().ok().and_then(|mut queue| queue.take(chunk)) {
            for row in 0..rows.count() {
                match solver.solve(network, &batch.problem(rows.first + row), &settings, None, interrupted) {
                    Ok(solution) => rows.put(row, solution),
                    Err(Interrupted) => return,
                }
            }
            done.fetch_add(rows.count(), Relaxed);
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
    if done.load(Relaxed) == batch.size { Ok(stacked) } else { Err(Interrupted) }
}
