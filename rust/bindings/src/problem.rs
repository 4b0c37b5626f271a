//! A problem in the solver's own form.

use crate::arrays::append_numbers;
use crate::network::{Network, Structure};
use crate::progress::Reporter;
use crate::running;
use crate::settings::{Options, settings};
use crate::solution::RawSolution;
use coopmec_blocks::layout::Layout;
use coopmec_core::can_be_served;
use coopmec_model::allocation::Allocation;
use coopmec_model::problem::{Access, COLUMN_NAMES, Columns, Problem, Tasks, rows, table};
use coopmec_model::settings::{Failure, Interrupt};
use pyo3::exceptions::{PyKeyError, PyValueError};
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyDict, PyString};
use std::sync::Arc;

#[derive(Clone)]
pub struct ProblemData {
    pub structure: Arc<Structure>,
    /// All columns end to end, since an allocation for each would add a tenth to a small solve.
    values: Arc<Vec<f64>>,
    /// Those that `replace` has swapped, by their indices.
    swapped: Vec<(usize, Arc<Vec<f64>>)>,
    access: Access,
    tasks: Tasks,
}

impl ProblemData {
    pub fn problem(&self) -> Problem<'_> {
        let (network, mut values) = (&self.structure.network, &self.values[..]);
        let mut columns = std::array::from_fn(|index| values.split_off(..rows(network, index)).unwrap_or_default());
        for (index, values) in &self.swapped {
            columns[*index] = values;
        }
        Problem { network, columns: Columns(columns), access: self.access, tasks: self.tasks }
    }

    pub fn layout(&self) -> Result<&Layout, Failure> {
        self.structure.layouts.get(&self.structure.network, &self.problem().columns, &|| false)
    }
}

/// Appends the column at `index`, which is an array of doubles or of integers.
fn append(values: &mut Vec<f64>, rows: usize, index: usize, array: &Bound<'_, PyAny>) -> PyResult<()> {
    let start = values.len();
    append_numbers(values, array)?;
    if values.len() - start != rows {
        return Err(PyValueError::new_err(format!("{} must have {rows} rows", COLUMN_NAMES[index])));
    }
    Ok(())
}

/// The columns' names as Python's own strings, which a dict finds without hashing or comparing them.
fn keys(py: Python<'_>) -> &[Py<PyString>] {
    static KEYS: PyOnceLock<Vec<Py<PyString>>> = PyOnceLock::new();
    KEYS.get_or_init(py, || COLUMN_NAMES.iter().map(|name| PyString::intern(py, name).unbind()).collect())
}

#[pyclass(frozen, module = "coopmec_fast._native")]
pub struct RawProblem(pub Arc<ProblemData>);

#[pymethods]
impl RawProblem {
    /// Each table is given as its columns by name.
    #[new]
    fn new(
        network: &Network,
        access: &str,
        tasks: &str,
        cells: &Bound<'_, PyDict>,
        users: &Bound<'_, PyDict>,
        links: &Bound<'_, PyDict>,
        channels: &Bound<'_, PyDict>,
    ) -> PyResult<Self> {
        let access = match access {
            "tdma" => Access::Tdma,
            "fdma" => Access::Fdma,
            "dedicated" => Access::Dedicated,
            _ => return Err(PyValueError::new_err(format!("unknown access {access}"))),
        };
        let tasks = match tasks {
            "split" => Tasks::Split,
            "whole" => Tasks::Whole,
            _ => return Err(PyValueError::new_err(format!("unknown tasks {tasks}"))),
        };
        let structure = Arc::clone(&network.0);
        let counts: [usize; COLUMN_NAMES.len()] = std::array::from_fn(|index| rows(&structure.network, index));
        let mut values = Vec::with_capacity(counts.iter().sum());
        for (index, (key, rows)) in keys(cells.py()).iter().zip(counts).enumerate().filter(|(_, (_, rows))| *rows > 0) {
            let array = [cells, users, links, channels][table(index)].get_item(key)?;
            append(&mut values, rows, index, &array.ok_or_else(|| PyKeyError::new_err(COLUMN_NAMES[index]))?)?;
        }
        Ok(Self(Arc::new(ProblemData { structure, values: Arc::new(values), swapped: Vec::new(), access, tasks })))
    }

    /// The same problem with some columns swapped. It shares the others.
    fn replace(&self, columns: &Bound<'_, PyDict>) -> PyResult<Self> {
        let mut data = ProblemData::clone(&self.0);
        for (name, array) in columns {
            let (name, mut values) = (name.cast::<PyString>()?.to_str()?, Vec::new());
            let index = COLUMN_NAMES.iter().position(|&known| known == name);
            let index = index.ok_or_else(|| PyKeyError::new_err(name.to_owned()))?;
            append(&mut values, rows(&data.structure.network, index), index, &array)?;
            data.swapped.retain(|(position, _)| *position != index);
            data.swapped.push((index, Arc::new(values)));
        }
        Ok(Self(Arc::new(data)))
    }

    /// The users who cannot be served even with the network to themselves, and those for whom only a solve can tell.
    fn unservable_users(&self, py: Python<'_>) -> PyResult<(Vec<usize>, Vec<usize>)> {
        let answers = running::run_inline(py, |_| Ok(()), |interrupted| can_be_served(&self.0.problem(), interrupted))?;
        let users_with = |answer| (0..answers.len()).filter(|&user| answers[user] == answer).collect();
        Ok((users_with(Some(false)), users_with(None)))
    }

    /// See [`Reporter`] for `make_display` and `log`.
    #[pyo3(signature = (options, warm_start=None, make_display=None, log=None))]
    fn solve(
        &self,
        py: Python<'_>,
        options: Options,
        warm_start: Option<&RawSolution>,
        make_display: Option<Py<PyAny>>,
        log: Option<Py<PyAny>>,
    ) -> PyResult<RawSolution> {
        let reporter = Reporter::new(log, make_display);
        let monitor = Arc::clone(&reporter.monitor);
        let (data, settings, network) = (Arc::clone(&self.0), settings(options), &self.0.structure.network);
        let fits = |earlier: &Allocation| (earlier.cells.len(), earlier.users.len()) == (network.cells, network.users);
        let earlier = warm_start.map(|earlier| Arc::clone(&earlier.0)).filter(|earlier| fits(&earlier.allocation));
        let solve = move |interrupted: Interrupt| {
            let (earlier, structure) = (earlier.as_ref().map(|earlier| &earlier.allocation), &data.structure);
            structure.with_solver(|solver| {
                solver.solve(&data.problem(), &structure.layouts, &settings, earlier, interrupted, Some(&monitor))
            })
        };
        let tick = |py: Python<'_>| reporter.update(py);
        let result = match self.0.structure.is_slow() {
            true => running::run_detached(py, tick, solve),
            false => running::run_inline(py, tick, solve),
        };
        let closed = reporter.close(py);
        result.and_then(|solution| closed.map(|()| solution.into()))
    }
}
