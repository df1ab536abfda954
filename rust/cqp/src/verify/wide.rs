//! The strict check in a precision beyond double, on the caller's own digits.

use super::stability::Allowances;
use super::{Products, Units};
use crate::model::compensated::CompensatedSum;
use crate::model::vector::{larger, vectorized};
use crate::model::wide::{Wide, WideQp};
use crate::model::{Point, Qp, Residuals};

#[derive(Clone, Default)]
pub(crate) struct WidePoint {
    pub x: Vec<Wide>,
    pub y: Vec<Wide>,
    /// `(Hx + g − Aᵀy, Ax)`.
    pub values: Vec<Wide>,
    /// How far each condition may be missed.
    pub allowed: Vec<f64>,
}

impl WidePoint {
    pub fn new(point: &Point) -> Self {
        let widened = |values: &[f64]| values.iter().map(|&value| Wide::from(value)).collect();
        Self { x: widened(&point.x), y: widened(point.y()), ..Self::default() }
    }

    /// Finds the values and the allowances. `qp` is the problem in doubles, and the `units` are
    /// those of the face with this `sign`.
    pub fn evaluate(&mut self, wide: &WideQp, qp: &Qp, sign: &[f64], units: &Units) {
        let Self { x, y, values, .. } = self;
        let n = x.len();
        values.clone_from(&wide.g);
        values.resize(qp.size(), Wide::default());
        let mut products = Products::default();
        products.sums.extend(values.iter().map(|value| CompensatedSum::new(value.high())));
        vectorized!({
            let sums = &mut products.sums;
            for &(i, j, entry) in &wide.h {
                add_term(values, sums, i as usize, entry, x[j as usize]);
                if i != j {
                    add_term(values, sums, j as usize, entry, x[i as usize]);
                }
            }
            for &(i, j, entry) in &wide.a {
                add_term(values, sums, n + i as usize, entry, x[j as usize]);
                add_term(values, sums, j as usize, -entry, y[i as usize]);
            }
            values.iter_mut().for_each(|value| *value = value.sum());
        });
        let mut allowances =
            Allowances { allowed: std::mem::take(&mut self.allowed), ..Allowances::default() };
        allowances.measure(qp, sign, &self.rounded(), &products, units);
        self.allowed = allowances.allowed;
        // Half is left for the rounding to the caller's type.
        self.allowed.iter_mut().for_each(|allowed| *allowed *= 0.5 * wide.epsilon / f64::EPSILON);
    }

    /// The nearest doubles, without `z`.
    pub fn rounded(&self) -> Point {
        let high = |values: &[Wide]| values.iter().map(|value| value.high()).collect::<Vec<_>>();
        Point { x: high(&self.x), w: [vec![0.0; self.x.len()], high(&self.y)].concat() }
    }

    /// How far entity `k` is inside the bound on this `side`.
    pub fn slack(&self, wide: &WideQp, k: usize, side: f64) -> f64 {
        side * self.x.get(k).unwrap_or(&self.values[k]).minus(wide.pushed_bound(k, side))
    }

    /// The multiplier of variable `j`: the whole gradient if that pushes it on a bound where it is.
    pub fn z(&self, wide: &WideQp, j: usize) -> Wide {
        let gradient = self.values[j];
        if self.x[j] == wide.pushed_bound(j, gradient.high()) { gradient } else { Wide::default() }
    }

    /// The largest errors of an evaluated point, and the largest as a multiple of its allowance.
    pub fn errors(&self, wide: &WideQp) -> (Residuals, f64) {
        let mut errors = Residuals::default();
        let mut excess = 0.0;
        for (k, (value, allowed)) in self.values.iter().zip(&self.allowed).enumerate() {
            let outside = larger(-self.slack(wide, k, 1.0), -self.slack(wide, k, -1.0));
            errors.primal = larger(errors.primal, outside);
            let miss = match k.checked_sub(self.x.len()).map(|i| self.y[i].high()) {
                None if outside > 0.0 => f64::INFINITY,
                None => {
                    errors.dual = larger(errors.dual, value.minus(self.z(wide, k)).abs());
                    value.minus(self.z(wide, k)).abs()
                }
                Some(0.0) => outside,
                Some(y) => {
                    errors.gap += (y * self.slack(wide, k, y.signum())).abs();
                    larger(outside, self.slack(wide, k, y.signum()).abs())
                }
            };
            excess = if value.high().is_finite() && allowed.is_finite() {
                larger(excess, miss / allowed)
            } else {
                f64::INFINITY
            };
        }
        (errors, excess)
    }
}

#[inline(always)]
fn add_term(values: &mut [Wide], sums: &mut [CompensatedSum], k: usize, entry: Wide, factor: Wide) {
    if factor.high() != 0.0 {
        values[k].add_product(entry, factor);
        sums[k].size += (entry.high() * factor.high()).abs();
    }
}
