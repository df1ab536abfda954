//! Dense kernels on one block of the factor.

use faer::linalg::matmul::matmul;
use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::{Accum, MatMut, MatRef, Par};

use super::kernel::regularize_pivot;
use crate::model::vector::{subtract_columns, vectorized};

/// Up to this width, plain loops factorise a panel faster than matrix products.
const LEAF_WIDTH: usize = 12;
/// From this width on, it pays to leave out the unused triangle of a product.
const TRIANGLE_WIDTH: usize = 48;

/// A matrix stored by columns that are `stride` apart.
#[inline(always)]
pub(super) fn view(values: &[f64], rows: usize, cols: usize, stride: usize) -> MatRef<'_, f64> {
    MatRef::from_column_major_slice_with_stride(values, rows, cols, stride)
}

/// Rows `first..first + rows` of the whole columns in `values`.
#[inline(always)]
pub(super) fn view_mut(
    values: &mut [f64],
    first: usize,
    rows: usize,
    cols: usize,
    stride: usize,
) -> MatMut<'_, f64> {
    MatMut::from_column_major_slice_mut(&mut values[..stride * cols], stride, cols)
        .subrows_mut(first, rows)
}

/// Adds `−lhs · rhsᵀ` to `target`, or replaces it so. What lies above the diagonal is unspecified.
pub(super) fn subtract_product(
    target: MatMut<'_, f64>,
    mode: Accum,
    lhs: MatRef<'_, f64>,
    rhs: MatRef<'_, f64>,
) {
    let width = target.ncols();
    if width < TRIANGLE_WIDTH {
        return matmul(target, mode, lhs, rhs.transpose(), -1.0, Par::Seq);
    }
    let (top, bottom) = target.split_at_row_mut(width);
    let (lhs_top, lhs_bottom) = lhs.split_at_row(width);
    let (lower, full) = (BlockStructure::TriangularLower, BlockStructure::Rectangular);
    triangular::matmul(top, lower, mode, lhs_top, full, rhs.transpose(), full, -1.0, Par::Seq);
    matmul(bottom, mode, lhs_bottom, rhs.transpose(), -1.0, Par::Seq);
}

/// The columns of a block from its diagonal down, to be factorised in place.
pub(super) struct Panel<'a> {
    /// Whole columns of the block, `height` apart.
    pub values: &'a mut [f64],
    pub height: usize,
    /// The row of the first column's pivot.
    pub top: usize,
    /// One shift for each column.
    pub shift: &'a [f64],
}

impl Panel<'_> {
    /// Factorises by halves, so that most of the work is in products. Returns how many pivots were
    /// regularised.
    #[inline(always)]
    pub fn factor(self, scaled: &mut [f64]) -> usize {
        if self.shift.len() <= LEAF_WIDTH { self.factor_leaf() } else { self.factor_halves(scaled) }
    }

    fn factor_halves(self, scaled: &mut [f64]) -> usize {
        let Self { values, height, top, shift } = self;
        let depth = (shift.len() / 2).next_multiple_of(4);
        let width = shift.len() - depth;
        let middle = top + depth;
        let (left, right) = values.split_at_mut(depth * height);
        let mut regularized = vectorized!(
            Panel { values: &mut *left, height, top, shift: &shift[..depth] }.factor(scaled)
        );
        for (k, (scaled, column)) in
            scaled.chunks_exact_mut(width).zip(left.chunks_exact(height)).enumerate()
        {
            scaled
                .iter_mut()
                .zip(&column[middle..])
                .for_each(|(scaled, l)| *scaled = l * column[top + k]);
        }
        let rows = height - middle;
        let lhs = view(&left[middle..], rows, depth, height);
        let rhs = view(scaled, width, depth, width);
        let target = view_mut(right, middle, rows, width, height);
        subtract_product(target, Accum::Add, lhs, rhs);
        regularized += vectorized!(
            Panel { values: right, height, top: middle, shift: &shift[depth..] }.factor(scaled)
        );
        regularized
    }

    #[inline(always)]
    fn factor_leaf(self) -> usize {
        let Self { values, height, top, shift } = self;
        let mut regularized = 0;
        for (j, &shift) in shift.iter().enumerate() {
            let (done, rest) = values.split_at_mut(j * height);
            let column = &mut rest[top + j..height];
            if j > 0 {
                let factor = |k: usize| done[k * height + top + j] * done[k * height + top + k];
                subtract_columns(column, &done[top + j..], height, j, factor);
            }
            let inverse;
            (column[0], inverse) = regularize_pivot(column[0], shift, &mut regularized);
            column[1..].iter_mut().for_each(|value| *value *= inverse);
        }
        regularized
    }
}
