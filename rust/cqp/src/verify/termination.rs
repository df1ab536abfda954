//! The termination test: it measures each candidate on the caller's problem, and keeps the incumbent.
//!
//! Once a candidate has been accepted, only another accepted one replaces it. So an [`Accepted`] stays
//! true of the incumbent.

use super::optimality::{Errors, Products, measure};
use super::tidy::{self, Zeros};
use super::{Farkas, Tolerances, Verdict, sparsified};
use crate::model::settings::Goal;
use crate::model::vector::all_finite;
use crate::model::{Point, Qp};

/// Shows that the incumbent of a termination test has passed it.
#[derive(Clone, Copy)]
pub(crate) struct Accepted(());

/// A measured point.
#[derive(Clone)]
pub(crate) struct Candidate {
    pub point: Point,
    /// `Ax`.
    pub c: Vec<f64>,
    pub errors: Errors,
}

pub(crate) struct TerminationTest<'a> {
    qp: &'a Qp,
    tolerances: Tolerances,
    goal: Goal,
    products: Products,
    incumbent: Candidate,
    trial: Candidate,
    zeros: Zeros,
    tolerates_cancellation: bool,
    /// Whether only cancellation has kept some candidate from passing.
    saw_cancellation: bool,
    /// A proof that the problem is infeasible, but by less than the tolerance.
    narrow_proof: Option<Farkas>,
}

impl<'a> TerminationTest<'a> {
    pub fn new(qp: &'a Qp, tolerances: Tolerances, goal: Goal) -> Self {
        let blank = || Candidate { point: Point::zeros(qp), c: vec![0.0; qp.m()], errors: Errors::UNKNOWN };
        Self {
            qp,
            tolerances,
            goal,
            products: Products::new(qp),
            incumbent: blank(),
            trial: blank(),
            zeros: Zeros::MayFill,
            tolerates_cancellation: false,
            saw_cancellation: false,
            narrow_proof: None,
        }
    }

    pub fn qp(&self) -> &'a Qp {
        self.qp
    }

    pub fn tolerances(&self) -> &Tolerances {
        &self.tolerances
    }

    pub fn goal(&self) -> Goal {
        self.goal
    }

    /// The accepted point or, if there is none, the closest so far.
    pub fn incumbent(&self) -> &Candidate {
        &self.incumbent
    }

    pub fn into_incumbent(self) -> Candidate {
        self.incumbent
    }

    /// Lets points that are dominated by cancellation pass, for when there is no certificate and no better
    /// point to be had.
    pub fn tolerate_cancellation(&mut self) {
        self.tolerates_cancellation = true;
    }

    /// Whether only cancellation has kept a candidate from passing since the last call.
    pub fn take_cancellation(&mut self) -> bool {
        std::mem::take(&mut self.saw_cancellation)
    }

    /// From now on a zero in `z` stays zero.
    pub fn keep_zeros(&mut self) {
        self.zeros = Zeros::Keep;
    }

    pub fn accepted(&self) -> Option<Accepted> {
        self.passes(&self.incumbent.errors).then_some(Accepted(()))
    }

    fn passes(&self, errors: &Errors) -> bool {
        let is_accurate = match self.goal {
            Goal::Optimality => errors.is_optimal(),
            Goal::Feasibility => errors.is_feasible(),
        };
        is_accurate && (self.tolerates_cancellation || !errors.cancels)
    }

    /// Tests a point. It becomes the incumbent if it passes, or if nothing has and it is closer.
    pub fn submit(&mut self, point: &Point) -> Option<Accepted> {
        self.submit_with(false, |trial| trial.set(point))
    }

    /// The same for the point that `write` writes.
    ///
    /// A point that `is_far_out` counts as dominated by cancellation: relative tolerances grow with it, and
    /// could hide that there is no solution.
    pub(super) fn submit_with(
        &mut self,
        is_far_out: bool,
        write: impl FnOnce(&mut Point),
    ) -> Option<Accepted> {
        write(&mut self.trial.point);
        self.measure_trial();
        self.trial.errors.cancels |= is_far_out;
        let (errors, best) = (self.trial.errors, self.incumbent.errors);
        let passes = self.passes(&errors);
        self.saw_cancellation |= errors.is_optimal() && !passes;
        // Between two points that cancel, the relative measure would favour the one further out.
        let is_closer = if errors.is_optimal() && best.is_optimal() {
            errors.absolute.gap < best.absolute.gap
        } else {
            errors.excess.max() < best.excess.max()
        };
        if passes || (errors.is_known() && !best.is_known()) || (!self.passes(&best) && is_closer) {
            std::mem::swap(&mut self.incumbent, &mut self.trial);
        }
        passes.then_some(Accepted(()))
    }

    /// Makes the variables `x`, with no multipliers, the incumbent if they are feasible. From then on
    /// feasibility is the goal.
    pub fn settle_for_feasible(&mut self, x: &[f64]) -> Option<Accepted> {
        self.trial.point.x.copy_from_slice(x);
        self.trial.point.w.fill(0.0);
        self.measure_trial();
        self.trial.errors.is_feasible().then(|| {
            (self.goal, self.tolerates_cancellation) = (Goal::Feasibility, true);
            std::mem::swap(&mut self.incumbent, &mut self.trial);
            Accepted(())
        })
    }

    fn measure_trial(&mut self) {
        let (qp, Candidate { point, c, errors }) = (self.qp, &mut self.trial);
        if !(all_finite(&point.x) && all_finite(&point.w)) {
            *errors = Errors::UNKNOWN;
            return;
        }
        tidy::enforce_bounds(qp, point);
        self.products.evaluate(qp, point);
        tidy::absorb_dual_residual(qp, &self.products, point, self.zeros);
        c.iter_mut().zip(&self.products.sums()[qp.n()..]).for_each(|(c, sum)| *c = sum.value());
        *errors = measure(qp, point, &self.products, &self.tolerances);
    }

    /// Measures the origin, moved inside its bounds, if no point has been measured yet.
    pub fn ensure_incumbent(&mut self) {
        if !self.incumbent.errors.is_known() {
            self.trial.point = Point::zeros(self.qp);
            self.measure_trial();
            std::mem::swap(&mut self.incumbent, &mut self.trial);
        }
    }

    /// Looks for a certificate in multipliers `y` that nearly are one, and that `restore` takes to this
    /// problem. `x` comes close to being feasible.
    ///
    /// One that does not rule out every point within the tolerance is only put by.
    pub fn certify(
        &mut self,
        y: &[f64],
        x: &[f64],
        restore: impl Fn(Vec<f64>) -> Vec<f64>,
    ) -> Option<Verdict> {
        let farkas =
            sparsified(y).find_map(|y| Farkas::check(self.qp, &restore(y), x, self.tolerances.primal))?;
        if farkas.is_decisive() {
            return Some(Verdict::Infeasible(farkas));
        }
        self.narrow_proof = Some(farkas);
        None
    }

    pub fn has_narrow_proof(&self) -> bool {
        self.narrow_proof.is_some()
    }

    /// The proof, if one was put by, that the problem is infeasible by less than the tolerance.
    pub fn take_narrow_proof(&mut self) -> Option<Verdict> {
        self.narrow_proof.take().map(Verdict::Infeasible)
    }
}
