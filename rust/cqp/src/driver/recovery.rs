//! The caller's solve: the steps of the route in order, and recovery when they break down.

use super::attempt::{Run, Stage};
use super::cache::Cache;
use super::route::{EMBEDDED_ATTEMPT, FIRST_ATTEMPT, RESTARTS};
use super::{copies, diagnose, recentre};
use crate::Status;
use crate::methods::dense::Initial;
use crate::model::settings::Goal;
use crate::model::vector::{CompensatedSum, dot, norm_inf};
use crate::model::{Point, Qp};
use crate::verify::{Candidate, Convexity, Provenance, Verdict, test_final_face};

/// A point whose errors are within this multiple of the tolerances is worth correcting.
const CORRECTABLE: f64 = 1e7;

/// A curvature below this fraction of its terms may be the rounding of a singular `H`.
const REAL_CURVATURE: f64 = 1e-11;
/// A curvature below this fraction of the slope is not what stopped the point.
const CURVATURE_SHARE: f64 = 0.1;

/// A dual residual above this, and above what the rounding of `g` explains, calls for a search for
/// a ray.
const HIDDEN_SLOPE: f64 = 1e-3;
/// The place of the first cautious restart among the attempts of recovery.
const CAUTIOUS_RESTART: usize = 2;

/// Whether the auxiliary problems have looked for a certificate yet.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Search {
    Pending,
    Done,
}

/// What some attempts came to: a verdict, or else the breakdown that ended them.
type Outcome = Result<Verdict, Status>;

/// Solves the run's problem, or proves that it has no solution.
pub(super) fn solve(run: &mut Run<'_, '_>, initial: Initial<'_>, cache: &mut Cache) -> Outcome {
    run.monitor.poll()?;
    let qp = run.test.qp();
    let threads = run.settings.linear.threads;
    // The dense method runs only on a positive definite H, so its success settles convexity too.
    let first = match run.attempt_dense(initial, cache)? {
        Some(accepted) => Ok(Verdict::Solved(accepted)),
        None => {
            let had_root = cache.dense.has_root(qp);
            match cache.test_convexity(&qp.h, threads, run.monitor)? {
                Ok(convexity) => run.convexity = convexity,
                Err(evidence) => return Ok(Verdict::NotConvex(evidence)),
            }
            let has_new_root = !had_root && cache.dense.has_root(qp);
            match if has_new_root {
                run.attempt_dense(initial, cache)?
            } else {
                run.attempt_proximal()?
            } {
                Some(accepted) => Ok(Verdict::Solved(accepted)),
                None => run.attempt(FIRST_ATTEMPT, initial.point(), cache),
            }
        }
    };
    let outcome = or_recover(confirm(run, first, Search::Pending, cache), |status| {
        recover_anywhere(run, status, cache)
    });
    if matches!(outcome, Ok(Verdict::Solved(_))) {
        copies::release(run)?;
        if may_hide_ray(run)
            && let Some(verdict) = diagnose::search_ray(run, &Point::zeros(qp))?
        {
            return Ok(verdict);
        }
    }
    if run.convexity == Convexity::SlightlyIndefinite && run.test.goal() == Goal::Optimality {
        return settle_indefinite(run, outcome);
    }
    outcome
}

/// Whether the accepted point has a dual residual that could be the slope of a ray, and passes only
/// beside huge terms.
fn may_hide_ray(run: &Run<'_, '_>) -> bool {
    let allowed = run.test.tolerances().dual;
    let residual = run.test.incumbent().errors.absolute.dual;
    run.stage > Stage::Dense && residual > HIDDEN_SLOPE.max(allowed.at(norm_inf(&run.test.qp().g)))
}

fn or_recover(outcome: Outcome, recover: impl FnOnce(Status) -> Outcome) -> Outcome {
    outcome.or_else(|status| if status.is_breakdown() { recover(status) } else { Err(status) })
}

/// Iterates on the correction to the incumbent, if that passed only thanks to its size, or nearly
/// passed.
///
/// A point that is not confirmed counts as a breakdown.
fn confirm(run: &mut Run<'_, '_>, outcome: Outcome, search: Search, cache: &mut Cache) -> Outcome {
    let incumbent = run.test.incumbent();
    let is_far_out = incumbent.provenance == Provenance::FarOut;
    // Rounding in the data can end a ray at a huge distance, and the correction would confirm that
    // end.
    let may_be_ray = || {
        search == Search::Pending
            && incumbent.is_doubtful()
            && !is_held_by_curvature(run.test.qp(), &incumbent.point.x)
    };
    let is_due = match outcome {
        _ if run.test.goal() == Goal::Feasibility && outcome.is_ok() && is_far_out => {
            return Err(Status::IllConditioned);
        }
        _ if run.test.goal() == Goal::Feasibility => false,
        Ok(Verdict::Solved(_)) if run.test.has_ray() => return Err(Status::IllConditioned),
        Err(_) if run.test.has_ray() => false,
        Ok(Verdict::Solved(_)) if may_be_ray() => return Err(Status::IllConditioned),
        Ok(Verdict::Solved(_)) => incumbent.needs_confirmation(),
        Ok(_) => false,
        Err(status) => {
            let nearly_passes = incumbent.errors.excess.are_within(CORRECTABLE);
            status.is_breakdown()
                && nearly_passes
                && !is_far_out
                && search == Search::Pending
                && incumbent.errors.depends_on_origin
                && !may_be_ray()
        }
    };
    if !is_due {
        return outcome;
    }
    run.monitor.explain(format_args!("recentring: solving for the correction to the best point"));
    let best = incumbent.point.clone();
    let corrected = recentre::solve_near(run, &best.x, |inner, translation| {
        first_attempt(inner, Some(&translation.enter(&best)), cache)
    })?;
    corrected.ok_or(outcome.err().unwrap_or(Status::IllConditioned))
}

/// Whether the curvature along `x` is a real part of the objective there, as it is not along a ray.
fn is_held_by_curvature(qp: &Qp, x: &[f64]) -> bool {
    let mut curvature = CompensatedSum::default();
    x.iter().enumerate().for_each(|(j, &xj)| curvature.add_sum(xj, qp.h.compensated_dot(j, x)));
    curvature.value() > (REAL_CURVATURE * curvature.size).max(CURVATURE_SHARE * dot(&qp.g, x).abs())
}

fn first_attempt(run: &mut Run<'_, '_>, start: Option<&Point>, cache: &mut Cache) -> Outcome {
    match run.attempt_dense(start.map_or(Initial::Cold, Initial::From), cache)? {
        Some(accepted) => Ok(Verdict::Solved(accepted)),
        None => run.attempt(FIRST_ATTEMPT, start, cache),
    }
}

/// Recovers with the origin among the data if it is far from there, and then where the caller put
/// it.
fn recover_anywhere(run: &mut Run<'_, '_>, breakdown: Status, cache: &mut Cache) -> Outcome {
    if let Some(centre) = recentre::off_centre(run, cache)? {
        run.monitor.explain(format_args!("recentring: the data is far from the origin"));
        let verdict = recentre::solve_near(run, &centre, |inner, _| {
            let first = first_attempt(inner, None, cache);
            or_recover(confirm(inner, first, Search::Pending, cache), |status| {
                recover(inner, status, cache)
            })
        })?;
        if let Some(verdict) = verdict {
            return Ok(verdict);
        }
    }
    recover(run, breakdown, cache)
}

/// Asks whether there is a solution at all, then makes one attempt after another, and at last
/// settles for less.
fn recover(run: &mut Run<'_, '_>, mut breakdown: Status, cache: &mut Cache) -> Outcome {
    let origin = Point::zeros(run.test.qp());
    if let Some(verdict) = diagnose::prove_unbounded(run, &origin)? {
        return Ok(verdict);
    }
    for (index, tactics) in [EMBEDDED_ATTEMPT].into_iter().chain(RESTARTS).enumerate() {
        // With a proof that nothing is exactly feasible, only a cautious attempt can come within
        // the tolerance..
        if run.test.has_narrow_proof() && (1..CAUTIOUS_RESTART).contains(&index) {
            continue;
        }
        let outcome = if index == 0 {
            run.attempt(tactics, None, cache)
        } else {
            run.restart(tactics, breakdown)
        };
        match confirm(run, outcome, if index == 0 { Search::Pending } else { Search::Done }, cache)
        {
            Err(status) if status.is_breakdown() => breakdown = status,
            outcome => return outcome,
        }
        let mut verdict = diagnose::prove_unbounded(run, &origin)?;
        if verdict.is_none() && index == 0 {
            verdict = diagnose::search(run)?;
        }
        // With no certificate, and no better point after a restart, one that is not confirmed has
        // to do.
        if let Some(verdict) = verdict.or_else(|| {
            run.test.accepted().filter(|_| index > 0 && !run.test.has_ray()).map(Verdict::Solved)
        }) {
            return Ok(verdict);
        }
        if index >= CAUTIOUS_RESTART
            && let Some(verdict) = run
                .test
                .take_narrow_proof()
                .or_else(|| run.test.accept_reduced().map(Verdict::Solved))
        {
            return Ok(verdict);
        }
    }
    Err(breakdown)
}

/// With a slightly indefinite `H`, a stationary point is a success only if it is no saddle.
fn settle_indefinite(run: &mut Run<'_, '_>, outcome: Outcome) -> Outcome {
    let Candidate { point, c, .. } = run.test.incumbent();
    match outcome {
        Ok(Verdict::Solved(_)) => {}
        Err(status) if status.is_breakdown() => {}
        _ => return outcome,
    }
    let evidence =
        test_final_face(run.test.qp(), point, c, run.settings.linear.threads, run.monitor)?;
    evidence.map(Verdict::NotConvex).map_or(outcome, Ok)
}
