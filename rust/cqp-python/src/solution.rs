//! A solution, whose parts become Python objects only when they are asked for.

use cqp::{Certificate, Inform, Iteration, Status, Times};
use numpy::{PyArray1, ToPyArray};
use pyo3::exceptions::PyMemoryError;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyTuple};

use crate::arrays::to_array;
use crate::errors::{invalid, reserve};

type Reals<'py> = Bound<'py, PyArray1<f64>>;
type IterationFields = (usize, &'static str, f64, f64, f64, f64, f64, f64);

/// The state behind `cqp.Result`.
#[pyclass(frozen, module = "cqp._native")]
pub struct Solution(pub cqp::Solution);

impl Solution {
    /// For the Pythonic calls: malformed input is an exception, and a lack of memory is a status.
    pub fn of(py: Python<'_>, outcome: PyResult<cqp::Solution>) -> PyResult<Self> {
        match outcome {
            Ok(solution) if solution.status == Status::InvalidInput => Err(invalid(solution.inform.message)),
            Err(error) if error.is_instance_of::<PyMemoryError>(py) => {
                Ok(Self((&cqp::Error::OutOfMemory("a copy of the problem")).into()))
            }
            outcome => outcome.map(Self),
        }
    }
}

#[pymethods]
impl Solution {
    #[getter]
    fn status(&self) -> i32 {
        self.0.status.code()
    }

    #[getter]
    fn obj(&self) -> f64 {
        self.0.obj
    }

    #[getter]
    fn message(&self) -> &str {
        &self.0.inform.message
    }

    fn x<'py>(&self, py: Python<'py>) -> PyResult<Reals<'py>> {
        to_array(py, &self.0.x)
    }

    fn c<'py>(&self, py: Python<'py>) -> PyResult<Reals<'py>> {
        to_array(py, &self.0.c)
    }

    fn y<'py>(&self, py: Python<'py>) -> PyResult<Reals<'py>> {
        to_array(py, &self.0.y)
    }

    fn z<'py>(&self, py: Python<'py>) -> PyResult<Reals<'py>> {
        to_array(py, &self.0.z)
    }

    fn x_stat<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyArray1<i32>>> {
        to_array(py, &self.0.x_stat)
    }

    fn c_stat<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyArray1<i32>>> {
        to_array(py, &self.0.c_stat)
    }

    /// The certificate's `x`, `y` and `z`. Those that play no part are zero.
    fn certificate<'py>(&self, py: Python<'py>) -> PyResult<Option<(Reals<'py>, Reals<'py>, Reals<'py>)>> {
        reserve(size_of::<f64>() * (2 * self.0.x.len() + self.0.y.len()), "the certificate")?;
        let zeros = |like: &[f64]| PyArray1::zeros(py, like.len(), false);
        Ok(self.0.certificate.as_ref().map(|certificate| match certificate {
            Certificate::Infeasible { y, z } => (zeros(z), y.to_pyarray(py), z.to_pyarray(py)),
            Certificate::Unbounded { x } => (x.to_pyarray(py), zeros(&self.0.y), zeros(x)),
        }))
    }

    fn history(&self) -> Vec<IterationFields> {
        self.0.history.iter().map(iteration_fields).collect()
    }

    fn inform<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        inform_fields(py, &self.0.inform)
    }
}

pub fn iteration_fields(it: &Iteration) -> IterationFields {
    (it.iter, it.phase.name(), it.obj, it.primal, it.dual, it.gap, it.step, it.time)
}

fn inform_fields<'py>(py: Python<'py>, inform: &Inform) -> PyResult<Bound<'py, PyDict>> {
    let fields = PyDict::new(py);
    macro_rules! copy {
        ($($name:ident)+) => { $(fields.set_item(stringify!($name), &inform.$name)?;)+ };
    }
    copy!(message alloc_status bad_alloc iter factorization_status factorization_integer factorization_real);
    copy!(nfacts nbacts analyses threads obj primal_infeasibility dual_infeasibility complementary_slackness);
    copy!(init_primal_infeasibility init_dual_infeasibility init_complementary_slackness);
    copy!(potential non_negligible_pivot feasible reduced_accuracy);
    fields.set_item("status", inform.status.code())?;
    fields.set_item("checkpointsIter", PyTuple::new(py, inform.checkpoints_iter)?)?;
    fields.set_item("checkpointsTime", PyTuple::new(py, inform.checkpoints_time)?)?;
    let phases = |t: &Times| [t.total, t.preprocess, t.find_dependent, t.analyse, t.factorize, t.solve];
    fields.set_item(
        "time",
        PyTuple::new(py, [phases(&inform.cpu_time), phases(&inform.clock_time)].concat())?,
    )?;
    Ok(fields)
}
