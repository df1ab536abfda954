//! The native module of the Python package: conversion, the GIL and errors. It holds no numerics.

mod arrays;
mod batch;
mod conflict;
mod data;
mod derivative;
mod errors;
mod forms;
mod many;
mod observer;
mod parts;
mod penalty;
mod problem;
mod settings;
mod solution;
mod solver;

// Arrays are copied under the GIL, which is what keeps other threads from changing them meanwhile.
#[pyo3::pymodule(gil_used = true)]
mod _native {
    #[pymodule_export]
    use crate::arrays::is_single;
    #[pymodule_export]
    use crate::batch::solve_batch;
    #[pymodule_export]
    use crate::conflict::{find_conflict, relax};
    #[pymodule_export]
    use crate::data::Data;
    #[pymodule_export]
    use crate::derivative::{Derivative, Gradient, vjp_many};
    #[pymodule_export]
    use crate::errors::hint;
    #[pymodule_export]
    use crate::many::solve_many;
    #[pymodule_export]
    use crate::penalty::Penalty;
    #[pymodule_export]
    use crate::problem::{Problem, read, solve};
    #[pymodule_export]
    use crate::settings::{Settings, control_fields, specfile_template};
    #[pymodule_export]
    use crate::solution::Solution;
    #[pymodule_export]
    use crate::solver::Solver;

    #[pymodule_export]
    const PASSED: &str = cqp::Solutions::MESSAGE;
    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
