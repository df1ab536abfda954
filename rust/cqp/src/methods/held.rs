//! The KKT system of a given active set, by sparse factors of its scaled and reduced matrix.
//!
//! If the matrix `K` is singular, a solve gives the least-squares solution of least norm in the
//! scaled units. It iterates with `M⁻¹KM⁻¹`, where `M` is `K` with proximal terms, which is zero on
//! the null space of `K`.

use std::sync::Arc;

use crate::Status;
use crate::linalg::{Kkt, Krylov};
use crate::model::matrix::DROPPED;
use crate::model::settings::LinearSettings;
use crate::model::vector::{axpy, larger, norm_inf};
use crate::model::{Monitor, Point, Qp};
use crate::transform::scaling::{Equilibration, Scaling};

/// The proximal terms of the factors, and those if the matrix is singular.
const PROXIMAL: f64 = 1e-10;
const SINGULAR_PROXIMAL: f64 = 1e-5;
/// The matrix is singular if a solve magnifies some vector by this fraction of what the proximal
/// terms allow.
const SINGULAR_GROWTH: f64 = 0.1;
/// The most passes of refinement, and the relative error at which they aim.
const PASSES: usize = 4;
const TARGET_ERROR: f64 = 4.0 * f64::EPSILON;
/// A pass that leaves more than this fraction of the error is the last.
const STAGNATION: f64 = 0.1;

pub(crate) struct SparseHeldSystem {
    /// The free variables and then the held rows, as entities.
    kept: Vec<u32>,
    scaled: Qp,
    scaling: Scaling,
    /// Absent if nothing is kept.
    kkt: Option<Kkt>,
    krylov: Krylov,
    settings: LinearSettings,
    pub is_singular: bool,
}

impl SparseHeldSystem {
    pub fn new(
        qp: &Qp,
        held: &[usize],
        settings: LinearSettings,
        monitor: &mut dyn Monitor,
    ) -> Result<Self, Status> {
        let mut is_free = vec![true; qp.n()];
        let mut new_row = vec![DROPPED; qp.m()];
        let mut rows = Vec::new();
        for &k in held {
            if k < qp.n() {
                is_free[k] = false;
            } else {
                new_row[k - qp.n()] = rows.len() as u32;
                rows.push(k as u32);
            }
        }
        let free: Vec<u32> = (0..qp.n() as u32).filter(|&j| is_free[j as usize]).collect();
        let h = Arc::new(qp.h.principal(&free));
        let a = Arc::new(qp.a.select(&free, &new_row, rows.len()));
        let size = free.len() + rows.len();
        let reduced = Qp {
            h,
            a,
            g: vec![0.0; free.len()],
            f: 0.0,
            lower: vec![0.0; size],
            upper: vec![0.0; size],
        };
        let scaling = Scaling::new(&reduced, Equilibration::Automatic, monitor)?;
        let scaled = scaling.apply(reduced, None);
        let mut kkt = (size > 0).then(|| Kkt::new(&scaled, None, settings, monitor)).transpose()?;
        let mut is_singular = false;
        if let Some(kkt) = &mut kkt {
            kkt.start_threads(settings, monitor)?;
            factor(kkt, &scaled, PROXIMAL, monitor)?;
            let mut random = fastrand::Rng::with_seed(0);
            let mut probe: Vec<f64> = (0..size).map(|_| random.f64() - 0.5).collect();
            kkt.solve(&mut probe, monitor);
            let before = norm_inf(&probe);
            kkt.solve(&mut probe, monitor);
            is_singular = PROXIMAL * norm_inf(&probe) >= SINGULAR_GROWTH * before;
            if is_singular {
                factor(kkt, &scaled, SINGULAR_PROXIMAL, monitor)?;
            }
            kkt.end_threads();
        }
        let krylov = Krylov::new(size, settings.max_refinements);
        Ok(Self {
            kept: [free, rows].concat(),
            scaled,
            scaling,
            kkt,
            krylov,
            settings,
            is_singular,
        })
    }

    /// Solves `Hx − Aᵀy − z = force`, with each held entity's value its `target`.
    pub fn solve(
        &mut self,
        qp: &Qp,
        held: &[usize],
        force: &[f64],
        target: &[f64],
        monitor: &mut dyn Monitor,
    ) -> Result<Point, Status> {
        let n = qp.n();
        let free = self.scaled.n();
        let mut point = Point::zeros(qp);
        let mut product = vec![0.0; qp.size()];
        let fixed = held.iter().copied().filter(|&k| k < n);
        fixed.clone().for_each(|j| point.x[j] = target[j]);
        qp.product(&point.x, -1.0, point.y(), &mut product);
        let Scaling { unit, cost } = self.scaling.clone();
        let entry = |(&k, unit): (&u32, &f64)| match k as usize {
            j if j < n => cost * unit * (force[j] - product[j]),
            k => (target[k] - product[k]) / unit,
        };
        let solution = self
            .solve_scaled(&self.kept.iter().zip(&unit).map(entry).collect::<Vec<_>>(), monitor)?;
        for (place, ((&k, unit), value)) in self.kept.iter().zip(&unit).zip(solution).enumerate() {
            if place < free {
                point.x[k as usize] = value * unit
            } else {
                point.w[k as usize] = -value / (cost * unit)
            }
        }
        qp.product(&point.x, -1.0, point.y(), &mut product);
        fixed.for_each(|j| point.w[j] = product[j] - force[j]);
        Ok(point)
    }

    fn solve_scaled(&mut self, rhs: &[f64], monitor: &mut dyn Monitor) -> Result<Vec<f64>, Status> {
        let qp = &self.scaled;
        let krylov = &mut self.krylov;
        let n = self.scaled.n();
        let mut solution = vec![0.0; rhs.len()];
        let Some(kkt) = &mut self.kkt else { return Ok(solution) };
        kkt.start_threads(self.settings, monitor)?;
        let multiply = |v: &[f64], out: &mut [f64]| qp.product(&v[..n], 1.0, &v[n..], out);
        let mut step = rhs.to_vec();
        let mut last = f64::INFINITY;
        if !self.is_singular {
            solution.copy_from_slice(rhs);
            kkt.solve(&mut solution, monitor);
        }
        for _ in 0..PASSES {
            multiply(&solution, &mut krylov.residual);
            krylov
                .residual
                .iter_mut()
                .zip(rhs)
                .for_each(|(residual, rhs)| *residual = rhs - *residual);
            if self.is_singular {
                kkt.solve(&mut krylov.residual, monitor);
                multiply(&krylov.residual, &mut step);
                kkt.solve(&mut step, monitor);
                axpy(&mut solution, 1.0, &step);
                continue;
            }
            let error = norm_inf(&krylov.residual);
            let allowed = TARGET_ERROR * larger(norm_inf(rhs), norm_inf(&solution));
            if error <= allowed || error > STAGNATION * std::mem::replace(&mut last, error) {
                break;
            }
            krylov.tolerance.fill(allowed);
            krylov.improve(qp, kkt, &[], &mut solution, monitor);
        }
        kkt.end_threads();
        monitor.poll().map(|()| solution)
    }
}

fn factor(
    kkt: &mut Kkt,
    qp: &Qp,
    proximal: f64,
    monitor: &mut dyn Monitor,
) -> Result<usize, Status> {
    kkt.shift.fill(-proximal);
    kkt.shift[..qp.n()].fill(proximal);
    kkt.factor(qp, monitor)
}
