//! Many problems on native threads, with one release of the GIL.

use std::ops::ControlFlow;

use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::errors::reserve;
use crate::observer::{Observer, Raised, call_python, detached, is_main_thread};
use crate::problem::Problem;
use crate::settings::Request;
use crate::solution::Solution;

/// What a result takes with its history and its Python objects, and what each variable and row
/// adds.
pub const RESULT_BYTES: usize = 5000;
const ENTRY_BYTES: usize = 24;

/// `progress`, if given, is called now and then with the number of problems done.
#[pyfunction]
pub fn solve_batch(
    problems: Vec<Py<Problem>>,
    workers: usize,
    progress: Option<Py<PyAny>>,
    control: &Bound<'_, PyAny>,
    options: &Bound<'_, PyDict>,
) -> PyResult<Vec<Solution>> {
    let py = control.py();
    let request = Request::new(control, Some(options))?;
    let problems: Vec<&cqp::Problem> =
        problems.iter().map(|problem| &problem.get().inner).collect();
    reserve(
        problems
            .iter()
            .map(|problem| RESULT_BYTES + ENTRY_BYTES * (problem.n() + problem.m()))
            .sum(),
        "the results",
    )?;
    let solutions = watched(py, &request, progress, |observer, report| {
        cqp::solve_batch_with(&problems, &request.control, workers, observer, report)
    })?;
    Ok(solutions
        .into_iter()
        .zip(problems)
        .map(|(solution, problem)| Solution::named(solution, problem))
        .collect())
}

type Observers<'a> = &'a (dyn Fn(usize) -> Observer<'a> + Sync);
type Report<'a> = &'a dyn Fn(usize) -> ControlFlow<()>;

/// Runs a batch without the GIL, and then raises whatever Python raised meanwhile.
pub fn watched<T: Send>(
    py: Python<'_>,
    request: &Request,
    progress: Option<Py<PyAny>>,
    batch: impl for<'a> FnOnce(Observers<'a>, Report<'a>) -> Option<T> + Send,
) -> PyResult<T> {
    let raised = Raised::new();
    let needs_gil = progress.is_some() || is_main_thread(py)?;
    let observer =
        |_| Observer { callback: request.callback.as_ref(), raised: &raised, next_look: None };
    let report = |done: usize| match raised.get() {
        Some(_) => ControlFlow::Break(()),
        None if needs_gil => call_python(&raised, |py| {
            py.check_signals()?;
            progress
                .as_ref()
                .map_or(Ok(false), |progress| progress.call1(py, (done,)).map(|_| false))
        }),
        None => ControlFlow::Continue(()),
    };
    let outcome = detached(py, || batch(&observer, &report))?;
    match (raised.into_inner(), outcome) {
        (None, Some(outcome)) => Ok(outcome),
        (error, _) => {
            Err(error
                .unwrap_or_else(|| PyRuntimeError::new_err("the interpreter is shutting down")))
        }
    }
}
