//! Variants of one problem: stacked arrays in, and stacked arrays out.

use std::borrow::Cow;

use cqp::{Error, Matrix, ProblemBuilder, Stack, Triangle};
use numpy::{IntoPyArray, PyUntypedArrayMethods};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::arrays::{copy, real_array};
use crate::batch::{RESULT_BYTES, watched};
use crate::errors::{reserve, to_python};
use crate::problem::Problem;
use crate::settings::Request;
use crate::solution::Solution;

/// One part of every variant.
struct Stacked {
    name: String,
    /// The shape of one variant's part.
    shape: Vec<usize>,
    values: Vec<f64>,
}

/// The parts that differ between variants. `cqp._many` has checked their names and shapes.
pub struct Variants<'a> {
    problem: &'a cqp::Problem,
    triangle: Option<Triangle>,
    parts: Vec<Stacked>,
}

impl<'a> Variants<'a> {
    /// The arrays must be in C order.
    pub fn copy(problem: &'a Problem, parts: &Bound<'_, PyDict>) -> PyResult<Self> {
        let stacked = |(name, value): (Bound<'_, PyAny>, Bound<'_, PyAny>)| {
            let name: String = name.extract()?;
            let array = real_array(&value, &name, None)?;
            Ok(Stacked {
                name,
                shape: array.shape().iter().skip(1).copied().collect(),
                values: copy(&array)?,
            })
        };
        Ok(Self {
            problem: &problem.inner,
            triangle: problem.forms.triangle,
            parts: parts.iter().map(stacked).collect::<PyResult<_>>()?,
        })
    }

    pub fn change(&self, k: usize, mut builder: ProblemBuilder) -> Result<ProblemBuilder, Error> {
        let (n, m) = (self.problem.n(), self.problem.m());
        let mut w = None;
        let mut x0 = None;
        let mut r = None;
        let mut d = None;
        for Stacked { name, shape, values } in &self.parts {
            let len = shape.iter().product::<usize>();
            let values = &values[k * len..][..len];
            let vector = |len: usize| {
                if shape.is_empty() {
                    Cow::Owned(vec![values[0]; len])
                } else {
                    Cow::Borrowed(values)
                }
            };
            match (name.as_str(), &shape[..], self.triangle) {
                ("H", &[rows, columns], Some(half)) => {
                    builder = builder.h_triangle(Matrix::from_rows(rows, columns, values)?, half)
                }
                ("H", &[rows, columns], None) => {
                    builder = builder.h(Matrix::from_rows(rows, columns, values)?)
                }
                ("H", ..) => builder = builder.h_diagonal(&vector(n)),
                ("A", &[rows, columns], _) => {
                    builder = builder.a(Matrix::from_rows(rows, columns, values)?)
                }
                ("g", ..) => builder = builder.g(values),
                ("f", [], _) => builder = builder.f(values[0]),
                ("c_l", ..) => builder = builder.c_l(&vector(m)),
                ("c_u", ..) => builder = builder.c_u(&vector(m)),
                ("x_l", ..) => builder = builder.x_l(&vector(n)),
                ("x_u", ..) => builder = builder.x_u(&vector(n)),
                ("R", &[rows, columns], _) => r = Some(Matrix::from_rows(rows, columns, values)?),
                ("d", ..) => d = Some(values),
                ("w", ..) => w = Some(vector(n)),
                ("x0", ..) => x0 = Some(values),
                _ => {
                    return Err(Error::InvalidProblem(format!(
                        "{name} cannot be stacked in this shape"
                    )));
                }
            }
        }
        if w.is_some() || x0.is_some() {
            let w = w.as_deref().or(self.problem.w());
            let x0 = x0.or(self.problem.x0());
            builder = builder.least_distance(w.unwrap_or_default(), x0.unwrap_or_default());
        }
        Ok(match (r, d) {
            (Some(r), _) => builder.least_squares(r, d.or(self.problem.d()).unwrap_or_default()),
            (None, Some(d)) => builder.d(d),
            (None, None) => builder,
        })
    }
}

type Unusual = Vec<(usize, Solution)>;

/// Returns the flat arrays by name, and the unusual solutions by index.
#[pyfunction]
pub fn solve_many<'py>(
    problem: &Problem,
    parts: &Bound<'py, PyDict>,
    count: usize,
    workers: usize,
    progress: Option<Py<PyAny>>,
    control: &Bound<'py, PyAny>,
    options: &Bound<'py, PyDict>,
) -> PyResult<(Bound<'py, PyDict>, Unusual)> {
    let py = parts.py();
    let request = Request::new(control, Some(options))?;
    let variants = Variants::copy(problem, parts)?;
    let stack = Stack::new(&problem.inner, count, |k, builder| variants.change(k, builder));
    let solved = watched(py, &request, progress, |observer, report| {
        stack.solve_with(&request.control, workers, observer, report).transpose()
    });
    let all = solved?.map_err(to_python)?;
    reserve(RESULT_BYTES * all.unusual.len() + 2 * size_of::<i32>() * count, "the results")?;
    let arrays = PyDict::new(py);
    macro_rules! give {
        ($($name:ident)+) => {
            $(arrays.set_item(stringify!($name), all.$name.into_pyarray(py))?;)+
        };
    }
    give!(obj x c y z x_stat c_stat iter);
    arrays.set_item("residuals", all.residuals.into_flattened().into_pyarray(py))?;
    arrays.set_item(
        "status",
        all.status.iter().map(|status| status.code()).collect::<Vec<_>>().into_pyarray(py),
    )?;
    Ok((
        arrays,
        all.unusual
            .into_iter()
            .map(|(k, solution)| (k, Solution::named(solution, &problem.inner)))
            .collect(),
    ))
}
