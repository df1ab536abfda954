//! How a caller watches and stops a solve.

use std::ops::ControlFlow;

use crate::Iteration;

/// Watches a solve. The library prints and stops only through this.
///
/// A closure `FnMut(&Iteration) -> ControlFlow<()>` is an observer, and `()` is one that does
/// nothing.
pub trait Observer {
    /// Sees each iteration. `Break` ends the solve with
    /// [`Status::Stopped`](crate::Status::Stopped).
    fn iteration(&mut self, _iteration: &Iteration) -> ControlFlow<()> {
        ControlFlow::Continue(())
    }

    /// Is called at least every few hundredths of a second in a long solve, within iterations and
    /// before them too. `Break` ends the solve as it does from [`Self::iteration`].
    fn poll(&mut self) -> ControlFlow<()> {
        ControlFlow::Continue(())
    }

    /// Takes one line of the log, with no line end, when `print_level` is above 0.
    fn log(&mut self, _line: &str) {}
}

impl Observer for () {}

impl<F: FnMut(&Iteration) -> ControlFlow<()>> Observer for F {
    fn iteration(&mut self, iteration: &Iteration) -> ControlFlow<()> {
        self(iteration)
    }
}

/// Knows whether a panic came from inside the observer.
pub(crate) struct Watched<'a> {
    pub observer: &'a mut dyn Observer,
    pub is_called: bool,
}

impl Watched<'_> {
    fn call<T>(&mut self, call: impl FnOnce(&mut dyn Observer) -> T) -> T {
        self.is_called = true;
        let outcome = call(self.observer);
        self.is_called = false;
        outcome
    }
}

impl Observer for Watched<'_> {
    fn iteration(&mut self, iteration: &Iteration) -> ControlFlow<()> {
        self.call(|observer| observer.iteration(iteration))
    }

    fn poll(&mut self) -> ControlFlow<()> {
        self.call(|observer| observer.poll())
    }

    fn log(&mut self, line: &str) {
        self.call(|observer| observer.log(line));
    }
}
