//! Refinement by GMRES, with the factors as the preconditioner.
//!
//! One step is iterative refinement with the best step length. Further steps remove the few
//! directions in which the regularisation of the factors hides the true matrix.
//!
//! Y. Saad and M. Schultz, "GMRES", SIAM J. Sci. Stat. Comput. 7 (1986).

use super::kkt::Kkt;
use crate::model::Monitor;
use crate::model::Qp;
use crate::model::vector::{axpy, dot, norm_inf, vectorized};

/// A step that leaves more than this fraction of the residual is poor.
const POOR_STEP: f64 = 0.7;
/// This many poor steps in a row end the search.
const MAX_POOR_STEPS: usize = 3;

/// The workspace of refinement. The caller fills `residual` and `tolerance`.
pub(crate) struct Krylov {
    /// The right-hand side less the matrix times the estimate.
    pub residual: Vec<f64>,
    /// The error allowed in each equation. Zero leaves the equation and its unknown out.
    pub tolerance: Vec<f64>,
    weight: Vec<f64>,
    /// The orthonormal basis, in units of the tolerance, and its images under the preconditioner.
    basis: Vec<f64>,
    images: Vec<f64>,
    /// The triangular factor of the Hessenberg matrix by columns, its rotations and its right-hand
    /// side.
    triangle: Vec<f64>,
    rotations: Vec<(f64, f64)>,
    projected: Vec<f64>,
    max_steps: usize,
}

impl Krylov {
    pub fn new(size: usize, max_steps: usize) -> Self {
        Self {
            residual: vec![0.0; size],
            tolerance: vec![0.0; size],
            weight: vec![0.0; size],
            basis: Vec::with_capacity((max_steps + 1) * size),
            images: Vec::with_capacity(max_steps * size),
            triangle: Vec::with_capacity(max_steps * (max_steps + 1) / 2),
            rotations: Vec::with_capacity(max_steps),
            projected: Vec::with_capacity(max_steps + 1),
            max_steps,
        }
    }

    /// Corrects `estimate` towards the solution for the KKT matrix with `shift` (none if it is
    /// empty).
    ///
    /// Returns the largest error before, and an estimate of it after, in units of the tolerance.
    pub fn improve(
        &mut self,
        qp: &Qp,
        kkt: &mut Kkt,
        shift: &[f64],
        estimate: &mut [f64],
        monitor: &mut dyn Monitor,
    ) -> (f64, f64) {
        let (size, n) = (estimate.len(), qp.n());
        let (before, length) = vectorized!({
            for ((weight, r), &tolerance) in
                self.weight.iter_mut().zip(&mut self.residual).zip(&self.tolerance)
            {
                *weight = if tolerance > 0.0 { 1.0 / tolerance } else { 0.0 };
                *r *= *weight;
            }
            (norm_inf(&self.residual), dot(&self.residual, &self.residual).sqrt())
        });
        if !length.is_finite() {
            return (f64::INFINITY, f64::INFINITY);
        }
        if before <= 1.0 {
            return (before, before);
        }
        for list in [&mut self.basis, &mut self.images, &mut self.triangle, &mut self.projected] {
            list.clear();
        }
        self.rotations.clear();
        self.basis.extend(self.residual.iter().map(|r| r * (1.0 / length)));
        self.projected.push(length);
        let mut after = before;
        let mut poor = 0;
        for k in 0..self.max_steps {
            self.images
                .extend(self.basis[k * size..].iter().zip(&self.tolerance).map(|(v, t)| v * t));
            let image = &mut self.images[k * size..];
            kkt.solve(image, monitor);
            image
                .iter_mut()
                .zip(&self.weight)
                .for_each(|(z, &weight)| *z = if weight == 0.0 { 0.0 } else { *z });
            qp.product(&image[..n], 1.0, &image[n..], &mut self.residual);
            self.residual
                .iter_mut()
                .zip(shift)
                .zip(&*image)
                .for_each(|((r, shift), z)| *r += shift * z);
            let Some((kept, norm)) = self.extend_basis(size) else { break };
            after *= kept;
            poor = if kept > POOR_STEP { poor + 1 } else { 0 };
            // A limit holds once it is reached, so the caller meets it again at its next poll.
            if after <= 1.0 || poor == MAX_POOR_STEPS || monitor.poll().is_err() {
                break;
            }
            self.basis.extend(self.residual.iter().map(|r| r * (1.0 / norm)));
        }
        for k in (0..self.rotations.len()).rev() {
            let column = &self.triangle[k * (k + 1) / 2..][..=k];
            let coefficient = self.projected[k] / column[k];
            axpy(&mut self.projected[..k], -coefficient, column);
            axpy(estimate, coefficient, &self.images[k * size..][..size]);
        }
        (before, after)
    }

    /// Orthogonalises the product in `residual`. Returns the fraction of the error kept, and the
    /// product's new length.
    fn extend_basis(&mut self, size: usize) -> Option<(f64, f64)> {
        let (k, start) = (self.rotations.len(), self.triangle.len());
        let norm = vectorized!({
            self.residual.iter_mut().zip(&self.weight).for_each(|(r, weight)| *r *= weight);
            for earlier in self.basis.chunks_exact(size) {
                let overlap = dot(earlier, &self.residual);
                axpy(&mut self.residual, -overlap, earlier);
                self.triangle.push(overlap);
            }
            dot(&self.residual, &self.residual).sqrt()
        });
        let column = &mut self.triangle[start..];
        for (i, &(cos, sin)) in self.rotations.iter().enumerate() {
            (column[i], column[i + 1]) =
                (cos * column[i] + sin * column[i + 1], cos * column[i + 1] - sin * column[i]);
        }
        let radius = column[k].hypot(norm);
        if !radius.is_normal() {
            return None;
        }
        let cos = column[k] / radius;
        let sin = norm / radius;
        column[k] = radius;
        self.rotations.push((cos, sin));
        self.projected.push(-sin * self.projected[k]);
        self.projected[k] *= cos;
        Some((sin, norm))
    }
}

/// A scaled problem with the tools for solving its KKT systems.
pub(crate) struct System<'a> {
    pub qp: &'a Qp,
    pub kkt: &'a mut Kkt,
    pub krylov: &'a mut Krylov,
    pub monitor: &'a mut dyn Monitor,
}

impl System<'_> {
    /// Refines `estimate`, given the residual and tolerances in `krylov`. See [`Krylov::improve`].
    pub fn improve(&mut self, shift: &[f64], estimate: &mut [f64]) -> (f64, f64) {
        self.krylov.improve(self.qp, self.kkt, shift, estimate, self.monitor)
    }
}
