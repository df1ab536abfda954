//! Conflicts and relaxations.

use cqp::Side;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::arrays::{Numbers, numbers};
use crate::errors::{reserve, to_python};
use crate::observer::observed;
use crate::problem::Problem;
use crate::settings::Request;

/// Indices, each with -1 for its lower bound or 1 for its upper one.
type Members = Vec<(usize, i32)>;

/// The rows, the variables, whether they are irreducible, and the conflict in words.
#[pyfunction]
pub fn find_conflict(
    problem: &Problem,
    control: &Bound<'_, PyAny>,
    options: &Bound<'_, PyDict>,
) -> PyResult<Option<(Members, Members, bool, String)>> {
    let Request { control, callback } = Request::new(control, Some(options))?;
    let conflict = observed(options.py(), callback.as_ref(), |observer| {
        problem.inner.find_conflict(&control, observer)
    })?;
    let signed = |members: &[(usize, Side)]| {
        members.iter().map(|&(k, side)| (k, if side == Side::Lower { -1 } else { 1 })).collect()
    };
    Ok(conflict.map_err(to_python)?.map(|found| {
        (signed(&found.rows), signed(&found.variables), found.irreducible, found.to_string())
    }))
}

#[pyfunction]
pub fn relax(
    problem: &Problem,
    weights: &Bound<'_, PyAny>,
    control: &Bound<'_, PyAny>,
    options: &Bound<'_, PyDict>,
) -> PyResult<Problem> {
    let Request { control, callback } = Request::new(control, Some(options))?;
    reserve(size_of::<f64>() * problem.inner.m(), "the weights")?;
    let weights = match numbers(weights, "weights", None)? {
        Numbers::Scalar(weight) => vec![weight; problem.inner.m()],
        Numbers::Vector(weights) => weights,
    };
    let relaxed = observed(options.py(), callback.as_ref(), |observer| {
        problem.inner.relax_weighted(&weights, &control, observer)
    })?;
    Ok(Problem { inner: relaxed.map_err(to_python)?, forms: problem.forms.clone() })
}
