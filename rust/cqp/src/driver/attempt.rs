//! One attempt at a problem, by the methods that the route allows.

use super::cache::{Cache, Preparation};
use super::route::{self, Decision, Tactics};
use crate::Status;
use crate::linalg::{Precision, System};
use crate::methods::active_set::ActiveSet;
use crate::methods::dense::{Initial, proximal};
use crate::methods::interior::InteriorPoint;
use crate::model::settings::{LinearSettings, PresolveSettings, Settings};
use crate::model::{Monitor, Point};
use crate::transform::scaling::Equilibration;
use crate::verify::{Accepted, Convexity, ScaledTest, TerminationTest, Verdict};

/// How far along the route a run has come.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Stage {
    Dense,
    Presolve,
    ActiveSet,
    Interior,
}

/// The attempts at one problem, which share its settings and its termination test.
pub(super) struct Run<'a, 'q> {
    pub settings: &'a Settings,
    pub test: &'a mut TerminationTest<'q>,
    pub monitor: &'a mut dyn Monitor,
    /// The furthest stage so far.
    pub stage: Stage,
    /// The iterate before the accepted one, if that is an interior point and the settings ask for
    /// it.
    pub previous: Option<Point>,
    pub convexity: Convexity,
}

impl<'a, 'q> Run<'a, 'q> {
    pub fn new(
        settings: &'a Settings,
        test: &'a mut TerminationTest<'q>,
        monitor: &'a mut dyn Monitor,
    ) -> Self {
        Self {
            settings,
            test,
            monitor,
            stage: Stage::Dense,
            previous: None,
            convexity: Convexity::Convex,
        }
    }

    /// Tries the dense dual method, if it suits the problem.
    pub fn attempt_dense(
        &mut self,
        initial: Initial<'_>,
        cache: &mut Cache,
    ) -> Result<Option<Accepted>, Status> {
        let Some((budget, reason)) = route::dense_budget(
            self.test.qp(),
            cache.dense.has_root(self.test.qp()),
            self.settings,
        ) else {
            cache.dense.disown();
            return Ok(None);
        };
        self.monitor.explain(format_args!("route: dense dual method, since {reason}"));
        cache.dense.solve(initial, budget, self.test, self.monitor)
    }

    /// Tries it on proximal problems, if that suits the problem. `H` must be convex.
    pub fn attempt_proximal(&mut self) -> Result<Option<Accepted>, Status> {
        let Some(budget) = route::proximal_budget(self.test.qp(), self.settings) else {
            return Ok(None);
        };
        self.monitor.explain(format_args!(
            "route: proximal dense dual method, since there are few variables and many rows"
        ));
        proximal::solve(budget, self.test, self.monitor)
    }

    pub fn preparation(&self, tactics: Tactics, is_warm: bool) -> Preparation {
        let Settings { presolve, scaling, linear, .. } = *self.settings;
        Preparation {
            aggregates: route::aggregates(self.test.qp(), self.settings, tactics),
            presolve: PresolveSettings {
                simplify: tactics.simplify && presolve.simplify,
                ..presolve
            },
            scaling: if scaling { tactics.scaling } else { Equilibration::None },
            linear: LinearSettings {
                prefers_iterative: route::prefers_iterative(self.test.qp(), tactics),
                condenses: route::condenses(self.test.qp(), tactics),
                ..linear
            },
            is_warm,
        }
    }

    /// Presolves and scales, and then tries active-set steps and the interior point.
    pub fn attempt(
        &mut self,
        tactics: Tactics,
        start: Option<&Point>,
        cache: &mut Cache,
    ) -> Result<Verdict, Status> {
        let settings = self.settings;
        let qp = self.test.qp();
        self.stage = self.stage.max(Stage::Presolve);
        let prepared = match cache.prepare(
            self.preparation(tactics, start.is_some()),
            self.test,
            self.monitor,
        )? {
            Ok(prepared) => prepared,
            Err(verdict) => return Ok(verdict),
        };
        let scaled_start =
            start.and_then(|start| prepared.postsolve.enter(qp, &prepared.scaled, start));
        if start.is_some() && scaled_start.is_none() {
            self.monitor
                .explain(format_args!("unused: the start is out of all proportion to the data"));
        }
        let test = &mut ScaledTest { test: self.test, postsolve: &mut prepared.postsolve };
        let Some(kkt) = &mut prepared.kkt else {
            self.monitor.explain(format_args!("route: presolve alone, since it left nothing"));
            return test
                .submit(&Point::default())
                .map(Verdict::Solved)
                .ok_or(Status::IllConditioned);
        };
        if tactics.precision == Precision::Extended && !kkt.extend_precision() {
            return Err(Status::IllConditioned);
        }
        let scaled = &prepared.scaled;
        let start = scaled_start.as_ref();
        let system = &mut System::new(scaled, kkt, settings.linear.max_refinements, self.monitor);
        let active_set = &mut ActiveSet::new(scaled);

        let Decision { effort, mut reason } = route::active_set_effort(
            system,
            settings,
            tactics,
            start.map(|_| prepared.start_failed),
        );
        if let Some(effort) = effort {
            self.stage = self.stage.max(Stage::ActiveSet);
            system.monitor.explain(format_args!("route: primal-dual active set, since {reason}"));
            let accepted = active_set.start(start, effort, system, test)?;
            // A failure with less patience says nothing of what more would do.
            prepared.start_failed = start.is_some() && accepted.is_none() && !prepared.start_failed;
            if let Some(accepted) = accepted {
                return Ok(Verdict::Solved(accepted));
            }
            reason = "the active-set steps did not converge";
        }
        self.stage = Stage::Interior;
        system.monitor.explain(format_args!("route: interior point, since {reason}"));
        let settings = &settings.interior;
        let safeguards = tactics.safeguards;
        let previous = &mut self.previous;
        InteriorPoint { system, test, active_set, settings, safeguards, previous }.solve(start)
    }

    /// Starts again from nothing after a breakdown.
    pub fn restart(&mut self, tactics: Tactics, breakdown: Status) -> Result<Verdict, Status> {
        self.monitor.explain(format_args!("recovery: restarting after {breakdown}"));
        self.attempt(tactics, None, &mut Cache::default())
    }
}
