//! Forward and back substitution with one block of a supernodal factor.

use super::blocks::{Block, Blocks};
use crate::model::matrix::Column;
use crate::model::vector::{axpy, dot, subtract_columns};

/// A finished factor.
#[derive(Clone, Copy)]
pub(super) struct Factor<'a> {
    pub layout: &'a Blocks,
    pub values: &'a [f64],
}

impl Factor<'_> {
    /// Solves with the block's columns of L. `gathered` has room for its rows.
    #[inline(always)]
    pub fn forward(self, block: &Block, x: &mut [f64], gathered: &mut [f64]) {
        let (height, width) = block.shape();
        let rows = self.layout.rows_of(block);
        let values = &self.values[block.values..][..block.len()];
        if width == 1 {
            return Column { row: &rows[1..], val: &values[1..] }
                .add_to(x, -x[block.first as usize]);
        }
        let own = &mut x[block.columns()];
        let below = &mut gathered[..height - width];
        for (j, column) in values.chunks_exact(height).enumerate() {
            let (done, rest) = own.split_at_mut(j + 1);
            axpy(rest, -done[j], &column[j + 1..width]);
        }
        below.fill(0.0);
        subtract_columns(below, &values[width..], height, width, |k| own[k]);
        rows[width..].iter().zip(&*below).for_each(|(&row, change)| x[row as usize] += change);
    }

    /// Solves with the block's pivots and its rows of Lᵀ.
    #[inline(always)]
    pub fn backward(self, block: &Block, x: &mut [f64], gathered: &mut [f64]) {
        let (height, width) = block.shape();
        let rows = self.layout.rows_of(block);
        let values = &self.values[block.values..][..block.len()];
        if width == 1 {
            let j = block.first as usize;
            x[j] = x[j] / values[0] - Column { row: &rows[1..], val: &values[1..] }.dot(x);
            return;
        }
        let gathered = &mut gathered[..height];
        gathered.iter_mut().zip(rows).for_each(|(value, &row)| *value = x[row as usize]);
        for (j, column) in values.chunks_exact(height).enumerate().rev() {
            gathered[j] = gathered[j] / column[j] - dot(&column[j + 1..], &gathered[j + 1..]);
        }
        x[block.columns()].copy_from_slice(&gathered[..width]);
    }
}
