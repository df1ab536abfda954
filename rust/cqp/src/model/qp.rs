//! The form of a problem that the stages hand on.
//!
//! Variables and rows are one kind of thing here, an *entity*: entity `k` is variable `k` for
//! `k < n`, and row `k − n` otherwise. Its value is an entry of `v = (x, Ax)`, and its multiplier
//! an entry of `w = (z, y)`.

use std::borrow::Cow;
use std::sync::Arc;

use crate::model::caps::{Caps, Yield};
use crate::model::compensated::CompensatedSum;
use crate::model::matrix::Hessian;
use crate::model::problem::follow;
use crate::model::vector::{sum_by, vectorized};
use crate::{Control, Error, Matrix, Problem, Start};

/// With columns this long on average, it pays to form `Hx` in a way that skips the zeros of `x`.
const LONG_COLUMNS: usize = 32;

/// Minimise `f + gᵀx + ½ xᵀHx` with `lower ≤ (x, Ax) ≤ upper`. An absent bound is infinite.
#[derive(Clone, Debug)]
pub(crate) struct Qp {
    pub h: Arc<Hessian>,
    pub a: Arc<Matrix>,
    pub g: Vec<f64>,
    pub f: f64,
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
    /// Those of the penalties' rows, and of rows whose slack columns have been taken out.
    pub caps: Caps,
}

/// Variables and multipliers.
#[derive(Clone, Debug, Default)]
pub(crate) struct Point {
    pub x: Vec<f64>,
    /// `z` then `y`.
    pub w: Vec<f64>,
}

impl Point {
    pub fn zeros(qp: &Qp) -> Self {
        Self { x: vec![0.0; qp.n()], w: vec![0.0; qp.size()] }
    }

    pub fn y(&self) -> &[f64] {
        &self.w[self.x.len()..]
    }

    pub fn as_start(&self) -> Start<'_> {
        Start::PrimalDual { x: &self.x, y: self.y(), z: &self.w[..self.x.len()] }
    }

    /// Takes the values of a point of the same size, without allocating.
    pub fn set(&mut self, other: &Self) {
        self.x.copy_from_slice(&other.x);
        self.w.copy_from_slice(&other.w);
    }
}

impl Qp {
    /// The caller's problem without its penalties, read as the control says.
    pub fn new(problem: &Problem, control: &Control) -> Result<Self, Error> {
        Self::of_matrices(problem.h.clone(), problem.a.clone()).reloaded(problem, control)
    }

    /// One whose vectors are still empty.
    pub fn of_matrices(h: Arc<Hessian>, a: Arc<Matrix>) -> Self {
        let [g, lower, upper] = [(); 3].map(|()| Vec::new());
        Self { h, a, g, f: 0.0, lower, upper, caps: Caps::default() }
    }

    /// The same in the storage of this one.
    pub fn reloaded(mut self, problem: &Problem, control: &Control) -> Result<Self, Error> {
        self.load(problem);
        self.read(control)
    }

    /// Takes a problem as it stands, without its penalties.
    pub fn load(&mut self, problem: &Problem) {
        self.f = problem.expand(&mut self.g);
        self.lower.clone_from(&problem.lower);
        self.upper.clone_from(&problem.upper);
        self.caps.resize(0);
        follow(&mut self.h, &problem.h);
        follow(&mut self.a, &problem.a);
    }

    /// Reads what has been loaded as the control says.
    pub fn read(mut self, control: &Control) -> Result<Self, Error> {
        let infinity = control.infinity;
        let identical = control.identical_bounds_tol;
        vectorized!(for (lower, upper) in self.lower.iter_mut().zip(&mut self.upper) {
            let l = if *lower <= -infinity { f64::NEG_INFINITY } else { *lower };
            let u = if *upper >= infinity { f64::INFINITY } else { *upper };
            let meet = (l != u) & ((u - l).abs() <= identical);
            let middle = 0.5 * l + 0.5 * u;
            *lower = if meet { middle } else { l };
            *upper = if meet { middle } else { u };
        });
        let rows = self.lower[self.g.len()..].iter().zip(&self.upper[self.g.len()..]);
        for (sides, (lower, upper)) in self.caps.sides.iter_mut().zip(rows) {
            for (side, bound) in sides.iter_mut().zip([lower, upper]) {
                if bound.is_infinite() {
                    *side = Yield::HARD;
                }
            }
        }
        if !(0..self.caps.sides.len()).any(|i| self.caps.is_soft(i)) {
            self.caps.resize(0);
        }
        if control.perturb_h != 0.0 {
            self.h = Arc::new(self.h.shifted(control.perturb_h)?);
        }
        Ok(self)
    }

    #[inline(always)]
    pub fn n(&self) -> usize {
        self.g.len()
    }

    #[inline(always)]
    pub fn m(&self) -> usize {
        self.a.nrows
    }

    /// Takes the costs, the bounds and the caps of a problem of the same size.
    pub fn set_vectors(&mut self, other: &Self) {
        self.g.copy_from_slice(&other.g);
        self.lower.copy_from_slice(&other.lower);
        self.upper.copy_from_slice(&other.upper);
        self.caps.set(&other.caps);
        self.f = other.f;
    }

    /// Lets go of its own matrices for those of `other`.
    pub fn share_matrices(&mut self, other: &Self) {
        follow(&mut self.h, &other.h);
        follow(&mut self.a, &other.a);
    }

    /// The number of entities.
    #[inline(always)]
    pub fn size(&self) -> usize {
        self.lower.len()
    }

    /// The stored entries of both matrices.
    pub fn nnz(&self) -> usize {
        self.h.coupled.nnz() + self.a.nnz()
    }

    #[inline(always)]
    pub fn is_fixed(&self, k: usize) -> bool {
        self.lower[k] == self.upper[k]
    }

    /// The bound on which a multiplier of this sign pushes.
    #[inline(always)]
    pub fn pushed_bound(&self, k: usize, multiplier: f64) -> f64 {
        if multiplier > 0.0 { self.lower[k] } else { self.upper[k] }
    }

    /// Whether entity `k` is a row that must have one value.
    #[inline(always)]
    pub fn is_equality(&self, k: usize) -> bool {
        self.is_fixed(k) && !self.caps.is_soft(k - self.n())
    }

    /// The first entity whose bounds no finite value satisfies.
    pub fn first_impossible_bounds(&self, infinity: f64) -> Option<usize> {
        let is_impossible = |l: f64, u: f64| (l > u) | (l >= infinity) | (u <= -infinity);
        let count =
            vectorized!(sum_by(&self.lower, &self.upper, |l, u| f64::from(is_impossible(l, u))));
        let mut pairs = self.lower.iter().zip(&self.upper);
        (count > 0.0).then(|| pairs.position(|(&l, &u)| is_impossible(l, u)))?
    }

    pub fn has_objective(&self) -> bool {
        self.g.iter().any(|&g| g != 0.0) || !self.h.is_zero() || !self.caps.is_empty()
    }

    /// The problem without its soft bounds, which has the same feasible points.
    pub fn hard_part(&self) -> Cow<'_, Self> {
        if self.caps.is_empty() {
            return Cow::Borrowed(self);
        }
        let mut hard = self.clone();
        let caps = std::mem::take(&mut hard.caps);
        for (bounds, sign) in [(&mut hard.lower, 1.0), (&mut hard.upper, -1.0)] {
            for i in (0..self.m()).filter(|&i| !caps.is_hard(i, sign)) {
                bounds[self.n() + i] = -sign * f64::INFINITY;
            }
        }
        Cow::Owned(hard)
    }

    /// The same constraints with no objective.
    pub fn without_objective(&self) -> Self {
        let zeros = vec![0.0; self.n()];
        Self {
            h: Arc::new(Hessian::from_diagonal(zeros.clone())),
            g: zeros,
            f: 0.0,
            ..self.hard_part().into_owned()
        }
    }

    /// The objective at `to` less that at `from`.
    pub fn objective_rise(&self, from: &[f64], to: &[f64]) -> CompensatedSum {
        let middle: Vec<f64> = from.iter().zip(to).map(|(from, to)| 0.5 * (from + to)).collect();
        let mut rise = CompensatedSum::default();
        vectorized!(for (j, (from, to)) in from.iter().zip(to).enumerate() {
            let mut gradient = self.h.compensated_dot(j, &middle);
            gradient.add(self.g[j], 1.0);
            rise.add_sum(to - from, gradient);
        });
        rise
    }

    /// `(x, Ax)`.
    pub fn values(&self, x: &[f64]) -> Vec<f64> {
        let mut values = Vec::with_capacity(self.size());
        self.write_values(x, &mut values);
        values
    }

    /// The same in the storage of `values`.
    pub fn write_values(&self, x: &[f64], values: &mut Vec<f64>) {
        x.clone_into(values);
        values.resize(x.len() + self.m(), 0.0);
        let ax = &mut values[x.len()..];
        vectorized!(for (column, &x) in self.a.columns().zip(x) {
            column.add_to(ax, x);
        });
    }

    /// `out = (Hx + sign · Aᵀy, Ax)`, in one pass over each matrix.
    pub fn product(&self, x: &[f64], sign: f64, y: &[f64], out: &mut [f64]) {
        let (top, ax) = out.split_at_mut(self.n());
        let (h, a) = (&*self.h, &*self.a);
        vectorized!({
            ax.fill(0.0);
            if h.is_diagonal() {
                for ((top, d), x) in top.iter_mut().zip(&h.diag).zip(x) {
                    *top = d * x;
                }
            } else if h.coupled.nnz() > LONG_COLUMNS * x.len() {
                top.fill(0.0);
                for (j, &xj) in x.iter().enumerate() {
                    match h.coupled.col(j) {
                        column if column.len() == 0 => top[j] = h.diag[j] * xj,
                        column if xj != 0.0 => column.add_to(top, xj),
                        _ => {}
                    }
                }
            } else {
                for (((top, column), d), xj) in
                    top.iter_mut().zip(h.coupled.columns()).zip(&h.diag).zip(x)
                {
                    *top = if column.len() == 0 { d * xj } else { column.dot(x) };
                }
            }
            if a.nnz() > 0 {
                let ax = &mut ax[..y.len()];
                for ((top, &xj), column) in top.iter_mut().zip(x).zip(a.columns()) {
                    *top += sign * column.dot_and_add(y, ax, xj);
                }
            }
        })
    }

    /// `out = (Hx + g − Aᵀy, Ax)` in twice the working precision. Returns `xᵀHx + gᵀx`.
    pub fn compensated_product(
        &self,
        x: &[f64],
        y: &[f64],
        out: &mut [CompensatedSum],
    ) -> CompensatedSum {
        let (top, ax) = out.split_at_mut(self.n());
        vectorized!({
            ax.fill(CompensatedSum::default());
            let mut quadratic = CompensatedSum::default();
            for (j, (top, &xj)) in top.iter_mut().zip(x).enumerate() {
                let mut sum = self.h.compensated_dot(j, x);
                sum.add(self.g[j], 1.0);
                let col = self.a.col(j);
                if xj != 0.0 {
                    quadratic.add_sum(xj, sum);
                    for (i, v) in col.iter() {
                        ax[i].add(v, xj);
                    }
                }
                for (i, v) in col.iter() {
                    sum.add(-v, y[i]);
                }
                *top = sum;
            }
            quadratic
        })
    }
}
