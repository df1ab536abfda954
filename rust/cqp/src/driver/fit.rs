//! The table of attempts for a least-squares problem: through an ordinary problem, with the answer
//! checked against `R` and `d`.

use std::sync::Arc;

use super::attempts::{CONVEXITY, then};
use super::prepared::{Normal, Prepared};
use super::run::{Attempt, Audit, Concession, Finding, Outcome, Plan, Run};
use super::working::by_working_sets;
use super::{choice, gate, route};
use crate::linalg::tall;
use crate::linalg::threads::Interrupt;
use crate::methods::dense::Initial;
use crate::methods::face::Data;
use crate::model::matrix::Hessian;
use crate::model::monitor::Report;
use crate::model::settings::Goal;
use crate::model::vector::{all_finite, dot, vectorized};
use crate::model::{Fit, Qp, lifting, memory};
use crate::transform::reformulation::Reformulation;
use crate::verify::stability::{SLACK, Witness};
use crate::verify::{Convexity, Provenance, Tolerances, Verdict};
use crate::{Matrix, Phase, Status};

/// With a Cholesky pivot below this fraction of its diagonal entry, the normal equations lose too
/// many digits.
const ILL_CONDITIONED: f64 = 1e-6;
/// They then only supply a start, and this fraction of the diagonal is added to make that easy to
/// find.
const RIDGE: f64 = 1e-8;
/// If `R` with unit columns has no singular value below this, a small gradient shows stability.
const WELL_CONDITIONED: f64 = 0.1;
/// A point that was not refined may exceed the allowances of the strict check by this factor.
const UNREFINED_SLACK: f64 = 2.0;
/// If the lifted problem's answer fails the check, it is solved again to this fraction of the
/// tolerances.
const TIGHTER: f64 = 1e-4;
/// The bytes that the normal equations take for each entry of `RᵀR`, with its copies.
const BYTES_PER_ENTRY: usize = 48;

pub(super) const FIT: Plan =
    Plan { attempts: &[&[CONVEXITY, then(in_parts).with_caps()], WHOLE], audits: GATE };

/// For the fit on a working set.
const PART: Plan = Plan { attempts: &[&[CONVEXITY], WHOLE], audits: GATE };

const WHOLE: &[Attempt] = &[
    then(by_normal_equations).with_caps(),
    then(|run, prepared| lifted(run, 1.0, run.initial, prepared)).with_caps(),
    Attempt {
        concedes: Concession::Accuracy,
        ..then(|run, prepared| lifted(run, TIGHTER, Initial::Cold, prepared)).with_caps()
    },
];

const GATE: &[&[Audit]] = &[&[gate::RAY, STABILITY, gate::CONCESSION]];

fn in_parts(run: &mut Run<'_, '_>, prepared: &mut Prepared) -> Finding {
    let is_convex = run.convexity == Convexity::Convex;
    if is_convex { by_working_sets(run, &PART, prepared) } else { Ok(None) }
}

/// A small gradient is not enough for a fit. Unless the point passes the strict check as it is, the
/// face solver takes it to one that does.
const STABILITY: Audit = Audit {
    when: |run, outcome| {
        let has_start = gate::is_solved(outcome)
            || (outcome.is_err() && run.test.incumbent().errors.is_feasible());
        has_start && run.test.goal() == Goal::Optimality && !run.test.has_ray()
    },
    examine: stabilise,
};

fn stabilise(run: &mut Run<'_, '_>, outcome: Outcome, prepared: &mut Prepared) -> Outcome {
    let qp = run.test.qp();
    let data = Data { qp, fit: run.test.fit() };
    let start = run.test.incumbent().point.clone();
    let normal = prepared.fit.normal.as_ref().and_then(Option::as_ref);
    let wants_witness = prepared.fit.wants_witness;
    let least_singular_value =
        normal.filter(|_| !wants_witness).map_or(0.0, |normal| normal.least_singular_value);
    let solver = prepared.faces.get_or_insert_default();
    solver.begin(data, run.settings.linear);
    if let Some(norms) = &prepared.fit.norms {
        solver.units.norms.clone_from(norms);
    }
    solver.enter(data, &start);
    let residual = prepared.fit.witness.take();
    let witness = Witness {
        residual: residual.as_deref(),
        sign: &solver.face.sign,
        units: &solver.units,
        slack: UNREFINED_SLACK,
        least_singular_value,
    };
    if outcome.is_ok() && !wants_witness && run.test.confirm_stability(witness) {
        return outcome;
    }

    run.monitor.explain(format_args!("route: the fit is refined on R and d themselves"));
    run.monitor.permit()?;
    // The face solver takes no caps.
    let hard = (!qp.caps.is_empty()).then(|| {
        let form = Reformulation::with_slacks(qp, &mut prepared.slacks)?;
        Ok((form, data.fit.map(|fit| prepared.slacks.widen(fit)).transpose()?))
    });
    let hard = hard.transpose().map_err(|error| run.monitor.fail(&error))?;
    let form = hard.as_ref().map(|own| &own.0);
    let data = hard.as_ref().map_or(data, |(form, fit)| Data { qp: &form.qp, fit: fit.as_ref() });
    let mut choices = choice::faces(data, run.settings);
    let normal = normal.filter(|normal| !normal.has_ridge && form.is_none());
    choices.normal = normal.map(|normal| normal.h.clone());
    form.inspect(|_| solver.begin(data, run.settings.linear));
    let start = form.and_then(|form| form.enter(&start)).unwrap_or(start);
    let is_found = solver.minimise(data, &start, &choices, run.monitor)?;
    let slacks = qp.n()..data.qp.n();
    let point = form.map(|form| form.restore(qp, &solver.face.point));
    let point = point.as_ref().unwrap_or(&solver.face.point);
    let witness = Witness {
        residual: Some(&solver.face.products.residual),
        sign: &[&solver.face.sign[..slacks.start], &solver.face.sign[slacks.end..]].concat(),
        units: &solver.units.without(slacks),
        slack: SLACK,
        least_singular_value,
    };
    // Only a linear term can draw the point off along a direction that `R` does not see.
    let is_bounded =
        qp.g.iter().enumerate().all(|(j, &g)| g == 0.0 || qp.pushed_bound(j, g).is_finite());
    let provenance =
        if is_bounded || outcome.is_ok() { Provenance::Confirmed } else { Provenance::Ordinary };
    let submit = || run.test.submit_refined(point, provenance, witness);
    let accepted = is_found.then(submit).flatten().filter(|_| !run.test.is_reduced());
    if wants_witness {
        prepared.fit.witness = accepted.map(|_| solver.face.products.residual.clone());
    }
    let residuals = run.test.incumbent().errors.absolute;
    let objective = run.test.objective();
    run.monitor.record(Report { phase: Phase::ActiveSet, objective, residuals, step: 1.0 })?;
    match accepted {
        Some(accepted) => Ok(Verdict::Solved(accepted)),
        None if run.test.lacks_stability() => Err(Status::IllConditioned),
        None => outcome,
    }
}

fn through(
    run: &mut Run<'_, '_>,
    form: &Reformulation,
    tolerances: Tolerances,
    initial: Initial<'_>,
    prepared: &mut Prepared,
) -> Outcome {
    let derived = run.derive(form, tolerances, initial, &route::ORDINARY, prepared.derived());
    // The multipliers of the lifted rows are a residual that the check of that problem has passed.
    let multipliers = &derived.test.incumbent().point.y()[run.test.qp().m()..];
    prepared.fit.witness =
        (!multipliers.is_empty()).then(|| multipliers.iter().map(|y| -y).collect());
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

fn multiply_out(
    run: &mut Run<'_, '_>,
    fit: &Fit,
    norms: &mut Option<Vec<f64>>,
) -> Result<Option<Normal>, Status> {
    let qp = run.test.qp();
    let n = run.test.qp().n();
    let threads = run.settings.linear.threads;
    let began = run.monitor.now();
    memory::require(BYTES_PER_ENTRY * n * n + tall::packing_space(&fit.r), "the normal equations")
        .map_err(|error| run.monitor.fail(&error))?;
    let mut lower =
        Interrupt::guard(run.monitor, |interrupt| tall::gram(&fit.r, threads, interrupt))?;
    if !(0..n).all(|j| all_finite(lower.col_as_slice(j))) {
        return Ok(None);
    }
    let squares: Vec<f64> = (0..n).map(|j| lower[(j, j)]).collect();
    let has_norms = squares.iter().all(|&square| square > f64::MIN_POSITIVE.sqrt());
    if has_norms {
        *norms = Some(squares.iter().map(|square| square.sqrt()).collect());
    }
    let is_well_conditioned =
        has_norms && tall::has_eigenvalues_above(&lower, WELL_CONDITIONED.powi(2));
    (0..n).for_each(|j| {
        qp.h.col(j).filter(|entry| entry.0 >= j).for_each(|(i, v)| lower[(i, j)] += v)
    });
    let has_ridge = !is_well_conditioned && tall::least_pivot(&lower) < ILL_CONDITIONED;
    if has_ridge {
        (0..n).for_each(|j| lower[(j, j)] *= 1.0 + RIDGE);
    }
    let full = Matrix::from_fn(n, n, |i, j| lower[(i.max(j), i.min(j))]);
    let full = full.map_err(|error| run.monitor.fail(&error))?;
    run.monitor.charge(began, |times| &mut times.preprocess);
    Ok(all_finite(&full.val).then(|| Normal {
        h: Arc::new(Hessian::from_symmetric(full)),
        has_ridge,

        least_singular_value: if is_well_conditioned { WELL_CONDITIONED } else { 0.0 },
    }))
}

fn by_normal_equations(run: &mut Run<'_, '_>, prepared: &mut Prepared) -> Finding {
    let qp = run.test.qp();
    let suits =
        |fit: &&Fit| run.convexity == Convexity::Convex && choice::multiplies_out(qp, &fit.r);
    let Some(fit) = run.test.fit().filter(suits) else { return Ok(None) };
    if prepared.fit.normal.is_none() {
        prepared.fit.normal = Some(multiply_out(run, fit, &mut prepared.fit.norms)?);
    }
    let Some(Some(Normal { h, .. })) = &prepared.fit.normal else {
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
    match through(run, &Reformulation::restated(product), tolerances, run.initial, prepared) {
        // `H` has passed, so this is the rounding of the product.
        Ok(Verdict::NotConvex(_)) => Ok(None),
        outcome => outcome.map(Some),
    }
}
