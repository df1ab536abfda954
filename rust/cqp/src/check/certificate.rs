//! The tests for infeasibility and unboundedness.
//!
//! Both compare each entry of a residual with the terms that it sums, so units have no say.

use super::Tolerance;
use crate::problem::Qp;
use crate::vector::{Exact, all_finite, larger, norm_inf, vectorized};

/// The largest residual of a certificate, relative to the terms that it sums.
const ACCURACY: f64 = 1e-9;
/// A relative residual this small is as good as doubles allow.
const NOISE: f64 = 1e-14;
/// An entry of `A` this small beside the largest in its row is the dust of an earlier computation, as
/// `cos(π/2)` leaves.
const NEGLIGIBLE_ENTRY: f64 = 4.0 * f64::EPSILON;
/// What a certificate proves must exceed what its residual could hide by this factor.
const MARGIN: f64 = 1e4;
/// Unless its residual is noise, a certificate must rule out every point with a 1-norm up to this.
const RADIUS: f64 = 1e7;

/// Whether a certificate may neglect this entry of `A`, given the largest magnitude in its row.
#[inline(always)]
pub(crate) fn is_dust(entry: f64, row_norm: f64) -> bool {
    entry.abs() <= NEGLIGIBLE_ENTRY * row_norm
}

/// A checked proof of infeasibility: `Aᵀy + z = 0` while the multipliers' support on the bounds is positive.
pub(crate) struct Farkas {
    /// `z` then `y`, with a largest entry of about 1.
    pub w: Vec<f64>,
    /// Whether it also rules out every point that passes the primal check, not only the exactly
    /// feasible ones.
    pub decisive: bool,
}

impl Farkas {
    /// Completes and checks the multipliers `y`. `x` is a point that comes close to being feasible.
    pub fn check(qp: &Qp, y: &[f64], x: &[f64], tolerance: Tolerance) -> Option<Self> {
        let (n, most) = (qp.n(), norm_inf(y));
        if !all_finite(y) || !most.is_normal() {
            return None;
        }
        let (mut w, unit) = (vec![0.0; qp.size()], most.log2().floor().exp2());
        for (k, &y) in (n..).zip(y) {
            w[k] = if qp.pushed_bound(k, y).is_finite() { y / unit } else { 0.0 };
        }
        let (z, y) = w.split_at_mut(n);
        let mut support = Exact::default();
        let (mut relative, mut absolute, mut hidden, mut reach) = (0.0, 0.0, 0.0, 0.0);
        let (row_norms, mut neglects) = (qp.a.row_norms(), false);
        vectorized!(for (j, z) in z.iter_mut().enumerate() {
            let sum = qp.a.col(j).exact_dot(y);
            let (value, bound) = (-sum.value(), qp.pushed_bound(j, -sum.value()));
            // A distant bound would turn noise into a large negative support.
            let is_noise = value.abs() <= ACCURACY * sum.size && bound.abs() > MARGIN * (1.0 + x[j].abs());
            if bound.is_finite() && !is_noise {
                *z = value;
                support.add(value, bound);
            } else if value != 0.0 {
                let dust = qp.a.col(j).iter().filter(|&(i, v)| is_dust(v, row_norms[i]));
                let dust: f64 = dust.map(|(i, v)| (v * y[i]).abs()).sum();
                if dust > 0.0 && value.abs() <= dust + NOISE * sum.size {
                    neglects = true;
                } else {
                    relative = larger(relative, value.abs() / sum.size);
                }
                absolute = larger(absolute, value.abs());
                hidden += (value * x[j]).abs();
            }
            reach += sum.size * x[j].abs();
        });
        let mut allowed = 0.0;
        for ((k, &y), norm) in (n..).zip(&*y).zip(row_norms).filter(|entry| *entry.0.1 != 0.0) {
            support.add(y, qp.pushed_bound(k, y));
            allowed += y.abs() * tolerance.absolute * if norm > 0.0 { norm.min(1.0) } else { 1.0 };
        }
        let proved = support.value();
        let doubt = hidden + relative * support.size + f64::EPSILON * (support.size + reach);
        let sound = relative <= ACCURACY
            && proved > MARGIN * doubt
            && ((relative <= NOISE && !neglects) || proved >= RADIUS * absolute);
        sound.then_some(Self { w, decisive: proved > allowed + tolerance.relative * support.size })
    }
}

/// Whether the objective falls without limit along `ray`: `Hd = 0`, `gᵀd < 0`, and no bound stands in
/// the way.
pub(crate) fn check_ray(qp: &Qp, ray: &[f64]) -> bool {
    let n = qp.n();
    let blocked = |k: usize, change: f64| change != 0.0 && qp.pushed_bound(k, -change).is_finite();
    if !all_finite(ray) || (0..n).any(|j| blocked(j, ray[j])) {
        return false;
    }
    let mut sums = vec![Exact::default(); qp.size()];
    qp.exact_product(ray, &vec![0.0; qp.m()], &mut sums);
    let rows = (n..qp.size()).filter(|&k| blocked(k, sums[k].value())).map(|k| sums[k]);
    let flatness = (0..n).map(|j| qp.h.exact_dot(j, ray));
    let relative =
        rows.chain(flatness).fold(f64::EPSILON, |most, sum| larger(most, sum.value().abs() / sum.size));
    let slope = Exact::dot(&qp.g, ray);
    relative <= 1e-3 * ACCURACY && -slope.value() > MARGIN * relative * slope.size
}
