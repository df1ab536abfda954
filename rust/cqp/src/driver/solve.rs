//! A solve from end to end: admitting the request, following its plan, and writing the solution.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use super::monitor::Recorder;
use super::prepared::Prepared;
use super::run::Run;
use super::{admit, finish, fit, nearest, route, unused};
use crate::methods::dense::Initial;
use crate::model::observer::{Observer, Watched};
use crate::model::problem::Rounded;
use crate::model::settings::Settings;
use crate::model::slack_form::SlackForm;
use crate::model::{Monitor, Point, Qp, Residuals};
use crate::verify::{Buffers, TerminationTest, Tolerances};
use crate::{Control, Error, Problem, Solution, Start, Status};

/// All that one solve leaves for the next.
#[derive(Default)]
pub(crate) struct Workspace {
    prepared: Prepared,
    slack_form: Option<Box<SlackForm>>,
    qp: Option<Qp>,
    buffers: Buffers,
    /// For the indicators.
    rounding: Vec<f64>,
}

impl Workspace {
    /// One whose cold solves give the same bits whatever it has solved before.
    pub fn repeatable() -> Self {
        Self { prepared: Prepared::repeatable(), ..Self::default() }
    }

    /// Drops what it knows of a problem with no least-squares term, and keeps the storage of the
    /// dense route.
    pub fn forget(&mut self) {
        self.prepared.forget();
        self.slack_form = None;
    }
}

/// Solves from `start` or else from `last`, and writes over `solution`.
///
/// A panic of ours becomes a status. One of the observer's is the caller's own, and goes on.
pub(crate) fn solve(
    problem: &Problem,
    control: &Control,
    start: Start<'_>,
    last: Option<&Point>,
    workspace: &mut Workspace,
    observer: &mut dyn Observer,
    solution: &mut Solution,
) {
    let mut watched = Watched { observer, is_called: false };
    let door = if problem.penalties.is_empty() { solve_unguarded } else { solve_penalised };
    let work = || door(problem, control, start, last, workspace, &mut watched, solution);
    if let Err(panic) = catch_unwind(AssertUnwindSafe(work)) {
        workspace.prepared.reset();
        if watched.is_called {
            resume_unwind(panic);
        }
        *solution = Solution::from(&Error::internal());
    }
}

/// Solves the slack form, whose own last answer is the better warm start.
fn solve_penalised(
    problem: &Problem,
    control: &Control,
    start: Start<'_>,
    last: Option<&Point>,
    workspace: &mut Workspace,
    observer: &mut dyn Observer,
    solution: &mut Solution,
) {
    let mut form = workspace.slack_form.take().unwrap_or_default();
    let given = match form.state(problem).and_then(|_| admit::starting_point(problem, start)) {
        Ok(given) => given,
        Err(error) => return *solution = Solution::from(&error),
    };
    let resumed = form.last.as_ref().filter(|_| given.is_none() && last.is_some());
    let entered = given.as_ref().or(last).filter(|_| resumed.is_none());
    let entered =
        entered.map(|point| form.enter([&point.x, point.y(), &point.w[..point.x.len()]], None));
    let start = entered.as_ref().map_or(Start::Cold, Point::as_start);
    if let Some(stated) = form.problem() {
        solve_unguarded(stated, control, start, resumed, workspace, observer, solution);
    }
    form.restore(problem, solution);
    workspace.slack_form = Some(form);
}

fn solve_unguarded(
    problem: &Problem,
    control: &Control,
    start: Start<'_>,
    last: Option<&Point>,
    workspace: &mut Workspace,
    observer: &mut dyn Observer,
    solution: &mut Solution,
) {
    let mut recorder = Recorder::new(control, problem.in_sense(1.0), observer).reusing(solution);
    let (mut qp, start) = match admit::admit(problem, control, start, workspace.qp.take()) {
        Ok(admitted) => admitted,
        Err(error) => {
            recorder.fail(&error);
            *solution = Solution::default();
            return recorder.finish(Residuals::INFINITE, solution);
        }
    };
    solution.penalties.clear();
    let settings = Settings::new(control);
    let initial =
        start.as_ref().map(Initial::From).or(last.map(Initial::Resume)).unwrap_or(Initial::Cold);
    let plan = if problem.fit.is_some() { &fit::FIT } else { &route::ORDINARY };
    let mut mended = Rounded::default();
    // Single-precision data that has no answer is solved again as the nearest problem that has one.
    loop {
        let buffers = std::mem::take(&mut workspace.buffers);
        let mut test =
            TerminationTest::reusing(buffers, &qp, Tolerances::new(&qp, control), settings.goal);
        if let Some(term) = &problem.fit {
            test.add_fit(term, &test.tolerances().clone());
        }
        let mut run = Run::new(&settings, &mut test, initial, &mut recorder);
        let mut outcome = match admit::inconsistent_bounds(problem, &qp, control) {
            Some(message) => {
                run.monitor.inform().message = message;
                Err(Status::InconsistentBounds)
            }
            None => run.follow(plan, &mut workspace.prepared),
        };
        workspace.prepared.end_threads();
        match nearest::mend(&mut run, &outcome, problem.rounded, &mut mended) {
            Ok(Some(nearest)) => {
                run.monitor.explain(format_args!(
                    "recovery: solving the nearest problem, since the data is in single precision"
                ));
                qp = nearest;
                continue;
            }
            Ok(None) => {}
            Err(status) => outcome = Err(status),
        }
        unused::explain(control, run.stage, run.monitor);
        let ending =
            finish::Ending { outcome, previous: run.previous, convexity: run.convexity, mended };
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
        break;
    }
    workspace.qp = Some(qp);
}

#[cfg(test)]
mod tests {
    use std::ops::ControlFlow;

    use super::*;
    use crate::{Iteration, Solver};

    #[test]
    fn a_panic_of_ours_is_a_status_and_one_of_the_observer_goes_on() {
        let sound = Problem::builder(2, 0).h_diagonal(&[1.0, 1.0]).g(&[1.0, 2.0]).build().unwrap();
        let mut solver =
            Solver::new(Problem { upper: Vec::new(), ..sound.clone() }, Control::default());
        let solution = solver.solve();
        assert_eq!(solution.status, Status::SolveFailed);
        assert!(solution.inform.message.contains("internal error"));

        solver.set_problem(sound);
        let observer = &mut |_: &Iteration| -> ControlFlow<()> { panic!("as intended") };
        assert!(
            catch_unwind(AssertUnwindSafe(|| solver.solve_with(Start::Cold, observer))).is_err()
        );
        assert_eq!(solver.solve().x, [-1.0, -2.0]);
    }
}
