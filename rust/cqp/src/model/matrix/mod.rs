//! The sparse matrix that every stage shares, and its products.

mod build;
mod dense;
mod hessian;
mod indices;
mod rows;
mod storage;

pub(crate) use hessian::Hessian;
pub use hessian::Triangle;
use indices::Indices;
pub(crate) use rows::ByRows;
pub(crate) use storage::Layout;
pub use storage::{Storage, Structure};

use crate::model::compensated::{CompensatedSum, CompensatedVector};
use crate::model::vector::{axpy, dot, dot_and_axpy, larger, sum_by, vectorized};

/// A sparse matrix, stored by columns.
///
/// Row indices rise within each column, and no zero is stored. The constructors sum duplicates.
/// A large one that has all its entries is stored without indices.
#[derive(Clone, Debug)]
pub struct Matrix {
    pub(crate) nrows: usize,
    pub(crate) ptr: Vec<u32>,
    pub(crate) row: Indices,
    pub(crate) val: Vec<f64>,
}

impl PartialEq for Matrix {
    fn eq(&self, other: &Self) -> bool {
        let has_same_rows =
            |(a, b): (Column<'_>, Column<'_>)| a.len() == self.nrows || a.row == b.row;
        (self.nrows, &self.ptr, &self.val) == (other.nrows, &other.ptr, &other.val)
            && self.columns().zip(other.columns()).all(has_same_rows)
    }
}

impl Matrix {
    /// The number of rows.
    pub fn nrows(&self) -> usize {
        self.nrows
    }

    /// The number of columns.
    pub fn ncols(&self) -> usize {
        self.ptr.len() - 1
    }

    /// The number of nonzero entries.
    #[inline]
    pub fn nnz(&self) -> usize {
        self.val.len()
    }

    /// The column pointers, row indices and values of the compressed-column form.
    pub fn as_csc(&self) -> (&[u32], &[u32], &[f64]) {
        (&self.ptr, &self.row, &self.val)
    }

    /// The nonzero entries as `(row, column, value)`, column after column.
    pub fn entries(&self) -> impl Iterator<Item = (usize, usize, f64)> + '_ {
        (0..self.ncols()).flat_map(|j| self.col(j).iter().map(move |(i, v)| (i, j, v)))
    }

    /// The transpose.
    pub fn transpose(&self) -> Self {
        if self.is_dense() {
            return self.dense_transpose();
        }
        let mut ptr = vec![0u32; self.nrows + 2];
        for &i in &self.row {
            ptr[i as usize + 2] += 1;
        }
        accumulate(&mut ptr);
        let mut row = vec![0; self.nnz()];
        let mut val = vec![0.0; self.nnz()];
        for j in 0..self.ncols() {
            for (i, v) in self.col(j).iter() {
                let next = &mut ptr[i + 1];
                (row[*next as usize], val[*next as usize]) = (j as u32, v);
                *next += 1;
            }
        }
        ptr.pop();
        Self { nrows: self.ncols(), ptr, row: row.into(), val }
    }

    /// A matrix with no columns yet, to be filled by [`Self::push`] and [`Self::close_column`].
    pub(crate) fn with_capacity(nrows: usize, ncols: usize, nnz: usize) -> Self {
        let mut ptr = Vec::with_capacity(ncols + 1);
        ptr.push(0);
        Self { nrows, ptr, row: Vec::with_capacity(nnz).into(), val: Vec::with_capacity(nnz) }
    }

    pub(crate) fn empty(nrows: usize, ncols: usize) -> Self {
        Self { nrows, ptr: vec![0; ncols + 1], row: Vec::new().into(), val: Vec::new() }
    }

    #[inline(always)]
    pub(crate) fn push(&mut self, i: usize, value: f64) {
        self.row.push(i as u32);
        self.val.push(value);
    }

    /// Appends entries to the column that is being filled.
    #[inline(always)]
    pub(crate) fn extend(&mut self, entries: Column<'_>) {
        self.row.extend_from_slice(entries.row);
        self.val.extend_from_slice(entries.val);
    }

    #[inline(always)]
    pub(crate) fn close_column(&mut self) {
        self.ptr.push(self.val.len() as u32);
    }

    #[inline(always)]
    pub(crate) fn span(&self, j: usize) -> std::ops::Range<usize> {
        self.ptr[j] as usize..self.ptr[j + 1] as usize
    }

    #[inline(always)]
    pub(crate) fn col(&self, j: usize) -> Column<'_> {
        let span = self.span(j);
        Column { row: self.row.of_column(span.clone()), val: &self.val[span] }
    }

    /// Every column in turn, with fewer checks than [`Self::col`] makes.
    #[inline(always)]
    pub(crate) fn columns(&self) -> impl Iterator<Item = Column<'_>> {
        let (row, mask) = self.row.stored();
        let val = &self.val[..];
        self.ptr.iter().zip(&self.ptr[1..]).map(
            #[inline(always)]
            move |(&start, &end)| {
                let val = &val[start as usize..end as usize];
                let first = (start & mask) as usize;
                Column { row: &row[first..first + val.len()], val }
            },
        )
    }

    /// The entry in row `i` and column `j`.
    pub(crate) fn get(&self, i: usize, j: usize) -> f64 {
        let col = self.col(j);
        if col.len() == self.nrows {
            return col.val[i];
        }
        col.row.binary_search(&(i as u32)).map_or(0.0, |k| col.val[k])
    }

    /// The given columns.
    pub(crate) fn select_columns(&self, cols: &[u32]) -> Self {
        let columns = cols.iter().map(|&j| self.col(j as usize));
        let entries = columns.clone().map(Column::len).sum();
        if entries == self.nrows * cols.len() && entries >= dense::LEAST_DENSE {
            let mut values = Vec::with_capacity(entries);
            columns.for_each(|column| values.extend_from_slice(column.val));
            return Self::dense(self.nrows, cols.len(), values);
        }
        let mut selected = Self::with_capacity(self.nrows, cols.len(), entries);
        for column in columns {
            selected.extend(column);
            selected.close_column();
        }
        selected
    }

    /// The given columns, keeping each row `i` whose `new_row[i]` is not [`DROPPED`].
    pub(crate) fn select(&self, cols: &[u32], new_row: &[u32], nrows: usize) -> Self {
        let most = cols.iter().map(|&j| self.span(j as usize).len()).sum();
        let mut ptr = vec![0; cols.len() + 1];
        let mut row = vec![0; most];
        let mut val = vec![0.0; most];
        let mut len = 0;
        for (end, &j) in ptr[1..].iter_mut().zip(cols) {
            for (i, v) in self.col(j as usize).iter() {
                (row[len], val[len]) = (new_row[i], v);
                len += usize::from(new_row[i] != DROPPED);
            }
            *end = len as u32;
        }
        row.truncate(len);
        val.truncate(len);
        Self { nrows, ptr, row: row.into(), val }
    }

    /// Takes these entries, and zeros for the rest. Returns false if one lies outside its pattern.
    pub(crate) fn assign_entries(
        &mut self,
        mut entries: impl Iterator<Item = (usize, usize, f64)>,
    ) -> bool {
        self.val.fill(0.0);
        entries.all(|(i, j, value)| {
            let found = self.col(j).row.binary_search(&(i as u32));
            found.map(|k| self.val[self.ptr[j] as usize + k] = value).is_ok()
        })
    }

    /// For the strict triangle of a symmetric matrix, the neighbours of each node.
    pub(crate) fn degrees(&self) -> Vec<u32> {
        let mut degree: Vec<u32> = self.ptr.windows(2).map(|span| span[1] - span[0]).collect();
        self.row.iter().for_each(|&i| degree[i as usize] += 1);
        degree
    }

    /// The largest magnitude in each row.
    pub(crate) fn row_norms(&self) -> Vec<f64> {
        let mut norms = vec![0.0; self.nrows];
        self.entries().for_each(|(i, _, v)| norms[i] = larger(norms[i], v.abs()));
        norms
    }

    /// The rows and columns `kept`, in rising order, of a square matrix.
    pub(crate) fn principal(&self, kept: &[u32]) -> Self {
        if !kept.is_empty() && kept.iter().all(|&j| self.span(j as usize).len() == self.nrows) {
            let mut values = Vec::with_capacity(kept.len() * kept.len());
            for column in kept.iter().map(|&j| self.col(j as usize).val) {
                values.extend(kept.iter().map(|&i| column[i as usize]));
            }
            return Self::dense(kept.len(), kept.len(), values);
        }
        let mut new_index = vec![DROPPED; self.nrows];
        kept.iter().enumerate().for_each(|(new, &old)| new_index[old as usize] = new as u32);
        self.select(kept, &new_index, kept.len())
    }

    /// Multiplies row `i` by `rows[i]` and column `j` by `factor * cols[j]`.
    pub(crate) fn scale(&mut self, factor: f64, rows: &[f64], cols: &[f64]) {
        vectorized!(for (j, &col_scale) in cols.iter().enumerate() {
            let span = self.span(j);
            let run = self.col(j).run();
            let values = &mut self.val[span.clone()];
            match run {
                Some(run) => values
                    .iter_mut()
                    .zip(&rows[run])
                    .for_each(|(v, row)| *v *= factor * col_scale * row),
                None => {
                    for (v, &i) in values.iter_mut().zip(self.row.of_column(span)) {
                        *v *= factor * col_scale * rows[i as usize];
                    }
                }
            }
        })
    }
}

/// Marks an index that a reduction leaves out.
pub(crate) const DROPPED: u32 = u32::MAX;

/// Replaces counts by their running totals.
pub(crate) fn accumulate(counts: &mut [u32]) {
    let mut total = 0;
    for count in counts {
        total += *count;
        *count = total;
    }
}

/// A borrowed sparse vector with rising indices.
#[derive(Clone, Copy)]
pub(crate) struct Column<'a> {
    pub row: &'a [u32],
    pub val: &'a [f64],
}

impl<'a> Column<'a> {
    /// From this length on, testing for consecutive indices costs less than it saves.
    const RUN: usize = 12;

    #[inline(always)]
    pub fn len(self) -> usize {
        self.row.len()
    }

    #[inline(always)]
    pub fn iter(self) -> impl Iterator<Item = (usize, f64)> + Clone + 'a {
        self.row.iter().zip(self.val).map(|(&i, &v)| (i as usize, v))
    }

    /// The indices as a range, if they are many and consecutive: dense data then runs at dense
    /// speed.
    #[inline(always)]
    pub fn run(self) -> Option<std::ops::Range<usize>> {
        let len = self.len();
        (len >= Self::RUN && (self.row[len - 1] - self.row[0]) as usize == len - 1)
            .then(|| self.row[0] as usize..self.row[0] as usize + len)
    }

    /// A run that is the whole column but for its first or its last entry, its values, and that
    /// entry.
    ///
    /// The dynamics of a control problem have such columns.
    #[inline(always)]
    fn run_and_stray(self) -> Option<(std::ops::Range<usize>, &'a [f64], usize, f64)> {
        let last = self.len().checked_sub(1).filter(|&last| last >= Self::RUN)?;
        let (from, stray) = if self.row[1] == self.row[0] + 1 { (0, last) } else { (1, 0) };
        let rest = Self { row: &self.row[from..from + last], val: &self.val[from..from + last] };
        Some((rest.run()?, rest.val, self.row[stray] as usize, self.val[stray]))
    }

    /// The first row and the values of a long run, which may be empty, and the other entries.
    #[inline(always)]
    pub fn split_run(self) -> (usize, &'a [f64], Self) {
        let part = |range: std::ops::Range<usize>| Self {
            row: &self.row[range.clone()],
            val: &self.val[range],
        };
        if self.len() < Self::RUN {
            (0, &[], self)
        } else if let Some(run) = self.run() {
            (run.start, self.val, part(0..0))
        } else if let Some((run, values, stray, _)) = self.run_and_stray() {
            (
                run.start,
                values,
                if stray < run.start { part(0..1) } else { part(values.len()..self.len()) },
            )
        } else {
            (0, &[], self)
        }
    }

    #[inline(always)]
    pub fn dot(self, x: &[f64]) -> f64 {
        if let Some(run) = self.run() {
            return dot(self.val, &x[run]);
        }
        if let Some((run, values, i, v)) = self.run_and_stray() {
            return dot(values, &x[run]) + v * x[i];
        }
        let mut total = 0.0;
        for (i, v) in self.iter() {
            total += v * x[i];
        }
        total
    }

    #[inline(always)]
    pub fn compensated_dot(self, x: &[f64]) -> CompensatedSum {
        if let Some(run) = self.run() {
            return CompensatedSum::dot(self.val, &x[run]);
        }
        let mut total = CompensatedSum::default();
        for (i, v) in self.iter() {
            total.add(v, x[i]);
        }
        total
    }

    /// `sums += factor · self`.
    #[inline(always)]
    pub fn add_compensated(self, sums: &mut CompensatedVector, factor: f64) {
        if let Some(run) = self.run() {
            return sums.add_run(run, self.val, factor);
        }
        for (i, v) in self.iter() {
            sums.add(i, v, factor);
        }
    }

    /// `|self|ᵀx`.
    #[inline(always)]
    pub fn magnitude_dot(self, x: &[f64]) -> f64 {
        match self.run() {
            Some(run) => sum_by(self.val, &x[run], |v, x| v.abs() * x),
            None => self.iter().map(|(i, v)| v.abs() * x[i]).sum(),
        }
    }

    /// `y += alpha * self`.
    #[inline(always)]
    pub fn add_to(self, y: &mut [f64], alpha: f64) {
        if let Some(run) = self.run() {
            return axpy(&mut y[run], alpha, self.val);
        }
        if let Some((run, values, i, v)) = self.run_and_stray() {
            y[i] += alpha * v;
            return axpy(&mut y[run], alpha, values);
        }
        for (i, v) in self.iter() {
            y[i] += alpha * v;
        }
    }

    /// Returns `selfᵀx` and does `y += alpha * self`, reading the indices once.
    #[inline(always)]
    pub fn dot_and_add(self, x: &[f64], y: &mut [f64], alpha: f64) -> f64 {
        if self.len() >= Self::RUN {
            if let Some(run) = self.run() {
                return dot_and_axpy(self.val, &x[run.clone()], &mut y[run], alpha);
            }
            if let Some((run, values, i, v)) = self.run_and_stray() {
                y[i] += alpha * v;
                return dot_and_axpy(values, &x[run.clone()], &mut y[run], alpha) + v * x[i];
            }
        }
        let y = &mut y[..x.len()];
        let mut total = 0.0;
        for (i, v) in self.iter() {
            total += v * x[i];
            y[i] += alpha * v;
        }
        total
    }
}
