//! A problem in the solver's own form.

use crate::running;
use crate::settings::{Options, settings};
use crate::solution::Answer;
use coopmec_core::{Allocation, COLUMN_NAMES, Columns, Interrupt, Network, Solver};
use numpy::{PyArrayMethods, PyReadonlyArray1};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use std::sync::{Arc, Mutex};

/// From this many users, cells and links on, work runs on its own thread and its memory is not kept.
const LARGE: usize = 150_000;
/// From this many links on, one factorisation may be long even so.
const MANY_LINKS: usize = 10_000;

pub struct Data {
    pub network: Network,
    columns: Vec<Vec<f64>>,
    idle_solver: Mutex<Solver>,
}

impl Data {
    pub fn columns(&self) -> Columns<'_> {
        Columns(std::array::from_fn(|index| &self.columns[index][..]))
    }

    fn is_large(&self) -> bool {
        self.network.users + self.network.cells + self.network.links >= LARGE
    }

    /// Lends out the kept solver. A second thread gets a fresh one, and never waits.
    fn with_solver<T>(&self, work: impl FnOnce(&mut Solver) -> T) -> T {
        match self.idle_solver.try_lock() {
            Ok(mut solver) if !self.is_large() => work(&mut solver),
            _ => work(&mut Solver::default()),
        }
    }
}

#[pyclass(frozen, module = "coopmec_fast._native")]
pub struct Prepared(pub Arc<Data>);

fn indices(array: &PyReadonlyArray1<'_, i64>) -> PyResult<Vec<u32>> {
    Ok(array.as_slice()?.iter().map(|&index| u32::try_from(index).unwrap_or(u32::MAX)).collect())
}

#[pymethods]
impl Prepared {
    #[new]
    fn new(
        py: Python<'_>,
        cell: PyReadonlyArray1<'_, i64>,
        source: PyReadonlyArray1<'_, i64>,
        target: PyReadonlyArray1<'_, i64>,
        columns: [PyReadonlyArray1<'_, f64>; COLUMN_NAMES.len()],
    ) -> PyResult<Self> {
        let (cell, source, target) = (indices(&cell)?, indices(&source)?, indices(&target)?);
        let columns = columns.iter().map(|column| column.to_vec()).collect::<Result<Vec<_>, _>>()?;
        let (cells, slow) = (columns[0].len(), cell.len() >= LARGE || source.len() >= MANY_LINKS);
        let analyse = move |_: Interrupt| Ok(Network::new(cells, &cell, &source, &target));
        let network = if slow { running::aside(py, analyse) } else { running::here(py, |_| Ok(()), analyse) };
        let data = Data { network: network?.map_err(PyValueError::new_err)?, columns, idle_solver: Mutex::default() };
        data.network.check(&data.columns()).map_err(PyValueError::new_err)?;
        Ok(Self(Arc::new(data)))
    }

    fn solve(&self, py: Python<'_>, options: Options, warm_start: Option<&Answer>) -> PyResult<Answer> {
        let (data, settings, network) = (Arc::clone(&self.0), settings(options), &self.0.network);
        let fits = |earlier: &Allocation| (earlier.cells.len(), earlier.users.len()) == (network.cells, network.users);
        let earlier = warm_start.map(|earlier| Arc::clone(&earlier.0)).filter(|earlier| fits(&earlier.allocation));
        let solve = move |interrupted: Interrupt| {
            let earlier = earlier.as_ref().map(|earlier| &earlier.allocation);
            data.with_solver(|solver| solver.solve(&data.network, &data.columns(), &settings, earlier, interrupted))
        };
        let slow = self.0.is_large() || network.links >= MANY_LINKS;
        if slow { running::aside(py, solve) } else { running::here(py, |_| Ok(()), solve) }.map(Answer::from)
    }
}
