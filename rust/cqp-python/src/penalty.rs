//! Penalties.

use std::sync::Arc;

use cqp::Matrix;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::arrays::{Csc, Numbers, Operand, Reals, csc, numbers, operand, to_array};
use crate::errors::{invalid, to_python};

/// The state behind `cqp.Penalty`.
#[pyclass(frozen, eq, module = "cqp._native")]
#[derive(PartialEq)]
pub struct Penalty(pub cqp::Penalty);

fn matrix(b: &Bound<'_, PyAny>, subject: &str) -> PyResult<Option<Arc<Matrix>>> {
    if let Ok(other) = b.cast::<Penalty>() {
        return Ok(other.get().0.shared_b());
    }
    let name = format!("{subject}: B");
    Ok(match (!b.is_none()).then(|| operand(b, &name)).transpose()? {
        None => None,
        Some(Operand::Matrix(matrix, _)) => Some(Arc::new(matrix)),
        Some(Operand::Numbers(Numbers::Vector(row))) => {
            Some(Arc::new(Matrix::from_rows(1, row.len(), &row).map_err(to_python)?))
        }
        Some(_) => return Err(invalid(format!("{name} is a scalar, but must be a matrix"))),
    })
}

#[pymethods]
impl Penalty {
    /// `b` may be another penalty, whose matrix it then shares.
    #[new]
    fn new(kind: &str, b: &Bound<'_, PyAny>, parameters: &Bound<'_, PyDict>) -> PyResult<Self> {
        let subject = format!("the {kind} penalty");
        let mut vectors = Vec::new();
        for (name, value) in parameters {
            let name: &str = name.extract()?;
            let absent = [("lower", f64::NEG_INFINITY), ("upper", f64::INFINITY)]
                .into_iter()
                .find(|own| own.0 == name)
                .map(|own| own.1);
            vectors.push(match absent.filter(|_| value.is_none()) {
                Some(absent) => vec![absent],
                None => match numbers(&value, &format!("{subject}: {name}"), absent)? {
                    Numbers::Scalar(value) => vec![value],
                    Numbers::Vector(values) => values,
                },
            });
        }
        let vectors: Vec<&[f64]> = vectors.iter().map(Vec::as_slice).collect();
        cqp::Penalty::named(kind, matrix(b, &subject)?, &vectors).map(Self).map_err(to_python)
    }

    #[getter]
    fn kind(&self) -> &'static str {
        self.0.kind()
    }

    #[getter]
    fn shape(&self) -> Option<(usize, usize)> {
        self.0.b().map(|b| (b.nrows(), b.ncols()))
    }

    fn b<'py>(&self, py: Python<'py>) -> PyResult<Option<Csc<'py>>> {
        self.0.b().map(|b| csc(py, b)).transpose()
    }

    fn parameters<'py>(&self, py: Python<'py>) -> PyResult<Vec<(&'static str, Reals<'py>)>> {
        self.0.parameters().map(|(name, values)| Ok((name, to_array(py, values)?))).collect()
    }
}
