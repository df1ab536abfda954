//! Goldfarb and Idnani's dual active-set method, for small strictly convex problems.
//!
//! It starts at the unconstrained minimiser, or on an earlier active set, and adds the most
//! violated bound at each step, dropping any whose multiplier would change sign. It needs no
//! presolve, scaling or ordering, which on a small problem would take longer than the whole method.
//! Its factors outlive the solve, so a warm solve with the same matrices only updates them.
//!
//! D. Goldfarb and A. Idnani, "A numerically stable dual method for solving strictly convex
//! quadratic programs", Math. Programming 27 (1983).

mod capped;
mod cholesky;
mod normals;
mod steps;

pub(crate) use capped::CappedDual;
use steps::DualMethod;

use super::active_set::guess;
use super::face::FaceFactors;
use crate::Status;
use crate::linalg::ldl::Root;
use crate::model::matrix::Hessian;
use crate::model::vector::{clip, vectorized};
use crate::model::versions::Changes;
use crate::model::{Monitor, Point, Qp};
use crate::verify::{Accepted, Provenance, TerminationTest};

/// An answer whose errors are within this fraction of the tolerances is not refined.
const AMPLE: f64 = 1e-4;

/// Where the method begins.
#[derive(Clone, Copy)]
pub(crate) enum Initial<'a> {
    Cold,
    /// On the active set of the caller's point.
    From(&'a Point),
    /// The same for the solver's last solution, whose factors may be at hand.
    Resume(&'a Point),
}

impl<'a> Initial<'a> {
    pub fn point(self) -> Option<&'a Point> {
        match self {
            Self::Cold => None,
            Self::From(point) | Self::Resume(point) => Some(point),
        }
    }
}

/// How the last run ended.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Ending {
    #[default]
    Unsolved,
    Solved,
    /// Solved, but only after refinement, so the updated factors may have lost digits.
    Refined,
    /// It used up its budget from a warm start, and would again with the same matrices.
    TooSlow,
    /// It did not go on from the minimiser on the equalities, since too many bounds are violated.
    AtMinimiser,
}

/// The method with what it keeps between solves.
#[derive(Default)]
pub(crate) struct DenseDual {
    method: DualMethod,
    ending: Ending,
}

impl DenseDual {
    /// Says that the solver's last solution is not this method's.
    pub fn disown(&mut self) {
        if self.ending != Ending::TooSlow {
            self.ending = Ending::Unsolved;
        }
    }

    /// Drops what it has derived from the matrices that have changed, and keeps the storage.
    pub fn invalidate(&mut self, changes: Changes) {
        self.method.normals.has_hessian &= !changes.h;
        self.method.normals.has_rows &= !changes.a;
        if changes.everything {
            self.ending = Ending::Unsolved;
        }
    }

    /// Takes the factor that the convexity test has made of a large `H`.
    pub fn adopt(&mut self, h: &Hessian, root: Root) {
        self.method.normals.adopt(h, root);
        self.ending = Ending::Unsolved;
    }

    /// Whether it has such a factor for this problem.
    pub fn has_root(&self) -> bool {
        self.method.normals.cholesky.root.is_some() && self.method.normals.has_hessian
    }

    /// Factorises a face. Returns false unless `H` is safely positive definite, and the held
    /// entities clearly independent.
    pub fn factor_face(&mut self, qp: &Qp, sign: &[f64]) -> bool {
        let normals = &mut self.method.normals;
        self.ending = Ending::Unsolved;
        if normals.has_hessian && normals.has_rows {
            normals.keep(qp);
        } else {
            vectorized!(normals.refresh(qp));
        }
        normals.is_definite() && self.method.factor_face(qp, sign)
    }

    /// The factors of that face.
    pub fn face_factors(&mut self) -> &mut dyn FaceFactors {
        &mut self.method
    }

    /// That minimiser moved inside its bounds, if the last run ended there. It spares the next
    /// method its first and dearest guess.
    pub fn take_minimiser(&mut self, qp: &Qp) -> Option<Point> {
        (self.ending == Ending::AtMinimiser).then_some(())?;
        self.ending = Ending::Unsolved;
        let mut point = Point::zeros(qp);
        self.method.write(qp, &mut point);
        point.w.fill(0.0);
        (0..qp.n()).for_each(|j| point.x[j] = clip(point.x[j], qp.lower[j], qp.upper[j]));
        Some(point)
    }

    /// Takes up to `budget` steps. Gives up at once unless `H` is safely positive definite.
    ///
    /// The k-th iteration is k steps, so that `maxit` means much the same as for the interior
    /// point.
    pub fn solve(
        &mut self,
        initial: Initial<'_>,
        budget: usize,
        test: &mut TerminationTest<'_>,
        monitor: &mut dyn Monitor,
    ) -> Result<Option<Accepted>, Status> {
        // Each step is then so dear that it does not begin with too many bounds to add.
        let most_added = if self.has_root() { budget } else { usize::MAX };
        let qp = test.qp();
        let method = &mut self.method;
        let has_hessian = method.normals.has_hessian;
        let is_unchanged = has_hessian && method.normals.has_rows;
        let resumes = matches!(initial, Initial::Resume(_));
        if is_unchanged && resumes && self.ending == Ending::TooSlow {
            monitor.explain(format_args!(
                "route: no dense dual method, since it took too long last time"
            ));
            return Ok(None);
        }
        let last = std::mem::take(&mut self.ending);
        if is_unchanged {
            method.normals.keep(qp);
        } else {
            let began = monitor.now();
            vectorized!(method.normals.refresh(qp));
            monitor.charge(began, |times| &mut times.factorize);
        }
        if !method.normals.is_definite() {
            return Ok(None);
        }
        monitor.permit()?;
        monitor.inform().nfacts += usize::from(!has_hessian);
        monitor.inform().factorization_real =
            if qp.h.is_diagonal() { qp.n() } else { qp.n() * qp.n() };
        match (initial, last) {
            (Initial::Resume(_), Ending::Solved) if is_unchanged => {}
            (Initial::Resume(_), Ending::Refined)
                if is_unchanged && !method.is_much_updated(qp) => {}
            (Initial::Resume(_), Ending::Solved | Ending::Refined) => method.refactor(qp),
            (Initial::Resume(start) | Initial::From(start), _) => {
                let signs = guess(qp, start);
                if signs.iter().filter(|&&sign| sign != 0.0).count() > most_added {
                    return Ok(None);
                }
                method.restart(qp, &signs);
            }
            (Initial::Cold, _) => method.restart(qp, &[]),
        }
        method.tolerance = test.tolerances().primal.absolute;
        let mut worst = vectorized!({
            method.begin(qp);
            method.most_violated(qp)
        });
        if most_added < qp.size() && method.violated() > most_added {
            if initial.point().is_none() {
                self.ending = Ending::AtMinimiser;
            }
            return Ok(None);
        }
        monitor.begin(method.report(qp).residuals);
        let mut steps = 0;
        for batch in 1.. {
            let mut sound = true;
            let last = steps + batch;
            vectorized!(while let Some((entity, sign)) = worst.filter(|_| sound && steps < last) {
                sound = method.add(qp, entity, sign);
                (worst, steps) = (method.most_violated(qp), steps + 1);
            });
            if !sound || steps > budget {
                self.ending = if sound && resumes { Ending::TooSlow } else { Ending::Unsolved };
                break;
            }
            if worst.is_none() {
                let ending = finish(method, test, monitor);
                monitor.record(method.report(qp))?;
                self.ending = ending;
                return Ok(test.accepted());
            }
            let outcome = monitor.record(method.report(qp));
            outcome.and_then(|()| monitor.permit()).inspect_err(|_| submit(method, test))?;
        }
        Ok(None)
    }
}

fn submit(method: &DualMethod, test: &mut TerminationTest<'_>) {
    let qp = test.qp();
    test.submit_with(Provenance::Ordinary, |point| method.write(qp, point));
}

/// Submits the answer and, unless it passes with ease, the answer after a step of refinement.
fn finish(
    method: &mut DualMethod,
    test: &mut TerminationTest<'_>,
    monitor: &mut dyn Monitor,
) -> Ending {
    submit(method, test);
    let incumbent = test.incumbent();
    if test.accepted().is_some()
        && incumbent.errors.excess.are_within(AMPLE)
        && !incumbent.needs_confirmation()
    {
        return Ending::Solved;
    }
    method.refine(test.qp(), monitor);
    submit(method, test);
    if test.accepted().is_some() { Ending::Refined } else { Ending::Unsolved }
}
