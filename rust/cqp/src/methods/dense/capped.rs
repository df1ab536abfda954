//! The dual method where multipliers have caps, with no slack variables.
//!
//! A multiplier *rests* at zero or at a cap, and the method sees only its change from there. At a
//! cap, its pull is a part of `g`, and the bound is turned round: what is violated now is a value
//! that has come back inside. So the steps are the usual ones, but for a limit on each multiplier.
//!
//! Beyond its cap, a compliant bound has a coordinate of its own in the factors while it is active.

use super::Initial;
use super::steps::{DualMethod, Segment};
use crate::Status;
use crate::methods::active_set::guess;
use crate::model::caps::Yield;
use crate::model::vector::vectorized;
use crate::model::{Caps, Monitor, Point, Qp};
use crate::transform::slacks::Slacks;
use crate::verify::{Accepted, Provenance, TerminationTest};

/// Beyond one for each variable, this many compliant bounds may be active before the factors grow.
const SPARE_COMPLIANT: usize = 8;

/// An answer whose errors are within this fraction of the tolerances is not found afresh.
const AMPLE: f64 = 1e-2;

pub(crate) struct CappedDual {
    slacks: Slacks,
    /// The problem without them.
    pub qp: Qp,
    /// The problem that its caps were last taken from, once there has been a second one.
    loaded: Option<Qp>,
    /// Whether the bounds and the segments that the method sees are those of these caps.
    is_turned: bool,
    /// What the factors rely on: whether the cap of each side is zero, and its compliance.
    kinds: Vec<[(bool, f64); 2]>,
    method: DualMethod,
    /// The problem as the method sees it.
    working: Qp,
    /// For each entity, 1 or -1 if its multiplier rests at the cap of its lower or upper side.
    rests: Vec<f64>,
    point: Point,
    /// Whether the factors are those of the last solution.
    is_solved: bool,
}

fn kinds(sides: &[Yield; 2]) -> [(bool, f64); 2] {
    sides.map(|side| (side.cap == 0.0, side.compliance))
}

/// The method has no place for a row that gives way below its caps.
fn is_rigid(caps: &Caps) -> bool {
    caps.compliance.iter().all(|&own| own == 0.0)
}

impl CappedDual {
    /// The method for a problem that has caps or slack columns, and at most `most` other variables.
    pub fn new(original: &Qp, most: usize) -> Option<Box<Self>> {
        let slacks = Slacks::find_all(original, most)?;
        let mut qp = slacks.matrices(original);
        (slacks.load(original, &mut qp) && is_rigid(&qp.caps)).then_some(())?;
        let [g, lower, upper] = [&qp.g, &qp.lower, &qp.upper].map(Vec::clone);
        let working = Qp { g, lower, upper, ..Qp::of_matrices(qp.h.clone(), qp.a.clone()) };
        Some(Box::new(Self {
            rests: vec![0.0; working.size()],
            point: Point::zeros(&working),
            kinds: qp.caps.sides.iter().map(kinds).collect(),
            working,
            loaded: None,
            is_turned: false,
            slacks,
            qp,
            method: DualMethod::default(),
            is_solved: false,
        }))
    }

    /// Takes the vectors of a problem with the same matrices, if it has the same slacks.
    pub fn reload(&mut self, original: &Qp) -> bool {
        if self.loaded.as_ref().is_some_and(|old| self.slacks.has_same_caps(original, old)) {
            self.slacks.load_objective(original, &mut self.qp);
            return true;
        }
        self.loaded.get_or_insert_with(|| original.clone()).set_vectors(original);
        self.is_turned = false;
        let fits = self.slacks.load(original, &mut self.qp);
        for (new, old) in self.qp.caps.sides.iter().map(kinds).zip(&mut self.kinds) {
            self.is_solved &= std::mem::replace(old, new) == new;
        }
        fits && is_rigid(&self.qp.caps)
    }

    #[inline(always)]
    fn side(&self, k: usize, sign: f64) -> Yield {
        k.checked_sub(self.qp.n()).map_or(Yield::HARD, |i| self.qp.caps.side(i, sign))
    }

    /// The multiplier at which entity `k` rests.
    fn base(&self, k: usize) -> f64 {
        if self.rests[k] == 0.0 { 0.0 } else { self.rests[k] * self.side(k, self.rests[k]).cap }
    }

    /// Sets the bounds and the segments of entity `k`, for where it rests.
    #[inline]
    fn turn(&mut self, k: usize) {
        let qp = &self.qp;
        let rest = self.rests[k];
        for (which, sign) in [1.0, -1.0].into_iter().enumerate() {
            let side = if rest == 0.0 { sign } else { rest };
            let Yield { cap, compliance } = self.side(k, side);
            let is_beyond = rest == sign || cap == 0.0;
            let gives_way = is_beyond && compliance == f64::INFINITY;
            let bound = if gives_way { -sign * f64::INFINITY } else { qp.pushed_bound(k, side) };
            *[&mut self.working.lower[k], &mut self.working.upper[k]][which] = bound;
            self.method.segments[k][which] = match is_beyond {
                true => Segment { range: f64::INFINITY, compliance },
                false => Segment { range: cap, compliance: 0.0 },
            };
        }
    }

    /// Moves the multipliers that have crossed their segments to their new rests.
    #[inline]
    fn move_rests(&mut self) {
        while let Some((k, sign)) = self.method.crossed.pop() {
            self.rests[k] += sign;
            self.turn(k);
        }
    }

    /// Minimises on the active set, for the pull of the resting multipliers.
    fn begin(&mut self) {
        let n = self.qp.n();
        let resting = (0..self.qp.m()).filter(|&i| self.rests[n + i] != 0.0);
        let mut g = std::mem::take(&mut self.working.g);
        g.copy_from_slice(&self.qp.g);
        self.method.normals.add_rows(&self.qp, resting.clone(), |i| -self.base(n + i), &mut g);
        let support = |k: usize| self.base(k) * self.qp.pushed_bound(k, self.rests[k]);
        self.working.f = resting.fold(self.qp.f, |f, i| f + support(n + i));
        self.working.g = g;
        vectorized!(self.method.begin(&self.working));
    }

    /// Factorises the active set of a point of the original problem, or else none.
    fn restart(&mut self, start: Option<&Point>) {
        self.rests.fill(0.0);
        let mut start = start.cloned();
        start.iter_mut().for_each(|start| self.slacks.enter(start));
        let mut signs = start.as_ref().map_or(Vec::new(), |start| guess(&self.qp, start));
        for (k, (sign, &w)) in
            signs.iter_mut().zip(start.iter().flat_map(|start| &start.w)).enumerate()
        {
            let Yield { cap, compliance } = self.side(k, w);
            if self.side(k, 1.0).is_soft() || self.side(k, -1.0).is_soft() {
                *sign = f64::from(w > 0.0) - f64::from(w < 0.0);
                if w.abs() >= cap && cap > 0.0 && self.qp.pushed_bound(k, w).is_finite() {
                    self.rests[k] = *sign;
                    *sign *= f64::from(compliance.is_finite());
                }
            }
        }
        (0..self.rests.len()).for_each(|k| self.turn(k));
        self.method.restart(&self.working, &signs);
    }

    /// Takes up to `budget` steps. The k-th iteration is k steps.
    pub fn solve(
        &mut self,
        initial: Initial<'_>,
        budget: usize,
        test: &mut TerminationTest<'_>,
        monitor: &mut dyn Monitor,
    ) -> Result<Option<Accepted>, Status> {
        let qp = &self.qp;
        let (n, size) = (qp.n(), qp.size());
        let normals = &mut self.method.normals;
        if normals.has_hessian {
            normals.keep(qp);
        } else {
            vectorized!(normals.refresh(qp));
            monitor.inform().nfacts += 1;
        }
        if !normals.is_definite() {
            return Ok(None);
        }
        monitor.permit()?;
        let is_compliant = |sides: &&[Yield; 2]| {
            sides.iter().any(|side| side.compliance > 0.0 && side.compliance.is_finite())
        };
        let compliant = self.qp.caps.sides.iter().filter(is_compliant).count();
        self.method.tolerance = test.tolerances().primal.absolute;
        self.method.segments.resize(size, [Segment { range: 0.0, compliance: 0.0 }; 2]);
        let was_solved = std::mem::take(&mut self.is_solved);
        let has_rest = |k: usize| {
            self.rests[k] == 0.0
                || (qp.pushed_bound(k, self.rests[k]).is_finite() && self.base(k) != 0.0)
        };
        let resumes =
            was_solved && matches!(initial, Initial::Resume(_)) && (n..size).all(has_rest);
        let is_turned = std::mem::replace(&mut self.is_turned, true);
        if resumes && !is_turned {
            (0..size).for_each(|k| self.turn(k));
        } else if !resumes {
            self.method.compliant = compliant.min(self.method.compliant.max(n + SPARE_COMPLIANT));
            self.restart(initial.point());
        }
        if self.method.is_much_updated(&self.working) {
            self.method.refactor(&self.working);
        }
        let mut steps = 0;
        let mut is_fresh = false;
        let mut is_sound = true;
        for batch in 1.. {
            while !is_fresh && steps <= budget {
                self.begin();
                is_fresh = !self.method.rest_overrun();
                self.move_rests();
                steps += usize::from(!is_fresh);
            }
            let last = steps + batch;
            let mut worst = vectorized!(self.method.most_violated(&self.working));
            vectorized!(
                while let Some((entity, sign)) = worst.filter(|_| is_sound && steps < last) {
                    is_sound = self.method.add(&self.working, entity, sign);
                    self.move_rests();
                    (worst, steps) = (self.method.most_violated(&self.working), steps + 1);
                }
            );
            if !is_sound && self.method.compliant < compliant {
                self.method.compliant = compliant.min(2 * self.method.compliant);
                self.method.refactor(&self.working);
                (is_sound, is_fresh) = (true, false);
                continue;
            }
            if !is_sound || steps > budget {
                break;
            }
            if worst.is_none() {
                self.submit(test);
                let is_ample = test.incumbent().errors.excess.are_within(AMPLE);
                if !is_ample || test.accepted().is_none() {
                    // The steps have left their rounding in the point. This finds it afresh.
                    self.method.refactor(&self.working);
                    self.begin();
                    vectorized!(self.method.most_violated(&self.working));
                    self.submit(test);
                }
                monitor.record(self.method.report(&self.working))?;
                self.is_solved = test.accepted().is_some();
                return Ok(test.accepted());
            }
            let outcome = monitor.record(self.method.report(&self.working));
            outcome.and_then(|()| monitor.permit()).inspect_err(|_| self.submit(test))?;
        }
        Ok(None)
    }

    fn submit(&mut self, test: &mut TerminationTest<'_>) {
        let original = test.qp();
        self.method.write(&self.working, &mut self.point);
        for k in (self.working.n()..self.rests.len()).filter(|&k| self.rests[k] != 0.0) {
            self.point.w[k] += self.base(k);
        }
        let values = self.method.row_values(&self.working);
        test.submit_with(Provenance::Ordinary, |point| {
            // Its multipliers say exactly which rows give way.
            let miss = |i: usize, bound: f64| (bound - values[i], f64::INFINITY);
            self.slacks.restore(original, &self.point, miss, &self.qp.caps.compliance, point)
        });
    }
}
