//! The table of attempts for a least-squares problem: through an ordinary problem, with the answer
//! checked against `R` and `d`.

use std::sync::Arc;

use faer::Mat;

use super::attempts::{convexity, then};
use super::prepared::{Normal, Prepared};
use super::run::{Attempt, Concession, Finding, Outcome, Plan, Run};
use super::{choice, gate, route};
use crate::linalg::tall;
use crate::linalg::threads::Interrupt;
use crate::methods::dense::{Initial, faces};
use crate::model::matrix::Hessian;
use crate::model::settings::Goal;
use crate::model::vector::{all_finite, dot, vectorized};
use crate::model::{Fit, Qp, lifting, memory};
use crate::transform::reformulation::Reformulation;
use crate::verify::{Convexity, Provenance, Tolerances, Verdict};
use crate::{Error, Matrix, Status};

/// With a Cholesky pivot below this fraction of its diagonal entry, the normal equations lose too
/// many digits.
const ILL_CONDITIONED: f64 = 1e-6;
/// They then only supply a start, and this fraction of the diagonal is added to make that easy to
/// find.
const RIDGE: f64 = 1e-8;
/// The most variables for the correction of that start, each of whose faces takes cubic time.
const MAX_CORRECTED: usize = 300;
/// If the lifted problem's answer fails the check, it is solved again to this fraction of the
/// tolerances.
const TIGHTER: f64 = 1e-4;
/// The bytes that the normal equations take for each entry of `RᵀR`, with its copies.
const BYTES_PER_ENTRY: usize = 48;

pub(super) const FIT: Plan = Plan {
    attempts: &[&[
        then(convexity),
        then(by_normal_equations),
        then(|run, prepared| lifted(run, 1.0, run.initial, prepared)),
        Attempt {
            concedes: Concession::Accuracy,
            ..then(|run, prepared| lifted(run, TIGHTER, Initial::Cold, prepared))
        },
    ]],
    audits: &[&[gate::RAY, gate::CONCESSION]],
};

fn through(
    run: &mut Run<'_, '_>,
    form: &Reformulation,
    tolerances: Tolerances,
    initial: Initial<'_>,
    prepared: &mut Prepared,
) -> Outcome {
    let derived = run.derive(form, tolerances, initial, &route::ORDINARY, prepared.derived());
    run.adopt(derived)
}

/// `tightening` multiplies the absolute tolerances of the lifted problem.
fn lifted(
    run: &mut Run<'_, '_>,
    tightening: f64,
    initial: Initial<'_>,
    prepared: &mut Prepared,
) -> Finding {
    let qp = run.test.qp();
    let Some(fit) = run.test.fit() else { return Ok(None) };
    run.monitor.explain(format_args!("route: the least-squares term is lifted"));
    let matrices = match &mut prepared.fit.lifted {
        Some(matrices) => matrices,
        empty => empty.insert(
            lifting::matrices(&qp.h, &qp.a, &fit.r).map_err(|error| run.monitor.fail(&error))?,
        ),
    };
    let form = Reformulation::lifted(qp, fit, matrices.clone());
    let mut tolerances = run.test.tolerances().on(&form.qp);
    run.test.add_fit(fit, &tolerances);
    for tolerance in [&mut tolerances.primal, &mut tolerances.dual, &mut tolerances.gap] {
        tolerance.absolute *= tightening;
    }
    through(run, &form, tolerances, initial, prepared).map(Some)
}

fn multiply_out(run: &mut Run<'_, '_>, fit: &Fit) -> Result<Normal, Status> {
    let qp = run.test.qp();
    let n = run.test.qp().n();
    let threads = run.settings.linear.threads;
    let began = run.monitor.now();
    memory::require(BYTES_PER_ENTRY * n * n, "the normal equations")
        .map_err(|error| run.monitor.fail(&error))?;
    let mut lower =
        Interrupt::guard(run.monitor, |interrupt| tall::gram(&fit.r, threads, interrupt))?;
    (0..n).for_each(|j| {
        qp.h.col(j).filter(|entry| entry.0 >= j).for_each(|(i, v)| lower[(i, j)] += v)
    });
    let hessian = |lower: &Mat<f64>| {
        let full = Matrix::from_fn(n, n, |i, j| lower[(i.max(j), i.min(j))])?;
        Ok::<_, Error>(Arc::new(Hessian::from_symmetric(full)))
    };
    let normal = if !(0..n).all(|j| all_finite(lower.col_as_slice(j))) {
        Ok(Normal::Unusable)
    } else if tall::least_pivot(&lower) >= ILL_CONDITIONED {
        hessian(&lower).map(Normal::Plain)
    } else if n <= MAX_CORRECTED && qp.h.is_diagonal() {
        (0..n).for_each(|j| lower[(j, j)] *= 1.0 + RIDGE);
        let triangle = Interrupt::guard(run.monitor, |interrupt| {
            tall::triangle(&fit.r, &qp.h.diag, interrupt)
        })?;
        hessian(&lower)
            .map(|h| triangle.map_or(Normal::Unusable, |triangle| Normal::Corrected(h, triangle)))
    } else {
        Ok(Normal::Unusable)
    };
    run.monitor.charge(began, |times| &mut times.preprocess);
    normal.map_err(|error| run.monitor.fail(&error))
}

fn by_normal_equations(run: &mut Run<'_, '_>, prepared: &mut Prepared) -> Finding {
    let qp = run.test.qp();
    let suits =
        |fit: &&Fit| run.convexity == Convexity::Convex && choice::multiplies_out(qp, &fit.r);
    let Some(fit) = run.test.fit().filter(suits) else { return Ok(None) };
    if prepared.fit.normal.is_none() {
        prepared.fit.normal = Some(multiply_out(run, fit)?);
    }
    let Some(Normal::Plain(h) | Normal::Corrected(h, _)) = &prepared.fit.normal else {
        return Ok(None);
    };
    run.monitor.explain(format_args!("route: the least-squares term is multiplied out"));
    let mut product = Qp { h: h.clone(), f: qp.f + 0.5 * dot(&fit.d, &fit.d), ..qp.clone() };
    vectorized!(for (j, g) in product.g.iter_mut().enumerate() {
        *g = -fit.r.col(j).compensated_dot(&fit.d).minus(*g);
    });
    if !(all_finite(&product.g) && product.f.is_finite()) {
        return Ok(None);
    }
    let tolerances = run.test.tolerances().on(&product);
    run.test.add_fit(fit, &tolerances);
    let outcome =
        match through(run, &Reformulation::restated(product), tolerances, run.initial, prepared) {
            // `H` has passed, so this is the rounding of the product.
            Ok(Verdict::NotConvex(_)) => return Ok(None),
            outcome => outcome.map(Some),
        };
    let is_correctable = run.test.goal() == Goal::Optimality
        && matches!(outcome, Ok(Some(Verdict::Solved(_))) | Err(Status::IllConditioned));
    let (Some(Normal::Corrected(_, triangle)), true) = (&prepared.fit.normal, is_correctable)
    else {
        return outcome;
    };
    run.monitor.explain(format_args!(
        "route: correction by a QR factorisation, since R is ill-conditioned"
    ));
    let start = Some(run.test.incumbent()).filter(|start| start.errors.is_feasible());
    let Some(start) = start else { return Ok(None) };
    let Some(corrected) = faces::correct(qp, fit, triangle, &start.point, run.monitor)? else {
        return Ok(None);
    };
    run.test.add_fit(fit, &tolerances);
    // Only a linear term can draw the point off along a direction that `R` does not see.
    let provenance =
        if qp.g.iter().all(|&g| g == 0.0) { Provenance::Confirmed } else { Provenance::Ordinary };
    let accepted = run.test.submit_with(provenance, |trial| trial.set(&corrected));
    Ok(accepted.filter(|_| !run.test.is_reduced()).map(Verdict::Solved))
}
