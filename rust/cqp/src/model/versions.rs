//! Which data some kept work was done on.
//!
//! A matrix never changes once it is shared, so its address is its version. A weak reference keeps
//! that address from being used again, without keeping the entries.

use std::sync::{Arc, Weak};

use super::matrix::Hessian;
use super::settings::{Form, LinearSettings};
use super::{Fit, Qp};
use crate::{LinearSolver, Matrix};

#[derive(Default)]
pub(crate) struct Versions {
    /// The sizes, and the settings that shape an analysis.
    shape: Option<(usize, usize, Form, LinearSolver)>,
    h: Weak<Hessian>,
    a: Weak<Matrix>,
    r: Weak<Matrix>,
}

/// What differs from the last versions.
#[derive(Clone, Copy)]
pub(crate) struct Changes {
    /// Nothing that was kept applies, not even an active set or an analysis.
    pub everything: bool,
    pub h: bool,
    pub a: bool,
    pub r: bool,
}

impl Versions {
    /// Takes the versions of this problem.
    pub fn advance(&mut self, qp: &Qp, fit: Option<&Fit>, linear: LinearSettings) -> Changes {
        let shape = (qp.n(), qp.m(), linear.form, linear.solver);
        let everything = self.shape.replace(shape) != Some(shape);
        Changes {
            everything,
            h: advance(&mut self.h, &qp.h) | everything,
            a: advance(&mut self.a, &qp.a) | everything,
            r: fit.is_some_and(|fit| advance(&mut self.r, &fit.r)) | everything,
        }
    }
}

fn advance<T>(version: &mut Weak<T>, matrix: &Arc<T>) -> bool {
    let is_new = version.as_ptr() != Arc::as_ptr(matrix);
    if is_new {
        *version = Arc::downgrade(matrix);
    }
    is_new
}
