//! The test for success: primal residual, dual residual and duality gap.

use super::Tolerances;
use crate::problem::{Point, Qp};
use crate::vector::{Exact, all_finite, clip, larger, sum_by, vectorized};

/// A gap, or a dual residual times `x`, above this fraction of the objective's terms is strained. Here
/// `xᵀHx` is one term.
const STRAIN: f64 = 1e-7;

/// The errors of a point: primal, dual and gap.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Errors {
    /// The largest entry of each.
    pub absolute: [f64; 3],
    /// The largest of each as a multiple of its tolerance.
    pub excess: [f64; 3],
    /// Whether the errors are small only beside huge terms that cancel, as they are far out along a ray.
    pub strained: bool,
}

impl Errors {
    pub const UNKNOWN: Self =
        Self { absolute: [f64::INFINITY; 3], excess: [f64::INFINITY; 3], strained: false };

    pub fn is_feasible(&self) -> bool {
        self.excess[0] <= 1.0
    }

    pub fn is_optimal(&self) -> bool {
        self.worst() <= 1.0
    }

    pub fn worst(&self) -> f64 {
        self.excess.into_iter().fold(0.0, larger)
    }

    #[inline(always)]
    fn note(&mut self, kind: usize, error: f64, allowed: f64) {
        self.absolute[kind] = larger(self.absolute[kind], error);
        if error > self.excess[kind] * allowed {
            self.excess[kind] = error / allowed;
        }
    }
}

pub(crate) struct Checker {
    pub tolerances: Tolerances,
    /// Whether a zero in `z` must stay zero.
    pub keeps_zeros: bool,
    sums: Vec<Exact>,
}

impl Checker {
    pub fn new(qp: &Qp, tolerances: Tolerances) -> Self {
        Self { tolerances, keeps_zeros: false, sums: vec![Exact::default(); qp.size()] }
    }

    /// Tidies a point, writes `c = Ax`, and measures the errors of exactly what is then there.
    ///
    /// Tidying moves `x` inside its bounds, drops multipliers on absent bounds, and lets `z` take up
    /// the dual residual where `x` is on a bound.
    pub fn check(&mut self, qp: &Qp, point: &mut Point, c: &mut [f64]) -> Errors {
        let n = qp.n();
        if !(all_finite(&point.x) && all_finite(&point.w)) {
            return Errors::UNKNOWN;
        }
        for (x, (&lower, &upper)) in point.x.iter_mut().zip(qp.lower.iter().zip(&qp.upper)) {
            *x = clip(*x, lower, upper);
        }
        for (k, w) in point.w.iter_mut().enumerate() {
            // Adding zero turns -0 into 0.
            *w = if qp.pushed_bound(k, *w).is_infinite() { 0.0 } else { *w + 0.0 };
        }
        let mut gap = qp.exact_product(&point.x, point.y(), &mut self.sums);
        let Tolerances { primal, dual, gap: gap_tolerance, .. } = self.tolerances;
        let mut errors = Errors { absolute: [0.0; 3], excess: [0.0; 3], strained: false };
        let (mut total_size, mut dual_work) = (0.0, 0.0);
        let slope_size = sum_by(&qp.g, &point.x, |g, x| (g * x).abs());
        let net_size = gap.value().abs() + slope_size;
        let is_swamped = slope_size > 0.0 && f64::EPSILON * gap.size > gap_tolerance.absolute + net_size;
        vectorized!(for (k, (sum, w)) in self.sums.iter().zip(&mut point.w).enumerate() {
            total_size += sum.size;
            if k < n {
                let (x, rest) = (point.x[k], sum.value());
                let distance = (x - qp.pushed_bound(k, rest)).abs();
                if (distance == 0.0 && !self.keeps_zeros) || (*w * rest > 0.0 && distance <= x.abs()) {
                    *w = rest;
                }
                // A multiplier that is only rounding would be magnified in the gap by a distant bound.
                if w.abs() <= 0.5 * super::ROUNDING * sum.size && x != qp.pushed_bound(k, *w) {
                    *w = 0.0;
                }
                let residual = sum.minus(*w).abs();
                errors.note(1, residual, dual.at(sum.size + w.abs()));
                if residual > dual.absolute {
                    dual_work += residual * x.abs();
                }
            } else {
                c[k - n] = sum.value();
                errors.note(
                    0,
                    larger(larger(0.0, sum.minus(qp.upper[k])), -sum.minus(qp.lower[k])),
                    primal.at(sum.size),
                );
            }
            if *w != 0.0 {
                gap.add(-*w, qp.pushed_bound(k, *w));
            }
        });
        errors.note(2, gap.value().abs(), gap_tolerance.at(gap.size));
        let allowed =
            gap_tolerance.absolute + STRAIN.max(gap_tolerance.relative).max(dual.relative) * net_size;
        errors.strained = errors.is_optimal() && (is_swamped || gap.value().abs().max(dual_work) > allowed);
        if (total_size + gap.size).is_finite() { errors } else { Errors::UNKNOWN }
    }
}
