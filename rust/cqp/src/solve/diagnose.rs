//! Auxiliary problems that yield a certificate where the iterates did not. Both always have a solution.
//!
//! - *Elastic*: minimise `Σ(p + q)` with `c_l ≤ Ax + p − q ≤ c_u` and `p, q ≥ 0`. If the optimum is
//!   positive, its multipliers prove infeasibility.
//! - *Ray*: minimise `gᵀd` with `Hd = 0`, `|d| ≤ 1`, and `d` and `Ad` never moving towards a finite
//!   bound. If the optimum is negative, `d` is a ray.

use std::sync::Arc;

use super::attempts::persist;
use super::judge::{Judge, Proof, cleaned};
use super::prepare::Cache;
use crate::check::{Tolerances, check_ray, is_dust};
use crate::matrix::Hessian;
use crate::monitor::Monitor;
use crate::problem::{Point, Qp};
use crate::scaling::{Method, Scaling};
use crate::{Control, Matrix, Status};

/// The tolerance of an auxiliary solve. Its answer is only a candidate, so it need not be reached.
const TOLERANCE: f64 = 1e-13;

/// Looks for a proof that the judge's problem is infeasible or unbounded.
pub(super) fn search(judge: &mut Judge<'_>, monitor: &mut Monitor<'_>) -> Result<Option<Proof>, Status> {
    monitor.auxiliary = true;
    let outcome = find_proof(judge, monitor);
    monitor.auxiliary = false;
    outcome
}

fn find_proof(judge: &mut Judge<'_>, monitor: &mut Monitor<'_>) -> Result<Option<Proof>, Status> {
    let (qp, n) = (judge.qp, judge.qp.n());
    let dusted = without_dust(qp);
    let scaling = Scaling::new(&dusted, Method::Automatic);
    let scaled = scaling.apply(dusted, None);
    let (column_units, row_units) = scaling.unit.split_at(n);
    let unscaled = |x: &[f64]| x.iter().zip(column_units).map(|(x, unit)| x * unit).collect::<Vec<f64>>();
    monitor.say(2, format_args!("recovery: minimising the violation of the rows"));
    let point = best_point(&elastic(&scaled), monitor)?;
    let nearest = Point { x: unscaled(&point.x), ..Point::zeros(qp) };
    let restore = |y: Vec<f64>| y.iter().zip(row_units).map(|(y, unit)| y / unit).collect();
    let proof = judge.certify(point.y(), &nearest.x, restore);
    judge.check(&nearest);
    if proof.is_some() || judge.narrow_proof.is_some() {
        return Ok(proof);
    }
    if judge.just_feasible || qp.g.iter().all(|&g| g == 0.0) {
        return Ok(None);
    }
    monitor.say(2, format_args!("recovery: looking for a ray"));
    let direction = best_point(&ray(&scaled), monitor)?.x;
    let Some(ray) = cleaned(&direction).map(|d| unscaled(&d)).find(|ray| check_ray(qp, ray)) else {
        return Ok(None);
    };

    // The iterates ran off along the ray, and the tolerance grew with them. Find a point of modest size.
    let constraints = qp.without_objective();
    let mut finder = Judge {
        just_feasible: true,
        trusting: true,
        ..Judge::with_tolerances(&constraints, judge.checker.tolerances)
    };
    if !finder.check(&nearest) {
        survive(persist(None, &mut Cache::default(), &mut finder, monitor))?;
    }
    if !finder.best.errors.is_feasible() {
        return Ok(None);
    }
    judge.best.point.x = finder.best.point.x;
    judge.best.point.w.fill(0.0);
    judge.best.errors = judge.checker.check(qp, &mut judge.best.point, &mut judge.best.c);
    Ok(Some(Proof::Unbounded(ray)))
}

/// Passes on a limit or a stop, but not a breakdown.
fn survive(outcome: Result<Proof, Status>) -> Result<(), Status> {
    outcome.err().filter(|status| !status.is_breakdown()).map_or(Ok(()), Err)
}

fn best_point(qp: &Qp, monitor: &mut Monitor<'_>) -> Result<Point, Status> {
    let control = Control::default().with_atol(TOLERANCE).with_rtol(TOLERANCE);
    let mut judge = Judge { trusting: true, ..Judge::with_tolerances(qp, Tolerances::new(qp, &control)) };
    survive(persist(None, &mut Cache::default(), &mut judge, monitor))?;
    Ok(judge.best.point)
}

/// The problem without the entries of `A` that a certificate may neglect. The elastic problem would
/// lean on them.
fn without_dust(qp: &Qp) -> Qp {
    let (norms, mut a) = (qp.a.row_norms(), Matrix::clone(&qp.a));
    for (value, &i) in a.val.iter_mut().zip(&a.row) {
        if is_dust(*value, norms[i as usize]) {
            *value = 0.0;
        }
    }
    Qp { a: Arc::new(a.canonical()), ..qp.clone() }
}

fn linear(a: Matrix, g: Vec<f64>, lower: Vec<f64>, upper: Vec<f64>) -> Qp {
    Qp { h: Arc::new(Hessian::from_diagonal(vec![0.0; g.len()])), a: Arc::new(a), g, f: 0.0, lower, upper }
}

fn elastic(qp: &Qp) -> Qp {
    let (n, mut a) = (qp.n(), Matrix::clone(&qp.a));
    for i in 0..qp.m() {
        for (sign, _) in
            [(1.0, qp.lower[n + i]), (-1.0, qp.upper[n + i])].into_iter().filter(|side| side.1.is_finite())
        {
            a.push(i, sign);
            a.close_column();
        }
    }
    let extra = a.ncols() - n;
    let widened = |bounds: &[f64], own: f64| [&bounds[..n], &vec![own; extra], &bounds[n..]].concat();
    linear(
        a,
        [vec![0.0; n], vec![1.0; extra]].concat(),
        widened(&qp.lower, 0.0),
        widened(&qp.upper, f64::INFINITY),
    )
}

fn ray(qp: &Qp) -> Qp {
    let (n, m) = (qp.n(), qp.m());
    let mut a = Matrix::with_capacity(m + n, n, qp.nnz() + n);
    for j in 0..n {
        qp.a.col(j).iter().chain(qp.h.col(j).map(|(i, v)| (m + i, v))).for_each(|(i, v)| a.push(i, v));
        a.close_column();
    }
    let cone = |bounds: &[f64]| {
        let limit = |(k, bound): (usize, &f64)| match bound.is_finite() {
            true => 0.0,
            false if k < n => bound.signum(),
            false => *bound,
        };
        bounds.iter().enumerate().map(limit).chain(std::iter::repeat_n(0.0, n)).collect()
    };
    linear(a, qp.g.clone(), cone(&qp.lower), cone(&qp.upper))
}
