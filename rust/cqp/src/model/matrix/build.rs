//! The ways to make a [`Matrix`] from a caller's data.

use faer::MatRef;
use faer::sparse::{SparseColMatRef, SparseRowMatRef};

use super::dense::{LEAST_DENSE, are_regular, transposed};
use super::{Matrix, accumulate};
use crate::Error;
use crate::model::error::invalid;
use crate::model::memory;
use crate::model::vector::{all_finite, vectorized};

/// Indices are 32 bits wide, and the KKT system needs room for the sum of two counts.
const MAX_COUNT: usize = (1 << 30) - 1;

/// The rows that are turned into columns together, so that what is read stays in the cache.
const STRIP: usize = 32;

impl Matrix {
    /// Checks that a matrix of this size can be indexed and, with a working copy, stored.
    pub(crate) fn admit(nrows: usize, ncols: usize, nnz: usize) -> Result<(), Error> {
        if nrows.max(ncols).max(nnz) > MAX_COUNT {
            invalid!(
                "a {nrows} x {ncols} matrix with {nnz} entries is over the limit of {MAX_COUNT} \
                 for each count"
            );
        }
        memory::require(8 * (nrows + ncols) + 28 * nnz, "the problem's matrices")
    }

    /// A square matrix with the given diagonal.
    pub fn diagonal(values: &[f64]) -> Result<Self, Error> {
        Self::from_triplets(
            values.len(),
            values.len(),
            values.iter().enumerate().map(|(j, &v)| (j, j, v)),
        )
    }

    /// A matrix from all its entries, row after row.
    pub fn from_rows(nrows: usize, ncols: usize, values: &[f64]) -> Result<Self, Error> {
        if nrows.checked_mul(ncols) != Some(values.len()) {
            invalid!("{} values do not fill a {nrows} x {ncols} matrix", values.len());
        }
        if values.len() < STRIP * STRIP {
            return Self::from_fn(nrows, ncols, |i, j| values[i * ncols + j]);
        }
        if Self::is_nearly_full(nrows, ncols, |i, j| values[i * ncols + j]) {
            return Ok(Self::read(nrows, ncols, transposed(values, ncols)));
        }
        let mut ptr = vec![0; ncols + 2];
        for row in values.chunks_exact(ncols) {
            ptr[2..]
                .iter_mut()
                .zip(row)
                .for_each(|(count, &value)| *count += u32::from(value != 0.0));
        }
        let nnz = ptr.iter().map(|&count| count as usize).sum();
        Self::admit(nrows, ncols, nnz)?;
        accumulate(&mut ptr);
        let mut row = vec![0; nnz];
        let mut val = vec![0.0; nnz];
        for (top, strip) in (0..).step_by(STRIP).zip(values.chunks(STRIP * ncols)) {
            for (j, next) in ptr[1..=ncols].iter_mut().enumerate() {
                let mut at = *next as usize;
                for (i, &value) in
                    (top..).zip(strip[j..].iter().step_by(ncols)).filter(|entry| *entry.1 != 0.0)
                {
                    (row[at], val[at], at) = (i, value, at + 1);
                }
                *next = at as u32;
            }
        }
        ptr.pop();
        Ok(Self { nrows, ptr, row: row.into(), val })
    }

    /// A matrix whose entry in row `i` and column `j` is `entry(i, j)`.
    pub fn from_fn(
        nrows: usize,
        ncols: usize,
        entry: impl Fn(usize, usize) -> f64,
    ) -> Result<Self, Error> {
        Self::admit(nrows, ncols, 0)?;
        let area = nrows.saturating_mul(ncols);
        if Self::is_nearly_full(nrows, ncols, &entry) {
            let mut values = Vec::with_capacity(area);
            memory::prefer_huge_pages(&mut values);
            let mut is_regular = true;
            vectorized!(for j in 0..ncols {
                values.extend((0..nrows).map(|i| entry(i, j)));
                is_regular &= are_regular(&values[j * nrows..]);
            });
            return Ok(Self::read(nrows, ncols, (values, is_regular)));
        }
        let mut matrix = Self::with_capacity(nrows, ncols, area.min(LEAST_DENSE));
        for j in 0..ncols {
            if matrix.row.capacity() - matrix.nnz() < nrows {
                Self::admit(nrows, ncols, matrix.nnz() + nrows)?;
            }
            let start = matrix.nnz();
            matrix.val.extend((0..nrows).map(|i| entry(i, j)));
            matrix.row.extend(0..nrows as u32);
            let (rows, values) = (&mut matrix.row[start..], &mut matrix.val[start..]);
            if values.iter().fold(false, |found, &value| found | (value == 0.0)) {
                let mut kept = 0;
                for i in 0..nrows {
                    (rows[kept], values[kept]) = (i as u32, values[i]);
                    kept += usize::from(values[kept] != 0.0);
                }
                matrix.row.truncate(start + kept);
                matrix.val.truncate(start + kept);
            }
            matrix.close_column();
        }
        Ok(matrix)
    }

    /// Whether a matrix is not tiny, a sample of it is nearly full, and there is room for all of
    /// it.
    fn is_nearly_full(nrows: usize, ncols: usize, entry: impl Fn(usize, usize) -> f64) -> bool {
        const SAMPLE: usize = 64;
        let area = nrows.saturating_mul(ncols);
        let is_zero = |k: &usize| entry(k * 7919 % nrows, k * ncols / SAMPLE) == 0.0;
        area >= LEAST_DENSE
            && (0..SAMPLE).filter(is_zero).count() <= SAMPLE / 4
            && Self::admit(nrows, ncols, area).is_ok()
    }

    /// A matrix from `(row, column, value)` entries in any order.
    pub fn from_triplets<T>(nrows: usize, ncols: usize, entries: T) -> Result<Self, Error>
    where
        T: IntoIterator<Item = (usize, usize, f64), IntoIter: Clone>,
    {
        let entries = entries.into_iter();
        let nnz = entries.clone().count();
        Self::admit(nrows, ncols, nnz)?;
        let mut ptr = vec![0u32; ncols + 2];
        for (k, (i, j, _)) in entries.clone().enumerate() {
            if i >= nrows || j >= ncols {
                invalid!(
                    "entry {k} is at [{}, {}], outside the {nrows} x {ncols} matrix",
                    i as i64,
                    j as i64
                );
            }
            ptr[j + 2] += 1;
        }
        accumulate(&mut ptr);
        let mut row = vec![0; nnz];
        let mut val = vec![0.0; nnz];
        for (i, j, v) in entries {
            let next = &mut ptr[j + 1];
            (row[*next as usize], val[*next as usize]) = (i as u32, v);
            *next += 1;
        }
        ptr.pop();
        Ok(Self { nrows, ptr, row: row.into(), val }.canonical())
    }

    /// A matrix from compressed columns. The row indices of a column may repeat and come in any
    /// order.
    pub fn from_csc<I>(
        nrows: usize,
        ncols: usize,
        ptr: &[I],
        rows: &[I],
        values: &[f64],
    ) -> Result<Self, Error>
    where
        I: Copy + TryInto<u32> + std::fmt::Display,
    {
        Self::admit(nrows, ncols, rows.len())?;
        if ptr.len() != ncols + 1 {
            invalid!("there are {} pointers where {} are needed", ptr.len(), ncols + 1);
        }

        let (starts, _) = narrowed(ptr);
        let stored = rows.len().min(values.len());
        if starts[0] != 0 {
            invalid!("pointer 0 is {}, not 0", ptr[0]);
        }
        if let Some(k) =
            (1..=ncols).find(|&k| starts[k] < starts[k - 1] || starts[k] as usize > stored)
        {
            invalid!(
                "pointer {k} is {}: it must lie between {} and the {stored} stored entries",
                ptr[k],
                ptr[k - 1]
            );
        }
        let nnz = starts[ncols] as usize;
        let (row, most) = narrowed(&rows[..nnz]);
        if most as usize >= nrows
            && let Some(k) = row.iter().position(|&i| i as usize >= nrows)
        {
            invalid!("entry {k} has index {}, which is not in 0..{nrows}", rows[k]);
        }
        Ok(Self { nrows, ptr: starts, row: row.into(), val: values[..nnz].to_vec() }.canonical())
    }

    /// A matrix from compressed rows. The column indices of a row may repeat and come in any order.
    pub fn from_csr<I>(
        nrows: usize,
        ncols: usize,
        ptr: &[I],
        cols: &[I],
        values: &[f64],
    ) -> Result<Self, Error>
    where
        I: Copy + TryInto<u32> + std::fmt::Display,
    {
        Ok(Self::from_csc(ncols, nrows, ptr, cols, values)?.transpose())
    }

    /// Sorts each column, sums duplicates and drops zeros, unless that is done already.
    pub(crate) fn canonical(self) -> Self {
        if self.row.is_dense() && self.is_dense() {
            return Self::nearly_dense(self.nrows, self.ncols(), self.val);
        }
        // The rows may fall only where a new column starts.
        let mut falls = 0u32;
        let mut zeros = 0u64;
        vectorized!({
            for (last, row) in self.row.iter().zip(self.row.get(1..).unwrap_or(&[])) {
                falls += u32::from(row <= last);
            }
            for &value in &self.val {
                zeros += u64::from(value == 0.0);
            }
        });
        let starts = self
            .ptr
            .windows(2)
            .filter(|span| span[0] > 0 && span[0] < span[1])
            .map(|span| span[0] as usize);
        let sorted = falls as usize == starts.filter(|&k| self.row[k] <= self.row[k - 1]).count();
        if sorted && zeros == 0 {
            return self;
        }
        let source = if sorted { self } else { self.transpose().transpose() };
        let mut clean = Self::with_capacity(source.nrows, source.ncols(), source.nnz());
        for j in 0..source.ncols() {
            let mut entries = source.col(j).iter().peekable();
            while let Some((i, mut sum)) = entries.next() {
                while let Some((_, more)) = entries.next_if(|next| next.0 == i) {
                    sum += more;
                }
                if sum != 0.0 {
                    clean.push(i, sum);
                }
            }
            clean.close_column();
        }
        clean
    }

    /// Fails if an entry is infinite or NaN, naming it as an entry of `name`.
    pub(crate) fn require_finite(&self, name: &str) -> Result<(), Error> {
        if !self.row.is_noted_finite()
            && !vectorized!(all_finite(&self.val))
            && let Some((i, j, v)) = self.entries().find(|entry| !entry.2.is_finite())
        {
            invalid!("{name}[{i}, {j}] is {v}: coefficients must be finite");
        }
        Ok(())
    }
}

/// The indices in 32 bits, with the greatest value for any that does not fit, and the largest of
/// them.
fn narrowed<I: Copy + TryInto<u32>>(indices: &[I]) -> (Vec<u32>, u32) {
    let narrow: Vec<u32> =
        indices.iter().map(|&index| index.try_into().unwrap_or(u32::MAX)).collect();
    let most = vectorized!({
        let mut most = 0;
        for &index in &narrow {
            most = index.max(most);
        }
        most
    });
    (narrow, most)
}

impl TryFrom<MatRef<'_, f64>> for Matrix {
    type Error = Error;

    fn try_from(dense: MatRef<'_, f64>) -> Result<Self, Error> {
        Self::from_fn(dense.nrows(), dense.ncols(), |i, j| dense[(i, j)])
    }
}

impl<I: faer::Index> TryFrom<SparseColMatRef<'_, I, f64>> for Matrix {
    type Error = Error;

    fn try_from(sparse: SparseColMatRef<'_, I, f64>) -> Result<Self, Error> {
        let entries: Vec<_> = sparse.triplet_iter().map(|t| (t.row, t.col, *t.val)).collect();
        Self::from_triplets(sparse.nrows(), sparse.ncols(), entries.iter().copied())
    }
}

impl<I: faer::Index> TryFrom<SparseRowMatRef<'_, I, f64>> for Matrix {
    type Error = Error;

    fn try_from(sparse: SparseRowMatRef<'_, I, f64>) -> Result<Self, Error> {
        Ok(Self::try_from(sparse.transpose())?.transpose())
    }
}
