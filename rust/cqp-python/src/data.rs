//! The imported structure of the control/inform interface.

use std::sync::Mutex;

use cqp::{Quadratic, Start, Storage, Structure, Values};
use pyo3::prelude::*;

use crate::arrays::{indices, vector};
use crate::errors::{about, exclusive, to_python};
use crate::observer::observed;
use crate::parts::OwnedStart;
use crate::settings::Request;
use crate::solution::Solution;

/// A type name with its row, column and pointer arrays.
type Scheme<'py> = (String, Bound<'py, PyAny>, Bound<'py, PyAny>, Bound<'py, PyAny>);

/// The state behind `cqp.Data`, once a structure has been imported.
#[pyclass(frozen, module = "cqp._native")]
pub struct Data(Mutex<cqp::Data>);

fn copy_scheme(name: &str, (kind, row, col, ptr): Scheme<'_>) -> PyResult<(Storage, [Vec<i64>; 3])> {
    let storage = kind.parse().map_err(|error| about(format_args!("{name}_type"), error))?;
    let copy = |part: &str, array: &Bound<'_, PyAny>| indices(array, &format!("{name}_{part}"));
    Ok((storage, [copy("row", &row)?, copy("col", &col)?, copy("ptr", &ptr)?]))
}

fn structure((storage, [row, col, ptr]): &(Storage, [Vec<i64>; 3])) -> Structure<'_> {
    Structure { storage: *storage, row, col, ptr }
}

#[pymethods]
impl Data {
    /// The imported structure, or a solution that says why there is none.
    #[staticmethod]
    fn load(
        control: &Bound<'_, PyAny>,
        n: usize,
        m: usize,
        h: Scheme<'_>,
        a: Scheme<'_>,
    ) -> PyResult<Py<PyAny>> {
        let (py, h, a, control) =
            (control.py(), copy_scheme("H", h)?, copy_scheme("A", a)?, Request::new(control, None)?.control);
        match py.detach(|| cqp::Data::import(control, n, m, structure(&h), structure(&a))) {
            Ok(data) => Ok(Py::new(py, Self(Mutex::new(data)))?.into_any()),
            Err(error) => Ok(Py::new(py, Solution::from(cqp::Solution::from(&error)))?.into_any()),
        }
    }

    fn reset_control(&self, control: &Bound<'_, PyAny>) -> PyResult<()> {
        exclusive(&self.0, "Data")?.reset_control(Request::new(control, None)?.control).map_err(to_python)
    }

    /// `quadratic` is `[H_val]` or `[w, x0]`, and `vectors` is `[g, A_val, c_l, c_u, x_l, x_u]`.
    fn solve(
        &self,
        py: Python<'_>,
        quadratic: Vec<Bound<'_, PyAny>>,
        f: f64,
        vectors: [Bound<'_, PyAny>; 6],
        start: Option<Vec<Bound<'_, PyAny>>>,
    ) -> PyResult<Solution> {
        let copy = |arrays: &[Bound<'_, PyAny>], names: &[&str]| {
            arrays.iter().zip(names).map(|(array, name)| vector(array, name)).collect::<PyResult<Vec<_>>>()
        };
        let quadratic = copy(&quadratic, if quadratic.len() == 2 { &["w", "x0"] } else { &["H_val"] })?;
        let (v, start) =
            (copy(&vectors, &["g", "A_val", "c_l", "c_u", "x_l", "x_u"])?, OwnedStart::copy(start)?);
        let quadratic = match &quadratic[..] {
            [w, x0] => Quadratic::LeastDistance { w, x0 },
            other => Quadratic::Hessian(other.first().map_or(&[], Vec::as_slice)),
        };
        let values =
            Values { quadratic, g: &v[0], f, a_val: &v[1], c_l: &v[2], c_u: &v[3], x_l: &v[4], x_u: &v[5] };
        let data = &mut *exclusive(&self.0, "Data")?;
        let outcome = observed(py, None, |observer| data.solve(values, start.or(Start::Cold), observer))?;
        Ok(outcome.unwrap_or_else(|error| (&error).into()).into())
    }
}
