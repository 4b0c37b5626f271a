//! The fields of solutions, by the names that Python knows them under.

use coopmec_model::allocation::{Allocation, FLOW_FIELDS, Flow};
use coopmec_model::solution::{Cause, Reason};
use numpy::{IntoPyArray, PyArrayMethods};
use pyo3::exceptions::PyKeyError;
use pyo3::prelude::*;

/// Why a status is not optimal; for a proof of infeasibility also its rows, what is needed and what there is.
pub type RawReason = (&'static str, Vec<u32>, f64, f64);

pub fn raw_reason(reason: &Reason) -> RawReason {
    let name = match reason {
        Reason::None => "",
        Reason::TimeLimit => "time_limit",
        Reason::NodeLimit => "node_limit",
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

/// A field of the links or of the flows, for one allocation after another.
pub fn link_or_flow_column<'py>(
    py: Python<'py>,
    allocations: &[&Allocation],
    name: &str,
) -> PyResult<Bound<'py, PyAny>> {
    let flows = allocations.iter().flat_map(|allocation| &allocation.flows);
    let each = |index: fn(&Flow) -> u32| integers(py, flows.clone().map(|flow| i64::from(index(flow))));
    Ok(match name {
        "link_price" => floats(py, allocations.iter().flat_map(|allocation| &allocation.link_prices).copied()),
        "flows.user" => each(|flow| flow.user),
        "flows.server" => each(|flow| flow.server),
        "flows.path" => paths(py, allocations)?,
        _ => {
            let field = name.strip_prefix("flows.").and_then(|name| position(&FLOW_FIELDS, name));
            let field = field.ok_or_else(|| PyKeyError::new_err(name.to_owned()))?;
            floats(py, flows.map(|flow| flow.result.values()[field]))
        }
    })
}

fn paths<'py>(py: Python<'py>, allocations: &[&Allocation]) -> PyResult<Bound<'py, PyAny>> {
    let flows = || allocations.iter().flat_map(|allocation| allocation.flows_with_links());
    let (count, longest) = flows().fold((0, 0), |(count, longest), (_, links)| (count + 1, links.len().max(longest)));
    let mut padded = vec![-1; count * longest];
    for (row, (_, links)) in flows().enumerate() {
        padded[row * longest..].iter_mut().zip(links).for_each(|(entry, &link)| *entry = i64::from(link));
    }
    Ok(padded.into_pyarray(py).reshape([count, longest])?.into_any())
}
