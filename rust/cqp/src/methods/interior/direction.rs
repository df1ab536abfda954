//! A step of the interior point.

use crate::model::PrimalDual;
use crate::model::vector::{axpy, vectorized};

/// A change of every variable of the method.
#[derive(Default)]
pub(crate) struct Direction {
    /// `(dx, −dy)`.
    pub p: Vec<f64>,
    pub ds: Vec<f64>,
    pub dlambda: Vec<f64>,
    /// The change `t` wanted in the products; the caller sets it.
    pub target: Vec<f64>,
    /// The longest primal and dual steps that keep `s` and `λ` non-negative.
    pub max_step: PrimalDual,
    /// The right-hand side that gave it, and the fraction of the residuals in that.
    pub rhs: Vec<f64>,
    pub fraction: f64,
    /// If some rows are soft, the right-hand side before their give is added.
    pub hard_rhs: Vec<f64>,
}

impl Direction {
    pub fn new(entities: usize, bounds: usize) -> Self {
        let [p, rhs] = zeros(entities);
        let [ds, dlambda, target] = zeros(bounds);
        Self { p, ds, dlambda, target, rhs, ..Self::default() }
    }

    /// Adds a multiple of another direction to the changes. The result cannot be refined.
    pub fn add(&mut self, factor: f64, other: &Self) {
        vectorized!({
            axpy(&mut self.p, factor, &other.p);
            axpy(&mut self.ds, factor, &other.ds);
            axpy(&mut self.dlambda, factor, &other.dlambda);
        })
    }
}

pub(super) fn zeros<const COUNT: usize>(len: usize) -> [Vec<f64>; COUNT] {
    std::array::from_fn(|_| vec![0.0; len])
}
