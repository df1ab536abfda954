//! Which bounds are active: `x_stat` and `c_stat`.

use crate::Control;
use crate::model::Point;
use crate::model::vector::smaller;
use crate::verify::TerminationTest;

/// A value this close to a bound, relative to the terms that made it, is on it.
const ON_BOUND: f64 = 16.0 * f64::EPSILON;

/// However large its multiplier, a value further than this and the primal tolerance from a bound is not on it.
const NEAR: f64 = 1e-6;

/// The status of each entity at the incumbent, by the indicator that the control chooses.
pub(super) fn indicators(
    test: &TerminationTest<'_>,
    previous: Option<&Point>,
    control: &Control,
) -> Vec<i32> {
    let (qp, best) = (test.qp(), test.incumbent());
    let previous = previous.map(|point| (qp.values(&point.x), &point.w));
    let near = test.tolerances().primal.absolute.max(NEAR);
    let indicator = |(k, (&value, rounding)): (usize, (&f64, f64))| {
        if qp.is_fixed(k) {
            return -1;
        }
        let sign = if value - qp.lower[k] <= qp.upper[k] - value { 1.0 } else { -1.0 };
        let distance = |value: f64| (sign * (value - qp.pushed_bound(k, sign)) - rounding).max(0.0);
        let (s, lambda) = (distance(value), (sign * best.point.w[k]).max(0.0));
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
    best.point.x.iter().chain(&best.c).zip(rounding(test)).enumerate().map(indicator).collect()
}

/// How much of each entity's value may be rounding.
fn rounding(test: &TerminationTest<'_>) -> Vec<f64> {
    let (qp, most) = (test.qp(), test.tolerances().primal.absolute);
    let mut rounding = vec![0.0; qp.size()];
    let (variables, rows) = rounding.split_at_mut(qp.n());
    for (j, (own, x)) in variables.iter_mut().zip(&test.incumbent().point.x).enumerate() {
        // A curved variable is what remains after the constraints have cancelled the pull of g.
        let pull =
            if qp.h.diag[j] > 0.0 { smaller(most, ON_BOUND * qp.g[j].abs() / qp.h.diag[j]) } else { 0.0 };
        *own = ON_BOUND * x.abs() + pull;
        qp.a.col(j).iter().for_each(|(i, v)| rows[i] += v.abs() * *own);
    }
    rounding
}
