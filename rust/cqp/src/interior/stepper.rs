//! One iteration: factorise, let the step rule aim, and move.

use super::arc::Arc;
use super::mehrotra::Mehrotra;
use super::{Direction, Iterate, Newton, System};
use crate::Status;

/// A direction whose error is this many times what is allowed is sought again with stiffer factors.
const UNUSABLE_ERROR: f64 = 30.0;
/// The most refactorisations for one step.
const RETRIES: usize = 2;
/// This many steps in a row shorter than this end the run.
const SHORT_STEPS: (usize, f64) = (4, 1e-7);

enum Rule {
    Mehrotra(Mehrotra),
    Arc(Arc),
}

pub(crate) struct Stepper {
    pub newton: Newton,
    rule: Rule,
    direction: Direction,
    /// The barrier parameter of the first steps, and how many take it.
    fixed: (f64, usize),
    short_steps: usize,
}

impl Stepper {
    pub fn new(iterate: &Iterate, system: &System<'_, '_>, regularization: f64, cautious: bool) -> Self {
        let (control, auxiliary) = (system.monitor.control, system.monitor.auxiliary);
        let rule = if control.arc == 0 || auxiliary || iterate.s.is_empty() {
            Rule::Mehrotra(Mehrotra::new(iterate, system.kkt.solves_per_factor(), cautious))
        } else {
            Rule::Arc(Arc::new(iterate, control))
        };
        let fixed = match (control.muzero > 0.0, control.muzero_fixed as usize) {
            _ if auxiliary => (0.0, 0),
            (true, count) => (control.muzero, count.max(1)),
            (false, count) => (0.01 * iterate.measures.mu, count),
        };
        let mut newton = Newton::new(iterate, regularization);
        newton.shaky = cautious;
        Self { newton, rule, direction: Direction::new(iterate), fixed, short_steps: 0 }
    }

    /// Takes one step, and returns its length.
    pub fn step(&mut self, iterate: &mut Iterate, system: &mut System<'_, '_>) -> Result<f64, Status> {
        let fixed = (self.fixed.1 > 0).then_some(self.fixed.0);
        self.fixed.1 = self.fixed.1.saturating_sub(1);
        let Self { newton, direction, .. } = self;
        let mut retries = RETRIES;
        let (lengths, length) = loop {
            newton.factor(iterate, system)?;
            let (lengths, length, error) = match &mut self.rule {
                Rule::Mehrotra(rule) => {
                    let margin = rule.aim(iterate, newton, fixed, direction, system);
                    let error = newton.refine(iterate, direction, system);
                    let shortened = |reach: f64| ((1.0 - margin) * reach).min(1.0);
                    let lengths = (shortened(direction.reach.0), shortened(direction.reach.1));
                    (lengths, lengths.0.min(lengths.1), error)
                }
                Rule::Arc(rule) => {
                    let (length, error) = rule.aim(iterate, newton, fixed, direction, system);
                    ((1.0, 1.0), length, error)
                }
            };
            if error > UNUSABLE_ERROR && retries > 0 && newton.regularization.stiffen() {
                retries -= 1;
            } else if error.is_finite() {
                break (lengths, length);
            } else {
                return Err(Status::SolveFailed);
            }
        };
        iterate.advance(direction, lengths);
        iterate.evaluate(system.qp);
        newton.learn(direction, system.qp.n());
        self.short_steps = if length < SHORT_STEPS.1 { self.short_steps + 1 } else { 0 };
        match (iterate.measures.gap + iterate.measures.objective).is_finite() {
            false => Err(Status::SolveFailed),
            true if self.short_steps >= SHORT_STEPS.0 => Err(Status::StepTooSmall),
            true => Ok(length),
        }
    }
}
