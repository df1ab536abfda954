//! The control structure by field name, and the keyword options that override it.

use std::path::PathBuf;

use cqp::{Control, Field, Value};
use pyo3::IntoPyObjectExt;
use pyo3::exceptions::{PyAttributeError, PyTypeError, PyValueError};
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyDict};

use crate::errors::{about, hint, to_python};

/// The state behind `cqp.Control`.
#[pyclass(module = "cqp._native")]
pub struct Settings(pub Control);

fn field(name: &str) -> PyResult<&'static Field> {
    Control::FIELDS
        .iter()
        .find(|field| field.name == name)
        .ok_or_else(|| PyAttributeError::new_err(name.to_string()))
}

fn value_to_python(py: Python<'_>, value: Value) -> PyResult<Bound<'_, PyAny>> {
    match value {
        Value::Bool(flag) => flag.into_bound_py_any(py),
        Value::Integer(integer) => integer.into_bound_py_any(py),
        Value::Real(real) => real.into_bound_py_any(py),
        Value::Text(text) => text.into_bound_py_any(py),
    }
}

/// Reads a value of the same type as `like`. `name` is what the caller called it.
fn value_like(like: &Value, value: &Bound<'_, PyAny>, name: &str) -> PyResult<Value> {
    let is_flag = value.is_instance_of::<PyBool>();
    let (read, expected) = match like {
        Value::Bool(_) => (value.extract().ok().map(Value::Bool), "True or False"),
        Value::Integer(_) => {
            (value.extract().ok().filter(|_| !is_flag).map(Value::Integer), "an integer")
        }
        Value::Real(_) => {
            (value.extract().ok().filter(|_| !is_flag).map(Value::Real), "a real number")
        }
        Value::Text(_) => {
            let path = value
                .extract::<PathBuf>()
                .ok()
                .and_then(|path| path.into_os_string().into_string().ok());
            (path.map(Value::Text), "a string")
        }
    };
    read.ok_or_else(|| PyTypeError::new_err(format!("{name} must be {expected}, not {value:?}")))
}

#[pymethods]
impl Settings {
    #[new]
    fn new() -> Self {
        Self(Control::default())
    }

    fn get<'py>(&self, py: Python<'py>, name: &str) -> PyResult<Bound<'py, PyAny>> {
        value_to_python(py, field(name)?.get(&self.0))
    }

    fn set(&mut self, name: &str, value: &Bound<'_, PyAny>) -> PyResult<()> {
        let field = field(name)?;
        let value = value_like(&field.get(&self.0), value, name)?;
        field.set(&mut self.0, &value).map_err(to_python)
    }

    fn read_specfile(&mut self, path: PathBuf) -> PyResult<Vec<String>> {
        self.0.read_specfile(&path).map_err(|error| about(path.display(), error))
    }
}

/// The name, doc, specfile keywords and allowed values of every field.
#[pyfunction]
pub fn control_fields() -> Vec<(&'static str, &'static str, Vec<&'static str>, String)> {
    Control::FIELDS
        .iter()
        .map(|field| (field.name, field.doc, field.keywords.to_vec(), field.allowed()))
        .collect()
}

#[pyfunction]
pub fn specfile_template() -> String {
    Control::specfile_template()
}

/// A control with the options applied, and the option that is not a field.
pub struct Request {
    pub control: Control,
    pub callback: Option<Py<PyAny>>,
}

impl Request {
    /// `control` is a `cqp.Control` or `None`.
    pub fn new(control: &Bound<'_, PyAny>, options: Option<&Bound<'_, PyDict>>) -> PyResult<Self> {
        let mut request = Self { control: Control::default(), callback: None };
        if !control.is_none() {
            let settings = control
                .getattr(intern!(control.py(), "_settings"))
                .ok()
                .and_then(|s| s.cast_into::<Settings>().ok());
            let settings = settings.ok_or_else(|| {
                PyTypeError::new_err(format!("control must be a cqp.Control, not {control:?}"))
            })?;
            request.control = settings.try_borrow()?.0.clone();
        }
        options.map_or(Ok(()), |options| request.apply(options))?;
        Ok(request)
    }

    /// A copy with more options applied.
    pub fn with(&self, options: &Bound<'_, PyDict>) -> PyResult<Self> {
        let callback = self.callback.as_ref().map(|callback| callback.clone_ref(options.py()));
        let mut request = Self { control: self.control.clone(), callback };
        request.apply(options).map(|()| request)
    }

    fn apply(&mut self, options: &Bound<'_, PyDict>) -> PyResult<()> {
        for (key, value) in options {
            let name = key.extract::<&str>()?;
            let control = &mut self.control;
            let refuse = |allowed: &str| {
                PyValueError::new_err(format!("{name} must be {allowed}, not {value:?}"))
            };
            let amount = |most: f64| match value_like(&Value::Real(0.0), &value, name)? {
                Value::Real(amount) if (0.0..=most).contains(&amount) => Ok(amount),
                _ => Err(refuse(if most.is_finite() {
                    "finite and at least 0"
                } else {
                    "at least 0"
                })),
            };
            match name {
                "atol" => {
                    [control.stop_abs_p, control.stop_abs_d, control.stop_abs_c] =
                        [amount(f64::MAX)?; 3]
                }
                "rtol" => {
                    [control.stop_rel_p, control.stop_rel_d, control.stop_rel_c] =
                        [amount(f64::MAX)?; 3]
                }
                "time_limit" if value.is_none() => control.clock_time_limit = -1.0,
                "time_limit" => control.clock_time_limit = amount(f64::INFINITY)?,
                "threads" if value.is_none() => control.threads = 0,
                "maxit" | "threads" => {
                    field(name)?
                        .set(control, &value_like(&Value::Integer(0), &value, name)?)
                        .map_err(to_python)?;
                }
                "method" => field(name)?
                    .set(control, &value_like(&Value::Text(String::new()), &value, name)?)
                    .map_err(to_python)?,
                "assume_convex" => field(name)?
                    .set(control, &value_like(&Value::Bool(false), &value, name)?)
                    .map_err(to_python)?,
                "verbose" => {
                    let verbose = match value.extract::<u32>() {
                        Ok(level) => level > 0,
                        Err(_) => {
                            value_like(&Value::Bool(false), &value, name)? == Value::Bool(true)
                        }
                    };
                    control.print_level = if verbose { control.print_level.max(1) } else { 0 };
                }
                "callback" if value.is_none() => self.callback = None,
                "callback" if value.is_callable() => self.callback = Some(value.clone().unbind()),
                "callback" => {
                    return Err(PyTypeError::new_err(format!(
                        "callback must be callable, not {value:?}"
                    )));
                }
                _ => {
                    let known = "atol, rtol, maxit, time_limit, threads, method, assume_convex, \
 verbose and callback";
                    return Err(PyTypeError::new_err(format!(
                        "unknown option {name:?}: the options are {known}; the rest is in \
                         control={}",
                        hint(name)
                    )));
                }
            }
        }
        Ok(())
    }
}
