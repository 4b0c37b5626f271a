//! A solved batch.

use crate::fields::{RawReason, floats, integers, joined_column, position, raw_reason};
use crate::problem::RawProblem;
use crate::running;
use crate::settings::{Options, settings};
use coopmec_model::allocation::{CELL_FIELDS, USER_FIELDS};
use coopmec_model::problem::COLUMN_NAMES;
use coopmec_model::solution::{Reason, Solution};
use numpy::{IntoPyArray, PyArray1, PyArrayMethods, PyReadonlyArray1};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

#[pyclass(frozen, module = "coopmec_fast._native")]
pub struct RawBatch {
    /// Each without its users and cells, which are in `columns`.
    solutions: Vec<Solution>,
    columns: Vec<Py<PyArray1<f64>>>,
}

impl RawBatch {
    pub fn from_stacked(py: Python<'_>, stacked: coopmec_core::Stacked) -> Self {
        let columns = stacked.columns.into_iter().map(|column| column.into_pyarray(py).unbind()).collect();
        Self { solutions: stacked.solutions.into_iter().flatten().collect(), columns }
    }
}

#[pymethods]
impl RawBatch {
    /// Solves `size` problems. `varied` holds each column flattened, or None where it is the
    /// problem's own. `progress` is told the number of finished rows now and then.
    #[new]
    fn new(
        py: Python<'_>,
        problem: &RawProblem,
        varied: [Option<PyReadonlyArray1<'_, f64>>; COLUMN_NAMES.len()],
        size: usize,
        options: Options,
        progress: Py<PyAny>,
    ) -> PyResult<Self> {
        let mut batch = coopmec_core::Batch { base: problem.0.problem(), varied: Default::default(), size };
        for (slot, values) in batch.varied.iter_mut().zip(&varied) {
            *slot = values.as_ref().map(|values| values.as_slice()).transpose()?;
        }
        let (layouts, settings, done) = (&problem.0.structure.layouts, settings(options), AtomicUsize::new(0));
        batch.check().map_err(PyValueError::new_err)?;
        let stacked = running::run_inline(
            py,
            |py| progress.call1(py, (done.load(Relaxed),)).map(drop),
            |interrupted| coopmec_core::solve_batch(&batch, layouts, &settings, &done, interrupted),
        )?;
        Ok(Self::from_stacked(py, stacked))
    }

    /// By row, for the rows that are not optimal.
    fn reasons(&self) -> BTreeMap<usize, RawReason> {
        let not_optimal = self.solutions.iter().enumerate().filter(|(_, solution)| solution.reason != Reason::None);
        not_optimal.map(|(row, solution)| (row, raw_reason(&solution.reason))).collect()
    }

    /// A field of every solution, flattened. The status is its position in `Status`.
    fn column<'py>(&self, py: Python<'py>, name: &str) -> PyResult<Bound<'py, PyAny>> {
        let each = |value: fn(&Solution) -> f64| floats(py, self.solutions.iter().map(value));
        let counts = |value: fn(&Solution) -> usize| integers(py, self.solutions.iter().map(|one| value(one) as i64));
        let stacked =
            position(&USER_FIELDS, name).or(position(&CELL_FIELDS, name).map(|field| USER_FIELDS.len() + field));
        Ok(match (name, stacked.map(|field| self.columns[field].bind(py))) {
            ("status", _) => counts(|solution| solution.status as usize),
            ("iterations", _) => counts(|solution| solution.iterations),
            ("flow_count", _) => counts(|solution| solution.allocation.flows.len()),
            ("cost_j", _) => each(|solution| solution.allocation.cost_j),
            ("energy_j", _) => each(|solution| solution.allocation.energy_j),
            ("lower_bound_j", _) => each(|solution| solution.lower_bound_j),
            ("run_at" | "via", Some(column)) => {
                integers(py, column.try_readonly()?.as_slice()?.iter().map(|&at| at as i64))
            }
            (_, Some(column)) => column.clone().into_any(),
            _ => joined_column(py, &self.solutions, name)?,
        })
    }
}
