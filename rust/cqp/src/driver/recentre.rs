//! Solving the problem again with its origin moved, where the caller's origin hides digits of the
//! answer.

use super::attempt::Run;
use super::cache::{Cache, Prepared};
use super::diagnose::prove_unbounded;
use super::route::FIRST_ATTEMPT;
use crate::Status;
use crate::linalg::System;
use crate::methods::locate::locate;
use crate::model::vector::{norm_inf, typical};
use crate::model::{Point, Qp};
use crate::transform::translation::Translation;
use crate::verify::{Provenance, ScaledTest, TerminationTest, Verdict};

/// The data is off-centre if recentring shrinks a typical bound, or the gradient, by this factor.
const OFF_CENTRE: f64 = 100.0;

/// Runs `work` on the problem recentred `near` a point, and carries what it finds back to the run.
///
/// Returns a verdict only if the recentred problem has one, and it holds for the caller's too.
/// Otherwise the run's test has seen the best point, and may have accepted it.
pub(super) fn solve_near(
    run: &mut Run<'_, '_>,
    near: &[f64],
    work: impl FnOnce(&mut Run<'_, '_>, &Translation) -> Result<Verdict, Status>,
) -> Result<Option<Verdict>, Status> {
    let qp = run.test.qp();
    let mut tolerances = *run.test.tolerances();
    let Some(translation) = Translation::new(qp, near) else { return Ok(None) };
    // A conflict or a slope that is only the rounding of the caller's data must not count.
    tolerances.primal.absolute = tolerances
        .primal
        .at(translation.row_size.min(OFF_CENTRE * largest_bound(qp, tolerances.largest_entry)));
    tolerances.dual.absolute = tolerances.dual.at(norm_inf(&qp.g));
    let mut test = TerminationTest::new(&translation.moved, tolerances, run.test.goal());
    let mut inner = Run::new(run.settings, &mut test, run.monitor);
    let outcome = work(&mut inner, &translation);
    run.stage = run.stage.max(inner.stage);

    test.take_ray()
        .and_then(|ray| ray.translated(qp))
        .into_iter()
        .for_each(|ray| run.test.keep_ray(ray));
    let best = test.incumbent();
    let mut point = Point::zeros(qp);
    translation.restore(qp, &best.point, &mut point);
    let is_confirmed = matches!(outcome, Ok(Verdict::Solved(_)))
        && !best.needs_confirmation()
        && !test.is_reduced()
        && !test.has_ray();
    let provenance = match best.provenance {
        _ if is_confirmed => Provenance::Confirmed,
        Provenance::Ordinary if run.test.incumbent().provenance != Provenance::FarOut => {
            Provenance::Ordinary
        }
        _ => Provenance::FarOut,
    };
    let accepted = best
        .errors
        .is_known()
        .then(|| run.test.submit_with(provenance, |trial| trial.set(&point)))
        .flatten();
    Ok(match outcome {
        Ok(Verdict::Solved(_)) => accepted.filter(|_| is_confirmed).map(Verdict::Solved),
        Ok(Verdict::Infeasible(farkas)) => {
            let farkas = farkas.translated(qp, translation.centre(), run.test.tolerances().primal);
            farkas.and_then(|farkas| run.test.weigh(farkas))
        }
        Ok(Verdict::Unbounded(_, ray)) => {
            ray.translated(qp).into_iter().for_each(|ray| run.test.keep_ray(ray));
            prove_unbounded(run, &point)?
        }
        Ok(verdict @ Verdict::NotConvex(_)) => Some(verdict),
        Err(status) if status.is_breakdown() => None,
        Err(status) => return Err(status),
    })
}

/// The size that the bounds give a row. Of two bounds, the further from zero may stand for
/// infinity.
fn largest_bound(qp: &Qp, largest_entry: f64) -> f64 {
    let size = |k: usize| {
        qp.lower[k].abs().min(qp.upper[k].abs()) * if k < qp.n() { largest_entry } else { 1.0 }
    };
    (0..qp.size()).map(size).filter(|size| size.is_finite()).fold(0.0, f64::max)
}

/// Where the data lies, if that is far from the origin.
pub(super) fn off_centre(
    run: &mut Run<'_, '_>,
    cache: &mut Cache,
) -> Result<Option<Vec<f64>>, Status> {
    let Ok(Prepared { scaled, postsolve, kkt: Some(kkt), .. }) =
        cache.prepare(run.preparation(FIRST_ATTEMPT, true), run.test, run.monitor)?
    else {
        return Ok(None);
    };
    let x = match locate(&mut System::new(scaled, kkt, 0, run.monitor)) {
        Err(status) if status.is_breakdown() => return Ok(None),
        outcome => outcome?,
    };
    let Some(translation) = Translation::new(scaled, &x) else { return Ok(None) };
    let bound_size = |qp: &Qp| {
        let ranges = (0..qp.size()).filter(|&k| !qp.is_fixed(k));
        let nearer = |k: usize| qp.lower[k].abs().min(qp.upper[k].abs());
        typical(ranges.map(nearer)).or_else(|| typical((0..qp.size()).map(nearer))).unwrap_or(0.0)
    };
    let shrinks = |size: &dyn Fn(&Qp) -> f64| size(scaled) > OFF_CENTRE * size(&translation.moved);
    let is_off_centre = shrinks(&bound_size) || shrinks(&|qp| norm_inf(&qp.g));
    let point = Point { x, ..Point::zeros(scaled) };
    Ok(is_off_centre.then(|| ScaledTest { test: run.test, postsolve }.restored(&point).x))
}
