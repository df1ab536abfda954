//! Matrices that have all their entries: reading, transposing and symmetrising them, a tile at a
//! time.

use super::Matrix;
use super::indices::Indices;
use crate::model::memory;
use crate::model::vector::{larger, vectorized};

/// With fewer entries, the indices cost less than writing them out later would.
pub(super) const LEAST_DENSE: usize = 4096;
/// The side of a tile that stays in the first cache with its mirror image.
const TILE: usize = 32;

/// Transposes the first rows and columns of `source`, whose columns are `height` apart, into
/// columns that are `stride` apart.
#[inline(always)]
fn transpose_tile(
    source: &[f64],
    height: usize,
    [rows, columns]: [usize; 2],
    out: &mut [f64],
    stride: usize,
) {
    let whole = columns / 4 * 4;
    for j in (0..whole).step_by(4) {
        let column = |c: usize| &source[(j + c) * height..][..rows];
        let four = column(0).iter().zip(column(1)).zip(column(2).iter().zip(column(3)));
        for (((&a, &b), (&c, &d)), out) in four.zip(out[j..].chunks_mut(stride)) {
            out[..4].copy_from_slice(&[a, b, c, d]);
        }
    }
    for j in whole..columns {
        (0..rows).for_each(|i| out[i * stride + j] = source[j * height + i]);
    }
}

/// Whether every value is finite, and none is zero.
#[inline(always)]
pub(super) fn are_regular(values: &[f64]) -> bool {
    values.iter().fold(true, |all, &v| all & (v != 0.0) & (v.abs() < f64::INFINITY))
}

/// The transpose of a matrix whose columns are `height` long, and whether it [is
/// regular](are_regular).
pub(super) fn transposed(values: &[f64], height: usize) -> (Vec<f64>, bool) {
    let mut is_regular = true;
    let width = values.len() / height;
    let mut out = vec![0.0; values.len()];
    memory::prefer_huge_pages(&mut out);
    vectorized!(for top in (0..height).step_by(TILE) {
        for left in (0..width).step_by(TILE) {
            let shape = [TILE.min(height - top), TILE.min(width - left)];
            transpose_tile(
                &values[left * height + top..],
                height,
                shape,
                &mut out[top * width + left..],
                width,
            );
            for column in out[top * width + left..].chunks(width).take(shape[0]) {
                is_regular &= are_regular(&column[..shape[1]]);
            }
        }
    });
    (out, is_regular)
}

impl Matrix {
    /// The matrix with these entries, column after column. None is zero.
    pub(crate) fn dense(nrows: usize, ncols: usize, val: Vec<f64>) -> Self {
        let row = match val.len() < LEAST_DENSE {
            true => Vec::from_iter(0..nrows as u32).repeat(ncols).into(),
            false => Indices::dense(nrows, ncols),
        };
        Self { nrows, ptr: (0..=ncols).map(|j| (j * nrows) as u32).collect(), row, val }
    }

    /// The same for a caller's entries, given whether they [are regular](are_regular).
    pub(super) fn read(nrows: usize, ncols: usize, (val, is_regular): (Vec<f64>, bool)) -> Self {
        if !is_regular {
            return Self::nearly_dense(nrows, ncols, val);
        }
        let mut matrix = Self::dense(nrows, ncols, val);
        matrix.row.note_finite();
        matrix
    }

    /// The same if some may be zero.
    pub(super) fn nearly_dense(nrows: usize, ncols: usize, mut val: Vec<f64>) -> Self {
        let has_zero =
            |part: &[f64]| vectorized!(part.iter().fold(false, |found, &v| found | (v == 0.0)));
        if !val.chunks(LEAST_DENSE).any(has_zero) {
            return Self::dense(nrows, ncols, val);
        }
        let mut row = vec![0; val.len()];
        let mut ptr = vec![0; ncols + 1];
        let mut kept = 0;
        for (j, end) in ptr[1..].iter_mut().enumerate() {
            for i in 0..nrows {
                (row[kept], val[kept]) = (i as u32, val[j * nrows + i]);
                kept += usize::from(val[kept] != 0.0);
            }
            *end = kept as u32;
        }
        row.truncate(kept);
        val.truncate(kept);
        Self { nrows, ptr, row: row.into(), val }
    }

    /// Whether it has every entry, and is not tiny.
    pub(crate) fn is_dense(&self) -> bool {
        self.nnz() >= LEAST_DENSE && self.nnz() == self.nrows * self.ncols()
    }

    pub(super) fn dense_transpose(&self) -> Self {
        Self::dense(self.ncols(), self.nrows, transposed(&self.val, self.nrows).0)
    }

    /// Averages a dense square matrix with its transpose. Returns false, part of the way through,
    /// at entries that are not finite or differ by more than this fraction of their neighbours.
    pub(super) fn symmetrise(&mut self, asymmetry: f64) -> bool {
        let n = self.nrows;
        let root: Vec<f64> = (0..n).map(|j| self.val[j * n + j].abs().sqrt()).collect();
        let values = &mut self.val[..];
        let mut mirror = [0.0; TILE * TILE];
        vectorized!({
            for (left, top) in (0..n)
                .step_by(TILE)
                .flat_map(|left| (left..n).step_by(TILE).map(move |top| (left, top)))
            {
                let [rows, columns] = [top, left].map(|first| TILE.min(n - first));
                transpose_tile(&values[top * n + left..], n, [columns, rows], &mut mirror, TILE);
                let (mut differences, mut faults) = (0u64, 0u64);
                for (j, mean) in (left..left + columns).zip(mirror.chunks_exact_mut(TILE)) {
                    let own = &values[j * n + top..][..rows];
                    for ((&a, b), other) in own.iter().zip(mean).zip(&root[top..]) {
                        let allowed = asymmetry * larger(larger(root[j] * other, a.abs()), b.abs());
                        differences += u64::from(a != *b);
                        let is_near = ((a - *b).abs() <= allowed) & (allowed < f64::INFINITY);
                        *b = if a == *b { a } else { 0.5 * a + 0.5 * *b };
                        faults += u64::from(!is_near | (*b == 0.0));
                    }
                }
                if faults > 0 {
                    return false;
                }
                if differences > 0 {
                    for (j, mean) in (left..left + columns).zip(mirror.chunks_exact(TILE)) {
                        values[j * n + top..][..rows].copy_from_slice(&mean[..rows]);
                    }
                    transpose_tile(
                        &mirror,
                        TILE,
                        [rows, columns],
                        &mut values[top * n + left..],
                        n,
                    );
                }
            }
            true
        })
    }
}
