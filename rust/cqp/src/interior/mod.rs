//! The primal-dual interior-point method.
//!
//! Each finite bound of an entity that is not fixed has a distance `s > 0` and a multiplier `λ > 0`.
//! With `v = (x, Ax)`, and `σ = 1` for a lower bound and `−1` for an upper one, the method drives
//!
//! ```text
//! r_d = Hx + g − Aᵀy − z      r_p = Ax − b  (equality rows)
//! r_b = σ(v − bound) − s      s·λ
//! ```
//!
//! to zero. The multiplier of an entity with bounds is `Σ σλ`; that of an equality row is free.

mod arc;
mod iterate;
mod mehrotra;
mod newton;
mod regularization;
mod roots;
mod start;
mod stepper;

pub(crate) use iterate::Iterate;
pub(crate) use newton::{Direction, Newton};
pub(crate) use regularization::balance;
pub(crate) use stepper::Stepper;

use crate::kkt::{Kkt, Krylov};
use crate::monitor::Monitor;
use crate::problem::Qp;

/// The problem and the tools that every step needs.
pub(crate) struct System<'a, 'm> {
    pub qp: &'a Qp,
    pub kkt: &'a mut Kkt,
    pub krylov: Krylov,
    pub monitor: &'a mut Monitor<'m>,
}

impl System<'_, '_> {
    /// Refines `estimate`, given the residual and tolerances in `krylov`. See [`Krylov::improve`].
    pub fn improve(&mut self, shift: &[f64], estimate: &mut [f64]) -> (f64, f64) {
        self.krylov.improve(self.qp, self.kkt, shift, estimate, self.monitor)
    }
}
