//! The strict check, of fits and derivatives: backward stability, entry by entry, with no absolute
//! tolerance.
//!
//! A small gradient does not show that `x` fits `R` and `d`, since its terms `|R|ᵀ|R||x|` are large
//! enough to hide a wrong `x`. So a fit needs a *witness* `r`, with
//!
//! ```text
//! ‖r − (Rx − d)‖ ≤ ε ‖|R||x| + |d|‖        |Rᵀr + Hx + g − Aᵀy − z|ⱼ ≤ ε (‖Rⱼ‖‖r‖ + other terms)
//! ```
//!
//! for a small multiple `ε` of the rounding. Then `x` is exact for data that differ from each
//! column of `R`, and from `d`, by that fraction of their lengths.
//!
//! N. Higham, "Accuracy and stability of numerical algorithms", SIAM (2002), chapter 20.

use super::give::Give;
use super::products::Products;
use super::tolerances::ROUNDING;
use super::units::Units;
use crate::model::compensated::CompensatedSum;
use crate::model::vector::{larger, norm_2, vectorized};
use crate::model::{Fit, Point, Qp, Tolerance};

/// A refined point may exceed its allowances by this factor. Rank is decided within it.
pub(crate) const SLACK: f64 = 32.0;
/// An equation whose terms all vanish can be met only to this fraction of the largest unknown.
pub(crate) const FLOOR: f64 = 1e-18;

/// What shows that a fit is backward stable.
#[derive(Clone, Copy)]
pub(crate) struct Witness<'a> {
    /// If it is absent, the point's own residual serves.
    pub residual: Option<&'a [f64]>,
    /// The held entities, and the units of their face.
    pub sign: &'a [f64],
    pub units: &'a Units,
    /// The multiple of the allowances that passes.
    pub slack: f64,
    /// A proven lower bound on the singular values of `R` with unit columns, or zero. A gradient
    /// over this bounds the change of `d` that removes it.
    pub least_singular_value: f64,
}

/// How far each condition may be missed: that of a variable's gradient, and that of a row's value.
#[derive(Default)]
pub(crate) struct Allowances {
    pub allowed: Vec<f64>,
    /// A floor for all of them, in the face's units. On a singular face the rounding of the
    /// right-hand side has no solution, and it spreads over the equations.
    pub least: f64,
    /// That with the part of the largest unknown that no equation resolves.
    pub floor: f64,
}

impl Allowances {
    pub fn measure(
        &mut self,
        qp: &Qp,
        sign: &[f64],
        point: &Point,
        products: &Products,
        units: &Units,
    ) {
        let n = qp.n();
        let residual = norm_2(&products.residual);
        let (own, of_rows) = units.scale.split_at(n);
        let (top, ax) = products.sums.split_at(n);
        self.allowed.resize(qp.size(), 0.0);
        vectorized!({
            let mut primal = 0.0;
            let mut dual = residual;
            for (((x, g), scale), &sign) in point.x.iter().zip(&qp.g).zip(own).zip(sign) {
                primal = larger(primal, if sign == 0.0 { x.abs() / scale } else { 0.0 });
                dual = larger(dual, if sign == 0.0 { g.abs() * scale } else { 0.0 });
            }
            for (((sum, y), scale), &sign) in ax.iter().zip(point.y()).zip(of_rows).zip(&sign[n..])
            {
                primal = larger(primal, if sign == 0.0 { 0.0 } else { sum.size * scale });
                dual = larger(dual, y.abs() / scale);
            }
            let floor = |share: f64| FLOOR * (dual + share * primal) + self.least;
            self.floor = floor(1.0);
            for ((allowed, sum), scale) in
                self.allowed.iter_mut().zip(&products.sums).zip(&units.scale)
            {
                *allowed = ROUNDING * sum.size + self.floor / scale;
            }
            // Twice the working precision leaves this much of a residual that vanishes.
            let least_residual = residual + SLACK * f64::EPSILON * products.fit_size;
            for (j, norm) in units.norms.iter().enumerate().filter(|column| *column.1 > 0.0) {
                // Against the curvature of R, a floor from x would be magnified twice by the
                // condition number. So only the share of H has one.
                let floor = floor(qp.h.diag[j].abs() * own[j] * own[j]) / own[j];
                self.allowed[j] = ROUNDING * (top[j].size + norm * least_residual) + floor;
            }
        })
    }

    /// The largest miss of the optimality conditions, as a multiple of its allowance.
    pub fn excess<'a>(
        &self,
        qp: &Qp,
        point: &Point,
        sums: impl Iterator<Item = &'a CompensatedSum>,
    ) -> f64 {
        let mut excess = 0.0;
        for (k, (sum, allowed)) in sums.zip(&self.allowed).enumerate() {
            let miss = match point.x.get(k) {
                Some(&x) if x == qp.pushed_bound(k, sum.value()) => 0.0,
                Some(_) => sum.value().abs(),
                None if point.w[k] != 0.0 => sum.minus(qp.pushed_bound(k, point.w[k])).abs(),
                None => larger(sum.minus(qp.upper[k]), -sum.minus(qp.lower[k])),
            };
            if !(allowed.is_finite() && sum.size.is_finite()) || miss.is_nan() {
                return f64::INFINITY;
            }
            excess = larger(excess, miss / allowed);
        }
        excess
    }
}

/// Whether a point, whose `products` are given and get spoilt, is a backward stable fit.
pub(super) fn is_stable(
    qp: &Qp,
    fit: &Fit,
    point: &Point,
    products: &mut Products,
    witness: Witness<'_>,
) -> bool {
    let rounding = ROUNDING * products.fit_size;
    products.narrow();
    if let Some(residual) = witness.residual {
        let misses: Vec<f64> =
            residual.iter().zip(&products.residual).map(|(a, b)| a - b).collect();
        let miss = norm_2(&misses);
        if !miss.le(&(witness.slack * rounding)) {
            return false;
        }
        // So small a change cannot turn the push of such a variable on its bound.
        let is_settled = |j: usize, gradient: f64| {
            let most = witness.units.norms.get(j).map_or(f64::INFINITY, |norm| 2.0 * norm * miss);
            gradient.abs() > most && point.x[j] == qp.pushed_bound(j, gradient)
        };
        products.evaluate_with(qp, fit, point, residual, is_settled);
    }
    let mut allowances = Allowances::default();
    allowances.measure(qp, witness.sign, point, products, witness.units);
    let through_d = SLACK * rounding * witness.least_singular_value / (qp.n() as f64).sqrt();
    for (allowed, norm) in allowances.allowed.iter_mut().zip(&witness.units.norms) {
        *allowed += through_d * norm / witness.slack;
    }

    let (gradient, ax) = products.sums.split_at(qp.n());
    let scales = &witness.units.scale[qp.n()..];
    let floor = witness.slack * allowances.floor;
    let mut give = Give::default();
    give.measure(qp, ax, point.y(), |i| {
        [floor / scales[i], floor * scales[i]]
            .map(|absolute| Tolerance { absolute, relative: witness.slack * ROUNDING })
    });
    for ((allowed, row), own) in allowances.allowed[qp.n()..].iter_mut().zip(give.rows(ax)).zip(ax)
    {
        *allowed += ROUNDING * (row.size - own.size);
    }
    give.totals.dual.excess <= 1.0
        && give.totals.complementarity == 0.0
        && allowances.excess(qp, point, gradient.iter().chain(give.rows(ax))) <= witness.slack
}
