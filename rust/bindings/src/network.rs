//! An analysed network, with the solver's memory for it.

use crate::arrays::copied;
use crate::running;
use coopmec_blocks::layout::Layouts;
use coopmec_core::Solver;
use coopmec_model::network;
use coopmec_model::settings::{Failure, Interrupt};
use numpy::PyArray1;
use pyo3::prelude::*;
use std::sync::{Arc, Mutex};

/// From this many routes, cells and links on, work runs on its own thread and its memory is not kept.
const LARGE: usize = 600_000;
/// From this many links on, one factorisation may be long even so.
const MANY_LINKS: usize = 10_000;
/// A network is cached if its rows times its hops are at most the first, and its hops the second.
const SMALL: (usize, usize) = (1000, 2);
const MAX_CACHED: usize = 16;

/// The latest small networks, the most recent last. A thread that finds it locked does without.
static CACHE: Mutex<Vec<Py<Network>>> = Mutex::new(Vec::new());

pub struct Structure {
    pub network: network::Network,
    pub layouts: Layouts,
    max_hops: usize,
    is_large: bool,
    idle_solver: Mutex<Solver>,
}

impl Structure {
    /// Whether one step of a solve may be too long for Ctrl-C to wait for.
    pub fn is_slow(&self) -> bool {
        self.is_large || self.network.links >= MANY_LINKS
    }

    /// Runs `work` with the cached solver. A second thread gets a fresh one, and never waits.
    pub fn with_solver<T>(&self, work: impl FnOnce(&mut Solver) -> T) -> T {
        match self.idle_solver.try_lock() {
            Ok(mut solver) if !self.is_large => work(&mut solver),
            _ => work(&mut Solver::default()),
        }
    }
}

#[pyclass(frozen, weakref, module = "coopmec_fast._native")]
pub struct Network(pub Arc<Structure>);

/// All that defines a network.
struct NetworkKey {
    cells: usize,
    cell: Vec<u32>,
    source: Vec<u32>,
    target: Vec<u32>,
    max_hops: usize,
}

fn indices(array: &Bound<'_, PyArray1<i64>>) -> PyResult<Vec<u32>> {
    copied(array, |index| u32::try_from(index).unwrap_or(u32::MAX))
}

impl NetworkKey {
    fn is_small(&self) -> bool {
        (self.cells + self.cell.len() + self.source.len()) * self.max_hops.max(1) <= SMALL.0 && self.max_hops <= SMALL.1
    }

    fn matches(&self, Structure { network, max_hops, .. }: &Structure) -> bool {
        (self.cells, self.max_hops, &self.cell, &self.source, &self.target)
            == (network.cells, *max_hops, &network.user_cell, &network.source, &network.target)
    }

    fn find_in_cache(&self, py: Python<'_>) -> Option<Py<Network>> {
        let mut known = CACHE.try_lock().ok()?;
        let position = known.iter().rposition(|network| self.matches(&network.get().0))?;
        known[position..].rotate_left(1);
        Some(known.last()?.clone_ref(py))
    }

    fn analyse(self, py: Python<'_>) -> PyResult<Py<Network>> {
        let Self { cells, cell, source, target, max_hops } = self;
        let analyse =
            |_: Interrupt| network::Network::new(cells, cell, source, target, max_hops).map_err(Failure::TooLarge);
        let network = running::run_inline(py, |_| Ok(()), analyse)?;
        let is_large = network.routes() + network.cells + network.links >= LARGE;
        let (layouts, idle_solver) = Default::default();
        Py::new(py, Network(Arc::new(Structure { network, layouts, max_hops, is_large, idle_solver })))
    }
}

/// Returns the evicted network, which must be dropped without the lock.
fn insert_in_cache(network: Py<Network>) -> Option<Py<Network>> {
    let mut known = CACHE.try_lock().ok()?;
    known.push(network);
    (known.len() > MAX_CACHED).then(|| known.remove(0))
}

/// A loop that builds its small problems anew still analyses their network only once.
#[pyfunction]
pub fn analyse_network(
    py: Python<'_>,
    cells: usize,
    cell: &Bound<'_, PyArray1<i64>>,
    source: &Bound<'_, PyArray1<i64>>,
    target: &Bound<'_, PyArray1<i64>>,
    max_hops: usize,
) -> PyResult<Py<Network>> {
    let key = NetworkKey { cells, cell: indices(cell)?, source: indices(source)?, target: indices(target)?, max_hops };
    if !key.is_small() {
        return key.analyse(py);
    }
    if let Some(known) = key.find_in_cache(py) {
        return Ok(known);
    }
    let network = key.analyse(py)?;
    insert_in_cache(network.clone_ref(py));
    Ok(network)
}
