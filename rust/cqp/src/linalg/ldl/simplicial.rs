//! The factorisation one column at a time, for factors with short columns.

#![allow(unsafe_code, reason = "see the invariant of `Simplicial::l`")]

use super::{DECOUPLED, Failure, Input, regularize_pivot};
use crate::Matrix;
use crate::linalg::symbolic::Tree;
use crate::linalg::threads::{Interrupt, Interrupted};
use crate::model::matrix::accumulate;
use crate::model::memory;

/// Up to this many columns with the same rows update a later column together, and share the cost of indexing.
const GROUP: u32 = 4;
/// About how many multiplications one update of a column takes.
const SOURCE_COST: usize = 32;

/// Consecutive columns that update a later one, and whose last `len` rows start at that one's diagonal.
#[derive(Clone, Copy, Default)]
struct Source {
    first: u32,
    width: u32,
    len: u32,
    /// Where those rows of the first column start.
    slot: u32,
}

pub(super) struct Simplicial {
    /// The strict lower triangle of L.
    ///
    /// Invariant: `new` fixes the pattern for good. Its pointers rise to the length of `row` and `val`, and
    /// every row is below the order, which is the length of `inverse` and `column`. The two inner loops rely
    /// on this to index unchecked, which takes 6% off the whole solve of mid-sized sparse problems.
    l: Matrix,
    /// The reciprocal pivots.
    inverse: Vec<f64>,
    /// What updates each column.
    sources: Vec<Source>,
    source_ptr: Vec<u32>,
    /// The column being computed; all zero between columns.
    column: Vec<f64>,
}

impl Simplicial {
    pub fn new(tree: &Tree, upper: &Matrix, interrupt: &mut Interrupt<'_>) -> Result<Self, Failure> {
        let size = tree.order.len();
        let nnz: usize = tree.counts.iter().map(|&count| count as usize - 1).sum();
        if nnz > i32::MAX as usize {
            return Err(Failure::TooLarge);
        }
        let mut ptr: Vec<u32> = [0].into_iter().chain(tree.counts.iter().map(|count| count - 1)).collect();
        accumulate(&mut ptr);
        let mut row = memory::filled(nnz, 0, "the factor's indices")?;
        let widths = group_widths(tree);
        let leaders = tree.counts.iter().zip(&widths).filter(|entry| *entry.1 > 0);
        let mut sources = memory::filled(
            leaders.map(|entry| *entry.0 as usize - 1).sum(),
            Source::default(),
            "the factor's indices",
        )?;
        let (mut next, mut seen, mut source_ptr) = (ptr.clone(), vec![u32::MAX; size], vec![0; size + 1]);
        let mut count = 0;
        for i in 0..size {
            // Row i of L is the union of the tree's paths from the row's entries up to i.
            seen[i] = i as u32;
            for &start in upper.col(i).row {
                let mut j = start as usize;
                while seen[j] != i as u32 {
                    seen[j] = i as u32;
                    let slot = next[j];
                    row[slot as usize] = i as u32;
                    if widths[j] > 0 {
                        sources[count] = Source {
                            first: j as u32,
                            width: widths[j].min((i - j) as u32),
                            len: ptr[j + 1] - slot,
                            slot,
                        };
                        count += 1;
                    }
                    next[j] += 1;
                    j = tree.parent[j] as usize;
                }
            }
            source_ptr[i + 1] = count as u32;
            interrupt.tick(SOURCE_COST * (count - source_ptr[i] as usize))?;
        }
        // The unchecked loops rely on the counts: each column is filled exactly, and each source is set.
        assert!(next[..size] == ptr[1..] && count == sources.len(), "the column counts must match the tree");
        let l = Matrix { nrows: size, ptr, row, val: memory::filled(nnz, 0.0, "the factor")? };
        Ok(Self { l, inverse: vec![0.0; size], sources, source_ptr, column: vec![0.0; size] })
    }

    pub fn storage(&self) -> (usize, usize) {
        (self.l.nnz() + 4 * self.sources.len() + 2 * self.source_ptr.len(), self.l.nnz() + self.inverse.len())
    }

    /// Factorises, leaving the pivots in `pivots`. Returns how many were regularised.
    pub fn factor(
        &mut self,
        input: Input<'_>,
        pivots: &mut [f64],
        interrupt: &mut Interrupt<'_>,
    ) -> Result<usize, Interrupted> {
        assert_eq!(pivots.len(), self.inverse.len());
        let (l, column) = (&mut self.l, &mut self.column[..]);
        let mut regularized = 0;
        for (j, span) in self.source_ptr.windows(2).enumerate() {
            // The column is all zeros here, so an interruption leaves it ready for the next call.
            interrupt.tick(SOURCE_COST * (span[1] - span[0]) as usize)?;
            let mut pivot = input.diagonal[j];
            // A decoupled column is all zeros, whatever would update it.
            if input.shift[j].abs() < DECOUPLED {
                for (i, value) in input.lower.col(j).iter() {
                    column[i] = value;
                }
                for source in &self.sources[span[0] as usize..span[1] as usize] {
                    pivot -= match source.width {
                        1 => source.update::<1>(l, pivots, column),
                        2 => source.update::<2>(l, pivots, column),
                        3 => source.update::<3>(l, pivots, column),
                        _ => source.update::<4>(l, pivots, column),
                    };
                }
            }
            let inverse;
            (pivots[j], inverse) = regularize_pivot(pivot, input.shift[j], &mut regularized);
            self.inverse[j] = inverse;
            let span = l.span(j);
            for (&i, value) in l.row[span.clone()].iter().zip(&mut l.val[span]) {
                *value = std::mem::take(&mut column[i as usize]) * inverse;
            }
        }
        Ok(regularized)
    }

    pub fn solve(&self, x: &mut [f64]) {
        let Matrix { ptr, row, val, .. } = &self.l;
        assert_eq!(x.len(), self.inverse.len());
        // SAFETY: by the invariant of `l`, every slot is within `row` and `val`, and every row within `x`.
        unsafe {
            for (j, span) in ptr.windows(2).enumerate() {
                let xj = *x.get_unchecked(j);
                for slot in span[0] as usize..span[1] as usize {
                    *x.get_unchecked_mut(*row.get_unchecked(slot) as usize) -= val.get_unchecked(slot) * xj;
                }
            }
            for (j, (span, inverse)) in ptr.windows(2).zip(&self.inverse).enumerate().rev() {
                let mut xj = x.get_unchecked(j) * inverse;
                // The nearest row was solved last, so taking it last shortens the chain of dependences.
                for slot in (span[0] as usize..span[1] as usize).rev() {
                    xj -= val.get_unchecked(slot) * x.get_unchecked(*row.get_unchecked(slot) as usize);
                }
                *x.get_unchecked_mut(j) = xj;
            }
        }
    }
}

impl Source {
    /// Subtracts from `column`, and returns what to subtract from its pivot.
    #[inline(always)]
    fn update<const WIDTH: usize>(&self, l: &Matrix, pivots: &[f64], column: &mut [f64]) -> f64 {
        let (first, len) = (self.first as usize, self.len as usize);
        let start = |k: usize| if k == 0 { self.slot as usize } else { l.ptr[first + k + 1] as usize - len };
        let starts: [usize; WIDTH] = std::array::from_fn(start);
        // SAFETY: the columns of a group each end in the same `len ≥ 1` rows, so these slots are within `l`,
        // and by its invariant its rows and columns are within `column` and `pivots`.
        unsafe {
            let value = |k: usize, place: usize| *l.val.get_unchecked(starts[k] + place);
            let factors: [f64; WIDTH] =
                std::array::from_fn(|k| value(k, 0) * pivots.get_unchecked(first + k));
            let combined = |place: usize| {
                (1..WIDTH).fold(factors[0] * value(0, place), |sum, k| sum + factors[k] * value(k, place))
            };
            for place in 1..len {
                *column.get_unchecked_mut(*l.row.get_unchecked(starts[0] + place) as usize) -=
                    combined(place);
            }
            combined(0)
        }
    }
}

/// For the first column of each group its width, and for the others 0.
fn group_widths(tree: &Tree) -> Vec<u32> {
    let (mut widths, mut first) = (vec![1; tree.counts.len()], 0);
    for j in 1..widths.len() {
        if tree.parent[j - 1] == j as u32 && tree.counts[j - 1] == tree.counts[j] + 1 && widths[first] < GROUP
        {
            (widths[first], widths[j]) = (widths[first] + 1, 0);
        } else {
            first = j;
        }
    }
    widths
}
