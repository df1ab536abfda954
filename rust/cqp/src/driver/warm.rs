//! The attempts on the sparse problem that learn from earlier solves what a start is worth.

use super::choice::{allows_dense, is_curved};
use super::prepared::{Prepared, require_deferred};
use super::run::{Finding, Run, Stage};
use super::sparse::sparse;
use super::tactics::Tactics;
use crate::methods::dense::Initial;
use crate::methods::parametric::Parametric;
use crate::transform::reformulation::Reformulation;
use crate::transform::scaling::Equilibration;
use crate::verify::{TerminationTest, Verdict};

/// The parametric method may meet this many entries for each multiplication of the last cold
/// solve. They then take about as long.
const BUDGET: f64 = 0.35;

pub(super) fn parametric(run: &mut Run<'_, '_>, prepared: &mut Prepared) -> Finding {
    // There the whole active set moves on by a stage, and each of its changes would be a step.
    if prepared.is_in_closed_loop() {
        return Ok(None);
    }
    let (qp, warm) = (run.test.qp(), &mut prepared.warm);
    let suits = |_: &f64| {
        run.initial.point().is_some()
            && allows_dense(run.settings)
            && qp.has_objective()
            && warm.steps_have_failed
    };
    let Some(cold_work) = warm.cold_work.filter(suits) else { return Ok(None) };
    if !warm.parametric.is_due() {
        return Ok(None);
    }
    run.monitor.explain(format_args!("route: parametric active set, since there is a start"));
    prepared.dense.disown();
    let form = (!qp.caps.is_empty()).then(|| Reformulation::with_slacks(qp, &mut prepared.slacks));
    let form = form.transpose().map_err(|error| run.monitor.fail(&error))?;
    let hard = form.as_ref().map_or(qp, |form| &form.qp);
    let changes = warm.versions.advance(hard, None, run.settings.linear);
    let how = if run.settings.scaling { Equilibration::Automatic } else { Equilibration::None };
    warm.method.take_if(|_| changes.h || changes.a);
    let method = match &mut warm.method {
        Some(method) => method,
        none => {
            require_deferred(&mut prepared.deferred_bytes, run.monitor)?;
            none.insert(Box::new(Parametric::new(hard, how, run.monitor)?))
        }
    };
    let budget = (BUDGET * cold_work) as usize;
    let accepted = match &form {
        None => method.solve(run.initial, budget, run.test, run.monitor)?,
        Some(form) => {
            let entered = run.initial.point().and_then(|point| form.enter(point));
            let initial = match (run.initial, &entered) {
                (Initial::Resume(_), Some(point)) => Initial::Resume(point),
                (_, point) => point.as_ref().map_or(Initial::Cold, Initial::From),
            };
            let mut test = TerminationTest::new(hard, *run.test.tolerances(), run.test.goal());
            let accepted = method.solve(initial, budget, &mut test, run.monitor)?;
            accepted.and_then(|_| run.test.submit(&form.restore(qp, &test.incumbent().point)))
        }
    };
    warm.parametric.note(accepted.is_some());
    run.handed = method.point_on_the_way().map(|point| match &form {
        Some(form) => form.restore(qp, &point),
        None => point,
    });
    Ok(accepted.map(Verdict::Solved))
}

/// The first sparse attempt. It starts from the point that an earlier method has reached, or from
/// the run's own start, or from nothing if starts have lately cost more than that.
pub(super) fn sparse_from_best_start(run: &mut Run<'_, '_>, prepared: &mut Prepared) -> Finding {
    let warm = &mut prepared.warm;
    warm.method.iter_mut().for_each(|method| method.disown());
    let handed = run.handed.take();
    let is_wary = matches!(run.initial, Initial::Resume(_)) && warm.parametric.has_failed();
    let tactics = Tactics { expects_large_change: is_wary, ..Tactics::FIRST };
    let start = handed.as_ref().or(run.initial.point()).filter(|_| !is_wary || warm.start.is_due());
    let before = run.monitor.inform().nfacts;
    let finding = sparse(run, tactics, start, prepared);
    let work = prepared.work(run.monitor.inform().nfacts - before);
    let warm = &mut prepared.warm;
    warm.steps_have_failed |=
        run.stage == Stage::Interior && (start.is_some() || !is_curved(run.test.qp()));
    if start.is_none() {
        warm.cold_work = work;
    } else {
        warm.start.note(!is_wary || work <= warm.cold_work);
    }
    finding
}
