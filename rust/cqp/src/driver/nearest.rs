//! The nearest problem that has an answer: for `relax`, and for single-precision data whose
//! rounding has left it with none.

use std::sync::Arc;

use super::admit::{inconsistent_bounds, require_room, workspace_bytes};
use super::monitor::{Auxiliary, monitored};
use super::prepared::Prepared;
use super::run::{Outcome, Run, is_breakdown};
use super::{choice, route};
use crate::methods::dense::Initial;
use crate::methods::face::Data;
use crate::methods::refinement::FaceSolver;
use crate::model::compensated::CompensatedSum;
use crate::model::problem::Rounded;
use crate::model::settings::{Goal, Settings};
use crate::model::vector::norm_inf;
use crate::model::{Monitor, Point, Qp, memory};
use crate::transform::reformulation::equilibrated;
use crate::verify::{Convexity, ROUNDING, TerminationTest, Tolerances, Verdict, test_convexity};
use crate::{Control, Error, Observer, Problem, Status};

/// The rounding of one single-precision number, with room for a few operations before it.
const SINGLE: f64 = 2.0 * f32::EPSILON as f64;
/// Each try raises the diagonal of `H` by this multiple of the last.
const GROWTH: f64 = 4.0;
/// A variable below this fraction of the largest, in equilibrated units, is rounding noise.
const NOISE: f64 = 1e-25;

/// Variables within their bounds, at which the rows' violations cost least.
fn least_violation(
    qp: &Qp,
    prices: &[f64],
    caps: &[f64],
    tolerances: &Tolerances,
    settings: &Settings,
    monitor: &mut dyn Monitor,
) -> Result<Vec<f64>, Status> {
    let settings = &Settings { goal: Goal::Optimality, ..*settings };
    require_room(qp, settings, monitor)?;
    let form = equilibrated(qp, monitor)?.priced(prices, caps);
    require_room(&form.qp, settings, monitor)?;
    let mut test = TerminationTest::new(&form.qp, tolerances.on(&form.qp), Goal::Optimality);
    let mut run = Run::new(settings, &mut test, Initial::Cold, monitor);
    let outcome = match run.follow(&route::ORDINARY, &mut Prepared::default()) {
        Ok(Verdict::Solved(_)) => Ok(()),
        Ok(_) => return Err(Status::Infeasible),
        Err(status) if status.is_breakdown() => Err(status),
        Err(status) => return Err(status),
    };
    // Rows in small units cost too little for the tolerances to see.
    let data = Data { qp: &form.qp, fit: None };
    let mut point = test.into_incumbent().point;
    let mut solver = FaceSolver::default();
    solver.begin(data, settings.linear);
    if solver.minimise(data, &point, &choice::faces(data, settings), monitor)? {
        point = solver.face.point;
    } else {
        outcome?;
    }
    let noise = NOISE * norm_inf(&point.x);
    point.x.iter_mut().filter(|x| x.abs() < noise).for_each(|x| *x = 0.0);
    let mut x = form.restore(qp, &point).x;
    x.iter_mut().enumerate().for_each(|(j, x)| *x = x.clamp(qp.lower[j], qp.upper[j]));
    Ok(x)
}

/// Each hard row that `x` violates by more than the rounding of its terms: the entity, its value
/// rounded away from the bound, and the violation.
fn violations(qp: &Qp, x: &[f64]) -> Vec<(usize, f64, f64)> {
    let mut sums = vec![CompensatedSum::default(); qp.m()];
    qp.a.entries().for_each(|(i, j, v)| sums[i].add(v, x[j]));
    let qp = qp.hard_part();
    let violation = |(k, sum): (usize, CompensatedSum)| {
        let (above, below) = (sum.minus(qp.upper[k]), -sum.minus(qp.lower[k]));
        let value = match sum.minus(sum.value()) {
            rest if rest > 0.0 && above > 0.0 => sum.value().next_up(),
            rest if rest < 0.0 && below > 0.0 => sum.value().next_down(),
            _ => sum.value(),
        };
        (above.max(below) > ROUNDING * sum.size).then_some((k, value, above.max(below)))
    };
    (qp.n()..).zip(sums).filter_map(violation).collect()
}

/// The problem with the bounds of its rows moved by the least priced total that makes it feasible.
/// A row with an infinite price stays.
pub(crate) fn relax(
    problem: &Problem,
    prices: &[f64],
    control: &Control,
    observer: &mut dyn Observer,
) -> Result<Problem, Error> {
    control.validate()?;
    memory::require(workspace_bytes(problem, control), "the workspace")?;
    let mut qp = Qp::new(problem, control)?;
    let n = qp.n();
    let crossed: Vec<usize> = (n..qp.size())
        .filter(|&k| qp.lower[k] > qp.upper[k] && prices[k - n].is_finite())
        .collect();
    // Every value between crossed bounds is equally far from the two.
    crossed.iter().for_each(|&k| std::mem::swap(&mut qp.lower[k], &mut qp.upper[k]));
    if let Some(message) = inconsistent_bounds(problem, &qp, control) {
        return Err(Error::Unsolved { status: Status::InconsistentBounds, message });
    }
    let caps: Vec<f64> =
        prices.iter().map(|price| if price.is_finite() { f64::INFINITY } else { 0.0 }).collect();
    let tolerances = Tolerances::new(&qp, control);
    let x = monitored(control, observer, |monitor| {
        let found =
            least_violation(&qp, prices, &caps, &tolerances, &Settings::new(control), monitor);
        if found == Err(Status::Infeasible) {
            monitor.inform().message =
                "the rows with an infinite weight cannot hold together".into();
        }
        found
    })?;

    let mut relaxed = problem.to_builder().build()?;
    let values = qp.values(&x);
    let moves = violations(&qp, &x).into_iter().map(|(k, value, _)| (k, value));
    for (k, value) in
        moves.chain(crossed.iter().map(|&k| (k, values[k]))).filter(|own| caps[own.0 - n] > 0.0)
    {
        relaxed.lower[k] = relaxed.lower[k].min(value);
        relaxed.upper[k] = relaxed.upper[k].max(value);
    }
    let qp = Qp::new(&relaxed, control)?.without_objective();
    let mut test = TerminationTest::new(&qp, tolerances, Goal::Feasibility);
    test.submit(&Point { x, ..Point::zeros(&qp) }).map(|_| relaxed).ok_or_else(|| Error::Unsolved {
        status: Status::IllConditioned,
        message: "the relaxed problem could not be shown to be feasible".into(),
    })
}

/// `H` with the least diagonal that makes it convex, if it is not and its rounding explains that.
pub(super) fn convex(
    qp: &Qp,
    settings: &Settings,
    monitor: &mut dyn Monitor,
) -> Result<Option<Qp>, Status> {
    require_room(qp, settings, monitor)?;
    // Each entry's error is at most its rounding times the roots of its two diagonal entries.
    let longest = qp.h.coupled.columns().map(|column| column.len()).max().unwrap_or(0);
    let mut raise = SINGLE / GROWTH;
    while raise <= GROWTH * SINGLE * longest as f64 {
        let h = qp.h.raised(|d| raise * d).map_err(|error| monitor.fail(&error))?;
        if matches!(test_convexity(&h, &mut None, settings.linear, monitor)?, Ok(Convexity::Convex))
        {
            return Ok(Some(Qp { h: Arc::new(h), ..qp.clone() }));
        }
        raise *= GROWTH;
    }
    Ok(None)
}

/// How far the single-precision rounding of its own numbers may have moved each row at `x`.
fn row_roundings(qp: &Qp, x: &[f64]) -> Vec<f64> {
    let single = |value: f64| {
        if value.is_finite() && f64::from(value as f32) == value { value.abs() } else { 0.0 }
    };
    let nearer = |k: usize| {
        single(if qp.lower[k].abs() < qp.upper[k].abs() { qp.lower[k] } else { qp.upper[k] })
    };
    let mut roundings: Vec<f64> = (qp.n()..qp.size()).map(|k| SINGLE * nearer(k)).collect();
    qp.a.entries().for_each(|(i, j, v)| roundings[i] += SINGLE * single(v) * x[j].abs());
    roundings
}

/// The problem with its rows moved to admit `x`, if some must move and rounding explains how far.
pub(super) fn admitting(qp: &Qp, x: &[f64]) -> Option<Qp> {
    let roundings = row_roundings(qp, x);
    let mut moved = qp.clone();
    let violations = violations(qp, x);
    for &(k, value, violation) in &violations {
        (violation <= 2.0 * roundings[k - qp.n()]).then_some(())?;
        moved.lower[k] = if qp.is_fixed(k) { value } else { qp.lower[k].min(value) };
        moved.upper[k] = if qp.is_fixed(k) { value } else { qp.upper[k].max(value) };
    }
    (!violations.is_empty()).then_some(moved)
}

/// The nearest feasible problem, if the rounding of the rows explains the distance.
fn feasible(
    qp: &Qp,
    tolerances: &Tolerances,
    settings: &Settings,
    monitor: &mut dyn Monitor,
) -> Result<Option<Qp>, Status> {
    let prices: Vec<f64> =
        qp.a.row_norms().iter().map(|&norm| if norm > 0.0 { 1.0 / norm } else { 1.0 }).collect();
    let x =
        least_violation(qp, &prices, &vec![f64::INFINITY; qp.m()], tolerances, settings, monitor)?;
    let caps = row_roundings(qp, &x);
    let needed: f64 =
        violations(qp, &x).iter().map(|&(k, _, violation)| prices[k - qp.n()] * violation).sum();
    let available: f64 = prices.iter().zip(&caps).map(|(price, cap)| price * cap).sum();
    match admitting(qp, &x) {
        // One row has taken what several must share.
        None if needed > 0.0 && needed <= available => {
            least_violation(qp, &prices, &caps, tolerances, settings, monitor)
                .map(|x| admitting(qp, &x))
        }
        found => Ok(found),
    }
}

/// The problem to solve in place of one with this outcome, if `rounded` data that is not yet
/// `altered` may be to blame.
pub(super) fn find(
    run: &mut Run<'_, '_>,
    outcome: &Outcome,
    rounded: Rounded,
    altered: &mut Rounded,
) -> Result<Option<Qp>, Status> {
    let qp = run.test.qp();
    let settings = &run.settings.auxiliary();
    let is_indefinite = matches!(outcome, Ok(Verdict::NotConvex(_)))
        || (is_breakdown(outcome) && run.convexity == Convexity::SlightlyIndefinite);
    if is_indefinite && rounded.h && !altered.h {
        let found = convex(qp, settings, run.monitor)?;
        altered.h = found.is_some();
        return Ok(found);
    }
    let may_conflict = matches!(outcome, Ok(Verdict::Infeasible(_))) || is_breakdown(outcome);
    if may_conflict && rounded.constraints && !altered.constraints && qp.m() > 0 {
        let tolerances = run.test.tolerances();
        let found = match Auxiliary::run(run.monitor, |monitor| {
            feasible(qp, tolerances, settings, monitor)
        }) {
            Err(status) if status.is_breakdown() || status == Status::Infeasible => None,
            found => found?,
        };
        altered.constraints = found.is_some();
        return Ok(found);
    }
    Ok(None)
}
