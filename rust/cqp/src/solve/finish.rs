//! From a verdict and the judge's best point to the caller's solution.

use super::centre;
use super::indicators::indicators;
use super::judge::{Judge, Proof};
use super::messages::{conflict, escape, failure};
use crate::active::crossover;
use crate::monitor::Monitor;
use crate::problem::Point;
use crate::{Certificate, Problem, Solution, Status};

pub(super) fn conclude(
    problem: &Problem,
    mut verdict: Result<Proof, Status>,
    mut judge: Judge<'_>,
    mut monitor: Monitor<'_>,
) -> Solution {
    let (qp, n, control) = (judge.qp, judge.qp.n(), monitor.control);
    if judge.best.errors.absolute[0] == f64::INFINITY {
        judge.best.point = Point::zeros(qp);
        judge.best.errors = judge.checker.check(qp, &mut judge.best.point, &mut judge.best.c);
    }
    let optimal = matches!(verdict, Ok(Proof::Optimal)) && !control.just_feasible;
    if optimal && !qp.has_objective() {
        monitor.auxiliary = true;
        match centre::find(&mut judge, &mut monitor) {
            Err(Status::Stopped) => verdict = Err(Status::Stopped),
            Ok(Some(potential)) => monitor.inform.potential = potential,
            _ => {}
        }
        monitor.auxiliary = false;
    }
    if optimal && control.feasol {
        snap(&mut judge);
    }
    let mut stat = indicators(&judge, control);
    let crossed = !(optimal && control.crossover) || cross_over(&mut stat, &mut judge, &mut monitor);

    let (Point { x, w: mut z }, errors) = (judge.best.point, judge.best.errors);
    let inform = &mut monitor.inform;
    [inform.primal_infeasibility, inform.dual_infeasibility, inform.complementary_slackness] =
        errors.absolute;
    (inform.obj, inform.feasible) = (problem.objective(&x), errors.is_feasible());
    let (status, message, certificate) = match verdict {
        Ok(Proof::Optimal) if control.just_feasible => {
            (Status::Success, "a feasible point was found".into(), None)
        }
        Ok(Proof::Optimal) if !crossed => {
            (Status::Success, "the solution passed the check, but crossover failed".into(), None)
        }
        Ok(Proof::Optimal) => (Status::Success, "the solution passed the check".into(), None),
        Ok(Proof::Infeasible(mut farkas)) => {
            let message = conflict(problem, qp, &farkas.w);
            let y = farkas.w.split_off(n);
            (Status::Infeasible, message, Some(Certificate::Infeasible { y, z: farkas.w }))
        }
        Ok(Proof::Unbounded(x)) => {
            (Status::Unbounded, escape(problem, &x), Some(Certificate::Unbounded { x }))
        }
        Err(status) => {
            (status, failure(status, std::mem::take(&mut inform.message), errors.absolute, control), None)
        }
    };
    (inform.status, inform.message) = (status, message);
    if status != Status::AllocationFailed {
        (inform.alloc_status, inform.bad_alloc) = (0, String::new());
    }
    let (inform, history) = monitor.finish();
    let (y, c_stat) = (z.split_off(n), stat.split_off(n));
    Solution {
        status,
        obj: inform.obj,
        x,
        c: judge.best.c,
        y,
        z,
        x_stat: stat,
        c_stat,
        certificate,
        inform,
        history,
    }
}

/// Puts each variable on its nearer bound, or else zeroes its multiplier, whichever is the smaller change.
fn snap(judge: &mut Judge<'_>) {
    let (qp, mut point) = (judge.qp, judge.best.point.clone());
    for (j, (x, z)) in point.x.iter_mut().zip(&mut point.w).enumerate().filter(|entry| *entry.1.1 != 0.0) {
        let bound = qp.pushed_bound(j, *z);
        if z.abs() < (*x - bound).abs() { *z = 0.0 } else { *x = bound }
    }
    judge.check(&point);
}

/// Moves the multipliers onto an independent active set. Changes nothing unless the result passes the check.
fn cross_over(stat: &mut Vec<i32>, judge: &mut Judge<'_>, monitor: &mut Monitor<'_>) -> bool {
    let (mut point, mut independent) = (judge.best.point.clone(), stat.clone());
    judge.checker.keeps_zeros = true;
    let passes = crossover(judge.qp, &mut point.w, &mut independent, monitor).is_ok() && judge.check(&point);
    if passes {
        *stat = independent;
    }
    passes
}
