//! The elimination tree of an ordered matrix, and the length of each column of its factor.
//!
//! Both take time in proportion to the matrix, however large the factor is. J. Gilbert, E. Ng and
//! B. Peyton, "An efficient algorithm to compute row and column counts for sparse Cholesky
//! factorization", SIAM J. Matrix Anal. Appl. 15 (1994).

use std::cmp::Reverse;

use crate::Matrix;
use crate::model::matrix::accumulate;

/// The parent of a root.
pub(super) const NONE: u32 = u32::MAX;

/// What the solves of an iteration and the copying spend on each entry of L, in multiplications.
const ENTRY_WORK: f64 = 6.0;
/// A tree is rotated if some subtree has between half and this fraction of the work, and its
/// separator at most that.
const MAX_HALF: f64 = 0.6;
const MAX_SEPARATOR: f64 = 0.05;

/// The multiplications of a factorisation, and the entries of L.
#[derive(Clone, Copy, Default)]
pub(crate) struct Cost {
    pub flops: f64,
    pub nnz: f64,
}

/// An elimination order with its tree.
pub(super) struct Tree {
    pub order: Vec<u32>,
    /// The parent of each column, or [`NONE`].
    pub parent: Vec<u32>,
    /// The entries in each column of L, the diagonal included.
    pub counts: Vec<u32>,
}

impl Tree {
    pub fn new(lower: &Matrix, order: Vec<u32>) -> Self {
        Permuted::new(lower, order).tree
    }

    pub fn cost(&self) -> Cost {
        self.counts.iter().map(|&count| f64::from(count)).fold(Cost::default(), |cost, count| {
            Cost { flops: cost.flops + 0.5 * count * (count - 1.0), nnz: cost.nnz + count }
        })
    }

    /// The work of column `j` in a factorisation and its solves, in multiplications.
    pub fn work(&self, j: usize) -> f64 {
        f64::from(self.counts[j]) * (0.5 * f64::from(self.counts[j]) + ENTRY_WORK)
    }

    /// The work in the subtree of each column, and in all.
    pub fn subtree_work(&self) -> (Vec<f64>, f64) {
        let mut below = vec![0.0; self.parent.len()];
        let mut total = 0.0;
        for (j, &parent) in self.parent.iter().enumerate() {
            let own = below[j] + self.work(j);
            below[j] = own;
            *below.get_mut(parent as usize).unwrap_or(&mut total) += own;
        }
        (below, total)
    }

    /// For a tree that is one long trunk, an order with no more fill that starts from both its
    /// ends.
    ///
    /// The rows of the column halfway up go last, and the trunk above it is reversed. J. Liu,
    /// "Equivalent sparse matrix reordering by elimination tree rotations", SIAM J. Sci. Stat.
    /// Comput. 9 (1988).
    pub fn rotation(&self, lower: &Matrix) -> Option<Vec<u32>> {
        let (below, total) = self.subtree_work();
        let size = self.parent.len();
        let middle = below.iter().position(|&work| work > 0.5 * total)?;
        let separator = f64::from(self.counts[middle]).powi(3) / 6.0;
        if below[middle] > MAX_HALF * total || separator > MAX_SEPARATOR * total {
            return None;
        }
        // The column of the trunk from which each one hangs.
        let mut joins = vec![NONE; size];
        for j in (middle..size).rev().filter(|&j| below[j] > 0.5 * total) {
            joins[j] = j as u32;
        }
        for j in (0..size).rev().filter(|&j| below[j] <= 0.5 * total) {
            joins[j] = joins.get(self.parent[j] as usize).copied().unwrap_or(NONE);
        }
        // For each column of the trunk, the first there that has it as a row.
        let place = inverse(&self.order);
        let mut first = joins.clone();
        for (j, &own) in place.iter().enumerate() {
            for other in lower.col(j).row.iter().map(|&i| place[i as usize]) {
                let later = &mut first[own.max(other) as usize];
                *later = joins[own.min(other) as usize].min(*later);
            }
        }
        let (mut trunk, rest): (Vec<u32>, Vec<u32>) =
            (0..size as u32).partition(|&j| joins[j as usize] == j);
        trunk.sort_by_key(|&j| Reverse(first[j as usize]));
        Some(rest.iter().chain(&trunk).map(|&j| self.order[j as usize]).collect())
    }

    /// The order that gives the same factor and keeps each subtree together, with the longest child
    /// column last.
    ///
    /// Supernodes then are runs of columns, and threads can take whole subtrees.
    pub fn postordered(self) -> Self {
        let place = postorder(&self.parent, &self.counts);
        let old = inverse(&place);
        let pick = |values: &[u32]| old.iter().map(|&j| values[j as usize]).collect::<Vec<_>>();
        let parent = pick(&self.parent)
            .iter()
            .map(|&j| place.get(j as usize).copied().unwrap_or(NONE))
            .collect();
        Self { order: pick(&self.order), parent, counts: pick(&self.counts) }
    }
}

/// A matrix in an elimination order, with its tree.
pub(super) struct Permuted {
    pub tree: Tree,
    /// Its strict triangles. Only the columns of the lower one are sorted.
    pub upper: Matrix,
    pub lower: Matrix,
}

impl Permuted {
    pub fn new(original: &Matrix, order: Vec<u32>) -> Self {
        let upper = upper(original, &order);
        let lower = upper.transpose();
        let parent = parents(&upper);
        Self { tree: Tree { counts: column_counts(&lower, &parent), order, parent }, upper, lower }
    }

    /// The same in the order of [`Tree::postordered`].
    pub fn postordered(self, original: &Matrix) -> Self {
        let Self { tree, upper, lower } = self;
        drop((upper, lower));
        let tree = tree.postordered();
        let upper = self::upper(original, &tree.order);
        Self { tree, lower: upper.transpose(), upper }
    }
}

/// The strict upper triangle of the permuted matrix. Its columns are not sorted.
pub(super) fn upper(lower: &Matrix, order: &[u32]) -> Matrix {
    let size = order.len();
    let place = inverse(order);
    let mut ptr = vec![0u32; size + 2];
    for (j, &own) in place.iter().enumerate() {
        lower.col(j).row.iter().for_each(|&i| ptr[own.max(place[i as usize]) as usize + 2] += 1);
    }
    accumulate(&mut ptr);
    let mut row = vec![0; lower.nnz()];
    let mut val = vec![0.0; lower.nnz()];
    for (j, &own) in place.iter().enumerate() {
        for (i, value) in lower.col(j).iter() {
            let next = &mut ptr[own.max(place[i]) as usize + 1];
            (row[*next as usize], val[*next as usize]) = (own.min(place[i]), value);
            *next += 1;
        }
    }
    ptr.pop();
    Matrix { nrows: size, ptr, row: row.into(), val }
}

pub(super) fn inverse(order: &[u32]) -> Vec<u32> {
    let mut place = vec![0; order.len()];
    for (k, &index) in order.iter().enumerate() {
        place[index as usize] = k as u32;
    }
    place
}

/// Liu's algorithm: each entry above the diagonal joins the root of its row's subtree to its
/// column.
fn parents(upper: &Matrix) -> Vec<u32> {
    let size = upper.ncols();
    let (mut parent, mut ancestor) = (vec![NONE; size], vec![NONE; size]);
    for j in 0..size as u32 {
        for mut k in upper.row[upper.span(j as usize)].iter().copied() {
            while k < j {
                let next = std::mem::replace(&mut ancestor[k as usize], j);
                if next == NONE {
                    parent[k as usize] = j;
                }
                k = next;
            }
        }
    }
    parent
}

/// The place of each node in a postorder in which the child with the greatest `rank` comes last.
fn postorder(parents: &[u32], rank: &[u32]) -> Vec<u32> {
    let size = parents.len();
    let parent_of = |j: usize| (parents[j] as usize).min(size);
    let (mut subtree, mut heir) = (vec![1u32; size + 1], vec![NONE; size + 1]);
    for j in 0..size {
        let parent = parent_of(j);
        subtree[parent] += subtree[j];
        if heir[parent] == NONE || rank[j] >= rank[heir[parent] as usize] {
            heir[parent] = j as u32;
        }
    }
    // Parents come first here. `free[j]` is the place before which the next child of `j` goes.
    let mut place = vec![size as u32; size + 1];
    let mut free = vec![0; size + 1];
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
    place.truncate(size);
    place
}

/// Row `i` of L is a subtree. Each of its leaves adds 1 to a node's count, and where two leaves
/// meet, 1 is taken off; a column's count is then the sum over its own subtree.
fn column_counts(lower: &Matrix, parent: &[u32]) -> Vec<u32> {
    let size = parent.len();
    let place = postorder(parent, parent);
    // The first place in the subtree of each node.
    let mut first = place.clone();
    for (j, &above) in parent.iter().enumerate().filter(|entry| *entry.1 != NONE) {
        first[above as usize] = first[above as usize].min(first[j]);
    }
    let mut counts: Vec<u32> =
        first.iter().zip(&place).map(|(first, place)| u32::from(first == place)).collect();
    let mut latest_leaf = vec![NONE; size];
    let mut ancestor = (0..size as u32).collect::<Vec<_>>();
    for j in inverse(&place).into_iter().map(|j| j as usize) {
        for &i in &lower.row[lower.span(j)] {
            let earlier = std::mem::replace(&mut latest_leaf[i as usize], j as u32);
            if earlier == NONE {
                counts[j] = counts[j].wrapping_add(1);
            } else if place[earlier as usize] < first[j] {
                let mut meeting = earlier as usize;
                while ancestor[meeting] as usize != meeting {
                    ancestor[meeting] = ancestor[ancestor[meeting] as usize];
                    meeting = ancestor[meeting] as usize;
                }
                counts[j] = counts[j].wrapping_add(1);
                counts[meeting] = counts[meeting].wrapping_sub(1);
            }
        }
        if parent[j] != NONE {
            ancestor[j] = parent[j];
            counts[parent[j] as usize] = counts[parent[j] as usize].wrapping_sub(1);
        }
    }
    for (j, &above) in parent.iter().enumerate().filter(|entry| *entry.1 != NONE) {
        counts[above as usize] = counts[above as usize].wrapping_add(counts[j]);
    }
    counts
}
