//! The attempts that call a method, and the short plans that are made of them alone.

use super::choice;
use super::prepared::Prepared;
use super::run::{Attempt, Concession, Finding, Plan, Run};
use super::sparse::{restart, sparse};
use super::tactics::Tactics;
use super::warm::{parametric, sparse_from_best_start};
use crate::methods::dense::{CappedDual, Initial};
use crate::model::Point;
use crate::model::vector::{max_by, norm_inf};
use crate::transform::reformulation::Reformulation;
use crate::verify::{Verdict, offending_entry, test_convexity};

/// The proximal term as a fraction of the largest slope or curvature. The unconstrained step is
/// then far beyond the usual feasible set, but not so far that rounding hides it.
const PROXIMAL_WEIGHT: f64 = 1e-5;
/// With so small a term a linear program takes two or three rounds. More mean that it creeps.
const PROXIMAL_ROUNDS: usize = 6;
/// The rounds have settled once a step is below this fraction of the point.
const SETTLED: f64 = 1e-11;

/// An attempt that is made unless one has broken down.
pub(super) const fn first(work: fn(&mut Run<'_, '_>, &mut Prepared) -> Finding) -> Attempt {
    Attempt { when: |run| run.breakdown.is_none(), ..then(work) }
}

/// An attempt that is made whenever its turn comes.
pub(super) const fn then(work: fn(&mut Run<'_, '_>, &mut Prepared) -> Finding) -> Attempt {
    Attempt { when: |_| true, work, concedes: Concession::Nothing, takes_caps: false }
}

pub(super) const CONVEXITY: Attempt = then(convexity).with_caps();

/// What every ordinary problem meets first. The dense method runs only on a positive definite `H`,
/// so its success settles convexity too.
pub(super) const FIRST_ATTEMPTS: &[Attempt] = &[
    first(capped).with_caps(),
    first(|run, prepared| dense(run, choice::small_budget(run.test.qp(), run.settings), prepared)),
    CONVEXITY,
    first(|run, prepared| {
        dense(run, choice::root_budget(run.test.qp(), prepared, run.settings), prepared)
    }),
    first(proximal),
    first(parametric).with_caps(),
    first(sparse_from_best_start).with_caps(),
];

/// For a correction to a point that nearly passes.
pub(super) const CORRECTION: Plan = Plan { attempts: &[FIRST_ATTEMPTS], audits: &[] };

const COLD: Attempt =
    first(|run, prepared| sparse(run, Tactics::FIRST, None, prepared)).with_caps();
/// For a convex problem whose answer would only be a bonus.
pub(super) const SINGLE: Plan = Plan { attempts: &[&[COLD]], audits: &[] };
/// For a convex problem that has a solution, which is a candidate for a certificate.
pub(super) const AUXILIARY: Plan =
    Plan { attempts: &[&[COLD, then(|run, _| restart(run, Tactics::RESCALED))]], audits: &[] };

/// Tests `H`, unless it has passed before. If it is assumed convex and is large, only its entries
/// are tested, until something breaks down.
fn convexity(run: &mut Run<'_, '_>, prepared: &mut Prepared) -> Finding {
    if prepared.convexity.is_none()
        && run.settings.assumes_convex
        && run.breakdown.is_none()
        && choice::is_large(&run.test.qp().h)
    {
        return Ok(offending_entry(&run.test.qp().h).map(Verdict::NotConvex));
    }
    if prepared.convexity.is_none() {
        let h = &run.test.qp().h;
        let mut root = None;
        match test_convexity(h, &mut root, run.settings.linear, run.monitor)? {
            Ok(convexity) => prepared.convexity = Some(convexity),
            Err(evidence) => return Ok(Some(Verdict::NotConvex(evidence))),
        }
        if let Some(root) = root.filter(|_| choice::is_large(h)) {
            prepared.dense.adopt(h, root);
        }
    }
    run.convexity = prepared.convexity.unwrap_or(run.convexity);
    Ok(None)
}

/// The dense dual method, if it has a budget of steps and a reason.
fn dense(run: &mut Run<'_, '_>, budget: Option<(usize, &str)>, prepared: &mut Prepared) -> Finding {
    let Some((steps, reason)) = budget else { return Ok(None) };
    run.monitor.explain(format_args!("route: dense dual method, since {reason}"));
    let accepted = prepared.dense.solve(run.initial, steps, run.test, run.monitor)?;
    run.handed = prepared.dense.take_minimiser(run.test.qp());
    Ok(accepted.map(Verdict::Solved))
}

/// The dense dual method with capped multipliers, in place of slack variables.
fn capped(run: &mut Run<'_, '_>, prepared: &mut Prepared) -> Finding {
    let qp = run.test.qp();
    let kept = prepared.capped.take().and_then(|mut own| own.reload(qp).then_some(own));
    prepared.capped = kept.or_else(|| CappedDual::new(qp, choice::MAX_DENSE_VARIABLES));
    let Some(method) = &mut prepared.capped else { return Ok(None) };
    let Some(steps) = choice::capped_budget(&method.qp, run.settings) else { return Ok(None) };
    run.monitor.explain(format_args!(
        "route: dense dual method, since the problem is small with caps on multipliers"
    ));
    prepared.dense.disown();
    Ok(method.solve(run.initial, steps, run.test, run.monitor)?.map(Verdict::Solved))
}

/// The dense dual method for a singular `H`, by proximal-point iterations. Each starts from the
/// factors of the one before.
///
/// D. Arnström, A. Bemporad and D. Axehill, "A dual active-set solver for embedded quadratic
/// programming using recursive LDLᵀ updates", IEEE Trans. Automat. Control 67 (2022).
fn proximal(run: &mut Run<'_, '_>, _: &mut Prepared) -> Finding {
    const ROUND: Plan = Plan {
        attempts: &[&[then(|run, prepared| {
            let steps = choice::most_steps(run.test.qp().n());
            Ok(prepared
                .dense
                .solve(run.initial, steps, run.test, run.monitor)?
                .map(Verdict::Solved))
        })]],
        audits: &[],
    };
    let qp = run.test.qp();
    if !choice::is_tall(qp, run.settings) {
        return Ok(None);
    }
    run.monitor.explain(format_args!(
        "route: proximal dense dual method, since there are few variables and many rows"
    ));
    let weight = PROXIMAL_WEIGHT * norm_inf(&qp.g).max(norm_inf(&qp.h.diag));
    let form = Reformulation::proximal(qp, weight).filter(|_| weight.is_normal());
    let Some(mut form) = form else { return Ok(None) };
    let mut prepared = Prepared::default();
    let mut centre = Point::zeros(qp);
    for round in 0..PROXIMAL_ROUNDS {
        form.move_proximal_centre(qp, weight, &centre.x);
        let initial = if round == 0 { Initial::Cold } else { Initial::Resume(&centre) };
        let derived = run.derive(&form, *run.test.tolerances(), initial, &ROUND, &mut prepared);
        let point = derived.test.into_incumbent().point;
        match derived.outcome {
            Err(status) if status.is_breakdown() => break,
            outcome => outcome.inspect_err(|_| _ = run.test.submit(&point))?,
        };
        if max_by(&centre.x, &point.x, |old, new| (old - new).abs()) <= SETTLED * norm_inf(&point.x)
        {
            return Ok(run.test.submit(&point).map(Verdict::Solved));
        }
        centre = point;
    }
    Ok(None)
}
