//! The active set that an earlier solution suggests.

use super::soft::BEYOND;
use crate::model::vector::norm_inf;
use crate::model::{Point, Qp};

/// In an earlier solution, a distance or a multiplier below this relative size is zero.
const NEGLIGIBLE: f64 = 1e-9;

/// The active set of an earlier solution, by its multipliers or, if it has none, by its position.
///
/// Each entity gets 1 for its lower bound, -1 for its upper one, or 0.
pub(crate) fn guess(qp: &Qp, start: &Point) -> Vec<f64> {
    signs(qp, start, &qp.values(&start.x)).collect()
}

/// The same, given the values at that point.
pub(super) fn signs(qp: &Qp, start: &Point, values: &[f64]) -> impl Iterator<Item = f64> {
    let primal = norm_inf(values);
    let dual = norm_inf(&start.w);
    let sign = move |(k, (value, w)): (usize, (&f64, &f64))| {
        let holds = |&sign: &f64| {
            let bound = qp.pushed_bound(k, sign);
            let push = sign * w;
            let is_near = (value - bound).abs() <= NEGLIGIBLE * primal;
            bound.is_finite()
                && (push > NEGLIGIBLE * dual || (is_near && (push > 0.0 || dual == 0.0)))
        };
        if qp.is_fixed(k) { 1.0 } else { [1.0, -1.0].into_iter().find(holds).unwrap_or(0.0) }
    };
    values.iter().zip(&start.w).enumerate().map(sign)
}

/// Marks in that guess each row whose multiplier has reached its cap.
pub(super) fn add_caps(qp: &Qp, start: &Point, guess: &mut [f64]) {
    for (i, &y) in start.y().iter().enumerate().take(qp.caps.sides.len()) {
        let k = qp.n() + i;
        let is_capped = y != 0.0 && y.abs() >= (1.0 - NEGLIGIBLE) * qp.caps.side(i, y).cap;
        if is_capped && qp.pushed_bound(k, y).is_finite() {
            guess[k] = BEYOND.copysign(y);
        }
    }
}
