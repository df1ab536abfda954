//! A run: one problem taken through a plan, which is a table of attempts and the audits of its
//! gate.

use super::admit::require_room;
use super::monitor::Auxiliary;
use super::prepared::Prepared;
use crate::Status;
use crate::methods::dense::Initial;
use crate::model::settings::Settings;
use crate::model::{Monitor, Point};
use crate::transform::reformulation::Reformulation;
use crate::verify::{Convexity, Provenance, TerminationTest, Tolerances, Verdict};

/// A verdict, or else the breakdown or the limit that came first.
pub(super) type Outcome = Result<Verdict, Status>;
/// The same, or `None` from an attempt that has nothing to say.
pub(super) type Finding = Result<Option<Verdict>, Status>;

pub(super) struct Plan {
    /// They run in order, until a verdict passes the gate or a limit is reached.
    pub attempts: &'static [&'static [Attempt]],
    /// The gate. Every verdict and every breakdown goes through these, in order.
    pub audits: &'static [&'static [Audit]],
}

pub(super) struct Attempt {
    pub when: fn(&Run<'_, '_>) -> bool,
    pub work: fn(&mut Run<'_, '_>, &mut Prepared) -> Finding,
    /// What will do if it breaks down.
    pub concedes: Concession,
    /// Whether it is for problems with soft rows too.
    pub takes_caps: bool,
}

impl Attempt {
    pub const fn with_caps(self) -> Self {
        Self { takes_caps: true, ..self }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Concession {
    Nothing,
    /// A point that passed the check, but that an audit could not confirm.
    Confirmation,
    /// Also a proof of infeasibility by less than the tolerance, or a point of reduced accuracy.
    Accuracy,
}

/// A last look at an outcome. It may keep it, replace it, or refuse it as a breakdown.
pub(super) struct Audit {
    pub when: fn(&Run<'_, '_>, &Outcome) -> bool,
    pub examine: fn(&mut Run<'_, '_>, Outcome, &mut Prepared) -> Outcome,
}

/// How far along the route a run has come.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Stage {
    Dense,
    Presolve,
    ActiveSet,
    Interior,
}

pub(super) struct Run<'a, 'q> {
    pub settings: &'a Settings,
    pub test: &'a mut TerminationTest<'q>,
    pub monitor: &'a mut dyn Monitor,
    pub initial: Initial<'a>,
    /// The furthest stage so far.
    pub stage: Stage,
    /// The iterate before the accepted one, if that is an interior point and the settings ask for
    /// it.
    pub previous: Option<Point>,
    pub convexity: Convexity,
    /// How the latest attempt failed, if one has.
    pub breakdown: Option<Status>,
    /// Whether the auxiliary problems have looked for a certificate.
    pub has_searched: bool,
    /// A point that may be feasible, and has not run off along a ray.
    pub feasible: Option<Point>,
    /// The point that a method has reached before it gave up, until the next attempt takes it.
    pub handed: Option<Point>,
    /// That of the attempt in hand.
    pub concession: Concession,
}

/// A run on a reformulation that has ended.
pub(super) struct Derived<'d> {
    pub form: &'d Reformulation,
    pub test: TerminationTest<'d>,
    pub outcome: Outcome,
}

pub(super) fn is_breakdown(outcome: &Outcome) -> bool {
    outcome.as_ref().is_err_and(|status| status.is_breakdown())
}

impl<'a, 'q> Run<'a, 'q> {
    pub fn new(
        settings: &'a Settings,
        test: &'a mut TerminationTest<'q>,
        initial: Initial<'a>,
        monitor: &'a mut dyn Monitor,
    ) -> Self {
        Self {
            settings,
            test,
            monitor,
            initial,
            stage: Stage::Dense,
            previous: None,
            convexity: Convexity::Convex,
            breakdown: None,
            has_searched: false,
            feasible: None,
            handed: None,
            concession: Concession::Nothing,
        }
    }

    /// Makes the attempts of a plan.
    ///
    /// A limit or a stop ends the run at once, in an audit too: a verdict whose audit did not
    /// finish is not given, and the incumbent is returned as the best point.
    pub fn follow(&mut self, plan: &Plan, prepared: &mut Prepared) -> Outcome {
        self.monitor.poll()?;
        prepared.track(self.test.qp(), self.test.fit(), self.settings.linear);
        let is_hard = self.test.qp().caps.is_empty();
        let attempts = plan.attempts.iter().copied().flatten();
        for attempt in attempts.filter(|attempt| is_hard || attempt.takes_caps) {
            let finding = (attempt.when)(self).then(|| (attempt.work)(self, prepared).transpose());
            let Some(mut outcome) = finding.flatten() else { continue };
            self.concession = attempt.concedes;
            for audit in plan.audits.iter().copied().flatten() {
                if (outcome.is_ok() || is_breakdown(&outcome)) && (audit.when)(self, &outcome) {
                    outcome = (audit.examine)(self, outcome, prepared);
                }
            }
            if !is_breakdown(&outcome) {
                return outcome;
            }
            self.breakdown = outcome.err();
        }
        Err(self.breakdown.unwrap_or(Status::IllConditioned))
    }

    /// Follows a plan on a reformulation, from the run's own problem's `initial` point.
    pub fn derive<'d>(
        &mut self,
        form: &'d Reformulation,
        tolerances: Tolerances,
        initial: Initial<'_>,
        plan: &Plan,
        prepared: &mut Prepared,
    ) -> Derived<'d> {
        let mut test = TerminationTest::new(&form.qp, tolerances, self.test.goal());
        let entered = initial.point().and_then(|point| form.enter(point));
        let initial = entered.as_ref().map_or(initial, Initial::From);
        let mut inner = Run::new(self.settings, &mut test, initial, self.monitor);
        let outcome = require_room(&form.qp, self.settings, inner.monitor)
            .and_then(|()| inner.follow(plan, prepared));
        self.stage = self.stage.max(inner.stage);
        Derived { form, test, outcome }
    }

    /// Submits to the run's own test what a run on an equivalent problem found.
    pub fn adopt(&mut self, Derived { form, mut test, outcome }: Derived<'_>) -> Outcome {
        let qp = self.test.qp();
        let is_unbounded = matches!(outcome, Ok(Verdict::Unbounded(..)));
        let (outcome, ray) = match outcome {
            Ok(Verdict::Unbounded(_, ray)) => (Err(Status::IllConditioned), Some(ray)),
            outcome => (outcome, test.take_ray()),
        };
        let best = test.incumbent();
        let point = form.restore(qp, &best.point);
        let is_solved = matches!(outcome, Ok(Verdict::Solved(_)));
        let is_confirmed =
            is_solved && !best.needs_confirmation() && !test.is_reduced() && !test.has_ray();
        let provenance = match best.provenance {
            _ if is_confirmed => Provenance::Confirmed,
            Provenance::Ordinary if self.test.incumbent().provenance != Provenance::FarOut => {
                Provenance::Ordinary
            }
            _ => Provenance::FarOut,
        };
        let submit = || self.test.submit_with(provenance, |trial| trial.set(&point));
        let accepted = best.errors.is_known().then(submit).flatten();
        if is_unbounded {
            self.feasible = Some(point.clone());
        }
        if let Some(ray) = ray {
            self.test.carry_ray(ray, form);
        }
        let verdict = match outcome? {
            Verdict::Solved(_) => accepted.filter(|_| is_confirmed).map(Verdict::Solved),
            Verdict::Infeasible(farkas) => self.test.carry_certificate(farkas, form, &point.x),
            verdict => Some(verdict),
        };
        verdict.ok_or(Status::IllConditioned)
    }
}

/// Follows a plan on a problem that has a solution and is not the caller's. Passes on a limit or a
/// stop, but not a breakdown: the test holds the best point.
pub(super) fn follow_auxiliary(
    plan: &Plan,
    settings: &Settings,
    test: &mut TerminationTest<'_>,
    monitor: &mut dyn Monitor,
) -> Result<(), Status> {
    let settings = &Settings { goal: test.goal(), ..settings.auxiliary() };
    require_room(test.qp(), settings, monitor)?;
    let outcome = Auxiliary::run(monitor, |monitor| {
        Run::new(settings, test, Initial::Cold, monitor).follow(plan, &mut Prepared::default())
    });
    if is_breakdown(&outcome) { Ok(()) } else { outcome.map(drop) }
}
