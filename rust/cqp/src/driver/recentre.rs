//! Solving the problem again with its origin moved, where the caller's origin hides digits of the
//! answer.

use super::choice::preparation;
use super::prepared::{Preparation, Prepared, Reduced};
use super::run::{Outcome, Plan, Run};
use super::tactics::Tactics;
use crate::Status;
use crate::linalg::{Krylov, System};
use crate::methods::dense::Initial;
use crate::methods::locate::locate;
use crate::model::vector::{norm_inf, typical};
use crate::model::{Point, Qp};
use crate::transform::reformulation::Reformulation;
use crate::verify::ScaledTest;

/// The data is off-centre if recentring shrinks a typical bound, or the gradient, by this factor.
const OFF_CENTRE: f64 = 100.0;

/// Follows a plan on the problem recentred `near` a point. A verdict holds for both problems.
pub(super) fn solve_near(
    run: &mut Run<'_, '_>,
    near: &[f64],
    initial: Initial<'_>,
    plan: &Plan,
    prepared: &mut Prepared,
) -> Outcome {
    let qp = run.test.qp();
    let (form, row_size) = Reformulation::recentred(qp, near).ok_or(Status::IllConditioned)?;
    // A conflict or a slope that is only the rounding of the caller's data must not count.
    let mut tolerances = *run.test.tolerances();
    let from_bounds = OFF_CENTRE * largest_bound(qp, tolerances.largest_entry);
    tolerances.primal.absolute = tolerances.primal.at(row_size.min(from_bounds));
    tolerances.dual.absolute = tolerances.dual.at(norm_inf(&qp.g));
    let derived = run.derive(&form, tolerances, initial, plan, prepared);
    run.adopt(derived)
}

/// The size of the nearer bound of an entity. The further from zero may stand for infinity.
fn nearer(qp: &Qp, k: usize) -> f64 {
    qp.lower[k].abs().min(qp.upper[k].abs())
}

/// The size that the bounds give a row.
fn largest_bound(qp: &Qp, largest_entry: f64) -> f64 {
    let size = |k: usize| nearer(qp, k) * if k < qp.n() { largest_entry } else { 1.0 };
    (0..qp.size()).map(size).filter(|size| size.is_finite()).fold(0.0, f64::max)
}

/// Where the data lies, if that is far from the origin.
pub(super) fn off_centre(
    run: &mut Run<'_, '_>,
    prepared: &mut Prepared,
) -> Result<Option<Vec<f64>>, Status> {
    let how = preparation(run.test.qp(), run.settings, Tactics::FIRST, true);
    let how = Preparation { caps: false, ..how };
    let reduced = prepared.reduce(how, run.test, run.monitor)?;
    let Ok(Reduced { scaled, postsolve, kkt: Some(kkt), .. }) = reduced else { return Ok(None) };
    let krylov = &mut Krylov::new(scaled.size(), 0);
    let x = match locate(&mut System { qp: scaled, kkt, krylov, monitor: run.monitor }) {
        Err(status) if status.is_breakdown() => return Ok(None),
        outcome => outcome?,
    };
    let Some((moved, _)) = Reformulation::recentred(scaled, &x) else { return Ok(None) };
    let bound_size = |qp: &Qp| {
        let ranges = (0..qp.size()).filter(|&k| !qp.is_fixed(k)).map(|k| nearer(qp, k));
        typical(ranges).or_else(|| typical((0..qp.size()).map(|k| nearer(qp, k)))).unwrap_or(0.0)
    };
    let shrinks = |size: &dyn Fn(&Qp) -> f64| size(scaled) > OFF_CENTRE * size(&moved.qp);
    let is_off_centre = shrinks(&bound_size) || shrinks(&|qp| norm_inf(&qp.g));
    let point = Point { x, ..Point::zeros(scaled) };
    Ok(is_off_centre.then(|| ScaledTest { test: run.test, postsolve }.restored(&point).x))
}
