//! One iteration: factorise, let the step rule aim, and move.

use super::arc::Arc;
use super::homogeneous::Homogeneous;
use super::mehrotra::Mehrotra;
use super::{Direction, Iterate, Newton, System};
use crate::Status;
use crate::model::PrimalDual;
use crate::model::settings::InteriorSettings;

/// A direction whose error is this many times what is allowed is sought again with more
/// regularisation.
const UNUSABLE_ERROR: f64 = 30.0;
/// A direction whose error is this many times what is allowed hardly lowers the residual.
const INEXACT_ERROR: f64 = 2.0;
/// After so many of those in a row, the floor of the factors changes. Otherwise the gap would
/// close on a point that is not feasible, and that could no longer move.
const MAX_INEXACT_STEPS: usize = 2;
/// The most refactorisations for one step.
const RETRIES: usize = 2;
/// This many short steps in a row end the run.
const MAX_SHORT_STEPS: usize = 4;
/// A step shorter than this makes no progress.
const SHORT_STEP: f64 = 1e-7;

/// Unless the caller chose it, a fixed barrier parameter is this fraction of the first mean
/// product.
const FIXED_BARRIER_RATIO: f64 = 0.01;

/// Dividing by `τ` magnifies the errors of a step, so the embedding allows only this fraction of
/// them.
const EMBEDDED_STRICTNESS: f64 = 1e-4;

/// Rounding `x` moves the objective by more than this fraction of `|x||y|`. With extended factors,
/// a smaller gap would only spoil the steps, so they hold it and remove the residuals.
const RESOLUTION: f64 = 0.1 * f64::EPSILON;

/// How boldly a run goes about it.
#[derive(Clone, Copy)]
pub(crate) struct Safeguards {
    /// Stay well inside, refine every solve, and do not take huge iterates for a sign of no
    /// solution.
    pub cautious: bool,
    /// Take the steps of the homogeneous embedding from the start.
    pub homogeneous: bool,
    /// The first proximal terms.
    pub regularization: f64,
}

enum Rule {
    Mehrotra(Mehrotra),
    Arc(Arc),
    Homogeneous(Box<Homogeneous>),
}

pub(crate) struct Stepper {
    pub newton: Newton,
    rule: Rule,
    direction: Direction,
    /// The barrier parameter of the first steps, and how many more take it.
    fixed_barrier: f64,
    fixed_steps: usize,
    short_steps: usize,
    inexact_steps: usize,
}

impl Stepper {
    pub fn new(
        iterate: &Iterate,
        system: &System<'_>,
        settings: &InteriorSettings,
        safeguards: Safeguards,
    ) -> Self {
        let rule = match settings.arc.filter(|_| !iterate.s.is_empty()) {
            Some(arc) => Rule::Arc(Arc::new(iterate, arc)),
            None => Rule::Mehrotra(Mehrotra::new(
                iterate,
                system.kkt.solves_per_factor(),
                safeguards.cautious,
            )),
        };
        let mut newton = Newton::new(iterate, safeguards.regularization, system.kkt.precision());
        newton.needs_refinement = safeguards.cautious;
        Self {
            newton,
            rule,
            direction: iterate.direction(),
            fixed_barrier: settings
                .start
                .barrier
                .unwrap_or(FIXED_BARRIER_RATIO * iterate.measures.mu),
            fixed_steps: settings.fixed_iterations,
            short_steps: 0,
            inexact_steps: 0,
        }
    }

    /// Changes to the steps of the homogeneous embedding, if that can be done. Returns whether it
    /// did.
    pub fn homogenize(&mut self, iterate: &Iterate) -> bool {
        let can_change = matches!(self.rule, Rule::Mehrotra(_))
            && !iterate.s.is_empty()
            && self.fixed_steps == 0;
        if can_change {
            (self.rule, self.newton.needs_refinement) =
                (Rule::Homogeneous(Box::new(Homogeneous::new(iterate))), true);
            self.newton.strictness = EMBEDDED_STRICTNESS;
        }
        can_change
    }

    /// Changes back to the predictor-corrector steps.
    pub fn dehomogenize(&mut self, iterate: &Iterate, system: &System<'_>) {
        self.rule = Rule::Mehrotra(Mehrotra::new(iterate, system.kkt.solves_per_factor(), true));
    }

    pub fn is_homogeneous(&self) -> bool {
        matches!(self.rule, Rule::Homogeneous(_))
    }

    /// Takes one step, and returns its length.
    pub fn step(&mut self, iterate: &mut Iterate, system: &mut System<'_>) -> Result<f64, Status> {
        let at = &iterate.measures;
        let is_unresolved =
            iterate.is_compensated && at.gap <= RESOLUTION * at.primal_size * at.dual_size;
        let fixed =
            (self.fixed_steps > 0).then_some(self.fixed_barrier).or(is_unresolved.then_some(at.mu));
        self.fixed_steps = self.fixed_steps.saturating_sub(1);
        let Self { newton, direction, .. } = self;
        let mut retries = RETRIES;
        let mut embedded = None;
        let (lengths, length) = loop {
            let predicts = matches!(self.rule, Rule::Mehrotra(_));
            newton.factor(iterate, predicts.then_some(direction), system)?;
            let (lengths, length, error) = match &mut self.rule {
                Rule::Mehrotra(rule) => {
                    let margin = rule.aim(iterate, newton, fixed, direction, system);
                    let error = newton.refine(iterate, direction, system);
                    let lengths =
                        direction.max_step.map(|longest| ((1.0 - margin) * longest).min(1.0));
                    (lengths, lengths.min(), error)
                }
                Rule::Homogeneous(rule) => {
                    let step = embedded.insert(rule.aim(iterate, newton, direction, system));
                    (
                        PrimalDual { primal: step.multiple, dual: step.multiple },
                        step.length,
                        step.error,
                    )
                }
                Rule::Arc(rule) => {
                    let (length, error) = rule.aim(iterate, newton, fixed, direction, system);
                    (PrimalDual { primal: 1.0, dual: 1.0 }, length, error)
                }
            };
            if error > UNUSABLE_ERROR && retries > 0 && newton.regularization.raise() {
                retries -= 1;
            } else if error.is_finite() {
                self.inexact_steps = if error > INEXACT_ERROR { self.inexact_steps + 1 } else { 0 };
                break (lengths, length);
            } else {
                return Err(Status::SolveFailed);
            }
        };
        if let (Rule::Homogeneous(rule), Some(step)) = (&mut self.rule, &embedded) {
            rule.advance(step);
        }
        iterate.advance(direction, lengths);
        iterate.evaluate(system.qp);
        let is_stuck = self.inexact_steps == MAX_INEXACT_STEPS;
        self.inexact_steps %= MAX_INEXACT_STEPS;
        newton.learn(direction, system.qp.n(), is_stuck);
        self.short_steps = if length < SHORT_STEP { self.short_steps + 1 } else { 0 };
        match (iterate.measures.gap + iterate.measures.objective).is_finite() {
            false => Err(Status::SolveFailed),
            true if self.short_steps >= MAX_SHORT_STEPS => Err(Status::StepTooSmall),
            true => Ok(length),
        }
    }
}
