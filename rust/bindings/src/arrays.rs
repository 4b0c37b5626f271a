//! Reads NumPy's memory without registering a borrow, which would take longer than the copy of a small column.

use numpy::{Element, PyArray1, PyArrayMethods};
use pyo3::prelude::*;

/// Appends the converted values of a contiguous array. `convert` must not call into Python.
pub fn copy_into<T: Element + Copy, U>(
    values: &mut Vec<U>,
    array: &Bound<'_, PyArray1<T>>,
    convert: impl Fn(T) -> U,
) -> PyResult<()> {
    // Safety: the slice is copied at once under the GIL, and Rust never writes to an array that Python can see.
    values.extend(unsafe { array.as_slice() }?.iter().map(|&value| convert(value)));
    Ok(())
}

pub fn copied<T: Element + Copy, U>(array: &Bound<'_, PyArray1<T>>, convert: impl Fn(T) -> U) -> PyResult<Vec<U>> {
    let mut values = Vec::new();
    copy_into(&mut values, array, convert).map(|()| values)
}
