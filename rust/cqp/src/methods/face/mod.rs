//! The equality QP of an active set, or *face*: the held entities are on their bounds, and the
//! other bounds are ignored.
//!
//! ```text
//! [ H + RᵀR   Aᵀ ] [  dx ]   [ −(Hx + g + Rᵀr − Aᵀy) ]   for the free variables
//! [ A         0  ] [ −dy ] = [        b − Ax         ]   for the held rows
//! ```
//!
//! It is solved by corrections from an *anchor*, so where `x` or `y` is not unique the answer stays
//! near the anchor. The residuals come from the data, and the factors need only be near enough for
//! the corrections to shrink. With `R`, that takes `x` in twice the working precision: its rounding
//! would come back magnified by the square of the condition number.
//!
//! Å. Björck, "Stability analysis of the method of seminormal equations for linear least squares
//! problems", Linear Algebra Appl. 88 (1987).

mod columns;
mod sparse;

pub(crate) use columns::ColumnFactors;
pub(crate) use sparse::SparseFactors;

use crate::Status;
use crate::model::compensated::two_sum;
use crate::model::vector::{all_finite, larger, max_by, vectorized};
use crate::model::{Fit, Monitor, Point, PrimalDual, Qp};
use crate::verify::stability::{Allowances, FLOOR, SLACK};
use crate::verify::{Products, ROUNDING, Units};

/// The most corrections. Each that does not end the refinement halves something.
const MAX_CORRECTIONS: usize = 40;
/// A correction below this fraction of the unknowns is negligible.
const NEGLIGIBLE: f64 = 4.0 * f64::EPSILON;
/// Unknowns that have shrunk to this fraction are tried at zero, which no relative test would
/// reach.
const VANISHED: f64 = 1e-7;

/// The problem that a face belongs to.
#[derive(Clone, Copy)]
pub(crate) struct Data<'a> {
    pub qp: &'a Qp,
    pub fit: Option<&'a Fit>,
}

/// An approximate inverse of a face's matrix.
pub(crate) trait FaceFactors {
    /// Overwrites a residual with its correction. Both are zero off the face.
    fn solve(&mut self, qp: &Qp, step: &mut [f64], monitor: &mut dyn Monitor);

    /// Whether it resolves more than the rounding of a residual.
    fn is_extended(&self) -> bool {
        false
    }
}

/// What a refinement reached.
#[derive(Clone, Copy)]
pub(crate) struct Reached {
    /// The largest residuals, as multiples of what the strict check allows.
    pub excess: PrimalDual,
    /// Whether the corrections grew, so that the point means nothing.
    pub diverges: bool,
}

impl Reached {
    pub fn is_solved(self) -> bool {
        !self.diverges && self.excess.primal <= SLACK && self.excess.dual <= SLACK
    }
}

#[derive(Default)]
pub(crate) struct Face {
    /// 1 for an entity held at its lower bound, -1 at its upper one, and 0 for a free one.
    ///
    /// It is a number so that the passes over it have no branches, which would follow no pattern.
    pub sign: Vec<f64>,
    pub point: Point,
    /// What rounding took off `x`; empty if that is not kept.
    pub low: Vec<f64>,
    /// `(Hx + g + Rᵀr − Aᵀy, Ax)`.
    pub values: Vec<f64>,
    /// The residual, and then its correction.
    pub step: Vec<f64>,
    pub products: Products,
    pub allowances: Allowances,
    /// Whether refinement goes on below the rounding of the largest unknown, to tell small ones
    /// from zeros.
    pub resolves_zeros: bool,
}

/// The bound at which an entity is held.
#[inline(always)]
fn bound(sign: f64, lower: f64, upper: f64) -> f64 {
    if sign < 0.0 { upper } else { lower }
}

impl Face {
    /// Takes the sizes of a problem, with every entity free and the point at zero.
    pub fn reset(&mut self, qp: &Qp) {
        for vector in [&mut self.sign, &mut self.point.w, &mut self.values, &mut self.step] {
            vector.clear();
            vector.resize(qp.size(), 0.0);
        }
        self.point.x.clear();
        self.point.x.resize(qp.n(), 0.0);
        self.low.clear();
    }

    /// Starts from the anchor, with the held variables on their bounds.
    pub fn enter(&mut self, qp: &Qp, anchor: &Point) {
        self.point.set(anchor);
        self.low.fill(0.0);
        self.hold(qp);
    }

    /// Puts the held variables on their bounds, and zeroes the multipliers of the free rows.
    pub fn hold(&mut self, qp: &Qp) {
        let n = qp.n();
        let Point { x, w } = &mut self.point;
        vectorized!({
            let lower = &qp.lower[..n];
            let upper = &qp.upper[..n];
            let sign = &self.sign[..n];
            for (j, x) in x[..n].iter_mut().enumerate() {
                let held = bound(sign[j], lower[j], upper[j]);
                *x = if sign[j] == 0.0 { *x } else { held };
            }
            for (y, &sign) in w[n..].iter_mut().zip(&self.sign[n..]) {
                *y = if sign == 0.0 { 0.0 } else { *y };
            }
            for (low, &sign) in self.low.iter_mut().zip(sign) {
                *low = if sign == 0.0 { *low } else { 0.0 };
            }
        })
    }

    /// Takes the step in the free variables and in the multipliers of the held rows.
    pub fn advance(&mut self) {
        let n = self.point.x.len();
        let Point { x, w } = &mut self.point;
        vectorized!({
            let steps = self.step.iter().zip(&self.sign);
            let steps = steps.map(|(&step, &sign)| if sign == 0.0 { step } else { 0.0 });
            if self.low.is_empty() {
                x.iter_mut().zip(steps).for_each(|(x, step)| *x += step);
            } else {
                for ((x, low), step) in x.iter_mut().zip(&mut self.low).zip(steps) {
                    let (sum, lost) = two_sum(*x, step);
                    (*x, *low) = two_sum(sum, lost + *low);
                }
            }
            for ((y, &step), &sign) in w[n..].iter_mut().zip(&self.step[n..]).zip(&self.sign[n..]) {
                *y -= if sign == 0.0 { 0.0 } else { step };
            }
        })
    }

    /// Finds the values and the residual in the working precision, for a problem with no `R`.
    pub fn evaluate_plainly(&mut self, qp: &Qp) {
        let n = qp.n();
        let Self { sign, point, values, step, .. } = self;
        qp.product(&point.x, -1.0, point.y(), values);
        vectorized!({
            for (((value, residual), g), &sign) in
                values.iter_mut().zip(&mut *step).zip(&qp.g).zip(&*sign)
            {
                *value += g;
                *residual = if sign == 0.0 { -*value } else { 0.0 };
            }
            let bounds = qp.lower[n..].iter().zip(&qp.upper[n..]).zip(&sign[n..]);
            for ((residual, value), ((&lower, &upper), &sign)) in
                step[n..].iter_mut().zip(&values[n..]).zip(bounds)
            {
                let miss = bound(sign, lower, upper) - value;
                *residual = if sign == 0.0 { 0.0 } else { miss };
            }
        })
    }

    /// Finds them in twice the working precision.
    pub fn evaluate(&mut self, Data { qp, fit }: Data<'_>) {
        self.products.evaluate_finely(qp, fit, &self.point, &self.low);
        let n = qp.n();
        let Self { sign, values, step, products, .. } = self;
        vectorized!({
            values.iter_mut().zip(&products.sums).for_each(|(value, sum)| *value = sum.value());
            for ((residual, value), &sign) in step[..n].iter_mut().zip(&*values).zip(&*sign) {
                *residual = if sign == 0.0 { -value } else { 0.0 };
            }
            let bounds = qp.lower[n..].iter().zip(&qp.upper[n..]).zip(&sign[n..]);
            for ((residual, sum), ((&lower, &upper), &sign)) in
                step[n..].iter_mut().zip(&products.sums[n..]).zip(bounds)
            {
                let miss = -sum.minus(bound(sign, lower, upper));
                *residual = if sign == 0.0 { 0.0 } else { miss };
            }
        })
    }

    /// The value that the equation of entity `k` asks for.
    #[inline(always)]
    fn target(&self, qp: &Qp, k: usize) -> f64 {
        if k < qp.n() { 0.0 } else { bound(self.sign[k], qp.lower[k], qp.upper[k]) }
    }

    /// The multiplier of entity `k`, after an evaluation.
    pub fn multiplier(&self, k: usize) -> f64 {
        match self.sign[k] == 0.0 {
            true => 0.0,
            false if k < self.point.x.len() => self.values[k],
            false => self.point.w[k],
        }
    }

    /// The size of the unknowns, in the face's units.
    pub fn norm(&self, units: &Units) -> f64 {
        let n = self.point.x.len();
        vectorized!({
            let mut most = max_by(self.point.y(), &units.scale[n..], |y, scale| y.abs() / scale);
            for ((x, scale), &sign) in self.point.x.iter().zip(&units.scale).zip(&self.sign) {
                most = larger(most, if sign == 0.0 { x.abs() / scale } else { 0.0 });
            }
            most
        })
    }

    /// Sets the unknowns to zero.
    pub fn clear(&mut self, qp: &Qp) {
        self.point.x.fill(0.0);
        self.point.w.fill(0.0);
        self.low.fill(0.0);
        self.hold(qp);
    }

    /// Evaluates, and measures the residual by the strict check.
    pub fn check(&mut self, data: Data<'_>, units: &Units) -> Reached {
        let qp = data.qp;
        self.evaluate(data);
        self.allowances.measure(qp, &self.sign, &self.point, &self.products, units);
        let allowed = &self.allowances.allowed;
        let (dual, primal) = self.step.split_at(qp.n());
        vectorized!({
            let ratio = |residual: f64, allowed: f64| residual.abs() / allowed;
            let excess = PrimalDual {
                primal: max_by(primal, &allowed[qp.n()..], ratio),
                dual: max_by(dual, allowed, ratio),
            };
            Reached { excess, diverges: !(all_finite(&self.step) && all_finite(allowed)) }
        })
    }

    /// Corrects the point until it passes the strict check and the correction is negligible, or
    /// until the corrections no longer shrink. The values are then those of the point.
    pub fn refine(
        &mut self,
        data: Data<'_>,
        units: &Units,
        factors: &mut dyn FaceFactors,
        monitor: &mut dyn Monitor,
    ) -> Result<Reached, Status> {
        let qp = data.qp;
        let mut vanished = VANISHED * self.norm(units);
        let mut first = None;
        let mut last_residual = f64::INFINITY;
        let mut last_correction = f64::INFINITY;
        let mut next_correction = f64::INFINITY;
        let mut has_passed = false;
        let mut has_stalled = false;
        let mut corrections = 0;
        loop {
            let reached = self.check(data, units);
            let residual =
                vectorized!(max_by(&self.step, &units.scale, |r, scale| r.abs() * scale));
            let negligible =
                if self.resolves_zeros { FLOOR } else { NEGLIGIBLE } * self.norm(units);
            let passes = reached.excess.primal <= 1.0 && reached.excess.dual <= 1.0;
            // An equation that passes only by its floor gets one more correction.
            let is_settled = passes && (has_passed || self.passes_by_own_terms(units));
            let is_done = residual == 0.0 || (is_settled && next_correction <= negligible);
            if is_done || reached.diverges || corrections == MAX_CORRECTIONS {
                return Ok(reached);
            }
            self.solve(qp, factors, monitor);
            monitor.poll()?;
            let correction =
                vectorized!(max_by(&self.step, &units.scale, |step, scale| step.abs() / scale));
            let correction = if all_finite(&self.step) { correction } else { f64::INFINITY };
            let (first_residual, first_correction) = *first.get_or_insert((residual, correction));
            let is_slow = correction > 0.5 * last_correction;
            let stalls = is_slow && residual > 0.5 * last_residual;
            if is_settled && (correction <= negligible || is_slow) {
                return Ok(reached);
            }
            if (stalls && has_stalled) || !correction.is_finite() {
                let grows = correction > 4.0 * first_correction && residual > first_residual;
                return Ok(Reached { diverges: grows || !correction.is_finite(), ..reached });
            }
            self.advance();
            if vanished > 0.0 && self.norm(units) < vanished {
                self.clear(qp);
                vanished = 0.0;
            }
            if corrections > 0 {
                next_correction = correction * (correction / last_correction);
            }
            (last_residual, last_correction) = (residual, correction);
            has_passed = passes;
            has_stalled |= stalls;
            corrections += 1;
        }
    }

    fn passes_by_own_terms(&self, units: &Units) -> bool {
        let mut equations = self.step.iter().zip(&self.products.sums).enumerate();
        equations.all(|(k, (residual, sum))| {
            residual.abs() <= ROUNDING * sum.size || units.norm(k) > 0.0
        })
    }

    /// Turns the residual into its correction.
    fn solve(&mut self, qp: &Qp, factors: &mut dyn FaceFactors, monitor: &mut dyn Monitor) {
        let mut tail = Vec::new();
        if factors.is_extended() {
            for (k, (mut sum, residual)) in
                self.products.sums.iter().copied().zip(&self.step).enumerate()
            {
                sum.add(-1.0, self.target(qp, k));
                tail.push(if *residual == 0.0 { 0.0 } else { -sum.minus(-residual) });
            }
            factors.solve(qp, &mut tail, monitor);
        }
        factors.solve(qp, &mut self.step, monitor);
        self.step.iter_mut().zip(tail).for_each(|(step, tail)| *step += tail);
    }
}
