//! The way back into Python during a solve: the callback, the log and Ctrl-C.

use std::cell::Cell;
use std::ops::ControlFlow;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use cqp::Iteration;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;

use crate::errors::to_python;
use crate::solution::iteration_fields;

/// The time between looks for a signal. Each look takes the GIL, so only the main thread looks.
const SIGNAL_PERIOD: Duration = Duration::from_millis(50);

/// Where the first exception raised during a solve is kept.
pub type Raised = OnceLock<PyErr>;

pub struct Observer<'a> {
    pub callback: Option<&'a Py<PyAny>>,
    pub raised: &'a Raised,
    /// When to look for a signal next, if this thread is to look at all.
    pub next_look: Option<Instant>,
}

/// Runs `work` without the GIL. A panic, which would be a fault of cqp's, becomes a `SolveError`.
pub fn detached<T: Send>(py: Python<'_>, work: impl FnOnce() -> T + Send) -> PyResult<T> {
    py.detach(|| catch_unwind(AssertUnwindSafe(work)))
        .map_err(|_| to_python(cqp::Error::internal()))
}

/// Runs `work` without the GIL, and then raises whatever Python raised meanwhile.
pub fn observed<T: Send>(
    py: Python<'_>,
    callback: Option<&Py<PyAny>>,
    work: impl FnOnce(&mut Observer<'_>) -> T + Send,
) -> PyResult<T> {
    let raised = Raised::new();
    let next_look = is_main_thread(py)?.then(|| Instant::now() + SIGNAL_PERIOD);
    let outcome = detached(py, || work(&mut Observer { callback, raised: &raised, next_look }))?;
    raised.into_inner().map_or(Ok(outcome), Err)
}

/// Python runs signal handlers on its main thread only. A fork makes the forking thread that one.
pub fn is_main_thread(py: Python<'_>) -> PyResult<bool> {
    thread_local! {
        static IS_MAIN: Cell<Option<(bool, u32)>> = const { Cell::new(None) };
    }
    match IS_MAIN.get() {
        Some((true, _)) => Ok(true),
        Some((false, process)) if process == std::process::id() => Ok(false),
        _ => {
            let threading = py.import("threading")?;
            let is_main = threading
                .call_method0("main_thread")?
                .getattr("ident")?
                .eq(threading.call_method0("get_ident")?)?;
            IS_MAIN.set(Some((is_main, std::process::id())));
            Ok(is_main)
        }
    }
}

/// Runs `call` with the GIL, keeping any exception. Breaks if it raises or returns true.
pub fn call_python(
    raised: &Raised,
    call: impl FnOnce(Python<'_>) -> PyResult<bool>,
) -> ControlFlow<()> {
    match Python::try_attach(call) {
        Some(Ok(false)) => ControlFlow::Continue(()),
        Some(Err(error)) => {
            _ = raised.set(error);
            ControlFlow::Break(())
        }
        _ => ControlFlow::Break(()),
    }
}

impl cqp::Observer for Observer<'_> {
    fn iteration(&mut self, iteration: &Iteration) -> ControlFlow<()> {
        static ITERATION: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
        if self.raised.get().is_some() {
            return ControlFlow::Break(());
        }

        let Some(callback) = self.callback else { return ControlFlow::Continue(()) };
        call_python(self.raised, |py| {
            let iteration = ITERATION
                .import(py, "cqp._inform", "Iteration")?
                .call1(iteration_fields(iteration))?;
            callback.bind(py).call1((iteration,))?.is_truthy()
        })
    }

    fn poll(&mut self) -> ControlFlow<()> {
        if self.raised.get().is_some() {
            return ControlFlow::Break(());
        }
        match self.next_look {
            Some(due) if Instant::now() >= due => {
                self.next_look = Some(Instant::now() + SIGNAL_PERIOD);
                call_python(self.raised, |py| py.check_signals().map(|()| false))
            }
            _ => ControlFlow::Continue(()),
        }
    }

    fn log(&mut self, line: &str) {
        if self.raised.get().is_none() {
            _ = call_python(self.raised, |py| {
                let out = py.import("sys")?.getattr("stdout")?;
                if !out.is_none() {
                    out.call_method1("write", (format!("{line}\n"),))?;
                    out.call_method0("flush")?;
                }
                Ok(false)
            });
        }
    }
}
