//! Building a problem, or a changed copy of one, with every input checked.

use std::sync::Arc;

use super::{Names, Problem, Rounded};
use crate::model::error::invalid;
use crate::model::matrix::Hessian;
use crate::model::vector::all_finite;
use crate::model::{Fit, memory};
use crate::{Error, Matrix, Penalty, Triangle};

/// Collects the parts of a [`Problem`]. The first malformed part is the error of [`Self::build`].
///
/// A term that is not given is zero, and a bound that is not given is absent.
#[derive(Debug)]
#[must_use]
pub struct ProblemBuilder(Result<Problem, Error>);

impl Problem {
    /// Starts a problem with `n` variables and `m` rows.
    pub fn builder(n: usize, m: usize) -> ProblemBuilder {
        ProblemBuilder(Self::blank(n, m))
    }

    /// Starts a copy of this problem in which some parts are replaced.
    pub fn to_builder(&self) -> ProblemBuilder {
        ProblemBuilder(self.require_copy().map(|()| self.clone()))
    }

    fn require_copy(&self) -> Result<(), Error> {
        memory::require(
            48 * self.lower.len() + 8 * self.d().map_or(0, <[f64]>::len),
            "the problem's vectors",
        )
    }

    /// The same in the storage of `spare`, if there is one.
    pub(crate) fn to_builder_in(&self, spare: Option<Self>) -> ProblemBuilder {
        let Some(mut copy) = spare.filter(|spare| spare.lower.len() == self.lower.len()) else {
            return self.to_builder();
        };
        ProblemBuilder(self.require_copy().map(|()| {
            copy.assign(self);
            copy
        }))
    }

    fn blank(n: usize, m: usize) -> Result<Self, Error> {
        if n == 0 {
            invalid!("the problem has no variables: n, the length of g, must be at least 1");
        }
        Matrix::admit(m, n, 0)?;
        memory::require(64 * (n + m), "the problem's vectors")?;
        Ok(Self {
            h: Arc::new(Hessian::from_diagonal(vec![0.0; n])),
            a: Arc::new(Matrix::empty(m, n)),
            g: vec![0.0; n],
            f: 0.0,
            lower: vec![f64::NEG_INFINITY; n + m],
            upper: vec![f64::INFINITY; n + m],
            distance: None,
            fit: None,
            penalties: Vec::new(),
            maximize: false,
            names: None,
            rounded: Rounded::default(),
        })
    }
}

impl ProblemBuilder {
    fn with(mut self, change: impl FnOnce(&mut Problem) -> Result<(), Error>) -> Self {
        if let Ok(problem) = &mut self.0
            && let Err(error) = change(problem)
        {
            self.0 = Err(error);
        }
        self
    }

    /// Sets `H` from a symmetric matrix. Asymmetry at rounding level is averaged.
    pub fn h(self, h: Matrix) -> Self {
        self.square(h, None)
    }

    /// Sets `H` from one triangle of a matrix.
    pub fn h_triangle(self, h: Matrix, triangle: Triangle) -> Self {
        self.square(h, Some(triangle))
    }

    /// Sets `H` to a diagonal matrix.
    pub fn h_diagonal(self, diagonal: &[f64]) -> Self {
        self.hessian(|n| {
            check_coefficients("H", diagonal, n)?;
            memory::require(16 * n, "the problem's vectors")?;
            Ok(Hessian::from_diagonal(diagonal.to_vec()))
        })
    }

    fn square(self, h: Matrix, triangle: Option<Triangle>) -> Self {
        self.hessian(|n| {
            if (h.nrows(), h.ncols()) != (n, n) {
                invalid!(
                    "H has shape ({}, {}), but g has {n} entries: H must be ({n}, {n})",
                    h.nrows(),
                    h.ncols()
                );
            }
            Hessian::new(h, triangle)
        })
    }

    pub(crate) fn hessian(self, make: impl FnOnce(usize) -> Result<Hessian, Error>) -> Self {
        self.with(|p| {
            share(&mut p.h, make(p.g.len())?);
            p.distance = None;
            Ok(())
        })
    }

    /// Makes the objective `f + gᵀx + ½ Σ wⱼ²(xⱼ − x0ⱼ)²`, replacing any `H`.
    pub fn least_distance(self, w: &[f64], x0: &[f64]) -> Self {
        self.with(|p| {
            check_coefficients("w", w, p.n())?;
            check_coefficients("x0", x0, p.n())?;
            if let Some(j) = (0..w.len()).find(|&j| !(w[j] * w[j] * x0[j] * x0[j]).is_finite()) {
                invalid!("w[{j}] = {:e} with x0[{j}] = {:e} overflows when squared", w[j], x0[j]);
            }
            memory::require(32 * w.len(), "the problem's vectors")?;
            let distance = p.distance.get_or_insert_default();
            if distance.w != w {
                share(&mut p.h, Hessian::from_diagonal(w.iter().map(|w| w * w).collect()));
                w.clone_into(&mut distance.w);
            }
            x0.clone_into(&mut distance.x0);
            Ok(())
        })
    }

    /// Adds `½ ‖Rx − d‖²` to the objective, in place of any earlier such term.
    ///
    /// A factor model `½ xᵀ(D + FFᵀ)x` is `R = Fᵀ` and `d = 0`, with `H = D`.
    pub fn least_squares(self, r: Matrix, d: &[f64]) -> Self {
        let changed = self.with(|p| {
            if r.ncols() != p.n() {
                invalid!("R has {} columns, but needs {}: one for each variable", r.ncols(), p.n());
            }
            r.require_finite("R")?;
            let d = memory::zeros(r.nrows(), "the targets")?;
            let mut shared =
                p.fit.take().map_or_else(|| Arc::new(Matrix::empty(0, 0)), |old| old.r);
            share(&mut shared, r);
            p.fit = Some(Fit { r: shared, d });
            Ok(())
        });
        changed.d(d)
    }

    /// Sets `d` in the least-squares term.
    pub fn d(self, d: &[f64]) -> Self {
        self.with(|p| {
            let Some(fit) = &mut p.fit else {
                invalid!("this is not a least-squares problem: give both R and d to make it one")
            };
            check_length("d", "row of R", d.len(), fit.d.len())?;
            check_coefficients("d", d, d.len()).map(|()| fit.d.copy_from_slice(d))
        })
    }

    /// Adds these penalties to the objective, in place of any earlier ones.
    pub fn penalties(self, penalties: Vec<Penalty>) -> Self {
        self.with(|p| {
            for (k, penalty) in penalties.iter().enumerate() {
                if let Err(error) = penalty.require_variables(p.n()) {
                    invalid!("penalties[{k}], {error}");
                }
            }
            p.penalties = penalties;
            Ok(())
        })
    }

    /// Sets the linear term.
    pub fn g(self, g: &[f64]) -> Self {
        self.with(|p| check_coefficients("g", g, p.n()).map(|()| p.g.copy_from_slice(g)))
    }

    /// Sets the constant term.
    pub fn f(self, f: f64) -> Self {
        self.with(|p| {
            if !f.is_finite() {
                invalid!("f is {f}: it must be finite");
            }
            p.f = f;
            Ok(())
        })
    }

    /// Sets the constraint matrix.
    pub fn a(self, a: Matrix) -> Self {
        self.with(|p| {
            let (m, n) = (p.m(), p.n());
            if (a.nrows(), a.ncols()) != (m, n) {
                invalid!(
                    "A has shape ({}, {}), but the problem needs ({m}, {n})",
                    a.nrows(),
                    a.ncols()
                );
            }
            a.require_finite("A")?;
            share(&mut p.a, a);
            Ok(())
        })
    }

    /// Sets the lower bounds on `Ax`, with `-∞` for none.
    pub fn c_l(self, c_l: &[f64]) -> Self {
        self.with(|p| set_bounds("c_l", "row of A", &mut p.lower[p.g.len()..], c_l))
    }

    /// Sets the upper bounds on `Ax`, with `∞` for none.
    pub fn c_u(self, c_u: &[f64]) -> Self {
        self.with(|p| set_bounds("c_u", "row of A", &mut p.upper[p.g.len()..], c_u))
    }

    /// Sets the lower bounds on `x`, with `-∞` for none.
    pub fn x_l(self, x_l: &[f64]) -> Self {
        self.with(|p| set_bounds("x_l", "variable", &mut p.lower[..p.g.len()], x_l))
    }

    /// Sets the upper bounds on `x`, with `∞` for none.
    pub fn x_u(self, x_u: &[f64]) -> Self {
        self.with(|p| set_bounds("x_u", "variable", &mut p.upper[..p.g.len()], x_u))
    }

    /// Says that the objective is the negative of one to be maximised.
    ///
    /// The same function is minimised, and the multipliers are its own. Reported objective values
    /// change sign, and a written file states the maximisation.
    pub fn negated(mut self, negated: bool) -> Self {
        if let Ok(problem) = &mut self.0 {
            problem.maximize = negated;
        }
        self
    }

    /// Says whether `H`, and whether `A` or any bound, was rounded to single precision.
    ///
    /// If that rounding alone leaves the problem not convex or infeasible, the nearest one that has
    /// an answer is solved, and [`Inform::reduced_accuracy`](crate::Inform::reduced_accuracy) is
    /// set.
    pub fn single_precision(self, h: bool, constraints: bool) -> Self {
        self.with(|p| {
            p.rounded = Rounded { h, constraints };
            Ok(())
        })
    }

    /// Names the problem and its parts, for messages and files.
    pub fn names(self, names: Names) -> Self {
        self.with(|p| {
            check_length("variable_names", "variable", names.variables.len(), p.n())?;
            check_length("row_names", "row of A", names.rows.len(), p.m())?;
            p.names = Some(Arc::new(names));
            Ok(())
        })
    }

    /// The problem, or the first error met on the way.
    pub fn build(self) -> Result<Problem, Error> {
        self.0
    }
}

/// Stores `new` unless it equals what is there, so that a solver can tell an unchanged matrix by
/// its address.
fn share<T: PartialEq>(slot: &mut Arc<T>, new: T) {
    match Arc::get_mut(slot) {
        Some(own) => *own = new,
        None => {
            if **slot != new {
                *slot = Arc::new(new);
            }
        }
    }
}

pub(crate) fn check_length(name: &str, each: &str, len: usize, needed: usize) -> Result<(), Error> {
    if len != needed {
        invalid!("{name} has {len} entries, but needs {needed}: one for each {each}");
    }
    Ok(())
}

fn check_coefficients(name: &str, values: &[f64], n: usize) -> Result<(), Error> {
    check_length(name, "variable", values.len(), n)?;
    if !all_finite(values)
        && let Some(j) = values.iter().position(|v| !v.is_finite())
    {
        invalid!("{name}[{j}] is {}: coefficients must be finite", values[j]);
    }
    Ok(())
}

fn set_bounds(name: &str, each: &str, slot: &mut [f64], bounds: &[f64]) -> Result<(), Error> {
    check_length(name, each, bounds.len(), slot.len())?;
    if bounds.iter().fold(false, |found, b| found | b.is_nan())
        && let Some(k) = bounds.iter().position(|b| b.is_nan())
    {
        invalid!("{name}[{k}] is NaN: use an infinity for a bound that is absent");
    }
    slot.copy_from_slice(bounds);
    Ok(())
}
