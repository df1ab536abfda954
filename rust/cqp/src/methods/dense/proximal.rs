//! The dense dual method for a singular `H`, by proximal-point iterations.
//!
//! Each solves the problem with `½ε‖x − centre‖²` added, from the factors of the one before. On a
//! linear program they end after finitely many, and with a small `ε` after two or three.
//!
//! D. Arnström, A. Bemporad and D. Axehill, "A dual active-set solver for embedded quadratic
//! programming using recursive LDLᵀ updates", IEEE Trans. Automat. Control 67 (2022).

use std::sync::Arc;

use super::{DenseDual, Initial};
use crate::Status;
use crate::model::vector::{axpy, norm_inf};
use crate::model::{Monitor, Point, Qp};
use crate::verify::{Accepted, TerminationTest};

/// `ε` as a fraction of the largest slope or curvature. The unconstrained step is then far beyond
/// the usual feasible set, but not so far that rounding hides it.
const WEIGHT: f64 = 1e-5;
const MAX_ROUNDS: usize = 6;
/// The iteration has settled once a step is below this fraction of the point.
const SETTLED: f64 = 1e-11;

pub(crate) fn solve(
    budget: usize,
    test: &mut TerminationTest<'_>,
    monitor: &mut dyn Monitor,
) -> Result<Option<Accepted>, Status> {
    let qp = test.qp();
    let weight = WEIGHT * norm_inf(&qp.g).max(norm_inf(&qp.h.diag));
    let Some(h) = qp.h.shifted(weight).ok().filter(|_| weight.is_normal()) else { return Ok(None) };
    let mut near = Qp { h: Arc::new(h), ..qp.clone() };
    let mut method = DenseDual::default();
    let mut centre = Point::zeros(qp);
    for round in 0..MAX_ROUNDS {
        near.g.copy_from_slice(&qp.g);
        axpy(&mut near.g, -weight, &centre.x);
        let mut inner = TerminationTest::new(&near, *test.tolerances(), test.goal());
        let initial = if round == 0 { Initial::Cold } else { Initial::Resume(&centre) };
        let outcome = method.solve(initial, budget, &mut inner, monitor);
        if outcome.inspect_err(|_| _ = test.submit(&inner.incumbent().point))?.is_none() {
            break;
        }
        let point = inner.into_incumbent().point;
        axpy(&mut centre.x, -1.0, &point.x);
        if norm_inf(&centre.x) <= SETTLED * norm_inf(&point.x) {
            return Ok(test.submit(&point));
        }
        centre = point;
    }
    Ok(None)
}
