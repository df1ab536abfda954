//! What an analysis or a factorisation may use and spend, and why it fails.

use super::threads::{Interrupt, Interrupted, ThreadPool};
use crate::model::Monitor;
use crate::model::settings::LinearSettings;
use crate::{Error, Status};

pub(crate) struct Resources<'a, 'i> {
    pub settings: LinearSettings,
    pub pool: &'a mut ThreadPool,
    pub interrupt: &'a mut Interrupt<'i>,
    /// An analysis fails with [`Failure::TooHeavy`] if a factorisation would take more
    /// multiplications.
    pub max_flops: f64,
}

impl Resources<'_, '_> {
    /// Runs `work` within the limits of the solve, and with no limit on its multiplications.
    pub fn lend<T>(
        settings: LinearSettings,
        pool: &mut ThreadPool,
        monitor: &mut dyn Monitor,
        work: impl FnOnce(&mut Resources<'_, '_>) -> T,
    ) -> Result<T, Status> {
        let outcome = Interrupt::guard(monitor, |interrupt| {
            work(&mut Resources { settings, pool, interrupt, max_flops: f64::INFINITY })
        });
        monitor.add_cpu_time(pool.take_helper_seconds());
        outcome
    }
}

/// Why an analysis failed.
pub(crate) enum Failure {
    Memory(Error),
    /// The factor has more entries than its indices can count.
    TooLarge,
    /// It takes more multiplications than were allowed: about this many, or more.
    TooHeavy(f64),
    /// [`Interrupt::guard`] gives the status.
    Interrupted,
}

impl Failure {
    /// Records the failure, and returns the status that ends the solve.
    pub fn report(self, monitor: &mut dyn Monitor) -> Status {
        let status = match self {
            Self::Memory(error) => monitor.fail(&error),
            Self::TooLarge | Self::TooHeavy(_) | Self::Interrupted => Status::AnalysisFailed,
        };
        monitor.inform().factorization_status = status.code();
        status
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Memory(error)
    }
}

impl From<Interrupted> for Failure {
    fn from(_: Interrupted) -> Self {
        Self::Interrupted
    }
}
