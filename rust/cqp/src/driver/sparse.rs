//! The attempt on the presolved and scaled problem, with sparse factors.

use super::admit::require_room;
use super::choice::{self, Decision};
use super::prepared::{LastStart, Prepared, StepBuffers, require_deferred};
use super::run::{Finding, Run, Stage};
use super::tactics::Tactics;
use crate::Status;
use crate::linalg::{Kkt, Precision, System};
use crate::methods::interior::InteriorPoint;
use crate::model::Point;
use crate::verify::{ScaledTest, Verdict};

/// The most multiplications of each factorisation of an interior point in extended precision.
const MAX_EXTENDED_WORK: f64 = 5e7;

/// Presolves and scales, and then tries active-set steps and the interior point.
pub(super) fn sparse(
    run: &mut Run<'_, '_>,
    tactics: Tactics,
    start: Option<&Point>,
    prepared: &mut Prepared,
) -> Finding {
    let settings = run.settings;
    let qp = run.test.qp();
    run.stage = run.stage.max(Stage::Presolve);
    prepared.dense.disown();
    let how = choice::preparation(qp, settings, tactics, start.is_some());
    let mut deferred = prepared.deferred_bytes;
    let reduced = match prepared.reduce(how, run.test, run.monitor)? {
        Ok(reduced) => reduced,
        Err(verdict) => return Ok(Some(verdict)),
    };
    let StepBuffers { krylov, active_set, shift, start: entered } = &mut **reduced
        .buffers
        .get_or_insert_with(|| StepBuffers::new(&reduced.scaled, settings.linear));
    let has_start = start.is_some_and(|own| reduced.postsolve.enter(&reduced.scaled, own, entered));
    if start.is_some() && !has_start {
        run.monitor.explain(format_args!("unused: the start is out of all proportion to the data"));
    }
    if let Some(stages) = reduced.kkt.as_ref().and_then(Kkt::stages).filter(|_| has_start)
        && shift.improve(&reduced.scaled, &reduced.postsolve.scaling, stages, entered)
    {
        run.monitor.explain(format_args!("start: one stage later, which fits the change better"));
    }
    let test = &mut ScaledTest { test: run.test, postsolve: &mut reduced.postsolve };
    let Some(kkt) = &mut reduced.kkt else {
        run.monitor.explain(format_args!("route: presolve alone, since it left nothing"));
        return test
            .submit(&Point::default())
            .map(Verdict::Solved)
            .ok_or(Status::IllConditioned)
            .map(Some);
    };
    if tactics.precision == Precision::Extended
        && !(kkt.work() <= MAX_EXTENDED_WORK && kkt.extend_precision())
    {
        return Err(Status::IllConditioned);
    }
    let start = has_start.then_some(&*entered);
    let system = &mut System { qp: &reduced.scaled, kkt, krylov, monitor: run.monitor };

    let last_start = start.map(|_| std::mem::take(&mut reduced.last_start));
    let Decision { effort, mut reason } =
        choice::active_set_effort(system, settings, tactics, last_start);
    if let Some(effort) = effort {
        run.stage = run.stage.max(Stage::ActiveSet);
        system.monitor.explain(format_args!("route: primal-dual active set, since {reason}"));
        if let Some(accepted) = active_set.start(start, effort, system, test)? {
            return Ok(Some(Verdict::Solved(accepted)));
        }
        if last_start == Some(LastStart::Promising) {
            reduced.last_start = LastStart::Failed;
        }
        reason = "the active-set steps did not converge";
    }
    require_deferred(&mut deferred, system.monitor)?;
    run.stage = Stage::Interior;
    system.monitor.explain(format_args!("route: interior point, since {reason}"));
    let mut method = InteriorPoint {
        system,
        test,
        active_set,
        settings: &settings.interior,
        safeguards: tactics.safeguards,
        previous: &mut run.previous,
    };
    method.solve(start).map(Some)
}

/// Starts again from nothing after a breakdown.
pub(super) fn restart(run: &mut Run<'_, '_>, tactics: Tactics) -> Finding {
    let breakdown = run.breakdown.unwrap_or(Status::IllConditioned);
    run.monitor.explain(format_args!("recovery: restarting after {breakdown}"));
    require_room(run.test.qp(), run.settings, run.monitor)?;
    sparse(run, tactics, None, &mut Prepared::default())
}
