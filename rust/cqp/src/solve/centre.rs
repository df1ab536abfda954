//! The analytic centre of a problem with no objective: the minimiser of `−Σ ln s`.
//!
//! With no objective every point of the central path is the centre, so Newton's method on
//! `s·λ = μ` with `μ` held fixed finds it. It does not converge if the feasible set has no interior
//! or is unbounded, and then there is no centre.

use super::judge::Judge;
use super::prepare::{Cache, Prepared};
use crate::interior::{Direction, Iterate, Newton, System};
use crate::kkt::Krylov;
use crate::monitor::Monitor;
use crate::scaling::Method;
use crate::vector::max_by;
use crate::{Phase, Status};

/// Damped Newton steps find a centre that exists in far fewer than this.
const MAX_ITERATIONS: usize = 60;
/// The relative change of every distance at which the search has converged.
const CONVERGED: f64 = 1e-9;
/// The fraction of the way to the boundary that a step may go.
const DAMPING: f64 = 0.95;

/// Replaces the judge's feasible point by the centre, if there is one. Returns its potential.
pub(super) fn find(judge: &mut Judge<'_>, monitor: &mut Monitor<'_>) -> Result<Option<f64>, Status> {
    let (mut cache, control) = (Cache::default(), monitor.control);
    // Presolve would drop redundant bounds, and those move the centre.
    let method = if control.scaling { Method::Automatic } else { Method::None };
    let Ok(Prepared { scaled: qp, way_back, kkt: Some(kkt), .. }) =
        cache.prepare((false, method, false), judge, monitor)?
    else {
        return Ok(None);
    };
    let mut system = System { qp, kkt, krylov: Krylov::new(qp.size(), control.itref_max as usize), monitor };
    let mut iterate = Iterate::new(qp);
    iterate.start_cold(&mut system)?;
    let (mu, mut newton, mut direction) =
        (iterate.measures.mu, Newton::new(&iterate, 1e-14), Direction::new(&iterate));
    for _ in 0..MAX_ITERATIONS {
        system.monitor.permit()?;
        newton.factor(&iterate, &mut system)?;
        for ((target, s), lambda) in direction.target.iter_mut().zip(&iterate.s).zip(&iterate.lambda) {
            *target = mu - s * lambda;
        }
        newton.solve(&iterate, 1.0, &mut direction, &mut system);
        newton.refine(&iterate, &mut direction, &mut system);
        let change = max_by(&direction.ds, &iterate.s, |ds, s| ds.abs() / s);
        let lengths = ((DAMPING * direction.reach.0).min(1.0), (DAMPING * direction.reach.1).min(1.0));
        iterate.advance(&direction, lengths);
        iterate.evaluate(qp);
        newton.learn(&direction, qp.n());

        let (unit, cost) = (&way_back.scaling.unit, way_back.scaling.cost);
        let distances = iterate.s.iter().zip(&iterate.bounds.entity).map(|(s, &k)| s * unit[k as usize]);
        let potential = -distances.map(f64::ln).sum::<f64>();
        system.monitor.record(
            Phase::Auxiliary,
            potential,
            iterate.unscaled_errors(unit, cost),
            lengths.0.min(lengths.1),
        )?;
        let inside = max_by(&iterate.bound_residual, &iterate.s, |r, s| r.abs() / s) <= CONVERGED.sqrt();
        if !potential.is_finite()
            || (inside && potential < control.potential_unbounded * iterate.s.len() as f64)
        {
            break;
        }
        if inside && change <= CONVERGED && iterate.measures.dual <= CONVERGED * iterate.measures.dual_size {
            iterate.point.w.fill(0.0);
            return Ok(way_back.submit(&iterate.point, judge).then_some(potential));
        }
    }
    Ok(None)
}
