//! Hands a solve's progress to Python: the lines of a log, or else the gap of a solve that lasts.

use coopmec_model::progress::Monitor;
use pyo3::prelude::*;
use std::sync::{Arc, OnceLock};

pub struct Reporter {
    pub monitor: Arc<Monitor>,
    /// Takes a list of lines.
    log: Option<Py<PyAny>>,
    /// Makes an object with `update(cost_j, bound_j)` and `close()`. A solve that ends before its first poll never
    /// calls it.
    make_display: Option<Py<PyAny>>,
    display: OnceLock<Py<PyAny>>,
}

impl Reporter {
    pub fn new(log: Option<Py<PyAny>>, make_display: Option<Py<PyAny>>) -> Self {
        Self { monitor: Arc::new(Monitor::new(log.is_some())), log, make_display, display: OnceLock::new() }
    }

    /// For each poll.
    pub fn update(&self, py: Python<'_>) -> PyResult<()> {
        if let (Some(make), None) = (&self.make_display, self.display.get()) {
            let display = make.call0(py)?;
            self.display.get_or_init(|| display);
        }
        if let Some(display) = self.display.get() {
            display.call_method1(py, "update", <(f64, f64)>::from(self.monitor.cost_and_bound()))?;
        }
        self.flush_log(py)
    }

    /// For the end of a solve, whether or not it has a result.
    pub fn close(&self, py: Python<'_>) -> PyResult<()> {
        if let Some(display) = self.display.get() {
            display.call_method0(py, "close")?;
        }
        self.flush_log(py)
    }

    fn flush_log(&self, py: Python<'_>) -> PyResult<()> {
        let Some(log) = &self.log else { return Ok(()) };
        let lines = self.monitor.take_lines().into_iter().map(|(seconds, at)| {
            (
                at.iterations,
                at.nodes,
                at.objective_j,
                at.complementarity_j,
                at.residual_j,
                at.cost_j,
                at.bound_j,
                seconds,
            )
        });
        log.call1(py, (lines.collect::<Vec<_>>(),)).map(drop)
    }
}
