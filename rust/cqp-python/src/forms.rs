//! The forms in which the caller gave the matrices. Updates and gradients keep to them.

use std::sync::Arc;

use cqp::{Problem, ProblemBuilder, Triangle};
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::types::PyTuple;

use crate::arrays::{Numbers, Operand, strings_to_python};

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Form {
    #[default]
    Sparse,
    Dense,
    /// A diagonal `H`, or an `A` with one row.
    Vector,
    Scalar,
}

impl Form {
    const NAMES: [(Self, &str); 4] = [
        (Self::Sparse, "sparse"),
        (Self::Dense, "dense"),
        (Self::Vector, "vector"),
        (Self::Scalar, "scalar"),
    ];

    pub fn of(operand: &Operand) -> Self {
        match operand {
            Operand::Matrix(_, form) => *form,
            Operand::Numbers(Numbers::Vector(_)) => Self::Vector,
            Operand::Numbers(Numbers::Scalar(_)) => Self::Scalar,
        }
    }

    pub fn name(self) -> &'static str {
        Self::NAMES[self as usize].1
    }

    pub fn named(name: &str) -> Self {
        Self::NAMES.iter().find(|entry| entry.1 == name).map_or(Self::Sparse, |entry| entry.0)
    }
}

#[derive(Clone, Default)]
pub struct Forms {
    /// The labels of the rows of `R`, if they had any.
    pub observations: Option<Arc<Vec<String>>>,
    /// The triangle from which `H` was read.
    pub triangle: Option<Triangle>,
    /// Those of `H`, `A` and `R`.
    pub matrices: [Form; 3],
    /// Whether each of [`ROUNDED_PARTS`] came in single precision.
    pub single: [bool; 6],
}

/// The parts whose rounding may leave a problem with no answer.
pub const ROUNDED_PARTS: [&str; 6] = ["H", "A", "c_l", "c_u", "x_l", "x_u"];

impl Forms {
    /// The labels of the variables, the rows and the observations, or else their numbers. There is
    /// neither for observations that are about to be replaced.
    pub fn labels<'py>(
        &self,
        py: Python<'py>,
        problem: &Problem,
        replaces_fit: bool,
    ) -> PyResult<Bound<'py, PyTuple>> {
        let known = |labels: Option<&Vec<String>>, count: usize| match labels {
            Some(labels) => strings_to_python(py, labels).map(Bound::into_any),
            None => count.into_bound_py_any(py),
        };
        let names = problem.names();
        let observations = problem
            .d()
            .filter(|_| !replaces_fit)
            .map(|d| known(self.observations.as_deref(), d.len()));
        let variables = known(names.map(|names| &names.variables), problem.n())?;
        (variables, known(names.map(|names| &names.rows), problem.m())?, observations.transpose()?)
            .into_pyobject(py)
    }

    /// Tells the builder which parts those are.
    pub fn declare(&self, builder: ProblemBuilder) -> ProblemBuilder {
        builder.single_precision(self.single[0], self.single[1..].contains(&true))
    }
}
