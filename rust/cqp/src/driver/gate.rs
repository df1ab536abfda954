//! The gate: the audits between an attempt and its verdict, each with its reason.
//!
//! The termination test's tolerances grow with a point, so a point may pass it for the wrong
//! reason. Each audit looks for one such reason, and runs only if the point shows its sign.

use super::attempts::{CORRECTION, SINGLE};
use super::prepared::Prepared;
use super::run::{Audit, Concession, Finding, Outcome, Run, Stage, follow_auxiliary};
use super::{diagnose, recentre};
use crate::Status;
use crate::methods::dense::Initial;
use crate::model::compensated::CompensatedSum;
use crate::model::settings::Goal;
use crate::model::slack_form::SlackColumns;
use crate::model::vector::{dot, larger, max_by, norm_inf};
use crate::transform::reformulation::Reformulation;
use crate::verify::{Candidate, Convexity, Provenance, TerminationTest, Verdict, test_final_face};

/// A point whose errors are within this multiple of the tolerances is worth correcting.
const CORRECTABLE: f64 = 1e7;
/// A curvature below this fraction of its terms may be the rounding of a singular `H`.
const REAL_CURVATURE: f64 = 1e-11;
/// A curvature below this fraction of the slope is not what stopped the point.
const CURVATURE_SHARE: f64 = 0.1;
/// A dual residual above this, and above what the rounding of `g` explains, calls for a search for
/// a ray.
const HIDDEN_SLOPE: f64 = 1e-3;
/// A multiplier whose terms are this many times the gradient's is there only to cancel others.
const CANCELLING: f64 = 3e6;

/// Whether a point that passed is an answer at all, and what to make of a breakdown.
pub(super) const CONFIRMATION: &[Audit] = &[END_OF_RAY, FAR_OUT, ORIGIN, RAY, CONCESSION];
/// What is asked of an answer once, on the caller's own problem.
pub(super) const ANSWER: &[Audit] = &[COPIED_ROWS, HIDDEN_RAY, FINAL_FACE];

/// Rounding in the data can end a ray at a huge distance, and a correction would confirm that end.
/// Such a point waits for the search for a certificate.
const END_OF_RAY: Audit = Audit {
    when: |run, outcome| match run.test.goal() {
        Goal::Optimality => is_solved(outcome) && may_be_on_ray(run),
        Goal::Feasibility => is_solved(outcome) && is_far_out(run),
    },
    examine: |_, _, _| Err(Status::IllConditioned),
};

/// Rows that hold together only far out probably conflict, and a certificate comes first.
const FAR_OUT: Audit = Audit {
    when: |run, outcome| {
        is_solved(outcome) && is_far_out(run) && run.test.qp().m() > 0 && !run.has_searched
    },
    examine: |run, outcome, _| diagnose::find_certificate(run)?.map_or(outcome, Ok),
};

/// A point that passed only thanks to its size, or nearly passed, is corrected on the problem
/// recentred near it. Unless that confirms it, it is a breakdown.
const ORIGIN: Audit = Audit {
    when: |run, outcome| {
        let incumbent = run.test.incumbent();
        let is_due = match outcome {
            Ok(_) => is_solved(outcome) && incumbent.needs_confirmation(),
            Err(_) => {
                let nearly_passes = incumbent.errors.depends_on_origin
                    && incumbent.errors.excess.are_within(CORRECTABLE);
                nearly_passes && !run.has_searched && !is_far_out(run) && !may_be_on_ray(run)
            }
        };
        is_due && run.test.goal() == Goal::Optimality && !run.test.has_ray()
    },
    examine: |run, outcome, prepared| {
        run.monitor
            .explain(format_args!("recentring: solving for the correction to the best point"));
        let best = run.test.incumbent().point.clone();
        let corrected =
            recentre::solve_near(run, &best.x, Initial::From(&best), &CORRECTION, prepared);
        corrected
            .map_err(|status| outcome.err().filter(|_| status.is_breakdown()).unwrap_or(status))
    },
};

/// With a ray there is no solution, whatever passes. A feasible point completes the proof.
pub(super) const RAY: Audit = Audit {
    when: |run, outcome| run.test.has_ray() && (is_solved(outcome) || outcome.is_err()),
    examine: |run, outcome, _| {
        diagnose::prove_unbounded(run)?.ok_or(outcome.err().unwrap_or(Status::IllConditioned))
    },
};

/// Late in recovery, with no certificate and no better point, less has to do.
pub(super) const CONCESSION: Audit = Audit {
    when: |run, outcome| outcome.is_err() && run.concession != Concession::Nothing,
    examine: |run, outcome, _| {
        let test = &mut *run.test;
        let mut verdict = test.accepted().filter(|_| !test.has_ray()).map(Verdict::Solved);
        if verdict.is_none() && run.concession == Concession::Accuracy {
            verdict =
                test.take_narrow_proof().or_else(|| test.accept_reduced().map(Verdict::Solved));
        }
        verdict.map_or(outcome, Ok)
    },
};

/// A row that repeats others but for rounding must not decide the answer. Held exactly, it cuts the
/// feasible set along its rounding errors, and takes huge multipliers that cancel.
const COPIED_ROWS: Audit = Audit {
    when: |run, outcome| {
        let largest_term =
            || norm_inf(run.test.incumbent().point.y()) * run.test.tolerances().largest_entry;
        is_solved(outcome) && largest_term() > cancelling_term(run)
    },
    examine: release_copies,
};

/// A dual residual that passes only beside huge terms could be the slope of a ray.
const HIDDEN_RAY: Audit = Audit {
    when: |run, outcome| {
        let residual = run.test.incumbent().errors.absolute.dual;
        let explained = || run.test.tolerances().dual.at(norm_inf(&run.test.qp().g));
        is_solved(outcome)
            && run.stage > Stage::Dense
            && residual > HIDDEN_SLOPE
            && residual > explained()
    },
    examine: |run, outcome, _| diagnose::find_ray(run)?.map_or(outcome, Ok),
};

/// With a slightly indefinite `H`, a stationary point is a success only if it is no saddle.
pub(super) const FINAL_FACE: Audit = Audit {
    when: |run, outcome| is_solved(outcome) && may_be_saddle(run),
    examine: |run, outcome, _| find_saddle(run)?.map_or(outcome, Ok),
};

pub(super) fn is_solved(outcome: &Outcome) -> bool {
    matches!(outcome, Ok(Verdict::Solved(_)))
}

fn is_far_out(run: &Run<'_, '_>) -> bool {
    run.test.incumbent().provenance == Provenance::FarOut
}

/// Whether the incumbent is doubtful, and the curvature along it no real part of the objective.
fn may_be_on_ray(run: &Run<'_, '_>) -> bool {
    if run.has_searched || !run.test.incumbent().is_doubtful() {
        return false;
    }
    let qp = run.test.qp();
    let x = &run.test.incumbent().point.x;
    let mut curvature = CompensatedSum::default();
    x.iter().enumerate().for_each(|(j, &xj)| curvature.add_sum(xj, qp.h.compensated_dot(j, x)));
    curvature.value()
        <= (REAL_CURVATURE * curvature.size).max(CURVATURE_SHARE * dot(&qp.g, x).abs())
}

pub(super) fn may_be_saddle(run: &Run<'_, '_>) -> bool {
    run.convexity == Convexity::SlightlyIndefinite && run.test.goal() == Goal::Optimality
}

pub(super) fn find_saddle(run: &mut Run<'_, '_>) -> Finding {
    let Candidate { point, c, .. } = run.test.incumbent();
    let qp = run.test.qp();
    let linear = run.settings.linear;
    if qp.caps.is_empty() {
        return Ok(test_final_face(qp, point, c, linear, run.monitor)?.map(Verdict::NotConvex));
    }
    let form = Reformulation::with_slacks(qp, &mut SlackColumns::default());
    let form = form.map_err(|error| run.monitor.fail(&error))?;
    let point = form.enter(point).ok_or(Status::IllConditioned)?;
    let c = &form.qp.values(&point.x)[form.qp.n()..];
    Ok(test_final_face(&form.qp, &point, c, linear, run.monitor)?.map(Verdict::NotConvex))
}

/// The size from which a multiplier's term is there only to cancel others.
fn cancelling_term(run: &Run<'_, '_>) -> f64 {
    let qp = run.test.qp();
    let curved = max_by(&qp.h.diag, &run.test.incumbent().point.x, |h, x| (h * x).abs());
    let gradient = larger(norm_inf(&qp.g), curved);
    if gradient > 0.0 { CANCELLING * gradient } else { f64::INFINITY }
}

/// Solves without the rows that have such terms, and submits that answer too.
fn release_copies(run: &mut Run<'_, '_>, outcome: Outcome, _: &mut Prepared) -> Outcome {
    let qp = run.test.qp();
    let least = cancelling_term(run);
    let terms = qp.a.row_norms().into_iter().zip(run.test.incumbent().point.y());
    let huge = (qp.n()..).zip(terms).filter(|(_, (norm, y))| norm * y.abs() > least);
    let (equalities, mut copies): (Vec<usize>, Vec<usize>) =
        huge.map(|(k, _)| k).partition(|&k| qp.is_fixed(k));
    if copies.is_empty() && equalities.len() > 1 {
        copies.extend(equalities.last());
    }
    if copies.is_empty() {
        return outcome;
    }
    let count = copies.len();
    run.monitor.explain(format_args!(
        "recovery: solving without {count} rows whose multipliers only cancel"
    ));
    let form = Reformulation::without_bounds(qp, copies.into_iter());
    let mut test = TerminationTest::new(&form.qp, *run.test.tolerances(), run.test.goal());
    follow_auxiliary(&SINGLE, run.settings, &mut test, run.monitor)?;
    if test.accepted().is_some() && !test.incumbent().needs_confirmation() {
        run.test.submit(&test.incumbent().point);
    }
    outcome
}
