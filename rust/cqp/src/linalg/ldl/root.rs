//! The factor of a dense positive definite matrix, read as its Cholesky root `L√D`.

use std::any::Any;

use super::ordered::{DENSE, Ordered};
use super::supernodal::Supernodal;

pub(crate) struct Root {
    kernel: Supernodal,
    /// `√D`.
    diagonal: Vec<f64>,
}

impl Root {
    /// `factors` must just have been made. There is no root unless they are dense supernodes, and
    /// so in the matrix's own order.
    pub(super) fn new(factors: Ordered) -> Option<Self> {
        let kernel: Box<dyn Any> = (factors.method == DENSE).then_some(factors.kernel)?;
        let kernel = *kernel.downcast::<Supernodal>().ok()?;
        Some(Self { diagonal: kernel.pivots.iter().map(|pivot| pivot.sqrt()).collect(), kernel })
    }

    pub fn diagonal(&self) -> &[f64] {
        &self.diagonal
    }

    /// Solves with the root.
    pub fn forward(&mut self, v: &mut [f64]) {
        self.kernel.forward(v);
        v.iter_mut().zip(&self.diagonal).for_each(|(v, root)| *v /= root);
    }

    /// Solves with its transpose.
    pub fn backward(&mut self, v: &mut [f64]) {
        v.iter_mut().zip(&self.diagonal).for_each(|(v, root)| *v *= root);
        self.kernel.backward(v);
    }
}
