//! From an answer in doubles to one in a wider precision, with the same factors.
//!
//! The last digits of the data may change the active set. Bounds that are missed, or that pull the
//! wrong way, are corrected as usual. But a degenerate face may also have no solution at all. The
//! corrections then settle on a vector of its null space, and a step along that vector, of any
//! length, goes to the first bound or multiplier that blocks it, as in the simplex method.

use super::{Choices, FaceSolver, WAYS};
use crate::Status;
use crate::methods::face::Data;
use crate::model::vector::{larger, max_by};
use crate::model::wide::{Wide, WideQp};
use crate::model::{Monitor, Qp};
use crate::verify::is_on_face;
use crate::verify::wide::WidePoint;

/// The most corrections on one face with one factorisation.
const MAX_CORRECTIONS: usize = 30;
/// Refinement aims this far below the allowances, so that an ill-conditioned `x` is right too.
const AIM: f64 = 1e-4;
/// The faces may together visit about this many entries of the matrices.
const VISITED_ENTRIES: usize = 5_000_000;
/// But there may always be this many.
const LEAST_FACES: usize = 20;
/// After this many rounds that correct every wrong guess, each corrects only the first.
const BLOCK_ROUNDS: usize = 30;
/// A correction that the scaled matrix shrinks to this fraction is in its null space.
const NULL: f64 = 1e-12;
/// An entry of such a vector below this fraction of the largest does not block.
const LEAST_PIVOT: f64 = 1e-9;

/// What came of refining on a face.
#[derive(PartialEq)]
enum Ending {
    Solved,
    /// It has no solution, and a step has changed it.
    Changed,
    Failed,
}

impl FaceSolver {
    /// Refines a point whose face is at hand. Returns whether it reached the minimiser.
    pub fn widen(
        &mut self,
        qp: &Qp,
        wide: &WideQp,
        point: &mut WidePoint,
        choices: &Choices,
        monitor: &mut dyn Monitor,
    ) -> Result<bool, Status> {
        let n = qp.n();
        let mut rounds = 0;
        // Bounds that meet only as doubles are held on the side where the multiplier pushes.
        for k in (0..qp.size()).filter(|&k| qp.is_fixed(k) && !wide.is_fixed(k)) {
            self.face.sign[k] = if self.face.point.w[k] < 0.0 { -1.0 } else { 1.0 };
        }
        for _ in 0..LEAST_FACES.max(VISITED_ENTRIES / (qp.nnz() + qp.size())) {
            match self.solve_wide_face(qp, wide, point, choices, monitor)? {
                Ending::Solved => {}
                Ending::Changed => continue,
                Ending::Failed => return Ok(false),
            }
            let sign = &mut self.face.sign;
            let mut pulls = vec![0.0; qp.m()];
            for (i, j, entry) in qp.a.entries() {
                pulls[i] = larger(pulls[i], (entry * point.y[i].high()).abs() / point.allowed[j]);
            }
            let is_wrong = |k: usize, sign: f64| match k.checked_sub(n) {
                None => sign * point.values[k].high() < -0.25 * point.allowed[k],
                Some(i) => sign * point.y[i].high() < 0.0 && pulls[i] > 0.01,
            };
            let is_outside = |k: usize, side: f64| {
                point.slack(wide, k, side) < if k < n { 0.0 } else { -point.allowed[k] }
            };
            let corrected = |(k, &sign): (usize, &f64)| match sign {
                0.0 => {
                    [1.0, -1.0].into_iter().find(|&side| is_outside(k, side)).map(|side| (k, side))
                }
                _ => (is_wrong(k, sign) && !wide.is_fixed(k)).then_some((k, 0.0)),
            };
            let most = if rounds < BLOCK_ROUNDS { usize::MAX } else { 1 };
            let changes: Vec<(usize, f64)> =
                sign.iter().enumerate().filter_map(corrected).take(most).collect();
            if changes.is_empty() {
                let is_turned =
                    |i: usize, y: Wide| sign[n + i] * y.high() < 0.0 && !wide.is_fixed(n + i);
                point
                    .y
                    .iter_mut()
                    .enumerate()
                    .filter(|(i, y)| is_turned(*i, **y))
                    .for_each(|(_, y)| *y = Wide::default());
                return Ok(true);
            }
            changes.into_iter().for_each(|(k, side)| sign[k] = side);
            rounds += 1;
        }
        Ok(false)
    }

    /// Refines in one way after another, from the one that last served.
    fn solve_wide_face(
        &mut self,
        qp: &Qp,
        wide: &WideQp,
        point: &mut WidePoint,
        choices: &Choices,
        monitor: &mut dyn Monitor,
    ) -> Result<Ending, Status> {
        for (k, &sign) in self.face.sign.iter().enumerate() {
            match k.checked_sub(qp.n()) {
                None if sign != 0.0 => point.x[k] = wide.pushed_bound(k, sign),
                Some(i) if sign == 0.0 => point.y[i] = Wide::default(),
                _ => {}
            }
        }
        self.face.point = point.rounded();
        let start = point.clone();
        for _ in 0..WAYS.len() {
            if self.factor(Data { qp, fit: None }, choices, monitor)? {
                match self.refine_wide(qp, wide, point, monitor)? {
                    Ending::Failed => point.clone_from(&start),
                    ending => return Ok(ending),
                }
            }
            self.factors.way = (self.factors.way + 1) % WAYS.len();
        }
        Ok(Ending::Failed)
    }

    fn refine_wide(
        &mut self,
        qp: &Qp,
        wide: &WideQp,
        point: &mut WidePoint,
        monitor: &mut dyn Monitor,
    ) -> Result<Ending, Status> {
        let n = qp.n();
        let scale = &self.units.scale;
        let mut last = f64::INFINITY;
        let mut stalls = 0;
        for _ in 0..MAX_CORRECTIONS {
            let (sign, step) = (&self.face.sign, &mut self.face.step);
            point.evaluate(wide, qp, sign, &self.units);
            for (k, step) in step.iter_mut().enumerate() {
                let target = if k < n { Wide::default() } else { wide.pushed_bound(k, sign[k]) };
                *step = if is_on_face(qp, sign, k) { -point.values[k].minus(target) } else { 0.0 };
            }
            let excess = max_by(step, &point.allowed, |residual, allowed| residual.abs() / allowed);
            let residual = max_by(step, scale, |residual, scale| residual.abs() * scale);
            let is_slow = residual > 0.25 * std::mem::replace(&mut last, residual);
            if excess <= AIM || (excess <= 0.5 && is_slow) {
                return Ok(Ending::Solved);
            }
            self.factors.current().solve(qp, step, monitor);
            monitor.poll()?;
            stalls += usize::from(is_slow);
            if !step.iter().all(|step| step.is_finite()) {
                break;
            }
            if stalls > 2 {
                return Ok(if self.pivot(qp, wide, point) {
                    Ending::Changed
                } else {
                    Ending::Failed
                });
            }
            advance(point, step, 1.0);
        }
        Ok(Ending::Failed)
    }

    /// Steps along the part in `x` or in `y` of a correction that has settled, if that is in the
    /// null space. Returns whether something blocked it, which then changes the face.
    fn pivot(&mut self, qp: &Qp, wide: &WideQp, point: &mut WidePoint) -> bool {
        let n = qp.n();
        let scale = &self.units.scale;
        let face = &mut self.face;
        let size = |range: std::ops::Range<usize>| {
            max_by(&face.step[range.clone()], &scale[range], |step, scale| step.abs() / scale)
        };
        let [primal, dual] = [size(0..n), size(n..qp.size())];
        let moves_x = primal > dual;
        let size = primal.max(dual);
        face.step[if moves_x { n..qp.size() } else { 0..n }].fill(0.0);
        let mut image = vec![0.0; qp.size()];
        qp.product(&face.step[..n], 1.0, &face.step[n..], &mut image);
        if (0..qp.size())
            .any(|k| is_on_face(qp, &face.sign, k) && (image[k] * scale[k]).abs() > NULL * size)
        {
            return false;
        }
        // Each candidate: the entity, its new sign, its room, and the rate at which that shrinks.
        let candidate = |k: usize| {
            let sign = face.sign[k];
            let is_own = (k < n) == moves_x;
            let (rate, unit) =
                if is_own { (face.step[k], scale[k]) } else { (image[k], 1.0 / scale[k]) };
            let (side, room, rate) = match k.checked_sub(n) {
                _ if moves_x && sign == 0.0 => {
                    (-rate.signum(), point.slack(wide, k, -rate.signum()), rate.abs())
                }
                _ if moves_x || sign == 0.0 || wide.is_fixed(k) => return None,
                None => (0.0, sign * point.values[k].high(), -sign * rate),
                Some(i) => (0.0, sign * point.y[i].high(), sign * rate),
            };
            (rate > LEAST_PIVOT * size * unit && room.is_finite())
                .then(|| (k, side, room.max(0.0) / rate))
        };
        let Some((k, side, length)) =
            (0..qp.size()).filter_map(candidate).min_by(|a, b| a.2.total_cmp(&b.2))
        else {
            return false;
        };
        advance(point, &face.step, length);
        face.sign[k] = side;
        true
    }
}

/// Adds a multiple of `(dx, −dy)`.
fn advance(point: &mut WidePoint, step: &[f64], length: f64) {
    let (primal, dual) = step.split_at(point.x.len());
    point.x.iter_mut().zip(primal).for_each(|(x, step)| *x = x.plus((length * step).into()));
    point.y.iter_mut().zip(dual).for_each(|(y, step)| *y = y.plus((-length * step).into()));
}
