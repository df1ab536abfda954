//! How a stage reports to the driver, and hears from it that the solve must end.

use std::fmt::Arguments;

use super::Residuals;
use crate::{Error, Inform, Phase, Status, Times};

/// Seconds since the solve began.
#[derive(Clone, Copy, Default)]
pub(crate) struct Stamp {
    pub cpu: f64,
    pub wall: f64,
}

/// One iteration of a method, in the units of the problem before scaling.
#[derive(Clone, Copy)]
pub(crate) struct Report {
    pub phase: Phase,
    pub objective: f64,
    pub residuals: Residuals,
    pub step: f64,
}

/// The driver as the stages see it. It holds no settings, and decides nothing about the
/// mathematics.
pub(crate) trait Monitor {
    /// Fails if a time limit has passed, or the observer has asked to stop. It then fails at every
    /// later call.
    fn poll(&mut self) -> Result<(), Status>;

    /// Fails if no further iteration may begin.
    fn permit(&mut self) -> Result<(), Status>;

    /// Notes the residuals of a method's first iterate.
    fn begin(&mut self, residuals: Residuals);

    /// Counts, logs and shows an iteration. Fails if the observer asks to stop.
    fn record(&mut self, report: Report) -> Result<(), Status>;

    /// Writes a line at level 2 of the log.
    fn explain(&mut self, text: Arguments<'_>);

    fn now(&mut self) -> Stamp;

    /// Adds the time since `start` to a phase.
    fn charge(&mut self, start: Stamp, phase: fn(&mut Times) -> &mut f64);

    /// Adds CPU seconds that other threads have spent on this solve.
    fn add_cpu_time(&mut self, seconds: f64);

    /// The counts of the solve.
    fn inform(&mut self) -> &mut Inform;

    /// Records an error, and returns the status that ends the solve.
    fn fail(&mut self, error: &Error) -> Status {
        self.inform().fail(error);
        error.status()
    }
}

/// A monitor that only counts, for tests of one stage.
#[cfg(test)]
#[derive(Default)]
pub(crate) struct Unwatched(pub Inform);

#[cfg(test)]
impl Monitor for Unwatched {
    fn poll(&mut self) -> Result<(), Status> {
        Ok(())
    }

    fn permit(&mut self) -> Result<(), Status> {
        Ok(())
    }

    fn begin(&mut self, _: Residuals) {}

    fn record(&mut self, _: Report) -> Result<(), Status> {
        Ok(())
    }

    fn explain(&mut self, _: Arguments<'_>) {}

    fn now(&mut self) -> Stamp {
        Stamp::default()
    }

    fn charge(&mut self, _: Stamp, _: fn(&mut Times) -> &mut f64) {}

    fn add_cpu_time(&mut self, _: f64) {}

    fn inform(&mut self) -> &mut Inform {
        &mut self.0
    }
}
