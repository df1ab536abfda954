//! Linear algebra: orderings, factorisations, the KKT system, Krylov refinement and threads.

mod helpers;
mod iterative;
mod kkt;
mod krylov;
pub(crate) mod lanes;
pub(crate) mod ldl;
mod minres;
pub(crate) mod ordering;
mod symbolic;
pub(crate) mod tall;
#[cfg(test)]
mod tests;
pub(crate) mod threads;

pub(crate) use kkt::{Kkt, analyse, strict_lower};
pub(crate) use krylov::Krylov;
pub(crate) use ldl::{DECOUPLED, Precision};

use crate::model::{Monitor, Qp};

/// A scaled problem with the tools for solving its KKT systems.
pub(crate) struct System<'a> {
    pub qp: &'a Qp,
    pub kkt: &'a mut Kkt,
    pub krylov: Krylov,
    pub monitor: &'a mut dyn Monitor,
}

impl<'a> System<'a> {
    pub fn new(
        qp: &'a Qp,
        kkt: &'a mut Kkt,
        max_refinements: usize,
        monitor: &'a mut dyn Monitor,
    ) -> Self {
        Self { qp, kkt, krylov: Krylov::new(qp.size(), max_refinements), monitor }
    }

    /// Refines `estimate`, given the residual and tolerances in `krylov`. See [`Krylov::improve`].
    pub fn improve(&mut self, shift: &[f64], estimate: &mut [f64]) -> (f64, f64) {
        self.krylov.improve(self.qp, self.kkt, shift, estimate, self.monitor)
    }
}
