//! The choice of route. Every decision about which method runs, and in which order, is made here.
//!
//! 1. The dense dual method, if [`dense_budget`] gives it one. For a tall problem with a singular
//!    `H`, the same on proximal problems. For a large dense `H`, a few steps on the factor from the
//!    convexity test.
//! 2. The [`FIRST_ATTEMPT`] on the presolved problem: active-set steps if [`active_set_effort`]
//!    allows them, and then the interior point.
//! 3. If the origin may be to blame for a doubt or a breakdown, the same on the recentred problem.
//! 4. The [`EMBEDDED_ATTEMPT`], the auxiliary problems for a certificate, and then the
//!    [`RESTARTS`].
//!
//! A least-squares term is first multiplied out or lifted, as [`multiplies_out`] says. Each
//! decision comes with its reason, for the log.

use crate::linalg::{Precision, System};
use crate::methods::active_set::Effort;
use crate::methods::interior::Safeguards;
use crate::model::Qp;
use crate::model::matrix::Hessian;
use crate::model::settings::{Form, Goal, Settings};
use crate::model::vector::{sum_by, vectorized};
use crate::transform::scaling::Equilibration;
use crate::{Matrix, Method};

/// The most variables for the dense method, whose factors are dense.
const MAX_DENSE_VARIABLES: usize = 600;
/// A larger `H` that the convexity test has factorised is worth one step for this many variables.
const VARIABLES_PER_STEP: usize = 40;
/// What the interior-point method costs for each entry, in the dense method's multiplications.
const INTERIOR_WORK: f64 = 2000.0;
/// The vector passes over an entity cost as much as this many entries of a matrix.
const ENTRIES_PER_ENTITY: usize = 4;
/// What a step of the dense method spends on each entry of `A`, and on each entry of its `Q`.
const STEP_WORK_ON_A: f64 = 4.0;
const STEP_WORK_ON_Q: f64 = 3.0;
/// The dense method may run this many times as long as the interior point is expected to.
const DENSE_OVERRUN: f64 = 2.0;
/// More steps than this for each bound that can be active, and for a few spare ones, mean that it
/// cycles.
const STEPS_PER_BOUND: f64 = 10.0;
const SPARE_BOUNDS: f64 = 5.0;
/// A problem is tall if it has at most this many variables, at least this many rows, and this many
/// for each variable.
const MAX_TALL_VARIABLES: usize = 40;
const MIN_TALL_ROWS: usize = 100;
const TALL_RATIO: usize = 10;
/// `R` is multiplied out if this fraction of it is filled and it has this many rows for each
/// variable; or if there are at most this many variables and the product takes at most this many
/// multiplications.
const DENSE_FIT: f64 = 0.1;
const TALL_FIT: f64 = 0.5;
const SMALL_FIT: usize = 60;
const CHEAP_FIT_WORK: f64 = 1e9;
/// With equalities for this fraction of the variables, as a discretised state equation has, `A` is
/// nearly square.
const NEARLY_SQUARE: f64 = 0.95;
/// Its condition number grows with the mesh, and matters from this many equalities on.
const MANY_EQUALITIES: usize = 5000;
/// Active-set steps come first unless more than this fraction of the variables have bounds but no
/// curvature.
const MAX_FLAT_FRACTION: f64 = 0.2;

/// From nothing, active-set steps that converge do so quickly.
const COLD_EFFORT: Effort = Effort {
    rounds: 30,
    max_violations: usize::MAX,
    progress_ratio: 0.8,
    max_poor_rounds: 2,
    foresees: true,
};
/// From a start they save more, and so deserve more patience.
const WARM_EFFORT: Effort =
    Effort { progress_ratio: 0.9, max_poor_rounds: 3, foresees: false, ..COLD_EFFORT };
/// If the caller asks for them, they end only when they seem to cycle.
const REQUESTED_EFFORT: Effort = Effort {
    rounds: 200,
    progress_ratio: 0.999,
    max_poor_rounds: 25,
    foresees: false,
    ..COLD_EFFORT
};

/// How one attempt goes about it.
#[derive(Clone, Copy)]
pub(super) struct Tactics {
    pub simplify: bool,
    pub scaling: Equilibration,
    pub safeguards: Safeguards,
    pub precision: Precision,
}

impl Tactics {
    fn is_restart(self) -> bool {
        self.safeguards.cautious || self.safeguards.homogeneous
    }
}

pub(super) const FIRST_ATTEMPT: Tactics = Tactics {
    simplify: true,
    scaling: Equilibration::Automatic,
    precision: Precision::Double,
    safeguards: Safeguards { cautious: false, homogeneous: false, regularization: 1e-9 },
};

/// After a breakdown, the embedding tells most problems with no solution from those that are only
/// hard.
pub(super) const EMBEDDED_ATTEMPT: Tactics = Tactics {
    safeguards: Safeguards { homogeneous: true, ..FIRST_ATTEMPT.safeguards },
    ..FIRST_ATTEMPT
};

/// The second attempt at an auxiliary problem.
pub(super) const AUXILIARY_RESTART: Tactics = RESTARTS[1];

/// Each restart differs from the attempts before it in whatever might have made them fail.
pub(super) const RESTARTS: [Tactics; 4] = [
    Tactics {
        precision: Precision::Extended,
        safeguards: Safeguards { regularization: 1e-14, ..EMBEDDED_ATTEMPT.safeguards },
        ..FIRST_ATTEMPT
    },
    Tactics {
        simplify: true,
        scaling: Equilibration::Alternative,
        precision: Precision::Double,
        safeguards: Safeguards { cautious: true, homogeneous: false, regularization: 1e-7 },
    },
    Tactics {
        simplify: false,
        scaling: Equilibration::Automatic,
        precision: Precision::Double,
        safeguards: Safeguards { cautious: true, homogeneous: false, regularization: 1e-11 },
    },
    Tactics {
        simplify: false,
        scaling: Equilibration::None,
        precision: Precision::Double,
        safeguards: Safeguards { cautious: true, homogeneous: false, regularization: 1e-8 },
    },
];

/// How hard active-set steps try, or `None` if they are not to run; and why.
pub(super) struct Decision {
    pub effort: Option<Effort>,
    pub reason: &'static str,
}

impl Decision {
    fn run(effort: Effort, reason: &'static str) -> Self {
        Self { effort: Some(effort), reason }
    }

    fn skip(reason: &'static str) -> Self {
        Self { effort: None, reason }
    }
}

/// The setting, if there is one, that sends the solve straight to the interior point.
fn interior_request(settings: &Settings) -> Option<&'static str> {
    match settings.method {
        _ if settings.goal == Goal::Feasibility => Some("only a feasible point is wanted"),
        Method::Interior => Some("the method is \"interior\""),
        Method::Auto if settings.interior.polish_below != Some(f64::INFINITY) => {
            Some("mu_pounce is finite")
        }
        _ => None,
    }
}

fn allows_dense(settings: &Settings) -> bool {
    let needs_sparse_factors =
        settings.linear.form != Form::Automatic || settings.presolve.remove_dependencies;
    let needs_arc = settings.method == Method::Auto && settings.interior.arc.is_some();
    interior_request(settings).is_none() && !needs_sparse_factors && !needs_arc
}

/// Whether the dense dual method can run only on the factor that the convexity test leaves.
pub(super) fn is_large(h: &Hessian) -> bool {
    h.diag.len() > MAX_DENSE_VARIABLES
}

/// How many steps the dense dual method may take, and why, if it is to run.
pub(super) fn dense_budget(
    qp: &Qp,
    has_root: bool,
    settings: &Settings,
) -> Option<(usize, &'static str)> {
    if has_root && allows_dense(settings) {
        let equalities = (0..qp.size()).filter(|&k| qp.is_fixed(k)).count();
        return Some((
            (qp.n() / VARIABLES_PER_STEP).checked_sub(equalities)?,
            "the convexity test has factorised a dense H",
        ));
    }
    if !allows_dense(settings)
        || is_large(&qp.h)
        || qp.h.diag.iter().any(|&d| d < f64::MIN_POSITIVE)
    {
        return None;
    }
    let bounded =
        vectorized!(sum_by(&qp.lower, &qp.upper, |l, u| f64::from(l.is_finite() | u.is_finite())))
            as usize;
    let n = qp.n() as f64;
    let most_active = bounded.min(qp.n()) as f64;
    let triangles = if qp.h.is_diagonal() { 0.0 } else { n * n };
    let passes = ENTRIES_PER_ENTITY * qp.size();
    let step = triangles
        + STEP_WORK_ON_Q * n * most_active
        + STEP_WORK_ON_A * (qp.a.nnz() + passes) as f64;
    let affordable = (INTERIOR_WORK * (qp.nnz() + passes) as f64 - n * triangles / 6.0) / step;
    let limit = STEPS_PER_BOUND * (most_active + SPARE_BOUNDS);
    if settings.method == Method::ActiveSet {
        return Some((limit as usize, "the method is \"active-set\" and the problem is small"));
    }
    let budget = (DENSE_OVERRUN * affordable).min(limit) as usize;
    (affordable >= most_active)
        .then_some((budget, "the problem is small and H has a positive diagonal"))
}

/// Whether most of the variables with bounds have curvature.
fn is_curved(qp: &Qp) -> bool {
    let is_bounded =
        |k: usize| !qp.is_fixed(k) && (qp.lower[k].is_finite() || qp.upper[k].is_finite());
    let flat = (0..qp.n()).filter(|&j| qp.h.diag[j] == 0.0 && is_bounded(j)).count();
    let has_curvature = !qp.h.is_zero() || !(0..qp.size()).any(is_bounded);
    has_curvature && flat as f64 <= MAX_FLAT_FRACTION * qp.n() as f64
}

/// Whether doubleton equalities are aggregated. That rounds the matrices, so a restart does
/// without.
pub(super) fn aggregates(qp: &Qp, settings: &Settings, tactics: Tactics) -> bool {
    settings.presolve.simplify
        && !settings.presolve.remove_dependencies
        && !tactics.is_restart()
        && qp.has_objective()
}

/// Whether Krylov solves come before a heavy factor. Without curvature their systems are too
/// ill-conditioned.
pub(super) fn prefers_iterative(qp: &Qp, tactics: Tactics) -> bool {
    !tactics.is_restart() && is_curved(qp)
}

/// Whether nodes of low degree are eliminated before the ordering.
///
/// That takes the variables first. If `A` is nearly square, it multiplies the square of its
/// condition number by the spread of their shifts. The order may be to blame for a breakdown too,
/// so a restart does without.
pub(super) fn condenses(qp: &Qp, tactics: Tactics) -> bool {
    let equalities = (qp.n()..qp.size()).filter(|&k| qp.is_fixed(k)).count();
    !tactics.is_restart()
        && (equalities < MANY_EQUALITIES || equalities as f64 <= NEARLY_SQUARE * qp.n() as f64)
}

/// Whether a least-squares term is multiplied out, which pays if `RᵀR` is small or no larger than
/// `R`. Otherwise it is lifted.
pub(super) fn multiplies_out(qp: &Qp, r: &Matrix) -> bool {
    let n = qp.n() as f64;
    let area = r.nrows as f64 * qp.n() as f64;
    let is_dense = DENSE_FIT * area <= r.nnz() as f64 && TALL_FIT * n <= r.nrows as f64;
    is_dense || (qp.n() <= SMALL_FIT && area * n <= CHEAP_FIT_WORK)
}

/// How many steps the dense dual method may take on each proximal problem, if it is to run on them.
pub(super) fn proximal_budget(qp: &Qp, settings: &Settings) -> Option<usize> {
    let is_tall = qp.n() <= MAX_TALL_VARIABLES && qp.m() >= MIN_TALL_ROWS.max(TALL_RATIO * qp.n());
    (is_tall && allows_dense(settings) && qp.has_objective())
        .then(|| (STEPS_PER_BOUND * (qp.n() as f64 + SPARE_BOUNDS)) as usize)
}

/// How hard active-set steps try on the presolved problem, before any interior point.
///
/// If there is a start, `start_failed` says whether they failed from the one before.
pub(super) fn active_set_effort(
    system: &System<'_>,
    settings: &Settings,
    tactics: Tactics,
    start_failed: Option<bool>,
) -> Decision {
    let qp = system.qp;
    if let Some(reason) = interior_request(settings) {
        return Decision::skip(reason);
    }
    if tactics.is_restart() {
        Decision::skip("this is a restart")
    } else if settings.method == Method::ActiveSet {
        Decision::run(REQUESTED_EFFORT, "the method is \"active-set\"")
    } else if system.kkt.is_iterative() && qp.m() > 0 {
        Decision::skip("a wrong guess would make the iterative solves singular")
    } else if start_failed == Some(true) {
        Decision::run(COLD_EFFORT, "there is a start, though the last one failed")
    } else if start_failed.is_some() {
        Decision::run(WARM_EFFORT, "there is a start")
    } else if settings.interior.arc.is_some() {
        Decision::skip("an arc is chosen")
    } else if is_curved(qp) {
        Decision::run(COLD_EFFORT, "most bounded variables have curvature")
    } else {
        Decision::skip("many bounded variables have no curvature")
    }
}
