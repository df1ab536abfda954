//! A solve from end to end: admitting the request, following its plan, and writing the solution.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;

use super::monitor::Recorder;
use super::prepared::Prepared;
use super::run::Run;
use super::{admit, finish, fit, nearest, route, unused};
use crate::methods::dense::Initial;
use crate::model::observer::{Observer, Watched};
use crate::model::problem::Rounded;
use crate::model::settings::Settings;
use crate::model::stack::{self, Stack};
use crate::model::{Monitor, Point, Qp, Residuals};
use crate::verify::{Buffers, TerminationTest, Tolerances};
use crate::{Control, Error, Problem, Solution, Start, Status};

/// All that one solve leaves for the next.
#[derive(Default)]
pub(crate) struct Workspace {
    prepared: Prepared,
    stack: Stack,
    /// The last success of a problem with penalties, which has their multipliers too.
    last: Option<Point>,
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
        (self.stack, self.last) = (Stack::default(), None);
    }

    /// Whether it holds the reduced problem for these matrices, and can take new vectors into that.
    fn is_ready_for(&self, problem: &Problem) -> bool {
        let has_matrices = |qp: &Qp| {
            Arc::ptr_eq(&qp.h, &problem.h) && Arc::ptr_eq(&qp.a, &problem.a) && qp.has_objective()
        };
        self.prepared.has_patch()
            && self.qp.as_ref().is_some_and(has_matrices)
            && problem.fit.is_none()
            && problem.penalties.is_empty()
    }

    /// The problem with its penalties, in the storage of the last one.
    fn load(&mut self, problem: &Problem, control: &Control) -> Result<Qp, Error> {
        let blank = || Qp::of_matrices(problem.h.clone(), problem.a.clone());
        let mut qp = self.qp.take().unwrap_or_else(blank);
        qp.load(problem);
        self.stack.append(problem, &mut qp)?;
        qp.read(control)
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
    let work = || solve_unguarded(problem, control, start, last, workspace, &mut watched, solution);
    if let Err(panic) = catch_unwind(AssertUnwindSafe(work)) {
        workspace.prepared.reset();
        if watched.is_called {
            resume_unwind(panic);
        }
        *solution = Solution::from(&Error::internal());
    }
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
    // A tick needs no more room than its solution takes, until it turns to other work.
    let is_tick = last.is_some() && !control.crossover && workspace.is_ready_for(problem);
    let whole = admit::workspace_bytes(problem, control);
    let bytes = if is_tick { admit::solution_bytes(problem, solution) } else { whole };
    workspace.prepared.deferred_bytes = if is_tick { whole } else { 0 };
    let admitted = admit::admit(problem, control, start, bytes)
        .and_then(|start| Ok((workspace.load(problem, control)?, start)));
    let (mut qp, mut start) = match admitted {
        Ok(admitted) => admitted,
        Err(error) => {
            recorder.fail(&error);
            *solution = Solution::default();
            return recorder.finish(Residuals::INFINITE, solution);
        }
    };
    let mut whole_last = workspace.last.take();
    let mut last = last;
    if !problem.penalties.is_empty() {
        let fits = |own: &&Point| (own.x.len(), own.w.len()) == (qp.n(), qp.size());
        let own = last.and(whole_last.as_ref()).filter(fits);
        let partial = start.or_else(|| last.filter(|_| own.is_none()).cloned());
        (start, last) = (partial.map(|point| stack::complete(&qp, point)), own);
    }
    let settings = Settings::new(control);
    let initial =
        start.as_ref().map(Initial::From).or(last.map(Initial::Resume)).unwrap_or(Initial::Cold);
    let plan = if problem.fit.is_some() { &fit::FIT } else { &route::ORDINARY };
    let mut altered = Rounded::default();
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
        match nearest::find(&mut run, &outcome, problem.rounded, &mut altered) {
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
            finish::Ending { outcome, previous: run.previous, convexity: run.convexity, altered };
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
        if solution.is_success() && !problem.penalties.is_empty() {
            let Point { x, w } = whole_last.get_or_insert_default();
            x.clone_from(&test.incumbent().point.x);
            w.clone_from(&test.incumbent().point.w);
        }
        workspace.buffers = test.into_buffers();
        break;
    }
    workspace.last = whole_last.filter(|_| !problem.penalties.is_empty());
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
