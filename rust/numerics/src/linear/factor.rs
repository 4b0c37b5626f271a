//! Sparse `L L^T` in place, panel by panel. Each entry takes its updates in one order, whichever thread does them.

use super::panel::{self, Finished, TargetTiles, Vector};
use super::schedule::Schedule;
use super::symbolic::Symbolic;
use crate::failure::{Failure, Interrupt, Poller};
use crate::lanes::Lanes;
use crate::thread_pool::ThreadPool;
use std::ops::Range;
use std::sync::{Mutex, OnceLock};

/// A panel takes its updates in parts of at most so many row tiles, with a poll before each.
const MAX_ROW_TILES: usize = 128;
/// The parts of a panel for each thread, which balances their load.
const PARTS_PER_THREAD: usize = 3;

#[derive(Default)]
pub struct Factoriser {
    /// For each thread: each row's place in the current panel.
    places: Vec<Vec<u32>>,
    /// Made when threads are first used.
    schedule: Option<Schedule>,
}

/// The next of what the threads share out.
fn next<T>(queue: &Mutex<impl Iterator<Item = T>>) -> Option<T> {
    queue.lock().ok()?.next()
}

impl Factoriser {
    #[inline(never)]
    pub fn factorise<V: Lanes>(
        &mut self,
        symbolic: &Symbolic,
        matrix: &mut [Vector],
        pool: &ThreadPool,
        should_stop: Interrupt,
    ) -> Result<(), Failure> {
        // The last `System::clear` may have been stopped.
        Poller::new(should_stop).add(matrix.len())?;
        if self.places.len() < pool.threads() {
            self.places.resize(pool.threads(), vec![0; symbolic.permutation.len() + 1]);
        }
        let schedule = (pool.threads() > 1).then(|| &*self.schedule.get_or_insert_with(|| Schedule::new(symbolic)));
        let Some(Schedule { subtrees, top }) = schedule.filter(|schedule| !schedule.subtrees.is_empty()) else {
            return factorise_run::<V>(symbolic, 0..symbolic.panels.len(), matrix, &mut self.places[0], should_stop);
        };
        let (mut rest, mut taken) = (&mut *matrix, 0);
        let queue = Mutex::new(subtrees.iter().filter_map(|panels| {
            let (start, end) = (symbolic.panels[panels.start].start, symbolic.panels[panels.end - 1].end());
            let skipped = start - std::mem::replace(&mut taken, end);
            Some((panels.clone(), &mut rest.split_off_mut(..skipped + end - start)?[skipped..]))
        }));
        let (scratch, failure) = (Mutex::new(self.places.iter_mut()), OnceLock::new());
        let work = || {
            let Some(places) = next(&scratch) else { return };
            while let Some((panels, values)) = next(&queue) {
                if let Err(stopped) = factorise_run::<V>(symbolic, panels, values, places, should_stop) {
                    return drop(failure.set(stopped));
                }
            }
        };
        pool.broadcast(work, work);
        failure.into_inner().map_or(Ok(()), Err)?;
        let mut poller = Poller::new(should_stop);
        top.iter().try_for_each(|&(index, shared)| {
            poller.add(work_of(symbolic, index))?;
            factorise_one::<V>(symbolic, index, (0, matrix), &mut self.places[0], shared.then_some(pool), should_stop)
        })
    }
}

/// Roughly, for polling.
#[inline]
fn work_of(symbolic: &Symbolic, panel: usize) -> usize {
    symbolic.panels[panel].size() * symbolic.panels[panel].height
}

/// `values` begins with the first of the `panels`, which need no others.
fn factorise_run<V: Lanes>(
    symbolic: &Symbolic,
    mut panels: Range<usize>,
    values: &mut [Vector],
    places: &mut [u32],
    should_stop: Interrupt,
) -> Result<(), Failure> {
    let (start, mut poller) = (symbolic.panels[panels.start].start, Poller::new(should_stop));
    panels.try_for_each(|index| {
        poller.add(work_of(symbolic, index))?;
        factorise_one::<V>(symbolic, index, (start, values), places, None, should_stop)
    })
}

/// `values` is the matrix from its vector at `start` on.
fn factorise_one<V: Lanes>(
    symbolic: &Symbolic,
    index: usize,
    (start, values): (usize, &mut [Vector]),
    places: &mut [u32],
    pool: Option<&ThreadPool>,
    should_stop: Interrupt,
) -> Result<(), Failure> {
    let panel = symbolic.panels[index];
    let (finished, own) = values.split_at_mut(panel.start - start);
    panel::save_diagonal(&panel, own);
    if symbolic.updates(index).next().is_some() {
        symbolic.rows(&panel).as_flattened().iter().zip(0..).for_each(|(&row, place)| places[row as usize] = place);
        let (finished, places, values) = (Finished { start, values: finished }, &*places, &mut own[..panel.size()]);
        let update =
            |row_tiles, values| TargetTiles { panel, row_tiles, values, places }.update::<V>(symbolic, index, finished);
        let is_tall = panel.row_tiles() > MAX_ROW_TILES;
        if pool.is_none() && !is_tall {
            update(0..panel.row_tiles(), values);
        } else {
            let each =
                panel.row_tiles().div_ceil(pool.map_or(1, |pool| PARTS_PER_THREAD * pool.threads())).min(MAX_ROW_TILES);
            let queue = Mutex::new(values.chunks_mut(each * panel.width).zip((0..).step_by(each)));
            let work = || {
                while let Some((values, first)) = next(&queue).filter(|_| !(is_tall && should_stop())) {
                    update(first..first + values.len() / panel.width, values);
                }
            };
            pool.map_or_else(work, |pool| pool.broadcast(work, work));
            if is_tall && should_stop() {
                return Err(Failure::Interrupted);
            }
        }
    }
    panel::factorise::<V>(&panel, own);
    Ok(())
}
