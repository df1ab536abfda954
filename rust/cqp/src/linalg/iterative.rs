//! The KKT system without factors, for a matrix whose factor is too heavy or does not fit.
//!
//! With a diagonal `H` the variables are eliminated, and the Krylov method runs on the Schur
//! complement. Otherwise it runs on the whole matrix. Either way the answer is rough, and is
//! refined like one from factors.

use super::DECOUPLED;
use super::minres::{Goal, Minres};
use super::threads::ThreadPool;
use crate::Matrix;
use crate::model::vector::vectorized;
use crate::model::{Monitor, Qp};

const GOAL: Goal = Goal { residual: 1e-5, max_steps: 2000 };
/// The entries of a matrix that are worth a thread of their own in a product.
pub(super) const ENTRIES_PER_THREAD: usize = 50_000;

pub(super) struct Iterative {
    /// The matrices, with no vectors.
    qp: Qp,
    /// `Aᵀ`.
    rows: Matrix,
    shift: Vec<f64>,
    /// The reciprocal diagonal of the first block, and then that of the Schur complement; 0 if
    /// decoupled.
    weights: Vec<f64>,
    minres: Minres,
    /// The first answer with the last shift. The next shift's is often much the same.
    first_answer: Vec<f64>,
    is_first: bool,
    answer: Vec<f64>,
    between: Vec<f64>,
    /// The multiplications so far.
    pub work: f64,
}

/// `out[k] = entry(k)`, shared between the threads.
fn tabulate(out: &mut [f64], pool: &ThreadPool, entry: impl Fn(usize) -> f64 + Sync) {
    let share = out.len().div_ceil(pool.size()).max(1);
    pool.run(out.chunks_mut(share).enumerate(), |(part, out)| {
        vectorized!(for (k, out) in (part * share..).zip(out) {
            *out = entry(k);
        })
    });
}

impl Iterative {
    pub fn new(qp: &Qp) -> Self {
        let unknowns = if qp.h.is_diagonal() { qp.m() } else { qp.size() };
        Self {
            qp: qp.clone(),
            rows: qp.a.transpose(),
            shift: vec![0.0; qp.size()],
            weights: vec![0.0; qp.size()],
            minres: Minres::new(unknowns),
            first_answer: vec![0.0; unknowns],
            is_first: true,
            answer: vec![0.0; unknowns],
            between: vec![0.0; qp.n()],
            work: 0.0,
        }
    }

    pub fn entries(&self) -> usize {
        self.qp.nnz()
    }

    /// Takes a shift, and forms the preconditioner.
    pub fn prepare(&mut self, shift: &[f64]) {
        self.shift.copy_from_slice(shift);
        let (variables, rows) = self.weights.split_at_mut(self.qp.n());
        let n = self.qp.n();
        let weight = |diagonal: f64| if diagonal >= DECOUPLED { 0.0 } else { 1.0 / diagonal };
        for ((own, h), shift) in variables.iter_mut().zip(&self.qp.h.diag).zip(shift) {
            *own = weight(h.max(0.0) + shift);
        }
        for (i, own) in rows.iter_mut().enumerate() {
            *own = weight(
                self.rows.col(i).iter().map(|(j, v)| v * v * variables[j]).sum::<f64>()
                    - shift[n + i],
            );
        }
        self.is_first = true;
    }

    /// Overwrites a right-hand side with a rough solution.
    pub fn solve(&mut self, rhs: &mut [f64], pool: &ThreadPool, monitor: &mut dyn Monitor) {
        let Self { qp, rows, shift, weights, minres, answer, between, .. } = self;
        let n = qp.n();
        let a = &*qp.a;
        let h = &*qp.h;
        let rows = &*rows;
        let shift = &*shift;
        let weights = &*weights;
        if self.is_first {
            answer.copy_from_slice(&self.first_answer)
        } else {
            answer.fill(0.0)
        }
        let steps = if h.is_diagonal() {
            let (top, bottom) = rhs.split_at_mut(n);
            top.iter_mut().zip(weights).for_each(|(top, weight)| *top *= weight);
            bottom
                .iter_mut()
                .enumerate()
                .for_each(|(i, bottom)| *bottom = rows.col(i).dot(top) - *bottom);
            let pull = |y: &[f64], j: usize| {
                if weights[j] == 0.0 { 0.0 } else { weights[j] * a.col(j).dot(y) }
            };
            let steps = minres.solve(bottom, &weights[n..], answer, GOAL, |y, out| {
                tabulate(between, pool, |j| pull(y, j));
                tabulate(out, pool, |i| rows.col(i).dot(between) - shift[n + i] * y[i]);
                monitor.poll().is_ok()
            });
            top.iter_mut().enumerate().for_each(|(j, top)| *top -= pull(answer, j));
            bottom.copy_from_slice(answer);
            steps
        } else {
            let steps = minres.solve(rhs, weights, answer, GOAL, |v, out| {
                let (x, y) = v.split_at(n);
                tabulate(&mut out[..n], pool, |j| h.dot(j, x) + a.col(j).dot(y) + shift[j] * x[j]);
                tabulate(&mut out[n..], pool, |i| rows.col(i).dot(x) + shift[n + i] * y[i]);
                monitor.poll().is_ok()
            });
            rhs.copy_from_slice(answer);
            steps
        };
        if std::mem::take(&mut self.is_first) {
            self.first_answer.copy_from_slice(answer);
        }
        self.work += (steps * (qp.nnz() + a.nnz())) as f64;
    }
}
