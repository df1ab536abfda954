//! The solver that keeps its analysis and its last solution.

use std::sync::Mutex;

use cqp::Start;
use numpy::PyArray1;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyTuple};

use crate::arrays::to_array;
use crate::errors::{exclusive, to_python};
use crate::forms::Forms;
use crate::observer::observed;
use crate::parts::{OwnedStart, Parts, Shape};
use crate::problem::Problem;
use crate::settings::Request;
use crate::solution::Solution;

/// The state behind `cqp.Solver`.
#[pyclass(frozen, module = "cqp._native")]
pub struct Solver(Mutex<State>);

struct State {
    solver: cqp::Solver,
    forms: Forms,
    /// The settings of a solve that has no options of its own.
    request: Request,
    /// The warm start that a copy inherits, until it has a solution of its own.
    inherited: OwnedStart,
}

/// A clone, or else a MemoryError.
fn copied(problem: &cqp::Problem) -> PyResult<cqp::Problem> {
    problem.to_builder().build().map_err(to_python)
}

impl State {
    fn warm_start(&self) -> Start<'_> {
        match self.solver.warm_start() {
            Start::Cold => self.inherited.or(Start::Cold),
            own => own,
        }
    }
}

#[pymethods]
impl Solver {
    #[new]
    fn new(
        problem: &Problem,
        start: Option<Vec<Bound<'_, PyAny>>>,
        control: &Bound<'_, PyAny>,
        options: &Bound<'_, PyDict>,
    ) -> PyResult<Self> {
        let request = Request::new(control, Some(options))?;
        let solver = cqp::Solver::new(copied(&problem.inner)?, request.control.clone());
        Ok(Self(Mutex::new(State {
            solver,
            forms: problem.forms.clone(),
            request,
            inherited: OwnedStart::copy(start)?,
        })))
    }

    fn problem(&self) -> PyResult<Problem> {
        let state = exclusive(&self.0, "Solver")?;
        Ok(Problem { inner: copied(state.solver.problem())?, forms: state.forms.clone() })
    }

    fn labels<'py>(&self, py: Python<'py>, replaces_fit: bool) -> PyResult<Bound<'py, PyTuple>> {
        let state = exclusive(&self.0, "Solver")?;
        state.forms.labels(py, state.solver.problem(), replaces_fit)
    }

    /// The `x`, `y` and `z` from which the next warm solve starts.
    fn warm_start<'py>(&self, py: Python<'py>) -> PyResult<Option<Vec<Bound<'py, PyArray1<f64>>>>> {
        match exclusive(&self.0, "Solver")?.warm_start() {
            Start::PrimalDual { x, y, z } => [x, y, z]
                .into_iter()
                .map(|values| to_array(py, values))
                .collect::<PyResult<_>>()
                .map(Some),
            _ => Ok(None),
        }
    }

    fn update(&self, parts: &Bound<'_, PyDict>) -> PyResult<()> {
        let State { solver, forms, .. } = &mut *exclusive(&self.0, "Solver")?;
        let parts = Parts::copy(parts, Some((solver.problem(), forms)))?;
        let next = parts.forms(forms);
        let shape = Shape::of(solver.problem(), &parts)?;
        solver.try_update(|builder| parts.change(builder, shape, forms)).map_err(to_python)?;
        *forms = next;
        Ok(())
    }

    /// `options` are for this solve only.
    fn solve(
        &self,
        warm: bool,
        start: Option<Vec<Bound<'_, PyAny>>>,
        options: &Bound<'_, PyDict>,
    ) -> PyResult<Solution> {
        let py = options.py();
        let start = OwnedStart::copy(start)?;
        let State { solver, request, inherited, .. } = &mut *exclusive(&self.0, "Solver")?;
        let special = (!options.is_empty()).then(|| request.with(options)).transpose()?;
        if let Some(special) = &special {
            solver.set_control(special.control.clone());
        }
        let start = start.or(match solver.warm_start() {
            _ if !warm => Start::Cold,
            Start::Cold => inherited.or(Start::Cold),
            _ => Start::Warm,
        });
        let callback = special.as_ref().unwrap_or(request).callback.as_ref();
        let solution = observed(py, callback, |observer| {
            Solution::named(solver.solve_with(start, observer), solver.problem())
        });
        if special.is_some() {
            solver.set_control(request.control.clone());
        }
        Solution::of(py, solution)
    }
}
