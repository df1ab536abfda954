//! When to take active-set steps, and how hard to try.

use crate::active::Plan;
use crate::interior::{Iterate, Newton, balance};
use crate::problem::Qp;

/// The proximal terms of an active-set step's factors, relative to the balance of the problem.
const REGULARIZATION: f64 = 1e-10;
/// An opening has at most this many rounds, and a pounce at most this many.
const ROUNDS: (usize, usize) = (30, 4);
/// The patience of a cold opening, of a warm one and of a pounce. A round costs about half an iteration.
const PATIENCE: [(usize, f64); 3] = [(2, 0.8), (3, 0.9), (0, 0.9)];
/// An opening is tried unless more than this fraction of the variables have bounds but no curvature.
const FLAT: f64 = 0.2;
/// The first pounce waits for this relative error, and each later one for this fraction of the last.
const ERROR: (f64, f64) = (1e-3, 0.1);
/// A pounce waits until the guess changes in at most one bound and this fraction of them.
const CHANGES: f64 = 0.002;
/// A pounce corrects a guess with at most this many faults, and this fraction of the bounds more.
const FAULTS: (usize, f64) = (3, 0.005);
/// A last pounce has this many rounds, and corrects this many more faults.
const POLISH: (usize, usize) = (10, 30);

/// The plan for correcting the active set of an earlier solution, or the empty one.
pub(super) fn opening_plan(balance: f64, warm: bool) -> Plan {
    Plan {
        rounds: ROUNDS.0,
        max_faults: usize::MAX,
        patience: PATIENCE[usize::from(warm)],
        counted: true,
        regularization: (REGULARIZATION * balance, REGULARIZATION / balance),
    }
}

/// Whether active-set steps from the unconstrained minimiser are likely to finish sooner than an
/// interior point.
pub(super) fn suits_opening(qp: &Qp) -> bool {
    let is_bounded = |k: usize| !qp.is_fixed(k) && (qp.lower[k].is_finite() || qp.upper[k].is_finite());
    let flat = (0..qp.n()).filter(|&j| qp.h.diag[j] == 0.0 && is_bounded(j)).count();
    let has_curvature = !qp.h.is_zero() || !(0..qp.size()).any(is_bounded);
    has_curvature && flat as f64 <= FLAT * qp.n() as f64
}

/// The plan for a pounce from an interior point.
pub(super) fn pounce_plan(iterate: &Iterate, newton: &Newton) -> Plan {
    let (balance, floor) = (balance(&iterate.measures), newton.regularization.floor);
    Plan {
        rounds: ROUNDS.1,
        max_faults: FAULTS.0 + (FAULTS.1 * iterate.s.len() as f64) as usize,
        patience: PATIENCE[2],
        counted: false,
        regularization: ((REGULARIZATION * balance).max(floor.0), (REGULARIZATION / balance).max(floor.1)),
    }
}

/// The plan for a last pounce, from an accepted point. On a degenerate problem that point may have
/// only half its digits, and no iteration is left to improve the guess, so this one tries harder.
pub(super) fn polish_plan(iterate: &Iterate, newton: &Newton) -> Plan {
    let plan = pounce_plan(iterate, newton);
    Plan { rounds: POLISH.0, max_faults: plan.max_faults + POLISH.1, patience: PATIENCE[1], ..plan }
}

/// Decides when the interior point has shown enough of the active set.
pub(super) struct Timing {
    /// The relative error below which the next pounce may be made.
    threshold: f64,
}

impl Timing {
    pub fn new() -> Self {
        Self { threshold: ERROR.0 }
    }

    /// Whether to pounce from this iterate, whose relative errors are given.
    pub fn is_due(&mut self, iterate: &Iterate, relative: [f64; 3]) -> bool {
        let error = relative.into_iter().fold(0.0, f64::max);
        let due = error <= self.threshold && iterate.changes as f64 <= 1.0 + CHANGES * iterate.s.len() as f64;
        if due {
            self.threshold = ERROR.1 * error;
        }
        due
    }
}
