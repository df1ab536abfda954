//! The pounce: guess the active set, solve that equality problem, and correct the guess.
//!
//! The equality problem has the pattern of the KKT matrix, with the held variables and the free rows
//! taken out. It is solved by refinement from an *anchor*, so where `x` or `y` is not unique the
//! answer stays near the anchor, and so probably inside the bounds that the guess ignores.

use super::Judge;
use crate::interior::{Iterate, System};
use crate::kkt::DECOUPLED;
use crate::problem::{Point, Qp};
use crate::scaling::Scaling;
use crate::vector::{Exact, axpy, dot, larger, max_by, norm_inf, sum_by, vectorized};
use crate::{Phase, Status};

/// The most solves and refinements for one guess.
const MAX_PASSES: usize = 6;
/// Refinement aims at the first relative error, and the judge is asked from the second on.
const ACCURACY: (f64, f64) = (3e-15, 1e-14);
/// A pass that leaves more than this fraction of the error is stuck. The judge is still asked if it is
/// below the second.
const STUCK: (f64, f64) = (0.3, 1e-10);
/// A fault must exceed this multiple of the error, though a relative size between these two always tells.
const DOUBT: (f64, f64, f64) = (10.0, 1e-11, 1e-6);
/// With this few faults left, the proximal error of a plain solve could pass for the last of them.
const FEW_FAULTS: usize = 20;
/// A plain solve that errs by more than this is spoilt by the guess, and refining it would be a waste.
const PROXIMAL_ERROR: f64 = 1e-8;
/// A guess that leaves this error has no solution. After more than this many, the first poor round ends
/// the attempt.
const CONTRADICTORY: (f64, usize) = (1e-6, 1);
/// A size counts as at least this fraction of what the other variables suggest, or zero could never be
/// reached.
const LEAST_SIZE: f64 = 1e-6;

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
    /// The guess: 1 for an entity held at its lower bound, -1 at its upper one, and 0 for a free one.
    ///
    /// It is a number so that the passes over it have no branches, which would follow no pattern.
    sign: Vec<f64>,
    pub point: Point,
    /// `(Hx + g − Aᵀy, Ax)`.
    values: Vec<f64>,
    exact: Vec<Exact>,
    step: Vec<f64>,
    /// The largest residuals of the equality problem, and the sizes to compare them with.
    residual: Pair,
    size: Pair,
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
    #[inline(always)]
    fn bound(self) -> f64 {
        if self.sign < 0.0 { self.upper } else { self.lower }
    }

    /// The guess that the value and the multiplier call for.
    #[inline(always)]
    fn corrected(self, doubt: Pair) -> f64 {
        let beyond = f64::from(self.value < self.lower - doubt.primal)
            - f64::from(self.value > self.upper + doubt.primal);
        let pulls_away = (self.sign * self.multiplier < -doubt.dual) & (self.lower != self.upper);
        let held = if pulls_away { 0.0 } else { self.sign };
        if self.sign == 0.0 { beyond } else { held }
    }
}

impl Face {
    pub fn new(qp: &Qp) -> Self {
        Self {
            sign: vec![0.0; qp.size()],
            point: Point::zeros(qp),
            values: vec![0.0; qp.size()],
            exact: Vec::with_capacity(qp.size()),
            step: vec![0.0; qp.size()],
            residual: Pair::default(),
            size: Pair::default(),
            anchor_size: 0.0,
        }
    }

    /// Guesses that only the equalities are active.
    pub fn guess_equalities(&mut self, qp: &Qp) {
        self.sign.iter_mut().enumerate().for_each(|(k, sign)| *sign = f64::from(qp.is_fixed(k)));
    }

    /// Guesses the bounds on which the interior point is closing.
    pub fn guess_closing(&mut self, qp: &Qp, iterate: &Iterate) {
        self.guess_equalities(qp);
        for (b, &k) in iterate.bounds.entity.iter().enumerate().filter(|entry| iterate.closing[entry.0]) {
            if self.sign[k as usize] == 0.0 || iterate.point.w[k as usize] < 0.0 {
                self.sign[k as usize] = iterate.bounds.sign[b];
            }
        }
    }

    /// Guesses the active set of an earlier solution.
    pub fn guess_from(&mut self, qp: &Qp, start: &Point) {
        self.sign = super::guess(qp, start);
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
        self.anchor_size = norm_inf(&anchor.x);
        let (mut fewest, mut poor, mut contradictory) = (usize::MAX, 0, 0);
        for _ in 0..plan.rounds {
            system.monitor.permit()?;
            if self.factor(plan.regularization, system).is_err() {
                return Ok(false);
            }
            self.enter(qp, anchor);
            let accepted = self.settle(fewest <= FEW_FAULTS || !plan.counted, system, judge);
            if accepted || plan.counted {
                let (objective, errors) = self.report(qp, scaling);
                system.monitor.record(Phase::ActiveSet, objective, errors, 1.0)?;
            }
            if accepted {
                return Ok(true);
            }
            let faults = self.find_faults(qp, 4.0 * f64::EPSILON);
            std::mem::swap(&mut self.sign, &mut self.step);
            let is_poor = faults as f64 > plan.patience.1 * fewest as f64;
            poor += usize::from(is_poor);
            contradictory += usize::from(self.relative_error() > CONTRADICTORY.0);
            fewest = fewest.min(faults);
            if faults == 0
                || fewest > plan.max_faults
                || poor > plan.patience.0
                || (is_poor && contradictory > CONTRADICTORY.1)
            {
                break;
            }
        }
        Ok(false)
    }

    fn factor(&mut self, (rho, delta): (f64, f64), system: &mut System<'_, '_>) -> Result<usize, Status> {
        self.by_guess(&mut system.kkt.shift, |_| [rho, DECOUPLED], |_| [-DECOUPLED, -delta]);
        system.kkt.factor(system.qp, system.monitor)
    }

    /// Sets each entry of `out` to the first or the second of two choices made from it, as its entity
    /// is free or held.
    #[inline(always)]
    fn by_guess(&self, out: &mut [f64], variable: impl Fn(f64) -> [f64; 2], row: impl Fn(f64) -> [f64; 2]) {
        let choose = |sign: f64, [free, held]: [f64; 2]| if sign == 0.0 { free } else { held };
        let (n, (variables, rows)) = (self.point.x.len(), out.split_at_mut(self.point.x.len()));
        vectorized!({
            for (out, &sign) in variables.iter_mut().zip(&self.sign) {
                *out = choose(sign, variable(*out));
            }
            for (out, &sign) in rows.iter_mut().zip(&self.sign[n..]) {
                *out = choose(sign, row(*out));
            }
        })
    }

    /// Zeroes the entries of the entities that have no equation and no unknown: held variables and free rows.
    #[inline(always)]
    fn mask(&self, out: &mut [f64]) {
        self.by_guess(out, |own| [own, 0.0], |own| [0.0, own]);
    }

    /// Sets each entry of `out` from its entity's state.
    #[inline(always)]
    fn by_state(&self, qp: &Qp, out: &mut [f64], rule: impl Fn(State) -> f64) {
        let (n, (gradient, ax)) = (qp.n(), self.values.split_at(qp.n()));
        vectorized!(for (range, value, multiplier) in
            [(0..n, &self.point.x[..], gradient), (n..qp.size(), ax, self.point.y())]
        {
            let (lower, upper, sign) =
                (&qp.lower[range.clone()], &qp.upper[range.clone()], &self.sign[range.clone()]);
            let (out, len) = (&mut out[range], lower.len());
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
        })
    }

    /// [`Self::by_state`] into `step`, which is free between solves.
    #[inline(always)]
    fn tabulate(&mut self, qp: &Qp, rule: impl Fn(State) -> f64) {
        let mut step = std::mem::take(&mut self.step);
        self.by_state(qp, &mut step, rule);
        self.step = step;
    }

    /// Moves the anchor onto the face.
    fn enter(&mut self, qp: &Qp, anchor: &Point) {
        self.point.set(anchor);
        self.tabulate(qp, |state| if state.sign == 0.0 { state.value } else { state.bound() });
        self.point.x.copy_from_slice(&self.step[..qp.n()]);
        let mut w = std::mem::take(&mut self.point.w);
        self.mask(&mut w);
        self.point.w = w;
    }

    /// Solves the equality problem as far as is needed to find a fault in the guess or to satisfy the judge.
    ///
    /// If the guess is `nearly_there`, faults are looked for only after refinement.
    fn settle(&mut self, nearly_there: bool, system: &mut System<'_, '_>, judge: Judge<'_>) -> bool {
        let qp = system.qp;
        self.evaluate(system, false);
        self.step.copy_from_slice(&system.krylov.residual);
        system.kkt.solve(&mut self.step, system.monitor);
        let (mut error, mut exact) = (f64::INFINITY, false);
        for pass in 0..MAX_PASSES {
            self.advance();
            self.evaluate(system, exact);
            let last = std::mem::replace(&mut error, self.relative_error());
            let can_tell = pass > 0 || !nearly_there || !(ACCURACY.1..PROXIMAL_ERROR).contains(&error);
            if (can_tell && self.find_faults(qp, DOUBT.1) > 0) || !error.is_finite() {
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
            let [dual, primal] =
                [self.size.dual, self.size.primal].map(|size| larger(aim * size, f64::MIN_POSITIVE.sqrt()));
            self.by_guess(&mut system.krylov.tolerance, |_| [dual, 0.0], |_| [0.0, primal]);
            self.step.fill(0.0);
            system.improve(&[], &mut self.step);
        }
        false
    }

    fn advance(&mut self) {
        let n = self.point.x.len();
        let mut step = std::mem::take(&mut self.step);
        self.mask(&mut step);
        self.step = step;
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
        self.by_state(qp, residual, State::bound);
        residual[..n].fill(0.0);
        if exactly {
            residual.iter_mut().zip(&self.exact).for_each(|(wanted, sum)| *wanted = -sum.minus(*wanted));
        } else {
            axpy(residual, -1.0, &self.values);
        }
        self.mask(residual);
        vectorized!({
            self.residual = Pair { primal: norm_inf(&residual[n..]), dual: norm_inf(&residual[..n]) };
            let length = norm_inf(&self.point.x);
            let curved = max_by(&self.point.x, &qp.h.diag, |x, h| (x * h).abs());
            let primal = larger(larger(length, norm_inf(&self.values[n..])), LEAST_SIZE * self.anchor_size);
            let least = LEAST_SIZE * primal * norm_inf(&qp.h.diag);
            let pulls = [norm_inf(&qp.g), curved, norm_inf(self.point.y()), norm_inf(&self.values[..n])];
            self.size = Pair { primal, dual: pulls.into_iter().fold(least, larger) };
        })
    }

    fn relative_error(&self) -> f64 {
        let ratio = |residual: f64, size: f64| if residual == 0.0 { 0.0 } else { residual / size };
        ratio(self.residual.primal, self.size.primal).max(ratio(self.residual.dual, self.size.dual))
    }

    /// Counts the faults of at least this relative size in the guess, and leaves the corrected guess in
    /// `step`.
    fn find_faults(&mut self, qp: &Qp, least: f64) -> usize {
        let relative = (DOUBT.0 * self.relative_error()).clamp(least, DOUBT.2);
        let doubt = Pair { primal: relative * self.size.primal, dual: relative * self.size.dual };
        self.tabulate(qp, |state| state.corrected(doubt));
        vectorized!(sum_by(&self.step, &self.sign, |new, old| f64::from(new != old))) as usize
    }

    /// Fills in `z`, and zeroes the multipliers that rounding has given the wrong sign.
    fn set_multipliers(&mut self, qp: &Qp) {
        self.tabulate(qp, |s| {
            if (s.lower == s.upper) | (s.sign * s.multiplier > 0.0) { s.multiplier } else { 0.0 }
        });
        self.point.w.copy_from_slice(&self.step);
    }

    /// The objective and the errors, in the units before scaling. The gap of a point on a face is zero.
    fn report(&mut self, qp: &Qp, scaling: &Scaling) -> (f64, [f64; 3]) {
        self.tabulate(qp, |state| larger(state.lower - state.value, state.value - state.upper));
        let primal = vectorized!(max_by(&self.step, &scaling.unit, |beyond, unit| beyond * unit));
        self.tabulate(qp, |state| {
            let wrong =
                if state.sign == 0.0 { state.multiplier.abs() } else { -state.sign * state.multiplier };
            if state.lower == state.upper { 0.0 } else { wrong }
        });
        let (x, (gradient, ax)) = (&self.point.x, self.values.split_at(qp.n()));
        vectorized!({
            let dual = max_by(&self.step, &scaling.unit, |wrong, unit| wrong / unit);
            let objective = qp.f + 0.5 * (dot(gradient, x) + dot(ax, self.point.y()) + dot(&qp.g, x));
            (objective / scaling.cost, [primal, dual / scaling.cost, 0.0])
        })
    }
}
