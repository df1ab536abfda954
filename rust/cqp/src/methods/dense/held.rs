//! The KKT system of a given active set, by the dense factors.

use super::normals::Normals;
use super::qr::Qr;
use crate::linalg::lanes::{self, Lane, ZERO, lanes_for};
use crate::model::Qp;
use crate::model::vector::{axpy, vectorized};

/// A normal with less than this fraction of its length outside the others' span is left to the
/// sparse factors.
const DEPENDENT: f64 = 1e-6;

#[derive(Default)]
pub(crate) struct HeldSystem {
    normals: Normals,
    qr: Qr,
    top: Vec<Lane>,
    bottom: Vec<Lane>,
    coordinates: Vec<f64>,
    product: Vec<f64>,
}

impl HeldSystem {
    /// Returns false unless `H` is safely positive definite and the normals of the `held` entities
    /// independent.
    pub fn factor(&mut self, qp: &Qp, held: &[usize]) -> bool {
        let Self { normals, qr, top, bottom, coordinates, product } = self;
        if held.len() > qp.n() || qp.h.diag.iter().any(|&d| d < f64::MIN_POSITIVE) {
            return false;
        }
        top.resize(lanes_for(qp.n()), ZERO);
        bottom.resize(top.len(), ZERO);
        coordinates.resize(qp.n(), 0.0);
        product.resize(qp.size(), 0.0);
        qr.reset(top.len());
        vectorized!({
            (normals.has_hessian, normals.has_rows) = (false, false);
            normals.refresh(qp);
            if !normals.is_definite() {
                return false;
            }
            for &entity in held {
                normals.transform(qp, entity, 1.0, top);
                let whole = lanes::dot(top, top).sqrt();
                qr.project(top, coordinates);
                qr.reproject(top, coordinates, bottom.as_flattened_mut());
                let left = lanes::dot(top, top).sqrt();
                if left <= DEPENDENT * whole {
                    return false;
                }
                qr.push(coordinates, top, left);
            }
            true
        })
    }

    /// Solves `Hx − Aᵀy − z = force`, with each held entity's value its `target`, and refines once.
    ///
    /// `x` and `w` must be zero on entry.
    pub fn solve(
        &mut self,
        qp: &Qp,
        held: &[usize],
        force: &[f64],
        target: &[f64],
        x: &mut [f64],
        w: &mut [f64],
    ) {
        let Self { normals, qr, top, bottom, coordinates, product } = self;
        let n = qp.n();
        product.fill(0.0);
        for pass in 0..2 {
            if pass > 0 {
                qp.product(x, -1.0, &w[n..], product);
            }
            vectorized!({
                top.fill(ZERO);
                for (j, top) in top.as_flattened_mut()[..n].iter_mut().enumerate() {
                    *top = force[j] + w[j] - product[j];
                }
                let misses = bottom.as_flattened_mut();
                for (miss, &k) in misses.iter_mut().zip(held) {
                    *miss = target[k] - if k < n { x[k] } else { product[k] };
                }
                normals.cholesky.forward(top);
                qr.constrain(top, misses, coordinates);
                normals.cholesky.backward(top);
                axpy(x, 1.0, top.as_flattened());
                misses[..held.len()].copy_from_slice(&coordinates[..held.len()]);
                qr.solve(bottom);
                held.iter().zip(bottom.as_flattened()).for_each(|(&k, change)| w[k] += change);
            });
        }
        held.iter().filter(|&&k| k < n).for_each(|&j| x[j] = target[j]);
    }
}
