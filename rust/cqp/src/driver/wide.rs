//! An answer beyond double precision: the solve's own, refined on the caller's digits and checked
//! there.

use super::choice;
use super::monitor::monitored;
use crate::methods::face::Data;
use crate::methods::refinement::FaceSolver;
use crate::model::settings::Settings;
use crate::model::wide::{Wide, WideQp};
use crate::model::{Point, Qp};
use crate::verify::wide::WidePoint;
use crate::{Control, Error, Observer, Problem, Solution, Status};

/// Reads the problem as the control says, like [`Qp::new`], whose result is `qp`.
fn restate(wide: &mut WideQp, qp: &Qp, control: &Control) {
    for (k, (lower, upper)) in wide.lower.iter_mut().zip(&mut wide.upper).enumerate() {
        let meet = control.identical_bounds_tol > 0.0 && qp.is_fixed(k) && lower != upper;
        for (own, double) in [(lower, qp.lower[k]), (upper, qp.upper[k])] {
            *own = if meet || double.is_infinite() { double.into() } else { *own };
        }
    }
    if control.perturb_h != 0.0 {
        wide.h.extend((0..qp.n() as u32).map(|j| (j, j, control.perturb_h.into())));
    }
    if control.just_feasible {
        wide.h.clear();
        wide.g.fill(Wide::default());
    }
}

/// The wide `x`, `c`, `y` and `z` of a solution to `problem`, which is `wide` rounded to doubles.
/// A success that cannot reach that precision is marked.
pub(crate) fn widen(
    problem: &Problem,
    mut wide: WideQp,
    solution: &mut Solution,
    control: &Control,
    observer: &mut dyn Observer,
) -> Result<[Vec<Wide>; 4], Error> {
    let widened = |values: &Vec<f64>| values.iter().map(|&value| Wide::from(value)).collect();
    let double = [&solution.x, &solution.c, &solution.y, &solution.z].map(widened);
    if !solution.is_success() {
        return Ok(double);
    }
    let mut qp = Qp::new(problem, control)?;
    restate(&mut wide, &qp, control);
    let mut answer = Point { x: solution.x.clone(), w: [&solution.z[..], &solution.y].concat() };
    if control.just_feasible {
        qp = qp.without_objective();
        answer.w.fill(0.0);
    }
    let data = Data { qp: &qp, fit: None };
    let choices = choice::faces(data, &Settings::new(control));
    let mut solver = FaceSolver::default();
    solver.begin(data, choices.linear);
    let left = |limit: f64, used: f64| if limit < 0.0 { limit } else { (limit - used).max(0.0) };
    let rest = Control {
        cpu_time_limit: left(control.cpu_time_limit, solution.inform.cpu_time.total),
        clock_time_limit: left(control.clock_time_limit, solution.inform.clock_time.total),
        ..control.clone()
    };
    let refined = monitored(&rest, observer, |monitor| {
        if !solver.minimise(data, &answer, &choices, monitor)? {
            solver.enter(data, &answer);
        }
        let mut point = WidePoint::new(&solver.face.point);
        let is_found = solver.widen(&qp, &wide, &mut point, &choices, monitor)?;
        let spent = monitor.now();
        solution.inform.cpu_time.total += spent.cpu;
        solution.inform.clock_time.total += spent.wall;
        Ok(is_found.then_some(point))
    });
    let refined = match refined {
        Err(Error::Unsolved { status: Status::TimeLimit, .. }) => None,
        outcome => outcome?,
    };
    let checked = refined.and_then(|mut point| {
        point.evaluate(&wide, &qp, &solver.face.sign, &solver.units);
        let (errors, excess) = point.errors(&wide);
        (excess <= 1.0).then_some((point, errors))
    });
    let Solution { inform, x_stat, c_stat, .. } = solution;
    let Some((mut point, errors)) = checked else {
        inform.reduced_accuracy = true;
        inform.message += ", in double precision only";
        return Ok(double);
    };
    [inform.primal_infeasibility, inform.dual_infeasibility, inform.complementary_slackness] =
        errors.all();
    let z: Vec<Wide> = (0..qp.n()).map(|j| point.z(&wide, j)).collect();
    for (k, (stat, w)) in x_stat.iter_mut().chain(c_stat).zip(z.iter().chain(&point.y)).enumerate()
    {
        // A bound that has gained or lost its multiplier.
        if w.high() != 0.0 && !wide.is_fixed(k) && *stat == 0 {
            *stat = -w.high().signum() as i32;
        } else if w.high() == 0.0 && stat.abs() == 1 && !wide.is_fixed(k) && answer.w[k] != 0.0 {
            *stat *= 2;
        }
    }
    Ok([point.x, point.values.split_off(qp.n()), point.y, z])
}
