//! A solution, whose parts become Python objects only when they are asked for.

use std::sync::Arc;

use cqp::{Certificate, Inform, Iteration, Names, Status, Times};
use numpy::{PyArray1, ToPyArray};
use pyo3::exceptions::PyMemoryError;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyTuple};

use crate::arrays::{PyNames, Reals, names_to_python, to_array};
use crate::errors::{invalid, reserve};

type IterationFields = (usize, &'static str, f64, f64, f64, f64, f64, f64);

/// The state behind `cqp.Result`.
#[pyclass(frozen, module = "cqp._native")]
pub struct Solution {
    pub inner: cqp::Solution,
    names: Option<Arc<Names>>,
}

impl From<cqp::Solution> for Solution {
    fn from(inner: cqp::Solution) -> Self {
        Self { inner, names: None }
    }
}

impl Solution {
    pub fn named(inner: cqp::Solution, problem: &cqp::Problem) -> Self {
        Self { inner, names: problem.shared_names() }
    }

    /// For the Pythonic calls: malformed input is an exception, and a lack of memory is a status.
    pub fn of(py: Python<'_>, outcome: PyResult<Self>) -> PyResult<Self> {
        match outcome {
            Ok(Self { inner, .. }) if inner.status == Status::InvalidInput => {
                Err(invalid(inner.inform.message))
            }
            Err(error) if error.is_instance_of::<PyMemoryError>(py) => {
                Ok(cqp::Solution::from(&cqp::Error::OutOfMemory("a copy of the problem")).into())
            }
            outcome => outcome,
        }
    }
}

#[pymethods]
impl Solution {
    #[getter]
    fn status(&self) -> i32 {
        self.inner.status.code()
    }

    #[getter]
    fn iter(&self) -> usize {
        self.inner.inform.iter
    }

    #[getter]
    fn obj(&self) -> f64 {
        self.inner.obj
    }

    #[getter]
    fn message(&self) -> &str {
        &self.inner.inform.message
    }

    fn x<'py>(&self, py: Python<'py>) -> PyResult<Reals<'py>> {
        to_array(py, &self.inner.x)
    }

    fn c<'py>(&self, py: Python<'py>) -> PyResult<Reals<'py>> {
        to_array(py, &self.inner.c)
    }

    fn y<'py>(&self, py: Python<'py>) -> PyResult<Reals<'py>> {
        to_array(py, &self.inner.y)
    }

    fn z<'py>(&self, py: Python<'py>) -> PyResult<Reals<'py>> {
        to_array(py, &self.inner.z)
    }

    fn x_stat<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyArray1<i32>>> {
        to_array(py, &self.inner.x_stat)
    }

    fn c_stat<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyArray1<i32>>> {
        to_array(py, &self.inner.c_stat)
    }

    /// The certificate's `x`, `y` and `z`. Those that play no part are zero.
    fn certificate<'py>(
        &self,
        py: Python<'py>,
    ) -> PyResult<Option<(Reals<'py>, Reals<'py>, Reals<'py>)>> {
        reserve(
            size_of::<f64>() * (2 * self.inner.x.len() + self.inner.y.len()),
            "the certificate",
        )?;
        let zeros = |like: &[f64]| PyArray1::zeros(py, like.len(), false);
        Ok(self.inner.certificate.as_ref().map(|certificate| match certificate {
            Certificate::Infeasible { y, z } => (zeros(z), y.to_pyarray(py), z.to_pyarray(py)),
            Certificate::Unbounded { x } => (x.to_pyarray(py), zeros(&self.inner.y), zeros(x)),
        }))
    }

    fn names<'py>(&self, py: Python<'py>) -> PyResult<PyNames<'py>> {
        names_to_python(py, self.names.as_deref())
    }

    /// The values and the multipliers of each penalty.
    fn penalties<'py>(&self, py: Python<'py>) -> PyResult<Vec<(Reals<'py>, Reals<'py>)>> {
        self.inner
            .penalties
            .iter()
            .map(|own| Ok((to_array(py, &own.value)?, to_array(py, &own.multiplier)?)))
            .collect()
    }

    fn history(&self) -> Vec<IterationFields> {
        self.inner.history.iter().map(iteration_fields).collect()
    }

    fn inform<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        inform_fields(py, &self.inner.inform)
    }
}

pub fn iteration_fields(it: &Iteration) -> IterationFields {
    (it.iter, it.phase.name(), it.obj, it.primal, it.dual, it.gap, it.step, it.time)
}

pub fn inform_fields<'py>(py: Python<'py>, inform: &Inform) -> PyResult<Bound<'py, PyDict>> {
    let fields = PyDict::new(py);
    macro_rules! copy {
        ($($name:ident)+) => { $(fields.set_item(stringify!($name), &inform.$name)?;)+ };
    }
    copy!(message alloc_status bad_alloc iter nfacts nbacts analyses threads obj);
    copy!(factorization_status factorization_integer factorization_real);
    copy!(primal_infeasibility dual_infeasibility complementary_slackness);
    copy!(init_primal_infeasibility init_dual_infeasibility init_complementary_slackness);
    copy!(potential non_negligible_pivot feasible reduced_accuracy);
    fields.set_item("status", inform.status.code())?;
    fields.set_item("checkpointsIter", PyTuple::new(py, inform.checkpoints_iter)?)?;
    fields.set_item("checkpointsTime", PyTuple::new(py, inform.checkpoints_time)?)?;
    let phases =
        |t: &Times| [t.total, t.preprocess, t.find_dependent, t.analyse, t.factorize, t.solve];
    fields.set_item(
        "time",
        PyTuple::new(py, [phases(&inform.cpu_time), phases(&inform.clock_time)].concat())?,
    )?;
    Ok(fields)
}
