//! The interior-point loop, on the scaled problem.

use super::polish::Polisher;
use super::progress::Progress;
use super::stepper::Stepper;
use super::{Iterate, System};
use crate::methods::active_set::{ActiveSet, Plan};
use crate::model::monitor::Report;
use crate::model::settings::{Goal, InteriorSettings};
use crate::model::vector::{larger, sum_by};
use crate::model::{Point, Residuals};
use crate::verify::{Accepted, ScaledTest, Verdict};
use crate::{Phase, Status};

/// Multipliers whose support exceeds by this factor what their residual explains look like a certificate.
const SUSPICIOUS_SUPPORT: f64 = 1e2;
/// So many such iterates without a certificate call for the auxiliary problem.
const MAX_SUSPICIONS: usize = 6;
/// An iterate that has grown by this factor looks like a ray.
const SUSPICIOUS_GROWTH: f64 = 1e9;
/// An iterate is tested once its gap is within this factor of the tolerance.
const NEAR_GAP: f64 = 3.0;
/// An iterate with a relative gap below this is tested whatever the tolerance.
const NEGLIGIBLE_GAP: f64 = 1e-13;
/// The terms that the test's gap sums are about this multiple of the objective's.
const GAP_TERMS: f64 = 4.0;
/// The most iterations of one run. Those that need more do better after a restart.
const MAX_ITERATIONS: usize = 250;

/// How boldly a run goes about it.
#[derive(Clone, Copy)]
pub(crate) struct Temper {
    /// Stay well inside, refine every solve, and do not take huge iterates for a sign of no solution.
    pub cautious: bool,
    /// The first proximal terms.
    pub regularization: f64,
}

pub(crate) struct InteriorPoint<'a, 's, 't, 'q> {
    pub system: &'a mut System<'s>,
    pub test: &'a mut ScaledTest<'t, 'q>,
    pub active_set: &'a mut ActiveSet,
    pub settings: &'a InteriorSettings,
    pub temper: Temper,
    /// Gets the caller's point for the iterate before the accepted one, if the settings ask for that.
    pub previous: &'a mut Option<Point>,
}

impl InteriorPoint<'_, '_, '_, '_> {
    /// Runs from the start if that is near a solution, and otherwise or after a breakdown from nothing.
    pub fn solve(&mut self, start: Option<&Point>) -> Result<Verdict, Status> {
        let qp = self.system.qp;
        let mut iterate = Iterate::new(qp);
        if start.is_some_and(|start| iterate.start_warm(qp, start, &self.settings.start)) {
            match self.converge(&mut iterate) {
                Err(status) if status.is_breakdown() => iterate = Iterate::new(qp),
                outcome => return outcome,
            }
        } else if start.is_some() {
            self.system
                .monitor
                .explain(format_args!("unused: the start is too far from a solution for the interior point"));
        }
        iterate.start_cold(self.system, &self.settings.start)?;
        self.converge(&mut iterate)
    }

    /// Runs the loop. Whatever ends it, the termination test sees its best iterate.
    fn converge(&mut self, iterate: &mut Iterate) -> Result<Verdict, Status> {
        let mut progress = Progress::new(iterate);
        self.test.test.take_cancellation();
        self.iterate(iterate, &mut progress).or_else(|status| {
            let (best, last) = (self.test.submit(&progress.best), self.test.submit(&iterate.point));
            if !status.is_breakdown() {
                return Err(status);
            }
            best.or(last).map(Verdict::Solved).or_else(|| self.test.certify(&iterate.point)).ok_or(status)
        })
    }

    fn iterate(&mut self, iterate: &mut Iterate, progress: &mut Progress) -> Result<Verdict, Status> {
        let mut stepper = Stepper::new(iterate, self.system, self.settings, self.temper);
        let mut polisher = Polisher::new(self.settings, self.test.test.goal());
        let mut previous = self.settings.keeps_previous.then(|| iterate.point.clone());
        let mut residuals = iterate.unscaled_residuals(self.test.scaling());
        self.system.monitor.begin(residuals);
        for _ in 0..MAX_ITERATIONS {
            let relative = progress.relative_errors(iterate);
            if let Some(accepted) = self.test_termination(iterate, residuals, relative) {
                let plan = polisher.last_plan(iterate, &stepper.newton);
                return self.finish(iterate, accepted, plan, previous);
            }
            if let Some(plan) = polisher.plan(iterate, relative, &stepper.newton)
                && let Some(accepted) = self.polish(iterate, plan)?
            {
                return Ok(Verdict::Solved(accepted));
            }
            if let Some(verdict) = self.watch_progress(iterate, progress)? {
                return Ok(verdict);
            }
            self.system.monitor.permit()?;
            previous.iter_mut().for_each(|previous| previous.set(&iterate.point));
            let step = stepper.step(iterate, self.system)?;
            residuals = iterate.unscaled_residuals(self.test.scaling());
            let objective = iterate.measures.objective / self.test.scaling().cost;
            self.system.monitor.record(Report { phase: Phase::Interior, objective, residuals, step })?;
        }
        Err(Status::IllConditioned)
    }

    /// Submits an iterate that is worth the test's time, and accurate whatever the caller's units.
    fn test_termination(
        &mut self,
        iterate: &Iterate,
        residuals: Residuals,
        relative: Residuals,
    ) -> Option<Accepted> {
        let (tolerances, at, f) = (self.test.test.tolerances(), &iterate.measures, self.system.qp.f);
        let is_close = if self.test.test.goal() == Goal::Feasibility {
            relative.primal <= tolerances.scaled
        } else {
            let size = (GAP_TERMS * at.objective_size + (at.objective - f).abs() + f.abs())
                / self.test.scaling().cost;
            let gap_is_small =
                residuals.gap <= NEAR_GAP * tolerances.gap.at(size) || relative.gap <= NEGLIGIBLE_GAP;
            gap_is_small && relative.are_within(tolerances.scaled)
        };
        is_close.then(|| self.test.submit(&iterate.point)).flatten()
    }

    fn polish(&mut self, iterate: &Iterate, plan: Plan) -> Result<Option<Accepted>, Status> {
        iterate.guess_active_set(self.system.qp, self.active_set.guess_mut());
        self.active_set.run(&iterate.point, plan, self.system, self.test)
    }

    /// Tries to turn an accepted interior point into one with an exact active set.
    fn finish(
        &mut self,
        iterate: &Iterate,
        accepted: Accepted,
        plan: Option<Plan>,
        previous: Option<Point>,
    ) -> Result<Verdict, Status> {
        match plan.map(|plan| self.polish(iterate, plan)) {
            Some(Ok(Some(_))) => {}
            Some(Err(Status::Stopped)) => return Err(Status::Stopped),
            _ => *self.previous = previous.map(|scaled| self.test.restored(&scaled)),
        }
        Ok(Verdict::Solved(accepted))
    }

    /// Fails if the run has stalled or seems to diverge, unless the iterate holds a certificate.
    fn watch_progress(
        &mut self,
        iterate: &Iterate,
        progress: &mut Progress,
    ) -> Result<Option<Verdict>, Status> {
        let (qp, at, settings) = (self.system.qp, &iterate.measures, self.settings);
        let patience = if self.temper.cautious { 2 * settings.max_idle } else { settings.max_idle };
        if progress.idle_iterations(iterate, settings.progress_ratio) > patience {
            return Err(Status::IllConditioned);
        }
        if !settings.watches_divergence {
            return Ok(None);
        }
        // For a feasible x the support is at most xᵀ(Aᵀy + z), and Aᵀy + z = Hx + g − r_d.
        let (x, support) = (&iterate.point.x, iterate.support(qp));
        if support > SUSPICIOUS_SUPPORT * at.objective_size && at.primal > 0.0 {
            let explained = sum_by(x, &iterate.residual, |x, r| (x * r).abs());
            if support > SUSPICIOUS_SUPPORT * larger(explained, at.objective_size) {
                progress.suspicions += 1;
                if let Some(verdict) = self.test.certify(&iterate.point) {
                    return Ok(Some(verdict));
                }
            }
        }
        let runs_away = at.primal_size > SUSPICIOUS_GROWTH * progress.first_sizes.primal
            || at.objective < settings.least_objective * self.test.scaling().cost;
        let diverges = !self.temper.cautious && (runs_away || progress.suspicions > MAX_SUSPICIONS);
        if diverges || self.test.test.take_cancellation() { Err(Status::IllConditioned) } else { Ok(None) }
    }
}
