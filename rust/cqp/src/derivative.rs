//! The derivative of a solution with respect to the data of its problem.
//!
//! B. Amos and J. Kolter, "OptNet: differentiable optimization as a layer in neural networks", ICML
//! (2017).

use crate::driver::sensitivity::{Answer, Sensitivity};
use crate::driver::workspace_bytes;
use crate::methods::refinement::Linearisation;
use crate::model::compensated::CompensatedSum;
use crate::model::error::invalid;
use crate::model::problem::check_length;
use crate::model::vector::all_finite;
use crate::model::{Point, memory};
use crate::{Control, Error, Matrix, Observer, Problem, Solution};

/// One factorisation of the active KKT system of a solution, for any number of forward and reverse
/// products.
///
/// A weakly active bound counts as inactive. Where the active rows depend on each other, or the
/// minimiser is not unique, a product is the least-squares one of least norm. [`Self::is_unique`]
/// is then false. None of these decisions depends on the units or the origin.
///
/// Each product is checked against its linear system, entry by entry. One that fails is
/// [`Error::Unsolved`].
///
/// ```
/// use cqp::{Control, Derivative, Problem};
///
/// let builder = Problem::builder(2, 0).h_diagonal(&[2.0, 1.0]);
/// let problem = builder.g(&[-1.0, 1.0]).x_l(&[0.0, 0.0]).build()?;
/// let control = Control::default();
/// let mut derivative = Derivative::new(&problem, &problem.solve(&control), &control, &mut ())?;
/// let gradient = derivative.vjp(&[1.0, 1.0], None, None, &mut ())?;
/// assert!((gradient.g[0] + 0.5).abs() < 1e-15 && gradient.x_l == [0.0, 1.0]);
/// # Ok::<(), cqp::Error>(())
/// ```
pub struct Derivative {
    problem: Problem,
    control: Control,
    /// Whether it is the lower bound of each entity that holds it, if either does.
    is_lower: Vec<bool>,
    sensitivity: Sensitivity,
}

/// A direction in which the data changes. A part that is `None` stays.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each field is the part of a problem with that name")]
pub struct Tangent<'a> {
    /// Only its symmetric part counts.
    pub h: Option<&'a Matrix>,
    pub g: Option<&'a [f64]>,
    pub a: Option<&'a Matrix>,
    pub c_l: Option<&'a [f64]>,
    pub c_u: Option<&'a [f64]>,
    pub x_l: Option<&'a [f64]>,
    pub x_u: Option<&'a [f64]>,
    pub w: Option<&'a [f64]>,
    pub x0: Option<&'a [f64]>,
    pub r: Option<&'a Matrix>,
    pub d: Option<&'a [f64]>,
}

/// The gradient of a loss in each part of the data. Those of the parts that a problem lacks are
/// empty.
///
/// Each matrix's has rank two, so it is given an entry at a time. An equality's goes to the side on
/// which its multiplier pushes.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each field is the part of a problem with that name")]
pub struct Gradient {
    pub g: Vec<f64>,
    pub c_l: Vec<f64>,
    pub c_u: Vec<f64>,
    pub x_l: Vec<f64>,
    pub x_u: Vec<f64>,
    pub w: Vec<f64>,
    pub x0: Vec<f64>,
    pub d: Vec<f64>,
    x: Vec<f64>,
    y: Vec<f64>,
    residual: Vec<f64>,
}

impl Gradient {
    /// The entry for `H[i, j]`. The gradient is symmetric.
    pub fn h(&self, i: usize, j: usize) -> f64 {
        0.5 * (self.g[i] * self.x[j] + self.x[i] * self.g[j])
    }

    /// The entry for `A[i, j]`.
    pub fn a(&self, i: usize, j: usize) -> f64 {
        -self.y[i] * self.g[j] - (self.c_l[i] + self.c_u[i]) * self.x[j]
    }

    /// The entry for `R[i, j]`.
    pub fn r(&self, i: usize, j: usize) -> f64 {
        self.residual[i] * self.g[j] - self.d[i] * self.x[j]
    }
}

/// Checks a vector that may be absent, and gives zeros for one that is.
fn or_zeros(name: &str, each: &str, values: Option<&[f64]>, len: usize) -> Result<Vec<f64>, Error> {
    let Some(values) = values else { return Ok(vec![0.0; len]) };
    check_length(name, each, values.len(), len)?;
    if !all_finite(values) {
        invalid!("{name} must be finite");
    }
    Ok(values.to_vec())
}

/// A vector that terms will be added to. At a far origin they cancel.
fn sums(values: Vec<f64>) -> Vec<CompensatedSum> {
    values.into_iter().map(CompensatedSum::new).collect()
}

/// The entries of a matrix that may be absent, once it is checked.
fn entries<'a>(
    name: &str,
    matrix: Option<&'a Matrix>,
    shape: (usize, usize),
) -> Result<impl Iterator<Item = (usize, usize, f64)> + use<'a>, Error> {
    if let Some(matrix) = matrix {
        if (matrix.nrows(), matrix.ncols()) != shape {
            invalid!(
                "{name} has shape ({}, {}), but the problem needs {shape:?}",
                matrix.nrows(),
                matrix.ncols()
            );
        }
        matrix.require_finite(name)?;
    }
    Ok(matrix.into_iter().flat_map(Matrix::entries))
}

impl Derivative {
    /// Factorises. A `solution` that is not a success, or does not solve this problem, is an error.
    pub fn new(
        problem: &Problem,
        solution: &Solution,
        control: &Control,
        observer: &mut dyn Observer,
    ) -> Result<Self, Error> {
        control.validate()?;
        let Solution { x, y, z, x_stat, c_stat, status, inform, penalties, .. } = solution;
        if !solution.is_success() {
            return Err(Error::Unsolved {
                status: *status,
                message: "only a solved problem has a derivative".into(),
            });
        }
        let (n, m) = (problem.n(), problem.m());
        if [x.len(), z.len(), x_stat.len(), y.len(), c_stat.len()] != [n, n, n, m, m] {
            invalid!(
                "the solution has {} variables and {} rows, but the problem has {n} and {m}",
                x.len(),
                y.len()
            );
        }
        let mut sensitivity = Sensitivity::default();
        let residuals = [
            inform.primal_infeasibility,
            inform.dual_infeasibility,
            inform.complementary_slackness,
        ];
        // A solution that was put together by hand reports no errors.
        let residuals = residuals.map(|error| if error.is_finite() { error } else { 0.0 });
        sensitivity.factor(
            problem,
            Answer { x, y, z, x_stat, c_stat, residuals, penalties },
            control,
            observer,
        )?;
        Ok(Self {
            problem: problem.to_builder().build()?,
            control: control.clone(),
            is_lower: sensitivity.linearisation.point.w.iter().map(|&w| w > 0.0).collect(),
            sensitivity,
        })
    }

    /// Whether the solution is differentiable, so that no choice was made.
    pub fn is_unique(&self) -> bool {
        self.sensitivity.linearisation.is_unique()
    }

    /// The reverse product: from a loss's gradient in `x`, `y` and `z` to its gradient in the data.
    pub fn vjp(
        &mut self,
        dx: &[f64],
        dy: Option<&[f64]>,
        dz: Option<&[f64]>,
        observer: &mut dyn Observer,
    ) -> Result<Gradient, Error> {
        let problem = &self.problem;
        let n = problem.n();
        memory::require(workspace_bytes(problem, &self.control), "the workspace")?;
        let dw = [or_zeros("dz", "variable", dz, n)?, or_zeros("dy", "row of A", dy, problem.m())?]
            .concat();
        let dx = or_zeros("dx", "variable", Some(dx), n)?;
        let no_targets = vec![0.0; problem.d().map_or(0, <[f64]>::len)];
        let (change, misfit) =
            self.sensitivity.apply([&dx, &no_targets, &dw], &self.control, observer)?;
        let d = misfit.iter().map(|r| -r).collect();
        let Point { x: g, w: bounds } = change.clone();
        let Linearisation { point, residual, .. } = &self.sensitivity.linearisation;
        let x = &point.x;
        let side = |wanted: bool| {
            bounds
                .iter()
                .zip(&self.is_lower)
                .map(move |(&value, &is_lower)| if is_lower == wanted { value } else { 0.0 })
        };
        let distance = problem
            .distance
            .iter()
            .flat_map(|distance| distance.w.iter().zip(&distance.x0))
            .enumerate();
        let (w, x0) =
            distance.map(|(j, (w, x0))| (2.0 * w * (x[j] - x0) * g[j], -w * w * g[j])).unzip();

        Ok(Gradient {
            c_l: side(true).skip(n).collect(),
            c_u: side(false).skip(n).collect(),
            x_l: side(true).take(n).collect(),
            x_u: side(false).take(n).collect(),
            x: x.clone(),
            y: point.y().to_vec(),
            residual: residual.clone(),
            g,
            w,
            x0,
            d,
        })
    }

    /// The forward product: the changes of `x`, `y` and `z` along a direction of the data.
    pub fn jvp(
        &mut self,
        tangent: Tangent<'_>,
        observer: &mut dyn Observer,
    ) -> Result<[Vec<f64>; 3], Error> {
        let problem = &self.problem;
        memory::require(workspace_bytes(problem, &self.control), "the workspace")?;
        let Linearisation { point, residual, .. } = &self.sensitivity.linearisation;
        let x = &point.x;
        let y = point.y();
        let (n, m) = (problem.n(), problem.m());
        let mut g = sums(or_zeros("g", "variable", tangent.g, n)?);
        let lower = [
            or_zeros("x_l", "variable", tangent.x_l, n)?,
            or_zeros("c_l", "row of A", tangent.c_l, m)?,
        ]
        .concat();
        let mut bounds = [
            or_zeros("x_u", "variable", tangent.x_u, n)?,
            or_zeros("c_u", "row of A", tangent.c_u, m)?,
        ]
        .concat();
        (0..n + m).filter(|&k| self.is_lower[k]).for_each(|k| bounds[k] = lower[k]);
        let mut bounds = sums(bounds);
        for (i, j, v) in entries("H", tangent.h, (n, n))? {
            g[i].add(0.5 * v, x[j]);
            g[j].add(0.5 * v, x[i]);
        }
        for (i, j, v) in entries("A", tangent.a, (m, n))? {
            g[j].add(-v, y[i]);
            bounds[n + i].add(-v, x[j]);
        }
        if let Some(distance) = &problem.distance {
            let dw = or_zeros("w", "variable", tangent.w, n)?;
            let dx0 = or_zeros("x0", "variable", tangent.x0, n)?;
            for (j, (w, x0)) in distance.w.iter().zip(&distance.x0).enumerate() {
                g[j].add(*w, 2.0 * dw[j] * (x[j] - x0) - w * dx0[j]);
            }
        } else if tangent.w.or(tangent.x0).is_some() {
            invalid!("w or x0 is given, but this is not a least-distance problem");
        }
        let mut d = Vec::new();
        if let Some(r) = problem.r() {
            d = sums(or_zeros("d", "row of R", tangent.d, r.nrows())?);
            for (i, j, v) in entries("R", tangent.r, (r.nrows(), n))? {
                g[j].add(v, residual[i]);
                d[i].add(-v, x[j]);
            }
        } else if tangent.r.is_some() || tangent.d.is_some() {
            invalid!("R or d is given, but this is not a least-squares problem");
        }
        let [g, d, bounds]: [Vec<f64>; 3] =
            [g, d, bounds].map(|part| part.iter().map(|sum| sum.value()).collect());
        let (change, _) = self.sensitivity.apply([&g, &d, &bounds], &self.control, observer)?;
        let Point { x, w: mut z } = change.clone();
        Ok([x, z.split_off(n), z])
    }
}

impl std::fmt::Debug for Derivative {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Derivative").field("is_unique", &self.is_unique()).finish_non_exhaustive()
    }
}
