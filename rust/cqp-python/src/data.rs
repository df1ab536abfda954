//! The state of the control/inform interface.

use std::sync::{Mutex, PoisonError};

use cqp::{Error, Inform, Quadratic, Start, Storage, Structure, Values, Wide, WideValues};
use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::arrays::{indices, vector};
use crate::errors::{about, exclusive, reserve, to_python};
use crate::observer::observed;
use crate::settings::Request;
use crate::solution::{Solution, inform_fields};

/// A type name with its row, column and pointer arrays.
type Scheme<'py> = (String, Bound<'py, PyAny>, Bound<'py, PyAny>, Bound<'py, PyAny>);

/// The state behind `cqp.Data`.
#[pyclass(frozen, module = "cqp._native")]
pub struct Data {
    inner: Mutex<cqp::Data>,
    /// A copy of its report, which may be read during a solve.
    report: Mutex<Inform>,
}

fn copy_scheme(
    name: &str,
    (kind, row, col, ptr): Scheme<'_>,
) -> PyResult<(Storage, [Vec<i64>; 3])> {
    let storage = kind.parse().map_err(|error| about(format_args!("{name}_type"), error))?;
    let copy = |part: &str, array: &Bound<'_, PyAny>| indices(array, &format!("{name}_{part}"));
    Ok((storage, [copy("row", &row)?, copy("col", &col)?, copy("ptr", &ptr)?]))
}

fn structure((storage, [row, col, ptr]): &(Storage, [Vec<i64>; 3])) -> Structure<'_> {
    Structure { storage: *storage, row, col, ptr }
}

impl Data {
    fn call<T>(&self, call: impl FnOnce(&mut cqp::Data) -> T) -> PyResult<T> {
        let data = &mut *exclusive(&self.inner, "Data")?;
        let outcome = call(data);
        self.report.lock().unwrap_or_else(PoisonError::into_inner).clone_from(data.information());
        Ok(outcome)
    }

    fn code(&self, call: impl FnOnce(&mut cqp::Data) -> Result<(), Error>) -> PyResult<i32> {
        self.call(|data| data.attempt(call).map_or_else(|error| error.status().code(), |()| 0))
    }
}

#[pymethods]
impl Data {
    #[new]
    fn new() -> Self {
        let data = cqp::Data::default();
        Self { report: Mutex::new(data.information().clone()), inner: Mutex::new(data) }
    }

    fn load(
        &self,
        control: &Bound<'_, PyAny>,
        n: usize,
        m: usize,
        h: Scheme<'_>,
        a: Scheme<'_>,
    ) -> PyResult<i32> {
        let py = control.py();
        let h = copy_scheme("H", h)?;
        let a = copy_scheme("A", a)?;
        let control = Request::new(control, None)?.control;
        self.code(|data| {
            py.detach(|| {
                cqp::Data::import(control, n, m, structure(&h), structure(&a))
                    .map(|new| *data = new)
            })
        })
    }

    fn reset_control(&self, control: &Bound<'_, PyAny>) -> PyResult<i32> {
        let control = Request::new(control, None)?.control;
        self.code(|data| data.reset_control(control))
    }

    /// Reports arguments that were refused for this reason, or with none for a lack of memory.
    fn refuse(&self, reason: Option<String>) -> PyResult<i32> {
        self.code(|_| {
            Err(reason.map_or(Error::OutOfMemory("a copy of the input"), Error::InvalidProblem))
        })
    }

    /// Checks the sizes of a solve, and says whether it reads `H_val`.
    fn admit(&self, n: usize, m: usize) -> PyResult<bool> {
        exclusive(&self.inner, "Data")?.admit(n, m).map(|most| most > 0).map_err(to_python)
    }

    fn widen_bounds<'py>(
        &self,
        bounds: PyReadonlyArray1<'py, f32>,
    ) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let data = exclusive(&self.inner, "Data")?;
        let singles = bounds.as_array();
        reserve(size_of::<f64>() * singles.len(), "a copy of the input")?;
        Ok(PyArray1::from_iter(bounds.py(), singles.iter().map(|&bound| data.widen_bound(bound))))
    }

    /// `quadratic` is `[H_val]` or `[w, x0]`, and `vectors` is
    /// `[g, A_val, c_l, c_u, x_l, x_u, x, y, z]`. The last says whether `H`, and whether the
    /// constraints, were in single precision.
    fn solve(
        &self,
        py: Python<'_>,
        quadratic: Vec<Bound<'_, PyAny>>,
        f: f64,
        vectors: [Bound<'_, PyAny>; 9],
        single: (bool, bool),
    ) -> PyResult<Solution> {
        let copy = |arrays: &[Bound<'_, PyAny>], names: &[&str]| {
            arrays
                .iter()
                .zip(names)
                .map(|(array, name)| vector(array, name))
                .collect::<PyResult<Vec<_>>>()
        };
        let quadratic =
            copy(&quadratic, if quadratic.len() == 2 { &["w", "x0"] } else { &["H_val"] })?;
        let v = copy(&vectors, &["g", "A_val", "c_l", "c_u", "x_l", "x_u", "x", "y", "z"])?;
        let quadratic = match &quadratic[..] {
            [w, x0] => Quadratic::LeastDistance { w, x0 },
            other => Quadratic::Hessian(other.first().map_or(&[], Vec::as_slice)),
        };
        let values = Values {
            quadratic,
            g: &v[0],
            f,
            a_val: &v[1],
            c_l: &v[2],
            c_u: &v[3],
            x_l: &v[4],
            x_u: &v[5],
        };
        let start = Start::from_estimates(&v[6], &v[7], &v[8]);
        let outcome = self.call(|data| {
            data.set_single_precision(single.0, single.1);
            observed(py, None, |observer| data.solve(values, start, observer))
        })??;
        Ok(outcome.unwrap_or_else(|error| (&error).into()).into())
    }

    /// The same for arrays that have three doubles for each number, but for the start. It also
    /// returns `x`, `c`, `y` and `z` in that form.
    fn solve_wide<'py>(
        &self,
        py: Python<'py>,
        quadratic: Vec<Bound<'_, PyAny>>,
        f: f64,
        vectors: [Bound<'_, PyAny>; 9],
        epsilon: f64,
    ) -> PyResult<(Solution, [Bound<'py, PyArray1<f64>>; 4])> {
        let wide = |array: &Bound<'_, PyAny>| {
            let parts = vector(array, "an array")?;
            reserve(size_of_val(&parts[..]), "a copy of the input")?;
            Ok(parts.as_chunks().0.iter().copied().map(Wide).collect())
        };
        let quadratic: Vec<Vec<Wide>> = quadratic.iter().map(wide).collect::<PyResult<_>>()?;
        let v: Vec<Vec<Wide>> = vectors[..6].iter().map(wide).collect::<PyResult<_>>()?;
        let [x, y, z] = [(6, "x"), (7, "y"), (8, "z")].map(|(k, name)| vector(&vectors[k], name));
        let (x, y, z) = (x?, y?, z?);
        let values = WideValues {
            quadratic: quadratic.first().map_or(&[], Vec::as_slice),
            x0: quadratic.get(1).map(Vec::as_slice),
            g: &v[0],
            f,
            a_val: &v[1],
            bounds: [&v[2], &v[3], &v[4], &v[5]],
            epsilon,
        };
        let outcome = self.call(|data| {
            data.set_single_precision(false, false);
            observed(py, None, |observer| {
                data.solve_wide(values, Start::from_estimates(&x, &y, &z), observer)
            })
        })??;
        let (solution, found) =
            outcome.unwrap_or_else(|error| ((&error).into(), Default::default()));
        reserve(found.iter().map(|own| size_of_val(&own[..])).sum(), "the answer")?;
        Ok((
            solution.into(),
            found.map(|own| PyArray1::from_iter(py, own.into_iter().flat_map(|number| number.0))),
        ))
    }

    fn information<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let report = self.report.lock().unwrap_or_else(PoisonError::into_inner).clone();
        inform_fields(py, &report)
    }

    fn terminate(&self) -> PyResult<()> {
        self.call(cqp::Data::terminate)
    }
}
