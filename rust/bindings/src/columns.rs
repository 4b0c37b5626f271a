//! Read-only copies of a table's columns. On a small table, NumPy's calls would cost more than a solve.
//!
//! The rules and every message are Python's. It says which ranges are valid, and checks other values itself.

use crate::arrays::copied;
use numpy::{Element, PyArray1, PyUntypedArrayMethods};
use pyo3::exceptions::{PyKeyError, PyTypeError};
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyFloat, PyInt, PyList, PyString, PyTuple};

/// Up to this many rows, filling a column is quicker than broadcasting one value.
const FEW_ROWS: usize = 1000;

struct StoredColumn<'py> {
    array: Bound<'py, PyAny>,
    /// The minimum, the maximum and the checksum.
    stats: Bound<'py, PyTuple>,
    checksum: u64,
}

#[derive(FromPyObject)]
struct ColumnRule {
    #[pyo3(item)]
    integer: bool,
    #[pyo3(item)]
    default: Option<f64>,
    /// Starts the checksum. A label has none, and may be absent.
    #[pyo3(item)]
    seed: Option<u64>,
    /// A column that lies within one of these needs no further check.
    #[pyo3(item)]
    valid_ranges: Vec<(f64, f64)>,
}

enum Input {
    Absent,
    One(f64),
    Each(Vec<f64>),
}

struct ColumnSpec {
    name: Py<PyString>,
    rule: ColumnRule,
}

impl ColumnSpec {
    /// None unless `given` is of an ordinary type and within a valid range.
    fn read(&self, given: &Bound<'_, PyAny>, max_rows: usize) -> Option<Input> {
        if given.is_none() {
            return self.rule.default.map(Input::One).or(self.rule.seed.is_none().then_some(Input::Absent));
        }
        if let Some(value) = number(given) {
            return (Some(value) == self.rule.default || self.is_valid(&[value])).then_some(Input::One(value));
        }
        numbers(given, max_rows).filter(|values| self.is_valid(values)).map(Input::Each)
    }

    fn is_valid(&self, values: &[f64]) -> bool {
        let within = |&(low, high): &(f64, f64)| values.iter().all(|value| (low..=high).contains(value));
        self.rule.valid_ranges.iter().any(within)
            && !(self.rule.integer && values.iter().any(|&value| value as i64 as f64 != value))
    }

    fn store<'py>(&self, py: Python<'py>, values: Vec<f64>) -> PyResult<StoredColumn<'py>> {
        let (min, max) = extremes(&values);
        // A column at its default counts for nothing, so that adding one keeps old fingerprints.
        let unused = values.is_empty() || (min == max && Some(min) == self.rule.default);
        let checksum = self.rule.seed.filter(|_| !unused).map_or(0, |seed| checksum(seed, &values));
        let array = match self.rule.integer {
            true => read_only(py, values.into_iter().map(|value| value as i64).collect()),
            false => read_only(py, values),
        };
        Ok(StoredColumn { array, stats: (min, max, checksum).into_pyobject(py)?, checksum })
    }

    fn constant<'py>(&self, py: Python<'py>, value: f64, rows: usize) -> PyResult<StoredColumn<'py>> {
        if rows > FEW_ROWS && Some(value) == self.rule.default {
            // A long column that is not in use takes no memory: all its rows are one value.
            let one = self.store(py, vec![value])?;
            let array = py.import("numpy")?.call_method1("broadcast_to", (&one.array, rows))?;
            return Ok(StoredColumn { array, ..one });
        }
        self.store(py, vec![value; rows])
    }
}

/// Adding 0 turns -0.0 into 0.0, so that equal problems have equal bits.
fn number(given: &Bound<'_, PyAny>) -> Option<f64> {
    let ordinary = given.is_instance_of::<PyFloat>() || given.is_exact_instance_of::<PyInt>();
    ordinary.then(|| given.extract::<f64>().ok()).flatten().map(|value| value + 0.0)
}

/// Exact types only: a subclass of ndarray may carry a mask or a unit. The limit comes before the copy, since a
/// broadcast array can have more rows than fit in memory.
fn numbers(given: &Bound<'_, PyAny>, max_rows: usize) -> Option<Vec<f64>> {
    if let Ok(floats) = given.cast_exact::<PyArray1<f64>>()
        && floats.len() <= max_rows
    {
        return copied(floats, |value| value + 0.0).ok();
    }
    if let Ok(integers) = given.cast_exact::<PyArray1<i64>>()
        && integers.len() <= max_rows
    {
        return copied(integers, |value| value as f64).ok();
    }
    given.cast_exact::<PyList>().ok()?.iter().map(|item| number(&item)).collect()
}

/// Both are NaN if any value is.
fn extremes(values: &[f64]) -> (f64, f64) {
    if values.iter().any(|value| value.is_nan()) {
        return (f64::NAN, f64::NAN);
    }
    values.iter().fold((f64::INFINITY, f64::NEG_INFINITY), |(min, max), &value| (min.min(value), max.max(value)))
}

/// Never 0. Solution files hold sums of these, so the formula must not change.
fn checksum(seed: u64, values: &[f64]) -> u64 {
    let mix = |sum: u64, bits: u64| {
        let product = (sum ^ bits).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        product ^ (product >> 29)
    };
    mix(values.iter().fold(mix(seed, 0), |sum, value| mix(sum, value.to_bits())), seed) | 1
}

/// NumPy does not own the memory, and so refuses to make the array writable again.
fn read_only<T: Element>(py: Python<'_>, values: Vec<T>) -> Bound<'_, PyAny> {
    let array = PyArray1::from_vec(py, values);
    // Safety: nothing else refers to the new array. Registering a borrow would take as long as making it.
    unsafe { (*array.as_array_ptr()).fields.flags &= !numpy::npyffi::NPY_ARRAY_WRITEABLE };
    array.into_any()
}

/// The columns of one kind of table.
#[pyclass(frozen, module = "coopmec_fast._native")]
pub struct ColumnStore {
    columns: Vec<ColumnSpec>,
    max_rows: usize,
    /// The statistics of a table whose columns are at their defaults. A copy is cheaper than a dict that grows.
    unused_stats: Py<PyDict>,
}

impl ColumnStore {
    /// The column at `position` is tried first, since a constructor gives them all in their order.
    fn column_near(&self, position: usize, name: &Bound<'_, PyAny>) -> Option<&ColumnSpec> {
        self.columns.get(position).filter(|column| column.name.is(name)).or_else(|| self.column(name))
    }

    fn column(&self, name: &Bound<'_, PyAny>) -> Option<&ColumnSpec> {
        // A keyword in source code is the very same string.
        let same = self.columns.iter().find(|column| column.name.is(name));
        same.or_else(|| self.columns.iter().find(|column| name.eq(&column.name).unwrap_or(false)))
    }
}

#[pymethods]
impl ColumnStore {
    #[new]
    fn new(rules: &Bound<'_, PyDict>, max_rows: usize) -> PyResult<Self> {
        let mut columns = Vec::new();
        for (name, rule) in rules {
            let name = PyString::intern(rules.py(), name.extract()?).unbind();
            columns.push(ColumnSpec { name, rule: rule.extract()? });
        }
        let unused_stats = PyDict::new(rules.py());
        for ColumnSpec { name, rule, .. } in columns.iter().filter(|column| column.rule.seed.is_some()) {
            unused_stats.set_item(name, rule.default.map(|value| (value, value, 0)))?;
        }
        Ok(Self { columns, max_rows, unused_stats: unused_stats.unbind() })
    }

    /// A copy of an array, whatever its values, and its statistics.
    fn store<'py>(
        &self,
        name: &Bound<'py, PyAny>,
        values: &Bound<'py, PyAny>,
    ) -> PyResult<(Bound<'py, PyAny>, Bound<'py, PyTuple>)> {
        let column = self.column(name).ok_or_else(|| PyKeyError::new_err(name.to_string()))?;
        let values = numbers(values, usize::MAX).ok_or_else(|| PyTypeError::new_err("not an ndarray of numbers"))?;
        column.store(name.py(), values).map(|stored| (stored.array, stored.stats))
    }

    /// If all of `given` is within valid ranges and of one length, puts it into `state`, a table's attributes, with
    /// `_rows`, `_all_scalar`, `_stats` and `_checksum`. Otherwise changes nothing and returns false.
    fn fill(&self, state: &Bound<'_, PyDict>, given: &Bound<'_, PyDict>, mut rows: Option<usize>) -> PyResult<bool> {
        let mut read = Vec::with_capacity(given.len());
        for (position, (name, values)) in given.iter().enumerate() {
            let Some((column, values)) = self
                .column_near(position, &name)
                .and_then(|column| Some((column, column.read(&values, self.max_rows)?)))
            else {
                return Ok(false);
            };
            if matches!(&values, Input::Each(each) if each.len() != *rows.get_or_insert(each.len())) {
                return Ok(false);
            }
            read.push((name, column, values));
        }
        if rows.is_some_and(|rows| rows > self.max_rows) {
            return Ok(false);
        }
        write(state, read, rows, self.unused_stats.bind(state.py())).map(|()| true)
    }
}

fn write(
    state: &Bound<'_, PyDict>,
    read: Vec<(Bound<'_, PyAny>, &ColumnSpec, Input)>,
    rows: Option<usize>,
    unused_stats: &Bound<'_, PyDict>,
) -> PyResult<()> {
    let py = state.py();
    let earlier = state.get_item(intern!(py, "_stats"))?.map(Bound::cast_into::<PyDict>).transpose()?;
    let all_stats = earlier.as_ref().unwrap_or(unused_stats).copy()?;
    // Python's sums of checksums do not wrap.
    let sum = state.get_item(intern!(py, "_checksum"))?.map(|sum| sum.bitand(u64::MAX)?.extract::<u64>());
    let mut checksum = sum.transpose()?.unwrap_or(0);
    for (name, column, values) in read {
        let stored = match values {
            Input::Absent => {
                state.set_item(name, py.None())?;
                continue;
            }
            Input::One(value) => column.constant(py, value, rows.unwrap_or(1))?,
            Input::Each(values) => column.store(py, values)?,
        };
        if let Some(earlier) = &earlier
            && let Some(replaced) = earlier.get_item(&name)?
        {
            checksum = checksum.wrapping_sub(replaced.cast::<PyTuple>()?.get_borrowed_item(2)?.extract()?);
        }
        checksum = checksum.wrapping_add(stored.checksum);
        state.set_item(&name, stored.array)?;
        if earlier.is_some() || stored.checksum != 0 || column.rule.default.is_none() || rows == Some(0) {
            all_stats.set_item(name, stored.stats)?;
        }
    }
    state.set_item(intern!(py, "_rows"), rows.unwrap_or(1))?;
    state.set_item(intern!(py, "_all_scalar"), rows.is_none())?;
    state.set_item(intern!(py, "_checksum"), checksum)?;
    state.set_item(intern!(py, "_stats"), all_stats)
}
