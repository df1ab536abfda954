//! The matrix products of a point, in twice the working precision.

use crate::Matrix;
use crate::model::compensated::{CompensatedSum, CompensatedVector};
use crate::model::vector::{norm_2, vectorized};
use crate::model::{Fit, Point, Qp};

/// With this many entries for each variable, the products are formed a column at a time.
const DENSE_ENTRIES: usize = 12;
/// `Aᵀy` visits only the rows with a multiplier if at most one in this many has one.
const FEW_MULTIPLIERS: usize = 6;
/// Up to this many entries, a full matrix may be read across its columns.
const CACHED_ENTRIES: usize = 1 << 14;

#[derive(Default)]
pub(crate) struct Products {
    /// `(Hx + g − Aᵀy, Ax)`. With a least-squares term, its gradient counts as a part of `Hx + g`.
    pub sums: Vec<CompensatedSum>,
    /// `xᵀHx + gᵀx`, with and without the gradient of that term.
    pub quadratic: CompensatedSum,
    pub own_quadratic: CompensatedSum,
    /// The residual `r` of the least-squares term, and the length of `|R||x| + |d|`.
    pub residual: Vec<f64>,
    pub fit_size: f64,
    /// Whether that residual is zero.
    is_exact_fit: bool,
    /// The entries of `|R||x| + |d|`.
    residual_sizes: Vec<f64>,
    /// The size of each gradient entry, with `r` taken as one term.
    narrow_sizes: Vec<f64>,
    partial: CompensatedVector,
    /// The rows whose multiplier is not zero.
    pushed: Vec<usize>,
}

/// How many of the first columns have every entry, if they all stay in the cache.
#[inline(always)]
fn small_full_columns(matrix: &Matrix) -> usize {
    let is_full = |&(j, &end): &(usize, &u32)| end as usize == (j + 1) * matrix.nrows;
    let count = matrix.ptr[1..].iter().enumerate().take_while(is_full).count();
    if matrix.nrows >= 4 && count * matrix.nrows <= CACHED_ENTRIES { count } else { 0 }
}

fn is_dense(qp: &Qp) -> bool {
    qp.nnz() >= DENSE_ENTRIES * qp.n()
        || 2 * small_full_columns(&qp.a) * qp.m() > qp.nnz()
        || small_full_columns(&qp.h.coupled) == qp.n()
}

impl Products {
    /// Makes room, so that evaluating a problem with no least-squares term allocates nothing.
    pub fn reserve(&mut self, qp: &Qp) {
        self.sums.reserve(qp.size());
        if is_dense(qp) {
            self.partial.reset(qp.n().max(qp.m()));
            self.pushed.reserve(qp.m());
        }
    }

    /// The products of a point as it is stored, whose gradient has the terms `|R|ᵀ(|R||x| + |d|)`.
    pub fn evaluate(&mut self, qp: &Qp, fit: Option<&Fit>, point: &Point) {
        self.evaluate_but_gradient(qp, fit, point, &[]);
        let Some(fit) = fit else { return };
        self.narrow_sizes.clear();
        vectorized!(for (j, &x) in point.x.iter().enumerate() {
            self.add_gradient(fit, j, x);
            let wide = fit.r.col(j).magnitude_dot(&self.residual_sizes);
            self.narrow_sizes.push(self.sums[j].size);
            self.sums[j].size += wide;
            self.quadratic.size += x.abs() * wide;
        });
    }

    /// Takes the sizes back to those of [`Self::evaluate_finely`].
    pub(super) fn narrow(&mut self) {
        self.sums.iter_mut().zip(&self.narrow_sizes).for_each(|(sum, &size)| sum.size = size);
    }

    /// The products at `x + low`, whose gradient has the terms `|R|ᵀ|r|`. `low` may be empty.
    pub fn evaluate_finely(&mut self, qp: &Qp, fit: Option<&Fit>, point: &Point, low: &[f64]) {
        self.evaluate_but_gradient(qp, fit, point, low);
        let Some(fit) = fit else { return };
        vectorized!(for (j, &x) in point.x.iter().enumerate() {
            self.add_gradient(fit, j, x);
        })
    }

    fn evaluate_but_gradient(&mut self, qp: &Qp, fit: Option<&Fit>, point: &Point, low: &[f64]) {
        self.evaluate_matrices(qp, point);
        let low = if low.iter().any(|&low| low != 0.0) { low } else { &[] };
        let (top, ax) = self.sums.split_at_mut(qp.n());
        for (j, &own) in low.iter().enumerate() {
            top[j].add(1.0, qp.h.dot(j, low));
            qp.a.col(j).iter().for_each(|(i, v)| ax[i].add(v, own));
        }
        self.residual.clear();
        self.fit_size = 0.0;
        let Some(fit) = fit else { return };
        self.residual.resize(fit.d.len(), 0.0);
        vectorized!(for (j, &low) in low.iter().enumerate() {
            fit.r.col(j).add_to(&mut self.residual, low);
        });
        self.residual_sizes.clear();
        for (residual, sum) in self.residual.iter_mut().zip(fit.product(&point.x, -1.0, &fit.d)) {
            *residual = sum.minus(-*residual);
            self.residual_sizes.push(sum.size);
        }
        self.fit_size = norm_2(&self.residual_sizes);
        self.is_exact_fit = self.residual.iter().all(|&r| r == 0.0);
    }

    /// Changes to another `residual` in place of the point's own. A variable is passed over if it
    /// `is_settled`, given its gradient so far.
    pub(super) fn evaluate_with(
        &mut self,
        qp: &Qp,
        fit: &Fit,
        point: &Point,
        residual: &[f64],
        is_settled: impl Fn(usize, f64) -> bool,
    ) {
        let old = self.sums[..qp.n()].to_vec();
        self.evaluate_matrices(qp, point);
        self.residual.copy_from_slice(residual);
        self.is_exact_fit = residual.iter().all(|&r| r == 0.0);
        vectorized!(for (j, (&x, old)) in point.x.iter().zip(old).enumerate() {
            match is_settled(j, old.value()) {
                true => self.sums[j] = old,
                false => self.add_gradient(fit, j, x),
            }
        })
    }

    #[inline(always)]
    fn add_gradient(&mut self, fit: &Fit, j: usize, x: f64) {
        if self.is_exact_fit {
            return;
        }
        let term = fit.r.col(j).compensated_dot(&self.residual);
        self.sums[j].add_sum(1.0, term);
        self.quadratic.add_sum(x, term);
    }

    fn evaluate_matrices(&mut self, qp: &Qp, point: &Point) {
        self.sums.resize(qp.size(), CompensatedSum::default());
        if point.x.iter().chain(point.y()).all(|&entry| entry == 0.0) {
            self.sums.fill(CompensatedSum::default());
            self.sums.iter_mut().zip(&qp.g).for_each(|(sum, &g)| *sum = CompensatedSum::new(g));
            self.quadratic = CompensatedSum::default();
        } else if is_dense(qp) {
            vectorized!(self.evaluate_by_columns(qp, &point.x, point.y()));
        } else {
            self.quadratic = qp.compensated_product(&point.x, point.y(), &mut self.sums);
        }
        self.own_quadratic = self.quadratic;
    }

    /// `½‖r‖²`.
    pub fn misfit(&self) -> f64 {
        match &self.residual[..] {
            [] => 0.0,
            r => 0.5 * vectorized!(CompensatedSum::dot(r, r).value()),
        }
    }

    #[inline(always)]
    fn evaluate_by_columns(&mut self, qp: &Qp, x: &[f64], y: &[f64]) {
        let Self { sums, quadratic, partial, pushed, .. } = self;
        let (top, ax) = sums.split_at_mut(qp.n());
        for (matrix, sums) in [(&qp.h.coupled, &mut *top), (&*qp.a, ax)] {
            partial.reset(sums.len());
            let full = small_full_columns(matrix);
            if full > 0 {
                partial.set_full_product(&matrix.val[..full * matrix.nrows], x);
            }
            for (j, &xj) in x.iter().enumerate().skip(full) {
                if xj != 0.0 {
                    matrix.col(j).add_compensated(partial, xj);
                }
            }
            sums.iter_mut().enumerate().for_each(|(i, sum)| *sum = partial.get(i));
        }
        pushed.clear();
        pushed.reserve(y.len());
        pushed.extend((0..y.len()).filter(|&i| y[i] != 0.0));
        *quadratic = CompensatedSum::default();
        for (j, (sum, &xj)) in top.iter_mut().zip(x).enumerate() {
            if xj == 0.0 && sum.size == 0.0 {
                *sum = CompensatedSum::new(qp.g[j]);
            } else {
                if qp.h.coupled.span(j).is_empty() {
                    sum.add(qp.h.diag[j], xj);
                }
                sum.add(qp.g[j], 1.0);
                quadratic.add_sum(xj, *sum);
            }
            let column = qp.a.col(j);
            if column.len() == y.len() && FEW_MULTIPLIERS * pushed.len() <= y.len() {
                for &i in pushed.iter() {
                    sum.add(-column.val[i], y[i]);
                }
            } else if let (&[i], &[entry]) = (column.row, column.val) {
                if y[i as usize] != 0.0 {
                    sum.add(-entry, y[i as usize]);
                }
            } else if !pushed.is_empty() {
                sum.add_sum(-1.0, column.compensated_dot(y));
            }
        }
    }
}
