//! A solver's answer. Its arrays are made only when Python asks for them.

use coopmec_core::{Allocation, CellResult, Flow, Reason, Solution, Status, UserResult};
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

/// The named per-user or per-cell column of each solution, end to end.
pub fn stacked(solutions: &[Solution], name: &str) -> PyResult<Vec<f64>> {
    macro_rules! stack {
        ($rows:ident, $field:ident) => {{
            let mut values = Vec::with_capacity(solutions.iter().map(|solution| solution.allocation.$rows.len()).sum());
            solutions.iter().for_each(|solution| values.extend(solution.allocation.$rows.iter().map(|row| row.$field)));
            values
        }};
    }
    Ok(match name {
        "offloaded_bits" => stack!(users, offloaded_bits),
        "local_hz" => stack!(users, local_hz),
        "slot_s" => stack!(users, slot_s),
        "power_w" => stack!(users, power_w),
        "user_energy_j" => stack!(users, energy_j),
        "frame_s" => stack!(cells, frame_s),
        "server_price" => stack!(cells, server_price),
        "time_price" => stack!(cells, time_price),
        _ => return Err(PyKeyError::new_err(name.to_owned())),
    })
}

/// One of a list of solutions, so that a row of a batch is not copied.
#[pyclass(frozen, module = "coopmec_fast._native")]
#[derive(Clone)]
pub struct Answer {
    pub solutions: Arc<Vec<Solution>>,
    pub index: usize,
}

impl From<Solution> for Answer {
    fn from(solution: Solution) -> Self {
        Self { solutions: Arc::new(vec![solution]), index: 0 }
    }
}

impl Answer {
    pub fn get(&self) -> &Solution {
        &self.solutions[self.index]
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
        status_name(self.get().status)
    }

    #[getter]
    fn energy_j(&self) -> f64 {
        self.get().allocation.energy_j
    }

    #[getter]
    fn lower_bound_j(&self) -> f64 {
        self.get().lower_bound_j
    }

    #[getter]
    fn iterations(&self) -> usize {
        self.get().iterations
    }

    #[getter]
    fn nodes(&self) -> usize {
        self.get().nodes
    }

    /// Why the status is not optimal; for a shortage also its rows, what is needed and what there is.
    #[getter]
    fn reason(&self) -> (&'static str, Vec<u32>, f64, f64) {
        let (name, shortage) = match &self.get().reason {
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
        let flows = self.get().allocation.flows.iter();
        Ok(match name {
            "flows.user" => flows.map(|flow| i64::from(flow.user)).collect::<Vec<_>>().into_pyarray(py).into_any(),
            "flows.server" => flows.map(|flow| i64::from(flow.server)).collect::<Vec<_>>().into_pyarray(py).into_any(),
            "flows.bits" => flows.map(|flow| flow.bits).collect::<Vec<_>>().into_pyarray(py).into_any(),
            "flows.hz" => flows.map(|flow| flow.hz).collect::<Vec<_>>().into_pyarray(py).into_any(),
            _ => stacked(std::slice::from_ref(self.get()), name)?.into_pyarray(py).into_any(),
        })
    }
}
