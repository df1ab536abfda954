//! Equilibration: new units for the variables, the rows and the objective.
//!
//! With `x = D x̂`, the scaled problem has `Ĥ = c·DHD`, `ĝ = c·Dg` and `Â = EAD`. Every factor is a
//! power of two, so scaling and unscaling round nothing.
//!
//! D. Ruiz, "A scaling algorithm to equilibrate both rows and columns norms in matrices", RAL-TR-2001-034.

use std::sync::Arc;

use crate::Status;
use crate::model::vector::{larger, smaller, typical};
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
            let magnitudes = qp.a.val.iter().map(|v| v.abs());
            let (least, most) =
                magnitudes.fold((f64::INFINITY, 0.0), |(l, m), v| (smaller(l, v), larger(m, v)));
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
        let (h, a) = matrices.map(|old| (old.h.clone(), old.a.clone())).unwrap_or_else(|| {
            let rows: Vec<f64> = row_units.iter().map(|unit| 1.0 / unit).collect();
            (Arc::new(qp.h.scaled(self.cost, cols)), Arc::new(qp.a.scaled(1.0, &rows, cols)))
        });
        for bounds in [&mut qp.lower, &mut qp.upper] {
            bounds.iter_mut().zip(&self.unit).for_each(|(bound, unit)| *bound /= unit);
        }
        qp.g.iter_mut().zip(cols).for_each(|(g, unit)| *g *= self.cost * unit);
        Qp { h, a, f: qp.f * self.cost, ..qp }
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

/// Brings the least and the largest entry of each row and column of `A` to either side of 1.
fn geometric_passes(
    qp: &Qp,
    passes: usize,
    cols: &mut [f64],
    rows: &mut [f64],
    monitor: &mut dyn Monitor,
) -> Result<(), Status> {
    let mut spans = vec![(f64::INFINITY, 0.0); rows.len()];
    let widen = |span: (f64, f64), value: f64| (smaller(span.0, value), larger(span.1, value));
    let centre = |(least, most): (f64, f64)| {
        if most > 0.0 { 1.0 / (larger(least, most / MAX_SPAN).sqrt() * most.sqrt()) } else { 1.0 }
    };
    for pass in 0..passes.clamp(MIN_GEOMETRIC_PASSES, MAX_GEOMETRIC_PASSES) {
        monitor.poll()?;
        let mut change = 1.0;
        for (j, col) in cols.iter_mut().enumerate() {
            if pass > 0 {
                let entries = qp.a.col(j).iter().map(|(i, v)| v.abs() * rows[i]);
                let new = centre(entries.fold((f64::INFINITY, 0.0), widen));
                (change, *col) = (larger(larger(change, new / *col), *col / new), new);
            }
            qp.a.col(j).iter().for_each(|(i, v)| spans[i] = widen(spans[i], v.abs() * *col));
        }
        for (row, span) in rows.iter_mut().zip(&mut spans) {
            *row = centre(std::mem::replace(span, (f64::INFINITY, 0.0)));
        }
        if pass > 0 && change < GEOMETRIC_CHANGE {
            break;
        }
    }
    Ok(())
}

/// Normalises the rows, and returns the factor that makes a typical curvature, or else gradient entry, 1.
fn cost_factor(qp: &Qp, cols: &[f64], rows: &mut [f64]) -> f64 {
    let mut most = vec![0.0; rows.len()];
    for (j, col) in cols.iter().enumerate() {
        qp.a.col(j).iter().for_each(|(i, v)| most[i] = larger(most[i], v.abs() * col));
    }
    rows.iter_mut().zip(most).for_each(|(row, most)| *row = if most > 0.0 { 1.0 / most } else { 1.0 });
    let curvature = typical(qp.h.diag.iter().zip(cols).map(|(h, col)| h * col * col));
    let size = curvature.or_else(|| typical(qp.g.iter().zip(cols).map(|(g, col)| g.abs() * col)));
    1.0 / size.unwrap_or(1.0)
}

/// Brings the largest entry of each row and column of the KKT matrix towards 1.
///
/// No entry of a semidefinite `H` exceeds both diagonal entries beside it, so its diagonal stands for it.
fn ruiz_passes(
    qp: &Qp,
    cost: f64,
    cols: &mut [f64],
    rows: &mut [f64],
    monitor: &mut dyn Monitor,
) -> Result<(), Status> {
    let mut most = vec![0.0; rows.len()];
    for _ in 0..MAX_RUIZ_PASSES {
        monitor.poll()?;
        let mut worst = 1.0;
        let mut rescale = |scale: &mut f64, size: f64| {
            if size > 0.0 {
                let factor = 1.0 / size.sqrt();
                (worst, *scale) = (larger(larger(worst, size), factor * factor), *scale * factor);
            }
        };
        for (j, col) in cols.iter_mut().enumerate() {
            let mut size = cost * qp.h.diag[j] * *col * *col;
            for (i, v) in qp.a.col(j).iter() {
                let entry = v.abs() * *col * rows[i];
                (size, most[i]) = (larger(size, entry), larger(most[i], entry));
            }
            rescale(col, size);
        }
        rows.iter_mut().zip(&mut most).for_each(|(row, most)| rescale(row, std::mem::take(most)));
        if worst <= RUIZ_SPREAD {
            break;
        }
    }
    Ok(())
}
