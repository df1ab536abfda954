//! The step rule of the homogeneous self-dual embedding, which converges whether or not there is a
//! solution.
//!
//! The embedding multiplies `g` and the bounds by `τ`, and adds `κ` with `κ + duality gap = 0` and
//! `τκ = μ`. Here the iterate is divided by `τ` after each step, so it is an ordinary one, and
//! grows along a certificate if there is no solution. With `N(φ, t)` the Newton direction of
//! [`super::newton`], the embedding's step of length `α` is then one of length `α / (1 + α dτ)`
//! along
//!
//! ```text
//! N(η, t) + dτ · N₂,      N₂ = N(1, −2sλ)
//! dτ = (η(κ + sᵀλ) + W(N(η, t)) + Σt + t_κ) / (κ + sᵀλ − W(N₂)),      W = dxᵀr_d + dyᵀr_p + dλᵀr_b
//! ```
//!
//! E. Andersen and Y. Ye, "On a homogeneous algorithm for the monotone complementarity problem",
//! Math. Programming 84 (1999).

use super::{Direction, Iterate, Newton, System};
use crate::model::vector::{clip, larger};

/// The fraction of the way to the boundary that a step goes.
const DAMPING: f64 = 0.99;
/// The barrier parameter falls by at most this factor in a step.
const LEAST_CENTRING: f64 = 1e-4;
/// The most centrality correctors in an iteration.
const CORRECTORS: usize = 2;
/// A corrector aims at a step this much longer.
const TRIAL_STEP_GAIN: f64 = 0.3;
/// A corrector aims for products within this factor of `μ`.
const CENTRALITY_BAND: f64 = 10.0;
/// A step this long needs no corrector.
const LONG_STEP: f64 = 0.9;

pub(super) struct Homogeneous {
    kappa: f64,
    /// `N₂`, and the denominator of `dτ`.
    along_tau: Direction,
    denominator: f64,
    /// The `t` of the direction in hand, and the direction of a corrector.
    target: Vec<f64>,
    trial: Direction,
}

/// The changes of `τ` and `κ` that go with a direction, and the longest step of the embedding along
/// it.
#[derive(Clone, Copy)]
struct Scalars {
    dtau: f64,
    dkappa: f64,
    max_step: f64,
}

/// A step of the embedding.
pub(super) struct Step {
    /// `α`.
    pub length: f64,
    /// The multiple of the direction that the ordinary iterate moves.
    pub multiple: f64,
    /// The error of the solves, in units of what is allowed.
    pub error: f64,
    kappa: f64,
}

impl Homogeneous {
    pub fn new(iterate: &Iterate) -> Self {
        let (along_tau, trial) = (iterate.direction(), iterate.direction());
        Self {
            kappa: iterate.measures.mu,
            along_tau,
            denominator: 1.0,
            target: vec![0.0; iterate.s.len()],
            trial,
        }
    }

    /// Chooses the direction by Mehrotra's predictor and corrector, and Gondzio's correctors.
    pub fn aim(
        &mut self,
        iterate: &Iterate,
        newton: &mut Newton,
        direction: &mut Direction,
        system: &mut System<'_>,
    ) -> Step {
        let kappa = self.kappa;
        let gap = iterate.measures.gap;
        let products = iterate.s.iter().zip(&iterate.lambda);
        for ((own, target), (s, lambda)) in
            self.along_tau.target.iter_mut().zip(&mut self.target).zip(products)
        {
            (*own, *target) = (-2.0 * s * lambda, -s * lambda);
        }
        newton.solve(iterate, 1.0, &mut self.along_tau, system);
        let error = newton.refine(iterate, &mut self.along_tau, system);
        self.denominator = larger(kappa, kappa + gap - iterate.work(&self.along_tau).sum());

        direction.target.copy_from_slice(&self.target);
        let predictor = self.solve(iterate, newton, 1.0, -kappa, direction, system);
        let centring = (1.0 - predictor.max_step.min(1.0)).powi(3).max(LEAST_CENTRING);
        let mu = centring * (gap + kappa) / (iterate.s.len() + 1) as f64;
        for (b, target) in self.target.iter_mut().enumerate() {
            let (ds, dlambda) = changes(iterate, direction, predictor.dtau, b);
            *target += mu - predictor.max_step.min(1.0) * ds * dlambda;
        }
        let kappa_target =
            mu - kappa - predictor.max_step.min(1.0) * predictor.dtau * predictor.dkappa;
        direction.target.copy_from_slice(&self.target);
        let mut scalars =
            self.solve(iterate, newton, 1.0 - centring, kappa_target, direction, system);

        for _ in 0..CORRECTORS {
            if scalars.max_step >= LONG_STEP {
                break;
            }
            let step = (scalars.max_step + TRIAL_STEP_GAIN).min(1.0);
            let mut trial = std::mem::take(&mut self.trial);
            for (b, (own, target)) in trial.target.iter_mut().zip(&mut self.target).enumerate() {
                let (ds, dlambda) = changes(iterate, direction, scalars.dtau, b);
                let product = (iterate.s[b] + step * ds) * (iterate.lambda[b] + step * dlambda);
                let highest = CENTRALITY_BAND * mu;
                *target += larger(clip(product, mu / CENTRALITY_BAND, highest) - product, -highest);
                *own = *target;
            }
            let corrected =
                self.solve(iterate, newton, 1.0 - centring, kappa_target, &mut trial, system);
            let is_longer = corrected.max_step > scalars.max_step;
            if is_longer {
                std::mem::swap(direction, &mut trial);
                scalars = corrected;
            }
            self.trial = trial;
            if !is_longer {
                break;
            }
        }
        let length = DAMPING * scalars.max_step.min(1.0 / DAMPING);
        let tau = 1.0 + length * scalars.dtau;
        Step {
            length,
            multiple: length / tau,
            error,
            kappa: (kappa + length * scalars.dkappa) / tau,
        }
    }

    pub fn advance(&mut self, step: &Step) {
        self.kappa = step.kappa;
    }

    /// Solves for the `fraction` η of the residuals, and the changes `direction.target` and
    /// `kappa_target`.
    fn solve(
        &self,
        iterate: &Iterate,
        newton: &mut Newton,
        fraction: f64,
        kappa_target: f64,
        direction: &mut Direction,
        system: &mut System<'_>,
    ) -> Scalars {
        newton.solve(iterate, fraction, direction, system);
        let wanted = fraction * (self.kappa + iterate.measures.gap)
            + direction.target.iter().sum::<f64>()
            + kappa_target;
        let dtau = (wanted + iterate.work(direction).sum()) / self.denominator;
        let dkappa = kappa_target - self.kappa * dtau;
        direction.add(dtau, &self.along_tau);
        let fall = |most: f64, b: usize| {
            let (ds, dlambda) = changes(iterate, direction, dtau, b);
            larger(most, larger(-ds / iterate.s[b], -dlambda / iterate.lambda[b]))
        };
        let scalar_fall = larger(larger(0.0, -dtau), -dkappa / self.kappa);
        Scalars { dtau, dkappa, max_step: 1.0 / (0..iterate.s.len()).fold(scalar_fall, fall) }
    }
}

/// The changes of `s` and `λ` of bound `b` in the embedding, before the division by `τ`.
#[inline(always)]
fn changes(iterate: &Iterate, direction: &Direction, dtau: f64, b: usize) -> (f64, f64) {
    (direction.ds[b] + dtau * iterate.s[b], direction.dlambda[b] + dtau * iterate.lambda[b])
}
