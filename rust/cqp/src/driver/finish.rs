//! From a verdict and the incumbent to the caller's solution.

use std::sync::Arc;

use super::conflict::Reducer;
use super::indicators::indicators;
use super::messages::{Caveats, alteration, conflict, escape, failure, success};
use super::monitor::{Auxiliary, Recorder};
use super::prepared::{Preparation, Prepared, Reduced};
use crate::linalg::{Krylov, System};
use crate::methods::crossover::crossover;
use crate::methods::interior::centre;

use crate::model::problem::Rounded;
use crate::model::settings::{Goal, PresolveSettings, Settings};

use crate::model::{Monitor, Point};
use crate::transform::scaling::Equilibration;
use crate::verify::{Candidate, Convexity, ScaledTest, TerminationTest, Verdict};
use crate::{Certificate, Control, PenaltyResult, Problem, Solution, Status};

/// Up to this many entries and entities, a certificate is reduced before it is reported.
const CHEAP_CONFLICT: usize = 30_000;
/// The most iterations spent on that.
const CHEAP_ITERATIONS: usize = 50;

/// How a run ended.
pub(super) struct Ending {
    pub outcome: Result<Verdict, Status>,
    /// The iterate before the incumbent, if the Tapia indicator has one.
    pub previous: Option<Point>,
    pub convexity: Convexity,
    /// What was changed in the problem that ended so.
    pub altered: Rounded,
}

/// Writes the point and the certificate into `solution`, and the status and the message into the
/// report.
pub(super) fn conclude(
    problem: &Problem,
    control: &Control,
    Ending { mut outcome, previous, convexity, altered }: Ending,
    test: &mut TerminationTest<'_>,
    recorder: &mut Recorder<'_>,
    rounding: &mut Vec<f64>,
    solution: &mut Solution,
) {
    let (qp, n, goal) = (test.qp(), problem.n(), test.goal());
    test.ensure_incumbent();
    let optimal = matches!(outcome, Ok(Verdict::Solved(_))) && goal == Goal::Optimality;
    if optimal && !qp.has_objective() && problem.fit.is_none() {
        match Auxiliary::run(recorder, |monitor| find_centre(control, test, monitor)) {
            Err(Status::Stopped) => outcome = Err(Status::Stopped),
            Ok(Some(potential)) => recorder.inform().potential = potential,
            _ => {}
        }
    }
    if let Ok(Verdict::Infeasible(farkas)) = &mut outcome
        && qp.nnz() + qp.size() <= CHEAP_CONFLICT
    {
        let tolerances = *test.tolerances();
        let qp = &*qp.hard_part();
        let settings = &Settings::new(control).auxiliary();
        let reduce = |monitor: &mut dyn Monitor| {
            Reducer { qp, tolerances, settings, monitor }.reduce(farkas)
        };
        if Auxiliary::run_unrecorded(recorder, CHEAP_ITERATIONS, reduce) == Err(Status::Stopped) {
            outcome = Err(Status::Stopped);
        }
    }
    if optimal && control.feasol {
        snap(test);
    }
    indicators(test, previous.as_ref(), control, rounding, &mut solution.x_stat);
    let crossed =
        !(optimal && control.crossover) || cross_over(&mut solution.x_stat, test, recorder);
    if !crossed && recorder.poll() == Err(Status::Stopped) {
        outcome = Err(Status::Stopped);
    }

    let is_reduced = optimal && test.is_reduced();
    let Candidate { point, c, errors, .. } = test.incumbent();
    let inform = recorder.inform();
    (inform.obj, inform.feasible) = (objective(problem, test), errors.is_feasible());
    let (status, message, certificate) = match outcome {
        Ok(Verdict::Solved(_)) if goal == Goal::Feasibility => {
            inform.reduced_accuracy = altered.constraints;
            (Status::Success, format!("a feasible point was found{}", alteration(altered)), None)
        }
        Ok(Verdict::Solved(_)) => {
            inform.reduced_accuracy = is_reduced || altered.is_any();
            let caveats = Caveats {
                reached: is_reduced.then_some(errors.absolute),
                lacks_stability: is_reduced && test.lacks_stability(),
                convexity,
                crossover_failed: !crossed,
            };
            success(caveats, &mut inform.message);
            inform.message += alteration(altered);
            (Status::Success, std::mem::take(&mut inform.message), None)
        }
        Ok(Verdict::Infeasible(farkas)) => {
            let (is_decisive, mut z) = (farkas.is_decisive(), farkas.into_multipliers());
            let message = conflict(problem, qp, &z, is_decisive);
            let y = z.split_off(n);
            (Status::Infeasible, message, Some(Certificate::Infeasible { y, z }))
        }
        Ok(Verdict::Unbounded(_, ray)) => {
            let x = ray.into_direction();
            (Status::Unbounded, escape(problem, &x), Some(Certificate::Unbounded { x }))
        }
        Ok(Verdict::NotConvex(evidence)) => (Status::NotConvex, evidence.message(), None),
        Err(status) => (
            status,
            failure(status, std::mem::take(&mut inform.message), errors.absolute, control),
            None,
        ),
    };
    (inform.status, inform.message) = (status, message);
    if status != Status::AllocationFailed {
        (inform.alloc_status, inform.bad_alloc) = (0, String::new());
    }
    solution.certificate = certificate;
    write_vectors(problem, point, c, solution);
}

/// Parts the rows into those of `A` and those of each penalty. `x_stat` comes with every entity's.
fn write_vectors(problem: &Problem, point: &Point, c: &[f64], solution: &mut Solution) {
    let (n, m) = (problem.n(), problem.m());
    solution.x.clone_from(&point.x);
    c[..m].clone_into(&mut solution.c);
    point.w[..n].clone_into(&mut solution.z);
    point.y()[..m].clone_into(&mut solution.y);
    solution.x_stat[n..n + m].clone_into(&mut solution.c_stat);
    solution.x_stat.truncate(n);

    let multipliers = match &solution.certificate {
        Some(Certificate::Infeasible { y, .. }) => y,
        _ => point.y(),
    };
    solution.penalties.resize_with(problem.penalties.len(), PenaltyResult::default);
    let mut rows = m..m;
    for (result, penalty) in solution.penalties.iter_mut().zip(&problem.penalties) {
        rows = rows.end..rows.end + penalty.rows(n);
        c[rows.clone()].clone_into(&mut result.value);
        multipliers[rows.clone()].clone_into(&mut result.multiplier);
    }
    if let Some(Certificate::Infeasible { y, .. }) = &mut solution.certificate {
        y.truncate(m);
    }
}

/// The caller's objective at the incumbent, from the products of the check where they serve.
fn objective(problem: &Problem, test: &TerminationTest<'_>) -> f64 {
    let Candidate { point, errors, payment, .. } = test.incumbent();
    if problem.distance.is_some() || !Arc::ptr_eq(&test.qp().h, &problem.h) || !errors.is_known() {
        return problem.objective(&point.x) + problem.in_sense(*payment);
    }
    problem.in_sense(test.objective())
}

/// Replaces the feasible incumbent by the analytic centre, if there is one. Returns its potential.
fn find_centre(
    control: &Control,
    test: &mut TerminationTest<'_>,
    monitor: &mut dyn Monitor,
) -> Result<Option<f64>, Status> {
    let settings = Settings::new(control).auxiliary();
    let mut prepared = Prepared::default();
    let preparation = Preparation {
        aggregates: false,
        caps: false,
        // Presolve would drop redundant bounds, and those move the centre.
        presolve: PresolveSettings { simplify: false, ..settings.presolve },
        scaling: if settings.scaling { Equilibration::Automatic } else { Equilibration::None },
        linear: settings.linear,
        is_warm: false,
    };
    let Ok(Reduced { scaled, postsolve, kkt: Some(kkt), .. }) =
        prepared.reduce(preparation, test, monitor)?
    else {
        return Ok(None);
    };
    let krylov = &mut Krylov::new(scaled.size(), settings.linear.max_refinements);
    let system = &mut System { qp: scaled, kkt, krylov, monitor };
    centre::find(
        system,
        &mut ScaledTest { test, postsolve },
        &settings.interior.start,
        control.potential_unbounded,
    )
}

/// Puts each variable on its nearer bound, or else zeroes its multiplier, whichever is the smaller
/// change.
fn snap(test: &mut TerminationTest<'_>) {
    let qp = test.qp();
    let mut point = test.incumbent().point.clone();
    for (j, (x, z)) in
        point.x.iter_mut().zip(&mut point.w).enumerate().filter(|entry| *entry.1.1 != 0.0)
    {
        let bound = qp.pushed_bound(j, *z);
        if z.abs() < (*x - bound).abs() { *z = 0.0 } else { *x = bound }
    }
    test.submit(&point);
}

/// Moves the multipliers onto an independent active set. Changes nothing unless the result passes
/// the check.
fn cross_over(
    stat: &mut Vec<i32>,
    test: &mut TerminationTest<'_>,
    monitor: &mut dyn Monitor,
) -> bool {
    let mut point = test.incumbent().point.clone();
    let mut independent = stat.clone();
    test.keep_zeros();
    let passes = crossover(test.qp(), &mut point.w, &mut independent, monitor).is_ok()
        && test.submit(&point).is_some();
    if passes {
        *stat = independent;
    }
    passes
}
