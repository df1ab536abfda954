//! The analytic centre of a problem with no objective: the minimiser of `−Σ ln s`.
//!
//! With no objective every point of the central path is the centre, so Newton's method on
//! `s·λ = μ` with `μ` held fixed finds it. It does not converge if the feasible set has no interior
//! or is unbounded, and then there is no centre.

use super::{Iterate, Newton, System};
use crate::model::monitor::Report;
use crate::model::settings::StartSettings;
use crate::model::vector::max_by;
use crate::verify::ScaledTest;
use crate::{Phase, Status};

/// Damped Newton steps find a centre that exists in far fewer than this.
const MAX_ITERATIONS: usize = 60;
/// The relative change of every distance at which the search has converged.
const CONVERGED: f64 = 1e-9;
/// The fraction of the way to the boundary that a step may go.
const DAMPING: f64 = 0.95;

/// The proximal terms, which must be too small to move the centre.
const REGULARIZATION: f64 = 1e-14;

/// Makes the centre, if there is one, the test's incumbent. Returns its potential.
///
/// The search gives up when the potential for each bound falls below `least_potential`.
pub(crate) fn find(
    system: &mut System<'_>,
    test: &mut ScaledTest<'_, '_>,
    start: &StartSettings,
    least_potential: f64,
) -> Result<Option<f64>, Status> {
    let qp = system.qp;
    let mut iterate = Iterate::new(qp);
    iterate.start_cold(system, start)?;
    let mu = iterate.measures.mu;
    let mut newton = Newton::new(&iterate, REGULARIZATION, system.kkt.precision());
    let mut direction = iterate.direction();
    for _ in 0..MAX_ITERATIONS {
        system.monitor.permit()?;
        newton.factor(&iterate, None, system)?;
        for ((target, s), lambda) in
            direction.target.iter_mut().zip(&iterate.s).zip(&iterate.lambda)
        {
            *target = mu - s * lambda;
        }
        newton.solve(&iterate, 1.0, &mut direction, system);
        newton.refine(&iterate, &mut direction, system);
        let change = max_by(&direction.ds, &iterate.s, |ds, s| ds.abs() / s);
        let lengths = direction.max_step.map(|longest| (DAMPING * longest).min(1.0));
        iterate.advance(&direction, lengths);
        iterate.evaluate(qp);
        newton.learn(&direction, qp.n(), false);

        let unit = &test.scaling().unit;
        let distances =
            iterate.s.iter().zip(&iterate.bounds.entity).map(|(s, &k)| s * unit[k as usize]);
        let potential = -distances.map(f64::ln).sum::<f64>();
        let residuals = iterate.unscaled_residuals(test.scaling());
        system.monitor.record(Report {
            phase: Phase::Auxiliary,
            objective: potential,
            residuals,
            step: lengths.min(),
        })?;
        let inside =
            max_by(&iterate.bound_residual, &iterate.s, |r, s| r.abs() / s) <= CONVERGED.sqrt();
        if !potential.is_finite()
            || (inside && potential < least_potential * iterate.s.len() as f64)
        {
            break;
        }
        if inside
            && change <= CONVERGED
            && iterate.measures.dual <= CONVERGED * iterate.measures.dual_size
        {
            iterate.point.w.fill(0.0);
            return Ok(test.submit(&iterate.point).map(|_| potential));
        }
    }
    Ok(None)
}
