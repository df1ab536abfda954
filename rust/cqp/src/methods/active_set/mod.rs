//! The primal-dual active-set method: guess the active set, solve that equality QP, and correct the
//! guess.
//!
//! It starts a solve where that is cheap, and polishes an interior point to give exact zeros.
//!
//! M. Hintermüller, K. Ito and K. Kunisch, "The primal-dual active set strategy as a semismooth
//! Newton method", SIAM J. Optim. 13 (2002).

mod equality;
mod guess;
mod soft;

use equality::EqualityQp;
pub(crate) use guess::guess;
pub(crate) use soft::BEYOND;

use crate::Status;
use crate::linalg::System;
use crate::model::caps::Yield;
use crate::model::vector::norm_inf;
use crate::model::{Point, PrimalDual, Qp};
use crate::verify::{Accepted, ScaledTest};

/// The proximal terms of the factors, relative to the balance of the problem.
const REGULARIZATION: f64 = 1e-10;
/// With this few violated conditions left, the proximal error of a plain solve could pass for the
/// last of them.
const FEW_VIOLATIONS: usize = 20;
/// A guess that leaves this relative error has no solution.
const CONTRADICTORY_ERROR: f64 = 1e-6;
/// After more than this many such guesses, the first poor round ends the attempt.
const MAX_CONTRADICTORY: usize = 1;
/// Steps that converge nearly always cut the violations below this fraction in each of their first
/// rounds.
const STAGNANT: f64 = 0.92;
const EARLY_ROUNDS: usize = 3;
/// Beside equalities, a guess that holds this fraction of the directions that they leave is likely
/// to be singular.
const CROWDED: f64 = 0.7;
/// If a factorisation costs this many solves, such a guess is tried anyway: it leaves far less to
/// factorise.
const HEAVY_FACTOR: f64 = 4.0;
/// A variable that is this many widths outside its box shows that its bounds will hold for long.
const SATURATED: f64 = 2.0;
/// Up to this many violations say too little for a forecast.
const MANY_VIOLATIONS: usize = 10;
/// A relative violation below this is rounding, and does not change the guess.
const ROUNDING: f64 = 4.0 * f64::EPSILON;

/// A failed start hands a point to the interior point if no relative violation there exceeds this,
/// or if the point is feasible to that. Other points make worse starts than the usual one.
const HANDED_VIOLATION: f64 = 1e-2;
const HANDED_INFEASIBILITY: f64 = 1e-9;

/// How hard to try. A round costs about half an interior-point iteration.
#[derive(Clone, Copy)]
pub(crate) struct Effort {
    /// The most guesses.
    pub rounds: usize,
    /// Give up if the first guess violates more conditions than this.
    pub max_violations: usize,
    /// A round is poor unless it cuts the fewest violations so far to this fraction.
    pub progress_ratio: f64,
    /// Give up after more poor rounds than this.
    pub max_poor_rounds: usize,
    /// Whether it gives up at the early signs of failure, unless the rounds are cheap.
    pub foresees: bool,
}

/// The part that the method plays in a solve.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    /// It comes first, and each round is an iteration.
    Start,
    /// It polishes an interior point, and only a successful last round is an iteration.
    Polish,
}

#[derive(Clone, Copy)]
pub(crate) struct Plan {
    pub role: Role,
    pub effort: Effort,
    /// The proximal terms of the factors.
    pub regularization: PrimalDual,
}

/// The proximal terms for a problem whose multipliers are `balance` times the size of its
/// variables.
pub(crate) fn regularization(balance: f64) -> PrimalDual {
    PrimalDual { primal: REGULARIZATION * balance, dual: REGULARIZATION / balance }
}

/// What the last point of a failed start is worth.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Handed {
    NearSolution,
    /// It is the minimiser on the equalities.
    Minimiser,
}

pub(crate) struct ActiveSet {
    equality: EqualityQp,
    handed: Option<Handed>,
}

impl ActiveSet {
    pub fn new(qp: &Qp) -> Self {
        Self { equality: EqualityQp::new(qp), handed: None }
    }

    /// What a failed start has learnt: its last point, if that is worth something.
    pub fn take_point(&mut self) -> Option<(Handed, &Point)> {
        Some((self.handed.take()?, &self.equality.face.point))
    }

    /// The guess: 1 for an entity held at its lower bound, -1 at its upper one, and 0 for a free
    /// one. See also [`BEYOND`].
    pub fn guess_mut(&mut self) -> &mut [f64] {
        &mut self.equality.face.sign
    }

    /// Starts from the active set of an earlier solution, or else from the equalities alone.
    pub fn start(
        &mut self,
        start: Option<&Point>,
        effort: Effort,
        system: &mut System<'_>,
        test: &mut ScaledTest<'_, '_>,
    ) -> Result<Option<Accepted>, Status> {
        let qp = system.qp;
        let face = &mut self.equality.face;
        let anchor = match start {
            Some(start) => {
                qp.write_values(&start.x, &mut face.values);
                face.sign.clear();
                face.sign.extend(guess::signs(qp, start, &face.values));
                guess::add_caps(qp, start, &mut face.sign);
                start
            }
            None => {
                guess_equalities(qp, &mut face.sign);
                &Point::zeros(qp)
            }
        };
        let ratio = norm_inf(&anchor.w) / norm_inf(&anchor.x);
        let balance = if qp.h.is_zero() && ratio.is_normal() { ratio } else { 1.0 };
        let plan = Plan { role: Role::Start, effort, regularization: regularization(balance) };
        self.run(anchor, plan, system, test)
            .inspect_err(|_| _ = test.submit(&self.equality.face.point))
    }

    /// Solves and corrects the guess until the test accepts a point, or the plan says to give up.
    pub fn run(
        &mut self,
        anchor: &Point,
        Plan { role, effort, regularization }: Plan,
        system: &mut System<'_>,
        test: &mut ScaledTest<'_, '_>,
    ) -> Result<Option<Accepted>, Status> {
        let qp = system.qp;
        let equality = &mut self.equality;
        let mut fewest = usize::MAX;
        let mut poor = 0;
        let mut contradictory = 0;
        let held = equality.face.sign.iter().filter(|&&sign| sign != 0.0).count();
        let has_only_equalities = || held == (0..qp.size()).filter(|&k| qp.is_fixed(k)).count();
        let is_compliant = |(i, sides): (usize, &[Yield; 2])| {
            sides.iter().any(|&side| qp.caps.is_compliant(i, side))
        };
        let compliant = qp.caps.sides.iter().enumerate().filter(|&row| is_compliant(row)).count();
        let freedom = (qp.n() + compliant).saturating_sub(held);
        let may_crowd = held == 0 || compliant > 0 || system.kkt.solves_per_factor() > HEAVY_FACTOR;
        let room = freedom as f64 * if may_crowd { 1.0 } else { CROWDED };
        for round in 0..effort.rounds {
            system.monitor.permit()?;

            let nearly_right = fewest <= FEW_VIOLATIONS || role == Role::Polish;
            let outcome = equality.solve_guess(anchor, regularization, nearly_right, system, test);
            let accepted = match outcome {
                Err(status) if status.is_breakdown() => return Ok(None),
                outcome => outcome?,
            };
            if accepted.is_some() || role == Role::Start {
                system.monitor.record(equality.report(qp, test.scaling()))?;
            }
            if accepted.is_some() {
                return Ok(accepted);
            }
            let violations = equality.find_violations(qp, ROUNDING);
            let is_poor = violations as f64 > effort.progress_ratio * fewest as f64;
            poor += usize::from(is_poor);
            contradictory += usize::from(equality.relative_error() > CONTRADICTORY_ERROR);
            // The next guess would hold more bounds than there are directions left, or the guesses
            // only creep.
            let is_overdetermined =
                round == 0 && freedom > 0 && violations as f64 > room + compliant as f64;
            let is_stagnant = round < EARLY_ROUNDS && violations as f64 > STAGNANT * fewest as f64;
            // Along a chain, each round would hold the inputs of only a few more stages.
            let saturates = effort.foresees
                && round == 0
                && system.kkt.stages().is_some()
                && equality.widths_outside(qp) > SATURATED;
            let is_foreseen = effort.foresees
                && !system.kkt.is_restricted()
                && violations > MANY_VIOLATIONS
                && (is_overdetermined || is_stagnant);
            fewest = fewest.min(violations);
            let is_hopeless = is_foreseen
                || saturates
                || fewest > effort.max_violations
                || poor > effort.max_poor_rounds
                || (is_poor && contradictory > MAX_CONTRADICTORY);
            if violations == 0 || is_hopeless || round + 1 == effort.rounds {
                if role == Role::Start && !test.postsolve.is_far_out(&equality.face.point) {
                    let is_minimiser = saturates && has_only_equalities() && qp.caps.is_empty();
                    self.handed = match hand_over(equality, qp, round) {
                        true => Some(Handed::NearSolution),
                        false => is_minimiser.then_some(Handed::Minimiser),
                    };
                }
                break;
            }
            equality.correct_guess(qp);
        }
        Ok(None)
    }
}

/// Completes the multipliers of the last point of a failed start. Returns whether it is near a
/// solution.
fn hand_over(equality: &mut EqualityQp, qp: &Qp, round: usize) -> bool {
    let violation = equality.relative_violation(qp);
    equality.set_multipliers(qp);
    // With no rows, moving a point inside its bounds makes it feasible.
    let is_feasible = qp.m() == 0 || violation.primal <= HANDED_INFEASIBILITY;
    (is_feasible && round > 0) || violation.primal.max(violation.dual) < HANDED_VIOLATION
}

/// Guesses that only the equalities are active.
pub(crate) fn guess_equalities(qp: &Qp, sign: &mut [f64]) {
    sign.iter_mut().enumerate().for_each(|(k, sign)| *sign = f64::from(qp.is_fixed(k)));
}
