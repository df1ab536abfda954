//! The attempt for an answer in which most variables rest on bounds: solve on a few, price the
//! rest, and grow. The check is on the whole problem.

use super::admit::require_room;
use super::choice::allows_dense;
use super::monitor::Auxiliary;
use super::prepared::Prepared;
use super::run::{Finding, Outcome, Plan, Run, is_breakdown};
use crate::methods::dense::Initial;
use crate::model::settings::Goal;
use crate::model::{Fit, Point, Qp, memory};
use crate::transform::working_set::WorkingSet;
use crate::verify::{Provenance, ROUNDING, TerminationTest, Verdict};
use crate::{Method, Status};

/// With fewer variables, the whole problem is as quick.
const LEAST_VARIABLES: usize = 256;
/// With a smaller fraction of its matrix filled, sparse factors already pay for the support alone.
const LEAST_FILL: f64 = 0.1;
/// The most rows that couple variables. Each needs some variables to move.
const MOST_ROWS: usize = 8;
/// A round takes in this many variables, or else as many as are moving.
const LEAST_INTAKE: usize = 32;
/// But it takes no more than this many for each one that is moving, since few of them would stay.
const INTAKE_GROWTH: usize = 2;
/// With fewer than this, the rounds would be many.
const FEWEST_ENTRANTS: usize = 8;
/// It ends if more than this fraction of the variables are moving.
const MOST_MOVING: f64 = 0.35;
/// With this fraction of them still violated after a round in which nearly all stayed, the answer
/// to a plain fit will be dense.
const DENSE_VIOLATION: f64 = 0.25;
/// Rounds that have not converged by now only creep.
const MOST_ROUNDS: usize = 60;
/// A slope below this fraction of the dual tolerance is not worth a round.
const TOLERATED_SLOPE: f64 = 0.01;

/// The answer to a restricted problem, if it has one at full accuracy.
fn solve_restricted(
    run: &mut Run<'_, '_>,
    (qp, fit): (&Qp, Option<&Fit>),
    start: &Point,
    plan: &Plan,
    prepared: &mut Prepared,
) -> Result<Result<Point, Outcome>, Status> {
    let settings = &run.settings.auxiliary();
    require_room(qp, settings, run.monitor)?;
    let tolerances = run.test.tolerances().on(qp);
    let mut test = TerminationTest::new(qp, tolerances, Goal::Optimality);
    fit.inspect(|fit| test.add_fit(fit, &tolerances));
    let outcome = Auxiliary::run(run.monitor, |monitor| {
        Run::new(settings, &mut test, Initial::From(start), monitor).follow(plan, prepared)
    });
    match outcome {
        Ok(Verdict::Solved(_)) if !test.is_reduced() => Ok(Ok(test.into_incumbent().point)),
        Err(status) if !is_breakdown(&outcome) => Err(status),
        outcome => Ok(Err(outcome)),
    }
}

/// `plan` is that of the restricted problems.
pub(super) fn by_working_sets(
    run: &mut Run<'_, '_>,
    plan: &Plan,
    prepared: &mut Prepared,
) -> Finding {
    let (qp, fit) = (run.test.qp(), run.test.fit());
    let entries = fit.map_or(qp.h.coupled.nnz(), |fit| fit.r.nnz());
    let is_automatic = run.settings.method == Method::Auto && allows_dense(run.settings);
    if qp.n() < LEAST_VARIABLES || entries < LEAST_INTAKE * LEAST_VARIABLES || !is_automatic {
        return Ok(None);
    }
    let Some(mut set) = WorkingSet::new(qp, fit, run.initial.point(), MOST_ROWS) else {
        return Ok(None);
    };
    let count = set.count();
    let height = fit.map_or(count, |fit| fit.d.len());
    let most_moving = (MOST_MOVING * count as f64) as usize;
    if count < LEAST_VARIABLES
        || (entries as f64) < LEAST_FILL * (count * height) as f64
        || set.moving() > most_moving
    {
        return Ok(None);
    }
    run.monitor
        .explain(format_args!("route: working sets, since most variables may rest on bounds"));
    let norms = fit.map_or(&[][..], |fit| prepared.fit.norms.get_or_insert_with(|| fit.norms()));
    let unit = |(j, h): (usize, &f64)| {
        h.abs().sqrt().hypot(norms.get(j).copied().unwrap_or(0.0)).max(f64::MIN_POSITIVE).recip()
    };
    let scale: Vec<f64> = qp.h.diag.iter().enumerate().map(unit).collect();
    let least_scale = scale.iter().copied().fold(f64::INFINITY, f64::min);
    let is_patient = fit.is_none() || height < count || set.is_penalised(qp);

    let submit = |run: &mut Run<'_, '_>, set: &WorkingSet| {
        run.test.submit_with(Provenance::Ordinary, |point| set.restore(qp, point));
    };

    let mut last = None;
    let mut intake = set.moving().max(LEAST_INTAKE);
    for round in 0..MOST_ROUNDS {
        let noise = match fit {
            Some(_) => ROUNDING * set.misfit(),
            None => TOLERATED_SLOPE * run.test.tolerances().dual.absolute * least_scale,
        };
        let prices = set.price(qp, fit, &scale, noise, intake);
        let is_dense = round == 1
            && !is_patient
            && prices.moving + 2 >= LEAST_INTAKE
            && prices.violated as f64 > DENSE_VIOLATION * count as f64;
        if prices.moving > most_moving || is_dense {
            break;
        }
        let bytes = 40 * (height + qp.n()) * (2 * prices.moving + LEAST_INTAKE);
        memory::require(bytes, "the working set").map_err(|error| run.monitor.fail(&error))?;
        if prices.violated == 0 && (round > 0 || prices.moving == 0) {
            return conclude(run, set, last, plan, prepared);
        }
        let (small, small_fit, start) = set.restricted(qp, fit);
        let mut own = Prepared::default();
        let answer = solve_restricted(run, (&small, small_fit.as_ref()), &start, plan, &mut own);
        match answer.inspect_err(|_| submit(run, &set))? {
            Ok(point) => {
                set.take(qp, fit, &point);
                let stayed = set.moving();
                intake = (INTAKE_GROWTH * stayed).clamp(FEWEST_ENTRANTS, stayed.max(LEAST_INTAKE));
                if round == 0 && fit.is_none() {
                    set.descend(qp, run.monitor).inspect_err(|_| submit(run, &set))?;
                }
                let has_moved = point.x != start.x || point.y() != start.y();
                last = Some(Round {
                    qp: small,
                    fit: small_fit,
                    members: set.members.clone(),
                    point,
                    prepared: own,
                });
                if !has_moved && round > 0 && set.has_priced_all() {
                    return conclude(run, set, last, plan, prepared);
                } else if !has_moved {
                    set.watch_all();
                }
            }
            Err(Ok(Verdict::NotConvex(evidence))) => return Ok(Some(Verdict::NotConvex(evidence))),
            Err(_) => break,
        }
    }
    run.monitor.explain(format_args!("route: no more working sets, since they do not stay small"));
    Ok(None)
}

/// A restricted problem with its answer.
struct Round {
    qp: Qp,
    fit: Option<Fit>,
    members: Vec<(usize, bool)>,
    point: Point,
    prepared: Prepared,
}

/// Submits the whole point. For a fit, the `last` round is refined until it has a witness.
fn conclude(
    run: &mut Run<'_, '_>,
    mut set: WorkingSet,
    last: Option<Round>,
    plan: &Plan,
    prepared: &mut Prepared,
) -> Finding {
    let (qp, fit) = (run.test.qp(), run.test.fit());
    if let Some(mut last) = last.filter(|_| fit.is_some()) {
        last.prepared.fit.wants_witness = true;
        if let Ok(point) = solve_restricted(
            run,
            (&last.qp, last.fit.as_ref()),
            &last.point,
            plan,
            &mut last.prepared,
        )? {
            prepared.fit.witness = last.prepared.fit.witness;
            set.members = last.members;
            set.take(qp, fit, &point);
            set.refine(qp, fit, prepared.fit.witness.as_deref());
        }
    }
    let provenance = if fit.is_some() { Provenance::Confirmed } else { Provenance::Ordinary };
    match run.test.submit_with(provenance, |point| set.restore(qp, point)) {
        None if fit.is_some() => Err(Status::IllConditioned),
        accepted => Ok(accepted.map(Verdict::Solved)),
    }
}
