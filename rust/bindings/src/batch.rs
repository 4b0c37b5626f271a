//! A solved batch.

use crate::problem::Prepared;
use crate::running;
use crate::settings::{Options, settings};
use crate::solution::{Answer, stacked};
use coopmec_core::{COLUMN_NAMES, Solution};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::exceptions::{PyIndexError, PyValueError};
use pyo3::prelude::*;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

#[pyclass(frozen, module = "coopmec_fast._native")]
pub struct Batch(Arc<Vec<Solution>>);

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
        let solutions = running::here(
            py,
            |py| progress.call1(py, (done.load(Relaxed),)).map(drop),
            |interrupted| coopmec_core::solve_batch(network, &batch, &settings, &done, interrupted),
        )?;
        Ok(Self(Arc::new(solutions)))
    }

    fn answer(&self, index: usize) -> PyResult<Answer> {
        self.0.get(index).ok_or_else(|| PyIndexError::new_err(index))?;
        Ok(Answer { solutions: Arc::clone(&self.0), index })
    }

    /// A field of every solution, flattened. The status is its position in `Status`.
    fn column<'py>(&self, py: Python<'py>, name: &str) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let each = |value: fn(&Solution) -> f64| self.0.iter().map(value).collect();
        let values = match name {
            "status" => each(|solution| f64::from(solution.status as u8)),
            "energy_j" => each(|solution| solution.allocation.energy_j),
            "lower_bound_j" => each(|solution| solution.lower_bound_j),
            "iterations" => each(|solution| solution.iterations as f64),
            _ => stacked(&self.0, name)?,
        };
        Ok(values.into_pyarray(py))
    }
}
