//! What the dual method derives from `H` and `A` alone, and keeps for as long as they stay.

use super::cholesky::Cholesky;
use crate::linalg::lanes::{self, Lane, ZERO, lanes_for};
use crate::linalg::ldl::Root;
use crate::model::Qp;
use crate::model::matrix::Hessian;

/// `A` is copied densely if at least one entry in this many is not zero.
const DENSE_SHARE: usize = 6;
/// The most lanes of transformed normals that are kept: 2 MB.
const MAX_KEPT_LANES: usize = 1 << 16;
const NOT_KEPT: u32 = u32::MAX;

/// The normals of the bounds, in the coordinates `Lᵀx` where `H` is the identity.
#[derive(Default)]
pub(super) struct Normals {
    /// Whether what comes from `H`, and what comes from `A`, is that of the problem in hand.
    pub has_hessian: bool,
    pub has_rows: bool,
    is_definite: bool,
    pub cholesky: Cholesky,
    /// The lanes of a vector of the variables.
    pub lanes: usize,
    /// `A` by columns or else, if it is sparse, the row, the column and the value of each entry.
    dense: Vec<Lane>,
    sparse: Vec<(u32, u32, f64)>,
    /// The reciprocal length of each entity's normal, where `H` has a unit diagonal.
    pub weight: Vec<f64>,
    /// Where each entity's transformed normal begins in `kept`.
    place: Vec<u32>,
    kept: Vec<Lane>,
}

impl Normals {
    /// Whether `H` is safely positive definite. If not, nothing else here may be used.
    pub fn is_definite(&self) -> bool {
        self.is_definite
    }

    pub fn adopt(&mut self, h: &Hessian, root: Root) {
        self.is_definite = self.cholesky.adopt(h, root);
        (self.has_hessian, self.has_rows) = (true, false);
    }

    /// Redoes what depends on a matrix that has changed.
    #[inline(always)]
    pub fn refresh(&mut self, qp: &Qp) {
        let n = qp.n();
        let rows = lanes_for(qp.m());
        self.lanes = lanes_for(n);
        if !std::mem::replace(&mut self.has_hessian, true) {
            self.is_definite = self.cholesky.factor(&qp.h);
        }
        if !std::mem::replace(&mut self.has_rows, true) {
            self.dense.clear();
            self.sparse.clear();
            if rows > 0 && DENSE_SHARE * qp.a.nnz() >= n * qp.m() {
                self.dense.resize(n * rows, ZERO);
                for (j, column) in self.dense.chunks_exact_mut(rows).enumerate() {
                    qp.a.col(j).add_to(column.as_flattened_mut(), 1.0);
                }
            } else {
                self.sparse.reserve(qp.a.nnz());
                for (j, column) in (0..).zip(qp.a.columns()) {
                    column.iter().for_each(|(i, v)| self.sparse.push((i as u32, j, v)));
                }
            }
        }
        self.weight.clear();
        self.weight.resize(qp.size(), 0.0);
        let (own, of_rows) = self.weight.split_at_mut(n);
        for (j, (own, d)) in own.iter_mut().zip(&qp.h.diag).enumerate() {
            *own = 1.0 / d;
            let column = self.dense.get(j * rows..(j + 1) * rows).unwrap_or_default();
            of_rows.iter_mut().zip(column.as_flattened()).for_each(|(sum, v)| *sum += v * v * *own);
        }
        for &(i, j, v) in &self.sparse {
            of_rows[i as usize] += v * v * own[j as usize];
        }
        for weight in &mut self.weight {
            let inverse = 1.0 / weight.sqrt();
            *weight = if *weight > 0.0 { inverse } else { 0.0 };
        }
        self.place.clear();
        self.place.resize(qp.size(), NOT_KEPT);
        self.kept.clear();
    }

    /// From now on, keeps each normal once it is transformed. That pays from the second solve on.
    pub fn keep(&mut self, qp: &Qp) {
        let wanted = (qp.size() * lanes_for(qp.n())).min(MAX_KEPT_LANES);
        self.kept.reserve(wanted.saturating_sub(self.kept.len()));
    }

    /// `out = sign · L⁻¹ normal`.
    #[inline(always)]
    pub fn transform(&mut self, qp: &Qp, entity: usize, sign: f64, out: &mut [Lane]) {
        if self.place[entity] != NOT_KEPT {
            let kept = self.kept[self.place[entity] as usize..].as_flattened();
            return out
                .as_flattened_mut()
                .iter_mut()
                .zip(kept)
                .for_each(|(out, v)| *out = sign * v);
        }
        out.fill(ZERO);
        let (n, entries) = (qp.n(), out.as_flattened_mut());
        if entity < n {
            entries[entity] = 1.0;
        } else {
            let row = entity - n;
            self.add_rows(qp, [row].into_iter(), |i| f64::from(i == row), entries);
        }
        self.cholesky.forward(out);
        if self.kept.capacity() - self.kept.len() >= out.len() {
            self.place[entity] = self.kept.len() as u32;
            self.kept.extend_from_slice(out);
        }
        out.as_flattened_mut().iter_mut().for_each(|out| *out *= sign);
    }

    /// Adds to `out` some `rows` of `A`, each times its `factor`. That must be zero for others.
    #[inline(always)]
    pub fn add_rows(
        &self,
        qp: &Qp,
        rows: impl Iterator<Item = usize>,
        factor: impl Fn(usize) -> f64,
        out: &mut [f64],
    ) {
        for &(i, j, v) in &self.sparse {
            let factor = factor(i as usize);
            if factor != 0.0 {
                out[j as usize] += factor * v;
            }
        }
        for (i, factor) in rows.map(|i| (i, factor(i))) {
            for (out, column) in out.iter_mut().zip(self.dense.chunks_exact(lanes_for(qp.m()))) {
                *out += factor * column.as_flattened()[i];
            }
        }
    }

    /// `out = Ax`.
    #[inline(always)]
    pub fn multiply(&self, x: &[f64], out: &mut [Lane]) {
        out.fill(ZERO);
        if !self.dense.is_empty() {
            lanes::combine(out, &self.dense, 1.0, x);
        }
        let out = out.as_flattened_mut();
        for &(i, j, v) in &self.sparse {
            out[i as usize] += v * x[j as usize];
        }
    }
}
