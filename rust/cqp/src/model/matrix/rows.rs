//! Reading a matrix by rows. A dense one is read where it is, and any other is transposed.

use std::sync::Arc;

use super::{Column, Matrix};
use crate::model::compensated::CompensatedSum;

pub(crate) enum ByRows {
    Transposed(Matrix),
    /// With the number of each column.
    Dense(Arc<Matrix>, Vec<u32>),
}

/// The entries of a row, whose values are `stride` apart.
#[derive(Clone, Copy)]
pub(crate) struct Row<'a> {
    pub columns: &'a [u32],
    values: &'a [f64],
    stride: usize,
}

impl ByRows {
    pub fn new(matrix: &Arc<Matrix>) -> Self {
        match matrix.is_dense() {
            true => Self::Dense(matrix.clone(), (0..matrix.ncols() as u32).collect()),
            false => Self::Transposed(matrix.transpose()),
        }
    }

    #[inline(always)]
    pub fn row(&self, i: usize) -> Row<'_> {
        match self {
            Self::Transposed(rows) => {
                let Column { row, val } = rows.col(i);
                Row { columns: row, values: val, stride: 1 }
            }
            Self::Dense(matrix, columns) => {
                Row { columns, values: &matrix.val[i..], stride: matrix.nrows }
            }
        }
    }
}

impl<'a> Row<'a> {
    #[inline(always)]
    pub fn iter(self) -> impl Iterator<Item = (usize, f64)> + Clone + 'a {
        let entry = move |(k, &j): (usize, &u32)| (j as usize, self.values[k * self.stride]);
        self.columns.iter().enumerate().map(entry)
    }

    #[inline(always)]
    pub fn compensated_dot(self, x: &[f64]) -> CompensatedSum {
        let mut total = CompensatedSum::default();
        for (j, value) in self.iter() {
            total.add(value, x[j]);
        }
        total
    }
}
