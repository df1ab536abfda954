//! A row that repeats others but for rounding must not decide the answer.
//!
//! Held exactly, such a row cuts the feasible set along its rounding errors, and it takes huge
//! multipliers that cancel. Without it the objective is lower, and the row still holds within the
//! tolerance.

use super::attempt::Run;
use super::cache::Cache;
use super::monitor::Auxiliary;
use super::route::FIRST_ATTEMPT;
use crate::Status;
use crate::model::vector::{larger, max_by, norm_inf};
use crate::verify::TerminationTest;

/// A multiplier whose terms are this many times the gradient's is there only to cancel others.
const CANCELLING: f64 = 3e6;

/// If the accepted point leans on such rows, solves without them, and submits that answer too.
pub(super) fn release(run: &mut Run<'_, '_>) -> Result<(), Status> {
    let qp = run.test.qp();
    let n = run.test.qp().n();
    let point = &run.test.incumbent().point;
    let largest_term = norm_inf(point.y()) * run.test.tolerances().largest_entry;
    let gradient = larger(norm_inf(&qp.g), max_by(&qp.h.diag, &point.x, |h, x| (h * x).abs()));
    if gradient == 0.0 || largest_term <= CANCELLING * gradient {
        return Ok(());
    }
    let norms = qp.a.row_norms();
    let huge = (0..qp.m())
        .filter(|&i| norms[i] * point.y()[i].abs() > CANCELLING * gradient)
        .map(|i| n + i);
    let (equalities, mut copies): (Vec<usize>, Vec<usize>) = huge.partition(|&k| qp.is_fixed(k));
    if copies.is_empty() && equalities.len() > 1 {
        copies.extend(equalities.last());
    }
    if copies.is_empty() {
        return Ok(());
    }
    run.monitor.explain(format_args!(
        "recovery: solving without {} rows whose multipliers only cancel",
        copies.len()
    ));
    let mut relaxed = qp.clone();
    copies
        .iter()
        .for_each(|&k| (relaxed.lower[k], relaxed.upper[k]) = (f64::NEG_INFINITY, f64::INFINITY));
    let mut test = TerminationTest::new(&relaxed, *run.test.tolerances(), run.test.goal());
    let settings = run.settings.auxiliary();
    let outcome = Auxiliary::run(run.monitor, |monitor| {
        Run::new(&settings, &mut test, monitor).attempt(FIRST_ATTEMPT, None, &mut Cache::default())
    });
    match outcome {
        Err(Status::Stopped) => return Err(Status::Stopped),
        Ok(_) if !test.incumbent().needs_confirmation() => {
            _ = run.test.submit(&test.incumbent().point)
        }
        _ => {}
    }
    Ok(())
}
