//! Problems: making, reading, writing and solving once.

use std::cell::Cell;
use std::path::PathBuf;

use cqp::{Control, Dialect, Observer, Scratch, Start, Triangle};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyTuple};

use crate::arrays::{Csc, PyNames, Reals, csc, names_to_python, strings_to_python, to_array};
use crate::errors::{about, to_python};
use crate::forms::{Form, Forms, ROUNDED_PARTS};
use crate::observer::observed;
use crate::parts::{OwnedStart, Parts, Shape};
use crate::penalty::Penalty;
use crate::settings::Request;
use crate::solution::Solution;

/// The state behind `cqp.Problem`.
#[pyclass(frozen, eq, module = "cqp._native")]
pub struct Problem {
    pub inner: cqp::Problem,
    pub forms: Forms,
}

impl PartialEq for Problem {
    fn eq(&self, other: &Self) -> bool {
        self.inner == other.inner
    }
}

fn dialect(name: Option<&str>) -> PyResult<Option<Dialect>> {
    match name {
        None => Ok(None),
        Some("galahad") => Ok(Some(Dialect::Galahad)),
        Some("library") => Ok(Some(Dialect::Library)),
        Some(other) => Err(PyValueError::new_err(format!(
            "dialect must be \"galahad\" or \"library\", not {other:?}"
        ))),
    }
}

#[pymethods]
impl Problem {
    #[new]
    fn new(py: Python<'_>, parts: &Bound<'_, PyDict>) -> PyResult<Self> {
        let parts = Parts::copy(parts, None)?;
        Ok(Self {
            forms: parts.forms(&Forms::default()),
            inner: py.detach(|| parts.build()).map_err(to_python)?,
        })
    }

    fn changed(&self, parts: &Bound<'_, PyDict>) -> PyResult<Self> {
        let parts = Parts::copy(parts, Some((&self.inner, &self.forms)))?;
        let shape = Shape::of(&self.inner, &parts)?;
        Ok(Self {
            forms: parts.forms(&self.forms),
            inner: parts
                .change(self.inner.to_builder(), shape, &self.forms)
                .and_then(|changed| changed.build())
                .map_err(to_python)?,
        })
    }

    #[getter]
    fn shape(&self) -> (usize, usize) {
        (self.inner.m(), self.inner.n())
    }

    #[getter]
    fn f(&self) -> f64 {
        self.inner.f()
    }

    #[getter]
    fn negated(&self) -> bool {
        self.inner.is_negated()
    }

    fn h<'py>(&self, py: Python<'py>) -> PyResult<Csc<'py>> {
        csc(py, &self.inner.try_h().map_err(to_python)?)
    }

    fn a<'py>(&self, py: Python<'py>) -> PyResult<Csc<'py>> {
        csc(py, self.inner.a())
    }

    fn g<'py>(&self, py: Python<'py>) -> PyResult<Reals<'py>> {
        to_array(py, self.inner.g())
    }

    /// `c_l`, `c_u`, `x_l` or `x_u`, by its place in that list.
    fn bound<'py>(&self, py: Python<'py>, which: usize) -> PyResult<Reals<'py>> {
        to_array(
            py,
            [self.inner.c_l(), self.inner.c_u(), self.inner.x_l(), self.inner.x_u()][which % 4],
        )
    }

    /// `w` and `x0`.
    fn distance<'py>(&self, py: Python<'py>) -> PyResult<Option<(Reals<'py>, Reals<'py>)>> {
        self.inner
            .w()
            .zip(self.inner.x0())
            .map(|(w, x0)| Ok((to_array(py, w)?, to_array(py, x0)?)))
            .transpose()
    }

    fn r<'py>(&self, py: Python<'py>) -> PyResult<Option<Csc<'py>>> {
        self.inner.r().map(|r| csc(py, r)).transpose()
    }

    fn d<'py>(&self, py: Python<'py>) -> PyResult<Option<Reals<'py>>> {
        self.inner.d().map(|d| to_array(py, d)).transpose()
    }

    /// How `H`, `A` and `R` were given.
    #[getter]
    fn forms(&self) -> [&'static str; 3] {
        self.forms.matrices.map(Form::name)
    }

    /// The parts that came in single precision.
    #[getter]
    fn single(&self) -> Vec<&'static str> {
        ROUNDED_PARTS
            .into_iter()
            .zip(self.forms.single)
            .filter(|part| part.1)
            .map(|part| part.0)
            .collect()
    }

    #[getter]
    fn observations<'py>(&self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyTuple>>> {
        self.forms.observations.as_ref().map(|labels| strings_to_python(py, labels)).transpose()
    }

    fn labels<'py>(&self, py: Python<'py>, replaces_fit: bool) -> PyResult<Bound<'py, PyTuple>> {
        self.forms.labels(py, &self.inner, replaces_fit)
    }

    fn penalties(&self) -> Vec<Penalty> {
        self.inner.penalties().iter().cloned().map(Penalty).collect()
    }

    fn names<'py>(&self, py: Python<'py>) -> PyResult<PyNames<'py>> {
        names_to_python(py, self.inner.names())
    }

    #[getter]
    fn triangle(&self) -> Option<&'static str> {
        self.forms
            .triangle
            .map(|triangle| if triangle == Triangle::Lower { "lower" } else { "upper" })
    }

    fn write(&self, py: Python<'_>, path: PathBuf, dialect: Option<&str>) -> PyResult<()> {
        let dialect = self::dialect(dialect)?;
        observed(py, None, |observer| cqp::write_with(&self.inner, &path, dialect, observer))?
            .map_err(to_python)
    }
}

/// The problem in a file, and the warnings about it.
#[pyfunction]
pub fn read(
    py: Python<'_>,
    path: PathBuf,
    dialect: Option<&str>,
) -> PyResult<(Problem, Vec<String>)> {
    let dialect = self::dialect(dialect)?;
    let file = observed(py, None, |observer| cqp::read_with(&path, dialect, observer))?
        .map_err(|error| about(path.display(), error))?;
    Ok((Problem { inner: file.problem, forms: Forms::default() }, file.warnings))
}

fn solve_once(
    problem: &cqp::Problem,
    control: &Control,
    start: Start<'_>,
    observer: &mut dyn Observer,
) -> Solution {
    thread_local! {
        /// It is taken out during a solve, so a callback that solves gets another.
        static SCRATCH: Cell<Option<Box<Scratch>>> = const { Cell::new(None) };
    }
    let mut scratch = SCRATCH.take().unwrap_or_default();
    let solution = scratch.solve(problem, control, start, observer);
    SCRATCH.set(Some(scratch));
    Solution::named(solution, problem)
}

/// Solves a problem, or the parts that make one, with one release of the GIL.
#[pyfunction]
pub fn solve(
    problem: &Bound<'_, PyAny>,
    start: Option<Vec<Bound<'_, PyAny>>>,
    control: &Bound<'_, PyAny>,
    options: &Bound<'_, PyDict>,
) -> PyResult<Solution> {
    let py = problem.py();
    let Request { control, callback } = Request::new(control, Some(options))?;
    let solve = || {
        let start = OwnedStart::copy(start)?;
        let start = start.or(Start::Cold);
        let callback = callback.as_ref();
        if let Ok(problem) = problem.cast_exact::<Problem>() {
            let problem = &problem.get().inner;
            return observed(py, callback, |observer| {
                solve_once(problem, &control, start, observer)
            });
        }
        let parts = match problem.cast_exact::<PyTuple>() {
            Ok(parts) => Parts::copy_qp(parts)?,
            Err(_) => Parts::copy(problem.cast()?, None)?,
        };
        let solved = observed(py, callback, |observer| {
            parts.build().map(|problem| solve_once(&problem, &control, start, observer))
        });
        solved?.map_err(to_python)
    };
    Solution::of(py, solve())
}
