//! Reads NumPy's memory without registering a borrow, which would take longer than the copy of a small column.

use numpy::{Element, PyArray1, PyArrayMethods, PyUntypedArrayMethods};
use pyo3::prelude::*;

/// Appends the converted values of an aligned array. `convert` must not call into Python.
pub fn copy_into<T: Element + Copy, U>(
    values: &mut Vec<U>,
    array: &Bound<'_, PyArray1<T>>,
    convert: impl Fn(T) -> U,
) -> PyResult<()> {
    // Safety: the values are copied at once under the GIL, and Rust never writes to an array that Python can see. A view
    // needs aligned values that are a whole number of places apart.
    match unsafe { array.as_slice() } {
        Ok(slice) => values.extend(slice.iter().map(|&value| convert(value))),
        Err(_) if array.is_aligned() && array.strides()[0] % size_of::<T>() as isize == 0 => {
            values.extend(unsafe { array.as_array() }.iter().map(|&value| convert(value)));
        }
        Err(error) => return Err(error.into()),
    }
    Ok(())
}

pub fn copied<T: Element + Copy, U>(array: &Bound<'_, PyArray1<T>>, convert: impl Fn(T) -> U) -> PyResult<Vec<U>> {
    let mut values = Vec::new();
    copy_into(&mut values, array, convert).map(|()| values)
}
