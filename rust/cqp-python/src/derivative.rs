//! Forward and reverse products with the derivative of a solution, or of a stack of them.

use std::collections::HashMap;
use std::sync::Mutex;

use cqp::{Control, Matrix, Solutions, Stack, Status, Tangent};
use numpy::{IntoPyArray, PyArray1, PyArrayDyn, PyArrayMethods};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::arrays::{Operand, Reals, copy, operand, real_array, to_array, vector};
use crate::batch::watched;
use crate::errors::{exclusive, invalid, reserve, to_python};
use crate::many::Variants;
use crate::observer::observed;
use crate::problem::Problem;
use crate::settings::Request;

/// The state behind `cqp.Derivative`.
#[pyclass(frozen, module = "cqp._native")]
pub struct Derivative(Mutex<cqp::Derivative>);

/// The state behind `cqp.Gradient`.
#[pyclass(frozen, module = "cqp._native")]
pub struct Gradient(cqp::Gradient);

fn reals(answer: &Bound<'_, PyAny>, name: &str) -> PyResult<Vec<f64>> {
    copy(&real_array(&answer.getattr(name)?, name, None)?)
}

fn integers(answer: &Bound<'_, PyAny>, name: &str) -> PyResult<Vec<i32>> {
    copy(&answer.getattr(name)?.cast_into::<PyArrayDyn<i32>>()?.try_readonly()?)
}

#[pymethods]
impl Derivative {
    /// `result` is a successful `cqp.Result`.
    #[new]
    fn new(
        problem: &Problem,
        result: &Bound<'_, PyAny>,
        control: &Bound<'_, PyAny>,
    ) -> PyResult<Self> {
        let control = Request::new(control, None)?.control;
        let mut solution = cqp::Solution::default();
        (solution.x, solution.y, solution.z) =
            (reals(result, "x")?, reals(result, "y")?, reals(result, "z")?);
        (solution.x_stat, solution.c_stat) =
            (integers(result, "x_stat")?, integers(result, "c_stat")?);
        for own in result.getattr("penalties")?.try_iter()? {
            let mut penalty = cqp::PenaltyResult::default();
            penalty.multiplier = reals(&own?, "multiplier")?;
            solution.penalties.push(penalty);
        }
        let inform = result.getattr("inform")?;
        solution.inform.primal_infeasibility = inform.getattr("primal_infeasibility")?.extract()?;
        solution.inform.dual_infeasibility = inform.getattr("dual_infeasibility")?.extract()?;
        solution.inform.complementary_slackness =
            inform.getattr("complementary_slackness")?.extract()?;
        let made = observed(result.py(), None, |observer| {
            cqp::Derivative::new(&problem.inner, &solution, &control, observer)
        })?;
        Ok(Self(Mutex::new(made.map_err(to_python)?)))
    }

    #[getter]
    fn is_unique(&self) -> PyResult<bool> {
        Ok(exclusive(&self.0, "Derivative")?.is_unique())
    }

    fn vjp(
        &self,
        dx: &Bound<'_, PyAny>,
        dy: Option<&Bound<'_, PyAny>>,
        dz: Option<&Bound<'_, PyAny>>,
    ) -> PyResult<Gradient> {
        let dy = dy.map(|dy| vector(dy, "dy")).transpose()?;
        let dz = dz.map(|dz| vector(dz, "dz")).transpose()?;
        let py = dx.py();
        let dx = vector(dx, "dx")?;
        let derivative = &mut *exclusive(&self.0, "Derivative")?;
        observed(py, None, |observer| derivative.vjp(&dx, dy.as_deref(), dz.as_deref(), observer))?
            .map(Gradient)
            .map_err(to_python)
    }

    /// `cqp._derivative` has made each part a whole matrix or a whole vector.
    fn jvp<'py>(&self, parts: &Bound<'py, PyDict>) -> PyResult<[Reals<'py>; 3]> {
        let mut matrices = HashMap::<String, Matrix>::new();
        let mut vectors = HashMap::new();
        for (name, value) in parts {
            let name: String = name.extract()?;
            if !["H", "A", "R"].contains(&name.as_str()) {
                vectors.insert(name.clone(), vector(&value, &name)?);
            } else if let Operand::Matrix(matrix, _) = operand(&value, &name)? {
                matrices.insert(name, matrix);
            } else {
                return Err(invalid(format!("{name} must be a matrix")));
            }
        }
        let mut t = Tangent::default();
        [t.h, t.a, t.r] = ["H", "A", "R"].map(|name| matrices.get(name));
        [t.g, t.c_l, t.c_u, t.x_l, t.x_u, t.w, t.x0, t.d] =
            ["g", "c_l", "c_u", "x_l", "x_u", "w", "x0", "d"]
                .map(|name| vectors.get(name).map(Vec::as_slice));
        let py = parts.py();
        let derivative = &mut *exclusive(&self.0, "Derivative")?;
        Ok(observed(py, None, |observer| derivative.jvp(t, observer))?
            .map_err(to_python)?
            .map(|change| change.into_pyarray(py)))
    }
}

#[pymethods]
impl Gradient {
    fn vector<'py>(&self, py: Python<'py>, name: &str) -> PyResult<Reals<'py>> {
        let cqp::Gradient { g, c_l, c_u, x_l, x_u, w, x0, d, .. } = &self.0;
        let parts = [
            ("g", g),
            ("c_l", c_l),
            ("c_u", c_u),
            ("x_l", x_l),
            ("x_u", x_u),
            ("w", w),
            ("x0", x0),
            ("d", d),
        ];
        to_array(py, parts.iter().find(|part| part.0 == name).map_or(&[], |part| part.1))
    }

    /// The entries for the matrix `name` at these places, which must be within it.
    fn entries<'py>(
        &self,
        name: &str,
        rows: &Bound<'py, PyArrayDyn<i32>>,
        columns: &Bound<'py, PyArrayDyn<i32>>,
    ) -> PyResult<Reals<'py>> {
        let entry = match name {
            "H" => cqp::Gradient::h,
            "A" => cqp::Gradient::a,
            _ => cqp::Gradient::r,
        };
        let py = rows.py();
        let rows = rows.try_readonly()?;
        let columns = columns.try_readonly()?;
        let (rows, columns) = (rows.as_array(), columns.as_array());
        reserve(size_of::<f64>() * rows.len(), "the gradient")?;
        Ok(PyArray1::from_iter(
            py,
            rows.iter().zip(&columns).map(|(&i, &j)| entry(&self.0, i as usize, j as usize)),
        ))
    }
}

/// The flat vectors that [`Stack::vjp`] makes of `vectors`. `results` has the arrays of a
/// `cqp.Results`.
#[pyfunction]
pub fn vjp_many<'py>(
    problem: &Problem,
    parts: &Bound<'py, PyDict>,
    results: &Bound<'py, PyAny>,
    vectors: &Bound<'py, PyAny>,
    workers: usize,
) -> PyResult<Reals<'py>> {
    let py = parts.py();
    let variants = Variants::copy(problem, parts)?;
    let mut solutions = Solutions::default();
    (solutions.x, solutions.y, solutions.z) =
        (reals(results, "x")?, reals(results, "y")?, reals(results, "z")?);
    (solutions.x_stat, solutions.c_stat) =
        (integers(results, "x_stat")?, integers(results, "c_stat")?);
    // The layers pass their own answers, however loose the tolerances were.
    solutions.residuals = vec![[f64::INFINITY; 3]; integers(results, "status")?.len()];
    let verdict = |code: i32| {
        if code == Status::Success.code() { Status::Success } else { Status::IllConditioned }
    };
    solutions.status = integers(results, "status")?.into_iter().map(verdict).collect();
    let mut vectors = copy(&real_array(vectors, "the vectors", None)?)?;
    let request = Request { control: Control::default(), callback: None };
    let stack = Stack::new(&problem.inner, solutions.status.len(), |k, builder| {
        variants.change(k, builder)
    });
    let outcome = watched(py, &request, None, |_, report| {
        stack
            .vjp(&solutions, &mut vectors, &request.control, workers, report)
            .map(|finished| finished.then_some(()))
            .transpose()
    });
    outcome?.map_err(to_python).map(|()| vectors.into_pyarray(py))
}
