//! The interior-point loop, on the scaled problem.

use super::divergence::{self, Divergence, Sign};
use super::polish::Polisher;
use super::progress::Progress;
use super::stepper::{Safeguards, Stepper};
use super::{Iterate, System};
use crate::linalg::Precision;
use crate::methods::active_set::{ActiveSet, Handed, Plan};
use crate::model::monitor::Report;
use crate::model::settings::{Goal, InteriorSettings};

use crate::model::{Point, Residuals};
use crate::verify::{Accepted, ScaledTest, Verdict};
use crate::{Phase, Status};

/// So many suspicious iterates without a certificate call for the homogeneous embedding.
const MAX_SUSPICIONS: usize = 3;
/// The embedding gives up after so many.
const MAX_EMBEDDED_SUSPICIONS: usize = 15;
/// So many short steps in a row, with a residual still to remove, call for the embedding too.
const MAX_CRAWLING: usize = 5;
const CRAWLING_STEP: f64 = 0.1;
/// So many show that an earlier solution is a worse start than none.
const MAX_WARM_CRAWLING: usize = 3;
/// Relative residuals this small show that the problem and its dual are both feasible.
const FEASIBLE: f64 = 1e-13;
/// The embedding's errors do not fall if there is no solution, so it gets this multiple of the
/// patience.
const EMBEDDED_PATIENCE: usize = 2;
/// An iterate is tested once its gap is within this factor of the tolerance.
const NEAR_GAP: f64 = 3.0;
/// An iterate with a relative gap below this is tested whatever the tolerance.
const NEGLIGIBLE_GAP: f64 = 1e-13;
/// The terms that the test's gap sums are about this multiple of the objective's.
const GAP_TERMS: f64 = 4.0;
/// An earlier solution is a start only if its relative error is below this.
const WARM_ERROR: f64 = 0.1;
/// The most iterations of one run. Those that need more do better after a restart.
const MAX_ITERATIONS: usize = 250;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Origin {
    Cold,
    Warm,
}

pub(crate) struct InteriorPoint<'a, 's, 't, 'q> {
    pub system: &'a mut System<'s>,
    pub test: &'a mut ScaledTest<'t, 'q>,
    pub active_set: &'a mut ActiveSet,
    pub settings: &'a InteriorSettings,
    pub safeguards: Safeguards,
    /// Gets the caller's point for the iterate before the accepted one, if the settings ask for
    /// that.
    pub previous: &'a mut Option<Point>,
}

impl InteriorPoint<'_, '_, '_, '_> {
    /// Runs from the start, or else from the last point of the active-set steps, if that is near a
    /// solution. Otherwise, or after a breakdown, it runs from nothing.
    pub fn solve(&mut self, start: Option<&Point>) -> Result<Verdict, Status> {
        let qp = self.system.qp;
        let mut iterate = Iterate::new(qp);
        let settings = &self.settings.start;
        let handed = self.active_set.take_point().filter(|_| settings.estimates_multipliers);
        let origin = match (start, handed) {
            (Some(start), _) => {
                iterate.start_warm(qp, start, WARM_ERROR, settings).then_some(Origin::Warm)
            }
            (_, Some((Handed::NearSolution, point))) => {
                iterate.start_warm(qp, point, f64::INFINITY, settings).then_some(Origin::Warm)
            }
            (_, Some((Handed::Minimiser, point))) => {
                iterate.start_from_minimiser(qp, point, settings);
                Some(Origin::Cold)
            }
            (None, None) => None,
        };
        if let Some(origin) = origin {
            match self.converge(&mut iterate, origin) {
                Err(status) if status.is_breakdown() => iterate = Iterate::new(qp),
                outcome => return outcome,
            }
        } else if start.is_some() {
            self.system.monitor.explain(format_args!(
                "unused: the start is too far from a solution for the interior point"
            ));
        }
        iterate.is_compensated = self.system.kkt.precision() == Precision::Extended;
        iterate.start_cold(self.system, &self.settings.start)?;
        self.converge(&mut iterate, Origin::Cold)
    }

    /// Runs the loop. Whatever ends it, the termination test sees its best iterate.
    fn converge(&mut self, iterate: &mut Iterate, origin: Origin) -> Result<Verdict, Status> {
        let mut progress = Progress::new(iterate);
        self.iterate(iterate, origin, &mut progress).or_else(|status| {
            let (best, last) = (self.test.submit(&progress.best), self.test.submit(&iterate.point));
            if !status.is_breakdown() {
                return Err(status);
            }
            best.or(last)
                .map(Verdict::Solved)
                .or_else(|| divergence::certify(&iterate.point, self.system, self.test))
                .ok_or(status)
        })
    }

    fn iterate(
        &mut self,
        iterate: &mut Iterate,
        origin: Origin,
        progress: &mut Progress,
    ) -> Result<Verdict, Status> {
        let mut stepper = Stepper::new(iterate, self.system, self.settings, self.safeguards);
        if self.safeguards.homogeneous {
            stepper.homogenize(iterate);
        }
        let divergence = Divergence::new(iterate, progress.first_sizes.primal);
        let mut polisher = Polisher::new(iterate, self.settings, self.test.test.goal());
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
            if let Some(verdict) =
                self.watch_progress(iterate, progress, &divergence, &mut stepper)?
            {
                return Ok(verdict);
            }
            self.system.monitor.permit()?;
            previous.iter_mut().for_each(|previous| previous.set(&iterate.point));
            let step = stepper.step(iterate, self.system)?;
            progress.crawling = if step < CRAWLING_STEP { progress.crawling + 1 } else { 0 };
            residuals = iterate.unscaled_residuals(self.test.scaling());
            let objective = iterate.measures.objective / self.test.scaling().cost;
            self.system.monitor.record(Report {
                phase: Phase::Interior,
                objective,
                residuals,
                step,
            })?;
            if origin == Origin::Warm && progress.crawling >= MAX_WARM_CRAWLING {
                break;
            }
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
        let tolerances = self.test.test.tolerances();
        let at = &iterate.measures;
        let f = self.system.qp.f;
        let is_close = if self.test.test.goal() == Goal::Feasibility {
            relative.primal <= tolerances.scaled
        } else {
            let size = (GAP_TERMS * at.objective_size + (at.objective - f).abs() + f.abs())
                / self.test.scaling().cost;
            let gap_is_small = residuals.gap <= NEAR_GAP * tolerances.gap.at(size)
                || relative.gap <= NEGLIGIBLE_GAP;
            // With extended factors, which are the last resort, any feasible iterate may be the
            // best there is.
            let is_last_resort =
                iterate.is_compensated && relative.primal.max(relative.dual) <= tolerances.scaled;
            is_last_resort || (gap_is_small && relative.are_within(tolerances.scaled))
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

    /// Fails if the run has stalled or has found a ray. Changes to the homogeneous embedding if it
    /// seems to diverge.
    fn watch_progress(
        &mut self,
        iterate: &Iterate,
        progress: &mut Progress,
        divergence: &Divergence,
        stepper: &mut Stepper,
    ) -> Result<Option<Verdict>, Status> {
        let settings = self.settings;
        let is_embedded = stepper.is_homogeneous();
        let patience = if is_embedded && progress.relative_errors(iterate).gap > NEGLIGIBLE_GAP {
            EMBEDDED_PATIENCE
        } else {
            1 + usize::from(self.safeguards.cautious)
        };
        if progress.idle_iterations(iterate, settings.progress_ratio) > patience * settings.max_idle
        {
            return Err(Status::IllConditioned);
        }
        if !settings.watches_divergence {
            return Ok(None);
        }
        let earlier_suspicions = progress.suspicions;
        match divergence.examine(iterate, self.system, self.test) {
            Sign::Proof(verdict) => return Ok(Some(verdict)),
            Sign::Ray => return Err(Status::IllConditioned),
            Sign::Suspicious if self.test.test.has_narrow_proof() && is_embedded => {
                return Err(Status::IllConditioned);
            }
            Sign::Suspicious => progress.suspicions += 1,
            Sign::None => {}
        }
        if self.safeguards.cautious {
            return Ok(None);
        }
        let is_too_low =
            iterate.measures.objective < settings.least_objective * self.test.scaling().cost;
        if is_too_low || progress.suspicions > MAX_EMBEDDED_SUSPICIONS {
            return Err(Status::IllConditioned);
        }
        let relative = progress.relative_errors(iterate);
        if relative.primal.max(relative.dual) <= FEASIBLE
            && progress.suspicions == earlier_suspicions
        {
            // There is a solution, and the embedding's own equation would only add its rounding.
            if is_embedded {
                stepper.dehomogenize(iterate, self.system);
            }
        } else if (progress.suspicions >= MAX_SUSPICIONS || progress.crawling >= MAX_CRAWLING)
            && stepper.homogenize(iterate)
        {
            self.system.monitor.explain(format_args!(
                "route: homogeneous embedding, since the iterates crawl or diverge"
            ));
        }
        Ok(None)
    }
}
