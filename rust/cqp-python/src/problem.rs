//! Problems: making, reading, writing and solving once.

use std::path::PathBuf;

use bytemuck::cast_slice;
use cqp::{Dialect, Matrix, Start};
use numpy::PyArray1;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyTuple};

use crate::arrays::to_array;
use crate::errors::{about, reserve, to_python};
use crate::observer::observed;
use crate::parts::{OwnedStart, Parts};
use crate::settings::Request;
use crate::solution::Solution;

type Indices<'py> = Bound<'py, PyArray1<i32>>;
type Reals<'py> = Bound<'py, PyArray1<f64>>;

/// The state behind `cqp.Problem`.
#[pyclass(frozen, eq, module = "cqp._native")]
#[derive(PartialEq)]
pub struct Problem(pub cqp::Problem);

fn dialect(name: Option<&str>) -> PyResult<Option<Dialect>> {
    match name {
        None => Ok(None),
        Some("galahad") => Ok(Some(Dialect::Galahad)),
        Some("library") => Ok(Some(Dialect::Library)),
        Some(other) => {
            Err(PyValueError::new_err(format!("dialect must be \"galahad\" or \"library\", not {other:?}")))
        }
    }
}

type Csc<'py> = (Indices<'py>, Indices<'py>, Reals<'py>);

/// What a Python string takes beyond its text.
const STRING_BYTES: usize = 100;

fn csc<'py>(py: Python<'py>, matrix: &Matrix) -> PyResult<Csc<'py>> {
    let (ptr, rows, values) = matrix.as_csc();
    Ok((to_array(py, cast_slice(ptr))?, to_array(py, cast_slice(rows))?, to_array(py, values)?))
}

#[pymethods]
impl Problem {
    #[new]
    fn new(py: Python<'_>, parts: &Bound<'_, PyDict>) -> PyResult<Self> {
        let parts = Parts::copy(parts)?;
        py.detach(|| parts.build()).map(Self).map_err(to_python)
    }

    fn changed(&self, parts: &Bound<'_, PyDict>) -> PyResult<Self> {
        Parts::copy(parts)?.change(&self.0).map(Self).map_err(to_python)
    }

    #[getter]
    fn shape(&self) -> (usize, usize) {
        (self.0.m(), self.0.n())
    }

    #[getter]
    fn f(&self) -> f64 {
        self.0.f()
    }

    #[getter]
    fn negated(&self) -> bool {
        self.0.is_negated()
    }

    fn h<'py>(&self, py: Python<'py>) -> PyResult<Csc<'py>> {
        csc(py, &self.0.try_h().map_err(to_python)?)
    }

    fn a<'py>(&self, py: Python<'py>) -> PyResult<Csc<'py>> {
        csc(py, self.0.a())
    }

    fn g<'py>(&self, py: Python<'py>) -> PyResult<Reals<'py>> {
        to_array(py, self.0.g())
    }

    /// `c_l`, `c_u`, `x_l` or `x_u`, by its place in that list.
    fn bound<'py>(&self, py: Python<'py>, which: usize) -> PyResult<Reals<'py>> {
        to_array(py, [self.0.c_l(), self.0.c_u(), self.0.x_l(), self.0.x_u()][which % 4])
    }

    /// `w` and `x0`.
    fn distance<'py>(&self, py: Python<'py>) -> PyResult<Option<(Reals<'py>, Reals<'py>)>> {
        self.0.w().zip(self.0.x0()).map(|(w, x0)| Ok((to_array(py, w)?, to_array(py, x0)?))).transpose()
    }

    fn names<'py>(
        &self,
        py: Python<'py>,
    ) -> PyResult<Option<(&str, Bound<'py, PyTuple>, Bound<'py, PyTuple>)>> {
        let Some(names) = self.0.names() else { return Ok(None) };
        reserve(
            names.variables.iter().chain(&names.rows).map(|name| STRING_BYTES + 2 * name.len()).sum(),
            "the names",
        )?;
        Ok(Some((&names.problem, PyTuple::new(py, &names.variables)?, PyTuple::new(py, &names.rows)?)))
    }

    fn write(&self, py: Python<'_>, path: PathBuf, dialect: Option<&str>) -> PyResult<()> {
        let dialect = self::dialect(dialect)?;
        py.detach(|| cqp::write(&self.0, &path, dialect)).map_err(to_python)
    }
}

/// The problem in a file, and the warnings about it.
#[pyfunction]
pub fn read(py: Python<'_>, path: PathBuf, dialect: Option<&str>) -> PyResult<(Problem, Vec<String>)> {
    let dialect = self::dialect(dialect)?;
    let file = py.detach(|| cqp::read(&path, dialect)).map_err(|error| about(path.display(), error))?;
    Ok((Problem(file.problem), file.warnings))
}

/// Solves a problem, or the dictionary of parts that makes one, with one release of the GIL.
#[pyfunction]
pub fn solve(
    problem: &Bound<'_, PyAny>,
    start: Option<Vec<Bound<'_, PyAny>>>,
    control: &Bound<'_, PyAny>,
    options: &Bound<'_, PyDict>,
) -> PyResult<Solution> {
    let (py, Request { control, callback }) = (problem.py(), Request::new(control, Some(options))?);
    let solve = || {
        let start = OwnedStart::copy(start)?;
        let (start, callback) = (start.or(Start::Cold), callback.as_ref());
        match problem.cast_exact::<PyDict>() {
            Ok(parts) => {
                let parts = Parts::copy(parts)?;
                let solved = observed(py, callback, |observer| {
                    Ok(parts.build()?.solve_with(&control, start, observer))
                });
                solved?.map_err(to_python)
            }
            Err(_) => {
                let problem = &problem.cast::<Problem>()?.get().0;
                observed(py, callback, |observer| problem.solve_with(&control, start, observer))
            }
        }
    };
    Solution::of(py, solve())
}
