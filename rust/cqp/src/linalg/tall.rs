//! Reductions of a tall matrix `R` to a square one, a block of rows at a time: `RᵀR`, and the
//! triangle of its QR factorisation.

use std::ops::Range;

use faer::linalg::matmul::triangular::{BlockStructure, matmul};
use faer::{Accum, Mat, Par, Side};

use super::threads::{Interrupt, Interrupted, PACKING_SPACE, ThreadPool, thread_count};
use crate::Matrix;
use crate::model::matrix::Column;

/// The rows that are made dense together.
const BLOCK: usize = 512;
/// The multiplications that are worth a thread.
const WORK_PER_THREAD: usize = 10_000_000;

/// Writes some rows of `r` over the rows of `block` from `top` on, with zeros after the last.
fn copy_rows(r: &Matrix, rows: Range<usize>, block: &mut Mat<f64>, top: usize) {
    for j in 0..r.ncols() {
        let Column { row, val } = r.col(j);
        let out = &mut block.col_as_slice_mut(j)[top..];
        out.fill(0.0);
        if row.len() == r.nrows {
            out[..rows.len()].copy_from_slice(&val[rows.clone()]);
        } else {
            let [from, to] =
                [rows.start, rows.end].map(|end| row.partition_point(|&i| (i as usize) < end));
            (from..to).for_each(|k| out[row[k] as usize - rows.start] = val[k]);
        }
    }
}

fn blocks(rows: Range<usize>) -> impl Iterator<Item = Range<usize>> {
    rows.clone().step_by(BLOCK).map(move |first| first..rows.end.min(first + BLOCK))
}

/// The lower triangle of `RᵀR`.
pub(crate) fn gram(r: &Matrix, threads: usize, interrupt: &mut Interrupt<'_>) -> Mat<f64> {
    let n = r.ncols();
    let mut pool = ThreadPool::default();
    let worth = r.nrows.saturating_mul(n * n / 2) / WORK_PER_THREAD;
    if worth > 1 {
        pool.grow(
            thread_count(threads).min(worth),
            PACKING_SPACE + size_of::<f64>() * n * (n + BLOCK),
        );
    }
    let share = r.nrows.div_ceil(pool.size());
    let mut sums = vec![Mat::zeros(n, n); pool.size()];
    pool.run_watched(sums.iter_mut().enumerate(), interrupt, |(part, sum), interrupt| {
        let mut block = Mat::zeros(BLOCK.min(share), n);
        let full = BlockStructure::Rectangular;
        _ = blocks(part * share..r.nrows.min((part + 1) * share)).try_for_each(|rows| {
            copy_rows(r, rows.clone(), &mut block, 0);
            let block = block.subrows(0, rows.len());
            matmul(
                &mut *sum,
                BlockStructure::TriangularLower,
                Accum::Add,
                block.transpose(),
                full,
                block,
                full,
                1.0,
                Par::Seq,
            );
            interrupt.tick(BLOCK * n * n)
        });
    });
    sums.into_iter().reduce(|total, sum| total + sum).unwrap_or_else(Mat::new)
}

/// The least Cholesky pivot of the symmetric matrix with this lower triangle, as a fraction of its
/// diagonal entry.
pub(crate) fn least_pivot(lower: &Mat<f64>) -> f64 {
    let Ok(factors) = lower.llt(Side::Lower) else { return 0.0 };
    (0..lower.ncols()).map(|j| factors.L()[(j, j)].powi(2) / lower[(j, j)]).fold(1.0, f64::min)
}

/// An upper triangle `T` with `TᵀT = RᵀR + diag(diagonal)`, found without that product.
pub(crate) fn triangle(
    r: &Matrix,
    diagonal: &[f64],
    interrupt: &mut Interrupt<'_>,
) -> Result<Mat<f64>, Interrupted> {
    let n = r.ncols();
    let mut stack = Mat::from_fn(n + BLOCK.min(r.nrows), n, |i, j| {
        if i == j { diagonal[j].max(0.0).sqrt() } else { 0.0 }
    });
    for rows in blocks(0..r.nrows) {
        copy_rows(r, rows, &mut stack, n);
        let factors = stack.qr();
        stack.subrows_mut(0, n).copy_from(factors.thin_R());
        interrupt.tick(stack.nrows() * n * n)?;
    }
    Ok(stack.subrows(0, n).to_owned())
}
