//! Static condensation: eliminating nodes of low degree before any ordering.
//!
//! A *level* is a set of such nodes of which no two are adjacent, such as the variables of a linear
//! program. Taking it out leaves the Schur complement, which may have a level of its own. What is
//! left at the end is the *core*, and only that is ordered and analysed.
//!
//! The columns of a level do not depend on each other. They are stored in groups of one length, so
//! that the loops over them are unrolled and have no branch to mispredict.
#![allow(unsafe_code, reason = "see the invariant of `Condensation::columns`")]

use super::kernel::regularize_pivot;
use crate::Matrix;
use crate::model::vector::vectorized;

/// The longest condensed column. Its list of targets grows with the square of its length.
pub(super) const MAX_DEGREE: usize = 12;

/// Columns of one level that have the same length.
#[derive(Clone, Copy, Default)]
pub(super) struct Group {
    pub len: usize,
    pub count: usize,
    /// Where its nodes, its entries and its targets begin.
    pub node: usize,
    pub entry: usize,
    pub target: usize,
}

impl Group {
    /// The pairs of rows in one column.
    #[inline(always)]
    pub fn pairs(self) -> usize {
        self.len * self.len.saturating_sub(1) / 2
    }
}

/// The pattern of the condensed columns, in the order of elimination.
#[derive(Default)]
pub(super) struct Columns {
    pub groups: Vec<Group>,
    pub nodes: Vec<u32>,
    pub rows: Vec<u32>,
    /// For each pair of rows in a column, the slot from which it subtracts.
    pub targets: Vec<u32>,
    /// The entries of the first level, which no column changes.
    pub constant: usize,
}

pub(super) struct Condensation {
    /// Invariant: `new` fixes them for good. Every node and row is below the length of `diagonal`,
    /// and every target below that of `values`. The inner loops rely on this to index unchecked,
    /// which with fused multiply-adds takes 4% off the whole solve of mid-sized sparse problems.
    columns: Columns,
    /// The strict lower triangle of the whole matrix, and the slot of each of its entries.
    pub lower: Matrix,
    slots: Vec<u32>,
    /// The entries of the condensed columns, which are not divided by their pivots, and then those
    /// of the core.
    values: Vec<f64>,
    /// What those that change are before the first elimination.
    initial: Vec<f64>,
    /// The reciprocal pivots.
    inverse: Vec<f64>,
    /// For each node of the core, its diagonal entry without the shift.
    diagonal: Vec<f64>,
}

/// Calls a method on a group, with a constant for its length if that is a common one.
macro_rules! unrolled {
    ($this:ident.$method:ident($group:ident, $($argument:expr),+)) => {
        match $group.len {
            1 => $this.$method(Group { len: 1, ..$group }, $($argument),+),
            2 => $this.$method(Group { len: 2, ..$group }, $($argument),+),
            3 => $this.$method(Group { len: 3, ..$group }, $($argument),+),
            4 => $this.$method(Group { len: 4, ..$group }, $($argument),+),
            5 => $this.$method(Group { len: 5, ..$group }, $($argument),+),
            6 => $this.$method(Group { len: 6, ..$group }, $($argument),+),
            7 => $this.$method(Group { len: 7, ..$group }, $($argument),+),
            8 => $this.$method(Group { len: 8, ..$group }, $($argument),+),
            _ => $this.$method($group, $($argument),+),
        }
    };
}

impl Condensation {
    /// There are `slot_count` slots, of which the columns' own entries take the first.
    pub fn new(columns: Columns, lower: Matrix, slots: Vec<u32>, slot_count: usize) -> Self {
        let are_below = |indices: &[u32], end: usize| {
            indices.is_empty() || (indices.iter().fold(0, |most, &k| most.max(k)) as usize) < end
        };
        assert!(
            are_below(&columns.nodes, lower.ncols())
                && are_below(&columns.rows, lower.ncols())
                && are_below(&columns.targets, slot_count)
        );
        let [values, inverse, diagonal] =
            [slot_count, columns.nodes.len(), lower.ncols()].map(|len| vec![0.0; len]);
        let mut condensation =
            Self { columns, lower, slots, values, initial: Vec::new(), inverse, diagonal };
        condensation.load();
        condensation
    }

    /// The `values` must be zero.
    fn load(&mut self) {
        self.slots
            .iter()
            .zip(&self.lower.val)
            .for_each(|(&slot, &value)| self.values[slot as usize] = value);
        self.values[self.columns.constant..].clone_into(&mut self.initial);
    }

    pub fn columns(&self) -> &Columns {
        &self.columns
    }

    pub fn diagonal(&self) -> &[f64] {
        &self.diagonal
    }

    /// Takes new values, if their pattern lies within the analysed one.
    pub fn reload(&mut self, lower: &Matrix) -> bool {
        let fits =
            self.lower.ncols() == lower.ncols() && self.lower.assign_entries(lower.entries());
        self.values.fill(0.0);
        self.load();
        fits
    }

    /// Eliminates the columns, and writes the entries of the `core`. Returns how many pivots were
    /// regularised.
    pub fn factor(&mut self, base: &[f64], shift: &[f64], core: &mut [f64]) -> usize {
        assert_eq!(shift.len(), self.diagonal.len());
        self.values[self.columns.constant..].copy_from_slice(&self.initial);
        self.diagonal[..base.len()].copy_from_slice(base);
        self.diagonal[base.len()..].fill(0.0);
        let mut regularized = 0;
        vectorized!(for index in 0..self.columns.groups.len() {
            let group = self.columns.groups[index];
            unrolled!(self.eliminate(group, shift, &mut regularized));
        });
        core.copy_from_slice(&self.values[self.columns.rows.len()..]);
        regularized
    }

    #[inline(always)]
    fn eliminate(&mut self, group: Group, shift: &[f64], regularized: &mut usize) {
        let Columns { nodes, rows, targets, .. } = &self.columns;
        let Group { len, count, .. } = group;
        let (values, diagonal) = (&mut self.values[..], &mut self.diagonal[..]);
        let mut entry = group.entry;
        let mut targets = &targets[group.target..];
        for (&node, inverse) in
            nodes[group.node..][..count].iter().zip(&mut self.inverse[group.node..])
        {
            let rows = &rows[entry..entry + len];
            let own = &targets[..group.pairs()];
            let mut column = [0.0; MAX_DEGREE];
            column[..len].copy_from_slice(&values[entry..entry + len]);
            // SAFETY: by the invariant of `columns`; `factor` has checked the length of `shift`.
            unsafe {
                let shift = *shift.get_unchecked(node as usize);
                let (pivot, reciprocal) = regularize_pivot(
                    diagonal.get_unchecked(node as usize) + shift,
                    shift,
                    regularized,
                );
                // An overflow must show in the pivots, as it does in those of the core.
                *inverse = pivot.mul_add(0.0, reciprocal);
                let mut pair = 0;
                for a in 0..len {
                    let divided = column[a] * reciprocal;
                    subtract(diagonal.get_unchecked_mut(rows[a] as usize), divided, column[a]);
                    for &value in &column[a + 1..len] {
                        subtract(values.get_unchecked_mut(own[pair] as usize), divided, value);
                        pair += 1;
                    }
                }
            }
            (entry, targets) = (entry + len, &targets[own.len()..]);
        }
    }

    pub fn inverse_pivots(&self) -> &[f64] {
        &self.inverse
    }

    /// Turns a right-hand side into that of the core.
    pub fn forward(&self, x: &mut [f64]) {
        assert_eq!(x.len(), self.diagonal.len());
        vectorized!(for &group in &self.columns.groups {
            unrolled!(self.forward_group(group, x));
        })
    }

    /// Completes the solution, once that of the core is in `x`.
    pub fn backward(&self, x: &mut [f64]) {
        assert_eq!(x.len(), self.diagonal.len());
        vectorized!(for &group in self.columns.groups.iter().rev() {
            unrolled!(self.backward_group(group, x));
        })
    }

    #[inline(always)]
    fn forward_group(&self, group: Group, x: &mut [f64]) {
        if group.len > 0 {
            for ((&node, inverse), (rows, values)) in self.pivots(group).zip(self.entries(group)) {
                // SAFETY: by the invariant of `columns`; `forward` has checked the length of `x`.
                unsafe {
                    let divided = x.get_unchecked(node as usize) * inverse;
                    for (&row, &value) in rows.iter().zip(values) {
                        subtract(x.get_unchecked_mut(row as usize), value, divided);
                    }
                }
            }
        }
    }

    #[inline(always)]
    fn backward_group(&self, group: Group, x: &mut [f64]) {
        if group.len == 0 {
            return self.pivots(group).for_each(|(&node, inverse)| x[node as usize] *= inverse);
        }
        for ((&node, inverse), (rows, values)) in self.pivots(group).zip(self.entries(group)) {
            // SAFETY: by the invariant of `columns`; `backward` has checked the length of `x`.
            unsafe {
                let mut rest = *x.get_unchecked(node as usize);
                for (&row, &value) in rows.iter().zip(values) {
                    subtract(&mut rest, value, *x.get_unchecked(row as usize));
                }
                *x.get_unchecked_mut(node as usize) = rest * inverse;
            }
        }
    }

    #[inline(always)]
    fn pivots(&self, group: Group) -> impl Iterator<Item = (&u32, &f64)> {
        self.columns.nodes[group.node..][..group.count].iter().zip(&self.inverse[group.node..])
    }

    #[inline(always)]
    fn entries(&self, Group { entry, len, .. }: Group) -> impl Iterator<Item = (&[u32], &[f64])> {
        self.columns.rows[entry..].chunks_exact(len).zip(self.values[entry..].chunks_exact(len))
    }
}

#[inline(always)]
fn subtract(target: &mut f64, a: f64, b: f64) {
    *target = (-a).mul_add(b, *target);
}
