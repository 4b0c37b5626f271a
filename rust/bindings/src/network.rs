//! An analysed network, with the solver's memory for it.

use crate::arrays::copied;
use crate::running;
use coopmec_blocks::layout::Layouts;
use coopmec_core::Solver;
use coopmec_model::network::{self, Topology};
use coopmec_model::settings::Interrupt;
use numpy::PyArray1;
use pyo3::prelude::*;
use std::sync::{Arc, Mutex};

/// From this many routes, cells and links on, work runs on its own thread and its memory is not kept.
const LARGE: usize = 600_000;
/// From this many links on, one factorisation may be long even so.
const MANY_LINKS: usize = 10_000;
/// The limits of a network that is cached: on its rows times its hops, and on its hops.
const MAX_CACHED_SIZE: usize = 1000;
const MAX_CACHED_HOPS: usize = 2;
const MAX_CACHED_NETWORKS: usize = 16;

/// The latest small networks, the most recent last. A thread that finds it locked does without.
static CACHE: Mutex<Vec<(Topology, Py<Network>)>> = Mutex::new(Vec::new());

pub struct Structure {
    pub network: network::Network,
    pub layouts: Layouts,
    is_large: bool,
    idle_solver: Mutex<Solver>,
}

impl Structure {
    /// Whether one step of a solve may be too long for Ctrl-C to wait for.
    pub fn is_slow(&self) -> bool {
        self.is_large || self.network.links >= MANY_LINKS || !self.network.lists_all_paths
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

type Indices<'py> = Bound<'py, PyArray1<i64>>;

fn indices(array: &Indices<'_>) -> PyResult<Vec<u32>> {
    copied(array, |index| u32::try_from(index).unwrap_or(u32::MAX))
}

fn is_small(topology: &Topology) -> bool {
    let Topology { cells, user_cell, source, stations, max_hops, .. } = topology;
    (cells + user_cell.len() + source.len() + stations.len()) * max_hops.max(&1) <= MAX_CACHED_SIZE
        && *max_hops <= MAX_CACHED_HOPS
}

fn find_in_cache(py: Python<'_>, topology: &Topology) -> Option<Py<Network>> {
    let mut known = CACHE.try_lock().ok()?;
    let position = known.iter().rposition(|(key, _)| key == topology)?;
    known[position..].rotate_left(1);
    Some(known.last()?.1.clone_ref(py))
}

fn analyse(py: Python<'_>, topology: Topology) -> PyResult<Py<Network>> {
    let analyse = |_: Interrupt| network::Network::new(topology);
    let network = running::run_inline(py, |_| Ok(()), analyse)?;
    let is_large = network.routes + network.cells + network.links >= LARGE;
    let (layouts, idle_solver) = Default::default();
    Py::new(py, Network(Arc::new(Structure { network, layouts, is_large, idle_solver })))
}

/// Returns the evicted network, which must be dropped without the lock.
fn insert_in_cache(topology: Topology, network: Py<Network>) -> Option<Py<Network>> {
    let mut known = CACHE.try_lock().ok()?;
    known.push((topology, network));
    (known.len() > MAX_CACHED_NETWORKS).then(|| known.remove(0).1)
}

/// A loop that builds its small problems anew still analyses their network only once.
///
/// `columns` are the users' cells, the links' sources and targets, and the channels' users and stations.
#[pyfunction]
pub fn analyse_network(
    py: Python<'_>,
    cells: usize,
    max_hops: usize,
    columns: (Indices<'_>, Indices<'_>, Indices<'_>, Indices<'_>, Indices<'_>),
) -> PyResult<Py<Network>> {
    let topology = Topology {
        cells,
        user_cell: indices(&columns.0)?,
        source: indices(&columns.1)?,
        target: indices(&columns.2)?,
        channel_user: indices(&columns.3)?,
        stations: indices(&columns.4)?,
        max_hops,
    };
    if !is_small(&topology) {
        return analyse(py, topology);
    }
    if let Some(known) = find_in_cache(py, &topology) {
        return Ok(known);
    }
    let network = analyse(py, topology.clone())?;
    insert_in_cache(topology, network.clone_ref(py));
    Ok(network)
}
