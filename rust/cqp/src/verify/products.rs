//! The matrix products of a point, in twice the working precision.

use crate::Matrix;
use crate::model::compensated::{CompensatedSum, CompensatedVector};
use crate::model::vector::vectorized;
use crate::model::{Fit, Point, Qp};

/// With this many entries for each variable, the products are formed a column at a time.
const DENSE_ENTRIES: usize = 12;
/// `Aᵀy` visits only the rows with a multiplier if at most one in this many has one.
const FEW_MULTIPLIERS: usize = 2;
/// Up to this many entries, a full matrix may be read across its columns.
const CACHED_ENTRIES: usize = 1 << 14;

#[derive(Default)]
pub(super) struct Products {
    /// `(Hx + g − Aᵀy, Ax)`. With a least-squares term, its gradient counts as a part of `Hx + g`.
    pub sums: Vec<CompensatedSum>,
    /// `xᵀHx + gᵀx`.
    pub quadratic: CompensatedSum,
    partial: CompensatedVector,
    /// The rows whose multiplier is not zero.
    pushed: Vec<usize>,
}

/// Whether every entry is stored, and they all stay in the cache.
#[inline(always)]
fn is_small_and_full(matrix: &Matrix) -> bool {
    matrix.nrows >= 4
        && matrix.nnz() == matrix.nrows * matrix.ncols()
        && matrix.nnz() <= CACHED_ENTRIES
}

impl Products {
    pub fn evaluate(&mut self, qp: &Qp, fit: Option<&Fit>, point: &Point) {
        self.sums.resize(qp.size(), CompensatedSum::default());
        if qp.nnz() >= DENSE_ENTRIES * qp.n() || is_small_and_full(&qp.h.coupled) {
            vectorized!(self.evaluate_by_columns(qp, &point.x, point.y()));
        } else {
            self.quadratic = qp.compensated_product(&point.x, point.y(), &mut self.sums);
        }
        if let Some(fit) = fit {
            for ((sum, term), &x) in self.sums.iter_mut().zip(fit.gradient(&point.x)).zip(&point.x)
            {
                sum.add_sum(1.0, term);
                self.quadratic.add_sum(x, term);
            }
        }
    }

    #[inline(always)]
    fn evaluate_by_columns(&mut self, qp: &Qp, x: &[f64], y: &[f64]) {
        let Self { sums, quadratic, partial, pushed } = self;
        let (top, ax) = sums.split_at_mut(qp.n());
        for (matrix, sums) in [(&qp.h.coupled, &mut *top), (&*qp.a, ax)] {
            partial.reset(sums.len());
            if is_small_and_full(matrix) {
                partial.set_full_product(&matrix.val, x);
            } else {
                for (j, &xj) in x.iter().enumerate() {
                    if xj != 0.0 {
                        matrix.col(j).add_compensated(partial, xj);
                    }
                }
            }
            sums.iter_mut().enumerate().for_each(|(i, sum)| *sum = partial.get(i));
        }
        pushed.clear();
        pushed.reserve(y.len());
        pushed.extend((0..y.len()).filter(|&i| y[i] != 0.0));
        *quadratic = CompensatedSum::default();
        for (j, (sum, &xj)) in top.iter_mut().zip(x).enumerate() {
            if qp.h.coupled.span(j).is_empty() {
                sum.add(qp.h.diag[j], xj);
            }
            sum.add(qp.g[j], 1.0);
            quadratic.add_sum(xj, *sum);
            let column = qp.a.col(j);
            if column.len() == y.len() && FEW_MULTIPLIERS * pushed.len() <= y.len() {
                for &i in pushed.iter() {
                    sum.add(-column.val[i], y[i]);
                }
            } else if !pushed.is_empty() {
                sum.add_sum(-1.0, column.compensated_dot(y));
            }
        }
    }
}
