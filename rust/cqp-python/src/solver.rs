//! The solver that keeps its analysis and its last solution.

use std::sync::Mutex;

use cqp::Start;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::errors::{exclusive, to_python};
use crate::observer::observed;
use crate::parts::{OwnedStart, Parts};
use crate::problem::Problem;
use crate::settings::Request;
use crate::solution::Solution;

/// The state behind `cqp.Solver`.
#[pyclass(frozen, module = "cqp._native")]
pub struct Solver(Mutex<cqp::Solver>);

#[pymethods]
impl Solver {
    /// The control and the options are only checked here: each solve is given them.
    #[new]
    fn new(problem: &Problem, control: &Bound<'_, PyAny>, options: &Bound<'_, PyDict>) -> PyResult<Self> {
        Ok(Self(Mutex::new(cqp::Solver::new(
            problem.0.clone(),
            Request::new(control, Some(options))?.control,
        ))))
    }

    fn problem(&self) -> PyResult<Problem> {
        Ok(Problem(exclusive(&self.0, "Solver")?.problem().clone()))
    }

    fn update(&self, parts: &Bound<'_, PyDict>) -> PyResult<()> {
        let (parts, mut solver) = (Parts::copy(parts)?, exclusive(&self.0, "Solver")?);
        let problem = parts.change(solver.problem()).map_err(to_python)?;
        solver.set_problem(problem);
        Ok(())
    }

    fn solve(
        &self,
        warm: bool,
        start: Option<Vec<Bound<'_, PyAny>>>,
        control: &Bound<'_, PyAny>,
        options: &Bound<'_, PyDict>,
    ) -> PyResult<Solution> {
        let (py, request, start) =
            (control.py(), Request::new(control, Some(options))?, OwnedStart::copy(start)?);
        let solver = &mut *exclusive(&self.0, "Solver")?;
        solver.set_control(request.control);
        let start = start.or(if warm { Start::Warm } else { Start::Cold });
        Solution::of(
            py,
            observed(py, request.callback.as_ref(), |observer| solver.solve_with(start, observer)),
        )
    }
}
