//! A primal active-set method that corrects the answer to an ill-conditioned least-squares problem.
//!
//! On each face it solves the corrected seminormal equations: the triangle of a QR factorisation
//! gives the step, and the gradient comes from `R` and the residual in twice the working precision.
//! Each step then gains as many digits as the condition number of `R`, not of `RᵀR`, leaves.
//!
//! Å. Björck, "Stability analysis of the method of seminormal equations", Linear Algebra Appl. 88
//! (1987).

use faer::Mat;

use super::qr::Qr;
use crate::linalg::lanes::{self, Lane, ZERO, lanes_for};
use crate::methods::active_set::guess;
use crate::model::monitor::Report;
use crate::model::vector::{axpy, clip, dot, norm_inf, vectorized};
use crate::model::{Fit, Monitor, Point, Qp, Residuals};
use crate::{Phase, Status};

/// A row with less than this fraction of its length outside the span of the others depends on them.
const DEPENDENT_ROW: f64 = 1e-10;
/// The same for a direction's image under `R`. The point does not move along such a direction.
const DEPENDENT_COLUMN: f64 = 2e-14;
/// The steps on one face.
const CORRECTIONS: usize = 4;
/// A multiplier below this fraction of the residual's length is rounding.
const NOISE: f64 = 4.0 * f64::EPSILON;
/// More faces than this for each variable, and for a few spare ones, mean that it cycles.
const FACES_PER_VARIABLE: usize = 10;
const SPARE_VARIABLES: usize = 5;

/// An orthonormal basis that grows by Gram–Schmidt.
struct Basis {
    qr: Qr,
    len: usize,
}

impl Basis {
    fn new(stride: usize) -> Self {
        let mut qr = Qr::default();
        qr.reset(stride);
        Self { qr, len: 0 }
    }

    /// Adds a vector, unless less than `least` of its length is new. Leaves the new part in it, and
    /// returns the length of that.
    fn extend(&mut self, v: &mut [Lane], least: f64) -> Option<f64> {
        let (mut coordinates, mut more) = (vec![0.0; self.len], vec![0.0; self.len]);
        vectorized!({
            let whole = lanes::dot(v, v).sqrt();
            self.qr.project(v, &mut coordinates);
            self.qr.reproject(v, &mut coordinates, &mut more);
            let left = Some(lanes::dot(v, v).sqrt()).filter(|&left| left > least * whole)?;
            self.qr.push(&coordinates, v, left);
            self.len += 1;
            Some(left)
        })
    }
}

/// The factors of one face, in units that give each column of the triangle a length of 1.
struct FaceFactors {
    /// The independent active rows, and their normals on the free variables.
    rows: Vec<usize>,
    normals: Basis,
    /// Directions within the face, and their images under the triangle.
    directions: Vec<Vec<Lane>>,
    images: Basis,
}

struct FaceMethod<'a> {
    qp: &'a Qp,
    fit: &'a Fit,
    /// The size of one unit of each variable.
    unit: Vec<f64>,
    /// The triangle by columns, in those units.
    triangle: Vec<Lane>,
    /// 1 for an entity held at its lower bound, -1 at its upper one, and 0 for a free one.
    sign: Vec<f64>,
    x: Vec<f64>,
    /// The residual of the point that `x` is the rounding of.
    residual: Vec<f64>,
}

/// Goes from a feasible point to the minimiser, or returns `None` if it cycles. `H` must be
/// diagonal, and `triangle` the one of `R` and `H`.
pub(crate) fn correct(
    qp: &Qp,
    fit: &Fit,
    triangle: &Mat<f64>,
    start: &Point,
    monitor: &mut dyn Monitor,
) -> Result<Option<Point>, Status> {
    let n = qp.n();
    let stride = lanes_for(qp.n());
    let unit: Vec<f64> = (0..n)
        .map(|j| {
            Some(1.0 / triangle.col(j).norm_l2()).filter(|unit| unit.is_normal()).unwrap_or(1.0)
        })
        .collect();
    let mut columns = vec![ZERO; n * stride];
    for (j, column) in columns.chunks_exact_mut(stride).enumerate() {
        axpy(column.as_flattened_mut(), unit[j], triangle.col_as_slice(j));
    }
    let mut method = FaceMethod {
        qp,
        fit,
        unit,
        triangle: columns,
        sign: guess(qp, start),
        x: start.x.clone(),
        residual: Vec::new(),
    };
    monitor.permit()?;
    for _ in 0..FACES_PER_VARIABLE * (n + SPARE_VARIABLES) {
        monitor.poll()?;
        let face = method.enter();
        if !(0..CORRECTIONS).all(|_| method.step(&face)) {
            continue;
        }
        let w = method.multipliers(&face);
        match method.pulls_away(&w) {
            Some(k) => method.sign[k] = 0.0,
            None => {
                let objective = qp.f
                    + 0.5 * dot(&method.residual, &method.residual)
                    + (0..n)
                        .map(|j| method.x[j] * (qp.g[j] + 0.5 * qp.h.diag[j] * method.x[j]))
                        .sum::<f64>();
                monitor.record(Report {
                    phase: Phase::ActiveSet,
                    objective,
                    residuals: Residuals::default(),
                    step: 1.0,
                })?;
                return Ok(Some(Point { x: method.x, w }));
            }
        }
    }
    Ok(None)
}

impl FaceMethod<'_> {
    /// The entries `entry(j)` of the free variables, padded.
    fn free_part(&self, entry: impl Fn(usize) -> f64) -> Vec<Lane> {
        let mut v = vec![ZERO; lanes_for(self.qp.n())];
        (0..self.qp.n())
            .filter(|&j| self.sign[j] == 0.0)
            .for_each(|j| v.as_flattened_mut()[j] = entry(j));
        v
    }

    /// Puts the held variables on their bounds, and factorises the face.
    fn enter(&mut self) -> FaceFactors {
        let qp = self.qp;
        let n = self.qp.n();
        let stride = lanes_for(self.qp.n());
        for (j, x) in self.x.iter_mut().enumerate() {
            *x = if self.sign[j] == 0.0 {
                clip(*x, qp.lower[j], qp.upper[j])
            } else {
                qp.pushed_bound(j, self.sign[j])
            };
        }
        self.residual = self.fit.residual(&self.x);
        let normal = |i: usize| self.free_part(|j| qp.a.get(i, j) * self.unit[j]);
        let mut normals = Basis::new(stride);
        let mut spanned = Basis::new(stride);
        let mut images = Basis::new(stride);
        let mut rows: Vec<usize> = (0..qp.m()).filter(|&i| self.sign[n + i] != 0.0).collect();
        rows.sort_by_key(|&i| !qp.is_fixed(n + i));
        rows.retain(|&i| {
            normals
                .extend(&mut normal(i), DEPENDENT_ROW)
                .and_then(|_| spanned.extend(&mut normal(i), 0.0))
                .is_some()
        });
        let mut directions = Vec::new();
        for j in (0..n).filter(|&j| self.sign[j] == 0.0) {
            let mut direction = self.free_part(|k| f64::from(k == j));
            let mut image = vec![ZERO; stride];
            if rows.is_empty() || spanned.extend(&mut direction, DEPENDENT_ROW).is_some() {
                vectorized!(lanes::combine(
                    &mut image,
                    &self.triangle,
                    1.0,
                    &direction.as_flattened()[..n]
                ));
                directions.extend(images.extend(&mut image, DEPENDENT_COLUMN).map(|_| direction));
            }
        }
        FaceFactors { rows, normals, directions, images }
    }

    fn gradient(&self) -> Vec<f64> {
        let entry = |j: usize| {
            let mut sum = vectorized!(self.fit.r.col(j).compensated_dot(&self.residual));
            sum.add(self.qp.h.diag[j], self.x[j]);
            sum.minus(-self.qp.g[j])
        };
        (0..self.qp.n()).map(entry).collect()
    }

    fn advance(&mut self, step: &[f64]) {
        self.residual =
            self.fit.product(step, 1.0, &self.residual).iter().map(|sum| sum.value()).collect();
        axpy(&mut self.x, 1.0, step);
    }

    /// A step in the caller's units.
    fn unscaled(&self, step: &[Lane]) -> Vec<f64> {
        step.as_flattened().iter().zip(&self.unit).map(|(step, unit)| step * unit).collect()
    }

    /// Steps towards the minimiser on the face. If a bound is in the way, holds it and returns
    /// false.
    fn step(&mut self, face: &FaceFactors) -> bool {
        let qp = self.qp;
        let n = self.qp.n();
        if !face.rows.is_empty() {
            let values = qp.values(&self.x);
            let mut back = self.free_part(|_| 0.0);
            let mut misses: Vec<f64> = face
                .rows
                .iter()
                .map(|&i| qp.pushed_bound(n + i, self.sign[n + i]) - values[n + i])
                .collect();
            face.normals.qr.solve_transposed(&mut misses);
            face.normals.qr.expand(&misses, &mut back);
            self.advance(&self.unscaled(&back));
        }
        let gradient = self.gradient();
        let gradient = self.free_part(|j| gradient[j] * self.unit[j]);
        let mut weights = self.free_part(|_| 0.0);
        let mut step = self.free_part(|_| 0.0);
        for (weight, direction) in weights.as_flattened_mut().iter_mut().zip(&face.directions) {
            *weight = -lanes::dot(direction, &gradient);
        }
        face.images.qr.solve_transposed(weights.as_flattened_mut());
        face.images.qr.solve(&mut weights);
        face.directions
            .iter()
            .zip(weights.as_flattened())
            .for_each(|(direction, &weight)| lanes::axpy(&mut step, weight, direction));

        let mut step = self.unscaled(&step);
        let values = qp.values(&self.x);
        let changes = qp.values(&step);
        let room =
            |k: usize| (k, ((qp.pushed_bound(k, -changes[k]) - values[k]) / changes[k]).max(0.0));
        let moving = (0..qp.size()).filter(|&k| self.sign[k] == 0.0 && changes[k] != 0.0);
        let blocking =
            moving.map(room).filter(|entry| entry.1 < 1.0).min_by(|a, b| a.1.total_cmp(&b.1));
        if let Some((k, length)) = blocking {
            step.iter_mut().for_each(|step| *step *= length);
            self.sign[k] = -changes[k].signum();
        }
        self.advance(&step);
        blocking.is_none()
    }

    fn multipliers(&self, face: &FaceFactors) -> Vec<f64> {
        let qp = self.qp;
        let n = self.qp.n();
        let gradient = self.gradient();
        let mut rest = self.free_part(|j| gradient[j] * self.unit[j]);
        let mut found = self.free_part(|_| 0.0);
        let mut y = vec![0.0; qp.m()];
        face.normals.qr.project(&mut rest, found.as_flattened_mut());
        face.normals.qr.solve(&mut found);
        face.rows.iter().zip(found.as_flattened()).for_each(|(&i, &value)| y[i] = value);
        let z = (0..n)
            .map(|j| if self.sign[j] == 0.0 { 0.0 } else { gradient[j] - qp.a.col(j).dot(&y) });
        z.chain(y.iter().copied()).collect()
    }

    /// The held bound whose multiplier has the wrong sign by the most, unless that is only
    /// rounding.
    fn pulls_away(&self, w: &[f64]) -> Option<usize> {
        let qp = self.qp;
        let mut lengths = [&self.unit[..], &vec![0.0; qp.m()]].concat();
        qp.a.entries().for_each(|(i, j, v)| lengths[qp.n() + i] += v.abs() * self.unit[j]);
        let pulls: Vec<f64> = w.iter().zip(&lengths).map(|(w, length)| w * length).collect();
        let noise = NOISE * (dot(&self.residual, &self.residual).sqrt() + norm_inf(&pulls));
        let wrong = (0..qp.size()).filter(|&k| !qp.is_fixed(k) && self.sign[k] * pulls[k] < -noise);
        wrong.max_by(|&a, &b| pulls[a].abs().total_cmp(&pulls[b].abs()))
    }
}
