//! Copying the caller's arrays and matrices, in one pass and with the GIL held.
//!
//! The solver sees only the copies, so a thread that changes the originals cannot disturb it.
//! Aligned float64 arrays, and SciPy's compressed formats, are read directly. `cqp._arrays` turns
//! everything else into one of those.

use bytemuck::cast_slice;
use cqp::{Matrix, Names};
use numpy::ndarray::Ix2;
use numpy::{
    Element, PyArray1, PyArrayDescr, PyArrayDescrMethods, PyArrayDyn, PyArrayMethods,
    PyReadonlyArrayDyn, PyUntypedArray, PyUntypedArrayMethods,
};
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyFloat, PyInt, PyList, PyString, PyTuple};

use crate::errors::{about, invalid, reserve, to_python};
use crate::forms::Form;

/// A scalar, or the entries of a vector.
pub enum Numbers {
    Scalar(f64),
    Vector(Vec<f64>),
}

/// A matrix argument, which for `H` may also be a scalar or a diagonal.
pub enum Operand {
    Numbers(Numbers),
    Matrix(Matrix, Form),
}

fn direct<'py, T: Element>(value: &Bound<'py, PyAny>) -> Option<PyReadonlyArrayDyn<'py, T>> {
    value.cast_exact::<PyArrayDyn<T>>().ok().filter(|array| array.is_aligned())?.try_readonly().ok()
}

/// A copy of a short contiguous vector. That is quicker than a borrow, and needs no check for
/// memory.
fn short_vector<T: Element + Copy>(value: &Bound<'_, PyAny>) -> Option<Vec<T>> {
    const SHORT: usize = 1 << 11;
    value
        .cast_exact::<PyArray1<T>>()
        .ok()
        .filter(|array| array.len() <= SHORT && array.is_aligned())?
        .to_vec()
        .ok()
}

/// `absent` stands for `None` among the entries, where that is allowed.
pub fn real_array<'py>(
    value: &Bound<'py, PyAny>,
    name: &str,
    absent: Option<f64>,
) -> PyResult<PyReadonlyArrayDyn<'py, f64>> {
    static CONVERT: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
    if let Some(array) = direct(value) {
        return Ok(array);
    }
    let converted =
        CONVERT.import(value.py(), "cqp._arrays", "real_array")?.call1((value, name, absent))?;
    Ok(converted.cast_into::<PyArrayDyn<f64>>()?.try_readonly()?)
}

pub fn copy<T: Element + Copy>(array: &PyReadonlyArrayDyn<'_, T>) -> PyResult<Vec<T>> {
    let mut values = Vec::new();
    values
        .try_reserve_exact(array.len())
        .map_err(|_| to_python(cqp::Error::OutOfMemory("a copy of the input")))?;
    match array.as_slice() {
        Ok(slice) => values.extend_from_slice(slice),
        Err(_) => values.extend(array.as_array().iter()),
    }
    Ok(values)
}

fn numbers_of(array: &PyReadonlyArrayDyn<'_, f64>, name: &str) -> PyResult<Numbers> {
    match array.shape() {
        [] => Ok(Numbers::Scalar(copy(array)?[0])),
        [_] | [_, 1] | [1, _] => Ok(Numbers::Vector(copy(array)?)),
        shape => Err(invalid(format!("{name} has shape {shape:?}, but must be a vector"))),
    }
}

pub fn numbers(value: &Bound<'_, PyAny>, name: &str, absent: Option<f64>) -> PyResult<Numbers> {
    if let Some(values) = short_vector(value) {
        return Ok(Numbers::Vector(values));
    }
    match scalar(value) {
        Some(scalar) => Ok(Numbers::Scalar(scalar)),
        None => numbers_of(&real_array(value, name, absent)?, name),
    }
}

/// A float, or an integer that fits one.
fn scalar(value: &Bound<'_, PyAny>) -> Option<f64> {
    (value.is_instance_of::<PyFloat>() || value.is_exact_instance_of::<PyInt>())
        .then(|| value.extract().ok())?
}

pub fn vector(value: &Bound<'_, PyAny>, name: &str) -> PyResult<Vec<f64>> {
    match numbers(value, name, None)? {
        Numbers::Vector(values) => Ok(values),
        Numbers::Scalar(_) => Err(invalid(format!("{name} is a scalar, but must be a vector"))),
    }
}

pub fn indices(value: &Bound<'_, PyAny>, name: &str) -> PyResult<Vec<i64>> {
    static CONVERT: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
    match direct::<i64>(value).filter(|array| array.ndim() == 1) {
        Some(array) => copy(&array),
        None => {
            let converted =
                CONVERT.import(value.py(), "cqp._arrays", "index_array")?.call1((value, name))?;
            copy(&converted.cast_into::<PyArrayDyn<i64>>()?.try_readonly()?)
        }
    }
}

pub fn operand(value: &Bound<'_, PyAny>, name: &str) -> PyResult<Operand> {
    if let Some(scalar) = scalar(value) {
        return Ok(Operand::Numbers(Numbers::Scalar(scalar)));
    }
    let array = match direct(value) {
        Some(array) => array,
        None => match sparse(value, name)? {
            Some(matrix) => return Ok(Operand::Matrix(matrix, Form::Sparse)),
            None => real_array(value, name, None)?,
        },
    };
    let matrix = match (array.shape(), array.as_slice()) {
        ([] | [_], _) => return numbers_of(&array, name).map(Operand::Numbers),
        (&[m, n], Ok(values)) if array.is_c_contiguous() => Matrix::from_rows(m, n, values),
        (&[m, n], Ok(values)) => Matrix::from_fn(m, n, |i, j| values[j * m + i]),
        (&[m, n], Err(_)) => {
            let view = array
                .as_array()
                .into_dimensionality::<Ix2>()
                .map_err(|error| invalid(error.to_string()))?;
            Matrix::from_fn(m, n, |i, j| view[[i, j]])
        }
        (shape, _) => {
            return Err(invalid(format!("{name} has shape {shape:?}, but must be a matrix")));
        }
    };
    matrix.map(|matrix| Operand::Matrix(matrix, Form::Dense)).map_err(|error| about(name, error))
}

/// Reads a SciPy sparse matrix, known by its attributes. `None` if `value` is not one with two
/// dimensions.
fn sparse(value: &Bound<'_, PyAny>, name: &str) -> PyResult<Option<Matrix>> {
    let py = value.py();
    let Some(format) = value.getattr_opt(intern!(py, "format"))? else { return Ok(None) };
    let shape =
        value.getattr(intern!(py, "shape")).and_then(|shape| shape.extract::<(usize, usize)>());
    let (Ok(format), Ok((m, n))) = (format.extract::<&str>(), shape) else { return Ok(None) };
    match format {
        "csc" | "csr" | "coo" => {}
        "bsr" | "dia" | "dok" | "lil" => return sparse(&value.call_method0("tocoo")?, name),
        // A memoryview has a format too.
        _ => return Ok(None),
    }
    let data = value.getattr(intern!(py, "data"))?;
    if format != "coo"
        && let Some(values) = short_vector(&data)
        && let Some(ptr) = short_vector::<i32>(&value.getattr(intern!(py, "indptr"))?)
        && let Some(index) = short_vector::<i32>(&value.getattr(intern!(py, "indices"))?)
    {
        return compressed(format, m, n, &ptr, &index, &values)
            .map(Some)
            .map_err(|error| about(name, error));
    }
    let data = real_array(&data, name, None)?;
    let copied;
    let values = match data.as_slice() {
        Ok(values) => values,
        Err(_) => {
            copied = copy(&data)?;
            &copied
        }
    };
    let matrix = if format == "coo" {
        let rows = indices(&value.getattr("row")?, name)?;
        let cols = indices(&value.getattr("col")?, name)?;
        if rows.len() != values.len() || cols.len() != values.len() {
            return Err(invalid(format!("{name}: its row, col and data arrays differ in length")));
        }
        Matrix::from_triplets(
            m,
            n,
            rows.iter().zip(&cols).zip(values).map(|((&i, &j), &v)| (i as usize, j as usize, v)),
        )
    } else {
        let ptr = value.getattr(intern!(py, "indptr"))?;
        let index = value.getattr(intern!(py, "indices"))?;
        let narrow = direct::<i32>(&ptr).zip(direct::<i32>(&index));
        match narrow
            .as_ref()
            .and_then(|(ptr, index)| ptr.as_slice().ok().zip(index.as_slice().ok()))
        {
            Some((ptr, index)) => compressed(format, m, n, ptr, index, values),
            None => {
                compressed(format, m, n, &indices(&ptr, name)?, &indices(&index, name)?, values)
            }
        }
    };
    matrix.map(Some).map_err(|error| about(name, error))
}

fn compressed<I>(
    format: &str,
    m: usize,
    n: usize,
    ptr: &[I],
    index: &[I],
    values: &[f64],
) -> Result<Matrix, cqp::Error>
where
    I: Copy + TryInto<u32> + std::fmt::Display,
{
    if format == "csc" {
        Matrix::from_csc(m, n, ptr, index, values)
    } else {
        Matrix::from_csr(m, n, ptr, index, values)
    }
}

/// A new NumPy vector with these values.
pub fn to_array<'py, T: Element>(
    py: Python<'py>,
    values: &[T],
) -> PyResult<Bound<'py, PyArray1<T>>> {
    reserve(size_of_val(values), "an array")?;
    Ok(PyArray1::from_slice(py, values))
}

/// A copy of a list of names.
pub fn names(list: &Bound<'_, PyAny>) -> PyResult<Vec<String>> {
    /// What a string takes beyond its text, twice over for the allocator's sake.
    const OVERHEAD: usize = 2 * size_of::<String>() + 32;
    let mut bytes = 0;
    for name in list.try_iter()? {
        bytes += OVERHEAD + name?.cast::<PyString>()?.to_str()?.len();
    }
    reserve(bytes, "the names")?;
    list.extract()
}

/// Whether an array, a matrix or a frame holds floats of single precision or less.
#[pyfunction]
pub fn is_single(value: &Bound<'_, PyAny>) -> bool {
    let is_short = |dtype: &Bound<'_, PyArrayDescr>| dtype.kind() == b'f' && dtype.itemsize() <= 4;
    let is_narrow = |dtype: &Bound<'_, PyAny>| dtype.cast().is_ok_and(is_short);
    if let Ok(array) = value.cast::<PyUntypedArray>() {
        return is_short(&array.dtype());
    }
    if value.is_none() || scalar(value).is_some() || value.is_instance_of::<PyList>() {
        return false;
    }
    // SciPy's `dtype` is a property in Python, which takes several times as long.
    if let Ok(Some(data)) = value.getattr_opt(intern!(value.py(), "data"))
        && let Ok(data) = data.cast_exact::<PyUntypedArray>()
        && data.dtype().kind() == b'f'
    {
        return is_short(&data.dtype());
    }
    match value.getattr(intern!(value.py(), "dtype")) {
        Ok(dtype) => is_narrow(&dtype),
        Err(_) => value
            .getattr("dtypes")
            .and_then(|dtypes| dtypes.try_iter())
            .is_ok_and(|dtypes| dtypes.flatten().any(|dtype| is_narrow(&dtype))),
    }
}

/// Whether this is a pandas series or frame, known by its attributes.
pub fn is_labelled(value: &Bound<'_, PyAny>) -> bool {
    let is_plain = value.is_none()
        || value.is_exact_instance_of::<PyUntypedArray>()
        || value.is_instance_of::<PyFloat>()
        || value.is_exact_instance_of::<PyInt>();
    let has = |name| value.get_type().hasattr(name).unwrap_or(false);
    // Looking for an attribute that is absent is slow, so sparse matrices are told by one that they
    // have.
    !is_plain
        && !has(intern!(value.py(), "tocsc"))
        && value.hasattr(intern!(value.py(), "iloc")).unwrap_or(false)
}

/// The name of a problem, and those of its variables and of its rows.
pub type PyNames<'py> = Option<(String, Bound<'py, PyTuple>, Bound<'py, PyTuple>)>;

pub fn strings_to_python<'py>(
    py: Python<'py>,
    strings: &[String],
) -> PyResult<Bound<'py, PyTuple>> {
    /// What a Python string takes beyond its text.
    const OVERHEAD: usize = 100;
    reserve(strings.iter().map(|text| OVERHEAD + 2 * text.len()).sum(), "the names")?;
    PyTuple::new(py, strings)
}

pub fn names_to_python<'py>(py: Python<'py>, names: Option<&Names>) -> PyResult<PyNames<'py>> {
    let Some(Names { problem, variables, rows }) = names else { return Ok(None) };
    Ok(Some((problem.clone(), strings_to_python(py, variables)?, strings_to_python(py, rows)?)))
}

pub type Reals<'py> = Bound<'py, PyArray1<f64>>;

/// The column pointers, the row indices and the values of a matrix.
pub type Csc<'py> =
    (Bound<'py, PyArray1<i32>>, Bound<'py, PyArray1<i32>>, Bound<'py, PyArray1<f64>>);

pub fn csc<'py>(py: Python<'py>, matrix: &Matrix) -> PyResult<Csc<'py>> {
    reserve(size_of::<u32>() * matrix.nnz(), "the indices")?;
    let (ptr, rows, values) = matrix.as_csc();
    Ok((to_array(py, cast_slice(ptr))?, to_array(py, cast_slice(rows))?, to_array(py, values)?))
}
