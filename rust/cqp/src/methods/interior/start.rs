//! Starting points: Mehrotra's, from two least-squares solves, or one built from an earlier
//! solution.
//!
//! Section 7 of the paper that [`super::mehrotra`] cites.

use super::{Iterate, System};
use crate::Status;
use crate::model::settings::StartSettings;
use crate::model::vector::{axpy, clip, larger, norm_inf, typical};
use crate::model::{Point, Qp};

/// A bound this many times further off than the point is large probably stands for infinity, and
/// has no say.
const FAR_BOUND: f64 = 1e5;
/// In that comparison, a smaller point counts as this large.
const LEAST_POINT_SIZE: f64 = 100.0;
/// The weight of a free variable, and the softness of an equality, in the least-squares solves.
const LOOSE: f64 = 1e-6;
/// The point counts as at least this fraction of the distance to a bound that is not far.
const BOUND_SHARE: f64 = 0.1;
/// `s` and `λ` rise by this multiple of their most negative entry.
const SHIFT_FACTOR: f64 = 1.2;
/// `s` and `λ` rise by at least this fraction of their size.
const LEAST_SHIFT: f64 = 1e-3;
/// Pulling a curved variable back inside its bounds takes a multiplier of about this multiple of
/// its distance.
const CURVATURE: f64 = 2.0;
/// The weight of the second shift, which evens out the products.
const EVENING: f64 = 0.3;
/// A distance shrinks by at most this factor to fit its box. A far narrower box is as good as an
/// equality, and a huge multiplier there would spoil the others.
const MAX_NARROWING: f64 = 30.0;

/// An earlier solution moves inside by at least this fraction of a typical distance, or the steps
/// would be short.
const LEAST_PUSH: f64 = 1e-3;
/// Moving it by more than this fraction would throw away what it knows.
const MAX_PUSH: f64 = 0.3;
/// A point below this fraction of the size that the gradient suggests is zero, and says nothing of
/// the scale.
const NEGLIGIBLE_SIZE: f64 = 1e-12;

impl Iterate {
    /// Starts from the point nearest the bounds that satisfies the equalities, and the multipliers
    /// that best fit there.
    pub fn start_cold(
        &mut self,
        system: &mut System<'_>,
        settings: &StartSettings,
    ) -> Result<(), Status> {
        let qp = system.qp;
        let n = system.qp.n();
        let mut p = std::mem::take(&mut self.residual);
        for (k, (shift, p)) in system.kkt.shift.iter_mut().zip(&mut p).enumerate() {
            let is_free = qp.lower[k].is_infinite() && qp.upper[k].is_infinite();
            let weight = if is_free || qp.is_fixed(k) { LOOSE } else { 1.0 };
            *shift = if k < n { weight } else { -weight };
            *p = clip(0.0, qp.lower[k], qp.upper[k]);
        }
        // In these solves the give of a side is like one more variable with a bound.
        let hard = self.bounds.len();
        let (t, room) = (&mut self.s[hard..], &mut self.lambda[hard..]);
        let give: Vec<f64> = self.stiffness.iter().map(|q| 1.0 / (1.0 + q)).collect();
        axpy(&mut system.kkt.shift[n..], -1.0, &qp.caps.compliance);
        self.caps.scatter_by([&give; 2], &mut system.kkt.shift, |shift, _, give, _| shift - give);
        system.kkt.factor(qp, system.monitor)?;
        system.kkt.solve(&mut p, system.monitor);
        self.point.x.copy_from_slice(&p[..n]);
        self.caps.gather_by(&p, &give, t, |sign, p, give| -sign * p * give);
        for ((slope, cap), (q, t)) in
            room.iter_mut().zip(&self.caps.value).zip(self.stiffness.iter().zip(&*t))
        {
            *slope = cap + q * t;
        }
        let compliant: Vec<f64> =
            p[n..].iter().zip(&qp.caps.compliance).map(|(p, own)| p * own).collect();

        for (j, p) in p[..n].iter_mut().enumerate() {
            *p = -qp.g[j] - qp.h.dot(j, &self.point.x);
        }
        p[n..].fill(0.0);
        let gradient = larger(norm_inf(&p), norm_inf(room));
        self.caps.scatter_by([room, &give], &mut p, |p, sign, slope, give| p + sign * slope * give);
        axpy(&mut p[n..], -1.0, &compliant);
        system.kkt.solve(&mut p, system.monitor);
        self.point.w.iter_mut().zip(&p).for_each(|(w, p)| *w = -p);
        for (b, room) in room.iter_mut().enumerate() {
            *room = (*room + self.caps.sign[b] * p[self.caps.entity[b] as usize]) * give[b];
        }
        for j in (0..n).filter(|&j| system.kkt.shift[j] < 1.0) {
            self.point.w[j] = 0.0;
        }
        self.residual = p;

        if !settings.estimates_multipliers {
            self.point.w.fill(0.0);
        }
        self.move_inside(qp, gradient, settings);
        Ok(())
    }

    /// Starts from the minimiser on the equalities, for a problem with no soft rows.
    pub fn start_from_minimiser(&mut self, qp: &Qp, point: &Point, settings: &StartSettings) {
        self.point.set(point);
        let slopes = qp.g.iter().enumerate().map(|(j, g)| (g + qp.h.dot(j, &point.x)).abs());
        self.move_inside(qp, slopes.fold(0.0, larger), settings);
    }

    /// Makes a start of the point, where the objective has slopes of the size `gradient`.
    fn move_inside(&mut self, qp: &Qp, gradient: f64, settings: &StartSettings) {
        let size = self.measure_distances(qp);
        let near =
            self.s.iter().map(|s| s.abs()).filter(|&s| s <= FAR_BOUND * size.max(LEAST_POINT_SIZE));
        let size = larger(size, BOUND_SHARE * near.fold(0.0, larger));
        let is_linear =
            qp.h.is_zero() && norm_inf(&self.stiffness) + norm_inf(&qp.caps.compliance) == 0.0;
        let natural = if is_linear || gradient == 0.0 { 1.0 } else { gradient };
        let size = if size > NEGLIGIBLE_SIZE * natural { size } else { natural };
        self.push_inside(
            if is_linear { 0.0 } else { CURVATURE },
            size,
            if gradient > 0.0 { gradient } else { 1.0 },
        );
        self.fit_boxes(qp);
        self.finish_start(qp, settings);
    }

    /// Starts from an earlier solution, pushed inside by as much as its residuals call for.
    ///
    /// Returns false unless its relative error is below `max_error`.
    pub fn start_warm(
        &mut self,
        qp: &Qp,
        point: &Point,
        max_error: f64,
        settings: &StartSettings,
    ) -> bool {
        self.point.set(point);
        for j in (0..qp.n()).filter(|&j| qp.lower[j].is_infinite() && qp.upper[j].is_infinite()) {
            self.point.w[j] = 0.0;
        }
        self.estimate_give(qp);
        self.measure_distances(qp);
        self.s.iter_mut().chain(&mut self.lambda).for_each(|value| *value = larger(*value, 0.0));
        self.evaluate(qp);
        let at = self.measures;
        let error = (at.primal / at.primal_size)
            .max(at.dual / at.dual_size)
            .max(at.gap / at.objective_size);
        let typical = |values: &[f64]| typical(values.iter().copied());
        let (Some(s), Some(lambda), true) =
            (typical(&self.s), typical(&self.lambda), error < max_error)
        else {
            return false;
        };
        let push = error.sqrt().clamp(LEAST_PUSH, MAX_PUSH);
        let least_s = push * s.min(at.primal_size);
        let least_lambda = push * lambda;
        for (s, lambda) in self.s.iter_mut().zip(&mut self.lambda) {
            if *s * least_lambda > *lambda * least_s {
                *s = larger(*s, least_s);
                *lambda = least_s * least_lambda / *s;
            } else {
                *lambda = larger(*lambda, least_lambda);
                *s = least_s * least_lambda / *lambda;
            }
        }
        self.finish_start(qp, settings);
        true
    }

    /// Sets the pairs of the caps from the point.
    fn estimate_give(&mut self, qp: &Qp) {
        if self.caps.len() == 0 {
            return;
        }
        let values = qp.values(&self.point.x);
        for (c, b) in (self.bounds.len()..self.s.len()).enumerate() {
            let k = self.caps.entity[c] as usize;
            let (sign, y) = (self.caps.sign[c], self.point.w[k]);
            let value = values[k] + qp.caps.compliance[k - qp.n()] * y;
            self.s[b] = larger(0.0, sign * (qp.pushed_bound(k, sign) - value));
            self.lambda[b] = self.caps.value[c] + self.stiffness[c] * self.s[b] - sign * y;
        }
    }

    /// Sets `s` and `λ` of the bounds, of either sign, from the point. Returns the size of `v`.
    fn measure_distances(&mut self, qp: &Qp) -> f64 {
        self.values = qp.values(&self.point.x);
        let hard = self.bounds.len();
        self.caps.scatter(&self.s[hard..], &mut self.values);
        let rows = self.values[qp.n()..].iter_mut().zip(&qp.caps.compliance);
        rows.zip(self.point.y()).for_each(|((value, own), y)| *value += own * y);
        self.bounds.gather(&self.values, &mut self.s);
        axpy(&mut self.s, -1.0, &self.bounds.value);
        self.bounds.gather(&self.point.w, &mut self.lambda);
        for (lambda, &k) in self.lambda.iter_mut().zip(&self.bounds.entity) {
            if qp.lower[k as usize].is_finite() && qp.upper[k as usize].is_finite() {
                *lambda = larger(*lambda, 0.0);
            }
        }
        larger(norm_inf(&self.values), norm_inf(&self.s[hard..]))
    }

    /// Mehrotra's shifts, which make `s` and `λ` positive and their products even.
    fn push_inside(&mut self, curvature: f64, primal_size: f64, dual_size: f64) {
        let far = FAR_BOUND * primal_size;
        let near = || self.s.iter().zip(&self.lambda).filter(|(s, _)| **s <= far);
        let lowest = near()
            .fold((0.0, 0.0), |low: (f64, f64), (&s, &lambda)| (low.0.min(s), low.1.min(lambda)));
        let least = LEAST_SHIFT;
        let lift = (
            larger(-SHIFT_FACTOR * lowest.0, least * primal_size),
            larger(-SHIFT_FACTOR * lowest.1, least * dual_size),
        );
        let lift = (lift.0, larger(lift.1, -curvature * lowest.0));
        let lifted = near().map(|(s, lambda)| (s + lift.0, lambda + lift.1));
        let (count, sum_s, sum_lambda, gap) = lifted
            .fold((0.0, 0.0, 0.0, 0.0), |sum, (s, lambda)| {
                (sum.0 + 1.0, sum.1 + s, sum.2 + lambda, sum.3 + s * lambda)
            });
        let shift = (lift.0 + EVENING * gap / sum_lambda, lift.1 + EVENING * gap / sum_s);
        let mu = if count > 0.0 { 2.0 * gap / count } else { primal_size * dual_size };
        for (s, lambda) in self.s.iter_mut().zip(&mut self.lambda) {
            (*s, *lambda) =
                if *s <= far { (*s + shift.0, *lambda + shift.1) } else { (*s, mu / *s) };
        }
    }

    /// Takes a distance that the shifts have made longer than its box back to that width, at the
    /// same product. Otherwise many short steps would go into shrinking it.
    fn fit_boxes(&mut self, qp: &Qp) {
        let pairs = self.s.iter_mut().zip(&mut self.lambda);
        for ((s, lambda), &k) in pairs.zip(&self.bounds.entity) {
            let width = qp.upper[k as usize] - qp.lower[k as usize];
            let excess = clip(*s / width, 1.0, MAX_NARROWING);
            (*s, *lambda) = (*s / excess, *lambda * excess);
        }
    }

    /// Applies the caller's wishes for the start, and evaluates it.
    fn finish_start(&mut self, qp: &Qp, settings: &StartSettings) {
        self.s.iter_mut().for_each(|s| *s = larger(*s, settings.least_distance));
        self.lambda
            .iter_mut()
            .for_each(|lambda| *lambda = larger(*lambda, settings.least_multiplier));
        if settings.balanced {
            let product = settings.barrier.unwrap_or(1.0);
            self.lambda.iter_mut().zip(&self.s).for_each(|(lambda, s)| *lambda = product / s);
        }
        self.evaluate(qp);
    }
}
