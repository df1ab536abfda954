//! The caller's solve: the steps of the route in order, and recovery when they break down.

use super::attempt::Run;
use super::cache::Cache;
use super::diagnose;
use super::route::{FIRST_ATTEMPT, RESTARTS};
use crate::Status;
use crate::model::Point;
use crate::verify::Verdict;

/// Solves the run's problem, or proves that it has no solution.
pub(super) fn solve(
    run: &mut Run<'_, '_>,
    start: Option<&Point>,
    cache: &mut Cache,
) -> Result<Verdict, Status> {
    run.monitor.poll()?;
    // The dense method runs only on a positive definite H, so its success settles convexity too.
    if let Some(accepted) = run.attempt_dense(start)? {
        return Ok(Verdict::Solved(accepted));
    }
    if let Some(evidence) =
        cache.test_convexity(&run.test.qp().h, run.settings.linear.threads, run.monitor)?
    {
        return Ok(Verdict::NotConvex(evidence));
    }
    match run.attempt(FIRST_ATTEMPT, start, cache) {
        Err(status) if status.is_breakdown() => {
            cache.end_threads();
            recover(run, status)
        }
        outcome => outcome,
    }
}

/// Asks whether there is a solution at all, and then makes one attempt after another.
fn recover(run: &mut Run<'_, '_>, mut breakdown: Status) -> Result<Verdict, Status> {
    if let Some(verdict) = diagnose::search(run)? {
        return Ok(verdict);
    }
    for tactics in RESTARTS {
        match run.restart(tactics, breakdown) {
            Err(status) if status.is_breakdown() => breakdown = status,
            outcome => return outcome,
        }
        run.test.tolerate_cancellation();
    }
    run.test.take_narrow_proof().ok_or(breakdown)
}
