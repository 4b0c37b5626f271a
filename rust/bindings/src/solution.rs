//! A solver's answer. Its arrays are made only when Python asks for them.

use coopmec_core::{Allocation, CELL_FIELDS, CellResult, Flow, Reason, Solution, Status, USER_FIELDS, UserResult};
use numpy::{IntoPyArray, PyReadonlyArray1};
use pyo3::exceptions::PyKeyError;
use pyo3::prelude::*;
use std::sync::Arc;

fn status_name(status: Status) -> &'static str {
    match status {
        Status::Optimal => "optimal",
        Status::Feasible => "feasible",
        Status::Infeasible => "infeasible",
        Status::Unsolved => "unsolved",
    }
}

/// The named per-user or per-cell column.
fn values(allocation: &Allocation, name: &str) -> Option<Vec<f64>> {
    let place = |fields: &[&str]| fields.iter().position(|&field| field == name);
    match place(&USER_FIELDS) {
        Some(field) => Some(allocation.users.iter().map(|user| user.values()[field]).collect()),
        None => place(&CELL_FIELDS).map(|field| allocation.cells.iter().map(|cell| cell.values()[field]).collect()),
    }
}

#[pyclass(frozen, module = "coopmec_fast._native")]
pub struct Answer(pub Arc<Solution>);

impl From<Solution> for Answer {
    fn from(solution: Solution) -> Self {
        Self(Arc::new(solution))
    }
}

type Floats<'py> = PyReadonlyArray1<'py, f64>;

#[pymethods]
impl Answer {
    /// An answer that holds just what a warm start reads: `(frame_s, server_price, time_price)`
    /// and the flows' `(user, server, bits)`.
    #[staticmethod]
    fn hint(users: usize, cells: [Floats<'_>; 3], flows: (Vec<u32>, Vec<u32>, Floats<'_>)) -> PyResult<Self> {
        let cells = cells[0].as_slice()?.iter().zip(cells[1].as_slice()?).zip(cells[2].as_slice()?);
        let flows = flows.0.iter().zip(&flows.1).zip(flows.2.as_slice()?);
        let allocation = Allocation {
            energy_j: 0.0,
            users: vec![UserResult::default(); users],
            cells: cells
                .map(|((&frame_s, &server_price), &time_price)| CellResult { frame_s, server_price, time_price })
                .collect(),
            flows: flows.map(|((&user, &server), &bits)| Flow { user, server, bits, hz: 0.0 }).collect(),
        };
        let (status, reason) = (Status::Unsolved, Reason::None);
        Ok(Solution { status, reason, allocation, lower_bound_j: 0.0, iterations: 0, nodes: 0 }.into())
    }

    #[getter]
    fn status(&self) -> &'static str {
        status_name(self.0.status)
    }

    #[getter]
    fn energy_j(&self) -> f64 {
        self.0.allocation.energy_j
    }

    #[getter]
    fn lower_bound_j(&self) -> f64 {
        self.0.lower_bound_j
    }

    #[getter]
    fn iterations(&self) -> usize {
        self.0.iterations
    }

    #[getter]
    fn nodes(&self) -> usize {
        self.0.nodes
    }

    /// Why the status is not optimal; for a shortage also its rows, what is needed and what there is.
    #[getter]
    fn reason(&self) -> (&'static str, Vec<u32>, f64, f64) {
        let (name, shortage) = match &self.0.reason {
            Reason::None => ("", None),
            Reason::TimeLimit => ("time_limit", None),
            Reason::NodeLimit => ("node_limit", None),
            Reason::Stalled => ("stalled", None),
            Reason::AbsurdPower => ("absurd_power", None),
            Reason::User(shortage) => ("user", Some(shortage)),
            Reason::Cell(shortage) => ("cell", Some(shortage)),
            Reason::Servers(shortage) => ("servers", Some(shortage)),
        };
        shortage.map_or((name, Vec::new(), 0.0, 0.0), |short| (name, short.rows.clone(), short.needed, short.available))
    }

    fn column<'py>(&self, py: Python<'py>, name: &str) -> PyResult<Bound<'py, PyAny>> {
        let flows = self.0.allocation.flows.iter();
        Ok(match name {
            "flows.user" => flows.map(|flow| i64::from(flow.user)).collect::<Vec<_>>().into_pyarray(py).into_any(),
            "flows.server" => flows.map(|flow| i64::from(flow.server)).collect::<Vec<_>>().into_pyarray(py).into_any(),
            "flows.bits" => flows.map(|flow| flow.bits).collect::<Vec<_>>().into_pyarray(py).into_any(),
            "flows.hz" => flows.map(|flow| flow.hz).collect::<Vec<_>>().into_pyarray(py).into_any(),
            _ => values(&self.0.allocation, name)
                .ok_or_else(|| PyKeyError::new_err(name.to_owned()))?
                .into_pyarray(py)
                .into_any(),
        })
    }
}
