//! One run of the method on the scaled problem: an active-set opening, then the interior-point loop.

use super::attempts::Tactics;
use super::judge::{Judge, Proof};
use super::pounce::{Timing, opening_plan, polish_plan, pounce_plan, suits_opening};
use super::prepare::WayBack;
use super::progress::Progress;
use crate::active::{Face, Plan};
use crate::interior::{Iterate, Stepper, System};
use crate::kkt::{Kkt, Krylov};
use crate::monitor::Monitor;
use crate::problem::{Point, Qp};
use crate::vector::{larger, norm_inf, sum_by};
use crate::{Phase, Status};

/// Multipliers whose support exceeds by this factor what their residual explains look like a certificate.
const SUSPICIOUS_SUPPORT: f64 = 1e2;
/// So many such iterates without a certificate call for the auxiliary problem.
const MAX_SUSPICIONS: usize = 6;
/// An iterate that has grown by this factor looks like a ray.
const SUSPICIOUS_GROWTH: f64 = 1e9;
/// The judge sees an iterate whose gap is within this factor of the tolerance, or relatively below the
/// second.
const NEAR_GAP: (f64, f64) = (3.0, 1e-13);
/// The most iterations of one run. Those that need more do better after a restart.
const MAX_ITERATIONS: usize = 250;

pub(super) struct Run<'a, 'j, 'm> {
    system: System<'a, 'm>,
    way_back: &'a mut WayBack,
    judge: &'a mut Judge<'j>,
    tactics: Tactics,
    face: Face,
    suspicions: usize,
}

impl<'a, 'j, 'm> Run<'a, 'j, 'm> {
    pub fn new(
        qp: &'a Qp,
        kkt: &'a mut Kkt,
        way_back: &'a mut WayBack,
        tactics: Tactics,
        judge: &'a mut Judge<'j>,
        monitor: &'a mut Monitor<'m>,
    ) -> Self {
        let krylov = Krylov::new(qp.size(), monitor.control.itref_max as usize);
        Self {
            system: System { qp, kkt, krylov, monitor },
            way_back,
            judge,
            tactics,
            face: Face::new(qp),
            suspicions: 0,
        }
    }

    pub fn solve(mut self, start: Option<&Point>) -> Result<Proof, Status> {
        let (qp, control) = (self.system.qp, self.system.monitor.control);
        if self.open(start)? {
            return Ok(Proof::Optimal);
        }
        let mut iterate = Iterate::new(qp);
        if start.is_some_and(|start| iterate.start_warm(qp, start, control)) {
            match self.converge(&mut iterate) {
                Err(status) if status.is_breakdown() => iterate = Iterate::new(qp),
                outcome => return outcome,
            }
        }
        iterate.start_cold(&mut self.system)?;
        self.converge(&mut iterate)
    }

    /// Tries active-set steps before any interior point: from the start, or where they are likely to finish.
    fn open(&mut self, start: Option<&Point>) -> Result<bool, Status> {
        let (qp, control) = (self.system.qp, self.system.monitor.control);
        let allowed = control.opens_with_active_set() && !self.tactics.cautious && !self.judge.just_feasible;
        let origin;
        let anchor = match start {
            Some(start) if allowed => {
                self.face.guess_from(qp, start);
                start
            }
            None if allowed && control.arc == 0 && suits_opening(qp) => {
                self.face.guess_equalities(qp);
                origin = Point::zeros(qp);
                &origin
            }
            _ => return Ok(false),
        };
        let ratio = norm_inf(&anchor.w) / norm_inf(&anchor.x);
        let balance = if qp.h.is_zero() && ratio.is_normal() { ratio } else { 1.0 };
        self.pounce(anchor, opening_plan(balance, start.is_some())).inspect_err(|_| {
            self.way_back.submit(&self.face.point, self.judge);
        })
    }

    fn pounce(&mut self, anchor: &Point, plan: Plan) -> Result<bool, Status> {
        let Self { system, way_back, judge, face, .. } = self;
        let scaling = way_back.scaling.clone();
        face.run(anchor, plan, &scaling, system, &mut |point| way_back.submit(point, judge))
    }

    /// Runs the loop. Whatever ends it, the judge sees its best iterate.
    fn converge(&mut self, iterate: &mut Iterate) -> Result<Proof, Status> {
        let mut progress = Progress::new(iterate);
        (self.suspicions, self.judge.in_doubt) = (0, false);
        self.iterate(iterate, &mut progress).or_else(|status| {
            let passes = self.way_back.submit(&progress.best, self.judge)
                | self.way_back.submit(&iterate.point, self.judge);
            if !status.is_breakdown() {
                return Err(status);
            }
            if passes {
                return Ok(Proof::Optimal);
            }
            self.way_back.submit_multipliers(&iterate.point, self.judge).ok_or(status)
        })
    }

    fn iterate(&mut self, iterate: &mut Iterate, progress: &mut Progress) -> Result<Proof, Status> {
        let (qp, control) = (self.system.qp, self.system.monitor.control);
        let mut stepper =
            Stepper::new(iterate, &self.system, self.tactics.regularization, self.tactics.cautious);
        let mut previous = (control.indicator_type == 3).then(|| iterate.point.clone());
        let (mut timing, mut errors) = (Timing::new(), self.errors(iterate));
        self.system.monitor.begin(errors);
        for _ in 0..MAX_ITERATIONS {
            let relative = progress.relative_errors(iterate);
            let may_pounce =
                iterate.measures.mu <= control.mu_pounce && control.pounces() && !self.judge.just_feasible;
            if self.is_close(iterate, errors, relative) && self.way_back.submit(&iterate.point, self.judge) {
                return self.polish(
                    iterate,
                    (may_pounce || control.feasol).then(|| polish_plan(iterate, &stepper.newton)),
                    previous,
                );
            }
            if may_pounce && timing.is_due(iterate, relative) {
                self.face.guess_closing(qp, iterate);
                if self.pounce(&iterate.point, pounce_plan(iterate, &stepper.newton))? {
                    return Ok(Proof::Optimal);
                }
            }
            if let Some(proof) = self.look_for_trouble(iterate, progress)? {
                return Ok(proof);
            }
            self.system.monitor.permit()?;
            previous.iter_mut().for_each(|previous| previous.set(&iterate.point));
            let step = stepper.step(iterate, &mut self.system)?;
            errors = self.errors(iterate);
            let objective = iterate.measures.objective / self.way_back.scaling.cost;
            self.system.monitor.record(Phase::Interior, objective, errors, step)?;
        }
        Err(Status::IllConditioned)
    }

    fn errors(&self, iterate: &Iterate) -> [f64; 3] {
        iterate.unscaled_errors(&self.way_back.scaling.unit, self.way_back.scaling.cost)
    }

    /// Whether an iterate is worth the judge's time, and accurate whatever the caller's units.
    fn is_close(&self, iterate: &Iterate, errors: [f64; 3], relative: [f64; 3]) -> bool {
        let (tolerances, at) = (&self.judge.checker.tolerances, &iterate.measures);
        if self.judge.just_feasible {
            return relative[0] <= tolerances.scaled;
        }
        let size =
            (4.0 * at.objective_size + (at.objective - self.system.qp.f).abs() + self.system.qp.f.abs())
                / self.way_back.scaling.cost;
        let gap_is_small = errors[2] <= NEAR_GAP.0 * tolerances.gap.at(size) || relative[2] <= NEAR_GAP.1;
        gap_is_small && relative.into_iter().all(|error| error <= tolerances.scaled)
    }

    /// Tries to turn an accepted interior point into one with an exact active set.
    fn polish(
        &mut self,
        iterate: &Iterate,
        plan: Option<Plan>,
        previous: Option<Point>,
    ) -> Result<Proof, Status> {
        self.face.guess_closing(self.system.qp, iterate);
        match plan.map(|plan| self.pounce(&iterate.point, plan)) {
            Some(Ok(true)) => {}
            Some(Err(Status::Stopped)) => return Err(Status::Stopped),
            _ => {
                self.judge.previous = previous.map(|scaled| {
                    let mut full = Point::zeros(self.judge.qp);
                    self.way_back.restore(self.judge.qp, &scaled, &mut full);
                    full
                });
            }
        }
        Ok(Proof::Optimal)
    }

    /// Fails if the run has stalled or seems to diverge, unless the iterate holds a certificate.
    fn look_for_trouble(
        &mut self,
        iterate: &Iterate,
        progress: &mut Progress,
    ) -> Result<Option<Proof>, Status> {
        let (qp, at, control) = (self.system.qp, &iterate.measures, self.system.monitor.control);
        if progress.has_stalled(iterate, control, if self.tactics.cautious { 2 } else { 1 }) {
            return Err(Status::IllConditioned);
        }
        if self.system.monitor.auxiliary {
            return Ok(None);
        }
        // For a feasible x the support is at most xᵀ(Aᵀy + z), and Aᵀy + z = Hx + g − r_d.
        let (x, support) = (&iterate.point.x, iterate.support(qp));
        if support > SUSPICIOUS_SUPPORT * at.objective_size && at.primal > 0.0 {
            let explained = sum_by(x, &iterate.residual, |x, r| (x * r).abs());
            if support > SUSPICIOUS_SUPPORT * larger(explained, at.objective_size) {
                self.suspicions += 1;
                if let Some(proof) = self.way_back.submit_multipliers(&iterate.point, self.judge) {
                    return Ok(Some(proof));
                }
            }
        }
        let runs_away = at.primal_size > SUSPICIOUS_GROWTH * progress.first_sizes.0
            || at.objective < control.obj_unbounded * self.way_back.scaling.cost;
        let diverges = !self.tactics.cautious && (runs_away || self.suspicions > MAX_SUSPICIONS);
        if diverges || self.judge.in_doubt { Err(Status::IllConditioned) } else { Ok(None) }
    }
}
