//! A run of Algorithm 1, which Python drives round by round.

use crate::problem::{ProblemData, RawProblem};
use crate::running;
use crate::settings::{duration, simd};
use crate::solution::RawSolution;
use coopmec_core::{Record, Round, StepRule};
use coopmec_model::model::ModelStorage;
use numpy::{IntoPyArray, PyArray1};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use std::sync::Arc;
use std::time::Instant;

#[pyclass(module = "coopmec_fast._native")]
pub struct Subgradient {
    problem: Arc<ProblemData>,
    model: ModelStorage,
    run: Box<dyn coopmec_core::Subgradient>,
    history: Vec<Record>,
}

#[pymethods]
impl Subgradient {
    #[new]
    fn new(py: Python<'_>, problem: &RawProblem, step_rule: &str, step: f64) -> PyResult<Self> {
        let rule = match step_rule {
            "adaptive" => StepRule::Adaptive,
            "diminishing" => StepRule::Diminishing,
            "constant" => StepRule::Constant,
            _ => return Err(PyValueError::new_err(format!("unknown step rule {step_rule}"))),
        };
        let (problem, mut model) = (Arc::clone(&problem.0), ModelStorage::default());
        model.load(&problem.problem());
        let start = || {
            Ok(<dyn coopmec_core::Subgradient>::start(
                &model.loaded(&problem.problem()),
                problem.layout()?,
                simd(),
                rule,
                step,
            ))
        };
        let run = running::run_inline(py, |_| Ok(()), |_| start())?;
        Ok(Self { problem, model, run, history: Vec::new() })
    }

    /// Steps at one `rho`, from where the last round ended. Returns whether the prices converged,
    /// and the last `sum |Delta|`. A problem that presolve proves infeasible takes no step.
    fn run(
        &mut self,
        py: Python<'_>,
        rho: f64,
        tolerance: f64,
        max_steps: usize,
        time_limit_s: Option<f64>,
    ) -> PyResult<(bool, f64)> {
        let (round, start, limit) = (Round { rho, tolerance, max_steps }, Instant::now(), duration(time_limit_s));
        let Self { problem, model, run, history } = self;
        let converged = running::run_inline(
            py,
            |_| Ok(()),
            |interrupted| {
                let should_stop = || limit.is_some_and(|limit| start.elapsed() >= limit) || interrupted();
                Ok(run.run(&model.loaded(&problem.problem()), problem.layout()?, &round, history, &should_stop))
            },
        )?;
        Ok((converged, history.last().map_or(0.0, |record| record.mismatch_bits)))
    }

    #[getter]
    fn steps(&self) -> usize {
        self.history.len()
    }

    /// Local energy, offloading energy, `rho` and `sum |Delta|`, for one step after another.
    fn history<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<f64>> {
        let rows =
            self.history.iter().map(|step| [step.local_energy_j, step.offload_energy_j, step.rho, step.mismatch_bits]);
        rows.flatten().collect::<Vec<_>>().into_pyarray(py)
    }

    fn conclude(&mut self, py: Python<'_>, gap: f64) -> PyResult<RawSolution> {
        let Self { problem, model, run, .. } = self;
        running::run_inline(
            py,
            |_| Ok(()),
            |interrupted| run.conclude(&model.loaded(&problem.problem()), problem.layout()?, gap, interrupted),
        )
        .map(RawSolution::from)
    }
}
