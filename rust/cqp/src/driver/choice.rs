//! Which method suits a problem, and how hard it tries. Each choice is made from operation counts,
//! and comes with its reason for the log.

use super::prepared::{LastStart, Preparation, Prepared};
use super::tactics::Tactics;
use crate::linalg::System;
use crate::methods::active_set::Effort;
use crate::methods::face::{ColumnFactors, Data};
use crate::methods::refinement::Choices;
use crate::model::Qp;
use crate::model::matrix::Hessian;
use crate::model::settings::{Form, Goal, LinearSettings, PresolveSettings, Settings};
use crate::model::vector::{sum_by, vectorized};
use crate::transform::scaling::Equilibration;
use crate::{LinearSolver, Matrix, Method};

/// The most variables for the dense method, whose factors are dense.
pub(super) const MAX_DENSE_VARIABLES: usize = 600;
/// A larger `H` that the convexity test has factorised is worth one step for this many variables.
const VARIABLES_PER_STEP: usize = 40;
/// What the interior-point method costs for each entry, in the dense method's multiplications.
const INTERIOR_WORK: f64 = 2000.0;
/// The vector passes over an entity cost as much as this many entries of a matrix.
const ENTRIES_PER_ENTITY: usize = 4;
/// What a step of the dense method spends on each entry of `A`.
const STEP_WORK_ON_A: f64 = 4.0;
/// The same for each entry of its `Q`.
const STEP_WORK_ON_Q: f64 = 3.0;
/// The dense method may run this many times as long as the interior point is expected to.
const DENSE_OVERRUN: f64 = 2.0;
/// More steps than this for each bound that can be active mean that it cycles.
const STEPS_PER_BOUND: usize = 10;
/// A tiny problem gets the steps of this many more bounds.
const SPARE_BOUNDS: usize = 5;
/// With more soft rows, a step for each of those that give way takes longer than the interior
/// point.
const MAX_CAPPED_ROWS: usize = 1000;
/// With more variables, the proximal rounds of a tall problem take longer than the interior point.
const MAX_TALL_VARIABLES: usize = 40;
/// With fewer rows, the interior point is as quick.
const MIN_TALL_ROWS: usize = 100;
/// So it is with fewer rows than this for each variable.
const TALL_RATIO: usize = 10;
/// If less of `R` is filled, lifting keeps more sparsity than multiplying out saves.
const DENSE_FIT: f64 = 0.1;
/// With fewer rows of `R` for each variable, `RᵀR` is much larger than `R`.
const TALL_FIT: f64 = 0.5;
/// With this few variables, the dense method makes up for either.
const SMALL_FIT: usize = 60;
/// That holds while the product takes at most this many multiplications.
const CHEAP_FIT_WORK: f64 = 1e9;
/// Dense factors of a face are the quicker up to this many multiplications, whatever the pattern.
const CHEAP_FACE_WORK: f64 = 2e6;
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

pub(super) fn allows_dense(settings: &Settings) -> bool {
    let needs_sparse_factors = settings.linear.form != Form::Automatic
        || settings.linear.solver != LinearSolver::Auto
        || settings.presolve.remove_dependencies;
    let needs_arc = settings.method == Method::Auto && settings.interior.arc.is_some();
    interior_request(settings).is_none() && !needs_sparse_factors && !needs_arc
}

/// Whether the dense dual method can run only on the factor that the convexity test leaves.
pub(super) fn is_large(h: &Hessian) -> bool {
    h.diag.len() > MAX_DENSE_VARIABLES
}

/// The steps after which the dense dual method must be cycling, if so many bounds can be active.
pub(super) fn most_steps(bounds: usize) -> usize {
    STEPS_PER_BOUND * (bounds + SPARE_BOUNDS)
}

/// How many steps it may take on the factor from the convexity test, and why, if it is to run.
pub(super) fn root_budget(
    qp: &Qp,
    prepared: &Prepared,
    settings: &Settings,
) -> Option<(usize, &'static str)> {
    (prepared.dense.has_root() && allows_dense(settings)).then_some(())?;
    let equalities = (0..qp.size()).filter(|&k| qp.is_fixed(k)).count();
    Some((
        (qp.n() / VARIABLES_PER_STEP).checked_sub(equalities)?,
        "the convexity test has factorised a dense H",
    ))
}

/// The same on factors of its own.
pub(super) fn small_budget(qp: &Qp, settings: &Settings) -> Option<(usize, &'static str)> {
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
    let limit = most_steps(most_active as usize);
    if settings.method == Method::ActiveSet {
        return Some((limit, "the method is \"active-set\" and the problem is small"));
    }
    let budget = ((DENSE_OVERRUN * affordable) as usize).min(limit);
    (affordable >= most_active)
        .then_some((budget, "the problem is small and H has a positive diagonal"))
}

/// The same where multipliers have caps. Each row may then take a step, however few the variables.
pub(super) fn capped_budget(qp: &Qp, settings: &Settings) -> Option<usize> {
    let (steps, _) = small_budget(qp, settings)?;
    (qp.m() <= MAX_CAPPED_ROWS || settings.method == Method::ActiveSet)
        .then_some(steps + 2 * qp.m())
}

/// Whether most of the variables with bounds have curvature. A side with a cap counts as one.
pub(super) fn is_curved(qp: &Qp) -> bool {
    let is_bounded =
        |k: usize| !qp.is_fixed(k) && (qp.lower[k].is_finite() || qp.upper[k].is_finite());
    let flat = (0..qp.n()).filter(|&j| qp.h.diag[j] == 0.0 && is_bounded(j)).count();
    let sides = qp.caps.soft_sides().count();
    let rigid = qp.caps.soft_sides().filter(|&(i, side)| !qp.caps.is_compliant(i, side)).count();
    let has_curvature = !qp.h.is_zero()
        || sides > rigid
        || qp.caps.compliance.iter().any(|&own| own > 0.0)
        || !(0..qp.size()).any(is_bounded);
    has_curvature && (flat + rigid) as f64 <= MAX_FLAT_FRACTION * (qp.n() + sides) as f64
}

/// Whether slack columns may become caps on multipliers.
pub(super) fn allows_caps(settings: &Settings) -> bool {
    settings.presolve.simplify && settings.goal == Goal::Optimality
}

/// How an attempt reduces, scales and analyses.
pub(super) fn preparation(
    qp: &Qp,
    settings: &Settings,
    tactics: Tactics,
    is_warm: bool,
) -> Preparation {
    let Settings { presolve, scaling, linear, .. } = *settings;
    let is_first = !tactics.is_restart();
    Preparation {
        // Aggregation rounds the matrices, so a restart does without.
        aggregates: is_first
            && presolve.simplify
            && !presolve.remove_dependencies
            && qp.has_objective(),
        caps: is_first && allows_caps(settings),
        presolve: PresolveSettings { simplify: tactics.simplify && presolve.simplify, ..presolve },
        scaling: if scaling { tactics.scaling } else { Equilibration::None },
        linear: LinearSettings {
            solver: tactics.solver.unwrap_or(linear.solver),
            // Without curvature the systems are too ill-conditioned for Krylov solves.
            prefers_iterative: is_first && is_curved(qp),
            // The order may be to blame for a breakdown.
            condenses: is_first && !is_nearly_square(qp),
            ..linear
        },
        is_warm,
    }
}

/// Condensation takes the variables first. For such an `A`, that multiplies the square of its
/// condition number by the spread of their shifts.
fn is_nearly_square(qp: &Qp) -> bool {
    let equalities = (qp.n()..qp.size()).filter(|&k| qp.is_equality(k)).count();
    equalities >= MANY_EQUALITIES && equalities as f64 > NEARLY_SQUARE * qp.n() as f64
}

/// Whether a least-squares term is multiplied out, which pays if `RᵀR` is small or no larger than
/// `R`. Otherwise it is lifted.
pub(super) fn multiplies_out(qp: &Qp, r: &Matrix) -> bool {
    let n = qp.n() as f64;
    let area = r.nrows as f64 * qp.n() as f64;
    let is_dense = DENSE_FIT * area <= r.nnz() as f64 && TALL_FIT * n <= r.nrows as f64;
    is_dense || (qp.n() <= SMALL_FIT && area * n <= CHEAP_FIT_WORK)
}

/// Which factors suit the faces of a problem.
pub(super) fn faces(data @ Data { qp, fit }: Data<'_>, settings: &Settings) -> Choices {
    let allows_dense =
        settings.linear.form == Form::Automatic && settings.linear.solver == LinearSolver::Auto;
    let is_full = |r: &Matrix| {
        multiplies_out(qp, r)
            || (qp.h.is_zero() && DENSE_FIT * r.nrows as f64 * qp.n() as f64 <= r.nnz() as f64)
    };
    let is_cheap = ColumnFactors::work(data, qp.m().min(qp.n())) <= CHEAP_FACE_WORK;
    Choices {
        linear: settings.linear,
        is_small: fit.is_none() && small_budget(qp, settings).is_some(),
        is_dense: allows_dense && fit.is_some_and(|fit| is_cheap || is_full(&fit.r)),
        normal: None,
    }
}

/// Whether the dense dual method is to run on proximal problems.
pub(super) fn is_tall(qp: &Qp, settings: &Settings) -> bool {
    qp.n() <= MAX_TALL_VARIABLES
        && qp.m() >= MIN_TALL_ROWS.max(TALL_RATIO * qp.n())
        && allows_dense(settings)
        && qp.has_objective()
}

/// How hard active-set steps try on the presolved problem, before any interior point.
///
/// `last_start` is given if there is a start.
pub(super) fn active_set_effort(
    system: &System<'_>,
    settings: &Settings,
    tactics: Tactics,
    last_start: Option<LastStart>,
) -> Decision {
    let qp = system.qp;
    if let Some(reason) = interior_request(settings) {
        return Decision::skip(reason);
    }
    if tactics.is_restart() {
        Decision::skip("this is a restart")
    } else if settings.method == Method::ActiveSet {
        Decision::run(REQUESTED_EFFORT, "the method is \"active-set\"")
    } else if tactics.expects_large_change && !is_curved(qp) {
        Decision::skip("the active set changes too much")
    } else if system.kkt.is_iterative() && qp.m() > 0 {
        Decision::skip("a wrong guess would make the iterative solves singular")
    } else if last_start == Some(LastStart::Failed) {
        Decision::run(COLD_EFFORT, "there is a start, though the last one failed")
    } else if last_start.is_some() {
        Decision::run(WARM_EFFORT, "there is a start")
    } else if settings.interior.arc.is_some() {
        Decision::skip("an arc is chosen")
    } else if is_curved(qp) {
        Decision::run(COLD_EFFORT, "most bounded variables have curvature")
    } else {
        Decision::skip("many bounded variables have no curvature")
    }
}
