//! The linear system of a derivative. It is the face of the strictly active bounds, with the
//! changes of the data in place of `g`, `d` and the bounds.
//!
//! If its matrix is singular, a solve gives the least-squares solution of least norm in the face's
//! units. Refinement with no right-hand side leaves a vector's part in the null space and removes
//! the rest. That both finds a singular matrix, and takes the part with no solution off a
//! right-hand side.

use super::primal::{slack, strengths};
use super::{Choices, FINE, FaceSolver, WAYS, Way};
use crate::Status;
use crate::methods::face::{Data, Face};
use crate::model::settings::LinearSettings;
use crate::model::vector::{all_finite, larger, norm_2, norm_inf};
use crate::model::{Fit, Monitor, Point, Qp};
use crate::verify::stability::FLOOR;
use crate::verify::{ROUNDING, is_on_face};

/// An answer within this multiple of the strict check needs no refinement, if its face is clear.
const ACCURATE: f64 = 1e3;
/// It is clear if every multiplier and every distance is this multiple of its rounding.
const CLEAR: f64 = 1e7;
/// A vector that the scaled matrices shrink to this fraction is in their null space.
const NULL: f64 = 1e-13;
/// With proximal terms of this size, rounding moves a solution little along the null space.
const COARSE: f64 = 1e-6;
/// A probe of the null space begins with this many passes in the working precision.
const SHRINKINGS: usize = 2;
/// If they leave this little of it, the matrix is regular.
const REGULAR: f64 = 1e-7;
/// How often the part with no solution is taken off a right-hand side.
const PROJECTIONS: usize = 3;

#[derive(Default)]
pub(crate) struct Linearisation {
    solver: FaceSolver,
    /// The answer, refined unless it was accurate, and its `Rx − d`.
    pub point: Point,
    pub residual: Vec<f64>,
    /// Whether some bound is only weakly active, or the active set is in doubt.
    is_degenerate: bool,
    is_singular: bool,
    strength: Vec<f64>,
    /// The problem with the right-hand side of the solve in hand.
    qp: Option<Qp>,
    fit: Option<Fit>,
}

impl Linearisation {
    pub fn is_unique(&self) -> bool {
        !(self.is_degenerate || self.is_singular)
    }

    /// The active set, with the result of the last solve.
    pub fn face(&self) -> &Face {
        &self.solver.face
    }

    /// Takes an answer. Returns whether it is exact but for rounding, with a clear active set.
    pub fn enter(&mut self, data: Data<'_>, answer: &Point, linear: LinearSettings) -> bool {
        let qp = data.qp;
        self.solver.begin(data, linear);
        self.is_degenerate = false;
        let face = &mut self.solver.face;
        for (k, (sign, &w)) in face.sign.iter_mut().zip(&answer.w).enumerate() {
            *sign = if qp.is_fixed(k) { 1.0 } else { f64::from(w > 0.0) - f64::from(w < 0.0) };
        }
        face.enter(qp, answer);
        if data.fit.is_some() || face.point.x != answer.x {
            return false;
        }
        self.solver.measure(data);
        let reached = self.solver.face.check(data, &self.solver.units);
        !reached.diverges && reached.excess.sum() <= ACCURATE && self.unclear(qp, CLEAR).is_empty()
    }

    /// Refines an answer until its active set is exact. If that fails, the `indicated` one serves.
    pub fn find_active_set(
        &mut self,
        data: Data<'_>,
        answer: &Point,
        indicated: impl Fn(usize) -> f64,
        choices: &Choices,
        monitor: &mut dyn Monitor,
    ) -> Result<(), Status> {
        let qp = data.qp;
        self.solver.face.resolves_zeros = true;
        let is_found = self.solver.minimise(data, answer, choices, monitor);
        self.solver.face.resolves_zeros = false;
        if is_found? {
            let weak = self.unclear(qp, 1.0);
            self.is_degenerate = !weak.is_empty();
            weak.iter().for_each(|&k| self.solver.face.sign[k] = 0.0);
            return Ok(());
        }
        self.is_degenerate = true;
        let face = &mut self.solver.face;
        for (k, sign) in face.sign.iter_mut().enumerate() {
            *sign = if qp.is_fixed(k) { 1.0 } else { indicated(k) };
        }
        face.enter(qp, answer);
        face.evaluate(data);
        Ok(())
    }

    /// Factorises. Returns false if the matrix is too ill-conditioned to tell whether it is
    /// singular.
    pub fn factor(
        &mut self,
        data: Data<'_>,
        choices: &Choices,
        monitor: &mut dyn Monitor,
    ) -> Result<bool, Status> {
        let qp = data.qp;
        let face = &mut self.solver.face;
        (0..qp.n()).for_each(|j| face.point.w[j] = face.multiplier(j));
        self.point.x.clone_from(&face.point.x);
        self.point.w.clone_from(&face.point.w);
        self.residual.clone_from(&face.products.residual);
        face.low.resize(if data.fit.is_some() { qp.n() } else { 0 }, 0.0);
        self.solver.measure(data);
        match &mut self.qp {
            Some(own) if own.size() == qp.size() && own.n() == qp.n() => own.share_matrices(qp),
            other => *other = Some(qp.clone()),
        }
        self.fit = data.fit.cloned();
        self.is_singular = false;
        self.solver.factors.way = 0;
        self.find_factors(choices, monitor)
    }

    /// The entities whose multiplier, if they are held, or else whose distance from a bound, is not
    /// this `multiple` of its rounding.
    fn unclear(&mut self, qp: &Qp, multiple: f64) -> Vec<usize> {
        let FaceSolver { face, units, .. } = &self.solver;
        strengths(face, qp, &mut self.strength);
        // Where R fits d but for rounding, the multipliers that are left come from that rounding.
        let residual = norm_2(&face.products.residual);
        let noise = if residual <= ROUNDING * face.products.fit_size { residual } else { 0.0 };
        let floor = 4.0 * FLOOR * face.norm(units) + noise;
        let is_clear = |k: usize| match face.sign[k] {
            0.0 => {
                let allowed = face.allowances.allowed[k];
                let scale = units.scale[k];
                let rounding = match face.point.x.get(k) {
                    Some(x) => ROUNDING * x.abs() + (floor + allowed * scale) * scale,
                    None => allowed + floor / scale,
                };
                [1.0, -1.0].iter().all(|&side| {
                    qp.pushed_bound(k, side).is_infinite()
                        || slack(face, qp, k, side) > multiple * rounding
                })
            }
            sign => {
                sign * self.strength[k] > multiple
                    && face.multiplier(k).abs() > noise * units.norm(k)
            }
        };
        (0..qp.size()).filter(|&k| !(qp.is_fixed(k) || is_clear(k))).collect()
    }

    /// Goes on through the ways to factorise until one shows whether the matrix is singular.
    fn find_factors(
        &mut self,
        choices: &Choices,
        monitor: &mut dyn Monitor,
    ) -> Result<bool, Status> {
        while let (Some(&way), Some(qp)) = (WAYS.get(self.solver.factors.way), &self.qp) {
            let needs_regular =
                !matches!(way, Way::Sparse(primal, dual, _) if (primal, dual) != (FINE, FINE));
            let data = Data { qp, fit: self.fit.as_ref() };
            if !(self.is_singular && needs_regular) && self.solver.factor(data, choices, monitor)? {
                let is_singular = match way {
                    Way::Range => Some(false),
                    Way::Columns { .. } => {
                        self.solver.factors.columns.as_ref().map(|own| !own.is_regular)
                    }
                    _ => self.probe(needs_regular, monitor)?,
                };
                self.is_singular |= is_singular == Some(true);
                if is_singular.is_some() && !(self.is_singular && needs_regular) {
                    return Ok(true);
                }
            }
            self.solver.factors.way += 1;
        }
        Ok(false)
    }

    /// Whether a random vector has a part in the null space, if the sparse factors can tell. Those
    /// that `need` a regular matrix only have to show that it has none.
    fn probe(
        &mut self,
        needs_regular: bool,
        monitor: &mut dyn Monitor,
    ) -> Result<Option<bool>, Status> {
        let (Some(qp), Some((sparse, _))) = (&self.qp, &mut self.solver.factors.sparse) else {
            return Ok(None);
        };
        let mut random = fastrand::Rng::with_seed(0);
        let entry = |k: usize| {
            if is_on_face(qp, &self.solver.face.sign, k) { random.f64() - 0.5 } else { 0.0 }
        };
        let mut vector: Vec<f64> = (0..qp.size()).map(entry).collect();
        for _ in 0..SHRINKINGS {
            sparse.shrink(&mut vector, monitor);
            if all_finite(&vector) && norm_inf(&vector) < REGULAR {
                return Ok(Some(false));
            }
        }
        if needs_regular {
            return Ok(None);
        }
        Ok(self.project(&vector, monitor)?.map(|null| norm_inf(&null) > 0.0))
    }

    /// The part of a scaled vector `(x, −y)` in the null space, if the factors can separate it.
    fn project(
        &mut self,
        vector: &[f64],
        monitor: &mut dyn Monitor,
    ) -> Result<Option<Vec<f64>>, Status> {
        let Some(qp) = &mut self.qp else { return Ok(None) };
        let vectors = [&mut qp.g, &mut qp.lower, &mut qp.upper];
        vectors
            .into_iter()
            .chain(self.fit.as_mut().map(|fit| &mut fit.d))
            .for_each(|own| own.fill(0.0));
        let data = Data { qp, fit: self.fit.as_ref() };
        let FaceSolver { face, units, factors, .. } = &mut self.solver;
        face.clear(qp);
        for ((step, entry), scale) in face.step.iter_mut().zip(vector).zip(&units.scale) {
            *step = entry * scale;
        }
        face.advance();
        face.allowances.least = ROUNDING * face.norm(units);
        face.refine(data, units, factors.current(), monitor)?;
        let small = NULL * face.norm(units);
        let Point { x, w } = &face.point;
        let mut image = vec![0.0; qp.size()];
        let mut is_small = |x: &[f64], y: &[f64]| {
            qp.product(x, 1.0, y, &mut image);
            let mut entries = (0..qp.size()).filter(|&k| is_on_face(qp, &face.sign, k));
            entries.all(|k| (image[k] * units.scale[k]).abs() <= small)
        };
        // Each part must vanish alone: together, rows at an angle θ would leave only θ².
        let is_null = small == 0.0
            || (is_small(x, &vec![0.0; qp.m()])
                && is_small(&vec![0.0; qp.n()], &w[qp.n()..])
                && norm_2(&face.products.residual) <= small);
        Ok((is_null && small.is_finite()).then(|| unknowns(face, &units.scale)))
    }

    /// Finds the change of the point for changes of `g`, `d` and each held entity's bound. Returns
    /// false if no factors reach the strict check.
    pub fn solve(
        &mut self,
        changes: [&[f64]; 3],
        choices: &Choices,
        monitor: &mut dyn Monitor,
    ) -> Result<bool, Status> {
        self.start_threads(choices, monitor)?;
        let way = self.solver.factors.way;
        let was_singular = self.is_singular;
        while !self.solve_once(changes, monitor)? {
            self.solver.factors.way += 1;
            if !self.find_factors(choices, monitor)? {
                self.solver.factors.way = way;
                self.is_singular = was_singular;
                return self.find_factors(choices, monitor).map(|_| false);
            }
        }
        let face = &mut self.solver.face;
        (0..face.point.x.len()).for_each(|j| face.point.w[j] = face.multiplier(j));
        Ok(true)
    }

    /// Starts from zero for the right-hand side `changes`, less a scaled vector that may be empty.
    fn load(&mut self, [g, d, bounds]: [&[f64]; 3], removed: &[f64]) {
        let Some(qp) = &mut self.qp else { return };
        qp.g.copy_from_slice(g);
        qp.lower.copy_from_slice(bounds);
        for (k, (removed, scale)) in removed.iter().zip(&self.solver.units.scale).enumerate() {
            match qp.g.get_mut(k) {
                Some(g) => *g += removed / scale,
                None => qp.lower[k] -= removed / scale,
            }
        }
        qp.upper.copy_from_slice(&qp.lower);
        self.fit.iter_mut().for_each(|fit| fit.d.copy_from_slice(d));
        self.solver.face.clear(qp);
    }

    /// Refines, or with no `monitor` only checks. Returns whether the point passes.
    fn refine(&mut self, least: f64, monitor: Option<&mut dyn Monitor>) -> Result<bool, Status> {
        let Some(qp) = &self.qp else { return Ok(false) };
        let data = Data { qp, fit: self.fit.as_ref() };
        let FaceSolver { face, units, factors, .. } = &mut self.solver;
        face.allowances.least = least;
        let reached = match monitor {
            Some(monitor) => face.refine(data, units, factors.current(), monitor)?,
            None => face.check(data, units),
        };
        Ok(reached.is_solved())
    }

    fn solve_once(
        &mut self,
        changes: [&[f64]; 3],
        monitor: &mut dyn Monitor,
    ) -> Result<bool, Status> {
        self.load(changes, &[]);
        if !self.is_singular {
            return self.refine(0.0, Some(monitor));
        }
        let mut removed = vec![0.0; changes[2].len()];
        let mut least = 0.0;
        for _ in 0..PROJECTIONS {
            self.refine(least, None)?;
            let FaceSolver { face, units, .. } = &self.solver;
            let residual: Vec<f64> =
                face.step.iter().zip(&units.scale).map(|(r, scale)| r * scale).collect();
            least = residual.iter().fold(least, |least, r| larger(least, ROUNDING * r.abs()));
            let Some(null) = self.project(&residual, monitor)? else { return Ok(false) };
            removed.iter_mut().zip(null).for_each(|(removed, null)| *removed += null);
            self.load(changes, &removed);
            if !self.refine(least, Some(monitor))? {
                continue;
            }
            let way = WAYS[self.solver.factors.way];
            if matches!(way, Way::Sparse(primal, dual, _) if primal.min(dual) >= COARSE) {
                return Ok(true);
            }
            // Small proximal terms have let rounding move the solution along the null space.
            let point = self.solver.face.point.clone();
            let low = self.solver.face.low.clone();
            let solution = unknowns(&self.solver.face, &self.solver.units.scale);
            let Some(drift) = self.project(&solution, monitor)? else { return Ok(false) };
            self.load(changes, &removed);
            let FaceSolver { face, units, .. } = &mut self.solver;
            (face.point, face.low) = (point, low);
            for ((step, drift), scale) in face.step.iter_mut().zip(drift).zip(&units.scale) {
                *step = -drift * scale;
            }
            face.advance();
            return self.refine(least, None);
        }
        Ok(false)
    }

    pub fn end_threads(&mut self) {
        self.solver.end_threads();
    }

    /// Starts the threads of the sparse factors again, if those are in use.
    fn start_threads(
        &mut self,
        choices: &Choices,
        monitor: &mut dyn Monitor,
    ) -> Result<(), Status> {
        let factors = &mut self.solver.factors;
        let may_share = !factors.are_updated() && !factors.current().is_extended();
        match &self.qp {
            Some(qp) if may_share => {
                self.solver.factor(Data { qp, fit: self.fit.as_ref() }, choices, monitor).map(drop)
            }
            _ => Ok(()),
        }
    }
}

/// The scaled `(x, −y)` of a face, with zeros off it.
fn unknowns(face: &Face, scale: &[f64]) -> Vec<f64> {
    let Point { x, w } = &face.point;
    let own = |k: usize| x.get(k).map_or(-w[k], |&x| if face.sign[k] == 0.0 { x } else { 0.0 });
    scale.iter().enumerate().map(|(k, scale)| own(k) / scale).collect()
}
