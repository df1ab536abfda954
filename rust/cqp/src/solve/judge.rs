//! The judge: it checks each candidate on the caller's problem, and keeps the best.

use crate::Control;
use crate::check::{Checker, Errors, Farkas, Tolerances};
use crate::problem::{Point, Qp};
use crate::vector::norm_inf;

/// Entries of an approximate certificate below each of these fractions of its largest are tried as noise.
pub(super) const NOISE_LEVELS: [f64; 4] = [1e-13, 1e-10, 1e-7, 1e-4];

/// What a solve proved.
pub(super) enum Proof {
    /// The judge's best point passed.
    Optimal,
    Infeasible(Farkas),
    /// The judge's best point is feasible, and this is the ray.
    Unbounded(Vec<f64>),
}

/// A checked point.
#[derive(Clone)]
pub(super) struct Candidate {
    pub point: Point,
    pub c: Vec<f64>,
    pub errors: Errors,
}

pub(super) struct Judge<'a> {
    pub qp: &'a Qp,
    pub checker: Checker,
    pub best: Candidate,
    /// The next candidate; the caller writes its point.
    pub trial: Candidate,
    /// Whether feasibility is enough.
    pub just_feasible: bool,
    /// Whether a strained point may pass, as it may once there is no certificate and no better point to
    /// be had.
    pub trusting: bool,
    /// Whether only its strain kept some candidate from passing.
    pub in_doubt: bool,
    /// The iterate before the best point, if that is an interior point and the Tapia indicator needs it.
    pub previous: Option<Point>,
    /// A proof that the problem is infeasible, but by less than the tolerance.
    pub narrow_proof: Option<Farkas>,
}

impl<'a> Judge<'a> {
    pub fn new(qp: &'a Qp, control: &Control) -> Self {
        Self {
            just_feasible: control.just_feasible,
            ..Self::with_tolerances(qp, Tolerances::new(qp, control))
        }
    }

    pub fn with_tolerances(qp: &'a Qp, tolerances: Tolerances) -> Self {
        let blank = || Candidate { point: Point::zeros(qp), c: vec![0.0; qp.m()], errors: Errors::UNKNOWN };
        let (checker, best, trial) = (Checker::new(qp, tolerances), blank(), blank());
        Self {
            qp,
            checker,
            best,
            trial,
            just_feasible: false,
            trusting: false,
            in_doubt: false,
            previous: None,
            narrow_proof: None,
        }
    }

    pub fn passes(&self, errors: &Errors) -> bool {
        let is_accurate = if self.just_feasible { errors.is_feasible() } else { errors.is_optimal() };
        is_accurate && (self.trusting || !errors.strained)
    }

    /// Checks the trial point. It becomes the best if it passes, or if nothing has and it is closer.
    ///
    /// A point that is `far_out` is strained: relative tolerances grow with it, and could hide that
    /// there is no solution.
    pub fn check_trial(&mut self, far_out: bool) -> bool {
        let mut errors = self.checker.check(self.qp, &mut self.trial.point, &mut self.trial.c);
        errors.strained |= far_out;
        self.trial.errors = errors;
        let (passes, best) = (self.passes(&errors), &self.best.errors);
        self.in_doubt |= errors.is_optimal() && !passes;
        let unmeasured = best.absolute[0] == f64::INFINITY && errors.absolute[0] < f64::INFINITY;
        // Between two strained points, the relative measure would favour the one further out.
        let both_accurate = errors.is_optimal() && best.is_optimal();
        let is_closer =
            if both_accurate { errors.absolute[2] < best.absolute[2] } else { errors.worst() < best.worst() };
        if passes || unmeasured || (!self.passes(best) && is_closer) {
            std::mem::swap(&mut self.best, &mut self.trial);
        }
        passes
    }

    pub fn check(&mut self, point: &Point) -> bool {
        self.trial.point.set(point);
        self.check_trial(false)
    }

    /// Looks for a certificate in multipliers `y` that nearly are one, and that `restore` takes to the
    /// caller's problem.
    ///
    /// One that does not rule out every point within the tolerance is only put by.
    pub fn certify(&mut self, y: &[f64], x: &[f64], restore: impl Fn(Vec<f64>) -> Vec<f64>) -> Option<Proof> {
        let farkas = cleaned(y)
            .find_map(|y| Farkas::check(self.qp, &restore(y), x, self.checker.tolerances.primal))?;
        if farkas.decisive {
            return Some(Proof::Infeasible(farkas));
        }
        self.narrow_proof = Some(farkas);
        None
    }
}

/// The distinct vectors that `values` gives when its smallest entries are taken for noise, the sparsest
/// first.
pub(super) fn cleaned(values: &[f64]) -> impl Iterator<Item = Vec<f64>> + '_ {
    let (most, mut count) = (norm_inf(values), 0);
    NOISE_LEVELS.into_iter().rev().chain([0.0]).filter_map(move |level| {
        let kept = values.iter().filter(|value| value.abs() > level * most).count();
        let is_new = kept > std::mem::replace(&mut count, kept);
        is_new.then(|| {
            values.iter().map(|&value| if value.abs() > level * most { value } else { 0.0 }).collect()
        })
    })
}
