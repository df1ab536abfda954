//! The factorisation one column at a time, for factors with short columns.

use super::symbolic::Tree;
use super::{Failure, Input, settle};
use crate::matrix::accumulate;
use crate::{Matrix, memory};

/// An entry of L, seen from its row.
#[derive(Clone, Copy, Default)]
struct RowEntry {
    col: u32,
    /// Its slot in the values, and the end of its column there.
    slot: u32,
    end: u32,
}

pub(super) struct Simplicial {
    /// The strict lower triangle of L.
    l: Matrix,
    /// The reciprocal pivots.
    inverse: Vec<f64>,
    /// The entries of L, row after row.
    by_row: Vec<RowEntry>,
    row_ptr: Vec<u32>,
    /// The column being computed; all zero between columns.
    column: Vec<f64>,
}

impl Simplicial {
    pub fn new(tree: &Tree) -> Result<Self, Failure> {
        let size = tree.order.len();
        let nnz: usize = tree.counts.iter().map(|&count| count as usize - 1).sum();
        if nnz > i32::MAX as usize {
            return Err(Failure::TooLarge);
        }
        let mut ptr: Vec<u32> = [0].into_iter().chain(tree.counts.iter().map(|count| count - 1)).collect();
        accumulate(&mut ptr);
        let mut row = memory::filled(nnz, 0, "the factor's indices")?;
        let mut by_row = memory::filled(nnz, RowEntry::default(), "the factor's indices")?;
        let (mut next, mut seen, mut row_ptr) = (ptr.clone(), vec![u32::MAX; size], vec![0; size + 1]);
        let mut count = 0;
        for i in 0..size {
            // Row i of L is the union of the tree's paths from the row's entries up to i.
            seen[i] = i as u32;
            for &start in tree.upper.col(i).row {
                let mut j = start as usize;
                while seen[j] != i as u32 {
                    seen[j] = i as u32;
                    row[next[j] as usize] = i as u32;
                    by_row[count] = RowEntry { col: j as u32, slot: next[j], end: ptr[j + 1] };
                    next[j] += 1;
                    count += 1;
                    j = tree.parent[j] as usize;
                }
            }
            row_ptr[i + 1] = count as u32;
        }
        let l = Matrix { nrows: size, ptr, row, val: memory::filled(nnz, 0.0, "the factor")? };
        Ok(Self { l, inverse: vec![0.0; size], by_row, row_ptr, column: vec![0.0; size] })
    }

    pub fn storage(&self) -> (usize, usize) {
        (4 * self.l.nnz() + 2 * self.row_ptr.len(), self.l.nnz() + self.inverse.len())
    }

    /// Factorises, leaving the pivots in `pivots`. Returns how many were mended.
    pub fn factor(&mut self, input: Input<'_>, pivots: &mut [f64]) -> usize {
        let (row, val, column) = (&self.l.row[..], &mut self.l.val[..], &mut self.column[..]);
        let mut mended = 0;
        for (j, (span, row_span)) in self.l.ptr.windows(2).zip(self.row_ptr.windows(2)).enumerate() {
            for (i, value) in input.lower.col(j).iter() {
                column[i] = value;
            }
            let mut pivot = input.diagonal[j];
            for entry in &self.by_row[row_span[0] as usize..row_span[1] as usize] {
                let (slot, end) = (entry.slot as usize, entry.end as usize);
                let Some((&head, below)) = val[slot..end].split_first() else { continue };
                let factor = head * pivots[entry.col as usize];
                pivot -= factor * head;
                for (&i, value) in row[slot + 1..end].iter().zip(below) {
                    column[i as usize] -= factor * value;
                }
            }
            let inverse;
            (pivots[j], inverse) = settle(pivot, input.shift[j], &mut mended);
            self.inverse[j] = inverse;
            let span = span[0] as usize..span[1] as usize;
            for (&i, value) in row[span.clone()].iter().zip(&mut val[span]) {
                *value = std::mem::take(&mut column[i as usize]) * inverse;
            }
        }
        mended
    }

    pub fn solve(&self, x: &mut [f64]) {
        for j in 0..x.len() {
            let xj = x[j];
            for (i, value) in self.l.col(j).iter() {
                x[i] -= value * xj;
            }
        }
        for j in (0..x.len()).rev() {
            let mut xj = x[j] * self.inverse[j];
            for (i, value) in self.l.col(j).iter() {
                xj -= value * x[i];
            }
            x[j] = xj;
        }
    }
}
