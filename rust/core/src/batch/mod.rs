//! Many problems on one network. Each row is solved exactly as it would be alone, so results do
//! not depend on the number of threads.

mod stacked;

use crate::solver::Solver;
use coopmec_blocks::layout::Layouts;
use coopmec_model::problem::{COLUMN_NAMES, Columns, Problem, Tasks, rows};
use coopmec_model::settings::{Failure, Interrupt, Settings};
use coopmec_numerics::failure::check_memory;
use coopmec_numerics::thread_pool::ThreadPool;
pub use stacked::Stacked;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::{Duration, Instant};

/// Routes per thread below which waking a thread costs more than it saves.
const ROUTES_PER_THREAD: usize = 1000;

pub struct Batch<'a> {
    pub base: Problem<'a>,
    /// For each column that varies, its values for one problem after another.
    pub varied: [Option<&'a [f64]>; COLUMN_NAMES.len()],
    pub size: usize,
}

impl Batch<'_> {
    pub fn check(&self) -> Result<(), String> {
        let network = self.base.network;
        let wrong =
            |&index: &usize| self.varied[index].is_some_and(|values| values.len() != self.size * rows(network, index));
        match (0..COLUMN_NAMES.len()).find(wrong) {
            Some(index) => {
                Err(format!("{} must have the shape ({}, {})", COLUMN_NAMES[index], self.size, rows(network, index)))
            }
            None => self.base.columns.check(network),
        }
    }

    pub fn problem(&self, row: usize) -> Problem<'_> {
        let columns = Columns(std::array::from_fn(|index| {
            let (base, rows) = (self.base.columns.0[index], self.base.columns.0[index].len());
            self.varied[index].map_or(base, |values| &values[row * rows..][..rows])
        }));
        Problem { columns, ..self.base }
    }
}

/// Counts finished rows in `done`, from 0. `interrupted` is polled on the calling thread until the end.
pub fn solve_batch(
    batch: &Batch,
    layouts: &Layouts,
    settings: &Settings,
    done: &AtomicUsize,
    interrupted: Interrupt,
) -> Result<Stacked, Failure> {
    let network = batch.base.network;
    let useful_threads = if batch.base.tasks == Tasks::Whole || !network.lists_all_paths {
        batch.size
    } else {
        batch.size * network.routes / ROUTES_PER_THREAD
    };
    let threads = settings.threads.min(batch.size).min(useful_threads).max(1);
    let settings = Settings { threads: if threads == 1 { settings.threads } else { 1 }, ..*settings };
    check_memory(Stacked::bytes(network, batch.size), "the results of the batch")?;
    let mut stacked = Stacked::new(network, batch.size);
    let chunk = (batch.size / (threads * 64)).clamp(1, 32);
    let queue = Mutex::new(stacked.rows());
    // Each worker holds a clone, so the count of owners falls when it leaves, even by a panic.
    let (working, failure) = (Arc::new(()), OnceLock::new());
    let work = || {
        let (_present, mut solver) = (Arc::clone(&working), Solver::default());
        while let Some(mut rows) = queue.lock().ok().and_then(|mut queue| queue.take(chunk)) {
            for row in 0..rows.count() {
                match solver.solve(&batch.problem(rows.first + row), layouts, &settings, None, interrupted, None) {
                    Ok(solution) => rows.put(row, solution),
                    Err(reason) => return drop(failure.set(reason)),
                }
            }
            done.fetch_add(rows.count(), Relaxed);
        }
    };
    ThreadPool::new(threads).broadcast(work, || {
        work();
        let waiting_since = Instant::now();
        while Arc::strong_count(&working) > 1 && !interrupted() {
            match waiting_since.elapsed().as_millis() {
                0 => std::thread::yield_now(),
                _ => std::thread::sleep(Duration::from_micros(200)),
            }
        }
    });
    if done.load(Relaxed) == batch.size {
        Ok(stacked)
    } else {
        Err(failure.into_inner().unwrap_or(Failure::Interrupted))
    }
}
