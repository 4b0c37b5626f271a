//! The choice of sites.

use crate::batch::RawBatch;
use crate::fields::raw_reason;
use crate::problem::RawProblem;
use crate::running;
use crate::settings::{Options, settings};
use coopmec_core::{Batch, Stacked};
use coopmec_model::problem::COLUMN_NAMES;
use coopmec_model::settings::Interrupt;
use coopmec_planning::{Plan, Planning};
use numpy::PyReadonlyArray1;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use std::sync::{Arc, Mutex};

/// The position of the status in `Status`, the reason for it, the built sites, the cost, the bound, and the solutions.
type RawPlan = (usize, &'static str, Vec<bool>, f64, f64, RawBatch);

/// `varied` is as for a batch, with one problem for each of `shares`. `sites` holds the build costs, the budget and any
/// warm start. `progress` is told the best cost and the bound now and then.
#[pyfunction]
pub fn plan(
    py: Python<'_>,
    problem: &RawProblem,
    varied: [Option<PyReadonlyArray1<'_, f64>>; COLUMN_NAMES.len()],
    shares: Vec<f64>,
    sites: (Vec<f64>, f64, Option<Vec<bool>>),
    options: Options,
    progress: Py<PyAny>,
) -> PyResult<RawPlan> {
    let (data, (build_cost, budget, warm_start)) = (Arc::clone(&problem.0), sites);
    // The work may outlive this call by a moment, so it gets copies.
    let varied = varied.map(|values| values.map(|values| values.as_array().to_vec()));
    let (network, size) = (&problem.0.structure.network, shares.len());
    let slices = varied.each_ref().map(Option::as_deref);
    Batch { base: data.problem(), varied: slices, size }.check().map_err(PyValueError::new_err)?;
    if size == 0 || build_cost.len() != network.cells || warm_start.as_ref().is_some_and(|w| w.len() != network.cells) {
        return Err(PyValueError::new_err("a plan needs a scenario, and one build cost for each cell"));
    }
    let latest = Arc::new(Mutex::new((f64::INFINITY, 0.0)));
    let reported = Arc::clone(&latest);
    let work = move |interrupted: Interrupt| {
        let batch = Batch { base: data.problem(), varied: varied.each_ref().map(Option::as_deref), size };
        let planning = Planning {
            scenarios: &(0..size).map(|row| batch.problem(row)).collect::<Vec<_>>(),
            layouts: &data.structure.layouts,
            shares: &shares,
            build_cost: &build_cost,
            budget,
            warm_start: warm_start.as_deref(),
        };
        let report = |cost_j, bound_j| reported.lock().into_iter().for_each(|mut latest| *latest = (cost_j, bound_j));
        coopmec_planning::plan(&planning, &settings(options), interrupted, &report)
    };
    let tick = |py: Python<'_>| progress.call1(py, latest.lock().map_or((f64::INFINITY, 0.0), |own| *own)).map(drop);
    let Plan { status, reason, built, solutions, cost_j, lower_bound_j } = running::run_detached(py, tick, work)?;
    let mut stacked = Stacked::new(network, size);
    let mut rows = stacked.rows();
    solutions.into_iter().enumerate().for_each(|(row, solution)| rows.put(row, solution));
    Ok((status as usize, raw_reason(&reason).0, built, cost_j, lower_bound_j, RawBatch::from_stacked(py, stacked)))
}
