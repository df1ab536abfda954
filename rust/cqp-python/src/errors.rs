//! The crate's errors as Python exceptions.

use std::sync::{Mutex, MutexGuard, TryLockError};

use pyo3::exceptions::{PyMemoryError, PyOSError, PyRuntimeError, PyValueError};
use pyo3::prelude::*;

pyo3::import_exception!(cqp._errors, InvalidProblemError);
pyo3::import_exception!(cqp._errors, SolveError);

pub fn to_python(error: cqp::Error) -> PyErr {
    match error {
        cqp::Error::InvalidControl(message) => PyValueError::new_err(message),
        cqp::Error::OutOfMemory(_) => PyMemoryError::new_err(error.to_string()),
        cqp::Error::Unsolved { status, message } => SolveError::new_err((status.code(), message)),
        cqp::Error::Io { path, source } => match source.raw_os_error() {
            // With a code, OSError makes the matching subclass, such as FileNotFoundError.
            Some(code) if cfg!(unix) => {
                let text = source.to_string();
                let reason = text.split(" (os error").next().unwrap_or_default().to_string();
                PyOSError::new_err((code, reason, path.into_os_string()))
            }
            _ => std::io::Error::new(source.kind(), format!("{}: {source}", path.display())).into(),
        },
        _ => InvalidProblemError::new_err(error.to_string()),
    }
}

/// The same, with the argument or the file that a message is about put before it.
pub fn about(subject: impl std::fmt::Display, error: cqp::Error) -> PyErr {
    match error {
        cqp::Error::InvalidProblem(_) | cqp::Error::Parse { .. } => {
            invalid(format!("{subject}: {error}"))
        }
        _ => to_python(error),
    }
}

pub fn invalid(message: String) -> PyErr {
    InvalidProblemError::new_err(message)
}

/// What to add to the error for a keyword that other solvers have.
#[pyfunction]
pub fn hint(keyword: &str) -> &'static str {
    match keyword {
        "lb" | "ub" | "bounds" => ". The bounds on x are x_l and x_u",
        "l" | "u" | "b" | "h" | "G" | "lbA" | "ubA" | "A_eq" | "b_eq" | "A_ub" | "b_ub" => {
            ". The rows are c_l <= Ax <= c_u"
        }
        "P" | "Q" | "q" | "c" => ". The objective is given by H and g",
        _ => "",
    }
}

/// Takes an object for one call. Waiting instead would hang a callback that used its own solver.
pub fn exclusive<'a, T>(mutex: &'a Mutex<T>, class: &str) -> PyResult<MutexGuard<'a, T>> {
    match mutex.try_lock() {
        Ok(guard) => Ok(guard),
        Err(TryLockError::Poisoned(poisoned)) => Ok(poisoned.into_inner()),
        Err(TryLockError::WouldBlock) => Err(PyRuntimeError::new_err(format!(
            "this {class} is in use by another call: give each thread its own"
        ))),
    }
}

/// Raises MemoryError unless `bytes` can be had. It comes before conversions that would abort
/// without them.
pub fn reserve(bytes: usize, purpose: &'static str) -> PyResult<()> {
    /// Below this many bytes a failed allocation means that the process is lost anyway.
    const SMALL: usize = 1 << 16;
    let mut probe = Vec::<u8>::new();
    let granted = bytes < SMALL || probe.try_reserve_exact(bytes + SMALL).is_ok();
    std::hint::black_box(&mut probe);
    if granted { Ok(()) } else { Err(to_python(cqp::Error::OutOfMemory(purpose))) }
}
