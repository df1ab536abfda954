//! The face of a guess at the active set, solved only as far as the next decision needs.
//!
//! Its factors have the pattern of the whole KKT matrix, with the held variables and the free rows
//! decoupled, so that the guesses and the interior point share one analysis.

use super::soft::SoftRows;
use crate::linalg::{DECOUPLED, System};
use crate::methods::face::{Data, Face};
use crate::model::monitor::Report;
use crate::model::vector::{axpy, dot, larger, max_by, norm_inf, sum_by, vectorized};
use crate::model::{Point, PrimalDual, Qp, Residuals};
use crate::transform::scaling::Scaling;
use crate::verify::{Accepted, ScaledTest};
use crate::{Phase, Status};

/// The most solves and refinements for one guess.
const MAX_PASSES: usize = 6;
/// The relative error at which refinement aims.
const TARGET_ERROR: f64 = 3e-15;
/// A point with this relative error is worth the termination test.
const TESTABLE_ERROR: f64 = 1e-14;
/// A pass that leaves more than this fraction of the error has stagnated.
const STAGNATION: f64 = 0.3;
/// After stagnation, a point with this relative error is still worth the termination test.
const TESTABLE_STAGNANT_ERROR: f64 = 1e-10;
/// A violation counts only if it exceeds this multiple of the error of the solve.
const VIOLATION_MARGIN: f64 = 10.0;
/// During refinement, a relative violation below this does not count.
const LEAST_VIOLATION: f64 = 1e-11;
/// A relative violation above this counts whatever the error of the solve.
const CERTAIN_VIOLATION: f64 = 1e-6;

/// A plain solve that errs by more than this is spoilt by the guess, and refining it would be a
/// waste.
const PROXIMAL_ERROR: f64 = 1e-8;
/// Compensated refinement aims at this fraction of the rounding of a plain residual.
const COMPENSATED_GAIN: f64 = 1e-3;
/// A size counts as at least this fraction of what the other variables suggest, or zero could never
/// be reached.
const LEAST_SIZE: f64 = 1e-6;

pub(super) struct EqualityQp {
    pub face: Face,
    soft: SoftRows,
    /// The largest residuals of the equality QP, and the sizes to compare them with.
    residual: PrimalDual,
    size: PrimalDual,
    anchor_size: f64,
}

/// One entity's bounds, guess, value and multiplier.
#[derive(Clone, Copy)]
struct State {
    lower: f64,
    upper: f64,
    sign: f64,
    value: f64,
    multiplier: f64,
}

impl State {
    /// How far the value is outside its bounds, if that is positive.
    #[inline(always)]
    fn infeasibility(self) -> f64 {
        larger(self.lower - self.value, self.value - self.upper)
    }

    /// How much of the multiplier is not allowed, if that is positive.
    #[inline(always)]
    fn wrong_pull(self) -> f64 {
        let wrong =
            if self.sign == 0.0 { self.multiplier.abs() } else { -self.sign * self.multiplier };
        if self.lower == self.upper { 0.0 } else { wrong }
    }

    /// The multiplier, or zero if it has the wrong sign.
    #[inline(always)]
    fn allowed_multiplier(self) -> f64 {
        if (self.lower == self.upper) | (self.sign * self.multiplier > 0.0) {
            self.multiplier
        } else {
            0.0
        }
    }

    /// The guess that the value and the multiplier call for.
    #[inline(always)]
    fn corrected(self, margin: PrimalDual) -> f64 {
        let beyond = f64::from(self.value < self.lower - margin.primal)
            - f64::from(self.value > self.upper + margin.primal);
        let pulls_away = (self.sign * self.multiplier < -margin.dual) & (self.lower != self.upper);
        let held = if pulls_away { 0.0 } else { self.sign };
        if self.sign == 0.0 { beyond } else { held }
    }
}

impl EqualityQp {
    pub fn new(qp: &Qp) -> Self {
        let mut face = Face::default();
        face.reset(qp);
        face.products.reserve(qp);
        Self {
            face,
            soft: SoftRows::new(qp),
            residual: PrimalDual::default(),
            size: PrimalDual::default(),
            anchor_size: 0.0,
        }
    }

    /// Solves for the fresh guess in the face's signs, with these proximal `terms`. Updated factors
    /// come first, if they are cheaper and the last face was regular. New ones follow if those
    /// neither pass nor show a clear violation.
    pub fn solve_guess(
        &mut self,
        anchor: &Point,
        terms: PrimalDual,
        nearly_right: bool,
        system: &mut System<'_>,
        test: &mut ScaledTest<'_, '_>,
    ) -> Result<Option<Accepted>, Status> {
        self.read_guess(terms, system);
        if self.is_accurate() && system.kkt.update(system.qp, system.monitor) {
            self.begin(anchor, true, system)?;
            let accepted = self.solve(nearly_right, system, test);
            let is_clear = |own: &mut Self| own.find_violations(system.qp, LEAST_VIOLATION) > 0;
            if accepted.is_some() || (self.is_accurate() && is_clear(self)) {
                return Ok(accepted);
            }
        }
        self.begin(anchor, false, system)?;
        Ok(self.solve(nearly_right, system, test))
    }

    /// Takes that guess, and sets the shift for it.
    fn read_guess(&mut self, terms: PrimalDual, system: &mut System<'_>) {
        self.soft.read(system.qp, &mut self.face.sign);
        self.by_guess(
            &mut system.kkt.shift,
            |_| [terms.primal, DECOUPLED],
            |_| [-DECOUPLED, -terms.dual],
        );
        axpy(&mut system.kkt.shift, 1.0, &self.soft.shift);
    }

    /// Sets each entry of `out` to the first or the second of two choices made from it, as its
    /// entity is free or held.
    #[inline(always)]
    fn by_guess(
        &self,
        out: &mut [f64],
        variable: impl Fn(f64) -> [f64; 2],
        row: impl Fn(f64) -> [f64; 2],
    ) {
        let choose = |sign: f64, [free, held]: [f64; 2]| if sign == 0.0 { free } else { held };
        let n = self.face.point.x.len();
        let (variables, rows) = out.split_at_mut(self.face.point.x.len());
        vectorized!({
            for (out, &sign) in variables.iter_mut().zip(&self.face.sign) {
                *out = choose(sign, variable(*out));
            }
            for (out, &sign) in rows.iter_mut().zip(&self.face.sign[n..]) {
                *out = choose(sign, row(*out));
            }
        })
    }

    /// Sets each entry of `out` from its entity's state.
    #[inline(always)]
    fn by_state(&self, qp: &Qp, out: &mut [f64], rule: impl Fn(State) -> f64) {
        let n = qp.n();
        let (gradient, ax) = self.face.values.split_at(qp.n());
        vectorized!(for (range, value, multiplier) in
            [(0..n, &self.face.point.x[..], gradient), (n..qp.size(), ax, self.face.point.y())]
        {
            let lower = &qp.lower[range.clone()];
            let upper = &qp.upper[range.clone()];
            let sign = &self.face.sign[range.clone()];
            let out = &mut out[range];
            let len = lower.len();
            let (value, multiplier) = (&value[..len], &multiplier[..len]);
            for k in 0..len {
                out[k] = rule(State {
                    lower: lower[k],
                    upper: upper[k],
                    sign: sign[k],
                    value: value[k],
                    multiplier: multiplier[k],
                });
            }
        });
        // Beyond a side, the multiplier counts from the cap, and a free row must stay outside.
        for (i, beyond, side) in self.soft.passed(qp) {
            let k = n + i;
            let sign = self.face.sign[k];
            let bound = qp.pushed_bound(k, beyond);
            let is_floor = (beyond > 0.0) == (sign != 0.0);
            let (lower, upper) =
                if is_floor { (bound, f64::INFINITY) } else { (f64::NEG_INFINITY, bound) };
            let multiplier = self.face.point.w[k] - beyond * side.cap;
            out[k] = rule(State { lower, upper, sign, value: ax[i], multiplier });
        }
    }

    /// [`Self::by_state`] into `step`, which is free between solves.
    #[inline(always)]
    fn tabulate(&mut self, qp: &Qp, rule: impl Fn(State) -> f64) {
        let mut step = std::mem::take(&mut self.face.step);
        self.by_state(qp, &mut step, rule);
        self.face.step = step;
    }

    /// Finds the first step from the anchor, with the held variables on their bounds. It is on new
    /// factors, unless the old ones are `updated`.
    fn begin(
        &mut self,
        anchor: &Point,
        updated: bool,
        system: &mut System<'_>,
    ) -> Result<(), Status> {
        let qp = system.qp;
        self.anchor_size = vectorized!(norm_inf(&anchor.x));
        self.face.enter(qp, anchor);
        self.soft.hold(qp, &mut self.face);
        self.face.evaluate_plainly(qp);
        self.soft.add_give(qp, &mut self.face);
        if updated {
            system.kkt.solve(&mut self.face.step, system.monitor);
            return Ok(());
        }
        system.kkt.factor_and_solve(qp, &mut self.face.step, system.monitor).map(drop)
    }

    /// Solves as far as is needed to find a violated condition, or to satisfy the termination test.
    ///
    /// The proximal error of the first solve could pass for a violation. So only a certain one
    /// counts before refinement, and none if the guess is `nearly_right`.
    fn solve(
        &mut self,
        nearly_right: bool,
        system: &mut System<'_>,
        test: &mut ScaledTest<'_, '_>,
    ) -> Option<Accepted> {
        let qp = system.qp;
        let mut error = f64::INFINITY;
        let mut compensated = false;
        for pass in 0..MAX_PASSES {
            self.face.advance();
            self.evaluate(system, compensated);
            let last = std::mem::replace(&mut error, self.relative_error());
            let has_proximal_error = pass == 0 && (TESTABLE_ERROR..PROXIMAL_ERROR).contains(&error);
            let refines_first = nearly_right && has_proximal_error;
            let least = if has_proximal_error { CERTAIN_VIOLATION } else { LEAST_VIOLATION };
            if !error.is_finite()
                || system.monitor.poll().is_err()
                || (!refines_first && self.find_violations(qp, least) > 0)
            {
                return None;
            }
            let stagnates = error > STAGNATION * last;
            if error <= TESTABLE_ERROR || (stagnates && error <= TESTABLE_STAGNANT_ERROR) {
                self.set_multipliers(qp);
                let accepted = test.submit(&self.face.point);
                if accepted.is_some() || (compensated && stagnates) {
                    return accepted;
                }
                compensated = true;
                self.evaluate(system, compensated);
            } else if stagnates && pass > 1 {
                return None;
            }
            let aim =
                if compensated { COMPENSATED_GAIN * error.min(f64::EPSILON) } else { TARGET_ERROR };
            let allowed = self.size.map(|size| larger(aim * size, f64::MIN_POSITIVE.sqrt()));
            self.by_guess(
                &mut system.krylov.tolerance,
                |_| [allowed.dual, 0.0],
                |_| [0.0, allowed.primal],
            );
            self.face.step.fill(0.0);
            system.improve(&self.soft.shift, &mut self.face.step);
        }
        None
    }

    /// Leaves the residual with the Krylov solver, and measures it.
    fn evaluate(&mut self, system: &mut System<'_>, compensated: bool) {
        let qp = system.qp;
        let n = system.qp.n();
        if compensated {
            self.face.evaluate(Data { qp, fit: None });
        } else {
            self.face.evaluate_plainly(qp);
        }
        self.soft.add_give(qp, &mut self.face);
        let residual = &mut system.krylov.residual;
        std::mem::swap(residual, &mut self.face.step);
        vectorized!({
            self.residual =
                PrimalDual { primal: norm_inf(&residual[n..]), dual: norm_inf(&residual[..n]) };
            let length = norm_inf(&self.face.point.x);
            let curved = max_by(&self.face.point.x, &qp.h.diag, |x, h| (x * h).abs());
            let primal = larger(
                larger(length, norm_inf(&self.face.values[n..])),
                LEAST_SIZE * self.anchor_size,
            );
            let least = LEAST_SIZE * primal * norm_inf(&qp.h.diag);
            let pulls = [
                norm_inf(&qp.g),
                curved,
                norm_inf(self.face.point.y()),
                norm_inf(&self.face.values[..n]),
            ];
            self.size = PrimalDual { primal, dual: pulls.into_iter().fold(least, larger) };
        })
    }

    /// Whether the last solve erred too little to pass for a violation. Otherwise the face is
    /// singular, or its factors are poor.
    fn is_accurate(&self) -> bool {
        VIOLATION_MARGIN * self.relative_error() <= CERTAIN_VIOLATION
    }

    pub fn relative_error(&self) -> f64 {
        ratio(self.residual.primal, self.size.primal).max(ratio(self.residual.dual, self.size.dual))
    }

    /// Adds the violated bounds to the guess, and drops those that pull the wrong way. Call it
    /// right after [`Self::find_violations`].
    pub fn correct_guess(&mut self, qp: &Qp) {
        self.soft.write(qp, &self.face.sign, &mut self.face.step);
        std::mem::swap(&mut self.face.sign, &mut self.face.step);
    }

    /// Counts the conditions violated by at least this relative size, and leaves the corrected
    /// guess in `step`.
    pub fn find_violations(&mut self, qp: &Qp, least: f64) -> usize {
        let relative = (VIOLATION_MARGIN * self.relative_error()).clamp(least, CERTAIN_VIOLATION);
        let margin =
            PrimalDual { primal: relative * self.size.primal, dual: relative * self.size.dual };
        self.tabulate(qp, |state| state.corrected(margin));
        self.soft.find_overruns(qp, self.face.point.y(), margin.dual, &mut self.face.step);
        vectorized!(sum_by(&self.face.step, &self.face.sign, |new, old| f64::from(new != old)))
            as usize
    }

    /// How far the point is outside a box at most, in widths of that box.
    pub fn widths_outside(&self, qp: &Qp) -> f64 {
        let boxes = qp.lower.iter().zip(&qp.upper).zip(&self.face.point.x);
        boxes.fold(0.0, |most, ((l, u), x)| larger(most, larger(l - x, x - u) / (u - l)))
    }

    /// Fills in `z`, and zeroes the multipliers that rounding has given the wrong sign.
    pub fn set_multipliers(&mut self, qp: &Qp) {
        self.tabulate(qp, State::allowed_multiplier);
        for (i, sign, side) in self.soft.passed(qp) {
            self.face.step[qp.n() + i] += sign * side.cap;
        }
        self.face.point.w.copy_from_slice(&self.face.step);
    }

    /// The largest violations of the primal and of the dual conditions of the whole problem,
    /// relative to the sizes.
    pub fn relative_violation(&mut self, qp: &Qp) -> PrimalDual {
        let largest = |values: &[f64]| vectorized!(max_by(values, values, |value, _| value));
        self.tabulate(qp, State::infeasibility);
        let primal = ratio(largest(&self.face.step), self.size.primal);
        self.tabulate(qp, State::wrong_pull);
        for (i, _) in self.soft.beyond.iter().enumerate().filter(|row| *row.1 == 0.0) {
            let (y, wrong) = (self.face.point.y()[i], &mut self.face.step[qp.n() + i]);
            *wrong = larger(*wrong, y.abs() - qp.caps.side(i, y).cap);
        }
        PrimalDual {
            primal,
            dual: larger(self.relative_error(), ratio(largest(&self.face.step), self.size.dual)),
        }
    }

    /// The objective and the errors, in the units before scaling. The gap of an equality QP is
    /// zero.
    pub fn report(&mut self, qp: &Qp, scaling: &Scaling) -> Report {
        self.tabulate(qp, State::infeasibility);
        let primal =
            vectorized!(max_by(&self.face.step, &scaling.unit, |beyond, unit| beyond * unit));
        self.tabulate(qp, State::wrong_pull);
        let x = &self.face.point.x;
        let (gradient, ax) = self.face.values.split_at(qp.n());
        vectorized!({
            let dual = max_by(&self.face.step, &scaling.unit, |wrong, unit| wrong / unit);
            let objective = qp.f
                + 0.5 * (dot(gradient, x) + dot(ax, self.face.point.y()) + dot(&qp.g, x))
                + self.soft.payment(qp, &self.face);
            let residuals = Residuals { primal, dual: dual / scaling.cost, gap: 0.0 };
            Report {
                phase: Phase::ActiveSet,
                objective: objective / scaling.cost,
                residuals,
                step: 1.0,
            }
        })
    }
}

fn ratio(residual: f64, size: f64) -> f64 {
    if residual == 0.0 { 0.0 } else { residual / size }
}
