//! The doors for one problem: solving it once, and solving it again after changes.

use crate::driver::{Workspace, solve};
use crate::model::Point;
use crate::{Control, Error, Observer, Problem, ProblemBuilder, Solution, Start};

/// A problem with the analysis, the workspace and the solution of its last solve.
///
/// Use it to solve one shape of problem many times. Separate solvers share nothing, and a solver
/// may be sent to another thread.
///
/// ```
/// use cqp::{Control, Problem, Solver};
///
/// let builder = Problem::builder(2, 0).h_diagonal(&[1.0, 1.0]);
/// let problem = builder.g(&[-1.0, 1.0]).x_l(&[0.0, 0.0]).build()?;
/// let mut solver = Solver::new(problem, Control::default());
/// assert_eq!(solver.solve().x, [1.0, 0.0]);
///
/// solver.update(|problem| problem.g(&[-2.0, 1.0]))?;
/// assert_eq!(solver.solve().x, [2.0, 0.0]);
/// # Ok::<(), cqp::Error>(())
/// ```
pub struct Solver {
    problem: Problem,
    control: Control,
    workspace: Workspace,
    last: Option<Point>,
    /// The problem before the last update, whose storage the next one takes.
    spare: Option<Problem>,
}

impl Solver {
    /// A solver that has done no work yet.
    pub fn new(problem: Problem, control: Control) -> Self {
        Self { problem, control, workspace: Workspace::default(), last: None, spare: None }
    }

    /// The problem, with every update so far.
    pub fn problem(&self) -> &Problem {
        &self.problem
    }

    /// The settings.
    pub fn control(&self) -> &Control {
        &self.control
    }

    /// The start of the next warm solve: the last solution, or else [`Start::Cold`].
    pub fn warm_start(&self) -> Start<'_> {
        self.last.as_ref().map_or(Start::Cold, Point::as_start)
    }

    /// Replaces the settings.
    pub fn set_control(&mut self, control: Control) {
        self.control = control;
    }

    /// Replaces some parts of the problem. After an error the solver is as it was.
    ///
    /// The next solve keeps the analysis if the new pattern fits the old one, and redoes it if not.
    pub fn update(
        &mut self,
        change: impl FnOnce(ProblemBuilder) -> ProblemBuilder,
    ) -> Result<(), Error> {
        self.try_update(|problem| Ok(change(problem)))
    }

    /// The same for a change that may itself fail.
    pub fn try_update(
        &mut self,
        change: impl FnOnce(ProblemBuilder) -> Result<ProblemBuilder, Error>,
    ) -> Result<(), Error> {
        let changed = change(self.problem.to_builder_in(self.spare.take()))?.build()?;
        self.set_problem(changed);
        Ok(())
    }

    /// Replaces the whole problem. Whatever still applies of the analysis and the last solution is
    /// kept.
    pub fn set_problem(&mut self, problem: Problem) {
        if (problem.n(), problem.m()) != (self.problem.n(), self.problem.m()) {
            self.last = None;
        }
        let mut old = std::mem::replace(&mut self.problem, problem);
        old.share_matrices(&self.problem);
        self.spare = Some(old);
    }

    /// Solves, starting from the last solution if there is one.
    pub fn solve(&mut self) -> Solution {
        self.solve_with(Start::Warm, &mut ())
    }

    /// Solves from a given start, watched by an observer. A malformed start gives
    /// [`Status::InvalidInput`](crate::Status::InvalidInput).
    pub fn solve_with(&mut self, start: Start<'_>, observer: &mut dyn Observer) -> Solution {
        let mut solution = Solution::default();
        self.solve_into(start, observer, &mut solution);
        solution
    }

    /// [`Self::solve_with`], in the storage of an earlier solution.
    ///
    /// On the dense dual route, once the solver and the solution are warmed up, an update of
    /// vectors and a successful warm solve allocate nothing.
    pub fn solve_into(
        &mut self,
        start: Start<'_>,
        observer: &mut dyn Observer,
        solution: &mut Solution,
    ) {
        let last = self.last.as_ref().filter(|_| matches!(start, Start::Warm));
        solve(&self.problem, &self.control, start, last, &mut self.workspace, observer, solution);
        if solution.is_success() {
            let last = self.last.get_or_insert_default();
            last.x.clone_from(&solution.x);
            last.w.clone_from(&solution.z);
            last.w.extend_from_slice(&solution.y);
        }
        if self.control.space_critical {
            self.workspace = Workspace::default();
        }
    }
}

impl Clone for Solver {
    /// An independent solver with the same problem, settings and last solution. It redoes the
    /// analysis.
    fn clone(&self) -> Self {
        Self { last: self.last.clone(), ..Self::new(self.problem.clone(), self.control.clone()) }
    }
}

impl std::fmt::Debug for Solver {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Solver")
            .field("n", &self.problem.n())
            .field("m", &self.problem.m())
            .finish_non_exhaustive()
    }
}

impl Problem {
    /// Solves once. A [`Solver`] is for solving again.
    pub fn solve(&self, control: &Control) -> Solution {
        self.solve_with(control, Start::Cold, &mut ())
    }

    /// Solves once from a given start, watched by an observer. A malformed start gives
    /// [`Status::InvalidInput`](crate::Status::InvalidInput).
    pub fn solve_with(
        &self,
        control: &Control,
        start: Start<'_>,
        observer: &mut dyn Observer,
    ) -> Solution {
        let mut solution = Solution::default();
        solve(self, control, start, None, &mut Workspace::default(), observer, &mut solution);
        solution
    }
}

/// Storage that serves one small problem after another, since allocating it takes a fifth of such a
/// solve.
///
/// It keeps no factor and no analysis, so each solve is that of [`Problem::solve_with`], bit for
/// bit. It is for the Python bindings, and is no part of the stable interface.
#[doc(hidden)]
#[derive(Default)]
pub struct Scratch(Workspace);

impl Scratch {
    /// A problem with more variables or entities gets storage of its own, so that little is held
    /// between solves.
    const MAX_VARIABLES: usize = 128;
    const MAX_ENTITIES: usize = 512;

    pub fn solve(
        &mut self,
        problem: &Problem,
        control: &Control,
        start: Start<'_>,
        observer: &mut dyn Observer,
    ) -> Solution {
        if problem.n() > Self::MAX_VARIABLES
            || problem.lower.len() > Self::MAX_ENTITIES
            || problem.fit.is_some()
        {
            return problem.solve_with(control, start, observer);
        }
        let mut solution = Solution::default();
        solve(problem, control, start, None, &mut self.0, observer, &mut solution);
        self.0.forget();
        solution
    }
}
