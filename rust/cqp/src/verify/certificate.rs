//! The tests for infeasibility and unboundedness.
//!
//! Both compare each entry of a residual with the terms that it sums, so units have no say.

use super::tolerances::ROUNDING;
use crate::model::compensated::CompensatedSum;
use crate::model::vector::{all_finite, larger, norm_inf, vectorized};
use crate::model::{Fit, Qp, Tolerance};
use crate::transform::reformulation::is_negligible;

/// The largest residual of a certificate, relative to the terms that it sums.
const ACCURACY: f64 = 1e-9;
/// A relative residual this small is as good as doubles allow.
const NOISE: f64 = 1e-14;

/// What a certificate proves must exceed what its residual could hide by this factor.
const MARGIN: f64 = 1e4;
/// Unless its residual is noise, a certificate must rule out every point with a 1-norm up to this.
const RADIUS: f64 = 1e7;
/// The largest error of a ray, relative to the terms that it sums.
const RAY_ACCURACY: f64 = 1e-3 * ACCURACY;
/// Entries of an approximate certificate below each of these fractions of its largest are tried as
/// noise.
const NOISE_LEVELS: &[f64] = &[1e-4, 1e-7, 1e-10, 1e-13, 0.0];

/// A checked proof of infeasibility: `Aᵀy + z = 0` while the multipliers' support on the bounds is
/// positive.
pub(crate) struct Farkas {
    /// `z` then `y`, with a largest entry of about 1.
    w: Vec<f64>,
    decisive: bool,
}

impl Farkas {
    /// `z` then `y`.
    pub fn multipliers(&self) -> &[f64] {
        &self.w
    }

    pub fn into_multipliers(self) -> Vec<f64> {
        self.w
    }

    /// Whether it also rules out every point that passes the primal check, not only the exactly
    /// feasible ones.
    pub fn is_decisive(&self) -> bool {
        self.decisive
    }

    /// Completes and checks the multipliers `y`. `x` is a point that comes close to being feasible.
    pub fn check(qp: &Qp, y: &[f64], x: &[f64], tolerance: Tolerance) -> Option<Self> {
        let n = qp.n();
        let most = norm_inf(y);
        if !all_finite(y) || !most.is_normal() {
            return None;
        }
        let mut w = vec![0.0; qp.size()];
        let unit = most.log2().floor().exp2();
        for (k, &y) in (n..).zip(y) {
            let is_constraint = qp.pushed_bound(k, y).is_finite() && qp.caps.is_hard(k - n, y);
            w[k] = if is_constraint { y / unit } else { 0.0 };
        }
        let (z, y) = w.split_at_mut(n);
        let mut support = CompensatedSum::default();
        let mut relative = 0.0;
        let mut absolute = 0.0;
        let mut hidden = 0.0;
        let mut product_size = 0.0;
        let row_norms = qp.a.row_norms();
        let mut neglects = false;
        vectorized!(for (j, z) in z.iter_mut().enumerate() {
            let sum = qp.a.col(j).compensated_dot(y);
            let value = -sum.value();
            let bound = qp.pushed_bound(j, -sum.value());
            // A distant bound would turn noise into a large negative support.
            let is_noise =
                value.abs() <= ACCURACY * sum.size && bound.abs() > MARGIN * (1.0 + x[j].abs());
            if bound.is_finite() && !is_noise {
                *z = value;
                support.add(value, bound);
            } else if value != 0.0 {
                let negligible =
                    qp.a.col(j).iter().filter(|&(i, v)| is_negligible(v, row_norms[i]));
                let negligible: f64 = negligible.map(|(i, v)| (v * y[i]).abs()).sum();
                if negligible > 0.0 && value.abs() <= negligible + NOISE * sum.size {
                    neglects = true;
                } else {
                    relative = larger(relative, value.abs() / sum.size);
                }
                absolute = larger(absolute, value.abs());
                hidden += (value * x[j]).abs();
            }
            product_size += sum.size * x[j].abs();
        });
        let mut allowed = 0.0;
        for ((k, &y), norm) in (n..).zip(&*y).zip(row_norms).filter(|entry| *entry.0.1 != 0.0) {
            support.add(y, qp.pushed_bound(k, y));
            allowed += y.abs() * tolerance.absolute * if norm > 0.0 { norm.min(1.0) } else { 1.0 };
        }
        let proved = support.value();
        let rounding_size = support.size + product_size;
        let sound = relative <= ACCURACY
            && proved > MARGIN * (hidden + relative * support.size) + f64::EPSILON * rounding_size
            && ((relative <= NOISE && !neglects) || proved >= RADIUS * absolute);
        sound.then_some(Self { w, decisive: proved > allowed + tolerance.relative * rounding_size })
    }

    /// Carries a certificate for `qp` with its origin at `centre` over to `qp` itself, unless the
    /// rounding of its data could explain what it proves.
    pub fn translated(self, qp: &Qp, centre: &[f64], tolerance: Tolerance) -> Option<Self> {
        let mut support = CompensatedSum::default();
        let y = &self.w[qp.n()..];
        for (k, &w) in self.w.iter().enumerate().filter(|entry| *entry.1 != 0.0) {
            support.add(w, qp.pushed_bound(k, w));
        }
        let product_size: f64 = centre
            .iter()
            .enumerate()
            .map(|(j, t)| t.abs() * qp.a.col(j).compensated_dot(y).size)
            .sum();
        let proved = support.value();
        let rounding_size = support.size + product_size;
        let decisive = self.decisive && proved > tolerance.relative * rounding_size;
        (proved > f64::EPSILON * rounding_size).then_some(Self { decisive, ..self })
    }
}

/// A checked direction `d` along which the objective falls without limit: `Hd = 0`, `gᵀd < 0`, and
/// no bound stands in the way. A soft bound whose cost is linear adds that to the slope.
pub(crate) struct Ray {
    direction: Vec<f64>,
    /// What the soft rows pay for a unit step.
    payment: CompensatedSum,
}

impl Ray {
    pub fn check(qp: &Qp, fit: Option<&Fit>, ray: Vec<f64>) -> Option<Self> {
        let n = qp.n();
        let blocked =
            |k: usize, change: f64| change != 0.0 && qp.pushed_bound(k, -change).is_finite();
        if !all_finite(&ray) || (0..n).any(|j| blocked(j, ray[j])) {
            return None;
        }
        let mut sums = vec![CompensatedSum::default(); qp.size()];
        qp.compensated_product(&ray, &vec![0.0; qp.m()], &mut sums);
        sums.extend(fit.iter().flat_map(|fit| fit.product(&ray, 0.0, &fit.d)));
        // A product that overflows leaves NaN, which no comparison below would notice.
        if !sums.iter().all(|sum| sum.size.is_finite()) {
            return None;
        }
        let side = |k: usize| qp.caps.side(k - n, -sums[k].value());
        let is_priced = |&k: &usize| !qp.caps.is_empty() && side(k).is_linear();
        let met = (n..qp.size()).filter(|&k| blocked(k, sums[k].value()));
        let mut payment = CompensatedSum::default();
        for k in met.clone().filter(is_priced) {
            payment.add(side(k).cap, sums[k].value().abs());
        }
        let rows = met.filter(|k| !is_priced(k)).map(|k| sums[k]);
        let flatness =
            (0..n).map(|j| qp.h.compensated_dot(j, &ray)).chain(sums[qp.size()..].iter().copied());
        let relative = rows
            .chain(flatness)
            .fold(f64::EPSILON, |most, sum| larger(most, sum.value().abs() / sum.size));
        let ray = Self { direction: ray, payment };
        let slope = ray.slope(qp);
        (relative <= RAY_ACCURACY && -slope.value() > MARGIN * relative * slope.size).then_some(ray)
    }

    fn slope(&self, qp: &Qp) -> CompensatedSum {
        let mut slope = CompensatedSum::dot(&qp.g, &self.direction);
        slope.merge(self.payment);
        slope
    }

    /// Carries a ray of `qp` with another origin over to `qp` itself, unless the rounding of `g`
    /// could explain its slope.
    pub fn translated(self, qp: &Qp) -> Option<Self> {
        let slope = self.slope(qp);
        (-slope.value() > ROUNDING * slope.size).then_some(self)
    }

    pub fn into_direction(self) -> Vec<f64> {
        self.direction
    }
}

/// The distinct vectors that `values` gives when its smallest entries are taken for noise, the
/// sparsest first.
pub(super) fn sparsified(values: &[f64]) -> impl Iterator<Item = Vec<f64>> + '_ {
    let most = norm_inf(values);
    let mut count = 0;
    NOISE_LEVELS.iter().filter_map(move |level| {
        let kept = values.iter().filter(|value| value.abs() > level * most).count();
        let is_new = kept > std::mem::replace(&mut count, kept);
        is_new.then(|| {
            values
                .iter()
                .map(|&value| if value.abs() > level * most { value } else { 0.0 })
                .collect()
        })
    })
}
