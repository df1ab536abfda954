//! The control/inform cycle of GALAHAD's CQP: import a structure once, then solve with any values.

use std::sync::LazyLock;

use crate::driver::widen;
use crate::model::error::invalid;
use crate::model::matrix::Layout;
use crate::model::memory;
use crate::model::problem::Rounded;
use crate::model::wide::{Wide, WideQp};
use crate::{
    Control, Error, Inform, Observer, Problem, ProblemBuilder, Solution, Solver, Start, Storage,
    Structure,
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

/// The numbers of a solve beyond double precision, as in [`Values`].
#[derive(Clone, Copy, Debug)]
pub struct WideValues<'a> {
    /// `H_val`, or else `w`.
    pub quadratic: &'a [Wide],
    /// The shifts, if the objective is a least distance.
    pub x0: Option<&'a [Wide]>,
    /// The linear term.
    pub g: &'a [Wide],
    /// The constant term.
    pub f: f64,
    /// The values of `A`.
    pub a_val: &'a [Wide],
    /// `c_l`, `c_u`, `x_l` and `x_u`.
    pub bounds: [&'a [Wide]; 4],
    /// The distance from 1 to the next number of the caller's type.
    pub epsilon: f64,
}

/// A solution, and its `x`, `c`, `y` and `z` in wide numbers.
pub type WideAnswer = (Solution, [Vec<Wide>; 4]);

/// What such a solve takes for each number that it is given, beyond a solve in doubles.
const BYTES_PER_WIDE: usize = 300;

/// An imported structure, with the analysis and the report of its solves.
///
/// The default is `cqp_initialize`: it holds no structure, and refuses every call but an import.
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
#[derive(Debug, Default)]
pub struct Data {
    imported: Option<Imported>,
    /// `None` until a solve or a failure, and again after an import.
    inform: Option<Inform>,
    rounded: Rounded,
}

#[derive(Debug)]
struct Imported {
    h: Layout,
    a: Layout,
    solver: Solver,
}

fn no_import() -> Error {
    Error::InvalidProblem(
        "data holds no problem: call cqp_import first, and again after cqp_terminate".into(),
    )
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
        let problem = Problem::builder(n, m).build()?;
        let base = i64::from(control.f_indexing);
        let h = Layout::of_hessian(n, h, base)?;
        let a = Layout::of_constraints(m, n, a, base)?;
        Ok(Self {
            imported: Some(Imported { h, a, solver: Solver::new(problem, control) }),
            ..Self::default()
        })
    }

    /// Makes a call of the interface, whose arguments may yet be refused. An error becomes the
    /// report.
    pub fn attempt<T>(
        &mut self,
        call: impl FnOnce(&mut Self) -> Result<T, Error>,
    ) -> Result<T, Error> {
        call(self).inspect_err(|error| self.inform = Some(error.into()))
    }

    /// Replaces the settings.
    pub fn reset_control(&mut self, control: Control) -> Result<(), Error> {
        let imported = self.imported.as_mut().ok_or_else(no_import)?;
        control.validate()?;
        imported.solver.set_control(control);
        Ok(())
    }

    /// Says which values of the coming solves were rounded to single precision, as
    /// [`ProblemBuilder::single_precision`] does.
    pub fn set_single_precision(&mut self, h: bool, constraints: bool) {
        self.rounded = Rounded { h, constraints };
    }

    /// Checks the sizes that a solve is given against the import.
    ///
    /// Returns the most values of `H` that it will read, whatever `h_ne` says: none for the
    /// identity and for zero, and one for a scaled identity.
    pub fn admit(&self, n: usize, m: usize) -> Result<usize, Error> {
        let Imported { h, solver, .. } = self.imported.as_ref().ok_or_else(no_import)?;
        let (own_n, own_m) = (solver.problem().n(), solver.problem().m());
        if (n, m) != (own_n, own_m) {
            invalid!("n and m are {n} and {m}, but {own_n} and {own_m} were imported");
        }
        Ok(if h.ignores_further_values() { h.value_count() } else { usize::MAX })
    }

    /// A single-precision bound as a double. `control.infinity` stays infinite even if it was
    /// rounded down.
    pub fn widen_bound(&self, bound: f32) -> f64 {
        let infinity = self
            .imported
            .as_ref()
            .map_or(f64::INFINITY, |imported| imported.solver.control().infinity);
        if bound.abs() >= infinity as f32 {
            f64::INFINITY.copysign(bound.into())
        } else {
            bound.into()
        }
    }

    /// Solves with these values. The analysis is kept for as long as their nonzeros fit it.
    pub fn solve(
        &mut self,
        values: Values<'_>,
        start: Start<'_>,
        observer: &mut dyn Observer,
    ) -> Result<Solution, Error> {
        self.attempt(|data| {
            let Imported { h, a, solver } = data.imported.as_mut().ok_or_else(no_import)?;
            let with_objective = |problem: ProblemBuilder| match values.quadratic {
                Quadratic::LeastDistance { w, x0 } => problem.least_distance(w, x0),
                Quadratic::Hessian(h_val) => problem.hessian(|_| match h.storage {
                    Storage::ShiftedLeastDistance => {
                        invalid!("H_type shifted_least_distance has no H: call cqp_solve_sldqp")
                    }
                    _ => h.hessian(h_val),
                }),
            };
            let a = a.matrix(values.a_val)?;
            let Values { g, f, c_l, c_u, x_l, x_u, .. } = values;
            solver.update(|problem| {
                let problem = problem.single_precision(data.rounded.h, data.rounded.constraints);
                with_objective(problem).g(g).f(f).a(a).c_l(c_l).c_u(c_u).x_l(x_l).x_u(x_u)
            })?;
            let solution = solver.solve_with(start, observer);
            data.inform = Some(solution.inform.clone());
            Ok(solution)
        })
    }

    /// Solves in doubles, and refines the answer on these digits. It is for the bindings, and is no
    /// part of the stable interface.
    #[doc(hidden)]
    pub fn solve_wide(
        &mut self,
        values: WideValues<'_>,
        start: Start<'_>,
        observer: &mut dyn Observer,
    ) -> Result<WideAnswer, Error> {
        self.attempt(|data| {
            let WideValues { quadratic, x0, g, f, a_val, bounds, epsilon } = values;
            let count = quadratic.len() + a_val.len() + 2 * (g.len() + bounds[0].len());
            memory::require(BYTES_PER_WIDE * count, "the wide numbers")?;
            let high =
                |values: &[Wide]| values.iter().map(|value| value.high()).collect::<Vec<_>>();
            let [c_l, c_u, x_l, x_u] = &bounds.map(high);
            let (own, shifts) = (high(quadratic), x0.map(high));
            let objective = shifts
                .as_ref()
                .map_or(Quadratic::Hessian(&own), |x0| Quadratic::LeastDistance { w: &own, x0 });
            let doubles = Values {
                quadratic: objective,
                g: &high(g),
                f,
                a_val: &high(a_val),
                c_l,
                c_u,
                x_l,
                x_u,
            };
            let mut solution = data.solve(doubles, start, observer)?;

            let Imported { h, a, solver } = data.imported.as_ref().ok_or_else(no_import)?;
            memory::require(BYTES_PER_WIDE * count, "the wide numbers")?;
            let mut wide = WideQp {
                h: if x0.is_none() { h.wide_entries(quadratic) } else { Vec::new() },
                a: a.wide_entries(a_val),
                g: g.to_vec(),
                lower: [bounds[2], bounds[0]].concat(),
                upper: [bounds[3], bounds[1]].concat(),
                epsilon,
            };
            x0.inspect(|x0| wide.add_distance(quadratic, x0));
            let vectors = widen(solver.problem(), wide, &mut solution, solver.control(), observer)?;
            data.inform = Some(solution.inform.clone());
            Ok((solution, vectors))
        })
    }

    /// Whether there has been a solve or a failure since the last import.
    pub fn has_report(&self) -> bool {
        self.inform.is_some()
    }

    /// The report of the latest solve or failure. Without one, its status is `InvalidInput`.
    pub fn information(&self) -> &Inform {
        static NO_REPORT: LazyLock<Inform> = LazyLock::new(|| {
            (&Error::InvalidProblem(
                "nothing has been solved yet: call cqp_solve_qp or cqp_solve_sldqp first".into(),
            ))
                .into()
        });
        self.inform.as_ref().unwrap_or(&NO_REPORT)
    }

    /// Frees the structure and the analysis. The report stays.
    pub fn terminate(&mut self) {
        self.imported = None;
    }
}

impl<'a> Start<'a> {
    /// The start that the interface's `x`, `y` and `z` stand for on entry: all zeros means none.
    pub fn from_estimates(x: &'a [f64], y: &'a [f64], z: &'a [f64]) -> Self {
        if [x, y, z].into_iter().flatten().all(|&v| v == 0.0) {
            Self::Cold
        } else {
            Self::PrimalDual { x, y, z }
        }
    }
}
