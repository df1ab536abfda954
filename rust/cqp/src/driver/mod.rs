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
mod indicators;
mod log;
mod messages;
mod monitor;
mod observer;
mod recentre;
mod recovery;
mod route;
mod unused;

pub(crate) use admit::workspace_bytes;
use attempt::Run;
pub(crate) use cache::Cache;
pub(crate) use diagnose::elastic;
pub(crate) use messages::describe_bound;
use monitor::Recorder;
pub use observer::Observer;

use crate::model::settings::Settings;
use crate::model::{Monitor, Point, Residuals};
use crate::verify::{TerminationTest, Tolerances};
use crate::{Control, Problem, Solution, Start, Status};

/// Solves from `start` or else from `last`, reusing and updating the cache.
pub(crate) fn solve(
    problem: &Problem,
    control: &Control,
    start: Start<'_>,
    last: Option<&Point>,
    cache: &mut Cache,
    observer: &mut dyn Observer,
) -> Solution {
    let mut recorder = Recorder::new(control, problem.in_sense(1.0), observer);
    let (qp, start) = match admit::admit(problem, control, start) {
        Ok(admitted) => admitted,
        Err(error) => {
            recorder.fail(&error);
            return Solution::pointless(recorder.finish(Residuals::INFINITE).0);
        }
    };
    let settings = Settings::new(control);
    let mut test = TerminationTest::new(&qp, Tolerances::new(&qp, control), settings.goal);
    let mut run = Run::new(&settings, &mut test, &mut recorder);
    let outcome = match admit::inconsistent_bounds(problem, &qp, control) {
        Some(message) => {
            run.monitor.inform().message = message;
            Err(Status::InconsistentBounds)
        }
        None => recovery::solve(&mut run, start.as_ref().or(last), cache),
    };
    cache.end_threads();
    unused::explain(control, run.stage, run.monitor);
    let ending = finish::Ending { outcome, previous: run.previous, convexity: run.convexity };
    finish::conclude(problem, control, ending, test, recorder)
}
