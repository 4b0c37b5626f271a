//! A network and a problem in the solver's own form.

use crate::running;
use crate::settings::{Options, settings};
use crate::solution::Answer;
use coopmec_core::Solver;
use coopmec_floor::layout::{Layout, Layouts};
use coopmec_floor::model::allocation::Allocation;
use coopmec_floor::model::network;
use coopmec_floor::model::problem::{Access, COLUMN_NAMES, Columns, Problem, Tasks};
use coopmec_floor::settings::{Failure, Interrupt};
use numpy::{PyArray1, PyArrayMethods, PyReadonlyArray1};
use pyo3::exceptions::{PyKeyError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString};
use std::borrow::Cow;
use std::sync::{Arc, Mutex};

/// From this many routes, cells and links on, work runs on its own thread and its memory is not kept.
const LARGE: usize = 600_000;
/// From this many links on, one factorisation may be long even so.
const MANY_LINKS: usize = 10_000;

pub struct Structure {
    network: network::Network,
    pub layouts: Layouts,
    is_large: bool,
    idle_solver: Mutex<Solver>,
}

impl Structure {
    /// Lends out the kept solver. A second thread gets a fresh one, and never waits.
    fn with_solver<T>(&self, work: impl FnOnce(&mut Solver) -> T) -> T {
        match self.idle_solver.try_lock() {
            Ok(mut solver) if !self.is_large => work(&mut solver),
            _ => work(&mut Solver::default()),
        }
    }
}

#[pyclass(frozen, weakref, module = "coopmec_fast._native")]
pub struct Network(Arc<Structure>);

fn indices(array: &PyReadonlyArray1<'_, i64>) -> PyResult<Vec<u32>> {
    Ok(array.as_slice()?.iter().map(|&index| u32::try_from(index).unwrap_or(u32::MAX)).collect())
}

#[pymethods]
impl Network {
    #[new]
    fn new(
        py: Python<'_>,
        cells: usize,
        cell: PyReadonlyArray1<'_, i64>,
        source: PyReadonlyArray1<'_, i64>,
        target: PyReadonlyArray1<'_, i64>,
        max_hops: usize,
    ) -> PyResult<Self> {
        let (cell, source, target) = (indices(&cell)?, indices(&source)?, indices(&target)?);
        let analyse =
            |_: Interrupt| network::Network::new(cells, cell, source, target, max_hops).map_err(Failure::TooLarge);
        let network = running::here(py, |_| Ok(()), analyse)?;
        let is_large = network.routes() + network.cells + network.links >= LARGE;
        Ok(Self(Arc::new(Structure { network, layouts: Layouts::default(), is_large, idle_solver: Mutex::default() })))
    }
}

#[derive(Clone)]
pub struct Data {
    pub structure: Arc<Structure>,
    columns: [Arc<[f64]>; COLUMN_NAMES.len()],
    access: Access,
    tasks: Tasks,
}

impl Data {
    pub fn problem(&self) -> Problem<'_> {
        let columns = Columns(std::array::from_fn(|index| &self.columns[index][..]));
        Problem { network: &self.structure.network, columns, access: self.access, tasks: self.tasks }
    }

    pub fn layout(&self) -> Result<&Layout, Failure> {
        self.structure.layouts.get(&self.structure.network, &self.problem().columns).map_err(Failure::TooLarge)
    }

    fn checked(self) -> PyResult<Prepared> {
        self.problem().columns.check(&self.structure.network).map_err(PyValueError::new_err)?;
        Ok(Prepared(Arc::new(self)))
    }
}

/// A copy of an array of doubles, or of integers as doubles.
fn copied(array: &Bound<'_, PyAny>) -> PyResult<Arc<[f64]>> {
    match array.cast::<PyArray1<f64>>() {
        // Safety: the slice is copied at once under the GIL, and columns are read-only. Registering
        // a borrow would take longer than the copy.
        Ok(floats) => Ok(unsafe { floats.as_slice() }?.into()),
        Err(_) => Ok(array.cast::<PyArray1<i64>>()?.to_vec()?.into_iter().map(|value| value as f64).collect()),
    }
}

#[pyclass(frozen, module = "coopmec_fast._native")]
pub struct Prepared(pub Arc<Data>);

#[pymethods]
impl Prepared {
    #[new]
    fn new(
        network: &Network,
        access: &str,
        tasks: &str,
        columns: [Bound<'_, PyAny>; COLUMN_NAMES.len()],
    ) -> PyResult<Self> {
        let access = match access {
            "tdma" => Access::Tdma,
            "fdma" => Access::Fdma,
            "dedicated" => Access::Dedicated,
            _ => return Err(PyValueError::new_err(format!("unknown access {access}"))),
        };
        let tasks = match tasks {
            "split" => Tasks::Split,
            "whole" => Tasks::Whole,
            _ => return Err(PyValueError::new_err(format!("unknown tasks {tasks}"))),
        };
        let mut data = Data { structure: Arc::clone(&network.0), columns: Default::default(), access, tasks };
        for (own, given) in data.columns.iter_mut().zip(&columns) {
            *own = copied(given)?;
        }
        data.checked()
    }

    /// The same problem with some columns swapped. It shares the others.
    fn replace(&self, columns: &Bound<'_, PyDict>) -> PyResult<Self> {
        let mut data = Data::clone(&self.0);
        for (name, values) in columns {
            let name: Cow<str> = name.cast::<PyString>()?.to_cow()?;
            let index = COLUMN_NAMES.iter().position(|&known| known == name);
            data.columns[index.ok_or_else(|| PyKeyError::new_err(name.to_string()))?] = copied(&values)?;
        }
        data.checked()
    }

    fn solve(&self, py: Python<'_>, options: Options, warm_start: Option<&Answer>) -> PyResult<Answer> {
        let (data, settings, network) = (Arc::clone(&self.0), settings(options), &self.0.structure.network);
        let fits = |earlier: &Allocation| (earlier.cells.len(), earlier.users.len()) == (network.cells, network.users);
        let earlier = warm_start.map(|earlier| Arc::clone(&earlier.0)).filter(|earlier| fits(&earlier.allocation));
        let solve = move |interrupted: Interrupt| {
            let (earlier, structure) = (earlier.as_ref().map(|earlier| &earlier.allocation), &data.structure);
            structure.with_solver(|solver| {
                solver.solve(&data.problem(), &structure.layouts, &settings, earlier, interrupted)
            })
        };
        let slow = self.0.structure.is_large || network.links >= MANY_LINKS;
        if slow { running::aside(py, solve) } else { running::here(py, |_| Ok(()), solve) }.map(Answer::from)
    }
}
