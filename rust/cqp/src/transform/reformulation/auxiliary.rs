//! Linear programs that yield a certificate where the iterates did not. Both always have a
//! solution.
//!
//! - *Elastic*: minimise `Σ(p + q)` with `c_l ≤ Ax + p − q ≤ c_u` and `p, q ≥ 0`. If the optimum is
//!   positive, its multipliers prove infeasibility.
//! - *Ray*: minimise `gᵀd` with `Hd = 0`, `|d| ≤ 1`, and `d` and `Ad` never moving towards a finite
//!   bound. If the optimum is negative, `d` is a ray.

use std::sync::Arc;

use super::{Map, Reformulation};
use crate::model::matrix::Hessian;
use crate::model::vector::typical;
use crate::model::{Monitor, Qp};
use crate::transform::scaling::{Equilibration, Scaling};
use crate::{Matrix, Status};

/// An entry of `A` this small beside the largest in its row is left over from an earlier
/// computation, as `cos(π/2)` is.
const NEGLIGIBLE_ENTRY: f64 = 4.0 * f64::EPSILON;

/// Whether a certificate may neglect this entry of `A`, given the largest magnitude in its row.
#[inline(always)]
pub(crate) fn is_negligible(entry: f64, row_norm: f64) -> bool {
    entry.abs() <= NEGLIGIBLE_ENTRY * row_norm
}

/// The problem in equilibrated units, without its soft bounds and the entries of `A` that a
/// certificate may neglect. The elastic problem would lean on those, unless their variables have
/// both bounds.
pub(crate) fn equilibrated(qp: &Qp, monitor: &mut dyn Monitor) -> Result<Reformulation, Status> {
    let qp = &*qp.hard_part();
    let norms = qp.a.row_norms();
    let mut a = Matrix::clone(&qp.a);
    for j in (0..qp.n()).filter(|&j| (qp.upper[j] - qp.lower[j]).is_infinite()) {
        for (value, &i) in a.val[qp.a.span(j)].iter_mut().zip(qp.a.col(j).row) {
            if is_negligible(*value, norms[i as usize]) {
                *value = 0.0;
            }
        }
    }
    let pruned = Qp { a: Arc::new(a.canonical()), ..qp.clone() };
    let scaling = Scaling::new(&pruned, Equilibration::Automatic, monitor)?;
    Ok(Reformulation { qp: scaling.apply(pruned, None), map: Map::Scaled(scaling.unit) })
}

impl Reformulation {
    /// The elastic problem of this one, in the same units.
    pub fn elastic(self) -> Self {
        Self { qp: elastic(&self.qp), ..self }
    }

    /// The same where each row's violation has a price, and may be at most its cap. Both are in the
    /// original's units.
    pub fn priced(self, prices: &[f64], caps: &[f64]) -> Self {
        let n = self.qp.n();
        let mut form = self.elastic();
        let Self { qp, map } = &mut form;
        for j in n..qp.n() {
            let i = qp.a.col(j).row[0] as usize;
            let unit = if let Map::Scaled(unit) = map { unit[n + i] } else { 1.0 };
            qp.upper[j] = caps[i] / unit;
            qp.g[j] = if caps[i] > 0.0 { prices[i] * unit } else { 0.0 };
        }
        let middle = typical(qp.g.iter().copied()).unwrap_or(1.0);
        qp.g.iter_mut().for_each(|g| *g /= middle);
        form
    }

    /// Its ray problem.
    pub fn ray(self) -> Self {
        Self { qp: ray(&self.qp), ..self }
    }
}

pub(crate) fn linear(a: Matrix, g: Vec<f64>, lower: Vec<f64>, upper: Vec<f64>) -> Qp {
    Qp {
        caps: Default::default(),
        h: Arc::new(Hessian::from_diagonal(vec![0.0; g.len()])),
        a: Arc::new(a),
        g,
        f: 0.0,
        lower,
        upper,
    }
}

fn elastic(qp: &Qp) -> Qp {
    let n = qp.n();
    let mut a = Matrix::clone(&qp.a);
    for i in 0..qp.m() {
        for (sign, _) in [(1.0, qp.lower[n + i]), (-1.0, qp.upper[n + i])]
            .into_iter()
            .filter(|side| side.1.is_finite())
        {
            a.push(i, sign);
            a.close_column();
        }
    }
    let extra = a.ncols() - n;
    let widened =
        |bounds: &[f64], own: f64| [&bounds[..n], &vec![own; extra], &bounds[n..]].concat();
    linear(
        a,
        [vec![0.0; n], vec![1.0; extra]].concat(),
        widened(&qp.lower, 0.0),
        widened(&qp.upper, f64::INFINITY),
    )
}

fn ray(qp: &Qp) -> Qp {
    let (n, m) = (qp.n(), qp.m());
    let mut a = Matrix::with_capacity(m + n, n, qp.nnz() + n);
    for j in 0..n {
        qp.a.col(j)
            .iter()
            .chain(qp.h.col(j).map(|(i, v)| (m + i, v)))
            .for_each(|(i, v)| a.push(i, v));
        a.close_column();
    }
    let cone = |bounds: &[f64]| {
        let limit = |(k, bound): (usize, &f64)| match bound.is_finite() {
            true => 0.0,
            false if k < n => bound.signum(),
            false => *bound,
        };
        bounds.iter().enumerate().map(limit).chain(std::iter::repeat_n(0.0, n)).collect()
    };
    linear(a, qp.g.clone(), cone(&qp.lower), cone(&qp.upper))
}
