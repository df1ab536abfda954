//! The solve of a least-squares problem: through an ordinary problem, with the answer checked
//! against `R` and `d`.

use std::sync::Arc;

use faer::Mat;

use super::attempt::Run;
use super::cache::Cache;
use super::{recovery, route};
use crate::linalg::tall;
use crate::linalg::threads::Interrupt;
use crate::methods::dense::{Initial, faces};
use crate::model::matrix::Hessian;
use crate::model::settings::Goal;
use crate::model::vector::{all_finite, dot, vectorized};
use crate::model::{Fit, Qp, lifting, memory};
use crate::verify::{Convexity, Provenance, TerminationTest, Tolerances, Verdict};
use crate::{Control, Error, Matrix, Status};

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

/// What is kept for as long as the matrices stay.
#[derive(Default)]
pub(super) struct FitCache {
    source: Option<(Arc<Hessian>, Arc<Matrix>, Arc<Matrix>)>,
    normal: Option<Normal>,
    lifted: Option<(Arc<Hessian>, Arc<Matrix>)>,
    /// For the test of `H` alone.
    convexity: Cache,
}

enum Normal {
    /// `H + RᵀR`.
    Plain(Arc<Hessian>),
    /// The same with a ridge, and the triangle for the correction.
    Corrected(Arc<Hessian>, Mat<f64>),
    /// It is ill-conditioned, and too large or too general for the correction.
    Unusable,
}

pub(super) fn solve<'q>(
    run: &mut Run<'_, 'q>,
    fit: &'q Fit,
    control: &Control,
    initial: Initial<'_>,
    kept: &mut FitCache,
    cache: &mut Cache,
) -> Result<Verdict, Status> {
    let qp = run.test.qp();
    let own = *run.test.tolerances();
    run.test.add_fit(fit, &own);
    let is_kept = |(h, a, r): &(_, _, _)| {
        Arc::ptr_eq(h, &qp.h) && Arc::ptr_eq(a, &qp.a) && Arc::ptr_eq(r, &fit.r)
    };
    if !kept.source.as_ref().is_some_and(is_kept) {
        (kept.source, kept.normal, kept.lifted) =
            (Some((qp.h.clone(), qp.a.clone(), fit.r.clone())), None, None);
    }
    let convexity =
        match kept.convexity.test_convexity(&qp.h, run.settings.linear.threads, run.monitor)? {
            Ok(convexity) => convexity,
            Err(evidence) => return Ok(Verdict::NotConvex(evidence)),
        };
    if convexity == Convexity::Convex && route::multiplies_out(qp, &fit.r) {
        let normal = match &mut kept.normal {
            Some(normal) => normal,
            empty => empty.insert(multiply_out(run, fit)?),
        };
        match by_normal_equations(run, fit, control, normal, initial, cache) {
            Err(status) if status.is_breakdown() => {}
            outcome => return outcome,
        }
    }
    run.monitor.explain(format_args!("route: the least-squares term is lifted"));
    let matrices = match &mut kept.lifted {
        Some(matrices) => matrices,
        empty => empty.insert(
            lifting::matrices(&qp.h, &qp.a, &fit.r).map_err(|error| run.monitor.fail(&error))?,
        ),
    };
    let lifted = lifting::problem(qp, &fit.d, matrices.clone());
    let start = initial.point().map(|point| lifting::enter(fit, point));
    let mut tolerances = Tolerances::new(&lifted, control);
    run.test.add_fit(fit, &tolerances);
    let mut outcome = through(
        run,
        &lifted,
        tolerances,
        start.as_ref().map_or(Initial::Cold, Initial::From),
        cache,
    );
    if matches!(outcome, Err(Status::IllConditioned)) {
        [&mut tolerances.primal, &mut tolerances.dual, &mut tolerances.gap]
            .into_iter()
            .for_each(|tolerance| tolerance.absolute *= TIGHTER);
        outcome = through(run, &lifted, tolerances, Initial::Cold, cache);
    }
    outcome.or_else(|status| {
        status
            .is_breakdown()
            .then(|| run.test.accept_reduced())
            .flatten()
            .map(Verdict::Solved)
            .ok_or(status)
    })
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

/// Ends in a breakdown if the lifted problem is to decide.
fn by_normal_equations<'q>(
    run: &mut Run<'_, 'q>,
    fit: &'q Fit,
    control: &Control,
    normal: &Normal,
    initial: Initial<'_>,
    cache: &mut Cache,
) -> Result<Verdict, Status> {
    let (Normal::Plain(h) | Normal::Corrected(h, _)) = normal else {
        return Err(Status::IllConditioned);
    };
    run.monitor.explain(format_args!("route: the least-squares term is multiplied out"));
    let qp = run.test.qp();
    let mut product = Qp { h: h.clone(), f: qp.f + 0.5 * dot(&fit.d, &fit.d), ..qp.clone() };
    vectorized!(for (j, g) in product.g.iter_mut().enumerate() {
        *g = -fit.r.col(j).compensated_dot(&fit.d).minus(*g);
    });
    if !(all_finite(&product.g) && product.f.is_finite()) {
        return Err(Status::IllConditioned);
    }
    let tolerances = Tolerances::new(&product, control);
    run.test.add_fit(fit, &tolerances);
    let outcome = match through(run, &product, tolerances, initial, cache) {
        // `H` has passed, so this is the rounding of the product.
        Ok(Verdict::NotConvex(_)) => return Err(Status::IllConditioned),
        outcome => outcome,
    };
    let is_correctable = run.test.goal() == Goal::Optimality
        && matches!(outcome, Ok(Verdict::Solved(_)) | Err(Status::IllConditioned));
    let (Normal::Corrected(_, triangle), true) = (normal, is_correctable) else { return outcome };
    run.monitor.explain(format_args!(
        "route: correction by a QR factorisation, since R is ill-conditioned"
    ));
    let start = Some(run.test.incumbent())
        .filter(|start| start.errors.is_feasible())
        .ok_or(Status::IllConditioned)?;
    let corrected = faces::correct(qp, fit, triangle, &start.point, run.monitor)?
        .ok_or(Status::IllConditioned)?;
    run.test.add_fit(fit, &tolerances);
    // Only a linear term can draw the point off along a direction that `R` does not see.
    let provenance =
        if qp.g.iter().all(|&g| g == 0.0) { Provenance::Confirmed } else { Provenance::Ordinary };
    let accepted = run.test.submit_with(provenance, |trial| trial.set(&corrected));
    accepted.filter(|_| !run.test.is_reduced()).map(Verdict::Solved).ok_or(Status::IllConditioned)
}

/// Solves an ordinary problem whose first variables and rows are the run's, and has the run's test
/// judge it.
fn through(
    run: &mut Run<'_, '_>,
    ordinary: &Qp,
    tolerances: Tolerances,
    initial: Initial<'_>,
    cache: &mut Cache,
) -> Result<Verdict, Status> {
    let qp = run.test.qp();
    let mut test = TerminationTest::new(ordinary, tolerances, run.test.goal());
    let mut inner = Run::new(run.settings, &mut test, run.monitor);
    let outcome = recovery::solve(&mut inner, initial, cache);
    (run.stage, run.convexity) = (run.stage.max(inner.stage), inner.convexity);
    let best = test.incumbent();
    let is_clean = matches!(outcome, Ok(Verdict::Solved(_))) && !test.is_reduced();
    let provenance = if is_clean { Provenance::Confirmed } else { best.provenance };
    let accepted = run.test.submit_with(provenance, |trial| lifting::restore(&best.point, trial));
    let x = &best.point.x[..qp.n()];
    let verdict = match outcome? {
        Verdict::Solved(_) => accepted.or_else(|| run.test.accepted()).map(Verdict::Solved),
        Verdict::Infeasible(farkas) => {
            let y = &farkas.multipliers()[ordinary.n()..][..qp.m()];
            run.test.certify(y, x, |y| y).or_else(|| run.test.take_narrow_proof())
        }
        // Only the lifted problem's rays are checked against `R` itself.
        Verdict::Unbounded(..) if ordinary.m() < qp.m() + run.test.fit_rows() => None,
        Verdict::Unbounded(_, ray) => run
            .test
            .settle_for_feasible(x)
            .map(|feasible| Verdict::Unbounded(feasible, ray.lowered(qp.n()))),
        verdict @ Verdict::NotConvex(_) => Some(verdict),
    };
    verdict.ok_or(Status::IllConditioned)
}
