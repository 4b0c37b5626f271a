//! Sparse `L L^T` in place, panel by panel. Each entry takes its updates in one order, whichever thread does them.

use super::panel::{self, Finished, Target, Vector};
use super::schedule::Schedule;
use super::symbolic::Analysis;
use crate::lanes::Lanes;
use crate::team::Team;
use std::ops::Range;
use std::sync::Mutex;

#[derive(Default)]
pub struct Factoriser {
    /// For each thread: each row's place in the panel in hand.
    places: Vec<Vec<u32>>,
    /// Made when a team first asks.
    schedule: Option<Schedule>,
}

/// The next of what the threads of a team share out.
fn next<T>(queue: &Mutex<impl Iterator<Item = T>>) -> Option<T> {
    queue.lock().ok()?.next()
}

impl Factoriser {
    #[inline(never)]
    pub fn factorise<V: Lanes>(&mut self, analysis: &Analysis, matrix: &mut [Vector], team: &Team) {
        if self.places.len() < team.threads() {
            self.places.resize(team.threads(), vec![0; analysis.ranks.len() + 1]);
        }
        let schedule = (team.threads() > 1).then(|| &*self.schedule.get_or_insert_with(|| Schedule::new(analysis)));
        let Some(Schedule { subtrees, trunk }) = schedule.filter(|schedule| !schedule.subtrees.is_empty()) else {
            return factorise_run::<V>(analysis, 0..analysis.panels.len(), matrix, &mut self.places[0]);
        };
        let (mut rest, mut taken) = (&mut *matrix, 0);
        let queue = Mutex::new(subtrees.iter().filter_map(|panels| {
            let (start, end) = (analysis.panels[panels.start].start, analysis.panels[panels.end - 1].end());
            let skipped = start - std::mem::replace(&mut taken, end);
            Some((panels.clone(), &mut rest.split_off_mut(..skipped + end - start)?[skipped..]))
        }));
        let scratch = Mutex::new(self.places.iter_mut());
        let work = || {
            let Some(places) = next(&scratch) else { return };
            while let Some((panels, values)) = next(&queue) {
                factorise_run::<V>(analysis, panels, values, places);
            }
        };
        team.together(work, work);
        for &(index, shared) in trunk {
            factorise_one::<V>(analysis, index, (0, matrix), &mut self.places[0], shared.then_some(team));
        }
    }
}

/// `values` begins with the first of the `panels`, which need no others.
fn factorise_run<V: Lanes>(analysis: &Analysis, panels: Range<usize>, values: &mut [Vector], places: &mut [u32]) {
    let start = analysis.panels[panels.start].start;
    for index in panels {
        factorise_one::<V>(analysis, index, (start, values), places, None);
    }
}

/// `values` is the matrix from its vector at `start` on.
fn factorise_one<V: Lanes>(
    analysis: &Analysis,
    index: usize,
    (start, values): (usize, &mut [Vector]),
    places: &mut [u32],
    team: Option<&Team>,
) {
    let panel = analysis.panels[index];
    let (finished, own) = values.split_at_mut(panel.start - start);
    panel::note_diagonal(&panel, own);
    if analysis.updates(index).next().is_some() {
        analysis.rows(&panel).as_flattened().iter().zip(0..).for_each(|(&row, place)| places[row as usize] = place);
        let (finished, places, values) = (Finished { start, values: finished }, &*places, &mut own[..panel.size()]);
        let update = |strips, values| Target { panel, strips, values, places }.update::<V>(analysis, index, finished);
        match team {
            None => update(0..panel.strips(), values),
            Some(team) => {
                let each = panel.strips().div_ceil(3 * team.threads());
                let queue = Mutex::new(values.chunks_mut(each * panel.width).zip((0..).step_by(each)));
                let work = || {
                    while let Some((values, first)) = next(&queue) {
                        update(first..first + values.len() / panel.width, values);
                    }
                };
                team.together(work, work);
            }
        }
    }
    panel::factorise::<V>(&panel, own);
}
