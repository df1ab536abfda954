//! The one solve path: the choice of route, recovery, what a solver keeps, the limits and the log.

mod admit;
mod attempt;
mod cache;
mod clock;
pub(crate) mod conflict;
mod copies;
mod diagnose;
pub(crate) mod explain;
mod finish;
mod fit;
mod indicators;
mod log;
mod messages;
mod monitor;
mod observer;
mod recentre;
mod recovery;
mod route;
pub(crate) mod sensitivity;
mod unused;

pub(crate) use admit::workspace_bytes;
use attempt::Run;
use cache::Cache;
pub(crate) use diagnose::elastic;
pub(crate) use messages::{PASSED, describe_bound};
use monitor::Recorder;
pub use observer::Observer;

use crate::methods::dense::Initial;
use crate::model::settings::Settings;
use crate::model::{Monitor, Point, Qp, Residuals};
use crate::verify::{Buffers, TerminationTest, Tolerances};
use crate::{Control, Problem, Solution, Start, Status};

/// All that one solve leaves for the next.
#[derive(Default)]
pub(crate) struct Workspace {
    cache: Cache,
    fit: fit::FitCache,
    qp: Option<Qp>,
    buffers: Buffers,
    /// For the indicators.
    rounding: Vec<f64>,
}

impl Workspace {
    /// One whose cold solves give the same bits whatever it has solved before.
    pub fn repeatable() -> Self {
        Self { cache: Cache::repeatable(), ..Self::default() }
    }

    /// Drops what it knows of a problem with no least-squares term, and keeps the storage of the
    /// dense route.
    pub fn forget(&mut self) {
        self.cache.forget();
    }
}

/// Solves from `start` or else from `last`, and writes over `solution`.
pub(crate) fn solve(
    problem: &Problem,
    control: &Control,
    start: Start<'_>,
    last: Option<&Point>,
    workspace: &mut Workspace,
    observer: &mut dyn Observer,
    solution: &mut Solution,
) {
    let mut recorder = Recorder::new(control, problem.in_sense(1.0), observer).reusing(solution);
    let (qp, start) = match admit::admit(problem, control, start, workspace.qp.take()) {
        Ok(admitted) => admitted,
        Err(error) => {
            recorder.fail(&error);
            *solution = Solution::default();
            return recorder.finish(Residuals::INFINITE, solution);
        }
    };
    let settings = Settings::new(control);
    let buffers = std::mem::take(&mut workspace.buffers);
    let mut test =
        TerminationTest::reusing(buffers, &qp, Tolerances::new(&qp, control), settings.goal);
    let mut run = Run::new(&settings, &mut test, &mut recorder);
    let initial =
        start.as_ref().map(Initial::From).or(last.map(Initial::Resume)).unwrap_or(Initial::Cold);
    let outcome = match admit::inconsistent_bounds(problem, &qp, control) {
        Some(message) => {
            run.monitor.inform().message = message;
            Err(Status::InconsistentBounds)
        }
        None => match &problem.fit {
            Some(term) => fit::solve(
                &mut run,
                term,
                control,
                initial,
                &mut workspace.fit,
                &mut workspace.cache,
            ),
            None => recovery::solve(&mut run, initial, &mut workspace.cache),
        },
    };
    workspace.cache.end_threads();
    unused::explain(control, run.stage, run.monitor);
    let ending = finish::Ending { outcome, previous: run.previous, convexity: run.convexity };
    finish::conclude(
        problem,
        control,
        ending,
        &mut test,
        &mut recorder,
        &mut workspace.rounding,
        solution,
    );
    recorder.finish(test.incumbent().errors.absolute, solution);
    workspace.buffers = test.into_buffers();
    workspace.qp = Some(qp);
}
