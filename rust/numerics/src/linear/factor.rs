//! Sparse `L L^T` in place, panel by panel. Each entry takes its updates in one order, whichever thread does them.

use super::panel::{self, Finished, Target, Vector};
use super::schedule::Schedule;
use super::symbolic::Symbolic;
use crate::lanes::Lanes;
use crate::thread_pool::ThreadPool;
use std::ops::Range;
use std::sync::Mutex;

#[derive(Default)]
pub struct Factoriser {
    /// For each thread: each row's place in the panel in hand.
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
    pub fn factorise<V: Lanes>(&mut self, symbolic: &Symbolic, matrix: &mut [Vector], pool: &ThreadPool) {
        if self.places.len() < pool.threads() {
            self.places.resize(pool.threads(), vec![0; symbolic.permutation.len() + 1]);
        }
        let schedule = (pool.threads() > 1).then(|| &*self.schedule.get_or_insert_with(|| Schedule::new(symbolic)));
        let Some(Schedule { subtrees, top }) = schedule.filter(|schedule| !schedule.subtrees.is_empty()) else {
            return factorise_run::<V>(symbolic, 0..symbolic.panels.len(), matrix, &mut self.places[0]);
        };
        let (mut rest, mut taken) = (&mut *matrix, 0);
        let queue = Mutex::new(subtrees.iter().filter_map(|panels| {
            let (start, end) = (symbolic.panels[panels.start].start, symbolic.panels[panels.end - 1].end());
            let skipped = start - std::mem::replace(&mut taken, end);
            Some((panels.clone(), &mut rest.split_off_mut(..skipped + end - start)?[skipped..]))
        }));
        let scratch = Mutex::new(self.places.iter_mut());
        let work = || {
            let Some(places) = next(&scratch) else { return };
            while let Some((panels, values)) = next(&queue) {
                factorise_run::<V>(symbolic, panels, values, places);
            }
        };
        pool.broadcast(work, work);
        for &(index, shared) in top {
            factorise_one::<V>(symbolic, index, (0, matrix), &mut self.places[0], shared.then_some(pool));
        }
    }
}

/// `values` begins with the first of the `panels`, which need no others.
fn factorise_run<V: Lanes>(symbolic: &Symbolic, panels: Range<usize>, values: &mut [Vector], places: &mut [u32]) {
    let start = symbolic.panels[panels.start].start;
    for index in panels {
        factorise_one::<V>(symbolic, index, (start, values), places, None);
    }
}

/// `values` is the matrix from its vector at `start` on.
fn factorise_one<V: Lanes>(
    symbolic: &Symbolic,
    index: usize,
    (start, values): (usize, &mut [Vector]),
    places: &mut [u32],
    pool: Option<&ThreadPool>,
) {
    let panel = symbolic.panels[index];
    let (finished, own) = values.split_at_mut(panel.start - start);
    panel::note_diagonal(&panel, own);
    if symbolic.updates(index).next().is_some() {
        symbolic.rows(&panel).as_flattened().iter().zip(0..).for_each(|(&row, place)| places[row as usize] = place);
        let (finished, places, values) = (Finished { start, values: finished }, &*places, &mut own[..panel.size()]);
        let update =
            |row_tiles, values| Target { panel, row_tiles, values, places }.update::<V>(symbolic, index, finished);
        match pool {
            None => update(0..panel.row_tiles(), values),
            Some(pool) => {
                let each = panel.row_tiles().div_ceil(3 * pool.threads());
                let queue = Mutex::new(values.chunks_mut(each * panel.width).zip((0..).step_by(each)));
                let work = || {
                    while let Some((values, first)) = next(&queue) {
                        update(first..first + values.len() / panel.width, values);
                    }
                };
                pool.broadcast(work, work);
            }
        }
    }
    panel::factorise::<V>(&panel, own);
}
