//! A problem as the caller states it.

mod builder;

use std::sync::Arc;

pub use builder::ProblemBuilder;
pub(crate) use builder::check_length;

use crate::model::Fit;
use crate::model::compensated::CompensatedSum;
use crate::model::matrix::Hessian;
use crate::model::penalty::Piece;
use crate::model::vector::vectorized;
use crate::{Error, Matrix, Penalty};

/// A convex quadratic program: minimise `f + gᵀx + ½ xᵀHx` with `c_l ≤ Ax ≤ c_u` and
/// `x_l ≤ x ≤ x_u`.
///
/// A least-distance problem has `½ Σ wⱼ²(xⱼ − x0ⱼ)²` in place of `½ xᵀHx`, and a
/// least-squares problem adds `½ ‖Rx − d‖²`. A problem never changes,
/// and its clones share its matrices.
#[derive(Clone, Debug, PartialEq)]
pub struct Problem {
    pub(crate) h: Arc<Hessian>,
    pub(crate) a: Arc<Matrix>,
    pub(crate) g: Vec<f64>,
    pub(crate) f: f64,
    /// `x_l` then `c_l`.
    pub(crate) lower: Vec<f64>,
    /// `x_u` then `c_u`.
    pub(crate) upper: Vec<f64>,
    /// The weights and shifts of a least-distance problem, whose `h` holds the squared weights.
    pub(crate) distance: Option<Distance>,
    pub(crate) fit: Option<Fit>,
    pub(crate) penalties: Vec<Penalty>,
    pub(crate) maximize: bool,
    pub(crate) names: Option<Arc<Names>>,
    pub(crate) rounded: Rounded,
}

/// The parts that were rounded to single precision.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Rounded {
    pub h: bool,
    /// `A`, or some of the bounds.
    pub constraints: bool,
}

impl Rounded {
    pub fn is_any(self) -> bool {
        self.h || self.constraints
    }
}

/// Problems with the same numbers are equal, in whatever precision they came.
impl PartialEq for Rounded {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

/// The weights and shifts of a least-distance objective.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct Distance {
    pub w: Vec<f64>,
    pub x0: Vec<f64>,
}

/// Unlike the derived one, its `clone_from` keeps the storage.
impl Clone for Distance {
    fn clone(&self) -> Self {
        Self { w: self.w.clone(), x0: self.x0.clone() }
    }

    fn clone_from(&mut self, other: &Self) {
        self.w.clone_from(&other.w);
        self.x0.clone_from(&other.x0);
    }
}

/// Points `slot` at `shared`. If it is there already, the count that other threads use is not
/// touched.
pub(crate) fn follow<T>(slot: &mut Arc<T>, shared: &Arc<T>) {
    if !Arc::ptr_eq(slot, shared) {
        *slot = shared.clone();
    }
}

/// What a file calls a problem and its parts.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Names {
    /// The name of the problem.
    pub problem: String,
    /// One name for each variable.
    pub variables: Vec<String>,
    /// One name for each row.
    pub rows: Vec<String>,
}

impl Problem {
    /// The number of variables.
    pub fn n(&self) -> usize {
        self.g.len()
    }

    /// The number of rows of `A`.
    pub fn m(&self) -> usize {
        self.a.nrows
    }

    /// A copy of `H` with both triangles; `diag(w²)` for a least-distance problem.
    pub fn h(&self) -> Matrix {
        self.h.to_matrix()
    }

    /// [`Self::h`], with an error if there is not enough memory for the copy.
    pub fn try_h(&self) -> Result<Matrix, Error> {
        Matrix::admit(self.n(), self.n(), (self.n() + self.h.coupled.nnz()) / 2).map(|()| self.h())
    }

    /// The linear term.
    pub fn g(&self) -> &[f64] {
        &self.g
    }

    /// The constant term.
    pub fn f(&self) -> f64 {
        self.f
    }

    /// The constraint matrix.
    pub fn a(&self) -> &Matrix {
        &self.a
    }

    /// The lower bounds on `Ax`.
    pub fn c_l(&self) -> &[f64] {
        &self.lower[self.n()..]
    }

    /// The upper bounds on `Ax`.
    pub fn c_u(&self) -> &[f64] {
        &self.upper[self.n()..]
    }

    /// The lower bounds on `x`.
    pub fn x_l(&self) -> &[f64] {
        &self.lower[..self.n()]
    }

    /// The upper bounds on `x`.
    pub fn x_u(&self) -> &[f64] {
        &self.upper[..self.n()]
    }

    /// The weights, if this is a least-distance problem.
    pub fn w(&self) -> Option<&[f64]> {
        self.distance.as_ref().map(|distance| distance.w.as_slice())
    }

    /// The shifts, if this is a least-distance problem.
    pub fn x0(&self) -> Option<&[f64]> {
        self.distance.as_ref().map(|distance| distance.x0.as_slice())
    }

    /// `R`, if the objective has a least-squares term.
    pub fn r(&self) -> Option<&Matrix> {
        self.fit.as_ref().map(|fit| &*fit.r)
    }

    /// `d`, if the objective has a least-squares term.
    pub fn d(&self) -> Option<&[f64]> {
        self.fit.as_ref().map(|fit| fit.d.as_slice())
    }

    /// The penalties in the objective.
    pub fn penalties(&self) -> &[Penalty] {
        &self.penalties
    }

    /// Whether the problem stands for a maximisation. See [`ProblemBuilder::negated`].
    pub fn is_negated(&self) -> bool {
        self.maximize
    }

    /// The names, if it has any.
    pub fn names(&self) -> Option<&Names> {
        self.names.as_deref()
    }

    /// The same in a form that can outlive the problem at no cost.
    pub fn shared_names(&self) -> Option<Arc<Names>> {
        self.names.clone()
    }

    /// How many entries the penalties have.
    pub(crate) fn penalty_rows(&self) -> usize {
        self.penalties.iter().map(|own| own.rows(self.n())).sum()
    }

    /// The function of each of those.
    pub(crate) fn pieces(&self) -> impl Iterator<Item = Piece> + '_ {
        self.penalties.iter().flat_map(|own| (0..own.rows(self.n())).map(|i| own.piece(i)))
    }

    /// The penalty that has entity `k`, if that follows the rows of `A`, and its place there.
    fn penalty_entry(&self, k: usize) -> Option<(usize, usize)> {
        let mut place = k.checked_sub(self.lower.len())?;
        for (which, penalty) in self.penalties.iter().enumerate() {
            match place.checked_sub(penalty.rows(self.n())) {
                Some(later) => place = later,
                None => return Some((which, place)),
            }
        }
        None
    }

    /// The bounds of entity `k`, which may be the row of a penalty.
    pub(crate) fn bounds(&self, k: usize) -> [f64; 2] {
        match self.penalty_entry(k) {
            Some((which, i)) => self.penalties[which].piece(i).bounds,
            None => [self.lower[k], self.upper[k]],
        }
    }

    /// The objective at `x` without the penalties, as it is reported.
    pub(crate) fn objective(&self, x: &[f64]) -> f64 {
        let value = vectorized!({
            let mut total = CompensatedSum::new(self.f);
            for (j, &xj) in x.iter().enumerate() {
                total.add(self.g[j], xj);
                match &self.distance {
                    Some(Distance { x0, .. }) => {
                        total.add(0.5 * self.h.diag[j] * (xj - x0[j]), xj - x0[j])
                    }
                    None if xj != 0.0 => total.add_sum(0.5 * xj, self.h.compensated_dot(j, x)),
                    None => {}
                }
            }
            for residual in self.fit.iter().flat_map(|fit| fit.residual(x)) {
                total.add(0.5 * residual, residual);
            }
            total.value()
        });
        self.in_sense(value)
    }

    /// A value of the minimised objective, as it is reported.
    pub(crate) fn in_sense(&self, value: f64) -> f64 {
        if self.maximize { -value } else { value }
    }

    /// Writes the linear term once the squares of a least-distance objective are multiplied out,
    /// and returns the constant one.
    pub(crate) fn expand(&self, g: &mut Vec<f64>) -> f64 {
        g.clone_from(&self.g);
        let mut f = self.f;
        if let Some(Distance { x0, .. }) = &self.distance {
            for ((g, w2), x0) in g.iter_mut().zip(&self.h.diag).zip(x0) {
                *g -= w2 * x0;
                f += 0.5 * w2 * x0 * x0;
            }
        }
        f
    }

    /// Lets go of its own matrices for those of `other`.
    pub(crate) fn share_matrices(&mut self, other: &Self) {
        follow(&mut self.h, &other.h);
        follow(&mut self.a, &other.a);
    }

    /// Becomes a clone of `other`, in the storage that it has.
    pub(crate) fn assign(&mut self, other: &Self) {
        let Self {
            h: _,
            a: _,
            g,
            f,
            lower,
            upper,
            distance,
            fit,
            penalties,
            maximize,
            names,
            rounded,
        } = other;
        self.penalties.clone_from(penalties);
        self.rounded = *rounded;
        self.share_matrices(other);
        self.g.clone_from(g);
        self.lower.clone_from(lower);
        self.upper.clone_from(upper);
        self.distance.clone_from(distance);
        self.fit.clone_from(fit);
        self.names.clone_from(names);
        (self.f, self.maximize) = (*f, *maximize);
    }

    /// How a message refers to variable `k` or, from `n` on, to row `k − n`.
    pub(crate) fn label(&self, k: usize) -> String {
        if let Some((which, i)) = self.penalty_entry(k) {
            return format!("row {i} of penalties[{which}]");
        }
        match (k.checked_sub(self.n()), &self.names) {
            (None, None) => format!("x[{k}]"),
            (None, Some(names)) => format!("variable {}", names.variables[k]),
            (Some(i), None) => format!("row {i}"),
            (Some(i), Some(names)) => format!("row {}", names.rows[i]),
        }
    }
}
