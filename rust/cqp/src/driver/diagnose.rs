//! Auxiliary problems that yield a certificate where the iterates did not. Both always have a
//! solution.
//!
//! - *Elastic*: minimise `Σ(p + q)` with `c_l ≤ Ax + p − q ≤ c_u` and `p, q ≥ 0`. If the optimum is
//!   positive, its multipliers prove infeasibility.
//! - *Ray*: minimise `gᵀd` with `Hd = 0`, `|d| ≤ 1`, and `d` and `Ad` never moving towards a finite
//!   bound. If the optimum is negative, `d` is a ray.

use std::sync::Arc;

use super::attempt::Run;
use super::cache::Cache;
use super::monitor::Auxiliary;
use super::route::{AUXILIARY_RESTART, FIRST_ATTEMPT};
use crate::model::Monitor;
use crate::model::matrix::Hessian;
use crate::model::settings::{Goal, Settings};
use crate::model::{Point, Qp};
use crate::transform::scaling::{Equilibration, Scaling};
use crate::verify::{Candidate, Provenance, TerminationTest, Tolerances, Verdict, is_negligible};
use crate::{Control, Matrix, Status};

/// The tolerance of an auxiliary solve. Its answer is only a candidate, so it need not be reached.
const TOLERANCE: f64 = 1e-13;

/// Looks for a proof that the run's problem is infeasible or unbounded.
pub(super) fn search(run: &mut Run<'_, '_>) -> Result<Option<Verdict>, Status> {
    let test = &mut *run.test;
    let settings = &run.settings.auxiliary();
    let qp = test.qp();
    let n = test.qp().n();
    let (scaled, scaling) = equilibrated(qp, run.monitor)?;
    let (column_units, row_units) = scaling.unit.split_at(n);

    run.monitor.explain(format_args!("recovery: minimising the violation of the rows"));
    let point = best_point(&elastic(&scaled), settings, run.monitor)?;
    let nearest = Point {
        x: point.x.iter().zip(column_units).map(|(x, unit)| x * unit).collect(),
        ..Point::zeros(qp)
    };
    let restore = |y: Vec<f64>| y.iter().zip(row_units).map(|(y, unit)| y / unit).collect();
    let verdict = test.certify(point.y(), &nearest.x, restore);
    test.submit(&nearest);
    if verdict.is_some() || test.has_narrow_proof() {
        return Ok(verdict);
    }
    search_ray(run, &nearest)
}

/// Looks for a proof that the run's problem is unbounded. `guess` may be feasible.
pub(super) fn search_ray(run: &mut Run<'_, '_>, guess: &Point) -> Result<Option<Verdict>, Status> {
    let qp = run.test.qp();
    if run.test.goal() == Goal::Feasibility || qp.g.iter().all(|&g| g == 0.0) {
        return Ok(None);
    }
    run.monitor.explain(format_args!("recovery: looking for a ray"));
    let (scaled, scaling) = equilibrated(qp, run.monitor)?;
    let direction = best_point(&ray(&scaled), &run.settings.auxiliary(), run.monitor)?.x;
    run.test.find_ray(&direction, |direction| {
        direction.iter().zip(&scaling.unit).map(|(d, unit)| d * unit).collect()
    });
    prove_unbounded(run, guess)
}

fn equilibrated(qp: &Qp, monitor: &mut dyn Monitor) -> Result<(Qp, Scaling), Status> {
    let pruned = without_negligible(qp);
    let scaling = Scaling::new(&pruned, Equilibration::Automatic, monitor)?;
    Ok((scaling.apply(pruned, None), scaling))
}

/// If the test has put by a ray, looks for the feasible point that completes the proof, first at
/// `guess`.
///
/// The iterates ran off along the ray, and the tolerance grew with them, so they will not do.
pub(super) fn prove_unbounded(
    run: &mut Run<'_, '_>,
    guess: &Point,
) -> Result<Option<Verdict>, Status> {
    let Some(ray) = run.test.take_ray() else { return Ok(None) };
    run.monitor.explain(format_args!("recovery: there is a ray; looking for a feasible point"));
    let constraints = run.test.qp().without_objective();
    let mut finder = TerminationTest::new(&constraints, *run.test.tolerances(), Goal::Feasibility);
    if finder.submit(guess).is_none() {
        solve_auxiliary(
            &Settings { goal: Goal::Feasibility, ..run.settings.auxiliary() },
            &mut finder,
            run.monitor,
        )?;
    }
    let Candidate { point, provenance, .. } = finder.incumbent();
    let feasible = (*provenance != Provenance::FarOut)
        .then(|| run.test.settle_for_feasible(&point.x))
        .flatten();
    Ok(feasible.map(|feasible| Verdict::Unbounded(feasible, ray)))
}

/// Makes two attempts at a problem that has a solution. Passes on a limit or a stop, but not a
/// breakdown.
fn solve_auxiliary(
    settings: &Settings,
    test: &mut TerminationTest<'_>,
    monitor: &mut dyn Monitor,
) -> Result<(), Status> {
    let outcome = Auxiliary::run(monitor, |monitor| {
        let mut run = Run::new(settings, test, monitor);
        let first = run.attempt(FIRST_ATTEMPT, None, &mut Cache::default());
        first.or_else(|status| {
            if status.is_breakdown() { run.restart(AUXILIARY_RESTART, status) } else { Err(status) }
        })
    });
    outcome.err().filter(|status| !status.is_breakdown()).map_or(Ok(()), Err)
}

pub(super) fn best_point(
    qp: &Qp,
    settings: &Settings,
    monitor: &mut dyn Monitor,
) -> Result<Point, Status> {
    let control = Control::default().with_atol(TOLERANCE).with_rtol(TOLERANCE);
    let mut test = TerminationTest::new(qp, Tolerances::new(qp, &control), Goal::Optimality);

    solve_auxiliary(settings, &mut test, monitor)?;
    Ok(test.into_incumbent().point)
}

/// The problem without the entries of `A` that a certificate may neglect. The elastic problem would
/// lean on them.
pub(super) fn without_negligible(qp: &Qp) -> Qp {
    let norms = qp.a.row_norms();
    let mut a = Matrix::clone(&qp.a);
    for (value, &i) in a.val.iter_mut().zip(&a.row) {
        if is_negligible(*value, norms[i as usize]) {
            *value = 0.0;
        }
    }
    Qp { a: Arc::new(a.canonical()), ..qp.clone() }
}

pub(super) fn linear(a: Matrix, g: Vec<f64>, lower: Vec<f64>, upper: Vec<f64>) -> Qp {
    Qp {
        h: Arc::new(Hessian::from_diagonal(vec![0.0; g.len()])),
        a: Arc::new(a),
        g,
        f: 0.0,
        lower,
        upper,
    }
}

pub(crate) fn elastic(qp: &Qp) -> Qp {
    let n = qp.n();
    let mut a = Matrix::clone(&qp.a);
    for i in 0..qp.m() {
        for (sign, _) in [(1.0, qp.lower[n + i]), (-1.0, qp.upper[n + i])]
            .into_iter()
            .filter(|side| side.1.is_finite())
        {
            a.push(i, sign);
            a.close_column();
        }
    }
    let extra = a.ncols() - n;
    let widened =
        |bounds: &[f64], own: f64| [&bounds[..n], &vec![own; extra], &bounds[n..]].concat();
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
        qp.a.col(j)
            .iter()
            .chain(qp.h.col(j).map(|(i, v)| (m + i, v)))
            .for_each(|(i, v)| a.push(i, v));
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
