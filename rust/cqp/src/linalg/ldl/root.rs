//! The factor of a dense positive definite matrix, read as its Cholesky root `L√D`.

use super::supernodal::Supernodal;
use super::{Kernel, Ldl};

pub(crate) struct Root {
    kernel: Supernodal,
    /// `√D`.
    diagonal: Vec<f64>,
}

impl Root {
    /// `ldl` must just have been factorised. There is no root unless it is dense, and so in its own
    /// order.
    pub fn new(ldl: Ldl) -> Option<Self> {
        let Ldl { kernel: Kernel::Supernodal(kernel), work: pivots, method: super::DENSE, .. } =
            ldl
        else {
            return None;
        };
        Some(Self { kernel, diagonal: pivots.iter().map(|pivot| pivot.sqrt()).collect() })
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
