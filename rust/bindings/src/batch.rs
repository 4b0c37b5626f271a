//! A solved batch.

use crate::problem::Prepared;
use crate::running;
use crate::settings::{Options, settings};
use crate::solution::Answer;
use coopmec_core::{CELL_FIELDS, COLUMN_NAMES, CellResult, Solution, USER_FIELDS, UserResult};
use numpy::{IntoPyArray, PyArray1, PyArrayMethods, PyReadonlyArray1};
use pyo3::exceptions::{PyIndexError, PyKeyError, PyValueError};
use pyo3::prelude::*;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

#[pyclass(frozen, module = "coopmec_fast._native")]
pub struct Batch {
    /// Each without its users and cells, which are in `columns`.
    solutions: Vec<Solution>,
    columns: Vec<Py<PyArray1<f64>>>,
}

impl Batch {
    /// One problem's part of each column.
    fn row(&self, py: Python<'_>, index: usize) -> PyResult<Vec<Vec<f64>>> {
        let part = |column: &Py<PyArray1<f64>>| {
            let column = column.bind(py).try_readonly()?;
            let values = column.as_slice()?;
            let width = values.len() / self.solutions.len();
            Ok(values[index * width..][..width].to_vec())
        };
        self.columns.iter().map(part).collect()
    }
}

#[pymethods]
impl Batch {
    /// Solves `size` problems. `varied` holds each column flattened, or None where it is the
    /// problem's own. `progress` is told the number of finished rows now and then.
    #[new]
    fn new(
        py: Python<'_>,
        problem: &Prepared,
        varied: [Option<PyReadonlyArray1<'_, f64>>; COLUMN_NAMES.len()],
        size: usize,
        options: Options,
        progress: Py<PyAny>,
    ) -> PyResult<Self> {
        let mut batch = coopmec_core::Batch { base: problem.0.columns(), varied: Default::default(), size };
        for (slot, values) in batch.varied.iter_mut().zip(&varied) {
            *slot = values.as_ref().map(|values| values.as_slice()).transpose()?;
        }
        let (network, settings, done) = (&problem.0.network, settings(options), AtomicUsize::new(0));
        batch.check(network).map_err(PyValueError::new_err)?;
        let stacked = running::here(
            py,
            |py| progress.call1(py, (done.load(Relaxed),)).map(drop),
            |interrupted| coopmec_core::solve_batch(network, &batch, &settings, &done, interrupted),
        )?;
        let columns = stacked.columns.into_iter().map(|column| column.into_pyarray(py).unbind()).collect();
        Ok(Self { solutions: stacked.solutions.into_iter().flatten().collect(), columns })
    }

    fn answer(&self, py: Python<'_>, index: usize) -> PyResult<Answer> {
        let mut solution = self.solutions.get(index).ok_or_else(|| PyIndexError::new_err(index))?.clone();
        let row = self.row(py, index)?;
        let (users, cells) = row.split_at(USER_FIELDS.len());
        solution.allocation.users =
            (0..users[0].len()).map(|user| UserResult::from_fn(|field| users[field][user])).collect();
        solution.allocation.cells =
            (0..cells[0].len()).map(|cell| CellResult::from_fn(|field| cells[field][cell])).collect();
        Ok(solution.into())
    }

    /// A field of every solution, flattened. The status is its position in `Status`.
    fn column<'py>(&self, py: Python<'py>, name: &str) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let each = |value: fn(&Solution) -> f64| self.solutions.iter().map(value).collect::<Vec<_>>().into_pyarray(py);
        Ok(match name {
            "status" => each(|solution| f64::from(solution.status as u8)),
            "energy_j" => each(|solution| solution.allocation.energy_j),
            "lower_bound_j" => each(|solution| solution.lower_bound_j),
            "iterations" => each(|solution| solution.iterations as f64),
            _ => {
                let field = USER_FIELDS.iter().chain(&CELL_FIELDS).position(|&field| field == name);
                self.columns[field.ok_or_else(|| PyKeyError::new_err(name.to_owned()))?].bind(py).clone()
            }
        })
    }
}
