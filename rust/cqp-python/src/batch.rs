//! Many problems on native threads, with one release of the GIL.

use std::ops::ControlFlow;

use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::errors::reserve;
use crate::observer::{Observer, Raised, call_python, is_main_thread};
use crate::problem::Problem;
use crate::settings::Request;
use crate::solution::Solution;

/// What a result takes with its history and its Python objects, and what each variable and row adds.
const RESULT_BYTES: usize = 5000;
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
    let (py, request, raised) = (control.py(), Request::new(control, Some(options))?, Raised::new());
    let problems: Vec<&cqp::Problem> = problems.iter().map(|problem| &problem.get().inner).collect();
    reserve(
        problems.iter().map(|problem| RESULT_BYTES + ENTRY_BYTES * (problem.n() + problem.m())).sum(),
        "the results",
    )?;
    let needs_gil = progress.is_some() || is_main_thread(py)?;
    let observer = |_| Observer { callback: request.callback.as_ref(), raised: &raised, next_look: None };
    let report = |done: usize| match raised.get() {
        Some(_) => ControlFlow::Break(()),
        None if needs_gil => call_python(&raised, |py| {
            py.check_signals()?;
            progress.as_ref().map_or(Ok(false), |progress| progress.call1(py, (done,)).map(|_| false))
        }),
        None => ControlFlow::Continue(()),
    };
    let solutions =
        py.detach(|| cqp::solve_batch_with(&problems, &request.control, workers, observer, report));
    match (raised.into_inner(), solutions) {
        (None, Some(solutions)) => Ok(solutions
            .into_iter()
            .zip(problems)
            .map(|(solution, problem)| Solution::named(solution, problem))
            .collect()),
        (error, _) => {
            Err(error.unwrap_or_else(|| PyRuntimeError::new_err("the interpreter is shutting down")))
        }
    }
}
