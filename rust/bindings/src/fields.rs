//! The fields of solutions, by the names that Python knows them under.

use coopmec_model::allocation::{FLOW_FIELDS, Flow};
use coopmec_model::solution::{Cause, Reason, Solution};
use numpy::{Element, IntoPyArray, PyArrayMethods};
use pyo3::exceptions::PyKeyError;
use pyo3::prelude::*;

/// Why a status is not optimal; for a proof of infeasibility also its rows, what is needed and what there is.
pub type RawReason = (&'static str, Vec<u32>, f64, f64);

/// Pickles of batches hold these names, so they must not change.
pub fn raw_reason(reason: &Reason) -> RawReason {
    let name = match reason {
        Reason::None => "",
        Reason::TimeLimit => "time_limit",
        Reason::NodeLimit => "node_limit",
        Reason::PathLimit => "path_limit",
        Reason::Stalled => "stalled",
        Reason::NumericalLimit => "absurd_power",
        Reason::InvalidBound => "invalid_bound",
        Reason::Infeasible(proof) => {
            return (cause_name(proof.cause), proof.rows.clone(), proof.needed, proof.available);
        }
    };
    (name, Vec::new(), 0.0, 0.0)
}

fn cause_name(cause: Cause) -> &'static str {
    match cause {
        Cause::User => "user",
        Cause::Cell => "cell",
        Cause::Servers => "servers",
        Cause::Links => "links",
        Cause::Band => "band",
        Cause::Power => "power",
        Cause::Deadline => "deadline",
        Cause::Together => "together",
        Cause::Exhausted => "exhausted",
    }
}

pub fn position(fields: &[&str], name: &str) -> Option<usize> {
    fields.iter().position(|&field| field == name)
}

pub fn floats<'py>(py: Python<'py>, values: impl Iterator<Item = f64>) -> Bound<'py, PyAny> {
    values.collect::<Vec<_>>().into_pyarray(py).into_any()
}

pub fn integers<'py>(py: Python<'py>, values: impl Iterator<Item = i64>) -> Bound<'py, PyAny> {
    values.collect::<Vec<_>>().into_pyarray(py).into_any()
}

/// A field of the links, the flows or the certificate, for one solution after another.
pub fn joined_column<'py>(py: Python<'py>, solutions: &[Solution], name: &str) -> PyResult<Bound<'py, PyAny>> {
    let allocations = solutions.iter().map(|solution| &solution.allocation);
    let certificates = solutions.iter().map(|solution| &solution.certificate);
    let flows = allocations.clone().flat_map(|allocation| &allocation.flows);
    let each = |index: fn(&Flow) -> u32| integers(py, flows.clone().map(|flow| i64::from(index(flow))));
    Ok(match name {
        "link_price" => floats(py, allocations.flat_map(|allocation| &allocation.link_prices).copied()),
        "certificate.bound_j" => floats(py, certificates.map(|certificate| certificate.bound_j)),
        "certificate.nodes" => integers(py, solutions.iter().map(|solution| solution.nodes as i64)),
        "certificate.prices" => padded(py, certificates.map(|certificate| &certificate.prices[..]).collect(), 0.0)?,
        "certificate.users" => padded(py, certificates.map(|certificate| &certificate.users[..]).collect(), 0.0)?,
        "flows.user" => each(|flow| flow.user),
        "flows.server" => each(|flow| flow.server),
        "flows.path" => {
            let paths = allocations.flat_map(|allocation| allocation.flows_with_links()).map(|(_, links)| links);
            padded(py, paths.collect(), -1_i64)?
        }
        _ => {
            let field = name.strip_prefix("flows.").and_then(|name| position(&FLOW_FIELDS, name));
            let field = field.ok_or_else(|| PyKeyError::new_err(name.to_owned()))?;
            floats(py, flows.map(|flow| flow.result.values()[field]))
        }
    })
}

/// A matrix as wide as the longest row.
fn padded<'py, T: Copy, U: Element + Copy + From<T>>(
    py: Python<'py>,
    rows: Vec<&[T]>,
    padding: U,
) -> PyResult<Bound<'py, PyAny>> {
    let width = rows.iter().map(|row| row.len()).max().unwrap_or(0);
    let mut matrix = vec![padding; rows.len() * width];
    for (index, row) in rows.iter().enumerate() {
        matrix[index * width..].iter_mut().zip(*row).for_each(|(entry, &value)| *entry = value.into());
    }
    Ok(matrix.into_pyarray(py).reshape([rows.len(), width])?.into_any())
}
