//! The factorisation one column at a time, for factors with short columns.
//!
//! A very short column subtracts itself from the later ones at once, at places listed beforehand
//! and with no loop. A longer one waits until a later column gathers it.

#![allow(unsafe_code, reason = "see the invariant of `Simplicial::l`")]

use super::{DECOUPLED, Failure, Input, regularize_pivot};
use crate::Matrix;
use crate::linalg::symbolic::Tree;
use crate::linalg::threads::{Interrupt, Interrupted};
use crate::model::matrix::accumulate;
use crate::model::memory;
use crate::model::vector::vectorized;

/// The longest column that is very short. Its list of places grows with the square of its length.
const SHORT: u32 = 8;
/// The back substitution runs through the entries, with no loop for each column, before the first
/// one longer than this.
const FLAT: u32 = 12;
/// Up to this many columns with the same rows update a later column together, and share the cost of
/// indexing.
const GROUP: u32 = 4;
/// About how many multiplications one update of a column takes.
const SOURCE_COST: usize = 32;

/// Consecutive columns that update a later one, and whose last `len` rows start at that one's
/// diagonal.
#[derive(Clone, Copy, Default)]
struct Source {
    first: u32,
    width: u32,
    len: u32,
    /// Where those rows of the first column start.
    slot: u32,
}

pub(super) struct Simplicial {
    /// The strict lower triangle of L. The pivots follow the entries in `val`.
    ///
    /// Invariant: `new` fixes the pattern for good. Its pointers rise to the length of `row` and
    /// `owner`, which `val` exceeds, and every row and owner is below the order, which is the
    /// length of `inverse` and `column`. The inner loops rely on this to index unchecked, which
    /// takes 6% off the whole solve of mid-sized sparse problems.
    l: Matrix,
    /// The column of each entry.
    owner: Vec<u32>,
    /// The first column longer than [`FLAT`].
    first_long: usize,
    /// The slot of each entry of the matrix.
    slots: Vec<u32>,
    /// The slots from which the very short columns subtract, for each pair of their rows.
    targets: Vec<u32>,
    /// The reciprocal pivots.
    inverse: Vec<f64>,
    /// What updates each column.
    sources: Vec<Source>,
    source_ptr: Vec<u32>,
    /// The column being computed; all zero between columns.
    column: Vec<f64>,
}

impl Simplicial {
    /// `upper` and `lower` are the two triangles of the permuted matrix.
    pub fn new(
        tree: &Tree,
        upper: &Matrix,
        lower: &Matrix,
        interrupt: &mut Interrupt<'_>,
    ) -> Result<Self, Failure> {
        let size = tree.order.len();
        let lengths = tree.counts.iter().map(|count| count - 1);
        let pairs = lengths.clone().map(|len| if len <= SHORT { len * (len + 1) / 2 } else { 0 });
        let [nnz, pair_count] = [
            lengths.clone().map(|len| len as usize).sum(),
            pairs.clone().map(|len| len as usize).sum::<usize>(),
        ];
        if nnz.max(pair_count) > i32::MAX as usize {
            return Err(Failure::TooLarge);
        }
        let mut ptr: Vec<u32> = [0].into_iter().chain(lengths.clone()).collect();
        let mut next_target: Vec<u32> = [0].into_iter().chain(pairs).collect();
        accumulate(&mut ptr);
        accumulate(&mut next_target);
        let indices = |len| memory::zeros::<u32>(len, "the factor's indices");
        let mut row = indices(nnz)?;
        let mut owner = indices(nnz)?;
        let mut targets = indices(pair_count)?;
        let mut slots = indices(lower.nnz())?;
        let widths = group_widths(tree);
        let leaders = lengths.clone().zip(&widths).filter(|entry| *entry.1 > 0);
        let mut sources =
            memory::reserved(leaders.map(|entry| entry.0 as usize).sum(), "the factor's indices")?;
        let mut next = ptr.clone();
        let mut next_entry = lower.ptr.clone();
        let mut seen = vec![u32::MAX; size];
        let mut source_ptr = vec![0; size + 1];
        let mut short = Vec::new();
        for i in 0..size {
            // Row i of L is the union of the tree's paths from the row's entries up to i.
            seen[i] = i as u32;
            for start in upper.col(i).row.iter().map(|&j| j as usize) {
                let mut j = start;
                while std::mem::replace(&mut seen[j], i as u32) != i as u32 {
                    let slot = next[j];
                    (row[slot as usize], owner[slot as usize], next[j]) =
                        (i as u32, j as u32, slot + 1);
                    if tree.counts[j] <= SHORT + 1 {
                        short.push(j);
                    } else if widths[j] > 0 {
                        sources.push(Source {
                            first: j as u32,
                            width: widths[j].min((i - j) as u32),
                            len: ptr[j + 1] - slot,
                            slot,
                        });
                    }
                    j = tree.parent[j] as usize;
                }
                slots[next_entry[start] as usize] = next[start] - 1;
                next_entry[start] += 1;
            }
            source_ptr[i + 1] = sources.len() as u32;
            interrupt.tick(SOURCE_COST * (short.len() + sources.len() - source_ptr[i] as usize))?;
            for j in short.drain(..) {
                let rows = &row[ptr[j] as usize..next[j] as usize];
                for (target, &k) in targets[next_target[j] as usize..].iter_mut().zip(rows) {
                    *target = if k as usize == i { nnz as u32 + k } else { next[k as usize] - 1 };
                }
                next_target[j] += rows.len() as u32;
            }
        }
        // The unchecked loops rely on the counts: each column is filled exactly.
        assert!(next[..size] == ptr[1..], "the column counts must match the tree");
        let l = Matrix { nrows: size, ptr, row, val: memory::zeros(nnz + size, "the factor")? };
        let first_long = lengths.take_while(|&len| len <= FLAT).count();
        let [inverse, column] = [(); 2].map(|()| vec![0.0; size]);
        Ok(Self { l, owner, first_long, slots, targets, inverse, sources, source_ptr, column })
    }

    pub fn storage(&self) -> (usize, usize) {
        (
            2 * (self.l.nnz() + self.source_ptr.len())
                + self.targets.len()
                + 4 * self.sources.len(),
            self.l.val.len(),
        )
    }

    /// Factorises, leaving the pivots in `pivots`. Returns how many were regularised.
    pub fn factor(
        &mut self,
        input: Input<'_>,
        pivots: &mut [f64],
        interrupt: &mut Interrupt<'_>,
    ) -> Result<usize, Interrupted> {
        assert_eq!(pivots.len(), self.inverse.len());
        let l = &mut self.l;
        let column = &mut self.column[..];
        let mut targets = &self.targets[..];
        let mut regularized = 0;
        let nnz = l.nnz();
        l.val[..nnz].fill(0.0);
        l.val[nnz..].copy_from_slice(input.diagonal);
        self.slots
            .iter()
            .zip(&input.lower.val)
            .for_each(|(&slot, &value)| l.val[slot as usize] = value);
        vectorized!({
            for (j, ((due, &shift), inverse)) in
                self.source_ptr.windows(2).zip(input.shift).zip(&mut self.inverse).enumerate()
            {
                let span = l.span(j);
                let mut pivot = l.val[nnz + j];
                // A decoupled column is all zeros, whatever would update it.
                if due[0] < due[1] && shift.abs() < DECOUPLED {
                    // The column is all zeros here, so an interruption leaves it ready for the next
                    // call.
                    interrupt.tick(SOURCE_COST * (due[1] - due[0]) as usize)?;
                    for source in &self.sources[due[0] as usize..due[1] as usize] {
                        pivot -= match source.width {
                            1 => source.update::<1>(l, pivots, column),
                            2 => source.update::<2>(l, pivots, column),
                            3 => source.update::<3>(l, pivots, column),
                            _ => source.update::<4>(l, pivots, column),
                        };
                    }
                    for (&i, value) in l.row[span.clone()].iter().zip(&mut l.val[span.clone()]) {
                        *value += std::mem::take(&mut column[i as usize]);
                    }
                }
                (pivots[j], *inverse) = regularize_pivot(pivot, shift, &mut regularized);
                let values = &mut l.val[..];
                let inverse = *inverse;
                match span.len() {
                    1 => eliminate::<1>(values, span.start, inverse, &mut targets),
                    2 => eliminate::<2>(values, span.start, inverse, &mut targets),
                    3 => eliminate::<3>(values, span.start, inverse, &mut targets),
                    4 => eliminate::<4>(values, span.start, inverse, &mut targets),
                    5 => eliminate::<5>(values, span.start, inverse, &mut targets),
                    6 => eliminate::<6>(values, span.start, inverse, &mut targets),
                    7 => eliminate::<7>(values, span.start, inverse, &mut targets),
                    8 => eliminate::<8>(values, span.start, inverse, &mut targets),
                    _ => values[span].iter_mut().for_each(|value| *value *= inverse),
                }
            }
            Ok(regularized)
        })
    }

    pub fn solve(&self, x: &mut [f64]) {
        let Matrix { ptr, row, val, .. } = &self.l;
        assert_eq!(x.len(), self.inverse.len());
        let entries = |end: usize| row[..end].iter().zip(&self.owner[..end]).zip(&val[..end]);
        // SAFETY: by the invariant of `l`, every slot is within `row` and `val`, and every row and
        // owner within `x`.
        unsafe {
            for ((&i, &j), value) in entries(row.len()) {
                *x.get_unchecked_mut(i as usize) -= value * x.get_unchecked(j as usize);
            }
            x.iter_mut().zip(&self.inverse).for_each(|(x, inverse)| *x *= inverse);
            // The nearest row was solved last, so taking it last shortens the chain of dependences.
            for (j, span) in ptr.windows(2).enumerate().skip(self.first_long).rev() {
                let mut xj = *x.get_unchecked(j);
                for slot in (span[0] as usize..span[1] as usize).rev() {
                    xj -= val.get_unchecked(slot)
                        * x.get_unchecked(*row.get_unchecked(slot) as usize);
                }
                *x.get_unchecked_mut(j) = xj;
            }
            for ((&i, &j), value) in entries(ptr[self.first_long] as usize).rev() {
                *x.get_unchecked_mut(j as usize) -= value * x.get_unchecked(i as usize);
            }
        }
    }
}

/// Divides the very short column at `start` by its pivot, and subtracts its products at the next
/// `targets`.
#[inline(always)]
fn eliminate<const LEN: usize>(
    values: &mut [f64],
    start: usize,
    inverse: f64,
    targets: &mut &[u32],
) {
    let own = &mut values[start..][..LEN];
    let column = &mut [0.0; LEN];
    let places = &targets[..LEN * (LEN + 1) / 2];
    column.copy_from_slice(own);
    let divided = column.map(|value| value * inverse);
    own.copy_from_slice(&divided);
    for a in 0..LEN {
        for b in 0..a + 1 {
            values[places[a * (a + 1) / 2 + b] as usize] -= column[a] * divided[b];
        }
    }
    *targets = &targets[places.len()..];
}

impl Source {
    /// Subtracts from `column`, and returns what to subtract from its pivot.
    #[inline(always)]
    fn update<const WIDTH: usize>(&self, l: &Matrix, pivots: &[f64], column: &mut [f64]) -> f64 {
        let (first, len) = (self.first as usize, self.len as usize);
        let start = |k: usize| {
            if k == 0 { self.slot as usize } else { l.ptr[first + k + 1] as usize - len }
        };
        let starts: [usize; WIDTH] = std::array::from_fn(start);
        // SAFETY: the columns of a group each end in the same `len ≥ 1` rows, so these slots are
        // within `l`, and by its invariant its rows and columns are within `column` and `pivots`.
        unsafe {
            let value = |k: usize, place: usize| *l.val.get_unchecked(starts[k] + place);
            let factors: [f64; WIDTH] =
                std::array::from_fn(|k| value(k, 0) * pivots.get_unchecked(first + k));
            let combined = |place: usize| {
                (1..WIDTH)
                    .fold(factors[0] * value(0, place), |sum, k| sum + factors[k] * value(k, place))
            };
            for place in 1..len {
                *column.get_unchecked_mut(*l.row.get_unchecked(starts[0] + place) as usize) -=
                    combined(place);
            }
            combined(0)
        }
    }
}

/// For the first column of each group its width, and for the others 0. The very short ones are in
/// no group.
fn group_widths(tree: &Tree) -> Vec<u32> {
    let mut widths =
        tree.counts.iter().map(|&count| u32::from(count > SHORT + 1)).collect::<Vec<_>>();
    let mut first = 0;
    for j in 1..widths.len() {
        if tree.parent[j - 1] == j as u32
            && tree.counts[j - 1] == tree.counts[j] + 1
            && widths[j] > 0
            && widths[first] < GROUP
        {
            (widths[first], widths[j]) = (widths[first] + 1, 0);
        } else {
            first = j;
        }
    }
    widths
}
