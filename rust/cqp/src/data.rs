//! The control/inform cycle of GALAHAD's CQP: import a structure once, then solve with any values.

use crate::model::error::invalid;
use crate::model::matrix::Layout;
use crate::{
    Control, Error, Inform, Observer, Problem, ProblemBuilder, Solution, Solver, Start, Storage, Structure,
};

/// The objective of one solve, apart from `g` and `f`.
#[derive(Clone, Copy, Debug)]
pub enum Quadratic<'a> {
    /// The values of the lower triangle of `H`, in the imported scheme.
    Hessian(&'a [f64]),
    /// The weights and shifts of a least-distance objective. Any imported scheme of `H` allows it.
    LeastDistance {
        /// The weights.
        w: &'a [f64],
        /// The shifts.
        x0: &'a [f64],
    },
}

/// The numbers of one solve.
#[derive(Clone, Copy, Debug)]
pub struct Values<'a> {
    /// The quadratic part of the objective.
    pub quadratic: Quadratic<'a>,
    /// The linear term.
    pub g: &'a [f64],
    /// The constant term.
    pub f: f64,
    /// The values of `A`, in the imported scheme.
    pub a_val: &'a [f64],
    /// The lower bounds on `Ax`.
    pub c_l: &'a [f64],
    /// The upper bounds on `Ax`.
    pub c_u: &'a [f64],
    /// The lower bounds on `x`.
    pub x_l: &'a [f64],
    /// The upper bounds on `x`.
    pub x_u: &'a [f64],
}

/// An imported structure, with the analysis and the report of its solves. Dropping it is `cqp_terminate`.
///
/// ```
/// use cqp::{Control, Data, Quadratic, Start, Storage, Structure, Values};
///
/// let rows = Structure { storage: Storage::Coordinate, row: &[0, 0], col: &[0, 1], ptr: &[] };
/// let mut data = Data::import(Control::default(), 2, 1, Storage::Identity.into(), rows)?;
/// let values = Values {
///     quadratic: Quadratic::Hessian(&[]),
///     g: &[0.0, 0.0],
///     f: 0.0,
///     a_val: &[1.0, 1.0],
///     c_l: &[2.0],
///     c_u: &[2.0],
///     x_l: &[0.0, 0.0],
///     x_u: &[0.5, 9.0],
/// };
/// let solution = data.solve(values, Start::Cold, &mut ())?;
/// assert_eq!(solution.x_stat, [1, 0]);
/// assert!((data.information().obj - 1.25).abs() < 1e-12);
/// # Ok::<(), cqp::Error>(())
/// ```
#[derive(Debug)]
pub struct Data {
    h: Layout,
    a: Layout,
    solver: Solver,
    inform: Inform,
}

impl Data {
    /// Reads the structure of `H` and `A`. Indices start at 0, or at 1 with `control.f_indexing`.
    pub fn import(
        control: Control,
        n: usize,
        m: usize,
        h: Structure<'_>,
        a: Structure<'_>,
    ) -> Result<Self, Error> {
        control.validate()?;
        let (problem, base) = (Problem::builder(n, m).build()?, i64::from(control.f_indexing));
        let (h, a) = (Layout::of_hessian(n, h, base)?, Layout::of_constraints(m, n, a, base)?);
        Ok(Self { h, a, solver: Solver::new(problem, control), inform: Inform::default() })
    }

    /// Replaces the settings.
    pub fn reset_control(&mut self, control: Control) -> Result<(), Error> {
        control.validate()?;
        self.solver.set_control(control);
        Ok(())
    }

    /// Solves with these values. The analysis is kept for as long as their nonzeros fit it.
    pub fn solve(
        &mut self,
        values: Values<'_>,
        start: Start<'_>,
        observer: &mut dyn Observer,
    ) -> Result<Solution, Error> {
        let Self { h, a, solver, inform } = self;
        let with_objective = |problem: ProblemBuilder| match values.quadratic {
            Quadratic::LeastDistance { w, x0 } => problem.least_distance(w, x0),
            Quadratic::Hessian(h_val) => problem.hessian(|_| match h.storage {
                Storage::ShiftedLeastDistance => {
                    invalid!("H_type shifted_least_distance has no H: call cqp_solve_sldqp")
                }
                _ => h.hessian(h_val),
            }),
        };
        let updated = a.matrix(values.a_val).and_then(|a| {
            let Values { g, f, c_l, c_u, x_l, x_u, .. } = values;
            solver
                .update(|problem| with_objective(problem).g(g).f(f).a(a).c_l(c_l).c_u(c_u).x_l(x_l).x_u(x_u))
        });
        updated.inspect_err(|error| *inform = error.into())?;
        let solution = solver.solve_with(start, observer);
        inform.clone_from(&solution.inform);
        Ok(solution)
    }

    /// The report of the latest solve.
    pub fn information(&self) -> &Inform {
        &self.inform
    }
}
