//! Variables that the caller has split into a positive and a negative part, `x = p − q`.
//!
//! The two parts have opposite columns in `A` and `H`. A new variable takes that column once, and
//! a new row `x − p + q = 0` is all that the parts stay in. They are then its
//! [slack columns](crate::transform::slacks), so their costs become caps on its multiplier.

use std::sync::Arc;

use super::{Map, Reformulation};
use crate::model::lifting::{self, Matrices};
use crate::model::matrix::{Column, DROPPED, Hessian};
use crate::model::{Point, Qp};
use crate::{Error, Matrix};

/// With a smaller fraction of the entries in such columns, copying the rest costs more than it
/// saves.
const LEAST_SHARE: f64 = 0.3;
/// How many columns are asked whether they have an opposite, before all are.
const SAMPLES: usize = 4;
/// With shorter columns, the new row costs as much as the second part did.
const LEAST_ENTRIES: usize = 10;
/// The hash reads this many entries of a column.
const HASHED_ENTRIES: usize = 6;

/// The pairs `[p, q]`, by rising `p`, and the matrices of the problem that joins them.
pub(crate) struct Splits {
    pairs: Vec<[usize; 2]>,
    matrices: Matrices,
}

fn columns(qp: &Qp, j: usize) -> [Column<'_>; 2] {
    [qp.a.col(j), qp.h.coupled.col(j)]
}

fn entries(qp: &Qp, j: usize) -> usize {
    qp.a.span(j).len() + qp.h.coupled.span(j).len()
}

fn may_be_part(qp: &Qp, j: usize) -> bool {
    qp.lower[j] == 0.0 && qp.upper[j] == f64::INFINITY && entries(qp, j) >= LEAST_ENTRIES
}

/// Whether both may be parts, and it costs something to raise them together.
fn are_priced(qp: &Qp, [p, q]: [usize; 2]) -> bool {
    may_be_part(qp, p) && may_be_part(qp, q) && qp.g[p] + qp.g[q] > 0.0
}

fn are_opposite(qp: &Qp, [p, q]: [usize; 2]) -> bool {
    columns(qp, p)
        .into_iter()
        .zip(columns(qp, q))
        .all(|(p, q)| p.len() == q.len() && p.iter().zip(q.iter()).all(|(p, q)| p == (q.0, -q.1)))
}

/// Whether one of a few columns, drawn by their entries, has an opposite.
fn has_sample(qp: &Qp) -> bool {
    let matrix = if qp.a.nnz() >= qp.h.coupled.nnz() { &qp.a } else { &qp.h.coupled };
    (0..SAMPLES).filter(|_| matrix.nnz() > 0).any(|k| {
        let entry = (2 * k + 1) * matrix.nnz() / (2 * SAMPLES);
        let p = matrix.ptr.partition_point(|&start| start as usize <= entry) - 1;
        let len = matrix.span(p).len() as u32;
        let spans = matrix.ptr.iter().zip(&matrix.ptr[1..]).enumerate();
        let mut alike = spans.filter(|(_, (start, end))| *end - *start == len);
        may_be_part(qp, p) && alike.any(|(q, _)| are_opposite(qp, [p, q]) && are_priced(qp, [p, q]))
    })
}

/// A hash that opposite columns share, and the sign that tells them apart.
fn hash(qp: &Qp, j: usize) -> (u64, bool) {
    let [a, h] = columns(qp, j);
    let is_negative = a.iter().chain(h.iter()).next().is_some_and(|first| first.1 < 0.0);
    let spread = [a, h].map(|own| own.iter().step_by(1 + own.len() / HASHED_ENTRIES));
    let hash = spread.into_iter().flatten().fold(entries(qp, j) as u64, |hash, (i, value)| {
        let word = if is_negative { -value } else { value }.to_bits() ^ i as u64;
        (hash.rotate_left(29) ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15)
    });
    (hash, is_negative)
}

fn find_pairs(qp: &Qp) -> Option<Vec<[usize; 2]>> {
    has_sample(qp).then_some(())?;
    let parts = (0..qp.n()).filter(|&j| may_be_part(qp, j));
    let mut parts: Vec<_> = parts.map(|j| (hash(qp, j), j)).collect();
    parts.sort_unstable();
    let mut pairs = Vec::new();
    for alike in parts.chunk_by(|a, b| a.0.0 == b.0.0) {
        let (positive, negative) = alike.split_at(alike.partition_point(|own| !own.0.1));
        let found = positive.iter().zip(negative).map(|(p, q)| [p.1.min(q.1), p.1.max(q.1)]);
        pairs.extend(found.filter(|&pair| are_priced(qp, pair) && are_opposite(qp, pair)));
    }
    pairs.sort_unstable();
    let split: usize = pairs.iter().map(|pair| 2 * entries(qp, pair[0])).sum();
    (split as f64 >= LEAST_SHARE * qp.nnz() as f64).then_some(pairs)
}

/// `H` and `A` with a new variable and a new row for each pair.
fn joined(qp: &Qp, pairs: &[[usize; 2]]) -> Result<Matrices, Error> {
    let (n, m, count) = (qp.n(), qp.m(), pairs.len());
    Matrix::admit(m + count, n + count, qp.nnz() + 3 * count + n)?;
    let mut pair_of = vec![DROPPED; n];
    pairs.iter().zip(0..).for_each(|(pair, k)| pair.iter().for_each(|&j| pair_of[j] = k));
    let moved = |matrix: &Matrix| pairs.iter().map(|own| matrix.span(own[1]).len()).sum::<usize>();
    let mut a = Matrix::with_capacity(m + count, n + count, qp.a.nnz() - moved(&qp.a) + 3 * count);
    let most = qp.h.coupled.nnz() - moved(&qp.h.coupled) + n;
    let mut h = Matrix::with_capacity(n + count, n + count, most);
    for (new, j) in (0..n).chain(pairs.iter().map(|pair| pair[0])).enumerate() {
        let pair = pairs.get(pair_of[j] as usize);
        if pair.is_none() || new >= n {
            a.extend(qp.a.col(j));
            let column = qp.h.coupled.col(j).iter();
            column.clone().filter(|own| pair_of[own.0] == DROPPED).for_each(|(i, v)| h.push(i, v));
            for (i, v) in column {
                if pairs.get(pair_of[i] as usize).is_some_and(|pair| pair[0] == i) {
                    h.push(n + pair_of[i] as usize, v);
                }
            }
        }
        if new < n && qp.h.coupled.span(j).is_empty() && qp.h.diag[j] != 0.0 {
            h.push(j, qp.h.diag[j]);
        }
        if let Some(pair) = pair {
            a.push(m + pair_of[j] as usize, if new == pair[0] { -1.0 } else { 1.0 });
        }
        a.close_column();
        h.close_column();
    }
    Ok((Arc::new(Hessian::from_symmetric(h)), Arc::new(a)))
}

impl Splits {
    /// Those of a problem, if they are many. `earlier` is of one with the same matrices.
    pub fn find(qp: &Qp, earlier: Option<Self>) -> Result<Option<Self>, Error> {
        let Some(pairs) = find_pairs(qp) else { return Ok(None) };
        match earlier.filter(|earlier| earlier.pairs == pairs) {
            None => Ok(Some(Self { matrices: joined(qp, &pairs)?, pairs })),
            same => Ok(same),
        }
    }

    /// Whether they are still split variables in a problem with the same matrices.
    pub fn hold_in(&self, qp: &Qp) -> bool {
        self.pairs.iter().all(|&pair| are_priced(qp, pair))
    }

    pub fn count(&self) -> usize {
        self.pairs.len()
    }

    /// The problem that joins them. Where a part has no positive cost, the two share theirs evenly,
    /// and the new variable takes the difference.
    pub fn reformulate(&self, original: &Qp) -> Reformulation {
        let (h, a) = self.matrices.clone();
        let mut qp = Qp { f: original.f, g: original.g.clone(), ..Qp::of_matrices(h, a) };
        for &[p, q] in &self.pairs {
            let (up, down) = (original.g[p], original.g[q]);
            let is_even = up <= 0.0 || down <= 0.0;
            qp.g.push(if is_even { 0.5 * (up - down) } else { 0.0 });
            if is_even {
                [qp.g[p], qp.g[q]] = [0.5 * (up + down); 2];
            }
        }
        qp.caps = original.caps.extended(qp.m());
        let zeros = vec![0.0; self.count()];
        qp.lower = lifting::bounds(&original.lower, original.n(), f64::NEG_INFINITY, &zeros);
        qp.upper = lifting::bounds(&original.upper, original.n(), f64::INFINITY, &zeros);
        Reformulation { qp, map: Map::Joined(self.pairs.clone()) }
    }
}

/// The point of the `joined` problem for one of the original.
pub(super) fn enter(joined: &Qp, pairs: &[[usize; 2]], point: &Point) -> Point {
    let mut x = point.x.clone();
    x.extend(pairs.iter().map(|&[p, q]| point.x[p] - point.x[q]));
    let mut w = [&point.w[..point.x.len()], &vec![0.0; pairs.len()], point.y()].concat();
    let pull = |&[p, q]: &[usize; 2]| match point.x[p] >= point.x[q] {
        true => point.w[p] - joined.g[p] - joined.h.diag[p] * point.x[p],
        false => joined.g[q] + joined.h.diag[q] * point.x[q] - point.w[q],
    };
    w.extend(pairs.iter().map(pull));
    Point { x, w }
}
