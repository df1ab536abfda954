//! Equilibration: new units for the variables, the rows and the objective.
//!
//! With `x = D x̂`, the scaled problem has `Ĥ = c·DHD`, `ĝ = c·Dg` and `Â = EAD`. Every factor is a
//! power of two, so scaling and unscaling round nothing.
//!
//! D. Ruiz, "A scaling algorithm to equilibrate both rows and columns norms in matrices",
//! RAL-TR-2001-034.

use std::sync::Arc;

use crate::Status;
use crate::model::matrix::Column;
use crate::model::vector::{larger, max_by, min_by, norm_inf, smaller, typical, vectorized};
use crate::model::{Monitor, Point, Qp};

/// Ruiz's passes stop when every row and column has its largest entry within this factor of 1.
const RUIZ_SPREAD: f64 = 2.0;
/// More passes than this cost more than they improve the balance.
const MAX_RUIZ_PASSES: usize = 8;
/// Geometric passes come first if the entries of `A` span more than this ratio. They do not depend
/// on the caller's units, as Ruiz's do, but cost more.
const WIDE_SPAN: f64 = 1e3;
/// Geometric passes stop when no factor changes by more than this.
const GEOMETRIC_CHANGE: f64 = 1.5;
/// The most geometric passes, however wide the span.
const MAX_GEOMETRIC_PASSES: usize = 12;
/// The first pass scales only the rows, so fewer than this would leave the columns alone.
const MIN_GEOMETRIC_PASSES: usize = 2;
/// No factor is above this or below its reciprocal, so that products of a few cannot overflow.
const MAX_FACTOR: f64 = 1e100;
/// A narrow span needs fewer of them.
const PASSES_PER_DECADE: f64 = 0.6;
/// An entry this far below the largest in its row or column may be noise, and counts as no smaller.
const MAX_SPAN: f64 = 1e4;

/// How to scale.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Equilibration {
    None,
    /// Ruiz's method on the KKT matrix, after geometric passes if `A` needs them.
    Automatic,
    /// The same with the opposite choice about geometric passes.
    Alternative,
}

#[derive(Clone, Debug)]
pub(crate) struct Scaling {
    /// The size of one scaled unit of each entity in the caller's units: `D`, then `E⁻¹`.
    pub unit: Vec<f64>,
    /// `c`.
    pub cost: f64,
}

impl Scaling {
    pub fn new(qp: &Qp, method: Equilibration, monitor: &mut dyn Monitor) -> Result<Self, Status> {
        let (mut cols, mut rows) = (vec![1.0; qp.n()], vec![1.0; qp.m()]);
        let mut cost = 1.0;
        if method != Equilibration::None {
            let (least, most) =
                vectorized!((min_by(&qp.a.val, &qp.a.val, |v, _| v.abs()), norm_inf(&qp.a.val)));
            if (most > WIDE_SPAN * least) == (method == Equilibration::Automatic) {
                geometric_passes(
                    qp,
                    (PASSES_PER_DECADE * (most / least).log10()) as usize,
                    &mut cols,
                    &mut rows,
                    monitor,
                )?;
            }
            cost = cost_factor(qp, &cols, &mut rows);
            ruiz_passes(qp, cost, &mut cols, &mut rows, monitor)?;
        }
        cols.extend(rows.iter().map(|row| 1.0 / row));
        cols.iter_mut().for_each(|unit| *unit = power_of_two(*unit));
        Ok(Self { unit: cols, cost: power_of_two(cost) })
    }

    /// The scaled problem. `matrices`, if given, is an earlier one with the same `H` and `A`.
    pub fn apply(&self, mut qp: Qp, matrices: Option<&Qp>) -> Qp {
        let (cols, row_units) = self.unit.split_at(qp.n());
        if let Some(old) = matrices {
            qp.share_matrices(old);
        } else {
            let rows: Vec<f64> = row_units.iter().map(|unit| 1.0 / unit).collect();
            Arc::make_mut(&mut qp.h).scale(self.cost, cols);
            Arc::make_mut(&mut qp.a).scale(1.0, &rows, cols);
        }
        self.scale_vectors(&mut qp);
        qp
    }

    /// Scales all but the matrices.
    pub fn scale_vectors(&self, qp: &mut Qp) {
        qp.caps.scale(&self.unit[qp.g.len()..], self.cost);
        vectorized!({
            for bounds in [&mut qp.lower, &mut qp.upper] {
                bounds.iter_mut().zip(&self.unit).for_each(|(bound, unit)| *bound /= unit);
            }
            qp.g.iter_mut().zip(&self.unit).for_each(|(g, unit)| *g *= self.cost * unit);
        });
        qp.f *= self.cost;
    }

    /// Puts a point of the scaled problem into the caller's units.
    pub fn undo(&self, point: &mut Point) {
        point.x.iter_mut().zip(&self.unit).for_each(|(x, unit)| *x *= unit);
        point.w.iter_mut().zip(&self.unit).for_each(|(w, unit)| *w /= self.cost * unit);
    }

    /// Puts a point into the units of the scaled problem.
    pub fn enter(&self, point: &mut Point) {
        point.x.iter_mut().zip(&self.unit).for_each(|(x, unit)| *x /= unit);
        point.w.iter_mut().zip(&self.unit).for_each(|(w, unit)| *w *= self.cost * unit);
    }
}

/// The nearest power of two, kept far from overflow.
fn power_of_two(value: f64) -> f64 {
    let value = if value.is_nan() { 1.0 } else { value.clamp(1.0 / MAX_FACTOR, MAX_FACTOR) };
    f64::from_bits((value * std::f64::consts::SQRT_2).to_bits() & (0x7ff << 52))
}

/// Changes the entries of `out` in the rows of a column, which is given as by
/// [`Column::split_run`].
#[inline(always)]
fn update(
    out: &mut [f64],
    (first, run, rest): (usize, &[f64], Column<'_>),
    rule: impl Fn(f64, f64) -> f64,
) {
    if !run.is_empty() {
        for (out, &v) in out[first..].iter_mut().zip(run) {
            *out = rule(*out, v);
        }
    }
    for (i, v) in rest.iter() {
        out[i] = rule(out[i], v);
    }
}

/// Brings the least and the largest entry of each row and column of `A` to either side of 1.
fn geometric_passes(
    qp: &Qp,
    passes: usize,
    cols: &mut [f64],
    rows: &mut [f64],
    monitor: &mut dyn Monitor,
) -> Result<(), Status> {
    let mut least = vec![f64::INFINITY; rows.len()];
    let mut most = vec![0.0; rows.len()];
    let centre = |least: f64, most: f64| {
        if most > 0.0 { 1.0 / (larger(least, most / MAX_SPAN).sqrt() * most.sqrt()) } else { 1.0 }
    };
    for pass in 0..passes.clamp(MIN_GEOMETRIC_PASSES, MAX_GEOMETRIC_PASSES) {
        monitor.poll()?;
        let mut change = 1.0;
        vectorized!({
            for (j, col) in cols.iter_mut().enumerate() {
                let (first, run, rest) = qp.a.col(j).split_run();
                if pass > 0 {
                    let mut low = f64::INFINITY;
                    let mut high = 0.0;
                    let size = |v: f64, row: f64| v.abs() * row;
                    if !run.is_empty() {
                        (low, high) =
                            (min_by(run, &rows[first..], size), max_by(run, &rows[first..], size));
                    }
                    for (i, v) in rest.iter() {
                        (low, high) =
                            (smaller(low, size(v, rows[i])), larger(high, size(v, rows[i])));
                    }
                    let new = centre(low, high);
                    (change, *col) = (larger(larger(change, new / *col), *col / new), new);
                }
                let scale = *col;
                update(&mut least, (first, run, rest), |least, v| smaller(least, v.abs() * scale));
                update(&mut most, (first, run, rest), |most, v| larger(most, v.abs() * scale));
            }
            for ((row, least), most) in rows.iter_mut().zip(&mut least).zip(&mut most) {
                *row = centre(std::mem::replace(least, f64::INFINITY), std::mem::take(most));
            }
        });
        if pass > 0 && change < GEOMETRIC_CHANGE {
            break;
        }
    }
    Ok(())
}

/// Normalises the rows, and returns the factor that makes a typical curvature, or else gradient
/// entry, 1.
fn cost_factor(qp: &Qp, cols: &[f64], rows: &mut [f64]) -> f64 {
    let mut most = vec![0.0; rows.len()];
    vectorized!(for (j, col) in cols.iter().enumerate() {
        update(&mut most, qp.a.col(j).split_run(), |most, v| larger(most, v.abs() * col));
    });
    rows.iter_mut()
        .zip(most)
        .for_each(|(row, most)| *row = if most > 0.0 { 1.0 / most } else { 1.0 });
    let sides = qp.caps.soft_sides();
    let compliances = qp.caps.compliance.iter().copied().enumerate();
    let compliances = compliances.chain(sides.clone().map(|(i, side)| (i, side.compliance)));
    let curvatures = qp.h.diag.iter().zip(cols).map(|(h, col)| h * col * col);
    let curvature =
        typical(curvatures.chain(compliances.map(|(i, own)| 1.0 / (own * rows[i] * rows[i]))));
    let slopes = qp.g.iter().zip(cols).map(|(g, col)| g.abs() * col);
    let size =
        curvature.or_else(|| typical(slopes.chain(sides.map(|(i, side)| side.cap / rows[i]))));
    1.0 / size.unwrap_or(1.0)
}

/// Brings the largest entry of each row and column of the KKT matrix towards 1.
///
/// No entry of a semidefinite `H` exceeds both diagonal entries beside it, so its diagonal stands
/// for it.
fn ruiz_passes(
    qp: &Qp,
    cost: f64,
    cols: &mut [f64],
    rows: &mut [f64],
    monitor: &mut dyn Monitor,
) -> Result<(), Status> {
    let mut sizes = vec![0.0; qp.size()];
    for _ in 0..MAX_RUIZ_PASSES {
        monitor.poll()?;
        let mut worst = 1.0;
        let imbalance = |size: f64| if size > 0.0 { larger(size, 1.0 / size) } else { 1.0 };
        vectorized!({
            let (of_cols, of_rows) = sizes.split_at_mut(qp.n());
            of_rows.fill(0.0);
            for (j, ((&col, own), h)) in cols.iter().zip(&mut *of_cols).zip(&qp.h.diag).enumerate()
            {
                let (first, run, rest) = qp.a.col(j).split_run();
                let mut size = cost * h * col * col;
                if !run.is_empty() {
                    size = larger(size, col * max_by(run, &rows[first..], |v, row| v.abs() * row));
                    for ((most, v), row) in of_rows[first..].iter_mut().zip(run).zip(&rows[first..])
                    {
                        *most = larger(*most, v.abs() * col * row);
                    }
                }
                for (i, v) in rest.iter() {
                    let entry = v.abs() * col * rows[i];
                    (size, of_rows[i]) = (larger(size, entry), larger(of_rows[i], entry));
                }
                *own = size;
            }
            for (scales, sizes) in [(&mut *cols, &*of_cols), (&mut *rows, &*of_rows)] {
                worst = larger(worst, max_by(sizes, sizes, |size, _| imbalance(size)));
                for (scale, &size) in scales.iter_mut().zip(sizes) {
                    *scale *= 1.0 / (if size > 0.0 { size } else { 1.0 }).sqrt();
                }
            }
        });
        if worst <= RUIZ_SPREAD {
            break;
        }
    }
    Ok(())
}
