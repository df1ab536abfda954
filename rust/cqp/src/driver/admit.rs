//! What must hold of a request before any method runs.

use crate::io::{Format, Watch, write_as};
use crate::model::error::invalid;
use crate::model::problem::check_length;
use crate::model::settings::Settings;
use crate::model::{Monitor, Point, Qp, memory};
use crate::{Control, Error, Problem, Solution, Start, Status};

/// The bytes that a solve allocates, apart from its factors, for each entity.
const BYTES_PER_ENTITY: usize = 900;
/// The same for each stored entry of the matrices.
const BYTES_PER_ENTRY: usize = 100;
/// What each step of refinement, and each term of a series, adds for each entity.
const BYTES_PER_REFINEMENT: usize = 16;
const BYTES_PER_TERM: usize = 64;

/// What a solution takes for each entity.
const BYTES_PER_RESULT: usize = 48;

/// About how many bytes it takes to write over `solution`.
pub(super) fn solution_bytes(problem: &Problem, solution: &Solution) -> usize {
    let has_room = (solution.x.len(), solution.y.len()) == (problem.n(), problem.m());
    if has_room { 0 } else { BYTES_PER_RESULT * problem.lower.len() }
}

/// About how many bytes a solve allocates, apart from its factors.
pub(crate) fn workspace_bytes(problem: &Problem, control: &Control) -> usize {
    let krylov = BYTES_PER_REFINEMENT * control.itref_max.max(0) as usize;
    let series =
        if control.arc > 0 { BYTES_PER_TERM * control.series_order.max(0) as usize } else { 0 };
    let entries = problem.h.coupled.nnz() + problem.a.nnz() + problem.r().map_or(0, |r| r.nrows());
    let penalised = 2 * problem.penalty_rows();
    (BYTES_PER_ENTITY + krylov + series) * (problem.lower.len() + penalised)
        + BYTES_PER_ENTRY * entries
}

/// Checks that a problem that was derived from the caller's has room to be solved.
pub(super) fn require_room(
    qp: &Qp,
    settings: &Settings,
    monitor: &mut dyn Monitor,
) -> Result<(), Status> {
    let per_entity = BYTES_PER_ENTITY + BYTES_PER_REFINEMENT * settings.linear.max_refinements;
    memory::require(per_entity * qp.size() + BYTES_PER_ENTRY * qp.nnz(), "the workspace")
        .map_err(|error| monitor.fail(&error))
}

/// Checks the request and that there are so many `bytes`, and writes the files that the control
/// asks for.
pub(super) fn admit(
    problem: &Problem,
    control: &Control,
    start: Start<'_>,
    bytes: usize,
) -> Result<Option<Point>, Error> {
    control.validate()?;
    memory::require(bytes, "the workspace")?;
    let start = starting_point(problem, start)?;
    let write = |name: &String, format: Format| {
        Watch::run(&mut || false, |watch| {
            write_as(problem, name.as_ref(), format, control.infinity, watch)
        })
    };
    if control.generate_sif_file {
        write(&control.sif_file_name, Format::Mps)?;
    }
    if control.generate_qplib_file {
        write(&control.qplib_file_name, Format::Qplib(crate::Dialect::Galahad))?;
    }
    Ok(start)
}

/// The message for the first pair of bounds that no value satisfies.
pub(super) fn inconsistent_bounds(problem: &Problem, qp: &Qp, control: &Control) -> Option<String> {
    let k = qp.first_impossible_bounds(control.infinity)?;
    let [lower, upper] = problem.bounds(k);
    Some(format!(
        "{} has lower bound {lower:?} and upper bound {upper:?}, which no finite value satisfies",
        problem.label(k)
    ))
}

/// The caller's start, once it is checked.
fn starting_point(problem: &Problem, start: Start<'_>) -> Result<Option<Point>, Error> {
    let (n, m) = (problem.n(), problem.m());
    let checked = |name: &str, each: &str, values: &[f64], len: usize| {
        check_length(name, each, values.len(), len)?;
        match values.iter().position(|value| !value.is_finite()) {
            Some(k) => invalid!("{name}[{k}] is {}: a start must be finite", values[k]),
            None => Ok(values.to_vec()),
        }
    };
    let start = match start {
        Start::Warm | Start::Cold => None,
        Start::Primal(x) => {
            Some(Point { x: checked("start x", "variable", x, n)?, w: vec![0.0; n + m] })
        }
        Start::PrimalDual { x, y, z } => Some(Point {
            x: checked("start x", "variable", x, n)?,
            w: [checked("start z", "variable", z, n)?, checked("start y", "row of A", y, m)?]
                .concat(),
        }),
    };
    Ok(start)
}
