//! The default step rule: Mehrotra's predictor and corrector, then Gondzio's centrality correctors.
//!
//! S. Mehrotra, "On the implementation of a primal-dual interior point method", SIAM J. Optim. 2
//! (1992). J. Gondzio, "Multiple centrality corrections in a primal-dual method for linear
//! programming", Comput. Optim. Appl. 6 (1996).

use std::ops::Range;

use super::{Direction, Iterate, Newton, System};
use crate::model::vector::{clip, fused, larger, vectorized};

/// A step stops short of the boundary by the fraction of the gap that the predictor kept, within
/// these limits.
const MARGIN: Range<f64> = 1e-4..1e-2;
const CAUTIOUS_MARGIN: Range<f64> = 0.05..0.1;
/// The barrier parameter falls by at most this factor, so that a last iterate is still usable.
const LEAST_CENTRING: f64 = 1e-6;
/// After a predictor shorter than this, `μ` may rise.
const LIFT_BELOW_STEP: f64 = 0.5;
/// A lifted `μ` is this multiple of what removing the residuals needs.
const LIFT_SURPLUS: f64 = 3.0;
/// One lift raises `μ` by at most this factor.
const MAX_LIFT: f64 = 1e3;
/// More lifts than this only inflate the iterates of a problem that has no solution.
const MAX_LIFTS: usize = 2;
/// A predictor shorter than this has its second-order term scaled down in proportion.
const SHORT_PREDICTOR: f64 = 0.1;
/// There is a corrector for each doubling of a factorisation's cost in solves, up to this many.
const MAX_CORRECTORS: f64 = 4.0;
/// A step shorter than this gets correctors, however cheap a factorisation is.
const CRAWLING_STEP: f64 = 0.25;
/// How many correctors such a step gets.
const CRAWLING_CORRECTORS: usize = 2;
/// A step this long needs no corrector.
const LONG_STEP: f64 = 0.9;
/// A corrector aims at this multiple of the step, plus [`TRIAL_STEP_GAIN`].
const TRIAL_STEP_FACTOR: f64 = 1.5;
/// Keeps the aim of a corrector well beyond a very short step.
const TRIAL_STEP_GAIN: f64 = 0.1;
/// A corrector aims for products within this factor of `μ`.
const CENTRALITY_BAND: f64 = 10.0;
/// A corrector is rejected if it cuts the shorter step to less than this fraction.
const LEAST_KEPT_STEP: f64 = 0.9;
/// A corrector that lengthens the steps by this factor is followed by another.
const WORTHWHILE_GAIN: f64 = 1.05;

pub(crate) struct Mehrotra {
    trial: Direction,
    /// The most centrality correctors in an iteration.
    correctors: usize,
    /// How far short of the boundary a step stops, at least and at most.
    margin: Range<f64>,
    /// How many more times `μ` may be lifted.
    lifts: usize,
}

impl Mehrotra {
    /// A `cautious` rule stays further from the boundary.
    pub fn new(iterate: &Iterate, solves_per_factor: f64, cautious: bool) -> Self {
        let correctors = (solves_per_factor.log2() + 0.5).clamp(0.0, MAX_CORRECTORS) as usize;
        let margin = if cautious { CAUTIOUS_MARGIN } else { MARGIN };
        Self {
            trial: iterate.direction(),
            correctors: correctors.max(usize::from(cautious)),
            margin,
            lifts: MAX_LIFTS,
        }
    }

    /// Corrects the predictor in `direction`, for the barrier parameter `fixed` if one is given.
    ///
    /// Returns how far short of the boundary to stop.
    pub fn aim(
        &mut self,
        iterate: &Iterate,
        newton: &mut Newton,
        fixed: Option<f64>,
        direction: &mut Direction,
        system: &mut System<'_>,
    ) -> f64 {
        let count = iterate.s.len();
        let at = &iterate.measures;
        let (s, lambda) = (&iterate.s[..count], &iterate.lambda[..count]);
        if count == 0 {
            return 0.0;
        }

        let (primal, dual) = steps(direction);
        let pairs = [s, lambda, &direction.ds, &direction.dlambda];
        let ([gap], []) = vectorized!(fused([], pairs, |[], [s, lambda, ds, dlambda]| {
            ([(s + primal * ds) * (lambda + dual * dlambda)], [])
        }));
        let kept = clip(gap / at.gap, 0.0, 1.0);
        let mu = fixed.unwrap_or_else(|| {
            let lowered = at.mu * kept.powi(3).max(LEAST_CENTRING);
            let lifted = (self.lifts > 0 && primal.min(dual) < LIFT_BELOW_STEP)
                .then(|| lifted(iterate, direction))
                .flatten();
            self.lifts -= usize::from(lifted.is_some());
            lifted.unwrap_or(lowered)
        });
        // After a short predictor its second-order term describes a step that will not be taken.
        let weight = (primal.min(dual) / SHORT_PREDICTOR).min(1.0);
        vectorized!({
            let second_order = direction.ds.iter().zip(&direction.dlambda);
            direction
                .target
                .iter_mut()
                .zip(second_order)
                .for_each(|(t, (ds, dlambda))| *t += mu - weight * ds * dlambda);
        });
        newton.solve(iterate, 1.0, direction, system);

        let (primal, dual) = steps(direction);
        let least = if primal.min(dual) < CRAWLING_STEP { CRAWLING_CORRECTORS } else { 0 };
        for _ in 0..self.correctors.max(least) {
            if !self.centre(iterate, newton, mu, direction, system) {
                break;
            }
        }
        clip(kept, self.margin.start, self.margin.end)
    }

    /// Tries for a longer step by moving the products that block it towards `mu`. Returns whether
    /// to try again.
    fn centre(
        &mut self,
        iterate: &Iterate,
        newton: &mut Newton,
        mu: f64,
        direction: &mut Direction,
        system: &mut System<'_>,
    ) -> bool {
        let count = iterate.s.len();
        let (primal, dual) = steps(direction);
        if primal.min(dual) >= LONG_STEP {
            return false;
        }
        let longer = |step: f64| (TRIAL_STEP_FACTOR * step + TRIAL_STEP_GAIN).min(1.0);
        let far_primal = longer(primal);
        let far_dual = longer(dual);
        let band = (mu / CENTRALITY_BAND, CENTRALITY_BAND * mu);
        vectorized!({
            let s = &iterate.s[..count];
            let lambda = &iterate.lambda[..count];
            let target = &direction.target[..count];
            let (ds, dlambda) = (&direction.ds[..count], &direction.dlambda[..count]);
            for (b, trial) in self.trial.target[..count].iter_mut().enumerate() {
                let product = (s[b] + far_primal * ds[b]) * (lambda[b] + far_dual * dlambda[b]);
                *trial = target[b] + larger(clip(product, band.0, band.1) - product, -band.1);
            }
        });
        newton.solve(iterate, 1.0, &mut self.trial, system);
        let new = steps(&self.trial);
        let gain = (new.0 + new.1) / (primal + dual);
        if gain > 1.0 && new.0.min(new.1) >= LEAST_KEPT_STEP * primal.min(dual) {
            std::mem::swap(direction, &mut self.trial);
            return gain > WORTHWHILE_GAIN;
        }
        false
    }
}

/// A higher barrier parameter, if the iterate is too small for the problem.
///
/// Removing the residuals takes work that the gap must pay for. Where the predictor shows more work
/// than there is gap, the iterate would crawl along the boundary while it grew.
fn lifted(iterate: &Iterate, predictor: &Direction) -> Option<f64> {
    let at = &iterate.measures;
    let work = iterate.work(predictor).map(f64::abs).sum();
    (work > at.gap).then(|| (LIFT_SURPLUS * work / at.gap).min(MAX_LIFT) * at.mu)
}

fn steps(direction: &Direction) -> (f64, f64) {
    (direction.max_step.primal.min(1.0), direction.max_step.dual.min(1.0))
}
