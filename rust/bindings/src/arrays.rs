//! Reads NumPy's memory without registering a borrow, which would take longer than the copy of a small column.

use numpy::{Element, PyArray1, PyArrayDescr, PyArrayMethods, PyUntypedArray, PyUntypedArrayMethods};
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;

/// Appends the converted values of an aligned array. `convert` must not call into Python.
fn copy_into<T: Element + Copy, U>(
    values: &mut Vec<U>,
    array: &Bound<'_, PyArray1<T>>,
    convert: impl Fn(T) -> U,
) -> PyResult<()> {
    // Safety: the values are copied at once under the GIL, and Rust never writes to an array that Python can see. A
    // view needs aligned values that are a whole number of places apart.
    match unsafe { array.as_slice() } {
        Ok(slice) => values.extend(slice.iter().map(|&value| convert(value))),
        Err(_) if array.is_aligned() && array.strides()[0] == 0 => {
            if let Some(&value) = unsafe { array.get(0) } {
                values.extend((0..array.len()).map(|_| convert(value)));
            }
        }
        Err(_) if array.is_aligned() && array.strides()[0] % size_of::<T>() as isize == 0 => {
            values.extend(unsafe { array.as_array() }.iter().map(|&value| convert(value)));
        }
        Err(error) => return Err(error.into()),
    }
    Ok(())
}

/// Appends a vector of doubles or of integers, as doubles.
///
/// NumPy has one descriptor for each built-in type. Comparing with that is several times faster than a checked cast.
pub fn append_numbers(values: &mut Vec<f64>, array: &Bound<'_, PyAny>) -> PyResult<()> {
    static TYPES: PyOnceLock<[Py<PyArrayDescr>; 2]> = PyOnceLock::new();
    let (py, untyped) = (array.py(), array.cast::<PyUntypedArray>()?);
    let types = TYPES.get_or_init(py, || [f64::get_dtype(py).unbind(), i64::get_dtype(py).unbind()]);
    let dtype = untyped.dtype();
    // Safety: it is an array of one axis, and of the very type that it is cast to.
    match types.iter().position(|known| dtype.is(known) && untyped.ndim() == 1) {
        Some(0) => copy_into(values, unsafe { array.cast_unchecked::<PyArray1<f64>>() }, |value| value),
        Some(_) => copy_into(values, unsafe { array.cast_unchecked::<PyArray1<i64>>() }, |value| value as f64),
        None => copy_into(values, array.cast::<PyArray1<f64>>()?, |value| value),
    }
}

pub fn copied<T: Element + Copy, U>(array: &Bound<'_, PyArray1<T>>, convert: impl Fn(T) -> U) -> PyResult<Vec<U>> {
    let mut values = Vec::new();
    copy_into(&mut values, array, convert).map(|()| values)
}
