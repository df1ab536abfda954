//! Certificates from auxiliary problems, where the iterates gave none.

use super::attempts::AUXILIARY;
use super::run::{Finding, Run, follow_auxiliary};
use crate::Status;
use crate::model::settings::{Goal, Settings};
use crate::model::slack_form::SlackColumns;
use crate::model::{Monitor, Point, Qp, Tolerance};
use crate::transform::reformulation::equilibrated;
use crate::verify::{Candidate, Provenance, TerminationTest, Tolerances, Verdict};

/// The tolerance of an auxiliary solve. Its answer is only a candidate, so it need not be reached.
const TOLERANCE: Tolerance = Tolerance { absolute: 1e-13, relative: 1e-13 };

pub(super) fn best_point(
    qp: &Qp,
    settings: &Settings,
    monitor: &mut dyn Monitor,
) -> Result<Point, Status> {
    let mut test = TerminationTest::new(qp, Tolerances::of(qp, [TOLERANCE; 3]), Goal::Optimality);
    follow_auxiliary(&AUXILIARY, settings, &mut test, monitor)?;
    Ok(test.into_incumbent().point)
}

/// Looks for a proof that the run's problem is infeasible.
pub(super) fn find_certificate(run: &mut Run<'_, '_>) -> Finding {
    run.monitor.explain(format_args!("recovery: minimising the violation of the rows"));
    let qp = run.test.qp();
    let form = equilibrated(qp, run.monitor)?.elastic();
    let point = best_point(&form.qp, run.settings, run.monitor)?;
    let nearest = Point { x: form.restore(qp, &point).x, ..Point::zeros(qp) };
    let verdict = run.test.certify(point.y(), &nearest.x, |y| form.restore_certificate(qp, y));
    run.test.submit(&nearest);
    run.feasible = Some(nearest);
    Ok(verdict)
}

/// Looks for a proof that it is unbounded.
pub(super) fn find_ray(run: &mut Run<'_, '_>) -> Finding {
    let qp = run.test.qp();
    if run.test.goal() == Goal::Feasibility || qp.g.iter().all(|&g| g == 0.0) {
        return Ok(None);
    }
    run.monitor.explain(format_args!("recovery: looking for a ray"));
    let hard = (!qp.caps.is_empty()).then(|| SlackColumns::default().expand(qp));
    let hard = hard.transpose().map_err(|error| run.monitor.fail(&error))?;
    let form = equilibrated(hard.as_ref().unwrap_or(qp), run.monitor)?.ray();
    let direction = best_point(&form.qp, run.settings, run.monitor)?.x;
    run.test.find_ray(&direction, |direction| form.restore_ray(qp, direction));
    prove_unbounded(run)
}

/// If the test has put by a ray, looks for the feasible point that completes the proof.
///
/// The iterates ran off along the ray, and the tolerance grew with them, so they will not do.
pub(super) fn prove_unbounded(run: &mut Run<'_, '_>) -> Finding {
    let Some(ray) = run.test.take_ray() else { return Ok(None) };
    run.monitor.explain(format_args!("recovery: there is a ray; looking for a feasible point"));
    let constraints = run.test.qp().without_objective();
    let mut finder = TerminationTest::new(&constraints, *run.test.tolerances(), Goal::Feasibility);
    let guess = run.feasible.take().unwrap_or_else(|| Point::zeros(&constraints));
    if finder.submit(&guess).is_none() {
        follow_auxiliary(&AUXILIARY, run.settings, &mut finder, run.monitor)?;
    }
    let Candidate { point, provenance, .. } = finder.incumbent();
    let feasible =
        (*provenance != Provenance::FarOut).then(|| run.test.settle_for_feasible(&point.x));
    Ok(feasible.flatten().map(|feasible| Verdict::Unbounded(feasible, ray)))
}
