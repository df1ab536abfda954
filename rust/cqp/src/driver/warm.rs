//! The attempt for a warm solve by the parametric method.

use super::choice::{allows_dense, is_curved};
use super::prepared::Prepared;
use super::run::{Finding, Run};
use crate::methods::parametric::Parametric;
use crate::transform::scaling::Equilibration;
use crate::verify::Verdict;

/// It may meet this many entries for each multiplication of the last cold solve. They then take
/// about as long.
const BUDGET: f64 = 0.4;
/// After a failure it sits out this many solves, and twice as many after each further one.
const FIRST_PAUSE: usize = 3;

pub(super) fn parametric(run: &mut Run<'_, '_>, prepared: &mut Prepared) -> Finding {
    let (qp, warm) = (run.test.qp(), &mut prepared.warm);
    let suits = |_: &f64| {
        run.initial.point().is_some()
            && allows_dense(run.settings)
            && qp.has_objective()
            && (warm.steps_have_failed || !is_curved(qp))
    };
    let Some(cold_work) = warm.cold_work.filter(suits) else { return Ok(None) };
    if warm.pause > 0 {
        warm.pause -= 1;
        return Ok(None);
    }
    run.monitor.explain(format_args!("route: parametric active set, since there is a start"));
    prepared.dense.disown();
    let how = if run.settings.scaling { Equilibration::Automatic } else { Equilibration::None };
    let method = match &mut warm.method {
        Some(method) => method,
        none => none.insert(Box::new(Parametric::new(qp, how, run.monitor)?)),
    };
    let accepted =
        method.solve(run.initial, (BUDGET * cold_work) as usize, run.test, run.monitor)?;
    warm.last_pause = if accepted.is_some() { 0 } else { FIRST_PAUSE.max(2 * warm.last_pause) };
    warm.pause = warm.last_pause;
    Ok(accepted.map(Verdict::Solved))
}
