//! From a verdict and the judge's best point to the caller's solution.

use super::centre;
use super::judge::{Judge, Proof};
use crate::active::crossover;
use crate::monitor::Monitor;
use crate::problem::{Point, Qp};
use crate::vector::norm_inf;
use crate::{Certificate, Control, Problem, Solution, Status};

/// How many rows and bounds a message names.
const NAMED: usize = 5;
/// A row this close to a bound, relative to the terms that it sums, is on it.
const ON_BOUND: f64 = 16.0 * f64::EPSILON;

pub(super) fn conclude(
    problem: &Problem,
    mut verdict: Result<Proof, Status>,
    mut judge: Judge<'_>,
    mut monitor: Monitor<'_>,
) -> Solution {
    let (qp, n, control) = (judge.qp, judge.qp.n(), monitor.control);
    if judge.best.errors.absolute[0] == f64::INFINITY {
        judge.check(&Point::zeros(qp));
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
    if optimal && control.crossover {
        let (mut point, mut crossed) = (judge.best.point.clone(), stat.clone());
        if crossover(qp, &mut point.w, &mut crossed, &mut monitor).is_ok() {
            judge.checker.keeps_zeros = true;
            if judge.check(&point) {
                stat = crossed;
            }
        }
    }

    let (Point { x, w: mut z }, errors) = (judge.best.point, judge.best.errors);
    let inform = &mut monitor.inform;
    [inform.primal_infeasibility, inform.dual_infeasibility, inform.complementary_slackness] =
        errors.absolute;
    (inform.obj, inform.feasible) = (problem.objective(&x), errors.is_feasible());
    let (status, message, certificate) = match verdict {
        Ok(Proof::Optimal) if control.just_feasible => {
            (Status::Success, "a feasible point was found".into(), None)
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

/// Which bounds are active, by the indicator that the control chooses.
fn indicators(judge: &Judge<'_>, control: &Control) -> Vec<i32> {
    let (qp, n, best) = (judge.qp, judge.qp.n(), &judge.best);
    let mut rounding = vec![0.0; qp.m()];
    for (j, x) in best.point.x.iter().enumerate().filter(|entry| *entry.1 != 0.0) {
        qp.a.col(j).iter().for_each(|(i, v)| rounding[i] += ON_BOUND * (v * x).abs());
    }
    let previous = judge.previous.as_ref().map(|point| {
        let mut values = vec![0.0; qp.size()];
        qp.product(&point.x, 0.0, point.y(), &mut values);
        values[..n].copy_from_slice(&point.x);
        (values, &point.w)
    });
    let values = best.point.x.iter().map(|&x| (x, 0.0)).chain(best.c.iter().copied().zip(rounding));
    let indicator = |(k, (value, rounding)): (usize, (f64, f64))| {
        if qp.is_fixed(k) {
            return -1;
        }
        let sign = if value - qp.lower[k] <= qp.upper[k] - value { 1.0 } else { -1.0 };
        let distance = |value: f64| (sign * (value - qp.pushed_bound(k, sign)) - rounding).max(0.0);
        let (s, lambda) = (distance(value), (sign * best.point.w[k]).max(0.0));
        let (active, strong) = match control.indicator_type {
            1 => (s < control.indicator_tol_p, lambda >= control.indicator_tol_p),
            2 => (s <= control.indicator_tol_pd * lambda, true),
            _ => {
                // An active-set step has no iterate before it, and its zeros speak for themselves.
                let (old_s, old_lambda) =
                    previous.as_ref().map_or((0.0, 0.0), |(v, w)| (distance(v[k]), sign * w[k]));
                (
                    s <= control.indicator_tol_tapia * old_s || s <= f64::EPSILON.sqrt() * lambda,
                    lambda > control.indicator_tol_tapia * old_lambda.max(0.0),
                )
            }
        };
        if active && s.is_finite() { -(sign as i32) * if strong { 1 } else { 2 } } else { 0 }
    };
    values.enumerate().map(indicator).collect()
}

/// The entities with the largest `weights`, as `describe` puts them.
fn heaviest(weights: impl Iterator<Item = f64>, describe: impl Fn(usize) -> String) -> String {
    let mut ranked: Vec<(usize, f64)> = weights.enumerate().filter(|entry| entry.1 > 0.0).collect();
    ranked.sort_by(|a, b| b.1.total_cmp(&a.1));
    let named: Vec<String> = ranked.iter().take(NAMED).map(|entry| describe(entry.0)).collect();
    match ranked.len() - named.len() {
        0 => named.join(", "),
        more => format!("{} and {more} more", named.join(", ")),
    }
}

fn conflict(problem: &Problem, qp: &Qp, w: &[f64]) -> String {
    let (n, rows) = (qp.n(), qp.a.transpose());
    // Rows come first among equals, since they are what a modeller wrote.
    let length = |k: usize| if k < n { 0.999 } else { norm_inf(rows.col(k - n).val).max(f64::MIN_POSITIVE) };
    let describe = |k: usize| {
        let relation = if qp.is_fixed(k) {
            "="
        } else if w[k] > 0.0 {
            ">="
        } else {
            "<="
        };
        format!("{} {relation} {:?}", problem.label(k), qp.pushed_bound(k, w[k]))
    };
    let weights = w.iter().enumerate().map(|(k, w)| w.abs() * length(k));
    format!(
        "no point satisfies the constraints; these weigh most in the conflict: {}",
        heaviest(weights, describe)
    )
}

fn escape(problem: &Problem, ray: &[f64]) -> String {
    let describe =
        |j: usize| format!("{} {}", problem.label(j), if ray[j] > 0.0 { "rises" } else { "falls" });
    format!("the objective improves without limit as {}", heaviest(ray.iter().map(|d| d.abs()), describe))
}

fn failure(status: Status, known: String, [primal, dual, gap]: [f64; 3], control: &Control) -> String {
    let cause = match status {
        Status::IterationLimit => format!("the limit of {} iterations was reached", control.maxit),
        Status::TimeLimit => "the time limit was reached".into(),
        Status::Stopped => "the callback stopped the solve".into(),
        Status::StepTooSmall => "the steps became too short to make progress".into(),
        Status::IllConditioned => "progress stalled before the check passed; try a looser tolerance".into(),
        Status::FactorizationFailed => "the factorisation overflowed; rescale the data".into(),
        Status::SolveFailed => "a solve with the factors overflowed; rescale the data".into(),
        Status::AnalysisFailed => {
            return "the factor has more entries than its 32-bit indices can count".into();
        }
        _ => return known,
    };
    format!("{cause} (best point: primal residual {primal:.1e}, dual residual {dual:.1e}, gap {gap:.1e})")
}
