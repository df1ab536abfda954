//! Which bounds are active: `x_stat` and `c_stat`.

use crate::Control;
use crate::model::Point;
use crate::model::vector::smaller;
use crate::verify::TerminationTest;

/// A value this close to a bound, relative to the terms that made it, is on it.
const ON_BOUND: f64 = 16.0 * f64::EPSILON;

/// However large its multiplier, a value further than this and the primal tolerance from a bound is
/// not on it.
const NEAR: f64 = 1e-6;

/// Writes the status of each entity at the incumbent, by the indicator that the control chooses.
pub(super) fn indicators(
    test: &TerminationTest<'_>,
    previous: Option<&Point>,
    control: &Control,
    rounding: &mut Vec<f64>,
    stat: &mut Vec<i32>,
) {
    let (qp, best) = (test.qp(), test.incumbent());
    let previous = previous.map(|point| (qp.values(&point.x), &point.w));
    let near = test.tolerances().primal.absolute.max(NEAR);
    let indicator = |k: usize, value: f64, rounding: f64| {
        if qp.is_fixed(k) {
            return -1;
        }
        let sign = if value - qp.lower[k] <= qp.upper[k] - value { 1.0 } else { -1.0 };
        let distance = |value: f64| (sign * (value - qp.pushed_bound(k, sign)) - rounding).max(0.0);
        let s = distance(value);
        let lambda = (sign * best.point.w[k]).max(0.0);
        let (active, strong) = match (control.indicator_type, &previous) {
            (1, _) => (s < control.indicator_tol_p, lambda >= control.indicator_tol_p),
            (2, _) => (s <= (control.indicator_tol_pd * lambda).min(near), true),
            (_, Some((values, w))) => {
                let tol = control.indicator_tol_tapia;
                (s <= tol * distance(values[k]), lambda > tol * (sign * w[k]).max(0.0))
            }
            // An active-set step has no iterate before it, and its zeros speak for themselves.
            (_, None) => (s == 0.0 || (lambda > 0.0 && s <= near), lambda > 0.0),
        };
        if active && s.is_finite() { -(sign as i32) * if strong { 1 } else { 2 } } else { 0 }
    };
    // Most entities are far from their bounds or held on the lower one. These two indicators then
    // have nothing to weigh.
    let is_plain =
        (control.indicator_type == 3 && previous.is_none()) || control.indicator_type == 2;
    let indicator = |k: usize, value: f64, rounding: f64| {
        let is_clear =
            is_plain & (smaller(value - qp.lower[k], qp.upper[k] - value) > near + rounding);
        let is_held = is_plain && value == qp.lower[k] && best.point.w[k] > 0.0;
        if is_clear {
            0
        } else if is_held {
            -1
        } else {
            indicator(k, value, rounding)
        }
    };
    let most = test.tolerances().primal.absolute;
    // A curved variable is what remains after the constraints have cancelled the pull of g.
    let pull = |g: f64, h: f64| if h > 0.0 { smaller(most, ON_BOUND * g.abs() / h) } else { 0.0 };
    let x = &best.point.x;
    let n = qp.n();
    rounding.clear();
    rounding.reserve(qp.size());
    rounding.extend(
        x.iter().zip(&qp.g).zip(&qp.h.diag).map(|((x, &g), &h)| ON_BOUND * x.abs() + pull(g, h)),
    );
    stat.clear();
    stat.reserve(qp.size());
    stat.extend(
        x.iter().zip(&*rounding).enumerate().map(|(j, (&x, &rounding))| indicator(j, x, rounding)),
    );
    // The rounding of the rows takes a pass over `A`, which a bound on it nearly always saves.
    let bound = test.tolerances().largest_entry * rounding.iter().sum::<f64>();
    for (k, &value) in (n..).zip(&best.c) {
        // A soft row is no constraint.
        if qp.caps.is_soft(k - n) {
            stat.push(0);
            continue;
        }
        let mut status = indicator(k, value, bound);
        if previous.is_some() || (status != 0 && status != indicator(k, value, 0.0)) {
            if rounding.len() == n {
                rounding.resize(qp.size(), 0.0);
                let (own, rows) = rounding.split_at_mut(n);
                qp.a.entries().for_each(|(i, j, v)| rows[i] += v.abs() * own[j]);
            }
            status = indicator(k, value, rounding[k]);
        }
        stat.push(status);
    }
}
