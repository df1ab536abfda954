//! The termination test: it measures each candidate on the caller's problem, and keeps the
//! incumbent.
//!
//! Once a candidate has been accepted, only another accepted one replaces it. So an [`Accepted`]
//! stays true of the incumbent.

use super::certificate::{Farkas, Ray, sparsified};
use super::convexity::Indefinite;
use super::give::Give;
use super::optimality::{Errors, measure, passes_reduced};
use super::products::Products;
use super::stability::{Witness, is_stable};
use super::tidy::{self, Singletons, Zeros};
use super::tolerances::Tolerances;
use crate::model::compensated::CompensatedSum;
use crate::model::settings::Goal;
use crate::model::vector::{all_finite, norm_inf, vectorized};
use crate::model::{Fit, Point, Qp};
use crate::transform::reformulation::Reformulation;

/// Of two accurate points, one with multipliers this many times larger and a worse objective is not
/// preferred: it leans on a conflict that is within the tolerance.
const FAR_LARGER: f64 = 1e4;

/// What a run proved about its problem.
pub(crate) enum Verdict {
    /// The incumbent of the termination test passed.
    Solved(Accepted),
    Infeasible(Farkas),
    /// The incumbent is feasible, and the objective falls without limit along the ray.
    Unbounded(Accepted, Ray),
    NotConvex(Indefinite),
}

/// Shows that the incumbent of a termination test has passed it.
#[derive(Clone, Copy)]
pub(crate) struct Accepted(());

/// What is known of a point beyond its errors.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Provenance {
    #[default]
    Ordinary,
    /// It is out of all proportion to the data. The tolerances grow with it, and could hide that
    /// there is no solution.
    FarOut,
    /// It has also passed on the problem recentred near it, where nothing cancels.
    Confirmed,
}

/// A measured point.
#[derive(Clone, Default)]
pub(crate) struct Candidate {
    pub point: Point,
    /// `Ax`.
    pub c: Vec<f64>,
    /// `xᵀHx + gᵀx`.
    quadratic: CompensatedSum,
    /// `½‖Rx − d‖²`.
    misfit: f64,
    /// What the soft rows pay.
    pub payment: f64,
    pub errors: Errors,
    pub provenance: Provenance,
    /// Whether it has passed the strict check of a fit.
    pub is_stable: bool,
}

impl Candidate {
    /// Whether its errors are small only beside its own size, as they would be far out along a ray.
    pub fn is_doubtful(&self) -> bool {
        self.provenance == Provenance::FarOut
            || (self.provenance == Provenance::Ordinary && self.errors.cancels)
    }

    /// Whether the problem recentred near it could tell more.
    pub fn needs_confirmation(&self) -> bool {
        self.is_doubtful()
            || (self.provenance == Provenance::Ordinary && self.errors.depends_on_origin)
    }
}

/// The storage of a termination test, which the next one may take over.
#[derive(Default)]
pub(crate) struct Buffers {
    singletons: Singletons,
    products: Products,
    give: Give,
    incumbent: Candidate,
    trial: Candidate,
}

pub(crate) struct TerminationTest<'a> {
    qp: &'a Qp,
    /// The least-squares term that the objective has beside those of `qp`.
    fit: Option<&'a Fit>,
    tolerances: Tolerances,
    goal: Goal,
    singletons: Singletons,
    products: Products,
    /// Whether those are the incumbent's, as its measure left them.
    are_products_current: bool,
    give: Give,
    incumbent: Candidate,
    trial: Candidate,
    zeros: Zeros,
    /// Whether the incumbent was accepted at reduced accuracy.
    is_reduced: bool,
    /// A proof that the problem is infeasible, but by less than the tolerance.
    narrow_proof: Option<Farkas>,
    /// A ray, which proves the problem unbounded once there is a feasible point.
    ray: Option<Ray>,
    has_ray: bool,
}

impl<'a> TerminationTest<'a> {
    pub fn new(qp: &'a Qp, tolerances: Tolerances, goal: Goal) -> Self {
        Self::reusing(Buffers::default(), qp, tolerances, goal)
    }

    pub fn reusing(buffers: Buffers, qp: &'a Qp, tolerances: Tolerances, goal: Goal) -> Self {
        let Buffers { mut singletons, products, give, mut incumbent, mut trial } = buffers;
        singletons.track(qp);
        for candidate in [&mut incumbent, &mut trial] {
            for (vector, len) in [
                (&mut candidate.point.x, qp.n()),
                (&mut candidate.point.w, qp.size()),
                (&mut candidate.c, qp.m()),
            ] {
                vector.clear();
                vector.resize(len, 0.0);
            }
            (candidate.errors, candidate.provenance) = (Errors::UNKNOWN, Provenance::Ordinary);
            candidate.is_stable = false;
        }
        Self {
            qp,
            fit: None,
            tolerances,
            goal,
            singletons,
            products,
            are_products_current: false,
            give,
            incumbent,
            trial,
            zeros: Zeros::MayFill,
            is_reduced: false,
            narrow_proof: None,
            ray: None,
            has_ray: false,
        }
    }

    /// Adds a least-squares term to the objective, and forgets the incumbent. The tolerances that
    /// depend on the objective are taken from those of a problem that has the term in another form.
    pub fn add_fit(&mut self, fit: &'a Fit, like: &Tolerances) {
        (self.fit, self.incumbent.errors, self.is_reduced) = (Some(fit), Errors::UNKNOWN, false);
        self.incumbent.is_stable = false;
        (self.tolerances.dual, self.tolerances.gap) = (like.dual, like.gap);
    }

    pub fn fit(&self) -> Option<&'a Fit> {
        self.fit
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

    /// The objective at the incumbent, whose errors must be known.
    pub fn objective(&self) -> f64 {
        let Candidate { point, quadratic, misfit, payment, .. } = &self.incumbent;
        vectorized!({
            let mut total = CompensatedSum::new(self.qp.f);
            total.add_sum(0.5, *quadratic);
            total.add_sum(0.5, CompensatedSum::dot(&self.qp.g, &point.x));
            total.add(1.0, *misfit + *payment);
            total.value()
        })
    }

    pub fn into_incumbent(self) -> Candidate {
        self.incumbent
    }

    pub fn into_buffers(self) -> Buffers {
        let Self { singletons, products, give, incumbent, trial, .. } = self;
        Buffers { singletons, products, give, incumbent, trial }
    }

    /// Whether the incumbent, if it is accepted, falls short of the usual promise.
    pub fn is_reduced(&self) -> bool {
        let is_unsure = self.incumbent.is_doubtful() || self.lacks_stability();
        self.is_reduced || (self.goal == Goal::Optimality && is_unsure)
    }

    /// Whether the incumbent is a fit that has not passed the strict check, though it should.
    pub fn lacks_stability(&self) -> bool {
        self.fit.is_some() && !self.incumbent.is_stable && !self.tolerances.are_loosened()
    }

    /// Makes the strict check of the incumbent, if it has been accepted. Returns whether it passed.
    pub fn confirm_stability(&mut self, witness: Witness<'_>) -> bool {
        let (Some(fit), Some(_)) = (self.fit, self.accepted()) else { return false };
        let point = &self.incumbent.point;
        if !std::mem::take(&mut self.are_products_current) {
            self.products.evaluate(self.qp, self.fit, point);
        }
        self.incumbent.is_stable = is_stable(self.qp, fit, point, &mut self.products, witness);
        self.incumbent.is_stable
    }

    /// Makes a refined fit the incumbent, if it passes both checks.
    pub fn submit_refined(
        &mut self,
        point: &Point,
        provenance: Provenance,
        witness: Witness<'_>,
    ) -> Option<Accepted> {
        let fit = self.fit?;
        self.trial.point.set(point);
        self.trial.provenance = provenance;
        let zeros = std::mem::replace(&mut self.zeros, Zeros::Refined);
        self.measure_trial();
        self.zeros = zeros;
        self.trial.is_stable = self.trial.errors.is_optimal()
            && is_stable(self.qp, fit, &self.trial.point, &mut self.products, witness);
        self.trial.is_stable.then(|| {
            std::mem::swap(&mut self.incumbent, &mut self.trial);
            self.is_reduced = false;
            Accepted(())
        })
    }

    /// From now on a zero in `z` stays zero.
    pub fn keep_zeros(&mut self) {
        self.zeros = Zeros::Keep;
    }

    pub fn accepted(&self) -> Option<Accepted> {
        self.is_accurate(&self.incumbent.errors).then_some(Accepted(()))
    }

    /// Accepts the incumbent if it passes at reduced accuracy, and the caller allows that or it
    /// falls short in complementarity alone.
    pub fn accept_reduced(&mut self) -> Option<Accepted> {
        let Candidate { point, errors, provenance, .. } = &self.incumbent;
        let is_allowed = self.tolerances.allows_reduced || errors.excess.are_within(1.0);
        if is_allowed && errors.is_known() && *provenance != Provenance::FarOut && !self.has_ray {
            self.products.evaluate(self.qp, self.fit, point);
            self.is_reduced = passes_reduced(self.qp, point, &self.products, &self.tolerances);
        }
        self.is_reduced.then_some(Accepted(()))
    }

    fn is_accurate(&self, errors: &Errors) -> bool {
        match self.goal {
            Goal::Optimality => errors.is_optimal(),
            Goal::Feasibility => errors.is_feasible(),
        }
    }

    /// Tests a point. It becomes the incumbent if it is accepted, or if nothing has been and it is
    /// closer.
    ///
    /// An accepted point may be doubtful. It is for the driver to have it confirmed.
    pub fn submit(&mut self, point: &Point) -> Option<Accepted> {
        self.submit_with(Provenance::Ordinary, |trial| trial.set(point))
    }

    /// The same for the point that `write` writes.
    pub fn submit_with(
        &mut self,
        provenance: Provenance,
        write: impl FnOnce(&mut Point),
    ) -> Option<Accepted> {
        write(&mut self.trial.point);
        self.trial.provenance = provenance;
        self.measure_trial();
        let (new, old) = (&self.trial, &self.incumbent);
        let is_accurate = self.is_accurate(&new.errors);
        let has_rival = self.is_accurate(&old.errors);
        let is_preferred = match (is_accurate, has_rival) {
            (true, true) => self.prefers_trial(),
            (false, false) if self.is_reduced => false,
            (false, false) => {
                !old.errors.is_known() || new.errors.shortfall() < old.errors.shortfall()
            }
            _ => is_accurate,
        };
        if is_preferred && new.errors.is_known() {
            if old.is_stable {
                (self.trial.is_stable, self.trial.provenance) = (true, old.provenance);
            }
            std::mem::swap(&mut self.incumbent, &mut self.trial);
            self.are_products_current = true;
        }
        (is_accurate && is_preferred).then_some(Accepted(()))
    }

    /// Chooses between two accurate points. Other things being equal, the later one is the more
    /// refined.
    fn prefers_trial(&self) -> bool {
        let (new, old) = (&self.trial, &self.incumbent);
        if old.is_stable {
            return new.point.x == old.point.x;
        }
        if new.is_doubtful() {
            // The relative measure would favour the one further out.
            return old.is_doubtful() && new.errors.absolute.gap <= old.errors.absolute.gap;
        }
        let is_worse = || {
            let mut rise = self.qp.objective_rise(&old.point.x, &new.point.x);
            rise.add(1.0, new.payment);
            rise.add(-1.0, old.payment);
            rise.value() > self.tolerances.gap.at(rise.size)
        };
        old.is_doubtful()
            || norm_inf(new.point.y()) <= FAR_LARGER * norm_inf(&old.point.w)
            || !is_worse()
    }

    /// Makes the variables `x`, with no multipliers, the incumbent if they are feasible. From then
    /// on feasibility is the goal.
    pub fn settle_for_feasible(&mut self, x: &[f64]) -> Option<Accepted> {
        self.trial.point.x.copy_from_slice(x);
        self.trial.point.w.fill(0.0);
        self.measure_trial();
        self.trial.errors.is_feasible().then(|| {
            self.goal = Goal::Feasibility;
            std::mem::swap(&mut self.incumbent, &mut self.trial);
            Accepted(())
        })
    }

    fn measure_trial(&mut self) {
        let qp = self.qp;
        let Candidate { point, c, quadratic, misfit, payment, errors, is_stable, .. } =
            &mut self.trial;
        *is_stable = false;
        self.are_products_current = false;
        if !(all_finite(&point.x) && all_finite(&point.w)) {
            *errors = Errors::UNKNOWN;
            return;
        }
        self.singletons.enforce(qp, point);
        tidy::enforce_bounds(qp, point);
        self.products.evaluate(qp, self.fit, point);
        tidy::absorb_dual_residual(qp, &self.products, point, self.zeros);
        c.iter_mut().zip(&self.products.sums[qp.n()..]).for_each(|(c, sum)| *c = sum.value());
        let Tolerances { primal, dual, .. } = self.tolerances;
        self.give.measure(qp, &self.products.sums[qp.n()..], point.y(), |_| [primal, dual]);
        *errors = measure(qp, point, &self.products, &self.give, &self.tolerances);
        *payment = self.give.totals.payment();
        *quadratic = self.products.own_quadratic;
        *misfit = self.products.misfit();
    }

    /// Measures the origin, moved inside its bounds, if no point has been measured yet.
    pub fn ensure_incumbent(&mut self) {
        if !self.incumbent.errors.is_known() {
            self.trial.point = Point::zeros(self.qp);
            self.measure_trial();
            std::mem::swap(&mut self.incumbent, &mut self.trial);
        }
    }

    /// Looks for a certificate in multipliers `y` that nearly are one, and that `restore` takes to
    /// this problem. `x` comes close to being feasible.
    pub fn certify(
        &mut self,
        y: &[f64],
        x: &[f64],
        restore: impl Fn(Vec<f64>) -> Vec<f64>,
    ) -> Option<Verdict> {
        let farkas = sparsified(y)
            .find_map(|y| Farkas::check(self.qp, &restore(y), x, self.tolerances.primal))?;
        self.weigh(farkas)
    }

    /// The verdict of a certificate. One that does not rule out every point within the tolerance is
    /// only put by.
    fn weigh(&mut self, farkas: Farkas) -> Option<Verdict> {
        if farkas.is_decisive() {
            return Some(Verdict::Infeasible(farkas));
        }
        self.narrow_proof = Some(farkas);
        None
    }

    /// The verdict of a certificate for a reformulation. `x` comes close to being feasible.
    pub fn carry_certificate(
        &mut self,
        farkas: Farkas,
        form: &Reformulation,
        x: &[f64],
    ) -> Option<Verdict> {
        let qp = self.qp;
        match form.centre() {
            Some(centre) => self.weigh(farkas.translated(qp, centre, self.tolerances.primal)?),
            None => {
                let y = &farkas.multipliers()[form.qp.n()..];
                self.certify(y, x, |y| form.restore_certificate(qp, y))
            }
        }
    }

    /// Puts by a ray of a reformulation, if it is one of this problem too.
    pub fn carry_ray(&mut self, ray: Ray, form: &Reformulation) {
        let qp = self.qp;
        match form.centre() {
            Some(_) => ray.translated(qp).into_iter().for_each(|ray| self.keep_ray(ray)),
            None => _ = self.find_ray(&ray.into_direction(), |ray| form.restore_ray(qp, ray)),
        }
    }

    pub fn has_narrow_proof(&self) -> bool {
        self.narrow_proof.is_some()
    }

    /// The proof, if one was put by, that the problem is infeasible by less than the tolerance.
    pub fn take_narrow_proof(&mut self) -> Option<Verdict> {
        self.narrow_proof.take().map(Verdict::Infeasible)
    }

    /// Looks for a ray in a direction that nearly is one, and that `restore` takes to this problem.
    /// Returns whether it found one, which it puts by.
    pub fn find_ray(&mut self, direction: &[f64], restore: impl Fn(Vec<f64>) -> Vec<f64>) -> bool {
        let ray = sparsified(direction)
            .find_map(|direction| Ray::check(self.qp, self.fit, restore(direction)));
        ray.map(|ray| self.keep_ray(ray)).is_some()
    }

    fn keep_ray(&mut self, ray: Ray) {
        (self.ray, self.has_ray) = (Some(ray), true);
    }

    pub fn take_ray(&mut self) -> Option<Ray> {
        self.ray.take()
    }

    /// Whether there has been a ray. The problem then has no solution, whatever passes.
    pub fn has_ray(&self) -> bool {
        self.has_ray
    }
}
