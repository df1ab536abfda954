//! The pounce: guess the active set, solve that equality problem, and correct the guess.
//!
//! The equality problem has the pattern of the KKT matrix, with the held variables and the free rows
//! taken out. It is solved by refinement from an *anchor*, so where `x` or `y` is not unique the
//! answer stays near the anchor, and so probably inside the bounds that the guess ignores.

use super::{Judge, Side};
use crate::interior::{Iterate, System};
use crate::kkt::DECOUPLED;
use crate::problem::{Point, Qp};
use crate::scaling::Scaling;
use crate::vector::{Exact, axpy, dot, larger, norm_inf, vectorized};
use crate::{Phase, Status};

/// The most solves and refinements for one guess.
const MAX_PASSES: usize = 6;
/// Refinement aims at the first relative error, and the judge is asked from the second on.
const ACCURACY: (f64, f64) = (3e-15, 1e-14);
/// A pass that leaves more than this fraction of the error is stuck. The judge is still asked if it is below the second.
const STUCK: (f64, f64) = (0.3, 1e-10);
/// A fault must exceed this multiple of the error, though a relative size between these two always tells.
const DOUBT: (f64, f64, f64) = (10.0, 1e-11, 1e-6);

/// How hard to try.
#[derive(Clone, Copy)]
pub(crate) struct Plan {
    /// The most guesses.
    pub rounds: usize,
    /// Give up if the first guess has more faults than this.
    pub max_faults: usize,
    /// Give up after this many rounds that do not cut the fewest faults so far to this fraction.
    pub patience: (usize, f64),
    /// Whether each round is an iteration. Otherwise only a successful last one is.
    pub counted: bool,
    /// The proximal terms of fresh factors.
    pub regularization: (f64, f64),
}

/// The primal and dual parts of a measure.
#[derive(Clone, Copy, Default)]
struct Pair {
    primal: f64,
    dual: f64,
}

pub(crate) struct Face {
    side: Vec<Side>,
    pub point: Point,
    /// `(Hx + g − Aᵀy, Ax)`.
    values: Vec<f64>,
    exact: Vec<Exact>,
    step: Vec<f64>,
    /// The largest residuals of the equality problem, and the sizes to compare them with.
    residual: Pair,
    size: Pair,
}

impl Face {
    pub fn new(qp: &Qp) -> Self {
        Self {
            side: vec![Side::Free; qp.size()],
            point: Point::zeros(qp),
            values: vec![0.0; qp.size()],
            exact: Vec::with_capacity(qp.size()),
            step: vec![0.0; qp.size()],
            residual: Pair::default(),
            size: Pair::default(),
        }
    }

    /// Guesses that only the equalities are active.
    pub fn guess_equalities(&mut self, qp: &Qp) {
        for (k, side) in self.side.iter_mut().enumerate() {
            *side = if qp.is_fixed(k) { Side::Lower } else { Side::Free };
        }
    }

    /// Guesses the bounds on which the interior point is closing.
    pub fn guess_closing(&mut self, qp: &Qp, iterate: &Iterate) {
        self.guess_equalities(qp);
        for (b, &k) in iterate.bounds.entity.iter().enumerate().filter(|entry| iterate.closing[entry.0]) {
            let (side, is_lower) = (&mut self.side[k as usize], iterate.bounds.sign[b] > 0.0);
            if *side == Side::Free || iterate.point.w[k as usize] < 0.0 {
                *side = if is_lower { Side::Lower } else { Side::Upper };
            }
        }
    }

    pub fn guess_from(&mut self, qp: &Qp, start: &Point) {
        self.side = super::guess(qp, start);
    }

    /// Solves and corrects until the judge accepts a point, or the plan says to give up.
    pub fn run(
        &mut self,
        anchor: &Point,
        plan: Plan,
        scaling: &Scaling,
        system: &mut System<'_, '_>,
        judge: Judge<'_>,
    ) -> Result<bool, Status> {
        let qp = system.qp;
        let (mut fewest, mut poor) = (usize::MAX, 0);
        for _ in 0..plan.rounds {
            system.monitor.permit()?;
            if self.factor(plan.regularization, system).is_err() {
                return Ok(false);
            }
            self.enter(qp, anchor);
            let accepted = self.settle(system, judge);
            if accepted || plan.counted {
                let (objective, errors) = self.report(qp, scaling);
                system.monitor.record(Phase::ActiveSet, objective, errors, 1.0)?;
            }
            if accepted {
                return Ok(true);
            }
            let faults = self.faults(qp, self.doubt(4.0 * f64::EPSILON), true);
            poor += usize::from(faults as f64 > plan.patience.1 * fewest as f64);
            fewest = fewest.min(faults);
            if faults == 0 || fewest > plan.max_faults || poor > plan.patience.0 {
                break;
            }
        }
        Ok(false)
    }

    fn factor(&mut self, (rho, delta): (f64, f64), system: &mut System<'_, '_>) -> Result<usize, Status> {
        let n = system.qp.n();
        for (k, (shift, &side)) in system.kkt.shift.iter_mut().zip(&self.side).enumerate() {
            *shift = match (k < n, side == Side::Free) {
                (true, true) => rho,
                (true, false) => DECOUPLED,
                (false, true) => -DECOUPLED,
                (false, false) => -delta,
            };
        }
        system.kkt.factor(system.qp, system.monitor)
    }

    #[inline(always)]
    fn bound(&self, qp: &Qp, k: usize) -> f64 {
        if self.side[k] == Side::Upper { qp.upper[k] } else { qp.lower[k] }
    }

    /// Whether entity `k` has an equation and an unknown: a free variable, or a held row.
    #[inline(always)]
    fn takes_part(&self, k: usize) -> bool {
        (k < self.point.x.len()) == (self.side[k] == Side::Free)
    }

    /// Moves the anchor onto the face.
    fn enter(&mut self, qp: &Qp, anchor: &Point) {
        self.point.set(anchor);
        for k in (0..qp.size()).filter(|&k| (k < qp.n()) != (self.side[k] == Side::Free)) {
            if k < qp.n() {
                self.point.x[k] = if self.side[k] == Side::Upper { qp.upper[k] } else { qp.lower[k] };
            } else {
                self.point.w[k] = 0.0;
            }
        }
    }

    /// Solves the equality problem as far as is needed to find a fault in the guess or to satisfy the judge.
    fn settle(&mut self, system: &mut System<'_, '_>, judge: Judge<'_>) -> bool {
        let qp = system.qp;
        self.evaluate(system, false);
        self.step.copy_from_slice(&system.krylov.residual);
        system.kkt.solve(&mut self.step, system.monitor);
        let (mut error, mut exact) = (f64::INFINITY, false);
        for pass in 0..MAX_PASSES {
            self.advance();
            self.evaluate(system, exact);
            let last = std::mem::replace(&mut error, self.relative_error());
            if self.faults(qp, self.doubt(DOUBT.1), false) > 0 || !error.is_finite() {
                return false;
            }
            let stuck = error > STUCK.0 * last;
            if error <= ACCURACY.1 || (stuck && error <= STUCK.1) {
                self.set_multipliers(qp);
                if judge(&self.point) {
                    return true;
                }
                if exact && stuck {
                    return false;
                }
                exact = true;
                self.evaluate(system, exact);
            } else if stuck && pass > 1 {
                return false;
            }
            let aim = if exact { 1e-3 * error.min(f64::EPSILON) } else { ACCURACY.0 };
            for (k, tolerance) in system.krylov.tolerance.iter_mut().enumerate() {
                let size = if k < qp.n() { self.size.dual } else { self.size.primal };
                *tolerance = if self.takes_part(k) { larger(aim * size, 1e-150) } else { 0.0 };
            }
            self.step.fill(0.0);
            system.improve(&[], &mut self.step);
        }
        false
    }

    fn advance(&mut self) {
        let n = self.point.x.len();
        for k in 0..self.step.len() {
            self.step[k] = if self.takes_part(k) { self.step[k] } else { 0.0 };
        }
        axpy(&mut self.point.x, 1.0, &self.step[..n]);
        axpy(&mut self.point.w[n..], -1.0, &self.step[n..]);
    }

    /// Computes the values, and leaves the residual of the equality problem with the Krylov solver.
    fn evaluate(&mut self, system: &mut System<'_, '_>, exactly: bool) {
        let (qp, n, residual) = (system.qp, system.qp.n(), &mut system.krylov.residual);
        if exactly {
            self.exact.resize(qp.size(), Exact::default());
            qp.exact_product(&self.point.x, self.point.y(), &mut self.exact);
            self.values.iter_mut().zip(&self.exact).for_each(|(value, sum)| *value = sum.value());
        } else {
            qp.product(&self.point.x, -1.0, self.point.y(), &mut self.values);
            axpy(&mut self.values[..n], 1.0, &qp.g);
        }
        for (k, residual) in residual.iter_mut().enumerate() {
            let wanted = if k < n { 0.0 } else { self.bound(qp, k) };
            let miss = if exactly { -self.exact[k].minus(wanted) } else { wanted - self.values[k] };
            *residual = if self.takes_part(k) { miss } else { 0.0 };
        }
        vectorized!({
            self.residual = Pair { primal: norm_inf(&residual[n..]), dual: norm_inf(&residual[..n]) };
            let length = norm_inf(&self.point.x);
            let curved = crate::vector::max_by(&self.point.x, &qp.h.diag, |x, h| (x * h).abs());
            let pulls = [norm_inf(&qp.g), curved, norm_inf(self.point.y()), norm_inf(&self.values[..n])];
            self.size = Pair {
                primal: larger(length, norm_inf(&self.values[n..])),
                dual: pulls.into_iter().fold(0.0, larger),
            };
        })
    }

    fn relative_error(&self) -> f64 {
        let ratio = |residual: f64, size: f64| if residual == 0.0 { 0.0 } else { residual / size };
        ratio(self.residual.primal, self.size.primal).max(ratio(self.residual.dual, self.size.dual))
    }

    /// How far a value or a multiplier may be on the wrong side before that shows a fault in the guess.
    fn doubt(&self, least: f64) -> Pair {
        let relative = (DOUBT.0 * self.relative_error()).clamp(least, DOUBT.2);
        Pair { primal: relative * self.size.primal, dual: relative * self.size.dual }
    }

    /// The value and the multiplier of entity `k`.
    #[inline(always)]
    fn state(&self, k: usize) -> (f64, f64) {
        match self.point.x.get(k) {
            Some(&x) => (x, self.values[k]),
            None => (self.values[k], self.point.w[k]),
        }
    }

    /// Counts the free entities beyond a bound and the held ones that pull away from it, and may `mend` the guess.
    fn faults(&mut self, qp: &Qp, doubt: Pair, mend: bool) -> usize {
        let mut count = 0;
        for k in 0..qp.size() {
            let ((value, multiplier), side) = (self.state(k), self.side[k]);
            let better = match side {
                Side::Free if value < qp.lower[k] - doubt.primal => Side::Lower,
                Side::Free if value > qp.upper[k] + doubt.primal => Side::Upper,
                _ if side.sign() * multiplier < -doubt.dual && !qp.is_fixed(k) => Side::Free,
                _ => continue,
            };
            count += 1;
            if !mend {
                break;
            }
            self.side[k] = better;
        }
        count
    }

    /// Fills in `z`, and zeroes the multipliers that rounding has given the wrong sign.
    fn set_multipliers(&mut self, qp: &Qp) {
        for k in 0..qp.size() {
            let multiplier = self.state(k).1;
            self.point.w[k] =
                if qp.is_fixed(k) || self.side[k].sign() * multiplier > 0.0 { multiplier } else { 0.0 };
        }
    }

    /// The objective and the errors, in the units before scaling. The gap of a point on a face is zero.
    fn report(&self, qp: &Qp, scaling: &Scaling) -> (f64, [f64; 3]) {
        let (n, mut errors) = (qp.n(), [0.0; 3]);
        for (k, unit) in scaling.unit.iter().enumerate() {
            let ((value, multiplier), side) = (self.state(k), self.side[k]);
            errors[0] = larger(errors[0], larger(qp.lower[k] - value, value - qp.upper[k]) * unit);
            let wrong = if side == Side::Free { multiplier.abs() } else { -side.sign() * multiplier };
            if !qp.is_fixed(k) {
                errors[1] = larger(errors[1], wrong / (unit * scaling.cost));
            }
        }
        let (x, (gradient, ax)) = (&self.point.x, self.values.split_at(n));
        let objective = qp.f + 0.5 * (dot(gradient, x) + dot(ax, self.point.y()) + dot(&qp.g, x));
        (objective / scaling.cost, errors)
    }
}
