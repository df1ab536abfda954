//! The one solve path, which joins the stages.

mod attempts;
mod centre;
mod diagnose;
mod finish;
mod indicators;
mod iterate;
mod judge;
mod messages;
mod pounce;
mod prepare;
mod progress;

use prepare::Cache;

use crate::error::invalid;
use crate::io::Format;
use crate::monitor::Monitor;
use crate::problem::{Point, Qp, check_length};
use crate::{Control, Error, Observer, Problem, ProblemBuilder, Solution, Start, Status, memory};

/// The bytes that a solve allocates, apart from its factors, for each entity and for each stored entry.
const WORKSPACE_BYTES: (usize, usize) = (900, 100);

/// A problem with the analysis, the workspace and the solution of its last solve.
///
/// Use it to solve one shape of problem many times. Separate solvers share nothing, and a solver may
/// be sent to another thread.
///
/// ```
/// use cqp::{Control, Problem, Solver};
///
/// let problem = Problem::builder(2, 0).h_diagonal(&[1.0, 1.0]).g(&[-1.0, 1.0]).x_l(&[0.0, 0.0]).build()?;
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
    cache: Cache,
    last: Option<Point>,
}

impl Solver {
    /// A solver that has done no work yet.
    pub fn new(problem: Problem, control: Control) -> Self {
        Self { problem, control, cache: Cache::default(), last: None }
    }

    /// The problem, with every update so far.
    pub fn problem(&self) -> &Problem {
        &self.problem
    }

    /// The settings.
    pub fn control(&self) -> &Control {
        &self.control
    }

    /// Replaces the settings.
    pub fn set_control(&mut self, control: Control) {
        if (control.factorization, control.scaling) != (self.control.factorization, self.control.scaling) {
            self.cache = Cache::default();
        }
        self.control = control;
    }

    /// Replaces some parts of the problem. After an error the solver is as it was.
    ///
    /// The next solve keeps the analysis if the new pattern fits the old one, and redoes it if not.
    pub fn update(&mut self, change: impl FnOnce(ProblemBuilder) -> ProblemBuilder) -> Result<(), Error> {
        self.set_problem(change(self.problem.to_builder()).build()?);
        Ok(())
    }

    /// Replaces the whole problem. Whatever still applies of the analysis and the last solution is kept.
    pub fn set_problem(&mut self, problem: Problem) {
        if (problem.n(), problem.m()) != (self.problem.n(), self.problem.m()) {
            self.last = None;
        }
        self.problem = problem;
    }

    /// Solves, starting from the last solution if there is one.
    pub fn solve(&mut self) -> Solution {
        self.solve_with(Start::Warm, &mut ())
    }

    /// Solves from a given start, watched by an observer. A malformed start gives [`Status::InvalidInput`].
    pub fn solve_with(&mut self, start: Start<'_>, observer: &mut dyn Observer) -> Solution {
        let last = self.last.as_ref().filter(|_| matches!(start, Start::Warm));
        let solution = solve(&self.problem, &self.control, start, last, &mut self.cache, observer);
        if solution.is_success() {
            self.last = Some(Point { x: solution.x.clone(), w: [&solution.z[..], &solution.y].concat() });
        }
        if self.control.space_critical {
            self.cache = Cache::default();
        }
        solution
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
    /// [`Status::InvalidInput`].
    pub fn solve_with(&self, control: &Control, start: Start<'_>, observer: &mut dyn Observer) -> Solution {
        solve(self, control, start, None, &mut Cache::default(), observer)
    }
}

fn solve(
    problem: &Problem,
    control: &Control,
    start: Start<'_>,
    last: Option<&Point>,
    cache: &mut Cache,
    observer: &mut dyn Observer,
) -> Solution {
    let mut monitor = Monitor::new(control, problem.in_sense(1.0), observer);
    match admit(problem, control, start) {
        Ok((qp, start)) => {
            let mut judge = judge::Judge::new(&qp, control);
            let verdict = match inconsistent_bounds(problem, &qp, control) {
                Some(message) => {
                    monitor.inform.message = message;
                    Err(Status::InconsistentBounds)
                }
                None => attempts::solve(&qp, start.as_ref().or(last), cache, &mut judge, &mut monitor),
            };
            finish::conclude(problem, verdict, judge, monitor)
        }
        Err(error) => {
            monitor.fail(&error);
            Solution::pointless(monitor.finish().0)
        }
    }
}

/// Checks the request, and writes the files that the control asks for.
fn admit(problem: &Problem, control: &Control, start: Start<'_>) -> Result<(Qp, Option<Point>), Error> {
    control.validate()?;
    let (n, m, nnz) = (problem.n(), problem.m(), problem.h.coupled.nnz() + problem.a.nnz());
    let krylov = 16 * control.itref_max as usize;
    let series = if control.arc > 0 { 64 * control.series_order as usize } else { 0 };
    memory::require(
        (WORKSPACE_BYTES.0 + krylov + series) * (n + m) + WORKSPACE_BYTES.1 * nnz,
        "the workspace",
    )?;
    let checked = |name: &str, each: &str, values: &[f64], len: usize| {
        check_length(name, each, values.len(), len)?;
        match values.iter().position(|value| !value.is_finite()) {
            Some(k) => invalid!("{name}[{k}] is {}: a start must be finite", values[k]),
            None => Ok(values.to_vec()),
        }
    };
    let start = match start {
        Start::Warm | Start::Cold => None,
        Start::Primal(x) => Some(Point { x: checked("start x", "variable", x, n)?, w: vec![0.0; n + m] }),
        Start::PrimalDual { x, y, z } => Some(Point {
            x: checked("start x", "variable", x, n)?,
            w: [checked("start z", "variable", z, n)?, checked("start y", "row of A", y, m)?].concat(),
        }),
    };
    if control.generate_sif_file {
        crate::io::write_as(problem, control.sif_file_name.as_ref(), Format::Mps, control.infinity)?;
    }
    if control.generate_qplib_file {
        let format = Format::Qplib(crate::Dialect::Galahad);
        crate::io::write_as(problem, control.qplib_file_name.as_ref(), format, control.infinity)?;
    }
    Ok((Qp::new(problem, control)?, start))
}

/// The message for the first pair of bounds that no value satisfies.
fn inconsistent_bounds(problem: &Problem, qp: &Qp, control: &Control) -> Option<String> {
    let impossible = |(&l, &u): (&f64, &f64)| l > u || l >= control.infinity || u <= -control.infinity;
    let k = qp.lower.iter().zip(&qp.upper).position(impossible)?;
    let (lower, upper) = (problem.lower[k], problem.upper[k]);
    Some(format!(
        "{} has lower bound {lower:?} and upper bound {upper:?}, which no finite value satisfies",
        problem.label(k)
    ))
}
