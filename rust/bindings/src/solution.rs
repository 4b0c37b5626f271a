//! A solution in the solver's own form. Its arrays are made only when Python asks for them.

use crate::fields::{RawReason, floats, integers, joined_column, position, raw_reason};
use coopmec_model::allocation::{
    Allocation, CELL_FIELDS, CellResult, FLOW_FIELDS, Flow, FlowResult, USER_FIELDS, UserResult,
};
use coopmec_model::solution::{Reason, Solution, Status, bound_contradicts};
use numpy::{PyArray1, PyArrayMethods};
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString};
use std::sync::Arc;

#[pyclass(frozen, module = "coopmec_fast._native")]
pub struct RawSolution(pub Arc<Solution>);

impl From<Solution> for RawSolution {
    fn from(solution: Solution) -> Self {
        Self(Arc::new(solution))
    }
}

/// The named array, or an empty one if it is missing.
fn array(arrays: &Bound<'_, PyDict>, name: &str) -> PyResult<Vec<f64>> {
    arrays.get_item(name)?.map_or(Ok(Vec::new()), |values| Ok(values.cast::<PyArray1<f64>>()?.to_vec()?))
}

/// As many rows as the longest of the named arrays has. Missing values are 0.
fn rows<Row>(
    arrays: &Bound<'_, PyDict>,
    prefix: &str,
    names: &[&str],
    row: fn(&dyn Fn(usize) -> f64) -> Row,
) -> PyResult<Vec<Row>> {
    let columns = names.iter().map(|name| array(arrays, &format!("{prefix}{name}"))).collect::<PyResult<Vec<_>>>()?;
    let count = columns.iter().map(Vec::len).max().unwrap_or(0);
    Ok((0..count).map(|index| row(&|field| columns[field].get(index).copied().unwrap_or(0.0))).collect())
}

#[pymethods]
impl RawSolution {
    /// What a warm start reads, from a solution's arrays as flat doubles.
    #[staticmethod]
    fn from_arrays(arrays: &Bound<'_, PyDict>) -> PyResult<Self> {
        let mut allocation = Allocation {
            users: rows(arrays, "", &USER_FIELDS, |value| UserResult::from_fn(value))?,
            cells: rows(arrays, "", &CELL_FIELDS, |value| CellResult::from_fn(value))?,
            link_prices: array(arrays, "link_price")?,
            ..Allocation::default()
        };
        let ends = rows(arrays, "flows.", &["user", "server"], |value| (value(0) as u32, value(1) as u32))?;
        let (results, paths) =
            (rows(arrays, "flows.", &FLOW_FIELDS, |value| FlowResult::from_fn(value))?, array(arrays, "flows.path")?);
        let longest = paths.len() / ends.len().max(1);
        for (row, (&(user, server), result)) in ends.iter().zip(results).enumerate() {
            let links = paths[row * longest..][..longest].iter().take_while(|&&link| link >= 0.0);
            allocation.flows.push(Flow { user, server, hops: links.clone().count() as u32, result });
            allocation.path_links.extend(links.map(|&link| link as u32));
        }
        Ok(Solution::with_status(allocation, 0.0, 0.0, Reason::None).into())
    }

    #[getter]
    fn status<'py>(&self, py: Python<'py>) -> &Bound<'py, PyString> {
        match self.0.status {
            Status::Optimal => intern!(py, "optimal"),
            Status::Feasible => intern!(py, "feasible"),
            Status::Infeasible => intern!(py, "infeasible"),
            Status::Unsolved => intern!(py, "unsolved"),
        }
    }

    #[getter]
    fn cost_j(&self) -> f64 {
        self.0.allocation.cost_j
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

    #[getter]
    fn reason(&self) -> RawReason {
        raw_reason(&self.0.reason)
    }

    /// Whether the bound lies above the cost of another allocation of the same problem.
    fn contradicts(&self, cost_j: f64) -> bool {
        bound_contradicts(cost_j, self.0.lower_bound_j, self.0.allocation.priced_rhs_j)
    }

    fn column<'py>(&self, py: Python<'py>, name: &str) -> PyResult<Bound<'py, PyAny>> {
        let allocation = &self.0.allocation;
        let (users, cells) = (allocation.users.iter(), allocation.cells.iter());
        match (position(&USER_FIELDS, name), position(&CELL_FIELDS, name)) {
            _ if name == "run_at" => Ok(integers(py, users.map(|user| user.run_at as i64))),
            _ if name == "via" => Ok(integers(py, users.map(|user| user.via as i64))),
            (Some(field), _) => Ok(floats(py, users.map(|user| user.values()[field]))),
            (_, Some(field)) => Ok(floats(py, cells.map(|cell| cell.values()[field]))),
            _ => joined_column(py, std::slice::from_ref(&self.0), name),
        }
    }
}
