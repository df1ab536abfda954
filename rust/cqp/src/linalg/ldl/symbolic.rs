//! The elimination tree of an ordered matrix.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::SymbolicSparseColMatRef;
use faer::sparse::linalg::cholesky::simplicial;

use crate::Matrix;
use crate::model::matrix::accumulate;

/// The multiplications of a factorisation, and the entries of L.
#[derive(Clone, Copy, Default)]
pub(super) struct Cost {
    pub flops: f64,
    pub nnz: f64,
}

/// A permuted matrix with its elimination tree.
pub(super) struct Tree {
    pub order: Vec<u32>,
    /// The strict upper triangle of the permuted matrix. Its columns are not sorted.
    pub upper: Matrix,
    /// The parent of each column, or -1.
    pub parent: Vec<i32>,
    /// The entries in each column of L, the diagonal included.
    pub counts: Vec<u32>,
}

impl Tree {
    pub fn new(lower: &Matrix, order: Vec<u32>) -> Self {
        let size = order.len();
        let upper = permuted_upper(lower, &inverse(&order));
        let (mut parent, mut counts) = (vec![0; size], vec![0; size]);
        let mut scratch =
            MemBuffer::new(simplicial::prefactorize_symbolic_cholesky_scratch::<u32>(size, upper.nnz()));
        simplicial::prefactorize_symbolic_cholesky(
            &mut parent,
            &mut counts,
            unsorted_pattern(&upper),
            MemStack::new(&mut scratch),
        );
        Self { order, upper, parent, counts }
    }

    pub fn cost(&self) -> Cost {
        let counts = self.counts.iter().map(|&count| f64::from(count));
        counts.fold(Cost::default(), |cost, count| Cost {
            flops: cost.flops + 0.5 * count * (count - 1.0),
            nnz: cost.nnz + count,
        })
    }

    /// The upper triangle and the order that give the same factor, in a way that keeps each subtree
    /// together, with the longest child column last.
    ///
    /// Supernodes then are runs of columns, and threads can take whole subtrees.
    pub fn postordered(self, lower: &Matrix) -> (Matrix, Vec<u32>) {
        const NONE: u32 = u32::MAX;
        let size = self.order.len();
        let parent_of = |j: usize| usize::try_from(self.parent[j]).unwrap_or(size);
        let (mut subtree, mut heir) = (vec![1u32; size + 1], vec![NONE; size + 1]);
        for j in 0..size {
            let parent = parent_of(j);
            subtree[parent] += subtree[j];
            if heir[parent] == NONE || self.counts[j] >= self.counts[heir[parent] as usize] {
                heir[parent] = j as u32;
            }
        }
        // Parents come first here. `free[j]` is the place before which the next child of `j` goes.
        let (mut place, mut free) = (vec![size as u32; size + 1], vec![0; size + 1]);
        let after_heir = |j: usize, place: u32| place - subtree.get(heir[j] as usize).unwrap_or(&0);
        free[size] = after_heir(size, size as u32);
        for j in (0..size).rev() {
            let parent = parent_of(j);
            if heir[parent] == j as u32 {
                place[j] = place[parent] - 1;
            } else {
                place[j] = free[parent] - 1;
                free[parent] -= subtree[j];
            }
            free[j] = after_heir(j, place[j]);
        }
        let order: Vec<u32> = inverse(&place[..size]).iter().map(|&j| self.order[j as usize]).collect();
        (permuted_upper(lower, &inverse(&order)), order)
    }
}

pub(super) fn unsorted_pattern(matrix: &Matrix) -> SymbolicSparseColMatRef<'_, u32> {
    SymbolicSparseColMatRef::new_unsorted_checked(
        matrix.nrows,
        matrix.ncols(),
        &matrix.ptr,
        None,
        &matrix.row,
    )
}

pub(super) fn inverse(order: &[u32]) -> Vec<u32> {
    let mut place = vec![0; order.len()];
    for (k, &index) in order.iter().enumerate() {
        place[index as usize] = k as u32;
    }
    place
}

pub(super) fn pattern(matrix: &Matrix) -> SymbolicSparseColMatRef<'_, u32> {
    SymbolicSparseColMatRef::new_checked(matrix.nrows, matrix.ncols(), &matrix.ptr, None, &matrix.row)
}

fn permuted_upper(lower: &Matrix, place: &[u32]) -> Matrix {
    let size = place.len();
    let mut ptr = vec![0u32; size + 2];
    for (j, &own) in place.iter().enumerate() {
        for &i in lower.col(j).row {
            ptr[own.max(place[i as usize]) as usize + 2] += 1;
        }
    }
    accumulate(&mut ptr);
    let (mut row, mut val) = (vec![0; lower.nnz()], vec![0.0; lower.nnz()]);
    for (j, &own) in place.iter().enumerate() {
        for (i, value) in lower.col(j).iter() {
            let next = &mut ptr[own.max(place[i]) as usize + 1];
            (row[*next as usize], val[*next as usize]) = (own.min(place[i]), value);
            *next += 1;
        }
    }
    ptr.pop();
    Matrix { nrows: size, ptr, row, val }
}
