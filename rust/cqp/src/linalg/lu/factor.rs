//! The factorisation: the triangular part first, and then the shortest columns, each by a solve
//! with those before it. A column that leaves no pivot depends on those.
//!
//! J. Gilbert and T. Peierls, "Sparse partial pivoting in time proportional to arithmetic
//! operations", SIAM J. Sci. Stat. Comput. 9 (1988).

use super::{Columns, Lu, mark};
use crate::linalg::symbolic::NONE;
use crate::model::matrix::accumulate;

/// A pivot is at least this fraction of the largest candidate. A larger one would cost sparsity.
const THRESHOLD: f64 = 0.1;
/// A column whose candidates are below this fraction of its entries depends on the others.
const DEPENDENT: f64 = 1e-9;
/// An entry below this fraction of them is what rounding has left of a zero.
const NOISE: f64 = 1e-15;
/// What it spends on each entry and each column of the matrix, in the work of a solve's entry.
const OVERHEAD: usize = 6;

#[derive(Default)]
pub(super) struct Scratch {
    /// The columns of each row.
    starts: Vec<u32>,
    columns: Vec<u32>,
    /// The entries that each row and each column has in the part that is left; [`NONE`] once it has
    /// been taken.
    row_counts: Vec<u32>,
    column_counts: Vec<u32>,
    stack: Vec<u32>,
    /// The columns in order, each with its pivot's row if that is known.
    order: Vec<[u32; 2]>,
    /// The row of each slot.
    rows: Vec<u32>,
    /// The slots that a column has reached, and the rows with no slot.
    reached: Vec<u64>,
    candidates: Vec<u32>,
    is_candidate: Vec<bool>,
}

fn refill<T: Clone>(vector: &mut Vec<T>, len: usize, value: T) {
    vector.clear();
    vector.resize(len, value);
}

impl Scratch {
    /// Orders the columns that are, or become, alone in their columns, and then in their rows.
    fn order(&mut self, matrix: &Columns, size: usize) {
        let Self { starts, columns, row_counts, column_counts, stack, order, .. } = self;
        refill(starts, size + 2, 0);
        matrix.entries.iter().for_each(|entry| starts[entry.0 as usize + 2] += 1);
        row_counts.clear();
        row_counts.extend_from_slice(&starts[2..]);
        accumulate(starts);
        columns.resize(matrix.entries.len(), 0);
        column_counts.clear();
        for j in 0..size {
            column_counts.push(matrix.col(j).len() as u32);
            for &(i, _) in matrix.col(j) {
                columns[starts[i as usize + 1] as usize] = j as u32;
                starts[i as usize + 1] += 1;
            }
        }
        let row = |i: usize| &columns[starts[i] as usize..starts[i + 1] as usize];
        order.clear();
        stack.clear();
        stack.extend((0..size as u32).filter(|&j| column_counts[j as usize] == 1));
        let mut next = 0;
        while let Some(&j) = stack.get(next) {
            next += 1;
            let is_left = |entry: &&(u32, f64)| row_counts[entry.0 as usize] != NONE;
            let Some(&(i, _)) = matrix.col(j as usize).iter().find(is_left) else { continue };
            (row_counts[i as usize], column_counts[j as usize]) = (NONE, NONE);
            order.push([j, i]);
            for &other in row(i as usize) {
                let count = &mut column_counts[other as usize];
                *count -= u32::from(*count != NONE);
                if *count == 1 {
                    stack.push(other);
                }
            }
        }
        stack.clear();
        stack.extend((0..size as u32).filter(|&i| row_counts[i as usize] == 1));
        while let Some(i) = stack.pop() {
            let Some(&j) = row(i as usize).iter().find(|&&j| column_counts[j as usize] != NONE)
            else {
                continue;
            };
            (row_counts[i as usize], column_counts[j as usize]) = (NONE, NONE);
            order.push([j, i]);
            for &(other, _) in matrix.col(j as usize) {
                let count = &mut row_counts[other as usize];
                *count -= u32::from(*count != NONE);
                if *count == 1 {
                    stack.push(other);
                }
            }
        }
        let triangular = order.len();
        order.extend(
            (0..size as u32).filter(|&j| column_counts[j as usize] != NONE).map(|j| [j, NONE]),
        );
        order[triangular..].sort_unstable_by_key(|own| (column_counts[own[0] as usize], own[0]));
    }
}

impl Lu {
    /// Factorises a square matrix. Of columns with one entry, the earlier has the first claim on
    /// its row. Writes the column in each slot, and then those that depend on them; it can solve
    /// only if there are none. Returns how many have slots, unless its work would pass `most_work`.
    pub fn factor(
        &mut self,
        matrix: &Columns,
        most_work: usize,
        columns: &mut Vec<u32>,
    ) -> Option<usize> {
        let size = matrix.ends.len() - 1;
        let began = self.work;
        self.work += OVERHEAD * (size + matrix.entries.len());
        self.scratch.order(matrix, size);
        for part in [&mut self.lower, &mut self.upper, &mut self.replacements] {
            part.clear();
        }
        let [in_lower, in_upper] = &mut self.filled;
        for marks in [in_lower, in_upper, &mut self.vector.marks, &mut self.scratch.reached] {
            refill(marks, size.div_ceil(64), 0);
        }
        refill(&mut self.vector.values, size, 0.0);
        refill(&mut self.slots, size, NONE);
        refill(&mut self.scratch.is_candidate, size, false);
        self.inverse.clear();
        self.pivots.clear();
        self.scratch.rows.clear();
        self.scratch.stack.clear();
        columns.clear();
        for index in 0..size {
            let [j, row] = self.scratch.order[index];
            let column = matrix.col(j as usize);
            match self.take_triangular(column, row) || self.eliminate(column) {
                true => columns.push(j),
                false => self.scratch.stack.push(j),
            }
            (self.work <= most_work).then_some(())?;
        }
        let rank = columns.len();
        columns.extend_from_slice(&self.scratch.stack);
        self.lower.entries.iter_mut().for_each(|entry| entry.0 = self.slots[entry.0 as usize]);
        (self.factor_work, self.update_work) = (self.work - began, 0);
        Some(rank)
    }

    /// Takes a column that no earlier one changes, if its entry in `row` will do as the pivot.
    #[inline(always)]
    fn take_triangular(&mut self, column: &[(u32, f64)], row: u32) -> bool {
        let mut pivot = 0.0;
        let mut largest = 0.0f64;
        for &(i, value) in column {
            let slot = self.slots[i as usize];
            if slot != NONE
                && (i == row || self.filled[0][slot as usize / 64] >> (slot % 64) & 1 == 1)
            {
                return false;
            }
            pivot = if i == row { value } else { pivot };
            largest = largest.max(value.abs());
        }
        if pivot.abs() <= DEPENDENT * largest {
            return false;
        }
        let inverse = 1.0 / pivot;
        for &(i, value) in column.iter().filter(|entry| entry.0 != row) {
            match self.slots[i as usize] {
                NONE => self.lower.push(i as usize, value * inverse),
                slot => self.upper.push(slot as usize, value * inverse),
            }
        }
        self.close(row, inverse);
        true
    }

    #[inline(always)]
    fn close(&mut self, row: u32, inverse: f64) {
        let slot = self.inverse.len();
        for (part, filled) in [&mut self.lower, &mut self.upper].into_iter().zip(&mut self.filled) {
            if part.close() {
                mark(filled, slot);
            }
        }
        self.slots[row as usize] = slot as u32;
        self.scratch.rows.push(row);
        self.inverse.push(inverse);
    }

    /// Solves with the columns of `L` so far, and picks a pivot in a short row, if there is one.
    fn eliminate(&mut self, column: &[(u32, f64)]) -> bool {
        let Scratch { rows, reached, candidates, is_candidate, row_counts, .. } = &mut self.scratch;
        let values = &mut self.vector.values;
        let mut add =
            |values: &mut [f64], reached: &mut [u64], multiple: f64, column: &[(u32, f64)]| {
                for &(i, value) in column {
                    values[i as usize] += multiple * value;
                    match self.slots[i as usize] {
                        NONE if !std::mem::replace(&mut is_candidate[i as usize], true) => {
                            candidates.push(i)
                        }
                        NONE => {}
                        slot => mark(reached, slot as usize),
                    }
                }
            };
        add(values, reached, 1.0, column);
        let mut size = column.iter().fold(0.0f64, |most, entry| most.max(entry.1.abs()));
        let first = self.upper.entries.len();
        for word in 0..rows.len().div_ceil(64) {
            while reached[word] != 0 {
                let slot = 64 * word + reached[word].trailing_zeros() as usize;
                reached[word] &= reached[word] - 1;
                let value = std::mem::take(&mut values[rows[slot] as usize]);
                if value != 0.0 {
                    self.upper.push(slot, value);
                    add(values, reached, -value, self.lower.col(slot));
                    self.work += 2 * (1 + self.lower.col(slot).len());
                }
            }
        }
        column.iter().for_each(|entry| {
            row_counts[entry.0 as usize] = row_counts[entry.0 as usize].saturating_sub(1)
        });
        let largest = candidates.iter().fold(0.0f64, |most, &i| most.max(values[i as usize].abs()));
        size = size.max(largest);
        let is_large = |i: &u32| {
            largest > DEPENDENT * size && values[*i as usize].abs() >= THRESHOLD * largest
        };
        let row =
            candidates.iter().copied().filter(is_large).min_by_key(|&i| row_counts[i as usize]);
        let inverse = row.map_or(0.0, |row| 1.0 / std::mem::take(&mut values[row as usize]));
        for i in candidates.drain(..).map(|i| i as usize) {
            let value = std::mem::take(&mut values[i]);
            is_candidate[i] = false;
            if row.is_some() && value.abs() > NOISE * size {
                self.lower.push(i, value * inverse);
            }
        }
        let Some(row) = row else {
            self.upper.entries.truncate(first);
            return false;
        };
        self.upper.entries[first..].iter_mut().for_each(|entry| entry.1 *= inverse);
        self.close(row, inverse);
        true
    }
}
