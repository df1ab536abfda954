//! Reductions of a tall matrix `R` to a square one, a block of rows at a time: `RᵀR`, and the
//! triangle of its QR factorisation.

use std::ops::Range;

use faer::linalg::matmul::triangular::{BlockStructure, matmul};
use faer::{Accum, Mat, Par, Side};

use super::threads::{Interrupt, Interrupted, PACKING_SPACE, ThreadPool, thread_count};
use crate::Matrix;
use crate::model::matrix::Column;
use crate::model::vector::{axpy, dot, vectorized};

/// The rows that are made dense together.
pub(crate) const BLOCK: usize = 512;
/// The multiplications that are worth a thread.
const WORK_PER_THREAD: usize = 10_000_000;

/// Writes some rows of `r` over `block`, with zeros after the last.
fn copy_rows(r: &Matrix, rows: Range<usize>, block: &mut Mat<f64>) {
    for j in 0..r.ncols() {
        let Column { row, val } = r.col(j);
        let out = block.col_as_slice_mut(j);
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

/// The bytes to leave for faer's packing in [`gram`]. For a small product, even asking would cost
/// much of its time.
pub(crate) fn packing_space(r: &Matrix) -> usize {
    const SMALL_WORK: usize = 1 << 18;
    if r.nrows.saturating_mul(r.ncols().pow(2)) < SMALL_WORK { 0 } else { PACKING_SPACE }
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
            copy_rows(r, rows.clone(), &mut block);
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

/// Whether that matrix, scaled to a unit diagonal, has no eigenvalue below `least`.
pub(crate) fn has_eigenvalues_above(lower: &Mat<f64>, least: f64) -> bool {
    let mut shifted = lower.clone();
    (0..lower.ncols()).for_each(|j| shifted[(j, j)] *= 1.0 - least);
    shifted.llt(Side::Lower).is_ok()
}

/// An upper triangle `T` with `TᵀT = SRᵀRS`, by Householder reflections, for the diagonal `scale`.
///
/// faer's QR is of no use here: it skips a column whose remainder is below `16 ε` for each row.
pub(crate) fn triangle(
    r: &Matrix,
    scale: &[f64],
    interrupt: &mut Interrupt<'_>,
) -> Result<Mat<f64>, Interrupted> {
    let n = r.ncols();
    let mut triangle = Mat::zeros(n, n);
    let mut block = Mat::zeros(BLOCK.min(r.nrows), n);
    let mut tail = Vec::new();
    for rows in blocks(0..r.nrows) {
        copy_rows(r, rows, &mut block);
        (0..n).for_each(|j| block.col_as_slice_mut(j).iter_mut().for_each(|v| *v *= scale[j]));
        for j in 0..n {
            block.col_as_slice(j).clone_into(&mut tail);
            vectorized!(reflect(&mut triangle, &mut block, j, &tail));
            interrupt.tick(tail.len() * (n - j))?;
        }
    }
    Ok(triangle)
}

/// Folds `tail`, which is column `j` of the block, into row `j` of the triangle.
#[inline(always)]
fn reflect(triangle: &mut Mat<f64>, block: &mut Mat<f64>, j: usize, tail: &[f64]) {
    let below = dot(tail, tail);
    if below < f64::MIN_POSITIVE {
        return;
    }
    let top = triangle[(j, j)];
    let length = (top * top + below).sqrt().copysign(top);
    let head = top + length;
    triangle[(j, j)] = -length;
    for k in j + 1..block.ncols() {
        let column = block.col_as_slice_mut(k);
        let overlap = (head * triangle[(j, k)] + dot(tail, column)) / (head * length);
        triangle[(j, k)] -= overlap * head;
        axpy(column, -overlap, tail);
    }
}
